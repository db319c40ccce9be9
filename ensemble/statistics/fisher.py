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
# Parameters are nearly degenerate past this correlation, or this ratio of a marginal error to the conditional one.
HIGH_CORRELATION = 0.99
HIGH_INFLATION = 10


@dataclass(frozen=True)
class FreeParameters:
    """The free parameters: their names, fiducial values, Gaussian priors (infinite for none) and derivatives."""

    names: list[str]
    fiducial: np.ndarray
    priors: np.ndarray
    derivatives: np.ndarray  # parameter, bin


def free_parameters(
    fiducial: Mapping[str, float], derivatives: np.ndarray, priors: Mapping[str, float], fixed: Sequence[str]
) -> FreeParameters:
    """The parameters that are not fixed. A name such as "b1_sigma8" also stands for each "b1_sigma8[sample]".

    Args:
        fiducial: The value of every parameter, by name.
        derivatives: Those of the data vector (parameter, bin), in the same order.
        priors: Widths of Gaussian priors, by name.
        fixed: The names of the parameters that are held at their fiducial values.
    """

    def matches(name: str) -> list[str]:
        found = [known for known in fiducial if name in (known, known.partition("[")[0])]
        if not found:
            raise InputError(f"The model has no parameter {name!r}. It has {', '.join(fiducial)}.")
        return found

    held = {known for name in fixed for known in matches(name)}
    widths: dict[str, float] = {}
    for name in sorted(priors, key=len):  # so that one sample's prior overrides that of all
        widths |= dict.fromkeys(matches(name), priors[name])
    for name, width in widths.items():
        if not 1e-100 < width < 1e100:
            raise InputError(f"The prior on {name} is {width:g}; give a positive width, or fix the parameter.")
        if name in held:
            raise InputError(f"{name} is fixed and has a prior; keep one of the two.")
    names = [name for name in fiducial if name not in held]
    if not names:
        raise InputError("Every parameter is fixed; leave at least one free.")
    is_free = [name not in held for name in fiducial]
    return FreeParameters(
        names=names,
        fiducial=np.array([fiducial[name] for name in names], float),
        priors=np.array([widths.get(name, np.inf) for name in names], float),
        derivatives=derivatives[is_free],
    )


def is_degenerate(information: np.ndarray) -> bool:
    """Whether a Fisher matrix leaves some combination of parameters unconstrained."""
    return is_singular(eigenvalues_of(correlation_of(information)))


def degeneracy_notes(names: Sequence[str], covariance: np.ndarray) -> list[str]:
    """A note on the parameters that are nearly degenerate, given their covariance C; none if no parameter is.

    A marginal error over the conditional one is sqrt(C_ii (C^-1)_ii). It finds degeneracies among three or more
    parameters, which no pair need show.
    """
    correlation = correlation_of(covariance)
    inflation = np.sqrt(np.diag(np.linalg.inv(correlation)))
    pairs = correlation - np.eye(len(names))
    involved = (inflation > HIGH_INFLATION) | (np.abs(pairs).max(axis=1) > HIGH_CORRELATION)
    if not involved.any():
        return []
    listed = [name for name, is_involved in zip(names, involved, strict=True) if is_involved]
    if len(listed) == 1:
        finding = f"{listed[0]} is nearly degenerate with the other parameters"
    else:
        finding = f"{', '.join(listed[:-1])} and {listed[-1]} are nearly degenerate"
    strongest = pairs.flat[np.abs(pairs).argmax()]
    return [
        f"{finding}: the strongest correlation is {strongest:.5g}, and an error is {inflation.max():.0f} times what "
        "it would be with the others fixed. Such errors hang on small details of the model and the bins; "
        "more poles or a prior would steady them."
    ]


def parameter_covariances(information: np.ndarray, priors: np.ndarray, n: int, d: int) -> tuple[np.ndarray, np.ndarray]:
    """The parameters' covariance, corrected for the n mocks in d bins behind the sample covariance S.

    Both corrections count the p parameters that the data, not the priors, constrain: a tight prior fixes a parameter.

    Args:
        information: The Fisher matrix D S^-1 D^T, without priors.
        priors: The width of each parameter's Gaussian prior; infinite for none.

    Returns:
        The covariance that the true covariance of the data would give.
        The covariance of a fit that uses S.
    """
    prior = np.diag(priors**-2.0)
    p = float(min(len(priors), d))
    for _ in range(3):  # p and the covariance depend on each other, but only weakly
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
