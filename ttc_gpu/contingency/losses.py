"""The load and the generation that each contingency loses."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.contingency.islands import sources
from ttc_gpu.engine import Cases, Contingency, Model
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.engine.power_flow.changes import Injections
from ttc_gpu.engine.power_flow.governors import solved_outputs
from ttc_gpu.grid.draft import listed
from ttc_gpu.grid.lists.adjustments import Quantity
from ttc_gpu.grid.lists.dispatch_block import producing

NOTABLE_MW = 0.05
MOST_NAMED = 40


@dataclass(frozen=True)
class Loss:
    """Net, so negative where a contingency adds some. Dispatch and governors have not acted yet."""

    load_mw: float = 0.0
    generation_mw: float = 0.0  # of units and plants; a DC line is neither


_KNOWN = WeakKeyDictionary[Model, list[Loss]]()


def losses_of(model: Model) -> list[Loss]:
    """One for each of `model.faults`, at the case's own dispatch."""
    if model not in _KNOWN:
        _KNOWN[model] = _losses(model)
    return list(_KNOWN[model])


def _losses(model: Model) -> list[Loss]:
    grid, case, units = model.grid, Cases.base(model), producing(model.grid)
    p: Floats = case.gen_p
    vm: Floats = np.ones(case.load_p.shape)
    at_slack = {*np.flatnonzero(grid.generators.bus == grid.slack).tolist()}
    if any(
        f.changes or at_slack & {*f.trip_generators} or (f.trip_loads and grid.buses.vary_with_voltage)
        for f in model.faults
    ):
        base = solve_base_case(grid, model.mvar_limits)
        p, vm = solved_outputs(grid, case, base), base.vm
    before, losses = Injections.of(grid, case, p, vm).drawn.real, [Loss()] * len(model.faults)
    for n, fault in enumerate(model.faults):
        if fault.changes:
            after = Injections.of(grid, case, p, vm)
            after.change(grid, fault.stages[-1])
            after.lose(fault.stages[-1])
            lost = (before - after.drawn.real).sum(), ((p - after.p) * units).sum()
        elif fault.loses_power:
            load = sum(before[0, bus] for bus in {*fault.trip_loads, *fault.dead_buses})
            lost = load, sum(p[0, unit] for unit in fault.trip_generators if units[unit])
        else:
            continue
        losses[n] = Loss(*(round(float(each) * grid.base_mva, 6) + 0.0 for each in lost))
    return losses


def loss_notices(model: Model) -> list[str]:
    """Names those that lose load or an island's units. Faults that end in one outage go by the first."""
    faults, notices = model.faults, []
    if not model.steady and any(
        change.quantity is Quantity.GENERATION and not change.units for f in faults for change in f.changes
    ):
        notices.append(
            "In the swing, a change of generation is a step of admittance at its bus: the machines stay whole"
        )
    if not any(fault.trip_loads or fault.changes or fault.dead_buses for fault in faults):
        return notices
    outages: dict[object, tuple[Contingency, Loss]] = {}
    for fault, loss in zip(faults, losses_of(model), strict=True):
        if loss.load_mw >= NOTABLE_MW or (fault.dead_buses and loss.generation_mw >= NOTABLE_MW):
            outages.setdefault((fault.trip, fault.dead_buses, fault.trip_loads, loss), (fault, loss))
    ranked = sorted(outages.values(), key=lambda pair: (-pair[1].load_mw, -pair[1].generation_mw))
    names = [
        f"{fault.name}: {loss.load_mw:,.1f} MW"
        + f" and {loss.generation_mw:,.1f} MW of generation" * (loss.generation_mw >= NOTABLE_MW)
        for fault, loss in ranked
    ]
    if names:
        more = f"; and {len(names) - MOST_NAMED} smaller ones, in lost.csv" * (len(names) > MOST_NAMED)
        notices.append(
            f"Studied, with this load lost at the case's dispatch: {'; '.join(names[:MOST_NAMED])}{more}"
        )
    machine_buses = {*model.grid.generators.bus[sources(model.grid)].tolist()}
    if both := [
        f.name for f, _ in ranked if {*f.dead_buses} & machine_buses and {*f.dead_buses} & {*f.trip_loads}
    ]:
        notices.append(
            f"An island with load and machines is lost whole; whether it could run on is NOT checked: "
            f"{listed(both)}"
        )
    return notices
