"""The factors of the addition theorem, L_l(k.r) = sum over m >= 0 of Q_lm(k) Q_lm(r) cos m(phi_k - phi_r).

Apart from one sin(theta) for odd m and one cos(theta) for odd l - m, Q_lm is a polynomial in cos^2(theta). It is
evaluated as the product over its roots: that takes two operations a root, and no digits cancel at any l.
"""

import math
from functools import cache
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from ensemble.kernels.jit import inline
from ensemble.kernels.lanes import splat, sqrt

TINY = 1e-20  # keeps the direction of the zero vector finite


class Harmonic(NamedTuple):
    ell: int
    m: int
    scale: np.ndarray  # one number, in the mesh's precision
    roots: np.ndarray


@cache
def harmonic(ell: int, m: int, dtype: np.dtype) -> Harmonic:
    degrees = np.arange(m + 1.0, ell)
    recurrence = np.sqrt((degrees**2 - m * m) / (4 * degrees**2 - 1))
    cosines = np.linalg.eigvalsh(np.diag(recurrence, -1))[::-1][: (ell - m) // 2]  # Golub-Welsch
    leading = (-1) ** (m // 2) * factorial(2 * ell) / (2**ell * factorial(ell) * factorial(ell - m))
    scale = leading * math.sqrt((2 if m else 1) * factorial(ell - m) / factorial(ell + m))
    return Harmonic(ell, m, np.array([scale], dtype), np.r_[cosines**2, np.ones(m // 2)].astype(dtype))


def azimuthal(m: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """exp(i m phi)."""
    return np.exp(1j * m * np.arctan2(y, x))


@inline
def polar(z: Any, across: Any, h: Harmonic) -> Any:
    """Q_lm in the direction of a vector with x^2 + y^2 = `across`; for odd m, over the root of that."""
    inverse = splat(h.scale, 1.0) / (across + (z * z + TINY))
    value, square = splat(h.scale, h.scale[0]), z * z * inverse
    if (h.ell - h.m) & 1:
        value = value * z
    if h.ell & 1:
        value = value * sqrt(inverse)
    elif h.m & 1:
        value = value * inverse
    for j in range(len(h.roots)):
        value = value * (square - h.roots[j])
    return value
