"""The last steps of any task that ends in a front: the ANDES check, the words and the figures."""

from typing import Any

import pandas as pd

from ttc_gpu.config import RunConfig
from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.front.andes_check import andes_gaps, detailed_models, verify_in_andes
from ttc_gpu.front.panel import fine_backend
from ttc_gpu.report.findings import andes_counts, findings, knee_row, only_limiting, show_findings
from ttc_gpu.report.tables import add_andes
from ttc_gpu.runs.causes import UNITS, add_causes
from ttc_gpu.runs.clearing_times import time_faults, write_ranking
from ttc_gpu.runs.job import Job
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study


def long_window_s(job: Job) -> float:
    return job.config.certify.window_factor * job.config.criteria.window_s


def verified_model(config: RunConfig) -> str:
    """What ANDES runs."""
    return "steady" if config.model == "steady" else config.verify.model


def check_in_andes(
    job: Job, study: Study, points: Evaluation, table: pd.DataFrame, count: int | None, on_front: bool = True
) -> dict[str, Any]:
    """Adds ANDES's columns to a table that has had its long run. Returns summary.json's `andes`."""
    config, total = job.config, len(points) if count is None else min(count, len(points))
    detailed = detailed_models(study) if verified_model(config) == "detailed" and total else None
    gaps, departures = andes_gaps(study, detailed) if total else (), detailed.departures if detailed else ()
    job.note([*gaps, *departures, *(detailed.mended if detailed and not gaps else ())])
    with (
        job.timed("verify"),
        job.screen.progress("Rerunning in ANDES", total if total == len(points) else None) as advance,
    ):
        verified = verify_in_andes(
            study,
            points,
            count,
            config.certify,
            config.backend.threads,
            advance,
            detailed,
            holds=None if study.model.steady else table["holds"].to_numpy(),
            on_front=on_front,
            every_fault=config.verify.contingencies == "all",
        )
    add_andes(table, verified, "andes_detailed" if detailed else "andes")
    for name, column in zip(checks_of(study).figure_names, verified.figures.T, strict=False):
        table[f"andes_{name}"] = column
    found = andes_counts(table) | {
        "model": verified_model(config),
        "gaps": list(gaps),
        "contingencies": config.verify.contingencies,
        "contingencies_listed": len(study.model.faults),
    }
    if only_limiting(found):
        job.note([only_limiting(found)])
    return found


def all_checked(job: Job, table: pd.DataFrame, andes: dict[str, Any]) -> bool:
    """Every row is secure, and no check that the user asked for was beyond ANDES."""
    asked = job.config.task == "verify" or job.config.verify.points != "auto"
    return bool(len(table) and table["secure"].all() and not (asked and andes["gaps"]))


def publish(job: Job, study: Study, table: pd.DataFrame, name: str, andes: dict[str, Any]) -> dict[str, Any]:
    job.discard("summary.json", "front.png", "knee.png", "report.html", "contingencies.csv", UNITS)
    if len(table):
        columns, ranked = time_faults(job, study, table)
        for key, column in columns.items():
            table[key] = column
        write_ranking(job, ranked)
        add_causes(job, study, table)
    job.write_table(name, table)
    found = findings(study, table, long_window_s(job)) | {"andes": andes, "notices": job.notices}
    if len(table):
        show_findings(job.screen, study, table, found)
    if job.folder and len(table):
        from ttc_gpu.report.figures import front_figure

        job.write_figure("front", lambda: front_figure(study, table, found))
        if table["secure"].any() and not study.model.steady:
            _draw_knee(job, study, table.loc[knee_row(study, table)])
    return found


def _draw_knee(job: Job, study: Study, knee: pd.Series) -> None:
    from ttc_gpu.report.figures import curves_figure

    flows = ", ".join(
        f"{corridor.name} = {knee[column]:.1f} MW"
        for corridor, column in zip(study.corridors, study.flow_columns, strict=True)
    )
    heading, traced = f"Best simultaneous transfer: {flows}", study
    fault = study.fault_names.index(knee["contingency"])
    heading += f"; {knee['contingency']}" * (len(study.model.faults) > 1)
    if knee["slips_later"]:
        heading += f"; slips at {knee['slips_later_s']:.1f} s"
        traced = study.with_window(long_window_s(job))
    with Evaluator(traced, fine_backend(job.config.backend, job.config.certify)) as fine:
        trace = fine.trace(knee[study.control_names].to_numpy(dtype=float), fault)
    job.write_figure("knee", lambda: curves_figure(study, trace, fault, heading))
