"""Hands batches to the compiled kernels."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from ttc_gpu.arrays import Floats, Ints, put, take
from ttc_gpu.engine.batched import BatchedEngine
from ttc_gpu.engine.power_flow.regulation import Balance
from ttc_gpu.engine.settings import BackendSpec, usable_cores
from ttc_gpu.engine.simd.balance import balance_kernel
from ttc_gpu.engine.simd.devices import Layout, devices_kernel
from ttc_gpu.engine.simd.kernel import Kernel, with_stride
from ttc_gpu.engine.simd.large_flows import ChordFlows, Launch, arguments_of, plant_places
from ttc_gpu.engine.simd.native import NativeKernel, Threads, vector_bits
from ttc_gpu.engine.simd.pattern import Pattern
from ttc_gpu.engine.simd.power_flow import power_flow_kernel
from ttc_gpu.engine.simd.sweeps import laid_out
from ttc_gpu.engine.simd.swing import swing_kernel
from ttc_gpu.engine.simd.watch import MonitorShape
from ttc_gpu.engine.transient.classical_start import Start
from ttc_gpu.engine.transient.device_start import DeviceStart
from ttc_gpu.engine.transient.stepping import extrapolations
from ttc_gpu.engine.types import Cases, FrequencyCurve, Model, PowerFlow, Solution, Status, Swing
from ttc_gpu.models.program import SHUNT

CHUNK_VALUES = 80_000  # rows x buses: a chunk's arrays stay in the last-level cache
MOST_CONCURRENT_CALLS = 8
FEWEST_CHORD_BUSES = 500  # under this a Jacobian stays in cache, and Newton is as quick

_kernel = cache(NativeKernel)


def _dense(array: np.ndarray, dtype: type = float) -> np.ndarray:
    return np.ascontiguousarray(array, dtype=dtype)


class SimdEngine(BatchedEngine):
    name = "cpu"

    def __init__(self, model: Model, spec: BackendSpec) -> None:
        super().__init__(model, spec)
        grid, network, bits = model.grid, self.network, vector_bits()
        self._threads = Threads(usable_cores(spec.threads))
        self.concurrent_calls = min(self._threads.count, MOST_CONCURRENT_CALLS)
        self.is_large = len(grid.buses) >= FEWEST_CHORD_BUSES and self.lanes("float64") > 1
        # On a large grid the concurrent calls share the threads, or memory would grow with their square.
        sharing = self.concurrent_calls if self.is_large else 1
        tile_on_every_thread = bits // 32 * -(-self._threads.count // sharing)
        self.chunk_rows = -(-CHUNK_VALUES // (len(grid.buses) * tile_on_every_thread)) * tile_on_every_thread

        pattern = Pattern.of(network, len(grid.buses))
        self._sizes = pattern.sizes
        self._tables = {
            **pattern.tables,
            "admittance": pattern.in_slots(network.intact),
            "change_start": _dense(network.values.starts, np.int64),
            "change_slot": pattern.network_slot[network.values.columns],
            "change_value": network.values.values.view(float),
            "fixes_p": _dense(self.schedule.fixes_p),
            "tolerance": np.array([network.tolerance_pu]),
            "machine_bus": _dense(grid.machine_bus, np.int64),
            "dip_pu": np.array([model.dip_pu], dtype=spec.dtype),
            "stop_rad": np.array([model.stop_rad], dtype=spec.dtype),
        }
        self._pattern = pattern

    def lanes(self, dtype: str) -> int:
        return vector_bits() // (8 * np.dtype(dtype).itemsize)

    def bound(
        self, tables: dict[str, np.ndarray], write: Callable[..., Kernel], *arguments: object
    ) -> Launch:
        return _kernel(write, *arguments).bind(self._threads, self._tables | tables)

    @cached_property
    def _newton(self) -> Launch:
        return self.bound({}, power_flow_kernel, self._sizes, self.lanes("float64"))

    @cached_property
    def _plants(self) -> dict[str, np.ndarray]:
        return plant_places(self.regulation, self._pattern)

    @cached_property
    def _balance(self) -> Launch:
        tables = self._plants
        return self.bound(
            tables, balance_kernel, self._sizes, len(tables["plant_bus"]), self.lanes("float64")
        )

    @cached_property
    def _chord(self) -> ChordFlows | None:
        base = self.base_flow
        if not (self.is_large and base.converged[0]):
            return None
        case = Cases.base(self.model)
        root = self.regulation.from_intact(case, case, base)
        return ChordFlows(
            self.bound, self.lanes("float64"), self.network, self._pattern, self.regulation, root
        )

    @cached_property
    def _integrate(self) -> Launch:
        """Compiled only when needed: a case with no machines still has a power flow."""
        dtype, machines = self.spec.dtype, len(self.model.grid.machines)
        constants = {
            name: column.astype(dtype) for name, column in self.initialise.constants._asdict().items()
        }
        return self.bound(constants, swing_kernel, self._sizes, machines, self.lanes(dtype), dtype)

    @cached_property
    def _integrate_devices(self) -> Launch:
        assert self.model.devices
        devices, program, dtype = self.model.devices, self.model.devices.program, self.spec.dtype
        start, start_columns, start_indices = laid_out(program.start)
        run, run_columns, run_indices = laid_out([*program.drive, *program.couple, *program.respond])
        (weights, steps_s), monitors = self.starter.weights(devices.decay), self.model.monitors.values()
        layout = Layout(
            start,
            drive=run[: len(program.drive)],
            couple=run[len(program.drive) :][: len(program.couple)],
            respond=run[len(program.drive) + len(program.couple) :],
            coupled_buses=len(program.coupled_buses),
            shunt_signals=tuple(program.signals.index(name) for name in SHUNT if name in program.signals),
            sites=len(program.site_bus),
            signals=len(program.signals),
            states=len(program.states),
            held=program.held,
            machines=len(self.model.grid.machines),
            stages=self.starter.stages.count,
            trips=bool(len(self.starter.online.values)),
            angle_samples=self.model.angle_samples,
            frequency_samples=self.model.frequency_samples,
            monitors=tuple(MonitorShape(m.timers, len(m.buses), len(m.levels)) for m in monitors),
        )
        swung = {
            "run_columns": run_columns,
            "weights": weights,
            "steps_s": steps_s,
            "judged": self.starter.stages.judged,
            "shorted": self.starter.stages.shorted,
            "levels": np.array([level for monitor in monitors for level in monitor.levels]),
            "extrapolations": extrapolations(),
            "inertia": self.model.grid.machines.h,
            "omega_base": np.array([2 * np.pi * self.model.grid.frequency_hz]),
            "angle_sample_s": np.array([self.model.angle_sample_s]),
            "frequency_sample_s": np.array([self.model.frequency_sample_s or 0]),
        }
        tables = {name: np.ascontiguousarray(table, dtype=dtype) for name, table in swung.items()} | {
            "start_columns": start_columns,
            "start_indices": start_indices,
            "run_indices": run_indices,
            "stage_state": _dense(self.network.stage_state, np.int64),
            "timed_bus": np.array([bus for monitor in monitors for bus in monitor.buses], dtype=np.int64),
            "site_bus": _dense(program.site_bus, np.int64),
            "coupled_bus": _dense(program.coupled_buses, np.int64),
            "site_size": _dense(program.site_size),
            "machine_site": _dense(self.model.grid.machines.generator, np.int64),
            "base_slack": _dense(devices.base_slack),
            "limit_numbers": np.arange(len(program.limits), dtype=float),
        }
        return self.bound(tables, devices_kernel, self._sizes, layout, self.lanes(dtype), dtype)

    @cached_property
    def _pivoting(self) -> BatchedEngine:
        """For the rare row that the shared pivot order does not suit."""
        from ttc_gpu.engine.reference import TorchEngine

        engine = TorchEngine(self.model, replace(self.spec, name="torch", dtype="float64", device="cpu"))
        if self.model.devices:
            engine.starter = self.starter  # a start holds its number of steps
        return engine

    def _faults(self, fault: Ints) -> Ints:
        if fault.min(initial=0) < 0 or fault.max(initial=0) >= len(self.model.faults):
            raise IndexError("a row names a fault that the model does not have")
        return _dense(fault, np.int64)

    def solve(self, cases: Cases, vm: Floats, va: Floats) -> PowerFlow:
        rows, (p_set, q_set) = len(cases), self.schedule.injections(cases)
        solutions, outcomes = np.empty((rows, 2, 4, len(vm))), np.empty((rows, 2, 2))
        self._newton(
            rows,
            p_set=_dense(p_set),
            q_set=_dense(q_set),
            shunt_b=_dense(cases.shunt_b),
            fault=self._faults(cases.fault),
            **with_stride("vm", self.schedule.at_set_points(cases, vm), rows),
            va=_dense(va),
            solutions=solutions,
            outcomes=outcomes,
        )
        flow = PowerFlow(
            *(Solution(outcomes[:, n, 0] > 0, *solutions[:, n].swapaxes(0, 1)) for n in range(2))
        )
        for row in np.flatnonzero(outcomes[:, :, 1].any(axis=1)):
            put(flow, [row], self._pivoting.solve(take(cases, [row]), vm, va))
        return flow

    def balance(self, problem: Balance) -> Solution:
        self._faults(problem.state[problem.state > 0] // 2 - 1)
        if not self._chord:
            return self.by_newton(problem)
        solution = self._chord(problem)
        if len(rows := np.flatnonzero(~solution.converged)):
            put(solution, rows, self.by_newton(take(problem, rows)))
        return solution

    def by_newton(self, problem: Balance) -> Solution:
        rows, buses = problem.vm.shape
        solutions, outcomes = np.empty((rows, 4, buses)), np.empty((rows, 2))
        arrays = arguments_of(problem, self._plants["plant_target"])
        self._balance(rows, **arrays, solutions=solutions, outcomes=outcomes)
        solution = Solution(outcomes[:, 0] > 0, *solutions.swapaxes(0, 1))
        for row in np.flatnonzero(outcomes[:, 1]):
            put(solution, [row], self._pivoting.by_newton(take(problem, [row])))
        return solution

    def _launch(
        self,
        kernel: Launch,
        start: Start | DeviceStart,
        fault: Ints,
        samples: Floats | None,
        **more: Floats,
    ) -> Swing:
        rows, grid = len(fault), self.model.grid
        status, stop_s, peak_delta = np.empty(rows), np.empty(rows), np.empty((rows, len(grid.machines)))
        dip_s, v_min, v_end = np.empty((3, rows, len(grid.buses)))
        kernel(
            rows,
            **{name: _dense(array) for name, array in vars(start).items() if array.dtype == float},
            **more,
            shunt=_dense(start.shunt, complex).view(float),
            fault=self._faults(fault),
            recording=np.array([samples is not None], dtype=np.int64),
            samples=np.empty(1) if samples is None else samples,
            status=status,
            stop_s=stop_s,
            peak_delta=peak_delta,
            dip_s=dip_s,
            v_min=v_min,
            v_end=v_end,
        )
        stop_s = np.where(
            (status == Status.SLIPPED) | (status == Status.NO_NETWORK),
            self.model.start_s + stop_s,
            self.model.end_s,
        )
        return Swing(status.astype(np.int64), stop_s, peak_delta, dip_s, v_min, v_end)

    def swing(self, start: Start, fault: Ints, samples: Floats | None = None) -> Swing:
        swing = self._launch(self._integrate, start, fault, samples)
        for row in np.flatnonzero(swing.status == Status.FAILED):
            put(swing, [row], self._pivoting.swing(take(start, [row]), fault[[row]], samples))
        return swing

    def run_devices(self, start: DeviceStart, fault: Ints, samples: Floats | None = None) -> Swing:
        model, rows, more = self.model, len(fault), dict[str, Floats]()
        margin, limit, trusted = np.empty((3, rows))
        if model.samples_angles:
            more["angles"] = np.full((rows, model.angle_samples + 1, len(model.grid.machines)), np.nan)
        if model.frequency_sample_s:
            more["frequency"] = np.full((rows, model.frequency_samples + 1), np.nan)
            more["corners_s"], more["corners"] = np.empty((2, rows, start.steps.shape[1] * 2))
        if model.monitors:
            more["timings"] = np.empty((rows, model.monitored_values))
        swing = self._launch(
            self._integrate_devices,
            start,
            fault,
            samples,
            start_margin=margin,
            start_limit=limit,
            trusted=trusted,
            **more,
        )
        swing = replace(
            swing, angles=more["angles"][:, :-1] if "angles" in more else None, timings=more.get("timings")
        )
        if model.frequency_sample_s:
            more["corners_s"][:, -1] = model.end_s - model.start_s  # a clock in float32 drifts
            curve = FrequencyCurve(more["frequency"][:, :-1], more["corners_s"], more["corners"])
            swing = replace(swing, frequency=curve)
        swing.start_margin[:], swing.start_limit[:] = margin, limit
        for row in np.flatnonzero(trusted == 0):
            again = self._pivoting.run_devices(take(start, [row]), fault[[row]], samples)
            put(swing, [row], again)
        return swing

    def close(self) -> None:
        self._threads.pool.shutdown()
