"""bench=payoff: the whole search with the classifier, without it, and in a GPU's wide batches."""

from dataclasses import replace

from ttc_gpu.arrays import Floats, take
from ttc_gpu.bench.variants import compared
from ttc_gpu.front.certify import published_rows
from ttc_gpu.runs.compute import search_and_polish
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.result import Result
from ttc_gpu.study.study import Study
from ttc_gpu.surrogate.settings import SurrogateSpec


def _uncertified(job: Job, study: Study) -> tuple[Floats, int]:
    _, found, counts = search_and_polish(job, study)
    flows = (found.archive or take(found.history, slice(0))).flows_mw
    return flows[published_rows(flows, job.config.certify.points)], counts["all_simulations"]


def run(job: Job) -> Result:
    """The other variant is `wide=true` if that is given, and else `surrogate=none`."""
    config = job.config
    own = replace(config, wide=False)
    other = (
        {"wide": config} if config.wide else {"no classifier": replace(own, surrogate=SurrogateSpec("none"))}
    )
    return compared(job, {"default": own} | other, _uncertified)
