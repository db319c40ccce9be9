"""From a store's spectra to their mean, covariance, condition numbers and Fisher errors."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from ensemble.errors import EnsembleWarning, InputError
from ensemble.statistics.constraints import AnyModel, constrain
from ensemble.statistics.convergence import convergence
from ensemble.statistics.covariance import (
    condition_number,
    correlation_of,
    dependent_bins,
    eigenvalues_of,
    few_eigenvalues,
    hartlap,
    inverse_of,
    is_singular,
    mocks_needed,
    sample_covariance,
)
from ensemble.statistics.gaussian import joint_covariance
from ensemble.statistics.kaiser import Kaiser
from ensemble.statistics.outliers import FALSE_ALARM, chi2_p_values, duplicates, leave_one_out_chi2
from ensemble.statistics.selection import Selection, select
from ensemble.statistics.spectra import some_mocks, unpack
from ensemble.statistics.variables import Variables, dataset
from ensemble.statistics.wedges import Wedges


def reduce(
    spectra: xr.Dataset,
    *,
    sample: str | Sequence[str] | None = None,
    ells: str | Iterable[int] | None = None,
    k_range: Sequence[float] | None = None,
    mocks: str | Iterable[int] | None = None,
    rebin: int = 1,
    wedges: Wedges | None = None,
    drop_first_wedge: bool = False,
    model: AnyModel | Literal[False] | None = None,
    priors: Mapping[str, float] | None = None,
    fixed: str | Sequence[str] = (),
    gaussian: bool = False,
    diagnose: bool = False,
    precision: float = 0.05,
) -> xr.Dataset:
    """Reduce the done mocks of `open_store(path)` to a Dataset on `bin`, which runs over sample, ell, then k.

    `sample` lists names, where "ngc+sgc" combines caps. `model` is a `Kaiser`, `Model` or `Derivatives`; by default
    a generated campaign's own, and False for none. `priors` holds Gaussian widths by name. `gaussian` adds Gaussian
    theory, and `diagnose` the figures against the number of mocks. `precision` sets the aim of `mocks_needed`.

    A figure that the mocks cannot give is NaN, and the attribute `remedy` says why; if a model or `diagnose` was
    asked for, that is an InputError. The attribute `notes` says what was chosen or left out.
    """
    if not 1e-4 <= precision < 1:
        raise InputError(f"precision is {precision:g}; give a fraction from 0.0001 to below 1, such as 0.05 for 5%.")
    chosen = select(unpack(spectra), sample, ells, k_range, mocks, rebin, wedges, drop_first_wedge)
    variables, inverse, remedy = _moments(chosen)
    groups = _warn_of_duplicates(chosen)
    n, d = variables["vectors"].shape
    notes, attrs = list(chosen.notes), {"mocks": n, "mocks_chosen": chosen.wanted, "bins": d, "precision": precision}

    asked = bool(model or priors or fixed)
    if remedy and (asked or diagnose):
        raise InputError(remedy)
    if inverse is not None and (asked or (model is None and chosen.spectra.kaiser)):
        try:
            found, name, said = constrain(chosen, inverse, model or Kaiser(), priors or {}, fixed)
            variables, attrs, notes = variables | found, attrs | {"model": name}, notes + said
        except InputError as error:
            if asked:
                raise
            remedy = f"No Fisher errors. {error}"
    if gaussian:
        variables["gaussian_covariance"], said = joint_covariance(chosen.blocks)
        notes += said

    needed = mocks_needed(d, len(variables.get("parameter", "p")), precision)
    variables |= {"mocks_needed": needed[0], "mocks_needed_fit": needed[1], "duplicate_of": groups}
    variables |= chosen.window_variables()
    attrs |= {"windowed": int(chosen.windowed), "remedy": remedy, "notes": "\n".join(notes)}
    result = dataset(variables | chosen.coordinates(), attrs)
    return result.assign(convergence(result)) if diagnose else result


def _moments(chosen: Selection) -> tuple[Variables, np.ndarray | None, str]:
    """The figures that need no model; the inverse covariance, or else why there is none."""
    vectors = np.hstack([block.vectors() for block in chosen.blocks])
    (n, d), covariance = vectors.shape, sample_covariance(vectors)
    correlation = correlation_of(covariance)
    if 1 < n < d and np.isfinite(correlation).all():
        eigenvalues, correlation_eigenvalues = (few_eigenvalues(vectors / unit) for unit in (1, vectors.std(0, ddof=1)))
    else:
        eigenvalues, correlation_eigenvalues = eigenvalues_of(covariance), eigenvalues_of(correlation)
    variables: Variables = {
        "vectors": vectors,
        "mean": vectors.mean(axis=0),
        "covariance": covariance,
        "correlation": correlation,
        "eigenvalues": eigenvalues,
        "correlation_eigenvalues": correlation_eigenvalues,
        "hartlap": hartlap(n, d),
        "condition_number": np.nan,
        "correlation_condition_number": np.nan,
        "chi2": np.full(n, np.nan),
        "p_value": np.full(n, np.nan),
        "outlier": np.zeros(n, bool),
    }
    inverse = None if n <= d or is_singular(correlation_eigenvalues) else inverse_of(covariance)
    if inverse is not None:
        variables["condition_number"] = condition_number(eigenvalues, inverse)
        variables["correlation_condition_number"] = correlation_eigenvalues[0] / correlation_eigenvalues[-1]
    if n <= d + 4:
        return variables, None, _too_few(n, d)
    if inverse is None:
        return variables, None, _singular(chosen, correlation)
    variables["chi2"] = leave_one_out_chi2(vectors, inverse)
    variables["p_value"] = chi2_p_values(variables["chi2"], d)
    variables["outlier"] = variables["p_value"] < FALSE_ALARM / n
    return variables, inverse, ""


def _too_few(n: int, d: int) -> str:
    cut = f", or cut the bins to {n - 5} or fewer with --k-range, --ells, --rebin or --sample" if n > 5 else ""
    return (
        f"Too few mocks to invert the covariance: {d} bins need at least {d + 5} mocks, and "
        f"{n} {'is' if n == 1 else 'are'} used. Measure more{cut}."
    )


def _singular(chosen: Selection, correlation: np.ndarray) -> str:
    bins, labels = dependent_bins(correlation), chosen.coordinates()
    kind = "ell" if "ell" in labels else "wedge"
    k = labels["k"][bins]
    where = (
        f"sample {', '.join(dict.fromkeys(labels['sample'][bins]))}, {kind} "
        f"{', '.join(map(str, np.unique(labels[kind][bins])))}, k = {k.min():g}"
        + (f" to {k.max():g}" if k.max() > k.min() else "")
    )
    if np.isnan(correlation).any():
        return f"The covariance is singular: some bins never vary ({where}). Leave them out with --ells or --k-range."
    if np.less(*chosen.blocks[0].angular.shape[::-1]):
        return "The covariance is singular: there are more wedges than poles. Use fewer wedges."
    return (
        f"The covariance is singular: some bins follow from others ({where}). Bins with few modes, repeated samples "
        "and duplicate mocks do that. Leave them out with --k-range, --ells, --sample or --mocks, or use --rebin."
    )


def _warn_of_duplicates(chosen: Selection) -> np.ndarray:
    """For each mock, the first that it duplicates, or -1."""
    numbers = chosen.spectra.mocks[chosen.mocks]
    first, lines = np.full(len(numbers), -1), []
    for group, reason in duplicates(chosen.spectra, chosen.mocks, chosen.samples).items():
        first[np.isin(numbers, group[1:])] = group[0]
        lines.append(f"Mocks {group[0]} and {some_mocks(group[1:])} {reason}.")
    if lines:
        more = [f"So do {len(lines) - 10} more groups."] if len(lines) > 10 else []
        advice = "Duplicates bias the covariance: leave them out with --mocks."
        warnings.warn(" ".join([*lines[:10], *more, advice]), EnsembleWarning, stacklevel=3)
    return first
