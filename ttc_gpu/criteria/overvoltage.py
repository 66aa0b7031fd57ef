"""Load buses stay under an overvoltage curve, such as PRC-024's.

Each step of the curve is a voltage, and the time that a bus may spend above it in all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    DOUBT,
    Bound,
    Counts,
    Help,
    SwingCriterion,
    Swings,
    When,
)
from ttc_gpu.engine import Model
from ttc_gpu.engine.transient.dips import share_under
from ttc_gpu.engine.transient.monitors import Monitor, Number, Sample, Where
from ttc_gpu.study.study import Limits, Study
from ttc_gpu.validation import positive, require

PEAK_DOUBT = 0.06  # of the level: a long step misses the peak just after clearing by up to 0.06 pu
MONITOR = "overvoltage"
CURVE = "overvoltage curve"  # its part of a fingerprint
MOST_STEPS = 12


@dataclass
class OvervoltageSpec:
    pu: float | None = None  # with for_s, one step; None leaves it out
    for_s: float = 0.5
    curve: list[Any] = field(default_factory=list)  # further steps, each [pu, seconds]


@dataclass
class Settings:
    overvoltage: OvervoltageSpec = field(default_factory=OvervoltageSpec)


def _steps(spec: OvervoltageSpec) -> list[tuple[float, float]]:
    first = [] if spec.pu is None else [(spec.pu, spec.for_s)]
    return first + [(pu, most_s) for pu, most_s in spec.curve]


@dataclass(frozen=True)
class TimesAbove:
    """Reports the highest voltage, then the total time above each level."""

    size: int
    reported: int

    def advance(
        self, state: Sequence[Number], at: Sample, levels: Sequence[Number], where: Where
    ) -> list[Number]:
        peak, *totals_s = state
        moved, step_s = [where(~at.shorted & (at.v > peak), at.v, peak)], where(~at.shorted, at.step_s, 0.0)
        for level, total_s in zip(levels, totals_s, strict=True):
            a, b = at.v_last - level, at.v - level
            moved.append(total_s + step_s * share_under(a, b, abs(a), abs(b)))
        return moved


class Overvoltage(SwingCriterion):
    HELPED_BY = (Help.ABSORPTION,)
    Settings = Settings
    FIGURES = ("overvoltage_s", "voltage_peak_pu")
    COUNTS = Counts.BOUNDED

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        spec, self._buses = study.criteria.overvoltage, study.limits.load_buses
        self._spec, self._steps = spec, _steps(spec)
        # A step that allows no time is graded by the highest voltage.
        self._bounds = [
            Bound(f"time above {pu:g} pu", most_s, most_s, "s") if most_s else Bound("voltage", pu, pu, "pu")
            for pu, most_s in self._steps
        ]
        if spec.pu is not None:
            self.columns += self.at_buses("overvoltage", When.SWING, self._buses)
            self.figure_names.append("overvoltage_s")
        for pu, _ in spec.curve:
            self.columns += self.at_buses("overvoltage", When.SWING, self._buses, f", above {pu:g} pu")
        if spec.curve:
            self.figure_names.append("voltage_peak_pu")

    @staticmethod
    def validate(settings: Any) -> None:
        spec = settings.overvoltage
        if spec.pu is not None:
            positive("criteria.overvoltage.pu", spec.pu)
        positive("criteria.overvoltage.for_s", spec.for_s)
        require(len(spec.curve) <= MOST_STEPS, f"criteria.overvoltage.curve: at most {MOST_STEPS} steps")
        for step in spec.curve:
            is_pair = isinstance(step, list) and len(step) == 2 and {*map(type, step)} <= {int, float}
            require(
                is_pair and 1 <= step[0] < 10 and 0 <= step[1] < np.inf,
                f"criteria.overvoltage.curve: a step is [pu, seconds], such as [1.2, 0], not {step}",
            )

    @staticmethod
    def watch(settings: Any, model: Model, limits: Limits) -> Model:
        levels = tuple(float(pu) for pu, _ in _steps(settings.overvoltage))
        if not levels:
            return model
        require(len(limits.load_buses), "criteria.overvoltage: no bus that is watched has load")
        monitor = Monitor(TimesAbove(1 + len(levels), 1 + len(levels)), limits.load_buses, levels)
        return replace(model, monitors={**model.monitors, MONITOR: monitor})

    @staticmethod
    def with_levels_moved(settings: Any, pu: float) -> Any:
        spec = settings.overvoltage
        curve = [[level - pu, most_s] for level, most_s in spec.curve]
        return replace(settings, overvoltage=replace(spec, pu=spec.pu and spec.pu - pu, curve=curve))

    def doubts(self) -> Floats:
        by_step = [DOUBT if most_s else PEAK_DOUBT for _, most_s in self._steps]
        return np.repeat(by_step, len(self._buses))

    def measure(self, runs: Swings) -> tuple[Floats, dict[str, Floats]]:
        live, completed = ~self.study.dead_buses[runs.fault][:, self._buses], runs.completed
        peak, *times_s = runs.swing.monitored(self.study.model, MONITOR)
        margins = [
            np.where(live & completed[:, None], bound.margin(time_s if most_s else peak), np.inf)
            for bound, (_, most_s), time_s in zip(self._bounds, self._steps, times_s, strict=True)
        ]
        worst = (
            np.where(completed, np.where(live, each, 0).max(axis=1), np.nan) for each in (times_s[0], peak)
        )
        return np.hstack(margins), dict(zip(self.FIGURES, worst, strict=True))

    def notices(self) -> list[str]:
        spec = self._spec
        return [
            f"criteria.overvoltage.curve allows only {most_s:g} s above {pu:g} pu, so the {spec.for_s:g} s "
            f"above {spec.pu:g} pu cannot be used; criteria.overvoltage.curve=[] leaves the curve out"
            for pu, most_s in spec.curve
            if spec.pu is not None and pu <= spec.pu and most_s <= spec.for_s
        ]

    def requirements(self) -> list[tuple[When, str]]:
        return [bound.requirement() for bound in self._bounds]

    def unchecked(self) -> list[str]:
        return [] if self.columns else ["overvoltage"]

    def shortfall(self, index: int, margin: float) -> str:
        return self._bounds[index // len(self._buses)].shortfall(margin)

    def fingerprint(self) -> dict[str, list[Any]]:
        return {CURVE: self._spec.curve} if self._spec.curve else {}
