"""Which passes of float32 and its long steps could be wrong, and so must be run again in float64.

Margins jump: at a pole slip, and where a voltage hovers at a timer's level. So a wide margin is not enough.
A pass is clear only if it stays wide with a longer fault and stricter levels, and the narrowest of the clear
passes are run in float64 all the same, to test the bounds on the user's own grid.
"""

from contextlib import ExitStack
from functools import cached_property
from typing import Self

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.criteria.registry import with_spare
from ttc_gpu.criteria.voltage_dip import with_higher_threshold
from ttc_gpu.engine import BackendSpec
from ttc_gpu.progress import Advance
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.security.standing import standing_of
from ttc_gpu.study.study import Study

# `bench=doubts` holds these, and each criterion's `doubts`, against float64.
LONGER_S, STRICTER_PU = 0.005, 0.005
AUDITS = 2  # of each dispatch
ALARM = 0.5  # an audit that float64 finds under this clearance has its dispatch's whole list run again
FEWEST_FAULTS = 5  # a shorter list is run again whole


def harder(study: Study, backoff_s: float) -> Study:
    stricter = with_higher_threshold(with_spare(study, STRICTER_PU), STRICTER_PU)
    return stricter.with_longer_faults(backoff_s + LONGER_S)


class Doubts(ExitStack):
    """Over `window_factor` windows. Use it in a `with` block."""

    def __init__(
        self, study: Study, fast: BackendSpec, fine: BackendSpec, window_factor: float, backoff_s: float = 0.0
    ) -> None:
        super().__init__()
        self._study, self._fast, self._fine, self._factor = study, fast, fine, window_factor
        self._backoff_s, self.alarms = backoff_s, 0

    def __enter__(self) -> Self:
        return self

    @cached_property
    def _harder(self) -> Evaluator:
        return self.enter_context(LongRun(harder(self._study, self._backoff_s), self._fast, self._factor))

    @cached_property
    def _auditor(self) -> Evaluator:
        return self.enter_context(LongRun(self._study, self._fine, self._factor))

    def clearance(self, x: Floats, faults: Ints, plain: Floats, advance: Advance | None = None) -> Floats:
        """[dispatches, faults]: the lesser of the `plain` run's, and the harder one's where that matters."""
        clearance, clear = plain.copy(), (plain >= 1) & np.isfinite(plain)
        if clear.any() and not self._study.model.steady:
            found = standing_of(self._harder, x, faults, clear, advance).clearance
            clearance[clear] = np.minimum(plain[clear], found)
        return clearance

    def __call__(self, x: Floats, faults: Ints, plain: Floats, advance: Advance | None = None) -> Flags:
        """[dispatches, faults], from the clearances of a plain run. An infinite one has nothing in doubt."""
        clearance = self.clearance(x, faults, plain, advance)
        doubtful, audited = clearance < 1, np.zeros(plain.shape, dtype=bool)
        narrowest = np.argsort(np.where(doubtful, np.inf, clearance), axis=1, kind="stable")[:, :AUDITS]
        np.put_along_axis(audited, narrowest, True, axis=1)
        audited &= ~doubtful & np.isfinite(clearance)
        if audited.any() and not self._study.model.steady:
            audited[audited] = standing_of(self._auditor, x, faults, audited).clearance < ALARM
            doubtful[audited.any(axis=1)] = True
            self.alarms += int(audited.any(axis=1).sum())
        return doubtful
