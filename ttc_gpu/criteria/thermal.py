"""The current at both ends of a monitored branch is within its normal, and then its emergency, rating."""

import numpy as np

from ttc_gpu.arrays import Complexes, Floats
from ttc_gpu.criteria.base import (
    Column,
    SteadyCriterion,
    When,
)
from ttc_gpu.engine import Cases, PowerFlow
from ttc_gpu.study.flows import Meters
from ttc_gpu.study.outage_meters import carrying
from ttc_gpu.study.study import Study


class Thermal(SteadyCriterion):
    def __init__(self, study: Study) -> None:
        super().__init__(study)
        grid, monitored = study.grid, study.limits.monitored
        self._meters = Meters(grid, np.tile(monitored, 2), np.repeat([False, True], len(monitored)))
        self._tripped = ~carrying(study.model, monitored)
        names = {branch: grid.branch_name(branch) for branch in monitored.tolist()}
        self.columns = [
            Column("thermal", f"on {name} {when.value}", when, branch=branch)
            for when in (When.BEFORE, When.OUTAGE)
            for branch, name in names.items()
        ]
        self.ratings = np.r_[study.limits.current, study.limits.emergency]
        self._from_ends = Meters(grid, monitored, np.zeros(len(monitored), dtype=bool))

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        limits = self.study.limits
        before, after = (
            1 - np.abs(self._meters.current(solution)).reshape(len(x), 2, len(ratings)).max(axis=1) / ratings
            for solution, ratings in ((flow.intact, limits.current), (flow.outage, limits.emergency))
        )
        unmeasured = self._tripped[cases.fault] | ~flow.outage.converged[:, None]
        return np.hstack([before, np.where(unmeasured, np.inf, after)])

    def directions(self, cases: Cases, flow: PowerFlow) -> Complexes:
        return np.hstack([self._from_ends.power(flow.intact), self._from_ends.power(flow.outage)])

    def shortfall(self, index: int, margin: float) -> str:
        assert self.ratings is not None
        return f"{1 - margin:.1%} of its limit of {self.ratings[index] * self.study.grid.base_mva:,.0f} MVA"

    def requirements(self) -> list[tuple[When, str]]:
        count = len(self.study.limits.monitored)
        return [(when, f"the ratings of {count:,} branches") for when in (When.BEFORE, When.OUTAGE)]

    def unchecked(self) -> list[str]:
        unrated = len(self.study.grid.branches) - len(self.study.limits.monitored)
        return [f"the ratings of {unrated:,} other branches"] if unrated else []
