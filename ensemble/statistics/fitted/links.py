"""How one spectrum follows others: tracers of one volume, their cross spectra, or the same galaxies after a change.

Its residuals are regressed on those of the spectra before it, with a few coefficients that vary smoothly with k and
mu. What is left is independent of them, and gets a model of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from ensemble.statistics.fitted.bins import PoleBins, neighbours, same_k, scaled

PRIOR_WIDTH = 1.0  # of a coefficient, between whitened bins
SIGMAS = 5  # by which a link must stand out to be kept


# Of an earlier spectrum: its residuals, what is its own in them, or the non-Gaussian part of that.
Part = Literal["residuals", "own", "smooth"]


@dataclass(frozen=True)
class Regressor:
    """A term of the regression: `matrix` acts on a part of the spectrum with the index `source`."""

    source: int
    matrix: csr_array
    part: Part


@dataclass(frozen=True)
class Whitening:
    """A spectrum's bins, and the root of its Gaussian covariance at each k."""

    bins: PoleBins
    root: csr_array
    inverse_root: csr_array


def regressors(own: Whitening, other: Whitening, source: int) -> list[Regressor]:
    """The ways in which a spectrum may follow the `other`, which has the index `source`."""
    bins, theirs = own.bins, other.bins
    same = neighbours(bins, theirs, 0)
    across_mu = neighbours(bins, theirs, 0, order=2)
    next_bin = neighbours(bins, theirs, 1)
    their_clustered = same @ (theirs.clustered - theirs.clustered.mean())
    local = [
        same,
        scaled(same, bins.linear_k),
        scaled(same, bins.linear_k**2),
        scaled(same, bins.large_scale),
        scaled(same, bins.clustered - bins.clustered.mean()),
        scaled(same, their_clustered),
        scaled(same, bins.ramp),
        across_mu,
        scaled(across_mu, bins.linear_k),
        neighbours(bins, theirs, 0, order=4),
        next_bin,
    ]
    matrices = [own.root @ mixing @ other.inverse_root for mixing in local]
    matrices.append(same)  # in power itself, which is exact for the same galaxies
    part: Part = "own" if theirs.ell[0] % 2 else "residuals"  # odd poles mostly echo their own even ones
    found = [Regressor(source, matrix, part) for matrix in matrices]

    monopole = bins.ell == 0
    for shape in (monopole, monopole * bins.log_k, monopole * bins.log_k**2, ~monopole):
        found.append(Regressor(source, own.root @ scaled(same, shape) @ other.inverse_root, "smooth"))
    return [regressor for regressor in found if regressor.matrix.count_nonzero()]


def wide_angle_regressors(odd: PoleBins, even: PoleBins, in_theory: np.ndarray, source: int) -> list[Regressor]:
    """How odd poles echo the even ones: as Gaussian theory has it, and as dP/dk and P/k of each pole nearby."""
    difference = 1.0 * same_k(odd, even, 1) - same_k(odd, even, -1)
    difference -= same_k(odd, even) * difference.sum(axis=1, keepdims=True)  # one-sided at the ends
    over_k = same_k(odd, even) * (odd.dk / odd.k)[:, None]
    found = []
    for ell, other in product(np.unique(odd.ell), np.unique(even.ell)):
        pair = np.outer(odd.ell == ell, even.ell == other)
        matrices = [in_theory, difference, over_k] if abs(ell - other) <= 3 else [in_theory]
        found += [Regressor(source, csr_array(matrix * pair), "residuals") for matrix in matrices]
        if other == 0 and ell <= 3:
            found += [Regressor(source, csr_array(matrix * pair), "smooth") for matrix in matrices]
    return [regressor for regressor in found if regressor.matrix.count_nonzero()]


class Regression:
    """Generalised least squares of `residuals` (mock, bin) on `predictors` (term, mock, bin).

    `root` is the Cholesky root of the covariance of what is left.
    """

    def __init__(self, residuals: np.ndarray, predictors: np.ndarray, root: np.ndarray) -> None:
        terms, count, size = predictors.shape
        stacked = np.concatenate([predictors.reshape(-1, size), residuals])
        white = solve_triangular(root, stacked.T, lower=True, check_finite=False).T.reshape(terms + 1, count, size)
        by_mock = white.transpose(1, 0, 2)
        self._products = by_mock @ by_mock.transpose(0, 2, 1)  # mock, term or residual, term or residual
        self._prior = np.eye(terms) / PRIOR_WIDTH**2

    def coefficients(self, without: Sequence[int] | np.ndarray = ()) -> np.ndarray:
        """The best fit, to all mocks but those given."""
        products = np.delete(self._products, np.asarray(without, int), axis=0).sum(axis=0)
        return np.linalg.solve(products[:-1, :-1] + self._prior, products[:-1, -1])

    def is_significant(self) -> bool:
        """Whether the fit explains more than chance would, judged by how the mocks' own scores scatter.

        It sums the products of the scores of all pairs of mocks, and their squares. Each mock meets the running sum
        of those before it, so no array of pairs is formed, and an outlier's product with itself cannot swamp the rest.
        """
        scores = self._products[:, :-1, -1]
        normal = self._products.sum(axis=0)[:-1, :-1] + self._prior
        weighted = np.linalg.solve(normal, scores.T).T[1:]
        earlier = np.cumsum(scores[:-1], axis=0)
        earlier_squares = np.cumsum(scores[:-1, :, None] * scores[:-1, None, :], axis=0)
        total = np.sum(weighted * earlier)
        variance = np.einsum("mi,mij,mj->", weighted, earlier_squares, weighted)
        return bool(total > SIGMAS * np.sqrt(variance))
