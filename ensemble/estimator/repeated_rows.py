"""A warning about objects that stand in a catalog twice. Each such pair adds shot noise that is not subtracted."""

import numpy as np

from ensemble.doubts import doubt
from ensemble.estimator.totals import Totals
from ensemble.kernels.sweeps import choose_by_hash
from ensemble.ranks import Comm, total

KEPT = 4096  # objects, about
FEWEST = 20  # repeats among those, below which nothing is said
SHARE_OF_DATA = 0.1  # a few satellites may well sit on their central galaxy
SHARE_OF_RANDOMS = 0.01
SAFETY = 8  # on the repeats that rounding explains, since a survey fills only a part of its coordinates' ranges
CLUSTERS = 100  # on those again, where they crowd together
RESOLUTION = 1e-6  # of a coordinate's size, within which it counts as the same
_LARGEST = 2**64 - 1


class RepeatedRows:
    """A sample that is chosen by a hash of each position, so that it has all the copies of an object or none.

    It is the same in whatever order, and on however many ranks, the objects come.
    """

    def __init__(self) -> None:
        self._seen = 0
        self._kept = np.empty((0, 3))

    def add(self, position: np.ndarray, w: np.ndarray) -> None:
        """Take in the next piece, in double precision."""
        self._seen += len(w)
        chosen = _chosen(position, self._seen)
        still_wanted = self._kept[_chosen(self._kept, self._seen)]
        self._kept = np.concatenate([still_wanted, position[chosen[w[chosen] != 0]]])

    def suspect_share(self, is_data: bool, comm: Comm) -> float:
        """The share of the objects that repeat another's position, or 0 if that is harmless or chance. Collective."""
        seen = total(comm, self._seen)
        sample = np.concatenate(comm.allgather(self._kept[_chosen(self._kept, seen)]))
        if len(sample) - len(np.unique(sample[:, 0])) < FEWEST:
            return 0.0
        distinct, copies = np.unique(sample, axis=0, return_counts=True)
        repeats = len(sample) - len(distinct)
        if repeats < FEWEST:
            return 0.0
        share = repeats / len(sample)
        by_chance = SAFETY * seen * (1 - share) * _chance_of_meeting(distinct) / 2
        if share - by_chance >= (SHARE_OF_DATA if is_data else SHARE_OF_RANDOMS):
            return share
        is_no_rounding = share > CLUSTERS * by_chance
        return share if is_no_rounding and _fill_a_region(distinct, copies > 1) else 0.0


def doubts(totals: Totals, is_data: bool) -> list[str]:
    if not totals.repeated:
        return []
    message = (
        f"About {totals.repeated:.0%} of the objects of {totals.name} repeat the position of another. Each such "
        "pair adds shot noise that is not subtracted. Check that no rows or files were joined twice."
    )
    return [doubt("repeated-rows" if is_data else "repeated-randoms", message)]


def _chosen(position: np.ndarray, seen: int) -> np.ndarray:
    """The rows that belong to the sample of a catalog of `seen` objects."""
    highest = min(_LARGEST, _LARGEST * KEPT // max(seen, 1))
    rows = np.empty(len(position), np.intp)
    count = choose_by_hash(position.ravel().view(np.uint64), np.uint64(highest), rows)
    return rows[:count]


def _chance_of_meeting(distinct: np.ndarray) -> float:
    """That two unrelated objects share a position, which needs each of their coordinates to have few values."""
    x, y, z = distinct.T
    distance = np.linalg.norm(distinct, axis=1)
    ra = np.arctan2(y, x)
    dec = np.arctan2(z, np.hypot(x, y))
    cartesian = _chance_of_same(x) * _chance_of_same(y) * _chance_of_same(z)
    on_sky = max(_chance_of_same(ra) * _chance_of_same(dec), _chance_of_same(ra, dec))
    return max(cartesian, on_sky * _chance_of_same(distance))


def _chance_of_same(*coordinates: np.ndarray) -> float:
    """The share of all pairs of objects that agree in these coordinates."""
    values = np.column_stack(coordinates)
    steps = np.rint(values / (RESOLUTION * np.abs(values).max() or 1))
    _, alike = np.unique(steps, axis=0, return_counts=True)
    pairs = len(values) * (len(values) - 1)
    return float(alike @ (alike - 1)) / max(pairs, 1)


def _fill_a_region(distinct: np.ndarray, is_repeated: np.ndarray) -> bool:
    """Whether the repeated objects are each other's nearest neighbours, as when one part was joined twice."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    if np.count_nonzero(is_repeated) < FEWEST:
        return False
    _, nearest = KDTree(distinct).query(distinct[is_repeated], k=[2])
    return bool(is_repeated[nearest].mean() > 0.25 + 3 * is_repeated.mean())
