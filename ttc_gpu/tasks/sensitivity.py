"""task=sensitivity: the baseline's front beside the front under each set of overrides."""

import shlex
from dataclasses import replace

import pandas as pd

from ttc_gpu.config import RunConfig, load_config
from ttc_gpu.errors import InputError
from ttc_gpu.report.findings import models_of_runs
from ttc_gpu.runs.gather import Finished, tally, write_fronts
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.tasks import optimize

READS = ()
STEADY_CASES = ["system.load=1.02"]


def _variant(config: RunConfig, case: str) -> RunConfig:
    try:
        variant = load_config([*config.origin.overrides, *shlex.split(case)], config.origin.config_dir)
        study_of(variant)
    except ValueError as error:
        raise InputError(f"cases: {case!r}: {error}") from error
    return replace(variant, backend=replace(variant.backend, threads=config.backend.threads))


def run(job: Job) -> Result:
    cases = job.config.cases
    if job.config.model == "steady" and cases == RunConfig().cases:
        cases = STEADY_CASES
        job.note([f"The default `cases` vary only the swing, so model=steady runs {cases[0]} instead"])
    # All are composed first, so that a typing error in the last does not wait for the others' searches.
    variants = {"baseline": job.config} | {case: _variant(job.config, case) for case in cases}
    job.mark_begun()
    runs, rows = {}, []
    for index, (label, config) in enumerate(variants.items()):
        job.screen.say(f"\n{label}", "bold")
        name = f"case{index}" if index else "baseline"
        result = job.run_part(name, replace(config, task="optimize"), optimize.run)
        runs[label] = Finished(result.summary, result.table)
        rows.append(
            {"case": label, "folder": name, "ok": result.ok, **runs[label].headline, "model": config.model}
        )
    table = pd.DataFrame(rows).drop(columns="seconds")
    total_mw = table["best_total_mw"].astype(float)
    table["change_mw"] = total_mw - total_mw[0]
    job.write_table("sensitivity.csv", table)
    write_fronts(job, runs)
    job.screen.frame(table.drop(columns=["folder", "ok", "binding"]))
    found = models_of_runs([run.summary for run in runs.values()]) | {"cases": table.to_dict("records")}
    return job.finish(table, tally(job, runs) | found, ok=bool(table["ok"].all()))
