"""The step that a grid's fastest mode allows."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ttc_gpu.engine.network.admittance import Network
from ttc_gpu.engine.types import Model
from ttc_gpu.grid import Grid

# Up to here the multistep formula is more accurate than RK4, and RK4 is within a tenth of a degree.
RADIANS_A_STEP = 0.26
DECAY_A_STEP = 0.1  # five-step Adams-Bashforth is stable to 0.16
MOST_SOLVED_VALUES = 2_000_000  # at once

_fastest = WeakKeyDictionary[Grid, float]()


def longest_step_s(model: Model, network: Network) -> float:
    machines = model.grid.machines
    decay = max(
        np.abs(machines.d / (2 * machines.h)).max(), ((1 + model.excitation.gain) / machines.td01).max()
    )
    return float(min(RADIANS_A_STEP / fastest_swing_rad_s(model, network), DECAY_A_STEP / decay))


def fastest_swing_rad_s(model: Model, network: Network) -> float:
    """With the machines in phase at E = 1 and no load, which is about where the network is stiffest."""
    if model.grid not in _fastest:  # it takes seconds on a large grid, and every engine asks
        _fastest[model.grid] = _fastest_swing_rad_s(model.grid, network)
    return _fastest[model.grid]


def _fastest_swing_rad_s(grid: Grid, network: Network) -> float:
    size = len(grid.buses)
    machines, bus, stator = grid.machines, grid.machine_bus, 1 / (1j * grid.machines.xd1)
    y = csc_array((network.intact, (network.rows, network.columns))) + csc_array(
        (stator, (bus, bus)), (size, size)
    )
    factors, parts = splu(y), np.array_split(bus, 1 + size * len(bus) // MOST_SOLVED_VALUES)
    impedance = np.hstack([factors.solve(1.0 * (np.arange(size)[:, None] == part))[bus] for part in parts])
    transfer = np.abs(stator[:, None] * impedance * stator)
    # (2H / omega_base) d2(delta)/dt2 = -L delta, with L the Laplacian of the transfer admittances
    scale = np.sqrt(np.pi * grid.frequency_hz / machines.h)
    laplacian = np.diag(transfer.sum(axis=1)) - transfer
    return float(np.sqrt(max(np.linalg.eigvalsh(scale[:, None] * laplacian * scale)[-1], 1e-6)))
