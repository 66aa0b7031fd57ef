"""Branch admittances and connectivity."""

from collections.abc import Sequence

import numpy as np

from ttc_gpu.arrays import Complexes, Ints
from ttc_gpu.grid.model import Grid


def two_ports(grid: Grid, which: Ints | slice = slice(None)) -> Complexes:
    """Per branch, the 2 x 2 matrix that gives (I_from, I_to) from (V_from, V_to)."""
    branches = grid.branches
    series = 1 / (branches.r[which] + 1j * branches.x[which])
    own = series + 0.5j * branches.b[which]
    return _behind_transformer(grid, np.array([[own, -series], [-series, own]]), which)


def faulted_two_port(grid: Grid, branch: int, fraction: float, x_fault: float) -> Complexes:
    """A branch's two-port with a shunt reactance `fraction` of the way from its from bus."""
    branches = grid.branches
    lengths = np.array([fraction, 1 - fraction])
    series = 1 / (lengths * (branches.r[branch] + 1j * branches.x[branch]))
    own = series + 0.5j * branches.b[branch] * lengths
    # Kron elimination of the fault point: Y = diag(own) - y y' / (sum(own) + 1 / (j x_fault))
    line = np.diag(own) - np.outer(series, series) / (own.sum() - 1j / x_fault)
    return _behind_transformer(grid, line[..., None], slice(branch, branch + 1))[0]


def open_ended(ports: Complexes, closed: int) -> complex:
    """A two-port as a shunt at one end, 0 or 1, while the other end is open."""
    other = 1 - closed
    return complex(ports[closed, closed] - ports[closed, other] * ports[other, closed] / ports[other, other])


def _behind_transformer(grid: Grid, line: Complexes, which: Ints | slice) -> Complexes:
    branches = grid.branches
    ratio = branches.tap[which] * np.exp(1j * branches.shift[which])
    # | Yff / |a|^2   Yft / conj(a) |
    # | Ytf / a       Ytt           |
    ports = [
        [line[0, 0] / np.abs(ratio) ** 2 + branches.from_shunt[which], line[0, 1] / ratio.conj()],
        [line[1, 0] / ratio, line[1, 1] + branches.to_shunt[which]],
    ]
    return np.moveaxis(np.array(ports), -1, 0)


def cut_off_buses(grid: Grid, without: Sequence[int] = ()) -> Ints:
    """The buses with no path to the slack once the given branches are open."""
    return grid.topology.cut_off(without)
