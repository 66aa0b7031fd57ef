"""task=bench: the measurements in the docs. Each suite is a module with `run(job) -> Result`."""

from importlib import import_module

from ttc_gpu.errors import InputError, nearest
from ttc_gpu.tasks.job import Job
from ttc_gpu.tasks.result import Result

READS = ()
SUITES = ("engines", "size", "ablation", "screen", "classifiers", "cec")


def run(job: Job) -> Result:
    suite = job.config.bench.suite
    if suite not in SUITES:
        raise InputError(
            f"bench: unknown suite {suite!r}{nearest(suite, SUITES)}. Choose from {', '.join(SUITES)}"
        )
    result: Result = import_module(f"{__name__}.{suite}").run(job)
    return result
