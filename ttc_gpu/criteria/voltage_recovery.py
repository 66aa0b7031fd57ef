"""Load buses regain their voltage in time after a short circuit, and dip only briefly after that.

With no short circuit there is nothing to recover from, so dips are timed from the first event.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import (
    Bound,
    Counts,
    SwingCriterion,
    Swings,
    When,
)
from ttc_gpu.engine import Model
from ttc_gpu.engine.transient.dips import share_under
from ttc_gpu.engine.transient.monitors import Monitor, Number, Sample, Where
from ttc_gpu.study.study import Limits, Study
from ttc_gpu.validation import positive, require

MONITOR = "recovery"
TIMES = ("within_s", "shallow_s", "deep_cycles")


@dataclass
class RecoverySpec:
    """Shares are of the voltage before the fault. None turns a check off."""

    share: float = 0.8
    within_s: float | None = None  # from the first event
    shallow_s: float | None = None  # afterwards, the longest spell under `share`
    deep_share: float = 0.7
    deep_cycles: float | None = None


@dataclass
class Settings:
    recovery: RecoverySpec = field(default_factory=RecoverySpec)


@dataclass(frozen=True)
class RecoveryTimers:
    """Reports the highest share reached since the last short circuit, the time until that was enough, and
    the longest deep and shallow spells.
    """

    size: int = 7
    reported: int = 4

    def advance(
        self, state: Sequence[Number], at: Sample, levels: Sequence[Number], where: Where
    ) -> list[Number]:
        reached, waited_s, deep_s, shallow_s, deep_now_s, shallow_now_s, struck = state
        share, deep_share = levels
        recovered = ~at.shorted & (reached >= share)
        times_dips = recovered | (~at.shorted & (struck < 1))

        def under(level: Number) -> tuple[Number, Number]:
            """The time under it in this step, and whether the step ends under it."""
            a, b = level * at.v_before - at.v_last, level * at.v_before - at.v
            return at.step_s * share_under(a, b, abs(a), abs(b)), b > 0

        def spell(now_s: Number, longest_s: Number, more_s: Number, goes_on: Number) -> tuple[Number, Number]:
            total_s = where(times_dips, now_s + more_s, 0.0)
            return where(total_s > longest_s, total_s, longest_s), where(goes_on, total_s, 0.0)

        shallow, relative = under(share), at.v / at.v_before
        deep_s, deep_now_s = spell(deep_now_s, deep_s, *under(deep_share))
        shallow_s, shallow_now_s = spell(shallow_now_s, shallow_s, *shallow)
        reached = where(~at.shorted, where(relative > reached, relative, reached), 0.0)
        waited_s = where(recovered, waited_s, at.t_s - at.step_s + shallow[0])
        return [
            reached,
            waited_s,
            deep_s,
            shallow_s,
            deep_now_s,
            shallow_now_s,
            where(~(at.shorted & (at.step_s > 0)), struck, 1.0),
        ]


class VoltageRecovery(SwingCriterion):
    Settings = Settings
    FIGURES = ("recovery_s", "deep_dip_s", "shallow_dip_s")
    COUNTS = Counts.BOUNDED

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        spec, self._buses = study.criteria.recovery, study.limits.load_buses
        checks = ("voltage recovery", "deep voltage dip", "shallow voltage dip")
        times_s = (
            spec.within_s,
            spec.deep_cycles and spec.deep_cycles / study.grid.frequency_hz,
            spec.shallow_s,
        )
        self._spec, self._span_s = spec, study.model.end_s - study.model.start_s
        self._bounds = {
            figure: Bound(check, most_s, most_s, "s")
            for figure, check, most_s in zip(self.FIGURES, checks, times_s, strict=True)
            if most_s
        }
        self.figure_names = list(self._bounds)
        for bound in self._bounds.values():
            self.columns += self.at_buses(bound.check, When.SWING, self._buses)

    @staticmethod
    def validate(settings: Any) -> None:
        spec = settings.recovery
        for key in TIMES:
            if getattr(spec, key) is not None:
                positive(f"criteria.recovery.{key}", getattr(spec, key))
        require(
            0 < spec.deep_share <= spec.share < 1, "criteria.recovery: it needs 0 < deep_share <= share < 1"
        )

    @staticmethod
    def watch(settings: Any, model: Model, limits: Limits) -> Model:
        spec = settings.recovery
        if all(getattr(spec, key) is None for key in TIMES):
            return model
        require(len(limits.load_buses), "criteria.recovery: no bus that is watched has load")
        monitor = Monitor(RecoveryTimers(), limits.load_buses, (spec.share, spec.deep_share))
        return replace(model, monitors={**model.monitors, MONITOR: monitor})

    @staticmethod
    def with_levels_moved(settings: Any, pu: float) -> Any:
        spec = settings.recovery
        stricter = replace(spec, share=spec.share + pu, deep_share=spec.deep_share + pu)
        return replace(settings, recovery=stricter)

    def measure(self, runs: Swings) -> tuple[Floats, dict[str, Floats]]:
        reached, *times_s = runs.swing.monitored(self.study.model, MONITOR)
        values = dict(zip(self.FIGURES, times_s, strict=True))
        margins = {figure: 1 - values[figure] / bound.limit for figure, bound in self._bounds.items()}
        if "recovery_s" in margins:  # a voltage that has not come back fails however short the window
            lacking, margin = self._spec.share - reached, margins["recovery_s"]
            margins["recovery_s"] = np.where(lacking > 0, np.minimum(margin, 0) - lacking, margin)
            values["recovery_s"] = np.where(lacking > 0, np.inf, values["recovery_s"])
        live, completed = ~self.study.dead_buses[runs.fault][:, self._buses], runs.completed
        figures = {
            figure: np.where(completed, np.where(live, values[figure], 0).max(axis=1), np.nan)
            for figure in margins
        }
        judged = live & completed[:, None]
        return np.hstack([np.where(judged, margin, np.inf) for margin in margins.values()]), figures

    def notices(self) -> list[str]:
        if (self._spec.within_s or 0) <= self._span_s + 1e-6:
            return []
        return [
            f"Voltages must recover within the {self._span_s:g} s simulated, which is less than "
            "criteria.recovery.within_s"
        ]

    def requirements(self) -> list[tuple[When, str]]:
        return [bound.requirement() for bound in self._bounds.values()]

    def unchecked(self) -> list[str]:
        return [] if "recovery_s" in self._bounds else ["voltage recovery at loads"]

    def shortfall(self, index: int, margin: float) -> str:
        figure = self.figure_names[index // len(self._buses)]
        bound = self._bounds[figure]
        never = figure == "recovery_s" and bound.value(margin) >= self._span_s - 1e-3
        return "not within the window" if never else bound.shortfall(margin)
