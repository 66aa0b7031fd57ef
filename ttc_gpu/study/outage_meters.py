"""Meters on branches that contingencies open, close or leave dead."""

from collections.abc import Sequence

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.engine import Model, PowerFlow
from ttc_gpu.grid.spares import with_spares
from ttc_gpu.study.flows import Meters


def carrying(model: Model, branches: Ints, under: Flags | None = None) -> Flags:
    """[faults, branches]: closed and live after the outage, and false but `under` the faults wanted.

    The branches go by the numbers of grid/spares.py.
    """
    every, rows = with_spares(model.grid).branches, np.zeros((len(model.faults), len(branches)), dtype=bool)
    ends = np.c_[every.from_bus[branches], every.to_bus[branches]]
    for n in range(len(rows)) if under is None else np.flatnonzero(under):
        fault = model.faults[n]
        rows[n] = (branches < len(model.grid.branches)) ^ np.isin(branches, (*fault.trip, *fault.close))
        if fault.dead_buses:
            rows[n] &= ~np.isin(ends, fault.dead_buses).any(axis=1)
    return rows


class Crossing:
    """The MW of some branches together."""

    def __init__(
        self, model: Model, ties: Sequence[tuple[int | None, bool]], under: Flags | None = None
    ) -> None:
        """Each tie is a branch, and whether it is metered at its to end."""
        branches, backwards = np.array(ties, dtype=np.int64).T
        self._meters = Meters(with_spares(model.grid), branches, backwards > 0)
        self._before, self._after = branches < len(model.grid.branches), carrying(model, branches, under)

    def before(self, flow: PowerFlow) -> Floats:
        return (self._meters.active_power(flow.intact) * self._before).sum(axis=1)

    def after(self, flow: PowerFlow, fault: Ints) -> Floats:
        return (self._meters.active_power(flow.outage) * self._after[fault]).sum(axis=1)
