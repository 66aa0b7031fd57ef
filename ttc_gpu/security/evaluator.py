"""evaluate(x): corridor flows and security margins of a batch of dispatches."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ttc_gpu.arrays import Batch, Floats, Ints, join, put, take
from ttc_gpu.criteria.base import Swings
from ttc_gpu.criteria.checks import Checks
from ttc_gpu.engine import (
    BackendSpec,
    Batches,
    Cases,
    Engine,
    PowerFlow,
    Solution,
    Status,
    Swing,
    Trace,
    make_engine,
)
from ttc_gpu.errors import InputError
from ttc_gpu.progress import Advance
from ttc_gpu.security import memo
from ttc_gpu.security.balancing import Balancer
from ttc_gpu.security.cluster import Cluster
from ttc_gpu.security.contingencies import Blame, Order, worsen, worst
from ttc_gpu.security.evaluation import Evaluation, Prefault
from ttc_gpu.study.flows import Meters
from ttc_gpu.study.study import Study

CLUSTER_ROWS = 100_000
BLOCK_VALUES, FEWEST_IN_BLOCK = 2_000_000, 256  # rows x buses, and rows
Work = Callable[["Evaluator", Floats, Ints], Batch]


class Evaluator:
    """A study on an engine. Close it, or use it in a `with` block."""

    def __init__(self, study: Study, backend: BackendSpec | Engine, batches: Batches | None = None) -> None:
        """`batches` tells backend=auto at what size to time the engines."""
        self.study = study
        self.engine = backend if isinstance(backend, Engine) else make_engine(study.model, backend, batches)
        self.checks = Checks(study, self.engine)
        spec = self.engine.spec
        self.cluster = Cluster(self._builder(), study, spec, self.engine.on_gpu) if spec.ray else None
        self.blame = Blame(len(study.model.faults))
        self.learner: Callable[[Evaluator, Prefault], Evaluation] | None = None  # in place of `blame`'s order
        self._durations_s = np.array([each.duration_s for each in study.model.faults])
        self.evaluations = 0
        self.transient_simulations = 0
        corridors = study.corridors
        self._ties = Meters(
            study.grid,
            np.concatenate([corridor.branches for corridor in corridors]),
            np.concatenate([corridor.backwards for corridor in corridors]),
        )
        self._first_ties = np.cumsum([0, *(len(corridor.branches) for corridor in corridors[:-1])])
        self._balancer = Balancer(study, self.engine) if study.balance else None

    def evaluate(self, x: ArrayLike, *, keep_margins: bool = False, faults: Ints | None = None) -> Evaluation:
        """Each dispatch under every fault, or under some. Secure means secure for all of those."""
        faults = np.arange(len(self.study.model.faults)) if faults is None else faults
        evaluation = self._remembered(self.under, self._checked(x), faults, keep_margins)
        self.evaluations += len(evaluation)
        return self.counted(evaluation)

    def evaluate_pairs(
        self, x: Floats, fault: Ints, duration_s: Floats | None = None, *, keep_margins: bool = False
    ) -> Evaluation:
        """Each dispatch under its own fault, and for its own duration if one is given."""
        return self._remembered(self._pairs, x, fault, duration_s, keep_margins)

    def _builder(self) -> Callable[[Study, BackendSpec], "Evaluator"]:
        """Of its like on another machine."""
        return Evaluator

    def _settings(self) -> tuple[object, ...]:
        """All that its results depend on."""
        spec = self.engine.spec
        return self.study, self.engine.name, spec.dtype, spec.step_s, self.engine.variant

    @cached_property
    def _digest(self) -> str:
        return memo.digest(*self._settings())

    def over_pairs(
        self, work: Work[Batch], kind: type[Batch], x: Floats, fault: Ints, advance: Advance | None = None
    ) -> Batch:
        """`work` reduces a chunk of pairs to a few arrays, which are kept for `resume=` or sent by Ray."""
        parts = []
        for first in range(0, len(x), self.block_rows):
            rows = slice(first, first + self.block_rows)
            parts.append(self._remembered(self.work_through, work, x[rows], fault[rows], kind=kind))
            if advance:
                advance(len(x[rows]))
        return join(parts)

    def work_through(self, work: Work[Batch], x: Floats, fault: Ints) -> Batch:
        if self.cluster:
            return self.cluster.share_out("work_through", (work,), x, fault)
        return self._in_chunks(lambda rows: work(self, x[rows], fault[rows]), np.arange(len(x)))

    @property
    def block_rows(self) -> int:
        """A few seconds' work, whatever the number of cores, so that a run resumes on any."""
        return max(BLOCK_VALUES // len(self.study.grid.buses) // FEWEST_IN_BLOCK, 1) * FEWEST_IN_BLOCK

    def _remembered(self, work: Callable[..., Batch], *arguments: Any, kind: Any = Evaluation) -> Batch:
        if (store := memo.active.get()) is None:
            return work(*arguments)
        # A Prefault follows from its dispatches.
        given = [
            each.x if isinstance(each, Prefault) else getattr(each, "__name__", each) for each in arguments
        ]
        key, started = memo.digest(self._digest, work.__name__, given), perf_counter()
        if arrays := store.recall(key):
            return kind(**arrays)
        found = work(*arguments)
        columns = {name: array for name, array in vars(found).items() if array is not None}
        store.record(key, columns, perf_counter() - started)
        return found

    def _pairs(self, x: Floats, fault: Ints, duration_s: Floats | None, keep_margins: bool) -> Evaluation:
        if self.cluster:
            return self.cluster.share_out(
                "evaluate_pairs", (), x, fault, duration_s, keep_margins=keep_margins
            )

        def work(rows: Ints) -> Evaluation:
            own_s = None if duration_s is None else duration_s[rows]
            return self._after(self._before(x[rows], fault[rows], own_s), keep_margins)

        return self._in_chunks(work, np.arange(len(x)))

    def under(self, x: Floats, faults: Ints, keep_margins: bool = False) -> Evaluation:
        """As `evaluate`, but neither counted nor kept."""
        most = CLUSTER_ROWS if self.cluster else self.engine.chunk_rows
        if len(faults) > most:  # one dispatch's list is then several chunks

            def of_part(dispatch: Floats, part: Ints) -> Evaluation:
                return worst(
                    self._pairs(np.tile(dispatch, (len(part), 1)), part, None, keep_margins), len(part)
                )

            parts = np.array_split(faults, -(-len(faults) // self.block_rows))
            return join([worst(join([of_part(each, part) for part in parts]), len(parts)) for each in x])

        def work(part: Floats) -> Evaluation:
            rows = np.repeat(part, len(faults), axis=0), np.tile(faults, len(part))
            pairs = (
                self._pairs(*rows, None, keep_margins)
                if self.cluster
                else self._after(self._before(*rows), keep_margins)
            )
            return worst(pairs, len(faults)) if len(faults) > 1 else pairs

        if self.cluster:
            size = CLUSTER_ROWS // len(faults)
            return join([work(x[first : first + size]) for first in range(0, len(x), size)])
        return self._in_chunks(work, x, len(faults))

    def before_fault(self, x: ArrayLike, *, balancing: bool = False) -> Prefault:
        """The first half of `evaluate`, after which a caller can choose the rows worth simulating.

        `balancing` first does what `balanced` does.
        """
        prefault = self._in_chunks(partial(self._before, balancing=balancing), self._checked(x))
        self.evaluations += len(prefault)
        return prefault

    def balanced(self, x: ArrayLike) -> Floats:
        """The dispatches, with their MW controls moved where the other units have no room to balance them."""
        return self._in_chunks(lambda part: self._cases(part, True)[0], self._checked(x))

    def cases(self, x: Floats) -> Cases:
        """The engine's rows, with the balance shared among the units."""
        return self._in_chunks(lambda part: self._cases(part, False)[1], x)

    def sample(self, count: int, seed: int = 0) -> Floats:
        """The study's Latin hypercube, balanced."""
        return self.balanced(self.study.sample(count, seed))

    @np.errstate(all="ignore")
    def _cases(self, x: Floats, balancing: bool) -> tuple[Floats, Cases]:
        return self._balancer(x, balancing) if self._balancer else (x, self.study.cases(x))

    def after_fault(self, prefault: Prefault, *, remember: bool = True) -> Evaluation:
        """Of a list of faults, the likeliest limiters go first, and a dispatch that fails meets no more."""
        if self.learner:
            return self.counted(self.learner(self, prefault))
        work = partial(self._remembered, self._in_stages) if remember else self._in_stages
        return self.counted(work(prefault, self.blame.order()))

    def _in_stages(self, prefault: Prefault, order: Order) -> Evaluation:
        if len(self.study.model.faults) == 1 and not self.cluster:
            return self._in_chunks(partial(self._after, keep_margins=False), prefault)
        first, *later = order.stages
        evaluation, audited = self.under(prefault.x, first), order.is_audited(prefault.x)
        for stages, wanted in ((later, True), (order.deferred, audited)):
            for stage in stages:
                if len(rows := np.flatnonzero(evaluation.secure & wanted)):
                    worsen(evaluation, rows, self.under(prefault.x[rows], stage))
        return evaluation

    def counted(self, evaluation: Evaluation) -> Evaluation:
        self.transient_simulations += int(evaluation.simulations.sum())
        self.blame.update(evaluation)
        return evaluation

    def _in_chunks(self, work: Callable[[Any], Batch], rows: Any, faults: int = 1) -> Batch:
        size = max(self.engine.chunk_rows // faults, 1)
        if len(rows) <= size:
            return work(rows)
        chunks = [take(rows, slice(first, first + size)) for first in range(0, len(rows), size)]
        if self.engine.concurrent_calls == 1:
            return join(list(map(work, chunks)))
        # One chunk's NumPy work then runs beside another's kernels.
        with ThreadPoolExecutor(self.engine.concurrent_calls) as pool:
            return join(list(pool.map(work, chunks)))

    def trace(self, dispatch: ArrayLike, fault: int = 0) -> Trace:
        """The swing and voltage curves of one dispatch."""
        if self.study.model.steady:
            raise InputError("model=steady runs no swing, so it has no curves")
        prefault = self._before(self._checked(dispatch)[:1], np.array([fault]))
        if not prefault.intact.converged[0]:
            raise InputError("this dispatch has no power flow, so it has no curves")
        return self.engine.trace(prefault.cases, prefault.intact)

    def _checked(self, x: ArrayLike) -> Floats:
        study = self.study
        dispatches = np.array(x, dtype=float, ndmin=2)
        if dispatches.shape[1:] != (len(study.controls),) or not len(dispatches):
            names = ", ".join(study.control_names)
            raise InputError(
                f"dispatches: expected rows of ({names}), not an array of shape {dispatches.shape}"
            )
        wrong = ~np.isfinite(dispatches) | (study.integers & (dispatches != np.rint(dispatches)))
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            kind = "whole number of banks" if study.integers[column] else "finite number"
            name, value = study.control_names[column], dispatches[row, column]
            raise InputError(f"dispatch {row + 1}, {name}: {value} is not a {kind}")
        return dispatches

    @np.errstate(all="ignore")  # rows that diverged hold anything; their status speaks for them
    def _before(
        self, x: Floats, fault: Ints | None = None, duration_s: Floats | None = None, balancing: bool = False
    ) -> Prefault:
        return self.power_flows(x, fault, duration_s, balancing)[0]

    def power_flows(
        self, x: Floats, fault: Ints | None, duration_s: Floats | None = None, balancing: bool = False
    ) -> tuple[Prefault, PowerFlow]:
        """Of one chunk. `judge_swings` goes on from there."""
        x, cases = self._cases(x, balancing)
        if fault is not None:
            own_s = self._durations_s[fault] if duration_s is None else duration_s
            cases = replace(cases, fault=fault, duration_s=own_s)
        flow = self.engine.power_flow(cases)
        flows_mw = np.add.reduceat(self._ties.active_power(flow.intact), self._first_ties, axis=1)
        flows_mw *= np.where(flow.intact.converged, self.study.grid.base_mva, np.nan)[:, None]
        return Prefault(x, cases, flow.intact, flows_mw, self.checks.steady(x, cases, flow)), flow

    def steady_margins(self, x: Floats, fault: Ints) -> Floats:
        return self.steady_pairs(x, fault)[1]

    def steady_pairs(self, x: Floats, fault: Ints) -> tuple[Floats, Floats]:
        """The corridor flows and the margins of each dispatch under its own fault, with no transient run."""

        def work(rows: Ints) -> Floats:
            prefault = self._before(x[rows], fault[rows])
            return np.hstack([prefault.flows_mw, prefault.margins])

        both, corridors = self._in_chunks(work, np.arange(len(x))), len(self.study.corridors)
        return both[:, :corridors], both[:, corridors:]

    def judge_swings(self, prefault: Prefault) -> Evaluation:
        return self._after(prefault, True)

    def judge_chunk(self, x: Floats, fault: Ints) -> Evaluation:
        """As `evaluate_pairs` with the margins, for the `work` of `over_pairs`."""
        return self._after(self._before(x, fault), True)

    @np.errstate(all="ignore")
    def examine(self, x: Floats, fault: Ints) -> tuple[Evaluation, Cases, PowerFlow, Swings]:
        """As `judge_chunk`, with all that the margins came from."""
        prefault, flow = self.power_flows(x, fault)
        runs = Swings(self._simulate(prefault.cases, prefault.intact), fault)
        return self._judged(prefault, runs.swing, True), prefault.cases, flow, runs

    @np.errstate(all="ignore")
    def _after(self, prefault: Prefault, keep_margins: bool) -> Evaluation:
        if self.study.model.steady:
            return self._unswung(prefault, keep_margins)
        return self._judged(prefault, self._simulate(prefault.cases, prefault.intact), keep_margins)

    def _unswung(self, prefault: Prefault, keep_margins: bool) -> Evaluation:
        verdicts, rows = self.checks.judge_steady(prefault.margins), len(prefault)
        return Evaluation(
            x=prefault.x,
            flows_mw=prefault.flows_mw,
            **{name: np.full(rows, np.nan) for name in ("angle_spread_deg", "slip_s", "dip_s", "eta")},
            violation=verdicts.violation,
            margin=verdicts.margin,
            binding=verdicts.binding,
            machines=np.zeros((rows, 2), dtype=np.int64),
            status=np.full(rows, Status.NOT_RUN.value),
            fault=prefault.cases.fault,
            transient_margin=verdicts.transient_margin,
            fault_margin=verdicts.fault_margin,
            simulations=np.zeros(rows, dtype=np.int64),
            margins=verdicts.margins if keep_margins else None,
        )

    @np.errstate(all="ignore")
    def _judged(self, prefault: Prefault, swing: Swing, keep_margins: bool) -> Evaluation:
        if self.study.model.steady:
            return self._unswung(prefault, keep_margins)
        fault = prefault.cases.fault
        verdicts, names = self.checks.judge(prefault.margins, Swings(swing, fault)), self.checks.figure_names
        figures = verdicts.figures
        return Evaluation(
            x=prefault.x,
            flows_mw=prefault.flows_mw,
            angle_spread_deg=figures["angle_spread_deg"],
            slip_s=np.where(swing.status == Status.SLIPPED, swing.stop_s, np.nan),
            dip_s=figures["dip_s"],
            eta=figures["eta"],
            violation=verdicts.violation,
            margin=verdicts.margin,
            binding=verdicts.binding,
            machines=swing.furthest_apart,
            status=swing.status,
            fault=fault,
            transient_margin=verdicts.transient_margin,
            fault_margin=verdicts.fault_margin,
            simulations=(swing.status != Status.NOT_RUN).astype(np.int64),
            margins=verdicts.margins if keep_margins else None,
            figures=np.column_stack([figures[name] for name in names]) if names else None,
        )

    def _simulate(self, cases: Cases, intact: Solution) -> Swing:
        if self.study.model.steady:
            return Swing.blank(self.study.grid, 0)
        wanted = intact.converged
        if wanted.all():
            return self.engine.transient(cases, intact)
        swing = Swing.unrun(self.study.model, len(cases))
        if wanted.any():
            put(swing, wanted, self.engine.transient(take(cases, wanted), take(intact, wanted)))
        return swing

    def close(self) -> None:
        self.engine.close()
        if self._balancer:
            self._balancer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
