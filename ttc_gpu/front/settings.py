"""The `certify` and `optimizer` config groups."""

from dataclasses import dataclass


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
