"""The bus admittance matrix of a model in each switching state, on one sparsity pattern."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ttc_gpu.arrays import Complexes, Floats, Ints, SparseRows
from ttc_gpu.engine.contingency import Stage
from ttc_gpu.engine.network.stages import Stages
from ttc_gpu.engine.types import Cases, Model
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import faulted_two_port, two_ports
from ttc_gpu.grid.spares import with_spares


@dataclass(frozen=True, eq=False)
class Network:
    """State 0 is the intact network. Each fault's first and last stage follow, and then those between."""

    rows: Ints  # [Z]
    columns: Ints  # [Z]
    values: SparseRows  # [states, Z]
    stage_state: Ints  # [faults, stages]

    @property
    def intact(self) -> Complexes:
        return self.values.usual

    def in_stage(self, fault: Ints, stage: int) -> Complexes:
        """[B, Z]. Stage -1 is the outage."""
        return self.values[self.stage_state[fault, stage]]

    @property
    def tolerance_pu(self) -> float:
        """On the sum of all mismatches. Very short branches put rounding noise above the usual figure."""
        return max(1e-8, 4 * np.finfo(float).eps * float(np.abs(self.intact).sum()))

    @classmethod
    def of(cls, model: Model) -> "Network":
        return _network(model.grid, tuple(Stages.of(model).of_fault))


@lru_cache(maxsize=3)  # a study has several engines
def _network(grid: Grid, of_fault: tuple[tuple[Stage, ...], ...]) -> Network:
    closing = sorted({branch for stages in of_fault for stage in stages for branch in stage.close})
    grid, size, count = with_spares(grid, closing), len(grid.buses), len(grid.branches)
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

    def changed(stage: Stage) -> dict[int, complex]:
        added = [(n, faulted_two_port(grid, n, share, x_pu) - ports[n]) for n, share, x_pu in stage.inside]
        added += [(n, -ports[n]) for n in stage.trip]
        added += [(n, ports[n]) for n in (count + closing.index(spare) for spare in stage.close)]
        pairs = [pair for n, port in added for pair in zip(branch_entries[n].flat, port.flat, strict=True)]
        y: dict[int, complex] = {}
        for entry, change in (*pairs, *((diagonal[bus], shunt) for bus, shunt in stage.shunts)):
            y[entry] = y.get(entry, intact[entry]) + change
        return y

    states = [Stage(0.0), *(own[n] for own in of_fault for n in (0, -1))]
    first, between = 1 + 2 * np.arange(len(of_fault)), [stage for own in of_fault for stage in own[1:-1]]
    stage_state = np.c_[first, (len(states) + np.arange(len(between))).reshape(len(first), -1), first + 1]
    return Network(keys // size, keys % size, SparseRows(intact, map(changed, states + between)), stage_state)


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


def scheduled_voltages(grid: Grid) -> Floats:
    """[N]: the set point of each bus that is regulated, and the stored voltage of the others."""
    generators, vm = grid.generators, np.array(grid.buses.vm)
    vm[generators.regulated_bus[generators.regulates]] = generators.v_set[generators.regulates]
    return vm


class Schedule:
    """What a power flow holds fixed at each bus, and the voltages that the case starts from."""

    def __init__(self, grid: Grid) -> None:
        generators = grid.generators
        self._generation = BusTotals(generators.bus, len(grid.buses))
        self.fixed_q = self._generation(np.where(generators.regulates, 0.0, generators.q)[None])[0]
        self.fixes_p = np.arange(len(grid.buses)) != grid.slack
        self.fixes_q = ~grid.holds_voltage
        self._q_or_nan = np.where(self.fixes_q, self.fixed_q, np.nan)
        self.vm, self.va = scheduled_voltages(grid), np.array(grid.buses.va)

    def at_set_points(self, cases: Cases, vm: Floats) -> Floats:
        """Where plain Newton starts, and so what it holds: `vm` [N], or [B, N] with each row's set points."""
        return vm if cases.v_set is None else np.where(self.fixes_q, vm, cases.v_set)

    def injections(self, cases: Cases) -> tuple[Floats, Floats]:
        """Q is NaN at a bus that holds its voltage."""
        q = self._q_or_nan if cases.held_q is None else np.where(self.fixes_q, self.fixed_q, cases.held_q)
        return self._generation(cases.gen_p) - cases.load_p, q - cases.load_q
