"""Reads a user's files with the model library's own layouts."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ttc_gpu.grid import Grid
from ttc_gpu.grid.model import Machines
from ttc_gpu.grid.read import read_grid
from ttc_gpu.grid.readers.dyr import Layout
from ttc_gpu.models.library import library
from ttc_gpu.notices import Kind, kind_of


def read_case(
    case: str | Path,
    dynamics: str | Path | None = None,
    frequency_hz: float | None = None,
    model_files: Iterable[str] = (),
    slack_bus: str | None = None,
) -> Grid:
    layouts = {name: Layout(model.role, model.parameters) for name, model in library(model_files).items()}
    return read_grid(case, dynamics, frequency_hz, layouts, slack_bus)


def read_network(case: str | Path, frequency_hz: float | None = None, slack_bus: str | None = None) -> Grid:
    """Without the machines that an ANDES case holds, so that power flows never depend on dynamic data."""
    grid = read_grid(case, None, frequency_hz, None, slack_bus)
    return replace(
        grid,
        machines=Machines(np.zeros(0, dtype=np.int64), *np.zeros((4, 0))),
        detailed=None,
        notices=tuple(notice for notice in grid.notices if kind_of(notice) is not Kind.CLASSICAL),
    )
