"""Assignment of weighted objects to the interlaced meshes of a region.

Objects are sorted into tiles of one plane and a few rows. That keeps the painted cells in cache, and makes the
objects that another rank needs one run of the sorted list.
"""

from typing import Any, NamedTuple

import numpy as np

from ensemble.kernels.jit import inline, kernel
from ensemble.kernels.lanes import aligned, fours
from ensemble.kernels.submesh import SubMesh
from ensemble.ranks import Comm, as_mpi

TILE = 4  # log2 of the rows in a tile

# B-splines of order 1 to 4. Row p holds the coefficients of t^p in the weights of four consecutive points,
# for an object a fraction t of a cell past the place where it starts to touch the last of them.
SPLINES = {
    1: np.array([[1, 0, 0, 0]]),
    2: np.array([[1, 0, 0, 0], [-1, 1, 0, 0]]),
    3: np.array([[1, 1, 0, 0], [-2, 2, 0, 0], [1, -2, 1, 0]]) / 2,
    4: np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6,
}
# Their squared windows summed over aliases, as polynomials in sin^2(k h / 2).
ALIASED: dict[int, list[float]] = {1: [1], 2: [1, -2 / 3], 3: [1, -1, 2 / 15], 4: [1, -4 / 3, 2 / 5, -4 / 315]}


class Frame(NamedTuple):
    """Takes a position to cells, whose whole part is the first point that the object touches."""

    axes: tuple[int, ...]
    scale: tuple[float, ...]
    offset: tuple[float, ...]
    shape: tuple[int, ...]


@inline
def _cell(position: np.ndarray, i: int, frame: Frame, axis: int, like: np.ndarray) -> Any:
    cell, count = position[i, frame.axes[axis]] * frame.scale[axis] + frame.offset[axis], frame.shape[axis]
    if not 0 <= cell < count:
        cell -= count * np.floor(cell / count)
    rounded = like.dtype.type(cell)
    return rounded if 0 <= rounded < count else like.dtype.type(0)


@kernel
def sort_into_tiles(
    position: np.ndarray, weight: np.ndarray, frame: Frame, ends: np.ndarray, records: np.ndarray
) -> None:
    """Fill `records` with (z, y, x, weight) by a counting sort. `ends[plane, tile]` gets where each tile ends."""
    for i in range(len(weight)):
        z, y = _cell(position, i, frame, 0, records), _cell(position, i, frame, 1, records)
        ends[np.uint32(z), np.uint32(y) >> TILE] += 1
    start = 0
    for plane in range(ends.shape[0]):
        for tile in range(ends.shape[1]):
            ends[plane, tile], start = start, start + ends[plane, tile]
    for i in range(len(weight)):
        z, y = _cell(position, i, frame, 0, records), _cell(position, i, frame, 1, records)
        at = np.uint64(ends[np.uint32(z), np.uint32(y) >> TILE])
        ends[np.uint32(z), np.uint32(y) >> TILE] += 1
        records[at, 0], records[at, 1], records[at, 3] = z, y, weight[i]
        records[at, 2] = _cell(position, i, frame, 2, records)


@inline
def _spline(cell: Any, table: Any, order: int) -> Any:
    first = np.floor(cell)
    weights = table[order - 1]
    for power in range(order - 2, -1, -1):
        weights = weights * (cell - first) + table[power]
    return np.int64(first), weights


@kernel
def deposit(
    records: np.ndarray,
    spline: np.ndarray,
    stencil: tuple,
    shifts: np.ndarray,
    shape: tuple,
    first: int,
    meshes: np.ndarray,
) -> None:
    """Add the records to `meshes[shift, plane - first, y, x]`. The length of `stencil` unrolls the loops."""
    order, table, (nz, ny, nx) = len(stencil), fours(spline, 0), shape
    _, planes, _, pitch = meshes.shape
    for i in range(len(records)):
        for s in range(len(shifts)):
            z, wz = _spline(records[i, 0] + shifts[s], table, order)
            y, wy = _spline(records[i, 1] + shifts[s], table, order)
            x, wx = _spline(records[i, 2] + shifts[s], table, order)
            wx = wx * records[i, 3]
            if first <= z <= first + planes - order and y + order <= ny and x + 4 <= nx:
                corner = ((s * planes + z - first) * ny + y) * pitch + x
                for a in range(order):
                    sheet = wx * wz[a]
                    for b in range(order):
                        row = fours(meshes, corner + (a * ny + b) * pitch)
                        row[0] = row[0] + sheet * wy[b]
                continue
            for a in range(order):  # at an edge of the box or of this rank's planes
                plane = (z + a if z + a < nz else z + a - nz) - first
                if 0 <= plane < planes:
                    for b in range(order):
                        line = y + b if y + b < ny else y + b - ny
                        for c in range(order):
                            meshes[s, plane, line, x + c if x + c < nx else x + c - nx] += wx[c] * wz[a] * wy[b]


class Painter:
    """Paints this rank's planes. Mesh s sees the objects moved by s / interlacing of a cell along each axis."""

    def __init__(self, region: SubMesh, order: int, interlacing: int, comm: Comm) -> None:
        self.region, self.order, self.comm = region, order, comm
        self.cuts = region.cuts(comm.size)
        self.shifts = (np.arange(interlacing) / interlacing).astype(region.dtype)
        self.spline = SPLINES[order].astype(region.dtype)
        offset = 1 - order / 2 - region.origin / region.spacing
        self.frame = Frame(region.axes, tuple((1 / region.spacing).tolist()), tuple(offset.tolist()), region.shape)

    def blank(self) -> np.ndarray:
        planes = np.diff(self.cuts)[self.comm.rank]
        return aligned((len(self.shifts), planes, self.region.shape[1], self.region.pitch), self.region.dtype)

    def paint(self, position: np.ndarray, weight: np.ndarray, meshes: np.ndarray) -> None:
        """Add objects, which may lie in any rank's planes. Collective."""
        nz, ny, _ = shape = self.region.shape
        ends, records = np.zeros((nz, (ny >> TILE) + 1), np.int64), np.empty((len(weight), 4), meshes.dtype)
        sort_into_tiles(position, weight, self.frame, ends, records)
        for batch in [records] if self.comm.size == 1 else self._deliver(records, np.r_[0, ends[:, -1]]):
            deposit(batch, self.spline, (0,) * self.order, self.shifts, shape, int(self.cuts[self.comm.rank]), meshes)

    def _deliver(self, records: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
        """Give each rank the records that touch its planes; `starts` says where each plane's records begin."""
        comm, nz, reach = as_mpi(self.comm), self.region.shape[0], self.order - (len(self.shifts) == 1)
        parcels = []
        for low, high in zip(self.cuts[:-1], self.cuts[1:], strict=True):
            parcel = records[starts[max(low - reach, 0)] : starts[high]] if high > low else records[:0]
            if high > low and low < reach and len(wrapped := records[starts[max(nz + low - reach, high)] :]):
                parcel = np.concatenate([parcel, wrapped])
            parcels.append(parcel)
        counts = comm.alltoall([len(parcel) for parcel in parcels])
        received, requests = [], []
        for rank, count in enumerate(counts):
            received.append(parcels[rank] if rank == comm.rank else np.empty((count, 4), records.dtype))
            if rank != comm.rank:
                requests += [comm.Irecv(received[-1], rank), comm.Isend(parcels[rank], rank)]
        type(requests[0]).Waitall(requests)
        return received


def compensation(size: int, order: int, interlacing: int) -> np.ndarray:
    """For each mesh and frequency from 0 to size - 1, the factor along one axis that undoes painting.

    Interlaced meshes are moved back and divided by the spline's window. A lone mesh is divided by the root of
    that window's square summed over aliases (Jing 2005), which is exact for shot noise. The Nyquist frequency
    stands for both its signs, and takes the mean of their phases.
    """
    frequency = np.fft.fftfreq(size)
    window = np.sinc(frequency) ** order
    if interlacing == 1:
        window = np.sqrt(sum(c * np.sin(np.pi * frequency) ** (2 * n) for n, c in enumerate(ALIASED[order])))
    phase = np.exp(2j * np.pi * np.outer(np.arange(interlacing) / interlacing, frequency))
    return np.where(2 * np.arange(size) == size, phase.real, phase) / window
