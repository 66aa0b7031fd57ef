"""All that holds a published point back: every check at its limit, or else the units' own ranges."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import When
from ttc_gpu.criteria.rotor_angle import RotorAngle
from ttc_gpu.criteria.start_range import StartRange
from ttc_gpu.engine.power_flow.governors import solved_outputs
from ttc_gpu.engine.transient.device_start import DeviceStarter
from ttc_gpu.engine.types import UNMOVED
from ttc_gpu.models.interpret import started
from ttc_gpu.security.evaluation import Prefault
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.balance import MOST_ROOM_PU
from ttc_gpu.study.study import Study

AT_A_DEVICE_LIMIT = 0.002  # per unit; many signals stand within 0.01 of a limit by design
BINDS = 0.01  # a check with no more margin than this is at its limit
NO_ROOM = "no more room in the source or the sink"
STEP = 0.01  # of a control's range, for the slopes of the flows
NEGLIGIBLE = 0.005  # of the total transfer


@dataclass(frozen=True)
class AtLimit:
    name: str
    check: str
    fault: int | None  # None before the fault
    margin: float


def checks_at_limit(evaluator: Evaluator, x: Floats) -> list[list[AtLimit]]:
    """For each dispatch, the least margin first. Each element comes once, under its worst contingency."""
    checks, faults = evaluator.checks, np.arange(len(evaluator.study.model.faults))
    found: list[dict[str, AtLimit]] = [{} for _ in x]
    angle, pairs = checks.span(checks.of(RotorAngle)).start, np.arange(len(x) * len(faults))
    for part in np.split(pairs, range(checks.rows_at_once, len(pairs), checks.rows_at_once)):
        point, fault = np.divmod(part, len(faults))
        runs = evaluator.evaluate_pairs(x[point], fault, keep_margins=True)
        assert runs.margins is not None
        for row, at in np.argwhere(
            (runs.margins <= BINDS) & ~checks.of_the_solver & ~checks.when(When.START)
        ).tolist():
            column, margin = checks.columns[at], float(runs.margins[row, at])
            name = checks.names(np.array([at]), runs.machines[[row]])[1][0] if at == angle else str(column)
            if name not in found[point[row]] or margin < found[point[row]][name].margin:
                own_fault = None if column.when is When.BEFORE else int(fault[row])
                found[point[row]][name] = AtLimit(name, column.check, own_fault, margin)
    for own, devices in zip(found, _devices_at_limit(evaluator, x), strict=True):
        own |= {each.name: each for each in devices}
    return [sorted(own.values(), key=lambda each: each.margin) for own in found]


def _devices_at_limit(evaluator: Evaluator, x: Floats) -> list[list[AtLimit]]:
    """The engines report only the nearest of a start's limits, and that is often the end of a MW range."""
    study, model = evaluator.study, evaluator.study.model
    if not (model.detailed and model.devices):
        return [[] for _ in x]
    program, named, found = model.devices.program, evaluator.checks.of(StartRange).device_limits, []
    starter = DeviceStarter(model, program, model.devices.longest_step_s)
    for part in np.split(x, range(evaluator.engine.chunk_rows, len(x), evaluator.engine.chunk_rows)):
        prefault = evaluator.before_fault(part)
        with np.errstate(all="ignore"):
            start = starter(prefault.cases, prefault.intact)
            room = started(program, start.p, start.q, start.v)["slack"]
        room[:, list(study.range_limits)] = np.inf
        near = (room <= AT_A_DEVICE_LIMIT) & (np.abs(room - model.devices.base_slack) >= UNMOVED)
        found += [
            [AtLimit(str(named[n]), named[n].check, None, own[n]) for n in np.flatnonzero(flags)]
            for own, flags in zip(room, near, strict=True)
        ]
    return found


def has_no_room(evaluator: Evaluator, x: Floats) -> list[bool]:
    """Whether no move within the units' ranges would raise every corridor, by a linear programme each."""
    study, grid = evaluator.study, evaluator.study.grid
    middle = x[len(x) // 2]
    steps = np.where(study.integers, 1, STEP * study.span) * np.where(
        middle < (study.lower + study.upper) / 2, 1, -1
    )
    flows_mw = evaluator.before_fault(np.vstack([middle, middle + np.diag(steps)])).flows_mw
    slopes = np.nan_to_num((flows_mw[1:] - flows_mw[0]) / steps[:, None]).T
    prefault = evaluator.before_fault(x)
    down_mw, up_mw = balancing_room(study, prefault).clip(0) * grid.base_mva
    # The variables are the controls' moves, then the least gain of any corridor.
    rows = np.block(
        [[-slopes, np.ones((len(slopes), 1))], [np.outer([1, -1], study.mw_per_unit), np.zeros((2, 1))]]
    )
    verdicts = []
    for n, own in enumerate(x):
        bounds = [*zip(study.lower - own, study.upper - own, strict=True), (None, None)]
        most = np.r_[np.zeros(len(slopes)), down_mw[n], up_mw[n]]
        best = linprog(np.r_[0 * own, -1], rows, most, bounds=bounds)
        verdicts.append(bool(best.success and -best.fun <= NEGLIGIBLE * np.abs(prefault.flows_mw[n]).sum()))
    return verdicts


def unit_outputs(study: Study, prefault: Prefault) -> Floats:
    return solved_outputs(study.grid, prefault.cases, prefault.intact)


def balancing_room(study: Study, prefault: Prefault) -> Floats:
    """[2, B]: how far the units that balance each dispatch can fall, and rise. Under 0 once they are past."""
    p = unit_outputs(study, prefault)
    if study.balance:
        shares, outputs = study.balance.shares, study.balance.outputs
        total, ends = p[:, shares].sum(axis=1), (outputs.low[shares].sum(), outputs.high[shares].sum())
    else:
        total, ends = (
            p[:, study.grid.generators.bus == study.grid.slack].sum(axis=1),
            tuple(study.limits.slack_p),
        )
    return np.array([total - ends[0], ends[1] - total]).clip(max=MOST_ROOM_PU)
