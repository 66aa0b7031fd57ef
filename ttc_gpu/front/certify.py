"""From a search's archive to a front that can be published.

A search sits on the boundary and exploits every error of its engine, so each point must pass again in
float64 at a fine step, with a little to spare. One that misses is pulled towards a safer dispatch.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu import search
from ttc_gpu.arrays import Flags, Floats, Ints, put, take
from ttc_gpu.engine import BackendSpec
from ttc_gpu.front.loop import Found
from ttc_gpu.front.panel import Panel, Ruling, alarm_notices
from ttc_gpu.front.settings import CertifySpec, check_certify
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.standing import SPARE_MARGIN
from ttc_gpu.study.study import Study

ANCHOR_MARGINS = (1e-3, 1e-2, 1e-1)  # a pull aims at the nearest known dispatch with each of these margins
PULLS = 2.0 ** np.arange(-12, 1)  # shares of the way to it
RESERVES = 6  # for each point to publish; fewer under several faults, where each costs more
DECIMALS = 6  # controls are rounded before they are certified, so a table shows them exactly


@dataclass(frozen=True, eq=False)
class Front:
    """Sorted along the first corridor."""

    points: Evaluation  # in float64 at the fine step; all secure
    pulled_back_mw: Floats  # how far each moved on the plane of corridor flows
    long_run: Evaluation  # the same dispatches over the long window
    unrecovered: int = 0  # points that missed, and that no pull made secure
    alarms: int = 0  # Panel.alarms

    @property
    def slips_later(self) -> Flags:
        return np.isfinite(self.long_run.slip_s)


def recheck(
    study: Study,
    evaluation: Evaluation,
    backend: BackendSpec,
    spec: CertifySpec,
    note: Callable[[list[str]], None] | None = None,
) -> tuple[Evaluation, Flags]:
    """Replace the rows called secure by their float64, fine-step results. Also returns which those were."""
    rows, checked = evaluation.secure, take(replace(evaluation, margins=None), np.arange(len(evaluation)))
    if rows.any():
        with Panel(study, backend, spec) as panel:
            put(checked, rows, panel.evaluate(evaluation.x[rows]))
        if note:
            note(alarm_notices(panel.alarms))
    return checked, rows


def certify(study: Study, backend: BackendSpec, found: Found, spec: CertifySpec) -> Front:
    archive = found.archive
    check_certify(spec)
    if archive is None:
        nothing = take(found.history, slice(0))
        return Front(nothing, np.empty(0), nothing)
    chosen = take(archive, published_rows(archive.flows_mw, spec.points))

    with Panel(study, backend, spec) as panel:
        x, recovered = pull_inside(panel, chosen.x, found.history)
        # Where a point missed, a neighbour that passes as it is may give up less than the pull does.
        moved = (x != rounded(study, chosen.x)).any(axis=1)[recovered]
        spare = RESERVES // len(study.model.faults) * (moved.any() or not recovered.all())
        reserves = rounded(study, archive.x[search.best_subset(-archive.flows_mw, spare * spec.points)])
        x = np.vstack([x[recovered], reserves[panel.passes(reserves)]])
        if not len(x):
            return Front(take(chosen, slice(0)), np.empty(0), take(chosen, slice(0)), len(chosen))
        flows_mw, distance_mw = panel.fine.before_fault(x).flows_mw, np.zeros(len(x))
        distance_mw[: len(moved)] = moved * np.linalg.norm(
            flows_mw[: len(moved)] - chosen.flows_mw[recovered], axis=1
        )
        best = np.flatnonzero(search.non_dominated(-flows_mw))
        best = best[published_rows(flows_mw[best], spec.points)]
        best = best[np.argsort(flows_mw[best, 0], kind="stable")]
        points, long_run = panel.evaluate(x[best]), panel.evaluate(x[best], is_long=True)
        alarms = panel.alarms
    return Front(points, distance_mw[best], long_run, int((~recovered).sum()), alarms)


def published_rows(flows_mw: Floats, count: int) -> Ints:
    """Well spread, with each corridor's maximum and then the largest sum, as far as `count` allows."""
    rows = search.best_subset(-flows_mw, count)
    if not len(rows) or (knee := flows_mw.sum(axis=1).argmax()) in rows:
        return rows
    if len(spare := np.setdiff1d(np.arange(len(rows)), flows_mw[rows].argmax(axis=0))):
        rows[spare[np.linalg.norm(flows_mw[rows[spare]] - flows_mw[knee], axis=1).argmin()]] = knee
    return rows


def rounded(study: Study, x: Floats) -> Floats:
    return np.clip(np.where(study.integers, np.rint(x), x.round(DECIMALS)), study.lower, study.upper)


def pull_inside(panel: Panel, wanted: Floats, history: Evaluation) -> tuple[Floats, Flags]:
    """For each dispatch, itself if it passes, else the passing pull that gives up the least flow."""
    study = panel.study
    x = rounded(study, wanted)
    ruling = panel.rule(x)
    passed = ruling.passed
    missed = np.flatnonzero(~passed)
    if not len(missed):
        return x, passed

    origin = x[missed]
    paths = _anchors(study, origin, history) - origin[:, None]
    pulls = rounded(study, origin[:, None, None] + paths[:, :, None] * PULLS[:, None])
    pulls = pulls.reshape(len(missed), -1, x.shape[1])
    # The contingencies that have made any point miss sort the pulls. The one chosen then meets them all.
    tried = np.concatenate([origin[:, None], pulls], axis=1).reshape(-1, x.shape[1])
    fast = panel.fast.evaluate(tried, faults=_culprits(ruling))
    flows = fast.flows_mw.reshape(len(missed), -1, len(study.corridors))
    loss = np.linalg.norm(np.maximum(flows[:, :1] - flows[:, 1:], 0), axis=2)
    loss[~(fast.secure & (fast.margin >= SPARE_MARGIN)).reshape(len(missed), -1)[:, 1:]] = np.inf

    each = np.arange(len(missed))
    for choice in np.argsort(loss, axis=1, kind="stable").T:
        trying = each[~passed[missed] & np.isfinite(loss[each, choice])]
        if not len(trying):
            break
        x[missed[trying]] = pulls[trying, choice[trying]]
        passed[missed[trying]] = panel.passes(x[missed[trying]])
    return x, passed


def _culprits(ruling: Ruling) -> Ints:
    """Of each dispatch that missed, the failure with the least margin."""
    margins = np.where(ruling.failed, ruling.fast.fault_margin.reshape(ruling.failed.shape), np.nan)
    return np.unique(np.nanargmin(margins[~ruling.passed].clip(max=1), axis=1))


def _anchors(study: Study, x: Floats, history: Evaluation) -> Floats:
    """[rows, anchors, controls]: for each row, the nearest secure dispatches with margins to spare."""
    from scipy.spatial import KDTree

    margin = np.where(history.secure, history.margin, -np.inf)
    anchors = []
    for least in ANCHOR_MARGINS:
        safe = history.x[margin >= min(least, margin.max())]
        anchors.append(safe[KDTree(safe / study.span).query(x / study.span)[1]])
    return np.stack(anchors, axis=1)
