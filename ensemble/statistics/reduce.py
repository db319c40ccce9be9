"""From a store's spectra to their mean, covariance, condition numbers and Fisher errors."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.statistics import caveats
from ensemble.statistics.choices import KRange, fixed_names, prior_widths, switch
from ensemble.statistics.constraints import AnyModel, checked_model, constrain
from ensemble.statistics.convergence import convergence
from ensemble.statistics.covariance import mocks_needed
from ensemble.statistics.gaussian import joint_covariance
from ensemble.statistics.kaiser import Kaiser
from ensemble.statistics.moments import moments
from ensemble.statistics.outliers import duplicates
from ensemble.statistics.selection import select
from ensemble.statistics.spectra import unpack
from ensemble.statistics.variables import dataset
from ensemble.statistics.wedges import Wedges


def reduce(
    spectra: xr.Dataset,
    *,
    sample: str | Sequence[str] | None = None,
    ells: str | Iterable[int] | None = None,
    k_range: KRange | None = None,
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
    """Reduce the done mocks of a store to their mean, covariance, condition numbers and Fisher errors.

    Args:
        spectra: What `open_store(path)` returns, or a part of it.
        sample: Names of samples, where "ngc+sgc" combines caps. By default all, in one data vector.
        ells: The poles; by default all.
        k_range: The lowest and highest bin centre in h/Mpc. Or one such pair for each pole, as in
            {0: (0.02, 0.2), 2: (0.02, 0.15)}, where the key None stands for the poles that are not named.
        mocks: Numbers of mocks, or text such as "1-100,205".
        rebin: How many neighbouring bins in k are merged.
        wedges: "nonuniform", "uniform" or edges in mu, for wedges in place of poles.
        drop_first_wedge: Leave out the wedge at mu = 0.
        model: A `Kaiser`, `Model` or `Derivatives`. By default a generated campaign's own; False for none.
        priors: Widths of Gaussian priors, by the parameters' names.
        fixed: Parameters that are held at their fiducial values.
        gaussian: Add the covariance of Gaussian theory.
        diagnose: Add the figures against the number of mocks.
        precision: The relative precision at which `mocks_needed` aims.

    Returns:
        A Dataset on `bin`, which runs over sample, pole or wedge, then k. Its attribute `notes` says what was chosen
        or left out, and `warnings` keeps the warnings that were given, one a line. A figure that the mocks cannot
        give is NaN, and `remedy` says why; if a model or `diagnose` was asked for, that is an InputError.
    """
    model = checked_model(model)
    priors = prior_widths(priors)
    fixed = fixed_names(fixed)
    gaussian = switch("gaussian", gaussian)
    diagnose = switch("diagnose", diagnose)
    precision = _checked_precision(precision)
    chosen = select(unpack(spectra), sample, ells, k_range, mocks, rebin, wedges, drop_first_wedge)

    variables, inverse = moments(chosen.vectors())
    n, d = variables["vectors"].shape
    singularity = caveats.why_no_inverse(chosen, variables["correlation"]) if inverse is None else ""
    twins = duplicates(chosen.spectra, chosen.mocks, chosen.samples)
    asked_for_errors = bool(model or priors or fixed)
    if singularity and (asked_for_errors or diagnose):
        raise InputError(" ".join([singularity, *caveats.duplicate_warnings(twins)]))

    attrs: dict[str, Any] = {"mocks": n, "mocks_chosen": chosen.wanted, "bins": d, "precision": precision}
    attrs |= {"windowed": int(chosen.windowed), "remedy": singularity}
    notes = chosen.notes + caveats.import_notes(chosen.spectra, chosen.mocks)
    model_warnings = []
    has_own_model = model is None and bool(chosen.spectra.kaiser)
    if inverse is not None and (asked_for_errors or has_own_model):
        try:
            fit = constrain(chosen, inverse, model or Kaiser(), priors, fixed)
            variables |= fit.variables
            attrs["model"] = fit.model
            notes += fit.notes
            model_warnings = fit.warnings
        except InputError as error:
            if asked_for_errors:
                raise
            attrs["remedy"] = f"No Fisher errors. {error}"
    if gaussian:
        variables["gaussian_covariance"], theory_notes = joint_covariance(chosen.blocks)
        notes += theory_notes

    parameters = len(variables["parameter"]) if "parameter" in variables else 1
    variables["mocks_needed"], variables["mocks_needed_fit"] = mocks_needed(d, parameters, precision)
    variables |= chosen.window_variables() | chosen.coordinates()
    variables["duplicate_of"] = _originals(variables["mock"], twins)
    result = dataset(variables, attrs)
    if diagnose:
        result = result.assign(convergence(result))

    said = caveats.collect(chosen, result, twins, singularity, model_warnings)
    caveats.issue(said)
    return result.assign_attrs(notes="\n".join(caveats.lines_of(notes)), warnings="\n".join(said))


def _checked_precision(precision: object) -> float:
    wanted = "a fraction from 0.0001 to below 1, such as 0.05 for 5%"
    fraction = arguments.number("precision", precision, wanted)
    if not 1e-4 <= fraction < 1:
        raise arguments.wrong("precision", precision, wanted)
    return fraction


def _originals(numbers: np.ndarray, twins: caveats.Duplicates) -> np.ndarray:
    """For each of the mocks' numbers, that of the first mock that it duplicates, or -1."""
    originals = np.full(len(numbers), -1)
    for first, *rest in twins:
        originals[np.isin(numbers, rest)] = first
    return originals
