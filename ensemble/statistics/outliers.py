"""Mocks that do not belong: outliers by their leave-one-out chi-squared, and duplicates."""

import os
from collections import defaultdict

import numpy as np

from ensemble.statistics.spectra import Spectra

FALSE_ALARM = 0.01  # the chance that Gaussian mocks have any outlier
SAME = 1e-6  # spectra this close, relative to their largest pole, differ by rounding alone


def leave_one_out_chi2(vectors: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Each mock's chi-squared against the mean and covariance of the others, by the Sherman-Morrison formula."""
    n = len(vectors)
    residuals = vectors - vectors.mean(axis=0)
    leverage = np.einsum("ij,ij->i", residuals @ inverse, residuals) * n / (n - 1) ** 2
    return n * (n - 2) / (n - 1) * leverage / np.maximum(1 - leverage, 1e-15)


def mean_chi2(n: int, d: int) -> float:
    """The mean of the leave-one-out chi-squared among Gaussian mocks."""
    return n * (n - 2) * d / ((n - 1) * (n - d - 3))


def chi2_p_values(chi2: np.ndarray, d: int) -> np.ndarray:
    """The chance of a larger value among Gaussian mocks: Hotelling's T^2, a scaled F(d, n - 1 - d)."""
    from scipy.special import fdtrc

    n = len(chi2)
    return fdtrc(d, n - 1 - d, chi2 * (n - 1) * (n - 1 - d) / (n * (n - 2) * d))


def duplicates(spectra: Spectra, mocks: np.ndarray, samples: list[int]) -> dict[tuple[int, ...], str]:
    """Groups of mock numbers that are one mock, each with the reason."""
    found: dict[tuple[int, ...], str] = {}
    numbers = spectra.mocks[mocks]
    if spectra.sources is not None:
        for group in _same_files(spectra.sources[mocks]):
            found[tuple(numbers[group].tolist())] = "are the same file"
    for sample in samples:
        where = f" in sample {spectra.samples[sample]}" if len(spectra.samples) > 1 else ""
        for group in _same_spectra(spectra.power[mocks, sample]):
            found.setdefault(tuple(numbers[group].tolist()), f"have identical spectra{where}")
    return found


def _same_files(sources: np.ndarray) -> list[list[int]]:
    """By each mock's first file, its galaxies: other randoms make the spectra differ, but not the mocks."""
    paths = [str(text).partition("\n")[0] for text in sources]
    if len(set(paths)) == 1:  # a name that does not depend on the mock tells none apart
        return []
    groups = defaultdict(list)
    for index, path in enumerate(paths):
        if path:
            groups[_identity(path)].append(index)
    return [group for group in groups.values() if len(group) > 1]


def _identity(path: str) -> object:
    """The same for a file and its links, while it exists."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _same_spectra(power: np.ndarray) -> list[list[int]]:
    """Sorting by one value puts equal spectra side by side, so that few pairs need comparing."""
    power = np.where(np.isfinite(power), power, 0)
    size = np.median(np.abs(power[:: max(1, len(power) // 16)]).max(axis=1), axis=0)
    flat = (power / np.where(size > 0, size, 1)).reshape(len(power), -1)
    tolerance = SAME if flat.shape[1] >= 4 else 0  # with fewer values, different mocks come this close by chance
    key = flat[:, flat.std(axis=0).argmax()]
    order = np.argsort(key, kind="stable")
    ends = np.searchsorted(key[order], key[order] + tolerance, side="right")
    groups, taken = [], np.zeros(len(flat), bool)
    for start in np.flatnonzero(ends > np.arange(len(flat)) + 1):
        near = order[start : ends[start]]
        if not taken[near[0]]:
            same = near[np.abs(flat[near] - flat[near[0]]).max(axis=1) <= tolerance]
            taken[same] = True
            groups.append(sorted(same.tolist()))
    return [group for group in groups if len(group) > 1]
