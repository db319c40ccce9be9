"""The two kinds of term that the model is made of, each with its analytic derivatives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from ensemble.statistics.fitted.bins import SparseSum


class MixedGaussian:
    """W G W^T, where W = 1 + sum of theta_j B_j makes small corrections to a Gaussian covariance G."""

    def __init__(self, gaussian: np.ndarray, mixings: Sequence[csr_array], widths: Sequence[float]) -> None:
        self.gaussian = gaussian
        self.mixings = mixings
        self.centre = np.zeros(len(mixings))
        self.width = np.array(widths)
        self._sum = SparseSum([eye_array(len(gaussian), format="csr"), *mixings])

    def matrix(self, theta: np.ndarray) -> np.ndarray:
        mixing = self._mixing(theta)
        return mixing @ _transposed(mixing @ self.gaussian)

    def slopes(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        right = _transposed(self._mixing(theta) @ self.gaussian)
        for mixing in self.mixings:
            half = mixing @ right
            yield half + half.T

    def _mixing(self, theta: np.ndarray) -> csr_array:
        return self._sum(np.concatenate([[1], theta]))


@dataclass(frozen=True)
class Pattern:
    """A value for each bin, and the Gaussian prior of its coefficient."""

    values: np.ndarray
    centre: float
    width: float


@dataclass(frozen=True)
class Coherence:
    """A correlation that falls with the separation in k, as Matern's of order 5/2, over a fitted length."""

    separation: np.ndarray  # between the distinct wavenumbers
    shell: np.ndarray  # which of those each bin has
    log_length: float  # the centre of the prior
    width: float

    def correlation(self, log_length: float) -> np.ndarray:
        z = self.separation / np.exp(log_length)
        return self._by_bin((1 + z + z**2 / 3) * np.exp(-z))

    def slope(self, log_length: float) -> np.ndarray:
        z = self.separation / np.exp(log_length)
        return self._by_bin(z**2 * (1 + z) / 3 * np.exp(-z))

    def _by_bin(self, by_shell: np.ndarray) -> np.ndarray:
        return by_shell.take(self.shell, axis=0).take(self.shell, axis=1)


class Fluctuation:
    """v_i v_j r_ij, with the profile v = (base + sum of a `added`) exp(sum of b `exponents`).

    r is 1 between `linked` bins and 0 between others, times the `coherence` if there is one. The parameters are the
    a, the b, and the logarithm of the coherence's length.
    """

    def __init__(
        self,
        base: np.ndarray,
        added: Sequence[Pattern] = (),
        exponents: Sequence[Pattern] = (),
        coherence: Coherence | None = None,
        linked: np.ndarray | float = 1.0,
    ) -> None:
        self.base = base
        self.added = added
        self.exponents = exponents
        self.coherence = coherence
        self.linked = linked
        priors = [(pattern.centre, pattern.width) for pattern in (*added, *exponents)]
        if coherence:
            priors.append((coherence.log_length, coherence.width))
        self.centre, self.width = np.transpose(priors)

    def matrix(self, theta: np.ndarray) -> np.ndarray:
        profile, _ = self._profile(theta)
        return np.outer(profile, profile) * self._correlation(theta)

    def slopes(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        profile, growth = self._profile(theta)
        correlation = self._correlation(theta)
        changes = [pattern.values * growth for pattern in self.added]
        changes += [pattern.values * profile for pattern in self.exponents]
        for change in changes:
            symmetric = np.column_stack([change, profile]) @ np.vstack([profile, change])
            yield symmetric * correlation
        if self.coherence:
            yield np.outer(profile, profile) * self.linked * self.coherence.slope(theta[-1])

    def _profile(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """v, and its exponential factor."""
        amounts, powers = theta[: len(self.added)], theta[len(self.added) :]
        shape = self.base + sum(amount * pattern.values for amount, pattern in zip(amounts, self.added, strict=True))
        growth = np.exp(sum(power * pattern.values for power, pattern in zip(powers, self.exponents, strict=False)))
        return shape * growth, growth

    def _correlation(self, theta: np.ndarray) -> np.ndarray | float:
        return self.linked * self.coherence.correlation(theta[-1]) if self.coherence else self.linked


def _transposed(matrix: np.ndarray) -> np.ndarray:
    """Sparse products are quick only with rows that lie together in memory."""
    return np.ascontiguousarray(matrix.T)
