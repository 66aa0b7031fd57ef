"""Cutting planes against the adversaries, round after round, until those find nothing more."""

from functools import partial

import numpy as np

from ttc_gpu.arrays import Floats, Ints, join, take
from ttc_gpu.criteria.rotor_angle import RotorAngle
from ttc_gpu.limits.breaches import deepen, explore
from ttc_gpu.limits.cutting import Cuts
from ttc_gpu.limits.pressing import on_each_check, on_the_swing, presses_the_swing, swing_slopes
from ttc_gpu.limits.probing import Prober, terms_at
from ttc_gpu.limits.settings import EquationSpec
from ttc_gpu.limits.tangents import over_terms, term_normals
from ttc_gpu.progress import Advance
from ttc_gpu.security.evaluation import Evaluation

MOST_CUTTINGS, QUIET = 40, 6  # rounds; they end after so many that stay within the margin
EXPLORING, PRESSING, DEEPENING = 0.2, 0.35, 0.12  # shares of `evaluations` in each
GENERATIONS = 24
PAST_THE_MARGIN = 0.02  # where the pressing climbs keep to, so that any failure of theirs counts
NEAR_MISS, PARTING_DEG = (
    0.85,
    180.0,
)  # a swing this share of its limit, or of the angle at which machines part
CLOUDS = 2


def cut_until_quiet(
    prober: Prober, cuts: Cuts, failures: Evaluation, spec: EquationSpec, most: int, progress: Advance
) -> tuple[Evaluation, float]:
    """All failures known, and the depth of the last ones.

    New ways to fail come by chance, so one quiet round says little.
    """
    depths = list[float]()
    while True:
        cuts.cut(terms_at(failures), partial(_normals, prober, failures))
        if len(depths) >= most or (len(depths) >= QUIET and max(depths[-QUIET:]) <= spec.margin):
            return failures, max(depths[-QUIET:])
        equations, level = cuts.equations, -spec.margin - PAST_THE_MARGIN
        tries = [
            explore(prober, equations, failures, EXPLORING * spec.evaluations),
            on_each_check(prober, equations, PRESSING * spec.evaluations, level),
        ]
        if presses_the_swing(prober.study):
            pressed = on_the_swing(prober, equations, PRESSING * spec.evaluations, level, failures.fault)
            tries.append(pressed.tries)
            if len(failures):  # where nothing fails, no equation is needed
                _forestall(prober, cuts, pressed.ends)
        found = join([take(each, ~each.secure) for each in tries])
        deeper = deepen(prober, equations, join([failures, found]), DEEPENING * spec.evaluations, GENERATIONS)
        found = join([found, deeper])
        failures = join([failures, found])
        depths.append(equations.depth(found.x, found.flows_mw))
        progress(1)


def _forestall(prober: Prober, cuts: Cuts, ends: Evaluation) -> None:
    wide_deg = NEAR_MISS * min(prober.study.criteria.angle_deg, PARTING_DEG)
    rows = np.argsort(-ends.angle_spread_deg, kind="stable")
    near = take(ends, rows[(ends.secure & (ends.angle_spread_deg > wide_deg))[rows]])
    if len(near):
        cuts.forestall(terms_at(near), over_terms(prober, swing_slopes(prober, near)))


def _normals(prober: Prober, failures: Evaluation, rows: Ints) -> Floats:
    """Of like failures. A swing that is just too wide has smoothed ones too; a slip's angle has no slope."""
    normals, first = term_normals(prober, failures, rows), rows[0]
    owner = prober.evaluator.checks.owner(failures.binding[first])
    if isinstance(owner, RotorAngle) and np.isnan(failures.slip_s[first]):
        return np.vstack([normals, over_terms(prober, swing_slopes(prober, take(failures, rows[:CLOUDS])))])
    return normals
