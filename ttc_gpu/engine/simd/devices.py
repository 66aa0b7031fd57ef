"""The transient kernel for a program of devices: a tile from its power flow through the whole window."""

from math import tau
from typing import Any, NamedTuple

from llvmlite import ir

from ttc_gpu.engine.simd.factors import FactoredNetwork
from ttc_gpu.engine.simd.iteration import Iteration
from ttc_gpu.engine.simd.kernel import Kernel, Scratch
from ttc_gpu.engine.simd.lanes import F32, F64, I64, Complex, Value, maximum, minimum, rounded, where
from ttc_gpu.engine.simd.pattern import Sizes
from ttc_gpu.engine.simd.sweeps import Loop, run_loop
from ttc_gpu.engine.simd.watch import (
    AngleSamples,
    AngleWatch,
    FrequencySamples,
    MonitorShape,
    MonitorWatch,
    VoltageWatch,
)
from ttc_gpu.engine.transient.stepping import RAMP, stepped
from ttc_gpu.engine.types import START_TOLERANCE, UNMOVED, Status
from ttc_gpu.models.program import GIVEN, RECORDED


class Layout(NamedTuple):
    """What the kernel is compiled for."""

    start: tuple[Loop, ...]
    drive: tuple[Loop, ...]
    couple: tuple[Loop, ...]
    respond: tuple[Loop, ...]
    coupled_buses: int
    shunt_signals: tuple[int, ...]  # where a site has the admittance that its start sets, if any does
    sites: int
    signals: int  # of each site
    states: int
    held: int
    machines: int
    stages: int
    trips: bool  # some site goes off line
    angle_samples: int
    frequency_samples: int
    monitors: tuple[MonitorShape, ...]


class _Strided:
    """Every `stride`th entry of a scratch array, stored in that array's own precision."""

    def __init__(self, scratch: Scratch, real: ir.Type, stride: int = 1) -> None:
        self._scratch, self._real, self._stride = scratch, real, stride

    def __getitem__(self, slot: Any) -> Value:
        return self._scratch[slot * self._stride]

    def __setitem__(self, slot: Any, value: Value) -> None:
        self._scratch[slot * self._stride] = value.to(self._real)


class _StartCheck:
    """Takes the room that each limit leaves. One that stands as in the case's own dispatch never binds."""

    def __init__(self, k: Kernel) -> None:
        self.k, self.missed = k, k.variable(k.full(0))
        self.least, self.limit = k.variable(k.full(float("inf"))), k.variable(k.full(-1))

    def __setitem__(self, slot: Value, slack: Value) -> None:
        k, room = self.k, slack + START_TOLERANCE
        unmoved = (abs(slack - k.table("base_slack", F64)[slot]) < UNMOVED) & (room >= 0)
        lower = (room < self.least.value) & ~unmoved
        self.least.value = where(lower, room, self.least.value)
        self.limit.value = where(lower, k.table("limit_numbers", F64)[slot], self.limit.value)
        self.missed.value += minimum(room, 0)

    @property
    def margin(self) -> Value:
        return where(self.missed.value < 0, self.missed.value, self.least.value)


class _Devices:
    def __init__(self, k: Kernel, network: FactoredNetwork, layout: Layout) -> None:
        self.k, self.network, self.layout, self.real = k, network, layout, network.real
        self.signal = k.scratch(layout.sites * layout.signals, self.real)
        self.states = k.scratch(3 * layout.states, self.real)  # each beside its last two forcings
        self.turns = k.scratch(layout.machines, self.real)
        self.iteration = Iteration(k, network, layout.coupled_buses) if layout.couple else None
        self.spaces = {
            "signal": self.signal,
            "state": _Strided(self.states, self.real, 3),
            "held": _Strided(k.scratch(layout.held, self.real), self.real),
            "bus": network.v.flat(),
        }

    def slot(self, site: Any, name: str) -> Value:
        return self.k.index(site) * self.layout.signals + (*GIVEN, *RECORDED).index(name)

    def start(self) -> _StartCheck:
        """In float64, whatever the swing's precision."""
        k, layout, buses = self.k, self.layout, self.network.sizes.buses
        signal, v, check = (
            k.scratch(layout.sites * layout.signals),
            k.scratch(buses, record=Complex),
            _StartCheck(k),
        )
        for slot in k.range(layout.sites * layout.signals):
            signal[slot] = k.full(0)
        for site in k.range(layout.sites):
            for name in ("p", "q"):
                signal[self.slot(site, name)] = (
                    k.batch(name, layout.sites)[site] / k.table("site_size", F64)[site]
                )
            signal[self.slot(site, "online")] = k.full(1)
        for bus in k.range(buses):
            v[bus] = Complex.polar(k.batch("vm", buses)[bus], k.batch("va", buses)[bus])
            self.network.v[bus] = v[bus].to(self.real)
        for loop in layout.start:
            run_loop(
                k, loop, "start", F64, self.spaces | {"signal": signal, "bus": v.flat(), "slack": check}, {}
            )
        # A rotor starts within half a turn of its bus, however far that is from the slack.
        for m in k.range(layout.machines):
            site = k.table("machine_site")[m]
            ahead = signal[self.slot(site, "delta")] - k.batch("va", buses)[k.table("site_bus")[site]]
            self.turns[m] = (rounded(ahead * (1 / tau)) * tau).to(self.real)
        for slot in k.range(layout.sites * layout.signals):
            self.signal[slot] = signal[slot].to(self.real)
        return check

    def switch(self, stage: Value) -> None:
        k, layout = self.k, self.layout
        for state in k.range(layout.states):
            self.states[3 * state + 1] = self.states[3 * state + 2] = k.full(0, self.real)
        online = k.batch("online", layout.stages * layout.sites)
        for site in k.range(layout.sites) if layout.trips else ():
            self.signal[self.slot(site, "online")] = online[stage * layout.sites + site].to(self.real)
        if self.iteration:
            self.iteration.restart()

    def add_shunts(self, y: Scratch) -> None:
        k, layout = self.k, self.layout
        for site in k.range(layout.sites) if layout.shunt_signals else ():
            g, b = (self.signal[site * layout.signals + place].to(F64) for place in layout.shunt_signals)
            size = self.signal[self.slot(site, "online")].to(F64) * k.table("site_size", F64)[site]
            y[k.table("site_bus")[site]] += Complex(g, b).times(size)

    def drive(self, wanted: Value) -> Value:
        """Solve the network. Returns those of the wanted lanes in which it has no solution."""
        k, source, zero = self.k, self.network.source, self.k.full(0, self.real)
        for site in k.range(self.layout.sites):
            source[k.table("site_bus")[site]] = Complex(zero, zero)

        def inject(bus: Value, current: Complex) -> None:
            source[bus] += current

        def run(loops: tuple[Loop, ...], spaces: dict[str, Any]) -> None:
            for loop in loops:
                run_loop(k, loop, "run", self.real, spaces, {"inject": inject})

        run(self.layout.drive, self.spaces)
        if self.iteration:
            at_guess = self.spaces | {"bus": self.iteration.guess.flat()}
            return self.iteration.solve(lambda: run(self.layout.couple, at_guess), wanted)
        self.network.solve()
        return wanted & ~wanted

    def respond(self, row: Value, odd: Value, stretch: Value) -> None:
        """Set the signals, and take a step. A lane whose stretch is 0 stands still."""
        k, states, running = self.k, self.states, stretch > 0
        weights, first = k.table("weights", self.real), row * (4 * self.layout.states)

        def advance(slot: Value, rate: Value, low: Value | None, high: Value | None) -> None:
            x, older = states[3 * slot], 3 * slot + 1 + odd
            past, own = (states[3 * slot + 2 - odd], states[older]), first + 4 * slot
            moved, states[older] = stepped(x, rate, past, [weights[own + n] for n in range(4)], stretch)
            moved = moved if high is None else minimum(high, moved)
            states[3 * slot] = where(running, moved if low is None else maximum(low, moved), x)

        for loop in self.layout.respond:
            run_loop(k, loop, "run", self.real, self.spaces, {"advance": advance})

    def angle(self, machine: Any) -> Value:
        """NaN for a machine that is off line."""
        site = self.k.table("machine_site")[machine]
        delta = self.signal[self.slot(site, "delta")] - self.turns[machine]
        return (
            where(self.signal[self.slot(site, "online")] > 0, delta, float("nan"))
            if self.layout.trips
            else delta
        )

    def speed(self, machine: Any) -> Value:
        return self.signal[self.slot(self.k.table("machine_site")[machine], "speed")]

    def centre_speed(self) -> Value:
        """Of the centre of inertia of the machines on line."""
        k = self.k
        momentum, total = (k.variable(k.full(start, self.real)) for start in (0, 1e-30))
        for m in k.range(self.layout.machines):
            inertia, speed = k.table("inertia", self.real)[m], self.speed(m)
            if self.layout.trips:
                on_line = self.signal[self.slot(k.table("machine_site")[m], "online")] > 0
                inertia, speed = where(on_line, inertia, 0), where(on_line, speed, 0)
            momentum.value, total.value = momentum.value + inertia * speed, total.value + inertia
        return momentum.value / total.value

    def record(self, sample: Value, voltages: VoltageWatch) -> None:
        """The first lane's angles, voltages and other recorded signals, as one row of `samples`."""
        k, count, buses = self.k, self.layout.machines, self.network.sizes.buses
        samples, start = k.table("samples", F64), [sample * (len(RECORDED) * count + buses)]
        for m in k.range(count):
            for number, name in enumerate(RECORDED):
                value = self.signal[self.slot(k.table("machine_site")[m], name)]
                samples.scatter(start, buses + number * count + m, value if number else self.angle(m))
        for bus in k.range(buses):
            samples.scatter(start, bus, voltages.last[bus].sqrt())

    def finite(self) -> Value:
        total = self.k.variable(self.k.full(0, self.real))
        for state in self.k.range(self.layout.states):
            total.value += abs(self.states[3 * state])
        return total.value < float("inf")


def devices_kernel(sizes: Sizes, layout: Layout, lanes: int, dtype: str) -> Kernel:
    """Reads the fields of a DeviceStart and writes those of a Swing, with `stop_s` counted from the fault."""
    k, real = Kernel(lanes), F32 if dtype == "float32" else F64
    network = FactoredNetwork(k, sizes, real, layout.stages)
    devices, voltages = _Devices(k, network, layout), VoltageWatch(k, network)
    for _ in k.tiles():
        check, recording, sample = devices.start(), k.table("recording")[0] > 0, k.variable(k.index(0))
        in_range, trusted = ~(check.margin < 0), k.variable(k.full(0) >= 0)
        angles = AngleWatch(k, real, layout.machines, devices.angle)
        unsolved = k.variable(k.full(0) > 0)
        samples = (
            AngleSamples(k, angles, devices.speed, layout.angle_samples) if layout.angle_samples else None
        )
        frequency = (
            FrequencySamples(k, angles, devices.centre_speed, layout.frequency_samples, layout.stages)
            if layout.frequency_samples
            else None
        )
        monitors = MonitorWatch(k, network, layout.monitors) if layout.monitors else None
        voltages.reset()
        for stage in k.range(layout.stages):
            devices.switch(stage)
            trusted.value &= network.switch(stage, devices.add_shunts)
            moved = k.variable(in_range & ~angles.slipped.value & ~unsolved.value)
            rows = [n * layout.stages for n in k.batch("fault", 1, I64).indices()]
            judged = k.table("judged", real).gather(rows, stage) > 0
            shorted = k.table("shorted", real).gather(rows, stage) > 0
            steps_left = k.variable(k.batch("steps", layout.stages)[stage].to(real))
            stretch, h = k.batch("stretch", layout.stages)[stage].to(real), k.variable(k.full(0, real))
            for step in k.range(2**62):
                unsolved.value |= devices.drive(moved.value)
                angles.observe(h.value)
                with k.when((stage > 0) | recording):
                    voltages.observe(h.value, judged)
                if monitors:
                    monitors.observe(h.value, angles.t_s.value, shorted)
                moved.value = running = (
                    moved.value & (steps_left.value > 0) & ~angles.slipped.value & ~unsolved.value
                )
                row = stage * len(RAMP) + minimum(step, len(RAMP) - 1)
                devices.respond(row, step & 1, where(running, stretch, 0))
                # Only now do the signals hold the speeds from before that step.
                if samples:
                    samples.observe(h.value)
                if frequency:
                    frequency.observe(h.value)
                    with k.when(step < 1):
                        frequency.corner(2 * stage)
                with k.when(recording):
                    devices.record(sample.value, voltages)
                    sample.value += 1
                k.stop_if(~running.any())
                if devices.iteration:
                    devices.iteration.look_ahead(minimum(step, len(RAMP) - 1), running)
                steps_left.value, h.value = (
                    steps_left.value - 1,
                    where(running, stretch * k.table("steps_s", real)[row], 0),
                )
            if frequency:
                frequency.corner(2 * stage + 1)
        status = where(trusted.value & devices.finite(), angles.store(), Status.FAILED)
        status = where(unsolved.value & ~angles.slipped.value, k.full(Status.NO_NETWORK), status)
        k.batch("status")[0] = where(in_range, status, Status.EXCITER_RANGE)
        k.batch("start_margin")[0], k.batch("start_limit")[0] = check.margin, check.limit.value
        k.batch("trusted")[0] = trusted.value
        voltages.store()
        if monitors:
            monitors.store()
    return k
