"""What a transfer writes and says of voltage stability."""

from typing import Any

import pandas as pd

from ttc_gpu.arrays import Ints
from ttc_gpu.engine import BackendSpec
from ttc_gpu.limits.pv_curves import pv_curves
from ttc_gpu.report.pv import pv_figure, pv_summary, pv_table
from ttc_gpu.runs.job import Job
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study


def write_pv(
    job: Job, study: Study, heading: str, limit_mw: float, faults: Ints | None = None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """pv.csv and pv.png. Returns summary.json's `nose`, and the table. The limit is NaN if there is none."""
    with (
        Evaluator(study, BackendSpec("cpu", threads=job.config.backend.threads)) as evaluator,
        job.timed("pv"),
    ):
        found = pv_curves(evaluator, faults)
    table = pv_table(study, found)
    job.write_table("pv.csv", table)
    job.write_figure("pv", lambda: pv_figure(heading, study, found, limit_mw))
    among = None if faults is None else len(faults)
    return pv_summary(study, found, limit_mw) | {"among_scanned": among}, table
