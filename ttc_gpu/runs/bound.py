"""The stage that says how near the optimum a front is."""

from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from ttc_gpu.front.climb.bound import Bound, steady_bounds
from ttc_gpu.runs.job import Job
from ttc_gpu.study.study import Study


def bound_of(job: Job, study: Study, table: pd.DataFrame) -> dict[str, Any] | None:
    """summary.json's `bound`, of the secure rows of a front."""
    config, secure = job.config, table[table["secure"]]
    if not len(secure) or not (config.climbs if config.climb.bound is None else config.climb.bound):
        return None
    x, flows_mw = (secure[names].to_numpy(dtype=float) for names in (study.control_names, study.flow_columns))
    with (
        job.timed("bound"),
        job.screen.progress("Climbing to the steady limits"),
        threadpool_limits(1, user_api="blas"),
    ):
        total, *alone = map(_figures, steady_bounds(study, config.backend.on_cpu(), x, flows_mw))
    return total | {"corridors": dict(zip(study.corridor_names, alone or [total], strict=True))}


def _figures(bound: Bound) -> dict[str, Any]:
    gap_mw = bound.bound_mw - bound.front_mw
    gap = gap_mw / bound.bound_mw if bound.bound_mw > 0 else None
    return {"bound_mw": bound.bound_mw, "gap_mw": gap_mw, "gap": gap, "converged": bound.converged}
