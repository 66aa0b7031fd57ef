"""Runs a search on a study."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ttc_gpu import search
from ttc_gpu.arrays import Floats, Ints, join, take
from ttc_gpu.engine import BackendSpec
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.front.digests import correctable_parts, fingerprint
from ttc_gpu.front.features import Features
from ttc_gpu.front.journal import Journal
from ttc_gpu.front.settings import OptimizerSpec
from ttc_gpu.front.triage import Triage
from ttc_gpu.security.evaluation import Evaluation, Prefault
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study
from ttc_gpu.surrogate.classifier import Classifier
from ttc_gpu.surrogate.screen import Screen
from ttc_gpu.surrogate.settings import SurrogateSpec
from ttc_gpu.surrogate.store import load_classifier

OPTIMIZERS = ("frrmab", "nsga2")
PROBES, FEWEST_SOUND = 100, 0.1
Progress = Callable[[int], None]


@dataclass(frozen=True, eq=False)
class Found:
    history: Evaluation  # the dispatches that were simulated, in order

    @cached_property
    def archive(self) -> Evaluation | None:
        """The secure dispatches that no other secure one dominates."""
        secure = np.flatnonzero(self.history.secure)
        best = secure[search.non_dominated(-self.history.flows_mw[secure])]
        return take(self.history, best) if len(best) else None

    @property
    def least_violating(self) -> Evaluation:
        return take(self.history, [int(self.history.violation.argmin())])


@dataclass(frozen=True)
class Method:
    """How to search. With these defaults it is the published algorithm, result for result."""

    optimizer: OptimizerSpec = field(default_factory=OptimizerSpec)
    evaluations: int = 40_000
    exact_skips: bool = True
    surrogate: SurrogateSpec = field(default_factory=lambda: SurrogateSpec("none"))


class Run:
    """One seed's search, and what it has simulated so far."""

    def __init__(
        self, study: Study, searcher: "search.Search", skips: bool = True, screen: Screen | None = None
    ) -> None:
        self.searcher, self.triage = searcher, Triage(searcher, skips, screen, Features(study))
        self.evaluations = 0
        self.batches: list[Evaluation] = []
        self.numbers: list[Ints] = []  # of each batch's rows among all the evaluations

    @property
    def found(self) -> Found:
        return Found(join(self.batches))


def space_of(study: Study, centre: Floats | None = None) -> "search.Space":
    return search.Space(study.lower, study.upper, study.integers, len(study.corridors), centre)


@lru_cache(maxsize=1)
def centre_of(study: Study) -> Floats | None:
    """Where hardly a random dispatch is sound, as in many real cases, start about the case's own."""
    with Evaluator(study, BackendSpec("cpu", threads=1)) as probe:
        sound = probe.before_fault(study.sample(PROBES), balancing=True).violation == 0
    return None if sound.mean() >= FEWEST_SOUND else study.base_dispatch


def make_search(study: Study, optimizer: OptimizerSpec, seed: int) -> "search.Search":
    settings = asdict(optimizer)
    name = settings.pop("name")
    if name not in OPTIMIZERS:
        raise InputError(f"optimizer.name: unknown optimizer {name!r}{nearest(name, OPTIMIZERS)}")
    space = space_of(study, centre_of(study))
    if name == "nsga2":
        return search.Nsga2Search(space, optimizer.population, seed)
    return search.FrrmabSearch(space, search.FrrmabSettings(**settings), seed)


def stored_classifier(study: Study, spec: SurrogateSpec) -> tuple[Classifier | None, list[str]]:
    if spec.model is None:
        return None, []
    path = Path(spec.model).expanduser()
    return load_classifier(path, Features(study).names, fingerprint(study), correctable_parts(study))


def _screen(study: Study, method: Method, seed: int) -> Screen | None:
    spec = method.surrogate
    spec.check()
    start = stored_classifier(study, spec)[0]
    if spec.name == "none" or method.optimizer.name != "frrmab":
        return None
    return Screen(spec, seed, start)


def search_front(evaluator: Evaluator, method: Method, seed: int) -> Found:
    return search_fronts(evaluator, method, [seed])[0].found


def search_fronts(
    evaluator: Evaluator,
    method: Method,
    seeds: Sequence[int],
    progress: Progress | None = None,
    journal: Journal | None = None,
    study: Study | None = None,
) -> list[Run]:
    """One search for each seed, in lock-step: the offspring of all of them make one batch.

    `study` is the one that a stored classifier names, if the evaluator's is a little stricter.
    """
    study = study or evaluator.study
    runs = [
        Run(
            study,
            make_search(study, method.optimizer, seed),
            method.exact_skips,
            _screen(study, method, seed),
        )
        for seed in seeds
    ]
    drive(evaluator, runs, method.evaluations, progress, journal)
    return runs


def drive(
    evaluator: Evaluator,
    runs: Sequence[Run],
    budget: int,
    progress: Progress | None = None,
    journal: Journal | None = None,
) -> None:
    # Idle BLAS threads spin on the engine's cores, and their number would change the classifier's rounding.
    with threadpool_limits(1, user_api="blas"):
        while live := [run for run in runs if run.evaluations < budget]:
            done = _advance(evaluator, live, budget, journal)
            if progress:
                progress(done)


def _advance(evaluator: Evaluator, runs: Sequence[Run], budget: int, journal: Journal | None) -> int:
    """One generation of each run. Returns the number of evaluations."""
    proposals = [run.searcher.propose(budget - run.evaluations) for run in runs]
    prefault = evaluator.before_fault(np.vstack(proposals), balancing=True)
    for run, own in zip(runs, _slices([len(x) for x in proposals]), strict=True):
        run.triage.begin(take(prefault, own))
    while True:
        wanted = [run.triage.wanted() for run in runs]
        if not (rows := np.concatenate(wanted)).any():
            break
        simulated = _simulate(evaluator, take(prefault, rows), journal)
        for run, mask, own in zip(runs, wanted, _slices([mask.sum() for mask in wanted]), strict=True):
            run.batches.append(take(simulated, own))
            run.numbers.append(run.evaluations + np.flatnonzero(mask))
            run.triage.settle(mask, simulated.violation[own])
    for run, x in zip(runs, proposals, strict=True):
        run.triage.finish()
        run.evaluations += len(x)
    return len(prefault)


def _simulate(evaluator: Evaluator, prefault: Prefault, journal: Journal | None) -> Evaluation:
    # What a learner knows is not in the journal, so it must meet every run again.
    if journal and not evaluator.learner and (known := journal.recall(prefault.x)) is not None:
        return evaluator.counted(known)
    simulated = evaluator.after_fault(prefault, remember=not journal)
    if journal:
        journal.record(simulated)
    return simulated


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
