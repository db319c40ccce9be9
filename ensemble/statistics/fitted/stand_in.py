"""A stand-in for a survey whose window is not known: a disc that faces the observer.

Its width, depth and distance are those that best explain how the mocks' neighbouring bins correlate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.linalg import null_space
from scipy.optimize import minimize

from ensemble.statistics import mode_coupling

WIDEST = 25.0  # in units of 1 / dk; in a wider survey, bins hardly correlate
BINS, FIRST_BIN, POLES = 16, 14, 5  # the search looks at no more than these, and skips the first bins if it can
WHITE_NOISE = np.geomspace(1e-3, 0.2, 40)  # of the variance: what a survey may have where the disc has none

_quadrature = cache(leggauss)


@dataclass(frozen=True)
class Disc:
    """In Mpc/h."""

    width: float
    depth: float
    distance: float

    @property
    def reach(self) -> float:
        """The largest separation."""
        return float(np.hypot(self.width, self.depth))

    def pair_densities(self, s: np.ndarray, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Q (s, L, L'), with both lines of sight at one end of a pair, and with one at each end."""
        mu, weight = _quadrature(int(orders.max()) + 16)
        across = np.minimum(np.outer(s, np.sqrt(1 - mu**2)) / self.width, 1)
        overlap_of_circles = 2 / np.pi * (np.arccos(across) - across * np.sqrt(1 - across**2))
        overlap_in_depth = np.maximum(1 - np.outer(s, np.abs(mu)) / self.depth, 0)
        density = overlap_of_circles * overlap_in_depth * weight / 2

        half = s[:, None] / (2 * self.distance)
        mu_at_end = (mu + half) / np.sqrt(1 + 2 * half * mu + half**2)
        first = legvander(mu_at_end, orders.max())[..., orders]
        second = first[:, ::-1] * (-1.0) ** orders  # the other end sees the pair reversed
        weighted = (density[..., None] * first).transpose(0, 2, 1)
        return weighted @ first, weighted @ second


@dataclass(frozen=True)
class Products:
    """The Legendre coefficients (ell, k, L) in the covariance of P_ab: P_aa P_bb + (-1)^l P_ab^2."""

    ells: np.ndarray
    orders: np.ndarray
    of_a: np.ndarray
    of_b: np.ndarray
    of_both: np.ndarray

    @classmethod
    def of(cls, ells: np.ndarray, poles: Sequence[np.ndarray]) -> "Products":
        """From the multipoles (SIGNAL_ELLS, k) of P_aa, P_bb and P_ab, each with its shot noise."""
        orders = mode_coupling.orders_for(ells)
        return cls(ells, orders, *(mode_coupling.coefficients(ells, one, orders) for one in poles))

    def part(self, poles: np.ndarray, bins: np.ndarray) -> "Products":
        """For these indices of poles and bins."""
        orders = mode_coupling.orders_for(self.ells[poles])
        cut = np.ix_(poles, bins, np.searchsorted(self.orders, orders))
        return Products(self.ells[poles], orders, self.of_a[cut], self.of_b[cut], self.of_both[cut])

    def within_bins(self, moments: np.ndarray) -> np.ndarray:
        """The covariance where bins do not mix, from the `moments` of mode_coupling."""
        first = mode_coupling.contract_within_bins(self.of_a, moments, self.of_b)
        second = mode_coupling.contract_within_bins(self.of_both, moments, self._reflected)
        return _symmetric(first + second)

    def through(self, disc: Disc, s: np.ndarray, bessels: np.ndarray) -> np.ndarray:
        """The covariance through a disc, from the `bessels` of mode_coupling at the separations `s`."""
        needed = max(2, int(np.searchsorted(s, disc.reach)))
        s, bessels = s[:needed], bessels[..., :needed]
        one_end, both_ends = disc.pair_densities(s, self.orders)
        first = mode_coupling.contract(self.of_a, mode_coupling.window_kernel(one_end, s, bessels), self.of_b)
        second = mode_coupling.contract(
            self.of_both, mode_coupling.window_kernel(both_ends, s, bessels), self._reflected
        )
        return _symmetric(first + second)

    @property
    def _reflected(self) -> np.ndarray:
        return (-1.0) ** self.ells[:, None, None] * self.of_both


def widest_disc(dk: float) -> Disc:
    width = WIDEST / dk
    return Disc(width, width / 2, width)


def likely_disc(power: np.ndarray, products: Products, k_low: np.ndarray, k_high: np.ndarray) -> Disc | None:
    """The disc that suits the mocks' `power` (mock, ell, k), or None if bins that do not mix suit them better."""
    even = np.flatnonzero(products.ells % 2 == 0)[:POLES]
    if len(k_low) < 3 or not len(even):
        return None
    first = int(np.clip(len(k_low) - BINS, 0, FIRST_BIN))
    bins = np.arange(len(k_low))[first : first + BINS]
    products, k_low, k_high = products.part(even, bins), k_low[bins], k_high[bins]
    dk = float(np.median(k_high - k_low))
    s = mode_coupling.separations(1.5 * WIDEST / dk, k_high.max())
    bessels = mode_coupling.binned_bessels(products.orders, k_low, k_high, s)
    moments = mode_coupling.isotropic_moments(products.orders, len(bins)) / (k_high**3 - k_low**3)[:, None, None]
    unmixed = products.within_bins(moments)
    judge = _Judge(power[:, even][:, :, bins], np.sqrt(np.diag(unmixed)), products.ells)

    def disc_at(logs: np.ndarray) -> Disc:
        width, depth = np.clip(np.exp(logs[:2]), 1, WIDEST) / dk
        return Disc(width, depth, max(width * np.exp(logs[2]), depth / 2))

    def cost(logs: np.ndarray) -> float:
        prior = (logs[2] / 0.5) ** 2 + (logs[0] - logs[1] - 0.7) ** 2
        return judge.cost(products.through(disc_at(logs), s, bessels)) + prior

    start = min((np.log([width, width * shape, 1]) for width, shape in product((3, 6, 12, 24), (0.3, 0.7))), key=cost)
    simplex = start + 0.35 * np.vstack([np.zeros(3), np.eye(3)])
    best = minimize(
        cost, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.05, "maxfev": 60}
    )
    return disc_at(best.x) if best.fun < judge.cost(unmixed) else None


class _Judge:
    """-2 ln L of a covariance of any size, blind to what is smooth in k: non-Gaussian terms may dominate that."""

    def __init__(self, power: np.ndarray, sigma: np.ndarray, ells: np.ndarray) -> None:
        count, _, bins = power.shape
        residuals = (power - power.mean(axis=0)).reshape(count, -1)
        place = np.linspace(-1, 1, bins)
        rough = []
        for row, ell in enumerate(ells):
            smooth = legvander(place, bins // (3 if ell == 0 else 8))
            rough.append(np.kron(np.eye(len(ells))[row], null_space(smooth.T).T))
        self._filter = np.vstack(rough) / sigma
        filtered = residuals @ self._filter.T
        self._sample = filtered.T @ filtered / (count - 1)
        self._dof = count - 1

    def cost(self, covariance: np.ndarray) -> float:
        """With the size, and the white noise, that suit it best."""
        values, vectors = np.linalg.eigh(self._filter @ covariance @ self._filter.T)
        found = np.sum(vectors * (self._sample @ vectors), axis=0)
        variances = np.maximum(values / values.mean(), 0) + WHITE_NOISE[:, None]
        scale = np.mean(found / variances, axis=1)
        costs = len(values) * np.log(scale) + np.log(variances).sum(axis=1)
        return float(self._dof * costs.min())


def _symmetric(covariance: np.ndarray) -> np.ndarray:
    matrix = mode_coupling.as_matrix(covariance)
    return (matrix + matrix.T) / 2
