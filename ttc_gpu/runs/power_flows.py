"""What task=simulate gives under model=steady: one dispatch's two power flows, and their verdict."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.errors import InputError
from ttc_gpu.report.findings import title
from ttc_gpu.report.power_flows import branches_table, buses_table, most_loaded, power_flows_figure
from ttc_gpu.report.verdict import verdict_of, verdict_words
from ttc_gpu.runs.event_study import event_backend
from ttc_gpu.runs.job import Job
from ttc_gpu.study.study import Study

SHOWN_ROWS = 5
FILES = ("branches.csv", "buses.csv", "power_flows.png")


def write_power_flows(job: Job, study: Study, x: Floats) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Under the limiting contingency. Returns branches.csv, and the figures of summary.json."""
    with job.evaluator(study, event_backend(job.config)) as evaluator, job.timed("simulate"):
        one = evaluator.evaluate(x, keep_margins=True)
        flow, number = evaluator.examine(x, one.fault)[2], int(one.fault[0])
    if not flow.intact.converged[0]:
        raise InputError("points: this dispatch has no power flow")
    faults, found = study.model.faults, verdict_of(study, one)
    if len(faults) > 1:
        job.note([f"The flows are of the limiting contingency of the {len(faults):,}: {faults[number].name}"])
    if job.config.case is None:
        found["controls"] = dict(zip(study.control_names, x[0], strict=True))
        found["flows_mw"] = dict(zip(study.corridor_names, one.flows_mw[0], strict=True))
    buses, branches = buses_table(study, flow, number), branches_table(study, flow, number)
    words = verdict_words(found)
    heading = f"{title(replace(study, model=replace(study.model, faults=(faults[number],))))}\n{words}"
    job.discard("summary.json", "curves.csv", "curves.png", "differences.csv")
    job.write_table("buses.csv", buses)
    job.write_table("branches.csv", branches)
    job.write_figure("power_flows", lambda: power_flows_figure(heading, buses, branches))
    if len(shown := most_loaded(branches, SHOWN_ROWS)):
        job.screen.frame(shown)
    job.screen.say(words, "bold" if found["secure"] else "bold red")
    for line in found["shortfalls"]:
        job.screen.say(f"  {line}")
    return branches, found
