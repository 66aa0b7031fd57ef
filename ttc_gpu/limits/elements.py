"""Each branch's and each bus's own limit along a transfer, so that the first hides none of the next."""

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.criteria.base import When
from ttc_gpu.criteria.checks import Checks
from ttc_gpu.security.distribution import STEP_MW, distribution_factors
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.existing import INTACT

COLUMNS = ("limit_mw", "check", "element", "contingency", "distribution_factor")
MOST_ELEMENTS, MOST_CONTINGENCIES = 50, 8  # the second, of those that fail an element at the same step
RESOLUTION_MW = 0.1


class FirstFailures:
    """Where along a scan each steady check first fails, under the contingencies that it passes at zero."""

    def __init__(self, checks: Checks) -> None:
        self._of_elements = np.flatnonzero(~checks.of_the_solver[: checks.steady_count])
        self._at_zero: set[tuple[int, int]] = set()
        self.first: dict[
            int, tuple[float, dict[int, float]]
        ] = {}  # by column: MW, and margins by contingency

    def add(self, mw: Floats, fault: Ints, margins: Floats) -> None:
        """Rows come in rising order of MW."""
        watched = [n for n in self._of_elements.tolist() if n not in self.first or self.first[n][0] >= mw[0]]
        for row, at in np.argwhere(margins[:, watched] < 0).tolist():
            column, number = watched[at], int(fault[row])
            if mw[row] == 0:
                self._at_zero.add((number, column))
            elif (number, column) not in self._at_zero:
                first_mw, failing = self.first.setdefault(column, (mw[row], {}))
                if first_mw == mw[row]:
                    failing[number] = margins[row, column]


def element_limits(
    evaluator: Evaluator, failures: FirstFailures, step_mw: float, limit_mw: float
) -> pd.DataFrame:
    """The lowest first. Distribution factors are the mean from zero to the transfer's limit, `limit_mw`."""
    study, columns = evaluator.study, evaluator.checks.columns
    lowest = sorted(failures.first.items(), key=lambda each: (each[1][0], min(each[1][1].values())))
    trials = [
        (column, fault, mw)
        for column, (mw, failing) in lowest[:MOST_ELEMENTS]
        for fault in sorted(failing, key=failing.__getitem__)[:MOST_CONTINGENCIES]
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
    while len(rows := np.flatnonzero(high - low > 1)):
        middle = (low[rows] + high[rows]) // 2
        margins = evaluator.steady_margins(RESOLUTION_MW * middle[:, None], fault[rows])
        solver = evaluator.checks.of_the_solver[: margins.shape[1]] & (
            evaluator.checks.before_fault | ~evaluator.checks.before_fault[column[rows], None]
        )
        passes = (margins[np.arange(len(rows)), column[rows]] >= 0) & ~((margins < 0) & solver).any(axis=1)
        low[rows[passes]], high[rows[~passes]] = middle[passes], middle[~passes]
    return (low * RESOLUTION_MW).round(6)
