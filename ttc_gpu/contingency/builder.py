"""From the keys of one entry to the contingency that an engine runs."""

from contextlib import nullcontext
from dataclasses import dataclass, replace

from ttc_gpu.contingency.breakers import Breakers, breakers_of
from ttc_gpu.contingency.events import events_of, short_of, tripped
from ttc_gpu.contingency.ground_faults import ESTIMATED
from ttc_gpu.contingency.islands import Islands
from ttc_gpu.contingency.keys import has_short, in_seconds
from ttc_gpu.contingency.lists import Entry
from ttc_gpu.contingency.names import name_of, outage_name
from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.contingency.steady import outage_of, with_plain_shorts
from ttc_gpu.contingency.timeline import Switching, contingency_of
from ttc_gpu.engine import Contingency
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.text import naming
from ttc_gpu.validation import require


@dataclass(frozen=True)
class Builder:
    grid: Grid
    islands: Islands
    window_s: float
    steady: bool
    notices: list[str]  # which it adds to

    def contingencies(self, entry: Entry, first: Switching | None = None) -> list[Contingency]:
        """One, unless it is set aside, or the keys leave it open which end of a line is the near one.

        `first` is what is out of service already.
        """
        if entry.set_aside:
            return []
        grid = self.grid
        with naming(entry.place) if entry.place else nullcontext():
            spec = in_seconds(with_plain_shorts(entry.spec) if self.steady else entry.spec, grid.frequency_hz)
            if spec.far_s is None and spec.stuck_s is None:
                return [self._contingency(entry, spec, None, first)]
            ways = breakers_of(grid, spec, short_of(grid, spec), tripped(grid, spec))
            built = [self._contingency(entry, spec, way, first) for way in ways]
        if len(ways) == 1 or self.steady:
            return built[:1]
        ends = (
            f"near end at bus {grid.buses.ids[way.near]} and far end at {list_buses(grid, way.far)}"
            for way in ways
        )
        return [replace(each, name=f"{each.name}, {words}") for each, words in zip(built, ends, strict=True)]

    def usable(self, contingency: Contingency) -> Contingency | None:
        """With its islands as losses, or None if it must be set aside."""
        usable = self.islands.connected(contingency)
        return outage_of(usable) if usable and self.steady else usable

    def _contingency(
        self, entry: Entry, spec: FaultSpec, breakers: Breakers | None, first: Switching | None
    ) -> Contingency:
        grid = self.grid
        events = events_of(grid, spec, breakers, self.notices, entry.adjustments)
        contingency = contingency_of(grid, events, first)
        require(
            first
            or (entry.element and entry.element.units)
            or not self.islands.leave_none(contingency.trip_generators),
            f"fault.trip_generators: no {self.islands.needed} would be left",
        )
        if self.steady:
            return replace(contingency, name=spec.name or outage_name(spec))
        if not spec.start_s + contingency.stages[-1].at_s < self.window_s:
            cause = (
                "events: the last switching must come"
                if contingency.timeline
                else "duration_s: the fault must clear"
            )
            raise InputError(f"fault.{cause} before the window ends at {self.window_s:g} s")
        shorts = [vars(spec), *spec.events] if has_short(spec) else spec.events
        estimated = any(keys.get("kind") == "slg" and keys.get("slg_pu") is None for keys in shorts)
        name = spec.name or name_of(grid, spec, contingency)
        primary_s = spec.duration_s if has_short(spec) else None
        return replace(contingency, name=name, remark=ESTIMATED if estimated else "", primary_s=primary_s)
