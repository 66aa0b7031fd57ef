"""What the search may change."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite

import numpy as np

from ttc_gpu.arrays import Flags, Ints
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.grid import Grid
from ttc_gpu.grid.model import GENERATOR
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.study.dc_network import shift_factors
from ttc_gpu.study.plants import plant_sites
from ttc_gpu.study.set_points import named_set_point, picked_set_points, require_one_a_bus
from ttc_gpu.study.settings import ControlSpec, GeneratorsSpec, SystemSpec
from ttc_gpu.study.study import Control, Corridor
from ttc_gpu.text import naming
from ttc_gpu.validation import band, require

CONTROL_KINDS = ("generator_mw", "load_scale", "capacitor_banks", "voltage_pu")
SHARINGS = ("auto", "range", "stored")
MOST_CONTROLS = 1000
LEFT_OUT = "No control under system.generators.most, as others move the corridors more: the plant at bus"


def build_controls(
    grid: Grid,
    system: SystemSpec,
    detailed: bool = False,
    corridors: Sequence[Corridor] = (),
    notices: list[str] | None = None,
) -> tuple[Control, ...]:
    """The study's own, and the MW of the generators that it picks. With neither, every generator's MW.

    The set points of those picked, or of all, come last. `grid` has the study's plants.
    """
    require(
        system.sharing in SHARINGS, f"system.sharing: must be auto, range or stored, not {system.sharing!r}"
    )
    plants = plant_sites(grid, system)
    controls = [_control(grid, name, spec, plants) for name, spec in system.controls.items()]
    driven = [target for c in controls if c.kind == "generator_mw" for target in c.targets]
    require(len(set(driven)) == len(driven), "system.controls: two controls set the same generator")
    require_one_a_bus(grid, controls)
    picks = picks_of(system)
    has_picks = bool(picks.areas or picks.buses)
    with naming("system.generators"):
        picked = grid.pick(picks.areas, picks.buses) if has_picks else np.ones(len(grid.buses), dtype=bool)
    by_bus = _plant_controls(grid, picked, driven, plants) if has_picks or not controls else {}
    if picks.most is not None and (left_out := _least_effective(grid, corridors, by_bus, picks.most)):
        by_bus = {bus: control for bus, control in by_bus.items() if bus not in left_out}
        picked = np.isin(np.arange(len(picked)), list(by_bus))
        if notices is not None:
            notices.append(f"{LEFT_OUT} {', '.join(grid.buses.ids[bus] for bus in sorted(left_out))}")
    controls += by_bus.values()
    if picks.v_pu is not None:
        with naming("system.generators.v_pu"):
            controls += picked_set_points(grid, picked, picks.v_pu, controls)
    require(
        controls,
        "system.controls: name at least one, as no generator picked, the slack aside, has a MW range",
    )
    require(
        len(controls) <= MOST_CONTROLS,
        f"system.generators: {len(controls):,} controls pass the limit of {MOST_CONTROLS:,}; pick by "
        "area or bus, or keep fewer plants with system.generators.most",
    )
    if system.sharing == "stored" or (system.sharing == "auto" and detailed):
        return tuple(_through_the_case(grid, control, plants) for control in controls)
    return tuple(controls)


def picks_of(system: SystemSpec) -> GeneratorsSpec:
    """A program may still give a plain PickSpec."""
    return GeneratorsSpec(**vars(system.generators))


def _plant_controls(
    grid: Grid, picked: Flags, driven: Sequence[int], plants: Mapping[str, int]
) -> dict[int, Control]:
    """By bus: one for the MW of the units there that no other control drives, if they have a range."""
    generators, free = grid.generators, _of_the_case(grid)
    free[list(driven)] = False
    has_range = np.bincount(generators.bus, free * (generators.p_max - generators.p_min), len(picked)) > 0
    controls = {}
    for bus in np.setdiff1d(np.flatnonzero(picked & has_range), [grid.slack]).tolist():
        name, units = f"p{grid.buses.ids[bus]}", np.flatnonzero(free & (generators.bus == bus))
        controls[bus] = _mw_control(grid, name, ControlSpec("generator_mw"), units, plants)
    return controls


def _least_effective(
    grid: Grid, corridors: Sequence[Corridor], by_bus: Mapping[int, Control], most: int
) -> set[int]:
    """The buses of all but the `most` plants whose whole MW range moves the corridors furthest."""
    require(most >= 1, f"system.generators.most: must be 1 or more, not {most}")
    require(by_bus, "system.generators.most: no plant's MW is picked; give system.generators areas or buses")
    if len(by_bus) <= most:
        return set()
    require(corridors, "system.generators.most: it goes by the corridors, and there are none")
    controls = list(by_bus.values())
    ranges_mw = np.array([control.upper - control.lower for control in controls])
    effect_mw = np.abs(shift_factors(grid, corridors, controls)).sum(axis=1) * ranges_mw
    return set(np.array(list(by_bus))[np.argsort(-effect_mw, kind="stable")[most:]].tolist())


def _through_the_case(grid: Grid, control: Control, plants: Mapping[str, int]) -> Control:
    """The units leave their stored MW by the same share of their room, upwards or downwards.

    A case's governors and inverters are known to start there, and often not over the whole MW range.
    """
    units, g = control.targets, grid.generators
    if control.kind != "generator_mw" or len(units) == 1:
        return control
    p = g.p[units]
    floor = np.where(np.isin(units, list(plants.values())), 0.0, g.p_min[units])
    rooms = (p - floor).clip(0), (g.p_max[units] - p).clip(0)
    down, up = (room / room.sum() / grid.base_mva if room.sum() > 0 else control.per_unit for room in rooms)
    stored_mw = float(p.sum() * grid.base_mva)
    return replace(control, per_unit=down, offset=p - down * stored_mw, bend_at=stored_mw, bend=up - down)


def _of_the_case(grid: Grid) -> Flags:
    """Its generators proper: no DC terminal, compensator or plant of the study's."""
    return np.array(grid.generators.kinds) == GENERATOR


def _control(grid: Grid, name: str, spec: ControlSpec, plants: Mapping[str, int]) -> Control:
    with naming(f"system.controls.{name}"):
        require(spec.kind in CONTROL_KINDS, f"unknown kind {spec.kind!r}{nearest(spec.kind, CONTROL_KINDS)}")
        named = spec.buses if spec.bus is None else [spec.bus, *spec.buses]
        require(named or spec.areas or spec.units, "name its bus, buses or areas")
        if spec.kind == "generator_mw":
            return _mw_control(grid, name, spec, _units(grid, spec, named, plants), plants)
        require(not spec.units, "only generator_mw takes units")
        if spec.kind == "voltage_pu":
            require(not spec.areas, "voltage_pu takes a bus; system.generators.v_pu takes areas")
            return named_set_point(grid, name, [*map(grid.bus, named)], _ends(spec.min, spec.max))
        targets = np.flatnonzero(grid.pick(spec.areas, named))
        per_unit, (low, high) = np.ones(len(targets)), _ends(spec.min, spec.max)
        if spec.kind == "capacitor_banks":
            require(low % 1 == 0 and high % 1 == 0, "min and max must be whole numbers of banks")
            if not spec.unit_mvar or not isfinite(spec.unit_mvar):
                raise InputError("give unit_mvar, the size of one bank")
            per_unit *= spec.unit_mvar / grid.base_mva
    return Control(name, spec.kind, low, high, targets, per_unit, np.zeros(len(targets)))


def _ends(low: float | None, high: float | None) -> tuple[float, float]:
    if low is None or high is None:
        raise InputError("give min and max")
    require(np.isfinite(band([low, high])).all(), "min and max must be finite")
    return low, high


def _units(grid: Grid, spec: ControlSpec, named: Sequence[str], plants: Mapping[str, int]) -> Ints:
    """A bus or an area means the case's generators there. A bus with none means its plants."""
    generators, own = grid.generators, _of_the_case(grid)
    is_plant = np.isin(np.arange(len(generators)), list(plants.values()))
    chosen = own & grid.pick(spec.areas, [])[generators.bus] & (generators.bus != grid.slack)
    for name in map(str, (*spec.units, *named)):
        if name in plants and name in spec.units:
            found = [plants[name]]
        elif ":" in name and name not in grid.buses.names:
            found = grid.units_at(name)
        else:
            if name in spec.units and name not in (*grid.buses.ids, *grid.buses.names):
                raise InputError(f"no plant or bus {name}{nearest(name, plants)}")
            bus = grid.bus(name)
            found = np.flatnonzero(generators.bus == bus).tolist()
            require(found, f"no generator in service at bus {list_buses(grid, [bus])}")
        require(
            generators.bus[found[0]] != grid.slack,
            "the slack balances the grid, so its MW cannot be a control",
        )
        usable = [unit for unit in found if own[unit]] or [unit for unit in found if is_plant[unit]]
        require(
            usable, f"{name} is no generator ({generators.kinds[found[0]]}), so its MW cannot be a control"
        )
        chosen[usable] = True
    require(chosen.any(), "no generator in service there, the slack aside")
    return np.flatnonzero(chosen)


def _mw_control(
    grid: Grid, name: str, spec: ControlSpec, targets: Ints, plants: Mapping[str, int]
) -> Control:
    """Each unit stands at the same share of its own range, so none passes its limit before the others."""
    generators, curtailed = grid.generators, np.isin(targets, list(plants.values()))
    floor = np.where(curtailed, 0.0, generators.p_min[targets])
    room = generators.p_max[targets] - floor
    shares = room / room.sum() if room.sum() > 0 else np.full(len(room), 1 / len(room))
    least, most = (round(end.sum() * grid.base_mva, 6) for end in (floor, floor + room))
    low, high = least if spec.min is None else spec.min, most if spec.max is None else spec.max
    if curtailed.any():  # a plant gives no more than the weather allows, and draws nothing
        _ends(low, max(low, high) if spec.max is None else high)
        low, high = (min(max(end, least), most) for end in (low, high))
    return Control(
        name, spec.kind, *_ends(low, high), targets, shares / grid.base_mva, floor - shares * floor.sum()
    )
