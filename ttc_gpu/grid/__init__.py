"""The immutable grid model, its readers and its validation."""

from ttc_gpu.grid.model import Branches, Buses, Generators, Grid, Machines

__all__ = ["Branches", "Buses", "Generators", "Grid", "Machines"]
