"""Anderson's acceleration of an iteration x <- x + f(x), with a Pair in float32 at each bus.

Of the last few changes in f it takes the mix that best cancels f, and steps by the same mix of the changes
in x + f. On a linear problem that is GMRES.
"""

from collections.abc import Callable

from ttc_gpu.engine.simd.kernel import Kernel
from ttc_gpu.engine.simd.lanes import F32, F64, Value
from ttc_gpu.engine.simd.sparse import Pair

MEMORY = 8  # a power of 2
RIDGE = 1e-5


class Anderson:
    def __init__(self, k: Kernel, buses: int) -> None:
        self.k, self.buses = k, buses
        self._of_f, self._of_next = (k.scratch(buses * MEMORY, F32, Pair) for _ in range(2))
        self._gram = k.scratch(MEMORY * MEMORY)

    def reset(self) -> None:
        k, zero = self.k, self.k.full(0, F32)
        for slot in k.range(self.buses * MEMORY):
            self._of_f[slot] = self._of_next[slot] = Pair(zero, zero)
        for slot in k.range(MEMORY * MEMORY):
            self._gram[slot] = k.full(0)

    def step(self, iteration: Value, f: Callable[[Value], Pair], move: Callable[[Value, Pair], None]) -> None:
        k, newest, oldest = self.k, iteration & (MEMORY - 1), (iteration + 1) & (MEMORY - 1)
        with_f, with_new = ([k.variable(k.full(0, F32)) for _ in range(MEMORY)] for _ in range(2))
        with k.when(iteration > 0):
            for bus in k.range(self.buses):
                now, slot = f(bus), newest * self.buses + bus
                self._of_f[slot] = new = self._of_f[slot] + now
                self._of_next[slot] = self._of_next[slot] + now
                for n in range(MEMORY):
                    old = self._of_f[n * self.buses + bus]
                    with_f[n].value += old.dot(now)
                    with_new[n].value += old.dot(new)
        for n in range(MEMORY):
            self._gram[newest * MEMORY + n] = self._gram[newest + n * MEMORY] = with_new[n].value.to(F64)
        mix = [each.to(F32) for each in self._least_squares([each.value.to(F64) for each in with_f])]
        for bus in k.range(self.buses):
            now = step = f(bus)
            for n in range(MEMORY):
                step -= self._of_next[n * self.buses + bus].times(mix[n])
            move(bus, step)
            slot = oldest * self.buses + bus  # the next f completes both differences
            self._of_f[slot], self._of_next[slot] = now.times(-1), step - now

    def _least_squares(self, right: list[Value]) -> list[Value]:
        """The normal equations, by Gauss's elimination. A change that is still 0 gets no weight."""
        gram = [[self._gram[row * MEMORY + n] for n in range(MEMORY)] for row in range(MEMORY)]
        for n in range(MEMORY):
            gram[n][n] = gram[n][n] * (1 + RIDGE) + 1e-100
        for pivot in range(MEMORY):
            for row in range(pivot + 1, MEMORY):
                factor = gram[pivot][row] / gram[pivot][pivot]
                right[row] -= factor * right[pivot]
                for n in range(row, MEMORY):
                    gram[row][n] -= factor * gram[pivot][n]
        for pivot in reversed(range(MEMORY)):
            for n in range(pivot + 1, MEMORY):
                right[pivot] -= gram[pivot][n] * right[n]
            right[pivot] /= gram[pivot][pivot]
        return right
