"""Two variants of a whole search, seed by seed in one run."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ttc_gpu import search
from ttc_gpu.arrays import Floats
from ttc_gpu.config import RunConfig
from ttc_gpu.config.best_known import best_known_front
from ttc_gpu.errors import InputError
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

SEEDS = 10


def compared(
    job: Job, variants: dict[str, RunConfig], front_of: Callable[[Job, Study], tuple[Floats, int]]
) -> Result:
    """`front_of` gives a front's flows, and the simulations that it took. The default goes first."""
    config, study, rows, fronts = job.config, study_of(job.config), [], []
    seeds = range(config.seed, config.seed + (config.bench.runs or SEEDS))
    job.announce(study)
    with Evaluator(study, config.backend) as warm:
        warm.evaluate(study.base_dispatch)  # compiles
    with job.screen.progress("Searching", len(variants) * len(seeds)) as advance:
        for seed in seeds:
            for name, variant in variants.items():
                part = Job(replace(variant, seed=seed), None, Screen(quiet=True))
                flows, simulations = front_of(part, study)
                fronts.append(flows)
                best_mw = flows.sum(axis=1).max() if len(flows) else np.nan
                rows.append((name, seed, part.seconds["search"], simulations, best_mw))
                advance(1)
    if (reference := best_known_front(config)) is None:
        reference = np.vstack(fronts)[search.non_dominated(-np.vstack(fronts))]
    if not len(reference):
        raise InputError(
            f"bench={config.bench.suite}: no search found a secure dispatch, so there is nothing to compare"
        )
    table = pd.DataFrame(rows, columns=["variant", "seed", "seconds", "simulations", "best_mw"]).assign(
        igd_plus_mw=[search.igd_plus(-flows, -reference) for flows in fronts],
        hypervolume=[search.volume_share(flows, reference) for flows in fronts],
    )
    job.write_table(f"{config.bench.suite}.csv", table)
    groups = table.drop(columns="seed").groupby("variant", sort=False)
    means = groups.mean().assign(igd_plus_deviation_mw=groups["igd_plus_mw"].std())
    job.screen.frame(means.reset_index())
    share = means["seconds"].iloc[0] / means["seconds"].iloc[1]
    job.screen.say(f"The default takes {share:.0%} of the other's time.")
    return job.finish(table, {"means": means.to_dict("index"), "share_of_time": share}, ok=True)
