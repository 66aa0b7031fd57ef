"""Power flows of a large grid by the chord method: every row steps by the case's own Jacobian.

Its factors are single numbers that all lanes share, so an iteration is far cheaper than Newton's. Anderson's
acceleration makes up for what an outage or another dispatch changes. The equations and their tolerance are
those of balance.py, which solves the rows that this does not.

A plant aims at Q = clip(share + w b (set - V), low, high), where b is the Mvar that a volt takes at the bus
that it regulates. That one rule holds whether it is free or at a limit.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.engine.power_flow.regulation import STIFFNESS
from ttc_gpu.engine.simd.anderson import Anderson
from ttc_gpu.engine.simd.balance import Regulated
from ttc_gpu.engine.simd.kernel import Kernel
from ttc_gpu.engine.simd.lanes import F32, F64, I64, Complex, Value, maximum, minimum, where
from ttc_gpu.engine.simd.pattern import Sizes
from ttc_gpu.engine.simd.power_flow import DIVERGED_PU
from ttc_gpu.engine.simd.sparse import Block, Pair, SparseLU, changes_of, complex_at

ITERATIONS = 60
FURTHEST_PU = 0.1  # from the start. A root beyond may be on the lower branch, so Newton has the say.
AT_LIMIT_PU = 1e-6
STIFFER = 1e4  # than STIFFNESS, for a plant that alone holds its own bus
MVAR_A_VOLT = (1e-2, 1e6)  # bounds on b


def jacobian_kernel(sizes: Sizes, plants: int, lanes: int) -> Kernel:
    """Reads a Balance at its root. Writes the Jacobian's `factors`, and by plant `free` and `dv_dq`."""
    k = Kernel(lanes)
    newton, inverse = Regulated(k, sizes, plants), k.scratch(sizes.slots, record=Block)
    for _ in k.tiles():
        newton.load()
        for again in k.range(2):
            newton.linearise()
            k.stop_if(again > 0)
            for plant in k.range(plants):
                output = newton.output(plant)
                room = minimum(newton.high[plant] - output, output - newton.low[plant])
                newton.mode[plant] = (room < AT_LIMIT_PU).to(F64)
        newton.lu.factor()
        newton.lu.invert_on_pattern(inverse)
        for part in k.range(4 * sizes.slots):
            k.batch("factors", 4 * sizes.slots)[part] = newton.jacobian.flat()[part]
        for plant in k.range(plants):
            dv_dq = inverse[k.table("target_slot")[plant]].d * newton.vm[newton.target[plant]]
            k.batch("dv_dq", plants)[plant], k.batch("free", plants)[plant] = dv_dq, 1 - newton.mode[plant]
    return k


def plant_tables(
    target: Ints, weight: Floats, gain: Floats, free: Floats, dv_dq: Floats
) -> dict[str, Floats]:
    """b, and what a Mvar that its group lacks adds to the Newton equation of a plant that was free.

    That equation holds K = `gain`, so the Jacobian's inverse gives 1 / sum(w dV/dQ) = b + K.
    """

    def of_group(values: Floats) -> Floats:
        return np.bincount(target, values)[target].astype(float)

    led = of_group(weight * free)
    with np.errstate(all="ignore"):
        b = 1 / of_group(weight * np.where(led > 0, free, 1) * dv_dq) - gain * (led > 0)
    b = np.abs(np.nan_to_num(b)).clip(*MVAR_A_VOLT)
    return {"plant_b": b, "plant_boost": free * weight * gain / (b * led.clip(1e-300))}


def gains(alone: np.ndarray) -> Floats:
    return STIFFNESS * np.where(alone, STIFFER, 1)


@dataclass(frozen=True)
class _SharedFactors:
    k: Kernel

    def __getitem__(self, slot: Value) -> Block:
        return Block(*(self.k.table("factors", F32)[4 * slot + part] for part in range(4)))


class _Chord:
    def __init__(self, k: Kernel, sizes: Sizes, plants: int, varies: bool) -> None:
        self.k, self.buses, self.plants, self.varies = k, sizes.buses, plants, varies
        self.bus, self.target = k.table("plant_bus"), k.table("plant_target")
        self.vm, self.va = (k.scratch(sizes.buses) for _ in range(2))
        self.v, self.s, self.s_set, self.shunt, self.current = (
            k.scratch(sizes.buses, record=Complex) for _ in range(5)
        )
        self.group = k.scratch(sizes.buses, record=Pair)
        self.step = k.scratch(sizes.buses, F32, Pair)  # it only steers; the mismatches are float64
        self.lacking = k.scratch(sizes.buses)
        self.free, self.weight, self.low, self.high, self.v_set = (k.scratch(plants) for _ in range(5))
        self.lu = SparseLU(k, sizes, _SharedFactors(k))

    def load(self) -> None:
        k, n = self.k, self.buses
        for bus in k.range(n):
            self.vm[bus], self.va[bus] = k.batch("vm", n)[bus], k.batch("va", n)[bus]
            self.s_set[bus] = Complex(k.batch("p_set", n)[bus], k.batch("q_set", n)[bus])
            for name, own in (("shunt", self.shunt), ("current", self.current)) if self.varies else ():
                own[bus] = Complex(*(k.batch(name, 2 * n)[2 * bus + part] for part in range(2)))
        for plant in k.range(self.plants):
            weight, low, high = (k.batch(name, self.plants)[plant] for name in ("weight", "q_low", "q_high"))
            self.low[plant], self.high[plant] = where(weight > 0, low, 0), where(weight > 0, high, 0)
            self.weight[plant], self.free[plant] = weight, k.table("plant_free", F64)[plant]
            self.v_set[plant] = k.rows_or_shared("plant_v_set")[plant]

    def mismatch(self) -> Value:
        """Sets `step` to the right-hand side, and returns the total of all mismatches."""
        k, v, s = self.k, self.v, self.s
        starts, columns = k.table("entry_start"), k.table("entry_bus")
        for bus in k.range(self.buses):
            v[bus] = Complex.polar(self.vm[bus], self.va[bus])
        for bus in k.range(self.buses):
            current = k.variable(self.shunt[bus] @ v[bus] if self.varies else Complex(k.full(0), k.full(0)))
            for entry in k.range(starts[bus], starts[bus + 1]):
                current.value = current.value.plus_product(
                    complex_at(k, "entry_value", entry), v[columns[entry]]
                )
            power = v[bus] @ current.value.conjugate()
            s[bus] = power + self.current[bus].times(self.vm[bus]) if self.varies else power
        for is_own, change in changes_of(k, k.batch("state", 1, I64).indices()):
            bus, other = k.table("change_row")[change], k.table("change_bus")[change]
            more = v[bus] @ (complex_at(k, "change_step", change) @ v[other]).conjugate()
            s[bus] += Complex(where(is_own, more.re, 0), where(is_own, more.im, 0))
        total = k.variable(k.full(0))
        for bus in k.range(self.buses):
            missing = self.s_set[bus] - s[bus]
            step = Pair(k.table("fixes_p", F64)[bus] * missing.re, missing.im)
            self.step[bus] = step.to(F32)
            total.value += abs(step.first) + k.table("has_no_plant", F64)[bus] * abs(step.second)
        return total.value + self._regulate()

    def _output(self, bus: Value) -> Value:
        return self.s[bus].im - self.s_set[bus].im

    def _regulate(self) -> Value:
        k, step, total = self.k, self.step, self.k.variable(self.k.full(0))
        for plant in k.range(self.plants):
            self.group[self.target[plant]], self.lacking[self.target[plant]] = (
                Pair(k.full(0), k.full(0)),
                k.full(0),
            )
        for plant in k.range(self.plants):
            own = Pair(self._output(self.bus[plant]), self.weight[plant])
            self.group[self.target[plant]] += own.times(self.free[plant])
        for plant in k.range(self.plants):
            bus, target, weight = self.bus[plant], self.target[plant], self.weight[plant]
            output, group = self._output(bus), self.group[target]
            share = where(group.second > 0, weight * group.first / maximum(group.second, 1e-300), output)
            error = self.v_set[plant] - self.vm[target]
            aim = share + weight * k.table("plant_b", F64)[plant] * error
            free = (aim > self.low[plant]) & (aim < self.high[plant])
            # Written so that a free plant's small error is not lost beside its output.
            lacks = where(
                free,
                share - output + weight * k.table("plant_b", F64)[plant] * error,
                where(aim > self.low[plant], self.high[plant], self.low[plant]) - output,
            )
            total.value += where(free, abs(share - output) + abs(error), abs(lacks))
            self.free[plant], step[bus] = free.to(F64), Pair(step[bus].first, lacks.to(F32))
            self.lacking[target] += lacks
        for plant in k.range(self.plants):
            boost = k.table("plant_boost", F64)[plant] * self.lacking[self.target[plant]]
            step[self.bus[plant]] += Pair(k.full(0), boost).to(F32)
        return total.value

    def move(self, active: Value, bus: Value, step: Pair) -> None:
        self.va[bus] += where(active, step.first.to(F64), 0)
        self.vm[bus] += where(active, self.vm[bus] * step.second.to(F64), 0)


def chord_kernel(sizes: Sizes, plants: int, varies: bool, lanes: int) -> Kernel:
    """As `balance_kernel`, with plants' figures by plant, and `shunt` and `current` only if it `varies`."""
    k, n = Kernel(lanes), sizes.buses
    chord, anderson = _Chord(k, sizes, plants, varies), Anderson(k, n)
    for _ in k.tiles():
        chord.load()
        anderson.reset()
        converged = k.variable(k.full(0) > 0)
        for iteration in k.range(ITERATIONS + 1):
            mismatch = chord.mismatch()
            converged.value |= mismatch < k.table("tolerance", F64)[0]
            active = ~converged.value & (mismatch < DIVERGED_PU)
            k.stop_if(~active.any() | (iteration >= ITERATIONS))
            chord.lu.solve(chord.step, chord.step)
            anderson.step(iteration, chord.step.__getitem__, partial(chord.move, active))
        for bus in k.range(n):
            converged.value &= abs(chord.vm[bus] - k.batch("vm", n)[bus]) < FURTHEST_PU
            for field, value in enumerate((chord.vm[bus], chord.va[bus], chord.s[bus].re, chord.s[bus].im)):
                k.batch("solutions", 4 * n)[field * n + bus] = value
        k.batch("converged")[0] = converged.value
    return k
