"""A whole front by climbing: its corners first, then ever more points, each between two neighbours."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
from scipy.spatial import Delaunay, QhullError

from ttc_gpu import search
from ttc_gpu.arrays import Floats
from ttc_gpu.front.climb.ascent import Effort
from ttc_gpu.front.climb.programme import Goal
from ttc_gpu.front.climb.readings import Task, together
from ttc_gpu.front.climb.summit import FROM_AFAR, FROM_NEARBY, PRECISION, Climber, Summit, to_precision
from ttc_gpu.security.evaluation import Evaluation

TIE_BREAK = 1e-3  # the weight of the other corridors, so that none gives away what costs nothing
# Up to so many points, a climb between two neighbours may take so many steps. The rest borrow their slopes.
STEPS_UP_TO = ((8, 30), (32, 6))
BORROWED_STEPS = 2
RADIUS_SHARE = 0.25  # of the distance between the neighbours
OTHER_RADII = 0.6, 1.6  # shares of FROM_AFAR's, for a second and a third way up where checks jump
SPARE_POINTS = 1.3  # for each that is published
MOST_ROUNDS = 16
MOST_PAIRED = 4  # corridors, up to which the sum of each two is a corner


def corner_goals(corridors: int) -> list[Goal]:
    """The sum of all the corridors, then each alone, and then each two."""
    sizes = dict.fromkeys((corridors, 1, *([2] if 2 < corridors <= MOST_PAIRED else [])))
    groups = (group for size in sizes for group in combinations(range(corridors), size))
    return [Goal.of_sum(np.where(np.isin(range(corridors), group), 1.0, TIE_BREAK)) for group in groups]


class Sweep:
    def __init__(self, climber: Climber) -> None:
        self._climber, self._study = climber, climber.terrain.study
        self.summits: list[Summit] = []
        self.is_smooth = True  # every corner was reached, and no check has failed without warning
        self._corners, self._tried = corner_goals(len(self._study.corridors)), set[tuple[int, int]]()
        own = climber.terrain.evaluator.before_fault(self._study.base_dispatch)
        self._from_afar = to_precision(FROM_AFAR, own.flows_mw[0])

    def _run(self, tasks: list[Task[Summit | None]]) -> list[Summit | None]:
        reached = together(tasks)
        self.summits += [each for each in reached if each]
        return reached

    def from_the_case(self, ends_at_a_jump: bool) -> None:
        """To each corner, from the case's own dispatch. No seed has a say."""
        x, effort = self._study.base_dispatch, replace(self._from_afar, ends_at_a_jump=ends_at_a_jump)
        for goals in (self._corners[:1], self._corners[1:]):
            if self.is_smooth or not ends_at_a_jump:
                reached = self._run([self._climber.summit(goal, x, effort) for goal in goals])
                self.is_smooth &= all(each and each.is_smooth for each in reached)
        if not (self.is_smooth or ends_at_a_jump):
            efforts = (replace(effort, radius=share * effort.radius) for share in OTHER_RADII)
            self._run([self._climber.summit(self._corners[0], x, each) for each in efforts])

    def from_the_archive(self, archive: Evaluation) -> None:
        """To each corner, from the best that the global search has found for it."""
        # A smooth study's short search ends far from the limits, and perhaps below another summit.
        effort = FROM_NEARBY if self.summits and not self.is_smooth else FROM_AFAR
        effort = to_precision(effort, archive.flows_mw[0])
        starts = (archive.x[goal.value(archive.flows_mw).argmax()] for goal in self._corners)
        self._run([self._climber.summit(g, x, effort) for g, x in zip(self._corners, starts, strict=True)])

    def filled(
        self, points: int, archive: Evaluation | None, advance: Callable[[int], None]
    ) -> Iterator[None]:
        """Halves the widest gaps until the front has its points. It yields after each round."""
        wanted, shown = int(SPARE_POINTS * points), 0
        for _ in range(MOST_ROUNDS if self.summits else 0):
            flows = np.array([each.flows_mw for each in self.summits])
            front = np.flatnonzero(search.non_dominated(-flows))
            gaps = [(front[a], front[b]) for a, b in _widest_gaps(flows[front])]
            gaps = [gap for gap in gaps if gap not in self._tried][: min(len(front), wanted - len(front))]
            if len(front) >= wanted or not gaps:
                break
            steps = next((steps for most, steps in STEPS_UP_TO if len(self._tried) + len(gaps) <= most), 0)
            self._tried.update(gaps)
            reached = self._run([task for gap in gaps for task in self._between(*gap, steps, archive)])
            self.is_smooth &= not (steps and any(each and each.has_jumped for each in reached))
            advance(-shown + (shown := max(min(len(front) + len(gaps), points), shown)))
            yield

    def _between(
        self, first: int, second: int, steps: int, archive: Evaluation | None
    ) -> Iterator[Task[Summit | None]]:
        """Outwards along the diagonal, from half way; and from the archive, if that knows better."""
        one, other, terrain = self.summits[first], self.summits[second], self._climber.terrain
        anchor, weights = (one.flows_mw + other.flows_mw) / 2, np.eye(len(one.flows_mw)) + TIE_BREAK
        goal, x = Goal(weights, -weights @ anchor), (one.x + other.x) / 2
        radius = min(RADIUS_SHARE * float(np.abs((one.x - other.x) / terrain.units).max()), FROM_AFAR.radius)
        effort = to_precision(Effort(steps or BORROWED_STEPS, radius, 0.0, bool(steps)), anchor)
        frees_banks = bool(steps and (one.x != other.x)[terrain.integers].any())
        known = max(one.known, other.known, key=lambda each: (len(each.faults), len(each.swung)))
        yield self._climber.summit(goal, x, effort, known, frees_banks)
        if steps and archive is not None and (values := goal.value(archive.flows_mw)).max() > 0:
            yield self._climber.summit(goal, archive.x[values.argmax()], effort, known, False)


def _widest_gaps(flows_mw: Floats) -> list[tuple[int, int]]:
    """Pairs of neighbours on a front, by what a point between them could add."""
    size, pairs = flows_mw.shape[1], list(pairwise(np.argsort(flows_mw[:, 0], kind="stable").tolist()))
    scaled = flows_mw / np.maximum(np.ptp(flows_mw, axis=0), 1e-9)
    if size > 2:
        # Seen along the diagonal, no point of a front hides another.
        plane = (scaled - scaled.mean(axis=1, keepdims=True))[:, :-1]
        try:
            cells = np.sort(Delaunay(plane, qhull_options="QJ").simplices).tolist()
        except QhullError:  # too few points
            cells = [list(range(len(plane)))]
        pairs = sorted({(a, b) for cell in cells for a, b in combinations(cell, 2)})
    changes = np.array([flows_mw[a] - flows_mw[b] for a, b in pairs]).reshape(-1, size)
    worth = changes.max(axis=1) * -changes.min(axis=1)
    least = (PRECISION * np.abs(flows_mw).sum(axis=1).max()) ** 2 / 100
    return [pairs[n] for n in np.argsort(-worth, kind="stable") if worth[n] > least]
