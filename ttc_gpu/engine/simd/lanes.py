"""Numbers whose arithmetic writes LLVM instructions: a vector with one candidate a lane, or one index."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from ttc_gpu.engine.transient.trig import sin_cos_series

I32, I64, F32, F64 = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()


def _operator(on_floats: str, on_integers: str, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        a, b = self.raw, self.like(other).raw
        a, b = (b, a) if swapped else (a, b)
        if self.is_float:
            # `contract` allows fused multiply-adds and nothing else: NaN and rounding keep their meaning.
            return self._new(getattr(self.builder, on_floats)(a, b, flags=["contract"]))
        return self._new(getattr(self.builder, on_integers)(a, b))

    return apply


def _comparison(symbol: str) -> Callable[["Value", Any], "Value"]:
    def compare(self: "Value", other: Any) -> "Value":
        emit = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self._new(emit(symbol, self.raw, self.like(other).raw))

    return compare


def constant(kind: ir.Type, number: Any) -> ir.Constant:
    if isinstance(kind, ir.VectorType):
        return ir.Constant(kind, [constant(kind.element, number)] * kind.count)
    return ir.Constant(kind, int(number) if isinstance(kind, ir.IntType) else float(number))


class Value:
    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder, self.raw = builder, raw

    def _new(self, raw: ir.Value) -> "Value":
        return Value(self.builder, raw)

    @property
    def element(self) -> ir.Type:
        return getattr(self.raw.type, "element", self.raw.type)

    @property
    def is_float(self) -> bool:
        return not isinstance(self.element, ir.IntType)

    def like(self, other: Any) -> "Value":
        return other if isinstance(other, Value) else self._new(constant(self.raw.type, other))

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", swapped=True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swapped=True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", swapped=True)
    __truediv__, __rtruediv__ = _operator("fdiv", "sdiv"), _operator("fdiv", "sdiv", swapped=True)
    __and__, __or__ = _operator("", "and_"), _operator("", "or_")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))

    def __neg__(self) -> "Value":
        return self._new(self.builder.fneg(self.raw))

    def __invert__(self) -> "Value":
        return self._new(self.builder.xor(self.raw, constant(self.raw.type, 1)))

    def __abs__(self) -> "Value":
        return self._intrinsic("fabs")

    def __bool__(self) -> bool:
        raise TypeError("a lane value is not known while the kernel is written: use where() or Kernel.when()")

    def sqrt(self) -> "Value":
        return self._intrinsic("sqrt")

    def _intrinsic(self, name: str) -> "Value":
        kind, module = self.raw.type, self.builder.module
        symbol = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        function = module.globals.get(symbol) or ir.Function(module, ir.FunctionType(kind, [kind]), symbol)
        return self._new(self.builder.call(function, [self.raw]))

    def any(self) -> "Value":
        """Whether this mask holds in some lane."""
        bits = self.builder.bitcast(self.raw, ir.IntType(self.raw.type.count))
        return self._new(self.builder.icmp_unsigned("!=", bits, constant(bits.type, 0)))

    def in_lane(self, lane: "Value") -> "Value":
        return self._new(self.builder.extract_element(self.raw, lane.raw))

    def to(self, element: ir.Type) -> "Value":
        if element == self.element:
            return self
        resize = self.builder.fptrunc if element == F32 else self.builder.fpext
        convert = resize if self.is_float else self.builder.uitofp
        return self._new(convert(self.raw, ir.VectorType(element, self.raw.type.count)))


def where(mask: Value, chosen: Value, otherwise: Any) -> Value:
    return Value(mask.builder, mask.builder.select(mask.raw, chosen.raw, chosen.like(otherwise).raw))


# Both give b when either is NaN, as the x86 instructions do.
def minimum(a: Value, b: Any) -> Value:
    return where(a < b, a, b)


def maximum(a: Value, b: Any) -> Value:
    return where(a > b, a, b)


def rounded(x: Value) -> Value:
    """Adding and removing 1.5 * 2^mantissa rounds to a whole number on any processor."""
    rounder = 1.5 * 2.0 ** (23 if x.element == F32 else 52)
    return (x + rounder) - rounder


@dataclass(frozen=True)
class Complex:
    re: Value
    im: Value

    @classmethod
    def polar(cls, magnitude: Value, angle: Value) -> "Complex":
        single = angle.element == F32
        turns = angle * (0.5 / np.pi)
        r = turns - rounded(turns)
        r2, values = r * r, []
        for series in sin_cos_series("float32" if single else "float64"):
            total = r.like(series[0])
            for coefficient in series[1:]:
                total = total * r2 + coefficient
            values.append(total)
        return cls(magnitude * values[1], magnitude * r * values[0])

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def times(self, factor: Value) -> "Complex":
        return Complex(self.re * factor, self.im * factor)

    def __matmul__(self, other: "Complex") -> "Complex":
        return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def plus_product(self, a: "Complex", b: "Complex") -> "Complex":
        return Complex(self.re + a.re * b.re - a.im * b.im, self.im + a.re * b.im + a.im * b.re)

    def minus_product(self, a: "Complex", b: "Complex") -> "Complex":
        return Complex(self.re - a.re * b.re + a.im * b.im, self.im - a.re * b.im - a.im * b.re)

    def conjugate(self) -> "Complex":
        return Complex(self.re, -self.im)

    def squared_size(self) -> Value:
        return self.re * self.re + self.im * self.im

    def inverse(self) -> "Complex":
        scale = 1 / self.squared_size()
        return Complex(self.re * scale, -self.im * scale)

    def to(self, element: ir.Type) -> "Complex":
        return Complex(self.re.to(element), self.im.to(element))
