"""Limit equations from a study: fit or cut, attack and do so again, then a last test."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ttc_gpu.arrays import Flags, Floats, join, take
from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.limits.breaches import EXPLORING, breach, deepen, explore, nearest
from ttc_gpu.limits.climbs import climbs_within
from ttc_gpu.limits.cutting import Cuts
from ttc_gpu.limits.cutting_rounds import MOST_CUTTINGS, QUIET, cut_until_quiet
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.examination import Examination, examine
from ttc_gpu.limits.fitting import FEW, Fit, short
from ttc_gpu.limits.probing import Prober, Probes, has_many_controls, terms_at
from ttc_gpu.limits.settings import EquationSpec
from ttc_gpu.limits.tangents import bisected, term_normals
from ttc_gpu.progress import Advance
from ttc_gpu.security.columns import binding_names
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

RATES = (0.02, 0.012, 0.008, 0.006, 0.004, 0.003, 0.002, 0.0012, 0.0007, 0.0004)  # of the rounds that refit
MOST_PASSES, LEAST_PASS = 8, 2500  # in each round, and the evaluations that make one worth its descent
PRUNED_FROM, FIXED_FROM = 2, 5  # from the last, no equation goes, and one comes only for a new way to fail
NEW_WAY = 0.3  # a failure this far inside, in standard deviations, is taken for one
BROAD, DEEP = 4, 24  # generations of the adversary, in a pass and in a round that tightens
MOST_TIGHTENINGS, MOST_TESTS, MOST_LATE_FAILURES = 4, 3, 60
SETTLED = 0.2  # of the margin: a round that gets no further inside than this is the last
UNSETTLED = 1.5  # if none is the last, the margin grows by this times the most that the last two gained
FEWEST_SAMPLES, MOST_FAILURES = 3000, 40_000
OWN_WEIGHT, HIGH_WEIGHT = 0.2, 0.03  # of the case's own dispatch, and of those near the front
TOWARDS_THE_FRONT = (0.75, 0.82, 0.88)
TOWARDS_THE_BEST, BEST_POINTS = (0.8, 0.85, 0.88, 0.91, 0.94), 20  # the front's points of most transfer
SEEDING_SHARE, MOST_PLANES = 0.25, 2000  # of a round's evaluations, for the first tangent planes
NAMING_FAILURES = 200


@dataclass(frozen=True, eq=False)
class Derived:
    equations: Equations
    tests: list[Examination]  # the last is of these equations; each earlier one failed, and tightened them
    failures: Evaluation  # the nearest to them
    margin: float = 0.0  # as it was taken off them
    is_settled: bool = True  # else the adversary's last rounds still got further in than the margin asked for

    @property
    def holds(self) -> bool:
        return self.tests[-1].passed


def _is_cut(study: Study, spec: EquationSpec) -> bool:
    return spec.count is None and has_many_controls(study)


def rounds(study: Study, spec: EquationSpec) -> int:
    """The most steps of progress that `derive` reports."""
    return MOST_CUTTINGS if _is_cut(study, spec) else len(RATES) + MOST_TIGHTENINGS


def _start(prober: Prober, front: Floats, spec: EquationSpec) -> tuple[Fit, Evaluation]:
    """A fit that is to admit secure draws, the case's own dispatch, and dispatches most of the way to the
    front.
    """
    own = prober.study.base_dispatch
    best = front[np.argsort(-prober.guess_mw(front).sum(axis=1), kind="stable")[:BEST_POINTS]]

    def towards(ends: Floats, shares: tuple[float, ...]) -> Probes:
        return prober.run(
            prober.balanced(prober.within(np.vstack([own + each * (ends - own) for each in shares])))
        )

    groups = (
        (prober.sample(max(spec.evaluations // prober.faults, min(spec.evaluations, FEWEST_SAMPLES))), 1.0),
        (prober.run(own[None]), OWN_WEIGHT),
        (towards(front, TOWARDS_THE_FRONT), HIGH_WEIGHT),
        (towards(best, TOWARDS_THE_BEST), HIGH_WEIGHT),
    )
    secure = [terms_at(take(each.runs, each.runs.secure)) for each, _ in groups]
    weights = [
        np.full(len(own), weight / max(len(own), 1)) for own, (_, weight) in zip(secure, groups, strict=True)
    ]
    anchors = np.vstack([secure[1], *([secure[3].mean(axis=0)] if len(secure[3]) else [])])
    if not sum(map(len, secure)):
        secure, weights = [terms_at(prober.run(front).runs)], [np.full(len(front), 1 / len(front))]
    given = prober.terms, np.vstack(secure), np.concatenate(weights)
    failures = join([take(each.runs, each.fails) for each, _ in groups])
    if _is_cut(prober.study, spec):
        return Cuts(*given, spec.margin, anchors), failures
    fit = Fit(*given, FEW if spec.count is None else spec.count, spec.margin)
    return fit, _seeded(prober, fit, failures, np.vstack(secure)[:, : len(own)], spec.evaluations)


def _seeded(prober: Prober, fit: Fit, failures: Evaluation, secure: Floats, evaluations: int) -> Evaluation:
    """Gives the fit its first equations, from the boundary between failing and secure dispatches.

    Returns all the failures known. Corners add the ways to fail that random dispatches seldom show.
    """
    rng, x = prober.rng, prober.corners(int(SEEDING_SHARE * evaluations))
    cornered = prober.run(x, prober.some_faults(len(x), failures.fault))
    failures = join([failures, take(cornered.runs, cornered.fails)])
    if not len(failures):
        return failures
    count = min(climbs_within(prober, SEEDING_SHARE * evaluations, 1), MOST_PLANES)
    some = take(failures, rng.permutation(len(failures))[:count])
    inside = secure[rng.integers(len(secure), size=len(some))]
    boundary = bisected(prober, some, inside)
    normals = term_normals(prober, boundary, np.arange(len(boundary)))
    outwards = (normals[:, : x.shape[1]] * (some.x - inside)).sum(axis=1) > 0
    fit.seed(terms_at(boundary)[outwards], normals[outwards])
    return join([failures, boundary])


def _round(prober: Prober, fit: Fit, failures: Evaluation, evaluations: int, number: int) -> Evaluation:
    """A search for new ways to fail, then short descents and attacks in turn. Returns all failures known."""
    failures = join([failures, explore(prober, fit.equations, failures, EXPLORING * evaluations)])
    rate, passes = RATES[number], min(max(evaluations // LEAST_PASS, 1), MOST_PASSES)
    for turn in range(passes + 1):
        normals = partial(term_normals, prober, failures)
        if number < FIXED_FROM and not turn:
            fit.refit(terms_at(failures), rate, number >= PRUNED_FROM, normals)
        else:
            if number >= FIXED_FROM:
                fit.extend(terms_at(failures), normals, NEW_WAY)
            fit.adjust(terms_at(failures), rate)
        if turn < passes:
            found = deepen(prober, fit.equations, failures, (1 - EXPLORING) * evaluations / passes, BROAD)
            failures = join([failures, found])
    return failures


def _shut_out(prober: Prober, fit: Fit, failures: Evaluation, in_mw: Flags) -> Floats:
    """By the bounds alone, unless a failure is of a new kind. Returns the factors of `Fit.rounded`."""
    fit.extend(terms_at(failures), partial(term_normals, prober, failures), NEW_WAY)
    factors = fit.rounded(in_mw)
    fit.tighten(terms_at(failures))
    return factors


def _tightened(
    prober: Prober, fit: Fit, failures: Evaluation, spec: EquationSpec, in_mw: Flags, progress: Advance
) -> tuple[Evaluation, float]:
    """All failures known, and what the margin must grow by: an adversary that still gains would gain more."""
    gains = list[float]()
    for _ in range(MOST_TIGHTENINGS):
        _shut_out(prober, fit, failures, in_mw)
        found = breach(prober, fit.equations, failures, spec.evaluations, DEEP)
        failures = join([failures, found])
        progress(1)
        gains.append(fit.equations.depth(found.x, found.flows_mw))
        if gains[-1] <= SETTLED * spec.margin:
            return failures, 0.0
    return failures, UNSETTLED * max(gains[-2:], default=0)


def derive(
    evaluator: Evaluator,
    fine: Evaluator,
    front: Floats,
    spec: EquationSpec,
    seed: int,
    progress: Advance,
    fails_later: Callable[[Equations], Evaluation | None],
) -> Derived:
    """`front` has the dispatches of the study's front.

    `fails_later` gives the best dispatch that some equations admit if it fails in the long run. That is then
    shut out as any failure is.
    """
    with threadpool_limits(1, user_api="blas"):
        prober, study = Prober(evaluator, seed, front), evaluator.study
        fit, failures = _start(prober, front, spec)
        for number in range(0 if isinstance(fit, Cuts) else len(RATES)):
            failures = _round(prober, fit, failures, spec.evaluations, number)
            progress(1)

        in_mw = np.r_[[each.kind == "generator_mw" for each in study.controls], [True] * len(study.corridors)]
        tests = list[Examination]()
        while len(tests) < MOST_TESTS and not (tests and tests[-1].passed):
            advance = (lambda _: None) if tests else progress
            if isinstance(fit, Cuts):
                most = 2 * QUIET if tests else MOST_CUTTINGS
                failures, unsettled = cut_until_quiet(prober, fit, failures, spec, most, advance)
            else:
                failures, unsettled = _tightened(prober, fit, failures, spec, in_mw, advance)
            margin = spec.margin * (1 + len(tests) / 2) + unsettled  # each test that fails widens it too
            for _ in range(MOST_LATE_FAILURES):
                factors = _shut_out(prober, fit, failures, in_mw)
                standard = replace(fit.equations, b=fit.equations.b - margin)
                published = Equations(
                    short(standard.a * factors[:, None]), _floored(standard.b * factors, 1 / factors)
                )
                if (late := fails_later(published)) is None:
                    break
                failures = join([failures, late])
            tested = Equations(published.a / factors[:, None], published.b / factors)
            fresh = Prober(evaluator, MOST_TESTS * seed + len(tests) + 1_000_000, front)
            tests.append(examine(fresh, tested, fine, spec.tests, spec.evaluations))
            failures = join([failures, tests[-1].failures])
    names = _names(study, tested, failures)
    known = nearest(failures, tested, MOST_FAILURES)
    return Derived(replace(published, names=names), tests, known, margin, unsettled <= spec.margin)


def _floored(bounds: Floats, deviations_a_unit: Floats) -> Floats:
    """To a thousandth of a standard deviation or finer."""
    decimals = np.maximum(np.ceil(np.log10(1e3 * deviations_a_unit)), 1).astype(int)
    return np.array(
        [round(np.floor(own * 10.0**n) / 10.0**n, n) for own, n in zip(bounds, decimals, strict=True)]
    )


def _names(study: Study, equations: Equations, failures: Evaluation) -> list[str]:
    """Each for the commonest of the failures that it is the nearest to shut out."""
    names: list[str] = []
    room = equations.headroom(failures.x, failures.flows_mw)
    for number in range(len(equations)):
        owned = room.argmin(axis=1) == number
        rows = np.flatnonzero(owned if owned.any() else ~owned)
        own = take(failures, rows[np.argsort(-room[rows, number], kind="stable")[:NAMING_FAILURES]])
        bindings, swung = binding_names(study, own)[1], np.isfinite(own.angle_spread_deg)
        ways = Counter(
            zip(bindings, own.binding, own.fault, np.where(swung, own.machines[:, 0], -1), strict=True)
        )
        (binding, column, fault, leader), _ = ways.most_common(1)[0]
        if checks_of(study).owner(column).NAMES_THE_LEADER and leader >= 0:
            binding += f" as machine {study.grid.machine_name(leader)} swings"
        names.append(binding + f" ({study.fault_names[fault]})" * (len(study.model.faults) > 1))
    return [f"E{number}: {name}" for number, name in enumerate(names, 1)]
