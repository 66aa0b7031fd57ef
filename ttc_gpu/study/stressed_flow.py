"""Power flows of a study's dispatches under stress, with every plant within its Mvar limits."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints, put, take
from ttc_gpu.engine import BackendSpec, Cases, Engine, Solution
from ttc_gpu.engine.power_flow.continuation import Reach, follow, some
from ttc_gpu.engine.power_flow.governors import off_a_dead_slack, solved_outputs
from ttc_gpu.engine.power_flow.initial_guess import refuse_collapsed
from ttc_gpu.engine.power_flow.regulation import Balance, Regulation, outage_mvar_range
from ttc_gpu.engine.power_flow.zip_loads import excess_load, less_varying
from ttc_gpu.study.stress import Origins, Stress
from ttc_gpu.study.study import Study

# A root is tested for its branch unless the step to it was this short, and its voltages are this sound.
SHORT_STEP_PU, SOUND_PU = 0.02, 0.9
NUDGE_PU = 1e-5  # of Mvar in all: well above the solver's tolerance, and solved in one iteration
SURELY_FALLS_PU = 1e-10
ROUNDS, BALANCED_PU = 8, 2e-3  # of sharing what the slack is left with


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

    @cached_property
    def _latest(self) -> Solution:
        """The flow with nothing out at each curve's last solved point, where Newton starts."""
        return take(self._origins.intact, np.arange(len(self._origins.x)))

    def _cases(self, rows: Ints, stress: Floats) -> Cases:
        """A comfortable pass asks for the same ones twice."""
        if not (self._last and np.array_equal(self._last[0], rows) and np.array_equal(self._last[1], stress)):
            self._last = rows, stress, self._stress.cases(some(self._origins, rows), stress)
        return self._last[2]

    def before(self, rows: Ints, stress: Floats, near: Solution) -> Solution:
        """With nothing out. A plant that starts beyond a limit goes no further."""
        return self._intact(rows, stress, near)[1]

    def _intact(self, rows: Ints, stress: Floats, near: Solution) -> tuple[Cases, Solution]:
        """No estimate holds for loads that give way with the voltage, so their balance is iterated."""
        flows, own, cases = self._flows, some(self._origins, rows), self._cases(rows, stress)
        low, high = (
            end - flows.engine.schedule.fixed_q
            for end in outage_mvar_range(flows.model, own.cases, own.intact)
        )

        def solve(part: Any, cases: Cases, start: Solution) -> Solution:
            problem = flows.regulation.intact(cases, start.vm, start.va)
            return flows.upper_root(replace(problem, q_low=low[part], q_high=high[part]))

        grid = flows.model.grid
        if not grid.buses.vary_with_voltage:
            return cases, solve(slice(None), cases, near)

        def beyond_plan(cases: Cases, flow: Solution) -> Floats:
            return (solved_outputs(grid, cases, flow) - cases.gen_p).sum(axis=1)

        def drawn(cases: Cases, vm: Floats) -> Floats:
            return excess_load(grid, cases, vm).real.sum(axis=1)

        given_way = drawn(cases, near.vm) - drawn(own.cases, own.intact.vm)
        cases = replace(take(cases, np.arange(len(rows))), gen_p=cases.gen_p + self._stress.shared(given_way))
        found, wanted = solve(slice(None), cases, near), beyond_plan(own.cases, own.intact)
        for _ in range(ROUNDS):
            excess = beyond_plan(cases, less_varying(grid, cases, found)) - wanted
            if not len(part := np.flatnonzero(found.converged & (np.abs(excess) > BALANCED_PU))):
                break
            cases.gen_p[part] += self._stress.shared(excess[part])
            put(found, part, solve(part, take(cases, part), take(found, part)))
        return cases, found

    def _struck(self, rows: Ints, stress: Floats) -> tuple[Cases, Solution]:
        """The stressed dispatch, and its flow with nothing out, as far as an outage needs that."""
        own, grid = some(self._origins, rows), self._flows.model.grid
        if grid.buses.vary_with_voltage:
            cases, intact = self._intact(rows, stress, take(self._latest, rows))
            return cases, less_varying(grid, cases, intact)
        # That is only what the slack and the plants give beyond schedule.
        cases = self._cases(rows, stress)
        added_p = self._stress.at_buses(cases.gen_p - own.cases.gen_p) - (cases.load_p - own.cases.load_p)
        p, q = own.intact.p + added_p, own.intact.q - (cases.load_q - own.cases.load_q)
        return cases, replace(own.intact, p=p, q=q)

    def after(self, rows: Ints, stress: Floats, near: Solution) -> Solution:
        """Each row's outage strikes the stressed dispatch, and the governors make up what it loses."""
        flows, (cases, intact) = self._flows, self._struck(rows, stress)

        def solve(part: Any, more_losses: Floats | None) -> Solution:
            _, problem = flows.regulation.outage(take(cases, part), take(intact, part), more_losses)
            return flows.upper_root(replace(problem, vm=near.vm[part], va=near.va[part]))

        load = flows.regulation.slack_load(cases, constant_only=True)
        found = off_a_dead_slack(flows.model.grid, flows.regulation.without_slack[cases.fault], solve, load)
        found = replace(found, converged=found.converged & intact.converged)
        if flows.model.grid.buses.vary_with_voltage:
            put(self._latest, rows[found.converged], take(intact, found.converged))
        return found

    def attained(self, before: Reach, after: Floats) -> Floats:
        """[B, 2]: the rise in the total at the end of the intact curve, and at a stress up to there."""
        at_end = self._stress.attained(self._origins, before.stress, before.solution)
        short = after < before.stress
        if self._stress.IS_METERED and short.any():
            found = follow(self.before, self.start, after * short, after, after / 100)
            after = self._stress.attained(self._origins, found.stress, found.solution)
        return np.column_stack([at_end, np.where(short, after, at_end)])
