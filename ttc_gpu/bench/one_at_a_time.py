"""The baseline that a researcher would write: dense NumPy and SciPy's solve_ivp, one dispatch at a time."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve

from ttc_gpu.arrays import Complexes, Floats, Ints, join, take
from ttc_gpu.engine import Cases, PowerFlow, Solution, Status, Swing
from ttc_gpu.engine.andes.measure import time_under
from ttc_gpu.engine.batched import NEWTON_ITERATIONS, BatchedEngine
from ttc_gpu.engine.transient.classical_start import Start
from ttc_gpu.models import classical

MISMATCH_PU = 1e-8
TOLERANCE = {"rtol": 1e-5, "atol": 1e-7}


class ScipyEngine(BatchedEngine):
    name = "scipy"
    chunk_rows = 64

    def _admittance(self, values: Complexes, shunt: Complexes) -> Complexes:
        y = np.diag(shunt)
        y[self.network.rows, self.network.columns] += values
        return y

    def solve(self, cases: Cases, vm: Floats, va: Floats) -> PowerFlow:
        flows = []
        powers = np.stack(self.schedule.injections(cases), axis=2).view(complex)[:, :, 0]
        starts = np.broadcast_to(self.schedule.at_set_points(cases, vm), powers.shape)
        for s, b, fault, start in zip(powers, cases.shunt_b, cases.fault, starts, strict=True):
            intact = self._newton(self._admittance(self.network.intact, 1j * b), s, start, va)
            after = self._admittance(self.network.in_stage(fault[None], -1)[0], 1j * b)
            flows.append(PowerFlow(intact, self._newton(after, s, intact.vm[0], intact.va[0])))
        return join(flows)

    def _newton(self, y: Complexes, s_set: Complexes, vm: Floats, va: Floats) -> Solution:
        p, q, vm, va = self.schedule.fixes_p, ~np.isnan(s_set.imag), vm.copy(), va.copy()
        for _ in range(NEWTON_ITERATIONS):
            v = vm * np.exp(1j * va)
            terms = v[:, None] * (y * v).conj()
            s = terms.sum(axis=1)
            mismatch = np.concatenate([(s_set - s).real[p], (s_set - s).imag[q]])
            if not np.abs(mismatch).max() > MISMATCH_PU:
                break
            slopes = np.hstack([1j * (np.diag(s) - terms)[:, p], (np.diag(s) + terms)[:, q]])
            step = np.linalg.solve(np.vstack([slopes.real[p], slopes.imag[q]]), mismatch)
            va[p] += step[: p.sum()]
            vm[q] *= 1 + step[p.sum() :]
        converged = np.abs(mismatch).max() <= MISMATCH_PU
        return Solution(*(np.array([part]) for part in (converged, vm, va, s.real, s.imag)))

    def swing(self, start: Start, fault: Ints, samples: Floats | None = None) -> Swing:
        return join([self._swing(take(start, row), fault[row]) for row in range(len(fault))])

    def _swing(self, start: Start, fault: int) -> Swing:
        model, c, bus = self.model, self.initialise.constants, self.model.grid.machine_bus
        norton = -1j * (np.arange(len(start.shunt))[:, None] == bus) * c.inv_xd1

        def rates(_t: float, state: Floats, to_terminals: Complexes) -> Floats:
            delta, speed, e = state.reshape(3, -1)
            emf = e.clip(c.e_min, c.e_max) * np.exp(1j * delta)
            v = to_terminals @ emf
            own = (delta, speed, e), (emf.real, emf.imag), (v.real, v.imag), np.abs(v)
            turning, acceleration, e_rate = classical.rates(*own, c, (start.p_m, start.e_ref))
            e_rate[((e >= c.e_max) & (e_rate > 0)) | ((e <= c.e_min) & (e_rate < 0))] = 0
            return np.concatenate([turning, acceleration, e_rate])

        def slip(_t: float, state: Floats, _: Complexes) -> float:
            return float(np.ptp(state[: len(bus)]) - model.stop_rad)

        slip.terminal = True  # type: ignore[attr-defined]
        state, t_s, angles = np.concatenate([start.delta, 0 * start.delta, start.e]), model.start_s, []
        switched = self.network.values[self.network.stage_state[fault, [0, -1]]]
        for values, steps, step_s in zip(switched, start.steps, start.step_s, strict=True):
            to_buses = solve(self._admittance(values, start.shunt), norton)
            span = (t_s, t_s + steps * step_s)
            run = solve_ivp(
                rates, span, state, args=(to_buses[bus],), events=slip, dense_output=True, **TOLERANCE
            )
            times = np.linspace(t_s, run.t[-1], int(steps) + 1)
            delta, _, e = run.sol(times).reshape(3, len(bus), -1)
            vm, state, t_s = np.abs(to_buses @ (e * np.exp(1j * delta))).T, run.y[:, -1], run.t[-1]
            angles.append(delta.T)
            if run.status:
                break
        status = {0: Status.COMPLETED, 1: Status.SLIPPED}.get(run.status, Status.FAILED)
        peak = max(np.vstack(angles), key=np.ptp)
        parts = (status, t_s, peak, time_under(times, vm, model.dip_pu), vm.min(axis=0), vm[-1])
        return Swing(*(np.array([part]) for part in parts))
