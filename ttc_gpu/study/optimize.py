"""Runs a search on a study."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from ttc_gpu import search
from ttc_gpu.arrays import join, take
from ttc_gpu.errors import InputError, nearest
from ttc_gpu.study.evaluate import Evaluation, Evaluator
from ttc_gpu.study.spec import OptimizerSpec
from ttc_gpu.study.study import Study

OPTIMIZERS = ("frrmab", "nsga2")


@dataclass(frozen=True, eq=False)
class Found:
    history: Evaluation  # every dispatch tried, in order

    @cached_property
    def archive(self) -> Evaluation | None:
        """The secure dispatches that no other secure one dominates."""
        secure = np.flatnonzero(self.history.secure)
        best = secure[search.non_dominated(-self.history.flows_mw[secure])]
        return take(self.history, best) if len(best) else None

    @property
    def least_violating(self) -> Evaluation:
        return take(self.history, [int(self.history.violation.argmin())])


def make_search(study: Study, optimizer: OptimizerSpec, seed: int) -> "search.Search":
    settings = asdict(optimizer)
    name = settings.pop("name")
    if name not in OPTIMIZERS:
        raise InputError(f"optimizer.name: unknown optimizer {name!r}{nearest(name, OPTIMIZERS)}")
    if seed < 0:
        raise InputError(f"seed: must be 0 or more, not {seed}")
    space = search.Space(study.lower, study.upper, study.integers, len(study.corridors))
    if name == "nsga2":
        return search.Nsga2Search(space, optimizer.population, seed)
    return search.FrrmabSearch(space, search.FrrmabSettings(**settings), seed)


def search_front(
    evaluator: Evaluator,
    optimizer: OptimizerSpec,
    seed: int,
    evaluations: int,
    progress: Callable[[int], None] | None = None,
) -> Found:
    return search_fronts(evaluator, optimizer, [seed], evaluations, progress)[0]


def search_fronts(
    evaluator: Evaluator,
    optimizer: OptimizerSpec,
    seeds: Sequence[int],
    evaluations: int,
    progress: Callable[[int], None] | None = None,
) -> list[Found]:
    """One search for each seed, in lock-step: the offspring of all of them make one batch."""
    if evaluations < 1:
        raise InputError(f"evaluations: must be at least 1, not {evaluations}")
    searchers = [make_search(evaluator.study, optimizer, seed) for seed in seeds]
    histories: list[list[Evaluation]] = [[] for _ in seeds]
    left = dict.fromkeys(range(len(seeds)), evaluations)
    while left:
        proposals = {run: searchers[run].propose(limit) for run, limit in left.items()}
        batch, first = evaluator.evaluate(np.vstack(list(proposals.values()))), 0
        for run, x in proposals.items():
            own = take(batch, slice(first, first + len(x)))
            searchers[run].absorb(-own.flows_mw, own.violation)
            histories[run].append(own)
            first, left[run] = first + len(x), left[run] - len(x)
        left = {run: limit for run, limit in left.items() if limit}
        if progress:
            progress(len(batch))
    return [Found(join(history)) for history in histories]
