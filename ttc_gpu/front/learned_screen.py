"""Chooses for each dispatch which contingencies to simulate, and which to stop after the first swing.

Both choices are by margins learned as the run goes. They only defer: audits meet the whole list, and so does
every point that a search keeps.
"""

from contextlib import ExitStack

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, take
from ttc_gpu.front.first_swing import first_swings
from ttc_gpu.security.contingencies import Deferral, worsen, worst
from ttc_gpu.security.evaluation import Evaluation, Prefault
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study
from ttc_gpu.surrogate.margins import MarginModels

FIRST_SWING_S = 1.0  # after the last switching
START_COST = 0.3  # of a whole run: its power flows, its start and its margins
TRIAL_SHARE = 0.05  # of the runs have their first swing judged even while that does not pay


def _first_swing(study: Study) -> Study | None:
    short = None if study.model.steady else first_swings(study, FIRST_SWING_S)
    return short if short and short.model.end_s < study.model.end_s else None


class LearnedScreen(ExitStack):
    """An evaluator's `learner`. Use it in a `with` block."""

    def __init__(self, evaluator: Evaluator, deferral: Deferral) -> None:
        super().__init__()
        study, self._deferral = evaluator.study, deferral
        corridors = len(study.corridors)
        size = 1 + len(study.controls) + corridors + corridors * (corridors + 1) // 2
        self._of_dispatch, self._of_first_swing = MarginModels(size), MarginModels(size + 2)
        short = _first_swing(study)
        self._short = short and self.enter_context(Evaluator(short, evaluator.engine.spec))
        self._short_cost = START_COST + (1 - START_COST) * (short or study).model.end_s / study.model.end_s
        self._scale_mw, self._stopping = 0.0, 0.0  # the second is the share lately stopped
        self.skipped = self.stopped_early = 0

    def __call__(self, evaluator: Evaluator, prefault: Prefault) -> Evaluation:
        order, working = self._deferral.order(), self._deferral.working
        x, features = prefault.x, self._features(evaluator.study, prefault)
        lowest = np.column_stack([self._of_dispatch.lowest(fault, features) for fault in working.tolist()])
        rank = np.argsort(np.argsort(lowest, axis=1, kind="stable"), axis=1)
        audited, runs = order.is_audited(x), list[Evaluation]()

        def run(wanted: Flags) -> None:
            """Its rows must have passed so far."""
            if len(rows := np.flatnonzero(wanted.any(axis=1))):
                row, place = np.nonzero(wanted)
                pairs = evaluator.evaluate_pairs(x[row], working[place])
                self._learn(self._of_dispatch, pairs, features[row])
                if (known := np.isfinite(early[row, place, 0])).any():
                    both = np.c_[features[row], early[row, place]][known]
                    self._learn(self._of_first_swing, take(pairs, known), both)
                found = worst(pairs, wanted.sum(axis=1)[rows])
                worsen(runs[0], rows, found) if runs else runs.append(found)

        early = np.full((*lowest.shape, 2), np.nan)
        # Until something is secure, the order has one stage, as the search needs the whole violation.
        is_first = rank < (1 if len(order.stages) > 1 else len(working))
        run(is_first)
        run(~is_first & (rank < 3) & (lowest < 0) & runs[0].secure[:, None])
        left = ~is_first & ~((rank < 3) & (lowest < 0)) & runs[0].secure[:, None]
        doubted = left & (lowest < 0)
        self.skipped += int((left & ~doubted & ~audited[:, None]).sum())
        doubted &= ~self._stopped(x, features, working, doubted, early)
        run(doubted)
        passed = runs[0].secure
        run(left & ~doubted & (passed & audited)[:, None])
        if missed := int((passed & ~runs[0].secure).sum()):
            self._deferral.missed(missed)
        for stage in order.deferred:
            if len(rows := np.flatnonzero(runs[0].secure & audited)):
                worsen(runs[0], rows, evaluator.under(x[rows], stage))
        return runs[0]

    def _features(self, study: Study, prefault: Prefault) -> Floats:
        """The controls, and the corridors' flows to the second power, as a margin bends along the front."""
        flows = np.nan_to_num(prefault.flows_mw)
        self._scale_mw = self._scale_mw or max(float(np.abs(flows).mean()), 1.0)
        flows, (first, second) = flows / self._scale_mw, np.triu_indices(flows.shape[1])
        controls = (prefault.x - study.lower) / study.span - 0.5
        return np.c_[np.ones(len(flows)), controls, flows, flows[:, first] * flows[:, second]]

    @staticmethod
    def _learn(models: MarginModels, pairs: Evaluation, features: Floats) -> None:
        solved = np.isfinite(pairs.flows_mw).all(axis=1)
        models.learn(pairs.fault[solved], features[solved], pairs.fault_margin[solved])

    def _stopped(self, x: Floats, features: Floats, working: Ints, wanted: Flags, early: Floats) -> Flags:
        """Those that the first swing shows to be safe. `early` takes its margins, for the model to learn."""
        stopped, (row, place) = np.zeros(wanted.shape, dtype=bool), np.nonzero(wanted)
        if self._stopping <= self._short_cost:
            row, place = (each[:: round(1 / TRIAL_SHARE)] for each in (row, place))
        if not (self._short and len(row)):
            return stopped
        runs = self._short.evaluate_pairs(x[row], working[place])
        early[row, place] = np.c_[runs.fault_margin.clip(-1, 1), np.nan_to_num(runs.angle_spread_deg) / 360]
        for own in np.unique(place).tolist():
            rows = row[(place == own) & runs.secure]
            both = np.c_[features[rows], early[rows, own]]
            stopped[rows, own] = self._of_first_swing.lowest(int(working[own]), both) > 0
        self._stopping += 0.2 * (stopped.sum() / len(row) - self._stopping)
        self.stopped_early += int(stopped.sum())
        return stopped
