"""The unit of a table of comoving distances, from its numbers.

In every cosmology, distance / z tends to c / H0 as z goes to 0: 2998 in Mpc/h, and about 4400 in Mpc. A table that
starts well above z = 0 is carried down by the cosmologies that match its shape.
"""

from itertools import product

import numpy as np

_OMEGA_M = np.geomspace(0.02, 1.2, 60)
_W = (-1.3, -1.15, -1.0, -0.8, -0.6)
_OMEGA_K = (-0.1, 0.0, 0.1)
_ROWS_FITTED = 30
_SLACK = 0.002  # by which a model's relative r.m.s. misfit may exceed the best one's


def hubble_distance_range(z: np.ndarray, distance: np.ndarray) -> tuple[float, float]:
    """The least and the greatest c / H0, in the table's unit, of the plausible cosmologies that fit its first rows.

    `z` rises, and has at least three values above 0.
    """
    rows = _first_rows(z)
    z, distance = z[rows], distance[rows]
    shapes = np.concatenate([_shapes(z, w, omega_k) for w, omega_k in product(_W, _OMEGA_K)])
    amplitudes = (shapes * distance).sum(axis=1) / (shapes**2).sum(axis=1)
    residuals = amplitudes[:, None] * shapes - distance
    misfits = np.linalg.norm(residuals, axis=1) / np.linalg.norm(distance)
    fitting = amplitudes[misfits <= misfits.min() + _SLACK]
    return float(fitting.min()), float(fitting.max())


def _first_rows(z: np.ndarray) -> np.ndarray:
    """The indices of rows near enough to the start for the cosmology to matter little, yet enough to show a shape."""
    first = np.searchsorted(z, 0, side="right")
    end = np.searchsorted(z, 0.3 + 3 * z[0], side="right")
    last = max(end - 1, first + 2)
    return np.unique(np.linspace(first, last, _ROWS_FITTED).round().astype(int))


def _shapes(z: np.ndarray, w: float, omega_k: float) -> np.ndarray:
    """The integral of dz / E(z), as an array (omega_m, z), by Gauss's rule in ln(1 + z)."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half_range = np.log1p(z) / 2
    stretch = np.exp(half_range[:, None] * (nodes + 1))  # 1 + z at the nodes
    omega_m = _OMEGA_M[:, None, None]
    dark_energy = (1 - omega_m - omega_k) * stretch ** (3 + 3 * w)
    e_squared = omega_m * stretch**3 + omega_k * stretch**2 + dark_energy
    is_expanding = (e_squared > 0).all(axis=(1, 2))
    integrand = stretch / np.sqrt(e_squared[is_expanding])
    return half_range * (weights * integrand).sum(axis=2)
