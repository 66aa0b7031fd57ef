"""What the case fails before any transfer is added, and what the user has excluded."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

from ttc_gpu.engine import BackendSpec

INTACT = "none"  # in place of a contingency, for a check that is the same under all


@dataclass(frozen=True)
class Violation:
    """A check that the case's own dispatch fails, and that limits only once it gets worse."""

    contingency: str
    check: str
    where: str
    key: tuple[object, ...]  # of its column, whose name may change with certification's spare
    margin: float  # in the window
    long_run_margin: float  # the least of that and the long run's
    size: str  # in words
    direction: complex = 0  # the side of its band, or its current; on the other side, the limit holds whole
    hz: float | None = None  # of a poorly damped swing
    factor: float | None = None  # a branch's distribution factor
    per_mw: float = 0.0  # under the cut-off: the margin that each MW shifted may cost

    def rescaled(self, convert: Callable[[float], float]) -> "Violation":
        """With its margins against a limit that an upgrade has moved."""
        window, long_run = (
            convert(each) if each < inf else each for each in (self.margin, self.long_run_margin)
        )
        return replace(self, margin=window, long_run_margin=long_run, size=f"{self.size}, before the upgrade")


@dataclass(frozen=True)
class LeftOut:
    """A contingency that the case's own dispatch does not survive."""

    contingency: str
    reason: str


@dataclass(frozen=True)
class Existing:
    violations: tuple[Violation, ...]
    left_out: tuple[LeftOut, ...]
    window_s: float
    tolerance: float
    damping_tolerance: float
    cutoff: float
    # Coarse steps and certification's spare read the case a little otherwise, and so count from the worst
    # that any of them finds. The final verdict counts from `violations` alone.
    rough: tuple[Violation, ...] = ()
    fine_step_s: float = inf
    has_spare: bool = False
    is_of_this_case: bool = False  # the study adds no load, plant or upgrade to the case that was surveyed
    alarms: int = 0  # audits of float32 that failed in the survey

    def allowed(self, spec: BackendSpec | None) -> tuple[Violation, ...]:
        is_coarse = spec is not None and (spec.dtype != "float64" or spec.step_s > self.fine_step_s)
        return self.rough if self.rough and (is_coarse or self.has_spare) else self.violations

    def margin(self, violation: Violation, window_s: float) -> float:
        return violation.long_run_margin if window_s > self.window_s else violation.margin


@dataclass(frozen=True)
class Excluded:
    buses: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()
