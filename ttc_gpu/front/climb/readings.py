"""What a climb asks of an evaluator. Climbs are generators, so that the questions of many make one batch."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import TypeVar

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, take
from ttc_gpu.criteria.base import BAND_WIDTH_PU
from ttc_gpu.criteria.rotor_angle import RotorAngle
from ttc_gpu.criteria.slack_mw import SlackMW
from ttc_gpu.engine import PowerFlow, Status
from ttc_gpu.security.binding import balancing_room
from ttc_gpu.security.evaluation import Prefault
from ttc_gpu.security.evaluator import Evaluator

# One step may change a branch's angle, or a bus's voltage, by this much after the outage. No margin warns of
# the nose of a power flow, but these grow ever faster towards it.
STEP_RAD, STEP_PU = np.radians(5), 0.025
NEARLY = 0.01  # a trial that misses a steady check by more is not worth a swing
ROOM_COLUMNS = 2
Result = TypeVar("Result")


class Depth(IntEnum):
    """How much of each pair to run, the cheapest first."""

    STEADY = 0
    IF_SOUND = 1  # the swing too, if the power flows nearly pass
    SWING = 2
    VERDICT = 3  # as SWING, but only the least margin is kept


@dataclass(frozen=True, eq=False)
class Reading:
    flows_mw: Floats
    margins: Floats  # the balancing units' room to fall and to rise, then Checks.columns; +inf if not run
    stress: Floats  # branch angles and bus voltages after the outage, in steps
    status: Ints
    column: Ints  # of the least margin
    simulations: Ints


@dataclass(frozen=True, eq=False)
class Question:
    terrain: "Terrain"
    depth: Depth
    x: Floats
    fault: Ints


Task = Generator[Question, Reading, Result]


@dataclass
class Budget:
    """Of transient runs for slopes. Once it is spent, climbs go on with the slopes that they have."""

    left: float = np.inf

    @property
    def is_spent(self) -> bool:
        return self.left <= 0


class Terrain:
    """A study as a climb sees it."""

    def __init__(self, evaluator: Evaluator, budget: Budget | None = None) -> None:
        self.budget = budget or Budget()
        self.evaluator, self.study, checks = evaluator, evaluator.study, evaluator.checks
        self.first_swing = ROOM_COLUMNS + checks.steady_count
        self.of_the_solver: Flags = np.r_[[False] * ROOM_COLUMNS, checks.of_the_solver]
        self.before_fault: Flags = np.r_[[True] * ROOM_COLUMNS, checks.before_fault]
        self.angle = ROOM_COLUMNS + checks.span(checks.of(RotorAngle)).start
        self.slack = ROOM_COLUMNS + checks.span(checks.of(SlackMW)).start
        self.faults = np.arange(len(self.study.model.faults))
        self.integers = self.study.integers & (self.study.upper > self.study.lower)

    @cached_property
    def units(self) -> Floats:
        """Of each control: its range, but no more MW than the median unit has. Steps are shares of these."""
        mw, span = np.abs(self.study.mw_per_unit), self.study.span
        if not mw.any():
            return span
        return np.minimum(span, np.median((span * mw)[mw > 0]) / np.maximum(mw, 1e-300))

    def ask(self, depth: Depth, x: Floats, fault: Ints | int) -> Question:
        x = x.reshape(-1, x.shape[-1])
        rows = max(len(x), np.size(fault))
        return Question(self, depth, np.broadcast_to(x, (rows, x.shape[1])), np.broadcast_to(fault, rows))

    def read(self, depth: Depth, x: Floats, fault: Ints) -> Reading:
        reading = self.evaluator.over_pairs(_READERS[depth], Reading, x, fault)
        self.evaluator.evaluations += len(x)
        self.evaluator.transient_simulations += int(reading.simulations.sum())
        return reading


def _reading(
    evaluator: Evaluator,
    prefault: Prefault,
    flow: PowerFlow,
    margins: Floats,
    status: Ints,
    simulations: Ints,
) -> Reading:
    study, outage, room = evaluator.study, flow.outage, np.full((len(margins), ROOM_COLUMNS), np.inf)
    if study.balance:  # its check has a margin only once it fails
        both = balancing_room(study, prefault).T
        both = both / both.sum(axis=1, keepdims=True).clip(*BAND_WIDTH_PU)
        room = np.where(flow.intact.converged[:, None], both, np.inf)
    ends = study.grid.branches.from_bus, study.grid.branches.to_bus
    stress = np.hstack([(outage.va[:, ends[0]] - outage.va[:, ends[1]]) / STEP_RAD, outage.vm / STEP_PU])
    stress[~outage.converged] = np.nan
    margins = np.hstack([room, margins])
    return Reading(prefault.flows_mw, margins, stress, status, margins.argmin(axis=1), simulations)


@np.errstate(all="ignore")
def _steady(evaluator: Evaluator, x: Floats, fault: Ints) -> Reading:
    prefault, flow = evaluator.power_flows(x, fault)
    unrun = np.full((len(x), len(evaluator.checks.columns) - evaluator.checks.steady_count), np.inf)
    status = np.full(len(x), Status.NOT_RUN.value)
    return _reading(evaluator, prefault, flow, np.hstack([prefault.margins, unrun]), status, 0 * status)


@np.errstate(all="ignore")
def _swung(evaluator: Evaluator, x: Floats, fault: Ints, least: float = -np.inf) -> Reading:
    prefault, flow = evaluator.power_flows(x, fault)
    wanted = prefault.intact.converged & (prefault.margins.min(axis=1) >= least)
    runs = evaluator.judge_swings(replace(prefault, intact=replace(prefault.intact, converged=wanted)))
    assert runs.margins is not None
    runs.margins[~wanted, evaluator.checks.steady_count :] = np.inf
    return _reading(evaluator, prefault, flow, runs.margins, runs.status, runs.simulations)


def _if_sound(evaluator: Evaluator, x: Floats, fault: Ints) -> Reading:
    return _swung(evaluator, x, fault, -NEARLY)


def _verdict(evaluator: Evaluator, x: Floats, fault: Ints) -> Reading:
    whole = _swung(evaluator, x, fault)
    return replace(whole, margins=whole.margins.min(axis=1, keepdims=True), stress=np.empty((len(x), 0)))


_READERS = _steady, _if_sound, _swung, _verdict


def together(tasks: Sequence[Task[Result]], done: Callable[[int], None] | None = None) -> list[Result]:
    """Runs them to their ends. The cheapest questions go first, so that the dear ones gather."""
    results, waiting = dict[int, Result](), dict[int, Question]()

    def resume(number: int, reading: Reading | None) -> None:
        try:
            waiting[number] = next(tasks[number]) if reading is None else tasks[number].send(reading)
        except StopIteration as end:
            results[number] = end.value
            if done:
                done(1)

    for number in range(len(tasks)):
        resume(number, None)
    while waiting:
        first, asked, rows = min(waiting.values(), key=lambda each: each.depth), dict[int, Question](), 0
        for number, each in list(waiting.items()):
            if each.terrain is first.terrain and each.depth is first.depth:
                asked[number], rows = waiting.pop(number), rows + len(each.x)
                if rows >= first.terrain.evaluator.checks.rows_at_once // 4:
                    break
        x, fault = (
            np.concatenate(parts) for parts in zip(*((q.x, q.fault) for q in asked.values()), strict=True)
        )
        reading, start = first.terrain.read(first.depth, x, fault), 0
        for number, each in asked.items():
            resume(number, take(reading, slice(start, start := start + len(each.x))))
    return [results[number] for number in range(len(tasks))]
