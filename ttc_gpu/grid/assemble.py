"""From a draft to a Grid: what is in service in its main island, as columns."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ttc_gpu.errors import InputError
from ttc_gpu.grid.draft import Branch, Bus, Draft, Generator, listed
from ttc_gpu.grid.equipment import equipment_of
from ttc_gpu.grid.islands import slack_of, studied_buses
from ttc_gpu.grid.model import GENERATOR, Branches, Buses, Generators, Grid, Machines
from ttc_gpu.grid.set_points import regulated, regulates
from ttc_gpu.notices import Kind, Notice

MOST_BUSES, MOST_MACHINES = 30_000, 5_000
MOST_NAMED = 5
TIE_X_PU = 1e-6  # stands for no impedance, so that the tie can still be metered and tripped
NO_LIMIT_MW = 9999.0  # PSS/E's and MATPOWER's way to say so


def assemble(name: str, draft: Draft, slack_bus: str | None = None) -> Grid:
    if len(draft.buses) > MOST_BUSES:
        raise InputError(f"{len(draft.buses):,} buses are more than the limit of {MOST_BUSES:,}")
    notices, circuits = list(draft.notices), _circuits(draft.branches)
    if wrong := draft.passed_over:
        more = f"; and {len(wrong) - MOST_NAMED} more" * (len(wrong) > MOST_NAMED)
        notices.append(
            f"Bad figures that are not used are passed over: {'; '.join(wrong[:MOST_NAMED])}{more}"
        )
    buses = studied_buses(draft, notices)
    index = {bus.id: position for position, bus in enumerate(buses)}
    kept = [
        n for n, b in enumerate(draft.branches) if b.in_service and b.from_bus in index and b.to_bus in index
    ]
    branches = [replace(draft.branches[n], circuit=circuits[n]) for n in kept]
    generators = [
        generator for generator in draft.generators if generator.in_service and generator.bus in index
    ]
    out = Counter(
        branches=len(draft.branches) - len(branches), generators=len(draft.generators) - len(generators)
    )
    if +out:
        notices.append(f"Out of service: {', '.join(f'{count} {what}' for what, count in (+out).items())}")
    generators = _limits_in_order(generators, notices)
    slack = slack_of(draft, buses, slack_bus, notices)
    return Grid(
        name=name,
        base_mva=draft.base_mva,
        frequency_hz=draft.frequency_hz,
        slack=index[slack],
        buses=_buses(buses),
        branches=_branches(branches, index, notices),
        generators=_generators(draft, generators, index, slack, notices),
        machines=_machines(generators, index, notices),
        notices=tuple(notices),
        detailed=draft.detailed
        and replace(draft.detailed, generator_keys=tuple(each.key for each in generators)),
        equipment=equipment_of(draft, circuits, index, lambda spares: _branches(spares, index, [])),
    )


def _column(records: list[Any], name: str, dtype: type = float) -> np.ndarray:
    return np.array([getattr(record, name) for record in records], dtype=dtype)


def _circuits(branches: list[Branch]) -> list[str]:
    """Counted among those out of service too, so that switching one does not rename another."""
    taken: set[tuple[frozenset[str], str]] = set()
    circuits = []
    for branch in branches:
        ends, circuit, repeat = frozenset((branch.from_bus, branch.to_bus)), branch.circuit or "1", 1
        while (ends, circuit) in taken:
            repeat += 1
            circuit = f"{branch.circuit}.{repeat}" if branch.circuit else str(repeat)
        taken.add((ends, circuit))
        circuits.append(circuit)
    return circuits


def _limits_in_order(generators: list[Generator], notices: list[str]) -> list[Generator]:
    for low, high, unit, kind in (
        ("p_min", "p_max", "MW", Kind.MW_LIMITS_ASSUMED),
        ("q_min", "q_max", "Mvar", Kind.OTHER),
    ):
        swapped, generators = [], list(generators)
        for n, each in enumerate(generators):
            if getattr(each, low) > getattr(each, high):
                generators[n] = replace(each, **{low: getattr(each, high), high: getattr(each, low)})
                swapped.append(f"{each.bus}:{each.unit}")
        if swapped:
            text = f"The upper {unit} limit is under the lower, so they are swapped: generator"
            notices.append(Notice(f"{text} {listed(swapped)}", kind))
    return generators


def _buses(buses: list[Bus]) -> Buses:
    load, vm, v_max = _column(buses, "load", complex), _column(buses, "vm"), _column(buses, "v_max")
    return Buses(
        ids=tuple(bus.id for bus in buses),
        names=tuple(bus.name for bus in buses),
        areas=tuple(bus.area for bus in buses),
        load_p=load.real.copy(),
        load_q=load.imag.copy(),
        shunt=_column(buses, "shunt", complex),
        v_min=_column(buses, "v_min"),
        v_max=np.where(v_max > 0, v_max, np.inf),
        vm=np.where(vm > 0, vm, 1.0),
        va=_column(buses, "va"),
        load_current=_column(buses, "load_current", complex),
        load_admittance=_column(buses, "load_admittance", complex),
        zones=tuple(bus.zone for bus in buses),
        owners=tuple(bus.owner for bus in buses),
        kv=_column(buses, "kv"),
        load_ids=tuple(bus.load_ids for bus in buses),
    )


def _branches(branches: list[Branch], index: dict[str, int], notices: list[str]) -> Branches:
    z, rating = _column(branches, "z", complex), _column(branches, "rating")
    if (ties := np.abs(z) < TIE_X_PU).any():
        names = [f"{b.from_bus}-{b.to_bus}" for b, tie in zip(branches, ties, strict=True) if tie]
        notices.append(f"Zero-impedance ties get x = {TIE_X_PU:g} pu: {listed(names)}")
        z[ties] = 1j * TIE_X_PU
    return Branches(
        from_bus=np.array([index[branch.from_bus] for branch in branches], dtype=np.int64),
        to_bus=np.array([index[branch.to_bus] for branch in branches], dtype=np.int64),
        circuits=tuple(str(branch.circuit) for branch in branches),
        r=z.real.copy(),
        x=z.imag.copy(),
        b=_column(branches, "b"),
        tap=_column(branches, "tap"),
        shift=_column(branches, "shift"),
        from_shunt=_column(branches, "from_shunt", complex),
        to_shunt=_column(branches, "to_shunt", complex),
        rating=np.where(rating > 0, rating, np.inf),
        rating_b=_column(branches, "rating_b").clip(0),
        rating_c=_column(branches, "rating_c").clip(0),
    )


def _generators(
    draft: Draft, generators: list[Generator], index: dict[str, int], slack: str, notices: list[str]
) -> Generators:
    p, p_min, p_max, rating = (_column(generators, name) for name in ("p", "p_min", "p_max", "rating"))
    no_floor, no_ceiling = (np.abs(limit) * draft.base_mva >= NO_LIMIT_MW - 1e-6 for limit in (p_min, p_max))
    no_ceiling &= p_max > rating
    if (no_floor | no_ceiling).any():
        text = f"{(no_floor | no_ceiling).sum()} generators lack a MW limit, and get 0 or their MVA rating"
        notices.append(Notice(text, Kind.MW_LIMITS_ASSUMED))
    regulation = regulated(draft, generators, index, slack, notices)
    return Generators(
        bus=np.array([index[generator.bus] for generator in generators], dtype=np.int64),
        units=tuple(generator.unit for generator in generators),
        p=p,
        q=_column(generators, "q"),
        regulates=np.array([regulates(draft, generator) for generator in generators]),
        v_set=np.array([v_set for _, v_set in regulation]),
        p_min=np.where(no_floor & (p_min < 0), np.minimum(p, 0), p_min),
        p_max=np.where(no_ceiling, np.maximum(p, rating), p_max),
        q_min=_column(generators, "q_min"),
        q_max=_column(generators, "q_max"),
        rating=rating,
        regulated_bus=np.array([index[bus] for bus, _ in regulation], dtype=np.int64),
        q_share=_column(generators, "q_share"),
        step_up=_column(generators, "step_up", complex),
        step_up_tap=_column(generators, "step_up_tap"),
        kinds=tuple(generator.kind for generator in generators),
    )


def _machines(generators: list[Generator], index: dict[str, int], notices: list[str]) -> Machines:
    which = [position for position, generator in enumerate(generators) if generator.machine]
    which.sort(key=lambda position: index[generators[position].bus])
    if len(which) > MOST_MACHINES:
        raise InputError(f"{len(which):,} machines are more than the limit of {MOST_MACHINES:,}")
    if which and (
        static := [f"{g.bus}:{g.unit}" for g in generators if not g.machine and g.kind == GENERATOR]
    ):
        notices.append(
            Notice(
                f"With no machine record, and so a negative load in the swing: generator {listed(static)}",
                Kind.CLASSICAL,
            )
        )
    own = [generators[position] for position in which]
    h, xd1, td01, d = (_column([each.machine for each in own], name) for name in ("h", "xd1", "td01", "d"))
    # A step-up transformer in the generator's record lies in series with x'd.
    xd1 = (xd1 + _column(own, "step_up", complex).imag / _column(own, "rating")) * _column(
        own, "step_up_tap"
    ) ** 2
    if lossy := [f"{g.bus}:{g.unit}" for g in own if g.step_up.real]:
        notices.append(
            Notice(f"Classical machines lose their step-up's resistance: {listed(lossy)}", Kind.CLASSICAL)
        )
    return Machines(np.array(which, dtype=np.int64), h, xd1, td01, d)
