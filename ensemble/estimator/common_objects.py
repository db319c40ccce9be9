"""Objects that two catalogs have in common. Each pairs with itself, which is shot noise in their cross spectrum.

They are known by their positions, so it does not matter which files, cuts or ranks they came through.
"""

from collections.abc import Sequence

import numpy as np

from ensemble.ranks import Comm, total

BYTES_AN_OBJECT = 16
CELL = 0.01  # Mpc/h: coarse enough for a copy that was rounded, and too fine for two galaxies
AT_ONCE = 2**21  # objects that a rank matches in one round
_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)  # multipliers that spread the bits
_HALF = np.uint64(32)

Keyed = tuple[np.ndarray, np.ndarray]  # keys, and w


class Fingerprints:
    """A 64-bit key of the position, and the weight w, of each of a rank's objects. Positions wrap in a `box`."""

    def __init__(self, box: Sequence[float] | None) -> None:
        self._box = box
        self.pieces: list[Keyed] = []

    def add(self, position: np.ndarray, w: np.ndarray) -> None:
        counted = w != 0
        if counted.any():
            self.pieces.append((_keys(position, self._box)[counted], w[counted]))

    @property
    def count(self) -> int:
        return sum(len(w) for _, w in self.pieces)


def common_weight(a: Fingerprints, b: Fingerprints, comm: Comm) -> float:
    """The sum of w_a w_b over the objects that are in both catalogs. Collective."""
    if all(comm.allgather(_are_the_same_rows(a, b))):
        products = [float(w_a @ w_b) for (_, w_a), (_, w_b) in zip(a.pieces, b.pieces, strict=True)]
        return total(comm, sum(products))
    rounds = 1 + total(comm, a.count + b.count) // (comm.size * AT_ONCE)
    own = 0.0
    for turn in range(rounds):
        own += _matched_weight(_dealt(a, turn, rounds, comm), _dealt(b, turn, rounds, comm))
    return total(comm, own)


def _keys(position: np.ndarray, box: Sequence[float] | None) -> np.ndarray:
    """Of each position's cell. Going through single precision lets a row match its copy in either precision."""
    cell = np.rint(position.astype(np.float32).astype(float) / CELL).astype(np.int64)
    if box is not None:
        cell %= np.rint(np.divide(box, CELL)).astype(np.int64)
    bits = cell.astype(np.uint32)
    x, y, z = [column.astype(np.uint64) for column in bits.T]
    key = ((x << _HALF) | y) * _ODD[0]
    key = (key ^ (key >> _HALF) ^ z) * _ODD[1]
    return key ^ (key >> _HALF)


def _are_the_same_rows(a: Fingerprints, b: Fingerprints) -> bool:
    if len(a.pieces) != len(b.pieces):
        return False
    return all(np.array_equal(one[0], other[0]) for one, other in zip(a.pieces, b.pieces, strict=True))


def _dealt(catalog: Fingerprints, turn: int, rounds: int, comm: Comm) -> Keyed:
    """The objects of one round that fall to this rank. Equal keys get the same round and the same rank."""
    chosen = []
    for keys, w in catalog.pieces:
        now = (keys >> _HALF).astype(np.uint32) % rounds == turn
        chosen.append((keys[now], w[now]))
    keys, w = _joined(chosen)
    if comm.size == 1:
        return keys, w
    receiver = keys.astype(np.uint32) % comm.size
    parcels = [(keys[receiver == rank], w[receiver == rank]) for rank in range(comm.size)]
    return _joined(comm.alltoall(parcels))


def _joined(parts: list[Keyed]) -> Keyed:
    keys = np.concatenate([np.empty(0, np.uint64), *(part[0] for part in parts)])
    w = np.concatenate([np.empty(0), *(part[1] for part in parts)])
    return keys, w


def _matched_weight(a: Keyed, b: Keyed) -> float:
    """Where several objects share a position, each of the fewer pairs with one of the others, taken at their mean."""
    keys_a, w_a, copies_a = _by_key(*a)
    keys_b, w_b, copies_b = _by_key(*b)
    _, in_a, in_b = np.intersect1d(keys_a, keys_b, assume_unique=True, return_indices=True)
    return float(np.sum(w_a[in_a] * w_b[in_b] / np.maximum(copies_a[in_a], copies_b[in_b])))


def _by_key(keys: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct keys, with the summed weight and the number of objects of each."""
    distinct, which, copies = np.unique(keys, return_inverse=True, return_counts=True)
    return distinct, np.bincount(which, w, len(distinct)), copies
