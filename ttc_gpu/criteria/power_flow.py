"""The power flow has a solution, before the fault and after the outage."""

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    Column,
    Help,
    SteadyCriterion,
    When,
)
from ttc_gpu.engine import Cases, PowerFlow
from ttc_gpu.study.study import Study

# Having no answer is worse than any answer, so a search prefers whatever it can measure.
NO_POWER_FLOW, NO_OUTAGE_FLOW = -1000.0, -100.0


class Convergence(SteadyCriterion):
    HELPED_BY = (Help.SHUNT,)
    OF_THE_SOLVER = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.columns = [Column("power flow", when.value, when) for when in (When.BEFORE, When.OUTAGE)]

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        solved = np.column_stack([flow.intact.converged, flow.outage.converged])
        return np.where(solved, np.inf, [NO_POWER_FLOW, NO_OUTAGE_FLOW])

    def shortfall(self, index: int, margin: float) -> str:
        return ""
