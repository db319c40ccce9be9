"""A reduction's fitted covariance against the sample covariance of the same mocks."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from ensemble.statistics.covariance import correlation_of, sample_covariance, scatter_noise, scatter_of

LARGEST_RESIDUAL = 4  # on a scale of colours, in standard deviations


@dataclass(frozen=True)
class Comparison:
    """The fitted covariance C and the sample covariance S of n mocks, both (bin, bin)."""

    fitted: np.ndarray
    sample: np.ndarray
    mocks: int

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        """From what `reduce` returned with covariance="fitted"."""
        vectors = result["vectors"].values
        return cls(result["covariance"].values, sample_covariance(vectors), len(vectors))

    @property
    def ratio_noise(self) -> float:
        """The standard deviation that chance alone gives `scatter_ratio`."""
        return scatter_noise(self.mocks)

    def scatter_ratio(self) -> np.ndarray:
        """Each bin's sqrt(S_ii / C_ii)."""
        return scatter_of(self.sample) / scatter_of(self.fitted)

    def correlations(self) -> np.ndarray:
        """Those of S above the diagonal and those of C below, as drawn with the first row at the bottom."""
        upper_half = np.tri(len(self.fitted), dtype=bool)
        return np.where(upper_half, correlation_of(self.sample), correlation_of(self.fitted))

    def residuals(self) -> np.ndarray:
        """S - C in units of the noise of S, whose variance for Gaussian mocks is (C_ii C_jj + C_ij^2) / (n - 1)."""
        variances = np.diag(self.fitted)
        noise_variance = (np.outer(variances, variances) + self.fitted**2) / (self.mocks - 1)
        return (self.sample - self.fitted) / np.sqrt(noise_variance)


def worth_by_count(result: xr.Dataset) -> np.ndarray:
    """The rows mocks, worth, low and high of a fitted result: one column, or several if it has running figures."""
    names = ("worth", "worth_low", "worth_high")
    if "running_worth" in result:
        return np.array([result["count"].values, *(result[f"running_{name}"].values for name in names)])
    return np.array([[result.attrs["mocks"]], *([result[name].item()] for name in names)])
