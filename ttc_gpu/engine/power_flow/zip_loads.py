"""The parts of a case's loads that go with the voltage, in the power flow."""

from dataclasses import replace

import numpy as np

from ttc_gpu.arrays import Complexes, Floats
from ttc_gpu.engine.types import Cases, Solution
from ttc_gpu.grid import Grid


def zip_parts(grid: Grid, cases: Cases) -> tuple[Complexes, Complexes]:
    """The current and the admittance parts [B, N]."""
    if cases.zip_loads is not None:
        return cases.zip_loads[:, 0], cases.zip_loads[:, 1]
    if not grid.buses.vary_with_voltage:
        return (np.broadcast_to(0j, cases.load_p.shape),) * 2
    scale = np.ones(cases.load_p.shape) if cases.load_scale is None else cases.load_scale
    return grid.buses.load_current * scale, grid.buses.load_admittance * scale


def excess_load(grid: Grid, cases: Cases, vm: Floats) -> Complexes:
    """What the loads draw beyond their figures at 1 pu."""
    current, admittance = zip_parts(grid, cases)
    return current * (vm - 1) + admittance * (vm**2 - 1)


def less_varying(grid: Grid, cases: Cases, root: Solution) -> Solution:
    """From P and Q as an engine's `balance` gives them, to those of its `power_flow`."""
    if cases.zip_loads is None and not grid.buses.vary_with_voltage:
        return root
    varying = sum(zip_parts(grid, cases))
    return replace(root, p=root.p - np.real(varying), q=root.q - np.imag(varying))
