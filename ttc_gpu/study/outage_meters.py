"""Meters on branches that contingencies open, close or leave dead."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, SparseRows
from ttc_gpu.engine import Model, PowerFlow, Stage
from ttc_gpu.grid.spares import with_spares
from ttc_gpu.study.flows import Meters


def carrying(model: Model, branches: Ints, under: Flags | None = None) -> SparseRows:
    """[faults, branches]: closed and live after the outage. Only the faults wanted, `under`, are filled in.

    The branches go by the numbers of grid/spares.py.
    """
    every, own = with_spares(model.grid).branches, len(model.grid.branches)
    of_branch, at_bus = defaultdict(list), defaultdict(list)
    for place, branch in enumerate(branches.tolist()):
        of_branch[branch].append(place)
        for end in (every.from_bus, every.to_bus):
            at_bus[int(end[branch])].append(place)

    def changed(outage: Stage) -> dict[int, bool]:
        switched = {n: b >= own for b in (*outage.trip, *outage.close) for n in of_branch.get(b, ())}
        return switched | {n: False for bus in outage.dead_buses for n in at_bus.get(bus, ())}

    wanted = np.ones(len(model.faults), dtype=bool) if under is None else under
    rows = zip(model.faults, wanted.tolist(), strict=True)
    return SparseRows(branches < own, (changed(f.stages[-1]) if is_wanted else {} for f, is_wanted in rows))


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
