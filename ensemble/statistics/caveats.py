"""The warnings of a reduction. It keeps them in its attribute `warnings`, one a line, for whatever is made from it."""

import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from ensemble import doubts
from ensemble.errors import EnsembleWarning
from ensemble.statistics.covariance import SPARE_MOCKS, dependent_bins, fit_excess
from ensemble.statistics.data_vector import DataVector
from ensemble.statistics.duplicates import Duplicates, near_copies
from ensemble.statistics.fisher import degeneracy_notes
from ensemble.statistics.outliers import worst_first
from ensemble.statistics.spectra import Spectra, attribute, some_mocks
from ensemble.store.settings import store_doubts

MOST_OUTLIERS = 5  # whose chi-squared a warning gives
MOST_DUPLICATES = 10  # groups that a warning names
UNCONSTRAINED = 10  # an error of this many times a parameter's value
FEWEST_TO_FIT = 20  # mocks, for a fitted covariance
TOO_MANY_WEDGES = "The covariance is singular: there are more wedges than poles. Use fewer wedges."

# Python catches warnings for the whole process, and the dashboard reduces in several threads at once.
_TURN = threading.RLock()


def collect(
    data_vector: DataVector, result: xr.Dataset, duplicates: Duplicates, singularity: str, others: list[str]
) -> list[str]:
    """Every warning of a reduction, each once. `singularity` says why the covariance has no inverse, or is empty."""
    texts = [
        *store_warnings(data_vector.spectra.attrs),
        *mock_warnings(data_vector.spectra, data_vector.mocks),
        *duplicate_warnings(duplicates),
        *outlier_warnings(result),
        singularity,
        *near_copy_warnings(result),
        *degeneracy_warnings(result),
        *others,
    ]
    return unique_lines(texts)


def store_warnings(attrs: Mapping[str, Any]) -> list[str]:
    """The warnings about a whole store. Its attribute `warnings` holds those that were given as it was opened."""
    return attrs.get("warnings", "").splitlines() + store_doubts(attrs)


def mock_warnings(spectra: Spectra, mocks: np.ndarray) -> list[str]:
    """One warning for each kind that the mocks at these indices drew when they were measured."""
    warned, _ = stored_remarks(spectra, mocks)
    texts = []
    for kind in warned:
        if len(kind.mocks) == 1:
            texts.append(f"Mock {kind.mocks[0]} has a warning: {kind.text}")
        else:
            whose = f"{len(kind.mocks)} mocks ({some_mocks(kind.mocks)})"
            texts.append(f"{whose} have a warning like that of mock {kind.mocks[0]}: {kind.text}")
    return texts


def import_notes(spectra: Spectra, mocks: np.ndarray) -> list[str]:
    """What `import` assumed of the mocks at these indices."""
    _, assumed = stored_remarks(spectra, mocks)
    notes = []
    for kind in assumed:
        whose = "" if len(kind.mocks) == len(mocks) else f" of mock {some_mocks(kind.mocks)}"
        notes.append(f"Assumed on import{whose}: {kind.text}")
    return notes


def stored_remarks(spectra: Spectra, mocks: np.ndarray) -> tuple[list[doubts.SharedDoubt], list[doubts.SharedDoubt]]:
    """What a store says of the mocks at these indices, by kind: unsilenced warnings, and an import's assumptions."""
    if spectra.notes is None:
        return [], []
    pairs = zip(spectra.mocks[mocks].tolist(), spectra.notes[mocks].tolist(), strict=True)
    with_text = [(mock, text) for mock, text in pairs if isinstance(text, str)]  # xarray may fill in NaN
    silence = attribute(spectra.attrs, "silence") or []
    kinds = doubts.by_kind(with_text, silence)
    settings = attribute(spectra.attrs, "settings") or {}
    if "import" not in settings:
        return kinds, []
    named = [kind for kind in kinds if doubts.name_of(kind.text)]
    unnamed = [kind for kind in kinds if not doubts.name_of(kind.text)]
    return named, unnamed


def duplicate_warnings(duplicates: Duplicates) -> list[str]:
    """One warning that names the duplicates, if there are any."""
    if not duplicates:
        return []
    found = []
    for (first, *rest), reason in duplicates.items():
        found.append(f"Mocks {first} and {some_mocks(rest)} {reason}.")
    sentences = found[:MOST_DUPLICATES]
    if len(found) > MOST_DUPLICATES:
        sentences.append(f"So do {len(found) - MOST_DUPLICATES} more groups.")
    sentences.append("Duplicates bias the covariance: leave them out with --mocks.")
    return [" ".join(sentences)]


def near_copy_warnings(result: xr.Dataset) -> list[str]:
    """One warning that names each sample that nearly repeats an earlier one, if any does."""
    by_copy: dict[str, str] = {}
    for (original, copy), correlation in near_copies(result).items():
        by_copy.setdefault(copy, f"Sample {copy} is nearly a copy of {original} (correlation {correlation:.6g}).")
    if not by_copy:
        return []
    advice = (
        "A joint fit then rests on the tiny differences between them, and its errors can be wrong by orders of "
        "magnitude. Keep one of them with --sample, unless those differences are what you model."
    )
    return [" ".join([*by_copy.values(), advice])]


def degeneracy_warnings(result: xr.Dataset) -> list[str]:
    """One warning that names the parameters whose errors a near degeneracy has made meaningless, if there are any."""
    if "errors" not in result:
        return []
    names = result["parameter"].values
    sizes = np.abs(result["fiducial"].values)
    is_lost = (sizes > 0) & (result["errors"].values > UNCONSTRAINED * sizes)
    if not is_lost.any() or not degeneracy_notes(names.tolist(), result["parameter_covariance"].values):
        return []
    return [
        f"These bins hardly tell the parameters apart, so the errors on {', '.join(names[is_lost])} are over "
        f"{UNCONSTRAINED} times their values and mean little. Add poles or wedges, or use --fix or --prior."
    ]


def outlier_warnings(result: xr.Dataset) -> list[str]:
    """One warning that names a reduction's outliers, the worst first, if there are any."""
    mocks = result["mock"].values
    chi2 = result["chi2"].values
    far = worst_first(chi2, result["outlier"].values)
    if not len(far):
        return []
    named = ", ".join(f"mock {mocks[row]} (chi2 {chi2[row]:.4g})" for row in far[:MOST_OUTLIERS])
    if len(far) > MOST_OUTLIERS:
        named += f", and also {some_mocks(mocks[far[MOST_OUTLIERS:]])}"
    count = "an outlier" if len(far) == 1 else f"{len(far)} outliers"
    return [
        f"The mocks hold {count}: {named}; the median chi2 is {np.median(chi2):.4g}. "
        "A faulty mock inflates the covariance: look at it, and leave it out with --mocks if it is one."
    ]


def why_no_inverse(data_vector: DataVector, correlation: np.ndarray) -> str:
    """Why the covariance of a data vector gives no errors, and the remedy."""
    n = len(data_vector.mocks)
    d = len(correlation)
    if n < d + SPARE_MOCKS:
        return _too_few(n, d)
    where = _describe_bins(data_vector, dependent_bins(correlation))
    if np.isnan(correlation).any():
        return f"The covariance is singular: some bins never vary ({where}). Leave them out with --ells or --k-range."
    if data_vector.segments[0].rows.outnumber_poles:
        return TOO_MANY_WEDGES
    return (
        f"The covariance is singular: some bins follow from others ({where}). Bins with few modes, repeated samples "
        "and duplicate mocks do that. Leave them out with --k-range, --ells, --sample or --mocks, or use --rebin."
    )


def warnings_of(result: xr.Dataset) -> list[str]:
    """The warnings that a reduction carries. One that was saved without them still shows its outliers and remedy."""
    if "warnings" in result.attrs:
        return result.attrs["warnings"].splitlines()
    outliers = outlier_warnings(result) if "outlier" in result else []
    return unique_lines([*outliers, result.attrs.get("remedy", "")])


def unique_lines(texts: Iterable[str]) -> list[str]:
    """Each text once, as one line that any file or screen can hold. Users' names may have any character."""
    return [_printable(text) for text in dict.fromkeys(texts) if text]


def warn_all(texts: Iterable[str]) -> None:
    """Give each text as a warning, from the line that called the caller."""
    with _TURN:
        for text in texts:
            warnings.warn(text, EnsembleWarning, stacklevel=3)


@contextmanager
def captured_warnings() -> Iterator[list[str]]:
    """Catch the warnings of a step of a reduction, and of no other. Their texts fill the list when the block ends."""
    with _TURN, doubts.collected() as texts:
        yield texts


def _printable(text: str) -> str:
    """The text, with line breaks and other control characters escaped as Python writes them."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def suggestion_to_fit(n: int, d: int) -> list[str]:
    """A note if the sample covariance of n mocks in d bins has an inverse, but a poor one."""
    if n < max(FEWEST_TO_FIT, d + SPARE_MOCKS) or fit_excess(n, d, 1) < 0.21:  # a fit scatters under 10% more
        return []
    return [f"{n} mocks are few for {d} bins, which widens a fit's scatter. --covariance fitted makes more of them."]


def _too_few(n: int, d: int) -> str:
    if n <= d:
        fault = "Too few mocks, so the covariance is singular and cannot be inverted"
    else:
        fault = "Too few mocks to invert the covariance"
    used = "1 is used" if n == 1 else f"{n} are used"
    remedy = "Measure more"
    if n > SPARE_MOCKS:
        remedy += f", or cut the bins to {n - SPARE_MOCKS} or fewer with --k-range, --ells, --rebin or --sample"
    if n >= FEWEST_TO_FIT:
        remedy += ". Or use --covariance fitted, which works with these"
    return f"{fault}: {d} bins need at least {d + SPARE_MOCKS} mocks, and {used}. {remedy}."


def _describe_bins(data_vector: DataVector, bins: np.ndarray) -> str:
    """Some bins of the data vector in words, as in "sample ngc, ell 0, 4, k = 0.015"."""
    labels = data_vector.coordinates()
    kind = "ell" if "ell" in labels else "wedge"
    samples = ", ".join(dict.fromkeys(labels["sample"][bins]))
    rows = ", ".join(map(str, np.unique(labels[kind][bins])))
    k = labels["k"][bins]
    span = f"{k.min():g} to {k.max():g}" if k.max() > k.min() else f"{k.min():g}"
    return f"sample {samples}, {kind} {rows}, k = {span}"
