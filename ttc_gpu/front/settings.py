"""The `certify`, `climb` and `optimizer` config groups."""

from dataclasses import dataclass

from ttc_gpu.errors import InputError


@dataclass
class CertifySpec:
    points: int = 200  # the most that a front publishes
    step_s: float = 0.002  # of the float64 recheck
    andes_step_s: float = 0.005
    backoff_s: float = 2e-5  # a published point also survives a fault this much longer
    window_factor: float = 3.0  # the long run, in windows
    # Where no point of a front holds for the long run, search for those that do.
    # None is true unless criteria=paper is asked for by name.
    find_holding: bool | None = None
    rerun: str = "doubtful"  # or all: which contingencies of a list float64 runs again


def check_certify(spec: CertifySpec) -> None:
    rules = {
        "points": (spec.points >= 1, "at least 1"),
        "step_s": (1e-5 <= spec.step_s <= 0.01, "from 0.00001 to 0.01"),
        "andes_step_s": (1e-5 <= spec.andes_step_s <= 0.02, "from 0.00001 to 0.02"),
        "backoff_s": (0 <= spec.backoff_s <= 0.1, "from 0 to 0.1"),
        "window_factor": (1 <= spec.window_factor <= 100, "from 1 to 100"),
        "rerun": (spec.rerun in ("doubtful", "all"), "doubtful or all"),
    }
    for name, (holds, allowed) in rules.items():
        if not holds:
            raise InputError(f"certify.{name}: must be {allowed}, not {getattr(spec, name)}")


@dataclass
class ClimbSpec:
    use: str = "auto"  # or always, or none; auto leaves a polish that is given, or none, to itself
    search_share: float | None = None  # of `evaluations` that the global search takes; None goes by the study
    bound: bool | None = None  # from the steady limits; None is wherever the climb is on

    def __post_init__(self) -> None:
        if self.use not in ("auto", "always", "none"):
            raise InputError(f"climb: must be auto, always or none, not {self.use!r}")
        if self.search_share is not None and not 0 < self.search_share <= 1:
            raise InputError(f"climb.search_share: must be above 0 and at most 1, not {self.search_share}")


@dataclass
class OptimizerSpec:
    """`name`, then the fields of search.FrrmabSettings. NSGA-II reads `population` alone."""

    name: str = "frrmab"  # frrmab or nsga2
    population: int = 200
    neighbours: int = 20
    max_replacements: int = 2
    neighbour_mating: float = 0.9
    crossover_rate: float = 1.0
    scale_f: float = 0.5
    scale_k: float = 0.5
    mutation_rate: float | None = None
    mutation_index: float = 20.0
    exploration: float = 5.0
    window: int = 100
    decay: float = 1.0
    batch: int | None = None
    selection: str = "bandit"
    resource_allocation: bool = True
    normalize: bool = False
