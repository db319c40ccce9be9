"""The bins of one spectrum as the model sees them, and the sparse matrices that act among neighbouring bins."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.sparse import csr_array


@dataclass(frozen=True)
class PoleBins:
    """One value for each bin of a spectrum's multipoles. Each pole may have bins in k of its own."""

    ell: np.ndarray
    k: np.ndarray  # the centres, in h/Mpc
    dk: np.ndarray
    signal: np.ndarray  # the mocks' mean, over their mean monopole with its shot noise
    clustered: np.ndarray  # the share of that monopole that is not shot noise
    surplus_modes: np.ndarray  # ln of the modes over the shell's volume, less its median; 0 if unknown

    def __len__(self) -> int:
        return len(self.ell)

    def __getitem__(self, chosen: np.ndarray) -> "PoleBins":
        return PoleBins(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @cached_property
    def shell(self) -> np.ndarray:
        """The index of each bin's k among the distinct ones."""
        return np.unique(self.k, return_inverse=True)[1]

    @cached_property
    def linear_k(self) -> np.ndarray:
        """From -1 to 1."""
        return _spanning(self.k)

    @cached_property
    def log_k(self) -> np.ndarray:
        """From -1 to 1."""
        return _spanning(np.log(self.k))

    @cached_property
    def large_scale(self) -> np.ndarray:
        """1 in the first bin, falling as 1 / k."""
        return self.k.min() / self.k

    @cached_property
    def ramp(self) -> np.ndarray:
        """From -1/2 for the monopole to 1/2 for the highest pole."""
        return self.ell / max(self.ell.max(), 1) - 0.5


def neighbours(rows: PoleBins, columns: PoleBins, lag: int, order: int = 0) -> csr_array:
    """Joins bins that are `lag` apart in k, as a multiplication by L_order(mu) joins orthonormal poles."""
    row, column = np.nonzero(np.abs(np.abs(_offsets(rows, columns)) - lag) < 0.25)
    highest = int(max(rows.ell.max(), columns.ell.max(), order))
    values = _multiplication(highest, order)[rows.ell[row], columns.ell[column]]
    matrix = csr_array((values, (row, column)), shape=(len(rows), len(columns)))
    matrix.eliminate_zeros()
    return matrix


def same_k(rows: PoleBins, columns: PoleBins, shift: int = 0) -> np.ndarray:
    """Whether the k of each column lies `shift` bins above that of each row."""
    return np.abs(_offsets(rows, columns) - shift) < 0.25


def scaled(matrix: csr_array, factor: np.ndarray) -> csr_array:
    """Each row times its factor."""
    by_entry = np.repeat(factor, np.diff(matrix.indptr))
    return csr_array((matrix.data * by_entry, matrix.indices, matrix.indptr), matrix.shape)


class SparseSum:
    """Linear combinations of some sparse matrices, each made in one step."""

    def __init__(self, matrices: Sequence[csr_array]) -> None:
        self._shape = matrices[0].shape
        all_rows = np.arange(self._shape[0])
        self._rows = np.concatenate([np.repeat(all_rows, np.diff(matrix.indptr)) for matrix in matrices])
        self._columns = np.concatenate([matrix.indices for matrix in matrices])
        self._values = np.concatenate([matrix.data for matrix in matrices])
        self._entries = [len(matrix.data) for matrix in matrices]

    def __call__(self, coefficients: np.ndarray) -> csr_array:
        values = self._values * np.repeat(coefficients, self._entries)
        return csr_array((values, (self._rows, self._columns)), self._shape)


def local_roots(covariance: np.ndarray, bins: PoleBins) -> tuple[csr_array, csr_array]:
    """R and its inverse, where R R^T is the covariance among the poles at each k, and R joins no two k.

    The root is the symmetric one between orthonormal poles, so that it is a multiplication by a function of mu.
    """
    root, inverse = np.zeros((2, len(bins), len(bins)))
    for shell in range(bins.shell.max() + 1):
        members = np.flatnonzero(bins.shell == shell)
        block = np.ix_(members, members)
        norm = np.sqrt(2 * bins.ell[members] + 1)
        values, vectors = np.linalg.eigh(covariance[block] / np.outer(norm, norm))
        sizes = np.sqrt(np.maximum(values, 1e-8 * values[-1]))
        root[block] = norm[:, None] * (vectors * sizes) @ vectors.T
        inverse[block] = (vectors / sizes) @ vectors.T / norm
    return csr_array(root), csr_array(inverse)


def made_positive(covariance: np.ndarray) -> np.ndarray:
    """Theory's approximations can leave small negative eigenvalues of the correlation matrix. They change sign."""
    scale = np.sqrt(np.abs(np.outer(np.diag(covariance), np.diag(covariance))))
    try:
        np.linalg.cholesky(covariance / scale)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance / scale)
        return (vectors * np.abs(values)) @ vectors.T * scale
    return covariance


def sandwich(outer: csr_array, covariance: np.ndarray) -> np.ndarray:
    """outer C outer^T."""
    return outer @ np.ascontiguousarray((outer @ covariance).T)


def _spanning(values: np.ndarray) -> np.ndarray:
    span = np.ptp(values)
    return 2 * (values - values.min()) / span - 1 if span else np.zeros(len(values))


def _offsets(rows: PoleBins, columns: PoleBins) -> np.ndarray:
    """How many bins the k of each column lies above that of each row."""
    return (columns.k - rows.k[:, None]) / ((columns.dk + rows.dk[:, None]) / 2)


@cache
def _multiplication(highest: int, order: int) -> np.ndarray:
    """The mean over mu of L_l L_order L_l', between orthonormal poles, for all l and l' up to the highest."""
    mu, weight = leggauss(2 * highest + 2)
    legendre = legvander(mu, highest)
    orthonormal = legendre * np.sqrt(2 * np.arange(highest + 1) + 1)
    means = orthonormal.T * (legendre[:, order] * weight / 2) @ orthonormal
    return np.where(np.abs(means) > 1e-12, means, 0)
