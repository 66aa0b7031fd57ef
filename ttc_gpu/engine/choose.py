"""From a back end's name to its engine. Each is imported only when chosen."""

from ttc_gpu.engine.base import Engine
from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.engine.types import Model
from ttc_gpu.errors import InputError, nearest

BACKENDS = ("auto", "cpu", "torch", "andes")
LONGEST_STEP_S = 0.05


def make_engine(model: Model, spec: BackendSpec) -> Engine:
    _check(spec)
    if spec.name == "torch":
        from ttc_gpu.engine.reference import TorchEngine

        return TorchEngine(model, spec)
    if spec.name == "andes":
        from ttc_gpu.engine.andes import AndesEngine

        return AndesEngine(model, spec)
    from ttc_gpu.engine.simd import SimdEngine

    return SimdEngine(model, spec)


def _check(spec: BackendSpec) -> None:
    if spec.name not in BACKENDS:
        raise InputError(f"backend.name: unknown back end {spec.name!r}{nearest(spec.name, BACKENDS)}")
    if spec.dtype not in ("float32", "float64"):
        raise InputError(f"backend.dtype: must be float32 or float64, not {spec.dtype!r}")
    if not 0 < spec.step_s <= LONGEST_STEP_S:
        raise InputError(f"backend.step_s: must be above 0 and at most {LONGEST_STEP_S}, not {spec.step_s}")
    if spec.threads is not None and spec.threads < 1:
        raise InputError(f"backend.threads: must be at least 1, not {spec.threads}")
