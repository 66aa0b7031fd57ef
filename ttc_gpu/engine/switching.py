"""PV-to-PQ switching on any engine: a bus whose generators pass a Mvar limit is held at it, and stays so."""

from dataclasses import replace

import numpy as np

from ttc_gpu.arrays import Floats, put, take
from ttc_gpu.engine.base import Engine
from ttc_gpu.engine.types import Cases, PowerFlow

MOST_ROUNDS = 30
TOLERANCE_PU = 1e-7


def switched_power_flow(engine: Engine, cases: Cases, limits: Floats) -> tuple[Cases, PowerFlow]:
    """`limits` is [N, 2]. The cases come back with the buses that are held before the fault."""
    cases = replace(cases, held_q=np.full(cases.load_q.shape, np.nan))
    flow = engine.power_flow(cases)
    _settle(engine, cases, flow, limits, "intact")
    after = take(flow, np.arange(len(cases)))
    _settle(engine, take(cases, np.arange(len(cases))), after, limits, "outage")
    return cases, PowerFlow(flow.intact, after.outage)


def _settle(engine: Engine, cases: Cases, flow: PowerFlow, limits: Floats, which: str) -> None:
    """Changes `cases` and `flow` in place."""
    solution, held = getattr(flow, which), cases.held_q
    assert held is not None
    for _ in range(MOST_ROUNDS):
        q = solution.q + cases.load_q
        within = q.clip(limits[:, 0], limits[:, 1])
        beyond = (np.abs(q - within) > TOLERANCE_PU) & np.isnan(held) & solution.converged[:, None]
        if not (rows := beyond.any(axis=1)).any():
            return
        held[beyond] = within[beyond]
        put(flow, rows, engine.power_flow(take(cases, rows)))
    solution.converged[rows] = False
