"""What the classifier sees of a dispatch."""

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.security.evaluation import Prefault
from ttc_gpu.study.study import Study

MOST_BUSES = 40  # of the largest machines; more would need more simulations than a run has to learn from


class Features:
    def __init__(self, study: Study) -> None:
        grid = study.grid
        size = (
            np.bincount(grid.generators.bus, grid.generators.rating)
            if study.model.steady
            else np.bincount(grid.machine_bus, grid.machines.h)
        )
        self._buses = np.sort(np.argsort(-size, kind="stable")[: min(MOST_BUSES, np.count_nonzero(size))])
        at_buses = [f"{what} at bus {grid.buses.ids[bus]}" for what in ("angle", "q") for bus in self._buses]
        self.names = [*study.control_names, *study.flow_columns, *at_buses, "lowest voltage"]

    def __call__(self, prefault: Prefault) -> Floats:
        intact = prefault.intact
        angles = intact.va[:, self._buses]
        angles = angles - angles.mean(axis=1, keepdims=True)
        return np.column_stack(
            [prefault.x, prefault.flows_mw, angles, intact.q[:, self._buses], intact.vm.min(axis=1)]
        )
