"""The digests by which a stored classifier or checkpoint names its study."""

import hashlib
from dataclasses import astuple
from operator import attrgetter
from typing import Any

import numpy as np

from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.criteria.damping import DampingSpec
from ttc_gpu.criteria.outage_voltage import OutageVoltage
from ttc_gpu.criteria.overvoltage import CURVE
from ttc_gpu.criteria.voltage_stability import VoltageStability
from ttc_gpu.engine import Contingency
from ttc_gpu.study.study import Study

STORED_LEAST_DEG = 0.1  # stands for the default, as it was when the first files were stored
PLANNING_KEYS = (
    *("damping.ratio", "damping.settle_s", "damping.least_deg"),
    *("frequency.under_hz", "frequency.over_hz", "frequency.rocof_hz_s", "frequency.rocof_s"),
    *("recovery.share", "recovery.within_s", "recovery.shallow_s", "recovery.deep_share"),
    *("recovery.deep_cycles", "overvoltage.pu", "overvoltage.for_s"),
)


def fingerprint(study: Study) -> dict[str, str]:
    """Saved classifiers hold these digests, so what goes into each must never change."""
    model, grid, criteria = study.model, study.grid, study.criteria
    buses, branches, generators, machines = grid.buses, grid.branches, grid.generators, grid.machines
    parts: dict[str, Any] = {
        "grid data": [
            *(grid.slack, grid.frequency_hz, buses.load_p, buses.load_q, buses.shunt),
            *(
                branches.from_bus,
                branches.to_bus,
                branches.r,
                branches.x,
                branches.b,
                branches.tap,
                branches.shift,
            ),
            *(generators.bus, generators.p, generators.v_set),
            *(machines.generator, machines.h, machines.xd1, machines.td01, machines.d),
        ],
        "excitation": astuple(model.excitation),
        "faults": [_in_short(fault, grid.slack) for fault in model.faults],
        "criteria": [
            model.end_s - model.start_s,
            criteria.angle_deg,
            criteria.voltage == "dip",
            criteria.dip_pu,
            criteria.dip_s,
            criteria.margin_k,
        ],
        "controls": [(*c.targets, *c.per_unit, *(() if c.bend is None else c.bend)) for c in study.controls],
        "corridors": [(*corridor.branches, *corridor.backwards) for corridor in study.corridors],
    }
    if lost := [fault.trip_generators for fault in model.faults if fault.trip_generators]:
        parts["generator trips"] = [[len(fault.trip_generators) for fault in model.faults], *lost]
    if any(fault.trip_loads for fault in model.faults):
        parts["load trips"] = [(len(fault.trip_loads), *fault.trip_loads) for fault in model.faults]
    if any(fault.timeline or fault.shunts for fault in model.faults):
        parts["timed events"] = [
            np.r_[
                s.at_s,
                s.trip,
                -1,
                s.trip_generators,
                -1,
                s.trip_loads,
                np.ravel(s.shunts),
                np.ravel(s.inside),
            ]
            for fault in model.faults
            for s in fault.stages
        ]
    if any(fault.close or fault.changes or fault.stages[-1].dispatch for fault in model.faults):
        outages = repr([(f.close, f.changes, f.stages[-1].dispatch) for f in model.faults])
        parts["changes and dispatch"] = [list(hashlib.sha256(outages.encode()).digest())]
    if model.watches_more or criteria.voltage == "none":
        values = {key: attrgetter(key)(criteria) for key in PLANNING_KEYS}
        if criteria.damping.least_deg == DampingSpec.least_deg:
            values["damping.least_deg"] = STORED_LEAST_DEG
        figures = [-1 if each is None else each for each in values.values()]
        parts["planning criteria"] = [figures, criteria.voltage == "none", study.limits.load_buses]
    controls = [generators.regulated_bus - generators.bus, buses.load_current, buses.load_admittance]
    if any(column.any() for column in controls):
        parts["voltage controls"] = [*controls, generators.q_share]
    if set_points := [n for n, control in enumerate(study.controls) if control.kind == "voltage_pu"]:
        parts["voltage set points"] = [set_points]  # under "controls", one looks like a load's scale
    if model.devices:
        program = model.devices.program
        sweeps = (*program.start, *program.drive, *program.couple, *program.respond)
        parts["dynamic models"] = [
            part.ravel() for sweep in sweeps for part in (sweep.columns, sweep.indices)
        ]
        parts["dynamic models"].append([len(sweep.code) for sweep in sweeps])
    if model.steady:  # no swing is run, so a classifier's labels come from the steady limits
        del parts["excitation"], parts["criteria"]
        parts["model (steady or dynamic) or steady limits"] = _steady_limits(study)
    for criterion in checks_of(study).criteria:
        parts |= criterion.fingerprint()
    return {name: _digest(values) for name, values in parts.items()}


def _in_short(fault: Contingency, slack: int) -> tuple[float, ...]:
    if fault.branch is not None:
        return fault.x_pu, fault.duration_s, -1, fault.branch + fault.fraction, *fault.trip
    return fault.x_pu, fault.duration_s, slack if fault.bus is None else fault.bus, -1, *fault.trip


def _digest(values: Any) -> str:
    """Rounded, so that the last bit of another machine's arithmetic does not matter."""
    numbers = (np.array(value, dtype=complex, ndmin=1).view(float) + 0.0 for value in values)
    text = ";".join(",".join(f"{number:.8e}" for number in row) for row in numbers)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def whole_digest(study: Study) -> str:
    """Of the fingerprint and the steady limits. Checkpoints hold it, so it must never change either."""
    return "".join([*fingerprint(study).values(), _digest(_steady_limits(study))])


def _steady_limits(study: Study) -> list[Any]:
    limits, branches, after = study.limits, study.grid.branches, checks_of(study).of(OutageVoltage)
    bands = [limits.slack_p, limits.q, limits.v, limits.current, study.grid.generators.q]
    others: list[Any] = [branches.from_shunt, branches.to_shunt]
    if after.columns or (limits.emergency != limits.current).any():
        others += [limits.emergency, after.range_buses, after.range]
        others += [after.change_buses, after.change_share, after.change_pu]
    if limits.interface_mw:
        others.append([limits.interface_mw.get(name, (np.inf, np.inf)) for name in study.corridor_names])
    others += checks_of(study).of(VoltageStability).digested()
    return [np.ravel(each) for each in (*bands, *others)]


def correctable_parts(study: Study) -> set[str]:
    """The parts of a fingerprint that an earlier release may have had otherwise for the same settings."""
    parts, faults = (
        {CURVE, "dynamic models", "controls"} if study.model.devices else set(),
        study.model.faults,
    )
    if len(faults) > 1 or faults[0].timeline:
        parts |= {"faults", "generator trips", "load trips", "timed events", "dynamic models"}
    return parts


def is_as_released(study: Study) -> bool:
    """Whether every release gives the same results for a study with this digest."""
    return study.model.devices is None and study.model.outage_mvar_limits is None
