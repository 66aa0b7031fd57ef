"""One step of a sequential linear programme, solved by HiGHS."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from highspy import Highs, HighsModelStatus, MatrixFormat, ObjSense

PENALTY = 1e4  # of passing a row by one unit of a variable, in the steepest gain of one such unit
ROWS_AT_ONCE = 40  # of thousands that a step could pass, a few bind, so they join as they are passed
TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Step:
    move: np.ndarray
    prices: np.ndarray  # what the objective would gain for each unit more of a row's room


def best_step(
    gains: np.ndarray,
    levels: np.ndarray,
    rows: np.ndarray,
    room: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> Step:
    """The move from `low` to `high` that maximises min(levels + gains @ move), with rows @ move <= room.

    Where no move meets every row, it passes them by as little as it can. A row of zeros is ignored.
    """
    middle, reach = (low + high) / 2, max(float((high - low).max()) / 2, 1e-12)
    sizes, steepest = np.abs(rows).max(axis=1, initial=0), max(float(np.abs(gains).max()), 1e-12)
    left = room - rows @ middle
    near = np.flatnonzero((np.abs(rows) @ (high - low) / 2 > left) & (sizes > 0))
    # In these units the box and every row are of size 1, whatever the step's length.
    matrix, ceilings = rows[near] / sizes[near, None], left[near] / (sizes[near] * reach)
    floors = levels + gains @ middle
    goal = gains / steepest, (floors - floors.min()) / (steepest * reach)
    is_in = np.zeros(len(near), dtype=bool)
    is_in[np.argsort(ceilings, kind="stable")[:ROWS_AT_ONCE]] = True
    while True:
        move, duals = _solved(*goal, matrix[is_in], ceilings[is_in], (high - middle) / reach)
        excess = np.where(is_in, 0, matrix @ move - ceilings)
        if not (passed := int((excess > TOLERANCE).sum())):
            break
        is_in[np.argsort(-excess, kind="stable")[: min(passed, ROWS_AT_ONCE)]] = True
    prices = np.zeros(len(rows))
    prices[near[is_in]] = duals * steepest / sizes[near[is_in]]
    return Step((middle + reach * move).clip(low, high), prices)


@cache
def _solver() -> Highs:
    solver = Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")  # it costs more than these small, dense programmes do
    return solver


def _solved(
    gains: np.ndarray, floors: np.ndarray, rows: np.ndarray, ceilings: np.ndarray, half: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The columns are the move, the objective, and how far each row is passed."""
    size, goals, count = len(half), len(gains), len(rows)
    height, width = goals + count, size + 1 + count
    values, places = np.empty((height, size + 1)), np.empty((height, size + 1), dtype=np.int32)
    values[:goals, :size], values[:goals, size] = -gains, 1
    values[goals:, :size], values[goals:, size] = rows, -1
    places[:], places[goals:, size] = np.arange(size + 1), np.arange(size + 1, width)
    cost, lower, upper = np.zeros(width), np.zeros(width), np.full(width, np.inf)
    cost[size], cost[size + 1 :] = -1, PENALTY
    lower[:size], lower[size], upper[:size] = -half, -np.inf, half
    solver = _solver()
    solver.passModel(
        *(width, height, values.size, int(MatrixFormat.kRowwise), int(ObjSense.kMinimize), 0.0),
        *(cost, lower, upper, np.full(height, -np.inf), np.concatenate([floors, ceilings])),
        *(np.arange(height, dtype=np.int32) * (size + 1), places.ravel(), values.ravel()),
        np.zeros(width, dtype=np.int32),
    )
    solver.run()
    if solver.getModelStatus() != HighsModelStatus.kOptimal:  # rounding alone can cause this; stay put
        return np.zeros(size), np.zeros(count)
    solution = solver.getSolution()
    return np.array(solution.col_value[:size]), -np.array(solution.row_dual[goals:])
