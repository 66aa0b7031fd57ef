"""Loops, memory and tiles for writing a kernel.

A kernel is `void kernel(int64 *frame, char *scratch)`. The frame holds the next free row, the row count and
then one address for each named array. Every thread calls the kernel and claims tiles until none is left.

With one lane it is `void candidate(frame, scratch, int64 thread)`, for a GPU: the frame holds the first row
and the last, a thread takes one row, and a warp's scratch is laid out as a tile's, a thread to a lane.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np
from llvmlite import ir

from ttc_gpu.engine.simd.lanes import F32, F64, I32, I64, Value, constant, minimum

POINTER = ir.PointerType()
DTYPES = {F32: "float32", F64: "float64", I64: "int64"}
FRAME_HEADER = 2
ALIGNMENT = 64
WARP = 32


def _bytes(element: ir.Type) -> int:
    return 4 if element == F32 else 8


def with_stride(name: str, values: np.ndarray, rows: int = 1) -> dict[str, np.ndarray]:
    """The arguments of `Kernel.rows_or_shared`, from [width] or [rows, width]."""
    if values.ndim > 1 and len(values) != rows:  # the kernel sees a bare address
        raise TypeError(f"{name}: expected {rows} rows, not {values.shape}")
    stride = np.array([values.shape[1] if values.ndim > 1 else 0], dtype=np.int64)
    return {name: np.ascontiguousarray(values, dtype=float), f"{name}_stride": stride}


class Kernel:
    def __init__(self, lanes: int) -> None:
        self.lanes, self.threaded = lanes, lanes == 1
        self.written: set[str] = set()
        self.read: set[str] = set()
        self.module = ir.Module()
        self.arguments: dict[str, tuple[str, int | None]] = {}  # dtype, and the width of a batch array
        self.scratch_bytes = 0
        self.builder, self._entry = ir.IRBuilder(), ir.IRBuilder()
        self._begin("candidate" if self.threaded else "kernel")
        self._exits: list[ir.Block] = []
        self.rows: list[Value] = []  # the row in each lane of the current tile

    def _begin(self, name: str) -> ir.Function:
        function = ir.Function(
            self.module, ir.FunctionType(ir.VoidType(), [POINTER, POINTER, *[I64] * self.threaded]), name
        )
        function.attributes.add("nounwind")
        function.args[1].add_attribute("noalias")
        self._entry.position_at_end(function.append_basic_block())
        self.builder.position_at_end(function.append_basic_block())
        self._entry.position_before(self._entry.branch(self.builder.block))
        return function

    def subroutine(self, body: Callable[[], None]) -> Callable[[], None]:
        """Write `body` once, however often it is called. It may use scratch arrays and tables."""
        caller = self.builder.block
        function = self._begin(self.module.get_unique_name("subroutine"))
        function.linkage = "internal"
        function.attributes.add("noinline")
        body()
        self.builder.ret_void()
        self.builder.position_at_end(caller)
        self._entry.position_before(caller.function.entry_basic_block.terminator)
        return lambda: self.builder.call(function, self.builder.function.args)

    @property
    def thread(self) -> Value:
        return Value(self.builder, self.builder.function.args[2])

    def index(self, number: Any) -> Value:
        return number if isinstance(number, Value) else Value(self.builder, constant(I64, number))

    def full(self, number: float, element: ir.Type = F64) -> Value:
        return Value(self.builder, constant(ir.VectorType(element, self.lanes), number))

    def vector(self, scalars: list[ir.Value]) -> Value:
        raw = ir.Constant(ir.VectorType(scalars[0].type, self.lanes), ir.Undefined)
        for lane, scalar in enumerate(scalars):
            raw = self.builder.insert_element(raw, scalar, constant(I32, lane))
        return Value(self.builder, raw)

    def indices(self, numbers: Value) -> list[Value]:
        """The whole number in each lane."""
        lanes = (self.builder.extract_element(numbers.raw, constant(I32, lane)) for lane in range(self.lanes))
        return [Value(self.builder, self.builder.fptosi(each, I64)) for each in lanes]

    def tiles(self) -> Iterator[None]:
        """The kernel's outermost loop. Spare lanes of the last tile repeat the last row."""
        count = Value(self.builder, self.frame_slot(1, I64))
        if self.threaded:
            self.rows = [Value(self.builder, self.frame_slot(0, I64)) + self.thread]
            with self.when(self.rows[0] < count):
                yield
            self.builder.ret_void()
            return
        for _ in self.range(count):
            claimed = self.builder.atomic_rmw(
                "add", self.builder.function.args[0], constant(I64, self.lanes), "monotonic"
            )
            first = Value(self.builder, claimed)
            self.stop_if(first >= count)
            self.rows = [minimum(first + lane, count - 1) for lane in range(self.lanes)]
            yield
        self.builder.ret_void()

    def range(self, first: Any, last: Any = None) -> Iterator[Value]:
        """A loop in the kernel; its Python body runs once."""
        first, last = (0, first) if last is None else (first, last)
        builder, counter = self.builder, self.variable(self.index(first))
        head, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(head)
        builder.position_at_end(head)
        self._exits.append(after)
        current = counter.value
        self.stop_if(current >= last)
        yield current
        counter.value = current + 1
        builder.branch(head)
        builder.position_at_end(self._exits.pop())

    def stop_if(self, condition: Value) -> None:
        """Leave the innermost loop."""
        onward = self.builder.append_basic_block()
        self.builder.cbranch(condition.raw, self._exits[-1], onward)
        self.builder.position_at_end(onward)

    def forget(self) -> None:
        """Keep the compiler from carrying values past this point only to spill them. Emits no code."""
        if not self.threaded:
            self.builder.fence("seq_cst", "singlethread")

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        with self.builder.if_then(condition.raw):
            yield

    def variable(self, initial: Any) -> "Variable":
        """A register that can change inside loops: a Value, or a dataclass of them."""
        slots = [self._entry.alloca(part.raw.type) for part in _parts(initial)]
        return Variable(self.builder, slots, initial)

    def scratch(self, count: int, element: ir.Type = F64, record: type = Value) -> "Scratch":
        """An array private to the thread, of Values or of a dataclass of them."""
        scratch = Scratch(self, self.scratch_bytes, element, record)
        size = count * scratch.parts * (WARP if self.threaded else self.lanes) * _bytes(element)
        self.scratch_bytes += -(-size // ALIGNMENT) * ALIGNMENT
        return scratch

    def table(self, name: str, element: ir.Type = I64) -> "Table":
        """An argument that all rows share."""
        return Table(self, name, self._argument(name, element, None), element)

    def batch(self, name: str, width: int = 1, element: ir.Type = F64) -> "Batch":
        """An argument [rows, width], read and written for the current tile."""
        return Batch(Table(self, name, self._argument(name, element, width), element), width)

    def rows_or_shared(self, name: str) -> "Batch":
        """An argument that is read: one for each row, or one for all. `with_stride` passes it."""
        return Batch(self.table(name, F64), self.table(f"{name}_stride")[0])

    def _argument(self, name: str, element: ir.Type, width: int | None) -> int:
        self.arguments.setdefault(name, (DTYPES[element], width))
        return FRAME_HEADER + list(self.arguments).index(name)

    def frame_slot(self, slot: int, kind: ir.Type) -> ir.Value:
        frame = self.builder.function.args[0]
        return self._entry.load(self._entry.gep(frame, [constant(I64, slot)], source_etype=I64), typ=kind)


def _parts(item: Any) -> list[Value]:
    return [item] if isinstance(item, Value) else [getattr(item, field.name) for field in fields(item)]


def _assemble(record: type, builder: ir.IRBuilder, raws: list[ir.Value]) -> Any:
    parts = [Value(builder, raw) for raw in raws]
    return parts[0] if record is Value else record(*parts)


class Variable:
    def __init__(self, builder: ir.IRBuilder, slots: list[ir.Value], initial: Any) -> None:
        self._builder, self._slots, self._record = builder, slots, type(initial)
        self.value = initial

    @property
    def value(self) -> Any:
        return _assemble(self._record, self._builder, [self._builder.load(slot) for slot in self._slots])

    @value.setter
    def value(self, item: Any) -> None:
        for slot, part in zip(self._slots, _parts(item), strict=True):
            self._builder.store(part.raw, slot)


class Scratch:
    def __init__(self, kernel: Kernel, offset: int, element: ir.Type, record: type) -> None:
        self._kernel, self._offset, self._record = kernel, offset, record
        self._kind = ir.VectorType(element, kernel.lanes)
        self._align = min(ALIGNMENT, kernel.lanes * _bytes(element))
        self.parts = 1 if record is Value else len(fields(record))

    def flat(self) -> "Scratch":
        """The same memory, with each part of a record as an entry of its own."""
        return Scratch(self._kernel, self._offset, self._kind.element, Value)

    def _addresses(self, index: Any) -> list[ir.Value]:
        k, stride = self._kernel, WARP if self._kernel.threaded else 1
        gep, first = k.builder.gep, k.index(index) * (self.parts * stride)
        first = first + (k.thread & (WARP - 1)) if k.threaded else first
        memory = self._kernel.builder.function.args[1]
        base = gep(memory, [constant(I64, self._offset)], inbounds=True, source_etype=ir.IntType(8))
        record = gep(base, [first.raw], inbounds=True, source_etype=self._kind)
        return [
            gep(record, [constant(I64, n * stride)], inbounds=True, source_etype=self._kind)
            for n in range(self.parts)
        ]

    def __getitem__(self, index: Any) -> Any:
        builder = self._kernel.builder
        raws = [
            builder.load(address, align=self._align, typ=self._kind) for address in self._addresses(index)
        ]
        return _assemble(self._record, builder, raws)

    def __setitem__(self, index: Any, item: Any) -> None:
        for address, part in zip(self._addresses(index), _parts(item), strict=True):
            self._kernel.builder.store(part.raw, address, align=self._align)


class Table:
    def __init__(self, kernel: Kernel, name: str, slot: int, element: ir.Type) -> None:
        self.kernel, self._name, self._slot, self.element = kernel, name, slot, element

    def _address(self, index: Any) -> ir.Value:
        base = self.kernel.frame_slot(self._slot, POINTER)
        return self.kernel.builder.gep(base, [self.kernel.index(index).raw], source_etype=self.element)

    def _load(self, index: Any) -> ir.Value:
        self.kernel.read.add(self._name)
        return self.kernel.builder.load(self._address(index), typ=self.element)

    def __getitem__(self, index: Any) -> Value:
        """An index from a table of integers; from a table of floats, the same number in every lane."""
        raw = self._load(index)
        return (
            Value(self.kernel.builder, raw)
            if self.element == I64
            else self.kernel.vector([raw] * self.kernel.lanes)
        )

    def gather(self, starts: list[Value], offset: Any) -> Value:
        return self.kernel.vector([self._load(start + offset) for start in starts])

    def scatter(self, starts: list[Value], offset: Any, value: Value) -> None:
        """Write the first len(starts) lanes."""
        self.kernel.written.add(self._name)
        builder, raw = self.kernel.builder, value.to(self.element).raw
        for lane, start in enumerate(starts):
            builder.store(builder.extract_element(raw, constant(I32, lane)), self._address(start + offset))


class Batch:
    def __init__(self, table: Table, width: int | Value) -> None:
        self._table, self._width = table, width

    def _starts(self) -> list[Value]:
        return [row * self._width for row in self._table.kernel.rows]

    def __getitem__(self, column: Any) -> Value:
        return self._table.gather(self._starts(), column)

    def __setitem__(self, column: Any, value: Value) -> None:
        self._table.scatter(self._starts(), column, value)

    def put(self, offsets: list[Value], column: Any, value: Value) -> None:
        """Write each lane at its own offset within its row."""
        self._table.scatter([a + b for a, b in zip(self._starts(), offsets, strict=True)], column, value)

    def indices(self) -> list[Value]:
        """The integer that each lane's row holds."""
        return [self._table[start] for start in self._starts()]
