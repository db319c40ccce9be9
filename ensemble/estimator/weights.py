"""Warnings about a catalog's weights: negative ones, and a few that outweigh the rest."""

from dataclasses import dataclass, field

import numpy as np

from ensemble import doubts
from ensemble.ranks import Comm

HEAVY = 4.0  # times the root mean square
OCTAVES = 256  # of weight, centred on 1


@dataclass
class WeightCensus:
    """What the warnings need, added up piece by piece."""

    negative: int = 0
    lowest: float = 0.0
    highest: float = 0.0
    squared: float = 0.0
    heavy_count: np.ndarray = field(default_factory=lambda: np.zeros(OCTAVES, int))  # by octave
    heavy_squared: np.ndarray = field(default_factory=lambda: np.zeros(OCTAVES))

    def add(self, weight: np.ndarray, fkp: np.ndarray, w: np.ndarray) -> None:
        """Count a piece, which is not empty. `w` is weight * fkp."""
        lowest = float(w.min())
        if lowest < 0:
            self.negative += int(np.count_nonzero(w < 0))
            self.lowest = min(self.lowest, lowest)

        # FKP weights are at most 1, and rightly favour the few objects of a sparse tail. Only larger ones count.
        if _largest(fkp) > 1:
            weight = weight * np.maximum(fkp, 1)
        if lowest < 0:
            weight = np.abs(weight)
        highest = _largest(weight)
        squared = _summed_square(weight)
        self.highest = max(self.highest, highest)
        self.squared += squared

        threshold = HEAVY * np.sqrt(squared / len(weight))
        if highest > threshold:
            heavy = weight[weight > threshold]
            _, exponent = np.frexp(heavy)
            octave = np.clip(exponent + OCTAVES // 2, 0, OCTAVES - 1)
            self.heavy_count += np.bincount(octave, minlength=OCTAVES)
            self.heavy_squared += np.bincount(octave, heavy**2, OCTAVES)

    def of_all_ranks(self, comm: Comm) -> "WeightCensus":
        parts = comm.allgather(self)
        return WeightCensus(
            negative=sum(part.negative for part in parts),
            lowest=min(part.lowest for part in parts),
            highest=max(part.highest for part in parts),
            squared=sum(part.squared for part in parts),
            heavy_count=np.sum([part.heavy_count for part in parts], axis=0),
            heavy_squared=np.sum([part.heavy_squared for part in parts], axis=0),
        )

    def doubts(self, catalog: str, count: int) -> list[str]:
        """The warnings for a `catalog`, as it is to be named, of `count` objects with a weight."""
        return self._about_negative(catalog, count) + self._about_heavy(catalog, count)

    def _about_negative(self, catalog: str, count: int) -> list[str]:
        if not self.negative:
            return []
        message = (
            f"The weight is negative for {self.negative} of the {count} objects of {catalog}, down to "
            f"{self.lowest:.4g}. Such a value often marks a missing weight: cut those objects with `select`."
        )
        return [doubts.doubt("negative-weights", message)]

    def _about_heavy(self, catalog: str, count: int) -> list[str]:
        number = np.cumsum(self.heavy_count[::-1])
        share = np.cumsum(self.heavy_squared[::-1]) / self.squared
        stands_out = share * count > HEAVY**2 * number
        few_hold_half = (number <= 0.01 * count) & (share >= 0.5)
        very_few_hold_much = (number <= max(3, 0.001 * count)) & (share >= 0.15)
        suspect = np.flatnonzero(stands_out & (few_hold_half | very_few_hold_much))
        if not len(suspect):
            return []
        last = suspect[-1]
        message = (
            f"{share[last]:.0%} of the summed squared weight of {catalog} is in {number[last]} of its {count} "
            f"objects, with weights of up to {self.highest:.4g} in size. They dominate the shot noise and the "
            "scatter: check `weight` and `fkp`, or cut them with `select`."
        )
        return [doubts.doubt("heavy-weights", message)]


def _is_constant(values: np.ndarray) -> bool:
    """Whether one number was broadcast, over which NumPy's sums are slow."""
    return values.strides == (0,)


def _largest(values: np.ndarray) -> float:
    return float(values[0] if _is_constant(values) else values.max())


def _summed_square(values: np.ndarray) -> float:
    return float(len(values) * values[0] ** 2 if _is_constant(values) else np.einsum("i,i", values, values))
