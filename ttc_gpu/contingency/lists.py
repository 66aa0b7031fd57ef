"""Each entry of `each`, of a file or of N-1 as the keys of one contingency.

The keys of `fault` hold for every entry, and mean what they mean alone. An entry's own key takes the place of
one there, but what both trip or lose adds up.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ttc_gpu.contingency.actions import OUTAGES, branches_of, parallel_to
from ttc_gpu.contingency.breakers import ends_at
from ttc_gpu.contingency.keys import (
    DEFAULTS,
    ENTRY_KEYS,
    OF_ONE_FAULT,
    OF_THE_LIST,
    TIMES,
    changed,
    given_among,
    has_short,
    is_nothing,
    is_placed,
    typed,
    without,
)
from ttc_gpu.contingency.names import outage_name
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.contingency.table import read_table
from ttc_gpu.grid import Grid
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.adjustments import Adjustments
from ttc_gpu.grid.lists.con_block import ADJUSTMENTS, SET_ASIDE
from ttc_gpu.grid.lists.con_file import read_con
from ttc_gpu.grid.lists.dispatch_block import producing
from ttc_gpu.grid.lists.mon_file import Flowgate
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.text import naming
from ttc_gpu.validation import require

MOST_CONTINGENCIES = 200_000
OF_UNITS = "fault.n1_generators"
TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls")
ADDING = (*OUTAGES, "events")
FAR, STUCK = ("far_s", "far_cycles"), ("stuck_s", "stuck_cycles", "stuck_trip")
RECLOSE = ("reclose_s", "reclose_cycles", "reclose_fails")


@dataclass(frozen=True)
class Entry:
    place: str  # for a refusal
    label: str  # the name that the user gave it, which the faults at a line's two ends share
    spec: FaultSpec
    adjustments: Adjustments | None = None
    set_aside: str = ""  # why it cannot be run
    given: tuple[str, ...] = ()  # the keys that the user wrote in it
    is_unit: bool = False  # N-1's loss of one unit


def entries_of(
    grid: Grid,
    spec: FaultSpec,
    ties: Sequence[int],
    subsystems: Subsystems,
    notices: list[str],
    steady: bool = False,
) -> list[Entry]:
    require(spec.at and all(0 <= at <= 1 for at in spec.at), "fault.at: list fractions from 0 to 1")
    written = list(_written(grid, spec, ties, subsystems, notices))
    units = _units(grid) if spec.n1 == "all" and spec.n1_generators else []
    require(
        len(written) * (1 if steady else len(spec.at)) + len(units) <= MOST_CONTINGENCIES,
        f"fault: more than the limit of {MOST_CONTINGENCIES:,} faults",
    )
    replaced = given_among(spec, *OF_ONE_FAULT, *(["trip"] if is_placed(spec) else []))
    shared = without(spec, *replaced, "each", "n1", "file")
    entries, unused = [], defaultdict(list)
    written += [(OF_UNITS, unit, False) for unit in units]
    may_be_idle = given_among(shared, *FAR, *STUCK, *RECLOSE, "double_circuit")
    common = without(shared, *(key for key in OF_THE_LIST if key != "start_s"))
    for place, entry, from_file in written:
        if from_file and SET_ASIDE in entry:
            entries.append(Entry(place, entry["name"], shared, set_aside=entry[SET_ASIDE]))
            continue
        adjustments = entry.pop(ADJUSTMENTS, None) if from_file else None
        with naming(place):
            keys = _keys(entry, spec.trips, adjusts=bool(adjustments))
            places = _placed(grid, shared, keys, from_file or isinstance(entry, str))
            label, is_unit = keys.get("name", ""), place == OF_UNITS
            for placed in [places[0] | {"name": label}] if steady else places:
                merged = _merged(common, placed)
                idle = (
                    [key for key in _idle(grid, merged) if key in may_be_idle and key not in placed]
                    if may_be_idle
                    else []
                )
                given = () if is_unit else tuple(keys)
                entries.append(Entry(place, label, without(merged, *idle), adjustments, "", given, is_unit))
                for key in idle:
                    own = outage_name(merged) if is_unit else entry if isinstance(entry, str) else place
                    unused[key].append(placed.get("name") or own)
    if replaced:
        notices.append(f"The list names its own faults, so fault.{', fault.'.join(replaced)} is NOT used")
    if not spec.trips and not all(isinstance(entry, str) for _, entry, _ in written):
        notices.append(
            "fault.trips=false is for branches listed by name; the other entries trip what they say"
        )
    if adding := given_among(shared, *OUTAGES):
        added = "; ".join(f"fault.{key} {' '.join(getattr(shared, key))}" for key in adding)
        notices.append(f"Every contingency of the list also has {added}")
    notices += [
        f"fault.{key} has nothing to act on, and so is NOT used, in {listed(list(dict.fromkeys(names)))}"
        for key, names in unused.items()
    ]
    return entries


def entry_of(flowgate: Flowgate, spec: FaultSpec) -> Entry:
    """A flowgate's outage alone: with no short circuit, and none of what the list's entries share."""
    keys, name = dict(flowgate.outage), f"outage of flowgate {flowgate.name}"
    adjustments, set_aside = keys.pop(ADJUSTMENTS, None), keys.pop(SET_ASIDE, "")
    own = FaultSpec(name=name, start_s=spec.start_s, **keys)
    return Entry(flowgate.place, name, own, adjustments, set_aside)


def _written(
    grid: Grid, spec: FaultSpec, ties: Sequence[int], subsystems: Subsystems, notices: list[str]
) -> Iterator[tuple[str, Any, bool]]:
    """Each entry with its place, and whether it is from a file."""
    for number, entry in enumerate(spec.each, 1):
        yield f"fault.each, entry {number}", entry, False
    if spec.file:
        path = Path(spec.file)
        with naming(path):
            if path.suffix.lower() in TABLES:
                read = read_table(path, ENTRY_KEYS)
                require(read, "it lists no contingency")
            else:
                read = read_con(path, subsystems, MOST_CONTINGENCIES, notices)
        for place, entry in read:
            yield f"{path}: {place}", entry, True
    for branch in {"none": [], "corridors": ties, "all": range(len(grid.branches))}[spec.n1]:
        yield "fault.n1", grid.branch_name(branch), False


def _units(grid: Grid) -> list[dict[str, Any]]:
    """As TPL-001's P1: a short circuit at each unit's bus, cleared by tripping that unit."""
    return [
        {"bus": grid.buses.ids[grid.generators.bus[unit]], "trip_generators": [grid.generator_name(unit)]}
        for unit in producing(grid).nonzero()[0].tolist()
    ]


def _keys(entry: Any, trips: bool, adjusts: bool) -> dict[str, Any]:
    if isinstance(entry, str):
        return {"along": entry} | ({"trip": [entry]} if trips else {})
    require(
        isinstance(entry, dict),
        f"expected a branch such as 16-17, or {{bus: 16, trip: [16-17]}}, not {entry}",
    )
    keys = typed(entry, ENTRY_KEYS)
    require(
        adjusts or not is_nothing(changed(DEFAULTS, keys)),
        "fault: give either bus or line, or something to trip",
    )
    for name in TIMES:
        require(not {f"{name}_s", f"{name}_cycles"} <= keys.keys(), f"give either {name}_s or {name}_cycles")
        if f"{name}_s" in keys:
            keys[f"{name}_cycles"] = None
    return keys


def _placed(grid: Grid, shared: FaultSpec, keys: dict[str, Any], needs_a_place: bool) -> list[dict[str, Any]]:
    """A branch's name stands for a short circuit at each place in `at`.

    So does every branch of an outage in a file, whatever their order, and it gets one at each bus lost.
    """
    keys = dict(keys)
    lines, buses = [keys.pop("along")] if "along" in keys else [], []
    if needs_a_place and not (
        lines or "bus" in keys or "line" in keys or keys.get("kind", shared.kind) == "none"
    ):
        lines, buses = keys.get("trip", []), keys.get("trip_buses", [])
    places: list[tuple[str, dict[str, Any]]] = [(f"bus {bus}", {"bus": bus}) for bus in buses]
    for line in lines:
        branch, backwards = grid.branch(line)
        ends = [grid.buses.ids[end[branch]] for end in (grid.branches.from_bus, grid.branches.to_bus)]
        for at in [keys["fraction"]] if "fraction" in keys else shared.at:
            where = f"bus {ends[int(at) ^ backwards]}" if at in (0, 1) else f"{at:.0%} along {line}"
            places.append((where, {"line": line, "fraction": at}))
    if keys.get("name") and (lines or len(buses) > 1):
        return [keys | place | {"name": f"{keys['name']} (fault at {where})"} for where, place in places]
    return [keys | place for _, place in places] or [keys]


def _merged(shared: FaultSpec, keys: dict[str, Any]) -> FaultSpec:
    """An entry's empty list keeps it out of what the others share."""
    added: dict[str, Any] = {
        key: [
            *keys[key],
            *(each for each in getattr(shared, key) if key == "events" or each not in keys[key]),
        ]
        for key in ADDING
        if keys.get(key)
    }
    return changed(shared, keys | added)


def _idle(grid: Grid, spec: FaultSpec) -> list[str]:
    """The keys that one contingency alone would be refused, as it lacks what they act on."""
    with naming("fault.trip"):
        trip, idle = branches_of(grid, spec.trip), list[str]()
    if not has_short(spec):
        idle += [*FAR, *STUCK]
    elif spec.bus is not None and given_among(spec, *FAR) and not ends_at(grid, grid.bus(spec.bus), trip):
        idle += FAR
    if not trip:
        idle += RECLOSE
    if spec.double_circuit and not parallel_to(grid, trip):
        idle.append("double_circuit")
    return idle
