"""Critical clearing times, by bisecting many pairs of a dispatch and a fault at once."""

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.security.evaluator import Evaluator

LONGEST_S, HALVINGS = 1.0, 11
FIRST_DISPATCHES, FIRST_FAULTS = 6, 3


def critical_clearing_s(
    evaluator: Evaluator, x: Floats, angle_only: bool = False, least_only: bool = False
) -> Floats:
    """[dispatches, faults]: the longest fault found to pass the transient checks, or the angle's alone.

    The search starts from the fault's own duration. It is NaN where no duration passes. With `least_only`,
    just the least of each dispatch and of each fault is sought, and the rest are lower bounds.
    """
    model = evaluator.study.model
    found = np.full((len(x), len(model.faults)), np.inf)

    def passes(row: Ints, fault: Ints, duration_s: Floats) -> Flags:
        runs = evaluator.evaluate_pairs(x[row], fault, duration_s)
        holds_angle = np.isnan(runs.slip_s) & (runs.angle_spread_deg <= evaluator.study.criteria.angle_deg)
        return holds_angle if angle_only else runs.transient_margin >= 0

    def bisect(wanted: Flags) -> None:
        row, fault = np.nonzero(wanted & np.isinf(found))
        low, high = (
            np.full(len(row), end) for end in (np.nan, min(LONGEST_S, (model.end_s - model.start_s) / 2))
        )
        trial = np.array([each.duration_s for each in model.faults])[fault]
        for _ in range(HALVINGS + 1 if len(row) else 0):
            passed = passes(row, fault, trial)
            low, high = np.where(passed, trial, low), np.where(passed, np.maximum(high, trial), trial)
            trial = (np.nan_to_num(low) + high) / 2
        found[row, fault] = low

    if least_only:
        # A few dispatches under every fault, and the worst few faults at every dispatch, bound both.
        first = np.zeros(found.shape, dtype=bool)
        first[np.linspace(0, len(x) - 1, FIRST_DISPATCHES).astype(int)] = True
        bisect(first)
        first[
            :, np.argsort(np.nan_to_num(found, posinf=np.inf).min(axis=0), kind="stable")[:FIRST_FAULTS]
        ] = True
        bisect(first)
        known = np.nan_to_num(found, posinf=np.inf)
        if len((left := np.nonzero(~first))[0]):
            own_s = np.array([each.duration_s for each in model.faults])
            bound = np.maximum(np.maximum(known.min(axis=1, keepdims=True), known.min(axis=0)), own_s)[left]
            found[left] = np.where(passes(left[0], left[1], bound), bound, np.inf)
    bisect(np.ones(found.shape, dtype=bool))
    return found
