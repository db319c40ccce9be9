"""A reduction's bins as curves in k, one for each pole or wedge of each sample. Tables and figures show these."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # the readers of other codes' files start sooner without xarray
    import xarray as xr


@dataclass(frozen=True)
class Curve:
    """One pole or wedge of one sample."""

    sample: str
    sample_index: int  # among the reduction's samples
    number: int  # the pole's ell, or the wedge's number
    mu: tuple[float, float] | None  # a wedge's edges; None for a pole
    bins: np.ndarray  # indices along the dimension `bin`
    prefix: str  # of its label: "ngc, " among several samples, else nothing

    @property
    def is_pole(self) -> bool:
        """Whether it is a pole, and not a wedge."""
        return self.mu is None

    @property
    def label(self) -> str:
        """As in "ngc, ell = 2" or "wedge 1"."""
        return self.prefix + (f"ell = {self.number}" if self.is_pole else f"wedge {self.number}")


def curves(result: "xr.Dataset") -> list[Curve]:
    """The curves of what `reduce` returned, in the order of its bins."""
    has_poles = "ell" in result.coords
    samples = result["sample"].values
    numbers = result["ell" if has_poles else "wedge"].values
    names = samples_of(result)
    found = []
    for sample, number in dict.fromkeys(zip(samples.tolist(), numbers.tolist(), strict=True)):
        bins = np.flatnonzero((samples == sample) & (numbers == number))
        mu = None if has_poles else (result["mu_low"].values[bins[0]], result["mu_high"].values[bins[0]])
        prefix = f"{sample}, " if len(names) > 1 else ""
        found.append(Curve(sample, names.index(sample), number, mu, bins, prefix))
    return found


def samples_of(result: "xr.Dataset") -> list[str]:
    """The names of a reduction's samples, in the order of its bins."""
    return list(dict.fromkeys(result["sample"].values.tolist()))


def pole_ranges(result: "xr.Dataset") -> dict[int, tuple[float, float]]:
    """The lowest and highest bin centre of each pole, in h/Mpc; nothing for wedges."""
    if "ell" not in result.coords:
        return {}
    ells = result["ell"].values
    k = result["k"].values
    ranges = {}
    for ell in np.unique(ells).tolist():
        centres = k[ells == ell]
        ranges[ell] = (float(centres.min()), float(centres.max()))
    return ranges


def ranges_differ(result: "xr.Dataset") -> bool:
    """Whether the poles cover different ranges in k."""
    return len(set(pole_ranges(result).values())) > 1


def k_span(result: "xr.Dataset", curve: Curve) -> str:
    """A curve's lowest and highest bin centre, for the label of its block in a matrix."""
    k = result["k"].values[curve.bins]
    return f"{k.min():.3g}\N{EN DASH}{k.max():.3g}"


def gaussian_ratio(result: "xr.Dataset") -> np.ndarray:
    """Each bin's standard deviation, by the sample or the fitted covariance, over Gaussian theory's."""
    measured = np.diag(result["covariance"].values)
    predicted = np.diag(result["gaussian_covariance"].values)
    return np.sqrt(measured / predicted)
