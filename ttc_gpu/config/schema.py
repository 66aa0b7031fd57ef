"""The type of conf/config.yaml. Every file of a group is checked against it, so none needs a header."""

from dataclasses import dataclass, field
from math import inf
from operator import attrgetter
from typing import Any

from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.errors import InputError
from ttc_gpu.study.spec import CertifySpec, CriteriaSpec, FaultSpec, LimitsSpec, OptimizerSpec, SystemSpec

STUDY_KEYS = ("system", "fault", "criteria")
AT_LEAST = {"seed": 0, "seeds": 1, "bench.rows": 1, "bench.andes_rows": 1, "bench.patience_s": 0}


@dataclass
class _Limits(LimitsSpec):
    # OmegaConf refuses whole numbers in a dict of lists of floats, so these bands are converted here.
    q_mvar: dict[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for bus, band in self.q_mvar.items():
            if not isinstance(band, list) or any(type(end) not in (int, float) for end in band):
                raise InputError(f"system.limits.q_mvar.{bus}: expected [low, high], not {band}")
            self.q_mvar[bus] = [float(end) for end in band]


@dataclass
class _System(SystemSpec):
    limits: _Limits = field(default_factory=_Limits)


@dataclass
class VerifySpec:
    points: str = "auto"  # front, none, a number, or auto for the task's own choice

    def count(self, auto: int | None) -> int | None:
        """How many points to rerun; None is all of them."""
        named = {"auto": auto, "front": None, "none": 0}
        if self.points in named:
            return named[self.points]
        if not self.points.isdecimal():
            raise InputError(f"verify: must be front, none or a whole number, not {self.points!r}")
        return int(self.points)


@dataclass
class BenchSpec:
    suite: str = "engines"
    engines: list[str] = field(default_factory=list)  # besides ANDES; none named is all
    rows: int = 100_000  # the largest batch; the API is also timed on ten times as many
    andes_rows: int = 20  # on which errors are measured
    patience_s: float = 15.0  # no batch is tried that should take longer


@dataclass
class RunConfig:
    task: str = "optimize"
    seed: int = 0
    seeds: int = 1
    evaluations: int = 40_000
    out: str | None = None
    overwrite: bool = False
    points: str | None = None
    run: str | None = None
    recheck: bool = True
    verify: VerifySpec = field(default_factory=VerifySpec)
    certify: CertifySpec = field(default_factory=CertifySpec)
    system: _System = field(default_factory=_System)
    fault: FaultSpec = field(default_factory=FaultSpec)
    criteria: CriteriaSpec = field(default_factory=CriteriaSpec)
    optimizer: OptimizerSpec = field(default_factory=OptimizerSpec)
    backend: BackendSpec = field(default_factory=BackendSpec)
    bench: BenchSpec = field(default_factory=BenchSpec)

    def __post_init__(self) -> None:
        for key, least in AT_LEAST.items():
            value = attrgetter(key)(self)
            if value is not None and not least <= value < inf:
                raise InputError(f"{key}: must be at least {least}, not {value}")
