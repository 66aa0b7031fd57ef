"""task=optimize: search for the front, certify it, and check it in ANDES."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ttc_gpu.front.loop import Found
from ttc_gpu.report.effort import bound_words, effort_words
from ttc_gpu.report.existing import ADVICE
from ttc_gpu.report.findings import describe_point, show_points
from ttc_gpu.report.shortfalls import advice, shortfalls
from ttc_gpu.report.tables import add_long_run, checked_table
from ttc_gpu.runs.bound import bound_of
from ttc_gpu.runs.checkpoint import checkpointed
from ttc_gpu.runs.clearing_times import time_faults, write_ranking
from ttc_gpu.runs.compute import compute_front
from ttc_gpu.runs.existing import existing_of
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.page_data import write_page
from ttc_gpu.runs.publish import all_checked, check_in_andes, publish
from ttc_gpu.runs.resolve import strict_study, study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.long_run import Confirming
from ttc_gpu.security.nose import nose_columns
from ttc_gpu.security.sampling import coupling_warnings, screen_corridors
from ttc_gpu.study.study import Study

ANDES_POINTS = 10
READS = ()


def run(job: Job, auto_andes: int = ANDES_POINTS) -> Result:
    study = study_of(job.config)
    with checkpointed(job, study):
        table, summary, ok = find_front(job, study, auto_andes)
        write_page(job, study, table, summary)
        return job.finish(table, summary, ok)


def find_front(
    job: Job, study: Study, auto_andes: int = ANDES_POINTS
) -> tuple[pd.DataFrame, dict[str, Any], bool]:
    config, screen, andes_points = job.config, job.screen, job.config.verify.count(auto=auto_andes)
    job.announce(study)
    pairs = screen_corridors(study, config.backend.threads)
    for warning in coupling_warnings(pairs):
        screen.say(warning, "yellow")
    computed = compute_front(job, study)
    found, front, engine = computed.found, computed.front, job.evaluators[0].engine.name
    _show_effort(job, computed.counts)

    table = checked_table(study, front.points, "float64").assign(pulled_back_mw=front.pulled_back_mw)
    table = table.assign(**nose_columns(study, front.points.x, config.backend))
    add_long_run(table, front.long_run)
    andes = check_in_andes(job, study, front.points, table, andes_points)
    summary = {
        "optimizer": config.optimizer.name,
        "seed": config.seed,
        "seeds": config.seeds,
        **computed.counts,
        "correlation": pairs.to_dict("records"),
    }
    job.close_journal()
    summary |= publish(job, study, table, "front.csv", andes)
    if bound := bound_of(job, study, table):
        screen.say(bound_words(bound))
    summary["bound"] = bound

    pulled = front.pulled_back_mw[front.pulled_back_mw > 0]
    summary |= {"pulled_back_points": len(pulled), "unrecovered_points": front.unrecovered}
    recheck = "recheck" if study.model.steady else "float64 recheck"
    if len(pulled):
        screen.say(f"The {recheck} pulled back {len(pulled)} of them, by at most {pulled.max():.2g} MW.")
    if front.unrecovered:
        screen.say(f"Left out, as no pull made them pass the {recheck}: {front.unrecovered}.", "yellow")
    job.discard("least_violating.csv")
    if found.archive is None:
        judged = replace(study, must_hold="must_hold" in computed.counts)
        summary |= {"least_violating": _show_least_violating(job, judged, found, engine)}
    elif not len(table):
        screen.say("No secure dispatch is left after the recheck.", "bold red")
    return table, summary, all_checked(job, table, summary["andes"])


def _show_effort(job: Job, counts: dict[str, Any]) -> None:
    config, searched = job.config, job.evaluators[-1]
    for line in effort_words(
        counts | {"optimizer": config.optimizer.name},
        *(searched.evaluations, searched.transient_simulations, config.evaluations),
        swings=not searched.study.model.steady,
    ):
        job.screen.say(line)
    job.screen.say(f"That took {job.seconds['search']:.1f} s on the {searched.engine.name} engine.")


def _show_least_violating(job: Job, study: Study, found: Found, engine: str) -> dict[str, Any]:
    table = checked_table(study, found.least_violating, engine)
    columns, ranked = time_faults(job, study, table)
    table = table.assign(**columns)
    write_ranking(job, ranked)
    job.write_table("least_violating.csv", table)
    point = describe_point(study, table, 0)
    point["outcome"], reason = table["outcome"][0], table["unchecked_reason"][0]
    fate = f"is unchecked: {reason}" if reason else f"fails on {point['binding']}"
    job.screen.say(f"No secure dispatch was found. The nearest {fate}.", "bold red")
    show_points(job.screen, study, {"Least violating": point})
    job.screen.say(", ".join(f"{name}={value:g}" for name, value in point["controls"].items()))
    with Confirming(study, job.config.backend.on_cpu(), job.config.certify.window_factor) as evaluator:
        nearest, own = (
            evaluator.evaluate(x, keep_margins=True) for x in (found.least_violating.x, study.base_dispatch)
        )
    for key, who, one in (
        ("shortfalls", "The nearest", nearest),
        ("own_dispatch_shortfalls", "The case's own dispatch", own),
    ):
        point[key] = shortfalls(study, one)
        job.screen.say("\n  ".join([f"{who} misses:", *(point[key] or ["nothing"])]))
    for line in advice(study, nearest):
        job.screen.say(line)
    if point["own_dispatch_shortfalls"] and study.existing is None:
        existing = existing_of(job.config, study, strict_study)
        if existing.violations or existing.left_out:
            job.note([ADVICE])
            job.existing = existing
    point["failing_contingencies"] = ranked.loc[ranked["least_margin"] < 0, "contingency"].tolist()
    if len(study.model.faults) > 1:
        job.screen.frame(ranked[ranked["least_margin"] < 0].drop(columns="points_limited"))
    longest_s = max(fault.duration_s for fault in study.model.faults)
    if "cct_s" in table and point["failing_contingencies"] and 0 < table["cct_s"][0] < longest_s:
        job.screen.say(
            f"It passes the transient checks with fault.duration_s={table['cct_s'][0]:.4f} or less."
        )
    return point
