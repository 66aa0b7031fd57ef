"""The remedies that a planner would try first against each bottleneck."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import Help, SteadyCriterion, When
from ttc_gpu.engine.network.admittance import scheduled_voltages
from ttc_gpu.grid.lists.branch_names import is_star
from ttc_gpu.grid.stored_mvar import has_generator
from ttc_gpu.limits.bottlenecks.prices import Bottleneck
from ttc_gpu.limits.bottlenecks.remedy import Remedy
from ttc_gpu.limits.settings import RemedySpec
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.upgrades import Upgrade, can_be_sooner, can_take_a_statcom

LIFT_PU, PROBE_PU = 0.02, 0.01  # a shunt is sized to move its bus's voltage by the first
LEAST_MVAR, MOST_MVAR = 1.0, 500.0
SAGS_PU = 1e-3  # a plant this far under its set point has run out of Mvar
TRIP_CYCLES = 3.0  # from the clearing, for a scheme's signal and the unit's breaker


def proposed(
    evaluator: Evaluator, x: Floats, bottlenecks: Sequence[Bottleneck], spec: RemedySpec
) -> list[Remedy]:
    """The likeliest first. Every kind of bottleneck has its turn before a second of the same kind."""
    by_check: dict[str, list[Upgrade]] = {}
    for each in bottlenecks:
        by_check.setdefault(each.check, []).extend(_Site(evaluator, x, each, spec).upgrades())
    in_turn = chain.from_iterable(zip_longest(*by_check.values()))
    upgrades: dict[object, Upgrade] = {}
    for upgrade in filter(None, in_turn):
        upgrades.setdefault((upgrade.kind, upgrade.at, upgrade.under, upgrade.size > 0), upgrade)
    remedies = [Remedy.of(each) for each in upgrades.values()]
    # One rating of several that bind may buy nothing alone, as on parallel circuits.
    if len(ratings := tuple(each for each in upgrades.values() if each.kind == "rating")) > 1:
        name = f"{100 * spec.rating_share:g}% more rating on all {len(ratings)} elements that bind"
        remedies.insert(0, Remedy(name, ratings))
    if sum(each.kind == "clearing" for each in upgrades.values()) > 1:
        remedies.insert(
            0, Remedy("clearing 1 cycle sooner under every fault", (Upgrade("clearing", "", 1.0),))
        )
    return remedies


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")


class _Site:
    """One bottleneck, with the power flows at the limit under its contingency."""

    def __init__(self, evaluator: Evaluator, x: Floats, bottleneck: Bottleneck, spec: RemedySpec) -> None:
        self._evaluator, self._study, self._grid = evaluator, evaluator.study, evaluator.study.grid
        self._x, self._bottleneck, self._spec = x, bottleneck, spec
        self._criterion, self._index = evaluator.checks.place(bottleneck.column)
        self._column = evaluator.checks.columns[bottleneck.column]
        prefault, self._flow = evaluator.power_flows(x[None], np.array([bottleneck.fault]))
        self._cases = prefault.cases

    def upgrades(self) -> Iterator[Upgrade]:
        ways = {
            Help.RATING: self._rating,
            Help.UNIT_MVAR: self._unit_mvar,
            Help.SHUNT: self._shunts,
            Help.ABSORPTION: self._shunts,
            Help.PROTECTION: self._protection,
        }
        for way in self._criterion.HELPED_BY:
            yield from ways[way]()

    @property
    def _wanted(self) -> float:
        """1 if more Mvar would ease the check, and -1 if fewer would."""
        criterion = self._criterion
        if not isinstance(criterion, SteadyCriterion):
            return -1.0 if Help.ABSORPTION in criterion.HELPED_BY else 1.0
        if (ways := criterion.directions(self._cases, self._flow)) is None:
            return 1.0
        # A unit at the top of its range lacks Mvar, and a bus at the top of its own has too many.
        return float(ways[0, self._index].real) * (1 if Help.UNIT_MVAR in criterion.HELPED_BY else -1)

    @property
    def _allowed(self) -> float:
        """How far past its limit an existing violation may go, which a remedy must make up first."""
        existing, key = self._study.existing, self._criterion.keys[self._index]
        own = [-each.margin for each in self._criterion.allowed if each.key == key]
        return max(own) + existing.tolerance if own and existing else 0.0

    def _rating(self) -> Iterator[Upgrade]:
        if (scale := self._bottleneck.scale).rated:
            size = _rounded(scale.size * (self._spec.rating_share + self._allowed))
            yield Upgrade("rating", scale.rated, size, rating_unit=scale.unit)

    def _unit_mvar(self) -> Iterator[Upgrade]:
        assert self._column.bus is not None
        yield self._more_mvar(self._column.bus, self._wanted, self._allowed)

    def _more_mvar(self, bus: int, sign: float, allowed: float = 0.0) -> Upgrade:
        band = self._study.limits.mvar[bus] * self._grid.base_mva
        width = float(np.clip(band[1] - band[0], 0, MOST_MVAR / self._spec.rating_share))
        size = (self._spec.mvar or max(self._spec.rating_share * width, LEAST_MVAR)) + allowed * width
        return Upgrade("mvar", self._grid.buses.ids[bus], sign * _rounded(size))

    def _shunts(self) -> Iterator[Upgrade]:
        grid, flow, sign = self._grid, self._flow, self._wanted
        is_after = self._column.when is not When.BEFORE and flow.outage.converged[0]
        vm = (flow.outage if is_after else flow.intact).vm[0]
        alive = ~self._study.dead_buses[self._cases.fault][0]
        free = can_take_a_statcom(grid) & alive & ~np.array([is_star(grid, bus) for bus in range(len(vm))])
        if (bus := self._column.bus) is None or not free[bus]:
            # The weakest falls most from the case's own voltage.
            near = free if bus is None else free & self._beside(bus)
            bus = int(np.where(near, sign * (grid.buses.vm - vm), -np.inf).argmax()) if near.any() else None
        if bus is not None:
            size = self._spec.mvar or self._sized(bus, bool(is_after))
            yield Upgrade("capacitor", grid.buses.ids[bus], sign * size)
            yield Upgrade("statcom", grid.buses.ids[bus], size)
        units = grid.generators
        sag = sign * (self._set_points()[units.regulated_bus] - vm[units.regulated_bus])
        running = ~np.isin(
            np.arange(len(units)), self._study.model.faults[self._bottleneck.fault].trip_generators
        )
        sag = np.where(units.regulates & running & has_generator(grid)[units.bus], sag, 0)
        if sag.max() > SAGS_PU:
            yield self._more_mvar(int(units.bus[sag.argmax()]), sign)

    def _set_points(self) -> Floats:
        if self._cases.v_set is not None:
            return np.asarray(self._cases.v_set[0])
        return scheduled_voltages(self._grid)

    def _beside(self, bus: int) -> np.ndarray:
        branches, own = self._grid.branches, self._grid.branches_at[bus]
        return np.isin(np.arange(len(self._grid.buses)), [branches.from_bus[own], branches.to_bus[own]])

    def _sized(self, bus: int, is_after: bool) -> float:
        probe = PROBE_PU * (np.arange(len(self._grid.buses)) == bus)
        probed = self._evaluator.engine.power_flow(replace(self._cases, shunt_b=self._cases.shunt_b + probe))
        before, after = (
            (each.outage if is_after else each.intact).vm[0, bus] for each in (self._flow, probed)
        )
        mvar = LIFT_PU * PROBE_PU * self._grid.base_mva / np.fmax(abs(after - before), 1e-9)
        return _rounded(float(np.clip(mvar, LEAST_MVAR, MOST_MVAR)))

    def _protection(self) -> Iterator[Upgrade]:
        grid, faults = self._grid, self._study.model.faults
        fault, under = faults[self._bottleneck.fault], ""
        if len(faults) > 1:  # a line's relays, and its scheme, act for a fault at either end
            is_plain = len(fault.trip) == 1 and not (fault.loses_power or fault.prior or fault.close)
            under = grid.branch_name(fault.trip[0]) if is_plain else fault.name
        if can_be_sooner(fault, 1 / grid.frequency_hz):
            yield Upgrade("clearing", "", 1.0, under)
        if (unit := self._leading_unit()) is not None:
            yield Upgrade("trip", grid.generator_name(unit), TRIP_CYCLES, under)

    def _leading_unit(self) -> int | None:
        """Of those that swing ahead of the centre of inertia, the furthest that is not the slack's."""
        grid, units = self._grid, self._grid.machines.generator
        delta = self._evaluator.trace(self._x, self._bottleneck.fault).delta
        if not len(delta):
            return None
        stays = ~np.isnan(delta).any(axis=0)
        angles = delta - np.average(delta[:, stays], axis=1, weights=grid.machines.h[stays])[:, None]
        may_trip = stays & (grid.generators.bus[units] != grid.slack) & (self._cases.gen_p[0, units] > 0)
        ahead = np.where(may_trip, angles.max(axis=0), 0).clip(0)
        return int(units[ahead.argmax()]) if ahead.any() else None
