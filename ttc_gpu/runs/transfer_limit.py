"""Scans a transfer, certifies its limit, and says what sets it."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Ints
from ttc_gpu.criteria.base import When
from ttc_gpu.criteria.slack_mw import ROOM
from ttc_gpu.front.panel import Panel, alarm_notices
from ttc_gpu.limits.scan import Scan, Scanner, confirmed_mw, resolution_mw
from ttc_gpu.limits.screen import Screen, Screening, is_screened
from ttc_gpu.report.existing import quoted_with
from ttc_gpu.report.screening import screening_summary
from ttc_gpu.report.shortfalls import shortfalls
from ttc_gpu.report.tables import add_long_run, checked_table
from ttc_gpu.report.transfer_margins import cause_words, limits_table
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.transfer_study import Transfer
from ttc_gpu.security.binding import unit_outputs
from ttc_gpu.security.columns import binding_names
from ttc_gpu.security.evaluation import Evaluation, Prefault
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.security.standing import SPARE_MARGIN
from ttc_gpu.study.existing import INTACT
from ttc_gpu.study.study import Study

NOTABLE_MW = 2.0  # a back-off of more than this is not the scanned limit's own doing
AS_LOW = 0.01, 1.0  # another limit within this share, or these MW, binds too


@dataclass(frozen=True, eq=False)
class TransferLimit:
    transfer: Transfer
    scanned: Scan
    limit_mw: float  # certified; NaN if no transfer is secure
    point: Evaluation  # at the limit, or else at zero, with its margins
    later: Evaluation  # the same over the long run
    long_study: Study
    row: pd.DataFrame  # limit.csv
    ends: Prefault  # with no transfer added, and at the limit
    stopped_by: dict[str, Any] | None  # the check for which certification lowered the scanned limit
    passes_at_mw: float  # just past the scanned limit, if float64 does not fail there; else NaN
    screening: Screening | None = None  # None: every contingency was run at every point


def find_limit(job: Job, transfer: Transfer, evaluator: Evaluator) -> TransferLimit:
    config, study, screening = job.config, transfer.study, None
    with ExitStack() as stack:
        panel, long_run = (
            stack.enter_context(Panel(study, config.backend, config.certify, must_hold=True)),
            None,
        )
        if not study.model.steady:
            long_run = stack.enter_context(
                LongRun(study, evaluator.engine.spec, config.certify.window_factor)
            )
        scanner = Scanner(evaluator, config.transfer.points, long_run)
        with job.timed("scan"):
            if is_screened(study, config.screen):
                limit_mw, screening = Screen(scanner, panel)()
            else:
                scanner.add(np.arange(len(study.model.faults)))
            scanned, faults = scanner.result(), scanner.faults
        stack.enter_context(job.timed("certify"))
        if screening is None:
            limit_mw = confirmed_mw(
                lambda mw, spare: panel.passes(mw[:, None], None, spare), scanned.limit_mw
            )
        x = np.array([[np.nan_to_num(limit_mw)]])
        point, later = (panel.evaluate(x, faults, is_long=each, keep_margins=True) for each in (False, True))
        ends, long_study = panel.fine.before_fault(np.vstack([0 * x, x])), panel.long_run.study
        stopped_by, passes_at_mw = None, np.nan
        if limit_mw < scanned.limit_mw - NOTABLE_MW:
            stopped_by = _first_failure(
                panel, faults, min(limit_mw + resolution_mw(limit_mw), study.upper[0])
            )
        elif scanned.table["limit_mw"].notna().any() and limit_mw == limit_mw and long_run:
            past = np.array([[min(scanned.limit_mw + max(resolution_mw(limit_mw), 1.0), study.upper[0])]])
            if all(_passes(panel.evaluate(past, faults, is_long=each)) for each in (False, True)):
                passes_at_mw = past[0, 0]
        job.note(alarm_notices(panel.alarms))
    row = checked_table(study, point, "float64")
    add_long_run(row, later)
    return TransferLimit(
        transfer, scanned, limit_mw, point, later, long_study, row, ends, stopped_by, passes_at_mw, screening
    )


def _passes(run: Evaluation) -> bool:
    return bool(run.secure[0] and run.margin[0] >= SPARE_MARGIN)


def _first_failure(panel: Panel, faults: Ints, mw: float) -> dict[str, Any] | None:
    failed = faults[panel.rule(np.array([[mw]]), faults).failed[0]]
    for judge in (panel.fast, *panel.stricter, panel.fine, panel.long_run) if len(failed) else ():
        if not _passes(run := judge.evaluate([mw], faults=failed)):
            (check,), (binding,) = binding_names(judge.study, run)
            is_intact = judge.checks.named[run.binding[0]].when is When.BEFORE
            contingency = INTACT if is_intact else judge.study.fault_names[run.fault[0]]
            return {"check": check, "binding": binding, "contingency": contingency}
    return None


def scan_rows(job: Job, study: Study) -> int:
    count = len(study.model.faults)
    return count if is_screened(study, job.config.screen) else (job.config.transfer.points + 1) * count


def figures_of(job: Job, limit: TransferLimit) -> dict[str, Any]:
    """For summary.json. ANDES may have withdrawn the row."""
    spec, transfer, study = job.config.transfer, limit.transfer, limit.transfer.study
    secure = limit.limit_mw == limit.limit_mw and bool(limit.row["secure"][0])
    committed_mw = transfer.base_mw if spec.commitments_mw is None else spec.commitments_mw
    ttc_mw = transfer.ttc_mw(limit.ends.intact)
    return {
        **{key: getattr(transfer, key) for key in ("source", "sink", "sink_by", "has_ties", "base_mw")},
        "incremental_mw": limit.limit_mw if secure else None,
        "ttc_mw": ttc_mw if secure else None,
        "atc_mw": ttc_mw - spec.trm_mw - spec.cbm_mw - committed_mw if secure else None,
        "trm_mw": spec.trm_mw,
        "cbm_mw": spec.cbm_mw,
        "commitments_mw": committed_mw,
        "limited_by": _cause(limit) if limit.limit_mw == limit.limit_mw else _at_zero(limit),
        "limiting": _limiting(limit) if secure else [],
        **({} if study.model.steady else {"float64_passes_at_mw": limit.passes_at_mw}),
        "quoted_with": quoted_with(study.existing),
        "flows_mw": dict(zip(study.corridor_names, limit.point.flows_mw[0], strict=True)),
        **({} if study.model.steady else {"slips_later_s": limit.row["slips_later_s"][0]}),
        "screen": screening_summary(study, limit.screening),
        "step_mw": limit.scanned.mw[1],
        **({} if study.model.steady else {"long_run_s": limit.long_study.criteria.window_s}),
    }


def _at_zero(limit: TransferLimit) -> str:
    study, point, later = limit.transfer.study, limit.point, limit.later
    if point.secure[0] and not later.secure[0]:
        slip = f", slipping at {later.slip_s[0]:.1f} s" if np.isfinite(later.slip_s[0]) else ""
        missed = "; ".join(shortfalls(limit.long_study, later))
        return (
            f"with no transfer added, under {study.fault_names[later.fault[0]]}, it passes the window "
            f"but in the long run of {limit.long_study.criteria.window_s:g} s misses {missed}{slip} "
            "(certify.window_factor=1 judges the window alone)"
        )
    lines = shortfalls(study, point) or [f"{binding_names(study, point)[1][0]}, by too little to certify"]
    return f"with no transfer added, under {study.fault_names[point.fault[0]]}, it misses {'; '.join(lines)}"


def _cause(limit: TransferLimit) -> str:
    scanned, point = limit.scanned, limit.row.iloc[0]
    if not point["secure"]:
        reason = point["unchecked_reason"] or point["andes_binding"]
        return f"ANDES did not confirm {limit.limit_mw:,.1f} MW: {reason}"
    limits, cause = scanned.table.dropna(subset="limit_mw"), limit.transfer.path_ends_at
    if len(limits):
        cause = (
            "the units' room for the losses"
            if limits["check"].iloc[0] == ROOM
            else cause_words(limits.iloc[0])
        )
    if limit.limit_mw < scanned.limit_mw - NOTABLE_MW:
        recheck = "recheck" if limit.transfer.study.model.steady else "float64 recheck"
        own = f"{cause_words(limit.stopped_by)} in " if limit.stopped_by else ""
        return f"{own}the {recheck}, short of {cause} at {scanned.limit_mw:,.1f} MW"
    return cause


def _limiting(limit: TransferLimit) -> list[dict[str, Any]]:
    """Every check that binds at the limit, the first to fail first. None does at the end of the path."""
    scanned = limit.scanned
    assert scanned.elements is not None
    if limit.stopped_by:
        return [{"limit_mw": limit.limit_mw, **limit.stopped_by, "distribution_factor": np.nan}]
    table = limits_table(scanned.table, scanned.elements)
    most_mw = scanned.limit_mw + max(AS_LOW[0] * scanned.limit_mw, AS_LOW[1])
    near: list[dict[str, Any]] = table[table["limit_mw"] <= most_mw].to_dict("records")
    return near


def dispatch_table(limit: TransferLimit) -> pd.DataFrame:
    """What the transfer has moved at the limit, and what each unit gives beyond that for the losses."""
    study, x = limit.transfer.study, limit.ends.x
    grid, cases = study.grid, study.cases(x)
    names = [
        *(f"generator {grid.generator_name(each)}" for each in range(len(grid.generators))),
        *(f"load {bus}" for bus in grid.buses.ids),
    ]
    planned = np.diff(np.hstack([cases.gen_p, cases.load_p]), axis=0)[0] * grid.base_mva
    before, after = np.hstack([unit_outputs(study, limit.ends), cases.load_p]) * grid.base_mva
    losses = (after - before - planned).round(3) + 0
    table = pd.DataFrame({"element": names, "case_mw": before, "change_mw": planned, "losses_mw": losses})
    return table[(table["change_mw"].abs() > 1e-6) | (losses != 0)]
