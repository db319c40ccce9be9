"""Errors and condition numbers against the number of mocks, with bootstrap uncertainties.

A plain bootstrap repeats mocks, which makes a covariance of many bins singular. So each figure is first written as
the variance of one number a mock, its projection on the fit's weights or on an eigenvector, and those are resampled.
"""

from typing import Any

import numpy as np
import xarray as xr

from ensemble.statistics.covariance import (
    correlation_of,
    information_kept,
    inverse_of,
    is_singular,
    running_covariances,
)
from ensemble.statistics.fisher import parameter_covariances

STEPS, DRAWS = 8, 200


def convergence(result: xr.Dataset, *, conditions: bool = True) -> xr.Dataset:
    """The figures of a reduction's first `count` mocks. The condition numbers take most of the time."""
    vectors = result["vectors"].values
    n, d = vectors.shape
    spare = max(10, d / 20) + (result["duplicate_of"].values >= 0).sum()  # a duplicate adds nothing to the rank
    counts = np.unique(d + np.round(np.geomspace(min(spare, n - d), n - d, STEPS)).astype(int))
    random, rows = np.random.default_rng(0), []
    for count, covariance in zip(counts, running_covariances(vectors, counts), strict=True):
        residuals = vectors[:count] - vectors[:count].mean(axis=0)
        draws = np.array([np.bincount(row, minlength=count) for row in random.integers(count, size=(DRAWS, count))])
        row: dict[str, Any] = {}
        if "errors" in result:
            row |= _errors(result, residuals, covariance, draws)
        if conditions:
            standard = residuals / np.sqrt(np.diag(covariance))
            row |= _condition("condition_number", residuals, covariance, draws)
            row |= _condition("correlation_condition_number", standard, correlation_of(covariance), draws)
        rows.append(row)
    variables = {
        f"running_{name}": (("count", "parameter")[: 1 + np.ndim(rows[0][name])], np.array([row[name] for row in rows]))
        for name in rows[0]
    }
    return xr.Dataset(variables, coords={"count": counts})


def _log_variances(projections: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The logarithm of each column's variance, in each resampling: (draw, column)."""
    weights = draws / len(projections)
    return np.log(np.maximum(weights @ projections**2 - (weights @ projections) ** 2, 1e-300))


def _errors(result: xr.Dataset, residuals: np.ndarray, covariance: np.ndarray, draws: np.ndarray) -> dict[str, Any]:
    (n, d), derivatives = residuals.shape, result["derivatives"].values
    sigma = np.sqrt(np.diag(covariance))
    weights = np.linalg.solve(correlation_of(covariance), (derivatives / sigma).T) / sigma[:, None]
    priors = result["prior"].values
    best, fit = parameter_covariances(derivatives @ weights, priors, n, d)
    errors = np.sqrt(np.diag(best))
    from_data = 1 - best**2 @ priors**-2.0 / errors**2
    # Weights tuned to these same mocks leave them n - d + p - 1 degrees of freedom, not n - 1.
    spread = _log_variances(residuals @ weights @ best, draws).std(axis=0) / np.sqrt(information_kept(n, d, len(best)))
    return {"errors": errors, "errors_uncertainty": errors * from_data * spread / 2, "fit_errors": np.diag(fit) ** 0.5}


def _condition(name: str, residuals: np.ndarray, matrix: np.ndarray, draws: np.ndarray) -> dict[str, float]:
    n, d = residuals.shape
    values, directions = np.linalg.eigh(matrix)
    smallest, direction = values[0], directions[:, 0]
    if is_singular(values[::-1]):  # rounding swamps the smallest eigenvalue, but not the inverse's largest
        inverse_values, inverse_directions = np.linalg.eigh(inverse_of(matrix))
        smallest, direction = 1 / inverse_values[-1], inverse_directions[:, -1]
    top, bottom = _log_variances(residuals @ np.column_stack([directions[:, -1], direction]), draws).T
    spread = (top - bottom / np.sqrt(information_kept(n, d, 1))).std()
    return {name: values[-1] / smallest, f"{name}_uncertainty": values[-1] / smallest * spread}
