"""A systematic in the plane of the sky, P_c(k) delta(mu), seen through a spherical top-hat (Hand et al. 2017, 3.3)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.statistics.choices import real_array
from ensemble.statistics.wedges import delta_poles, even_ells

MAX_PHASE = 5000  # of k times the radius, which sets the cost


@dataclass(frozen=True)
class _WeightedWavenumbers:
    """The nodes, in h/Mpc, and the weights of an integral over k."""

    k: np.ndarray
    weights: np.ndarray

    def bessel_sum(self, ell: int, r: np.ndarray) -> np.ndarray:
        """The integral of j_ell(k r), at separations r in Mpc/h."""
        from scipy.special import spherical_jn

        total = np.zeros(len(r))
        for k, weight in zip(self.k, self.weights, strict=True):
            total += weight * spherical_jn(ell, k * r)
        return total


def systematic_poles(
    ell_max: int,
    *,
    radius: float | None = None,
    k: float | None = None,
    dk: float = 0.0,
    power: ArrayLike | None = None,
) -> xr.DataArray:
    """The even multipoles of a systematic at mu = 0; `to_wedges` turns them into the wedges' response.

    Without a window they are those of a Dirac delta, (2 ell + 1) / 2 L_ell(0). A top-hat window multiplies each by

        4 pi int r^2 dr (V_lens(r) / V) S_ell(r) j_ell(k r),   S_ell(r) = int q^2 dq / (2 pi^2) P_c(q) j_ell(q r).

    Args:
        ell_max: The highest pole.
        radius: That of the top-hat, in Mpc/h; by default there is no window.
        k: The centre of the bin in which the poles are measured through the window, in h/Mpc.
        dk: The width of that bin, in h/Mpc.
        power: The two arrays k [h/Mpc] and P_c(k) [(Mpc/h)^3], which is zero beyond them. By default the systematic
            is a spike at `k`, scaled to the delta's monopole of 1/2.

    Returns:
        The poles, on `ell`. They are in (Mpc/h)^3 if `power` is given, and otherwise pure numbers.
    """
    ells = even_ells(ell_max)
    radius = None if radius is None else arguments.number("radius", radius, "a number, in Mpc/h")
    k = None if k is None else arguments.number("k", k, "one number, in h/Mpc")
    dk = 0.0 if dk is None else arguments.number("dk", dk, "a number, in h/Mpc")
    poles = delta_poles(ells)
    has_window = radius is not None or k is not None or dk != 0 or power is not None
    if has_window:
        poles = poles * _window_factors(ells, radius, k, dk, power)
    return xr.DataArray(poles, dims="ell", coords={"ell": ells})


def lens_fraction(r: np.ndarray, radius: float) -> np.ndarray:
    """V_lens / V: the overlap of two spheres whose centres are r apart, over the volume of one."""
    return (4 * radius + r) * (2 * radius - r) ** 2 / (16 * radius**3)


def _window_factors(
    ells: np.ndarray, radius: float | None, k: float | None, dk: float, power: ArrayLike | None
) -> np.ndarray:
    """What the top-hat multiplies each pole by, from the arguments of `systematic_poles`."""
    if radius is None or k is None or not (radius > 0 and 0 <= dk <= 2 * k and 0 < k * radius < MAX_PHASE):
        raise InputError(
            f"A top-hat window needs a positive radius and k, such as 780 and 0.1, with a product below "
            f"{MAX_PHASE}, and dk from 0 to 2 k."
        )
    k_bin = _bin_average(k, dk, radius)
    if power is not None:
        return _through_top_hat(ells, _tabulated(power, radius), k_bin, radius)
    spike = _WeightedWavenumbers(np.array([k]), np.ones(1))
    factors = _through_top_hat(ells, spike, k_bin, radius)
    return factors / factors[0]


def _through_top_hat(
    ells: np.ndarray, systematic: _WeightedWavenumbers, k_bin: _WeightedWavenumbers, radius: float
) -> np.ndarray:
    """For each pole, 4 pi times the integral of r^2 (V_lens / V) S_ell(r) j_ell(k r), averaged over the bin."""
    fastest_oscillation = systematic.k.max() + k_bin.k.max()
    r, dr = _midpoints(0, 2 * radius, step=2 / fastest_oscillation, least=400)
    weights = 4 * np.pi * r**2 * lens_fraction(r, radius) * dr
    factors = []
    for ell in ells:
        integrand = systematic.bessel_sum(ell, r) * k_bin.bessel_sum(ell, r)
        factors.append(weights @ integrand)
    return np.array(factors)


def _midpoints(low: float, high: float, step: float, least: int) -> tuple[np.ndarray, float]:
    """At least `least` midpoints that are about `step` apart or closer, and their actual spacing."""
    count = max(least, int((high - low) / step))
    spacing = (high - low) / count
    return low + (np.arange(count) + 0.5) * spacing, spacing


def _bin_average(k: float, dk: float, radius: float) -> _WeightedWavenumbers:
    """The mean over a bin, by volume."""
    nodes, _ = _midpoints(k - dk / 2, k + dk / 2, step=0.1 / radius, least=1)
    return _WeightedWavenumbers(nodes, nodes**2 / (nodes**2).sum())


def _tabulated(power: ArrayLike, radius: float) -> _WeightedWavenumbers:
    """The measure k^2 P_c dk / (2 pi^2) of S_ell."""
    highest = MAX_PHASE / radius
    wanted = f"two finite arrays: k, rising to below {highest:.3g}, and P_c(k)"
    table = real_array("power", power, wanted)
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
        raise InputError(f"Give power as {wanted}.")
    k, values = table
    if k[0] < 0 or k[-1] >= highest or (np.diff(k) <= 0).any():
        raise InputError(f"Give power as {wanted}.")
    nodes, dk = _midpoints(k[0], k[-1], step=0.5 / radius, least=100)
    power_at_nodes = np.interp(nodes, k, values)
    return _WeightedWavenumbers(nodes, nodes**2 * power_at_nodes * dk / (2 * np.pi**2))
