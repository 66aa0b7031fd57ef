"""A grid from ANDES's tables: for each model, rows of parameters on the device's own base."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from ttc_gpu.arrays import Complexes, Floats, Ints
from ttc_gpu.errors import InputError
from ttc_gpu.grid.model import Branches, Buses, Generators, Grid, Machines

BASE_MVA = 100.0
DEFAULT_KV = 110.0
TYPICAL_TD01_S = 6.0
READ = {"Bus", "PQ", "Shunt", "Line", "Slack", "PV", "GENCLS", "SEXS", "Area", "_config"}

Tables = Mapping[str, Sequence[Mapping[str, Any]]]


class _Table:
    """The rows in service of one or more models. Defaults are ANDES's own."""

    def __init__(self, tables: Tables, *models: str) -> None:
        self.model = "/".join(models)
        listed = [tables.get(model, []) for model in models]
        if not all(isinstance(rows, list) and all(isinstance(row, dict) for row in rows) for rows in listed):
            raise InputError(f"{self.model}: expected a list of rows")
        self.rows = [row for rows in listed for row in rows if row.get("u", 1) != 0]

    def labels(self, field: str, default: str = "") -> tuple[str, ...]:
        return tuple(default if row.get(field) is None else str(row[field]) for row in self.rows)

    def numbers(self, field: str, default: float) -> Floats:
        values = [row.get(field, default) for row in self.rows]
        for row, value in zip(self.rows, values, strict=True):
            if not isinstance(value, int | float) or not isfinite(value):
                raise InputError(f"{self.model} {row.get('idx')}: {field} is {value!r}, not a number")
        return np.array(values, dtype=float)

    def links(self, field: str, known: Sequence[str]) -> Ints:
        index = {label: position for position, label in enumerate(known)}
        for idx, label in zip(self.labels("idx"), self.labels(field), strict=True):
            if label not in index:
                raise InputError(f"{self.model} {idx}: {field} {label} is unknown or out of service")
        return np.array([index[label] for label in self.labels(field)], dtype=np.int64)


def grid_from_tables(name: str, tables: Tables) -> Grid:
    bus, static = _Table(tables, "Bus"), _Table(tables, "Slack", "PV")
    if len(_Table(tables, "Slack").rows) != 1:
        raise InputError("Slack: the case needs exactly one in service")
    buses, generators = _buses(tables, bus), _generators(static, bus.labels("idx"))
    machine, kv = _Table(tables, "GENCLS"), bus.numbers("Vn", DEFAULT_KV)
    ignored = sorted(model for model, rows in tables.items() if rows and model not in READ)
    return Grid(
        name=name,
        base_mva=BASE_MVA,
        frequency_hz=float(machine.numbers("fn", 60)[0]) if machine.rows else 60.0,
        slack=int(generators.bus[0]),
        buses=buses,
        branches=_branches(_Table(tables, "Line"), buses.ids, kv),
        generators=generators,
        machines=_machines(machine, _Table(tables, "SEXS"), static.labels("idx"), kv[generators.bus]),
        notices=tuple(f"{model} records are ignored" for model in ignored),
    )


def _buses(tables: Tables, bus: _Table) -> Buses:
    ids, kv = bus.labels("idx"), bus.numbers("Vn", DEFAULT_KV)
    load, shunt = _Table(tables, "PQ"), _Table(tables, "Shunt")
    load_at, shunt_at = load.links("bus", ids), shunt.links("bus", ids)
    to_system = 1 / _impedance_scale(shunt, "Vn", kv[shunt_at])

    def total(at: Ints, values: Floats) -> Floats:
        return np.bincount(at, values, len(ids)).astype(float)

    return Buses(
        ids=ids,
        names=bus.labels("name"),
        areas=bus.labels("area", "1"),
        load_p=total(load_at, load.numbers("p0", 0)),
        load_q=total(load_at, load.numbers("q0", 0)),
        shunt=total(shunt_at, shunt.numbers("g", 0) * to_system)
        + 1j * total(shunt_at, shunt.numbers("b", 0) * to_system),
        v_min=bus.numbers("vmin", 0.9),
        v_max=bus.numbers("vmax", 1.1),
        vm=bus.numbers("v0", 1),
        va=bus.numbers("a0", 0),
    )


def _impedance_scale(device: _Table, kv_field: str, bus_kv: Floats) -> Floats:
    # z_system = z_device (Vn / Vb)^2 (Sb / Sn)
    return (device.numbers(kv_field, DEFAULT_KV) / bus_kv) ** 2 * BASE_MVA / device.numbers("Sn", 100)


def _count_off(keys: Iterable[object]) -> tuple[str, ...]:
    """1, 2, ... among equal keys."""
    seen: Counter[object] = Counter()
    numbers = []
    for key in keys:
        seen[key] += 1
        numbers.append(str(seen[key]))
    return tuple(numbers)


def _branches(line: _Table, ids: Sequence[str], kv: Floats) -> Branches:
    from_bus, to_bus = line.links("bus1", ids), line.links("bus2", ids)
    scale, tap = _impedance_scale(line, "Vn1", kv[from_bus]), line.numbers("tap", 1)
    rating, half_g = line.numbers("rate_a", 0) / BASE_MVA, line.numbers("g", 0) / 2

    def end_shunt(end: int) -> Complexes:
        return np.asarray(
            (half_g + line.numbers(f"g{end}", 0) + 1j * line.numbers(f"b{end}", 0)) / scale, complex
        )

    return Branches(
        from_bus=from_bus,
        to_bus=to_bus,
        circuits=_count_off(frozenset(ends) for ends in zip(from_bus, to_bus, strict=True)),
        r=line.numbers("r", 1e-8) * scale,
        x=line.numbers("x", 1e-8) * scale,
        b=line.numbers("b", 0) / scale,
        tap=tap,
        shift=line.numbers("phi", 0),
        # ANDES puts the from-side shunt behind the tap.
        from_shunt=end_shunt(1) / tap**2,
        to_shunt=end_shunt(2),
        rating=np.where(rating > 0, rating, np.inf),
    )


def _generators(static: _Table, ids: Sequence[str]) -> Generators:
    bus = static.links("bus", ids)
    return Generators(
        bus=bus,
        units=_count_off(bus),
        p=static.numbers("p0", 0),
        q=static.numbers("q0", 0),
        regulates=np.ones(len(bus), dtype=bool),
        v_set=static.numbers("v0", 1),
        p_min=static.numbers("pmin", -1),
        p_max=static.numbers("pmax", 999),
        q_min=static.numbers("qmin", -999),
        q_max=static.numbers("qmax", 999),
        rating=static.numbers("Sn", 100) / BASE_MVA,
    )


def _machines(machine: _Table, exciter: _Table, generators: Sequence[str], kv: Floats) -> Machines:
    generator = machine.links("gen", generators)
    size = machine.numbers("Sn", 100) / BASE_MVA
    # GENCLS has no T'd0: the lag of its SEXS exciter stands for it.
    td01 = np.full(len(generator), TYPICAL_TD01_S)
    td01[exciter.links("syn", machine.labels("idx"))] = exciter.numbers("TE", 1)
    return Machines(
        generator=generator,
        h=machine.numbers("M", 6) / 2 * size,
        xd1=machine.numbers("xd1", 0.302) * _impedance_scale(machine, "Vn", kv[generator]),
        td01=td01,
        d=machine.numbers("D", 0) * size,
    )
