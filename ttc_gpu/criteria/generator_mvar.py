"""Plants that hold their voltage stay within their Mvar limits before the fault.

After the outage a plant stops at its limit, and the voltages show what follows.
"""

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    Criterion,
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
from ttc_gpu.study.existing import Violation
from ttc_gpu.study.study import Study


class GeneratorMvar(SteadyCriterion):
    HELPED_BY = (Help.UNIT_MVAR, Help.SHUNT)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.columns = self.at_buses("generator Mvar", When.BEFORE, study.limits.q_buses)

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        return band_margin(self._output(cases, flow), self.study.limits.q)

    def directions(self, cases: Cases, flow: PowerFlow) -> Floats:
        return band_side(self._output(cases, flow), self.study.limits.q)

    def _output(self, cases: Cases, flow: PowerFlow) -> Floats:
        buses = self.study.limits.q_buses
        return flow.intact.q[:, buses] + cases.load_q[:, buses]

    def shortfall(self, index: int, margin: float) -> str:
        q, mva = self.study.limits.q[index], self.study.grid.base_mva
        return f"{band_excess(margin, q) * mva:,.1f} Mvar outside {q[0] * mva:,.0f} to {q[1] * mva:,.0f}"

    @property
    def _limited_after(self) -> bool:
        return self.study.model.outage_mvar_limits is not None or self.study.model.mvar_limits is not None

    def scale(self, index: int) -> Scale:
        return Scale(band_width(self.study.limits.q[index]) * self.study.grid.base_mva, "Mvar")

    def with_limit_of(self, other: Criterion, index: int, own: int, violation: Violation) -> Violation:
        old, new, is_high = (
            other.study.limits.q[index],
            self.study.limits.q[own],
            violation.direction.real > 0,
        )
        if (old == new).all():
            return violation
        gained = float(new[1] - old[1] if is_high else old[0] - new[0])
        return violation.rescaled(lambda margin: (gained - band_excess(margin, old)) / band_width(new))

    def requirements(self) -> list[tuple[When, str]]:
        after = [(When.OUTAGE, "a power flow within the plants' Mvar limits")] if self._limited_after else []
        return [(When.BEFORE, "generator Mvar"), *after]

    def unchecked(self) -> list[str]:
        return [] if self._limited_after else ["generator Mvar after the outage"]
