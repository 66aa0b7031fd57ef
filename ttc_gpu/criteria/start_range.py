"""Exciters, governors and inverters can start the dispatch within their limits."""

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    Column,
    SwingCriterion,
    Swings,
    When,
)
from ttc_gpu.criteria.simulation import NO_SIMULATION
from ttc_gpu.dynamics.capability import OF_INVERTERS
from ttc_gpu.engine import Status
from ttc_gpu.models.program import Limit
from ttc_gpu.study.study import Study


class StartRange(SwingCriterion):
    HELPED_BY = ()

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        model = study.model
        check = "start range" if model.detailed else "exciter range"
        self.columns = [Column(check, "", When.START)]
        limits = model.devices.program.limits if model.detailed and model.devices else []
        # One of these is named in place of the column, by Swing.start_limit.
        self.device_limits = [self._column(check, limit) for limit in limits]

    def _column(self, check: str, limit: Limit) -> Column:
        """With MW ranges cut, a limit on Mvar or on the field is named as the plant's own limit."""
        if self.study.range_limits and limit.role == "exciter":
            check = "exciter limit"
        elif self.study.range_limits and limit.role in OF_INVERTERS and limit.parameter in ("QMAX", "QMIN"):
            check = "inverter Mvar"
        return Column(check, f"of {limit.name}", When.START)

    def measure(self, runs: Swings) -> tuple[Floats, dict[str, Floats]]:
        swing = runs.swing
        margin = np.where(swing.status == Status.EXCITER_RANGE, NO_SIMULATION, np.inf)
        if self.study.model.detailed:  # graded, so that a search is led back inside
            margin = np.where(np.isfinite(swing.start_margin), swing.start_margin, margin)
            # The end of a unit's MW range is no limit of the grid.
            margin[(margin >= 0) & np.isin(swing.start_limit, self.study.range_limits)] = np.inf
        return margin[:, None], {}

    def shortfall(self, index: int, margin: float) -> str:
        return ""
