"""Decides whether to trust an engine on a GPU, by running a few dispatches on it and on the CPU."""

from dataclasses import replace

import numpy as np

from ttc_gpu.arrays import take
from ttc_gpu.engine.base import Engine
from ttc_gpu.engine.batched import BatchedEngine
from ttc_gpu.engine.types import Cases, Model, Solution, Status, Swing

# The case's own dispatch, with its loads and its fault's duration scaled. Long faults make some rows slip.
PROBES = ((1.0, 0.0), (1.0, 0.5), (0.97, 1.0), (1.02, 0.75), (0.95, 0.25), (1.0, 6.0), (0.98, 8.0))
VOLTAGE_PU, SPREAD_DEG, TIME_S = 1e-3, 0.5, 0.02
SPEED_PU = 1e-4
PROMPT_SLIP_S = 1.5
COMPARED_ROWS = 40


def _probes(model: Model, count: int) -> Cases:
    load, length = np.resize(PROBES, (count, 2)).T
    cases = Cases.base(model, count)
    cases.load_p[:] *= load[:, None]
    cases.fault[:] = np.arange(count) % len(model.faults)
    own_s = np.array([fault.duration_s for fault in model.faults])[cases.fault]
    cases.duration_s[:] = np.minimum(own_s * length, (model.end_s - model.start_s) / 2)
    return cases


def why_untrusted(engine: Engine, rows: int = len(PROBES)) -> str | None:
    """How `engine` differs from the CPU's float64 run at the same steps, if it does.

    It runs a batch of the job's size, as libraries choose their routines by that. Rows from all over it are
    compared.
    """
    from ttc_gpu.engine.simd import SimdEngine

    model, count = engine.model, max(min(rows, engine.chunk_rows), len(PROBES))
    batch = _probes(model, count)
    if model.steady:
        with SimdEngine(model, engine.spec.on_cpu()) as reference:
            own, expected = engine.power_flow(batch), reference.power_flow(batch)
        differs = _flows_differ(own.intact, expected.intact)
        return differs or (
            _flows_differ(own.outage, expected.outage) if expected.outage.converged.any() else None
        )
    flow = engine.power_flow(batch).intact
    swing = engine.transient(batch, flow)
    seen = np.unique(np.r_[: len(PROBES), np.linspace(0, count - 1, COMPARED_ROWS).astype(int)])
    cases, flow, swing = take(batch, seen), take(flow, seen), take(swing, seen)
    with SimdEngine(
        model, replace(engine.spec.on_cpu(), dtype="float64", step_s=engine.spec.step_s)
    ) as reference:
        if model.devices and isinstance(engine, BatchedEngine):
            # Float64 would halve the step, and the difference in step error would count against the engine.
            reference.starter = engine.starter
        expected_flow = reference.power_flow(cases).intact
        return _difference(model, flow, expected_flow, swing, reference.transient(cases, expected_flow))


def _flows_differ(flow: Solution, expected_flow: Solution) -> str | None:
    solved = expected_flow.converged
    if not solved.any():
        return "the case has no power flow to check it on"
    if (flow.converged != solved).any() or not np.abs(flow.vm - expected_flow.vm)[solved].max() <= VOLTAGE_PU:
        return "its power flow differs from the CPU's"
    return None


def _difference(
    model: Model, flow: Solution, expected_flow: Solution, swing: Swing, expected: Swing
) -> str | None:
    if differs := _flows_differ(flow, expected_flow):
        return differs
    solved = expected_flow.converged

    spread, expected_spread = (np.degrees(run.spread) for run in (swing, expected))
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
    if not agrees:
        return "its swing differs from the CPU's"
    return (
        None
        if _monitors_agree(take(swing, holds), take(expected, holds))
        else "its monitors differ from the CPU's"
    )


def _monitors_agree(swing: Swing, expected: Swing) -> bool:
    """What damping, frequency and the voltage timers are read from."""
    pairs = []
    if swing.angles is not None and expected.angles is not None:
        about_centre = (
            each - np.nanmean(each, axis=2, keepdims=True) for each in (swing.angles, expected.angles)
        )
        pairs.append((*about_centre, np.radians(SPREAD_DEG)))
    if swing.frequency is not None and expected.frequency is not None:
        pairs.append((swing.frequency.samples, expected.frequency.samples, SPEED_PU))
        pairs.append((swing.frequency.corners, expected.frequency.corners, SPEED_PU))
    if swing.timings is not None and expected.timings is not None:
        pairs.append((swing.timings, expected.timings, TIME_S))
    return all(np.allclose(ours, theirs, rtol=0, atol=most, equal_nan=True) for ours, theirs, most in pairs)
