"""How corridor flows and margins change with each control: one batch of n + 1 dispatches gives them all."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

NUDGE = 1e-3  # of a control's range; float32's noise in the swing is a hundredth of what this moves


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Slopes are per unit of each control, and 0 for a check that has no figure."""

    flows_mw: Floats  # [B, corridors]
    margins: Floats  # [B, columns]
    of_flows: Floats  # [B, corridors, controls]
    of_margins: Floats  # [B, columns, controls]


def nudged(study: Study, x: Floats, nudge: float | Floats = NUDGE) -> tuple[Floats, Floats]:
    """[B, 1 + controls, controls]: each dispatch, then with each control moved inwards; and those moves."""
    steps = nudge * study.span * np.where(x > (study.lower + study.upper) / 2, -1, 1)
    moves = np.eye(x.shape[1] + 1, x.shape[1], -1) * steps[:, None] * (study.upper > study.lower)
    return x[:, None] + moves, steps


def differences(values: Floats, steps: Floats) -> Floats:
    """[B, figures, controls], from figures [B, 1 + controls, figures] at the dispatches of `nudged`."""
    with np.errstate(invalid="ignore"):
        slopes = (values[:, 1:] - values[:, :1]).swapaxes(1, 2) / steps[:, None]
    return np.where(np.isfinite(slopes), slopes, 0.0)


def sensitivities(
    evaluator: Evaluator, x: Floats, fault: Ints, *, swings: bool = True, nudge: float = NUDGE
) -> Sensitivities:
    """Of each dispatch under its own fault. Without `swings`, only the power flows' columns."""
    near, steps = nudged(evaluator.study, x, nudge)
    rows, faults = near.reshape(-1, x.shape[1]), np.repeat(fault, near.shape[1])
    if swings:
        runs = evaluator.evaluate_pairs(rows, faults, keep_margins=True)
        evaluator.transient_simulations += int(runs.simulations.sum())
        assert runs.margins is not None
        flows_mw, margins = runs.flows_mw, runs.margins
    else:
        flows_mw, margins = evaluator.steady_pairs(rows, faults)
    flows_mw, margins = (each.reshape(*near.shape[:2], -1) for each in (flows_mw, margins))
    return Sensitivities(
        flows_mw[:, 0], margins[:, 0], differences(flows_mw, steps), differences(margins, steps)
    )
