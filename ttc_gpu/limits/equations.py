"""Linear inequalities over a dispatch's controls and corridor flows."""

from dataclasses import dataclass, field

import numpy as np

from ttc_gpu.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Equations:
    a: Floats  # [equations, controls + corridors]
    b: Floats
    names: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.b)

    def headroom(self, x: Floats, flows_mw: Floats) -> Floats:
        """[rows, equations]: each bound less its sum."""
        return self.b - np.hstack([x, flows_mw]) @ self.a.T

    def excess(self, x: Floats, flows_mw: Floats) -> Floats:
        return -self.headroom(x, flows_mw).min(axis=1, initial=np.inf)

    def depth(self, x: Floats, flows_mw: Floats) -> float:
        """How far inside the deepest lies; 0 if none does."""
        return float(-self.excess(x, flows_mw).min(initial=0))

    def admits(self, x: Floats, flows_mw: Floats) -> Flags:
        return (self.excess(x, flows_mw) <= 0) & np.isfinite(flows_mw).all(axis=1)
