"""The nose of the PV curve lies a margin beyond the dispatch, before the fault and after the outage.

A curve is followed only to twice the margin, so that a comfortable pass needs no search for its nose.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import Column, Help, SteadyCriterion, When
from ttc_gpu.engine import Cases, Model, PowerFlow
from ttc_gpu.engine.power_flow.continuation import follow, some
from ttc_gpu.study.build import UNSHOWN
from ttc_gpu.study.stress import AlongTransfer, OfLoad, OnCorridors, Origins, Stress
from ttc_gpu.study.stressed_flow import Curves, StressedFlows
from ttc_gpu.study.study import Limits, Study
from ttc_gpu.text import naming
from ttc_gpu.validation import require

KEY = "criteria.voltage_stability"
STRESSES = ("transfer", "load")
FOLLOWED = 2.0  # this and the next three are shares of the margin asked for
RESOLUTION = 0.005
LEAST_PASS = RESOLUTION / 10  # a curve that solves at exactly the margin has its nose a little beyond
SPARE = 0.001


@dataclass
class VoltageStabilitySpec:
    margin: float | None = None  # as a share of what is raised
    stress: str = "transfer"  # the transfer, or else the corridors' flows; or load
    areas: list[str] = field(default_factory=list)  # whose load rises; all, if none is named


@dataclass
class Settings:
    voltage_stability: VoltageStabilitySpec = field(default_factory=VoltageStabilitySpec)


class VoltageStability(SteadyCriterion):
    HELPED_BY = (Help.SHUNT,)
    Settings = Settings
    # They take the whole curve, so security/nose.py finds them for published points alone.
    FIGURES = (
        *("nose_share_before", "nose_mw_before", "nose_share_after", "nose_mw_after"),
        "nose_contingency",
    )

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._spec, self._path = study.criteria.voltage_stability, study.controls[0].path
        self._has_corridors = [(c.name, *c.branches) for c in study.corridors] != [
            (UNSHOWN.name, *UNSHOWN.branches)
        ]
        self._raises_load = self._spec.stress == "load" or not (self._path or self._has_corridors)
        if self._spec.margin is None:
            return
        self.columns = [Column("voltage stability", when.value, when) for when in (When.BEFORE, When.OUTAGE)]
        if self._raises_load:
            with naming(f"{KEY}.areas"):
                inside = study.grid.pick(self._spec.areas, []) if self._spec.areas else True
                require(((study.grid.buses.load_p > 0) & inside).any(), "there is no load to raise")

    @staticmethod
    def validate(settings: Any) -> None:
        spec = settings.voltage_stability
        require(
            spec.margin is None or 0.001 <= spec.margin < 1,
            f"{KEY}.margin: must be a share such as 0.05, from 0.001 to under 1, or null; not {spec.margin}",
        )
        require(spec.stress in STRESSES, f"{KEY}.stress: must be transfer or load, not {spec.stress!r}")
        require(spec.stress == "load" or not spec.areas, f"{KEY}.areas: give {KEY}.stress=load too")

    @staticmethod
    def watch(settings: Any, model: Model, limits: Limits) -> Model:
        """Unlimited Mvar hide the nose, whatever system.limits.outage_mvar says."""
        is_on = settings.voltage_stability.margin is not None
        return replace(model, outage_mvar_limits=limits.mvar) if is_on else model

    @staticmethod
    def with_spare(settings: Any) -> Any:
        spec = settings.voltage_stability
        if spec.margin is None:
            return settings
        return replace(settings, voltage_stability=replace(spec, margin=spec.margin * (1 + SPARE)))

    def doubts(self) -> Floats:
        """Float32 has no part in it, but certification's spare has."""
        return np.array([2 * (SPARE + RESOLUTION) * (each.when is When.OUTAGE) for each in self.columns])

    @cached_property
    def flows(self) -> StressedFlows:
        return StressedFlows(self.study, self._stress(), self.engine)

    def _stress(self) -> Stress:
        if self._raises_load:
            return OfLoad(self.study.grid, self._spec.areas)
        return AlongTransfer(self.study.grid, self._path) if self._path else OnCorridors(self.study)

    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        margins, rows = np.full((len(x), 2), np.inf), np.flatnonzero(flow.intact.converged)
        if not len(rows):
            return margins
        origins = some(Origins(x, cases, flow.intact), rows)
        curves, asked = Curves(self.flows, origins), self._spec.margin * self.flows.stress.total(origins)
        end, resolution = FOLLOWED * asked, RESOLUTION * asked
        before = follow(curves.before, curves.start, end, end, resolution, asked)
        outage = replace(curves.start, solution=some(flow.outage, rows))
        after = follow(curves.after, outage, before.stress, end, resolution, asked)
        found = (curves.attained(before, after.stress) / asked[:, None]).clip(0, FOLLOWED) - 1
        margins[rows] = np.where(found < 0, found, found.clip(LEAST_PASS))
        margins[~flow.outage.converged, 1] = np.inf
        return margins

    def digested(self) -> list[list[float]]:
        """What a checkpoint depends on. A classifier does not: it judges the swing."""
        if not self.columns:
            return []
        areas = np.flatnonzero(self.study.grid.pick(self._spec.areas, [])).tolist()
        return [[self._spec.margin, self._raises_load, *areas]]

    @property
    def subject(self) -> str:
        if not self._raises_load:
            return "the transfer" if self._path else "the corridors' flows"
        return f"the load of area {', '.join(self._spec.areas)}" if self._spec.areas else "the load"

    def notices(self) -> list[str]:
        if not self.columns:
            is_set = self._spec != VoltageStabilitySpec()
            return [f"Voltage stability is NOT checked until {KEY}.margin is set"] if is_set else []
        notices = ["The margin of voltage stability is found by our own power flow, in ANDES's runs too"]
        if self._raises_load and self._spec.stress != "load":
            notices.append("With no corridor to raise, the margin of voltage stability is one of load")
        return notices

    def requirements(self) -> list[tuple[When, str]]:
        return [
            (column.when, f"voltage stability at {100 + 100 * self._spec.margin:g}% of {self.subject}")
            for column in self.columns
        ]

    def unchecked(self) -> list[str]:
        return [] if self.columns else ["the margin of voltage stability"]

    def shortfall(self, index: int, margin: float) -> str:
        asked, found = self._spec.margin, self._spec.margin * (1 + margin)
        return f"the nose is {found:.2%} beyond {self.subject}, where the least allowed is {asked:.2%}"
