"""The transient kernel: one tile of candidates through the whole window, without leaving the cache."""

from ttc_gpu.engine.simd.kernel import Kernel
from ttc_gpu.engine.simd.lanes import F32, F64, Value, maximum, minimum, where
from ttc_gpu.engine.simd.machines import FactoredNetwork, Machines
from ttc_gpu.engine.simd.pattern import Sizes
from ttc_gpu.engine.types import Status


class _VoltageWatch:
    """Works on |V|^2, which needs no square root, and without branches, which dips would mispredict."""

    def __init__(self, k: Kernel, network: FactoredNetwork) -> None:
        self.k, self.network, self.buses, self.real = k, network, network.sizes.buses, network.real
        self.last, self.lowest, self.dip_s = (k.scratch(self.buses, self.real) for _ in range(3))

    def reset(self) -> None:
        for bus in self.k.range(self.buses):
            self.lowest[bus] = self.k.full(float("inf"), self.real)
            self.last[bus] = self.dip_s[bus] = self.k.full(0, self.real)

    def observe(self, h: Value) -> None:
        """Take in the voltages at the end of a step of h."""
        k, dip_pu = self.k, self.k.table("dip_pu", self.real)[0]
        threshold = dip_pu * dip_pu
        for bus in k.range(self.buses):
            now = self.network.v[bus].squared_size()
            # The share of a straight line from depth a to depth b that lies under the threshold
            a, b = threshold - self.last[bus], threshold - now
            self.dip_s[bus] += h * ((maximum(a, 0) + maximum(b, 0)) / maximum(abs(a) + abs(b), 1e-20))
            self.last[bus], self.lowest[bus] = now, minimum(now, self.lowest[bus])

    def store(self) -> None:
        k = self.k
        for bus in k.range(self.buses):
            k.batch("dip_s", self.buses)[bus] = self.dip_s[bus]
            k.batch("v_min", self.buses)[bus] = self.lowest[bus].sqrt()
            k.batch("v_end", self.buses)[bus] = self.last[bus].sqrt()


def _record(k: Kernel, sample: Value, machines: Machines, watch: _VoltageWatch) -> None:
    """The first lane's angles and voltages, as one row of `samples`."""
    samples, start = k.table("samples", F64), [sample * (machines.count + watch.buses)]
    for m in k.range(machines.count):
        samples.scatter(start, m, machines.state[m].delta)
    for bus in k.range(watch.buses):
        samples.scatter(start, machines.count + bus, watch.last[bus].sqrt())


def swing_kernel(sizes: Sizes, count: int, lanes: int, dtype: str) -> Kernel:
    """Reads the fields of a Start and writes those of a Swing, with `stop_s` counted from the fault."""
    k, real = Kernel(lanes), F32 if dtype == "float32" else F64
    network = FactoredNetwork(k, sizes, count, real)
    machines, watch = Machines(k, network), _VoltageWatch(k, network)
    peak_delta, zero = k.scratch(count, real), k.full(0, real)
    for _ in k.tiles():
        machines.load()
        stop_rad, recording = k.table("stop_rad", real)[0], k.table("recording")[0] > 0
        trusted, slipped = k.variable(zero >= 0), k.variable(zero > 0)
        t_s, peak, spread_before = k.variable(zero), k.variable(zero - 1), k.variable(zero)
        sample = k.variable(k.index(0))
        for phase in k.range(2):
            trusted.value &= network.switch(phase)
            machines.restart()
            watch.reset()
            steps_left, step_s = (
                k.variable(k.batch("steps", 2)[phase].to(real)),
                k.batch("step_s", 2)[phase].to(real),
            )
            h = k.variable(zero)  # a lane that has slipped or finished takes steps of 0, which change nothing
            for step in k.range(2**62):
                spread = machines.spread()
                widest = spread > peak.value
                with k.when(widest.any()):
                    peak.value = maximum(spread, peak.value)
                    for m in k.range(count):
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
                machines.step(step, h.value)

        finite = k.variable(trusted.value)
        for m in k.range(count):
            k.batch("peak_delta", count)[m] = peak_delta[m]
            finite.value &= abs(machines.state[m].delta) + network.terminal(m).squared_size() < float("inf")
        ending = where(slipped.value, k.full(Status.SLIPPED), Status.COMPLETED)
        k.batch("status")[0], k.batch("stop_s")[0] = where(finite.value, ending, Status.FAILED), t_s.value
        watch.store()
    return k
