"""A con file's DISPATCH block: the buses and subsystems that make up a loss, each with its share."""

from collections.abc import Iterator

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.grid.lists.adjustments import Dispatch
from ttc_gpu.grid.lists.keywords import SUBSYSTEM
from ttc_gpu.grid.lists.statements import NoEffect, Statement, block
from ttc_gpu.grid.lists.sub_file import Subsystems
from ttc_gpu.grid.model import Grid
from ttc_gpu.validation import require


def producing(grid: Grid) -> np.ndarray:
    """Per generator: it is a unit or a plant, and no converter or compensator."""
    return np.array([not kind.startswith(("DC line", "STATCOM")) for kind in grid.generators.kinds])


def read_dispatch(
    subsystems: Subsystems, opening: Statement, lines: Iterator[Statement], direction: int = 0
) -> Dispatch | None:
    """None if nobody in it can take part."""
    grid = subsystems.grid
    shares, have_factors = np.zeros((2, len(grid.buses))), set[bool]()
    for words in block(lines, opening):
        with words.noting("it takes no share of the dispatch"):
            if words.needs("BUS", *SUBSYSTEM) == "BUS":
                bus = words.bus(grid)
                what, own = f"bus {grid.buses.ids[bus]}", _at_buses(grid, np.arange(len(grid.buses)) == bus)
            else:
                name = words.word("a name").upper()
                what, own = f"subsystem {name}", _of_subsystem(subsystems, name)
            have_factors.add(bool(words))
            factor = words.figure("a factor") if words else 1.0
            words.ends()
            require(factor >= 0, f"a factor must be 0 or more, not {factor:g}")
            require(len(have_factors) == 1, "give every line of this block a factor, or none")
            if not own.any():
                raise NoEffect(f"{what} has nothing in service to move")
            shares += factor * own / own.sum()
    if not shares.any():
        opening.note("nobody takes part in this DISPATCH, so it is NOT used")
        return None
    generation, load = (tuple((int(bus), float(own[bus])) for bus in own.nonzero()[0]) for own in shares)
    return Dispatch(generation, load, direction)


def _at_buses(grid: Grid, weights: np.ndarray) -> Floats:
    """[2, N], of generation and of load: a bus with no unit takes part with its load."""
    has_units = np.isin(np.arange(len(weights)), grid.generators.bus[producing(grid)])
    return np.stack([has_units, ~has_units & (grid.buses.load_p > 0)]) * weights.astype(float)


def _of_subsystem(subsystems: Subsystems, name: str) -> Floats:
    """As its PARTICIPATE or its SCALE says, or else by the size of its units."""
    grid, inside, scale = subsystems.grid, subsystems.named(name), subsystems.scales.get(name)
    g, size = grid.generators, len(grid.buses)
    if shares := subsystems.shares.get(name):
        return _at_buses(grid, np.bincount(list(shares), list(shares.values()), size) * inside)
    if scale and scale.by == "LOAD":
        return np.stack([np.zeros(size), grid.buses.load_p.clip(0) * inside * ~scale.excepted])
    by = {"GENERATION": g.p, "EXPORT": g.p_max - g.p, "IMPORT": g.p - g.p_min}
    weights = (by[scale.by] * scale.movable(grid) if scale else g.p_max).clip(0) * producing(grid)
    return np.stack([np.bincount(g.bus, weights, size) * inside, np.zeros(size)])
