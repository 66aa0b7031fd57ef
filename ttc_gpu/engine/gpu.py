"""Finds a GPU, and times an engine."""

import ctypes
import sys
from time import perf_counter

from ttc_gpu.arrays import take
from ttc_gpu.engine.base import Engine
from ttc_gpu.engine.types import Cases

MOST_TIMINGS, ENOUGH_S = 3, 0.5


def why_no_gpu() -> str | None:
    """Torch takes seconds to import, so it is asked only where there is a driver."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return "no NVIDIA driver was found"
    import torch

    if torch.version.cuda is None:
        return "this Torch was built without CUDA (see docs/gpu.md)"
    return None if torch.cuda.is_available() else "Torch finds no CUDA device"


def seconds_a_call(engine: Engine, rows: int) -> float:
    """For power flows and swings of the case's own dispatch. More rows than a chunk take whole chunks."""
    cases, times = Cases.base(engine.model, min(rows, engine.chunk_rows)), list[float]()

    def call(rows: Cases) -> None:
        intact = engine.power_flow(rows).intact
        if not engine.model.steady:
            engine.transient(rows, intact)

    call(take(cases, [0]))  # compiles
    while len(times) < MOST_TIMINGS and sum(times) < ENOUGH_S:
        started = perf_counter()
        call(cases)
        times.append(perf_counter() - started)
    return min(times) * rows / len(cases)


def gpu_count() -> int:
    if why_no_gpu():
        return 0
    import torch

    return torch.cuda.device_count()
