"""A study under existing_violations=allow: what its case already fails is listed, and set apart."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ttc_gpu.config import RunConfig
from ttc_gpu.engine import BackendSpec
from ttc_gpu.front.panel import Panel, alarm_notices, fine_backend
from ttc_gpu.front.settings import CertifySpec
from ttc_gpu.progress import progress
from ttc_gpu.report.existing import existing_notices
from ttc_gpu.security.carry_over import carried_over
from ttc_gpu.security.distribution import distribution_factors
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.existing import Survey
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.study.build import UNMOVED
from ttc_gpu.study.existing import INTACT, Existing, Violation
from ttc_gpu.study.settings import SystemSpec
from ttc_gpu.study.study import Study

System = TypeVar("System", bound=SystemSpec)
Build = Callable[[RunConfig], Study]
NONE_SURVIVED = (
    "The case's own dispatch survives no contingency of the list, so none is left out: a dispatch must "
    "survive them all"
)


def with_existing(config: RunConfig, study: Study, build: Build) -> Study:
    return allowing(config, study, build) if config.existing_violations == "allow" else study


def allowing(config: RunConfig, study: Study, build: Build) -> Study:
    return with_allowed(study, existing_of(config, study, build))


def with_allowed(study: Study, existing: Existing) -> Study:
    left_out = {each.contingency for each in existing.left_out}
    faults = tuple(fault for fault in study.model.faults if fault.name not in left_out)
    if not faults:
        reasons = "; ".join(dict.fromkeys(each.reason for each in existing.left_out[:3]))
        study = replace(study, notices=(*study.notices, f"{NONE_SURVIVED} ({reasons})"))
        faults, existing = study.model.faults, replace(existing, left_out=())
    study = replace(study, model=replace(study.model, faults=faults), existing=existing)
    # A flowgate may have lost its outage.
    notices = (
        *study.notices,
        *existing_notices(existing),
        *alarm_notices(existing.alarms),
        *study.criteria.notices(study),
    )
    return replace(study, notices=tuple(dict.fromkeys(notices)))


def as_given(system: System) -> System:
    """With no more load, no upgrade, and nothing from the study's own plants."""
    plants = {name: replace(each, output=0.0) for name, each in system.plants.items()}
    return replace(system, load=1.0, plants=plants, upgrades=[])


def _started_beyond(study: Study) -> list[Violation]:
    found = []
    for name, given, own in study.model.devices.allowed if study.model.devices else ():
        margin, size = (
            -abs(own - given) / max(abs(own), abs(given)),
            f"{own:.4g}, where the limit is {given:g}",
        )
        found.append(Violation(INTACT, "device limit", name, ("start", name), margin, margin, size))
    return found


def existing_of(config: RunConfig, study: Study, build: Build) -> Existing:
    """Of the case as its files give it: what load, plants or upgrades bring about is no existing violation.

    `build` makes the like of `study` from another config.
    """
    system, backend, asked = config.system, config.backend.on_cpu(), study
    if not (is_of_this_case := as_given(system) == system):
        study = build(replace(config, system=as_given(system)))
    # A transfer starts at the case anyway, and its margin to the nose is measured along its own path.
    own = study if study.controls[0].path else replace(study, controls=(UNMOVED,))
    survey, exact, alarms = _surveyed(own, backend, config.certify)
    fine = fine_backend(backend, config.certify)
    spec, left_out = system.existing, {each.contingency for each in survey.left_out}
    exact = [*_started_beyond(study), *(each for each in exact if each.contingency not in left_out)]
    with Evaluator(study, backend) as evaluator:
        both = _with_factors(evaluator, [*exact, *survey.violations], spec.cutoff)
    existing = Existing(
        *(tuple(both[: len(exact)]), tuple(survey.left_out), study.criteria.window_s),
        *(spec.tolerance, spec.damping, spec.cutoff),
        rough=tuple(both[len(exact) :]),
        fine_step_s=max(fine.step_s, config.certify.andes_step_s),
        is_of_this_case=is_of_this_case,
        alarms=alarms,
    )
    return carried_over(existing, study, asked) if system.upgrades else existing


def _surveyed(study: Study, backend: BackendSpec, spec: CertifySpec) -> tuple[Survey, list[Violation], int]:
    """By every judge of certification, and what float64 alone has found; also Panel.alarms."""
    survey, faults = Survey(), np.arange(len(study.model.faults))
    has_long_run = spec.window_factor > 1 and not study.model.steady
    with Panel(study, backend, replace(spec, window_factor=1)) as panel, Panel(study, backend, spec) as later:
        if study.model.steady or not panel.reruns_all:
            with progress("Running the case under every contingency", len(faults)) as advance:
                clearance = survey.add(panel.fast, advance=advance)
            with progress("The same over the long run", len(faults)) as advance:
                faults = faults[
                    later.doubts(True)(study.case_dispatch[None], faults, clearance[None], advance)[0]
                ]
        if study.model.steady:
            exact = survey.violations
            for judge in panel.stricter:
                survey.add(judge, np.union1d(faults, [0]))
            return survey, exact, 0
        faults = np.union1d(faults, [0])  # the first speaks for the checks before the fault
        survey.forget({study.fault_names[n] for n in faults})
        with progress("Running the doubtful ones again", (4 + 2 * has_long_run) * len(faults)) as advance:
            survey.add(panel.fine, faults, advance=advance)
            if has_long_run:
                survey.add(later.long_run, faults, True, advance)
            exact = survey.violations
            for judge in (panel.fast, *panel.stricter):
                survey.add(judge, faults, advance=advance)
            if has_long_run:
                with LongRun(study, backend, spec.window_factor) as long_run:
                    survey.add(long_run, faults, True, advance)
    return survey, exact, later.alarms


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
