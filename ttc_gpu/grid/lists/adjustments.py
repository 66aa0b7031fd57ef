"""What a con file's contingency does besides losing branches, buses, units and whole loads. In per unit."""

from dataclasses import dataclass
from enum import Enum, auto

from ttc_gpu.grid.equipment import Part


class Quantity(Enum):
    LOAD = auto()  # in MW, at its power factor
    ACTIVE_LOAD = auto()
    REACTIVE_LOAD = auto()
    GENERATION = auto()


@dataclass(frozen=True)
class Dispatch:
    """Who makes up a loss ahead of the governors, by bus and in proportion."""

    generation: tuple[tuple[int, float], ...]
    load: tuple[tuple[int, float], ...] = ()
    direction: int = 0  # 1 if it only raises generation, and -1 if it only lowers it


@dataclass(frozen=True)
class Change:
    """Adds `share` of what a bus has at the dispatch studied, and then `amount`."""

    quantity: Quantity
    bus: int
    share: float = 0.0
    amount: float = 0.0
    to_bus: int | None = None  # which gains what `bus` gives up
    units: tuple[int, ...] = ()  # the share is of these generators, which then go off line
    part: Part | None = None  # the share is of this one load, which goes up and down with its bus's
    dispatch: Dispatch | None = None


@dataclass(frozen=True)
class Adjustments:
    close: tuple[int, ...] = ()  # branches, as grid/spares.py numbers them
    shunts: tuple[tuple[int, complex], ...] = ()  # admittances added, by bus
    changes: tuple[Change, ...] = ()  # in order
    dispatch: tuple[Dispatch, ...] = ()  # in order, of whatever imbalance is left

    @property
    def acts(self) -> bool:
        return bool(self.close or self.shunts or self.changes)
