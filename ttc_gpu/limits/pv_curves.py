"""A transfer's PV curves up to the nose: with nothing out, and after the few worst outages."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Floats, Ints, join, take
from ttc_gpu.engine.power_flow.continuation import Reach, Solver, follow
from ttc_gpu.grid.model import STAR
from ttc_gpu.limits.scan import INTACT
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.nose import RESOLUTION_MW, find_noses, origins_of, outage_start, under
from ttc_gpu.study.stress import AlongTransfer
from ttc_gpu.study.stressed_flow import Curves, StressedFlows
from ttc_gpu.study.study import Study

WORST_OUTAGES = 3
WEAKEST_BUSES = 3  # of each curve
POINTS = 30
LAST_STRETCH = 4  # steps before the nose, over which the weakest bus falls most


@dataclass(frozen=True, eq=False)
class PvCurve:
    contingency: str
    mw: Floats  # [P], added to the case; the last is the nose
    vm: Floats  # [P, N]; NaN at a bus without supply
    weakest: Ints  # buses, the weakest first
    has_nose: bool  # else it still solves where the search for one ends


@dataclass(frozen=True, eq=False)
class PvCurves:
    intact: PvCurve
    outages: list[PvCurve]  # the worst first; none goes further than the intact curve
    unsolved: list[str]  # contingencies with no power flow within the Mvar limits, even with nothing added


@np.errstate(all="ignore")  # rows that diverged hold anything
def pv_curves(evaluator: Evaluator, among: Ints | None = None) -> PvCurves:
    """Of a study whose one control is a transfer, and whose case has a power flow. `among` are faults."""
    study, origins = evaluator.study, origins_of(evaluator, np.zeros((1, 1)))
    path = study.controls[0].path
    assert path
    flows = StressedFlows(study, AlongTransfer(study.grid, path), evaluator.engine)
    noses = find_noses(flows, origins, WORST_OUTAGES, among)
    curves, after, end = Curves(flows, origins), noses.after[0], noses.end[0]
    (points,) = _traced(study, curves.before, curves.start, noses.before.stress)
    intact = _curve(study, None, points, end)

    worst = np.argsort(after, kind="stable")[(after < 0).sum() :][:WORST_OUTAGES]
    faults, outages = noses.faults[worst], []
    if len(faults):
        curves = Curves(flows, under(origins, 0 * faults, faults))
        traced = _traced(study, curves.after, outage_start(curves), after[worst])
        outages = [_curve(study, fault, own, end) for fault, own in zip(faults.tolist(), traced, strict=True)]
    return PvCurves(intact, outages, [study.fault_names[fault] for fault in noses.faults[after < 0]])


def _traced(study: Study, solve: Solver, start: Reach, nose: Floats) -> list[Reach]:
    """For each curve, its points. They crowd towards the nose, where the voltage goes as a square root."""
    points, resolution = [start], np.full(len(nose), RESOLUTION_MW / study.grid.base_mva)
    for left in np.linspace(1, 0, POINTS + 1)[1:]:
        points.append(follow(solve, points[-1], nose * (1 - left**2), nose, resolution))
    together = join(points)
    return [take(together, slice(row, None, len(nose))) for row in range(len(nose))]


def _curve(study: Study, fault: int | None, points: Reach, end: float) -> PvCurve:
    stress, first = np.unique(points.stress, return_index=True)
    vm = points.solution.vm[first]
    if fault is not None:
        vm[:, list(study.model.faults[fault].dead_buses)] = np.nan
    fall = vm[max(len(vm) - 1 - LAST_STRETCH, 0)] - vm[-1]
    real = np.flatnonzero(np.isfinite(fall) & [not name.startswith(STAR) for name in study.grid.buses.ids])
    weakest = real[np.lexsort([vm[-1, real], -fall[real]])][:WEAKEST_BUSES]
    name = INTACT if fault is None else study.fault_names[fault]
    return PvCurve(name, stress * study.grid.base_mva, vm, weakest, bool(stress[-1] < end))
