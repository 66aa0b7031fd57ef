"""The linear programme of one step of a climb, and its second-order corrections."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, join
from ttc_gpu.engine import Status
from ttc_gpu.front.climb.linearisation import Linearisation, Planes
from ttc_gpu.front.climb.readings import ROOM_COLUMNS, Terrain
from ttc_gpu.front.climb.tangents import Tangents
from ttc_gpu.search.step import Step, best_step
from ttc_gpu.security.standing import SPARE_MARGIN

SPARE = 2 * SPARE_MARGIN  # that a step aims to leave of every margin
OVERCORRECTION = 0.1  # of the last change in a margin's error
RETREATS = 0.2  # of the move limits, in one step back to the standoff


@dataclass(frozen=True, eq=False)
class Goal:
    """To maximise the least of `weights @ flows + levels`."""

    weights: Floats
    levels: Floats

    @classmethod
    def of_sum(cls, weights: Floats) -> "Goal":
        return cls(weights[None], np.zeros(1))

    def value(self, flows_mw: Floats) -> Floats:
        return (flows_mw @ self.weights.T + self.levels).min(axis=-1)


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats
    flows_mw: Floats
    margins: Floats  # [the climb's own contingencies, columns]
    status: Ints  # of the swing under each
    violation: float


@dataclass(frozen=True)
class Price:
    """A check that binds, and its shadow price."""

    fault: int
    column: int  # among Checks.columns
    mw_per_margin: float  # NaN for a check that jumps, and for the units' room, whose margins have no slope


class Programme:
    """Its rows are the margins, the planes of earlier steps, the tangents, and the stresses both ways."""

    def __init__(
        self,
        terrain: Terrain,
        goal: Goal,
        here: Point,
        slopes: Linearisation,
        earlier: Sequence[Planes],
        tangents: Tangents,
        limits: Floats,
        standoffs: tuple[float, float],
    ) -> None:
        """`limits` are the moves allowed. `standoffs` are from the swing's limits and the tangents."""
        study, z = terrain.study, here.x / terrain.units
        self._terrain, self._limits, self._tangents = terrain, limits, tangents
        self._low = np.maximum(-limits, study.lower / terrain.units - z).clip(max=0)
        self._high = np.minimum(limits, study.upper / terrain.units - z).clip(min=0)
        self._gains, self._levels = goal.weights @ slopes.of_flows, goal.weights @ here.flows_mw + goal.levels

        # A margin of the swing is the least over times, buses or machines. The planes of earlier steps
        # remember the others, and are lifted where they would shut out the present point.
        self.planes = planes = join([slopes.planes, *earlier])
        own, count = here.margins[planes.place, planes.column], len(planes.place)
        self._margins = np.maximum(planes.at_zero + planes.slopes @ z, own)
        self._margins[: len(slopes.planes.place)] = own[: len(slopes.planes.place)]

        # Towards a slip the swing's slopes grow without bound, so a margin over its slope warns of it.
        sizes = np.abs(planes.slopes).max(axis=1, initial=0) * (planes.column >= terrain.first_swing)
        sizes = np.concatenate([sizes, np.ones(len(tangents))])
        self._standoffs = sizes * np.repeat(standoffs, (count, len(tangents)))
        room = np.concatenate([self._margins, tangents.margins(z)])
        self.is_too_near = bool(((room < 0.9 * self._standoffs) & (self._standoffs > 0)).any())
        reached = room + sizes * RETREATS * limits.mean()
        reached[:count] = reached[:count].clip(0)
        room -= np.minimum(self._standoffs, reached)
        room[:count] -= SPARE
        self._room = np.concatenate([room, np.ones(2 * len(slopes.of_stress))])
        self._rows = np.vstack([-planes.slopes, tangents.normals, slopes.of_stress, -slopes.of_stress])
        self._errors = np.zeros(count)

    def solve(self) -> Step:
        return best_step(self._gains, self._levels, self._rows, self._room, self._low, self._high)

    def gain_mw(self, step: Step) -> float:
        return float((self._levels + self._gains @ step.move).min() - self._levels.min())

    def standoff_mw(self, step: Step) -> float:
        """What keeping off costs."""
        return float(step.prices[: len(self._standoffs)] @ self._standoffs)

    def leans_on(self, step: Step) -> Flags:
        """Which tangents."""
        return step.prices[len(self._margins) : len(self._standoffs)] > 0

    def prices(self, step: Step, faults: Sequence[int]) -> tuple[Price, ...]:
        terrain, planes, leans = self._terrain, self.planes, self.leans_on(step)
        found = defaultdict[tuple[int, int], float](float)
        for row in np.flatnonzero(step.prices[: len(self._margins)] > 0):
            column, price = int(planes.column[row]), float(step.prices[row])
            if column < ROOM_COLUMNS:
                column, price = terrain.slack, np.nan
            found[faults[planes.place[row]], column] += price
        for fault, column in zip(self._tangents.fault[leans], self._tangents.column[leans], strict=True):
            found[int(fault), int(column)] = np.nan
        return tuple(Price(fault, column - ROOM_COLUMNS, mw) for (fault, column), mw in found.items())

    def has_jumped(self, trial: Point) -> bool:
        gave_up = trial.margins[:, self._terrain.of_the_solver] < 0
        return bool(gave_up.any() or (trial.status == Status.SLIPPED).any())

    def can_correct(self, trial: Point) -> bool:
        fails = trial.margins[self.planes.place, self.planes.column] < 0
        return bool(fails.any()) and not self.has_jumped(trial)

    def unforeseen(self, trial: Point) -> tuple[int, int] | None:
        """The place and the column of the worst failure, but for steady ones that a shorter step mends."""
        terrain, planes, margins = self._terrain, self.planes, trial.margins.copy()
        if (slipped := trial.status == Status.SLIPPED).any():
            return int(slipped.argmax()), terrain.angle
        is_steady = planes.column < terrain.first_swing
        margins[planes.place[is_steady], planes.column[is_steady]] = np.inf
        margins[1:, np.flatnonzero(terrain.before_fault)] = np.inf
        place, column = divmod(int(margins.argmin()), margins.shape[1])
        return (place, column) if margins[place, column] < 0 else None

    def corrected(self, step: Step, trial: Point, share: float) -> Step:
        """With each margin moved by its error at the trial. It stays near, or the errors would be others."""
        checks, expected = (self.planes.place, self.planes.column), np.full(trial.margins.shape, np.inf)
        np.minimum.at(expected, checks, self._margins + self.planes.slopes @ step.move)
        with np.errstate(invalid="ignore"):
            errors = trial.margins[checks] - expected[checks]
        errors = np.where(np.isfinite(errors), errors, self._errors)
        room = self._room.copy()
        room[: len(errors)] += errors - OVERCORRECTION * np.abs(errors - self._errors)
        self._errors, reach = errors, share * self._limits
        low, high = np.maximum(self._low, step.move - reach), np.minimum(self._high, step.move + reach)
        return best_step(self._gains, self._levels, self._rows, room, low, high)
