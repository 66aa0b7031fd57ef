"""The start of a swing that follows an earlier outage: the power flow with that equipment out.

The stages of such a contingency all hold the earlier outage, and the network is algebraic. So the start may
keep the units and loads that are out as if they were on: the first stage drops them in the instant of the
strike, and all that is left is at rest. No kernel needs to know.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ttc_gpu.arrays import Flags, Floats, put, take
from ttc_gpu.engine.base import Engine
from ttc_gpu.engine.contingency import Contingency, Stage
from ttc_gpu.engine.network.admittance import BusTotals
from ttc_gpu.engine.power_flow.governors import governor_response, solved_outputs
from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.engine.types import Cases, Model, PowerFlow, Solution


class Settling:
    def __init__(self, model: Model) -> None:
        grid, generators = model.grid, model.grid.generators
        priors = {stage: n for n, stage in enumerate(dict.fromkeys(f.prior for f in model.faults if f.prior))}
        self._number = np.array([priors[f.prior] if f.prior else -1 for f in model.faults])
        outages = tuple(Contingency("first outage", stages=(Stage(0.0), stage)) for stage in priors)
        self.model = replace(model, faults=outages, devices=None, detailed=False, steady=True)
        self._at_buses = BusTotals(generators.bus, len(grid.buses))
        self._weight = generators.rating * generators.regulates
        self._fixed_q = np.where(generators.regulates, 0.0, generators.q)
        self._own_q = self._fixed_q + model.detailed * grid.q_offsets  # apart from its share of the plant's

    @cached_property
    def _engine(self) -> Engine:
        from ttc_gpu.engine.simd import SimdEngine

        return SimdEngine(self.model, BackendSpec("cpu", threads=1))  # with no thread to release

    def follows(self, cases: Cases) -> Flags:
        return self._number[cases.fault] >= 0

    def __call__(
        self, cases: Cases, intact: Solution, power_flow: Callable[[Cases], PowerFlow] | None = None
    ) -> tuple[Cases, Solution]:
        """`power_flow` solves `self.model`, if not our own. A row that cannot settle has not converged."""
        if not (rows := self.follows(cases)).any():
            return cases, intact
        cases, intact = take(cases, np.arange(len(rows))), take(intact, np.arange(len(rows)))
        first = replace(take(cases, rows), fault=self._number[cases.fault[rows]])
        flow = (power_flow or self._engine.power_flow)(first)
        solved = flow.intact.converged & flow.outage.converged
        intact.converged[rows] = solved
        if solved.any():
            rows[rows] = solved
            cases.gen_p[rows], start = self._start(take(first, solved), take(flow, solved))
            put(intact, rows, start)
        return cases, intact

    def _start(self, cases: Cases, flow: PowerFlow) -> tuple[Floats, Solution]:
        """Each unit's MW, and the settled voltages with the injections that keep what is out as it was."""
        grid, before, settled = self.model.grid, flow.intact, flow.outage
        outages = [self.model.faults[n].stages[-1] for n in cases.fault]
        after, online = governor_response(self.model, cases, before)
        given = settled.p + after.load_p
        if (without_slack := np.array([outage.without_slack for outage in outages])).any():
            more_losses = (given.sum(axis=1) - after.gen_p.sum(axis=1)) * without_slack
            after, _ = governor_response(self.model, cases, before, more_losses)
        weight = self._weight * online
        at_slack = weight * (grid.generators.bus == grid.slack)
        beyond = given[:, grid.slack] - self._at_buses(after.gen_p)[:, grid.slack]
        p = after.gen_p + beyond[:, None] * at_slack / at_slack.sum(axis=1, keepdims=True).clip(1e-300)
        p = np.where(online, p, solved_outputs(grid, cases, before))

        # A start shares a plant's Mvar among all its units, so scale up what those that are left must give.
        left, whole = self._at_buses(weight), self._at_buses(self._weight[None])
        shared = (settled.q + after.load_q - self._at_buses(self._own_q * online)) * whole / left.clip(1e-300)
        q = np.where(left > 0, shared + self._at_buses(self._fixed_q[None]) - cases.load_q, before.q)

        vm = settled.vm.copy()
        # An island's devices start as they do with nothing out.
        for row, outage in enumerate(outages):
            dead = list(outage.dead_buses)
            vm[row, dead] = before.vm[row, dead]
        return p, Solution(settled.converged, vm, settled.va, self._at_buses(p) - cases.load_p, q)
