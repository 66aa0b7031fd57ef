"""Every swing of the rotors dies away with at least a damping ratio."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.criteria.base import (
    Bound,
    Column,
    Counts,
    SwingCriterion,
    Swings,
    When,
)
from ttc_gpu.criteria.ringdown import least_of, swings_by_band
from ttc_gpu.engine import Model
from ttc_gpu.study.existing import Violation
from ttc_gpu.study.study import Limits, Study
from ttc_gpu.validation import positive, require

LEAST_SCALE = 0.01  # of the margin, as a ratio of 0 may be asked for
# Switchings come at round times. So that a microsecond more moves no window, one begins well off those.
OFF_ROUND = 0.5432
# Over 4 s the ratio errs by 0.03, and a search finds the dispatches that it flatters.
SHORTEST_RINGDOWN_S, SOUND_RINGDOWN_S = 8.0, 13.0
DOUBTED_RATIO = 0.01
SPARE_RATIO = 3e-4  # more than two simulators differ by
SAME_SWING = 0.08, 0.08  # Hz, or a share of the frequency, by which a dispatch may move a swing


@dataclass
class DampingSpec:
    ratio: float | None = None  # the least allowed; None turns the check off
    settle_s: float = 1.0  # after the last switching, before swings are measured
    least_deg: float = 0.001  # a swing counts in full from this amplitude up, and not under a fifth of it


@dataclass
class Settings:
    damping: DampingSpec = field(default_factory=DampingSpec)


def _ringdown_s(spec: DampingSpec, model: Model) -> float:
    return model.end_s - model.start_s - spec.settle_s - max(fault.times_s()[-1] for fault in model.faults)


def is_same_swing(hz: Floats, own_hz: float) -> Flags:
    return np.abs(hz - own_hz) <= max(SAME_SWING[0], SAME_SWING[1] * own_hz)


class Damping(SwingCriterion):
    Settings = Settings
    FIGURES = ("damping_ratio", "damping_hz")
    COUNTS = Counts.BOUNDED
    # A large swing is often better damped than what it leaves, and small modes show only once it has gone.
    NEEDS_LONG_RUN = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        spec = self._spec = study.criteria.damping
        if spec.ratio is None:
            return
        self._bound = Bound("damping", spec.ratio, -max(spec.ratio, LEAST_SCALE), "")
        self.columns, self.figure_names = [Column("damping", "", When.SWING)], list(self.FIGURES)
        last_s = np.array([fault.times_s()[-1] for fault in study.model.faults])
        self._first_sample = ((last_s + spec.settle_s) / study.model.angle_sample_s + OFF_ROUND).astype(int)

    @cached_property
    def _existing(self) -> dict[str, list[Violation]]:
        by_contingency: dict[str, list[Violation]] = {}
        for each in self.allowed:
            if each.hz:
                by_contingency.setdefault(each.contingency, []).append(each)
        return by_contingency

    @staticmethod
    def validate(settings: Any) -> None:
        spec = settings.damping
        positive("criteria.damping.least_deg", spec.least_deg)
        require(
            spec.ratio is None or 0 <= spec.ratio < 0.5,
            f"criteria.damping.ratio: must be a share from 0 to 0.5, such as 0.03, not {spec.ratio}",
        )
        require(spec.settle_s >= 0, f"criteria.damping.settle_s: must be 0 or more, not {spec.settle_s}")

    @staticmethod
    def watch(settings: Any, model: Model, limits: Limits) -> Model:
        if settings.damping.ratio is None:
            return model
        missing_s = SHORTEST_RINGDOWN_S - _ringdown_s(settings.damping, model)
        require(
            missing_s <= 0,
            f"criteria.window_s: to measure damping it must be at least "
            f"{model.end_s + missing_s + 0.05:.1f} s; criteria=planning has 20.1",
        )
        return replace(model, samples_angles=True)

    @staticmethod
    def with_spare(settings: Any) -> Any:
        spec = settings.damping
        if spec.ratio is None:
            return settings
        return replace(settings, damping=replace(spec, ratio=spec.ratio + SPARE_RATIO))

    def swings(self, runs: Swings) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Rows that completed, with the least damping ratio in each band of frequencies, and its Hz."""
        model, swing, completed = self.study.model, runs.swing, runs.completed
        assert model.devices and swing.angles is not None and swing.step_s is not None
        firsts = self._first_sample[runs.fault]
        for first in np.unique(firsts[completed]):
            rows = completed & (firsts == first)
            ratios, hz = swings_by_band(
                swing.angles[slice(None) if rows.all() else rows, first:],
                model.grid.machines.h,
                model.angle_sample_s,
                self._spec.least_deg,
                model.devices.fastest_swing_hz,
                swing.step_s[rows],
            )
            yield np.flatnonzero(rows), ratios, hz

    def measure(self, runs: Swings) -> tuple[Floats, dict[str, Floats]]:
        (ratio, hz), margin = np.full((2, len(runs.fault)), np.nan), np.full(len(runs.fault), np.inf)
        for rows, ratios, of_bands in self.swings(runs):
            ratio[rows], hz[rows] = least_of(ratios, of_bands)
            margin[rows] = (self.margin(ratios) + self._allowed(runs.fault[rows], of_bands)).min(axis=1)
        return margin[:, None], {"damping_ratio": ratio, "damping_hz": hz}

    def doubts(self) -> Floats:
        return np.full(len(self.columns), DOUBTED_RATIO / -self._bound.scale)

    def margin(self, ratio: Floats) -> Floats:
        return self._bound.margin(ratio)

    def _allowed(self, fault: Ints, hz: Floats) -> Floats:
        """An existing violation excuses its own swing alone, or it would hide every other."""
        allowed, existing = np.zeros(hz.shape), self.study.existing
        for number in np.unique(fault) if existing else ():
            assert existing
            for each in self._existing.get(self.study.model.faults[number].name, ()):
                missed = max(-existing.margin(each, self.study.criteria.window_s), -1)
                same = (fault == number)[:, None] & is_same_swing(hz, each.hz or 0)
                allowed = np.maximum(
                    allowed, same * (missed - existing.damping_tolerance / self._bound.scale)
                )
        return allowed

    def notices(self) -> list[str]:
        if self.columns and (ringdown_s := _ringdown_s(self._spec, self.study.model)) < SOUND_RINGDOWN_S:
            return [
                f"Damping is measured over only {ringdown_s:.1f} s, where the ratio may err by 0.01 or more, "
                "and a small swing may hide under a large one"
            ]
        return []

    def requirements(self) -> list[tuple[When, str]]:
        return [self._bound.requirement()] if self.columns else []

    def unchecked(self) -> list[str]:
        return [] if self.columns else ["damping"]

    def shortfall(self, index: int, margin: float) -> str:
        return self._bound.shortfall(margin)

    def advice(self) -> str:
        if self.study.model.detailed:
            return ""
        return "Classical machines lack damper windings and stabilisers: try model=detailed."
