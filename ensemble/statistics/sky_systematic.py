"""The multipoles that a survey measures of a systematic that depends on the direction on the sky alone.

Along a ray at the cosine mu to k, the survey's radial profile n(r) adds up to g(mu) = int n(r) exp(-i k mu r) dr. Noise
that is white on the sky correlates no two rays, so it gives P(k, mu) = |g(mu)|^2. Any other gives Re g conj h, where h
is g with each Legendre order L weighted by the angular spectrum C_L, as the survey's footprint leaves it.
"""

import warnings
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy.special import roots_legendre, roots_sh_legendre

from ensemble import arguments
from ensemble.errors import EnsembleWarning, InputError
from ensemble.statistics.choices import real_array
from ensemble.statistics.profiles import SurveyProfile
from ensemble.statistics.wedges import legendre_at
from ensemble.text.columns import LOGARITHM, Quantity, read_k_and_power
from ensemble.text.tables import first_row

Systematic = float | str | PathLike[str] | ArrayLike  # a spike's k, or a table of k and P_c(k) as a file or as arrays
CONTAMINATION = Quantity(
    "P_c",
    (r"(?:p|pk|power)(?:c|sys|syst|systematic|cont|contam|contamination)k?", r"pk?0?|power(?:spectrum)?"),
    (LOGARITHM, (r"c(?:l|ell)", "an angular spectrum. Give k = (L + 1/2) / r and C_L / k, at the median distance r.")),
)
OVERSAMPLING = 64  # of the table of g, between whose entries it is taken as linear
SPARE_NODES = 40  # of a Gauss-Legendre rule, beyond those that the fastest oscillation needs
MOST_ORDERS = 6000  # a matrix of that side takes 300 MB


@dataclass(frozen=True)
class SkySpectrum:
    """P_c(k) delta(mu) at the survey's median distance: a spike at the only `k`, or else a table. k is in h/Mpc."""

    k: np.ndarray
    power: np.ndarray
    name: str  # for messages

    def peak_bin(self, low: np.ndarray, high: np.ndarray) -> int:
        """Which of these bins has the most power; for a spike outside them all, the nearest."""
        middle = (low + high) / 2
        power = np.abs(np.interp(middle, self.k, self.power, left=0, right=0))
        if len(self.k) > 1 and power.any():
            return int(np.argmax(power))
        peak = self.k[np.argmax(np.abs(self.power))]
        return int(np.argmin(np.maximum(low - peak, peak - high)))

    def angular(self, orders: int, distance: float) -> np.ndarray:
        """C_L from L = 0 up, in any unit. Across the line of sight, k = (L + 1/2) / distance."""
        k = (np.arange(orders) + 0.5) / distance
        if len(self.k) == 1:
            return np.maximum(1 - np.abs(k - self.k[0]) * distance, 0)
        return k * np.interp(k, self.k, self.power, left=0, right=0)


def sky_spectrum(systematic: Systematic | None) -> SkySpectrum | None:
    """The argument `systematic` of `reduce`, checked; None for white noise."""
    if systematic is None or (isinstance(systematic, str) and systematic == "white"):
        return None
    if isinstance(systematic, str | PathLike):
        return _from_file(arguments.path("systematic", systematic))
    wanted = "the k of a spike in h/Mpc, a file with the columns k and P_c(k), or those two arrays"
    values = real_array("systematic", systematic, wanted)
    if values.ndim == 0 or isinstance(systematic, Real):
        if not 0 < values < np.inf:
            raise arguments.wrong("systematic", systematic, wanted)
        return SkySpectrum(values.reshape(1), np.ones(1), f"a spike at k = {values:g} h/Mpc")
    if values.ndim != 2 or 2 not in values.shape:
        raise arguments.wrong("systematic", systematic, wanted)
    k, power = values if len(values) == 2 else values.T
    if _bad_row(k, power) is not None:
        raise InputError("The systematic's table needs finite numbers, with k rising from 0 or more.")
    return _table(k, power, "the given table")


def _from_file(path: str) -> SkySpectrum:
    table, (places, _, doubt) = read_k_and_power(path, CONTAMINATION)
    if doubt:
        warnings.warn(doubt, EnsembleWarning, stacklevel=1)
    k, power = table.values[:, places].T
    row = _bad_row(k, power)
    if row is not None:
        raise InputError(f"{table.where(row)}: k must rise from 0 or more, and both numbers be finite.")
    return _table(k, power, f"the table {path}")


def _bad_row(k: np.ndarray, power: np.ndarray) -> int | None:
    rises = np.diff(k, prepend=-np.inf) > 0
    return first_row(~(rises & (k >= 0) & np.isfinite(k) & np.isfinite(power)))


def _table(k: np.ndarray, power: np.ndarray, name: str) -> SkySpectrum:
    if len(k) < 2:
        raise InputError(f"The systematic, {name}, has only one row. Give two or more, or the k of a spike alone.")
    return SkySpectrum(k, power, name)


def measured_poles(
    profile: SurveyProfile,
    spectrum: SkySpectrum | None,
    ells: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray],
    is_midpoint: bool,
    k_max: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The even poles (ell, bin) of a systematic, and its strength in each bin. Their unit is the same in all surveys.

    The strength is the monopole; for a cross spectrum, the geometric mean of its two tracers' own. The spectrum
    counts up to about the last bin, or to `k_max` if that is higher.
    """

    reach = max(edges[1].max(), min(k_max, spectrum.k[-1]) if spectrum else 0)

    def of_tracers(first: int, second: int, orders: np.ndarray) -> np.ndarray:
        pair = replace(profile, shares=profile.shares[[first, second]])
        if spectrum is None:
            return _of_white_noise(pair, orders, edges)
        return _of_spectrum(pair, spectrum, orders, edges, is_midpoint, reach)

    norm = np.sqrt(np.prod(profile.shares**2 @ profile.distance**-2.0))
    poles = of_tracers(0, 1, ells) / norm
    if np.array_equal(*profile.shares):
        return poles, np.abs(poles[0])
    (first,), (second,) = (of_tracers(tracer, tracer, ells[:1]) for tracer in (0, 1))
    return poles, np.sqrt(np.abs(first * second)) / norm


def _of_white_noise(profile: SurveyProfile, ells: np.ndarray, edges: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    k, shares = _within_bins(edges, 6)
    mu, weights = roots_sh_legendre(int(k.max() * np.ptp(profile.distance) / 2) + max(ells) + SPARE_NODES)  # on 0 to 1
    first, second = _along_rays(profile, k[..., None] * mu, power=0)
    by_mu = np.einsum("bn,bnm->bm", shares, (first * second.conj()).real)
    return (2 * ells[:, None] + 1) * (by_mu @ (weights[:, None] * legendre_at(ells, mu))).T


def _of_spectrum(
    profile: SurveyProfile,
    spectrum: SkySpectrum,
    ells: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray],
    is_midpoint: bool,
    reach: float,
) -> np.ndarray:
    low, high = edges
    farthest = profile.distance[-1]
    footprint_spread = 12 / profile.angle[-1]
    orders = int(reach * farthest + footprint_spread) + max(ells) + SPARE_NODES
    if orders > MOST_ORDERS:
        raise InputError(
            f"A systematic of your own needs angular orders up to {orders} for these bins, and the limit is "
            f"{MOST_ORDERS}. End it and the k range sooner, or leave the systematic out for white noise."
        )
    mu, weights = roots_legendre(orders + SPARE_NODES)
    polynomials = legendre.legvander(mu, orders - 1)
    multiplicity = 2 * np.arange(orders) + 1
    correlation = polynomials @ (multiplicity * spectrum.angular(orders, profile.median))
    if not correlation.any():
        raise InputError(
            f"The systematic, {spectrum.name}, has no power in the store's bins, which end at {reach:g} h/Mpc. "
            "Check its unit."
        )
    overlap = np.interp(np.arccos(mu), profile.angle, profile.pair_density, right=0) / profile.pair_density.max()

    def filtered(g: np.ndarray, seen_correlation: np.ndarray) -> np.ndarray:
        angular = (weights * seen_correlation) @ polynomials / 2
        parts = np.stack([g.real, g.imag]).reshape(-1, len(mu))
        coefficients = (parts * weights) @ polynomials * (multiplicity * angular / 2)
        real, imaginary = (coefficients @ polynomials.T).reshape(2, *g.shape)
        return real + 1j * imaginary

    def by_mu(first: np.ndarray, second: np.ndarray, seen_correlation: np.ndarray) -> np.ndarray:
        """Re g conj h, as (node, mu): the mean of the two tracers' orders, times the weights of the nodes in mu."""
        products = (first * filtered(second[::-1], seen_correlation).conj()).real
        return weights / 2 * products.mean(axis=0)

    pole_values = legendre_at(ells, mu)
    slopes = np.column_stack([legendre.Legendre.basis(ell).deriv()(mu) for ell in ells])
    poles = []
    for nodes, shares in zip(*_within_bins(edges, int((high - low).max() * farthest) + 4), strict=True):
        q = nodes[:, None] * mu
        g = _along_rays(profile, q, power=0)
        in_bin = by_mu(g, g, overlap * correlation) @ pole_values
        if is_midpoint:  # the term of ensemble/estimator/midpoint.py
            near, far = (_along_rays(profile, q, power) for power in (-1, 1))
            along_k = by_mu(near, mu * far, overlap * correlation)
            along_r = mu * by_mu(near, far, mu * overlap * correlation)
            in_bin += (along_k - along_r) @ slopes / 4
        poles.append((2 * ells + 1) * (shares @ in_bin))
    return np.transpose(poles)


def _within_bins(edges: tuple[np.ndarray, np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """So many wavenumbers in each bin, and their shares of its volume, both as (bin, node)."""
    low, high = edges
    nodes, weights = roots_legendre(count)
    k = low[:, None] + np.outer(high - low, (nodes + 1) / 2)
    volume = weights * k**2
    return k, volume / volume.sum(axis=1, keepdims=True)


def _along_rays(profile: SurveyProfile, q: np.ndarray, power: int) -> np.ndarray:
    """g = int n(r) r^power exp(-i q r) dr of each tracer, with the shape (tracer, *q.shape)."""
    distance = profile.distance
    step = distance[1] - distance[0] if len(distance) > 1 else 1.0
    length = OVERSAMPLING * len(distance)
    table_q = 2 * np.pi * np.fft.rfftfreq(length, step)
    middle = (distance[0] + distance[-1]) / 2
    from_nearest = np.fft.rfft(profile.shares * distance**power, length)
    from_middle = from_nearest * np.exp(1j * table_q * (middle - distance[0]))  # which turns most slowly
    g = np.array([np.interp(np.abs(q), table_q, row, right=0) for row in from_middle])
    return np.where(q < 0, g.conj(), g) * np.exp(-1j * q * middle)
