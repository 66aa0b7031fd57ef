"""How far the units that share the balance can still rise and fall.

Their check has no margin until it is broken, so a linear programme would not see it coming.
"""

import numpy as np

from ttc_gpu.arrays import Floats
from ttc_gpu.criteria.base import BAND_WIDTH_PU
from ttc_gpu.security.evaluation import Prefault
from ttc_gpu.study.study import Study

ROOM_NAMES = ("the balancing units' room to rise", "the balancing units' room to fall")


def _band(study: Study) -> tuple[np.ndarray, Floats, float]:
    """The units beside the slack, the range of their MW and its together, and what a margin is a share of."""
    assert study.balance
    others, outputs = (
        study.balance.shares & (study.grid.generators.bus != study.grid.slack),
        study.balance.outputs,
    )
    low, high = np.ravel(study.limits.slack_p) + np.array(
        [outputs.low[others].sum(), outputs.high[others].sum()]
    )
    return others, np.array([low, high]), float(np.clip(high - low, *BAND_WIDTH_PU))


def room(study: Study, prefault: Prefault) -> Floats:
    """[B, 2], as margins; [B, 0] where the slack takes the balance alone, as its check then has a margin."""
    if not study.balance:
        return np.zeros((len(prefault), 0))
    (others, (low, high), width), slack, cases = _band(study), study.grid.slack, prefault.cases
    output = cases.gen_p[:, others].sum(axis=1) + prefault.intact.p[:, slack] + cases.load_p[:, slack]
    return np.where(prefault.intact.converged[:, None], np.c_[high - output, output - low] / width, np.inf)


def lossless_slopes(study: Study) -> Floats:
    """Of `room`, [2 or 0, controls]."""
    if not study.balance:
        return np.zeros((0, len(study.controls)))
    return np.outer([1, -1], study.mw_per_unit / study.grid.base_mva / _band(study)[2])
