"""Which plants give up their voltage at a Mvar limit. At the others the limit is a check."""

import numpy as np

from ttc_gpu.arrays import Flags, Floats
from ttc_gpu.grid import Grid
from ttc_gpu.grid.stored_mvar import saturated_compensators, solved_past_limits
from ttc_gpu.grid.validate import list_buses
from ttc_gpu.study.settings import LimitsSpec

ADDED_STATCOM = "STATCOM (an upgrade)"


def switching_buses(grid: Grid, spec: LimitsSpec, mvar: Floats) -> Flags:
    """By the setting, but for the plants that the solved case has the other way. `mvar` is [N, 2]."""
    return (_by_setting(grid, spec) ^ _exceptions(grid, spec, mvar)) | _added_statcoms(grid)


def switching_notices(grid: Grid, spec: LimitsSpec, mvar: Floats) -> list[str]:
    if not (buses := np.flatnonzero(_exceptions(grid, spec, mvar)).tolist()):
        return []
    if spec.mvar == "switch":
        return [
            "The case was solved with some plants at their Mvar limits and others past them. The others hold "
            "their voltage, with the limit as a check, unless system.limits.q_mvar names them: "
            f"bus {list_buses(grid, buses)}"
        ]
    return [
        "Held within its Mvar range, as the case has it at the end of that: the SVC, STATCOM or converter at "
        f"bus {list_buses(grid, buses)}"
    ]


def _added_statcoms(grid: Grid) -> Flags:
    """Per bus. A converter stops at the end of its range, however the case's own plants were solved."""
    units = grid.generators
    return np.bincount(units.bus, np.array(units.kinds) == ADDED_STATCOM, len(grid.buses)) > 0


def _by_setting(grid: Grid, spec: LimitsSpec) -> Flags:
    return grid.holds_voltage & (np.arange(len(grid.buses)) != grid.slack) & (spec.mvar == "switch")


def _exceptions(grid: Grid, spec: LimitsSpec, mvar: Floats) -> Flags:
    found = solved_past_limits(grid, mvar) if spec.mvar == "switch" else saturated_compensators(grid)
    found[[grid.slack, *map(grid.bus, spec.q_mvar)]] = False
    return found & ~_added_statcoms(grid)
