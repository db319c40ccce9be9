"""The window's correlation at separations below a few cells, where holes in the mask show: by counting pairs.

Each octave of separation has its own subsample of the randoms, as dense as a fixed number of pairs allows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial import KDTree

from ensemble.ranks import Comm, total

KEPT = 2_000_000  # randoms
PAIRS_AN_OCTAVE = 4_000_000
FEWEST_PAIRS = 3000  # in a shell
SHELLS_AN_OCTAVE = 3
INNER_OCTAVES = 8  # that are counted at once, when all the randoms can be afforded
MU_BINS = 400
CHUNKS = 16  # of the first catalog, which bound the memory for the list of pairs
HASH = np.array([7548.776662, 5698.402910, 4301.597090])

# Pairs are binned by the edges 0, s_1, s_2, ...: shell i holds the separations in (edges[i - 1], edges[i]].
COINCIDENT, CENTRAL, FIRST_THIN = range(3)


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
        """About that fraction of the objects whose weight is not zero."""
        lot = np.einsum("ij,j->i", position, HASH)
        lot -= np.floor(lot)
        lot[w == 0] = 1
        return cls(position, w, lot, 1.0).thinned(fraction)

    @classmethod
    def joined(cls, parts: list["Subsample"]) -> "Subsample":
        """In order of x, so that a run of objects is a slice of the survey."""
        position = np.concatenate([part.position for part in parts])
        w = np.concatenate([part.w for part in parts])
        lot = np.concatenate([part.lot for part in parts])
        order = np.argsort(position[:, 0])
        return cls(position[order], w[order], lot[order], parts[0].fraction)

    def thinned(self, fraction: float) -> "Subsample":
        """Down to a fraction of the whole catalog."""
        keep = np.flatnonzero(self.lot < fraction)
        return Subsample(self.position[keep], self.w[keep], self.lot[keep], min(fraction, self.fraction))


class PairHistogram(NamedTuple):
    """Pairs by shell of separation."""

    edges: np.ndarray  # Mpc/h
    weights: np.ndarray  # (n, shell, mu): the sum of w_a w_b / r_a^n, for unit total weights
    number: np.ndarray  # (shell,)


class PairCorrelation(NamedTuple):
    """q_p^n(s) for unit total weights, in shells of separation."""

    s: np.ndarray  # mean separation of each shell, in Mpc/h
    q: np.ndarray  # (n, p, shell)
    coincident: np.ndarray  # (n,): the pairs at zero separation, which are the randoms' shot noise


def count_pairs(a: Subsample, b: Subsample, radius: float, overlap: float, orders: int, comm: Comm) -> PairCorrelation:
    """The mean of W_a(r) r^-n W_b(r - s) L_p(s.r) in shells out to `radius`, for p below `orders`. Collective.

    `overlap` is roughly its value at s = 0, from which the number of pairs is foreseen.
    """
    shells: list[tuple[float, np.ndarray]] = []
    while True:
        expected = len(a.w) * len(b.w) * overlap * 4 * pi / 3 * radius**3
        share = min(1.0, (PAIRS_AN_OCTAVE / max(expected, 1)) ** 0.5)  # of each catalog
        is_innermost = share == 1
        edges = _edges(radius, octaves=INNER_OCTAVES if is_innermost else 1)
        histogram = _histogram(a.thinned(share * a.fraction), b.thinned(share * b.fraction), edges, comm)
        runs = _usable_shells(histogram, with_centre=is_innermost)
        shells = [_shell_mean(histogram, run, orders) for run in runs] + shells
        if is_innermost:
            break
        radius /= 2
    return PairCorrelation(
        s=np.array([separation for separation, _ in shells]),
        q=np.stack([mean for _, mean in shells], axis=-1),
        coincident=histogram.weights[:, COINCIDENT].sum(axis=1) * max(a.fraction, b.fraction),
    )


def _edges(radius: float, octaves: int) -> np.ndarray:
    """Zero, then geometric steps over so many octaves up to `radius`."""
    exponents = np.linspace(-octaves, 0, octaves * SHELLS_AN_OCTAVE + 1)
    return np.append(0, radius * 2**exponents)


def _usable_shells(histogram: PairHistogram, with_centre: bool) -> list[slice]:
    """The thin shells that hold enough pairs; `with_centre`, after one sphere that joins all those within."""
    shells = len(histogram.edges)
    usable = [shell for shell in range(FIRST_THIN, shells) if histogram.number[shell] >= FEWEST_PAIRS]
    runs = [slice(shell, shell + 1) for shell in usable]
    if with_centre:
        runs.insert(0, slice(CENTRAL, min(usable, default=shells)))
    return runs


def _shell_mean(histogram: PairHistogram, run: slice, orders: int) -> tuple[float, np.ndarray]:
    """The mean separation of a run of shells, and their q of shape (n, p)."""
    inner = histogram.edges[run.start - 1]
    outer = histogram.edges[run.stop - 1]
    separation = 3 / 4 * (outer**4 - inner**4) / (outer**3 - inner**3)
    volume = 4 * pi / 3 * (outer**3 - inner**3)
    mu = (np.arange(MU_BINS) + 0.5) * 2 / MU_BINS - 1
    by_mu = histogram.weights[:, run].sum(axis=1)
    return separation, by_mu @ legvander(mu, orders - 1) / volume


def _histogram(a: Subsample, b: Subsample, edges: np.ndarray, comm: Comm) -> PairHistogram:
    """With mu the cosine between s = r_a - r_b and r_a."""
    shells = len(edges)
    size = (shells + 1) * MU_BINS  # one more shell takes what rounding puts beyond the last edge
    weights = np.zeros((2, size))
    number = np.zeros(size)
    distance = np.maximum(np.linalg.norm(a.position, axis=1), edges[-1] / 5)
    for i, j, s in _close_pairs(a, b, edges[-1], comm):
        r = a.position[i]
        mu = np.einsum("ij,ij->i", r - b.position[j], r) / (distance[i] * s + 1e-300)
        mu_bin = np.clip((mu + 1) * (MU_BINS / 2), 0, MU_BINS - 1).astype(int)
        cell = np.searchsorted(edges, s) * MU_BINS + mu_bin
        w = a.w[i] * b.w[j]
        weights[0] += np.bincount(cell, w, size)
        weights[1] += np.bincount(cell, w / distance[i], size)
        number += np.bincount(cell, minlength=size)
    weights = total(comm, weights).reshape(2, -1, MU_BINS)[:, :shells]
    number = total(comm, number).reshape(-1, MU_BINS)[:shells]
    return PairHistogram(edges, weights / (a.w.sum() * b.w.sum()), number.sum(axis=1))


def _close_pairs(
    a: Subsample, b: Subsample, radius: float, comm: Comm
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """This rank's share of the pairs within `radius`, in chunks: rows of a, rows of b, and separations."""
    chunks = np.array_split(np.arange(len(a.w)), max(CHUNKS, comm.size))
    for rows in chunks[comm.rank :: comm.size]:
        if not len(rows):
            continue
        chunk = a.position[rows]
        x_range = [chunk[0, 0] - radius, chunk[-1, 0] + radius]
        low, high = np.searchsorted(b.position[:, 0], x_range)
        found = _tree(chunk).sparse_distance_matrix(_tree(b.position[low:high]), radius, output_type="ndarray")
        yield found["i"] + rows[0], found["j"] + low, found["v"]


def _tree(position: np.ndarray) -> KDTree:
    """Quick to build, since each is used once."""
    return KDTree(position, balanced_tree=False, compact_nodes=False)
