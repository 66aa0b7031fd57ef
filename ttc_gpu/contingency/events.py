"""What one contingency's keys come to as timed events."""

from dataclasses import replace
from math import isfinite
from typing import Any

from ttc_gpu.contingency.actions import ACTIONS, LOSSES, branches_of, parallel_to
from ttc_gpu.contingency.breakers import Breakers, end_by_end
from ttc_gpu.contingency.ground_faults import negative_sequence_pu
from ttc_gpu.contingency.keys import EVENT_KEYS, OF_A_SHORT, WHEN, has_short, typed
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.contingency.timeline import MAIN, Event, Switching, both_ends, never_cleared
from ttc_gpu.engine.contingency import ShortCircuit
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.adjustments import Adjustments
from ttc_gpu.text import naming
from ttc_gpu.validation import positive, require

UNPAIRED = -1  # what a `clear` ends, until it is paired with its short circuits
KINDS = ("three_phase", "slg", "none")


def short_of(grid: Grid, spec: FaultSpec) -> ShortCircuit | None:
    positive("fault.x_pu", spec.x_pu)
    require(spec.kind in KINDS, f"fault.kind: must be three_phase, slg or none, not {spec.kind!r}")
    require(spec.bus is None or spec.line is None, "fault: give either bus or line")
    if spec.line is not None:
        with naming("fault.line"):
            branch, backwards = grid.branch(spec.line)
        require(0 <= spec.fraction <= 1, f"fault.fraction: must be from 0 to 1, not {spec.fraction}")
        short = ShortCircuit(spec.x_pu, None, branch, 1 - spec.fraction if backwards else spec.fraction)
    elif spec.bus is not None:
        with naming("fault.bus"):
            short = ShortCircuit(spec.x_pu, grid.bus(spec.bus))
    if not has_short(spec):
        return None
    if spec.kind == "slg":
        # The sequence networks lie in series: X2 + X0 + 3 Xf.
        positive("fault.z0_ratio", spec.z0_ratio)
        others = (
            (1 + spec.z0_ratio) * negative_sequence_pu(grid, short) if spec.slg_pu is None else spec.slg_pu
        )
        positive("fault.slg_pu", others)
        short = replace(short, x_pu=others + 3 * spec.x_pu)
    return short


def tripped(grid: Grid, spec: FaultSpec) -> list[int]:
    with naming("fault.trip"):
        trip = branches_of(grid, spec.trip)
    if not spec.double_circuit:
        return trip
    require(trip, "fault.double_circuit: give one of the circuits in fault.trip")
    parallel = parallel_to(grid, trip)
    require(
        parallel, "fault.double_circuit: no circuit runs parallel to those of fault.trip; list both there"
    )
    return list(dict.fromkeys([*trip, *parallel]))


def events_of(
    grid: Grid,
    spec: FaultSpec,
    breakers: Breakers | None,
    notices: list[str],
    adjustments: Adjustments | None = None,
) -> list[Event]:
    """`spec` has its times in seconds. A con file's adjustments come at the clearing, as losses do."""
    short, trip = short_of(grid, spec), tripped(grid, spec)
    require(not spec.stuck_trip or spec.stuck_s is not None, "fault.stuck_trip: give stuck_s too")
    require(not spec.reclose_fails or spec.reclose_s is not None, "fault.reclose_fails: give reclose_s too")
    opening = Switching(opens=both_ends(trip))
    if breakers:
        events = end_by_end(grid, spec, breakers, trip)
    elif short:
        events = [Event(0.0, short=short), Event(spec.duration_s, opening, clears=[MAIN])]
    else:
        events = [Event(0.0, opening)]
    cleared_s = events[-1].at_s
    if spec.reclose_s is not None:
        positive("fault.reclose_s", spec.reclose_s)
        require(trip, "fault.reclose_s: there is no branch in fault.trip to reclose")
        closed_s = cleared_s + spec.reclose_s
        again = [replace(event, at_s=event.at_s + closed_s) for event in events if spec.reclose_fails]
        events += [Event(closed_s, Switching(closes=trip)), *again]
    for key, action in LOSSES.items():
        if names := getattr(spec, key):
            with naming(f"fault.{key}"):
                events.append(Event(cleared_s, action.switching(grid, names)))
    events.append(Event(cleared_s, Switching(adjustments=adjustments)))
    written: list[Event] = []
    for number, entry in enumerate(spec.events, 1):
        with naming(f"fault.events, entry {number}"):
            written += _written(grid, spec, entry, number, cleared_s)
    return _with_clearings(grid, events, _paired(written, notices), notices) if written else events


def _written(grid: Grid, spec: FaultSpec, entry: Any, number: int, cleared_s: float) -> list[Event]:
    require(
        isinstance(entry, dict), f"expected a table such as {{at_s: 0.2, trip_generators: [30]}}, not {entry}"
    )
    keys = typed(entry, EVENT_KEYS)
    when = [key for key in WHEN if key in keys]
    require(len(when) == 1, f"give one of {', '.join(WHEN)}")
    require(len(keys) > 1, "it has a time, but nothing happens then")
    at_s = keys[when[0]]
    require(isfinite(at_s) and at_s >= 0, f"{when[0]}: must be 0 or more, not {at_s}")
    at_s /= grid.frequency_hz if when[0].endswith("cycles") else 1
    at_s += cleared_s if when[0].startswith("after") else 0
    of_short = {key: keys[key] for key in OF_A_SHORT if key in keys}
    require(
        not of_short or "bus" in keys or "line" in keys, f"{next(iter(of_short), '')}: give bus or line too"
    )
    short = short_of(grid, replace(FaultSpec(x_pu=spec.x_pu, z0_ratio=spec.z0_ratio), **of_short))
    events = [Event(at_s, source=number, clears=[UNPAIRED])] if keys.get("clear") else []
    events.append(Event(at_s, short=short, source=number))
    for key in sorted(keys.keys() & ACTIONS.keys()):  # `close` comes first, so what is also opened stays open
        with naming(key):
            events.append(Event(at_s, ACTIONS[key].switching(grid, keys[key])))
    return events


def _paired(written: list[Event], notices: list[str]) -> list[Event]:
    """A `clear` ends the short circuits written before it that are on, and that no other has taken.

    One that is written after every `clear` ends at the next in time. None ends the main short circuit.
    """
    clears, ends, waiting = (
        [event for event in written if event.clears],
        dict[int, list[int]](),
        list[Event](),
    )
    for event in written:
        if event.short:
            waiting.append(event)
        elif event.clears:
            ends[event.source] = [strike.source for strike in waiting if strike.at_s <= event.at_s]
            waiting = [strike for strike in waiting if strike.at_s > event.at_s]
    for strike in waiting:
        if later := [clear for clear in clears if clear.at_s > strike.at_s]:
            ends[min(later, key=lambda clear: clear.at_s).source].append(strike.source)
    for idle in (clear for clear in clears if not ends[clear.source]):
        place = f"fault.events, entry {idle.source}"
        require(
            all(len(ends[clear.source]) < 2 for clear in clears if clear.at_s < idle.at_s),
            f"{place}: an earlier `clear` ends several short circuits, and this one none; write each `clear` "
            "right after its own short circuit",
        )
        notices.append(f"{place}: `clear` ends nothing, as each short circuit lasts until its own clearing")
    return [replace(event, clears=ends[event.source]) if event.clears else event for event in written]


def _with_clearings(grid: Grid, main: list[Event], written: list[Event], notices: list[str]) -> list[Event]:
    """An event's short circuit that nothing else ends goes out with the main one."""
    clearings_s = [event.at_s for event in main if event.clears]
    strikes_s = {event.source: event.at_s for event in written if event.short}
    events = [*main, *written]
    for source in sorted(never_cleared(grid, events) - {MAIN}):
        if later_s := [at_s for at_s in clearings_s if at_s > strikes_s[source]]:
            events.append(Event(later_s[0], clears=[source]))
            notices.append(
                f"fault.events, entry {source}: no event clears its short circuit, so the main clearing does"
            )
    return events
