"""ANDES's own verdict on published points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, put, take
from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.engine import BackendSpec, Status
from ttc_gpu.engine.settings import usable_cores
from ttc_gpu.front.coverage import Coverage
from ttc_gpu.front.settings import CertifySpec, check_certify
from ttc_gpu.security.columns import binding_names
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

if TYPE_CHECKING:
    from ttc_gpu.engine.andes import AndesEngine
    from ttc_gpu.engine.andes.detailed import Devices

FLOW_TOLERANCE_MW = 0.1
ROWS_A_CORE = 5  # between steps of the progress bar, at which every core waits for the slowest
WORST_FIRST = np.array(["insecure", "unchecked", "secure"], dtype=object)
UNFINISHED = "ANDES could not finish its run"
UNBRACKETED = "withdrawn: not rerun in ANDES, which did not confirm a row next to it"
UNSAMPLED = "withdrawn: not rerun in ANDES, which did not confirm every row that it reran"
MODELS_LACKING = "ANDES cannot run the detailed models as given"


@dataclass(frozen=True, eq=False)
class Verification:
    """One row for each point, whether or not it was run."""

    verdict: np.ndarray  # "secure", "insecure", "unchecked" (ANDES gave no answer) or "not run"
    angle_spread_deg: Floats
    dip_s: Floats
    flow_error_mw: Floats  # the largest difference from our corridor flows
    binding: np.ndarray
    contingency: np.ndarray  # that the figures are of
    doubt: np.ndarray  # why the row may not be called secure though no violation was seen; else empty
    figures: Floats  # as Evaluation.figures

    @classmethod
    def blank(cls, size: int, figures: int = 0) -> "Verification":
        verdict, binding, fault, doubt = (
            np.full(size, text, dtype=object) for text in ("not run", *[""] * 3)
        )
        spread_deg, dip_s, error_mw = np.full((3, size), np.nan)
        return cls(
            verdict, spread_deg, dip_s, error_mw, binding, fault, doubt, np.full((size, figures), np.nan)
        )


def verify_in_andes(
    study: Study,
    points: Evaluation,
    count: int | None,
    spec: CertifySpec,
    threads: int | None = None,
    progress: Callable[[int], None] | None = None,
    detailed: "Devices | None" = None,
    *,
    holds: Flags | None = None,
    on_front: bool = True,
    every_fault: bool = False,
) -> Verification:
    """Rerun the rows that Coverage picks, each under its limiting contingency or under every one."""
    check_certify(spec)
    result = Verification.blank(len(points), len(checks_of(study).figure_names))
    if count == 0 or not len(points):
        return result
    if gaps := andes_gaps(study, detailed):
        return _beyond_andes(len(points), gaps, study.model.detailed or detailed is None)
    from ttc_gpu.engine.andes import AndesEngine

    backend = BackendSpec("andes", "float64", spec.andes_step_s, threads=threads)
    with Evaluator(study, AndesEngine(study.model, backend, detailed, quick=True)) as andes:

        def confirm(rows: Ints) -> Flags:
            at_once = ROWS_A_CORE * usable_cores(threads)
            for part in np.split(rows, range(at_once, len(rows), at_once)):
                put(result, part, _rerun(andes, take(points, part), every_fault, detailed is not None))
                if progress:
                    progress(len(part))
            return result.verdict[rows] == "secure"

        coverage = Coverage(
            points.flows_mw, points.secure, points.secure if holds is None else holds, on_front
        )
        result.doubt[coverage.check(count, confirm)] = UNBRACKETED if on_front else UNSAMPLED
    return result


def andes_gaps(study: Study, detailed: "Devices | None") -> tuple[str, ...]:
    from ttc_gpu.engine.andes.gaps import gaps_of

    return gaps_of(study.model, detailed)


def _beyond_andes(size: int, gaps: Sequence[str], ran_here: bool) -> Verification:
    """What it means for the points that ANDES lacks some of the models. Decided here and nowhere else.

    A run on other models can neither confirm nor refute a point, so none is made. Where our own engine
    ran the models to be checked, its verdict stands. Where nothing has run them, no point is secure.
    """
    result = Verification.blank(size)
    result.verdict[:] = "unchecked"
    result.doubt[:] = "" if ran_here else f"{MODELS_LACKING}: {'; '.join(gap.rstrip('.') for gap in gaps)}"
    return result


def _rerun(andes: Evaluator, points: Evaluation, every_fault: bool, detailed: bool) -> Verification:
    study, size = andes.study, len(points)
    count = len(study.model.faults) if every_fault else 1
    pairs = take(points, np.repeat(np.arange(size), count))
    fault = np.tile(np.arange(count), size) if every_fault else points.fault
    runs = andes.evaluate_pairs(pairs.x, fault, keep_margins=True)
    error_mw = np.abs(runs.flows_mw - pairs.flows_mw).max(axis=1)
    differs = error_mw > FLOW_TOLERANCE_MW
    rank = np.select([differs | _found_a_violation(andes, runs), ~runs.secure], [0, 1], 2)
    keys = [key.reshape(size, count) for key in (runs.fault_margin, rank)]
    worst = np.lexsort(keys, axis=1)[:, 0] + count * np.arange(size)
    runs, verdict = take(runs, worst), WORST_FIRST[rank[worst]]

    binding = np.where(differs[worst] & runs.secure, "corridor flows differ", binding_names(study, runs)[1])
    for row in np.flatnonzero((runs.status == Status.EXCITER_RANGE) & detailed):
        case = andes.before_fault(runs.x[row]).cases
        binding[row] = cast("AndesEngine", andes.engine).start_violation(case)
    return Verification(
        verdict,
        runs.angle_spread_deg,
        runs.dip_s,
        error_mw[worst],
        binding,
        np.array(study.fault_names, dtype=object)[runs.fault],
        np.where(verdict == "unchecked", UNFINISHED, ""),
        np.empty((size, 0)) if runs.figures is None else runs.figures,
    )


def detailed_models(study: Study, stock: bool = False) -> "Devices":
    from ttc_gpu.engine.andes.detailed import Devices
    from ttc_gpu.engine.andes.session import generate_code, quiet

    generate_code()
    with quiet():
        return Devices.of(study.grid, stock)


def _found_a_violation(evaluator: Evaluator, evaluation: Evaluation) -> np.ndarray:
    """A limit was seen to be passed, as against a solver giving up."""
    assert evaluation.margins is not None
    return evaluation.margins[:, ~evaluator.checks.of_the_solver].min(axis=1) < 0
