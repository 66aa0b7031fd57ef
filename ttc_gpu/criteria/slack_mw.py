"""The slack stays within its MW range before the fault.

Where the units share the balance, it leaves that range only once none of them has any room.
"""

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    Column,
    Scale,
    SteadyCriterion,
    When,
    band_excess,
    band_margin,
    band_side,
    band_width,
)
from ttc_gpu.engine import Cases, PowerFlow
from ttc_gpu.study.study import Study

ROOM = "units' room"


class SlackMW(SteadyCriterion):
    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._bus, self.binds_only_when_broken = np.array([study.grid.slack]), study.balance is not None
        slack = f"at bus {study.grid.buses.ids[study.grid.slack]}"
        if study.balance:
            self.columns = [Column(ROOM, f"to keep the slack {slack} in its MW range", When.BEFORE)]
        else:
            self.columns = self.at_buses("slack MW", When.BEFORE, self._bus)

    def _output(self, cases: Cases, flow: PowerFlow) -> Floats:
        return flow.intact.p[:, self._bus] + cases.load_p[:, self._bus]

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        return band_margin(self._output(cases, flow), self.study.limits.slack_p)

    def directions(self, cases: Cases, flow: PowerFlow) -> Floats:
        return band_side(self._output(cases, flow), self.study.limits.slack_p)

    def scale(self, index: int) -> Scale:
        return Scale(band_width(self.study.limits.slack_p) * self.study.grid.base_mva, "MW")

    def requirements(self) -> list[tuple[When, str]]:
        return [(When.BEFORE, "the units' MW ranges" if self.study.balance else "slack MW")]

    def shortfall(self, index: int, margin: float) -> str:
        return f"by {band_excess(margin, self.study.limits.slack_p) * self.study.grid.base_mva:,.1f} MW"
