"""What a run of devices starts from: each site's output, each stage's shunts, and the time grid."""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Complexes, Floats, SparseRows, take
from ttc_gpu.engine.contingency import Stage
from ttc_gpu.engine.network.admittance import BusTotals
from ttc_gpu.engine.network.stages import Stages
from ttc_gpu.engine.power_flow.changes import changed_admittances, load_factors
from ttc_gpu.engine.power_flow.zip_loads import excess_load
from ttc_gpu.engine.transient.classical_start import Outputs
from ttc_gpu.engine.transient.stepping import RAMP, RAMP_EXTRA, exponential_weights
from ttc_gpu.engine.types import Cases, Model, Solution
from ttc_gpu.models.program import Program

EARLY_STEP = (
    0.5  # in whole steps, of all stages but the last: they are short, and things move fastest in them
)


@dataclass(frozen=True, eq=False)
class DeviceStart:
    p: Floats  # [B, sites], on the system's base
    q: Floats
    vm: Floats  # [B, N]
    va: Floats
    shunt: Complexes  # [B, stages, N]: loads, switched banks and the sources' own admittances
    steps: Floats  # [B, stages], whole numbers
    stretch: Floats  # [B, stages]
    online: Floats  # [B, stages, sites]

    @property
    def v(self) -> Complexes:
        return self.vm * np.exp(1j * self.va)


def online_sites(model: Model, stages: Stages, program: Program) -> SparseRows:
    """[faults x stages, sites]: 1 or 0, or the factor by which a load has changed."""
    generators = len(model.grid.generators)
    load_buses = program.site_bus[generators:]

    def changed(stage: Stage) -> dict[int, float]:
        own = dict.fromkeys(stage.trip_generators, 0.0)
        if len(load_buses) and (stage.changes or stage.trip_loads):
            factors = 1.0 * ~np.isin(load_buses, stage.trip_loads)
            if stage.changes:
                factors *= load_factors(model.grid, stage, Cases.base(model))[load_buses]
            own |= {generators + n: factors[n] for n in np.flatnonzero(factors != 1).tolist()}
        return own

    return SparseRows(np.ones(len(program.site_bus)), (changed(s) for own in stages.of_fault for s in own))


class DeviceStarter:
    def __init__(self, model: Model, program: Program, step_s: float) -> None:
        self._model, self._program, self.step_s = model, program, step_s
        self._outputs = Outputs(model.grid, np.arange(len(model.grid.generators)), model.detailed)
        self._at_buses = BusTotals(program.site_bus, len(model.grid.buses))
        self.stages = Stages.of(model)
        self._shares = np.r_[np.full(self.stages.count - 1, EARLY_STEP), 1.0]
        self.online, generators = online_sites(model, self.stages, program), len(model.grid.generators)
        self._load_buses = program.site_bus[generators:]
        self._generators = BusTotals(model.grid.generators.bus, len(model.grid.buses))

    def __call__(self, cases: Cases, intact: Solution) -> DeviceStart:
        model, program = self._model, self._program
        p, q = self._outputs(cases, intact)
        # Whatever no device drives becomes y = conj(S) / |V|^2.
        inv_v2 = 1 / intact.vm**2
        drawn = self._generators(p + 1j * q) - intact.p - 1j * intact.q
        if model.grid.buses.vary_with_voltage:
            drawn += excess_load(model.grid, cases, intact.vm)
        p, q = np.c_[p, drawn.real[:, self._load_buses]], np.c_[q, drawn.imag[:, self._load_buses]]
        own = np.where(program.sourced, program.admittance, (1j * q - p) * inv_v2[:, program.site_bus])
        count, loads = self.stages.count, drawn.conj() * inv_v2
        online = self.online[(count * cases.fault[:, None] + np.arange(count)).ravel()]
        online = online.reshape(len(cases), count, -1)
        shunt = np.stack([loads + self._at_buses(own * online[:, n]) for n in range(online.shape[1])], axis=1)
        shunt += 1j * cases.shunt_b[:, None]
        for fault in np.unique(cases.fault):
            for number, stage in enumerate(self.stages.of_fault[fault]):
                if stage.changes:
                    own_rows = cases.fault == fault
                    shunt[own_rows, number] += changed_admittances(
                        model.grid,
                        stage,
                        take(cases, own_rows),
                        p[own_rows, : cases.gen_p.shape[1]],
                        intact.vm[own_rows],
                    )
                if stage.trip_loads or stage.dead_buses:
                    rows, lost, dead = (
                        np.flatnonzero(cases.fault == fault)[:, None],
                        list(stage.trip_loads),
                        list(stage.dead_buses),
                    )
                    shunt[rows, number, lost] -= loads[rows, lost]
                    shunt[rows, number, dead] -= 1j * cases.shunt_b[rows, dead]

        spans = self.stages.spans_s(cases) / (self.step_s * self._shares)
        whole = np.maximum(np.ceil(spans - 1e-6), 0)
        steps = np.where(whole > 0, whole + RAMP_EXTRA, 0)
        return DeviceStart(p, q, intact.vm, intact.va, shunt, steps, spans / np.maximum(whole, 1), online)

    def weights(self, decay: Floats) -> tuple[Floats, Floats]:
        """For each stage's ramp in turn, the rule's weights and the steps' lengths."""
        steps_s = self.step_s * self._shares
        return np.concatenate([exponential_weights(decay, h) for h in steps_s]), np.outer(
            steps_s, RAMP
        ).ravel()

    def times_s(self, start: DeviceStart) -> Floats:
        """Of the first row's samples. Each switching has one on either side."""
        t_s, now = [], self._model.start_s
        for steps, stretch, share in zip(start.steps[0], start.stretch[0], self._shares, strict=True):
            lengths = np.array(RAMP)[np.minimum(np.arange(int(steps)), len(RAMP) - 1)]
            t_s.append(now + stretch * share * self.step_s * np.r_[0, lengths.cumsum()])
            now = t_s[-1][-1]
        return np.concatenate(t_s)
