"""Critical clearing times, by bisecting every dispatch under every fault at once."""

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.security.evaluator import Evaluator

LONGEST_S, HALVINGS = 1.0, 11


def critical_clearing_s(
    evaluator: Evaluator, x: Floats, angle_only: bool = False, least_only: bool = False
) -> Floats:
    """[dispatches, faults]: the longest fault found to pass the transient checks, or the angle's alone.

    The search starts from the fault's own duration. It is NaN where no duration passes. With `least_only`,
    just the least of each dispatch and of each fault is exact, and the rest are no more than their own.
    """
    model = evaluator.study.model
    count = len(model.faults)
    rows, fault = np.repeat(x, count, axis=0), np.tile(np.arange(count), len(x))
    low, high = (
        np.full(len(rows), np.nan),
        np.full(len(rows), min(LONGEST_S, (model.end_s - model.start_s) / 2)),
    )
    trial = np.array([each.duration_s for each in model.faults])[fault]
    live = np.arange(len(rows))
    for _ in range(HALVINGS + 1):
        runs = evaluator.evaluate_pairs(rows[live], fault[live], trial[live])
        holds_angle = np.isnan(runs.slip_s) & (runs.angle_spread_deg <= evaluator.study.criteria.angle_deg)
        passes = holds_angle if angle_only else runs.transient_margin >= 0
        passed, failed = live[passes], live[~passes]
        low[passed], high[passed], high[failed] = (
            trial[passed],
            np.maximum(high, trial)[passed],
            trial[failed],
        )
        trial = (np.nan_to_num(low) + high) / 2
        if least_only:
            table = high.reshape(len(x), count)
            beaten = low >= np.maximum(table.min(axis=1, keepdims=True), table.min(axis=0)).ravel()
            if not len(live := np.flatnonzero(~beaten)):
                break
    return low.reshape(len(x), count)
