"""Arithmetic on SIMD vectors while code is being generated: each operation emits LLVM instructions."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

FLAGS = ("contract", "nsz")
INT32 = ir.IntType(32)


def broadcast(builder: ir.IRBuilder, scalar: ir.Value, count: int) -> ir.Value:
    blank = ir.Constant(ir.VectorType(scalar.type, count), None)
    first = builder.insert_element(blank, scalar, INT32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(INT32, count), None))


@dataclass(frozen=True)
class Real:
    builder: ir.IRBuilder
    value: ir.Value

    def _apply(self, instruction: str, other: "Real | float") -> "Real":
        kind = self.value.type
        operand = other.value if isinstance(other, Real) else ir.Constant(kind, [float(other)] * kind.count)
        return Real(self.builder, getattr(self.builder, instruction)(self.value, operand, flags=FLAGS))

    def __add__(self, other: "Real") -> "Real":
        return self._apply("fadd", other)

    def __sub__(self, other: "Real") -> "Real":
        return self._apply("fsub", other)

    def __mul__(self, other: "Real | float") -> "Real":
        return self._apply("fmul", other)

    def __truediv__(self, other: "Real") -> "Real":
        return self._apply("fdiv", other)

    def __neg__(self) -> "Real":
        return Real(self.builder, self.builder.fneg(self.value, flags=FLAGS))

    def sqrt(self) -> "Real":
        kind = self.value.type
        name = f"llvm.sqrt.v{kind.count}{kind.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.builder.module, ir.FunctionType(kind, [kind]), name)
        return Real(self.builder, self.builder.call(function, [self.value]))


@dataclass(frozen=True)
class Complex:
    """Real and imaginary parts apart, so that no operation shuffles lanes. The parts may also be plain numbers."""

    real: Any
    imag: Any

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex | complex):
            return Complex(self.real * other, self.imag * other)
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def conj(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def over_i(self) -> "Complex":
        return Complex(self.imag, -self.real)


def transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    """The transpose of a square of vectors, by log2(n) rounds of zipping its upper half with its lower."""
    count, half = len(rows), len(rows) // 2
    orders = [[start + lane // 2 + count * (lane % 2) for lane in range(count)] for start in (0, half)]
    masks = [ir.Constant(ir.VectorType(INT32, count), order) for order in orders]
    for _ in range(half.bit_length()):
        rows = [builder.shuffle_vector(rows[i], rows[i + half], mask) for i in range(half) for mask in masks]
    return rows
