"""The generator's grid, and its Fourier transforms over the ranks of a communicator.

A rank holds planes of k_y in Fourier space, with axes (k_y, k_x, k_z), and planes of x in configuration space.
Every transform is of one plane, so that no bit of a result depends on the number of ranks.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import scipy  # loads scipy.fft on first use


@dataclass(frozen=True)
class Grid:
    """A periodic grid whose lowest corner is `origin`. Only its first `used` planes of x can hold galaxies."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    used: int

    @property
    def cells(self) -> int:
        return prod(self.shape)

    @property
    def cell_volume(self) -> float:
        return prod(self.spacing)

    def wavevectors(self, plane: int) -> tuple[np.ndarray, ...]:
        """k_x, k_y and k_z on one plane of k_y; they broadcast to (k_x, k_z)."""
        (nx, ny, nz), (dx, dy, dz) = self.shape, np.divide(self.spacing, 2 * np.pi)
        return np.fft.fftfreq(nx, dx)[:, None], np.fft.fftfreq(ny, dy)[plane], np.fft.rfftfreq(nz, dz)


def share(count: int, comm: Any, rank: int | None = None) -> range:
    """The planes, out of `count`, that a rank owns."""
    if comm is None:
        return range(count)
    rank = comm.rank if rank is None else rank
    return range(count * rank // comm.size, count * (rank + 1) // comm.size)


def transpose(slab: np.ndarray, planes: int, comm: Any) -> np.ndarray:
    """From a share of the first axis, whose whole length is `planes`, to a share of the second."""
    if comm is None or comm.size == 1:
        return slab.swapaxes(0, 1)
    _, rows, depth = slab.shape
    theirs = [share(rows, comm, rank) for rank in range(comm.size)]
    mine = len(theirs[comm.rank])
    send = np.concatenate([slab[:, part.start : part.stop] for part in theirs], axis=None)
    received = np.empty((planes, mine, depth), slab.dtype)
    comm.Alltoallv(
        [send, [len(slab) * len(part) * depth for part in theirs]],
        [received, [len(share(planes, comm, rank)) * mine * depth for rank in range(comm.size)]],
    )
    return received.swapaxes(0, 1)


def to_cells(modes: Iterable[np.ndarray], grid: Grid, planes: int, comm: Any) -> Iterator[np.ndarray]:
    """The inverse transform: this rank's share of the first `planes` planes of x. The call itself is collective."""
    _, ny, nz = grid.shape
    slab = np.empty((len(share(ny, comm)), planes, nz // 2 + 1), np.complex64)
    for row, plane in zip(slab, modes, strict=True):
        row[:] = scipy.fft.ifft(plane, axis=0)[:planes]
    return (scipy.fft.irfft2(plane, (ny, nz)) for plane in transpose(slab, ny, comm))


def to_modes(cells: Iterable[np.ndarray], grid: Grid, comm: Any) -> Iterator[np.ndarray]:
    """The forward transform: this rank's planes of k_y. The call itself is collective."""
    nx, ny, nz = grid.shape
    slab = np.empty((len(share(nx, comm)), ny, nz // 2 + 1), np.complex64)
    for row, plane in zip(slab, cells, strict=True):
        row[:] = scipy.fft.rfft2(plane)
    return (scipy.fft.fft(plane, axis=0) for plane in transpose(slab, nx, comm))
