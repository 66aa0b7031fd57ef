"""The ways in which a dispatch is pushed towards the nose: its transfer, its corridors' flows, or its load.

Stress is power added, in per unit. It tests the network, so it may carry units past their MW limits.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.engine import Cases, Solution
from ttc_gpu.engine.network.admittance import BusTotals
from ttc_gpu.grid import Grid
from ttc_gpu.grid.model import GENERATOR
from ttc_gpu.study.dc_network import DcNetwork
from ttc_gpu.study.flows import Meters
from ttc_gpu.study.study import Study, TransferPath

LEAST_PU = 0.01  # a smaller total counts as this, so that a share of it means something
LOAD_WEIGHT = 0.01  # against a unit of its size: loads move only where units cannot move a corridor
ALIKE = 1e-3  # corridors whose responses differ by less cannot be moved apart, and are moved as one


@dataclass(frozen=True, eq=False)
class Origins:
    """The solved dispatches from which the stress starts, each with its own contingency."""

    x: Floats
    cases: Cases
    intact: Solution


class Stress(ABC):
    IS_METERED: ClassVar[bool] = False  # what is attained can differ from the stress

    def __init__(self, grid: Grid) -> None:
        self.grid, self._dc, units = grid, DcNetwork(grid), grid.generators
        self.at_buses = BusTotals(units.bus, len(grid.buses))
        size = np.maximum(np.minimum(units.rating, units.p_max), units.p).clip(1e-9)
        self._size = size * (np.array(units.kinds) == GENERATOR)

    @abstractmethod
    def total(self, origins: Origins) -> Floats:
        """[B]: what is under way, of which a margin is a share."""

    @abstractmethod
    def _change(self, origins: Origins, stress: Floats) -> tuple[Floats, Floats]:
        """What each unit adds [B, G], and by what share of itself each load rises [B, N]."""

    def attained(self, origins: Origins, stress: Floats, intact: Solution) -> Floats:
        """By how much the total has risen in the power flow at this stress."""
        return stress

    def shared(self, p: Floats) -> Floats:
        """[B, G]: each unit's part of it, by size."""
        return p[:, None] * (self._size / self._size.sum())

    def cases(self, origins: Origins, stress: Floats) -> Cases:
        """The units share the added losses by size. The slack takes what that estimate misses."""
        cases, (added, rise) = origins.cases, self._change(origins, stress)
        losses = self._dc.added_losses(origins.intact.va, self.at_buses(added) - rise * cases.load_p)
        scale = 1 + rise
        return replace(
            cases,
            gen_p=cases.gen_p + added + self.shared(losses),
            load_p=cases.load_p * scale,
            load_q=cases.load_q * scale,
            load_scale=None if cases.load_scale is None else cases.load_scale * scale,
        )


class AlongTransfer(Stress):
    """On along the path. Past its end, each unit and load keeps the share that it had of the whole path."""

    def __init__(self, grid: Grid, path: TransferPath) -> None:
        super().__init__(grid)
        mw, gen_p, scale = (
            np.concatenate([own, [2 * own[-1] - own[0]]]) for own in (path.mw, path.gen_p, path.load_scale)
        )
        self._path = replace(path, mw=mw, gen_p=gen_p, load_scale=scale)

    def total(self, origins: Origins) -> Floats:
        return (self._path.total_mw(origins.x[:, 0]) / self.grid.base_mva).clip(LEAST_PU)

    def _change(self, origins: Origins, stress: Floats) -> tuple[Floats, Floats]:
        mw = origins.x[:, 0]
        (gen_p, scale), (later_p, later_scale) = map(self._path.at, (mw, mw + stress * self.grid.base_mva))
        return later_p - gen_p, later_scale / scale - 1


class OnCorridors(Stress):
    """Every corridor's flow rises by the same share, by the least shift among units, weighted by size."""

    IS_METERED = True

    def __init__(self, study: Study) -> None:
        super().__init__(study.grid)
        grid, corridors = study.grid, study.corridors
        self._meters = [Meters(grid, corridor.branches, corridor.backwards) for corridor in corridors]
        ptdf = self._dc.ptdf(corridors)

        # Least sum(shift^2 / w), with H shift = flows and sum(shift) = 0:  shift = W H' (H W H')^-1 flows
        weight = np.r_[self._size, LOAD_WEIGHT * grid.buses.load_p.clip(0)]
        h = np.hstack([ptdf[:, grid.generators.bus], ptdf])
        h -= np.average(h, axis=1, weights=weight)[:, None]
        gram = (h * weight) @ h.T
        norm = np.sqrt(np.outer(*[gram.diagonal().clip(1e-12)] * 2))
        inverse = np.linalg.pinv(gram / norm, ALIKE, hermitian=True) / norm
        self._shift, self._response = inverse @ (h * weight), inverse @ gram

    def _flows(self, intact: Solution) -> Floats:
        return np.column_stack([meters.active_power(intact).sum(axis=1) for meters in self._meters])

    def _under_way(self, origins: Origins) -> Floats:
        flows = self._flows(origins.intact)
        return np.copysign(np.abs(flows).clip(LEAST_PU), flows)

    def total(self, origins: Origins) -> Floats:
        return np.abs(self._under_way(origins)).sum(axis=1)

    def attained(self, origins: Origins, stress: Floats, intact: Solution) -> Floats:
        before = self._flows(origins.intact)
        return (np.copysign(1, before) * (self._flows(intact) - before)).sum(axis=1)

    def _change(self, origins: Origins, stress: Floats) -> tuple[Floats, Floats]:
        flows, load_p = self._under_way(origins), origins.cases.load_p
        rise = (np.sign(flows) * np.einsum("bc,cd->bd", flows, self._response)).sum(axis=1).clip(LEAST_PU / 2)
        shift = np.einsum("bc,cg->bg", flows * (stress / rise)[:, None], self._shift)  # starts no threads
        added, shed = np.hsplit(shift, [len(self._size)])
        return added, -shed / np.where(load_p > 0, load_p, np.inf)


class OfLoad(Stress):
    """Loads rise at their own power factor, and the units share that by size.

    A load area is served from outside, if there are units there.
    """

    def __init__(self, grid: Grid, areas: Sequence[str]) -> None:
        super().__init__(grid)
        inside = grid.pick(areas, []) if areas else np.ones(len(grid.buses), dtype=bool)
        outside = self._size * ~inside[grid.generators.bus]
        serving = outside if outside.any() else self._size
        self._rises, self._shares = inside & (grid.buses.load_p > 0), serving / serving.sum()

    def total(self, origins: Origins) -> Floats:
        return (origins.cases.load_p * self._rises).sum(axis=1).clip(LEAST_PU)

    def _change(self, origins: Origins, stress: Floats) -> tuple[Floats, Floats]:
        return stress[:, None] * self._shares, (stress / self.total(origins))[:, None] * self._rises
