"""What con, mon and sub files may name, and the grid's columns do not hold."""

from cmath import isfinite
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ttc_gpu.grid.draft import Branch, Draft
    from ttc_gpu.grid.model import Branches

LOAD, SHUNT, SWITCHED_SHUNT = "load", "shunt", "switched shunt"
NOTHING_PU = 1e-9
Circuit = tuple[str, str, str]  # two buses' IDs, and the circuit's


@dataclass(frozen=True)
class Part:
    """One of the loads or shunts that add up to its bus's."""

    kind: str
    id: str
    in_service: bool
    size: complex  # a load's power at 1 pu, or a shunt's admittance
    current: complex = 0j  # as in Buses
    admittance: complex = 0j


@dataclass(frozen=True, eq=False)
class Equipment:
    """Idle is out of service, or cut off from the island that is studied. Buses go by their IDs."""

    parts: dict[str, list[Part]] = field(default_factory=dict)  # by bus
    sections: dict[Circuit, tuple[str, ...]] = field(default_factory=dict)  # a line's buses, end to end
    dc_lines: list[str] = field(default_factory=list)  # whether in service or not
    idle_buses: dict[str, tuple[str, float]] = field(default_factory=dict)  # name and kV
    idle_units: tuple[tuple[str, str], ...] = ()  # bus and ID
    idle_branches: tuple[Circuit, ...] = ()
    spares: "Branches | None" = None  # the idle branches that could close, with live buses and an impedance

    def add(self, bus: str, part: Part) -> None:
        self.parts.setdefault(bus, []).append(part)

    @cached_property
    def idle_between(self) -> dict[frozenset[str], list[Circuit]]:
        found: dict[frozenset[str], list[Circuit]] = {}
        for each in self.idle_branches:
            found.setdefault(frozenset(each[:2]), []).append(each)
        return found


def equipment_of(
    draft: "Draft",
    circuits: Sequence[str],
    live: Mapping[str, int],
    as_columns: Callable[[list["Branch"]], "Branches"],
) -> Equipment:
    """The draft's own, with all that is idle. `circuits` are those of its branches."""
    idle = [
        replace(branch, circuit=circuit)
        for branch, circuit in zip(draft.branches, circuits, strict=True)
        if not (branch.in_service and branch.from_bus in live and branch.to_bus in live)
    ]
    spares = [
        branch for branch in idle if branch.from_bus in live and branch.to_bus in live and isfinite(branch.z)
    ]
    return replace(
        draft.equipment,
        parts={bus: _with_the_rest(draft, bus) for bus in live},
        idle_buses={bus.id: (bus.name, bus.kv) for bus in draft.buses.values() if bus.id not in live},
        idle_units=tuple((g.bus, g.unit) for g in draft.generators if not (g.in_service and g.bus in live)),
        idle_branches=tuple((branch.from_bus, branch.to_bus, str(branch.circuit)) for branch in idle),
        spares=as_columns(spares) if spares else None,
    )


def _with_the_rest(draft: "Draft", label: str) -> list[Part]:
    """Most formats give a bus one load and one shunt, whose ID is then 1."""
    bus, parts = draft.buses[label], list(draft.equipment.parts.get(label, ()))
    loads = [part for part in parts if part.in_service and part.kind == LOAD]
    shunts = [part for part in parts if part.in_service and part.kind != LOAD]
    load = (
        bus.load - sum(part.size for part in loads),
        bus.load_current - sum(part.current for part in loads),
        bus.load_admittance - sum(part.admittance for part in loads),
    )
    for kind, rest in ((LOAD, load), (SHUNT, (bus.shunt - sum(part.size for part in shunts),))):
        if abs(rest[0]) > NOTHING_PU:
            parts.append(Part(kind, "" if any(part.kind == kind for part in parts) else "1", True, *rest))
    return parts
