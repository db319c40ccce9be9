"""The unit of a table of comoving distances, from its numbers.

In every cosmology, distance / z tends to c / H0 as z goes to 0: 2998 in Mpc/h, and about 4400 in Mpc. A table that
starts well above z = 0 is carried down by the cosmologies that match its shape.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

_OMEGA_M = np.geomspace(0.02, 1.2, 60)
_USUAL_OMEGA_M = 0.24  # or more
_W = (-1.3, -1.15, -1.0, -0.8, -0.6)
_OMEGA_K = (-0.1, 0.0, 0.1)
_ROWS_FITTED = 30
_SLACK = 0.002  # by which a model's relative r.m.s. misfit may exceed the best one's


class HubbleDistances(NamedTuple):
    """c / H0, in a table's unit, of the cosmologies that fit it: all `plausible` ones, and those of `usual` omega_m.

    Beyond z = 2 the two can differ, since distances in Mpc then resemble those in Mpc/h of a world with omega_m h^2.
    """

    plausible: np.ndarray
    usual: np.ndarray


def fit_hubble_distance(z: np.ndarray, distance: np.ndarray) -> HubbleDistances:
    """Scale each cosmology to a table's first rows. `z` rises, and has at least three values above 0."""
    rows = _first_rows(z)
    z = z[rows]
    distance = distance[rows]
    shapes = np.array([_shapes(z, w, omega_k) for w, omega_k in product(_W, _OMEGA_K)])  # model, omega_m, z
    amplitudes = (shapes * distance).sum(axis=2) / (shapes**2).sum(axis=2)
    residuals = amplitudes[..., None] * shapes - distance
    misfits = np.linalg.norm(residuals, axis=2) / np.linalg.norm(distance)
    fits = misfits <= np.nanmin(misfits) + _SLACK
    return HubbleDistances(amplitudes[fits], amplitudes[fits & (_OMEGA_M >= _USUAL_OMEGA_M)])


def _first_rows(z: np.ndarray) -> np.ndarray:
    """The indices of rows near enough to the start for the cosmology to matter little, yet enough to show a shape."""
    first = np.searchsorted(z, 0, side="right")
    end = np.searchsorted(z, 0.3 + 3 * z[0], side="right")
    last = max(end - 1, first + 2)
    return np.unique(np.linspace(first, last, _ROWS_FITTED).round().astype(int))


def _shapes(z: np.ndarray, w: float, omega_k: float) -> np.ndarray:
    """The integral of dz / E(z), as an array (omega_m, z), by Gauss's rule in ln(1 + z). NaN if E is not real."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half_range = np.log1p(z) / 2
    stretch = np.exp(half_range[:, None] * (nodes + 1))  # 1 + z at the nodes
    omega_m = _OMEGA_M[:, None, None]
    dark_energy = (1 - omega_m - omega_k) * stretch ** (3 + 3 * w)
    e_squared = omega_m * stretch**3 + omega_k * stretch**2 + dark_energy
    integrand = stretch / np.sqrt(np.where(e_squared > 0, e_squared, np.nan))
    return half_range * (weights * integrand).sum(axis=2)
