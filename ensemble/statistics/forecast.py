"""What Gaussian theory and the Kaiser model expect of wedges, without any mocks (Hand et al. 2017, section 4)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ensemble.errors import InputError
from ensemble.statistics.covariance import correlation_of, inverse_of
from ensemble.statistics.fisher import error_increase, is_degenerate
from ensemble.statistics.gaussian import modes_per_volume, pole_covariance, shell_weights
from ensemble.statistics.kaiser import NAMES, Kaiser, kaiser_poles, linearize_kaiser
from ensemble.statistics.spectra import k_limits
from ensemble.statistics.wedges import (
    Wedges,
    delta_poles,
    even_ells,
    poles_at,
    wedge_coordinates,
    wedge_edges,
    wedge_matrix,
)

PAPER_BETA = 0.35
KAISER_ELLS = np.array([0, 2, 4])
SHELLS = 400  # in k, of a survey's Fisher matrix
SINGULAR_WEDGES = 1e12  # a condition number of the mean Legendre matrix that is rounding error


def forecast(
    ell_max: int = 16,
    beta: float | None = None,
    wedges: Wedges = "nonuniform",
    *,
    systematic: xr.DataArray | None = None,
    model: Kaiser | None = None,
    volume: ArrayLike | None = None,
    nbar: ArrayLike | None = None,
    fkp: ArrayLike = 1.0,
    k_range: Sequence[float] | None = None,
) -> xr.Dataset:
    """The wedges' covariance and condition numbers, and the growth of Fisher errors without the first wedge.

    Shot noise is neglected, so that only beta = f / b1 matters (0.35 by default). `systematic`, from
    `systematic_poles`, sets the `response` and adds the edges that would cancel it. A survey, which is a `model`,
    `volume`, `nbar` and `k_range` together, adds the Fisher errors themselves, with shot noise.
    """
    ells = even_ells(ell_max)
    edges, matrix = wedge_matrix(ells, wedges)
    survey = _survey(ells, model, volume, nbar, fkp, k_range)
    if survey and beta is not None:
        raise InputError("beta follows from f_sigma8 / b1_sigma8; leave it out.")
    beta = survey[2] if survey else PAPER_BETA if beta is None else beta
    if not -1 < beta <= 100:
        raise InputError(f"beta is {beta:g}; give f / b1, above -1 and up to 100, such as 0.35.")

    signal = kaiser_poles(KAISER_ELLS, (1, beta), (1, beta))[:, None]
    poles = pole_covariance(ells, KAISER_ELLS, signal, np.ones(1), np.zeros(1)) / 2
    gamma = matrix @ poles[0] @ matrix.T
    slopes = 2 * np.array([[kaiser_poles(ells, unit, (1, beta)) for unit in ((1, 0), (0, 1))]])
    information, information_dropped = (_information(rows, poles, slopes) for rows in (matrix, matrix[1:]))
    legendre_condition = _condition(matrix)
    regular = len(matrix) <= len(ells) and legendre_condition < SINGULAR_WEDGES
    contamination = delta_poles(ells) if systematic is None else poles_at(systematic, ells)
    variables = {
        "mu_edges": ("edge", edges),
        "mean_legendre": (("wedge", "ell"), matrix),
        "covariance": (("wedge", "wedge2"), gamma, {"long_name": "gamma: in units of 2 (b1^2 P_lin)^2 / modes"}),
        "correlation": (("wedge", "wedge2"), correlation_of(gamma)),
        "condition_number": _condition(matrix @ np.linalg.cholesky(poles[0])) ** 2 if regular else np.nan,
        "legendre_condition_number": legendre_condition if legendre_condition < SINGULAR_WEDGES else np.nan,
        "information": (("parameter", "parameter2"), information),
        "information_without_first": (("parameter", "parameter2"), information_dropped),
        "error_increase": ("parameter", error_increase(_errors(information), _errors(information_dropped))),
        "systematic": ("ell", contamination),
        "response": ("wedge", matrix @ contamination),
    }
    if systematic is not None:
        variables["window_aware_edges"] = ("aware_edge", wedge_edges(ell_max, systematic=systematic))
    if survey:
        variables["errors"] = ("parameter", _errors(_information(matrix, *survey[:2])))
        variables["errors_without_first"] = ("parameter", _errors(_information(matrix[1:], *survey[:2])))
    coords = {"ell": ells, "parameter": list(NAMES), "parameter2": list(NAMES), **wedge_coordinates(edges)}
    return xr.Dataset(variables, coords, {"ell_max": int(ell_max), "beta": float(beta)})


def _condition(matrix: np.ndarray) -> float:
    values = np.linalg.svd(matrix, compute_uv=False)
    return float(values[0] / values[-1]) if values[-1] > 0 else np.inf


def _information(matrix: np.ndarray, covariance: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The Fisher matrix of these wedges, from the poles' covariance (k, ell, ell) and slopes (k, parameter, ell).

    It depends only on the space that the wedges span, so an orthonormal basis stands in for ill-conditioned ones.
    """
    if not len(matrix) or _condition(matrix) > SINGULAR_WEDGES:
        return np.full((2, 2), np.nan)
    basis = np.linalg.svd(matrix, full_matrices=False)[2]
    projected = slopes @ basis.T
    return (projected @ np.linalg.solve(basis @ covariance @ basis.T, projected.mT)).sum(axis=0)


def _errors(information: np.ndarray) -> np.ndarray:
    return np.full(2, np.nan) if is_degenerate(information) else np.sqrt(np.diag(inverse_of(information)))


def _survey(
    ells: np.ndarray,
    model: Kaiser | None,
    volume: ArrayLike | None,
    nbar: ArrayLike | None,
    fkp: ArrayLike,
    k_range: Sequence[float] | None,
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The poles' covariance and slopes in thin shells of k, and beta."""
    if all(part is None for part in (model, volume, nbar, k_range)):
        return None
    if not isinstance(model, Kaiser) or volume is None or nbar is None or k_range is None:
        raise InputError(
            "A survey's errors need all of --linear-power, --b1-sigma8, --f-sigma8, --volume, --nbar and --k-range."
        )
    linear = linearize_kaiser(model, ["all"], {})
    edges = np.linspace(*k_limits(k_range), SHELLS + 1)
    k, values = (edges[1:] + edges[:-1]) / 2, np.array(list(linear.fiducial.values()))
    # The model is quadratic in its parameters, so it is half the sum of each times its derivative.
    signal = np.tensordot(values, linear.derivatives("all", KAISER_ELLS, k), axes=1) / 2
    if edges[0] == edges[-1] or not np.isfinite(signal).all():
        raise InputError(f"The k range, {edges[0]:g} to {edges[-1]:g}, must have a width and lie within the table's.")
    covariance = pole_covariance(ells, KAISER_ELLS, signal, *shell_weights(volume, nbar, fkp))
    covariance /= modes_per_volume(edges[:-1], edges[1:])[:, None, None]
    return covariance, linear.derivatives("all", ells, k).transpose(2, 0, 1), values[1] / values[0]
