"""Moves batches to a Torch device and back. Between the two, nothing waits for the device."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ttc_gpu.arrays import Batch, Complexes, Floats, Ints, join, put, take
from ttc_gpu.engine.batched import NEWTON_ITERATIONS, BatchedEngine
from ttc_gpu.engine.power_flow.regulation import Balance
from ttc_gpu.engine.reference.balance import balance
from ttc_gpu.engine.reference.devices import DeviceRun
from ttc_gpu.engine.reference.graphs import repeat
from ttc_gpu.engine.reference.power_flow import newton
from ttc_gpu.engine.reference.swing import Machines, Phase, Run, advance, begin, reduce_network
from ttc_gpu.engine.reference.watch import Watch
from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.engine.transient.classical_start import Start, classical_constants
from ttc_gpu.engine.transient.device_start import DeviceStart
from ttc_gpu.engine.transient.monitors import timings_of
from ttc_gpu.engine.transient.sampling import angles_of, frequency_of
from ttc_gpu.engine.types import Cases, Model, PowerFlow, Solution, Status, Swing
from ttc_gpu.errors import InputError
from ttc_gpu.models.classical import Constants

HOST_CHUNK_BYTES = 2**29
SHARE_OF_FREE_MEMORY = 0.6
DENSE_MATRICES_A_ROW = 20  # N x N real ones, alive at once in a Newton step
MOST_ROWS_WITH_CURVES = 256
USUAL_ITERATIONS = 5  # the few rows that need more start again, so that they do not hold up the rest


class Outcome(NamedTuple):
    """A Swing that is still on the device."""

    sound: Tensor
    slipped: Tensor
    t_s: Tensor
    peak_delta: Tensor
    dip_s: Tensor
    v_min: Tensor
    v_end: Tensor

    @classmethod
    def of(cls, sound: Tensor, watch: Watch) -> "Outcome":
        return cls(sound, watch.slipped, watch.t_s, watch.peak_delta, watch.dip_s, watch.v_min, watch.vm)


def to_host(tensor: Tensor) -> np.ndarray:
    array = tensor.cpu().numpy()
    return array.astype(float if tensor.is_floating_point() else array.dtype)


def chunk_bytes(device: torch.device) -> float:
    return (
        SHARE_OF_FREE_MEMORY * torch.cuda.mem_get_info(device)[0]
        if device.type == "cuda"
        else HOST_CHUNK_BYTES
    )


class TorchEngine(BatchedEngine):
    name = "torch"

    def __init__(self, model: Model, spec: BackendSpec) -> None:
        super().__init__(model, spec)
        self.dtype: torch.dtype = getattr(torch, spec.dtype)
        try:
            self.device = torch.empty(0, device=spec.device).device
        except (RuntimeError, AssertionError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"backend.device: Torch cannot use {spec.device!r}: {cause}") from error
        self.on_gpu = self.device.type not in ("cpu", "meta")
        if self.device.type == "cuda":
            # Left to choose, Torch may factor a batch with MAGMA, which waits for the host.
            torch.backends.cuda.preferred_linalg_library("cusolver")
        if spec.threads:
            torch.set_num_threads(spec.threads)
        row_bytes = DENSE_MATRICES_A_ROW * len(model.grid.buses) ** 2 * 8
        self.chunk_rows = max(1, int(chunk_bytes(self.device) // row_bytes))
        self.chunk_rows = (
            min(self.chunk_rows, MOST_ROWS_WITH_CURVES) if model.watches_more else self.chunk_rows
        )

        network = self.network
        self._entries = self.tensor(network.rows), self.tensor(network.columns)
        self._intact = self.exact(network.intact[None])
        self._unknowns = [
            self.tensor(np.flatnonzero(f)) for f in (self.schedule.fixes_p, self.schedule.fixes_q)
        ]
        self._machine_bus = self.tensor(model.grid.machine_bus)
        self._constants = Constants(*map(self.tensor, classical_constants(model)))

    def tensor(self, array: np.ndarray) -> Tensor:
        dtype = {"f": self.dtype, "c": self.dtype.to_complex()}.get(array.dtype.kind)
        return torch.tensor(array, dtype=dtype, device=self.device)

    def exact(self, array: np.ndarray) -> Tensor:
        """Networks are solved in float64, or a row's result would depend on its batch."""
        return torch.tensor(array, device=self.device)

    def power_flow(self, cases: Cases) -> PowerFlow:
        return self._within_memory(super().power_flow, cases)

    def transient(self, cases: Cases, intact: Solution) -> Swing:
        return self._within_memory(super().transient, cases, intact)

    def _within_memory(self, work: Callable[..., Batch], cases: Cases, *more: Any) -> Batch:
        """Running out of memory halves the chunk, for this call and all later ones."""
        parts, done = [], 0
        while done < len(cases):
            size = min(self.chunk_rows, len(cases) - done)
            try:
                parts.append(work(*(take(batch, slice(done, done + size)) for batch in (cases, *more))))
                done += size
            except torch.OutOfMemoryError as error:
                if size == 1:
                    cause = f"{self.device} has too little free memory for one dispatch"
                    raise InputError(f"backend.device: {cause}; use backend=cpu") from error
                self.chunk_rows = size // 2
        return join(parts)

    def _admittance(self, values: Tensor, shunt: Tensor) -> Tensor:
        y = torch.diag_embed(shunt)
        y[:, *self._entries] += values
        return y

    def newton(self, cases: Cases, vm: Floats, va: Floats, iterations: int) -> list[tuple[Tensor, ...]]:
        """The fields of the two Solutions, on the device."""
        p_set, q_set = map(self.exact, self.schedule.injections(cases))
        shunt = self.exact(1j * cases.shunt_b)
        vm = self.schedule.at_set_points(cases, vm)
        vm_guess, va_guess = (self.exact(part).expand_as(p_set) for part in (vm, va))
        p_buses = self._unknowns[0]
        q_buses = self._unknowns[1] if cases.held_q is None else p_buses
        solutions: list[tuple[Tensor, ...]] = []
        for values in (self._intact, self.exact(self.network.in_stage(cases.fault, -1))):
            y = self._admittance(values, shunt)
            solutions.append(newton(y, p_set, q_set, vm_guess, va_guess, p_buses, q_buses, iterations))
            vm_guess, va_guess = solutions[-1][1:3]
        return solutions

    def solve(self, cases: Cases, vm: Floats, va: Floats) -> PowerFlow:
        def attempt(part: Cases, iterations: int) -> PowerFlow:
            intact, outage = (
                Solution(*map(to_host, fields)) for fields in self.newton(part, vm, va, iterations)
            )
            outage.converged[~intact.converged] = False
            return PowerFlow(intact, outage)

        flow = attempt(cases, USUAL_ITERATIONS)
        if (slow := ~flow.outage.converged).any():
            put(flow, slow, attempt(take(cases, slow), NEWTON_ITERATIONS))
        return flow

    def by_newton(self, problem: Balance) -> Solution:
        network = self.network
        values = network.values[problem.state]
        y = self._admittance(*(torch.tensor(part, device=self.device) for part in (values, problem.shunt)))
        return Solution(
            *map(to_host, balance(y, problem, self.regulation, self.model.grid.slack, network.tolerance_pu))
        )

    def phases(self, start: Start, fault: Ints) -> list[Phase]:
        shunt, step_s = self.exact(start.shunt), self.tensor(start.step_s)
        inv_xd1 = self.exact(classical_constants(self.model).inv_xd1)
        phases = []
        for index, stage in enumerate((0, -1)):
            values = self.exact(self.network.in_stage(fault, stage))
            to_buses = reduce_network(self._admittance(values, shunt), self._machine_bus, inv_xd1)
            to_buses = to_buses.to(self.dtype.to_complex())
            phases.append(Phase(to_buses, to_buses[:, self._machine_bus], step_s[:, index]))
        return phases

    def integrate(self, start: Start, fault: Ints, samples: Floats | None = None) -> Outcome:
        model = self.model
        machines = Machines(self._constants, (self.tensor(start.p_m), self.tensor(start.e_ref)))
        delta, zero = self.tensor(start.delta), self.tensor(np.zeros(len(fault)))
        state = torch.stack([delta, torch.zeros_like(delta), self.tensor(start.e)])
        run = Run(state, zero, Watch.of(delta, model.start_s))
        recorded = []
        for phase, steps in zip(self.phases(start, fault), start.steps.T, strict=True):
            step = partial(
                advance, phase=phase, machines=machines, dip_pu=model.dip_pu, stop_rad=model.stop_rad
            )
            run, count = begin(run, phase, self.tensor(steps)), int(steps.max())
            for stride in [count] if samples is None else [0] + [1] * count:
                run = repeat(step, run, stride)
                recorded.append(torch.cat([run.state[0, 0], run.watch.vm[0]]))
        if samples is not None:
            samples[:] = to_host(torch.stack(recorded))
        return Outcome.of(run.state.sum(dim=(0, 2)).isfinite(), run.watch)

    def swing(self, start: Start, fault: Ints, samples: Floats | None = None) -> Swing:
        return self._on_host(self.integrate(start, fault, samples))

    def _on_host(self, outcome: Outcome) -> Swing:
        sound, slipped, t_s, *curves = map(to_host, outcome)
        status = np.select([~sound, slipped], [Status.FAILED, Status.SLIPPED], Status.COMPLETED)
        return Swing(status, np.where(slipped, t_s, self.model.end_s), *curves)

    @cached_property
    def _device_run(self) -> DeviceRun:
        assert self.model.devices
        return DeviceRun(self.model, self.model.devices, self.starter, self.tensor)

    def run_devices(self, start: DeviceStart, fault: Ints, samples: Floats | None = None) -> Swing:
        assert self.model.devices
        buses = np.arange(len(self.model.grid.buses))
        unit_currents = self.exact((buses[:, None] == self.model.devices.program.site_bus) + 0j)

        def impedances(stage: int, shunt: Complexes) -> Tensor:
            y = self._admittance(self.exact(self.network.in_stage(fault, stage)), self.exact(shunt))
            return torch.linalg.solve_ex(y, unit_currents.expand(len(fault), -1, -1)).result.to(
                self.dtype.to_complex()
            )

        sound, unsolved, watch, margin, limit, curves = self._device_run(start, fault, impedances, samples)
        swing, stuck = self._on_host(Outcome.of(sound, watch)), to_host(unsolved & ~watch.slipped)
        swing.status[stuck], swing.stop_s[stuck] = Status.NO_NETWORK, to_host(watch.t_s)[stuck]
        swing.start_margin[:], swing.start_limit[:], swing.status[margin < 0] = (
            margin,
            limit,
            Status.EXCITER_RANGE,
        )
        if curves:
            model, (h, stage, delta, speed, vm, shorted) = self.model, map(to_host, curves)
            t_s = h.cumsum(axis=1, dtype=float)  # a clock in float32 runs unevenly
            angles = angles_of(model, t_s, delta, speed) if model.samples_angles else None
            frequency = frequency_of(model, t_s, stage[0], delta, speed) if model.frequency_sample_s else None
            timings = (
                timings_of(model.monitors.values(), t_s, vm, shorted, start.vm) if model.monitors else None
            )
            swing = replace(swing, angles=angles, frequency=frequency, timings=timings)
        return swing
