"""A contingency: a name, and the network in each of its timed stages."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, isfinite
from typing import Any

from ttc_gpu.grid.lists.adjustments import Change, Dispatch

Shunts = tuple[tuple[int, complex], ...]  # admittances to ground, by bus


@dataclass(frozen=True)
class ShortCircuit:
    """A shunt reactance at a bus, or on a branch at `fraction` of the way from its from bus."""

    x_pu: float
    bus: int | None = None
    branch: int | None = None
    fraction: float = 0.5


@dataclass(frozen=True)
class Stage:
    """How the network differs from the intact one, from one switching to the next."""

    at_s: float  # from the first event
    shorted: bool = False  # voltages are judged only while no short circuit is on
    trip: tuple[int, ...] = ()  # branches
    trip_generators: tuple[int, ...] = ()
    trip_loads: tuple[int, ...] = ()  # buses
    # An island that is lost stays on one branch, so that the network still solves. A shunt
    # cancels what it draws, and its buses are not judged.
    dead_buses: tuple[int, ...] = ()
    shunts: Shunts = ()  # also short circuits at buses, and lines open at one end
    inside: tuple[tuple[int, float, float], ...] = ()  # short circuits in branches: which, the fraction, x_pu
    close: tuple[int, ...] = ()  # branches that are open in the case, as grid/spares.py numbers them
    changes: tuple[Change, ...] = ()  # of load and generation, ahead of what is lost
    dispatch: tuple[Dispatch, ...] = ()  # in turn, these make up the imbalance ahead of the governors
    without_slack: bool = False  # it has no unit left, so the other units take the change in losses too

    @classmethod
    def struck(cls, short: ShortCircuit) -> "Stage":
        """The intact network with one short circuit, or with none if its reactance is infinite."""
        if not isfinite(short.x_pu):
            return cls(0.0)
        if short.branch is not None:
            return cls(0.0, True, inside=((short.branch, short.fraction, short.x_pu),))
        return cls(0.0, True, shunts=() if short.bus is None else ((short.bus, -1j / short.x_pu),))


def _of_the_outage(name: str) -> Any:
    return property(lambda self: getattr(self.stages[-1], name))


def _of_the_first_short(name: str) -> Any:
    return property(lambda self: getattr((*self.short_circuits, ShortCircuit(inf))[0], name))


@dataclass(frozen=True, init=False)
class Contingency:
    """Two stages or more. The last is the outage, of which the second power flow is solved.

    It is also spelt `Fault(name, x_pu, duration_s, trip, bus, ...)`, with the arguments in FLAT, and
    `dataclasses.replace` takes those too.
    """

    name: str
    stages: tuple[Stage, ...]
    short_circuits: tuple[ShortCircuit, ...]  # for words, drawings and ANDES; the stages hold their effect
    remark: str = field(compare=False)  # what was estimated or assumed
    flowgates: tuple[str, ...]  # those that are monitored under it
    aliases: tuple[str, ...] = field(compare=False)  # of the list's other entries that come to the same
    prior: Stage | None  # an earlier outage, after which the grid has settled; every stage holds it too
    # When the main short circuit's own breakers are to open, as it was written; they may be stuck.
    primary_s: float | None = field(compare=False)

    def __init__(
        self,
        name: str,
        *in_order: Any,
        stages: Sequence[Stage] = (),
        short_circuits: Sequence[ShortCircuit] = (),
        remark: str = "",
        flowgates: Sequence[str] = (),
        aliases: Sequence[str] = (),
        prior: Stage | None = None,
        primary_s: float | None = None,
        **by_name: Any,
    ) -> None:
        vars(self).update(
            name=name, stages=tuple(stages), short_circuits=tuple(short_circuits), remark=remark
        )
        vars(self).update(
            flowgates=tuple(flowgates), aliases=tuple(aliases), prior=prior, primary_s=primary_s
        )
        if in_order or by_name or not stages:
            flat = {key: getattr(self, key) for key in FLAT} if stages else {}
            vars(self).update(_from_flat(**flat | dict(zip(FLAT, in_order, strict=False)) | by_name))

    trip, trip_generators, trip_loads, dead_buses, shunts = map(
        _of_the_outage, ("trip", "trip_generators", "trip_loads", "dead_buses", "shunts")
    )
    close, changes = map(_of_the_outage, ("close", "changes"))
    bus, branch, fraction = map(_of_the_first_short, ("bus", "branch", "fraction"))

    @property
    def x_pu(self) -> float:
        """Of the most solid short circuit; infinite with none."""
        return min((short.x_pu for short in self.short_circuits), default=inf)

    @property
    def duration_s(self) -> float:
        return self.stages[1].at_s

    @cached_property
    def timeline(self) -> tuple[Stage, ...]:
        """The stages, unless they are just one short circuit and one switching."""
        first, *more = self.short_circuits or [ShortCircuit(inf)]
        is_plain = len(self.stages) == 2 and not more and self.stages[0] == Stage.struck(first)
        return () if is_plain else self.stages

    def times_s(self, duration_s: float | None = None) -> list[float]:
        """When each stage begins. Another duration of the first moves all the later ones."""
        return _times_s(self.stages, self.duration_s if duration_s is None else duration_s)

    def lasting(self, duration_s: float) -> "Contingency":
        return replace(self, stages=_retimed(self.stages, duration_s))

    @property
    def needs_devices(self) -> bool:
        """The classical kernels run only a plain short circuit and one switching of branches and shunts."""
        return self.loses_power or bool(self.timeline)

    @property
    def loses_power(self) -> bool:
        return bool(self.trip_generators or self.trip_loads or self.dead_buses or self.changes)

    @property
    def switches(self) -> bool:
        """Whether the network after the outage differs from the intact one."""
        return bool(self.trip or self.close or self.shunts)


Fault = Contingency
FLAT = (
    *("x_pu", "duration_s", "trip", "bus", "branch", "fraction"),
    *("trip_generators", "trip_loads", "dead_buses", "shunts", "timeline", "remark"),
)


def _times_s(stages: Sequence[Stage], duration_s: float) -> list[float]:
    return [0.0, *(duration_s + (stage.at_s - stages[1].at_s) for stage in stages[1:])]


def _retimed(stages: Sequence[Stage], duration_s: float) -> tuple[Stage, ...]:
    times_s = _times_s(stages, duration_s)
    return tuple(replace(stage, at_s=at_s) for stage, at_s in zip(stages, times_s, strict=True))


def _from_flat(
    x_pu: float,
    duration_s: float,
    bus: int | None = None,
    branch: int | None = None,
    fraction: float = 0.5,
    timeline: Sequence[Stage] = (),
    remark: str = "",
    **outage: Any,
) -> dict[str, Any]:
    short = ShortCircuit(x_pu, bus, branch, fraction)
    *earlier, last = _retimed(timeline, duration_s) if timeline else (Stage.struck(short), Stage(duration_s))
    fields = {"stages": (*earlier, replace(last, **outage)), "short_circuits": (short,)}
    return fields | ({"remark": remark} if remark else {})


NO_EVENT = Contingency("no event", stages=(Stage(0.0), Stage(0.0)))
