"""The contingencies of a study. One fault, a list, a file and N-1 all take this one route."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ttc_gpu.contingency.builder import Builder
from ttc_gpu.contingency.elements import CUTS
from ttc_gpu.contingency.islands import Islands, as_unit_trip
from ttc_gpu.contingency.keys import given_among, has_short, is_listed, is_nothing
from ttc_gpu.contingency.lists import Entry, entries_of, entry_of
from ttc_gpu.contingency.names import named_apart
from ttc_gpu.contingency.pairs import Pairs, Single, has_pairs
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.contingency.steady import INTACT, OF_THE_SWING, changes_nothing, unused_keys
from ttc_gpu.engine import Contingency, Stage
from ttc_gpu.engine.contingency import NO_EVENT
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.mon_file import Flowgate
from ttc_gpu.grid.lists.sub_file import Subsystems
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
    """With notices of what is estimated, unused or set aside. `ties` are the corridors' branches.

    For a `steady` study, each is an outage alone, and stands once.
    """
    _validate(spec, may_be_nothing)
    notices: list[str] = []
    if is_listed(spec):
        with naming("fault.equivalents"):
            for name in spec.equivalents:
                grid.units_at(name)
        entries = entries_of(grid, spec, ties, subsystems or Subsystems(grid), notices, steady)
    else:
        entries = [Entry("", "", spec)]
    builder = Builder(grid, Islands(grid, spec.islands, steady), window_s, steady, notices)
    built = [(entry, each) for entry in entries for each in builder.contingencies(entry)]
    studied, step_ups, singles = _Distinct(steady), dict[tuple[Stage, ...], object](), list[Single]()
    set_aside: dict[object, str] = {e.place: f"{e.label}: {e.set_aside}" for e in entries if e.set_aside}
    for entry, contingency in built:
        if not (usable := builder.usable(contingency)):
            cause = builder.islands.cause(contingency)
            require(is_listed(spec), f"fault.trip: {cause}")
            label = entry.label
            set_aside[label, contingency.trip or cause] = f"{label}: {cause}" if label else cause
        elif entry.element and entry.element.units and usable.stages in step_ups:
            studied.alias(step_ups[usable.stages], usable.name)
        else:
            if studied.add(entry.label, usable):
                singles.append((entry, usable))
            if usable.dead_buses:
                step_ups.setdefault(as_unit_trip(usable), studied.key(entry.label, usable))
    if set_aside and not studied.kept:
        every = "islands the grid" if built else "is set aside"
        raise InputError(f"fault: every outage {every}; {next(iter(set_aside.values()))}")
    kept = [*studied.kept.values()]
    if has_pairs(spec):
        pairs = Pairs(builder, spec)
        kept += pairs.of(entries, singles)
        set_aside |= {cause: cause for cause in pairs.set_aside}
    if steady:
        notices += unused_keys(spec, {key for entry in entries for key in entry.given}) + studied.notices()
    notices += _unused(spec, [entry.spec for entry in entries], steady) + _reclosed(
        grid, [each for _, each in built]
    )
    notices += [each.remark for each in kept if each.remark]
    notices += [f"Set aside, and NOT studied: {cause}" for cause in set_aside.values()]
    contingencies = _with_flowgates(builder, spec, list(kept), flowgates)
    if not kept:
        checked = "the flowgates' outages are" if contingencies else "the intact grid is"
        notices.append(
            f"No contingency of the list changes anything, so they are NOT run: only {checked} checked"
        )
    return named_apart(contingencies or [NO_EVENT], steady), list(dict.fromkeys(notices))


class _Distinct:
    """Of the contingencies that are the same, the first. In a swing, the user's labels keep them apart."""

    def __init__(self, steady: bool) -> None:
        self._steady, self.kept = steady, dict[object, Contingency]()
        self._merged, self._idle = list[str](), list[str]()

    def key(self, label: str, contingency: Contingency) -> object:
        return contingency.stages if self._steady else (label, contingency.stages, contingency.short_circuits)

    def alias(self, key: object, name: str) -> None:
        self.kept[key] = replace(self.kept[key], aliases=(*self.kept[key].aliases, name))

    def add(self, label: str, contingency: Contingency) -> bool:
        """Returns whether it is new."""
        if not self._steady:
            return self.kept.setdefault(self.key(label, contingency), contingency) is contingency
        if changes_nothing(contingency):
            self._idle.append(contingency.name or "a short circuit with no trip")
            contingency = replace(contingency, name=label or INTACT)
        first = self.kept.setdefault(contingency.stages, contingency)
        if contingency.name not in (first.name, *first.aliases):
            self.alias(contingency.stages, contingency.name)
            if label:
                self._merged.append(f"{label} (as {first.name})")
        return first is contingency

    def notices(self) -> list[str]:
        named = {
            "The same outage as another entry, and so studied under that one's name": self._merged,
            "Nothing is out of service at its end, so under model=steady it is the intact grid": self._idle,
        }
        return [f"{what}: {listed(list(dict.fromkeys(names)))}" for what, names in named.items() if names]


def _with_flowgates(
    builder: Builder, spec: FaultSpec, contingencies: list[Contingency], flowgates: Sequence[Flowgate]
) -> list[Contingency]:
    """A flowgate goes to each contingency that ends in its outage, and to that outage as the mon file has it.

    A listed twin may dispatch otherwise, or be left out for its short circuit, so it cannot stand in.
    """

    def outage(contingency: Contingency) -> Stage:
        return replace(contingency.stages[-1], at_s=0.0, dispatch=())

    places = defaultdict[Stage, list[int]](list)
    for n, each in enumerate(contingencies if flowgates else ()):
        places[outage(each)].append(n)
    added, notices = [], builder.notices
    for flowgate in (each for each in flowgates if each.outage):
        entry = entry_of(flowgate, spec)
        built = builder.contingencies(entry)
        if not (built and (usable := builder.usable(built[0]))):
            cause = entry.set_aside or builder.islands.cause(built[0])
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


def _unused(spec: FaultSpec, entries: Sequence[FaultSpec], steady: bool) -> list[str]:
    """Keys that were given, and that no contingency reads."""
    to_ground = [each for each in entries if each.kind == "slg" and has_short(each)]
    events = [event for each in entries for event in each.events]
    estimates = any(each.slg_pu is None for each in to_ground) or any(e.get("kind") == "slg" for e in events)
    reasons = {
        ("slg_pu",): (to_ground, "there is no short circuit of fault.kind=slg"),
        ("z0_ratio",): (estimates, "no short circuit to ground is estimated"),
        ("at", "trips"): (is_listed(spec), "it is for a list"),
        CUTS: (spec.n1 != "none", "it cuts only the lists of fault=n1, n1_corridors and n11"),
        ("n1_generators",): (spec.n1 == "all" or is_nothing(spec), "it is for fault=n1 and n11"),
        # A system's file names them for all its runs, so they are missed only where a list loses units.
        ("equivalents",): (
            spec.n1 == "all" or not is_listed(spec) or not any(each.trip_generators for each in entries),
            "it is for fault=n1 and n11",
        ),
        ("n1_windings",): (
            spec.n1 != "none" or has_pairs(spec) or is_nothing(spec),
            "it is for fault=n1, n1_corridors and n11",
        ),
        ("fraction",): (is_listed(spec) or spec.line is not None, "it needs fault.line"),
    }
    return [
        f"fault.{key} is NOT used: {reason}"
        for keys, (is_used, reason) in reasons.items()
        if not is_used
        for key in given_among(spec, *keys)
        if not (steady and key in OF_THE_SWING)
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
