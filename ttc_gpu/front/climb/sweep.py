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
from ttc_gpu.front.climb.summit import Climber, Summit
from ttc_gpu.security.evaluation import Evaluation

TIE_BREAK = 1e-3  # the weight of the other corridors, so that none gives away what costs nothing
FROM_AFAR = Effort(steps=100, radius=0.06, least_gain_mw=0.0)
FROM_NEARBY = Effort(steps=40, radius=0.02, least_gain_mw=0.0)
PRECISION = 1e-5  # of the total flow
# Up to so many points, a climb between two neighbours may take so many steps. The rest borrow their slopes.
STEPS_UP_TO = ((9, 30), (33, 8))
BORROWED_STEPS = 2
RADIUS_SHARE = 0.25  # of the distance between the neighbours
SPARE_POINTS = 1.3
MOST_ROUNDS = 12
MOST_PAIRED = 4  # corridors, up to which the sum of each two is a corner


def corner_goals(corridors: int) -> list[Goal]:
    """The sum of all the corridors, then each alone, and then each two."""
    sizes = dict.fromkeys((corridors, 1, *([2] if 2 < corridors <= MOST_PAIRED else [])))
    groups = (group for size in sizes for group in combinations(range(corridors), size))
    return [Goal.of_sum(np.where(np.isin(range(corridors), group), 1.0, TIE_BREAK)) for group in groups]


def to_precision(effort: Effort, flows_mw: Floats) -> Effort:
    return replace(effort, least_gain_mw=PRECISION * max(float(np.nansum(np.abs(flows_mw))), 100.0))


class Sweep:
    def __init__(self, climber: Climber, keep: Callable[[list[Summit]], None]) -> None:
        """`keep` is given each round's summits."""
        self._climber, self._keep, self.summits = climber, keep, list[Summit]()
        self._study = climber.terrain.study
        self._tried: set[tuple[int, int]] = set()
        self.is_smooth = True
        self._flows_mw = climber.terrain.evaluator.before_fault(self._study.base_dispatch).flows_mw[0]

    def _run(self, tasks: list[Task[Summit | None]], judges: bool = True) -> None:
        reached = together(tasks)
        if judges:
            self.is_smooth &= all(each and each.is_smooth for each in reached)
        if new := [each for each in reached if each]:
            self.summits += new
            self._keep(new)

    def from_the_case(self) -> None:
        """To each corner, from the case's own dispatch."""
        x, effort = self._study.base_dispatch, to_precision(FROM_AFAR, self._flows_mw)
        self._run([self._climber.summit(goal, x, effort) for goal in corner_goals(len(self._flows_mw))])

    def from_the_archive(self, archive: Evaluation) -> None:
        """To each corner, from the best that a global search has found for it."""
        effort, goals = to_precision(FROM_NEARBY, archive.flows_mw[0]), corner_goals(len(self._flows_mw))
        starts = (archive.x[goal.value(archive.flows_mw).argmax()] for goal in goals)
        self._run([self._climber.summit(goal, x, effort) for goal, x in zip(goals, starts, strict=True)], False)

    def fill(self, points: int, archive: Evaluation | None, advance: Callable[[int], None]) -> None:
        wanted = int(SPARE_POINTS * points)
        for _ in range(MOST_ROUNDS):
            if not self.summits:
                break
            flows = np.array([each.flows_mw for each in self.summits])
            front = np.flatnonzero(search.non_dominated(-flows))
            gaps = [(front[a], front[b]) for a, b in _widest_gaps(flows[front])]
            gaps = [gap for gap in gaps if gap not in self._tried][: min(len(front), wanted - len(front))]
            if len(front) >= wanted or not gaps:
                break
            self._tried.update(gaps)
            steps = next((steps for most, steps in STEPS_UP_TO if len(self._tried) <= most), 0)
            self._run([task for gap in gaps for task in self._between(*gap, steps, archive)], bool(steps) and len(self._tried) <= 9)
            advance(len(gaps))

    def _between(self, first: int, second: int, steps: int, archive: Evaluation | None) -> Iterator[Task[Summit | None]]:
        one, other, units = self.summits[first], self.summits[second], self._climber.terrain.units
        anchor, size = (one.flows_mw + other.flows_mw) / 2, len(one.flows_mw)
        weights = np.eye(size) + TIE_BREAK
        goal, x = Goal(weights, -weights @ anchor), (one.x + other.x) / 2
        radius = min(RADIUS_SHARE * float(np.abs((one.x - other.x) / units).max()), FROM_AFAR.radius)
        effort = to_precision(Effort(steps or BORROWED_STEPS, radius, 0.0, bool(steps)), anchor)
        banks_differ = bool((one.x != other.x)[self._climber.terrain.integers].any())
        known = max(one.known, other.known, key=lambda each: (len(each.faults), len(each.swung)))
        yield self._climber.summit(goal, x, effort, known, banks_differ and bool(steps))
        if steps and archive is not None and (values := goal.value(archive.flows_mw)).max() > 0:
            yield self._climber.summit(goal, archive.x[values.argmax()], effort, known, False)


def _widest_gaps(flows_mw: Floats) -> list[tuple[int, int]]:
    """Pairs of neighbours on a front."""
    scaled = flows_mw / np.maximum(np.ptp(flows_mw, axis=0), 1e-9)
    size = flows_mw.shape[1]
    pairs = list(pairwise(np.argsort(flows_mw[:, 0], kind="stable").tolist()))
    if size > 2:
        # Seen along the diagonal, no point of a front hides another.
        plane = (scaled - scaled.mean(axis=1, keepdims=True))[:, :-1]
        try:
            cells = np.sort(Delaunay(plane, qhull_options="QJ").simplices).tolist()
        except QhullError:  # too few points
            cells = [list(range(len(plane)))]
        pairs = sorted({(a, b) for cell in cells for a, b in combinations(cell, 2)})
    gaps = np.array([np.abs(flows_mw[a] - flows_mw[b]) for a, b in pairs]).reshape(-1, size)
    # The second largest difference bounds what a point between them can add.
    worth = np.sort(gaps, axis=1)[:, -2:].prod(axis=1)
    least = (PRECISION * np.abs(flows_mw).sum(axis=1).max()) ** 2
    return [pairs[n] for n in np.argsort(-worth, kind="stable") if worth[n] > least]
