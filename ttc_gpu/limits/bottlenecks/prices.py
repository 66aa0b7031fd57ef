"""The checks that bind at a limit, each with its shadow price in a planner's units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import Scale, When
from ttc_gpu.front.climb.programme import Price
from ttc_gpu.limits.scan import IN_THE_LONG_RUN
from ttc_gpu.security.binding import BINDS, checks_at_limit
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.existing import INTACT

BACK_SHARE, LEAST_BACK_MW = 0.005, 0.5  # of a transfer's limit, over which its margins' slopes are taken


@dataclass(frozen=True)
class Bottleneck:
    name: str
    check: str
    contingency: str  # INTACT before the fault
    fault: int
    column: int  # among Checks.columns
    margin: float
    scale: Scale
    mw_per_margin: float  # NaN where the check jumps, so that its margin has no slope
    is_of_the_swing: bool

    @property
    def price(self) -> float:
        """MW of transfer for one more of `scale.unit`."""
        return self.mw_per_margin / self.scale.size

    def words(self, is_listed: bool) -> str:
        return self.name + f" ({self.contingency})" * (is_listed and self.contingency != INTACT)


def _at(evaluator: Evaluator, x: Floats, prices: Sequence[Price]) -> list[Bottleneck]:
    if not prices:
        return []
    checks, faults = evaluator.checks, np.unique([each.fault for each in prices])
    runs = evaluator.evaluate_pairs(np.tile(x, (len(faults), 1)), faults, keep_margins=True)
    assert runs.margins is not None
    found = []
    for each in prices:
        row, column = int(np.searchsorted(faults, each.fault)), checks.columns[each.column]
        # The run's own binding may name the cause more exactly than its column does.
        is_its_own = checks.column_of[runs.binding[row]] == each.column
        named = runs.binding[[row]] if is_its_own else np.array([each.column])
        (check,), (name,) = checks.names(named, runs.machines[[row]])
        is_intact = column.when in (When.BEFORE, When.START)
        contingency = INTACT if is_intact else evaluator.study.fault_names[each.fault]
        criterion, index = checks.place(each.column)
        figures = float(runs.margins[row, each.column]), criterion.scale(index), each.mw_per_margin
        swings = column.when is When.SWING
        found.append(Bottleneck(name, check, contingency, each.fault, each.column, *figures, swings))
    return found


def of_optimum(evaluator: Evaluator, x: Floats, duals: Sequence[Price]) -> list[Bottleneck]:
    """From the duals of a climb that ended at x. Those of the swing come first, and then the dearest.

    A steady check at its limit that has no dual is worth nothing by itself, and comes last.
    """
    checks, found = evaluator.checks, []
    for each in _at(evaluator, x, duals):
        if each.margin <= BINDS:
            found.append(each)
        elif each.is_of_the_swing or np.isnan(each.price):  # so steep that it is a jump
            found.append(replace(each, mw_per_margin=np.nan))
    named, others = {each.name for each in found}, list[Price]()
    in_swing = {each.fault for each in found if each.is_of_the_swing}
    for near in checks_at_limit(evaluator, x[None])[0]:
        column, fault = checks.column_named(near.name), near.fault or 0
        if near.name not in named and checks.columns[column].when is not When.SWING:
            others.append(Price(fault, column, 0.0))
        elif near.name not in named and fault not in in_swing:
            others.append(Price(fault, column, np.nan))
            in_swing.add(fault)  # buses that dip together are one cause
    return sorted(
        found + _at(evaluator, x, others),
        key=lambda each: (not each.is_of_the_swing, -np.nan_to_num(each.mw_per_margin, nan=np.inf)),
    )


def of_transfer(
    evaluator: Evaluator, limit_mw: float, limiting: Iterable[tuple[str, str]]
) -> list[Bottleneck]:
    """`limiting` names each check and its contingency. Each price is as if that check alone limited."""
    checks, names = evaluator.checks, evaluator.study.fault_names
    back_mw = min(max(BACK_SHARE * limit_mw, LEAST_BACK_MW), limit_mw)
    x, found = np.array([[limit_mw - back_mw], [limit_mw]]), []
    for name, contingency in limiting:
        check, is_later, _ = name.partition(IN_THE_LONG_RUN)
        column, fault = checks.column_named(check), 0 if contingency == INTACT else names.index(contingency)
        margins = evaluator.evaluate_pairs(x, np.full(2, fault), keep_margins=True).margins
        assert margins is not None
        before, there = margins[:, column]
        has_slope = np.isfinite(before) and there < min(before, BINDS) and not checks.of_the_solver[column]
        price = back_mw / (before - there) if has_slope and not is_later else np.nan
        (own,) = _at(evaluator, x[1], [Price(fault, column, price)])
        # The window's margin says nothing of a check that fails after it.
        found.append(replace(own, name=name, margin=np.nan) if is_later else own)
    return found
