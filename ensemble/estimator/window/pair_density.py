"""How the windows of signal and noise overlap with shifted copies of each other, for the Gaussian covariance.

    Q_LL'(s) = integral d^3x U(x) < U'(x - s) L_L(mu) L_L'(mu') > over the directions of s,

where U and U' have unit integral. A spectrum's signal has the window n_a w_a n_b w_b, and its shot noise n w^2. mu is
the cosine of s to the line of sight at x, and mu' that at x or at x - s. The integral is a sum over rays.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ensemble.estimator.thinning import Points
from ensemble.ranks import Comm, total

RANDOMS_KEPT = 2**21
RANDOMS_A_CELL = 40  # in the cell of a typical random; with fewer, their noise would pass for structure
LEAST_CELL, MOST_CELLS = 10.0, 200  # Mpc/h; along the longest side
RAYS = 2**15
SEPARATIONS = 96
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True)
class Cells:
    """A coarse mesh with a rim of empty cells."""

    corner: np.ndarray
    side: float  # of a cell, in Mpc/h
    shape: tuple[int, ...]

    def index(self, position: np.ndarray) -> np.ndarray:
        """The flat index of each position's cell. Whatever lies outside is in the rim."""
        place = np.floor((position - self.corner) / self.side).astype(np.intp)
        return np.ravel_multi_index(tuple(place.T), self.shape, mode="clip")

    def sums(self, position: np.ndarray, values: np.ndarray | None) -> np.ndarray:
        return np.bincount(self.index(position), values, int(np.prod(self.shape)))


def pair_densities(
    randoms: Sequence[Points], pairs: Sequence[tuple[int, int]], orders: np.ndarray, comm: Comm
) -> tuple[np.ndarray, np.ndarray]:
    """Q for the spectra of these `pairs` of tracers, from even samples of the tracers' randoms. Collective.

    Returns:
        The separations s in Mpc/h, and Q in (h/Mpc)^3 with the axes (spectrum, part, spectrum', part', ends, s, L, L').
        A part is the signal or the shot noise. The ends are one, then both.
    """
    cells = _cells_for(randoms)
    windows = _windows(randoms, pairs, cells)
    start, direction, weight = _rays(windows, cells)
    own = slice(comm.rank, None, comm.size)
    diagonal = cells.side * float(np.linalg.norm(np.subtract(cells.shape, 2)))
    s = diagonal * np.linspace(0, 1, SEPARATIONS) ** 1.5
    by_separation = [_at(one, windows, cells, start[own], direction[own], weight[:, own], orders) for one in s]
    density = total(comm, np.stack(by_separation, axis=3))
    return s, density.reshape(len(pairs), 2, len(pairs), 2, *density.shape[2:])


def _cells_for(randoms: Sequence[Points]) -> Cells:
    """The finest cells that hold enough of every tracer's randoms."""
    low = np.min([points.position.min(axis=0) for points in randoms], axis=0)
    high = np.max([points.position.max(axis=0) for points in randoms], axis=0)
    longest = float(np.max(high - low))
    side = max(LEAST_CELL, longest / MOST_CELLS)
    while True:
        cells = Cells(low - side, side, tuple(((high - low) // side + 3).astype(int).tolist()))
        counts = [cells.sums(points.position, None) for points in randoms]
        typical = min(count @ count / count.sum() for count in counts)
        if typical >= RANDOMS_A_CELL or side > longest / 4:
            return cells
        side *= max(1.1, (RANDOMS_A_CELL / typical) ** (1 / 3))


def _windows(randoms: Sequence[Points], pairs: Sequence[tuple[int, int]], cells: Cells) -> np.ndarray:
    """U (window, cell): the signal's and the noise's of each spectrum. A cross spectrum's noise has its signal's."""
    weighted = [cells.sums(points.position, points.w) for points in randoms]
    windows = []
    for a, b in pairs:
        signal = weighted[a] * weighted[b]
        noise = cells.sums(randoms[a].position, randoms[a].w ** 2) if a == b else signal
        windows += [signal, noise]
    integrals = np.sum(windows, axis=1, keepdims=True) * cells.side**3
    return np.array(windows) / np.maximum(integrals, 1e-300)


def _rays(windows: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Starts drawn from the mean window, directions spread evenly in mu, and the weights (window, ray)."""
    rng = np.random.default_rng(0)
    mean = windows.mean(axis=0)
    cumulative = np.cumsum(mean)
    cell = np.searchsorted(cumulative, cumulative[-1] * (np.arange(RAYS) + 0.5) / RAYS)
    place = np.transpose(np.unravel_index(cell, cells.shape)) + rng.random((RAYS, 3))
    start = cells.corner + cells.side * place
    weight = windows[:, cell] / mean[cell] * cumulative[-1] * cells.side**3 / RAYS

    sight = _unit(start)
    mu = 2 * (np.arange(RAYS) * GOLDEN_ANGLE / (2 * np.pi) % 1) - 1
    across = _unit(np.cross(sight, rng.normal(size=(RAYS, 3))))
    direction = mu[:, None] * sight + np.sqrt(1 - mu**2)[:, None] * across
    return start, direction, weight


def _at(
    s: float,
    windows: np.ndarray,
    cells: Cells,
    start: np.ndarray,
    direction: np.ndarray,
    weight: np.ndarray,
    orders: np.ndarray,
) -> np.ndarray:
    """Q (window, window', ends, L, L') at one separation. Each ray also counts reversed, which keeps Q symmetric."""
    end = start - s * direction
    at_end = windows[:, cells.index(end)]
    inside = at_end.any(axis=0)
    near, far = (_legendre(point[inside], direction[inside], orders) for point in (start, end))
    reversal = (-1.0) ** (orders[:, None] + orders)

    density = np.zeros((len(windows), len(windows), 2, len(orders), len(orders)))
    for first, second in np.ndindex(len(windows), len(windows)):
        pair_weight = weight[first, inside] * at_end[second, inside] / 2
        weighted_near = near.T * pair_weight
        both_ends = weighted_near @ far
        density[first, second, 0] += weighted_near @ near
        density[first, second, 1] += both_ends
        density[second, first, 0] += reversal * (far.T * pair_weight @ far)
        density[second, first, 1] += reversal * both_ends.T
    return density


def _legendre(position: np.ndarray, direction: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """L_L (ray, L) of the angle between each direction and the line of sight."""
    mu = np.einsum("ij,ij->i", _unit(position), direction)
    return legvander(mu, orders.max())[:, orders]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
