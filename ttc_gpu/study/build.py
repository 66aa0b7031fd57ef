"""From what the user wrote to a Study. Every refusal names its config key."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from math import isfinite

import numpy as np

from ttc_gpu.contingency.build import build_contingencies
from ttc_gpu.contingency.losses import loss_notices
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.dynamics.capability import capability_of
from ttc_gpu.dynamics.devices import Headroom, equipped
from ttc_gpu.dynamics.inverters import FOLLOWING, FORMING
from ttc_gpu.dynamics.settings import DynamicsSpec
from ttc_gpu.engine import Excitation, Fault, Model
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.mon_file import Monitored, read_mon
from ttc_gpu.grid.lists.sub_file import read_sub
from ttc_gpu.models.library import built_in
from ttc_gpu.notices import Kind, kind_of
from ttc_gpu.study.balance import balance_notices, balance_of, outputs_of
from ttc_gpu.study.controls import build_controls, picks_of
from ttc_gpu.study.exclusions import excluding
from ttc_gpu.study.inverter_share import InverterShare
from ttc_gpu.study.plants import plant_stacks, with_plants
from ttc_gpu.study.ratings import build_limits, rating_notices
from ttc_gpu.study.set_points import NOT_MOVED, set_point_notices
from ttc_gpu.study.settings import ExcitationSpec, SystemSpec
from ttc_gpu.study.study import Control, Corridor, Criteria, Limits, Study
from ttc_gpu.study.unit_ranges import UnitRanges, cut_notices
from ttc_gpu.study.upgrades import (
    upgrade_notices,
    upgrade_words,
    with_equipment,
    with_protection,
    with_ratings,
)
from ttc_gpu.text import naming
from ttc_gpu.validation import band, require

_NOTHING = np.zeros(0)
# An evaluator wants a control and a corridor. These stand in where a study has none, and are never shown.
UNMOVED = Control("load", "load_scale", 1.0, 1.0, _NOTHING.astype(np.int64), _NOTHING, _NOTHING)
UNSHOWN = Corridor("first", np.array([0]), np.array([False]))


def build_study(
    grid: Grid,
    system: SystemSpec,
    fault: FaultSpec,
    criteria: Criteria,
    dynamics: DynamicsSpec | None = None,
    *,
    searched: bool = True,
    for_curves: bool = False,
    headroom: Headroom | None = None,
) -> Study:
    """A study that is not `searched` has only the controls and the corridors that it names.

    One `for_curves` may have one machine and no event, and its classical machines give all their curves.
    """
    dynamics = dynamics or DynamicsSpec()
    detailed = dynamics.model == "detailed"
    if dynamics.model == "steady":
        least, machines = 0, ""
    elif for_curves or (detailed and _has_inverters(grid, system)):
        least, machines = 1, "a machine"
    else:
        least, machines = 2, "two machines or more"
    require(
        len(grid.machines) >= least,
        f"{system.case}: a study needs {machines}; give dynamics a dyr file or a machine CSV. "
        "model=steady needs none: it checks thermal and voltage limits by power flows alone",
    )
    criteria.validate()
    _validate(system)
    grid, system = with_equipment(grid, system)
    whole = with_plants(grid, system)
    subsystems = read_sub(system.sub, whole)
    mon = read_mon(system.mon, subsystems)
    corridors = corridors_of(grid, system, mon)
    require(corridors or not searched, "system.corridors: name at least one corridor")
    require(
        corridors or fault.n1 != "corridors", "fault.n1: there are no corridors; use fault=n1, or system=NAME"
    )
    ties = sorted({int(branch) for corridor in corridors for branch in corridor.branches})
    faults, of_faults = build_contingencies(
        whole,
        fault,
        ties,
        criteria.window_s,
        subsystems,
        for_curves,
        mon.flowgates,
        dynamics.model == "steady",
    )
    faults, excluded, of_excluded = excluding(whole, system.exclude, faults)
    left_s = None if dynamics.model == "steady" else criteria.window_s - fault.start_s
    faults = with_protection(whole, faults, system, left_s)
    limits = with_ratings(grid, build_limits(grid, system.limits, criteria.outage.rating, mon), system)
    model, notices = build_model(
        grid,
        system,
        faults,
        fault.start_s,
        criteria,
        dynamics,
        for_curves,
        limits,
        headroom,
    )
    with naming(f"{system.case} with system.upgrades" if system.upgrades else system.case):
        base = solve_base_case(model.grid, limits.switching)
    share, ranges, ends = (
        InverterShare.of(whole, system.inverters),
        UnitRanges.unlimited(model.grid),
        tuple[int, ...](),
    )
    if detailed and system.limits.unit_mw == "models":
        capability = capability_of(model, base)
        ranges, ends = UnitRanges(capability.p), capability.limits
        notices += cut_notices(model, ranges.applied(model.grid), capability)
        model = replace(model, grid=ranges.applied(model.grid))
        given = None if system.limits.slack_mw is None else limits.slack_p
        limits = replace(limits, slack_p=ranges.at_slack(model.grid, given))
    controls: tuple[Control, ...] = (UNMOVED,)
    if searched or system.controls:
        ranges = ranges.of_whole_units(share)
        own = build_controls(ranges.applied(whole), system, detailed, corridors, notices)
        controls = tuple(share.control(ranges.within(control, notices)) for control in own)
    elif picks_of(system).v_pu is not None:
        notices.append(NOT_MOVED)
    if any(control.kind == "voltage_pu" for control in controls):
        checked = build_limits(grid, system.limits, criteria.outage.rating, mon, controls)
        limits = replace(limits, v_buses=checked.v_buses, v=checked.v)
        notices += set_point_notices(model.grid, controls)
    study = Study(system.name, model, controls, corridors or (UNSHOWN,), limits, replace(criteria))
    study = replace(study, excluded=excluded, range_limits=ends, upgrades=upgrade_words(system, limits))
    if system.balance == "shared" and (searched or system.controls or not for_curves):
        driven = [unit for each in controls if each.kind == "generator_mw" for unit in each.targets.tolist()]
        balance = balance_of(model.grid, outputs_of(model.grid, limits.slack_p, base), driven)
        study, notices = replace(study, balance=balance), notices + balance_notices(model.grid, balance)
    notices += [*criteria.notices(study), *subsystems.notices, *upgrade_notices(system, study)]
    notices += [
        *rating_notices(grid, system.limits, criteria.outage.rating, limits, controls),
        *of_faults,
        *of_excluded,
        *loss_notices(model),
    ]
    own_mw = [spec for spec in system.controls.values() if None not in (spec.min, spec.max)]
    if system.limits.slack_mw is not None and len(own_mw) == len(controls):
        notices = [notice for notice in notices if kind_of(notice) is not Kind.MW_LIMITS_ASSUMED]
    return replace(study, notices=tuple(notices))


def _validate(system: SystemSpec) -> None:
    for key, given, choices in (
        ("balance", system.balance, ("shared", "slack")),
        ("limits.unit_mw", system.limits.unit_mw, ("models", "case")),
    ):
        require(given in choices, f"system.{key}: must be {' or '.join(choices)}, not {given!r}")
    for key, value in asdict(system.existing).items():
        require(0 <= value < 1, f"system.existing.{key}: must be a share from 0 to under 1, not {value}")


def corridors_of(grid: Grid, system: SystemSpec, mon: Monitored) -> tuple[Corridor, ...]:
    """The study's own, then the mon file's interfaces."""
    for name in set(system.corridors) & set(mon.interfaces):
        raise InputError(f"system.corridors.{name}: {system.mon} has an interface of this name too")
    return tuple(_corridor(grid, name, ties) for name, ties in (system.corridors | mon.interfaces).items())


def _has_inverters(grid: Grid, system: SystemSpec) -> bool:
    records = grid.detailed.records if grid.detailed else ()
    inverters = {name for name, model in built_in().items() if model.role == "inverter"}
    return any(r.model in inverters for r in records) or any(
        p.inverter != "none" for p in system.plants.values()
    )


def build_model(
    grid: Grid,
    system: SystemSpec,
    faults: tuple[Fault, ...],
    start_s: float,
    criteria: Criteria,
    dynamics: DynamicsSpec,
    as_devices: bool = False,
    limits: Limits | None = None,
    headroom: Headroom | None = None,
) -> tuple[Model, list[str]]:
    """What an engine runs, and every notice of it. `as_devices` gives classical machines all their curves."""
    whole = with_plants(grid, system)
    share = InverterShare.of(whole, system.inverters)
    stack = FORMING if system.inverters.kind == "forming" else FOLLOWING
    stacks = {**plant_stacks(whole, system), **dict.fromkeys(share.inverters.tolist(), stack)}
    limits = limits or build_limits(grid, system.limits)
    model = Model(
        grid=share.grid(),
        faults=tuple(map(share.fault, faults)),
        excitation=_excitation(system.excitation),
        start_s=start_s,
        end_s=criteria.window_s,
        mvar_limits=limits.switching,
        outage_mvar_limits=limits.mvar if system.limits.outage_mvar == "limited" else None,
    )
    model, own = criteria.watch(model, limits), list[str]()
    if dynamics.model == "steady":
        model = replace(model, steady=True)
    else:
        model, own = equipped(model, dynamics, as_devices, stacks, headroom)
    is_classical = not (model.detailed or model.steady)
    notices = [notice for notice in grid.notices if is_classical or kind_of(notice) is not Kind.CLASSICAL]
    if model.grid.detailed and model.grid.detailed.tables.get("SEXS") and not model.excitation.gain:
        notices.append("The case's SEXS exciters are ignored until system.excitation.gain is set")
    return model, notices + share.notices(model.detailed) + own


def _excitation(spec: ExcitationSpec) -> Excitation:
    with naming("system.excitation"):
        require(isfinite(spec.gain) and spec.gain >= 0, f"gain must be 0 or more, not {spec.gain}")
        band([spec.e_min, spec.e_max])
    return Excitation(spec.gain, spec.e_min, spec.e_max)


def _corridor(grid: Grid, name: str, ties: Sequence[str]) -> Corridor:
    with naming(f"system.corridors.{name}"):
        require(ties, "list at least one tie, such as 16-15")
        branches, backwards = zip(*(grid.branch(tie) for tie in ties), strict=True)
        require(len(set(branches)) == len(branches), "a tie is listed twice")
    return Corridor(name, np.array(branches), np.array(backwards))
