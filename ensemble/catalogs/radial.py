"""Sums over a catalog's objects in shells of distance from the observer."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.ranks import Comm, total

REACH = 20_000.0  # Mpc/h; what lies beyond counts as lying there


class MergedShells(NamedTuple):
    """Sums in shells of about equal depth."""

    edges: np.ndarray  # Mpc/h
    sums: np.ndarray  # (quantity, shell)


class RadialHistogram:
    """Sums of some `quantities` in thin shells of a `width` in Mpc/h.

    One pass fills them, and they are merged once the range and the number of the objects are known.
    """

    def __init__(self, width: float, quantities: int = 1) -> None:
        self.width = width
        self.sums = np.zeros((quantities, round(REACH / width)))
        self.count = 0
        self.nearest = math.inf  # Mpc/h
        self.farthest = 0.0

    def add(self, distance: np.ndarray, *quantities: np.ndarray) -> None:
        """Take in some objects, with one value of each quantity for each."""
        self.count += len(distance)
        self.nearest = float(distance.min(initial=self.nearest))
        self.farthest = float(distance.max(initial=self.farthest))
        shell = self._shell_of(distance)
        for sums, values in zip(self.sums, quantities, strict=True):
            sums += np.bincount(shell, values, len(sums))

    def of_all_ranks(self, comm: Comm) -> "RadialHistogram":
        """The histogram of every rank's objects. Collective."""
        joined = RadialHistogram(self.width, len(self.sums))
        joined.count = total(comm, self.count)
        joined.nearest = min(comm.allgather(self.nearest))
        joined.farthest = max(comm.allgather(self.farthest))
        occupied = joined.occupied()
        joined.sums[:, occupied] = total(comm, self.sums[:, occupied])
        return joined

    def occupied(self) -> slice:
        """The thin shells from the nearest object to the farthest."""
        first, last = self._shell_of(np.array([self.nearest, self.farthest])).tolist()
        return slice(first, last + 1)

    def merged(self, shells: int) -> MergedShells:
        """The occupied range in so many shells, or in as many as it has thin ones."""
        occupied = self.occupied()
        cuts = np.unique(np.linspace(occupied.start, occupied.stop, shells + 1).astype(int))
        sums = np.add.reduceat(self.sums[:, : occupied.stop], cuts[:-1], axis=1)
        return MergedShells(cuts * self.width, sums)

    def _shell_of(self, distance: np.ndarray) -> np.ndarray:
        outermost = self.sums.shape[1] - 1
        return np.minimum(distance / self.width, outermost).astype(np.intp)


def shell_volumes(edges: np.ndarray, sky_share: float) -> np.ndarray:
    """The volumes in (Mpc/h)^3 between `edges` in Mpc/h, over a share of the whole sky."""
    return sky_share * 4 * math.pi / 3 * np.diff(edges**3)
