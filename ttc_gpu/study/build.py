"""From what the user wrote to a Study. Every refusal names its config key."""

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite

import numpy as np

from ttc_gpu.contingency.build import build_contingencies
from ttc_gpu.contingency.losses import loss_notices
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.dynamics.devices import equipped
from ttc_gpu.dynamics.inverters import FOLLOWING, FORMING
from ttc_gpu.dynamics.settings import DynamicsSpec
from ttc_gpu.engine import Excitation, Fault, Model
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.lists.mon_file import Monitored, read_mon
from ttc_gpu.grid.lists.sub_file import read_sub
from ttc_gpu.models.library import built_in
from ttc_gpu.notices import Kind, kind_of
from ttc_gpu.study.controls import build_controls
from ttc_gpu.study.inverter_share import InverterShare
from ttc_gpu.study.plants import plant_stacks, with_plants
from ttc_gpu.study.ratings import build_limits, rating_notices
from ttc_gpu.study.settings import ExcitationSpec, SystemSpec
from ttc_gpu.study.study import Control, Corridor, Criteria, Limits, Study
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
) -> Study:
    """A study that is not `searched` has only the controls and the corridors that it names.

    One `for_curves` may have one machine and no event, and its classical machines give all their curves.
    """
    dynamics = dynamics or DynamicsSpec()
    detailed = dynamics.model == "detailed"
    if for_curves or (detailed and _has_inverters(grid, system)):
        least, machines = 1, "a machine"
    else:
        least, machines = 2, "two machines or more"
    require(
        len(grid.machines) >= least,
        f"{system.case}: a study needs {machines}; give dynamics a dyr file or a machine CSV",
    )
    criteria.validate()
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
        whole, fault, ties, criteria.window_s, subsystems, may_be_nothing=for_curves, flowgates=mon.flowgates
    )
    controls: tuple[Control, ...] = (UNMOVED,)
    if searched or system.controls:
        share = InverterShare.of(whole, system.inverters)
        controls = tuple(map(share.control, build_controls(whole, system, detailed)))
    limits = build_limits(grid, system.limits, criteria.outage.rating, mon)
    model, notices = build_model(grid, system, faults, fault.start_s, criteria, dynamics, for_curves, limits)
    study = Study(system.name, model, controls, corridors or (UNSHOWN,), limits, replace(criteria))
    notices += [*criteria.notices(study), *subsystems.notices]
    notices += [
        *rating_notices(grid, system.limits, criteria.outage.rating, limits),
        *of_faults,
        *loss_notices(model),
    ]
    own_mw = [spec for spec in system.controls.values() if None not in (spec.min, spec.max)]
    if system.limits.slack_mw is not None and len(own_mw) == len(controls):
        notices = [notice for notice in notices if kind_of(notice) is not Kind.MW_LIMITS_ASSUMED]
    return replace(study, notices=tuple(notices))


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
    model, own = equipped(criteria.watch(model, limits), dynamics, as_devices, stacks)
    notices = [
        notice for notice in grid.notices if not (model.detailed and kind_of(notice) is Kind.CLASSICAL)
    ]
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
