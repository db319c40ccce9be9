"""Legendre products and spherical Bessel functions on large grids."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

STEP = 1 / 32  # of the Bessel table; interpolation then errs by under 1e-4


def product(ell: int, series: np.ndarray, length: int) -> np.ndarray:
    """The first `length` Legendre coefficients of L_ell times a Legendre series."""
    coefficients = legendre.legmul(np.eye(ell + 1)[ell], series)
    return np.pad(coefficients, (0, length))[:length]


def bessels(orders: Iterable[int], k: np.ndarray, s: np.ndarray) -> Iterator[np.ndarray]:
    """j_l(k s) of shape (k, s) for each order, from a table, which is many times faster than scipy for each entry."""
    at = np.outer(k, s / STEP)
    index = at.astype(np.int32)
    at -= index
    grid = STEP * np.arange(index.max(initial=0) + 2)
    for ell in orders:
        table = spherical_jn(ell, grid)
        yield table[index] + at * np.diff(table)[index]


def hats(nodes: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For linear interpolation, constant beyond the ends: the node below each k, and the share of the one above."""
    place = np.interp(k, nodes, np.arange(len(nodes)))
    below = np.minimum(place.astype(int), len(nodes) - 2)
    return below, place - below
