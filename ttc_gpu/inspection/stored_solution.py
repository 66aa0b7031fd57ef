"""How our base case compares with the voltages that the user's own tool stored in it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.engine import Solution
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.stored_mvar import ROUNDING_PU, has_generator, is_flat, off_set_point_pu, stored_mismatch
from ttc_gpu.notices import Kind, of_kind
from ttc_gpu.study.ratings import build_limits
from ttc_gpu.study.settings import LimitsSpec

NOTABLE_PU = 1e-3
AT_LIMITS = "it was solved with generators at their Mvar limits, which system.limits.mvar=switch does too"


@dataclass(frozen=True)
class Comparison:
    largest_pu: float
    bus: str
    largest_deg: float
    cause: str | None  # if the difference is notable

    @property
    def words(self) -> str:
        text = (
            f"The largest difference from the voltages stored in the case is {self.largest_pu:.2g} pu, at "
            "bus "
            f"{self.bus}; of angles, {self.largest_deg:.2g} degrees"
        )
        return text + (f". The likely cause: {self.cause}" if self.cause else "")


def _gaps_pu(grid: Grid, base: Solution) -> np.ndarray:
    """A star point has no band, and what a file stores for it is often stale."""
    return np.abs(base.vm[0] - grid.buses.vm) * (np.isfinite(grid.buses.v_max) | (grid.buses.v_min > 0))


def solved_at_limits(grid: Grid, spec: LimitsSpec) -> bool:
    """Switching comes far nearer the stored voltages, or meets them with some plant off its set point."""
    units, off = grid.generators, off_set_point_pu(grid)
    some_off = off.max() > ROUNDING_PU
    # Of plants that share a remote bus, one may be at its limit while the others hold the set point.
    remote = (units.regulates & (units.regulated_bus != units.bus)).any()
    if not (some_off or remote) or np.ptp(grid.buses.vm) == 0:
        return False

    def gap_pu(mvar: str) -> float:
        with suppress(InputError):
            base = solve_base_case(grid, build_limits(grid, replace(spec, mvar=mvar)).switching)
            return float(_gaps_pu(grid, base).max())
        return np.inf

    # Without switching each generator holds its set point, so that power flow is seldom needed.
    switched = gap_pu("switch")
    if some_off and switched < max(ROUNDING_PU, off[has_generator(grid)].max(initial=0) / 2):
        return True
    return gap_pu("constraint") > max(2 * switched, ROUNDING_PU)


def compare_with_stored(grid: Grid, spec: LimitsSpec, base: Solution) -> Comparison:
    gaps = _gaps_pu(grid, base)
    turned = np.abs(np.angle(np.exp(1j * (base.va[0] - grid.buses.va)), deg=True))[gaps > 0]
    cause = _cause(grid, spec) if gaps.max() > NOTABLE_PU else None
    return Comparison(float(gaps.max()), grid.buses.ids[gaps.argmax()], float(turned.max(initial=0)), cause)


def _cause(grid: Grid, spec: LimitsSpec) -> str:
    if is_flat(grid):
        return "the case holds a flat start, not a solution"
    if spec.mvar != "switch" and solved_at_limits(grid, spec):
        return AT_LIMITS
    if left_out := of_kind(grid.notices, Kind.POWER_FLOW_DIFFERS):
        return "; ".join(left_out)
    missing = stored_mismatch(grid) * grid.base_mva
    bus = int(np.abs(missing).argmax())
    if abs(missing[bus]) < 1:
        other = (
            "without Mvar limits; try system.limits.mvar=constraint"
            if spec.mvar == "switch"
            else "to other set points"
        )
        return f"its stored voltages balance, but were solved {other}"
    return (
        f"its stored voltages miss the balance at bus {grid.buses.ids[bus]} by {missing[bus].real:,.1f} "
        "MW and "
        f"{missing[bus].imag:,.1f} Mvar, so it was changed or not solved before it was saved"
    )
