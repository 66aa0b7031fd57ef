"""What a stage's changes of load and generation come to, at each row's own dispatch."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints
from ttc_gpu.engine.contingency import Stage
from ttc_gpu.engine.power_flow.zip_loads import zip_parts
from ttc_gpu.engine.types import Cases
from ttc_gpu.grid import Grid
from ttc_gpu.grid.equipment import LOAD
from ttc_gpu.grid.lists.adjustments import Change, Dispatch, Quantity
from ttc_gpu.grid.lists.dispatch_block import producing


@dataclass(eq=False)
class Injections:
    p: Floats  # [B, G]
    load: Complexes  # [B, 3, N] at 1 pu: all of it, its current part and its admittance part
    vm: Floats  # [B, N], before the fault
    free: Flags  # [B, G]: on line, and with an output that no change has set

    @classmethod
    def of(cls, grid: Grid, cases: Cases, p: Floats, vm: Floats) -> "Injections":
        """`p` has the slack's output as solved."""
        load = np.stack([cases.load_p + 1j * cases.load_q, *zip_parts(grid, cases)], axis=1)
        return cls(p.copy(), load, vm.copy(), np.ones(p.shape, dtype=bool))

    @property
    def drawn(self) -> Complexes:
        """[B, N], at the voltages before the fault."""
        return self.load[:, 0] + self.load[:, 1] * (self.vm - 1) + self.load[:, 2] * (self.vm**2 - 1)

    @property
    def surplus(self) -> Floats:
        return self.p.sum(axis=1) - self.drawn.real.sum(axis=1)

    def change(self, grid: Grid, stage: Stage) -> list[tuple[Dispatch, Floats]]:
        """In every row. Returns each change's own dispatch, with what it is to make up [B]."""
        before, units, owed = self.load[:, 0].copy(), producing(grid), []
        kept = np.ones((2, *before.shape))  # of each bus's own loads, in MW and in Mvar
        for change in stage.changes:
            surplus = self.surplus if change.dispatch else 0
            if change.units:
                self.p[:, list(change.units)], units[list(change.units)] = 0, False
            elif change.quantity is Quantity.GENERATION:
                self._change_generation(grid, change, units)
            else:
                self._change_load(grid, change, before[:, change.bus], kept[:, :, change.bus])
            if change.dispatch:
                owed.append((change.dispatch, surplus - self.surplus))
        return owed

    def lose(self, stage: Stage, rows: Ints | None = None) -> None:
        own = (np.arange(len(self.p)) if rows is None else rows)[:, None]
        if units := list(stage.trip_generators):
            self.p[own, units], self.free[own, units] = 0, False
        if buses := [*stage.trip_loads, *stage.dead_buses]:
            self.load[own, :, buses] = 0

    def _change_generation(self, grid: Grid, change: Change, units: Flags) -> None:
        """No plant goes under 0, unless it can pump or charge."""
        generators = grid.generators
        here = units & (generators.bus == change.bus)
        now = self.p[:, here].sum(axis=1)
        floor = np.minimum(now, generators.p_min[here].clip(max=0).sum())
        added = np.maximum(change.share * now + change.amount, floor - now) * here.any()
        self._spread(grid, added, here)
        if change.to_bus is not None and (there := units & (generators.bus == change.to_bus)).any():
            self._spread(grid, -added, there)
        elif change.to_bus is not None:
            self.load[:, 0, change.to_bus] += added

    def _spread(self, grid: Grid, added: Floats, units: Flags) -> None:
        """In proportion to output, or to rating where the units have none of one sign."""
        p = self.p[:, units]
        one_sign = np.abs(p.sum(axis=1, keepdims=True)) > (1 - 1e-9) * np.abs(p).sum(axis=1, keepdims=True)
        weights = np.where(one_sign, p, grid.generators.rating[units])
        self.p[:, units] += added[:, None] * weights / weights.sum(axis=1, keepdims=True)
        self.free[:, units] = False

    def _change_load(self, grid: Grid, change: Change, before: Complexes, kept: Floats) -> None:
        now = self.load[:, :, change.bus]
        if part := change.part:
            parts = grid.equipment.parts[grid.buses.ids[change.bus]]
            whole = abs(sum(each.size for each in parts if each.kind == LOAD and each.in_service))
            scale = np.abs(before) / whole if whole else np.ones(len(before))
            one: np.ndarray = change.share * np.outer(scale, [part.size, part.current, part.admittance])
            now += one if change.share > 0 else one.real * kept[0, :, None] + 1j * one.imag * kept[1, :, None]
            return
        reactive = change.quantity is Quantity.REACTIVE_LOAD
        size = now[:, 0].imag if reactive else now[:, 0].real
        ratio = change.share + change.amount / np.where(size > 0, size, np.inf)
        # No more MW can go than there are, unless SET names a negative load.
        stops_at_0 = change.to_bus is not None or not (reactive or change.share == -1)
        ratio = ratio.clip(-1) if stops_at_0 else ratio
        kept[np.array([not reactive, reactive or change.quantity is Quantity.LOAD])] *= 1 + ratio
        own = 1j * now.imag if reactive else now if change.quantity is Quantity.LOAD else now.real + 0j
        added = ratio[:, None] * own
        if change.to_bus is None:  # where there is no load to scale, constant power is added
            added[:, 0] += (
                (size <= 0)
                * (max(change.amount, 0) if stops_at_0 else change.amount)
                * (1j if reactive else 1)
            )
        else:
            self.load[:, :, change.to_bus] -= added
        now += added


def changed_admittances(grid: Grid, stage: Stage, cases: Cases, p: Floats, vm: Floats) -> Complexes:
    """[B, N]: the changes in the swing, y = conj(S) / |V|^2. What the stage loses is switched off whole."""
    before, after = (Injections.of(grid, cases, p, vm) for _ in range(2))
    after.change(grid, stage)
    for each in (before, after):
        each.lose(stage)
    drawn = after.drawn - before.drawn
    np.add.at(drawn.T, grid.generators.bus, (before.p - after.p).T)
    return drawn.conj() / vm**2


def load_factors(grid: Grid, stage: Stage, case: Cases) -> Floats:
    """[N]: by which the changes scale each bus's motors and other load models, as at one dispatch."""
    after = Injections.of(grid, case, case.gen_p, np.ones(case.load_p.shape))
    after.change(grid, stage)
    before = case.load_p[0] + 1j * case.load_q[0]
    now, then = (np.where(before.real != 0, s.real, s.imag) for s in (after.load[0, 0], before))
    return np.divide(now, then, out=np.ones(len(then)), where=then != 0).clip(0)
