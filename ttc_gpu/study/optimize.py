"""Runs a search on a study."""

from collections.abc import Callable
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
    if evaluations < 1:
        raise InputError(f"evaluations: must be at least 1, not {evaluations}")
    searcher, batches, left = make_search(evaluator.study, optimizer, seed), [], evaluations
    while left:
        batch = evaluator.evaluate(searcher.propose(left))
        searcher.absorb(-batch.flows_mw, batch.violation)
        batches.append(batch)
        left -= len(batch)
        if progress:
            progress(len(batch))
    return Found(join(batches))
