"""A warning about objects that stand in a catalog twice. Each such pair adds shot noise that is not subtracted."""

import numpy as np

from ensemble import doubts
from ensemble.ranks import Comm

MOST_KEPT = 2048  # objects on each rank
FEWEST = 20  # below which nothing is said
SHARE = 0.1  # of the objects; a few satellites may well sit on their central galaxy
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_LARGEST = np.iinfo(np.uint64).max


class RepeatedRows:
    """A sample that is chosen by a hash of each object's x, so that it has all the copies of an object or none."""

    def __init__(self) -> None:
        self._seen = 0
        self._highest_hash = _LARGEST
        self._kept = np.empty((0, 3))

    def add(self, position: np.ndarray, w: np.ndarray) -> None:
        """Take in the next piece, in double precision."""
        self._seen += len(w)
        self._highest_hash = min(_LARGEST, _LARGEST * MOST_KEPT // max(self._seen, 1))
        chosen = np.flatnonzero(_hashes(position) <= self._highest_hash)
        still_wanted = self._kept[_hashes(self._kept) <= self._highest_hash]
        self._kept = np.concatenate([still_wanted, position[chosen[w[chosen] != 0]]])

    def doubts(self, catalog: str, comm: Comm) -> list[str]:
        """The warning, if any, for a `catalog` as it is to be named. Collective."""
        highest_hash = min(comm.allgather(self._highest_hash))
        sample = np.concatenate(comm.allgather(self._kept[_hashes(self._kept) <= highest_hash]))
        ordered = sample[np.lexsort(sample.T)]
        repeats = np.count_nonzero((ordered[1:] == ordered[:-1]).all(axis=1))
        if repeats < max(FEWEST, SHARE * len(sample)):
            return []
        message = (
            f"About {repeats / len(sample):.0%} of the objects of {catalog} repeat the position of another. Each such "
            "pair adds shot noise that is not subtracted. Check that no rows or files were joined twice."
        )
        return [doubts.doubt("repeated-rows", message)]


def _hashes(position: np.ndarray) -> np.ndarray:
    bits = position[:, 0].view(np.uint64)
    return (bits ^ (bits >> np.uint64(29))) * _SPREAD  # single precision leaves the lowest 29 bits zero
