"""The best secure dispatch for one goal: the first swing before the whole window, and whole banks."""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.front.climb.ascent import Ascent, Effort, Knowledge
from ttc_gpu.front.climb.programme import Goal, Point
from ttc_gpu.front.climb.readings import Depth, Task, Terrain

CONFIRMED_AT_ONCE = 256  # pairs of a dispatch and a contingency
WHOLE = 1e-6
FOLLOW_UP_STEPS, FOLLOW_UP_RADIUS = 0.3, 0.3  # shares of the effort of the climb before


@dataclass(frozen=True, eq=False)
class Summit:
    x: Floats
    flows_mw: Floats
    known: Knowledge
    is_smooth: bool  # it converged, and no check failed without warning


@dataclass(frozen=True, eq=False)
class Climber:
    terrain: Terrain
    first_swing: Terrain | None = None  # the same study over a short window, if its own is long

    def summit(
        self, goal: Goal, x: Floats, effort: Effort, known: Knowledge | None = None, frees_banks: bool = True
    ) -> Task[Summit | None]:
        """Late swings beat against each other, and trap a climb far below the limit. So it first follows the
        early ones, which are smooth, and goes on from the best point on its way that passes the whole window.
        """
        is_smooth = True
        if self.first_swing and effort.relinearises:
            early = yield from self._in_whole_banks(self.first_swing, goal, x, effort, known, frees_banks)
            ranked = sorted(early.path, key=lambda point: -float(goal.value(point.flows_mw)))
            passing = yield from self._first_that_passes(ranked)
            known, is_smooth = replace(early.known, slopes=None), early.converged and not early.jumps
            if passing:
                x = passing.x
            if passing and passing is ranked[0]:
                effort = replace(effort, steps=1, radius=effort.radius * FOLLOW_UP_RADIUS**2)
                frees_banks = False
            elif passing and early.known.slips:
                effort = _follow_up(effort)
        last = yield from self._in_whole_banks(self.terrain, goal, x, effort, known, frees_banks)
        best, is_smooth = last.best, is_smooth and not last.jumps and (last.converged or effort.steps == 1)
        return best and Summit(best.x, best.flows_mw, last.known, is_smooth)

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
        nearest = _rounded(terrain, x)
        starts, doubt = [nearest], np.abs(x - nearest)
        if doubt.max() > WHOLE:
            starts.append(nearest + np.sign(x - nearest) * (np.arange(len(x)) == doubt.argmax()))
        else:
            effort = replace(effort, steps=0)
        ascents = []
        for start in starts:
            ascents.append((yield from Ascent(terrain, goal, _follow_up(effort), free.known, banks).run(start)))
        best = max(ascents, key=lambda each: goal.value(each.best.flows_mw) if each.best else -np.inf)
        best.jumps, best.converged = best.jumps + free.jumps, free.converged and (best.converged or not effort.steps)
        return best


def _rounded(terrain: Terrain, x: Floats) -> Floats:
    return np.where(terrain.integers, np.rint(x), x)


def _follow_up(effort: Effort) -> Effort:
    steps = int(np.ceil(FOLLOW_UP_STEPS * effort.steps))
    return replace(effort, steps=steps, radius=FOLLOW_UP_RADIUS * effort.radius)
