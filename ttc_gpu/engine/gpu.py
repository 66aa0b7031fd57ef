"""Finds a GPU, and decides whether to trust an engine on it."""

import ctypes
import sys
from dataclasses import replace

import numpy as np

from ttc_gpu.engine.base import Engine
from ttc_gpu.engine.types import Cases, Status

# The case's own dispatch, with its loads and its fault's duration scaled. Long faults make some rows slip.
PROBES = ((1.0, 0.0), (1.0, 0.5), (0.97, 1.0), (1.02, 0.75), (0.95, 0.25), (1.0, 6.0), (0.98, 8.0))
VOLTAGE_PU, SPREAD_DEG, TIME_S = 1e-3, 0.5, 0.02
PROMPT_SLIP_S = 1.5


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


def why_untrusted(engine: Engine) -> str | None:
    """How `engine` differs from the float64 reference on a few rows, if it does."""
    from ttc_gpu.engine.reference import TorchEngine

    model, (load, length) = engine.model, np.array(PROBES).T
    cases = Cases.base(model, len(PROBES))
    cases.load_p[:] *= load[:, None]
    cases.duration_s[:] = np.minimum(cases.duration_s * length, (model.end_s - model.start_s) / 2)

    reference = TorchEngine(model, replace(engine.spec, name="torch", dtype="float64", device="cpu"))
    flow, expected_flow = engine.power_flow(cases).intact, reference.power_flow(cases).intact
    solved = expected_flow.converged
    if not solved.any():
        return "the case has no power flow to check it on"
    if (flow.converged != solved).any() or not np.abs(flow.vm - expected_flow.vm)[solved].max() <= VOLTAGE_PU:
        return "its power flow differs from the float64 reference"

    swing, expected = engine.transient(cases, flow), reference.transient(cases, expected_flow)
    spread, expected_spread = (np.degrees(np.ptp(run.peak_delta, axis=1)) for run in (swing, expected))
    # Near the stability boundary rounding alone decides, so only the clear rows are compared.
    holds = solved & (expected.status == Status.COMPLETED) & (expected_spread < 180)
    slips = solved & (expected.status == Status.SLIPPED) & (expected.stop_s < model.start_s + PROMPT_SLIP_S)
    if not (holds | slips).any():
        return "the case has no clearly stable or unstable run to check it on"
    agrees = (
        (swing.status == expected.status)[holds | slips].all()
        and (np.abs(swing.stop_s - expected.stop_s)[slips] <= TIME_S).all()
        and (np.abs(spread - expected_spread)[holds] <= SPREAD_DEG).all()
        and (np.abs(swing.dip_s - expected.dip_s)[holds] <= TIME_S).all()
    )
    return None if agrees else "its swing differs from the float64 reference"


def gpu_count() -> int:
    if why_no_gpu():
        return 0
    import torch

    return torch.cuda.device_count()
