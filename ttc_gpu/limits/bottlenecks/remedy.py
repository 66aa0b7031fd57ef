"""A remedy, and the user's table of them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ttc_gpu.errors import nearest
from ttc_gpu.study.upgrades import Upgrade
from ttc_gpu.text import TypedTable, naming
from ttc_gpu.validation import require

TEXTS, FIGURES = ("name", "kind", "at", "under"), ("size", "cost")
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
MOST_REMEDIES = 500


@dataclass(frozen=True)
class Remedy:
    name: str
    upgrades: tuple[Upgrade, ...]
    cost: float = np.nan
    place: str = ""  # in the user's table; blank if we proposed it

    @classmethod
    def of(cls, *upgrades: Upgrade) -> "Remedy":
        return cls(", and ".join(map(str, upgrades)), upgrades)


def read_remedies(path: Path) -> list[Remedy]:
    """Rows of one name are one remedy, and their costs add up."""
    with naming(path):
        table = TypedTable(path, ["kind", "size"])
        for name, cells in table.others((*TEXTS, *FIGURES, *REMARKS)):
            hint = nearest(name, (*TEXTS, *FIGURES))
            require(not (name or any(cells)), f"unknown column {name!r}{hint}; remarks go under notes")
        figures = table.figures(FIGURES, optional=FIGURES).tolist()
        rows = zip(table.lines, *map(table.texts, TEXTS), figures, strict=True)
        remedies: dict[object, Remedy] = {}
        for line, name, kind, at, under, (size, cost) in rows:
            with naming(place := table.place(line)):
                upgrade = Upgrade.of(
                    {"kind": kind, "at": at, "under": under, "size": size if size == size else None}
                )
                require(not cost < 0, f"cost: must be 0 or more, not {cost:g}")
            known = remedies.get(name or line) or Remedy(name or str(upgrade), (), np.nan, f"{path}: {place}")
            cost = known.cost if np.isnan(cost) else cost + np.nan_to_num(known.cost)
            remedies[name or line] = Remedy(known.name, (*known.upgrades, upgrade), cost, known.place)
        require(remedies, "it lists no remedy")
        require(len(remedies) <= MOST_REMEDIES, f"it lists more than {MOST_REMEDIES} remedies")
    return list(remedies.values())
