"""Whether a case is stable at rest and well damped: which models tell, and the answer."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from math import log
from typing import Any

import pandas as pd

from ttc_gpu.engine import Model
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.inspection.modes import DAMPED, POORLY_DAMPED, UNSTABLE, Mode, modes_of

USUAL_RATIO = 0.03
MODELS = {"detailed": "the detailed models", "classical": "classical machines"}


@dataclass(frozen=True)
class SmallSignal:
    model: str | None  # None if no analysis could be made
    least_ratio: float
    modes: Sequence[Mode] = ()
    obstacles: Sequence[str] = ()  # to the analysis of better models, or of any
    model_notices: Sequence[str] = ()  # what was corrected, widened or replaced in the models

    @property
    def failing(self) -> list[Mode]:
        return [mode for mode in self.modes if mode.verdict != DAMPED]

    @property
    def verdict(self) -> str:
        return "not analysed" if self.model is None else self.failing[0].verdict if self.failing else DAMPED

    def count(self, verdict: str) -> int:
        return sum(mode.verdict == verdict for mode in self.modes)

    @property
    def words(self) -> str:
        if self.model is None:
            return "Whether the case is stable at rest is NOT known."
        by, ratio = f"By the eigenvalues of {MODELS[self.model]}", f"{100 * self.least_ratio:g}%"
        poor = f"{_modes(self.count(POORLY_DAMPED))} damped by under {ratio}"
        if self.verdict == DAMPED:
            text = f"{by}, the case is stable at rest, and no mode is damped by under {ratio}."
            text += f" The least damped: {_mode_words(self.modes[0])}." if self.modes else ""
            if self.model == "classical":
                text += " Its own exciters, governors and stabilisers were NOT analysed, and may undo that."
            return text
        if self.verdict == UNSTABLE:
            text = f"{by}, the case is UNSTABLE at rest: it has {_modes(self.count(UNSTABLE))} that can grow"
            text += f", and {poor}" * bool(self.count(POORLY_DAMPED))
        else:
            text = f"{by}, the case is POORLY DAMPED: it has {poor}"
        text += f". The worst: {_mode_words(self.modes[0])}."
        if self.model == "classical":
            text += (
                " Classical machines lack damper windings and stabilisers, so their damping is only their D."
            )
        if unnamed := sum(not mode.machines for mode in self.modes):
            text += f" The machines in the last {unnamed:,} modes were not worked out."
        return text

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            asdict(mode)
            | {"machines": ", ".join(f"{name} ({_percent(s)})" for name, s in mode.machines.items())}
            for mode in self.modes
        ]
        return pd.DataFrame(rows, columns=[each.name for each in fields(Mode)])

    @property
    def summary(self) -> dict[str, Any]:
        known = self.model is not None
        return {
            "verdict": self.verdict,
            "model": self.model,
            "least_ratio": self.least_ratio,
            "unstable": self.count(UNSTABLE) if known else None,
            "poorly_damped": self.count(POORLY_DAMPED) if known else None,
            "worst": asdict(self.modes[0]) if self.modes else None,
            "modes": [asdict(mode) for mode in self.failing],
            "obstacles": list(self.obstacles),
            "model_notices": [str(notice) for notice in self.model_notices],
        }


def has_own_models(grid: Grid) -> bool:
    """A dyr file, or an ANDES case with more than classical machines."""
    return bool(grid.detailed and (grid.detailed.records or grid.detailed.tables.get("GENROU")))


def analyse(
    kinds: Sequence[str], build: Callable[[str], tuple[Model, Sequence[str]]], least_ratio: float | None
) -> SmallSignal:
    """On the first of the `kinds` of model that can be built and analysed."""
    ratio = USUAL_RATIO if least_ratio is None else least_ratio
    obstacles = [] if kinds else ["The case's modes were NOT analysed: it has no machine data"]
    for kind in kinds:
        try:
            model, notices = build(kind)
            return SmallSignal(kind, ratio, modes_of(model, ratio), obstacles, notices)
        except InputError as error:
            obstacles.append(f"The modes of {MODELS[kind]} were NOT analysed: {error}")
        except MemoryError:
            obstacles.append(f"The modes of {MODELS[kind]} were NOT analysed: there is too little memory")
    return SmallSignal(None, ratio, obstacles=obstacles)


def _modes(count: int) -> str:
    return f"{count:,} mode{'s' * (count != 1)}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else f"{share:.1%}"


def _mode_words(mode: Mode) -> str:
    what = f"{mode.frequency_hz:.2f} Hz, with a damping ratio of {mode.damping_ratio:.2%}"
    if mode.verdict == UNSTABLE:
        what = what if mode.frequency_hz else "a drift with no oscillation"
        what += f", which doubles in {log(2) / mode.real_per_s:.3g} s"
    return f"{what}, mostly in machine{'s' * (len(mode.machines) > 1)} {', '.join(mode.machines)}"
