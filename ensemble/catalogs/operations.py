"""What the operators and functions of an expression do.

Arithmetic is in double precision. Integers stay exact in comparisons, %, //, & and |, where IDs and flags need it.
A truth value is a boolean, or a float array of 0, 1 and NaN where a NaN leaves it undecided.
"""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np


def real(value: Any) -> Any:
    return np.asarray(value, np.float64)


def truth(value: Any, careful: bool) -> Any:
    value = np.asarray(value)
    return value if value.dtype == bool else compare(np.not_equal, value, 0, careful)


def compare(test: Callable[..., Any], a: Any, b: Any, careful: bool) -> Any:
    if careful and (np.isnan(a).any() or np.isnan(b).any()):
        return np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))
    return test(a, b)


def both(a: Any, b: Any, careful: bool) -> Any:
    """False and undecided is false."""
    a, b = truth(a, careful), truth(b, careful)
    return a & b if a.dtype == b.dtype == bool else np.where((a == 0) | (b == 0), 0.0, a * b)


def either(a: Any, b: Any, careful: bool) -> Any:
    """True or undecided is true."""
    a, b = truth(a, careful), truth(b, careful)
    return a | b if a.dtype == b.dtype == bool else np.where((a == 1) | (b == 1), 1.0, a + b)


def negate(a: Any, careful: bool) -> Any:
    a = truth(a, careful)
    return ~a if a.dtype == bool else 1 - a


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, a, b))


def _on_reals(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*map(real, values))


def _dividing(function: Callable[..., Any]) -> Callable[..., Any]:
    """Integers divided by zero would give 0."""
    return lambda a, b: function(a, b) if np.all(b) else function(real(a), real(b))


def _on_bits(function: Callable[..., Any]) -> Callable[..., Any]:
    """Text files give their flags as floats. A value that is not whole has no bits, and gives NaN."""

    def apply(a: Any, b: Any) -> Any:
        whole_a, whole_b = np.asarray(a).astype(np.int64), np.asarray(b).astype(np.int64)
        exact, result = (whole_a == a) & (whole_b == b), function(whole_a, whole_b)
        return result if exact.all() else np.where(exact, result, np.nan)

    return apply


ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: _on_reals(np.add),
    ast.Sub: _on_reals(np.subtract),
    ast.Mult: _on_reals(np.multiply),
    ast.Div: _on_reals(np.divide),
    ast.Pow: _on_reals(np.power),
    ast.Mod: _dividing(np.mod),
    ast.FloorDiv: _dividing(np.floor_divide),
    ast.BitAnd: _on_bits(np.bitwise_and),
    ast.BitOr: _on_bits(np.bitwise_or),
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
TESTS = ("isfinite", "isnan")
_OF_ONE = ("sqrt", "log", "log10", "exp", "abs", "floor", "sin", "cos", "tan", "arcsin", "arccos", "degrees", "radians")
# Each name has its number of arguments and its function.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, _on_reals(getattr(np, name))) for name in (*_OF_ONE, *TESTS)},
    "arctan2": (2, _on_reals(np.arctan2)),
    "min": (2, _on_reals(np.minimum)),
    "max": (2, _on_reals(np.maximum)),
    "where": (3, _where),
}
