"""Power flows of a study's dispatches under stress, with every plant within its Mvar limits."""

from dataclasses import replace
from typing import Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, take
from ttc_gpu.engine import BackendSpec, Cases, Engine, Solution
from ttc_gpu.engine.power_flow.continuation import Reach, follow, some
from ttc_gpu.engine.power_flow.governors import off_a_dead_slack
from ttc_gpu.engine.power_flow.initial_guess import refuse_collapsed
from ttc_gpu.engine.power_flow.regulation import Balance, Regulation, outage_mvar_range
from ttc_gpu.study.stress import Origins, Stress
from ttc_gpu.study.study import Study

# A root is tested for its branch unless the step to it was this short, and its voltages are this sound.
SHORT_STEP_PU, SOUND_PU = 0.02, 0.9
NUDGE_PU = 1e-5  # of Mvar in all: well above the solver's tolerance, and solved in one iteration
SURELY_FALLS_PU = 1e-10


class StressedFlows:
    """On `engine` if it is the compiled one, else on the CPU's."""

    def __init__(self, study: Study, stress: Stress, engine: Engine | None = None) -> None:
        from ttc_gpu.engine.simd import SimdEngine

        self.study, self.stress = study, stress
        if not isinstance(engine, SimdEngine):
            engine = SimdEngine(study.model, BackendSpec("cpu", threads=1))  # with no thread to release
        self.engine = engine
        self.model = replace(study.model, outage_mvar_limits=study.limits.mvar)
        self.regulation = Regulation(self.model, engine.schedule)
        # Beside a series capacitor, dV/dQ may be negative on the upper branch too.
        branches = study.grid.branches
        susceptance = np.tile(branches.x / (branches.r**2 + branches.x**2), 2)
        self._is_inductive = np.bincount(np.r_[branches.from_bus, branches.to_bus], susceptance) > 0

    def upper_root(self, problem: Balance) -> Solution:
        """A root on the lower branch counts as none. P and Q are as the engine's `balance` gives them."""
        root = self.engine.balance(problem)
        refuse_collapsed(root)
        in_doubt = ((np.abs(root.vm - problem.vm) > SHORT_STEP_PU) | (root.vm < SOUND_PU)).any(axis=1)
        if len(rows := np.flatnonzero(root.converged & in_doubt)):
            root.converged[rows] = self._is_upper(some(problem, rows), some(root, rows))
        return root

    def _is_upper(self, problem: Balance, root: Solution) -> Flags:
        """Past the nose, dV/dQ is negative: more Mvar lower the voltages of the buses that have given way."""
        moved = (root.vm - problem.vm) ** 2 * self._is_inductive
        weight = moved / moved.sum(axis=1, keepdims=True).clip(1e-300)
        nudged = self.engine.balance(
            replace(problem, q_set=problem.q_set + NUDGE_PU * weight, vm=root.vm, va=root.va)
        )
        return nudged.converged & ((weight * (nudged.vm - root.vm)).sum(axis=1) > -SURELY_FALLS_PU)


class Curves:
    """Two PV curves from each origin. `before` and `after` are their solvers, for `follow`."""

    def __init__(self, flows: StressedFlows, origins: Origins) -> None:
        self._flows, self._stress, self._origins = flows, flows.stress, origins
        self.start = Reach(np.zeros(len(origins.x)), origins.intact)
        self._last: tuple[Ints, Floats, Cases] | None = None

    def _cases(self, rows: Ints, stress: Floats) -> Cases:
        """A comfortable pass asks for the same ones twice."""
        if not (self._last and np.array_equal(self._last[0], rows) and np.array_equal(self._last[1], stress)):
            self._last = rows, stress, self._stress.cases(some(self._origins, rows), stress)
        return self._last[2]

    def before(self, rows: Ints, stress: Floats, near: Solution) -> Solution:
        """With nothing out. A plant that starts beyond a limit goes no further."""
        flows, own = self._flows, some(self._origins, rows)
        low, high = (
            end - flows.engine.schedule.fixed_q
            for end in outage_mvar_range(flows.model, own.cases, own.intact)
        )
        problem = flows.regulation.intact(self._cases(rows, stress), near.vm, near.va)
        return flows.upper_root(replace(problem, q_low=low, q_high=high))

    def after(self, rows: Ints, stress: Floats, near: Solution) -> Solution:
        """Each row's outage strikes the stressed dispatch, and the governors make up what it loses."""
        own, cases = some(self._origins, rows), self._cases(rows, stress)
        # Of the flow before it, an outage needs only what the slack and the plants give beyond schedule.
        added_p = self._stress.at_buses(cases.gen_p - own.cases.gen_p) - (cases.load_p - own.cases.load_p)
        p, q = own.intact.p + added_p, own.intact.q - (cases.load_q - own.cases.load_q)
        flows, intact = self._flows, replace(own.intact, p=p, q=q)

        def solve(part: Any, more_losses: Floats | None) -> Solution:
            _, problem = flows.regulation.outage(take(cases, part), take(intact, part), more_losses)
            return flows.upper_root(replace(problem, vm=near.vm[part], va=near.va[part]))

        return off_a_dead_slack(flows.model.grid, flows.regulation.without_slack[cases.fault], solve)

    def attained(self, before: Reach, after: Floats) -> Floats:
        """[B, 2]: the rise in the total at the end of the intact curve, and at a stress up to there."""
        at_end = self._stress.attained(self._origins, before.stress, before.solution)
        short = after < before.stress
        if self._stress.IS_METERED and short.any():
            found = follow(self.before, self.start, after * short, after, after / 100)
            after = self._stress.attained(self._origins, found.stress, found.solution)
        return np.column_stack([at_end, np.where(short, after, at_end)])
