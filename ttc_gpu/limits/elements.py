"""Each branch's and each bus's own limit along a transfer, so that the first hides none of the next."""

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.criteria.base import When
from ttc_gpu.security.distribution import STEP_MW, distribution_factors
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.existing import INTACT

COLUMNS = ("limit_mw", "check", "element", "contingency", "distribution_factor")
MOST_ELEMENTS, MOST_CONTINGENCIES = 50, 8  # the second, of those that fail an element at the same step
RESOLUTION_MW = 0.1


class FirstFailures:
    """Where along a scan each steady check first fails, under the contingencies that it passes at zero."""

    def __init__(self) -> None:
        self._at_zero: set[tuple[int, int]] = set()
        # By column: the MW, and the margins there by contingency
        self.first: dict[int, tuple[float, dict[int, float]]] = {}

    def add(self, mw: Floats, fault: Ints, column: Ints, margin: Floats) -> None:
        """Checks that fail. Each contingency's come in rising order of MW."""
        for at_mw, number, own, found in zip(
            *(each.tolist() for each in (mw, fault, column, margin)), strict=True
        ):
            if at_mw == 0:
                self._at_zero.add((number, own))
            elif (number, own) not in self._at_zero:
                if own not in self.first or at_mw < self.first[own][0]:
                    self.first[own] = at_mw, {}
                if at_mw == self.first[own][0]:
                    self.first[own][1][number] = found


def element_limits(
    evaluator: Evaluator, failures: FirstFailures, step_mw: float, limit_mw: float
) -> pd.DataFrame:
    """The lowest first. Distribution factors are the mean from zero to the transfer's limit, `limit_mw`."""
    study, columns = evaluator.study, evaluator.checks.columns
    lowest = sorted(failures.first.items(), key=lambda each: (each[1][0], min(each[1][1].values()), each[0]))
    trials = [
        (column, fault, mw)
        for column, (mw, failing) in lowest[:MOST_ELEMENTS]
        for fault in sorted(sorted(failing), key=failing.__getitem__)[:MOST_CONTINGENCIES]
    ]
    if not trials:
        return pd.DataFrame(columns=list(COLUMNS))
    column, fault, high_mw = map(np.array, zip(*trials, strict=True))
    found_mw = _last_passing(evaluator, column, fault, high_mw - step_mw, high_mw)
    order = np.argsort(found_mw, kind="stable")
    order = order[np.sort(np.unique(column[order], return_index=True)[1])]
    own, fault = [columns[n] for n in column[order]], fault[order]
    at_mw = min(max(np.nan_to_num(limit_mw), STEP_MW), study.upper[0])
    factors = distribution_factors(evaluator, np.array([at_mw]), column[order], fault, -at_mw)
    names = [
        INTACT if each.when is When.BEFORE else study.fault_names[n]
        for each, n in zip(own, fault, strict=True)
    ]
    figures = found_mw[order], [each.check for each in own], [each.where for each in own], names, factors
    return pd.DataFrame(dict(zip(COLUMNS, figures, strict=True)))


def _last_passing(evaluator: Evaluator, column: Ints, fault: Ints, low_mw: Floats, high_mw: Floats) -> Floats:
    """By halving, in whole tenths of a MW. Where there is no power flow, a check has not passed."""
    low, high = np.floor(low_mw / RESOLUTION_MW + 1e-6).clip(0), np.ceil(high_mw / RESOLUTION_MW - 1e-6)
    same = column[:, None] == column
    while len(rows := np.flatnonzero(high - low > 1)):
        rows = rows[
            np.argsort((low + high)[rows], kind="stable")
        ]  # rows of one transfer share their intact flow
        middle = (low[rows] + high[rows]) // 2
        margins = evaluator.steady_margins(RESOLUTION_MW * middle[:, None], fault[rows])
        solver = evaluator.checks.of_the_solver[: margins.shape[1]] & (
            evaluator.checks.before_fault | ~evaluator.checks.before_fault[column[rows], None]
        )
        passes = (margins[np.arange(len(rows)), column[rows]] >= 0) & ~((margins < 0) & solver).any(axis=1)
        low[rows[passes]], high[rows[~passes]] = middle[passes], middle[~passes]
        is_beaten = low >= np.where(same, high, np.inf).min(axis=1)  # by another contingency of its element
        high[is_beaten] = low[is_beaten] + 1
    return (low * RESOLUTION_MW).round(6)
