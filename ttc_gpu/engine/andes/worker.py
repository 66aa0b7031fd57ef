"""What one process does with its rows."""

import signal
from functools import cached_property

from ttc_gpu.engine.andes.detailed import Devices
from ttc_gpu.engine.andes.measure import measure
from ttc_gpu.engine.andes.power_flow import PowerFlowSolver
from ttc_gpu.engine.andes.session import quiet
from ttc_gpu.engine.andes.time_domain import Run, simulate
from ttc_gpu.engine.transient.settled import Settling
from ttc_gpu.engine.types import Cases, Model, PowerFlow, Solution, Swing


class Worker:
    def __init__(self, model: Model, step_s: float, detailed: Devices | None, quick: bool) -> None:
        self._model, self._step_s, self._detailed, self._quick = model, step_s, detailed, quick

    @cached_property
    def _solver(self) -> PowerFlowSolver:
        return PowerFlowSolver(self._model, self._quick)

    @cached_property
    def _settling(self) -> tuple[Settling, PowerFlowSolver]:
        settling = Settling(self._model)
        return settling, PowerFlowSolver(settling.model, self._quick)

    def power_flow(self, cases: Cases) -> PowerFlow:
        with quiet():
            return self._solver(cases)

    def _solved(self, case: Cases) -> tuple[Solution, Run]:
        with quiet():
            flow = self._solver.intact(case)
            if self._model.faults[case.fault[0]].prior:
                settling, solver = self._settling
                case, flow = settling(case, flow, solver)
            return flow, simulate(self._model, case, flow, self._step_s, self._detailed, self._quick)

    def run(self, case: Cases) -> Run:
        return self._solved(case)[1]

    def swing(self, case: Cases) -> Swing:
        flow, run = self._solved(case)
        return measure(self._model, case, run, flow.vm)


_worker: Worker  # of a pool's process


def start(model: Model, step_s: float, detailed: Devices | None, quick: bool) -> None:
    global _worker
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    _worker = Worker(model, step_s, detailed, quick)


def power_flow(cases: Cases) -> PowerFlow:
    return _worker.power_flow(cases)


def swing(case: Cases) -> Swing:
    return _worker.swing(case)
