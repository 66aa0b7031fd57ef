"""task=bench: the measurements in the docs. Each suite is a module of bench/."""

from importlib import import_module

from ttc_gpu.errors import InputError, nearest
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.result import Result
from ttc_gpu.tasks import run_task

READS = ("case",)
SUITES = (
    "engines",
    "commands",
    "gpu",
    "size",
    "ablation",
    "screen",
    "payoff",
    "climb",
    "classifiers",
    "cec",
    "outages",
    "transfers",
    "lists",
    "doubts",
    "equations",
)
OF_SWINGS = ("engines", "commands", "gpu", "size", "screen", "payoff", "classifiers", "doubts")
MODULES = {"screen": "screening", "gpu": "on_device"}


def run(job: Job) -> Result:
    suite = job.config.bench.suite
    if suite not in SUITES:
        raise InputError(
            f"bench: unknown suite {suite!r}{nearest(suite, SUITES)}. Choose from {', '.join(SUITES)}"
        )
    if job.config.case is not None and suite != "outages":
        raise InputError(f"case: bench={suite} does not read it; give system=")
    if job.config.model == "steady" and suite in OF_SWINGS:
        raise InputError(f"bench: the suite {suite} measures swings, and model=steady runs none")
    measure = import_module(f"ttc_gpu.bench.{MODULES.get(suite, suite)}").run
    result: Result = (
        measure(job, run_task) if suite in ("engines", "transfers", "equations") else measure(job)
    )
    return result
