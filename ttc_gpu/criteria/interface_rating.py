"""The MW of an interface that a mon file rates, either way, before the fault and after the outage."""

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    Column,
    Help,
    Scale,
    SteadyCriterion,
    When,
)
from ttc_gpu.engine import Cases, PowerFlow
from ttc_gpu.study.outage_meters import Crossing
from ttc_gpu.study.study import Study


class InterfaceRating(SteadyCriterion):
    HELPED_BY = (Help.RATING,)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._rated, corridors = [], {corridor.name: corridor for corridor in study.corridors}
        self._names = list[str]()
        for name, ratings_mw in study.limits.interface_mw.items():
            ties = [(tie.branch, tie.backwards) for tie in study.limits.mon.spare_ties.get(name, ())]
            if name in corridors:
                ties += zip(corridors[name].branches, corridors[name].backwards, strict=True)
            if ties:
                crossing = Crossing(study.model, ties)
                self._rated.append((crossing, np.array(ratings_mw) / study.grid.base_mva))
                self._names.append(name)
                self.columns += [
                    Column("interface rating", f"of {name} {when.value}", when)
                    for when in (When.BEFORE, When.OUTAGE)
                ]
        self.ratings = np.ravel([ratings for _, ratings in self._rated])

    def directions(self, cases: Cases, flow: PowerFlow) -> Floats:
        both = ((each.before(flow), each.after(flow, cases.fault)) for each, _ in self._rated)
        return np.column_stack([own for pair in both for own in pair])

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        margins = 1 - np.abs(self.directions(cases, flow)) / self.ratings
        margins[~flow.outage.converged, 1::2] = np.inf
        return margins

    def scale(self, index: int) -> Scale:
        assert self.ratings is not None
        return Scale(self.ratings[index] * self.study.grid.base_mva, "MW", self._names[index // 2])

    def requirements(self) -> list[tuple[When, str]]:
        names = ", ".join(self.study.limits.interface_mw)
        return [(when, f"the rating of interface {names}") for when in (When.BEFORE, When.OUTAGE) if names]
