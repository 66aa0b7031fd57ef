"""The transient kernel: reduce the network in float64, then RK4 through the window with the tile in cache."""

from collections.abc import Callable
from dataclasses import dataclass, fields

from llvmlite import ir

from ttc_gpu.engine import equations
from ttc_gpu.engine.initial import MachineConstants
from ttc_gpu.engine.simd.kernel import Kernel
from ttc_gpu.engine.simd.lanes import F64, Complex, Value, maximum, minimum, where
from ttc_gpu.engine.simd.pattern import Sizes
from ttc_gpu.engine.simd.sparse import SparseLU, load_admittance, switching_states
from ttc_gpu.engine.types import Status

ROWS_AT_ONCE = 5  # their sums, one EMF and one matrix entry fill AVX2's 16 registers
# Per RK4 stage: its weight in the step, and how far into the step the next stage looks.
RK4 = ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, None))


@dataclass(frozen=True)
class SwingSizes:
    network: Sizes
    machines: int
    watched: int  # rows of the reduced network: each machine's terminal, then every bus without one


@dataclass(frozen=True)
class State:
    delta: Value
    speed: Value
    e: Value

    def moved(self, h: Value, rate: "State") -> "State":
        return State(self.delta + h * rate.delta, self.speed + h * rate.speed, self.e + h * rate.e)


class _ReducedNetwork:
    """V = K E: the watched buses' voltages from the machines' EMFs."""

    def __init__(self, k: Kernel, sizes: SwingSizes, real: ir.Type) -> None:
        self.k, self.sizes, self.real = k, sizes, real
        self.matrix = k.scratch(sizes.watched * sizes.machines, real, Complex)
        self.emf = k.scratch(sizes.machines, real, Complex)
        self.y = k.scratch(sizes.network.slots, record=Complex)
        self.column = k.scratch(sizes.network.buses, record=Complex)

    def reduce(self, cleared: Value) -> Value:
        """Returns the lanes whose factorisation can be trusted."""
        k, sizes, buses = self.k, self.sizes, self.sizes.network.buses
        watched_bus, shunt = k.table("watched_bus"), k.batch("shunt", 2 * buses)
        load_admittance(k, sizes.network, switching_states(k, cleared), self.y)
        for bus in k.range(buses):
            self.y[bus] += Complex(shunt[2 * bus], shunt[2 * bus + 1])
        lu = SparseLU(k, sizes.network, self.y)
        trusted = lu.factor()
        for machine in k.range(sizes.machines):
            # (Y + Y_load + Y_stator) V = E / (j x'd), for a unit E at this machine alone
            for bus in k.range(buses):
                self.column[bus] = Complex(k.full(0), k.full(0))
            self.column[watched_bus[machine]] = Complex(k.full(0), -k.table("stator_b", F64)[machine])
            lu.solve(self.column)
            for row in k.range(sizes.watched):
                self.matrix[row * sizes.machines + machine] = self.column[watched_bus[row]].to(self.real)
        return trusted

    def voltages(self, first: int, last: int, use: Callable[[Value, Complex], None]) -> None:
        groups, rest = divmod(last - first, ROWS_AT_ONCE)
        if groups:
            for group in self.k.range(groups):
                self._multiply(first + group * ROWS_AT_ONCE, ROWS_AT_ONCE, use)
        if rest:
            self._multiply(self.k.index(last - rest), rest, use)

    def _multiply(self, first: Value, count: int, use: Callable[[Value, Complex], None]) -> None:
        k, machines = self.k, self.sizes.machines
        sums = [k.variable(self.matrix[(first + row) * machines] @ self.emf[0]) for row in range(count)]
        for machine in k.range(1, machines):
            emf = self.emf[machine]
            for row, total in enumerate(sums):
                total.value = total.value.plus_product(self.matrix[(first + row) * machines + machine], emf)
        for row, total in enumerate(sums):
            use(first + row, total.value)


class _Machines:
    def __init__(self, k: Kernel, network: _ReducedNetwork) -> None:
        self.k, self.network, self.count, real = k, network, network.sizes.machines, network.real
        self.state, self.stage, self.next = (k.scratch(self.count, real, State) for _ in range(3))
        self.p_m, self.e_ref = k.scratch(self.count, real), k.scratch(self.count, real)
        self.terminal = k.scratch(self.count, real, Complex)
        self.constants = {field.name: k.table(field.name, real) for field in fields(MachineConstants)}

    def load(self) -> None:
        k, real = self.k, self.network.real
        for m in k.range(self.count):
            delta, e, p_m, e_ref = (
                k.batch(n, self.count)[m].to(real) for n in ("delta", "e", "p_m", "e_ref")
            )
            self.state[m], self.p_m[m], self.e_ref[m] = State(delta, k.full(0, real), e), p_m, e_ref
            self.network.emf[m] = Complex.polar(e, delta)

    def update_terminals(self) -> None:
        self.network.voltages(0, self.count, self.terminal.__setitem__)

    def _rates(self, m: Value, state: State) -> State:
        c = {name: table[m] for name, table in self.constants.items()}
        emf, v = self.network.emf[m], self.terminal[m]
        p_e = equations.electrical_power(emf.re, emf.im, v.re, v.im, c["inv_xd1"])
        return State(
            equations.angle_rate(state.speed, c["omega_base"]),
            equations.speed_rate(state.speed, self.p_m[m], p_e, c["damping"], c["inv_2h"]),
            equations.emf_rate(state.e, self.e_ref[m], v.squared_size().sqrt(), c["gain"], c["inv_td01"]),
        )

    def _limited(self, m: Value, state: State) -> State:
        e = minimum(self.constants["e_max"][m], maximum(self.constants["e_min"][m], state.e))  # anti-windup
        return State(state.delta, state.speed, e)

    def step(self, h: Value) -> None:
        """One RK4 step. It begins and ends with the EMFs and terminal voltages of `state`."""
        for number, (weight, ahead) in enumerate(RK4):
            target = self.stage if ahead else self.state
            for m in self.k.range(self.count):
                rates = self._rates(m, (self.stage if number else self.state)[m])
                total = (self.next if number else self.state)[m].moved(h * weight, rates)
                if ahead:
                    self.next[m] = total
                target[m] = self._limited(m, self.state[m].moved(h * ahead, rates) if ahead else total)
            for m in self.k.range(self.count):
                self.network.emf[m] = Complex.polar(target[m].e, target[m].delta)
            self.update_terminals()

    def spread(self) -> Value:
        low, high = (self.k.variable(self.state[0].delta) for _ in range(2))
        for m in self.k.range(1, self.count):
            delta = self.state[m].delta
            low.value, high.value = minimum(low.value, delta), maximum(high.value, delta)
        return high.value - low.value


class _VoltageWatch:
    """Works on |V|^2; square roots are taken only at a bus that dips."""

    def __init__(self, k: Kernel, machines: _Machines) -> None:
        self.k, self.machines, self.network = k, machines, machines.network
        self.rows, self.real = self.network.sizes.watched, self.network.real
        self.last, self.lowest, self.dip_s = (k.scratch(self.rows, self.real) for _ in range(3))

    def reset(self) -> None:
        for row in self.k.range(self.rows):
            self.last[row] = self.lowest[row] = self.k.full(float("inf"), self.real)
            self.dip_s[row] = self.k.full(0, self.real)

    def observe(self, h: Value) -> None:
        """Take in the voltages at the end of a step of h."""
        k, dip_pu = self.k, self.k.table("dip_pu", self.real)[0]

        def watch(row: Value, voltage: Complex) -> None:
            now, before = voltage.squared_size(), self.last[row]
            self.last[row], self.lowest[row] = now, minimum(now, self.lowest[row])
            low = minimum(now, before)
            dipped = low < dip_pu * dip_pu
            with k.when(dipped.any()):
                low, high = low.sqrt(), maximum(now, before).sqrt()
                share_under = minimum(maximum((dip_pu - low) / maximum(high - low, 1e-12), 0), 1)
                self.dip_s[row] += where(dipped, h * share_under, 0)

        for m in k.range(self.machines.count):
            watch(m, self.machines.terminal[m])
        self.network.voltages(self.machines.count, self.rows, watch)

    def store(self) -> None:
        k, buses = self.k, self.network.sizes.network.buses
        for row in k.range(self.rows):
            bus = k.table("watched_bus")[row]
            k.batch("dip_s", buses)[bus] = self.dip_s[row]
            k.batch("v_min", buses)[bus] = self.lowest[row].sqrt()
            k.batch("v_end", buses)[bus] = self.last[row].sqrt()


def _record(k: Kernel, sample: Value, machines: _Machines, watch: _VoltageWatch) -> None:
    """The first lane's angles and voltages, as one row of `samples`."""
    samples, start = k.table("samples", F64), [sample * (machines.count + watch.network.sizes.network.buses)]
    for m in k.range(machines.count):
        samples.scatter(start, m, machines.state[m].delta)
    for row in k.range(watch.rows):
        samples.scatter(start, machines.count + k.table("watched_bus")[row], watch.last[row].sqrt())


def swing_kernel(sizes: SwingSizes, lanes: int, real: ir.Type) -> Kernel:
    """Reads the fields of a Start and writes those of a Swing, with `stop_s` counted from the fault."""
    k = Kernel(lanes)
    network = _ReducedNetwork(k, sizes, real)
    machines = _Machines(k, network)
    watch = _VoltageWatch(k, machines)
    peak_delta, zero = k.scratch(sizes.machines, real), k.full(0, real)
    for _ in k.tiles():
        machines.load()
        stop_rad, recording = k.table("stop_rad", real)[0], k.table("recording")[0] > 0
        trusted, slipped = k.variable(zero >= 0), k.variable(zero > 0)
        t_s, peak, spread_before = k.variable(zero), k.variable(zero - 1), k.variable(zero)
        sample = k.variable(k.index(0))
        for phase in k.range(2):
            trusted.value &= network.reduce(phase)
            machines.update_terminals()
            watch.reset()
            steps_left, step_s = (
                k.variable(k.batch("steps", 2)[phase].to(real)),
                k.batch("step_s", 2)[phase].to(real),
            )
            h = k.variable(zero)  # a lane that has slipped or finished takes steps of 0, which change nothing
            for _step in k.range(2**62):
                spread = machines.spread()
                widest = spread > peak.value
                with k.when(widest.any()):
                    peak.value = maximum(spread, peak.value)
                    for m in k.range(sizes.machines):
                        peak_delta[m] = where(widest, machines.state[m].delta, peak_delta[m])
                slips = ~slipped.value & (spread > stop_rad)
                share = maximum((stop_rad - spread_before.value) / (spread - spread_before.value), 0)
                t_s.value += where(slips, h.value * share, h.value)
                slipped.value, spread_before.value = slipped.value | slips, spread

                with k.when((phase > 0) | recording):
                    watch.observe(h.value)
                with k.when(recording):
                    _record(k, sample.value, machines, watch)
                    sample.value += 1

                running = (steps_left.value > 0) & ~slipped.value
                k.stop_if(~running.any())
                steps_left.value, h.value = steps_left.value - 1, where(running, step_s, 0)
                machines.step(h.value)

        finite = k.variable(trusted.value)
        for m in k.range(sizes.machines):
            k.batch("peak_delta", sizes.machines)[m] = peak_delta[m]
            finite.value &= abs(machines.state[m].delta) + machines.terminal[m].squared_size() < float("inf")
        ending = where(slipped.value, k.full(Status.SLIPPED), Status.COMPLETED)
        k.batch("status")[0], k.batch("stop_s")[0] = where(finite.value, ending, Status.FAILED), t_s.value
        watch.store()
    return k
