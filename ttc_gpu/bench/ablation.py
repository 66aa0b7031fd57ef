"""bench=ablation: what exact skips, the classifier and the polish each add."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu import search
from ttc_gpu.arrays import Floats
from ttc_gpu.bench.isolate import andes_simulation_s
from ttc_gpu.config import RunConfig
from ttc_gpu.config.best_known import best_known_front
from ttc_gpu.config.schema import PolishSpec
from ttc_gpu.errors import InputError
from ttc_gpu.front.loop import search_fronts
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.compute import compute_front, method_of
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study
from ttc_gpu.surrogate.settings import SurrogateSpec

SEEDS, CURVE_POINTS = 10, 100
LONGER = 1.75  # the classifier's runs go on to this many budgets, to find where they match exact skips


def variants(config: RunConfig) -> dict[str, RunConfig]:
    screened = replace(config, polish=PolishSpec("none"), surrogate=replace(config.surrogate, use="always"))
    skipping = replace(screened, surrogate=SurrogateSpec("none"))
    return {
        "alone": replace(skipping, exact_skips=False),
        "exact skips": skipping,
        "classifier": screened,
        "polish": config,
    }


def reference_of(config: RunConfig) -> Floats:
    if (reference := best_known_front(config)) is None:
        raise InputError(
            f"bench={config.bench.suite}: needs a built-in study as it is, for its best known front"
        )
    return reference


def run(job: Job) -> Result:
    config, screen = job.config, job.screen
    study, reference = study_of(config), reference_of(config)
    seeds = range(config.seed, config.seed + (config.bench.runs or SEEDS))
    job.announce(study)
    rows, unscreened = [], []
    with screen.progress("Searching", 4 * len(seeds)) as advance:
        for seed in seeds:
            for name, variant in variants(replace(config, seed=seed)).items():
                own = Job(variant, None, Screen(quiet=True))
                computed = compute_front(own, study)
                flows = computed.front.points.flows_mw
                rows.append(
                    {"variant": name, "seed": seed, "seconds": own.seconds["search"]}
                    | {"simulations": computed.counts["all_simulations"]}
                    | {
                        "igd_plus_mw": search.igd_plus(-flows, -reference),
                        "hypervolume": search.volume_share(flows, reference),
                    }
                    | {"false_rejections": computed.counts.get("classifier", {}).get("false_rejection_rate")}
                )
                unscreened += [computed.found.history] * (name == "exact skips")
                advance(1)
    table = pd.DataFrame(rows)
    job.write_table("ablation.csv", table)
    groups = table.drop(columns="seed").groupby("variant", sort=False)
    means = groups.mean().assign(
        worst_igd_plus_mw=groups["igd_plus_mw"].max(), worst_hypervolume=groups["hypervolume"].min()
    )
    screen.frame(means.reset_index())

    found = {"means": means.to_dict("index"), "andes_simulation_s": andes_simulation_s(study)}
    found |= _same_quality(config, study, seeds, unscreened, reference) | _break_even(means)
    for key in list(found)[1:]:
        screen.say(f"{key.replace('_', ' ')}: {found[key]:.3g}")
    return job.finish(table, found, ok=True)


def _mean_igd_plus(histories: list[Evaluation], simulations: int, reference: Floats) -> float:
    fronts = (-each.flows_mw[:simulations][each.secure[:simulations]] for each in histories)
    return float(np.mean([search.igd_plus(f[search.non_dominated(f)], -reference) for f in fronts]))


def _same_quality(
    config: RunConfig, study: Study, seeds: range, unscreened: list[Evaluation], reference: Floats
) -> dict[str, Any]:
    """The share of exact skips' simulations at which the classifier's mean IGD+ is as low as theirs."""
    sizes = [len(history) for history in unscreened]
    target = _mean_igd_plus(unscreened, max(sizes), reference)
    with Evaluator(study, config.backend) as evaluator:
        method = replace(method_of(config), evaluations=int(LONGER * config.evaluations))
        screened = [each.found.history for each in search_fronts(evaluator, method, seeds)]
    shares = np.arange(1, CURVE_POINTS + 1) / CURVE_POINTS
    enough = (s for s in shares if _mean_igd_plus(screened, int(s * np.mean(sizes)), reference) <= target)
    return {"share_of_simulations_for_the_same_igd_plus": next(enough, np.nan)}


def _break_even(means: pd.DataFrame) -> dict[str, Any]:
    """A simulation's cost is taken from what exact skips save; the rest of each time is overhead."""
    seconds, simulations = means["seconds"], means["simulations"]
    each_s = (seconds["alone"] - seconds["exact skips"]) / (simulations["alone"] - simulations["exact skips"])
    saved = simulations["exact skips"] - simulations["classifier"]
    overhead_s = seconds["classifier"] - seconds["exact skips"] + max(each_s, 0) * saved
    return {"break_even_ms_a_simulation": 1e3 * overhead_s / saved if saved else np.nan}
