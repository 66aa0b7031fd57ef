"""Runs the polish on a study."""

from ttc_gpu.arrays import join, take
from ttc_gpu.search.polish import PolishSearch
from ttc_gpu.study.evaluate import Evaluator
from ttc_gpu.study.journal import Journal
from ttc_gpu.study.optimize import Found, Progress, Run, drive, space_of


def polish(
    evaluator: Evaluator,
    found: Found,
    evaluations: int,
    seed: int,
    progress: Progress | None = None,
    journal: Journal | None = None,
) -> Found:
    """Give `evaluator` the longer faults of certification, or it would pull most of the gain back."""
    if found.archive is None or not evaluations:
        return found
    study, best = evaluator.study, found.archive
    run = Run(study, PolishSearch(space_of(study), best.x, -best.flows_mw, seed))
    drive(evaluator, [run], evaluations, progress, journal)
    return Found(join([found.history, *(take(batch, batch.secure) for batch in run.batches)]))
