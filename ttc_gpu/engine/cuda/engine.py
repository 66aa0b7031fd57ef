"""The compiled engine, with its kernels launched on a GPU."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np

from ttc_gpu.arrays import Floats, Ints, take
from ttc_gpu.engine import gpu
from ttc_gpu.engine.cuda.drivers import CudaDriver, Driver, StandInDriver
from ttc_gpu.engine.cuda.launch import DeviceKernel
from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.engine.simd.engine import SimdEngine
from ttc_gpu.engine.simd.kernel import Kernel
from ttc_gpu.engine.simd.large_flows import Launch
from ttc_gpu.engine.simd.native import Compiled
from ttc_gpu.engine.transient.classical_start import Start
from ttc_gpu.engine.transient.device_start import DeviceStart
from ttc_gpu.engine.types import Model, Swing
from ttc_gpu.errors import InputError

STAND_IN = "host"
VALUES_A_BUS = 24  # in a row's arrays, at the most
SHARE_OF_FREE_MEMORY, MOST_CHUNK_BYTES = 0.25, 2**29  # for those arrays, which the host holds too
PROBE_STEPS = 16
LONGEST_THREAD_S = 0.8  # with the other threads beside it, a launch then stays under a display's 2 s


@cache
def _driver(device: str) -> Driver:
    if device == STAND_IN:
        return StandInDriver()
    if obstacle := gpu.why_no_gpu():
        raise InputError(f"backend=cuda: {obstacle}; use backend=cpu")
    try:
        return CudaDriver(device)
    except ModuleNotFoundError as error:
        raise InputError('backend=cuda: cuda-bindings is not installed; run pip install ".[cuda]"') from error
    except RuntimeError as error:
        raise InputError(
            f"backend.device: Torch cannot use {device!r}: {str(error).splitlines()[0]}"
        ) from error


@cache
def _loaded(driver: Driver, write: Callable[..., Kernel], *arguments: object) -> tuple[Compiled, Any]:
    compiled = Compiled(driver.emit, write, *arguments)
    return compiled, driver.load(compiled.code)


class CudaEngine(SimdEngine):
    name = "cuda"

    def __init__(self, model: Model, spec: BackendSpec) -> None:
        super().__init__(model, replace(spec, device="cuda") if spec.device == "cpu" else spec)
        self.driver = _driver(self.spec.device)
        self.on_gpu, self.concurrent_calls = self.driver.device.type == "cuda", 1
        budget = min(SHARE_OF_FREE_MEMORY * self.driver.free_bytes(), MOST_CHUNK_BYTES)
        sampled = model.angle_samples * len(model.grid.machines) + model.frequency_samples
        self.chunk_rows = max(int(budget // (8 * (VALUES_A_BUS * len(model.grid.buses) + sampled))), 1)
        self._probed: set[Launch] = set()

    def lanes(self, dtype: str) -> int:
        return 1

    def bound(
        self, tables: dict[str, np.ndarray], write: Callable[..., Kernel], *arguments: object
    ) -> Launch:
        return DeviceKernel(self.driver, *_loaded(self.driver, write, *arguments), self._tables | tables)

    def _launch(
        self, kernel: Launch, start: Start | DeviceStart, fault: Ints, samples: Floats | None, **more: Floats
    ) -> Swing:
        if self.driver.has_watchdog and kernel not in self._probed:
            self._require_time(
                kernel,
                take(start, [0]),
                fault[:1],
                {name: np.empty_like(array[:1]) for name, array in more.items()},
            )
            self._probed.add(kernel)
        return super()._launch(kernel, start, fault, samples, **more)

    def _require_time(
        self, kernel: Launch, row: Start | DeviceStart, fault: Ints, more: dict[str, Floats]
    ) -> None:
        """One thread cannot be split, so a few of its steps are timed before it is given the window."""

        def seconds(steps: int) -> float:
            short, started = replace(row, steps=np.full_like(row.steps, steps)), perf_counter()
            SimdEngine._launch(self, kernel, short, fault, None, **more)
            return perf_counter() - started

        few, many = (min(seconds(steps) for _ in range(3)) for steps in (PROBE_STEPS, 3 * PROBE_STEPS))
        whole_s = few + (many - few) / (2 * PROBE_STEPS * row.steps.size) * row.steps.sum()
        if whole_s > LONGEST_THREAD_S:
            raise InputError(
                f"backend=cuda: one run would take about {whole_s:.1f} s, too near the 2 s after which a "
                "GPU that "
                "drives a display is reset; use backend=cpu"
            )
