"""task=simulate: the curves of one dispatch through one event, and another tool's laid over them.

Under model=steady it gives the two power flows instead.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.engine import Status
from ttc_gpu.errors import InputError
from ttc_gpu.report.curves import curves_table, switchings_s, thinned
from ttc_gpu.report.findings import count_words, models_run, title
from ttc_gpu.report.overlay import AROUND_S, DIFFERENCES, differences, overlay_notices, read_overlay
from ttc_gpu.report.panels import panels_figure
from ttc_gpu.report.verdict import start_limit, swing_words, verdict_of, verdict_words
from ttc_gpu.runs.event_study import event_backend, event_study
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.power_flows import FILES, write_power_flows
from ttc_gpu.runs.resolve import with_case
from ttc_gpu.runs.result import Result
from ttc_gpu.study.points import Points, read_points
from ttc_gpu.study.study import Study

READS = ("points", "case", "dynamics", "curves")
SHOWN_ROWS = 30


def run(job: Job, points: Points | None = None, curves: str | Path | pd.DataFrame | None = None) -> Result:
    config = job.config = with_case(job.config)
    points, curves = config.points if points is None else points, config.curves if curves is None else curves
    if config.case is not None and points is not None:
        raise InputError("points: case= runs the case's own dispatch; give system=NAME to run another")
    if config.case is not None and any(word.startswith("system=") for word in config.origin.overrides):
        raise InputError("case: give either system=NAME or case=FILE")
    if config.model == "steady" and curves is not None:
        raise InputError("curves: model=steady runs no swing, so it has no curves to lay yours over")
    study = event_study(config)
    x, remarks = _dispatch(study, points)
    job.announce(study)
    job.note(remarks)
    if study.model.steady:
        branches, verdict = write_power_flows(job, study, x)
        return job.finish(branches, models_run(study.model) | verdict, ok=True)
    if study.model.detailed:
        job.screen.say(f"Models: {count_words(study.model)}.")

    with job.confirming(study, event_backend(config)) as evaluator, job.timed("simulate"):
        with job.screen.progress("Simulating"):
            one, before = evaluator.evaluate(x, keep_margins=True), evaluator.before_fault(x)
            if not before.intact.converged[0]:
                raise InputError("points: this dispatch has no power flow, so it has no curves")
            fault = study.model.faults[one.fault[0]]
            case = replace(before.cases, fault=one.fault, duration_s=np.array([fault.duration_s]))
            trace = evaluator.engine.trace(case, before.intact)
        found: dict[str, Any] = verdict_of(study, one) | {
            "step_s": getattr(evaluator.engine, "step_s", evaluator.engine.spec.step_s)
        }
        if not (ran := one.status[0] != Status.EXCITER_RANGE):
            found["start_limit"] = start_limit(evaluator.engine, case, before.intact)
    if len(study.model.faults) > 1:
        job.note(
            [f"The curves are of the limiting contingency of the {len(study.model.faults)}: {fault.name}"]
        )
    if not trace.signals:
        job.note([f"backend={evaluator.engine.name} gives curves of angles and voltages only"])
    if config.case is None:
        found["controls"] = dict(zip(study.control_names, x[0], strict=True))
        found["flows_mw"] = dict(zip(study.corridor_names, one.flows_mw[0], strict=True))

    ours, switchings = (
        curves_table(study.model, case, before.intact, trace, ran),
        switchings_s(study.model, fault),
    )
    theirs, gaps = pd.DataFrame(), pd.DataFrame(columns=DIFFERENCES)
    if curves is not None:
        theirs, unmatched = read_overlay(curves, list(ours))
        gaps = differences(ours, theirs, switchings)
        job.note(overlay_notices(ours, theirs, gaps, unmatched))
        found["overlay"] = {"differences": gaps.set_index("column").to_dict("index"), "unmatched": unmatched}

    table, words = thinned(ours, switchings), [swing_words(study, found), verdict_words(found)]
    heading = title(replace(study, model=replace(study.model, faults=(fault,))))
    job.discard("summary.json", "differences.csv", *FILES)
    job.write_table("curves.csv", table)
    job.write_figure(
        "curves", lambda: panels_figure("\n".join([heading, *words]), table, switchings, theirs, gaps)
    )
    job.screen.say(" ".join(words), "bold" if found["secure"] else "bold red")
    for line in found["shortfalls"]:
        job.screen.say(f"  {line}")
    if curves is not None:
        _publish_differences(job, gaps)
    return job.finish(table, models_run(study.model) | found, ok=True)


def _dispatch(study: Study, points: Points | None) -> tuple[Floats, list[str]]:
    if points is not None:
        x = read_points(study, points)
        return x[:1], [f"Only the first of the {len(x):,} dispatches is simulated"] * (len(x) > 1)
    grid, x = study.grid, study.base_dispatch[None]
    moved = np.flatnonzero(~np.isclose(study.cases(x).gen_p[0], grid.generators.p))
    names = ", ".join(grid.generator_name(int(each)) for each in moved)
    return x, [f"The case's own MW is moved into its control's range at generator {names}"] * bool(names)


def _publish_differences(job: Job, gaps: pd.DataFrame) -> None:
    job.write_table("differences.csv", gaps)
    job.screen.say(f"\nLargest differences from your curves, but for {1e3 * AROUND_S:g} ms around switchings")
    kinds = gaps["column"].str.partition("_")[0]
    rank = gaps["largest_difference"].groupby(kinds).rank(method="first", ascending=False, na_option="bottom")
    shown = gaps if len(gaps) <= SHOWN_ROWS else gaps[rank <= SHOWN_ROWS // kinds.nunique()]
    job.screen.frame(shown)
    if len(shown) < len(gaps):
        job.screen.say(f"These are the largest of each kind; differences.csv has all {len(gaps)}.")
