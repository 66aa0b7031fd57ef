"""What a criterion is.

A margin is a share of its limit, at least 0 while the check holds. A check that was not run is +inf. The
reason that it was not run is negative in a column of its own, so that a row never passes by omission.
"""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints
from ttc_gpu.engine import Cases, Engine, Model, PowerFlow, Status, Swing
from ttc_gpu.study.existing import Violation
from ttc_gpu.study.study import Limits, Study

# A band's margin is a share of its width, kept within these bounds for fixed and unlimited bands.
BAND_WIDTH_PU = (0.05, 10.0)
SPARE_PU = 2e-4  # more than two simulators' voltages differ by in a late swing
DOUBT = 0.2  # of a limit; `bench=doubts` holds it against the errors of float32


class When(Enum):
    BEFORE = "before the fault"
    OUTAGE = "after the outage"
    START = "at the start of the swing"  # known only from the run, but the same under every contingency
    SWING = "in the swing"


class Counts(Enum):
    """How a check's missed margins enter the violation that a search minimises."""

    EACH = auto()
    WORST = auto()  # for buses that fail together
    BOUNDED = auto()  # the worst, as less than 1; a run that did not complete counts a whole 1


class Help(Enum):
    """What a planner would try against a check that binds."""

    RATING = auto()
    UNIT_MVAR = auto()
    SHUNT = auto()  # a capacitor, a reactor or a STATCOM: at the check's bus, or else at the weakest
    ABSORPTION = auto()  # the same, against a voltage that is too high
    PROTECTION = auto()  # faster clearing, or a unit's trip


@dataclass(frozen=True)
class Scale:
    """What a margin is a share of, in a planner's units."""

    size: float
    unit: str
    rated: str = ""  # the name under which an upgrade raises this rating


@dataclass(frozen=True)
class Column:
    """One margin: a check on one element."""

    check: str
    where: str
    when: When
    bus: int | None = None
    branch: int | None = None

    def __str__(self) -> str:
        return f"{self.check} {self.where}".strip()


@dataclass(frozen=True, eq=False)
class Swings:
    """A batch of transient runs, each under its own contingency."""

    swing: Swing
    fault: Ints

    @property
    def completed(self) -> Flags:
        return self.swing.status == Status.COMPLETED


@dataclass(frozen=True)
class Bound:
    """A floor or a ceiling on one figure."""

    check: str
    limit: float
    scale: float  # the margin is the room left over this; negative for a floor
    unit: str  # empty for a share

    def margin(self, value: Floats) -> Floats:
        return (self.limit - value) / self.scale

    def value(self, margin: float) -> float:
        return self.limit - margin * self.scale

    def shown(self, value: float) -> str:
        return f"{value:.4g} {self.unit}" if self.unit else f"{value:.2%}"

    def requirement(self) -> tuple[When, str]:
        return When.SWING, f"{self.check} at {self._side} {self.shown(self.limit)}"

    def shortfall(self, margin: float) -> str:
        return f"{self.shown(self.value(margin))}, where the {self._side} allowed is {self.shown(self.limit)}"

    @property
    def _side(self) -> str:
        return "least" if self.scale < 0 else "most"


class Criterion:
    """The static methods serve while a study is built. An instance judges one study's dispatches."""

    Settings: ClassVar[type | None] = None  # a dataclass of its keys under `criteria`
    FIGURES: ClassVar[tuple[str, ...]] = ()  # every column that it may add to a result table
    COUNTS: ClassVar[Counts] = Counts.EACH
    OF_THE_SOLVER: ClassVar[bool] = False  # it fails where a solver gives up, and no limit is seen passed
    NEEDS_LONG_RUN: ClassVar[bool] = False  # the window alone cannot confirm a pass
    NAMES_THE_LEADER: ClassVar[bool] = False  # its failures are told apart by the machine that leads
    HELPED_BY: ClassVar[tuple[Help, ...]] = ()

    def __init__(self, study: Study) -> None:
        self.study = study
        self.engine: Engine | None = None  # the evaluator's, for a criterion that needs further power flows
        self.columns: list[Column] = []
        self.figure_names: list[str] = []  # those of FIGURES that this study has
        self.binds_only_when_broken = False  # the end of a unit's range is no limit of the grid
        self.ratings: Floats | None = None  # of its columns, if they are flows; `directions` then gives those

    @staticmethod
    def validate(settings: Any) -> None:
        """Refuse bad settings by their key."""

    @staticmethod
    def watch(settings: Any, model: Model, limits: Limits) -> Model:
        """The model, with what the engines must monitor for this criterion."""
        return model

    @staticmethod
    def with_spare(settings: Any) -> Any:
        """A little stricter, so that a point on the boundary passes in another simulator too."""
        return settings

    @staticmethod
    def with_levels_moved(settings: Any, pu: float) -> Any:
        """With each voltage at which a timer runs this much stricter."""
        return settings

    def doubts(self) -> Floats:
        """By column, the margin under which float32 and its long steps could misjudge; 0 if they cannot."""
        return np.array([DOUBT * (column.when is When.SWING) for column in self.columns])

    def notices(self) -> list[str]:
        return []

    def requirements(self) -> list[tuple[When, str]]:
        """What it asks, for a report."""
        return []

    def unchecked(self) -> list[str]:
        """What it would ask, but is off in this study."""
        return []

    def shortfall(self, index: int, margin: float) -> str:
        """By how much its own column `index` is missed. Empty where that has no size."""
        return f"by {-margin:.1%} of its limit or band"

    def scale(self, index: int) -> Scale:
        return Scale(100.0, "% of its limit")

    def with_limit_of(self, other: "Criterion", index: int, own: int, violation: Violation) -> Violation:
        """A violation in column `index` of `other`, against the limit that an upgrade gave column `own`."""
        if self.ratings is None or other.ratings is None or self.ratings[own] == other.ratings[index]:
            return violation
        ratio = float(other.ratings[index] / self.ratings[own])
        return replace(
            violation.rescaled(lambda margin: 1 - (1 - margin) * ratio), per_mw=violation.per_mw * ratio
        )

    def advice(self) -> str:
        """For a study in which no dispatch meets it."""
        return ""

    def fingerprint(self) -> dict[str, list[Any]]:
        """Settings that a stored classifier depends on, beyond those that front/digests.py lists."""
        return {}

    @property
    def allowed(self) -> tuple[Violation, ...]:
        """The study's existing violations, as this engine reads the case."""
        existing = self.study.existing
        return existing.allowed(self.engine.spec if self.engine else None) if existing else ()

    @cached_property
    def keys(self) -> list[tuple[object, ...]]:
        """One for each column, the same whatever the levels and the list of contingencies."""
        keys, seen = list[tuple[object, ...]](), Counter[object]()
        for column in self.columns:
            own = column.check, column.where if column.bus is None else column.bus
            keys.append((*own, seen[own]))
            seen[own] += 1
        return keys

    def at_buses(self, check: str, when: When, buses: Ints, suffix: str = "") -> list[Column]:
        ids = self.study.grid.buses.ids
        return [Column(check, f"at bus {ids[bus]}{suffix}", when, bus=bus) for bus in buses.tolist()]


class SteadyCriterion(Criterion, ABC):
    @abstractmethod
    def margins(self, x: Floats, cases: Cases, flow: PowerFlow) -> Floats:
        """[B, columns], of dispatches x and their two power flows."""

    def directions(self, cases: Cases, flow: PowerFlow) -> Floats | Complexes | None:
        """[B, columns], for a check that can fail in two ways: the side of its band, or its power flow.

        An existing violation excuses only its own direction.
        """
        return None

    def some_directions(self, cases: Cases, flow: PowerFlow, columns: Ints) -> Floats | Complexes | None:
        """Those of a few columns."""
        directions = self.directions(cases, flow)
        return None if directions is None else directions[:, columns]


class SwingCriterion(Criterion, ABC):
    HELPED_BY: ClassVar[tuple[Help, ...]] = (Help.PROTECTION, Help.SHUNT)

    @abstractmethod
    def measure(self, runs: Swings) -> tuple[Floats, dict[str, Floats]]:
        """The margins [B, columns], and figures [B] by name. A NaN margin makes its row unchecked."""


def band_margin(value: Floats, band: Floats) -> Floats:
    low, high = band[..., 0], band[..., 1]
    return np.minimum(value - low, high - value) / np.clip(high - low, *BAND_WIDTH_PU)


def band_width(band: Floats) -> float:
    """Of which one band's margin is a share."""
    return float(np.clip(band[1] - band[0], *BAND_WIDTH_PU))


def band_side(value: Floats, band: Floats) -> Floats:
    """1 where the high end is the nearer, else -1."""
    return np.where(band[..., 1] - value < value - band[..., 0], 1.0, -1.0)


def band_excess(margin: float, band: Floats) -> float:
    """How far beyond one band [2] a value with this margin lies."""
    return float(-margin * band_width(band))
