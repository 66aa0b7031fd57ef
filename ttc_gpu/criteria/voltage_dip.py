"""The paper's voltage criterion: a bus's time under a threshold, or its margin eta."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats
from ttc_gpu.criteria.base import (
    SPARE_PU,
    Counts,
    SwingCriterion,
    Swings,
    When,
)
from ttc_gpu.engine import Model, Swing
from ttc_gpu.study.study import Limits, Study
from ttc_gpu.validation import positive, require


@dataclass
class Settings:
    voltage: str = "dip"  # dip: time under dip_pu at most dip_s; margin: eta at least 0; or none
    dip_pu: float = 0.75
    dip_s: float = 1.0
    critical_s: float = 0.8  # a dip from here to dip_s is reported as critical
    margin_k: float = 0.75


class VoltageDip(SwingCriterion):
    Settings = Settings
    COUNTS = Counts.WORST
    NAMES_THE_LEADER = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._spec, buses = study.criteria, np.arange(len(study.grid.buses))
        self._any_dead = study.dead_buses.values.any()
        self.columns = self.at_buses(f"voltage {self._spec.voltage}", When.SWING, buses)

    @staticmethod
    def validate(settings: Any) -> None:
        for name in ("dip_pu", "dip_s", "critical_s", "margin_k"):
            positive(f"criteria.{name}", getattr(settings, name))
        require(
            settings.voltage in ("dip", "margin", "none"),
            f"criteria.voltage: must be dip, margin or none, not {settings.voltage!r}",
        )

    @staticmethod
    def watch(settings: Any, model: Model, limits: Limits) -> Model:
        return replace(model, dip_pu=settings.dip_pu)

    def measure(self, runs: Swings) -> tuple[Floats, dict[str, Floats]]:
        spec, swing = self._spec, self._without_dead_buses(runs)
        # eta = (U_min - U_cr + k U_cr (T_cr - T_b) / T_cr) / U_end while T_b < T_cr, else -1
        time_left = 1 - swing.dip_s / spec.dip_s
        allowance = spec.margin_k * spec.dip_pu * time_left
        eta = (swing.v_min - spec.dip_pu + allowance) / np.maximum(swing.v_end, 1e-6)
        eta = np.where(swing.dip_s >= spec.dip_s, -1.0, eta)
        if spec.voltage == "none":
            margins = np.where(np.isnan(swing.dip_s), np.nan, np.inf)
        else:
            margins = eta if spec.voltage == "margin" else time_left
        return margins, {"dip_s": swing.dip_s.max(axis=1), "eta": eta.min(axis=1)}

    def _without_dead_buses(self, runs: Swings) -> Swing:
        swing = runs.swing
        if not self._any_dead:
            return swing
        dead = self.study.dead_buses[runs.fault] & ~np.isnan(swing.dip_s)
        return replace(
            swing,
            dip_s=np.where(dead, 0, swing.dip_s),
            v_min=np.where(dead, 2, swing.v_min),
            v_end=np.where(dead, 1, swing.v_end),
        )

    def is_critical(self, dip_s: Floats) -> Flags:
        return (dip_s >= self._spec.critical_s) & (dip_s <= self._spec.dip_s)

    def requirements(self) -> list[tuple[When, str]]:
        spec = self._spec
        if spec.voltage == "margin":
            return [(When.SWING, "the paper's voltage margin")]
        words = f"at most {spec.dip_s:g} s under {spec.dip_pu:g} pu"
        return [(When.SWING, words)] if spec.voltage == "dip" else []


def with_higher_threshold(study: Study, pu: float = SPARE_PU) -> Study:
    """Dip time jumps where one more swing touches the threshold, and a search stops just short of that."""
    return replace(study, model=replace(study.model, dip_pu=study.model.dip_pu + pu))
