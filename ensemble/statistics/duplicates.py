"""Mocks that repeat others, by their file or their spectrum; and samples that nearly repeat others."""

import os
from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import combinations

import numpy as np
import xarray as xr

from ensemble.statistics.curves import samples_of
from ensemble.statistics.spectra import Spectra

SAME = 1e-6  # spectra this close, relative to their largest pole, differ by rounding alone
Duplicates = Mapping[tuple[int, ...], str]  # groups of mock numbers that are one mock, each with the reason
NEAR_COPY = 0.999  # a correlation of two samples' like bins. Those before and after reconstruction stay below it
FEWEST_TO_CORRELATE = 10  # mocks; fewer reach that by chance


def find_duplicates(spectra: Spectra, mocks: np.ndarray, samples: list[int]) -> Duplicates:
    """The duplicates among some mocks, in any of some samples. Both are indices into `spectra`."""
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


def originals_of(numbers: np.ndarray, duplicates: Duplicates) -> np.ndarray:
    """For each of the mocks' numbers, that of the first mock that it duplicates, or -1."""
    originals = np.full(len(numbers), -1)
    for first, *rest in duplicates:
        originals[np.isin(numbers, rest)] = first
    return originals


def near_copies(result: xr.Dataset) -> dict[tuple[str, str], float]:
    """The pairs of a reduction's samples that scatter as one, each with the median correlation of its like bins."""
    vectors = result["vectors"].values
    samples = samples_of(result)
    if len(samples) < 2 or len(vectors) < FEWEST_TO_CORRELATE:
        return {}
    scatter = vectors.std(axis=0)
    standardized = (vectors - vectors.mean(axis=0)) / np.where(scatter > 0, scatter, np.inf)
    labels = [result[name].values.tolist() for name in ("sample", "ell" if "ell" in result.coords else "wedge", "k")]
    columns: dict[str, dict[tuple[int, float], int]] = {sample: {} for sample in samples}
    for column, (sample, row, k) in enumerate(zip(*labels, strict=True)):
        columns[sample][row, k] = column

    found = {}
    for first, second in combinations(samples, 2):
        shared = columns[first].keys() & columns[second].keys()
        of_first, of_second = (standardized[:, [columns[name][label] for label in shared]] for name in (first, second))
        correlations = (of_first * of_second).mean(axis=0)
        typical = float(np.median(np.abs(correlations))) if shared else 0
        if typical > NEAR_COPY:
            found[first, second] = typical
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


def _identity(path: str) -> Hashable:
    """The same for a file and its links, while it exists."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _same_spectra(power: np.ndarray) -> list[list[int]]:
    """The groups of equal spectra in (mock, ell, k). Sorting by one value leaves few pairs to compare."""
    scaled = _scaled(power)
    count, values = scaled.shape
    tolerance = SAME if values >= 4 else 0  # with fewer values, different mocks come this close by chance
    most_varying = scaled[:, scaled.std(axis=0).argmax()]
    order = np.argsort(most_varying, kind="stable")
    rising = most_varying[order]
    ends = np.searchsorted(rising, rising + tolerance, side="right")
    has_neighbour = ends > np.arange(count) + 1

    groups = []
    grouped = np.zeros(count, bool)
    for start in np.flatnonzero(has_neighbour):
        near = order[start : ends[start]]
        first = near[0]
        if grouped[first]:
            continue
        distances = np.abs(scaled[near] - scaled[first]).max(axis=1)
        same = near[distances <= tolerance]
        grouped[same] = True
        if len(same) > 1:
            groups.append(sorted(same.tolist()))
    return groups


def _scaled(power: np.ndarray) -> np.ndarray:
    """Each mock's spectrum as one row, in units of the typical largest pole at each k. NaN becomes zero."""
    power = np.where(np.isfinite(power), power, 0)
    some_mocks = power[:: max(1, len(power) // 16)]
    largest_pole = np.median(np.abs(some_mocks).max(axis=1), axis=0)
    unit = np.where(largest_pole > 0, largest_pole, 1)
    return (power / unit).reshape(len(power), -1)
