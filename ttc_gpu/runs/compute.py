"""Search, climb, polish and certify, as a config asks. Every task that needs a front gets it here."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ttc_gpu.arrays import join, take
from ttc_gpu.config import RunConfig
from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.criteria.registry import with_spare
from ttc_gpu.front.certify import Front, certify, published_rows
from ttc_gpu.front.loop import Found, Method, Run, search_fronts, stored_classifier
from ttc_gpu.front.panel import alarm_notices
from ttc_gpu.front.plan import Plan, plan_search, search_batches
from ttc_gpu.front.refine import polish
from ttc_gpu.runs.climbing import Climb
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.list_screen import ListScreen
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import Confirming, keeps_synchronism
from ttc_gpu.study.study import Study

FILLS_A_GPU = 16
SAMPLED_POINTS, MOST_FLATTERED, CONFIRMED_POINTS = 100, 0.05, 400


@dataclass(frozen=True, eq=False)
class Computed:
    runs: list[Run]
    found: Found
    front: Front
    counts: dict[str, Any]  # for summary.json


def method_of(config: RunConfig) -> Method:
    return Method(config.optimizer, config.evaluations, config.exact_skips, config.surrogate)


def compute_front(job: Job, study: Study) -> Computed:
    simulations = 0

    def searched(own: Study, confirm: bool) -> tuple[list[Run], Found, dict[str, Any]]:
        nonlocal simulations
        runs, found, counts = search_and_polish(job, own, confirm)
        simulations += counts["all_simulations"]
        return runs, found, counts | {"all_simulations": simulations}

    runs, found, counts = searched(study, False)
    if _is_flattered(job, study, found):
        runs, found, counts = searched(study, True)
    front = _certified(job, study, found)
    if _has_none_that_holds(job, study, front):
        holding = replace(study, must_hold=True)
        runs, found, counts = searched(holding, True)
        front, counts = _certified(job, holding, found), counts | {"must_hold": True}
    return Computed(runs, found, front, counts)


def _certified(job: Job, study: Study, found: Found) -> Front:
    with job.timed("certify"), job.screen.progress("Certifying"):
        front = certify(study, job.evaluators[-1].engine.spec, found, job.config.certify)
    job.note(alarm_notices(front.alarms))
    if 1 < len(study.corridors) >= (points := job.config.certify.points):
        job.note(
            [f"certify.points={points} keeps only corridors' maxima, so the best transfer may be missed"]
        )
    return front


def _has_none_that_holds(job: Job, study: Study, front: Front) -> bool:
    spec = job.config.certify
    if study.model.steady:
        return False
    if spec.find_holding is False or not len(front.points) or keeps_synchronism(front.long_run).any():
        return False
    window_s, best_mw = study.criteria.window_s, front.points.flows_mw.sum(axis=1).max()
    notice = (
        f"None of the {len(front.points)} points that pass for {window_s:g} s, with up to {best_mw:,.1f} MW, "
        f"keeps synchronism for {spec.window_factor * window_s:g} s. The search is repeated for those that "
        "meet the criteria that long; criteria=paper would keep the first"
    )
    job.note([notice])
    return True


def _in_the_long_run(job: Job, study: Study, found: Found, count: int) -> Evaluation | None:
    """So many of the front's points, if a criterion needs the long run."""
    factor, archive = job.config.certify.window_factor, found.archive
    if archive is None or factor == 1 or not checks_of(study).needs_long_run:
        return None
    with Confirming(study, job.evaluators[-1].engine.spec, factor) as confirming:
        return confirming.evaluate(archive.x[published_rows(archive.flows_mw, count)])


def _is_flattered(job: Job, study: Study, found: Found) -> bool:
    """Whether certification would have to pull much of this front back, for failing the long run."""
    sample = _in_the_long_run(job, study, found, SAMPLED_POINTS)
    if sample is None or (failed := int((~sample.secure).sum())) <= MOST_FLATTERED * len(sample):
        return False
    window_s, factor = study.criteria.window_s, job.config.certify.window_factor
    notice = f"{failed} of {len(sample)} points that pass for {window_s:g} s fail in the long run"
    job.note([f"{notice}, so the search is repeated over {factor * window_s:g} s"])
    return True


def search_and_polish(
    job: Job, study: Study, confirm: bool = False
) -> tuple[list[Run], Found, dict[str, Any]]:
    """`confirm` has each dispatch that passes the window meet the long run too."""
    config, screen, method = job.config, job.screen, method_of(job.config)
    job.note(stored_classifier(study, method.surrogate)[1])
    seeds = range(config.seed, config.seed + config.seeds)
    opened, factor = (job.confirming, config.certify.window_factor) if confirm else (job.evaluator, 1)
    # A voltage that hovers at a timer's level makes certification's spare cost hundreds of MW afterwards.
    spared, batches = with_spare(study), search_batches(study, method, config.seeds, config.wide)
    listed = ListScreen(config, study)
    job.note(listed.notices)
    with (
        opened(spared, config.backend, batches) as evaluator,
        Climb(job, spared, evaluator.engine.spec, factor) as climb,
    ):
        climb.scout()
        engine, budget = evaluator.engine, config.polish.count(config.evaluations)
        method = replace(method, evaluations=climb.evaluations)
        # Many seeds, or many faults, fill a GPU by themselves.
        fed = config.seeds * len(study.model.faults) >= FILLS_A_GPU
        wide = engine.on_gpu and not fed and budget > 0 if config.wide is None else config.wide
        is_auto = config.polish.evaluations == "auto"
        plan = plan_search(study, method, budget, engine.name, wide, is_auto)
        with (
            listed.on(evaluator),
            job.timed("search"),
            screen.progress("Searching", method.evaluations * len(seeds)) as advance,
        ):
            runs = search_fronts(evaluator, plan.method, seeds, advance, job.journal, study)
            found = listed.settled(evaluator, Found(join([run.found.history for run in runs])))
        found = climb.refine(found)
    counts: dict[str, Any] = _counts(runs, config, plan) | {"wide": wide, "climb": climb.summary}
    counts |= {"ray_tasks": evaluator.cluster.tasks} if evaluator.cluster else {}

    if plan.polish and found.archive is not None and not (is_auto and climb.is_smooth):
        stricter = spared.with_longer_faults(config.certify.backoff_s)
        if climb.has_points and not confirm and (holding := _most_that_hold(job, stricter, found)):
            found, factor = holding, config.certify.window_factor
            plan = replace(plan, polish=int(plan.polish / factor) if is_auto else plan.polish)
        with Confirming(stricter, engine.spec, factor) as longer:
            found = _polished(job, longer, listed, plan, found)
        counts["polish"] = {
            "evaluations": plan.polish,
            "classifier_rejections": plan.polish - longer.evaluations,
            "transient_simulations": longer.transient_simulations,
        }
    refined = sum(counts[stage]["transient_simulations"] for stage in ("polish", "climb") if counts[stage])
    counts["all_simulations"] = evaluator.transient_simulations + refined
    return runs, found, counts | {"screen": listed.summary}


def _most_that_hold(job: Job, study: Study, found: Found) -> Found | None:
    """The front's points that pass the long run, where a criterion needs that and most of them do.

    A polish that keeps to the long run from these spares a second search, and its dear climb.
    """
    with job.timed("search"):
        runs = _in_the_long_run(job, study, found, CONFIRMED_POINTS)
    return Found(take(runs, runs.secure)) if runs is not None and runs.secure.mean() >= 0.5 else None


def _polished(job: Job, evaluator: Evaluator, listed: ListScreen, plan: Plan, found: Found) -> Found:
    with (
        listed.on(evaluator),
        job.timed("search"),
        job.timed("polish"),
        job.screen.progress("Polishing", plan.polish) as advance,
    ):
        seed, batch = job.config.seed, plan.polish_batch
        found = polish(evaluator, found, plan.polish, seed, advance, job.journal, batch, plan.one_in)
        return listed.settled(evaluator, found)


def _counts(runs: list[Run], config: RunConfig, plan: Plan) -> dict[str, Any]:
    screens = [run.triage.screen for run in runs if run.triage.screen]
    counts: dict[str, Any] = {
        "exact_skips": sum(run.triage.savings.exact_skips for run in runs),
        "classifier_rejections": sum(run.triage.savings.rejections for run in runs),
        "polish": {"evaluations": 0, "classifier_rejections": 0, "transient_simulations": 0},
    }
    if screens or plan.stands_aside:
        counts["classifier"] = {
            "audits": sum(each.audits for each in screens),
            "secure_audits": sum(each.secure_audits for each in screens),
            "false_rejection_rate": np.mean([each.false_rejection_rate for each in screens] or np.nan),
            "false_rejection_target": config.surrogate.false_rejections,
            "loosenings": sum(each.loosenings for each in screens),
            "stands_aside": plan.stands_aside,
        }
    return counts
