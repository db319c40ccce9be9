"""A model's Fisher errors on a chosen data vector."""

from collections.abc import Mapping, Sequence

import numpy as np

from ensemble.errors import InputError
from ensemble.statistics.fisher import free_parameters, is_degenerate, parameter_covariances
from ensemble.statistics.kaiser import Kaiser, linearize_kaiser
from ensemble.statistics.models import Derivatives, Linearized, Model, linearize_function, linearize_table
from ensemble.statistics.selection import Selection
from ensemble.statistics.variables import Variables

AnyModel = Kaiser | Model | Derivatives


def constrain(
    chosen: Selection, inverse: np.ndarray, model: AnyModel, priors: Mapping[str, float], fixed: str | Sequence[str]
) -> tuple[Variables, str, list[str]]:
    """The errors and their covariances, the model's name, and notes."""
    linear = _linearize(model, chosen)
    slopes = chosen.predict(linear.derivatives, linear.source)
    free = free_parameters(linear.fiducial, slopes, priors, [fixed] if isinstance(fixed, str) else fixed)
    information = free.derivatives @ inverse @ free.derivatives.T
    if is_degenerate(information + np.diag(free.priors**-2.0)):
        raise InputError(
            f"These bins cannot constrain {' and '.join(free.names)}{' together' * (len(free.names) > 1)}. "
            "Add poles or wedges, or hold a parameter with --fix or --prior."
        )
    covariance, fit_covariance = parameter_covariances(information, free.priors, len(chosen.mocks), len(inverse))
    variables: Variables = {
        "parameter": free.names,
        "parameter2": free.names,
        "fiducial": free.fiducial,
        "prior": free.priors,
        "derivatives": free.derivatives,
        "parameter_covariance": covariance,
        "fit_covariance": fit_covariance,
        "errors": np.sqrt(np.diag(covariance)),
        "fit_errors": np.sqrt(np.diag(fit_covariance)),
    }
    return variables, linear.name, [*linear.notes, *_window_notes(chosen)]


def _linearize(model: AnyModel, chosen: Selection) -> Linearized:
    spectra = chosen.spectra
    samples = [spectra.samples[sample] for sample in chosen.samples]
    if isinstance(model, Kaiser):
        return linearize_kaiser(model, samples, spectra.kaiser, known=spectra.samples)
    if isinstance(model, Model):
        return linearize_function(model, samples)
    if isinstance(model, Derivatives):
        return linearize_table(model, samples, spectra.ells[chosen.blocks[0].ells], known=spectra.samples)
    raise InputError("model must be Kaiser(...), Model(function, fiducial) or Derivatives(file).")


def _window_notes(chosen: Selection) -> list[str]:
    spectra = chosen.spectra
    if chosen.windowed:
        return ["The model goes through the store's window."]
    if any(chosen.windows):
        bare = [block.name for block, windows in zip(chosen.blocks, chosen.windows, strict=True) if not windows]
        return [f"The errors neglect the window of {', '.join(bare)}, which the store lacks; the others' is used."]
    if not spectra.geometry:
        return ["The store has no window, so the errors neglect any that the survey has."]
    if all(geometry.get("los") for geometry in spectra.geometry.values()):
        return ["The model is taken at each bin's mean k; `ensemble window` averages it over the box's modes."]
    return ["The errors neglect the survey's window; `ensemble window CAMPAIGN` makes one."]
