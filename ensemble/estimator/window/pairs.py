"""The window's correlation at separations below a few cells, where holes in the mask show: by counting pairs.

Each octave of separation has its own subsample of the randoms, as dense as a fixed number of pairs allows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial import KDTree

from ensemble.ranks import Comm, total

KEPT = 2_000_000  # randoms
PAIRS, FEWEST = 4_000_000, 3000  # in an octave, and in a shell
SHELLS, MU_BINS = 3, 400  # in an octave
CHUNKS = 16
HASH = np.array([7548.776662, 5698.402910, 4301.597090])


@dataclass(frozen=True)
class Subsample:
    """The randoms whose `lot`, a uniform number made from their position, is below `fraction`.

    So the choice does not depend on the ranks, and an object of two catalogs is in both subsamples or neither.
    """

    position: np.ndarray
    w: np.ndarray
    lot: np.ndarray
    fraction: float

    @classmethod
    def of(cls, position: np.ndarray, w: np.ndarray, fraction: float) -> "Subsample":
        lot = np.einsum("ij,j->i", position, HASH)
        lot -= np.floor(lot)
        return cls(position, w, np.where(w == 0, 1, lot), 1.0).thinned(fraction)

    @classmethod
    def joined(cls, parts: list["Subsample"]) -> "Subsample":
        """In order of x, so that a run of objects is a slice of the survey."""
        position, w, lot = (np.concatenate([getattr(part, key) for part in parts]) for key in ("position", "w", "lot"))
        order = np.argsort(position[:, 0])
        return cls(position[order], w[order], lot[order], parts[0].fraction)

    def thinned(self, fraction: float) -> "Subsample":
        keep = np.flatnonzero(self.lot < fraction)
        return Subsample(self.position[keep], self.w[keep], self.lot[keep], min(fraction, self.fraction))


class Counts(NamedTuple):
    s: np.ndarray  # mean separation of each shell
    q: np.ndarray  # (n, order, shell), for unit total weights
    coincident: np.ndarray  # (n,): the pairs at zero separation, which are the randoms' shot noise


def _tree(position: np.ndarray) -> KDTree:
    return KDTree(position, balanced_tree=False, compact_nodes=False)


def _histogram(a: Subsample, b: Subsample, edges: np.ndarray, comm: Comm) -> tuple[np.ndarray, np.ndarray]:
    """Weights of pairs by (n, shell, mu), and their number by shell. The first shell holds coincident objects."""
    size = (len(edges) + 1) * MU_BINS
    weights, number = np.zeros((2, size)), np.zeros(size)
    distance = np.maximum(np.linalg.norm(a.position, axis=1), edges[-1] / 5)
    for rows in np.array_split(np.arange(len(a.w)), max(CHUNKS, comm.size))[comm.rank :: comm.size]:
        if not len(rows):
            continue
        low, high = np.searchsorted(b.position[:, 0], a.position[rows[[0, -1]], 0] + [-edges[-1], edges[-1]])
        found = _tree(a.position[rows]).sparse_distance_matrix(
            _tree(b.position[low:high]), edges[-1], output_type="ndarray"
        )
        i, j, s = found["i"] + rows[0], found["j"] + low, found["v"]
        first = a.position[i]
        mu = np.einsum("ij,ij->i", first - b.position[j], first) / (distance[i] * s + 1e-300)
        cell = np.searchsorted(edges, s) * MU_BINS + np.clip((mu + 1) * (MU_BINS / 2), 0, MU_BINS - 1).astype(int)
        w = a.w[i] * b.w[j]
        weights += [np.bincount(cell, w, size), np.bincount(cell, w / distance[i], size)]
        number += np.bincount(cell, minlength=size)
    weights, number = total(comm, weights).reshape(2, -1, MU_BINS), total(comm, number).reshape(-1, MU_BINS)
    return weights[:, :-1] / (a.w.sum() * b.w.sum()), number[:-1].sum(axis=1)


def count_pairs(a: Subsample, b: Subsample, radius: float, overlap: float, orders: int, comm: Comm) -> Counts:
    """Mean of W_a(r) r^-n W_b(r - s) L_p(s.r) in shells out to `radius`. `overlap` is roughly its value at s = 0."""
    poles = legvander((np.arange(MU_BINS) + 0.5) * 2 / MU_BINS - 1, orders - 1)
    separations, means = [], []
    while True:
        expected = len(a.w) * len(b.w) * overlap * 4 * np.pi / 3 * radius**3
        share = min(1.0, (PAIRS / max(expected, 1)) ** 0.5)
        octaves = 1 if share < 1 else 8
        edges = np.r_[0, radius * 2 ** np.linspace(-octaves, 0, octaves * SHELLS + 1)]
        weights, number = _histogram(a.thinned(share * a.fraction), b.thinned(share * b.fraction), edges, comm)
        usable = (np.flatnonzero(number[2:] >= FEWEST) + 2).tolist()
        cuts = [(shell, shell + 1) for shell in usable]
        if share == 1:  # the rest becomes one central sphere
            centre = usable[0] if len(usable) else len(edges)
            cuts = [(1, centre), *cuts]
        for low, high in reversed(cuts):
            inner, outer = edges[low - 1], edges[high - 1]
            separations.append(3 / 4 * (outer**4 - inner**4) / (outer**3 - inner**3))
            means.append(weights[:, low:high].sum(axis=1) @ poles / (4 * np.pi / 3 * (outer**3 - inner**3)))
        if share == 1:
            coincident = weights[:, 0].sum(axis=1) * max(a.fraction, b.fraction)
            return Counts(np.array(separations[::-1]), np.stack(means[::-1], axis=-1), coincident)
        radius /= 2
