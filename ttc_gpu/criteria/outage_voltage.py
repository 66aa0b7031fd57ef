"""In the power flow after the outage, voltages lie within a range and have not changed too much.

Where the settings and a mon file both give a limit, the tighter holds.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    Help,
    Scale,
    SteadyCriterion,
    When,
    band_margin,
    band_side,
)
from ttc_gpu.criteria.bus_voltage import beyond_range, voltage_scale
from ttc_gpu.engine import Cases, Model, PowerFlow
from ttc_gpu.study.ratings import tighter
from ttc_gpu.study.study import Limits, Study
from ttc_gpu.text import naming
from ttc_gpu.validation import band, require


@dataclass
class OutageSpec:
    v_pu: list[float] | None = None
    change: float | None = None  # at load buses, as a share of the voltage before
    rating: str = "A"  # or B, or C: which of the case's thermal ratings holds after the outage


@dataclass
class Settings:
    outage: OutageSpec = field(default_factory=OutageSpec)


class OutageVoltage(SteadyCriterion):
    HELPED_BY = (Help.SHUNT,)
    Settings = Settings

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        spec, limits, buses = study.criteria.outage, study.limits, study.grid.buses
        v, share = limits.mon.v.copy(), np.full(len(buses), np.inf)
        if spec.v_pu is not None:
            real = limits.watched & (buses.v_min > 0)  # no transformer's inner bus
            with naming("criteria.outage.v_pu"):
                v[real] = tighter(study.grid, real, v, spec.v_pu)
        if spec.change is not None:
            share[limits.load_buses] = spec.change
        self.range_buses = np.flatnonzero(~np.isnan(v[:, 0]))
        self.change_buses = np.flatnonzero(np.isfinite(share) | np.isfinite(limits.mon.change_pu).any(axis=1))
        self.range = v[self.range_buses]
        self.change_share, self.change_pu = share[self.change_buses], limits.mon.change_pu[self.change_buses]
        suffix = f" {When.OUTAGE.value}"
        self.columns = [
            *self.at_buses("outage voltage", When.OUTAGE, self.range_buses, suffix),
            *self.at_buses("voltage change", When.OUTAGE, self.change_buses, suffix),
        ]

    @staticmethod
    def validate(settings: Any) -> None:
        spec = settings.outage
        if spec.v_pu is not None:
            with naming("criteria.outage.v_pu"):
                band(spec.v_pu)
        require(
            spec.change is None or 0 < spec.change < 1,
            f"criteria.outage.change: must be a share such as 0.08, not {spec.change}",
        )

    @staticmethod
    def watch(settings: Any, model: Model, limits: Limits) -> Model:
        """Voltages that rest on unlimited Mvar mean nothing, whatever system.limits.outage_mvar says."""
        in_mon = np.isfinite([limits.mon.v, limits.mon.change_pu]).any()
        is_on = in_mon or settings.outage.v_pu is not None or settings.outage.change is not None
        return replace(model, outage_mvar_limits=limits.mvar) if is_on else model

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        v, before = flow.outage.vm, flow.intact.vm[:, self.change_buses]
        change = v[:, self.change_buses] - before
        allowed = np.minimum(self.change_share * before, np.where(change < 0, *self.change_pu.T))
        margins = np.hstack([band_margin(v[:, self.range_buses], self.range), 1 - np.abs(change) / allowed])
        dead = self.study.dead_buses[cases.fault][:, np.r_[self.range_buses, self.change_buses]]
        return np.where(dead | ~flow.outage.converged[:, None], np.inf, margins)

    def directions(self, cases: Cases, flow: PowerFlow) -> Floats:
        v, buses = flow.outage.vm, self.change_buses
        rises = v[:, buses] > flow.intact.vm[:, buses]
        return np.hstack([band_side(v[:, self.range_buses], self.range), np.where(rises, 1.0, -1.0)])

    def shortfall(self, index: int, margin: float) -> str:
        if index < len(self.range):
            return beyond_range(margin, self.range[index])
        return f"{1 - margin:.1%} of the change allowed"

    def scale(self, index: int) -> Scale:
        return voltage_scale(self.range[index]) if index < len(self.range) else super().scale(index)

    def requirements(self) -> list[tuple[When, str]]:
        checked = {"the voltage": len(self.range_buses), "the change of voltage": len(self.change_buses)}
        return [(When.OUTAGE, f"{what} at {count:,} buses") for what, count in checked.items() if count]

    def unchecked(self) -> list[str]:
        return [] if self.columns else ["voltages after the outage"]
