"""The Gaussian covariance of multipoles that are seen through a window (Li et al. 2019; Wadekar & Scoccimarro 2020).

Each of its two terms is a sum over pairs of points of the survey, a separation s apart:

    C(l k, l' k') = sum over L, L' of c_L(l, k) c'_L'(l', k') integral 4 pi s^2 ds Q_LL'(s) J_L(k s) J_L'(k' s).

c_L are the Legendre coefficients of (2l + 1) L_l(mu) P(k, mu), J_L is (-i)^L j_L averaged over a bin, without its i,
and Q_LL' is the pair density weighted by L_L and L_L' of the angles between s and the lines of sight. docs/wedges.md
derives it. In a box, a sum over the modes of one bin takes the integral's place.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

SIGNAL_ELLS = (0, 2, 4)  # of the mocks' mean; higher ones hold more noise than signal
LATTICE_MODES = 400_000  # in one octant; the directions of modes beyond those are as good as continuous


def orders_for(ells: np.ndarray) -> np.ndarray:
    """The L that products of these poles with the signal can have."""
    step = 1 if (ells % 2).any() else 2
    return np.arange(0, ells.max() + max(SIGNAL_ELLS) + 1, step)


def coefficients(ells: np.ndarray, poles: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """c (ell, k, L), for a power spectrum with the `poles` (SIGNAL_ELLS, k)."""
    mu, weight = leggauss(orders.max() + max(SIGNAL_ELLS) + 1)
    legendre = legvander(mu, max(orders.max(), *SIGNAL_ELLS))
    power = (legendre[:, SIGNAL_ELLS] @ poles).T
    measured = (2 * ells + 1) * legendre[:, ells]
    projector = (2 * orders + 1) * legendre[:, orders] * weight[:, None] / 2
    return np.einsum("ml,km,mo->lko", measured, power, projector, optimize=True)


def separations(reach: float, k_max: float) -> np.ndarray:
    """Midpoints in Mpc/h, close enough to integrate a product of two Bessel functions."""
    count = max(32, int(1.5 * reach * k_max / np.pi))
    return reach * (np.arange(count) + 0.5) / count


def binned_bessels(orders: np.ndarray, k_low: np.ndarray, k_high: np.ndarray, s: np.ndarray) -> np.ndarray:
    """J (L, k, s): the mean of j_L(k s) over each bin's volume, times the sign of (-i)^L."""
    inner, outer = np.outer(k_low, s), np.outer(k_high, s)
    x = np.linspace(0, outer.max(), max(200, int(10 * outer.max())))
    means = []
    for order in orders:
        integral = CubicSpline(x, x**2 * spherical_jn(order, x)).antiderivative()
        sign = (-1) ** ((order + 1) // 2)
        means.append(3 * sign * (integral(outer) - integral(inner)) / (outer**3 - inner**3))
    return np.array(means)


def window_kernel(pair_density: np.ndarray, s: np.ndarray, bessels: np.ndarray) -> np.ndarray:
    """The integral over s, as (L, k, L', k'), from Q (s, L, L') at evenly spaced `s`."""
    orders, bins, _ = bessels.shape
    weighted = pair_density * (4 * np.pi * s**2 * (s[1] - s[0]))[:, None, None]
    kernel = np.empty((orders, bins, orders * bins))
    for order in range(orders):
        right = bessels * weighted[:, order].T[:, None]
        kernel[order] = bessels[order] @ right.reshape(-1, len(s)).T
    return kernel.reshape(orders, bins, orders, bins)


def contract(left: np.ndarray, kernel: np.ndarray, right: np.ndarray) -> np.ndarray:
    """One term of the covariance, as (ell, k, ell', k'), from two sets of `coefficients`."""
    orders, bins = kernel.shape[:2]
    by_row = left.transpose(1, 0, 2) @ kernel.transpose(1, 0, 2, 3).reshape(bins, orders, -1)  # k, ell, (L', k')
    by_column = by_row.reshape(-1, orders, bins).transpose(2, 0, 1) @ right.transpose(1, 2, 0)  # k', (k, ell), ell'
    return by_column.reshape(bins, bins, len(left), len(right)).transpose(2, 1, 3, 0)


def contract_within_bins(left: np.ndarray, moments: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The same where bins do not mix. `moments` (k, L, L') are the modes' mean L_L L_L', over their count."""
    bins = np.arange(len(moments))
    term = np.zeros((len(left), len(bins), len(right), len(bins)))
    term[:, bins, :, bins] = left.transpose(1, 0, 2) @ moments @ right.transpose(1, 2, 0)
    return term


def as_matrix(covariance: np.ndarray) -> np.ndarray:
    """From (ell, k, ell', k') to (bin, bin')."""
    return covariance.reshape(covariance.shape[0] * covariance.shape[1], -1)


def isotropic_moments(orders: np.ndarray, bins: int) -> np.ndarray:
    """The means (k, L, L') of L_L L_L' over all directions."""
    return np.tile(np.diag(1 / (2 * orders + 1)), (bins, 1, 1))


def lattice_moments(orders: np.ndarray, k_low: np.ndarray, k_high: np.ndarray, box: np.ndarray, los: str) -> np.ndarray:
    """The means (k, L, L') of L_L(mu) L_L'(mu) over the modes of a periodic box with these sides, in Mpc/h."""
    fundamental = 2 * np.pi / np.asarray(box)
    reach = min(k_high.max(), (LATTICE_MODES * fundamental.prod()) ** (1 / 3))
    axes = [step * np.arange(int(reach / step) + 1) for step in fundamental]
    vectors = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)[1:]
    copies = 2.0 ** np.count_nonzero(vectors, axis=1)
    k = np.linalg.norm(vectors, axis=1)
    mu = vectors[:, "xyz".index(los)] / k
    same_parity = (orders[:, None] + orders) % 2 == 0

    moments = isotropic_moments(orders, len(k_low))
    just_above = k * (1 + 1e-9)  # as the estimator bins a mode on an edge
    for index in np.flatnonzero(k_high <= reach):
        inside = (k_low[index] <= just_above) & (just_above < k_high[index])
        if inside.any():
            legendre = legvander(mu[inside], orders.max())[:, orders]
            moments[index] = same_parity * (legendre.T * copies[inside] @ legendre) / copies[inside].sum()
    return moments
