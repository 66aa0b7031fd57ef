"""One climb: linear programmes in a trust region, each step corrected until it is secure."""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Flags, Floats, join, take
from ttc_gpu.front.climb.linearisation import Linearisation, Planes, linearised
from ttc_gpu.front.climb.programme import Goal, Point, Price, Programme
from ttc_gpu.front.climb.readings import Depth, Task, Terrain
from ttc_gpu.front.climb.tangents import Tangents, edge_between
from ttc_gpu.search.step import Step

CORRECTIONS, CORRECTION_REACH, DIVERGES = 5, 0.6, 1.5
# A control's move limit is a share of Terrain.units, and is multiplied by one of these after each step.
GROWS, TURNS_BACK, FAILS, MEETS_A_JUMP = 1.4, 0.6, 0.5, 0.85
WIDEST, NARROWEST, LEAST_SHARE = 0.6, 1e-6, 0.05
STANDOFF, CLOSES = 0.75, 0.6  # a share of the first trust region, and its factor each time the climb stalls
LOOSENS, LEAST_MOVE = 0.3, 0.2  # shares of the standoff
REMEMBERED_CHECKS = 3  # of each step, under each contingency
MOST_NEW_FAULTS = 6


@dataclass(frozen=True)
class Caution:
    of_swings: float  # the share of the standoff that is kept from the swing's limits
    of_tangents: float
    patience: int  # steps that stall before the standoff closes
    memory: int  # steps whose planes are kept


# Hard against a slip every step fails, and a climb jams far below the limit. So once it has met one, it keeps
# off, and closes in by degrees. Other checks that jump are met best from near by.
BOLD, WARY = Caution(0.0, 0.07, 2, 3), Caution(1.0, 1.0, 4, 8)


@dataclass(frozen=True)
class Effort:
    steps: int
    radius: float  # of the first trust region, in Terrain.units
    least_gain_mw: float  # a step that promises less is not taken
    relinearises: bool = True  # else it keeps the slopes that it was given
    ends_at_a_jump: bool = False
    is_priced: bool = False


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What one climb learns, and hands to its neighbour."""

    faults: tuple[int, ...] = ()  # that have limited it; the rest of a list only confirms each step
    swung: frozenset[int] = frozenset()  # those under which the swing has
    slopes: Linearisation | None = None
    caution: Caution = BOLD


class Ascent:
    def __init__(
        self,
        terrain: Terrain,
        goal: Goal,
        effort: Effort,
        known: Knowledge | None = None,
        held: Flags | None = None,
    ) -> None:
        """`held` controls keep their value. Other banks may take any, whole or not."""
        size = len(terrain.units)
        self.terrain, self.goal, self.effort, self.known = terrain, goal, effort, known or Knowledge()
        self.path: list[Point] = []  # each passes every contingency
        self.jumps = 0  # steps that failed on a check of which no slope had warned
        self.converged = False
        self.prices: tuple[Price, ...] = ()  # of the last step
        self._free = np.ones(size) if held is None else 1.0 * ~held
        self._limits, self._last_move = np.full(size, effort.radius), np.zeros(size)
        self._tangents, self._standoff, self._stalls = Tangents.none(size), STANDOFF * effort.radius, 0
        self._earlier: list[Planes] = []
        self._is_stale = True

    @property
    def best(self) -> Point | None:
        return max(self.path, key=lambda point: float(self.goal.value(point.flows_mw)), default=None)

    @property
    def _takes_slopes(self) -> bool:
        return self.effort.relinearises and not (self.known.swung and self.terrain.budget.is_spent)

    def run(self, x: Floats) -> Task["Ascent"]:
        """From a dispatch that need not be secure."""
        yield from self._start(x)
        for _ in range(self.effort.steps):
            is_stuck = not np.isfinite(self._here.flows_mw).all() or self._limits.max() < NARROWEST
            if is_stuck or (self.jumps and self.effort.ends_at_a_jump):
                break
            if self.known.slopes is None or (self._is_stale and self._takes_slopes):
                yield from self._linearise()
            if (yield from self._advance()):
                self.converged = not (self._is_stale and self.effort.relinearises)
                break
        return self

    def _start(self, x: Floats) -> Task[None]:
        if len(self.terrain.faults) == 1:
            self.known = replace(self.known, faults=(0,))
        elif not self.known.faults:
            yield from self._widened(x, at_least=1)
        self._here = yield from self._measured(x, Depth.SWING)
        if not self._here.violation and (yield from self._widened(x)):
            self._here = yield from self._measured(x, Depth.SWING)
        self._note_swings(self._here)
        self.path += [] if self._here.violation else [self._here]

    def _measured(self, x: Floats, depth: Depth) -> Task[Point]:
        reading = yield self.terrain.ask(depth, x, np.array(self.known.faults))
        margins = reading.margins.copy()  # a view would keep the whole batch alive
        return Point(x, reading.flows_mw[0].copy(), margins, reading.status, -margins[margins < 0].sum())

    def _widened(self, x: Floats, at_least: int = 0) -> Task[bool]:
        """Runs the rest of the list, and takes on the worst contingency for each check that fails."""
        if len(self.known.faults) == len(self.terrain.faults):
            return False
        rest = np.setdiff1d(self.terrain.faults, self.known.faults)
        reading = yield self.terrain.ask(Depth.VERDICT, x, rest)
        order = np.argsort(reading.margins[:, 0], kind="stable")
        order = order[: max(int((reading.margins < 0).sum()), at_least)]
        new = order[np.sort(np.unique(reading.column[order], return_index=True)[1])[:MOST_NEW_FAULTS]]
        if len(new):
            in_swing = (reading.column[new] >= self.terrain.first_swing) & (reading.margins[new, 0] < 0)
            faults, swung = (*self.known.faults, *rest[new].tolist()), {*rest[new[in_swing]].tolist()}
            self.known = replace(self.known, faults=faults, swung=self.known.swung | swung, slopes=None)
        return bool(len(new))

    def _note_swings(self, point: Point) -> bool:
        """The swing's slopes cost a run for each control, so they are taken only once it has failed."""
        failed = point.margins[:, self.terrain.first_swing :].min(axis=1, initial=np.inf) < 0
        if new := {self.known.faults[place] for place in np.flatnonzero(failed)} - self.known.swung:
            self.known = replace(self.known, swung=self.known.swung | new, slopes=None)
        return bool(new)

    def _linearise(self) -> Task[None]:
        known, here = self.known, self._here
        if known.slopes and self._last_move.any():
            planes = known.slopes.planes
            swings = take(planes, np.flatnonzero(planes.column >= self.terrain.first_swing))
            kept = [np.flatnonzero(swings.place == n)[:REMEMBERED_CHECKS] for n in range(len(known.faults))]
            self._earlier = [*self._earlier, take(swings, np.concatenate(kept))][-known.caution.memory :]
        slopes, margins = yield from linearised(self.terrain, here.x, known.faults, known.swung)
        margins[: len(here.margins)] = here.margins
        self.known, self._is_stale = replace(known, slopes=slopes), False
        self._here = replace(here, margins=margins, violation=-margins[margins < 0].sum())

    def _advance(self) -> Task[bool]:
        """One step. Returns whether there is no more to gain."""
        here, known, effort, caution = self._here, self.known, self.effort, self.known.caution
        assert known.slopes
        standoffs = self._standoff * caution.of_swings, self._standoff * caution.of_tangents
        programme = Programme(
            *(self.terrain, self.goal, here, known.slopes, self._earlier, self._tangents),
            *(self._limits * self._free, standoffs),
        )
        step = programme.solve()
        self.prices = programme.prices(step, known.faults) if effort.is_priced else ()
        promised_mw, standoff_mw = programme.gain_mw(step), programme.standoff_mw(step)
        if not here.violation and abs(promised_mw) + standoff_mw < effort.least_gain_mw:
            return True
        leans = programme.leans_on(step)
        trial, corrections = yield from self._corrected(programme, step)
        if not trial.violation and (yield from self._widened(trial.x)):
            return False
        if self._note_swings(trial) and not programme.has_jumped(trial):
            return False
        # A tangent is exact only where it was found, so one that is leant on gives way until it is met again.
        offsets = self._tangents.offsets + LOOSENS * self._standoff * leans
        self._tangents = replace(self._tangents, offsets=offsets)

        gains = self.goal.value(trial.flows_mw) > self.goal.value(here.flows_mw)
        keeps_off = programme.is_too_near or (standoff_mw > 0 and caution is WARY)
        if trial.violation < here.violation or (not trial.violation and (gains or keeps_off)):
            self._accept(trial, corrections)
        elif not here.violation and (cause := programme.unforeseen(trial)):
            yield from self._meet_jump(trial, *cause)
        else:
            self._limits = self._limits * FAILS

        self._stalls += promised_mw < 0.5 * standoff_mw or self._limits.max() < self._standoff
        if self._stalls >= self.known.caution.patience:
            self._standoff, self._stalls = CLOSES * self._standoff, 0
        if standoff_mw > effort.least_gain_mw:
            self._limits = self._limits.clip(LEAST_MOVE * self._standoff)
        return False

    def _corrected(self, programme: Programme, step: Step) -> Task[tuple[Point, int]]:
        study, here, before = self.terrain.study, self._here, np.inf
        depth = Depth.SWING if here.violation else Depth.IF_SOUND
        for count in range(CORRECTIONS + 1):
            x = (here.x + step.move * self.terrain.units).clip(study.lower, study.upper)
            trial = yield from self._measured(x, depth)
            is_mendable = 0 < trial.violation < DIVERGES * before and programme.can_correct(trial)
            if count == CORRECTIONS or not is_mendable:
                break
            step, before = programme.corrected(step, trial, CORRECTION_REACH ** (count + 1)), trial.violation
        return trial, count

    def _accept(self, trial: Point, corrections: int) -> None:
        """A control that turns back gets a shorter rein, which damps the zigzag along a curved limit."""
        move = (trial.x - self._here.x) / self.terrain.units
        strains = (np.abs(move) > 0.45 * self._limits) & (corrections < CORRECTIONS - 1)
        limits = self._limits * np.where(move * self._last_move < 0, TURNS_BACK, np.where(strains, GROWS, 1))
        self._limits = limits.clip(LEAST_SHARE * limits.max(), WIDEST)
        self._here, self._last_move, self._is_stale = trial, move, True
        self.path += [] if trial.violation else [trial]

    def _meet_jump(self, trial: Point, place: int, column: int) -> Task[None]:
        self.jumps, found, fault = self.jumps + 1, None, self.known.faults[place]
        if self._takes_slopes and not self.effort.ends_at_a_jump:
            edge = yield from edge_between(self.terrain, self._here.x, trial.x, fault, column)
            found, self.known = (
                edge.tangent,
                replace(self.known, caution=WARY) if edge.is_cliff else self.known,
            )
        if found:
            self._tangents = join([take(self._tangents, self._tangents.unlike(found.normals[0])), found])
        self._limits = self._limits * (MEETS_A_JUMP if found else FAILS)
