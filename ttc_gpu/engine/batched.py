"""What our own engines share: all but the Newton solver and the swing kernel."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, put, take
from ttc_gpu.engine.base import Engine
from ttc_gpu.engine.network.admittance import Network, Schedule
from ttc_gpu.engine.power_flow.governors import off_a_dead_slack
from ttc_gpu.engine.power_flow.initial_guess import best_root, refuse_collapsed
from ttc_gpu.engine.power_flow.regulation import Balance, Regulation, needs_regulation, passes_mvar_limit
from ttc_gpu.engine.power_flow.tightening import with_second_try
from ttc_gpu.engine.power_flow.zip_loads import less_varying
from ttc_gpu.engine.repeats import Repeats
from ttc_gpu.engine.settings import BackendSpec, check_steps
from ttc_gpu.engine.transient.classical_start import Initialiser, Start
from ttc_gpu.engine.transient.device_start import DeviceStart, DeviceStarter
from ttc_gpu.engine.transient.modes import longest_step_s
from ttc_gpu.engine.transient.settled import Settling
from ttc_gpu.engine.types import Cases, Model, PowerFlow, Solution, Status, Swing, Trace
from ttc_gpu.errors import InputError
from ttc_gpu.models.program import RECORDED

NEWTON_ITERATIONS = 15


class BatchedEngine(Engine):
    is_large = False  # then every power flow is a Balance

    def __init__(self, model: Model, spec: BackendSpec) -> None:
        super().__init__(model, spec)
        self.network = Network.of(model)
        self.schedule = Schedule(model.grid)
        self._intact_flows = Repeats[Solution]()

    @cached_property
    def step_s(self) -> float:
        if (devices := self.model.devices) and not devices.only_for_losses:
            return self.starter.step_s
        step_s = min(self.spec.step_s, longest_step_s(self.model, self.network))
        return check_steps("the machines' fastest mode", self.model.end_s - self.model.start_s, step_s)

    @cached_property
    def initialise(self) -> Initialiser:
        return Initialiser(self.model, self.step_s)

    @cached_property
    def starter(self) -> DeviceStarter:
        devices = self.model.devices
        assert devices
        # Float64 is for checking, so its step is finer than a search's whatever the grid allows.
        longest_s = devices.longest_step_s / (2 if self.spec.dtype == "float64" else 1)
        return DeviceStarter(self.model, devices.program, min(self.spec.step_s, longest_s))

    @abstractmethod
    def solve(self, cases: Cases, vm: Floats, va: Floats) -> PowerFlow:
        """Newton from the voltages [N] and the rows' set points, then on with the fault's branches open."""

    @abstractmethod
    def swing(self, start: Start, fault: Ints, samples: Floats | None = None) -> Swing:
        """Reduce the network and integrate. `samples` [steps + 2, M + N] takes the first row's curves."""

    def run_devices(self, start: DeviceStart, fault: Ints, samples: Floats | None = None) -> Swing:
        """As `swing`. A row of `samples` holds the N voltages, then M of each recorded signal."""
        raise InputError(f"backend={self.name}: it runs classical machines only; use backend=cpu")

    def balance(self, problem: Balance) -> Solution:
        """With the controls of power_flow/regulation.py. P and Q are net of constant-power load."""
        return self.by_newton(problem)

    def by_newton(self, problem: Balance) -> Solution:
        raise InputError(f"backend={self.name}: it lacks remote regulation, Mvar limits and varying loads")

    @cached_property
    def regulation(self) -> Regulation:
        return Regulation(self.model, self.schedule)

    @cached_property
    def _regulated(self) -> bool:
        return self.is_large or needs_regulation(self.model)

    def _both(self, cases: Cases, vm: Floats, va: Floats) -> PowerFlow:
        loses = self.regulation.loses[cases.fault]
        if self._regulated:
            intact = self._once_each(cases, vm, va)
            rows = intact.converged & (loses | self.regulation.opens[cases.fault])
            if rows.all():
                return PowerFlow(intact, self._outage(cases, intact))
            flow = PowerFlow(intact, take(intact, np.arange(len(cases))))
        else:
            flow = self.solve(cases, vm, va)
            rows = flow.intact.converged & (loses | passes_mvar_limit(self.model, cases, flow))
        if rows.any():
            put(flow.outage, rows, self._outage(take(cases, rows), take(flow.intact, rows)))
        return flow

    def _once_each(self, cases: Cases, vm: Floats, va: Floats) -> Solution:
        def solve(rows: Any) -> Solution:
            own = take(cases, rows)
            return self._balanced(own, self.regulation.intact(own, self.regulation.warm_start(own, vm), va))

        return self._intact_flows(solve, *cases.dispatch)

    def _outage(self, cases: Cases, intact: Solution) -> Solution:
        def solve(rows: Any, more_losses: Floats | None) -> Solution:
            after, problem = self.regulation.outage(take(cases, rows), take(intact, rows), more_losses)
            return less_varying(self.model.grid, after, with_second_try(self.balance, problem))

        is_dead, load = self.regulation.without_slack[cases.fault], self.regulation.slack_load(cases)
        return off_a_dead_slack(self.model.grid, is_dead, solve, load)

    def _balanced(self, cases: Cases, problem: Balance) -> Solution:
        return less_varying(self.model.grid, cases, self.balance(problem))

    @cached_property
    def base_flow(self) -> Solution:
        """Of the case's own dispatch."""
        case = Cases.base(self.model)

        def solve(vm: Floats, va: Floats) -> Solution:
            if not self._regulated:
                return self.solve(case, vm, va).intact
            return less_varying(self.model.grid, case, self.by_newton(self.regulation.intact(case, vm, va)))

        return best_root(self.model, solve)

    @cached_property
    def _warm_start(self) -> tuple[Floats, Floats]:
        base = self.base_flow
        return (base.vm[0], base.va[0]) if base.converged[0] else (self.schedule.vm, self.schedule.va)

    def power_flow(self, cases: Cases) -> PowerFlow:
        flow = self._both(cases, *self._warm_start)
        refuse_collapsed(flow.intact)
        refuse_collapsed(flow.outage)
        return flow

    def intact_flow(self, cases: Cases, near: Solution | None = None) -> Solution:
        """Before the fault only, and from the voltages of `near`, row for row, if that is given."""
        vm, va = self._warm_start
        vm, va = (self.regulation.warm_start(cases, vm), va) if near is None else (near.vm, near.va)
        return self._balanced(cases, self.regulation.intact(cases, vm, va))

    @cached_property
    def _needs_devices(self) -> Flags:
        devices = self.model.devices
        return np.array(
            [bool(devices and (f.needs_devices or not devices.only_for_losses)) for f in self.model.faults]
        )

    def transient(self, cases: Cases, intact: Solution) -> Swing:
        as_devices = self._needs_devices[cases.fault]
        if not as_devices.any():
            return self._classical(cases, intact)
        if as_devices.all():
            return self._with_devices(cases, intact)
        swing = Swing.unrun(self.model, len(cases))
        for rows, run in ((as_devices, self._with_devices), (~as_devices, self._classical)):
            put(swing, rows, run(take(cases, rows), take(intact, rows)))
        return swing

    @cached_property
    def _settling(self) -> Settling:
        return Settling(self.model)

    def _with_devices(self, cases: Cases, intact: Solution) -> Swing:
        cases, intact = self._settling(cases, intact)
        start = self.starter(cases, intact)
        swing = self.run_devices(start, cases.fault)
        if (unsettled := self._settling.follows(cases) & ~intact.converged).any():
            put(swing, unsettled, Swing.unrun(self.model, 1))
        if self.model.samples_angles:
            swing = replace(swing, step_s=self.starter.step_s * start.stretch[:, -1])
        for figures in (swing.stop_s, swing.peak_delta, swing.dip_s, swing.v_min, swing.v_end):
            figures[swing.status == Status.EXCITER_RANGE] = np.nan
        return swing

    def _classical(self, cases: Cases, intact: Solution) -> Swing:
        start = self.initialise(cases, intact)
        swing = self.swing(start, cases.fault)
        if not start.in_range.all():
            put(swing, ~start.in_range, Swing.blank(self.model.grid, 1, Status.EXCITER_RANGE))
        return swing

    def trace(self, case: Cases, intact: Solution) -> Trace:
        if self._needs_devices[case.fault[0]]:
            case, intact = self._settling(case, intact)
            if not intact.converged[0]:
                none = np.empty((0, len(self.model.grid.machines)))
                return Trace(np.empty(0), none, intact.vm[:0], dict.fromkeys(RECORDED[1:], none))
            return self._trace_devices(self.starter(case, intact), case.fault)
        grid, start = self.model.grid, self.initialise(case, intact)
        during, after = start.steps[0].astype(int)
        samples = np.full((during + after + 2, len(grid.machines) + len(grid.buses)), np.nan)
        stop_s = self.swing(start, case.fault, samples).stop_s[0]
        t_during = self.model.start_s + start.step_s[0, 0] * np.arange(during + 1)
        t_s = np.concatenate([t_during, t_during[-1] + start.step_s[0, 1] * np.arange(after + 1)])
        ran = t_s <= stop_s + 1e-4
        delta, vm = np.hsplit(samples[ran], [len(grid.machines)])
        return Trace(t_s[ran], delta, vm)

    def _trace_devices(self, start: DeviceStart, fault: Ints) -> Trace:
        buses, t_s = len(self.model.grid.buses), self.starter.times_s(start)
        samples = np.full((len(t_s), buses + len(RECORDED) * len(self.model.grid.machines)), np.nan)
        swing = self.run_devices(start, fault, samples)
        ran = (t_s <= swing.stop_s[0] + 1e-4) & np.isfinite(samples[:, 0])
        ran[1:] &= swing.status[0] != Status.EXCITER_RANGE
        delta, *others = np.hsplit(samples[ran, buses:], len(RECORDED))
        return Trace(t_s[ran], delta, samples[ran, :buses], dict(zip(RECORDED[1:], others, strict=True)))
