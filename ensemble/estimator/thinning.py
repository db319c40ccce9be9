"""Small summaries of a catalog that passes by in pieces, however long it is: an even sample, or sums in cells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ensemble.kernels.sweeps import add_to_cells
from ensemble.ranks import Comm


@dataclass(frozen=True)
class Points:
    """Positions in Mpc/h, of shape (n, 3), and positive weights."""

    position: np.ndarray
    w: np.ndarray


class Thinner:
    """Keeps every n-th object, and doubles n whenever that would be more than `most`."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._seen = 0
        self._stride = 1
        self._kept = [np.empty((0, 4))]  # x, y, z and w

    def add(self, position: np.ndarray, w: np.ndarray) -> None:
        """Take in the next piece."""
        while self._seen + len(w) > self._most * self._stride:
            self._kept = [np.concatenate(self._kept)[::2]]
            self._stride *= 2
        chosen = slice(-self._seen % self._stride, None, self._stride)
        self._kept.append(np.column_stack([position[chosen], w[chosen]]))
        self._seen += len(w)

    def points(self, comm: Comm) -> Points:
        """The sample of all ranks, in which each object also has the weight of those it stands for. Collective."""
        own = np.concatenate(self._kept)
        own[:, 3] = np.abs(own[:, 3]) * self._stride
        if not own[:, 3].all():
            own = own[own[:, 3] > 0]
        everyones = np.concatenate(comm.allgather(own))
        return Points(everyones[:, :3], everyones[:, 3])


class CellSums:
    """Sums w in a grid that starts at the origin and repeats after `periods`, in Mpc/h. Its sizes are powers of two."""

    def __init__(self, periods: ArrayLike, shape: tuple[int, ...]) -> None:
        self._per_length = np.divide(shape, periods)
        self._own = np.zeros(shape)

    def add(self, position: np.ndarray, w: np.ndarray) -> None:
        """Take in the next piece, in double precision."""
        add_to_cells(position.ravel(), w, self._per_length, self._own)

    def sums(self, comm: Comm) -> np.ndarray:
        """Of all ranks. Each adds up a share of the cells, so that none holds every rank's grid. Collective."""
        own_share = sum(comm.alltoall(np.array_split(self._own.ravel(), comm.size)))
        return np.concatenate(comm.allgather(own_share)).reshape(self._own.shape)
