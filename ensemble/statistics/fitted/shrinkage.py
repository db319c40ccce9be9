"""From a target covariance towards the sample covariance, as far as mocks left out bear it out.

The eigenvectors of the sample covariance, whitened by the target, are kept. Each gets the variance that held-out mocks
have along the eigenvector of the same rank, made monotonic (Abadir et al. 2014; Bartz 2016). If the target is right,
all those variances are 1. With very many mocks they are the sample's own eigenvalues.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import isotonic_regression

FOLDS = 10
TRACY_WIDOM = 3  # widths by which an eigenvalue must pass the edge of the noise


@dataclass(frozen=True)
class Basis:
    """A target's Cholesky root, and the leading eigenvectors (bin, rank) of the mocks that it has whitened."""

    root: np.ndarray
    axes: np.ndarray

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        return solve_triangular(self.root, rows.T, lower=True, check_finite=False).T

    def squares_by_rank(self, residuals: np.ndarray) -> np.ndarray:
        """The whitened residuals squared along each axis (mock, bin). Directions that no mock spans share evenly."""
        white = self.whiten(residuals)
        size, spanned = self.axes.shape
        along_axes = (white @ self.axes) ** 2
        remainder = np.sum(white**2, axis=1) - along_axes.sum(axis=1)
        shared = np.repeat(remainder[:, None] / max(size - spanned, 1), size - spanned, axis=1)
        return np.hstack([along_axes, shared])


@dataclass(frozen=True)
class Shrunk:
    """A covariance, as a basis and the falling variances along its axes."""

    basis: Basis
    variances: np.ndarray

    def matrix(self) -> np.ndarray:
        root, axes = self.basis.root, self.basis.axes
        lowest = self.variances[-1]
        excess = root @ axes * np.sqrt(np.maximum(self.variances[: axes.shape[1]] - lowest, 0))
        return lowest * (root @ root.T) + excess @ excess.T

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """The rows in units of this covariance: their products are x C^-1 y."""
        axes = self.basis.axes
        white = self.basis.whiten(rows)
        lowest = self.variances[-1]
        stretch = self.variances[: axes.shape[1]] ** -0.5 - lowest**-0.5
        return white / np.sqrt(lowest) + (white @ axes * stretch) @ axes.T


@dataclass(frozen=True)
class Fold:
    """Some mocks, their residuals from the others' mean, and the covariance that the others give."""

    mocks: np.ndarray
    residuals: np.ndarray
    covariance: Shrunk


def folds_of(vectors: np.ndarray) -> list[np.ndarray]:
    """The mocks, dealt into folds in the order of a fixed mixture of their bins: the order given plays no part."""
    standardised = (vectors - vectors.mean(axis=0)) / vectors.std(axis=0)
    mixture = np.random.default_rng(0).normal(size=vectors.shape[1])
    order = np.argsort(np.sin(100 * standardised @ mixture), kind="stable")  # the sine keeps the folds from stratifying
    return [order[fold::FOLDS] for fold in range(FOLDS)]


def basis_of(target: np.ndarray, vectors: np.ndarray) -> Basis:
    root = cholesky(target, lower=True)
    residuals = vectors - vectors.mean(axis=0)
    _, axes = _principal_axes(solve_triangular(root, residuals.T, lower=True).T)
    return Basis(root, axes)


def shrink(
    vectors: np.ndarray, target: np.ndarray, folds: Sequence[np.ndarray], fold_bases: Sequence[Basis]
) -> tuple[Shrunk, list[Fold]]:
    """The covariance of all mocks, and one without each fold. `fold_bases` have not seen their fold."""
    held_out, squares = [], []
    for fold, basis in zip(folds, fold_bases, strict=True):
        others = np.delete(vectors, fold, axis=0)
        noise_of_mean = np.sqrt(1 + 1 / len(others))
        residuals = (vectors[fold] - others.mean(axis=0)) / noise_of_mean
        held_out.append(residuals)
        squares.append(basis.squares_by_rank(residuals).sum(axis=0))
    summed = np.sum(squares, axis=0)

    checked = []
    for fold, residuals, basis, own in zip(folds, held_out, fold_bases, squares, strict=True):
        variances = _falling((summed - own) / (len(vectors) - len(fold)), basis)
        checked.append(Fold(fold, residuals, Shrunk(basis, variances)))
    basis = basis_of(target, vectors)
    return Shrunk(basis, _falling(summed / len(vectors), basis)), checked


def outlying_part(root: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """What the mocks have beyond the noise about a covariance with this Cholesky root, as V with V V^T that part.

    Eigenvalues beyond the Marchenko-Pastur edge count. Their bias, and that of their directions, is taken off as in
    the spiked model (Baik & Silverstein 2006; Paul 2007).
    """
    dof, size = len(residuals) - 1, len(root)
    values, axes = _principal_axes(solve_triangular(root, residuals.T, lower=True).T)
    ratio = size / dof
    edge = (1 + np.sqrt(ratio)) ** 2
    blur = (1 + np.sqrt(ratio)) * (dof**-0.5 + size**-0.5) ** (1 / 3) / np.sqrt(dof)
    beyond = values > edge + TRACY_WIDOM * blur
    seen = values[beyond]
    true_excess = (seen - 1 - ratio + np.sqrt((seen + 1 - ratio) ** 2 - 4 * seen)) / 2
    along_seen_axis = (true_excess**2 - ratio) / (true_excess + ratio)
    return root @ axes[:, beyond] * np.sqrt(along_seen_axis)


def _principal_axes(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The falling eigenvalues of the sample covariance that are not zero, and their eigenvectors as columns."""
    count, size = residuals.shape
    if count > size:
        values, axes = np.linalg.eigh(residuals.T @ residuals)
        return values[::-1] / (count - 1), axes[:, ::-1]
    values, mixtures = np.linalg.eigh(residuals @ residuals.T)
    spanned = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
    return values[spanned] / (count - 1), residuals.T @ mixtures[:, spanned] / np.sqrt(values[spanned])


def _falling(variances: np.ndarray, basis: Basis) -> np.ndarray:
    """The nearest variances that never rise with the rank, and are equal beyond the basis's axes."""
    falling = isotonic_regression(variances, increasing=False).x
    spanned = basis.axes.shape[1]
    if spanned < len(falling):
        falling[spanned:] = falling[spanned:].mean()
    return falling
