"""bench=lists: a certified front under a list, with learned margins and with the physical ranking alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ttc_gpu import search
from ttc_gpu.bench.isolate import seconds_of
from ttc_gpu.errors import InputError
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.compute import Computed, compute_front
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.study.study import Study

SEEDS = 10


def _timed(job: Job, study: Study) -> tuple[Computed, float]:
    found: list[Computed] = []
    seconds = seconds_of(lambda: found.append(compute_front(job, study)))
    return found[0], seconds


def run(job: Job) -> Result:
    """With `screen=false`, the second variant has no screen at all, in place of the learned one."""
    config, study = job.config, study_of(job.config)
    if len(study.model.faults) == 1:
        raise InputError("bench=lists: the study has one contingency; give a list, such as fault=n1")
    physical = replace(config, screen=True, surrogate=replace(config.surrogate, margins=False))
    learned = replace(physical, surrogate=replace(config.surrogate, margins=True))
    other = {"no screen": replace(physical, screen=False)} if config.screen is False else {"learned": learned}
    variants, rows, fronts = {"physical": physical} | other, [], []
    seeds = range(config.seed, config.seed + (config.bench.runs or SEEDS))
    job.announce(study)
    for variant in variants.values():  # compiles
        compute_front(
            Job(replace(variant, evaluations=min(config.evaluations, 600)), None, Screen(quiet=True)), study
        )
    with job.screen.progress("Searching", len(variants) * len(seeds)) as advance:
        for seed in seeds:
            for name, variant in variants.items():
                part = Job(replace(variant, seed=seed), None, Screen(quiet=True))
                computed, seconds = _timed(part, study)
                fronts.append(computed.front.points.flows_mw)
                rows.append(
                    {
                        "variant": name,
                        "seed": seed,
                        "seconds": seconds,
                        "search_s": part.seconds["search"],
                        "simulations": computed.counts["all_simulations"],
                        "best_mw": fronts[-1].sum(axis=1).max(initial=-np.inf),
                    }
                )
                advance(1)
    if not len(every := np.vstack(fronts)):
        raise InputError("bench=lists: no search found a secure dispatch, so there is nothing to compare")
    reference = every[search.non_dominated(-every)]
    table = pd.DataFrame(rows).assign(igd_plus_mw=[search.igd_plus(-flows, -reference) for flows in fronts])
    job.write_table("lists.csv", table)
    groups = table.drop(columns="seed").groupby("variant", sort=False)
    means = groups.mean().assign(best_deviation_mw=groups["best_mw"].std())
    job.screen.frame(means.reset_index())
    share = means["seconds"].iloc[1] / means["seconds"].iloc[0]
    job.screen.say(f"The variant '{means.index[1]}' takes {share:.0%} of the physical ranking's time.")
    return job.finish(table, {"means": means.to_dict("index"), "share_of_time": share}, ok=True)
