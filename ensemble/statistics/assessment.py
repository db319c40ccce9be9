"""What depends on a reduction's kind of covariance, and what a fitted one says of itself, in words."""

from typing import TYPE_CHECKING

from ensemble.statistics.outliers import mean_chi2

if TYPE_CHECKING:  # the readers of other codes' files start sooner without xarray
    import xarray as xr

FITTED_FIGURES = ("held_out_chi2", "worth", "worth_low", "worth_high", "error_accuracy")


def is_fitted(result: "xr.Dataset") -> bool:
    """Whether the covariance is a fitted one. A result that does not say has the sample covariance."""
    return result.attrs.get("covariance") == "fitted"


def highest_rank(result: "xr.Dataset") -> int:
    """How many of the covariance's eigenvalues can be above zero."""
    bins = result.attrs["bins"]
    return bins if is_fitted(result) else min(bins, result.attrs["mocks"] - 1)


def expected_chi2(result: "xr.Dataset") -> float:
    """The mean of `chi2` for Gaussian mocks. A fitted covariance aims at one a bin."""
    bins = result.attrs["bins"]
    return bins if is_fitted(result) else mean_chi2(result.sizes["mock"], bins)


def rough_count(mocks: float) -> str:
    """An estimated number of mocks, to the two digits that it can claim."""
    rounded = float(f"{mocks:.2g}")
    return f"{rounded:.0f}"


def worth_range(result: "xr.Dataset") -> str:
    """The range of the plain mocks that a fitted covariance equals, as in "2900 to 6100"."""
    low = rough_count(result["worth_low"].item())
    high = rough_count(result["worth_high"].item())
    return f"{low} to {high}"


def accuracy_percent(result: "xr.Dataset") -> str:
    """The rms error of a fitted covariance's errors, in whole percent and never as none."""
    return f"{max(result['error_accuracy'].item(), 0.01):.0%}"


def assessment(result: "xr.Dataset") -> dict[str, str]:
    """What cross-validation says of a fitted covariance, as phrases by their labels."""
    worth = rough_count(result["worth"].item())
    return {
        "Mocks left out": f"chi-squared {result['held_out_chi2'].item():.2f} a bin, where 1 is right",
        "Worth": f"about {worth} plain mocks ({worth_range(result)}), a cautious estimate",
        "Its errors": f"good to about {accuracy_percent(result)}, rms",
    }
