"""Fisher errors from derivatives and a covariance, corrected for the number of mocks behind it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble.errors import InputError
from ensemble.statistics.covariance import (
    correlation_of,
    eigenvalues_of,
    fit_excess,
    information_kept,
    inverse_of,
    is_singular,
)

CONTOURS = (0.6827, 0.9545)


@dataclass(frozen=True)
class Parameters:
    """The free parameters: their names, fiducial values, Gaussian priors (infinite for none) and derivatives."""

    names: list[str]
    fiducial: np.ndarray
    priors: np.ndarray
    derivatives: np.ndarray  # parameter, bin


def free_parameters(
    fiducial: Mapping[str, float], derivatives: np.ndarray, priors: Mapping[str, float], fixed: Sequence[str]
) -> Parameters:
    """Drop the fixed parameters. A name such as "b1_sigma8" also stands for each "b1_sigma8[sample]"."""

    def matches(name: str) -> list[str]:
        if found := [known for known in fiducial if name in (known, known.partition("[")[0])]:
            return found
        raise InputError(f"The model has no parameter {name!r}. It has {', '.join(fiducial)}.")

    held = {known for name in fixed for known in matches(name)}
    widths = {known: priors[name] for name in sorted(priors, key=len) for known in matches(name)}
    for name, width in widths.items():
        if not isinstance(width, int | float | np.number) or not 1e-100 < width < 1e100:
            raise InputError(f"The prior on {name} is {width!r}; give a positive width, or fix the parameter.")
        if name in held:
            raise InputError(f"{name} is fixed and has a prior; keep one of the two.")
    names = [name for name in fiducial if name not in held]
    if not names:
        raise InputError("Every parameter is fixed; leave at least one free.")
    return Parameters(
        names,
        np.array([fiducial[name] for name in names], float),
        np.array([widths.get(name, np.inf) for name in names], float),
        derivatives[[name not in held for name in fiducial]],
    )


def is_degenerate(information: np.ndarray) -> bool:
    """Whether a Fisher matrix leaves some combination of parameters unconstrained."""
    return is_singular(eigenvalues_of(correlation_of(information)))


def parameter_covariances(information: np.ndarray, priors: np.ndarray, n: int, d: int) -> tuple[np.ndarray, np.ndarray]:
    """From D S^-1 D^T: what the true covariance would give, and the scatter of a fit that uses S.

    Both corrections count the parameters that the data, not the priors, constrain: a tight prior fixes a parameter.
    """
    prior, p = np.diag(priors**-2.0), float(min(len(priors), d))
    for _ in range(3):
        data = information * information_kept(n, d, p)
        covariance = inverse_of(data + prior)
        p = len(priors) - float(np.diag(covariance) @ np.diag(prior))
    from_data = covariance - covariance @ prior @ covariance
    return covariance, covariance + fit_excess(n, d, p) * from_data


def error_increase(errors: np.ndarray, errors_without: np.ndarray) -> np.ndarray:
    """The fraction by which errors grow when some bins are left out."""
    return errors_without / errors - 1


def likelihood(variance: float, points: int = 201) -> np.ndarray:
    """The curve (2, point) of a Gaussian around zero, relative to its peak, out to four sigma."""
    x = np.linspace(-4, 4, points)
    return np.array([np.sqrt(variance) * x, np.exp(-(x**2) / 2)])


def ellipse(covariance: np.ndarray, probability: float = 0.6827, points: int = 121) -> np.ndarray:
    """The contour (2, point) around the origin that holds this much of a two-dimensional Gaussian."""
    angle = np.linspace(0, 2 * np.pi, points)
    radius = np.sqrt(-2 * np.log1p(-probability))
    return radius * np.linalg.cholesky(covariance) @ np.array([np.cos(angle), np.sin(angle)])
