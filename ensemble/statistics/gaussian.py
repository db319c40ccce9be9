"""The Gaussian covariance of multipoles, for a periodic box or a survey's n(z) (Feldman et al. 1994)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from ensemble.errors import InputError
from ensemble.statistics.vector import Block
from ensemble.statistics.wedges import Wedges, legendre_at, wedge_coordinates, wedge_matrix

SIGNAL_ELLS = (0, 2, 4)  # of the mocks' mean; higher ones hold more noise than signal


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
    ells, edges = poles["ell"].values.astype(int), np.asarray(k_edges, float)
    if (ells % 2).any():
        raise InputError("Gaussian theory is plane-parallel, and has no odd poles. Select the even ones.")
    if edges.shape != (poles.sizes["k"] + 1,) or not (edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise InputError(f"k_edges must hold the {poles.sizes['k'] + 1} rising edges of the bins, in h/Mpc.")
    weights, noise = shell_weights(volume, nbar, fkp)
    modes = modes_per_volume(edges[:-1], edges[1:])
    covariance = pole_covariance(ells, ells, poles.transpose("ell", "k").values, weights, noise) / modes[:, None, None]
    name, labels = "ell", {"ell": ("ell", ells)}
    if wedges is not None:
        mu_edges, matrix = wedge_matrix(ells, wedges)
        name, labels, covariance = "wedge", wedge_coordinates(mu_edges), matrix @ covariance @ matrix.T
    coords = {"k": (edges[1:] + edges[:-1]) / 2, **labels, f"{name}2": labels[name][1]}
    return xr.DataArray(covariance, dims=("k", name, f"{name}2"), coords=coords, attrs={"units": "(Mpc/h)^6"})


def modes_per_volume(k_low: np.ndarray, k_high: np.ndarray) -> np.ndarray:
    """The volume of each shell in k, over (2 pi)^3."""
    return (k_high**3 - k_low**3) / (6 * np.pi**2)


def shell_weights(volume: ArrayLike, nbar: ArrayLike, fkp: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Each shell's V (nbar w)^4 / I^2, with I the sum of V (nbar w)^2, and its shot noise 1 / nbar."""
    try:
        size, density, weight = np.broadcast_arrays(*(np.ravel(each).astype(float) for each in (volume, nbar, fkp)))
    except (TypeError, ValueError):
        raise InputError("volume, nbar and fkp must each be one number, or one for each shell.") from None
    field = np.where(np.isposinf(density).all(), 1, density) * weight
    filled = (size > 0) & (field > 0)
    if not (np.isfinite(size * field).all() and min(size.min(), density.min(), weight.min()) >= 0 and filled.any()):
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


def joint_covariance(blocks: Sequence[Block]) -> tuple[np.ndarray, list[str]]:
    """Gaussian theory for a data vector, NaN where it predicts nothing, and notes that say where that is."""
    sizes = [len(block.angular) * block.radial.shape[1] for block in blocks]
    covariance, notes = np.full((sum(sizes), sum(sizes)), np.nan), []
    for block, size, end in zip(blocks, sizes, np.cumsum(sizes), strict=True):
        if reason := _obstacle(block):
            notes.append(f"Sample {block.name} has no Gaussian theory: {reason}.")
        else:
            covariance[end - size : end, end - size : end] = _block_covariance(block)
    if len(blocks) > 1 and len(notes) < len(blocks):
        notes.append("Gaussian theory leaves the covariance between samples as NaN: their overlap is unknown.")
    return covariance, notes


def _obstacle(block: Block) -> str | None:
    spectra = block.spectra
    for sample in block.caps:
        geometry = spectra.geometry.get(spectra.samples[sample], {})
        if not (geometry.get("los") or (geometry.get("shells") or {}).get("volume")):
            return "the store knows no volume for it, as for any imported or cross spectrum"
        if not np.isfinite(spectra.shot_noise[block.mocks, sample]).all():
            return "its shot noise is unknown"
    return None if 0 in spectra.ells else "the monopole was not measured"


def _block_covariance(block: Block) -> np.ndarray:
    """Caps are independent. Odd poles, which plane-parallel theory lacks, are NaN."""
    rows, merged = len(block.angular), block.radial.shape[1]
    covariance = np.zeros((rows, merged, rows, merged))
    for cap, sample in enumerate(block.caps):
        weights = (block.shares[cap].mean() * block.radial[cap]) ** 2
        by_bin = np.tensordot(weights, block.angular @ _sample_covariance(block, sample) @ block.angular.T, axes=1)
        covariance[:, np.arange(merged), :, np.arange(merged)] += by_bin
    odd = block.angular[:, block.spectra.ells[block.ells] % 2 == 1].any(axis=1)
    covariance[odd] = covariance[:, :, odd] = np.nan
    return covariance.reshape(rows * merged, -1)


def _sample_covariance(block: Block, sample: int) -> np.ndarray:
    """From the mocks' mean multipoles and shot noise: (k, ell, ell)."""
    spectra, bins = block.spectra, block.bins
    signal = np.isin(spectra.ells, SIGNAL_ELLS)
    poles = spectra.power[block.mocks, sample].mean(axis=0)[signal][:, bins]
    shot_noise = spectra.shot_noise[block.mocks, sample].mean()
    geometry = spectra.geometry[spectra.samples[sample]]
    if geometry.get("los"):
        weights, noise, modes = np.ones(1), np.array([shot_noise]), spectra.modes[sample, bins]
    else:
        weights, noise = shell_weights(*(geometry["shells"][key] for key in ("volume", "nbar", "fkp")))
        volume, nbar, fkp = (np.array(geometry["shells"][key], float) for key in ("volume", "nbar", "fkp"))
        # Completeness weights and the randoms raise the shot noise above that of n(z) alone.
        noise = noise * shot_noise * (volume @ (nbar * fkp) ** 2) / (volume @ (nbar * fkp**2))
        modes = modes_per_volume(spectra.k_low[bins], spectra.k_high[bins])
    return pole_covariance(spectra.ells[block.ells], spectra.ells[signal], poles, weights, noise) / modes[:, None, None]
