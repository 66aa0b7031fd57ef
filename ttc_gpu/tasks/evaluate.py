"""task=evaluate: score given dispatches."""

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.engine import Batches
from ttc_gpu.errors import InputError
from ttc_gpu.front.certify import recheck
from ttc_gpu.report.existing import quoted_with
from ttc_gpu.report.findings import models_run, unchecked_words
from ttc_gpu.report.tables import add_recheck, checked_table, own_columns
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.nose import nose_columns
from ttc_gpu.security.outcomes import (
    FAILED,
    PASSED,
    UNCHECKED,
    count_outcomes,
    outcome_words,
)
from ttc_gpu.study.points import Points, read_dispatches

READS = ("points",)
PART_ROWS = {"andes": 16}  # between steps of the progress bar
FAST_PART_ROWS = 50_000


def run(job: Job, points: Points | None = None) -> Result:
    config, screen = job.config, job.screen
    if config.verify.count(auto=0) != 0:
        raise InputError("verify: task=evaluate does not run ANDES; use task=verify points=FILE.csv")
    study, notices = study_of(config), list[str]()
    given = read_dispatches(study, config.points if points is None else points, notices)
    x, own = given.x, own_columns(study, given, notices)
    job.announce(study)
    job.note(notices)
    has_long_run = config.recheck and config.backend.name != "andes" and config.certify.window_factor > 1
    if checks_of(study).needs_long_run and not has_long_run:
        job.note(["With no recheck over the long run, damping is NOT confirmed beyond the window"])
    batches = Batches.of(min(len(x), FAST_PART_ROWS) * len(study.model.faults))
    with job.evaluator(study, batches=batches) as evaluator, job.timed("evaluate"):
        size, parts = PART_ROWS.get(evaluator.engine.name, FAST_PART_ROWS), []
        with screen.progress("Evaluating", len(x)) as advance:
            for part in np.split(x, range(size, len(x), size)):
                parts.append(_score(job, evaluator, part))
                advance(len(part))
    table = pd.concat(parts, ignore_index=True).assign(**nose_columns(study, x, config.backend)).join(own)
    job.discard("summary.json")
    job.write_table("evaluated.csv", table)

    counts = count_outcomes(table["outcome"])
    secure, causes = counts[PASSED], table.loc[table["outcome"] == FAILED, "binding_check"].value_counts()
    said = f"{secure:,} of {len(table):,} dispatches are secure ({outcome_words(counts)})"
    screen.say(f"{said}{quoted_with(study.existing)}.")
    for cause, count in causes.items():
        screen.say(f"  {count:,} fail on {cause}")
    for line in unchecked_words(table):
        screen.say(line, "bold red")
    found = {"points": len(table), "secure_points": secure, "failures": causes.to_dict()}
    return job.finish(table, models_run(study.model) | found, ok=not counts[UNCHECKED])


def _score(job: Job, evaluator: Evaluator, x: Floats) -> pd.DataFrame:
    config, study, engine = job.config, evaluator.study, evaluator.engine.name
    evaluation = evaluator.evaluate(x)
    if not config.recheck or engine == "andes":
        return checked_table(study, evaluation, engine)
    evaluation, rechecked = recheck(study, evaluation, config.backend, config.certify, job.note)
    table = checked_table(study, evaluation, engine)
    add_recheck(table, rechecked)
    return table
