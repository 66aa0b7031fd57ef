"""The best secure dispatch for one goal: the first swing before the whole window, and whole banks."""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats, take
from ttc_gpu.front.climb.ascent import Ascent, Effort, Knowledge
from ttc_gpu.front.climb.linearisation import Linearisation
from ttc_gpu.front.climb.programme import Goal, Point, Price
from ttc_gpu.front.climb.readings import Depth, Task, Terrain

FROM_AFAR, FROM_NEARBY = Effort(100, 0.06, 0.0), Effort(40, 0.02, 0.0)
PRECISION = 1e-5  # of the total flow
CONFIRMED_AT_ONCE = 256  # pairs of a dispatch and a contingency
WHOLE = 1e-6
FOLLOW_UP_STEPS, FOLLOW_UP_RADIUS = 0.3, 0.3  # shares of the effort of the climb before


@dataclass(frozen=True, eq=False)
class Summit:
    x: Floats
    flows_mw: Floats
    known: Knowledge
    converged: bool
    has_jumped: bool  # a check has failed without warning
    prices: tuple[Price, ...]  # if Effort.is_priced

    @property
    def is_smooth(self) -> bool:
        return self.converged and not self.has_jumped


def to_precision(effort: Effort, flows_mw: Floats) -> Effort:
    return replace(effort, least_gain_mw=PRECISION * max(float(np.nansum(np.abs(flows_mw))), 100.0))


@dataclass(frozen=True, eq=False)
class Climber:
    terrain: Terrain
    first_swing: Terrain | None = None  # the same study over a short window, if its own is long

    def summit(
        self, goal: Goal, x: Floats, effort: Effort, known: Knowledge | None = None, frees_banks: bool = True
    ) -> Task[Summit | None]:
        """None if it finds nothing secure.

        Late swings beat against each other, and trap a climb far below the limit. So it first follows the
        early ones, which are smooth, and goes on from the best point on its way that passes the whole window.
        """
        jumps = 0
        if self.first_swing and effort.relinearises:
            known = known and replace(known, slopes=self._carried_over(known.slopes))
            early = yield from self._in_whole_banks(self.first_swing, goal, x, effort, known, frees_banks)
            ranked = sorted(early.path, key=lambda point: -float(goal.value(point.flows_mw)))
            passing = yield from self._first_that_passes(ranked)
            jumps, known = early.jumps, replace(early.known, slopes=self._carried_over(early.known.slopes))
            if passing and passing is ranked[0] and not effort.is_priced:
                return Summit(passing.x, passing.flows_mw, known, early.converged, bool(jumps), ())
            if passing:
                x, effort = passing.x, _follow_up(effort)
        last = yield from self._in_whole_banks(self.terrain, goal, x, effort, known, frees_banks)
        if not (best := last.best):
            return None
        return Summit(
            best.x, best.flows_mw, last.known, last.converged, bool(jumps + last.jumps), last.prices
        )

    def _carried_over(self, slopes: Linearisation | None) -> Linearisation | None:
        """Between the first swings and the whole window, whose columns differ after the rotor angle's."""
        if slopes is None:
            return None
        return replace(slopes, planes=take(slopes.planes, slopes.planes.column <= self.terrain.angle))

    def _first_that_passes(self, points: list[Point]) -> Task[Point | None]:
        faults, first = self.terrain.faults, 0
        while some := points[first : first + min(max(CONFIRMED_AT_ONCE // len(faults), 1), 1 + 4 * first)]:
            x = np.repeat([point.x for point in some], len(faults), axis=0)
            reading = yield self.terrain.ask(Depth.VERDICT, x, np.tile(faults, len(some)))
            passes, first = (reading.margins >= 0).reshape(len(some), -1).all(axis=1), first + len(some)
            if passes.any():
                return some[int(passes.argmax())]
        return None

    @staticmethod
    def _in_whole_banks(
        terrain: Terrain, goal: Goal, x: Floats, effort: Effort, known: Knowledge | None, frees_banks: bool
    ) -> Task[Ascent]:
        """Banks first take any value. They are then rounded, and the least certain one the other way too."""
        banks = terrain.integers
        if not (frees_banks and banks.any()):
            return (yield from Ascent(terrain, goal, effort, known, banks).run(_rounded(terrain, x)))
        free = yield from Ascent(terrain, goal, effort, known).run(x)
        x = free.best.x if free.best else x
        nearest, effort = _rounded(terrain, x), _follow_up(effort)
        doubt, rounded = np.abs(x - nearest), list[Ascent]()
        other = nearest + np.sign(x - nearest) * (np.arange(len(x)) == doubt.argmax())
        for start in (nearest, other)[: 1 + int(doubt.max() > WHOLE)]:
            rounded.append((yield from Ascent(terrain, goal, effort, free.known, banks).run(start)))
        best = max(rounded, key=lambda each: float(goal.value(each.best.flows_mw)) if each.best else -np.inf)
        best.jumps, best.converged = best.jumps + free.jumps, free.converged
        if not best.path:  # fall back on the way up, where the banks were whole
            best.path = [point for point in free.path if (point.x == _rounded(terrain, point.x)).all()]
        return best


def _rounded(terrain: Terrain, x: Floats) -> Floats:
    return np.where(terrain.integers, np.rint(x), x)


def _follow_up(effort: Effort) -> Effort:
    steps = int(np.ceil(FOLLOW_UP_STEPS * effort.steps))
    return replace(effort, steps=steps, radius=FOLLOW_UP_RADIUS * effort.radius)
