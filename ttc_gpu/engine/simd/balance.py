"""The kernel of the power flow with controls. engine/power_flow/regulation.py has the method."""

from dataclasses import replace

from ttc_gpu.engine.power_flow.regulation import (
    BEYOND_PU,
    ITERATIONS,
    NEAR_PU,
    OFF_SET_POINT_PU,
    STICKS_FROM,
    STICKS_WITHIN_PU,
    STIFFNESS,
)
from ttc_gpu.engine.simd.kernel import Kernel
from ttc_gpu.engine.simd.lanes import F64, I64, Complex, Value, maximum, where
from ttc_gpu.engine.simd.pattern import Sizes
from ttc_gpu.engine.simd.power_flow import DIVERGED_PU, Newton
from ttc_gpu.engine.simd.sparse import Block, Pair, load_admittance


class Regulated(Newton):
    """Every bus has a Mvar equation, which `linearise` then rewrites at the plants that are free."""

    def __init__(self, k: Kernel, sizes: Sizes, plants: int) -> None:
        super().__init__(k, sizes)
        self.plants, self.bus, self.target = plants, k.table("plant_bus"), k.table("plant_target")
        self.mode, self.weight, self.low, self.high = (
            k.scratch(plants) for _ in range(4)
        )  # mode: -1, 0 or 1
        self.v_set = k.scratch(plants)
        self.current, self.group = k.scratch(self.buses, record=Complex), k.scratch(self.buses, record=Pair)

    def load(self) -> None:
        k, n = self.k, self.buses
        load_admittance(k, self.sizes, k.batch("state", 1, I64).indices(), self.y)
        shunt, current = (k.batch(name, 2 * n) for name in ("shunt", "current"))
        for bus in k.range(n):
            self.vm[bus], self.va[bus], self.has_q[bus] = (
                k.batch("vm", n)[bus],
                k.batch("va", n)[bus],
                k.full(1),
            )
            self.s_set[bus] = Complex(k.batch("p_set", n)[bus], k.batch("q_set", n)[bus])
            self.y[bus] += Complex(shunt[2 * bus], shunt[2 * bus + 1])
            self.current[bus] = Complex(current[2 * bus], current[2 * bus + 1])
        for plant in k.range(self.plants):
            weight, low, high = (k.batch(name, n)[self.bus[plant]] for name in ("weight", "q_low", "q_high"))
            self.weight[plant], self.v_set[plant] = weight, k.rows_or_shared("plant_v_set")[plant]
            self.low[plant], self.high[plant] = low, high = (
                where(weight > 0, low, 0),
                where(weight > 0, high, 0),
            )
            error = self.error(plant)
            under = ((error > OFF_SET_POINT_PU) & (high < float("inf"))) | (high - low < BEYOND_PU)
            over = (error < -OFF_SET_POINT_PU) & (low > float("-inf"))
            self.mode[plant] = where(under, k.full(1), -over.to(F64))

    def error(self, plant: Value) -> Value:
        return self.v_set[plant] - self.vm[self.target[plant]]

    def output(self, plant: Value) -> Value:
        return self.s[self.bus[plant]].im - self.s_set[self.bus[plant]].im

    def share(self, plant: Value) -> Value:
        """Its part of what the free plants of its group give."""
        group = self.group[self.target[plant]]
        return self.weight[plant] * group.first / maximum(group.second, 1e-300)

    def linearise(self) -> Value:
        k, a = self.k, self.jacobian
        super().linearise()
        for bus in k.range(self.buses):
            drawn, has_p = self.current[bus].times(self.vm[bus]), k.table("fixes_p", F64)[bus]
            self.s[bus] += drawn
            self.step[bus] = Pair(self.step[bus].first - has_p * drawn.re, self.step[bus].second - drawn.im)
            a[bus] = replace(a[bus], b=a[bus].b + has_p * drawn.re, d=a[bus].d + drawn.im)
            self.group[bus] = Pair(k.full(0), k.full(0))
        for plant in k.range(self.plants):
            free, group = abs(self.mode[plant]) < 1, self.group[self.target[plant]]
            self.group[self.target[plant]] = Pair(
                group.first + where(free, self.output(plant), 0),
                group.second + where(free, self.weight[plant], 0),
            )
        total = k.variable(k.full(0))
        for plant in k.range(self.plants):
            bus, mode, error = self.bus[plant], self.mode[plant], self.error(plant)
            free = abs(mode) < 1
            wanted = where(free, self.share(plant), where(mode > 0, self.high[plant], self.low[plant]))
            self.step[bus] = replace(self.step[bus], second=wanted - self.output(plant))
            total.value += where(free, abs(error), 0)
        for bus in k.range(self.buses):
            total.value += abs(self.step[bus].first) + abs(self.step[bus].second)
        for plant in k.range(self.plants):
            self._regulate(plant)
        return total.value

    def _regulate(self, plant: Value) -> None:
        k, a, bus, free = self.k, self.jacobian, self.bus[plant], abs(self.mode[plant]) < 1
        alone = free & (k.table("plant_alone", F64)[plant] > 0)
        kept, gain = (~alone).to(F64), where(alone, k.full(1), where(free, self.weight[plant] * STIFFNESS, 0))

        def scale(slot: Value) -> None:
            a[slot] = Block(a[slot].a, a[slot].b, kept * a[slot].c, kept * a[slot].d)

        scale(bus)
        for entry in k.range(k.table("row_start")[bus], k.table("row_start")[bus + 1]):
            scale(k.table("row_slot")[entry])
        slot = k.table("plant_slot")[plant]
        a[slot] = replace(a[slot], d=a[slot].d + gain * self.vm[self.target[plant]])
        self.step[bus] = replace(
            self.step[bus], second=kept * self.step[bus].second + gain * self.error(plant)
        )

    def switch(self, near: Value, within: Value) -> Value:
        """Returns the lanes in which a plant reached a limit, or left one."""
        changed = self.k.variable(near & ~near)
        for plant in self.k.range(self.plants):
            mode, output, low, high = self.mode[plant], self.output(plant), self.low[plant], self.high[plant]
            reached = (output > high + BEYOND_PU).to(F64) - (output < low - BEYOND_PU).to(F64)
            led = self.group[self.target[plant]].second > 0
            pressure = mode * where(led, self.share(plant) - where(mode > 0, high, low), self.error(plant))
            leaves = (pressure < -within) & (high - low >= BEYOND_PU)
            self.mode[plant] = now = where(
                near, where(abs(mode) < 1, reached, where(leaves, mode * 0, mode)), mode
            )
            changed.value |= abs(now - mode) > 0
        return changed.value


def balance_kernel(sizes: Sizes, plants: int, lanes: int) -> Kernel:
    """Reads a Balance. Writes `solutions` [rows, 4, N] (vm, va, p, q) and `outcomes` (converged, unsure)."""
    k, n = Kernel(lanes), sizes.buses
    newton = Regulated(k, sizes, plants)
    for _ in k.tiles():
        newton.load()
        tolerance, converged, unsure = (
            k.table("tolerance", F64)[0],
            k.variable(k.full(0) > 0),
            k.variable(k.full(0) > 0),
        )
        for iteration in k.range(ITERATIONS + 1):
            mismatch, changed = k.variable(k.full(0)), k.variable(k.full(0) > 0)
            within = where(iteration < STICKS_FROM, k.full(BEYOND_PU), STICKS_WITHIN_PU)
            for again in k.range(2):
                mismatch.value = newton.linearise()
                k.stop_if(again > 0)
                changed.value = newton.switch(mismatch.value < NEAR_PU, within)
                k.stop_if(~changed.value.any())
            converged.value = (mismatch.value < tolerance) & ~changed.value
            active = ~converged.value & (mismatch.value < DIVERGED_PU)
            k.stop_if(~active.any() | (iteration >= ITERATIONS))
            newton.improve(active, iteration, unsure)
        for bus in k.range(n):
            for field, value in enumerate(
                (newton.vm[bus], newton.va[bus], newton.s[bus].re, newton.s[bus].im)
            ):
                k.batch("solutions", 4 * n)[field * n + bus] = value
        k.batch("outcomes", 2)[0], k.batch("outcomes", 2)[1] = (
            converged.value,
            unsure.value & ~converged.value,
        )
    return k
