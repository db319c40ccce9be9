"""The factors of the addition theorem, L_l(k.r) = sum over m >= 0 of Q_lm(k) Q_lm(r) cos m(phi_k - phi_r).

Q_lm = scale * sin^m(theta) * a polynomial in cos(theta). The polynomial is evaluated as the product over its
roots, which come in +- pairs: that takes two operations a pair, and no digits cancel at any l.
"""

from functools import cache
from math import factorial, sqrt
from typing import Any, NamedTuple

import numpy as np

from ensemble.estimator.lanes import point, splat
from ensemble.jit import inline


class Harmonic(NamedTuple):
    ell: int
    m: int
    scale: np.ndarray  # one number, in the mesh's precision
    roots: np.ndarray  # squares of the positive roots


@cache
def harmonic(ell: int, m: int, dtype: np.dtype) -> Harmonic:
    degrees = np.arange(m + 1.0, ell)
    recurrence = np.sqrt((degrees**2 - m * m) / (4 * degrees**2 - 1))
    roots = np.linalg.eigvalsh(np.diag(recurrence, -1))[::-1][: (ell - m) // 2]  # Golub-Welsch
    leading = factorial(2 * ell) / (2**ell * factorial(ell) * factorial(ell - m))
    scale = leading * sqrt((2 if m else 1) * factorial(ell - m) / factorial(ell + m))
    return Harmonic(ell, m, np.array([scale], dtype), (roots**2).astype(dtype))


@inline
def polar_factor(cos: Any, h: Harmonic) -> Any:
    """Q_lm / sin^m(theta)."""
    value, square = splat(h.scale, h.scale[0]), cos * cos
    if (h.ell - h.m) & 1:
        value = value * cos
    for root in h.roots:
        value = value * (square - root)
    return value


@inline
def times_power(value: Any, x: Any, m: int) -> Any:
    """value * x^m by repeated squaring, for real or complex vectors."""
    while m:
        if m & 1:
            value = value * x
        x, m = x * x, m >> 1
    return value


@inline
def weighted(value: Any, x: Any, y: Any, z: Any, h: Harmonic) -> Any:
    """value * Q_lm exp(i m phi) in the direction of the unit vector (x, y, z)."""
    return times_power(point(value * polar_factor(z, h), splat(h.scale, 0.0)), point(x, y), h.m)
