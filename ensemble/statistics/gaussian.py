"""The Gaussian covariance of multipoles, for a periodic box or a survey's n(z) (Feldman et al. 1994)."""

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from ensemble.errors import InputError
from ensemble.statistics.choices import real_array
from ensemble.statistics.wedges import Wedges, legendre_at, wedge_coordinates, wedge_matrix


def gaussian_covariance(
    poles: xr.DataArray,
    k_edges: ArrayLike,
    volume: ArrayLike,
    nbar: ArrayLike = np.inf,
    fkp: ArrayLike = 1.0,
    *,
    wedges: Wedges | None = None,
) -> xr.DataArray:
    """The covariance (k, ell, ell2), or (k, wedge, wedge2), of the even multipoles `poles` (ell, k).

    `poles` are free of shot noise; bins do not correlate. A box has one `volume` in (Mpc/h)^3 and one `nbar`
    in (h/Mpc)^3. A survey has one of each, and an FKP weight, for each radial shell.
    """
    if not isinstance(poles, xr.DataArray) or set(poles.dims) != {"ell", "k"} or "ell" not in poles.coords:
        raise InputError('Give the multipoles as a DataArray with the dimensions "ell" and "k", and values of ell.')
    ells = real_array("ell", poles["ell"].values, "the orders of the multipoles")
    if (ells % 2).any():
        raise InputError("Gaussian theory is plane-parallel, and has no odd poles. Select the even ones.")
    ells = ells.astype(int)
    signal = real_array("poles", poles.transpose("ell", "k").values, "real multipoles, in (Mpc/h)^3")
    edges = real_array("k_edges", k_edges, "the rising edges of the bins, in h/Mpc")
    if edges.shape != (poles.sizes["k"] + 1,) or not (edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise InputError(f"k_edges must hold the {poles.sizes['k'] + 1} rising edges of the bins, in h/Mpc.")
    weights, noise = shell_weights(volume, nbar, fkp)
    modes = modes_per_volume(edges[:-1], edges[1:])
    covariance = pole_covariance(ells, ells, signal, weights, noise) / modes[:, None, None]

    name = "ell"
    labels = {"ell": ("ell", ells)}
    if wedges is not None:
        mu_edges, matrix = wedge_matrix(ells, wedges)
        covariance = matrix @ covariance @ matrix.T
        name = "wedge"
        labels = wedge_coordinates(mu_edges)
    _, rows = labels[name]
    coords = {"k": (edges[1:] + edges[:-1]) / 2, **labels, f"{name}2": rows}
    return xr.DataArray(covariance, dims=("k", name, f"{name}2"), coords=coords, attrs={"units": "(Mpc/h)^6"})


def modes_per_volume(k_low: np.ndarray, k_high: np.ndarray) -> np.ndarray:
    """The volume of each shell in k, over (2 pi)^3."""
    return (k_high**3 - k_low**3) / (6 * np.pi**2)


def shell_weights(volume: ArrayLike, nbar: ArrayLike, fkp: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Each shell's V (nbar w)^4 / I^2, with I the sum of V (nbar w)^2, and its shot noise 1 / nbar."""
    given = {"volume": volume, "nbar": nbar, "fkp": fkp}
    arrays = [real_array(name, value, "one number, or one for each shell").ravel() for name, value in given.items()]
    try:
        size, density, weight = np.broadcast_arrays(*arrays)
    except ValueError:
        raise InputError("volume, nbar and fkp must each be one number, or one for each shell.") from None
    noiseless = np.isposinf(density).all()
    field = weight if noiseless else density * weight
    filled = (size > 0) & (field > 0)
    negative = (size < 0) | (density < 0) | (weight < 0)
    if negative.any() or not filled.any() or not np.isfinite(size * field).all():
        raise InputError("volume, nbar and fkp must be positive and finite, such as 1e9, 3e-4 and 1.")
    size, field = size[filled], field[filled]
    return size * field**4 / (size @ field**2) ** 2, 1 / density[filled]


def pole_covariance(
    ells: np.ndarray, signal_ells: np.ndarray, signal: np.ndarray, weights: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """(2l+1) (2l'+1) times the integral over mu of L_l L_l' sum_shells weight (P + noise)^2, as (k, l, l').

    Dividing by the modes per volume gives the covariance. The quadrature is exact.
    """
    mu, quadrature = leggauss(max(ells) + max(signal_ells) + 1)
    power = (legendre_at(signal_ells, mu) @ signal).T
    variance = weights.sum() * power**2 + 2 * (weights @ noise) * power + weights @ noise**2
    basis = (2 * ells + 1) * legendre_at(ells, mu)
    return basis.T @ ((variance * quadrature)[:, :, None] * basis)
