"""How existing violations and exclusions change a study's margins."""

from collections.abc import Callable

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, SparseRows
from ttc_gpu.criteria.base import Column, Criterion, SteadyCriterion
from ttc_gpu.engine import Cases, PowerFlow
from ttc_gpu.study.existing import INTACT, Violation
from ttc_gpu.study.study import Study


class Allowances:
    """Of one criterion. An allowed check's margin counts from the case's own, less the tolerance.

    The tables are [contingencies, the columns that have an allowance under any].
    """

    def __init__(self, criterion: Criterion) -> None:
        study, columns = criterion.study, criterion.columns
        self._criterion, self._study, existing = criterion, study, study.existing
        self._excluded = np.flatnonzero([is_excluded(study, column) for column in columns])
        # A poorly damped swing is allowed by its frequency, which criteria/damping.py does.
        place = {key: n for n, key in enumerate(criterion.keys)} if existing else {}
        own = [v for v in criterion.allowed if v.key in place and not v.hz]
        self._columns, at = np.unique([place[violation.key] for violation in own], return_inverse=True)
        # The first row is of the intact grid, and so is every contingency's but where that has its own.
        faults = {INTACT: 0} | {name: n for n, name in enumerate(study.fault_names if own else (), 1)}
        rows = [dict[int, Violation]() for _ in range(len(study.model.faults) + 1 if own else 1)]
        for violation, column in zip(own, at.tolist(), strict=True):
            if violation.contingency in faults:
                rows[faults[violation.contingency]][column] = violation

        def table(figure: Callable[[Violation], complex], blank: complex) -> SparseRows:
            usual = np.array([blank] * len(self._columns))
            usual[list(rows[0])] = [*map(figure, rows[0].values())]
            return SparseRows(usual, ({n: figure(each) for n, each in row.items()} for row in rows[1:]))

        def missed(violation: Violation) -> float:
            assert existing
            margin = existing.margin(violation, study.criteria.window_s)
            return max(-margin, 0) if margin < np.inf else np.nan

        self._missed, self._per_mw = table(missed, np.nan), table(lambda each: each.per_mw, 0.0)
        self._direction = table(lambda each: each.direction, 0j)
        self._tolerance = existing.tolerance if existing else 0.0

    def steady(self, margins: Floats, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        if len(self._columns):
            assert isinstance(self._criterion, SteadyCriterion)
            fault, directions = cases.fault, self._criterion.some_directions(cases, flow, self._columns)
            same_way: Flags | bool = True
            if directions is not None:
                same_way = (directions * self._direction[fault].conj()).real > 0
            # One under the cut-off still limits if it rises faster than that further on.
            unmoved = self._per_mw[fault] * self._study.shifted_mw(x)[:, None]
            self._allow(margins, fault, np.maximum(self._tolerance, unmoved), same_way)
        return self._finished(margins)

    def in_swing(self, margins: Floats, fault: Ints, completed: Flags) -> Floats:
        """A run that slips or is cut short is excused nothing."""
        if len(self._columns):
            self._allow(margins, fault, self._tolerance, completed[:, None])
        return self._finished(margins)

    def _allow(self, margins: Floats, fault: Ints, tolerance: Floats | float, applies: Flags | bool) -> None:
        margins[:, self._columns] += np.nan_to_num(self._missed[fault] + tolerance) * applies

    def _finished(self, margins: Floats) -> Floats:
        if len(self._excluded):
            margins[:, self._excluded] = np.inf
        return np.where(margins >= 0, np.inf, margins) if self._criterion.binds_only_when_broken else margins


def is_excluded(study: Study, column: Column) -> bool:
    return column.bus in study.excluded.buses or column.branch in study.excluded.branches
