"""Gathers what a run's HTML report shows."""

from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.arrays import join, take
from ttc_gpu.config import config_yaml
from ttc_gpu.runs.job import Job
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.long_run import Confirming
from ttc_gpu.security.sampling import regions
from ttc_gpu.study.study import Study

MOST_SAMPLES, MOST_POINTS, MOST_FAILURES = 4000, 1000, 400
MOST_RUNS, FEWEST_SAMPLES = 50_000, 10


def write_page(
    job: Job, study: Study, table: pd.DataFrame, summary: dict[str, Any], failures: Evaluation | None = None
) -> None:
    """`failures` are known ones, to draw beside those of a random sample."""
    config = job.config
    if not (job.folder and config.report and 0 < len(table) <= MOST_POINTS):
        return
    from ttc_gpu.report.page import page_html

    with (
        job.timed("report"),
        Confirming(study, config.backend.on_cpu(), config.certify.window_factor) as evaluator,
    ):
        x = evaluator.sample(min(config.samples, config.evaluations, MOST_SAMPLES), config.seed)
        # Only those that are sound before the fault are drawn, and each costs a run of the whole list.
        sound = evaluator.checks.violation_before(evaluator.before_fault(x).margins) == 0
        x = x[sound][: max(MOST_RUNS // len(study.model.faults), FEWEST_SAMPLES)] if sound.any() else x[:1]
        samples = take(evaluator.evaluate(x), slice(None if sound.any() else 0))
        known = [] if failures is None else [failures]
        failed_mw = np.vstack(
            [samples.flows_mw[~samples.secure][:MOST_FAILURES], *(each.flows_mw for each in known)]
        )
        at = summary.get("nomogram", {}).get("operating_point_mw")
        own_mw = evaluator.before_fault(study.base_dispatch).flows_mw[0] if at is None else at
        traces = (  # one at a time: on a large grid, all would take gigabytes
            evaluator.trace(x, study.fault_names.index(name)) if solved and not study.model.steady else None
            for x, name, solved in zip(
                table[study.control_names].to_numpy(dtype=float),
                table["contingency"],
                table[study.flow_columns[0]].notna(),
                strict=True,
            )
        )
        job.write(
            "report.html",
            page_html(
                study,
                table,
                summary,
                regions(study, join([samples, *known])),
                traces,
                config_yaml(config),
                failed_mw,
                own_mw,
            ),
        )
