"""The grid as read-only columns, in per unit on the system base. Only items in service are held.

Users' bus and branch names become indices in `Grid.bus` and `Grid.branch`, and come back through
`Buses.ids` and `Grid.branch_name`.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.grid.equipment import Equipment
from ttc_gpu.grid.topology import Topology

GENERATOR = "generator"
STAR = "star"  # begins the ID of a three-winding transformer's inner bus
ABSENT: Any = None  # a column that takes its default


class _Columns:
    def _defaults(self) -> dict[str, Any]:
        return {}

    def __post_init__(self) -> None:
        vars(self).update(
            {name: own for name, own in self._defaults().items() if getattr(self, name) is ABSENT}
        )
        for column in vars(self).values():
            if isinstance(column, np.ndarray):
                column.setflags(write=False)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


@dataclass(frozen=True, eq=False)
class Buses(_Columns):
    ids: tuple[str, ...]
    names: tuple[str, ...]
    areas: tuple[str, ...]
    load_p: Floats
    load_q: Floats
    shunt: Complexes  # admittance to ground
    v_min: Floats
    v_max: Floats
    vm: Floats  # the voltages stored in the case, where Newton starts
    va: Floats  # radians
    # The parts of the load, which is given at 1 pu, that go with the voltage and with its square
    load_current: Complexes = ABSENT
    load_admittance: Complexes = ABSENT
    zones: tuple[str, ...] = ABSENT
    owners: tuple[str, ...] = ABSENT
    kv: Floats = ABSENT
    load_ids: tuple[tuple[str, ...], ...] = (
        ABSENT  # of the loads that make up each bus's, if the case has them
    )

    def _defaults(self) -> dict[str, Any]:
        parts = dict.fromkeys(("load_current", "load_admittance"), np.zeros(len(self), dtype=complex))
        labels = dict.fromkeys(("zones", "owners"), ("1",) * len(self))
        return {**parts, **labels, "kv": np.zeros(len(self)), "load_ids": ((),) * len(self)}

    @cached_property
    def vary_with_voltage(self) -> bool:
        return bool(self.load_current.any() or self.load_admittance.any())


@dataclass(frozen=True, eq=False)
class Branches(_Columns):
    """A pi section behind an ideal transformer of ratio tap * exp(j shift) on the from side."""

    from_bus: Ints
    to_bus: Ints
    circuits: tuple[str, ...]
    r: Floats
    x: Floats
    b: Floats  # total line charging
    tap: Floats
    shift: Floats  # radians
    from_shunt: Complexes  # at the bus, outside the transformer; opens with the branch
    to_shunt: Complexes
    rating: Floats  # inf when unlimited
    rating_b: Floats = ABSENT  # 0 when not given
    rating_c: Floats = ABSENT

    def _defaults(self) -> dict[str, Any]:
        return dict.fromkeys(("rating_b", "rating_c"), np.zeros(len(self)))


@dataclass(frozen=True, eq=False)
class Generators(_Columns):
    bus: Ints
    units: tuple[str, ...]
    p: Floats
    q: Floats  # used only where the generator does not regulate
    regulates: Flags
    v_set: Floats
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    rating: Floats  # generators on one bus share its Mvar, and the slack's MW, in this proportion
    regulated_bus: Ints = ABSENT  # which v_set is for; its own by default
    q_share: Floats = ABSENT  # plants that regulate one bus share its Mvar in this proportion
    step_up: Complexes = ABSENT  # a transformer that only the swing sees, on the generator's own base
    step_up_tap: Floats = ABSENT  # on the bus's side
    kinds: tuple[str, ...] = ABSENT  # "generator", or what else injects power, such as "DC line 1"

    def _defaults(self) -> dict[str, Any]:
        each = np.ones(len(self))
        own = {"q_share": each, "step_up": each * 0j, "step_up_tap": each, "kinds": (GENERATOR,) * len(self)}
        return own | {"regulated_bus": np.array(self.bus)}


@dataclass(frozen=True, eq=False)
class Machines(_Columns):
    """Classical machines. A generator without one is a negative load during the swing."""

    generator: Ints
    h: Floats  # s
    xd1: Floats
    td01: Floats  # s
    d: Floats


@dataclass(frozen=True)
class DyrRecord:
    model: str
    generator: str  # its key, or empty
    source_z: complex  # the generator's, on its own base
    values: tuple[str, ...]
    place: str = ""  # in its file, as the start of a message


@dataclass(frozen=True, eq=False)
class DetailedModels:
    """The user's dynamic data as it came: the records of a dyr file, or ANDES's own tables."""

    records: tuple[DyrRecord, ...] = ()
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    bus_kv: Mapping[str, float] = field(default_factory=dict)  # which the tables' Vn refer to
    generator_keys: tuple[str, ...] = ()  # of the grid's generators, in order
    others: tuple[DyrRecord, ...] = ()  # of loads, relays and whatever else is not at a generator
    psse_shaft: bool = False  # a turbine's torque is its power over its speed, and not its power


def _by_bus(size: int, buses_of_each: Iterable[Iterable[int]]) -> list[list[int]]:
    at_bus: list[list[int]] = [[] for _ in range(size)]
    for index, buses in enumerate(buses_of_each):
        for bus in buses:
            at_bus[bus].append(index)
    return at_bus


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    base_mva: float
    frequency_hz: float
    slack: int
    buses: Buses
    branches: Branches
    generators: Generators
    machines: Machines
    notices: tuple[str, ...] = ()  # what the reader simplified or ignored
    detailed: DetailedModels | None = None
    equipment: Equipment = field(default_factory=Equipment)

    @cached_property
    def machine_bus(self) -> Ints:
        return self.generators.bus[self.machines.generator]

    @cached_property
    def holds_voltage(self) -> Flags:
        """Per bus: a generator keeps its voltage at a set point."""
        holds = np.zeros(len(self.buses), dtype=bool)
        holds[self.generators.bus[self.generators.regulates]] = True
        return holds

    @cached_property
    def q_offsets(self) -> Floats:
        """Per generator: its stored Mvar less its share, by rating, of its plant's.

        0 where those are not sound.
        """
        g = self.generators
        weight, unsound = (
            g.rating * g.regulates,
            g.regulates & ((g.q < g.q_min - 1e-4) | (g.q > g.q_max + 1e-4)),
        )
        total_weight, total_q, doubts = (
            np.bincount(g.bus, each)[g.bus] for each in (weight, g.q * g.regulates, unsound)
        )
        return np.where(
            g.regulates & (doubts == 0), g.q - weight / np.maximum(total_weight, 1e-300) * total_q, 0.0
        )

    @cached_property
    def topology(self) -> Topology:
        return Topology(len(self.buses), self.branches.from_bus, self.branches.to_bus, self.slack)

    @cached_property
    def branches_at(self) -> list[list[int]]:
        """By bus."""
        ends = zip(self.branches.from_bus.tolist(), self.branches.to_bus.tolist(), strict=True)
        return _by_bus(len(self.buses), map(set, ends))

    @cached_property
    def generators_at(self) -> list[list[int]]:
        """By bus."""
        return _by_bus(len(self.buses), zip(self.generators.bus.tolist()))

    @cached_property
    def _circuits(self) -> dict[tuple[int, int], list[int]]:
        """The branches, by their from bus and their to bus."""
        circuits: dict[tuple[int, int], list[int]] = {}
        for index, ends in enumerate(
            zip(self.branches.from_bus.tolist(), self.branches.to_bus.tolist(), strict=True)
        ):
            circuits.setdefault(ends, []).append(index)
        return circuits

    @cached_property
    def _named_branches(self) -> dict[str, tuple[int, bool]]:
        """The names that have been looked up, as a list asks for each of them many times."""
        return {}

    @cached_property
    def _bus_index(self) -> dict[str, int]:
        """By number, and by name where only one bus has it."""
        uses = Counter(self.buses.names)
        named = {name: index for index, name in enumerate(self.buses.names) if name and uses[name] == 1}
        return named | {bus: index for index, bus in enumerate(self.buses.ids)}

    def bus(self, name: object) -> int:
        """The index of a bus, from its number or name."""
        key = str(name).strip()
        if key not in self._bus_index:
            raise InputError(f"no bus {key} in {self.name}{nearest(key, self._bus_index)}")
        return self._bus_index[key]

    def pick(self, areas: Sequence[str], buses: Sequence[str]) -> Flags:
        """Per bus: it is in one of the areas, or is one of the buses."""
        for area in map(str, areas):
            if area not in self.buses.areas:
                raise InputError(f"no area {area} in {self.name}{nearest(area, set(self.buses.areas))}")
        picked = np.isin(self.buses.areas, [*map(str, areas)])
        picked[[self.bus(bus) for bus in buses]] = True
        return picked

    def branch(self, name: str) -> tuple[int, bool]:
        """The index of the branch `from-to` or `from-to:circuit`, and whether it is named back to front."""
        if (name := str(name)) not in self._named_branches:
            self._named_branches[name] = self._find_branch(name)
        return self._named_branches[name]

    def _find_branch(self, name: str) -> tuple[int, bool]:
        ends, _, circuit = (part.strip() for part in name.partition(":"))
        # Bus names may hold hyphens themselves, so try every cut.
        cuts = [(ends[:at].strip(), ends[at + 1 :].strip()) for at, char in enumerate(ends) if char == "-"]
        pairs = [(self.bus(a), self.bus(b)) for a, b in cuts if {a, b} <= self._bus_index.keys()]
        between = [
            (int(index), backwards)
            for first, second in pairs
            for backwards, (a, b) in enumerate([(first, second), (second, first)])
            for index in self.between(a, b)
        ]
        found = [(i, bool(back)) for i, back in between if circuit in ("", self.branches.circuits[i])]
        if len(found) == 1:
            return found[0]
        if between:
            choices = ", ".join(f"{ends}:{self.branches.circuits[index]}" for index, _ in sorted(between))
            raise InputError(f"branch {name} is {'ambiguous' if found else 'unknown'}; choose from {choices}")
        known = [
            self.branch_name(index, back) for index in range(len(self.branches)) for back in (False, True)
        ]
        raise InputError(f"no branch {name} in {self.name}{nearest(name, known)}")

    def units_at(self, name: str) -> list[int]:
        """The generator `bus:ID`, or all of those at `bus`."""
        bus, _, unit = (part.strip() for part in str(name).partition(":"))
        here = self.generators_at[self.bus(bus)]
        if found := [each for each in here if unit.upper() in ("", self.generators.units[each].upper())]:
            return found
        choices = f"; choose from {', '.join(f'{bus}:{self.generators.units[each]}' for each in here)}"
        raise InputError(f"no generator {name} is in service{choices * bool(here)}")

    def between(self, from_bus: int, to_bus: int) -> Ints:
        return np.array(self._circuits.get((from_bus, to_bus), ()), dtype=np.int64)

    def branch_name(self, index: int, backwards: bool = False) -> str:
        a, b = int(self.branches.from_bus[index]), int(self.branches.to_bus[index])
        a, b = (b, a) if backwards else (a, b)
        name = f"{self.buses.ids[a]}-{self.buses.ids[b]}"
        parallel = len(self._circuits.get((a, b), ())) + len(self._circuits.get((b, a), ())) > 1
        return f"{name}:{self.branches.circuits[index]}" if parallel else name

    def machine_name(self, index: int) -> str:
        return self.generator_name(self.machines.generator[index])

    def generator_name(self, generator: int) -> str:
        bus = self.generators.bus[generator]
        alone = len(self.generators_at[bus]) == 1
        return self.buses.ids[bus] if alone else f"{self.buses.ids[bus]}:{self.generators.units[generator]}"
