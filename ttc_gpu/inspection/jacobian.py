"""The exact slopes of a program's rates and currents at rest, by the chain rule through its own code.

Differences would blur the corners of limits and dead bands, and move the zero eigenvalue of the angle
reference. Each sweep is differentiated by its own loads, and then joined to the sweeps before it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.engine.types import START_TOLERANCE
from ttc_gpu.errors import InputError
from ttc_gpu.models.code import Sweep
from ttc_gpu.models.interpret import OPERATORS, RENAMED, Interpreter, Memory
from ttc_gpu.models.program import Program

ON_LIMIT = 2 * START_TOLERANCE
MOST_PASSES = 30  # a device may read a signal that a later one sets
LOWER_OF, HIGHER_OF = ("minimum", "at_most"), ("maximum", "at_least")

# By each argument, from the result and the arguments. A signal that is just on a limit is free to move.
SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "sub": lambda y, a, b: (1.0, -1.0),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    "neg": lambda y, a: (-1.0,),
    "abs": lambda y, a: (np.sign(a),),
    "sqrt": lambda y, a: (0.5 / y,),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (1 / a,),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "where": lambda y, chosen, a, b: (0.0, chosen != 0, chosen == 0),
    **dict.fromkeys(LOWER_OF, lambda y, a, b: (a <= b + ON_LIMIT, a > b + ON_LIMIT)),
    **dict.fromkeys(HIGHER_OF, lambda y, a, b: (a >= b - ON_LIMIT, a < b - ON_LIMIT)),
}


def jacobian(program: Program, memory: Memory) -> tuple[csr_array, csr_array]:
    """Of the rates [states], and of the sites' currents [real parts, then imaginary ones].

    The columns are the states, and then each bus voltage's real and imaginary part in turn. `memory` is one
    row at rest, and is left with the currents and the limits there.
    """
    sweeps = [*program.drive, *program.couple, *program.respond]
    Interpreter(sweeps)(memory)
    with np.errstate(all="ignore"):
        own = [_Slopes(sweep, memory) for sweep in sweeps]
    chain = _Chain(memory)
    last = None
    for _ in range(MOST_PASSES):
        for slopes in own:
            chain.extend(slopes)
        found = vstack([chain.of(space) for space in ("rate", "source_re", "source_im")], format="csr")
        if last is not None and abs(found - last).max() <= 1e-12 * abs(found).max():
            break
        last = found
    else:
        raise InputError("its devices' signals feed each other with no state between them")
    count = len(program.states)
    moves = (memory["high"] - memory["low"])[0] > ON_LIMIT
    return csr_array(found[:count].multiply(moves[:, None])), found[count:]


class _Slopes:
    """`matrix` has the slope of all that a sweep writes by all that it reads, each as (space, slots)."""

    def __init__(self, sweep: Sweep, memory: Memory) -> None:
        self.reads: list[tuple[str, Ints]] = []
        self.writes: list[tuple[str, Ints]] = []
        self._code, self._values = sweep.code, list[Any]()
        count, loads = len(sweep.sites), sum(step[0] == "load" for step in sweep.code)
        slopes: list[Floats] = []  # [devices, loads] for each instruction
        written: list[Floats] = []
        for op, *args in sweep.code:
            value, slope = None, np.zeros((count, loads))
            if op in ("number", "column"):
                value = np.array(args[0]) if op == "number" else sweep.columns[:, args[0]]
            elif op == "load":
                slots = sweep.indices[:, args[1]] + args[2]
                value, slope[:, len(self.reads)] = memory[args[0]][0, slots], 1
                self.reads.append((args[0], slots))
            elif op in ("store", "advance", "inject"):
                for space, slots, source in _targets(sweep, op, args):
                    self.writes.append((space, slots))
                    written.append(slopes[source])
            else:
                function = OPERATORS.get(op) or getattr(np, RENAMED.get(op) or op)
                value = function(*(self._values[arg] for arg in args))
                for arg, factor in zip(args, self._factors(op, args, value), strict=False):
                    # The branch that is not taken may have no finite slope.
                    slope += np.where(np.isfinite(factor), factor, 0.0).reshape(-1, 1) * slopes[arg]
            self._values.append(value)
            slopes.append(slope)
        table = np.array(written).reshape(len(written), count, loads)
        write, device, read = np.nonzero(table)
        self.matrix = csr_array(
            (table[write, device, read], (write * count + device, read * count + device)),
            shape=(len(written) * count, loads * count),
        )

    def _factors(self, op: str, args: list[int], value: Any) -> tuple[Any, ...]:
        if value.dtype == bool:
            return ()
        factors = SLOPES[op](value, *(self._values[arg] for arg in args))
        inner, *inner_args = self._code[args[0]]
        if (op in LOWER_OF and inner in HIGHER_OF) or (op in HIGHER_OF and inner in LOWER_OF):
            ends = args[1], inner_args[1]
            if op.startswith("at_") or all(self._code[end][0] in ("number", "column") for end in ends):
                # Between limits that meet, a signal can move neither way.
                pinned = np.abs(self._values[ends[0]] - self._values[ends[1]]) <= ON_LIMIT
                return factors[0] & ~pinned, factors[1] | pinned
        return factors


def _targets(sweep: Sweep, op: str, args: list[Any]) -> list[tuple[str, Ints, int]]:
    """The space and the slots that an instruction writes, and the instruction whose value goes there."""
    if op == "store":
        return [(args[0], sweep.indices[:, args[1]] + args[2], args[3])]
    if op == "advance":
        return [("rate", sweep.indices[:, args[0]] + args[1], args[2])]
    return [("source_re", sweep.sites, args[1]), ("source_im", sweep.sites, args[2])]


class _Chain:
    """Each slot's slopes by the states and the voltages, as a row of one matrix. Row 0 is a constant's."""

    def __init__(self, memory: Memory) -> None:
        self._row = {space: np.zeros(array.shape[1], dtype=np.int64) for space, array in memory.items()}
        states, voltages = len(self._row["state"]), len(self._row["bus"])
        self._row["state"], self._row["bus"] = 1 + np.arange(states), 1 + states + np.arange(voltages)
        self._rows = eye_array(1 + states + voltages, states + voltages, k=-1, format="csr")

    def of(self, space: str) -> csr_array:
        return self._rows[self._row[space]]

    def extend(self, slopes: _Slopes) -> None:
        read = np.array([self._row[space][slots] for space, slots in slopes.reads], dtype=np.int64).ravel()
        first = self._rows.shape[0]
        self._rows = vstack([self._rows, slopes.matrix @ self._rows[read]], format="csr")
        for number, (space, slots) in enumerate(slopes.writes):
            self._row[space][slots] = first + number * len(slots) + np.arange(len(slots))
