"""The DC power flow, and the corridors' shift factors."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from ttc_gpu.arrays import Floats
from ttc_gpu.grid import Grid
from ttc_gpu.study.study import Control, Corridor

SOLVED_TOGETHER = 16  # with more rows BLAS starts threads, which crawl while the cores are busy


class DcNetwork:
    """P = b (theta_from - theta_to), for the change that a shift of power makes."""

    def __init__(self, grid: Grid) -> None:
        branches, each = grid.branches, np.arange(len(grid.branches))
        ends = np.r_[each, each], np.r_[branches.from_bus, branches.to_bus]
        shape, z = (len(each), len(grid.buses)), np.hypot(branches.r, branches.x)
        self._incidence = coo_array((np.repeat([1.0, -1.0], len(each)), ends), shape).tocsr()
        self._b, self._g, self._shift = np.copysign(1 / z, branches.x), branches.r / z**2, branches.shift
        self._others = np.flatnonzero(np.arange(len(grid.buses)) != grid.slack)
        free = self._incidence[:, self._others]
        self._factors = splu(((free.T * self._b) @ free).tocsc())

    def angles(self, p: Floats) -> Floats:
        """[B, N], of injections [B, N] that the slack takes out."""
        angles = np.zeros(p.shape)
        for first in range(0, len(p), SOLVED_TOGETHER):
            rows = slice(first, first + SOLVED_TOGETHER)
            angles[rows, self._others] = self._factors.solve(p[rows, self._others].T).T
        return angles

    def ptdf(self, corridors: Sequence[Corridor]) -> Floats:
        """[corridors, N]"""
        signs = np.zeros((len(corridors), len(self._b)))
        for row, corridor in zip(signs, corridors, strict=True):
            row[corridor.branches] = np.where(corridor.backwards, -1, 1)
        return self.angles((signs * self._b) @ self._incidence)

    def added_losses(self, va: Floats, p: Floats) -> Floats:
        # loss = g theta^2, for the angle theta across a branch
        before, change = (self._incidence @ va.T).T - self._shift, (self._incidence @ self.angles(p).T).T
        return (self._g * change * (2 * before + change)).sum(axis=1)


def shift_factors(grid: Grid, corridors: Sequence[Corridor], controls: Sequence[Control]) -> Floats:
    """[controls, corridors], of MW controls that each stand at one bus, against all of them together."""
    buses = grid.generators.bus[[control.targets[0] for control in controls]]
    factors = DcNetwork(grid).ptdf(corridors).T[buses]
    return factors - np.average(factors, axis=0, weights=[each.upper - each.lower for each in controls])
