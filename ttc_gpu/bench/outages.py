"""bench=outages: AC outage flows a second on one core, beside lightsim2grid's, and how far the two differ.

Both get the grid as lightsim2grid can take it: plants hold their own bus with no Mvar limit, loads are
constant power, and a branch's own shunts stay at its buses. It skips an outage that islands a bus, so those
are left out.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.arrays import Floats, Ints, join
from ttc_gpu.bench.isolate import machine, seconds_of
from ttc_gpu.engine import BackendSpec, Cases, Contingency, Solution, Stage, make_engine
from ttc_gpu.engine.base_case import solve_base_case, steady_model
from ttc_gpu.errors import InputError
from ttc_gpu.grid import Grid
from ttc_gpu.grid.admittance import cut_off_buses
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import grid_of, with_case
from ttc_gpu.runs.result import Result
from ttc_gpu.study.flows import Meters

MOST_VALUES = 8_000_000  # outages x buses, as the peer keeps every voltage
ROUNDS = 3  # in turn, of which the best counts
TOLERANCE_PU, ITERATIONS = 1e-8, 30
AGREED_MW = 0.01


def plain_grid(grid: Grid) -> Grid:
    buses, branches, generators = grid.buses, grid.branches, grid.generators
    shunt, none = np.array(buses.shunt, dtype=complex), np.zeros(len(branches), dtype=complex)
    np.add.at(shunt, np.r_[branches.from_bus, branches.to_bus], np.r_[branches.from_shunt, branches.to_shunt])
    is_own = generators.regulated_bus == generators.bus
    v_set = np.where(is_own, generators.v_set, buses.vm[generators.bus])
    return replace(
        grid,
        buses=replace(buses, shunt=shunt, load_current=0 * shunt, load_admittance=0 * shunt),
        branches=replace(branches, from_shunt=none, to_shunt=none),
        generators=replace(generators, regulated_bus=generators.bus, v_set=v_set),
    )


def _as_matpower(grid: Grid, base: Solution) -> dict[str, Any]:
    buses, branches, g, mva = grid.buses, grid.branches, grid.generators, grid.base_mva
    bus, gen, branch = (
        np.zeros((len(buses), 13)),
        np.zeros((g.regulates.sum(), 21)),
        np.zeros((len(branches), 13)),
    )
    fixed = np.zeros(len(buses), dtype=complex)
    np.add.at(fixed, g.bus, (g.p + 1j * g.q) * ~g.regulates)
    kind = np.where(np.arange(len(buses)) == grid.slack, 3, 1 + grid.holds_voltage)
    power = (
        mva * np.c_[buses.load_p - fixed.real, buses.load_q - fixed.imag, buses.shunt.real, buses.shunt.imag]
    )
    bus[:, :6], bus[:, [6, 7, 9, 10, 11]] = np.c_[1 + np.arange(len(buses)), kind, power], (1, 1, 100, 1, 2)
    at = g.bus[g.regulates]
    gen[:, [0, 1, 5]], gen[:, [3, 4, 6, 7, 8]] = (
        np.c_[1 + at, mva * g.p[g.regulates], base.vm[0, at]],
        (1e6, -1e6, mva, 1, 1e6),
    )
    branch[:, :5] = np.c_[1 + branches.from_bus, 1 + branches.to_bus, branches.r, branches.x, branches.b]
    # With a ratio, each is one of its transformers, and so they keep our order.
    branch[:, 8:] = np.c_[
        branches.tap, np.degrees(branches.shift), np.tile([1, -360, 360], (len(branches), 1))
    ]
    return {"baseMVA": mva, "bus": bus, "gen": gen, "branch": branch}


class _Peer:
    def __init__(self, grid: Grid, base: Solution, outages: Ints) -> None:
        try:
            from lightsim2grid.algorithm import AlgorithmType
            from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
            from lightsim2grid.network import init_from_matpower
        except ModuleNotFoundError as error:
            raise InputError(
                'bench=outages: lightsim2grid is not installed; run pip install ".[peer]"'
            ) from error
        self._network = init_from_matpower(_as_matpower(grid, base))
        self._start = base.vm[0] * np.exp(1j * base.va[0])
        self._analysis = ContingencyAnalysisCPP(self._network)
        self._analysis.change_algorithm(AlgorithmType.NR_KLU)
        self._analysis.nb_thread = 1
        self._analysis.add_multiple_n1(outages.tolist())

    def solve(self) -> None:
        self._analysis.compute(self._start, ITERATIONS, TOLERANCE_PU)

    @property
    def flows_mw(self) -> Floats:
        """At each branch's from end; NaN with no solution."""
        self._analysis.compute_power_flows()
        solved = np.asarray(self._analysis.converged_mask(), dtype=bool)
        return np.where(solved[:, None], self._analysis.get_power_flows(), np.nan)


def run(job: Job) -> Result:
    grid = plain_grid(grid_of(with_case(job.config)))
    base, every = solve_base_case(grid), np.arange(len(grid.branches))
    outages = np.array([n for n in every.tolist() if not len(cut_off_buses(grid, [n]))], dtype=np.int64)
    if not len(outages):
        raise InputError("bench=outages: every branch is radial, so lightsim2grid has no outage to solve")
    outages = outages[:: -(-len(outages) * len(grid.buses) // MOST_VALUES)]
    faults = tuple(Contingency(str(n), stages=(Stage(0.0), Stage(0.0, trip=(n,)))) for n in outages.tolist())
    model, peer = replace(steady_model(grid), faults=faults), _Peer(grid, base, outages)

    with make_engine(model, BackendSpec("cpu", threads=1)) as engine, np.errstate(all="ignore"):
        chunks = np.split(np.arange(len(faults)), range(engine.chunk_rows, len(faults), engine.chunk_rows))

        def ours() -> list[Solution]:
            return [
                engine.power_flow(replace(Cases.base(model, len(each)), fault=each)).outage for each in chunks
            ]

        found = join(ours())  # compiles
        with job.screen.progress("Timing"):
            seconds = np.min(
                [[seconds_of(each) for each in (ours, peer.solve)] for _ in range(ROUNDS)], axis=0
            )
    mw, theirs = Meters(grid, every, every < 0).active_power(found) * grid.base_mva, peer.flows_mw
    mw[np.arange(len(outages)), outages] = 0
    solved = np.array([found.converged, np.isfinite(theirs).all(axis=1)])
    error_mw = float(np.abs(mw - theirs)[solved.all(axis=0)].max(initial=0))
    table = pd.DataFrame(
        {
            "solver": ["ttc-gpu", "lightsim2grid"],
            "solved": solved.sum(axis=1),
            "per_s": len(outages) / seconds,
        }
    )
    job.write_table("outages.csv", table)
    job.screen.frame(table)
    times, disputed = float(seconds[1] / seconds[0]), outages[solved[0] != solved[1]]
    job.screen.say(
        f"On one core, over {len(outages):,} outages of {len(grid.buses):,} buses, ours is "
        f"{times:.1f} times as fast. Branch flows differ by at most {error_mw:.2g} MW."
    )
    if len(disputed):
        job.note(
            [f"Solved by only one of the two: the outage of {', '.join(map(grid.branch_name, disputed))}"]
        )
    summary = {"outages": len(outages), "times_peer": times, "flow_error_mw": error_mw, "machine": machine(1)}
    return job.finish(table, summary, ok=bool(solved.all(axis=0).any()) and error_mw <= AGREED_MW)
