"""What the voltages stored in a solved case tell of how its own tool treated each plant's Mvar limits."""

import numpy as np

from ttc_gpu.arrays import Complexes, Flags, Floats
from ttc_gpu.grid.admittance import two_ports
from ttc_gpu.grid.model import GENERATOR, Grid

ROUNDING_PU = 5e-5  # of a file's five decimals, and of its solver's tolerance
BALANCED_MVA = 0.5


def is_flat(grid: Grid) -> bool:
    return bool(np.ptp(grid.buses.va) == 0)


def off_set_point_pu(grid: Grid) -> Floats:
    """Per bus: how far the stored voltage that its plant regulates is from the set point."""
    units, off = grid.generators, np.zeros(len(grid.buses))
    gap = np.abs(grid.buses.vm[units.regulated_bus] - units.v_set)
    off[units.bus[units.regulates]] = gap[units.regulates]
    return off


def has_generator(grid: Grid) -> Flags:
    """Per bus: a generator regulates there, and not only an SVC, a STATCOM or a converter."""
    units = grid.generators
    return np.bincount(units.bus, units.regulates & (np.array(units.kinds) == GENERATOR), len(grid.buses)) > 0


def stored_generation(grid: Grid) -> Complexes:
    """Per bus: what must be generated there for the stored voltages to balance."""
    buses, ends = grid.buses, np.stack([grid.branches.from_bus, grid.branches.to_bus], axis=1)
    v, vm = buses.vm * np.exp(1j * buses.va), buses.vm
    s = buses.load_p + 1j * buses.load_q + buses.shunt.conj() * vm**2
    s += buses.load_current * (vm - 1) + buses.load_admittance * (vm**2 - 1)
    np.add.at(s, ends, v[ends] * np.einsum("bij,bj->bi", two_ports(grid), v[ends]).conj())
    return s


def stored_mismatch(grid: Grid) -> Complexes:
    """Per bus: the scheduled generation less that, in whatever a power flow holds fixed there."""
    units, size = grid.generators, len(grid.buses)
    scheduled = np.bincount(units.bus, units.p, size) + 1j * np.bincount(units.bus, units.q, size)
    missing = scheduled - stored_generation(grid)
    return missing.real * (np.arange(size) != grid.slack) + 1j * missing.imag * ~grid.holds_voltage


def saturated_compensators(grid: Grid) -> Flags:
    """Per bus: its SVC, STATCOM or converter is off the set point, and so at the end of its range."""
    return (off_set_point_pu(grid) > ROUNDING_PU) & ~has_generator(grid) & (not is_flat(grid))


def solved_past_limits(grid: Grid, mvar: Floats) -> Flags:
    """Per bus: its plant holds its set point beyond `mvar` [N, 2], while others are at their limits."""
    size, off = len(grid.buses), off_set_point_pu(grid) > ROUNDING_PU
    plants = grid.holds_voltage & (np.arange(size) != grid.slack)
    if is_flat(grid) or not (plants & off & has_generator(grid)).any():
        return np.zeros(size, dtype=bool)
    a, b = grid.branches.from_bus, grid.branches.to_bus
    admittance = 1 / np.hypot(grid.branches.r, grid.branches.x)
    # Rounded voltages leave a mismatch that grows with the admittance at the bus.
    noise = BALANCED_MVA / grid.base_mva + ROUNDING_PU * np.bincount(
        np.r_[a, b], np.tile(admittance, 2), size
    )
    unsolved = np.abs(stored_mismatch(grid)) > noise
    unsolved[np.r_[a[unsolved[b]], b[unsolved[a]]]] = True
    q = stored_generation(grid).imag
    return plants & ~off & ~unsolved & ((q < mvar[:, 0] - noise) | (q > mvar[:, 1] + noise))
