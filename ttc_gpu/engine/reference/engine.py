"""Moves batches to a Torch device and back."""

import numpy as np
import torch
from torch import Tensor

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.engine.batched import BatchedEngine
from ttc_gpu.engine.initial import Start
from ttc_gpu.engine.reference.power_flow import newton
from ttc_gpu.engine.reference.swing import Machines, Phase, Run, advance, begin, reduce_network
from ttc_gpu.engine.settings import BackendSpec
from ttc_gpu.engine.types import Cases, Model, PowerFlow, Solution, Status, Swing
from ttc_gpu.errors import InputError

CHUNK_BYTES = 2**29
DENSE_MATRICES_A_ROW = 20  # N x N real ones, alive at once in a Newton step


def to_host(tensor: Tensor) -> np.ndarray:
    return (tensor.double() if tensor.is_floating_point() else tensor).cpu().numpy().copy()


class TorchEngine(BatchedEngine):
    name = "torch"

    def __init__(self, model: Model, spec: BackendSpec) -> None:
        super().__init__(model, spec)
        self.dtype: torch.dtype = getattr(torch, spec.dtype)
        try:
            self.device = torch.empty(0, device=spec.device).device
        except (RuntimeError, AssertionError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"backend.device: Torch cannot use {spec.device!r}: {cause}") from error
        if spec.threads:
            torch.set_num_threads(spec.threads)
        row_bytes = DENSE_MATRICES_A_ROW * len(model.grid.buses) ** 2 * self.dtype.itemsize
        self.chunk_rows = max(1, CHUNK_BYTES // row_bytes)

        network = self.network
        self._entries = self.tensor(network.rows), self.tensor(network.columns)
        self._intact = self.tensor(network.intact[None])
        self._switched = self.tensor(network.faulted), self.tensor(network.cleared)
        self._unknowns = [
            self.tensor(np.flatnonzero(f)) for f in (self.schedule.fixes_p, self.schedule.fixes_q)
        ]
        self._machine_bus = self.tensor(model.grid.machine_bus)
        self._constants = {name: self.tensor(c) for name, c in vars(self.initialise.constants).items()}

    def tensor(self, array: np.ndarray) -> Tensor:
        dtype = {"f": self.dtype, "c": self.dtype.to_complex()}.get(array.dtype.kind)
        return torch.tensor(array, dtype=dtype, device=self.device)

    def _admittance(self, values: Tensor, shunt: Tensor) -> Tensor:
        y = torch.diag_embed(shunt)
        y[:, *self._entries] += values
        return y

    def solve(self, cases: Cases, vm: Floats, va: Floats) -> PowerFlow:
        p_set, q_set = map(self.tensor, self.schedule.injections(cases))
        shunt = self.tensor(1j * cases.shunt_b)
        guess = [self.tensor(part).expand_as(p_set) for part in (vm, va)]
        solutions = []
        for values in (self._intact, self._switched[1][self.tensor(cases.fault)]):
            solved = newton(self._admittance(values, shunt), p_set, q_set, *guess, *self._unknowns)
            solutions.append(solved)
            guess = list(solved[1:3])
        intact, outage = (Solution(*map(to_host, solved)) for solved in solutions)
        outage.converged[~intact.converged] = False
        return PowerFlow(intact, outage)

    def machines(self, start: Start) -> Machines:
        return Machines(**self._constants, p_m=self.tensor(start.p_m), e_ref=self.tensor(start.e_ref))

    def phases(self, start: Start, fault: Ints) -> list[Phase]:
        shunt, which, step_s = self.tensor(start.shunt), self.tensor(fault), self.tensor(start.step_s)
        inv_xd1 = self._constants["inv_xd1"]
        phases = []
        for index, values in enumerate(self._switched):
            to_buses = reduce_network(self._admittance(values[which], shunt), self._machine_bus, inv_xd1)
            phases.append(Phase(to_buses, to_buses[:, self._machine_bus], step_s[:, index]))
        return phases

    def swing(self, start: Start, fault: Ints, samples: Floats | None = None) -> Swing:
        model, machines = self.model, self.machines(start)
        delta, zero = self.tensor(start.delta), self.tensor(np.zeros(len(fault)))
        state = torch.stack([delta, torch.zeros_like(delta), self.tensor(start.e)])
        run = Run(state, zero + model.start_s, zero, zero.bool(), delta, zero, zero, zero)
        recorded = []
        for phase, steps in zip(self.phases(start, fault), start.steps.T, strict=True):
            run = begin(run, phase, self.tensor(steps))
            for step in range(int(steps.max()) + 1):
                if step:
                    run = advance(run, phase, machines, model.dip_pu, model.stop_rad)
                if samples is not None:
                    recorded.append(torch.cat([run.state[0, 0], run.vm[0]]))
        if samples is not None:
            samples[:] = to_host(torch.stack(recorded))

        slipped, sound = to_host(run.slipped), to_host(run.state.sum(dim=(0, 2)).isfinite())
        return Swing(
            status=np.select([~sound, slipped], [Status.FAILED, Status.SLIPPED], Status.COMPLETED),
            stop_s=np.where(slipped, to_host(run.t_s), model.end_s),
            peak_delta=to_host(run.peak_delta),
            dip_s=to_host(run.dip_s),
            v_min=to_host(run.v_min),
            v_end=to_host(run.vm),
        )
