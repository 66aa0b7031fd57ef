"""The type of conf/config.yaml. Every file of a group is checked against it, so none needs a header."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from math import inf
from operator import attrgetter
from typing import Any, TypeVar

from ttc_gpu.contingency.settings import FaultSpec
from ttc_gpu.criteria.registry import CriteriaSpec
from ttc_gpu.dynamics.settings import DynamicsSpec
from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.errors import InputError
from ttc_gpu.front.settings import CertifySpec, ClimbSpec, OptimizerSpec
from ttc_gpu.limits.settings import EquationSpec, NomogramSpec, RemedySpec, ScenarioSpec
from ttc_gpu.study.settings import LimitsSpec, SystemSpec, TransferSpec
from ttc_gpu.surrogate.settings import SurrogateSpec

GROUP_KEYS = ("system", "fault", "criteria")
STUDY_KEYS = (*GROUP_KEYS, *(each.name for each in fields(DynamicsSpec)), "existing_violations")
MODEL_KEYS = ("model", "load_model", "stand_ins", "model_files", "existing_violations")
POLISH_BUDGETS = 4
Count = TypeVar("Count")
AT_LEAST = {
    "evaluations": 1,
    "samples": 2,
    "nomogram.inequalities": 1,
    "nomogram.margin_mw": 0,
    "nomogram.tests": 1,
    "transfer.points": 2,
    "transfer.trm_mw": 0,
    "transfer.cbm_mw": 0,
    "transfer.max_mw": 0.1,
    "equations.count": 0,
    "equations.margin": 0,
    "equations.evaluations": 500,
    "equations.tests": 100,
    "remedies.most": 0,
    "remedies.rating_share": 0.001,
    "remedies.mvar": 0.1,
    "repeats": 2,
    "subproblem": 0,
    "bench.runs": 1,
    "bench.cec_evaluations": 1000,
    "seed": 0,
    "seeds": 1,
    "bench.rows": 1,
    "bench.andes_rows": 1,
    "bench.patience_s": 0,
}
AT_MOST = {
    "equations.count": 100,
    "equations.evaluations": 5_000_000,
    "equations.tests": 5_000_000,
    "remedies.rating_share": 10,
    "transfer.points": 10_000,
    "evaluations": 20_000_000,
    "samples": 5_000_000,
    "optimizer.population": 20_000,
    "seeds": 1_000,
    "repeats": 1_000,
    "nomogram.inequalities": 20,
    "nomogram.tests": 5_000_000,
    "certify.points": 100_000,
    "backend.threads": 4_096,
    "bench.runs": 1_000,
    "bench.cec_evaluations": 20_000_000,
    "bench.rows": 5_000_000,
    "bench.andes_rows": 10_000,
}
MOST_EVALUATIONS = 100_000_000  # of a polish, or of all the searches of a run
# Each with the one task that multiplies them, if the others do not
PRODUCTS_AT_MOST = (
    ("seeds", "evaluations", MOST_EVALUATIONS, None),
    ("seeds", "optimizer.population", 1_000_000, None),
    ("optimizer.population", "optimizer.neighbours", 20_000_000, None),
    ("repeats", "evaluations", MOST_EVALUATIONS, "compare"),
    ("bench.runs", "evaluations", MOST_EVALUATIONS, "bench"),
    ("bench.runs", "bench.cec_evaluations", 3 * MOST_EVALUATIONS, "bench"),
)


@dataclass
class _Limits(LimitsSpec):
    # OmegaConf refuses whole numbers in a dict of lists of floats, so these bands are converted here.
    q_mvar: dict[Any, Any] = field(default_factory=dict)
    mvar: str = "auto"  # as the case was solved

    def __post_init__(self) -> None:
        for bus, band in self.q_mvar.items():
            if not isinstance(band, list) or any(type(end) not in (int, float) for end in band):
                raise InputError(f"system.limits.q_mvar.{bus}: expected [low, high], not {band}")
            self.q_mvar[bus] = [float(end) for end in band]


@dataclass
class _System(SystemSpec):
    limits: _Limits = field(default_factory=_Limits)
    # A system's file may give the run's keys of these names. They are moved there, and are None here.
    model: str | None = None
    load_model: Any = None
    stand_ins: Any = None
    model_files: Any = None
    existing_violations: str | None = None
    criteria: Any = None  # a choice of that group, or keys of it with the choice under `use`


def _count(key: str, word: str, named: Mapping[str, Count]) -> Count | int:
    if word in named:
        return named[word]
    if not word.isdecimal():
        raise InputError(f"{key}: must be {', '.join(named)} or a whole number, not {word!r}")
    return int(word)


@dataclass
class VerifySpec:
    points: str = "auto"  # front, none, a number, or auto for the task's own choice
    model: str = "classical"  # or detailed: the user's own dynamic models
    contingencies: str = "limiting"  # or all: under which of a list each point is rerun

    def __post_init__(self) -> None:
        if self.contingencies not in ("limiting", "all"):
            raise InputError(f"verify.contingencies: must be limiting or all, not {self.contingencies!r}")
        if self.model not in ("classical", "detailed"):
            raise InputError(f"verify.model: must be classical or detailed, not {self.model!r}")

    def count(self, auto: int | None) -> int | None:
        """How many points to rerun; None is all of them."""
        return _count("verify", self.points, {"auto": auto, "front": None, "none": 0})


@dataclass
class PolishSpec:
    evaluations: str = "auto"  # none, a number, or auto

    def count(self, search_evaluations: int) -> int:
        return _count("polish", self.evaluations, {"auto": POLISH_BUDGETS * search_evaluations, "none": 0})


@dataclass
class BenchSpec:
    suite: str = "engines"
    runs: int | None = None  # seeds of ablation (10) and cec (5)
    cec_evaluations: int = 300_000
    engines: list[str] = field(default_factory=list)  # besides ANDES; none named is all
    rows: int = 100_000  # the largest batch; the API is also timed on ten times as many
    andes_rows: int = 20  # on which errors are measured
    patience_s: float = 15.0  # no batch is tried that should take longer
    whole_jobs: bool = True  # after the engines, time a search and the API too


@dataclass
class Origin:
    """What a config was composed from, so that a task can compose variants of it. It is not stored."""

    overrides: list[str] = field(default_factory=list)
    config_dir: str | None = None


@dataclass
class RunConfig(DynamicsSpec):
    task: str = "optimize"
    seed: int = 0
    seeds: int = 1
    evaluations: int = 40_000
    exact_skips: bool = True
    wide: bool | None = None  # thousands of rows a call; None is on a GPU
    samples: int = 12_000
    repeats: int = 20
    subproblem: int = 0
    cases: list[str] = field(default_factory=lambda: ["fault.duration_s=0.08 criteria.dip_pu=0.70"])
    out: str | None = None
    overwrite: bool = False
    points: str | None = None
    run: str | None = None
    case: str | None = None
    dynamics: str | None = None
    curves: str | None = None
    source: Any = None
    sink: Any = None
    resume: str | None = None
    recheck: bool = True
    report: bool = True
    verify: VerifySpec = field(default_factory=VerifySpec)
    certify: CertifySpec = field(default_factory=CertifySpec)
    system: _System = field(default_factory=_System)
    fault: FaultSpec = field(default_factory=FaultSpec)
    criteria: CriteriaSpec = field(default_factory=CriteriaSpec)
    optimizer: OptimizerSpec = field(default_factory=OptimizerSpec)
    surrogate: SurrogateSpec = field(default_factory=SurrogateSpec)
    polish: PolishSpec = field(default_factory=PolishSpec)
    backend: BackendSpec = field(default_factory=BackendSpec)
    scenarios: ScenarioSpec = field(default_factory=ScenarioSpec)
    nomogram: NomogramSpec = field(default_factory=NomogramSpec)
    transfer: TransferSpec = field(default_factory=TransferSpec)
    equations: EquationSpec = field(default_factory=EquationSpec)
    bench: BenchSpec = field(default_factory=BenchSpec)
    origin: Origin = field(default_factory=Origin, compare=False)
    existing_violations: str = "fail"  # or allow
    screen: bool | None = None  # of a list of contingencies; None where the list is long
    climb: ClimbSpec = field(default_factory=ClimbSpec)
    remedies: RemedySpec = field(default_factory=RemedySpec)

    @property
    def climbs(self) -> bool:
        return self.climb.use == "always" or (self.climb.use == "auto" and self.polish.evaluations == "auto")

    def __post_init__(self) -> None:
        self.polish.count(self.evaluations)
        if self.model not in ("steady", "classical", "detailed"):
            raise InputError(f"model: must be steady, classical or detailed, not {self.model!r}")
        if self.existing_violations not in ("fail", "allow"):
            raise InputError(f"existing_violations: must be fail or allow, not {self.existing_violations!r}")
        if self.shaft not in ("andes", "psse"):
            raise InputError(f"shaft: must be andes or psse, not {self.shaft!r}")
        if self.stand_ins not in ("none", "auto") and not isinstance(self.stand_ins, dict):
            raise InputError(f"stand_ins: must be none, auto or as in {{ST1C:SEXS}}, not {self.stand_ins!r}")
        if self.model == "detailed":
            self.verify = replace(self.verify, model="detailed")
        for key, least in AT_LEAST.items():
            value = attrgetter(key)(self)
            if value is not None and not least <= value < inf:
                raise InputError(f"{key}: must be at least {least}, not {value}")
        for key, most in AT_MOST.items():
            if (value := attrgetter(key)(self) or 0) > most:
                raise InputError(f"{key}: must be at most {most:,}, not {value:,}")
        for one, other, most, task in PRODUCTS_AT_MOST:
            first, second = (count or 1 for count in attrgetter(one, other)(self))
            if task in (None, self.task) and first * second > most:
                raise InputError(f"{one} times {other}: must be at most {most:,}, not {first:,} x {second:,}")
        if (value := self.polish.count(self.evaluations)) > MOST_EVALUATIONS:
            raise InputError(f"polish: must be at most {MOST_EVALUATIONS:,}, not {value:,}")
