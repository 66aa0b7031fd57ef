"""task=sample: a Latin hypercube on the operating plane, its boundary, and the corridors' correlation."""

from ttc_gpu.engine import Batches
from ttc_gpu.front.certify import recheck
from ttc_gpu.report.findings import models_run, title
from ttc_gpu.report.paper import sampled_plane
from ttc_gpu.report.tables import add_recheck, checked_table
from ttc_gpu.runs.job import FOR_PRINT, Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.outcomes import PASSED, UNCHECKED, count_outcomes, outcome_words
from ttc_gpu.security.sampling import boundary, correlations, coupling_warnings, regions
from ttc_gpu.study.study import Study

READS = ()


def draw_samples(job: Job, study: Study) -> Evaluation:
    """Every secure verdict has had the float64 recheck."""
    config = job.config
    batches = Batches.of(config.samples * len(study.model.faults))
    with (
        job.evaluator(study, batches=batches) as evaluator,
        job.timed("sample"),
        job.screen.progress("Sampling"),
    ):
        samples = evaluator.evaluate(evaluator.sample(config.samples, config.seed))
        return recheck(study, samples, config.backend, config.certify, job.note)[0]


def run(job: Job) -> Result:
    study, screen = study_of(job.config), job.screen
    job.announce(study)
    samples = draw_samples(job, study)
    table = checked_table(study, samples, job.evaluators[0].engine.name)
    add_recheck(table, samples.secure)
    edge, pairs, cells = boundary(samples), correlations(study, samples.flows_mw), regions(study, samples)
    job.discard("summary.json")
    tables = {
        "samples": table,
        "boundary": checked_table(study, edge, "float64"),
        "correlation": pairs,
        "regions": cells,
    }
    for name, each in tables.items():
        job.write_table(f"{name}.csv", each)
    job.write_figure("plane", lambda: sampled_plane(study, samples).finish(title(study)), FOR_PRINT)

    counts = count_outcomes(table["outcome"])
    screen.say(
        f"{counts[PASSED]:,} of {len(samples):,} samples are secure ({outcome_words(counts)}); "
        f"{len(edge)} form the boundary."
    )
    if len(pairs):
        screen.frame(pairs)
    for warning in coupling_warnings(pairs):
        screen.say(warning, "yellow")
    found = {"points": len(samples), "secure_points": samples.secure.sum(), "boundary_points": len(edge)}
    found |= {"correlation": pairs.to_dict("records"), "cells": cells["region"].value_counts().to_dict()}
    return job.finish(table, models_run(study.model) | found, ok=bool(len(edge)) and not counts[UNCHECKED])
