"""bench=climb: certified fronts with the climb by gradients, and without."""

from dataclasses import replace

from ttc_gpu.arrays import Floats
from ttc_gpu.bench.variants import compared
from ttc_gpu.front.settings import ClimbSpec
from ttc_gpu.runs.compute import compute_front
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.result import Result
from ttc_gpu.study.study import Study
from ttc_gpu.validation import require


def _certified(job: Job, study: Study) -> tuple[Floats, int]:
    computed = compute_front(job, study)
    return computed.front.points.flows_mw, computed.counts["all_simulations"]


def run(job: Job) -> Result:
    config = job.config
    require(config.climbs, "bench=climb: these settings turn the climb off; add climb=always")
    return compared(
        job, {"default": config, "no climb": replace(config, climb=ClimbSpec("none"))}, _certified
    )
