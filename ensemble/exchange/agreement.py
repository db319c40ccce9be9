"""Imported mocks must agree in their poles and bins: with each other, and with the store that they join."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble.errors import EnsembleWarning, InputError
from ensemble.exchange.spectrum import TOLERANCE, ImportedBins, ImportedSpectrum
from ensemble.patterns import format_mocks
from ensemble.store.reader import open_store

MOST_FAULTS = 5


class MockFiles(NamedTuple):
    """The files of one mock, and the spectrum that they hold together."""

    paths: list[Path]
    spectrum: ImportedSpectrum


def common_spectrum(found: Mapping[int, MockFiles]) -> MockFiles:
    """The first of the mocks with the most usual bins. Those that differ from it are refused."""
    kinds = {mock: _kind(files.spectrum) for mock, files in found.items()}
    usual = Counter(kinds.values()).most_common(1)[0][0]
    common = next(found[mock] for mock, kind in kinds.items() if kind == usual)
    reference = common.spectrum
    usual_path = common.paths[0]

    faults = []
    other_mesh = []
    for mock, (paths, spectrum) in found.items():
        difference = _difference(spectrum, reference.ells, reference.bins) or _other_gap(spectrum, reference)
        if difference:
            faults.append(f"{paths[0]} has {difference} as in {usual_path}. Leave it out with --mocks.")
        elif not _same_modes(spectrum.bins, reference.bins):
            other_mesh.append(mock)
    refuse(faults)
    if other_mesh:
        message = (
            f"Mocks {format_mocks(other_mesh)[:200]} have other mode counts or mean k than {usual_path}, as if from "
            "another box. The store keeps one set of these for all mocks."
        )
        warnings.warn(message, EnsembleWarning, stacklevel=3)
    return common


def compare_with_store(store: Path, found: Mapping[int, MockFiles], common: MockFiles) -> None:
    """The files must have the store's bins, and agree with it on the mocks that it has."""
    stored = open_store(store).isel(sample=0)
    edges = np.column_stack([stored["k_low"], stored["k_high"]])
    bins = ImportedBins(stored["k"].values, edges, stored["k_eff"].values, stored["modes"].values)
    difference = _difference(common.spectrum, stored["ell"].values.tolist(), bins)
    if difference:
        refuse([f"{common.paths[0]} has {difference} as in the store {store}. Name a new store."])

    faults = []
    columns = [stored[name].values for name in ("mock", "done", "power", "sources")]
    for mock, done, power, sources in zip(*columns, strict=True):
        if not done or mock not in found:
            continue
        paths, spectrum = found[mock]
        filled = spectrum.bins.modes != 0  # an older store may hold a value for the bin of k = 0
        if not np.array_equal(power[:, filled], spectrum.power[:, filled], equal_nan=True):
            faults.append(
                f"{paths[0]} differs from mock {mock} of {store}, which came from {sources.splitlines()[0]}. "
                "Name a new store, or leave it out with --mocks."
            )
    refuse(faults)


def refuse(faults: Sequence[str]) -> None:
    """Raise one error with the first few faults, if there are any."""
    if not faults:
        return
    lines = list(faults[:MOST_FAULTS])
    if len(faults) > MOST_FAULTS:
        lines.append(f"... and {len(faults) - MOST_FAULTS} more.")
    raise InputError("\n".join([*lines, "Nothing was imported."]))


def _kind(spectrum: ImportedSpectrum) -> tuple[tuple[float, ...], ...]:
    """What mocks that belong together share: their poles, centres and gaps."""
    return tuple(spectrum.ells), tuple(spectrum.bins.k.round(7)), tuple(_gaps(spectrum))


def _gaps(spectrum: ImportedSpectrum) -> list[int]:
    """The bins that are NaN without a mode count to say that they are empty."""
    return np.flatnonzero(np.isnan(spectrum.power[0]) & np.isnan(spectrum.bins.modes)).tolist()


def _other_gap(spectrum: ImportedSpectrum, reference: ImportedSpectrum) -> str | None:
    """The first gap of a spectrum where the reference has a value, in words."""
    for row in _gaps(spectrum):
        if not np.isnan(reference.power[0, row]):
            return f"NaN at k = {spectrum.bins.k[row]:g}, not a number"
    return None


def _same_modes(first: ImportedBins, second: ImportedBins) -> bool:
    other_counts = np.abs(first.modes - second.modes) > 0.5
    other_means = np.abs(first.k_eff - second.k_eff) > TOLERANCE * second.k
    return not (other_counts | other_means).any()


def _difference(spectrum: ImportedSpectrum, ells: list[int], bins: ImportedBins) -> str | None:
    if spectrum.ells != ells:
        return f"the multipoles {spectrum.ells}, not {ells}"
    return spectrum.bins.difference(bins)
