"""What the readers of PSS/E's devices share."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import acos, copysign, tan

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import ISOLATED, PQ, PV, Bus, Draft
from ttc_gpu.grid.readers.fields import Record
from ttc_gpu.text import naming


def bus_at(draft: Draft, record: Record, field: str = "I") -> Bus:
    label = record.bus(field)
    with naming(record.where):
        return draft.bus(label)


def is_out(draft: Draft, record: Record, ends: str = "I") -> bool:
    """By its status, or by that of a bus that it stands at."""
    buses = [bus_at(draft, record, end) for end in ends]
    return not record.number("STAT", 1) or any(bus.kind == ISOLATED for bus in buses)


def remote_bus(draft: Draft, record: Record, field: str) -> str | None:
    """Only a bus of type 1 or 2 can be held from afar. Else the device's own takes the set point."""
    if not record.number(field, 0) or (label := record.bus(field)) == record.bus("I"):
        return None
    if label not in draft.buses:
        draft.notices.append(f"{record.where}: {field} is {label}, no bus of the case, so its own is held")
    return label if label in draft.buses and draft.buses[label].kind in (PQ, PV) else None


@contextmanager
def calculating(record: Record) -> Iterator[None]:
    try:
        yield
    except ArithmeticError as error:
        raise InputError(f"{record.where}: a figure of this device is far too large or too small") from error


def share(record: Record) -> float:
    return record.number("RMPCT", 100) / 100


def stored_vm(bus: Bus) -> float:
    return bus.vm if bus.vm > 0 else 1.0


def q_per_p(record: Record, field: str) -> float:
    """A negative power factor means that the Mvar flow against the MW."""
    if not 0 < abs(factor := record.number(field, 1)) <= 1:
        raise InputError(f"{record.where}: {field} is {factor:g}, not a power factor")
    return copysign(tan(acos(abs(factor))), factor)
