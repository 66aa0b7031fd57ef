"""One row as an ANDES System with machines, exciters and events."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ttc_gpu.arrays import Complexes
from ttc_gpu.engine.andes.branches import (
    Device,
    add_buses,
    add_shunt,
    add_step_up,
)
from ttc_gpu.engine.andes.detailed import Devices
from ttc_gpu.engine.andes.load_laws import LoadDevices, StaticLaw, static_buses
from ttc_gpu.engine.andes.power_flow import generator_outputs
from ttc_gpu.engine.andes.session import System, empty_system
from ttc_gpu.engine.andes.switching import Switchable, add_branches_and_events, add_early_steps
from ttc_gpu.engine.contingency import Stage
from ttc_gpu.engine.power_flow.changes import changed_admittances, load_factors
from ttc_gpu.engine.power_flow.zip_loads import excess_load
from ttc_gpu.engine.types import Cases, Model, Solution


def dynamic_system(
    model: Model, case: Cases, flow: Solution, detailed: Devices | None = None, quick: bool = False
) -> tuple[System, StaticLaw | None]:
    """The row at the operating point `flow`, which ANDES found, set up but not initialised.

    The law of its loads is to be mended in once its power flow has run.
    """
    rows = detailed.rows if detailed else list(_classical(model))
    system = empty_system(model.grid, {"Motor3", *(name for name, _ in rows)} if quick else None)
    loads = LoadDevices(system, model, flow.vm[0] * np.exp(1j * flow.va[0]))
    add_buses(system, model.grid, flow.vm[0], flow.va[0])
    lost, terminals = _add_injections(system, model, case, flow, loads, detailed is not None)
    for name, row in rows:
        system.add(name, row | {"bus": terminals[row["gen"]]} if "gen" in row else dict(row))
    idx = machine_idx(model, detailed)
    for m, generator in enumerate(model.grid.machines.generator.tolist()):
        lost["generator", generator].append(("SynGen", idx[m]))
    add_branches_and_events(system, model, case, flow, lost)
    if detailed and not detailed.stock:
        add_early_steps(system, model, case)
    system.setup()
    loads.start_motors()
    return system, loads.static_law()


def machine_idx(model: Model, detailed: Devices | None) -> list[Any]:
    return detailed.machines if detailed else list(range(len(model.grid.machines)))


def _add_injections(
    system: System, model: Model, case: Cases, flow: Solution, loads: LoadDevices, detailed: bool
) -> tuple[Switchable, list[int]]:
    """Returns the devices of the static generators, loads and banks that trip, and each machine's own bus."""
    grid, machines, fault = model.grid, model.grid.machines, model.faults[case.fault[0]]
    outputs = generator_outputs(grid, case, flow) + 1j * detailed * grid.q_offsets
    load = case.load_p[0] + 1j * case.load_q[0] + excess_load(grid, case, flow.vm)[0]
    static = np.setdiff1d(np.arange(len(outputs)), machines.generator)
    trips = np.isin(static, fault.trip_generators)
    lost: Switchable = defaultdict(list)
    for generator, bus in zip(static[trips].tolist(), grid.generators.bus[static[trips]], strict=True):
        y = -outputs[generator].conjugate() / flow.vm[0, bus] ** 2  # an impedance in the swing
        lost["generator", generator].append(add_shunt(system, bus, y))
    for number, stage in enumerate(fault.stages):
        if stage.changes:
            lost["changes", number] = _add_changes(system, model, stage, case, flow, loads, load)
    shed = {bus for stage in fault.stages for bus in stage.trip_loads}
    for bus in range(len(load)):
        if load[bus] and (bus in shed or loads.follows_a_law(bus)):
            lost["load", bus], load[bus] = loads.add(bus, load[bus]), 0
    banks = case.shunt_b[0].copy()
    for bus in {bus for stage in fault.stages for bus in stage.dead_buses if banks[bus]}:
        lost["banks", bus], banks[bus] = [add_shunt(system, bus, 1j * banks[bus])], 0
    static = static[~trips]
    np.subtract.at(load, grid.generators.bus[static], outputs[static])
    for bus, shunt in enumerate(grid.buses.shunt + 1j * banks):
        if load[bus]:
            loads.add_impedance(bus, load[bus])
        if shunt:
            add_shunt(system, bus, shunt)

    terminals = []
    for machine, generator in enumerate(machines.generator):
        bus, output = int(grid.generators.bus[generator]), outputs[generator]
        vm, va = flow.vm[0, bus], flow.va[0, bus]
        if detailed:  # a classical machine's x'd already holds its step-up
            bus, vm, va, output = add_step_up(system, grid, generator, vm, va, output)
        # Each machine replaces a static generator of its own. These start at the solution, so this
        # System's power flow only confirms it, and any of them can be the slack.
        point = {"idx": machine, "bus": bus, "p0": output.real, "q0": output.imag, "v0": vm}
        system.add("PV", **point) if machine else system.add("Slack", a0=va, **point)
        terminals.append(bus)
    return lost, terminals


def _add_changes(
    system: System,
    model: Model,
    stage: Stage,
    case: Cases,
    flow: Solution,
    loads: LoadDevices,
    load: Complexes,
) -> list[Device]:
    """The devices that make a stage's changes of load and generation when they are toggled."""
    grid = model.grid
    outputs = generator_outputs(grid, case, flow).real[None]
    (added,) = changed_admittances(grid, stage, case, outputs, flow.vm)
    devices = [add_shunt(system, bus, added[bus], closed=False) for bus in np.flatnonzero(added).tolist()]
    more = (load_factors(grid, stage, Cases.base(model)) - 1) * load * static_buses(model)
    more[list(stage.trip_loads)] = 0
    for bus in np.flatnonzero(
        more
    ).tolist():  # the law of the load added: two cancel, until one is toggled off
        loads.add_impedance(bus, 0j, more[bus])
        devices.append(loads.add_impedance(bus, 0j, -more[bus]))
    return devices


def _classical(model: Model) -> Iterator[tuple[str, dict[str, Any]]]:
    grid, machines, excitation = model.grid, model.grid.machines, model.excitation
    for m, bus in enumerate(map(int, grid.machine_bus)):
        rotor = {"M": 2 * machines.h[m], "D": machines.d[m], "xd1": machines.xd1[m]}
        yield (
            "GENCLS",
            {"idx": m, "bus": bus, "gen": m, "Sn": grid.base_mva, "fn": grid.frequency_hz, **rotor},
        )
        if excitation.gain:
            limits = {"EMIN": excitation.e_min, "EMAX": excitation.e_max}
            yield "SEXS", {"syn": m, "TATB": 1.0, "K": excitation.gain, "TE": machines.td01[m], **limits}
