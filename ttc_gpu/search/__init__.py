"""Multi-objective search: MOEA/D-FRRMAB, a baseline and front indicators. Everything is minimised."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .settings import FrrmabSettings

if TYPE_CHECKING:
    from .algorithm import FRRMAB
    from .archive import Archive
    from .baselines import Nsga2Search
    from .frrmab import FrrmabSearch
    from .indicators import hypervolume, igd, igd_plus, non_dominated, volume_share
    from .protocol import Search
    from .space import Space
    from .spread import best_subset, spread_subset

__all__ = [
    "FRRMAB",
    "Archive",
    "FrrmabSearch",
    "FrrmabSettings",
    "Nsga2Search",
    "Search",
    "Space",
    "best_subset",
    "hypervolume",
    "igd",
    "igd_plus",
    "non_dominated",
    "spread_subset",
    "volume_share",
]

# Loaded on first use: reading the settings should not pay for NumPy, nor the array path for pymoo.
_MODULE_OF = {
    "FRRMAB": "algorithm",
    "Archive": "archive",
    "FrrmabSearch": "frrmab",
    "Nsga2Search": "baselines",
    "Search": "protocol",
    "Space": "space",
    "best_subset": "spread",
    "hypervolume": "indicators",
    "volume_share": "indicators",
    "igd": "indicators",
    "igd_plus": "indicators",
    "non_dominated": "indicators",
    "spread_subset": "spread",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)
