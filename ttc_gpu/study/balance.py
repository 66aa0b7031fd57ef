"""Who makes up a dispatch's imbalance, and the change in losses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats
from ttc_gpu.engine import Solution
from ttc_gpu.engine.power_flow.governors import slack_shares
from ttc_gpu.grid import Grid
from ttc_gpu.grid.model import GENERATOR

MOST_ROOM_PU = 1e6
SPARE_MW = 0.1  # kept inside the slack's range, as it takes what the sharing leaves over


@dataclass(frozen=True, eq=False)
class UnitOutputs:
    """Each generator's MW in the case, and its range. All are [G]."""

    p: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class DistributedSlack:
    """The units that share do so in proportion to their room, so all reach their limits together."""

    outputs: UnitOutputs
    shares: Flags  # [G]


def outputs_of(grid: Grid, slack_range: Floats, base: Solution) -> UnitOutputs:
    """The slack's units stand where the power flow puts them, and divide its range by their own room."""
    g, at_slack, size = grid.generators, grid.generators.bus == grid.slack, slack_shares(grid)
    total = base.p[0, grid.slack] + grid.buses.load_p[grid.slack]
    p, ends = g.p + size * (total - g.p[at_slack].sum()), []
    for sign, own, whole in zip((-1, 1), (g.p_min, g.p_max), slack_range, strict=True):
        room = (sign * (own - p)).clip(0, MOST_ROOM_PU)
        part = room * (size > 0)
        part = part / part.sum() if part.sum() > 0 else size
        slack_room = np.clip(sign * (whole - total), 0, MOST_ROOM_PU)
        ends.append(p + sign * np.where(at_slack, part * slack_room, room))
    return UnitOutputs(p, *ends)


def balance_of(grid: Grid, outputs: UnitOutputs, driven: Sequence[int]) -> DistributedSlack:
    """Every generator that no control drives, the slack's among them."""
    g = grid.generators
    shares = np.where(g.bus == grid.slack, g.regulates, np.array(g.kinds) == GENERATOR)
    shares[list(driven)] = False
    return DistributedSlack(outputs, shares & (outputs.high > outputs.low))


def balance_notices(grid: Grid, balance: DistributedSlack) -> list[str]:
    others = np.count_nonzero(balance.shares & (grid.generators.bus != grid.slack))
    words = (
        f"{others + 1:,} units, the slack among them, share the imbalance and the losses, "
        "each by its room; with system.balance=slack the slack takes them alone"
    )
    return [words] if others else []
