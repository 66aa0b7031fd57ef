"""Critical clearing times of a table's rows, and the ranking of its contingencies."""

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats
from ttc_gpu.runs.job import Job
from ttc_gpu.security.clearing import critical_clearing_s
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import Confirming
from ttc_gpu.security.standing import standing_of
from ttc_gpu.study.study import Study


def time_faults(job: Job, study: Study, table: pd.DataFrame) -> tuple[dict[str, Floats], pd.DataFrame]:
    """The rows' clearing time columns, and the contingencies, those that limit most rows first.

    Under model=steady there are no clearing times.
    """
    x = table[study.control_names].to_numpy(dtype=float)
    if study.model.steady:
        with Evaluator(study, job.config.backend.on_cpu()) as evaluator:
            return {}, _ranked(study, table["contingency"], _least_margins(evaluator, x))
    with (
        job.timed("clearing"),
        Evaluator(study, job.config.backend.on_cpu()) as in_window,
        Confirming(study, in_window.engine.spec, job.config.certify.window_factor) as fast,
    ):
        times_s, angle_s = (
            critical_clearing_s(each, x, each is in_window, least_only=True) for each in (fast, in_window)
        )
        margins = _least_margins(fast, x)
    columns = {"cct_s": times_s.min(axis=1), "cct_angle_s": angle_s.min(axis=1)}
    return columns, _ranked(study, table["contingency"], margins, least_cct_s=times_s.min(axis=0))


def _least_margins(evaluator: Evaluator, x: Floats) -> Floats:
    """Under each contingency, over the dispatches."""
    faults = np.arange(len(evaluator.study.model.faults))
    return standing_of(evaluator, x, faults).fault_margin.reshape(len(x), -1).min(axis=0)


def _ranked(study: Study, limiting: pd.Series, margins: Floats, **more: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "contingency": study.fault_names,
            "points_limited": [(limiting == name).sum() for name in study.fault_names],
            "least_margin": margins,
            **more,
        }
    ).sort_values(["points_limited", "least_margin"], ascending=[False, True])


def write_ranking(job: Job, ranked: pd.DataFrame) -> None:
    if len(ranked) > 1:
        job.write_table("contingencies.csv", ranked)
