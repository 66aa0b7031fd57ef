"""The immutable grid model, its readers and its validation."""

from ttc_gpu.grid.model import Branches, Buses, Generators, Grid, Machines
from ttc_gpu.grid.read import read_grid

__all__ = ["Branches", "Buses", "Generators", "Grid", "Machines", "read_grid"]
