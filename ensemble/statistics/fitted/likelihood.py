"""The fit of any covariance model to a sample covariance, by the Wishart likelihood with Gaussian priors.

-2 ln L = dof (ln det C + tr C^-1 S), whose gradient is dof tr[(C^-1 - C^-1 S C^-1) dC].
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, lapack, solve_triangular

PROBES = 64  # random vectors that stand in for the traces of the Fisher matrix
MANY_BINS = 400  # beyond which half as many serve
MOST_STEPS = 15
HALVINGS = 12
CONVERGED = 0.01  # gain of ln L for each mock, which is that in divergence. Many bins may leave more


class Term(Protocol):
    """One positive part of a covariance, with the centres and widths of its parameters' priors."""

    @property
    def centre(self) -> np.ndarray: ...

    @property
    def width(self) -> np.ndarray: ...

    def matrix(self, theta: np.ndarray) -> np.ndarray: ...

    def slopes(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        """The derivative of the matrix by each parameter in turn."""


class SumOfTerms:
    """A term made of others, whose parameters stand one after the other."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.centre = np.concatenate([term.centre for term in terms])
        self.width = np.concatenate([term.width for term in terms])

    def split(self, theta: np.ndarray) -> list[tuple[Term, np.ndarray]]:
        """Each term with its own parameters."""
        ends = np.cumsum([len(term.centre) for term in self.terms])
        return list(zip(self.terms, np.split(theta, ends[:-1]), strict=True))

    def matrix(self, theta: np.ndarray) -> np.ndarray:
        (first, its_theta), *others = self.split(theta)
        summed = first.matrix(its_theta)
        for term, its_theta in others:
            summed += term.matrix(its_theta)
        return summed

    def slopes(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        for term, its_theta in self.split(theta):
            yield from term.slopes(its_theta)


@dataclass(frozen=True)
class Posterior:
    """A model, the mocks' residuals (mock, bin) from their mean, and a `fixed` matrix that is added to the model."""

    model: Term
    residuals: np.ndarray
    fixed: np.ndarray | float = 0.0

    @property
    def dof(self) -> int:
        return len(self.residuals) - 1

    @cached_property
    def sample(self) -> np.ndarray:
        return self.residuals.T @ self.residuals / self.dof

    def surplus(self, point: "Point") -> np.ndarray:
        """C^-1 (S - C) C^-1."""
        if self.dof > len(self.sample):
            return point.precision @ self.sample @ point.precision - point.precision
        weighted = self.residuals @ point.precision
        return weighted.T @ weighted / self.dof - point.precision

    def at(self, theta: np.ndarray) -> "Point | None":
        """None where the model is not positive definite."""
        try:
            root = cholesky(self.model.matrix(theta) + self.fixed, lower=True)
        except (LinAlgError, ValueError):
            return None
        precision = _inverse_from_root(root)
        log_det = 2 * np.log(np.diag(root)).sum()
        pulls = (theta - self.model.centre) / self.model.width
        cost = (self.dof * (log_det + np.vdot(precision, self.sample)) + pulls @ pulls) / 2
        return Point(theta, float(cost), root, precision)


@dataclass(frozen=True)
class Point:
    """The model at some parameters: minus its log posterior, its Cholesky root and its inverse."""

    theta: np.ndarray
    cost: float
    root: np.ndarray
    precision: np.ndarray


def best_fit(
    posterior: Posterior, theta: np.ndarray, most_steps: int = MOST_STEPS, converged: float = CONVERGED
) -> Point:
    """The most probable parameters, by Fisher scoring from `theta`."""
    point = posterior.at(theta) or posterior.at(posterior.model.centre)
    assert point, "a model is positive definite at the centre of its prior"
    for _ in range(most_steps):
        surplus = posterior.surplus(point)
        from_prior = (posterior.model.centre - point.theta) / posterior.model.width**2
        (step,) = _scoring_steps(posterior.model, point, [surplus], posterior.dof, from_prior)
        better = _line_search(posterior, point, step)
        gain = (point.cost - better.cost) / posterior.dof / max(1, len(point.root) / MANY_BINS) ** 2
        point = better
        if gain < converged:
            break
    return point


def fits_without(model: Term, point: Point, residuals: np.ndarray, folds: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The parameters without each fold of the mocks' `residuals`, by one scoring step from the best fit to all.

    Only the change of the gradient counts, so that folds do not all move where that fit has not quite converged.
    """
    count = len(residuals)
    weighted = cho_solve((point.root, True), residuals.T).T
    of_all = weighted.T @ weighted
    surpluses = []
    for fold in folds:
        of_others = of_all - weighted[fold].T @ weighted[fold]
        others = count - len(fold)
        surpluses.append(of_others / (others * (count - 1) / count) - of_all / (count - 1))
    dof = count - 1 - count / len(folds)
    steps = _scoring_steps(model, point, surpluses, dof, from_prior=np.zeros(len(point.theta)))
    return [point.theta + step for step in steps]


def _inverse_from_root(root: np.ndarray) -> np.ndarray:
    lower, _ = lapack.dpotri(root, lower=True)
    return lower + np.tril(lower, -1).T


def _scoring_steps(
    model: Term, point: Point, surpluses: Sequence[np.ndarray], dof: float, from_prior: np.ndarray
) -> list[np.ndarray]:
    """For each surplus, the gradient of the log posterior over the Fisher matrix dof/2 tr(C^-1 dC C^-1 dC)."""
    probes = solve_triangular(point.root, _probes(len(point.root)), lower=True, trans="T")
    gradients, probed = [], []
    for slope in model.slopes(point.theta):
        gradients.append([np.vdot(surplus, slope) for surplus in surpluses])
        probed.append(slope @ probes)
    whitened = solve_triangular(point.root, np.hstack(probed), lower=True, check_finite=False)
    by_parameter = whitened.T.reshape(len(probed), -1)
    fisher = dof / 2 * by_parameter @ by_parameter.T + np.diag(model.width**-2)

    steps = np.linalg.solve(fisher, dof / 2 * np.array(gradients) + from_prior[:, None]).T
    trusted = np.maximum(model.width, 0.3)  # the quadratic approximation holds no further
    return [step / max(1, np.abs(step / trusted).max()) for step in steps]


def _probes(size: int) -> np.ndarray:
    """Columns Z, always the same, with Z Z^T the identity: on average, or exactly for few bins."""
    if size <= PROBES:
        return np.eye(size)
    count = PROBES if size <= MANY_BINS else PROBES // 2
    return np.random.default_rng(0).choice([-1.0, 1.0], (size, count)) / np.sqrt(count)


def _line_search(posterior: Posterior, point: Point, step: np.ndarray) -> Point:
    for halving in range(HALVINGS):
        trial = posterior.at(point.theta + step / 2**halving)
        if trial and trial.cost < point.cost:
            return trial
    return point
