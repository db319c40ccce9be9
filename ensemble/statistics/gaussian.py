"""The Gaussian covariance of multipoles, for a periodic box or a survey's n(z) (Feldman et al. 1994)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from ensemble.errors import InputError
from ensemble.statistics.choices import real_array
from ensemble.statistics.segments import Segment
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


def joint_covariance(segments: Sequence[Segment]) -> tuple[np.ndarray, list[str]]:
    """Gaussian theory for a data vector, NaN where it predicts nothing, and notes that say where that is."""
    obstacles = {segment.name: _obstacle(segment) for segment in segments}
    ends = np.cumsum([segment.size for segment in segments])
    places = [slice(end - segment.size, end) for segment, end in zip(segments, ends, strict=True)]
    covariance = np.full((ends[-1], ends[-1]), np.nan)
    for first, rows in zip(segments, places, strict=True):
        for second, columns in zip(segments, places, strict=True):
            if first.name == second.name and not obstacles[first.name]:
                covariance[rows, columns] = _between_segments(first, second)

    notes = [f"Sample {name} has no Gaussian theory: {reason}." for name, reason in obstacles.items() if reason]
    if len(obstacles) > 1 and len(notes) < len(obstacles):
        notes.append("Gaussian theory leaves the covariance between samples as NaN: their overlap is unknown.")
    return covariance, notes


def _obstacle(segment: Segment) -> str | None:
    """Why a segment's sample has no Gaussian theory; None if it has."""
    spectra = segment.spectra
    for sample in segment.caps:
        geometry = spectra.geometry.get(spectra.samples[sample])
        if geometry is None or not (geometry.los or geometry.shells):
            return "the store knows no volume for it, as for any imported or cross spectrum"
        if not np.isfinite(spectra.shot_noise[segment.mocks, sample]).all():
            return "its shot noise is unknown"
    return None if 0 in spectra.ells else "the monopole was not measured"


def _between_segments(first: Segment, second: Segment) -> np.ndarray:
    """The covariance (bin, bin) of two segments of one sample, which comes from the stored bins that both use.

    Caps are independent. Odd poles, which plane-parallel theory lacks, are NaN.
    """
    first_ells, second_ells = first.spectra.ells[first.ells], second.spectra.ells[second.ells]
    ells = np.union1d(first_ells, second_ells)
    first_rows = first.angular @ (first_ells[:, None] == ells)
    second_rows = second.angular @ (second_ells[:, None] == ells)
    shared, in_first, in_second = np.intersect1d(first.bins, second.bins, return_indices=True)

    covariance = np.zeros((*first.shape, *second.shape))
    for cap, sample in enumerate(first.caps):
        by_bin = first_rows @ _stored_covariance(first, sample, ells, shared) @ second_rows.T
        # Each stored bin has a weight in just one merged bin.
        first_radial, second_radial = first.radial[cap][:, in_first], second.radial[cap][:, in_second]
        weights = first.shares[cap].mean() ** 2 * first_radial.sum(axis=0) * second_radial.sum(axis=0)
        merged = (first_radial.argmax(axis=0), second_radial.argmax(axis=0))
        np.add.at(covariance.transpose(1, 3, 0, 2), merged, weights[:, None, None] * by_bin)

    odd = ells % 2 == 1
    covariance[first_rows[:, odd].any(axis=1)] = np.nan
    covariance[:, :, second_rows[:, odd].any(axis=1)] = np.nan
    return covariance.reshape(first.size, second.size)


def _stored_covariance(segment: Segment, sample: int, ells: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The covariance (k, ell, ell) in these stored bins of one cap, from the mocks' mean poles and shot noise."""
    spectra = segment.spectra
    is_signal = np.isin(spectra.ells, SIGNAL_ELLS)
    mean = spectra.power[segment.mocks, sample].mean(axis=0)
    signal = mean[is_signal][:, bins]
    shot_noise = spectra.shot_noise[segment.mocks, sample].mean()
    geometry = spectra.geometry[spectra.samples[sample]]
    if geometry.los:
        weights, noise = np.ones(1), np.array([shot_noise])
        modes = spectra.modes[sample, bins]
    else:
        assert geometry.shells
        volume = np.array(geometry.shells.volume)
        nbar = np.array(geometry.shells.nbar)
        fkp = np.array(geometry.shells.fkp)
        weights, noise = shell_weights(volume, nbar, fkp)
        # Completeness weights and the randoms raise the shot noise above that of n(z) alone.
        noise_of_density = (volume @ (nbar * fkp**2)) / (volume @ (nbar * fkp) ** 2)
        noise = noise * shot_noise / noise_of_density
        modes = modes_per_volume(spectra.k_low[bins], spectra.k_high[bins])
    return pole_covariance(ells, spectra.ells[is_signal], signal, weights, noise) / modes[:, None, None]
