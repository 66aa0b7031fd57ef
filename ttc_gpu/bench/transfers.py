"""bench=transfers: how a whole transfer's time and memory grow. Each of `cases` is one transfer."""

import shlex
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ttc_gpu.bench.isolate import isolated, machine
from ttc_gpu.config import RunConfig, load_config
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import grid_of, with_case
from ttc_gpu.runs.result import Result
from ttc_gpu.text import naming
from ttc_gpu.validation import require

OWN_KEYS = ("task=", "bench", "cases=", "out=", "overwrite=")


def _measure(run_task: Callable[..., Result], config: RunConfig) -> dict[str, Any]:
    result = run_task(config, quiet=True)
    summary, screen = result.summary, result.summary["screen"]
    return {
        "buses": len(grid_of(with_case(config)).buses),
        "contingencies": screen["contingencies"]
        if screen
        else len({*result.table["contingency"]} - {"none"}),
        "limit_mw": summary["incremental_mw"],
        "seconds": summary["seconds"]["total"],
    }


def run(job: Job, run_task: Callable[..., Result]) -> Result:
    origin, rows = job.config.origin, []
    shared = [word for word in origin.overrides if not word.startswith(OWN_KEYS)]
    require(
        job.config.cases != RunConfig().cases,
        "cases: give each transfer, as in 'case=a.m source=area:1 sink=area:2'",
    )
    with TemporaryDirectory() as scratch, job.screen.progress("Timing", len(job.config.cases)) as advance:
        for number, case in enumerate(job.config.cases):
            words = [
                "task=transfer",
                *shared,
                *shlex.split(case.replace("\\", "/")),
                f"out={Path(scratch) / str(number)}",
            ]
            with naming(f"cases: {case!r}"):
                found, peak_mb = isolated(_measure, run_task, load_config(words, origin.config_dir))
            rows.append(found | {"peak_mb": peak_mb})
            advance(1)
    table = pd.DataFrame(rows)
    for column in ("seconds", "peak_mb"):
        table[f"{column}_over_first"] = table[column] / table[column][0]
    job.write_table("transfers.csv", table.assign(case=job.config.cases))
    job.screen.frame(table)
    found = {"transfers": table.to_dict("records"), "machine": machine(job.config.backend.threads)}
    return job.finish(table, found, ok=True)
