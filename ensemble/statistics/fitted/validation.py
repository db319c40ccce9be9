"""What a covariance is worth, judged from the mocks that it was made of and from those left out in turn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, erfcx

from ensemble.statistics.fitted.shrinkage import Basis, Fold, Shrunk

MOST_MOCKS = 1e6


@dataclass(frozen=True)
class Worth:
    """The number of plain mocks whose sample covariance is as near the truth, with a range of about 68%."""

    mocks: float
    low: float
    high: float


@dataclass(frozen=True)
class FitCheck:
    """For each parameter of a linear fit: how the scatter of held-out mocks' fits compares with the stated error."""

    variance_ratio: np.ndarray  # found over stated
    ratio_noise: np.ndarray  # the standard deviation that so few mocks give that ratio
    jackknife: np.ndarray  # the relative scatter of the stated error, from one set of mocks to another

    @property
    def accuracy(self) -> float:
        """The rms relative error of the stated errors: their scatter, and any misfit beyond the noise."""
        misfit = np.mean(np.log(self.variance_ratio) ** 2 - self.ratio_noise**2) / 4
        return float(np.sqrt(np.mean(self.jackknife**2) + max(misfit, 0)))

    @property
    def variance_factor(self) -> np.ndarray:
        """By how much each variance is to grow: the found excess, as far as it is beyond twice its noise."""
        threshold = 2 * self.ratio_noise
        excess = np.maximum(self.variance_ratio - 1, threshold)
        return 1 + excess * (1 - (threshold / excess) ** 2)


def held_out_chi2(folds: Sequence[Fold]) -> np.ndarray:
    """Each mock's chi-squared against a mean and a covariance that have not seen it."""
    chi2 = np.empty(sum(len(fold.mocks) for fold in folds))
    for fold in folds:
        chi2[fold.mocks] = np.sum(fold.covariance.whiten(fold.residuals) ** 2, axis=1)
    return chi2


def worth_of(covariance: Shrunk, vectors: np.ndarray, chi2: np.ndarray) -> Worth:
    """From Stein's estimate of the Kullback-Leibler divergence from the truth. `chi2` is that of held-out mocks.

    With W the mocks' covariance in units of this one, the divergence is |W - 1|^2 / 4, less the noise of W, plus half
    of what the chi-squared gains by having seen the mocks. Half of that gain is the noise of the estimate itself. The
    rest is misfit, which cannot be negative, and is known to d / 2n.
    """
    count, size = vectors.shape
    white = covariance.whiten(vectors - vectors.mean(axis=0))
    seen_chi2 = np.sum(white**2) / (count - 1)
    optimism = max(float(chi2.mean() - seen_chi2), 0.0)
    noise = optimism / 4
    misfit = _squared_distance(white) / 4 + noise
    uncertainty = size / (2 * count)

    likely_misfit = _mean_above_zero(misfit, uncertainty)
    spread = min(uncertainty, 0.8 * likely_misfit)
    return Worth(
        equivalent_mocks(noise + likely_misfit, size),
        equivalent_mocks(noise + likely_misfit + spread, size),
        equivalent_mocks(noise + likely_misfit - spread, size),
    )


def is_far_from(model: Basis, vectors: np.ndarray) -> bool:
    """Whether the mocks differ from a model beyond chance, and by enough to widen a fit's scatter by 5%."""
    count, size = vectors.shape
    misfit = _squared_distance(model.whiten(vectors - vectors.mean(axis=0))) / 4
    return misfit > max(4 * size / (2 * count), size / 40)


def equivalent_mocks(divergence: float, size: int) -> float:
    """The number of Gaussian mocks whose sample covariance, with Hartlap's factor, has this mean divergence."""

    def excess(count: float) -> float:
        log_det_bias = digamma((count - 1 - np.arange(size)) / 2).sum() + size * np.log(2 / (count - 1))
        log_hartlap = np.log((count - size - 2) / (count - 1))
        return float(log_det_bias - size * log_hartlap) / 2 - divergence

    fewest = size + 2.001
    if excess(MOST_MOCKS) > 0:
        return MOST_MOCKS
    if excess(fewest) < 0:
        return fewest
    return float(brentq(excess, fewest, MOST_MOCKS))


def check_fits(folds: Sequence[Fold], derivatives: np.ndarray, priors: np.ndarray | None = None) -> FitCheck:
    """Fit each held-out mock with these `derivatives` (parameter, bin), and Gaussian `priors` of these widths."""
    from_priors = np.zeros(len(derivatives)) if priors is None else priors**-2.0
    pulls, errors = [], []
    for fold in folds:
        slopes = fold.covariance.whiten(derivatives)
        information = slopes @ slopes.T
        parameter_covariance = _inverse(information + np.diag(from_priors))
        fitted = fold.covariance.whiten(fold.residuals) @ slopes.T @ parameter_covariance
        stated = np.diag(parameter_covariance)
        from_data = np.diag(parameter_covariance @ information @ parameter_covariance)
        pulls.append((fitted**2 + stated - from_data) / stated)
        errors.append(np.sqrt(stated))
    squared_pulls = np.concatenate(pulls)
    ratio = squared_pulls.mean(axis=0)
    ratio_noise = squared_pulls.std(axis=0, ddof=1) / np.sqrt(len(squared_pulls)) / ratio
    jackknife = np.sqrt(len(folds) - 1) * np.log(errors).std(axis=0)
    return FitCheck(ratio, np.maximum(ratio_noise, 1e-9), jackknife)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.linalg.pinv(matrix / scale, hermitian=True) / scale


def _squared_distance(white: np.ndarray) -> float:
    """An unbiased estimate of |W - 1|^2 from residuals with the covariance W (Himeno & Yamada 2014)."""
    count, size = white.shape
    products = white @ white.T if count <= size else white.T @ white
    trace = np.trace(products) / (count - 1)
    trace_of_square = np.sum(products**2) / (count - 1) ** 2
    fourth_powers = np.sum(np.sum(white**2, axis=1) ** 2) / (count - 1)
    unbiased = (count - 1) * (count - 2) * trace_of_square + trace**2 - count * fourth_powers
    unbiased *= (count - 1) / (count * (count - 2) * (count - 3))
    return float(unbiased - 2 * trace + size)


def _mean_above_zero(measured: float, uncertainty: float) -> float:
    """The posterior mean of a quantity that cannot be negative, given a Gaussian measurement."""
    return float(measured + uncertainty * np.sqrt(2 / np.pi) / erfcx(-measured / uncertainty / np.sqrt(2)))
