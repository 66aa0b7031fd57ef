"""bench=equations: what the limit equations admit over several seeds, each a whole task=limits."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ttc_gpu.bench.isolate import machine
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.result import Result

SEEDS = 5
SHOWN = ("equations", "share_of_secure", "share_of_holding", "admitted_mw", "front_mw", "seconds")


def _figures(summary: dict[str, Any]) -> dict[str, Any]:
    """Equations that are not published admit nothing."""
    found = summary.get("equations", {"holds": False})
    figures = {"holds": found["holds"], "seconds": summary["seconds"]["total"]}
    if not found["holds"]:
        return figures | dict.fromkeys(SHOWN[:4], 0)
    return figures | {
        "equations": len(found["equations"]),
        "share_of_secure": found["share_of_secure"],
        "share_of_holding": found.get("share_of_holding"),
        "admitted_mw": found["best"]["total_mw"] if found["best"] else 0,
        "front_mw": summary["knee"]["total_mw"],
        "admits_own_dispatch": found["admits_own_dispatch"],
        "tests": len(found["tests"]),
        "margin": found["margin"],
        "equations_seconds": summary["seconds"]["equations"],
    }


def run(job: Job, run_task: Callable[..., Result]) -> Result:
    """The nomogram is off."""
    config, rows = job.config, []
    limits = replace(config, task="limits", nomogram=replace(config.nomogram, build=False))
    seeds = range(config.seed, config.seed + (config.bench.runs or SEEDS))
    with TemporaryDirectory() as scratch, job.screen.progress("Deriving", len(seeds)) as advance:
        for seed in seeds:
            result = run_task(replace(limits, seed=seed, out=str(Path(scratch) / str(seed))), quiet=True)
            rows.append({"seed": seed, **_figures(result.summary)})
            advance(1)
    table = pd.DataFrame(rows)
    job.write_table("equations.csv", table)
    shown = table.reindex(columns=["seed", *SHOWN]).dropna(axis=1, how="all")
    job.screen.frame(shown)
    if failed := table.loc[~table["holds"], "seed"].tolist():
        job.screen.say(f"No equations were published at seeds {failed}.", "bold red")
    ends = {
        "least": shown.drop(columns="seed").min().to_dict(),
        "most": shown.drop(columns="seed").max().to_dict(),
    }
    return job.finish(table, ends | {"machine": machine(config.backend.threads)}, ok=not failed)
