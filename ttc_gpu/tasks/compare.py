"""task=compare: FRRMAB, NSGA-II and plain MOEA/D-DE over many seeds, on equal terms."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ttc_gpu import search
from ttc_gpu.arrays import Floats
from ttc_gpu.config import RunConfig
from ttc_gpu.config.best_known import best_known_front
from ttc_gpu.config.schema import PolishSpec
from ttc_gpu.engine.settings import usable_cores
from ttc_gpu.front.convergence import distances, growing_fronts
from ttc_gpu.front.settings import ClimbSpec
from ttc_gpu.report.comparison import side_by_side, statistics
from ttc_gpu.report.findings import models_run, title
from ttc_gpu.report.paper import convergence_figure, mean_fronts_figure, statistics_figure
from ttc_gpu.report.terminal import Screen
from ttc_gpu.runs.compute import compute_front
from ttc_gpu.runs.job import FOR_PRINT, Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.search.attainment import Attainment
from ttc_gpu.security import memo
from ttc_gpu.security.sampling import boundary
from ttc_gpu.study.study import Study
from ttc_gpu.surrogate.settings import SurrogateSpec
from ttc_gpu.tasks.sample import draw_samples

READS = ()
ALGORITHMS: dict[str, dict[str, Any]] = {
    "FRRMAB": {"name": "frrmab"},
    "NSGA-II": {"name": "nsga2"},
    "MOEA/D-DE": {"name": "frrmab", "selection": "de", "resource_allocation": False},
}


@dataclass(frozen=True, eq=False)
class Trial:
    algorithm: str
    seed: int
    seconds: float
    front: Floats  # certified
    growing: dict[int, Floats]

    def arrays(self) -> memo.Arrays:
        return {"seconds": np.array(self.seconds), "front": self.front} | {
            str(n): f for n, f in self.growing.items()
        }

    @classmethod
    def of(cls, seed: int, algorithm: str, arrays: memo.Arrays) -> "Trial":
        growing = {int(name): front for name, front in arrays.items() if name.isdecimal()}
        return cls(algorithm, seed, float(arrays["seconds"]), arrays["front"], growing)


def _trial(study: Study, config: RunConfig, algorithm: str, seed: int) -> Trial:
    """Every evaluation is simulated. Only a polish that is asked for by number is run, and then for all."""
    own = replace(
        config,
        seed=seed,
        seeds=1,
        wide=False,
        optimizer=replace(
            config.optimizer,
            batch=config.optimizer.batch or max(config.optimizer.population // 5, 1),
            **ALGORITHMS[algorithm],
        ),
        exact_skips=False,
        surrogate=SurrogateSpec("none"),
        polish=PolishSpec("none") if config.polish == PolishSpec() else config.polish,
        climb=ClimbSpec("none"),
        backend=replace(config.backend, threads=1),
    )
    job = Job(own, None, Screen(quiet=True))
    computed = compute_front(job, study)
    return Trial(
        algorithm,
        seed,
        job.seconds["search"],
        computed.front.points.flows_mw,
        growing_fronts(computed.runs[0]),
    )


def run(job: Job) -> Result:
    config, screen, study = job.config, job.screen, study_of(job.config)
    job.announce(study)
    samples = draw_samples(job, study)
    pairs = list(product(range(config.seed, config.seed + config.repeats), ALGORITHMS))
    workers = 1 if job.evaluators[0].engine.on_gpu else usable_cores(config.backend.threads)
    store, settings = (
        memo.active.get(),
        memo.digest(study, config.optimizer, config.certify, config.polish, config.evaluations),
    )
    keys = {pair: memo.digest(settings, job.evaluators[0].engine.name, pair) for pair in pairs}
    done = {
        pair: Trial.of(pair[0], pair[1], kept)
        for pair in pairs
        if store and (kept := store.recall(keys[pair]))
    }
    left = [pair for pair in pairs if pair not in done]
    with job.timed("search"), screen.progress("Comparing", len(left)) as advance:
        for trial in Parallel(workers, return_as="generator")(
            delayed(_trial)(study, config, a, s) for s, a in left
        ):
            done[trial.seed, trial.algorithm] = trial
            if store:
                store.record(keys[trial.seed, trial.algorithm], trial.arrays(), trial.seconds)
            advance(1)
    trials = [done[pair] for pair in pairs]
    job.discard("summary.json")
    if empty := [f"{trial.algorithm} with seed {trial.seed}" for trial in trials if not len(trial.front)]:
        screen.say(f"No secure dispatch was found by {empty[0]}, so there is nothing to compare.", "bold red")
        return job.finish(pd.DataFrame(), models_run(study.model) | {"without_a_front": empty}, ok=False)

    best_known = best_known_front(config)
    if best_known is None:
        best_known = np.vstack([trial.front for trial in trials])
        best_known = best_known[search.non_dominated(-best_known)]
    references = {"best known": best_known, "sampled": boundary(samples).flows_mw}
    runs = pd.DataFrame(
        {
            "reference": name,
            "algorithm": t.algorithm,
            "seed": t.seed,
            **distances(t.front, flows),
            "seconds": t.seconds,
        }
        for (name, flows), t in product(references.items(), trials)
    )
    table = statistics(runs)
    job.write_table("runs.csv", runs)
    job.write_table("comparison.csv", table)
    means = _publish_fronts(job, study, trials, references)
    job.write_figure("mean_fronts", lambda: mean_fronts_figure(study, samples, means), FOR_PRINT)

    screen.frame(side_by_side(table))
    screen.say(
        f"Mean and standard deviation of {config.repeats} seeds; * differs from FRRMAB (rank-sum, p < 0.05)."
    )
    found = {
        "repeats": config.repeats,
        "evaluations_each": config.evaluations,
        "comparison": table.to_dict("records"),
    }
    return job.finish(table, models_run(study.model) | found, ok=True)


def _publish_fronts(
    job: Job, study: Study, trials: list[Trial], references: dict[str, Floats]
) -> dict[str, Floats]:
    """Returns each algorithm's mean front."""
    best_known, fronts = references["best known"], {}
    runs = {name: [trial.front for trial in trials if trial.algorithm == name] for name in ALGORITHMS}
    for name, own in runs.items():
        reached, best = Attainment.of(own), min(own, key=lambda flows: search.igd_plus(-flows, -best_known))
        fronts[name] = {"mean": reached.front(np.mean), "median": reached.front(np.median), "best run": best}
    labelled = [
        *((trial.algorithm, f"seed {trial.seed}", trial.front) for trial in trials),
        *((name, label, flows) for name, own in fronts.items() for label, flows in own.items()),
        *(("reference", label, flows) for label, flows in references.items()),
    ]
    rows = [(name, label, *point) for name, label, flows in labelled for point in flows]
    job.write_table("fronts.csv", pd.DataFrame(rows, columns=["algorithm", "front", *study.flow_columns]))
    curves = pd.DataFrame(
        [
            (t.algorithm, t.seed, n, search.igd_plus(-f, -best_known))
            for t in trials
            for n, f in t.growing.items()
        ],
        columns=["algorithm", "seed", "evaluations", "igd_plus_mw"],
    )
    job.write_table("convergence.csv", curves)
    job.write_figure("convergence", lambda: convergence_figure(title(study), curves), FOR_PRINT)
    job.write_figure("fronts", lambda: statistics_figure(study, fronts, runs, best_known), FOR_PRINT)
    return {name: own["mean"] for name, own in fronts.items()}
