"""ANDES's power flow, on one System that every row reuses."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ttc_gpu.arrays import Complexes, Floats, join, take
from ttc_gpu.engine.andes.branches import add_branch, add_buses, add_shunt, add_spare
from ttc_gpu.engine.andes.session import System, empty_system
from ttc_gpu.engine.contingency import Fault
from ttc_gpu.engine.network.admittance import scheduled_voltages
from ttc_gpu.engine.power_flow.governors import governor_response
from ttc_gpu.engine.power_flow.initial_guess import best_root, refuse_collapsed
from ttc_gpu.engine.power_flow.regulation import needs_regulation, passes_mvar_limit
from ttc_gpu.engine.power_flow.zip_loads import excess_load
from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.engine.simd import SimdEngine
from ttc_gpu.engine.types import Cases, Model, PowerFlow, Solution
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import cut_off_buses
from ttc_gpu.grid.spares import with_spares

TOLERANCE_PU = 1e-9
AGREEMENT_PU = 1e-5
SLACK_MVAR_PU = 1e-3  # of agreement, at a slack that is at a limit or whose generators are lost


class PowerFlowSolver:
    """ANDES cannot share a bus among generators, so each regulated bus gets one and the rest are loads.

    It has no remote regulation either. Where a case has controls, or a fault loses power, our own power
    flow finds the settings, and ANDES must come to the same voltages from them.
    """

    def __init__(self, model: Model, quick: bool = False) -> None:
        self._model, self._regulated = model, needs_regulation(model)
        grid = model.grid
        system = self._system = empty_system(grid, () if quick else None)
        add_buses(system, grid, grid.buses.vm, grid.buses.va)
        for bus, shunt in enumerate(grid.buses.shunt):
            system.add("PQ", bus=bus)
            add_shunt(system, bus, shunt)
        self._opens = [add_branch(system, grid, branch) for branch in range(len(grid.branches))]
        closing = sorted({branch for fault in model.faults for branch in fault.close})
        self._closes = {branch: add_spare(system, grid, branch) for branch in closing}
        self._v_set = scheduled_voltages(grid)
        for bus in map(int, np.flatnonzero(grid.holds_voltage)):
            v_set = self._v_set[bus]
            if bus == grid.slack:
                system.add("Slack", bus=bus, v0=v_set, a0=grid.buses.va[bus])
            else:
                system.add("PV", bus=bus, v0=v_set)
        system.setup()
        self._shunts, self._held = grid.buses.shunt, np.zeros(len(grid.buses), dtype=bool)
        # linsolve: no ordering is kept from one row to the next
        noise = 1e-13 / np.hypot(grid.branches.r, grid.branches.x).min()  # of very short branches
        system.PFlow.config.update(tol=max(TOLERANCE_PU, noise), report=0, linsolve=1)

    @cached_property
    def _controls(self) -> SimdEngine:
        return SimdEngine(self._model, BackendSpec("cpu", threads=1))

    def __call__(self, cases: Cases) -> PowerFlow:
        return join([self._both(take(cases, [row])) for row in range(len(cases))])

    def intact(self, case: Cases) -> Solution:
        if self._regulated:
            return self._follow(case, self._controls.power_flow(case).intact)
        return best_root(self._model, lambda vm, va: self._solve(case, vm, va))

    def _both(self, case: Cases) -> PowerFlow:
        grid, fault = self._model.grid, self._model.faults[case.fault[0]]
        intact = self.intact(case)
        if len(
            cut_off_buses(with_spares(grid, fault.close), fault.trip)
        ):  # ANDES would drop their load and converge
            return PowerFlow(intact, unsolved(grid, 1))
        if not (fault.switches or fault.loses_power or self._regulated):
            return PowerFlow(intact, take(intact, [0]))
        start = (intact.vm[0], intact.va[0]) if intact.converged[0] else (grid.buses.vm, grid.buses.va)
        self._switch(fault, closed=False)
        try:
            if fault.loses_power:
                outage = self._governor_response(case, intact)
            elif self._regulated:
                outage = self._follow(case, self._controls.power_flow(case).outage)
            else:
                outage = self._solve(case, *start)
                if passes_mvar_limit(self._model, case, PowerFlow(intact, outage))[0]:
                    outage = self._follow(case, self._controls.power_flow(case).outage)
        finally:
            self._switch(fault, closed=True)
        refuse_collapsed(outage)
        return PowerFlow(intact, outage)

    def _governor_response(self, case: Cases, intact: Solution) -> Solution:
        grid, generators, size = self._model.grid, self._model.grid.generators, len(self._model.grid.buses)
        ours = self._controls.power_flow(case).outage
        if not intact.converged[0]:
            return unsolved(grid, 1)
        after, (online,) = governor_response(self._model, case, intact)
        if self._model.faults[case.fault[0]].stages[-1].without_slack:  # the units took the change in losses
            after = replace(after, load_p=np.bincount(generators.bus, after.gen_p[0], size) - ours.p)
        lost_q = np.bincount(generators.bus, generators.q * ~generators.regulates * ~online, size)
        after = replace(after, load_q=after.load_q + lost_q)
        # A plant with no unit left to regulate gives no Mvar for it, whatever we found.
        idle = np.bincount(generators.bus, generators.regulates & online, size) == 0
        fixed_q = np.bincount(generators.bus, generators.q * ~generators.regulates, size)
        ours = replace(ours, q=np.where(idle, fixed_q - after.load_q, ours.q))
        return self._follow(after, ours)

    def _follow(self, case: Cases, ours: Solution) -> Solution:
        grid = self._model.grid
        if not ours.converged[0]:
            return unsolved(grid, 1)
        excess = excess_load(grid, case, ours.vm)
        held_q = np.where(np.arange(len(grid.buses)) == grid.slack, np.nan, ours.q + case.load_q)
        settled = replace(
            case, load_p=case.load_p + excess.real, load_q=case.load_q + excess.imag, held_q=held_q
        )
        # ANDES's slack always holds a voltage. Where ours has let go, it must need our Mvar at our voltage.
        lets_go = abs(ours.vm[0] - self._set_points(case))[grid.slack] > AGREEMENT_PU / 10
        own = self._solve(replace(settled, v_set=ours.vm) if lets_go else settled, ours.vm[0], ours.va[0])
        if lets_go:
            own.converged[:] &= abs(own.q + excess.imag - ours.q)[0, grid.slack] < SLACK_MVAR_PU
        own.converged[:] &= np.abs(own.vm - ours.vm).max() < AGREEMENT_PU
        return replace(own, p=own.p + excess.real, q=own.q + excess.imag)

    def _set_points(self, case: Cases) -> Floats:
        return self._v_set if case.v_set is None else case.v_set[0]

    def _switch(self, fault: Fault, closed: bool) -> None:
        self._shunts = self._model.grid.buses.shunt.astype(complex)
        for bus, shunt in () if closed else fault.shunts:
            self._shunts[bus] += shunt
        for branch in fault.trip:
            for device in self._opens[branch]:
                self._system.set_status(*device, int(closed))
        for branch in fault.close:
            for kind, idx in self._closes[branch]:
                self._system.set_status(kind, idx, int(closed == (kind == "Line")))

    def _solve(self, case: Cases, vm: Floats, va: Floats) -> Solution:
        grid, generators, system = self._model.grid, self._model.grid.generators, self._system
        count, regulated = len(grid.buses), np.array(system.PV.bus.v, dtype=int)
        fixed = ~generators.regulates
        p = np.bincount(generators.bus, case.gen_p[0] * fixed, count) - case.load_p[0]
        q = np.bincount(generators.bus, np.where(fixed, generators.q, 0.0), count) - case.load_q[0]
        scheduled = np.bincount(generators.bus, case.gen_p[0] * ~fixed, count)
        v_set = self._set_points(case)
        if not np.isfinite([p, q, scheduled, case.shunt_b[0], v_set]).all():
            return unsolved(grid, 1)

        held = np.zeros(count, dtype=bool)
        if case.held_q is not None:  # such a bus's generators become part of its load
            held = ~np.isnan(case.held_q[0]) & grid.holds_voltage
            p, q = p + held * scheduled, np.where(held, case.held_q[0] - case.load_q[0], q)
            scheduled = scheduled * ~held
        for idx, bus in zip(system.PV.idx.v, regulated, strict=True):
            if held[bus] != self._held[bus]:
                system.set_status("PV", idx, int(not held[bus]))
        self._held = held
        system.PQ.p0.v[:], system.PQ.q0.v[:] = -p, -q
        system.Shunt.g.v[:count] = self._shunts.real
        system.Shunt.b.v[:count] = self._shunts.imag + case.shunt_b[0]
        system.Bus.v0.v[:], system.Bus.a0.v[:] = vm, va
        system.Slack.p0.v[:], system.Slack.v0.v[:] = scheduled[grid.slack], v_set[grid.slack]
        if len(regulated):
            system.PV.p0.v[:], system.PV.v0.v[:] = scheduled[regulated], v_set[regulated]
        # ANDES reads the last solution while it initialises, so leave it none.
        system.dae.y[:] = 0
        system.Bus.v.v[:], system.Bus.a.v[:] = vm, va
        system.vars_to_models()
        try:
            converged = converges(system)
        except (ArithmeticError, IndexError, ValueError):  # how ANDES and KLU report some divergences
            converged = False
        if not converged or not (system.Bus.v.v > 0).all():
            return unsolved(grid, 1)

        p[regulated] += scheduled[regulated]
        q[regulated] += system.PV.q.v * system.PV.u.v
        p[grid.slack] += system.Slack.p.v[0]
        q[grid.slack] += system.Slack.q.v[0]
        return Solution(np.array([True]), *(np.array([v]) for v in (system.Bus.v.v, system.Bus.a.v, p, q)))


def converges(system: System) -> bool:
    """Run the power flow. ANDES itself takes a mismatch of NaN for convergence."""
    return bool(system.PFlow.run() and np.isfinite(system.dae.g).all())


def unsolved(grid: Grid, rows: int) -> Solution:
    return Solution(np.zeros(rows, dtype=bool), *np.full((4, rows, len(grid.buses)), np.nan))


def generator_outputs(grid: Grid, case: Cases, flow: Solution) -> Complexes:
    """P + jQ of each generator: those that regulate share, by rating, what their bus gives beyond plan."""
    generators = grid.generators
    planned = case.gen_p[0] + 1j * np.where(generators.regulates, 0.0, generators.q)
    beyond = flow.p[0] + case.load_p[0] + 1j * (flow.q[0] + case.load_q[0])
    np.subtract.at(beyond, generators.bus, planned)
    weight = np.where(generators.regulates, generators.rating, 0.0)
    total = np.bincount(generators.bus, weight)[generators.bus]
    return planned + beyond[generators.bus] * weight / np.where(total > 0, total, 1.0)
