"""The whole distance from a dispatch to the nose, intact and after its worst outages."""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats, Ints, take
from ttc_gpu.criteria.voltage_stability import VoltageStability
from ttc_gpu.engine import BackendSpec
from ttc_gpu.engine.power_flow.continuation import Reach, follow
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.stress import Origins
from ttc_gpu.study.stressed_flow import Curves, StressedFlows
from ttc_gpu.study.study import Study

RESOLUTION_MW = 0.005  # so that a limit which keeps its margin is not shown as just short of it
FIRST_STEP, MOST_STRESS = 0.01, 3.0  # as shares of the grid's load
FIRST_OUTAGES = 8  # followed together; each later batch is twice as large


@dataclass(frozen=True, eq=False)
class Noses:
    """Of B dispatches that have a power flow. Stress is in per unit."""

    origins: Origins
    end: Floats  # [B]: beyond which no nose is sought
    before: Reach
    faults: Ints  # [F], one for each different outage
    # [B, F], -inf with no power flow at the origin. Exact for the worst, and else only no less than theirs.
    after: Floats


def origins_of(evaluator: Evaluator, x: Floats) -> Origins:
    prefault = evaluator.before_fault(x)
    return Origins(prefault.x, prefault.cases, prefault.intact)


def under(origins: Origins, rows: Ints, fault: Ints) -> Origins:
    own = take(origins, rows)
    return replace(own, cases=replace(own.cases, fault=fault))


def outage_start(curves: Curves) -> Reach:
    zero = curves.start.stress
    return Reach(zero, curves.after(np.arange(len(zero)), zero, curves.start.solution))


@np.errstate(all="ignore")  # rows that diverged hold anything
def find_noses(flows: StressedFlows, origins: Origins, worst: int = 1, among: Ints | None = None) -> Noses:
    """An outage is followed only as far as the `worst` so far, so most cost two power flows."""
    grid, size = flows.study.grid, len(origins.x)
    load, resolution = origins.cases.load_p.clip(0).sum(axis=1), np.full(size, RESOLUTION_MW / grid.base_mva)
    curves, end = Curves(flows, origins), MOST_STRESS * load
    before = follow(curves.before, curves.start, end, FIRST_STEP * load, resolution)

    faults = _different_outages(flows.study, among)
    after, first, count = np.full((size, len(faults)), np.inf), 0, FIRST_OUTAGES
    while first < len(faults):
        part = slice(first, first + min(count, max(flows.engine.chunk_rows // size, 1)))
        solved = np.sort(np.where(after < 0, np.inf, after), axis=1)
        bound = np.minimum(solved[:, min(worst, len(faults)) - 1], before.stress)
        rows = np.repeat(np.arange(size), len(faults[part]))
        curves = Curves(flows, under(origins, rows, np.tile(faults[part], size)))
        reach = follow(curves.after, outage_start(curves), bound[rows], bound[rows], resolution[rows])
        # One that got as far as it was followed must not tie with the outage that set the bound.
        found = np.where(reach.stress < bound[rows], reach.stress, before.stress[rows])
        after[:, part] = np.where(reach.solution.converged, found, -np.inf).reshape(size, -1)
        first, count = part.stop, 2 * count
    return Noses(origins, end, before, faults, after)


def _different_outages(study: Study, among: Ints | None) -> Ints:
    """Faults at the two ends of a line share theirs."""
    first: dict[object, int] = {}
    for number in range(len(study.model.faults)) if among is None else among.tolist():
        first.setdefault(replace(study.model.faults[number].stages[-1], at_s=0.0), number)
    return np.array([*first.values()])


def nose_columns(
    study: Study, x: Floats, backend: BackendSpec, among: Ints | None = None
) -> dict[str, np.ndarray]:
    """For a result table, if the study asks for a margin. NaN with no power flow, and inf with no nose."""
    if study.criteria.voltage_stability.margin is None:
        return {}
    figures, names = np.full((len(x), 4), np.nan), np.full(len(x), "", dtype=object)
    with Evaluator(study, BackendSpec("cpu", threads=backend.threads)) as evaluator:
        flows, size = evaluator.checks.of(VoltageStability).flows, evaluator.engine.chunk_rows
        for first in range(0, len(x), size):
            origins = origins_of(evaluator, x[first : first + size])
            if len(rows := np.flatnonzero(origins.intact.converged)):
                figures[first + rows], names[first + rows] = _distances(flows, take(origins, rows), among)
    return dict(zip(VoltageStability.FIGURES, (*figures.T, names), strict=True))


@np.errstate(all="ignore")
def _distances(flows: StressedFlows, origins: Origins, among: Ints | None) -> tuple[Floats, np.ndarray]:
    noses, study = find_noses(flows, origins, among=among), flows.study
    after = noses.after.min(axis=1)
    added = Curves(flows, origins).attained(noses.before, after.clip(0))
    added[np.column_stack([noses.before.stress, after]) >= noses.end[:, None]] = np.inf
    added[after < 0, 1] = np.nan
    shares, mw = added / flows.stress.total(origins)[:, None], added * study.grid.base_mva
    names = np.array(study.fault_names, dtype=object)[noses.faults[noses.after.argmin(axis=1)]]
    names[after >= noses.before.stress] = ""
    return np.column_stack([shares[:, 0], mw[:, 0], shares[:, 1], mw[:, 1]]), names
