"""Clearing end by end: which breakers are the near and the far ones, and when each opens."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose

from ttc_gpu.contingency.actions import ACTIONS
from ttc_gpu.contingency.islands import island_of
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.contingency.timeline import MAIN, End, Event, Switching, both_ends, bus_of
from ttc_gpu.engine.contingency import ShortCircuit, Stage
from ttc_gpu.grid import Grid
from ttc_gpu.text import naming
from ttc_gpu.validation import require


@dataclass(frozen=True)
class Breakers:
    """Of the faulted line or transformer, by bus. The short circuit is on its side of the near one."""

    short: ShortCircuit
    near: int
    far: tuple[int, ...] = ()
    inner: tuple[int, ...] = ()  # its taps and its star point, which have no breaker


def ends_at(grid: Grid, bus: int | None, branches: Sequence[int]) -> list[End]:
    return [end for end in both_ends(branches) if bus_of(grid, end) == bus]


def _inner_buses(grid: Grid, spec: FaultSpec, trip: Sequence[int]) -> set[int]:
    """Taps and star points: the outage leaves them dead, and they join other buses by branches that trip."""
    with naming("fault.trip_buses"):
        lost = [*map(grid.bus, spec.trip_buses)]
    at_lost = [branch for bus in lost for branch in grid.branches_at[bus]]
    dead = island_of(grid, Stage(0.0, trip=(*trip, *at_lost)))

    def joined(bus: int) -> set[int]:
        return {bus_of(grid, (branch, 1 - side)) for branch, side in ends_at(grid, bus, trip)}

    return {bus for bus in dead.tolist() if len(joined(bus)) > 1 and not grid.generators_at[bus]}


def _zone(grid: Grid, faulted: int, trip: Sequence[int], taps: set[int]) -> tuple[list[int], list[int]]:
    """The terminals and the inner buses of the element that a branch is part of."""
    terminals, inner, branches = list[int](), list[int](), [faulted]
    for branch in branches:  # which grows
        for bus in (bus_of(grid, end) for end in both_ends([branch])):
            if bus not in terminals + inner:
                is_inner = bus in taps
                (inner if is_inner else terminals).append(bus)
                branches += [
                    other for other, _ in ends_at(grid, bus, trip) if is_inner and other not in branches
                ]
    return terminals, inner


def _seen_from(
    grid: Grid, end: End, short: ShortCircuit, trip: Sequence[int], taps: set[int]
) -> list[Breakers]:
    """From an inner bus, any terminal may be the near one."""
    (terminals, inner), bus = _zone(grid, end[0], trip, taps), bus_of(grid, end)
    return [
        Breakers(short, near, tuple(other for other in terminals if other != near), tuple(inner))
        for near in (terminals if bus in inner and terminals else [bus])
    ]


def breakers_of(
    grid: Grid, spec: FaultSpec, short: ShortCircuit | None, trip: Sequence[int]
) -> list[Breakers]:
    """The near end is the one nearer the short circuit. Where that does not settle it, each is given."""
    require(short, "fault: far_s and stuck_s need a short circuit; give bus or line")
    assert short
    taps = _inner_buses(grid, spec, trip)
    if short.branch is not None:
        require(short.branch in trip, f"fault.trip: it must name the faulted line, {spec.line}")
        sides = (0, 1) if isclose(short.fraction, 0.5) else (round(short.fraction),)
        ways = [way for side in sides for way in _seen_from(grid, (short.branch, side), short, trip, taps)]
        return list(dict.fromkeys(ways))
    assert short.bus is not None
    ends = ends_at(grid, short.bus, trip)
    require(ends or spec.far_s is None, "fault.far_s: fault.trip must name a branch at the faulted bus")
    # Unless its far end is late, it makes no difference which of them is the faulted line.
    ends = ends[:1] if spec.far_s is None or short.bus in taps else ends
    ways = [
        way for end in ends for way in _seen_from(grid, end, ShortCircuit(short.x_pu, None, *end), trip, taps)
    ]
    return ways or [Breakers(short, short.bus)]


def end_by_end(grid: Grid, spec: FaultSpec, breakers: Breakers, trip: Sequence[int]) -> list[Event]:
    near_s, far_s = (spec.duration_s if late_s is None else late_s for late_s in (spec.stuck_s, spec.far_s))
    times_s = {breakers.near: near_s, **dict.fromkeys(breakers.far, far_s)}
    times_s |= dict.fromkeys(breakers.inner, max(near_s, far_s))
    events = [Event(0.0, short=breakers.short)]
    for end in both_ends(trip):
        events.append(Event(times_s.get(bus_of(grid, end), spec.duration_s), Switching(opens=[end])))
    if spec.stuck_s is not None:
        require(spec.stuck_s > spec.duration_s, "fault.stuck_s: the backup must come after duration_s")
        with naming("fault.stuck_trip"):
            events.append(Event(spec.stuck_s, ACTIONS["trip"].switching(grid, spec.stuck_trip)))
    return [*events, Event(max(event.at_s for event in events), clears=[MAIN])]
