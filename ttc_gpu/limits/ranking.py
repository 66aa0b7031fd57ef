"""Ranks a transfer's contingencies by PTDFs and LODFs. It orders the work, and decides nothing.

The flows and the PTDFs are AC. What an outage moves onto other branches is DC, and adds up over its parts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.grid import Grid
from ttc_gpu.security.evaluation import Prefault
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.flows import Meters
from ttc_gpu.study.study import Study

SHARES_OF_THE_PATH = 0.5 ** np.arange(1, 8)  # PTDFs are the mean up to the first of these that solves
BLOCK_VALUES = 400_000  # contingencies x branches
SHORTEST_PU, RADIAL = 1e-5, 1e-6


@dataclass(frozen=True, eq=False)
class Ranking:
    fcitc_mw: Floats  # [faults]: where each is estimated to overload its first branch
    carried_mw: Floats  # [faults]: what it cuts, halfway along the path; a guide to its swing and its nose
    limiters: Ints  # for each monitored branch from the first to overload, the contingency that does it

    def order(self, by_both: bool) -> Ints:
        """The likeliest to limit first."""
        places = [np.argsort(np.argsort(key, kind="stable")) for key in (self.fcitc_mw, -self.carried_mw)]
        return np.argsort(np.minimum(*places) if by_both else places[0], kind="stable")


class _DcFlows:
    def __init__(self, grid: Grid) -> None:
        branches, each = grid.branches, np.arange(len(grid.branches))
        ends = np.r_[each, each], np.r_[branches.from_bus, branches.to_bus]
        self.incidence = coo_array(
            (np.repeat([1.0, -1.0], len(each)), ends), (len(each), len(grid.buses))
        ).tocsr()
        x = np.where(np.abs(branches.x) < SHORTEST_PU, np.hypot(branches.r, SHORTEST_PU), branches.x)
        self._flows = csr_array(diags_array(1 / x) @ self.incidence)
        grounded = diags_array(1.0 * (np.arange(len(grid.buses)) == grid.slack))
        self._factors = splu((self.incidence.T @ self._flows + grounded).tocsc(), "MMD_AT_PLUS_A")

    def __call__(self, injections: Floats) -> Floats:
        """[branches, K], from balanced injections [N, K]."""
        return np.asarray(self._flows @ self._factors.solve(injections))


@np.errstate(all="ignore")
def rank(evaluator: Evaluator) -> Ranking:
    study, grid = evaluator.study, evaluator.study.grid
    ends, monitored, count = _ends(evaluator), study.limits.monitored, len(study.model.faults)
    every = np.arange(len(grid.branches))
    power, mw = Meters(grid, every, np.zeros(len(every), dtype=bool)).power(ends.intact), ends.x[1, 0]
    # Each has its value in the case, and its rise for each MW of the transfer.
    flow, output, load = (
        np.stack([own[0], (own[1] - own[0]) / mw])
        for own in (power.real, ends.cases.gen_p, ends.cases.load_p)
    )
    rating = study.limits.emergency * ends.intact.vm[0, grid.branches.from_bus[monitored]]
    rating = np.sqrt(np.maximum(rating**2 - power.imag[0, monitored] ** 2, rating**2 / 4))

    dc, spread = _DcFlows(grid), np.bincount(grid.generators.bus, grid.generators.rating, len(grid.buses))
    picked_up = dc((spread / spread.sum())[:, None])
    fcitc_mw, carried = np.empty(count), np.empty(count)
    first_mw, limiter = np.full(len(monitored), np.inf), np.zeros(len(monitored), dtype=np.int64)
    size = max(BLOCK_VALUES // len(every), 1)
    for block in np.split(np.arange(count), range(size, count, size)):
        faults = [study.model.faults[n] for n in block]
        opened, by = _parts([fault.trip for fault in faults])
        (units, of_unit), (buses, of_bus) = (
            _parts([getattr(f, key) for f in faults]) for key in ("trip_generators", "trip_loads")
        )
        at = np.r_[grid.generators.bus[units], buses]
        injections = np.c_[dc.incidence[opened].T.toarray(), np.arange(len(grid.buses))[:, None] == at]
        moved = dc(injections) if injections.size else np.zeros((len(every), 0))
        # LODF = PTDF of the branch's own ends / (1 - its own share of that)
        left = 1 - moved[opened, np.arange(len(opened))]
        moved[:, len(opened) :] -= picked_up
        cut, owner = np.c_[flow[:, opened], -output[:, units], load[:, buses]], np.r_[by, of_unit, of_bus]
        scale = np.r_[np.where(np.abs(left) > RADIAL, 1 / left, 0), np.ones(len(at))]
        moved, parts = moved[monitored].astype(np.float32), (owner[:, None] == np.arange(len(block)))
        level, slope = (
            flow[n, monitored, None].astype(np.float32)
            + moved @ (parts * (cut[n] * scale)[:, None]).astype(np.float32)
            for n in range(2)
        )
        limits_mw = _overloaded_at(study, level, slope, rating[:, None].astype(np.float32))
        is_monitored = np.isin(opened, monitored)
        limits_mw[np.searchsorted(monitored, opened[is_monitored]), by[is_monitored]] = np.inf
        fcitc_mw[block] = limits_mw.min(axis=0, initial=np.inf)
        carried[block] = np.abs(cut[0] + mw * cut[1]) @ parts
        lower = limits_mw.min(axis=1) < first_mw
        first_mw[lower], limiter[lower] = limits_mw[lower].min(axis=1), block[limits_mw[lower].argmin(axis=1)]
    return Ranking(fcitc_mw, carried * grid.base_mva, limiter[np.argsort(first_mw, kind="stable")])


def _ends(evaluator: Evaluator) -> Prefault:
    for share in SHARES_OF_THE_PATH:
        ends = evaluator.before_fault([[0.0], [share * evaluator.study.upper[0]]])
        if ends.intact.converged.all():
            break
    return ends


def _parts(of_faults: list[tuple[int, ...]]) -> tuple[Ints, Ints]:
    """All of them end to end, and the fault of each."""
    parts = np.array([part for own in of_faults for part in own], dtype=np.int64)
    return parts, np.repeat(np.arange(len(of_faults)), [*map(len, of_faults)])


def _overloaded_at(study: Study, level: Floats, slope: Floats, rating: Floats) -> Floats:
    """In MW of transfer. One that is overloaded already counts as existing_violations=allow would have it."""
    tolerance, cutoff = (study.existing.tolerance, study.existing.cutoff) if study.existing else (0.0, 0.0)
    size, rise = np.abs(level), np.abs(slope)
    is_over = size > rating
    room = np.where(is_over, size + tolerance * rating, rating) - np.sign(slope) * level
    rise[is_over & (rise < cutoff / study.grid.base_mva)] = 0
    return np.fmin(room / rise, np.inf)
