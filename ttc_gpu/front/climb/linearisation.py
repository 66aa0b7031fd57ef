"""The slopes of the flows, and of the margins near their limits, at one dispatch."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Floats, Ints, join
from ttc_gpu.engine import Status
from ttc_gpu.front.climb.readings import Depth, Reading, Task, Terrain
from ttc_gpu.security.sensitivities import differences, nudged

NUDGE = 2e-4  # of a control's unit
MOST_CHECKS, MOST_STRESSES = 400, 100  # under one contingency


@dataclass(frozen=True, eq=False)
class Planes:
    """Margins as `at_zero + slopes @ z`, for z = x / Terrain.units. The nearest their limits come first."""

    place: Ints  # of each one's contingency among the climb's own
    column: Ints
    slopes: Floats
    at_zero: Floats


@dataclass(frozen=True, eq=False)
class Linearisation:
    of_flows: Floats  # [corridors, controls]
    of_stress: Floats  # [the steepest, controls]
    planes: Planes


def slopes_at(terrain: Terrain, x: Floats, fault: int, depth: Depth) -> Task[tuple[Reading, Floats]]:
    """The readings at x and beside it, and the steps that `differences` takes."""
    near, steps = nudged(terrain.study, x[None], NUDGE * terrain.units / terrain.study.span)
    reading = yield terrain.ask(depth, near[0], fault)
    terrain.budget.left -= int(reading.simulations.sum())
    return reading, steps / terrain.units


def linearised(
    terrain: Terrain, x: Floats, faults: Sequence[int], swung: Collection[int]
) -> Task[tuple[Linearisation, Floats]]:
    """Under each of some contingencies; with the swing under those `swung`. Also returns the margins at x."""
    planes, stresses, margins = [], [], []
    for place, fault in enumerate(faults):
        reading, steps = yield from slopes_at(
            terrain, x, fault, Depth.SWING if fault in swung else Depth.STEADY
        )
        own = reading.margins[0].copy()
        margins.append(own)
        is_graded = np.isfinite(own)
        is_graded[: terrain.first_swing] &= ~terrain.before_fault | (place == 0)
        columns = np.flatnonzero(is_graded)
        values = reading.margins[:, columns]
        # A nudge that makes the run end otherwise has crossed a jump, which is no slope.
        values[np.ix_(reading.status != reading.status[0], columns >= terrain.first_swing)] = np.nan
        if reading.status[0] == Status.SLIPPED:  # the slip is the cause of whatever else fails
            values[:, (columns >= terrain.first_swing) & (columns != terrain.angle)] = np.nan
        slopes, stress = (differences(each[None], steps)[0] for each in (values, reading.stress))
        reach, pull = np.abs(slopes).sum(axis=1), np.abs(stress).sum(axis=1)
        moving = np.flatnonzero(reach > 0)
        near = moving[np.argsort(own[columns[moving]] / reach[moving], kind="stable")[:MOST_CHECKS]]
        stressed = np.argsort(-pull, kind="stable")[:MOST_STRESSES]
        at_zero = own[columns[near]] - slopes[near] @ (x / terrain.units)
        planes.append(Planes(np.full(len(near), place), columns[near], slopes[near], at_zero))
        stresses.append(stress[stressed])
    of_flows = differences(reading.flows_mw[None], steps)[0]
    return Linearisation(of_flows, np.vstack(stresses), join(planes)), np.array(margins)
