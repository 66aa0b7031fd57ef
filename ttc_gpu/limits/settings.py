"""The `scenarios`, `nomogram`, `equations` and `remedies` config groups."""

from dataclasses import dataclass, field


@dataclass
class ScenarioSpec:
    file: str | None = None  # a CSV
    count: int | None = None  # to sample; None is the task's own choice
    correlation: float = 0.7  # between plants of one kind
    load_spread: float = 0.05
    percentiles: list[float] = field(default_factory=lambda: [10.0, 50.0, 90.0])


@dataclass
class NomogramSpec:
    inequalities: int = 3  # beside one cap for each corridor
    margin_mw: float = 10.0
    tests: int = 100_000
    at: list[float] | None = None  # the operating point's flows; None is the case's own
    build: bool = True  # `nomogram=false` is short for this


@dataclass
class EquationSpec:
    count: int | None = None  # at most; 0 fits none, and None is 12, or with many controls what it takes
    margin: float = 0.06  # beyond the worst failure found, in standard deviations of an equation's sum
    evaluations: int = 40_000  # of each round of the adversary
    tests: int = 100_000  # fresh dispatches in the last test; fewer under a list of faults


@dataclass
class RemedySpec:
    file: str | None = None  # a table of the user's own; `remedies=FILE` is short for this
    most: int = 12  # that task=bottlenecks proposes itself
    rating_share: float = 0.1  # that it adds to a rating, or to a unit's Mvar range
    mvar: float | None = None  # of what it adds at a bus or a unit; None is by the bus's strength
