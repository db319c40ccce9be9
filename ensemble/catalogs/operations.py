"""What the operators and functions of an expression do.

Arithmetic is in double precision. Integers stay exact in comparisons, %, // and bit operations, as IDs and flags need.
A truth value is a boolean, or a float array of 0, 1 and NaN where a NaN leaves it undecided. That takes `careful`:
without it a comparison with NaN is false, as in NumPy.
"""

import ast
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Takes and returns arrays with a value for each row, or one for all.
Operation = Callable[..., np.ndarray]


class NamedFunction(NamedTuple):
    """A function that expressions may call, with its number of `arguments`."""

    arguments: int
    apply: Operation


def real(value: np.ndarray) -> np.ndarray:
    """The same numbers in double precision."""
    return np.asarray(value, np.float64)


def truth(value: np.ndarray, careful: bool) -> np.ndarray:
    """A number is true unless it is zero."""
    value = np.asarray(value)
    if value.dtype == bool:
        return value
    return compare(np.not_equal, value, np.array(0), careful)


def compare(test: Operation, a: np.ndarray, b: np.ndarray, careful: bool) -> np.ndarray:
    """The truth of a comparison, which is undecided where either side is NaN."""
    if careful and (np.isnan(a).any() or np.isnan(b).any()):
        return np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))
    return test(a, b)


def both(a: np.ndarray, b: np.ndarray, careful: bool) -> np.ndarray:
    """`a and b`. False and undecided is false."""
    a, b = truth(a, careful), truth(b, careful)
    if a.dtype == b.dtype == bool:
        return a & b
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def either(a: np.ndarray, b: np.ndarray, careful: bool) -> np.ndarray:
    """`a or b`. True or undecided is true."""
    a, b = truth(a, careful), truth(b, careful)
    if a.dtype == b.dtype == bool:
        return a | b
    return np.where((a == 1) | (b == 1), 1.0, a + b)


def negate(a: np.ndarray, careful: bool) -> np.ndarray:
    """`not a`. Undecided stays undecided."""
    a = truth(a, careful)
    return ~a if a.dtype == bool else 1 - a


def _where(condition: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    chosen = np.where(condition, *_alike(a, b))
    undecided = np.isnan(condition)
    return np.where(undecided, np.nan, chosen) if undecided.any() else chosen


def _alike(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Signed and unsigned integers in one type that holds both. NumPy would round them to doubles."""
    if {a.dtype.kind, b.dtype.kind} != {"i", "u"}:
        return a, b
    dtype = np.longdouble if (a < 0).any() or (b < 0).any() else np.uint64
    return a.astype(dtype), b.astype(dtype)


def _on_reals(function: Operation) -> Operation:
    def apply(*values: np.ndarray) -> np.ndarray:
        return function(*map(real, values))

    return apply


def _dividing(function: Operation) -> Operation:
    """Integers divided by zero would give 0, so they are then divided as reals."""

    def apply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if np.all(b != 0):
            return function(*_alike(a, b))
        return function(real(a), real(b))

    return apply


def as_bits(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 64 bits of each value as an unsigned integer, and whether they are known. A float rounds long ones."""
    values = np.asarray(values)
    if values.dtype.kind != "f":
        return values.astype(np.uint64), np.array(True)
    is_whole = (values == np.floor(values)) & (values >= -(2.0**63)) & (values < 2.0**64)
    if values.ndim:  # a constant is meant as it is
        is_whole &= np.abs(values) < 2.0 ** (np.finfo(values.dtype).nmant + 1)
    size = np.where(is_whole, np.abs(values), 0).astype(np.uint64)
    return np.where(values < 0, np.negative(size), size), is_whole


def _on_bits(function: Operation) -> Operation:
    """Text files give their flags as floats. A value that is not whole has no bits, and gives NaN."""

    def apply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        bits_a, is_whole_a = as_bits(a)
        bits_b, is_whole_b = as_bits(b)
        result = np.asarray(function(bits_a, bits_b))
        if function in (np.bitwise_and, np.bitwise_or) and function(a < 0, b < 0).any():
            result = result.astype(np.int64)  # negative, as in Python
        are_whole = is_whole_a & is_whole_b
        return result if are_whole.all() else np.where(are_whole, result.astype(np.longdouble), np.nan)

    return apply


ARITHMETIC: dict[type, Operation] = {
    ast.Add: _on_reals(np.add),
    ast.Sub: _on_reals(np.subtract),
    ast.Mult: _on_reals(np.multiply),
    ast.Div: _on_reals(np.divide),
    ast.Pow: _on_reals(np.power),
    ast.Mod: _dividing(np.mod),
    ast.FloorDiv: _dividing(np.floor_divide),
    ast.BitAnd: _on_bits(np.bitwise_and),
    ast.BitOr: _on_bits(np.bitwise_or),
    ast.LShift: _on_bits(np.left_shift),
    ast.RShift: _on_bits(np.right_shift),
}
COMPARISONS: dict[type, Operation] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
TESTS = ("isfinite", "isnan")
_OF_ONE = ("sqrt", "log", "log10", "exp", "abs", "floor", "sin", "cos", "tan", "arcsin", "arccos", "degrees", "radians")
FUNCTIONS = {
    **{name: NamedFunction(1, _on_reals(getattr(np, name))) for name in (*_OF_ONE, *TESTS)},
    "arctan2": NamedFunction(2, _on_reals(np.arctan2)),
    "min": NamedFunction(2, _on_reals(np.minimum)),
    "max": NamedFunction(2, _on_reals(np.maximum)),
    "where": NamedFunction(3, _where),
}
