"""One file a task, imported only when chosen.

Each has `run(job) -> Result`, and `READS`: which of the INPUTS it takes.
"""

from contextlib import nullcontext
from importlib import import_module
from time import perf_counter
from typing import TYPE_CHECKING, Any

from ttc_gpu.config import RunConfig
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.progress import shown_by
from ttc_gpu.runs.folder import claim_folder

if TYPE_CHECKING:
    from ttc_gpu.runs.result import Result

TASKS = (
    "optimize",
    "evaluate",
    "verify",
    "inspect",
    "simulate",
    "transfer",
    "bottlenecks",
    "limits",
    "admit",
    "scenarios",
    "sample",
    "trajectory",
    "compare",
    "sensitivity",
    "report",
    "train",
    "bench",
)
SCREENED = ("optimize", "transfer", "bottlenecks", "limits", "scenarios", "compare", "sensitivity", "bench")
INPUTS = ("points", "run", "case", "dynamics", "curves", "source", "sink")


def run_task(config: RunConfig, *, write: bool = True, quiet: bool = False, **inputs: Any) -> "Result":
    if config.resume is not None and config.out != config.resume:
        from ttc_gpu.runs.checkpoint import resumed

        config, write = resumed(config), True
    started, name = perf_counter(), config.task
    if name not in TASKS:
        raise InputError(f"task: unknown task {name!r}{nearest(name, TASKS)}. Choose from {', '.join(TASKS)}")
    from ttc_gpu.report.terminal import Screen
    from ttc_gpu.runs.checkpoint import remembering
    from ttc_gpu.runs.finished import finished_result
    from ttc_gpu.runs.job import Job

    task = import_module(f"{__name__}.{name}")
    for key in INPUTS:
        if getattr(config, key) is not None and key not in task.READS:
            raise InputError(f"{key}: task={name} does not read it; see `ttc --help` for the task that does")
    with claim_folder(config.out, config.overwrite, name) if write else nullcontext() as folder:
        job = Job(config, folder, Screen(quiet), started)
        if config.resume and folder and (result := finished_result(folder, job.screen)):
            return result
        if config.screen and name not in SCREENED:
            job.note([f"screen=true is NOT used: task={name} runs every contingency"])
        with remembering(job), shown_by(job.screen.progress):
            return task.run(job, **inputs)
