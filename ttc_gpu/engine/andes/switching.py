"""A fault's stages as ANDES's branches, Fault and Toggles."""

from itertools import pairwise

import numpy as np

from ttc_gpu.engine.andes.branches import (
    Device,
    add_branch,
    add_shunt,
    add_spare,
    add_split_branch,
    add_two_port,
)
from ttc_gpu.engine.andes.session import System
from ttc_gpu.engine.power_flow.zip_loads import excess_load
from ttc_gpu.engine.types import Cases, Model, Solution
from ttc_gpu.grid.admittance import faulted_two_port, two_ports

# Nothing moves before the fault, so ANDES's clock starts just ahead of it.
STRIKE_S = 1e-3
# Steps also land this long after an event. A static exciter meets its ceiling within a millisecond, and to
# spread that over a whole step is an error of the first order.
EARLY_S = (4e-4, 1e-3, 2.2e-3)
Switchable = dict[tuple[str, int], list[Device]]  # by what they stand for, and its index


def event_times_s(model: Model, case: Cases) -> list[float]:
    """On ANDES's clock."""
    return [STRIKE_S + t_s for t_s in model.faults[case.fault[0]].times_s(float(case.duration_s[0]))]


def _land_a_step(system: System, t_s: float) -> None:
    """A Toggle that is out of service does nothing, but steps still land on its time."""
    system.add("Toggle", model="Bus", dev=0, t=t_s, u=0)


def add_early_steps(system: System, model: Model, case: Cases) -> None:
    for begins_s, ends_s in pairwise([*event_times_s(model, case), np.inf]):
        for t_s in (begins_s + early_s for early_s in EARLY_S):
            if t_s + EARLY_S[0] < ends_s:
                _land_a_step(system, t_s)


def _add_balancing_shunts(system: System, model: Model, case: Cases, flow: Solution) -> list[Device]:
    """Until the strike, these cancel the equipment of an earlier outage, which is in the System till then."""
    grid, prior = model.grid, model.faults[case.fault[0]].prior
    if prior is None:
        return []
    ends, v = np.c_[grid.branches.from_bus, grid.branches.to_bus], flow.vm[0] * np.exp(1j * flow.va[0])
    current = (grid.buses.shunt + 1j * case.shunt_b[0]) * v
    np.add.at(current, ends, np.einsum("bij,bj->bi", two_ports(grid), v[ends]))
    surplus = (flow.p + 1j * flow.q - excess_load(grid, case, flow.vm))[0] - v * current.conj()
    out = [*prior.trip, *(branch for bus in prior.dead_buses for branch in grid.branches_at[bus])]
    buses = {*ends[out].ravel().tolist(), *grid.generators.bus[list(prior.trip_generators)].tolist()}
    return [add_shunt(system, bus, surplus[bus].conjugate() / flow.vm[0, bus] ** 2) for bus in sorted(buses)]


def add_branches_and_events(
    system: System, model: Model, case: Cases, flow: Solution, lost: Switchable
) -> None:
    """One short circuit is ANDES's own Fault. Those of a timeline are the admittances that it gives."""
    grid, fault, times_s = model.grid, model.faults[case.fault[0]], event_times_s(model, case)
    strikes = not fault.timeline and np.isfinite(fault.x_pu) and times_s[1] > STRIKE_S
    bus, opens, during = fault.bus, [], list[Device]()
    for branch in range(len(grid.branches)):
        if strikes and branch == fault.branch:
            bus, own, during = add_split_branch(system, grid, branch, fault.fraction, flow.vm[0], flow.va[0])
        else:
            own = add_branch(system, grid, branch)
        opens.append(own)
    if strikes:
        system.add("Fault", bus=bus, tf=STRIKE_S, tc=times_s[1], xf=fault.x_pu)

    closes = {
        branch: add_spare(system, grid, branch)
        for branch in {branch for stage in fault.stages for branch in stage.close}
    }

    changed: dict[float, list[Device]] = {STRIKE_S: during}  # from how it was before the fault
    for number, (t_s, stage) in list(enumerate(zip(times_s, fault.stages, strict=True)))[
        0 if fault.timeline else 1 :
    ]:
        own = [device for branch in stage.trip for device in opens[branch]]
        own += [add_shunt(system, at, y, closed=False) for at, y in stage.shunts]
        own += [device for branch in stage.close for device in closes[branch]]
        own += lost["changes", number]
        for kind, which in (
            ("generator", stage.trip_generators),
            ("load", stage.trip_loads),
            ("banks", stage.dead_buses),
        ):
            own += [device for each in which for device in lost[kind, each]]
        for branch, fraction, x_pu in stage.inside:
            own += [
                *opens[branch],
                *add_two_port(system, grid, branch, faulted_two_port(grid, branch, fraction, x_pu)),
            ]
        changed[t_s] = own
    before = _add_balancing_shunts(system, model, case, flow)
    for t_s, now in changed.items():
        _land_a_step(system, t_s)
        for kind, device in (each for each in (*before, *now) if (each in before) != (each in now)):
            system.add("Toggle", model=kind, dev=device, t=t_s)
        before = now
