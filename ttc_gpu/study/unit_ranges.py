"""Each unit's MW range, cut to what its governor or inverter allows."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.dynamics.capability import Capability
from ttc_gpu.engine import Model
from ttc_gpu.grid import Grid
from ttc_gpu.grid.model import GENERATOR
from ttc_gpu.study.inverter_share import InverterShare
from ttc_gpu.study.study import Control
from ttc_gpu.validation import require

NOTABLE_MW = 0.05


@dataclass(frozen=True, eq=False)
class UnitRanges:
    able: Floats  # [G, 2]: what the models allow, whatever the case says

    @classmethod
    def unlimited(cls, grid: Grid) -> "UnitRanges":
        return cls(np.tile([-np.inf, np.inf], (len(grid.generators), 1)))

    def of_whole_units(self, share: InverterShare) -> "UnitRanges":
        """A machine and the inverter that took a share of it move together."""
        able = self.able[: len(share.whole.generators)].copy()
        if len(share.picked):
            parts = able[share.picked] / (1 - share.spec.share), self.able[share.inverters] / share.spec.share
            able[share.picked] = np.c_[np.maximum(*parts)[:, 0], np.minimum(*parts)[:, 1]]
        return UnitRanges(able)

    def applied(self, grid: Grid) -> Grid:
        g = grid.generators
        low, high = self.able[: len(g)].T
        own = np.array(g.kinds) == GENERATOR
        p_min, p_max = (np.where(own, end.clip(low, high), end) for end in (g.p_min, g.p_max))
        return replace(grid, generators=replace(g, p_min=p_min, p_max=p_max))

    def at_slack(self, grid: Grid, given: Floats | None) -> Floats:
        """The slack's range: the one that the study gives, or that of its units. `grid` has theirs cut."""
        g, here = grid.generators, grid.generators.bus == grid.slack
        if given is None:
            return np.array([g.p_min[here].sum(), g.p_max[here].sum()])
        return given.clip(*self.able[here].sum(axis=0))

    def within(self, control: Control, notices: list[str]) -> Control:
        """A range that the study gives is cut too, where the first of its units meets its limit."""
        if control.kind != "generator_mw":
            return control
        ends = []
        for end, slope in enumerate((control.per_unit, control.per_unit + _bend(control))):
            at_bend = control.per_unit * control.bend_at + control.offset
            moving = slope > 0
            reach = control.bend_at + (self.able[control.targets, end] - at_bend)[moving] / slope[moving]
            ends.append(reach.min(initial=np.inf) if end else reach.max(initial=-np.inf))
        # Inwards, to what a table shows exactly
        least, most = np.ceil(ends[0] * 1e6 - 0.5) / 1e6, np.floor(ends[1] * 1e6 + 0.5) / 1e6
        low, high = max(control.lower, float(least)), min(control.upper, float(most))
        require(
            low <= high + 1e-5,
            f"system.controls.{control.name}: its models allow {least:z.1f} to {most:z.1f} MW, "
            f"and so none of {control.lower:g} to {control.upper:g}",
        )
        if max(low - control.lower, control.upper - high) >= NOTABLE_MW:
            notices.append(
                f"Control {control.name} is cut to {low:z.1f} to {high:z.1f} MW, which its models allow"
            )
        return replace(control, lower=min(low, high), upper=high)


def _bend(control: Control) -> Floats | float:
    return 0.0 if control.bend is None else control.bend


def cut_notices(model: Model, after: Grid, capability: Capability) -> list[str]:
    assert model.devices
    before, limits, by_cause = model.grid, model.devices.program.limits, defaultdict(list)
    for key, side in (("p_min", "from"), ("p_max", "to")):
        old, new = (getattr(grid.generators, key) * grid.base_mva for grid in (before, after))
        for unit in np.flatnonzero(np.abs(new - old) >= NOTABLE_MW).tolist():
            words = f"{before.generator_name(unit)} {side} {new[unit]:z.1f} MW"
            limit = capability.causes[unit, int(new[unit] < old[unit])]
            by_cause[limits[limit].name.partition(" at ")[0]].append(words)
    cuts = "; ".join(f"by {cause}, {', '.join(units)}" for cause, units in by_cause.items())
    return [f"MW ranges are cut to what governors and inverters allow: {cuts}"] if cuts else []
