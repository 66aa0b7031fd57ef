"""A search that defers contingencies passes dispatches provisionally. Its best then meet the whole list."""

import numpy as np

from ttc_gpu import search
from ttc_gpu.arrays import Ints, put, take
from ttc_gpu.front.certify import published_rows
from ttc_gpu.front.loop import Found
from ttc_gpu.security.evaluator import Evaluator


def settled(evaluator: Evaluator, found: Found, points: int) -> Found:
    """With `points` along the archive that pass the whole list, and every failure on the way marked."""
    history = take(found.history, np.arange(len(found.history)))
    has_met_all, culprits = np.zeros(len(history), dtype=bool), np.zeros(0, dtype=np.int64)

    def archive() -> Ints:
        secure = np.flatnonzero(history.secure)
        return secure[search.non_dominated(-history.flows_mw[secure])]

    def failures(rows: Ints, faults: Ints | None) -> Ints:
        runs = evaluator.evaluate(history.x[rows], faults=faults)
        evaluator.evaluations -= len(rows)  # they are no new dispatches
        put(history, rows[~runs.secure], take(runs, ~runs.secure))
        return runs.fault[~runs.secure]

    while len(best := archive()):
        chosen = best[published_rows(history.flows_mw[best], points)]
        if not len(rows := chosen[~has_met_all[chosen]]):
            break
        has_met_all[rows] = True
        if len(failed := failures(rows, None)):
            # Each failure uncovers its neighbours, which the same few contingencies sort far more cheaply.
            culprits, has_met_those = np.union1d(culprits, failed), has_met_all.copy()
            while len(rows := (best := archive())[~has_met_those[best]]):
                has_met_those[rows] = True
                failures(rows, culprits)
    return Found(history)
