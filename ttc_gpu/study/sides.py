"""A transfer's source and sink, from areas, zones, owners, buses and subsystems."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.sub_file import Scale, Subsystems
from ttc_gpu.text import naming
from ttc_gpu.validation import require

_KIND = re.compile(r"(area|zone|owner|bus|subsystem)(?:\s*[:=_ ]\s*|(?=\d))(.+)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    place: Floats  # by bus: where the user listed it, or inf
    shares: Floats | None  # by bus, where a subsystem gives them
    scale: Scale | None = None  # where a subsystem says what moves

    @property
    def buses(self) -> Flags:
        return np.isfinite(self.place)

    @property
    def moves(self) -> str:
        """What its SCALE moves: generation or load. Empty with none."""
        return "" if self.scale is None else "load" if self.scale.by == "LOAD" else "generation"

    def movable_loads(self) -> Flags:
        return self.buses if self.scale is None else self.buses & ~self.scale.excepted

    def movable_units(self, grid: Grid) -> Flags:
        return self.buses[grid.generators.bus] & (self.scale is None or self.scale.movable(grid))

    def weights(self, room: Floats, p: Floats) -> Floats:
        """In proportion to which its units move, unless it has `shares`."""
        return p.clip(0) if self.scale and self.scale.by == "GENERATION" else room


def side_of(key: str, given: Any, subsystems: Subsystems) -> Side:
    """From such as `area:1`, `zone:2`, a bus, a subsystem's name, or a list of them."""
    grid, parts = (
        subsystems.grid,
        [str(each).strip() for each in (given if isinstance(given, list) else [given])],
    )
    with naming(key):
        require(
            given is not None and parts and not isinstance(given, dict),
            "name it, as in area:1, zone:2, [30,31] or a subsystem's name",
        )
        place, shares, scale = np.full(len(grid.buses), np.inf), None, None
        for number, part in enumerate(parts):
            kind, name = _kind_and_name(part, subsystems)
            place = np.where(_picked(kind, name, subsystems), np.minimum(place, number), place)
            if kind == "subsystem" and (own := subsystems.shares.get(name.upper())):
                require(
                    len(parts) == 1, f"subsystem {name} has participation factors, so it must stand alone"
                )
                shares = np.bincount(list(own), list(own.values()), len(place)).astype(float)
            if kind == "subsystem" and (scale := subsystems.scales.get(name.upper())):
                require(len(parts) == 1, f"subsystem {name} has a SCALE, so it must stand alone")
        require(np.isfinite(place).any(), f"{', '.join(parts)} holds no bus that is in service")
    return Side(", ".join(parts), place, shares, scale)


def _kind_and_name(part: str, subsystems: Subsystems) -> tuple[str, str]:
    if part.upper() in subsystems.buses:
        return "subsystem", part
    if match := _KIND.fullmatch(part):
        known = (
            match[1].lower() == "bus"
            and part in subsystems.grid.buses.names
            and match[2] not in subsystems.grid.buses.ids
        )
        return ("bus", part) if known else (match[1].lower(), match[2])
    is_bus = part.isdecimal() or part in (*subsystems.grid.buses.ids, *subsystems.grid.buses.names)
    return "bus" if is_bus else "subsystem", part


def _picked(kind: str, name: str, subsystems: Subsystems) -> Flags:
    grid = subsystems.grid
    if kind in ("bus", "subsystem"):
        return grid.pick([], [name]) if kind == "bus" else subsystems.named(name)
    labels = getattr(grid.buses, f"{kind}s")
    if name not in labels:
        raise InputError(f"no {kind} {name} in {grid.name}{nearest(name, set(labels))}")
    return np.array(labels) == name


def ties_between(grid: Grid, one: Flags, other: Flags) -> tuple[Ints, Flags]:
    """The branches, and whether each starts in `other`."""
    start, end = grid.branches.from_bus, grid.branches.to_bus
    ties = np.flatnonzero((one[start] & other[end]) | (other[start] & one[end]))
    return ties, other[start[ties]]
