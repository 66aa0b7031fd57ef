"""The contingencies of a study. One fault, a list, a file and N-1 all take this one route."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ttc_gpu.contingency.breakers import Breakers, breakers_of
from ttc_gpu.contingency.events import events_of, short_of, tripped
from ttc_gpu.contingency.ground_faults import ESTIMATED
from ttc_gpu.contingency.islands import connected, islanding_words, sources
from ttc_gpu.contingency.keys import given_among, has_short, in_seconds, is_listed, is_nothing
from ttc_gpu.contingency.lists import Entry, entries_of, entry_of
from ttc_gpu.contingency.names import name_of, named_apart
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.contingency.timeline import contingency_of
from ttc_gpu.engine import Contingency, Stage
from ttc_gpu.engine.contingency import NO_EVENT
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.adjustments import Adjustments
from ttc_gpu.grid.lists.mon_file import Flowgate
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.text import naming
from ttc_gpu.validation import require


def build_contingencies(
    grid: Grid,
    spec: FaultSpec,
    ties: Sequence[int],
    window_s: float,
    subsystems: Subsystems | None = None,
    may_be_nothing: bool = False,
    flowgates: Sequence[Flowgate] = (),
    steady: bool = False,
) -> tuple[tuple[Contingency, ...], list[str]]:
    """With notices of what is estimated, unused or set aside. `ties` are the corridors' branches."""
    _validate(spec, may_be_nothing)
    notices: list[str] = []
    if is_listed(spec):
        entries = entries_of(grid, spec, ties, subsystems or Subsystems(grid), notices)
    else:
        entries = [Entry("", "", spec)]
    built = [
        (entry.label, each) for entry in entries for each in _contingencies(grid, entry, window_s, notices)
    ]
    studied: dict[Contingency, Contingency] = {}
    set_aside: dict[object, str] = {e.place: f"{e.label}: {e.set_aside}" for e in entries if e.set_aside}
    for label, contingency in built:
        if usable := connected(grid, contingency, spec.islands):
            studied.setdefault(replace(usable, name=label), usable)
        else:
            cause = islanding_words(grid, contingency, spec.islands)
            require(is_listed(spec), f"fault.trip: {cause}")
            set_aside[label, contingency.trip] = f"{label}: {cause}" if label else cause
    if set_aside and not studied:
        every = "islands the grid" if built else "is set aside"
        raise InputError(f"fault: every outage {every}; {next(iter(set_aside.values()))}")
    notices += _unused(spec, [entry.spec for entry in entries]) + _reclosed(grid, [each for _, each in built])
    notices += [each.remark for each in studied.values() if each.remark]
    notices += [f"Set aside, and NOT studied: {cause}" for cause in set_aside.values()]
    contingencies = _with_flowgates(grid, spec, list(studied.values()), flowgates, window_s, notices)
    if not studied:
        checked = "the flowgates' outages are" if contingencies else "the intact grid is"
        notices.append(
            f"No contingency of the list changes anything, so they are NOT run: only {checked} checked"
        )
    return named_apart(contingencies or [NO_EVENT]), list(dict.fromkeys(notices))


def _with_flowgates(
    grid: Grid,
    spec: FaultSpec,
    contingencies: list[Contingency],
    flowgates: Sequence[Flowgate],
    window_s: float,
    notices: list[str],
) -> list[Contingency]:
    """A flowgate goes to each contingency that ends in its outage, and to that outage as the mon file has it.

    A listed twin may dispatch otherwise, or be left out for its short circuit, so it cannot stand in.
    """

    def outage(contingency: Contingency) -> Stage:
        return replace(contingency.stages[-1], at_s=0.0, dispatch=())

    places = defaultdict[Stage, list[int]](list)
    for n, each in enumerate(contingencies if flowgates else ()):
        places[outage(each)].append(n)
    added = []
    for flowgate in (each for each in flowgates if each.outage):
        entry = entry_of(flowgate, spec)
        built = _contingencies(grid, entry, window_s, notices)
        if not (built and (usable := connected(grid, built[0], spec.islands))):
            cause = entry.set_aside or islanding_words(grid, built[0], spec.islands)
            notices.append(f"Set aside, and NOT studied: {entry.label}: {cause}")
            continue
        own = places[outage(usable)]
        if not any(contingencies[n].stages == usable.stages for n in own):
            own.append(len(contingencies))
            contingencies.append(usable)
            added.append(flowgate.name)
        for n in own:
            contingencies[n] = replace(
                contingencies[n], flowgates=(*contingencies[n].flowgates, flowgate.name)
            )
    if added:
        notices.append(
            f"Added to the contingencies, with no short circuit: the outage of flowgate {listed(added)}"
        )
    return contingencies


def _validate(spec: FaultSpec, may_be_nothing: bool) -> None:
    require(
        spec.n1 in ("none", "corridors", "all"), f"fault.n1: must be none, corridors or all, not {spec.n1!r}"
    )
    require(
        spec.islands in ("lose", "lose_generators", "set_aside"),
        f"fault.islands: must be lose, lose_generators or set_aside, not {spec.islands!r}",
    )
    require(spec.start_s >= 0, f"fault.start_s: must be 0 or more, not {spec.start_s}")
    require(may_be_nothing or not is_nothing(spec), "fault: give either bus or line, or something to trip")


def _contingencies(grid: Grid, entry: Entry, window_s: float, notices: list[str]) -> list[Contingency]:
    """One, unless it is set aside, or the keys leave it open which end of a line is the near one."""
    if entry.set_aside:
        return []
    with naming(entry.place) if entry.place else nullcontext():
        spec = in_seconds(entry.spec, grid.frequency_hz)
        if spec.far_s is None and spec.stuck_s is None:
            return [_contingency(grid, spec, entry.adjustments, None, window_s, notices)]
        ways = breakers_of(grid, spec, short_of(grid, spec), tripped(grid, spec))
        built = [_contingency(grid, spec, entry.adjustments, way, window_s, notices) for way in ways]
    if len(ways) == 1:
        return built
    ends = (
        f"near end at bus {grid.buses.ids[way.near]} and far end at {list_buses(grid, way.far)}"
        for way in ways
    )
    return [replace(each, name=f"{each.name}, {words}") for each, words in zip(built, ends, strict=True)]


def _contingency(
    grid: Grid,
    spec: FaultSpec,
    adjustments: Adjustments | None,
    breakers: Breakers | None,
    window_s: float,
    notices: list[str],
) -> Contingency:
    contingency = contingency_of(grid, events_of(grid, spec, breakers, notices, adjustments))
    cause = (
        "events: the last switching must come" if contingency.timeline else "duration_s: the fault must clear"
    )
    require(
        spec.start_s + contingency.stages[-1].at_s < window_s,
        f"fault.{cause} before the window ends at {window_s:g} s",
    )
    lost = contingency.trip_generators
    require(
        not lost or np.setdiff1d(sources(grid), lost).size,
        "fault.trip_generators: no machine would be left",
    )
    shorts = [vars(spec), *spec.events] if has_short(spec) else spec.events
    estimated = any(keys.get("kind") == "slg" and keys.get("slg_pu") is None for keys in shorts)
    name = spec.name or name_of(grid, spec, contingency)
    return replace(contingency, name=name, remark=ESTIMATED if estimated else "")


def _unused(spec: FaultSpec, entries: Sequence[FaultSpec]) -> list[str]:
    """Keys that were given, and that no contingency reads."""
    to_ground = [each for each in entries if each.kind == "slg" and has_short(each)]
    events = [event for each in entries for event in each.events]
    estimates = any(each.slg_pu is None for each in to_ground) or any(e.get("kind") == "slg" for e in events)
    reasons = {
        ("slg_pu",): (to_ground, "there is no short circuit of fault.kind=slg"),
        ("z0_ratio",): (estimates, "no short circuit to ground is estimated"),
        ("at", "trips"): (is_listed(spec), "it is for a list"),
        ("fraction",): (is_listed(spec) or spec.line is not None, "it needs fault.line"),
    }
    return [
        f"fault.{key} is NOT used: {reason}"
        for keys, (is_used, reason) in reasons.items()
        if not is_used
        for key in given_among(spec, *keys)
    ]


def _reclosed(grid: Grid, contingencies: Sequence[Contingency]) -> list[str]:
    """The power flow after the outage is of the last stage, in which a reclosed branch is back."""
    outages, reclosed = (
        {(each.trip, each.trip_generators, each.trip_loads) for each in contingencies},
        set[int](),
    )
    for each in contingencies:
        opened = {branch for stage in each.stages for branch in stage.trip}
        if (tuple(sorted(opened)), each.trip_generators, each.trip_loads) not in outages:
            reclosed |= opened - set(each.trip)
    if not reclosed:
        return []
    return [
        "Reclosed, so ratings and voltages are NOT checked with it open (list its outage too for that): "
        f"branch {listed([*map(grid.branch_name, sorted(reclosed))])}"
    ]
