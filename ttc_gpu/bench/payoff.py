"""bench=payoff: the whole search with the classifier, without it, and in a GPU's wide batches."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ttc_gpu import search
from ttc_gpu.arrays import take
from ttc_gpu.config.best_known import best_known_front
from ttc_gpu.errors import InputError
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.compute import search_and_polish
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.surrogate.settings import SurrogateSpec

SEEDS = 10


def run(job: Job) -> Result:
    """The other variant is `wide=true` if that is given, and else `surrogate=none`. No front is certified."""
    config, study = job.config, study_of(job.config)
    own = replace(config, wide=False)
    other = (
        {"wide": config} if config.wide else {"no classifier": replace(own, surrogate=SurrogateSpec("none"))}
    )
    variants, rows, fronts = {"default": own} | other, [], []
    seeds = range(config.seed, config.seed + (config.bench.runs or SEEDS))
    job.announce(study)
    with Evaluator(study, config.backend) as warm:
        warm.evaluate(study.base_dispatch)  # compiles
    with job.screen.progress("Searching", len(variants) * len(seeds)) as advance:
        for seed in seeds:
            for name, variant in variants.items():
                part = Job(replace(variant, seed=seed), None, Screen(quiet=True))
                _, found, counts = search_and_polish(part, study)
                rows.append(
                    {
                        "variant": name,
                        "seed": seed,
                        "seconds": part.seconds["search"],
                        "simulations": counts["all_simulations"],
                    }
                )
                flows = (found.archive or take(found.history, slice(0))).flows_mw
                fronts.append(flows[search.best_subset(-flows, config.certify.points)])
                advance(1)
    if (reference := best_known_front(config)) is None:
        reference = np.vstack(fronts)[search.non_dominated(-np.vstack(fronts))]
    if not len(reference):
        raise InputError("bench=payoff: no search found a secure dispatch, so there is nothing to compare")
    table = pd.DataFrame(rows).assign(
        igd_plus_mw=[search.igd_plus(-flows, -reference) for flows in fronts],
        hypervolume=[search.volume_share(flows, reference) for flows in fronts],
    )
    job.write_table("payoff.csv", table)
    groups = table.drop(columns="seed").groupby("variant", sort=False)
    means = groups.mean().assign(igd_plus_deviation_mw=groups["igd_plus_mw"].std())
    job.screen.frame(means.reset_index())
    share = means["seconds"].iloc[0] / means["seconds"].iloc[1]
    job.screen.say(f"The default takes {share:.0%} of the other's time.")
    return job.finish(table, {"means": means.to_dict("index"), "share_of_time": share}, ok=True)
