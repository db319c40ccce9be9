"""Arithmetic on SIMD vectors while code is being generated: each operation emits LLVM instructions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

FLAGS = ("contract", "nsz")  # fused multiply-adds are allowed, and the sign of zero does not matter
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)


@dataclass(frozen=True)
class Real:
    """A vector of real numbers, with the builder that takes the instructions."""

    builder: ir.IRBuilder
    value: ir.Value

    def _apply(self, instruction: Callable[..., ir.Value], other: "Real | float") -> "Real":
        kind = self.value.type
        operand = other.value if isinstance(other, Real) else ir.Constant(kind, [float(other)] * kind.count)
        return Real(self.builder, instruction(self.value, operand, flags=FLAGS))

    def __add__(self, other: "Real") -> "Real":
        return self._apply(self.builder.fadd, other)

    def __sub__(self, other: "Real") -> "Real":
        return self._apply(self.builder.fsub, other)

    def __mul__(self, other: "Real | float") -> "Real":
        return self._apply(self.builder.fmul, other)

    def __truediv__(self, other: "Real") -> "Real":
        return self._apply(self.builder.fdiv, other)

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

    def __mul__(self, other: "Complex | Real | complex") -> "Complex":
        if not isinstance(other, Complex | complex):
            return Complex(self.real * other, self.imag * other)
        real = self.real * other.real - self.imag * other.imag
        imag = self.real * other.imag + self.imag * other.real
        return Complex(real, imag)

    def conj(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def over_i(self) -> "Complex":
        return Complex(self.imag, -self.real)


def broadcast(builder: ir.IRBuilder, scalar: ir.Value, lanes: int) -> Real:
    """A vector with `scalar` in every lane."""
    blank = ir.Constant(ir.VectorType(scalar.type, lanes), None)
    in_first_lane = builder.insert_element(blank, scalar, INT32(0))
    all_from_first = ir.Constant(ir.VectorType(INT32, lanes), None)
    return Real(builder, builder.shuffle_vector(in_first_lane, blank, all_from_first))


def transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    """The transpose of a square of n vectors, by log2(n) rounds of zipping its upper half with its lower."""
    lanes = len(rows)
    half = lanes // 2
    first_halves = _zip_mask(lanes, start=0)
    second_halves = _zip_mask(lanes, start=half)
    for _ in range(half.bit_length()):
        zipped = []
        for upper, lower in zip(rows[:half], rows[half:], strict=True):
            zipped.append(builder.shuffle_vector(upper, lower, first_halves))
            zipped.append(builder.shuffle_vector(upper, lower, second_halves))
        rows = zipped
    return rows


def _zip_mask(lanes: int, start: int) -> ir.Constant:
    """The shuffle of vectors a and b that gives a[start], b[start], a[start + 1], b[start + 1], ..."""
    order = []
    for lane in range(start, start + lanes // 2):
        order += [lane, lanes + lane]
    return ir.Constant(ir.VectorType(INT32, lanes), order)
