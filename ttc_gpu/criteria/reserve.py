"""The units that an outage leaves can make up the generation that it loses, or the load that it adds."""

import numpy as np

from ttc_gpu.arrays import Floats, take
from ttc_gpu.criteria.base import Column, SteadyCriterion, When
from ttc_gpu.engine import Cases, PowerFlow
from ttc_gpu.engine.power_flow.governors import shortage
from ttc_gpu.study.study import Study

ROUNDING_PU = 1e-6


class Reserve(SteadyCriterion):
    """Its margin is a share of the system's base power, and shows only once it fails."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._needs = np.array([bool(fault.trip_generators or fault.changes) for fault in study.model.faults])
        self.binds_only_when_broken = True
        if self._needs.any():
            self.columns = [Column("generation reserve", When.OUTAGE.value, When.OUTAGE)]

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        margins = np.full((len(x), 1), np.inf)
        if (rows := self._needs[cases.fault] & flow.intact.converged).any():
            short = shortage(
                self.study.model, take(cases, rows), take(flow.intact, rows), self.study.limits.slack_p[1]
            )
            margins[rows, 0] = np.where(short > ROUNDING_PU, -short, np.inf)
        return margins

    def requirements(self) -> list[tuple[When, str]]:
        return [(When.OUTAGE, "room in the units to make up what is lost")] if self.columns else []

    def shortfall(self, index: int, margin: float) -> str:
        return f"the units that are left are {-margin * self.study.grid.base_mva:,.1f} MW short"
