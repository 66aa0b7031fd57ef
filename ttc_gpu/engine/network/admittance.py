"""The bus admittance matrix of a model in each switching state, on one sparsity pattern."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Complexes, Floats, Ints
from ttc_gpu.engine.network.stages import Stages
from ttc_gpu.engine.types import Cases, Model
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import faulted_two_port, two_ports
from ttc_gpu.grid.spares import with_spares


@dataclass(frozen=True, eq=False)
class Network:
    rows: Ints  # [Z]
    columns: Ints  # [Z]
    intact: Complexes  # [Z]
    faulted: Complexes  # [faults, Z]
    cleared: Complexes  # [faults, Z]
    between: Complexes  # [faults, stages - 2, Z]

    @property
    def tolerance_pu(self) -> float:
        """On the sum of all mismatches. Very short branches put rounding noise above the usual figure."""
        return max(1e-8, 4 * np.finfo(float).eps * float(np.abs(self.intact).sum()))

    @classmethod
    def of(cls, model: Model) -> "Network":
        closing = sorted(
            {branch for fault in model.faults for stage in fault.stages for branch in stage.close}
        )
        grid, size, count = with_spares(model.grid, closing), len(model.grid.buses), len(model.grid.branches)
        ends = np.stack([grid.branches.from_bus, grid.branches.to_bus], axis=1)
        branch_keys, bus_keys = ends[:, :, None] * size + ends[:, None, :], np.arange(size) * (size + 1)
        # A plant's Mvar depends on the voltage that it regulates, so the power flow needs that entry too.
        plants = np.stack([grid.generators.bus, grid.generators.regulated_bus])
        keys = np.unique(np.r_[branch_keys.ravel(), bus_keys, (plants * size + plants[::-1]).ravel()])
        branch_entries, diagonal = np.searchsorted(keys, branch_keys), np.searchsorted(keys, bus_keys)

        ports = two_ports(grid)
        intact = np.zeros(len(keys), dtype=complex)
        intact[diagonal] = grid.buses.shunt
        np.add.at(intact, branch_entries[:count], ports[:count])
        stages = Stages.of(model)
        switched = np.tile(intact, (len(model.faults), stages.count, 1))
        for rows, own in zip(switched, stages.of_fault, strict=True):
            for y, stage in zip(rows, own, strict=True):
                for branch, fraction, x_pu in stage.inside:
                    y[branch_entries[branch]] += (
                        faulted_two_port(grid, branch, fraction, x_pu) - ports[branch]
                    )
                for branch in stage.trip:
                    y[branch_entries[branch]] -= ports[branch]
                for branch in (count + closing.index(spare) for spare in stage.close):
                    y[branch_entries[branch]] += ports[branch]
                for bus, shunt in stage.shunts:
                    y[diagonal[bus]] += shunt
        return cls(keys // size, keys % size, intact, switched[:, 0], switched[:, -1], switched[:, 1:-1])


class BusTotals:
    """Adds up devices by bus in a fixed order, so that a row's rounding never depends on its batch."""

    def __init__(self, device_bus: Ints, buses: int) -> None:
        self._buses, self._layers = buses, []
        left = np.arange(len(device_bus))
        while len(left):
            bus, first = np.unique(device_bus[left], return_index=True)
            self._layers.append((bus, left[first]))
            left = np.delete(left, first)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(values), self._buses), dtype=values.dtype)
        for bus, device in self._layers:
            totals[:, bus] += values[:, device]
        return totals


class Schedule:
    """What a power flow holds fixed at each bus, and the voltages that the case starts from."""

    def __init__(self, grid: Grid) -> None:
        generators = grid.generators
        self._generation = BusTotals(generators.bus, len(grid.buses))
        self.fixed_q = self._generation(np.where(generators.regulates, 0.0, generators.q)[None])[0]
        self.fixes_p = np.arange(len(grid.buses)) != grid.slack
        self.fixes_q = ~grid.holds_voltage
        self._q_or_nan = np.where(self.fixes_q, self.fixed_q, np.nan)
        self.vm, self.va = np.array(grid.buses.vm), np.array(grid.buses.va)
        self.vm[generators.regulated_bus[generators.regulates]] = generators.v_set[generators.regulates]

    def injections(self, cases: Cases) -> tuple[Floats, Floats]:
        """Q is NaN at a bus that holds its voltage."""
        q = self._q_or_nan if cases.held_q is None else np.where(self.fixes_q, self.fixed_q, cases.held_q)
        return self._generation(cases.gen_p) - cases.load_p, q - cases.load_q
