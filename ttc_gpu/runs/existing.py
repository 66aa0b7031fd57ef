"""A study under existing_violations=allow: what its case already fails is listed, and set apart."""

from dataclasses import replace

import numpy as np

from ttc_gpu.config import RunConfig
from ttc_gpu.front.certify import SPARE_MARGIN, fine_backend, judging
from ttc_gpu.report.existing import existing_notices
from ttc_gpu.security.distribution import distribution_factors
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.existing import Survey
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.study.build import UNMOVED
from ttc_gpu.study.existing import INTACT, Existing, Violation
from ttc_gpu.study.study import Study

NONE_SURVIVED = (
    "The case's own dispatch survives no contingency of the list, so none is left out: a dispatch must "
    "survive them all"
)


def with_existing(config: RunConfig, study: Study) -> Study:
    return allowing(config, study) if config.existing_violations == "allow" else study


def allowing(config: RunConfig, study: Study) -> Study:
    existing = existing_of(config, study)
    left_out = {each.contingency for each in existing.left_out}
    faults = tuple(fault for fault in study.model.faults if fault.name not in left_out)
    if not faults:
        reasons = "; ".join(dict.fromkeys(each.reason for each in existing.left_out[:3]))
        study = replace(study, notices=(*study.notices, f"{NONE_SURVIVED} ({reasons})"))
        faults, existing = study.model.faults, replace(existing, left_out=())
    study = replace(study, model=replace(study.model, faults=faults), existing=existing)
    # A flowgate may have lost its outage.
    notices = (*study.notices, *existing_notices(existing), *study.criteria.notices(study))
    return replace(study, notices=tuple(dict.fromkeys(notices)))


def existing_of(config: RunConfig, study: Study) -> Existing:
    """At the case's own dispatch, whatever the controls' ranges, and by all that certifies a limit."""
    backend, spec = replace(config.backend.on_cpu(), ray=None), config.system.existing
    # A transfer starts at the case anyway, and its margin to the nose is measured along its own path.
    own = study if study.controls[0].path else replace(study, controls=(UNMOVED,))
    survey = Survey(2 * SPARE_MARGIN)
    with judging(own, backend, replace(config.certify, window_factor=1)) as judges:
        for judge in reversed(judges):
            survey.add(judge)
    if config.certify.window_factor > 1:
        for each in (fine_backend(backend, config.certify), backend):
            with LongRun(own, each, config.certify.window_factor) as long_run:
                survey.add(long_run, is_long_run=True)
    with Evaluator(study, backend) as evaluator:
        violations = _with_factors(evaluator, survey.violations, spec.cutoff)
    left_out, window_s = tuple(survey.left_out), study.criteria.window_s
    return Existing(tuple(violations), left_out, window_s, spec.tolerance, spec.damping, spec.cutoff)


def _with_factors(evaluator: Evaluator, violations: list[Violation], cutoff: float) -> list[Violation]:
    study, checks = evaluator.study, evaluator.checks
    rated = {
        key: (checks.span(criterion).start + n, criterion.ratings[n] * study.grid.base_mva)
        for criterion in checks.criteria
        if criterion.ratings is not None
        for n, key in enumerate(criterion.keys)
    }
    faults = {name: n for n, name in enumerate(study.fault_names)} | {INTACT: 0}
    rows = [n for n, each in enumerate(violations) if each.key in rated]
    pairs = [(rated[violations[n].key][0], faults[violations[n].contingency]) for n in rows]
    factors = distribution_factors(
        evaluator, study.case_dispatch, *np.array(pairs, dtype=int).reshape(-1, 2).T
    )
    violations = list(violations)
    for row, factor in zip(rows, factors.tolist(), strict=True):
        per_mw = cutoff / rated[violations[row].key][1] if abs(factor) < cutoff else 0.0
        violations[row] = replace(violations[row], factor=factor if factor == factor else None, per_mw=per_mw)
    return violations
