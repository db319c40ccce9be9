"""The pair densities Q of a store's window, which docs/window.md defines."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

DIMENSIONS = ("sample", "part", "sample2", "part2", "ends", "step", "order", "order2")

Window = tuple[int, int]  # the index of a spectrum; and 0 for the window of its signal, or 1 for that of its noise


@dataclass(frozen=True)
class PairDensities:
    density: np.ndarray  # on DIMENSIONS, in (h/Mpc)^3; NaN between spectra that are not on one mesh
    separation: np.ndarray  # (sample, step), in Mpc/h
    orders: np.ndarray

    def has(self, first: int, second: int) -> bool:
        return bool(np.isfinite(self.density[first, 0, second, 0]).all())

    def reach(self, sample: int) -> float:
        """The largest separation, in Mpc/h."""
        return float(self.separation[sample, -1])

    def at(self, first: Window, second: Window, ends: int, s: np.ndarray, orders: np.ndarray) -> np.ndarray:
        """Q (s, L, L'). `ends` is 0 for both lines of sight at the first window's end, and 1 for one at each."""
        chosen = np.searchsorted(self.orders, orders)
        stored = self.density[(*first, *second, ends)][:, chosen][:, :, chosen]
        steps = np.arange(len(stored))
        place = np.interp(s, self.separation[first[0]], steps)
        shares = np.maximum(1 - np.abs(place[:, None] - steps), 0)  # of linear interpolation
        return np.tensordot(shares, stored, axes=1)


def pair_densities_of(store: xr.Dataset) -> PairDensities | None:
    """Those of a Dataset of spectra, for the samples that it has; None if it has none."""
    if "pair_density" not in store:
        return None
    samples = store["sample"].values
    density, separation = store["pair_density"].sel(sample2=samples), store["separation"]
    sizes = {"sample": len(samples)}  # `.sel` may have taken this dimension away
    return PairDensities(
        density.variable.set_dims(sizes | dict(density.sizes)).transpose(*DIMENSIONS).values,
        separation.variable.set_dims(sizes | dict(separation.sizes)).transpose("sample", "step").values,
        store["order"].values,
    )
