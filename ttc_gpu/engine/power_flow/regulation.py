"""The power flow with its controls: remote and shared regulation, Mvar limits, and loads that vary.

A plant is free, or held at a limit. Free plants that regulate one bus share their Mvar by weight. Each has
the Newton equation dQ + w K dV = w (level + K (set - V)) - Q for that bus's V, where `level` is their total
Mvar over their total weight. That keeps the Jacobian sparse and its pivots in place, and K changes only the
path: the root has V = set exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints
from ttc_gpu.engine.network.admittance import BusTotals, Schedule
from ttc_gpu.engine.power_flow.governors import governor_response
from ttc_gpu.engine.power_flow.zip_loads import zip_parts
from ttc_gpu.engine.types import Cases, Model, PowerFlow, Solution

STIFFNESS = 1e5  # K
ITERATIONS = 40
NEAR_PU = 0.05  # limits are looked at once the mismatches add up to less
BEYOND_PU = 1e-7  # of Mvar or of voltage, before a plant changes over
# Plants that sit at both a limit and their set point can change over in turn for ever. So from this iteration
# on, one leaves its limit only if that is wrong by more than this.
STICKS_FROM, STICKS_WITHIN_PU = 20, 1e-4
OFF_SET_POINT_PU = 1e-4  # a start this far from a set point begins at the limit


@dataclass(frozen=True, eq=False)
class Balance:
    """One power flow a row. All but `state` are [B, N]."""

    state: Ints  # of the network: 0 intact, else 2 + 2 x the fault whose branches are open
    p_set: Floats  # net of constant-power load
    q_set: Floats  # and without the plants that regulate
    shunt: Complexes
    current: Complexes  # the load that goes with the voltage, at 1 pu
    weight: Floats  # above 0 where a plant regulates
    q_low: Floats  # of that plant
    q_high: Floats
    vm: Floats  # where Newton starts
    va: Floats
    v_set: Floats | None = None  # by regulated bus, as in Cases


def needs_regulation(model: Model) -> bool:
    generators = model.grid.generators
    remote = (generators.regulated_bus != generators.bus) & generators.regulates
    return bool(model.mvar_limits is not None or remote.any() or model.grid.buses.vary_with_voltage)


def outage_mvar_range(model: Model, cases: Cases, intact: Solution) -> tuple[Floats, Floats]:
    """[B, N] each. A plant that was beyond a limit before the fault stays there, and goes no further."""
    assert model.outage_mvar_limits is not None
    before, (low, high) = intact.q + cases.load_q, model.outage_mvar_limits.T
    return np.minimum(low, before), np.maximum(high, before)


def passes_mvar_limit(model: Model, cases: Cases, flow: PowerFlow) -> Flags:
    """The rows whose outage, solved with every voltage held, asks some plant for more than it has."""
    if model.outage_mvar_limits is None:
        return np.zeros(len(cases), dtype=bool)
    (low, high), output = outage_mvar_range(model, cases, flow.intact), flow.outage.q + cases.load_q
    return flow.outage.converged & ((output > high + BEYOND_PU) | (output < low - BEYOND_PU)).any(axis=1)


class Regulation:
    def __init__(self, model: Model, schedule: Schedule) -> None:
        grid, generators, size = model.grid, model.grid.generators, len(model.grid.buses)
        self._model, self._schedule, self._at_buses = model, schedule, BusTotals(generators.bus, size)
        on = np.flatnonzero(generators.regulates)[::-1]  # a plant's first generator speaks for it
        self.target, self.v_set, self.weight = np.arange(size), np.ones(size), np.zeros(size)
        self.target[generators.bus[on]], self.v_set[generators.bus[on]] = (
            generators.regulated_bus[on],
            generators.v_set[on],
        )
        self.weight[generators.bus[on]] = np.maximum(generators.q_share[on], 1e-9)
        self.target[grid.slack] = grid.slack
        total = np.bincount(self.target, self.weight, size)[self.target]
        # A plant that alone holds its own bus needs no Mvar equation.
        self.alone = (self.target == np.arange(size)) & (self.weight == total)
        self.weight /= np.where(total > 0, total, 1)
        limits = np.full((size, 2), [-np.inf, np.inf]) if model.mvar_limits is None else model.mvar_limits
        self._limits = limits - schedule.fixed_q[:, None]
        self.opens = np.array([fault.switches for fault in model.faults])
        self.loses = np.array([fault.loses_power for fault in model.faults])
        self.without_slack = np.array([fault.stages[-1].without_slack for fault in model.faults])
        self._serves_slack = np.array(
            [grid.slack not in (*f.trip_loads, *f.dead_buses) for f in model.faults]
        )

    def warm_start(self, cases: Cases, vm: Floats) -> Floats:
        """From the case's own voltages [N] to where Newton starts under each row's set points.

        A start that is off its set point puts a plant at its limit. So a regulated bus moves to the new set
        point, unless it fell short of the case's and the new one lies on the same side.
        """
        if cases.v_set is None:
            return vm
        error = self._schedule.vm - vm
        is_limited = (np.abs(error) > OFF_SET_POINT_PU) & (error * (cases.v_set - vm) > 0)
        is_regulated = np.bincount(self.target, self.weight, len(vm)) > 0
        return np.where(is_regulated & ~is_limited, cases.v_set, vm)

    def slack_load(self, cases: Cases, constant_only: bool = False) -> Floats:
        """[B]: at 1 pu, after the outage."""
        grid = self._model.grid
        varying = sum(part[:, grid.slack].real for part in zip_parts(grid, cases)) if constant_only else 0
        return (cases.load_p[:, grid.slack] - varying) * self._serves_slack[cases.fault]

    def outage(
        self, cases: Cases, intact: Solution, more_losses: Floats | None = None
    ) -> tuple[Cases, Balance]:
        """With the fault's branches open, and with whatever it loses made up by the governors."""
        state = 2 + 2 * cases.fault
        if not self.loses[cases.fault].any():
            return cases, replace(self.from_intact(cases, cases, intact), state=state)
        generators = self._model.grid.generators
        after, online = governor_response(self._model, cases, intact, more_losses)
        problem = self.from_intact(cases, after, intact)
        # A plant keeps the share of its weight and of its range that its remaining units have.
        regulating, lost_q = (
            online * generators.regulates,
            ~online * np.where(generators.regulates, 0, generators.q),
        )

        def left(column: Floats) -> Floats:
            size = np.abs(column).clip(1e-9, 1e9)
            return self._at_buses(regulating * size) / np.maximum(
                self._at_buses(generators.regulates * size[None]), 1e-300
            )

        with np.errstate(invalid="ignore"):  # no limit times no unit, where the weight is 0
            low, high = problem.q_low * left(generators.q_min), problem.q_high * left(generators.q_max)
        return after, replace(
            problem,
            state=state,
            q_set=problem.q_set - self._at_buses(lost_q),
            weight=problem.weight * left(generators.rating),
            q_low=low,
            q_high=high,
        )

    def from_intact(self, before: Cases, after: Cases, intact: Solution) -> Balance:
        problem = self.intact(after, intact.vm, intact.va)
        if self._model.outage_mvar_limits is None:
            return problem
        low, high = (end - self._schedule.fixed_q for end in outage_mvar_range(self._model, before, intact))
        return replace(problem, q_low=low, q_high=high)

    def intact(self, cases: Cases, vm: Floats, va: Floats) -> Balance:
        fixed_q, shape = self._schedule.fixed_q, cases.load_p.shape
        current, admittance = zip_parts(self._model.grid, cases)
        load_p, load_q, shunt = cases.load_p, cases.load_q, admittance
        if is_varying := cases.zip_loads is not None or self._model.grid.buses.vary_with_voltage:
            load_p, load_q = load_p - current.real - admittance.real, load_q - current.imag - admittance.imag
        if is_varying or cases.shunt_b.any():
            shunt = admittance.conj() + 1j * cases.shunt_b
        low, high = (
            np.broadcast_to(end, shape)
            if cases.held_q is None
            else np.where(np.isnan(cases.held_q), end, cases.held_q - fixed_q)
            for end in self._limits.T
        )
        return Balance(
            np.zeros(len(cases), dtype=np.int64),
            self._at_buses(cases.gen_p) - load_p,
            fixed_q - load_q,
            shunt,
            current,
            np.broadcast_to(self.weight, shape),
            low,
            high,
            np.broadcast_to(vm, shape),
            np.broadcast_to(va, shape),
            cases.v_set,
        )
