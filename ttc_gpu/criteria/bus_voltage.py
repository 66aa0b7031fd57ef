"""Bus voltages lie within their range before the fault."""

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    Help,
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


def beyond_range(margin: float, v: Floats) -> str:
    return f"{band_excess(margin, v):.4f} pu outside {v[0]:g} to {v[1]:g}"


def voltage_scale(v: Floats) -> Scale:
    return Scale(100 * band_width(v), "0.01 pu")


class BusVoltage(SteadyCriterion):
    HELPED_BY = (Help.SHUNT,)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.columns = self.at_buses("bus voltage", When.BEFORE, study.limits.v_buses)

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        limits = self.study.limits
        return band_margin(flow.intact.vm[:, limits.v_buses], limits.v)

    def directions(self, cases: Cases, flow: PowerFlow) -> Floats:
        return band_side(flow.intact.vm[:, self.study.limits.v_buses], self.study.limits.v)

    def shortfall(self, index: int, margin: float) -> str:
        return beyond_range(margin, self.study.limits.v[index])

    def scale(self, index: int) -> Scale:
        return voltage_scale(self.study.limits.v[index])

    def requirements(self) -> list[tuple[When, str]]:
        return [(When.BEFORE, "bus voltages")]
