"""The linear growth of structure, in flat LCDM without radiation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Growth(NamedTuple):
    """The growth `factor` D(z) / D(0), and the growth `rate` f = dln D / dln a."""

    factor: float
    rate: float


@lru_cache(maxsize=64)
def growth(omega_m: float, redshift: float) -> Growth:
    """The growth at a redshift, from D(a) ~ E(a) int_0^a da' / (a' E(a'))^3, with E = H / H0.

    Args:
        omega_m: The density of matter today, over the critical one.
        redshift: z = 1 / a - 1.
    """
    a = np.array([1 / (1 + redshift), 1.0])  # then, and today
    nodes, weights = np.polynomial.legendre.leggauss(48)
    a_nodes = a[:, None] * (nodes + 1) / 2
    integrand = (omega_m / a_nodes + (1 - omega_m) * a_nodes**2) ** -1.5
    integral = a / 2 * (weights * integrand).sum(axis=1)

    e_squared = omega_m / a**3 + 1 - omega_m
    factor = e_squared**0.5 * integral
    rate = -1.5 * omega_m / (a**3 * e_squared) + 1 / (a**2 * e_squared**1.5 * integral)
    return Growth(float(factor[0] / factor[1]), float(rate[0]))
