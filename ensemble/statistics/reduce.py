"""From a store's spectra to their mean, covariance, condition numbers and Fisher errors."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.statistics import caveats
from ensemble.statistics.choices import Covariance, KRange, covariance_kind, fixed_names, prior_widths, switch
from ensemble.statistics.constraints import AnyModel, checked_model, constrain
from ensemble.statistics.convergence import convergence
from ensemble.statistics.covariance import mocks_needed, percival_factors
from ensemble.statistics.data_vector import DataVector, select
from ensemble.statistics.duplicates import find_duplicates, originals_of
from ensemble.statistics.fisher import parameter_covariances
from ensemble.statistics.kaiser import Kaiser
from ensemble.statistics.moments import Estimate, moments
from ensemble.statistics.observed import observation
from ensemble.statistics.opened import Store, opened
from ensemble.statistics.outliers import p_value_of_new
from ensemble.statistics.sky_systematic import Systematic
from ensemble.statistics.spectra import unpack
from ensemble.statistics.stage_caveats import stage_warnings
from ensemble.statistics.variables import dataset
from ensemble.statistics.wedges import Wedges

PRECISION = 0.05
OWN_MODEL_USED = (
    "model=False asks for no Fisher errors, but priors and fixed need a model, so the store's own is used. "
    "Leave out either model=False, or priors and fixed."
)


def reduce(
    spectra: Store,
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
    precision: float = PRECISION,
    covariance: Covariance = "sample",
    systematic: Systematic | None = None,
    fit_parameters: int | None = None,
) -> xr.Dataset:
    """Reduce the done mocks of a store to their mean, covariance, condition numbers and Fisher errors.

    Args:
        spectra: A store's path or its campaign file. Or what `open_store(path)` returns, or a part of that.
        sample: Names of samples, where "ngc+sgc" combines caps. By default all, in one data vector.
        ells: The poles; by default all.
        k_range: The lowest and highest bin centre in h/Mpc. Or one such pair for each pole, as in
            {0: (0.02, 0.2), 2: (0.02, 0.15)}, where the key None stands for the poles that are not named.
        mocks: Numbers of mocks, or text such as "1-100,205".
        rebin: How many neighbouring bins in k are merged.
        wedges: "nonuniform", "uniform" or edges in mu, for wedges in place of poles. With "survey", each sample and
            bin in k gets the edges that keep a systematic on the sky in the first wedge; that needs the window.
        drop_first_wedge: Leave out the wedge at mu = 0.
        model: A `Kaiser`, `Model`, `Derivatives` or `Simulations`. By default a generated campaign's own; False for
            none.
        priors: Widths of Gaussian priors, by the parameters' names.
        fixed: Parameters that are held at their fiducial values.
        gaussian: Add the covariance of Gaussian theory.
        diagnose: Add the errors and condition numbers against the number of mocks.
        precision: The relative precision at which `mocks_needed` aims.
        covariance: "sample", or "fitted" for a model that is fitted to the mocks and then shrunk towards them. That
            needs only 20 mocks, however many the bins, and takes no Hartlap factor.
        systematic: What the survey's wedges are made for, and `response` is of. By default noise that is white on the
            sky. Or the k of a spike, or a table of k and P_c(k) as a file or as two arrays.
        fit_parameters: How many parameters your fit has, for Percival's factors. By default, the model's free ones.

    Returns:
        A Dataset on `bin`, which runs over sample, pole or wedge, then k. Its attribute `notes` says what was chosen
        or left out, and `warnings` keeps the warnings that were given, one a line. A number that the mocks cannot
        give is NaN, and `remedy` says why; if a model or `diagnose` was asked for, that is an InputError.
    """
    model = checked_model(model)
    priors = prior_widths(priors)
    fixed = fixed_names(fixed)
    gaussian = switch("gaussian", gaussian)
    diagnose = switch("diagnose", diagnose)
    precision = _checked_precision(precision)
    covariance = covariance_kind(covariance)
    fit_parameters = _checked_count(fit_parameters)
    data_vector = select(
        unpack(opened(spectra)), sample, ells, k_range, mocks, rebin, wedges, drop_first_wedge, systematic
    )

    result = reduction_of(
        data_vector,
        estimate_of(data_vector, covariance),
        covariance,
        model=model,
        priors=priors,
        fixed=fixed,
        gaussian=gaussian,
        diagnose=diagnose,
        precision=precision,
        fit_parameters=fit_parameters,
    )
    caveats.warn_all(caveats.warnings_of(result))
    return result


def estimate_of(data_vector: DataVector, covariance: Covariance) -> Estimate:
    """The covariance of this kind. A fitted one takes most of a reduction's time."""
    return _fitted_estimate(data_vector) if covariance == "fitted" else _sample_estimate(data_vector)


def reduction_of(
    data_vector: DataVector,
    estimate: Estimate,
    covariance: Covariance,
    *,
    model: AnyModel | Literal[False] | None,
    priors: Mapping[str, float],
    fixed: Sequence[str],
    gaussian: bool = False,
    diagnose: bool = False,
    precision: float = PRECISION,
    fit_parameters: int | None = None,
) -> xr.Dataset:
    """What `reduce` returns, from its checked arguments and an estimate. It keeps its warnings, but gives none."""
    variables = dict(estimate.variables)
    n, d = variables["vectors"].shape
    singularity = estimate.singularity
    duplicates = find_duplicates(data_vector.spectra, data_vector.mocks, data_vector.samples)
    asked_for_errors = bool(model or priors or fixed)
    if singularity and (asked_for_errors or diagnose):
        raise InputError(" ".join([singularity, *caveats.duplicate_warnings(duplicates)]))

    attrs: dict[str, Any] = {"mocks": n, "mocks_chosen": data_vector.wanted, "bins": d, "precision": precision}
    attrs |= {"windowed": int(data_vector.windowed), "remedy": singularity, "covariance": covariance}
    notes = data_vector.notes + caveats.import_notes(data_vector.spectra, data_vector.mocks)
    notes += data_vector.spectra.attrs.get("unchecked", "").splitlines() + estimate.notes
    model_warnings = [OWN_MODEL_USED] if model is False and asked_for_errors else []
    has_own_model = model is None and bool(data_vector.spectra.kaiser)
    if not singularity and (asked_for_errors or has_own_model):
        try:
            fit = constrain(data_vector, estimate, model or Kaiser(), priors, fixed)
            variables |= fit.variables
            attrs["model"] = fit.model
            notes += fit.notes
            model_warnings += fit.warnings
        except InputError as error:
            if asked_for_errors:
                raise
            attrs["remedy"] = f"No Fisher errors. {error}"
    if gaussian:
        from ensemble.statistics.gaussian_mocks import joint_covariance

        variables["gaussian_covariance"], theory_notes = joint_covariance(data_vector.segments)
        notes += theory_notes

    parameters = fit_parameters or len(variables.get("parameter", ()))
    variables["mocks_needed"], variables["mocks_needed_fit"] = mocks_needed(d, parameters or 1, precision)
    if parameters and covariance == "sample":
        variables |= percival_factors(n, d, parameters) | {"fit_parameters": parameters}
    observed = observation(data_vector, estimate)
    variables |= observed.variables
    notes += observed.notes
    variables |= data_vector.window_variables() | data_vector.coordinates()
    variables["duplicate_of"] = originals_of(variables["mock"], duplicates)
    result = dataset(variables, attrs)
    if diagnose:
        result = result.assign(running_figures(data_vector, result))

    others = [*estimate.warnings, *model_warnings, *observed.warnings, *stage_warnings(data_vector, attrs.get("model"))]
    warnings = caveats.collect(data_vector, result, duplicates, singularity, others)
    return result.assign_attrs(notes="\n".join(caveats.unique_lines(notes)), warnings="\n".join(warnings))


def _sample_estimate(data_vector: DataVector) -> Estimate:
    variables, inverse = moments(data_vector.vectors())
    n, d = variables["vectors"].shape
    return Estimate(
        variables,
        inverse,
        lambda information, _, priors: parameter_covariances(information, priors, n, d),
        lambda chi2: float(p_value_of_new(chi2, n, d)),
        singularity=caveats.why_no_inverse(data_vector, variables["correlation"]) if inverse is None else "",
        notes=caveats.suggestion_to_fit(n, d),
    )


def _fitted_estimate(data_vector: DataVector) -> Estimate:
    from ensemble.statistics.fitted.reduction import fitted_estimate  # it loads much of SciPy

    return fitted_estimate(data_vector)


def running_figures(data_vector: DataVector, result: xr.Dataset) -> xr.Dataset:
    """The figures of a data vector's reduction against the number of mocks, for either kind of covariance."""
    if result.attrs["covariance"] == "sample":
        return convergence(result)
    from ensemble.statistics.fitted.reduction import fitted_convergence

    return fitted_convergence(data_vector, result)


def _checked_precision(precision: object) -> float:
    wanted = "a fraction from 0.0001 to below 1, such as 0.05 for 5%"
    fraction = arguments.number("precision", precision, wanted)
    if not 1e-4 <= fraction < 1:
        raise arguments.wrong("precision", precision, wanted)
    return fraction


def _checked_count(fit_parameters: object) -> int | None:
    if fit_parameters is None:
        return None
    wanted = "the number of parameters in your fit, such as 5"
    count = arguments.whole_number("fit_parameters", fit_parameters, wanted)
    if count < 1:
        raise arguments.wrong("fit_parameters", fit_parameters, wanted)
    return count
