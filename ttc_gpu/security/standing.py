"""How each pair of a dispatch and a contingency stands, in a few figures whatever the size of the grid."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.progress import Advance
from ttc_gpu.security.evaluator import Evaluator

SPARE_MARGIN = 1e-5  # more than two power flow programs differ by


@dataclass(frozen=True, eq=False)
class Standing:
    """The first four are an Evaluation's."""

    violation: Floats
    margin: Floats
    transient_margin: Floats
    fault_margin: Floats
    clearance: Floats  # Checks.clearance
    outage_margin: Floats  # the least of the power flow after the outage
    outage_column: Ints

    @property
    def passes(self) -> Flags:
        return (self.violation == 0) & (self.margin >= SPARE_MARGIN)


def _standing(evaluator: Evaluator, x: Floats, fault: Ints) -> Standing:
    runs, checks = evaluator.judge_chunk(x, fault), evaluator.checks
    assert runs.margins is not None
    outage = np.where(checks.before_fault, np.inf, runs.margins[:, : checks.steady_count])
    column = outage.argmin(axis=1)
    return Standing(
        *(runs.violation, runs.margin, runs.transient_margin, runs.fault_margin),
        *(checks.clearance(runs.margins), outage[np.arange(len(x)), column], column),
    )


def standing_of(evaluator: Evaluator, x: Floats, fault: Ints, advance: Advance | None = None) -> Standing:
    """Of one pair or more."""
    return evaluator.over_pairs(_standing, Standing, x, fault, advance)


def pairs_of(x: Floats, faults: Ints, wanted: Flags | None = None) -> tuple[Floats, Ints]:
    """Each dispatch under each fault in turn, or those `wanted` [dispatches, faults]."""
    rows, places = np.nonzero(np.ones((len(x), len(faults)), dtype=bool) if wanted is None else wanted)
    return x[rows], faults[places]
