"""Corridor flows and branch currents from solved voltages."""

import numpy as np

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints
from ttc_gpu.engine import Solution
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import two_ports


class Meters:
    """Meters at one end of each of some branches: the from end, or the to end where `backwards`."""

    def __init__(self, grid: Grid, branches: Ints, backwards: Flags) -> None:
        ends = np.stack([grid.branches.from_bus[branches], grid.branches.to_bus[branches]])
        side, each = backwards.astype(int), np.arange(len(branches))
        ports = two_ports(grid)[branches]
        self._near, self._far = ends[side, each], ends[1 - side, each]
        self._own, self._mutual = ports[each, side, side], ports[each, side, 1 - side]

    def current(self, solution: Solution) -> Complexes:
        # I = Y_own V_near + Y_mutual V_far, with the near voltage as the phase reference
        vm, va = solution.vm, solution.va
        size, angle = vm[:, self._far], va[:, self._far] - va[:, self._near]
        far = np.empty(size.shape, dtype=complex)  # several times as fast as a complex exponential
        far.real, far.imag = size * np.cos(angle), size * np.sin(angle)
        return self._own * vm[:, self._near] + self._mutual * far

    def power(self, solution: Solution) -> Complexes:
        return solution.vm[:, self._near] * self.current(solution).conj()

    def active_power(self, solution: Solution) -> Floats:
        return solution.vm[:, self._near] * self.current(solution).real
