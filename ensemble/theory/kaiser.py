"""Kaiser's formula for the spectrum in redshift space, P(k, mu) = (b + f mu^2)^2 P_lin(k)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The multipoles of 1, mu^2 and mu^4, by ell.
_POLES_OF_MU_POWERS = {0: (1, 1 / 3, 1 / 5), 2: (0, 2 / 3, 4 / 7), 4: (0, 0, 8 / 35)}


class KaiserSpectrum(NamedTuple):
    """P(k, mu) = (b1_sigma8 + f_sigma8 mu^2)^2 power(k) / sigma8^2, with sigma8 integrated from the table.

    `k` is in h/Mpc, and the linear `power` in (Mpc/h)^3.
    """

    k: np.ndarray
    power: np.ndarray
    b1_sigma8: float
    f_sigma8: float


def kaiser_boost(mu: np.ndarray, bias: float, growth_rate: float) -> np.ndarray:
    """P(k, mu) / P_lin(k) = (b + f mu^2)^2, where mu is the cosine of the angle to the line of sight."""
    return (bias + growth_rate * mu**2) ** 2


def kaiser_poles(ells: np.ndarray, a: Sequence[float], b: Sequence[float]) -> np.ndarray:
    """The multipoles of the boost of two tracers, (a0 + a1 mu^2) (b0 + b1 mu^2).

    Args:
        ells: The poles wanted.
        a: The bias and the growth rate of the first tracer.
        b: The same for the second.

    Returns:
        A number for each pole. Odd ones, and those above 4, are zero.
    """
    coefficients = np.convolve(a, b)  # of 1, mu^2 and mu^4
    return np.array([np.dot(_POLES_OF_MU_POWERS.get(ell, (0, 0, 0)), coefficients) for ell in ells])
