"""Shares each dispatch's imbalance and losses among the units: a distributed slack around the power flow."""

from dataclasses import replace
from typing import cast

import numpy as np

from ttc_gpu.arrays import Floats, put, take
from ttc_gpu.engine import BackendSpec, Cases, Engine, Solution, make_engine
from ttc_gpu.engine.base_case import steady_model
from ttc_gpu.engine.batched import BatchedEngine
from ttc_gpu.engine.power_flow.governors import slack_shares
from ttc_gpu.engine.repeats import Repeats
from ttc_gpu.study.balance import SPARE_MW
from ttc_gpu.study.study import Study

ROUNDS = 10
SLOPES = (0.3, 3.0)  # of the slack's MW against the MW shared; 1 but for the marginal losses


class Balancer:
    """One figure a row is unknown: the MW shared. The secant method finds it, from the slack's excess."""

    def __init__(self, study: Study, engine: Engine) -> None:
        """It works on the CPU engine whatever `engine` is, so that every engine gets the same dispatch."""
        assert study.balance
        self._study, self._has_own_engine, grid = study, engine.name != "cpu", study.grid
        if self._has_own_engine:
            steady = steady_model(grid, study.model.mvar_limits)
            engine = make_engine(steady, BackendSpec("cpu", threads=engine.spec.threads))
        self._engine = cast(BatchedEngine, engine)
        outputs, self._shares = study.balance.outputs, study.balance.shares
        self._at_slack, self._spare = grid.generators.bus == grid.slack, SPARE_MW / grid.base_mva
        self._offset = outputs.p - grid.generators.p
        spare = np.minimum(self._spare * slack_shares(grid), (outputs.high - outputs.low) / 2)
        self._low, self._high = outputs.low + spare, outputs.high - spare
        self._net = outputs.p.sum() - grid.buses.load_p.sum()
        self._is_mw = np.array([control.kind == "generator_mw" for control in study.controls])
        self._cases = Repeats[Cases]()
        self._slack_alone = self._at_slack.sum() == 1 and not (self._shares & ~self._at_slack).any()

    def __call__(self, x: Floats, may_move_controls: bool = False) -> tuple[Floats, Cases]:
        """Once the units that share have no more room, the MW controls give way, if they may.

        Otherwise the rest stays on the slack, and fails its check. Returns the controls as they end.
        """
        if self._slack_alone and not may_move_controls:
            return x, self._study.cases(x)
        if may_move_controls:
            return self._solved(x, True)
        return x, self._cases(lambda rows: self._solved(x[rows], False)[1], x)

    def close(self) -> None:
        if self._has_own_engine:
            self._engine.close()

    def _solved(self, x: Floats, may_move_controls: bool) -> tuple[Floats, Cases]:
        planned, slack = self._study.cases(x), self._study.grid.slack
        shared = self._net - (planned.gen_p + self._offset).sum(axis=1) + planned.load_p.sum(axis=1)
        rows, near, slope, step = np.arange(len(x)), None, np.ones(len(x)), np.zeros(len(x))
        last = np.zeros(len(x))
        for _ in range(ROUNDS):
            _, cases, left = self._shared(x[rows], take(planned, rows), shared[rows], may_move_controls)
            flow: Solution = self._engine.intact_flow(cases, near)
            output = flow.p[:, slack] + cases.load_p[:, slack]
            excess = np.where(flow.converged, output - cases.gen_p[:, self._at_slack].sum(axis=1) - left, 0)
            if near is not None:
                slope[rows] = ((last[rows] - excess) / step[rows]).clip(*SLOPES)
            last[rows], step[rows] = excess, excess / slope[rows]
            shared[rows] += step[rows]
            goes_on = np.abs(excess) > self._spare
            if not goes_on.any():
                break
            rows, near = rows[goes_on], take(flow, goes_on)
        return self._shared(x, planned, shared, may_move_controls)[:2]

    def _shared(
        self, x: Floats, planned: Cases, shared: Floats, may_move_controls: bool
    ) -> tuple[Floats, Cases, Floats]:
        """The controls, the rows, and the MW for which nobody has room."""
        study, p = self._study, planned.gen_p + self._offset
        # A slack that is planned at the very end of its range makes room for its spare.
        moves = np.where(self._shares & self._at_slack, p.clip(self._low, self._high) - p, 0)
        more, left = _by_room(shared - moves.sum(axis=1), p + moves, self._low, self._high, self._shares)
        moves += more
        if may_move_controls and len(rows := np.flatnonzero(left)):
            x, mva = x.copy(), study.grid.base_mva
            change_mw, left_mw = _by_room(left[rows] * mva, x[rows], study.lower, study.upper, self._is_mw)
            x[rows], left[rows] = (x[rows] + change_mw).clip(study.lower, study.upper), left_mw / mva
            put(p, rows, study.cases(x[rows]).gen_p + self._offset)
        return x, replace(planned, gen_p=p + moves), left


def _by_room(total: Floats, at: Floats, low: Floats, high: Floats, able: np.ndarray) -> tuple[Floats, Floats]:
    """Each one's part [B, n] of a total [B], and what is left of that."""
    room = np.where(total[:, None] > 0, high - at, at - low).clip(0) * able
    most = room.sum(axis=1)
    taken = total.clip(-most, most)
    return room * (taken / np.maximum(most, 1e-300))[:, None], total - taken
