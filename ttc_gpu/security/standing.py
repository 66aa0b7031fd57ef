"""How each pair of a dispatch and a contingency stands, in a few figures whatever the size of the grid."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, join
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


def standing_of(
    evaluator: Evaluator, x: Floats, faults: Ints, wanted: Flags | None = None, advance: Advance | None = None
) -> Standing:
    """Of `pairs_of` these, one or more. A dispatch is copied for only a block of its pairs at a time."""
    rows, places = _places(x, faults, wanted)
    blocks = np.split(np.arange(len(rows)), range(evaluator.block_rows, len(rows), evaluator.block_rows))
    return join(
        [evaluator.over_pairs(_standing, Standing, x[rows[n]], faults[places[n]], advance) for n in blocks]
    )


def pairs_of(x: Floats, faults: Ints, wanted: Flags | None = None) -> tuple[Floats, Ints]:
    """Each dispatch under each fault in turn, or those `wanted` [dispatches, faults]."""
    rows, places = _places(x, faults, wanted)
    return x[rows], faults[places]


def _places(x: Floats, faults: Ints, wanted: Flags | None) -> tuple[Ints, ...]:
    return np.nonzero(np.ones((len(x), len(faults)), dtype=bool) if wanted is None else wanted)
