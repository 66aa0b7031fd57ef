"""The power flow kernel: polar Newton in float64, before the fault and with its branches open."""

from ttc_gpu.engine.batched import NEWTON_ITERATIONS
from ttc_gpu.engine.simd.kernel import Kernel, Variable
from ttc_gpu.engine.simd.lanes import F64, Complex, Value, where
from ttc_gpu.engine.simd.pattern import Sizes
from ttc_gpu.engine.simd.sparse import Block, Pair, SparseLU, load_admittance, switching_states

DIVERGED_PU = 1e7


class Newton:
    """Every bus has both unknowns, d(theta) and d|V| / |V|; one that is held gets the equation 1 x = 0."""

    def __init__(self, k: Kernel, sizes: Sizes) -> None:
        self.k, self.sizes, self.buses = k, sizes, sizes.buses
        self.y, self.jacobian = k.scratch(sizes.slots, record=Complex), k.scratch(sizes.slots, record=Block)
        self.vm, self.va, self.has_q = (k.scratch(sizes.buses) for _ in range(3))
        self.v, self.s, self.s_set = (k.scratch(sizes.buses, record=Complex) for _ in range(3))
        self.step = k.scratch(sizes.buses, record=Pair)
        self.lu = SparseLU(k, sizes, self.jacobian)

    def linearise(self) -> Value:
        """Fill the Jacobian and the mismatches, and return their total."""
        k = self.k
        row_start, row_bus, row_slot = map(k.table, ("row_start", "row_bus", "row_slot"))
        for bus in k.range(self.buses):
            self.v[bus] = Complex.polar(self.vm[bus], self.va[bus])
        total = k.variable(k.full(0))
        for bus in k.range(self.buses):
            has_p, has_q = k.table("fixes_p", F64)[bus], self.has_q[bus]
            # T_ik = V_i conj(Y_ik V_k)     S_i = sum_k T_ik
            # dS/d(theta) = j (diag(S) - T)     |V| dS/d|V| = diag(S) + T
            v = self.v[bus]
            own = v @ (self.y[bus] @ v).conjugate()
            power = k.variable(own)
            for entry in k.range(row_start[bus], row_start[bus + 1]):
                slot = row_slot[entry]
                t = v @ (self.y[slot] @ self.v[row_bus[entry]]).conjugate()
                power.value += t
                self.jacobian[slot] = Block(has_p * t.im, has_p * t.re, -has_q * t.re, has_q * t.im)
            self.s[bus] = s = power.value
            self.jacobian[bus] = Block(
                has_p * (own.im - s.im) + (1 - has_p),
                has_p * (own.re + s.re),
                has_q * (s.re - own.re),
                has_q * (own.im + s.im) + (1 - has_q),
            )
            wanted = self.s_set[bus]
            self.step[bus] = missing = Pair(has_p * (wanted.re - s.re), has_q * (wanted.im - s.im))
            total.value += abs(missing.first) + abs(missing.second)
        return total.value

    def improve(self, active: Value, iteration: Value, unsure: Variable) -> None:
        k = self.k
        trusted = self.lu.factor()
        with k.when(iteration < 1):  # later, large multipliers only mean that the lane diverges
            unsure.value = active & ~trusted
        self.lu.solve(self.step, self.step)
        for bus in k.range(self.buses):
            step = self.step[bus]
            self.va[bus] += where(active, step.first, 0)
            self.vm[bus] += where(active, self.vm[bus] * step.second, 0)

    def run(self, wanted: Value) -> tuple[Value, Value]:
        """Returns the lanes that converged, and those that failed for want of pivoting."""
        k, tolerance = self.k, self.k.table("tolerance", F64)[0]
        converged, unsure = k.variable(wanted & ~wanted), k.variable(wanted & ~wanted)
        for iteration in k.range(NEWTON_ITERATIONS + 1):
            mismatch = self.linearise()
            converged.value = wanted & (mismatch < tolerance)
            # A lane that is done stands still, so that its result does not depend on its neighbours.
            active = wanted & (mismatch >= tolerance) & (mismatch < DIVERGED_PU)
            k.stop_if(~active.any() | (iteration >= NEWTON_ITERATIONS))
            self.improve(active, iteration, unsure)
        for bus in k.range(self.buses):
            converged.value &= self.vm[bus] > 0
        return converged.value, unsure.value & ~converged.value


def power_flow_kernel(sizes: Sizes, lanes: int) -> Kernel:
    """Writes `solutions` [rows, 2, 4, N] (vm, va, p, q) and `outcomes` [rows, 2, 2] (converged, unsure)."""
    k, n = Kernel(lanes), sizes.buses
    newton = Newton(k, sizes)
    p_set, q_set, shunt_b = (k.batch(name, n) for name in ("p_set", "q_set", "shunt_b"))
    solutions, outcomes = k.batch("solutions", 8 * n), k.batch("outcomes", 4)
    for _ in k.tiles():
        for bus in k.range(n):
            newton.vm[bus], newton.va[bus] = k.rows_or_shared("vm")[bus], k.table("va", F64)[bus]
            q = q_set[bus]
            given = q >= q  # not NaN
            newton.s_set[bus], newton.has_q[bus] = Complex(p_set[bus], where(given, q, 0)), given.to(F64)
        wanted = k.variable(k.full(1) > 0)
        for outage in k.range(2):
            load_admittance(k, sizes, [state * outage for state in switching_states(k, 1)], newton.y)
            for bus in k.range(n):
                newton.y[bus] += Complex(k.full(0), shunt_b[bus])
            converged, unsure = newton.run(wanted.value)
            outcomes[2 * outage], outcomes[2 * outage + 1] = converged, unsure
            for bus in k.range(n):
                s = newton.s[bus]
                for field, value in enumerate((newton.vm[bus], newton.va[bus], s.re, s.im)):
                    solutions[(4 * outage + field) * n + bus] = value
            wanted.value = converged
    return k
