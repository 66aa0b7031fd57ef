"""Sparse LU on the shared pattern, for entries that are complex numbers or 2 x 2 blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from ttc_gpu.engine.simd.kernel import Kernel, Scratch
from ttc_gpu.engine.simd.lanes import F64, I64, Complex, Value, constant, where
from ttc_gpu.engine.simd.pattern import Elimination, Sizes

# With multipliers up to 1e6, float64 still leaves ten digits. A lane beyond that needs pivoting.
LARGEST_SQUARED_GROWTH = 1e12


@dataclass(frozen=True)
class Pair:
    first: Value
    second: Value

    def __add__(self, other: "Pair") -> "Pair":
        return Pair(self.first + other.first, self.second + other.second)

    def __sub__(self, other: "Pair") -> "Pair":
        return Pair(self.first - other.first, self.second - other.second)

    def times(self, factor: Value | float) -> "Pair":
        return Pair(self.first * factor, self.second * factor)

    def dot(self, other: "Pair") -> Value:
        return self.first * other.first + self.second * other.second

    def to(self, element: ir.Type) -> "Pair":
        return Pair(self.first.to(element), self.second.to(element))

    def minus_product(self, m: "Block", v: "Pair") -> "Pair":
        return Pair(self.first - m.a * v.first - m.b * v.second, self.second - m.c * v.first - m.d * v.second)


@dataclass(frozen=True)
class Block:
    """| a b |
    | c d |"""

    a: Value
    b: Value
    c: Value
    d: Value

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Pair):
            return Pair(
                self.a * other.first + self.b * other.second, self.c * other.first + self.d * other.second
            )
        left, right = self @ Pair(other.a, other.c), self @ Pair(other.b, other.d)
        return Block(left.first, right.first, left.second, right.second)

    def minus_product(self, m: "Block", n: "Block") -> "Block":
        left = Pair(self.a, self.c).minus_product(m, Pair(n.a, n.c))
        right = Pair(self.b, self.d).minus_product(m, Pair(n.b, n.d))
        return Block(left.first, right.first, left.second, right.second)

    def inverse(self) -> "Block":
        scale = 1 / (self.a * self.d - self.b * self.c)
        return Block(self.d * scale, -self.b * scale, -self.c * scale, self.a * scale)

    def squared_size(self) -> Value:
        return self.a * self.a + self.b * self.b + self.c * self.c + self.d * self.d


class SparseLU:
    def __init__(self, k: Kernel, sizes: Sizes, matrix: Any) -> None:
        self._k, self._buses, self._matrix = k, sizes.buses, matrix
        self._unrolled, self._tables = sizes.unrolled, Elimination(*map(k.table, Elimination._fields))

    def _below(self, link: Value) -> Value:
        return self._buses + 2 * link

    def _beside(self, link: Value) -> Value:
        return self._buses + 2 * link + 1

    def factor(self) -> Value:
        """Overwrite the matrix with L, U and the pivots' inverses. Returns the lanes that can be trusted."""
        k, a, t = self._k, self._matrix, self._tables
        update_start, update_slot = k.table("update_start"), k.table("update_slot")
        growth = k.variable(k.full(0))
        for position in k.range(self._buses):
            pivot, first, last = (
                t.order[position],
                t.link_start[position],
                t.link_start[position + 1],
            )
            a[pivot] = inverse = a[pivot].inverse()
            for link in k.range(first, last):
                # L_ik = A_ik / A_kk        A_ij -= L_ik A_kj
                a[self._below(link)] = multiplier = a[self._below(link)] @ inverse
                growth.value += multiplier.squared_size()
                updates = update_start[link] - first
                for other in k.range(first, last):
                    slot = update_slot[updates + other]
                    a[slot] = a[slot].minus_product(multiplier, a[self._beside(other)])
        return growth.value < LARGEST_SQUARED_GROWTH

    def invert_on_pattern(self, z: Scratch) -> None:
        """The inverse's entries in the factors' own slots, by Takahashi's recurrence, for blocks."""
        k, a, t, zero = self._k, self._matrix, self._tables, Block(*[self._k.full(0)] * 4)
        update_start, update_slot = k.table("update_start"), k.table("update_slot")
        for done in k.range(self._buses):
            position = self._buses - 1 - done
            pivot, first, last = t.order[position], t.link_start[position], t.link_start[position + 1]
            own = k.variable(Block(zero.a + 1, zero.b, zero.c, zero.d + 1))
            for link in k.range(first, last):
                # Z_ik = -sum_j Z_ij L_jk        Z_ki = -sum_j A_kj Z_ji / A_kk
                below, beside = k.variable(zero), k.variable(zero)
                for other in k.range(first, last):
                    z_ij = z[update_slot[update_start[link] - first + other]]
                    z_ji = z[update_slot[update_start[other] - first + link]]
                    below.value = below.value.minus_product(z_ij, a[self._below(other)])
                    beside.value = beside.value.minus_product(a[self._beside(other)], z_ji)
                z[self._below(link)], z[self._beside(link)] = below.value, a[pivot] @ beside.value
                own.value = own.value.minus_product(a[self._beside(link)], below.value)
            z[pivot] = a[pivot] @ own.value

    def solve(self, rhs: Scratch, x: Scratch) -> None:
        """Both are indexed by bus, and may be one array. Each entry of x is written just twice."""
        k, a, t = self._k, self._matrix, self._unrolled or self._tables
        loop: Any = range if self._unrolled else k.range
        for position in loop(self._buses):
            bus = t.order[position]
            rest = k.variable(rhs[bus])
            for entry in loop(t.earlier_start[position], t.earlier_start[position + 1]):
                rest.value = rest.value.minus_product(
                    a[self._below(t.earlier_link[entry])], x[t.earlier_bus[entry]]
                )
            x[bus] = rest.value
            k.forget()
        for done in loop(self._buses):
            position = self._buses - 1 - done
            bus = t.order[position]
            rest = k.variable(x[bus])
            for link in loop(t.link_start[position], t.link_start[position + 1]):
                rest.value = rest.value.minus_product(a[self._beside(link)], x[t.link_bus[link]])
            x[bus] = a[bus] @ rest.value
            k.forget()


def load_admittance(k: Kernel, sizes: Sizes, states: list[Value], y: Scratch) -> None:
    """The intact network in every lane, and then the few entries in which each lane's state differs."""
    for slot in k.range(sizes.slots):
        y[slot] = complex_at(k, "admittance", slot)
    for is_own, change in changes_of(k, states):
        slot, new = k.table("change_slot")[change], complex_at(k, "change_value", change)
        y[slot] = Complex(where(is_own, new.re, y[slot].re), where(is_own, new.im, y[slot].im))


def changes_of(k: Kernel, states: list[Value]) -> Iterator[tuple[Value, Value]]:
    """A loop over every lane's changed admittances: a mask of that lane, and the change's number."""
    starts, lanes = k.table("change_start"), k.vector([constant(I64, lane) for lane in range(k.lanes)])
    of_lanes = k.vector([state.raw for state in states])
    for lane in k.range(k.lanes):
        state, own = of_lanes.in_lane(lane), k.vector([lane.raw] * k.lanes)
        for change in k.range(starts[state], starts[state + 1]):
            yield (lanes >= own) & (lanes <= own), change


def complex_at(k: Kernel, table: str, index: Value) -> Complex:
    """In every lane, from a table of real and imaginary parts."""
    return Complex(k.table(table, F64)[2 * index], k.table(table, F64)[2 * index + 1])


def switching_states(k: Kernel, cleared: Any) -> list[Value]:
    """The network's states are: intact, then faulted and cleared for each fault in turn."""
    return [1 + 2 * fault + cleared for fault in k.batch("fault", 1, I64).indices()]
