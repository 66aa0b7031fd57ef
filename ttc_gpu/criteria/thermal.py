"""The current at both ends of a monitored branch is within its normal, and then its emergency, rating."""

import numpy as np
from scipy.sparse import csr_array

from ttc_gpu.arrays import Complexes, Floats, Ints, first_of_runs
from ttc_gpu.criteria.base import (
    Column,
    Help,
    Scale,
    SteadyCriterion,
    When,
)
from ttc_gpu.engine import Cases, PowerFlow
from ttc_gpu.grid.admittance import two_ports
from ttc_gpu.study.outage_meters import carrying
from ttc_gpu.study.study import Study


class Thermal(SteadyCriterion):
    HELPED_BY = (Help.RATING,)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        grid, monitored = study.grid, study.limits.monitored
        ends = np.c_[grid.branches.from_bus[monitored], grid.branches.to_bus[monitored]]
        # I = Y V, with a row for each branch's from end, and then one for each to end
        ports, count = two_ports(grid)[monitored].swapaxes(0, 1), 2 * len(monitored)
        entries = np.repeat(np.arange(count), 2), np.tile(ends.ravel(), 2)
        self._to_currents = csr_array((ports.ravel(), entries), (count, len(grid.buses)))
        self._carrying = carrying(study.model, monitored)
        names = {branch: grid.branch_name(branch) for branch in monitored.tolist()}
        self.columns = [
            Column("thermal", f"on {name} {when.value}", when, branch=branch)
            for when in (When.BEFORE, When.OUTAGE)
            for branch, name in names.items()
        ]
        self.ratings = np.r_[study.limits.current, study.limits.emergency]
        self._from_bus = ends[:, 0]

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        limits, intact, outage = self.study.limits, flow.intact, flow.outage
        is_new = first_of_runs(intact.va, intact.vm)  # a dispatch comes once for each contingency
        before = self._margins(_phasors(intact.vm[is_new], intact.va[is_new]), limits.current)
        after = self._margins(_phasors(outage.vm, outage.va), limits.emergency)
        after[~(self._carrying[cases.fault] & outage.converged[:, None])] = np.inf
        return np.hstack([before[is_new.cumsum() - 1], after])

    def _margins(self, v: Complexes, ratings: Floats) -> Floats:
        from_end, to_end = np.split(np.abs(self._to_currents @ v), 2)
        return np.ascontiguousarray((1 - np.maximum(from_end, to_end) / ratings[:, None]).T)

    def directions(self, cases: Cases, flow: PowerFlow) -> Complexes:
        return self.some_directions(cases, flow, np.arange(len(self.columns)))

    def some_directions(self, cases: Cases, flow: PowerFlow, columns: Ints) -> Complexes:
        is_after, places = np.divmod(columns, len(self._from_bus))
        meters = self._to_currents[places]
        buses = np.unique(np.r_[meters.indices, self._from_bus[places]])
        meters, near = meters[:, buses], np.searchsorted(buses, self._from_bus[places])
        both = (_phasors(each.vm[:, buses], each.va[:, buses]) for each in (flow.intact, flow.outage))
        before, after = ((v[near] * (meters @ v).conj()).T for v in both)
        return np.where(is_after, after, before)

    def shortfall(self, index: int, margin: float) -> str:
        assert self.ratings is not None
        return f"{1 - margin:.1%} of its limit of {self.ratings[index] * self.study.grid.base_mva:,.0f} MVA"

    def scale(self, index: int) -> Scale:
        assert self.ratings is not None
        grid, monitored = self.study.grid, self.study.limits.monitored
        return Scale(
            self.ratings[index] * grid.base_mva, "MVA", grid.branch_name(monitored[index % len(monitored)])
        )

    def requirements(self) -> list[tuple[When, str]]:
        count = len(self.study.limits.monitored)
        return [(when, f"the ratings of {count:,} branches") for when in (When.BEFORE, When.OUTAGE)]

    def unchecked(self) -> list[str]:
        unrated = len(self.study.grid.branches) - len(self.study.limits.monitored)
        return [f"the ratings of {unrated:,} other branches"] if unrated else []


def _phasors(vm: Floats, va: Floats) -> Complexes:
    """[N, B], from [B, N]."""
    v = np.empty(vm.shape[::-1], dtype=complex)  # several times as fast as a complex exponential
    v.real, v.imag = (vm * np.cos(va)).T, (vm * np.sin(va)).T
    return v
