"""The planes that touch the boundary of the secure dispatches.

On the secure side a margin may give no warning, and then jump. On the failing side it is graded (a later
slip is a smaller violation), and its gradient there is close to the boundary's normal.
"""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Floats, Ints, join, put, take
from ttc_gpu.criteria.rotor_angle import RotorAngle
from ttc_gpu.limits.probing import Prober
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.sensitivities import Sensitivities, sensitivities

HALVINGS = 6  # more would end so near the boundary that a gradient's nudges cross it
NEAREST_CHECKS = 100  # of those before the fault


@dataclass(frozen=True, eq=False)
class Tangents:
    """What is linear about each of some dispatches. Slopes are per range of each control."""

    normals: Floats  # [B, controls]: towards failure, or further into it
    of_flows: Floats  # [B, corridors, controls]
    columns: Ints  # [B, K]: the checks before the fault that are nearest to binding
    margins: Floats  # [B, K]
    of_margins: Floats  # [B, K, controls]


def bisected(prober: Prober, failures: Evaluation, secure: Floats) -> Evaluation:
    """Each failure, moved towards its secure dispatch for as far as it still fails."""
    found, start = take(failures, np.arange(len(failures))), failures.x
    share, step = np.zeros((len(found), 1)), 0.5
    for _ in range(HALVINGS):
        tried = prober.run(prober.within(start + (share + step) * (secure - start)), found.fault)
        put(found, tried.fails, take(tried.runs, tried.fails))
        share, step = share + step * tried.fails[:, None], step / 2
    return found


def tangents(prober: Prober, runs: Evaluation, steady_columns: Ints | None = None) -> Tangents:
    """A failure's normal is of the check that it fails, and a secure dispatch's of one that it may.

    With `steady_columns`, each one's is of that check, and no swing is run.
    """
    evaluator, parts = prober.evaluator, []
    size = max(evaluator.checks.rows_at_once // (runs.x.shape[1] + 1) // 4, 1)
    before = np.flatnonzero(evaluator.checks.before_fault)
    for first in range(0, len(runs), size):
        own = take(runs, rows := slice(first, first + size))
        found = sensitivities(evaluator, own.x, own.fault, swings=steady_columns is None)
        slopes, each = found.of_margins * prober.study.span, np.arange(len(own))[:, None]
        reach = np.abs(slopes).sum(axis=2)
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = np.where(reach > 0, found.margins / reach, np.inf)
        nearest = before[np.argsort(distance[:, before], axis=1, kind="stable")[:, :NEAREST_CHECKS]]
        distance[:, before] = np.inf
        followed = _followed(prober, own, found, distance) if steady_columns is None else steady_columns[rows]
        parts.append(
            Tangents(
                -slopes[each[:, 0], followed],
                found.of_flows * prober.study.span,
                nearest,
                found.margins[each, nearest],
                slopes[each, nearest],
            )
        )
    return join(parts)


def over_terms(prober: Prober, normals: Floats) -> Floats:
    """From slopes per range of each control. The flows follow from the controls, so they take no part."""
    return np.hstack([normals / prober.study.span, np.zeros((len(normals), len(prober.study.corridors)))])


def term_normals(prober: Prober, failures: Evaluation, rows: Ints) -> Floats:
    return over_terms(prober, tangents(prober, take(failures, rows)).normals)


def _followed(prober: Prober, runs: Evaluation, found: Sensitivities, distance: Floats) -> Ints:
    """For each dispatch, the column of a check after the fault. `distance` is to where each would fail."""
    checks, each = prober.evaluator.checks, np.arange(len(runs))
    column = (distance * np.exp(prober.rng.normal(size=distance.shape))).argmin(axis=1)
    if not prober.study.model.steady:
        # Machines part long before their angle nears its limit, so its distance says little.
        angle = checks.span(checks.of(RotorAngle)).start
        by_angle = (prober.rng.random(len(runs)) < 0.5) | np.isinf(distance[each, column])
        column = np.where(by_angle, angle, column)
    binding = checks.column_of[runs.binding]
    return np.where(~runs.secure & found.of_margins[each, binding].any(axis=1), binding, column)
