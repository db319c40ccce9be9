"""Assignment of weighted objects to the interlaced meshes of a region.

Objects are sorted into tiles of one plane and a few rows. That keeps the painted cells in cache, and makes the
objects that another rank needs one run of the sorted list. A sorted object is a record: z, y and x in cells, and its
weight.
"""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.buffers import aligned, row_pitch
from ensemble.kernels.jit import inline, kernel
from ensemble.kernels.lanes import Cursor, Vector, fours
from ensemble.kernels.submesh import SubMesh, X, Y, Z
from ensemble.ranks import Comm, as_mpi

TILE_ROWS = 16
WEIGHT = 3  # its place in a record

# B-splines of order 1 to 4. Row p holds the coefficients of t^p in the weights of four consecutive points,
# for an object a fraction t of a cell past the place where it starts to touch the last of them.
SPLINES = {
    1: np.array([[1, 0, 0, 0]]),
    2: np.array([[1, 0, 0, 0], [-1, 1, 0, 0]]),
    3: np.array([[1, 1, 0, 0], [-2, 2, 0, 0], [1, -2, 1, 0]]) / 2,
    4: np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6,
}


class CellFrame(NamedTuple):
    """Takes a position to cells along z, y and x, whose whole part is the first point that the object touches."""

    axes: tuple[int, ...]
    scale: tuple[float, ...]
    offset: tuple[float, ...]
    shape: tuple[int, ...]


class Painter:
    """Paints this rank's planes with B-splines of an `order`: 1 for NGP, up to 4 for PCS.

    Mesh s sees the objects moved by s / interlacing of a cell along each axis.
    """

    def __init__(self, region: SubMesh, order: int, interlacing: int, comm: Comm) -> None:
        self.region = region
        self.order = order
        self.comm = comm
        self.own_planes = region.planes_of(comm.rank, comm.size)
        self.shifts = (np.arange(interlacing) / interlacing).astype(region.dtype)
        self.spline = SPLINES[order].astype(region.dtype)
        scale = 1 / region.spacing
        offset = 1 - order / 2 - region.origin / region.spacing
        self.frame = CellFrame(region.axes, tuple(scale.tolist()), tuple(offset.tolist()), region.shape)

    def blank(self) -> np.ndarray:
        """Empty meshes, as [mesh, plane of this rank, y, x]."""
        _, ny, nx = self.region.shape
        planes = self.own_planes.stop - self.own_planes.start
        dtype = self.region.dtype
        return aligned((len(self.shifts), planes, ny, row_pitch(nx, dtype)), dtype)

    def paint(self, position: np.ndarray, weight: np.ndarray, meshes: np.ndarray) -> None:
        """Add objects, which may lie in any rank's planes. Positions have shape (n, 3), in Mpc/h. Collective."""
        nz, ny, _ = self.region.shape
        tile_ends = np.zeros((nz, ny // TILE_ROWS + 1), np.int64)
        records = np.empty((len(weight), 4), meshes.dtype)
        sort_into_tiles(position, weight, self.frame, tile_ends, records)

        batches = [records]
        if self.comm.size > 1:
            plane_starts = np.append(0, tile_ends[:, -1])
            batches = self._exchange(records, plane_starts)
        stencil = (0,) * self.order
        for batch in batches:
            deposit(batch, self.spline, stencil, self.shifts, self.region.shape, self.own_planes.start, meshes)

    def _exchange(self, records: np.ndarray, plane_starts: np.ndarray) -> list[np.ndarray]:
        """Send each rank the records that touch its planes. Returns those for this rank, by sender."""
        comm = as_mpi(self.comm)
        parcels = [self._parcel_for(rank, records, plane_starts) for rank in range(comm.size)]
        counts = comm.alltoall([len(parcel) for parcel in parcels])
        received = []
        requests = []
        for rank, count in enumerate(counts):
            if rank == comm.rank:
                received.append(parcels[rank])
                continue
            inbox = np.empty((count, 4), records.dtype)
            received.append(inbox)
            requests += [comm.Irecv(inbox, rank), comm.Isend(parcels[rank], rank)]
        for request in requests:
            request.Wait()
        return received

    def _parcel_for(self, rank: int, records: np.ndarray, plane_starts: np.ndarray) -> np.ndarray:
        """The records that start in a rank's planes, or in those below from which they reach into them."""
        planes = self.region.planes_of(rank, self.comm.size)
        if planes.start == planes.stop:
            return records[:0]
        is_interlaced = len(self.shifts) > 1
        reach = self.order if is_interlaced else self.order - 1
        lowest = planes.start - reach
        parcel = records[plane_starts[max(lowest, 0)] : plane_starts[planes.stop]]
        if lowest >= 0:
            return parcel
        lowest_wrapped = max(self.region.shape[Z] + lowest, planes.stop)
        wrapped = records[plane_starts[lowest_wrapped] :]
        return np.concatenate([parcel, wrapped]) if len(wrapped) else parcel


@kernel
def sort_into_tiles(
    position: np.ndarray, weight: np.ndarray, frame: CellFrame, ends: np.ndarray, records: np.ndarray
) -> None:
    """Fill `records` by a counting sort. `ends[plane, tile]`, zero at first, gets where each tile ends."""
    for i in range(len(weight)):
        z = _cell(position, i, frame, Z, records)
        y = _cell(position, i, frame, Y, records)
        ends[_tile(z, y)] += 1

    start = 0  # the counts become starts, which then grow into ends
    for plane in range(ends.shape[0]):
        for tile in range(ends.shape[1]):
            count = ends[plane, tile]
            ends[plane, tile] = start
            start += count

    for i in range(len(weight)):
        z = _cell(position, i, frame, Z, records)
        y = _cell(position, i, frame, Y, records)
        row = np.uint64(ends[_tile(z, y)])
        ends[_tile(z, y)] += 1
        records[row, Z] = z
        records[row, Y] = y
        records[row, X] = _cell(position, i, frame, X, records)
        records[row, WEIGHT] = weight[i]


@inline
def _cell(position: np.ndarray, i: int, frame: CellFrame, axis: int, like: np.ndarray) -> float:
    """Object i's place along an axis, in cells, wrapped into the region and rounded to the precision of `like`."""
    count = frame.shape[axis]
    cell = position[i, frame.axes[axis]] * frame.scale[axis] + frame.offset[axis]
    if not 0 <= cell < count:
        cell -= count * np.floor(cell / count)
    rounded = like.dtype.type(cell)
    return rounded if 0 <= rounded < count else like.dtype.type(0)


@inline
def _tile(z: float, y: float) -> tuple[np.uint32, np.uint32]:
    """Unsigned, which spares numba's check for a negative index."""
    return np.uint32(z), np.uint32(y) // np.uint32(TILE_ROWS)


@kernel
def deposit(
    records: np.ndarray,
    spline: np.ndarray,
    stencil: tuple[int, ...],
    shifts: np.ndarray,
    shape: tuple[int, ...],
    first_plane: int,
    meshes: np.ndarray,
) -> None:
    """Add the records to `meshes[shift, plane - first_plane, y, x]`.

    The order is given as the length of `stencil`, which is part of its type, so the compiler unrolls the loops. Away
    from the edges, an object's points along x are one vector of four.
    """
    order = len(stencil)
    coefficients = fours(spline, 0)
    nz, ny, nx = shape
    _, planes, _, pitch = meshes.shape
    for i in range(len(records)):
        for mesh in range(len(shifts)):
            z, weights_z = _spline(records[i, Z] + shifts[mesh], coefficients, order)
            y, weights_y = _spline(records[i, Y] + shifts[mesh], coefficients, order)
            x, weights_x = _spline(records[i, X] + shifts[mesh], coefficients, order)
            weights_x = weights_x * records[i, WEIGHT]

            if first_plane <= z <= first_plane + planes - order and y + order <= ny and x + 4 <= nx:
                corner = ((mesh * planes + z - first_plane) * ny + y) * pitch + x
                for dz in range(order):
                    weights_xz = weights_x * weights_z[dz]
                    for dy in range(order):
                        row = fours(meshes, corner + (dz * ny + dy) * pitch)
                        row[0] = row[0] + weights_xz * weights_y[dy]
                continue

            for dz in range(order):  # at an edge of the box or of this rank's planes
                plane = _wrapped(z + dz, nz) - first_plane
                if 0 <= plane < planes:
                    for dy in range(order):
                        line = _wrapped(y + dy, ny)
                        for dx in range(order):
                            weight = weights_x[dx] * weights_z[dz] * weights_y[dy]
                            meshes[mesh, plane, line, _wrapped(x + dx, nx)] += weight


@inline
def _spline(cell: float, coefficients: Cursor, order: int) -> tuple[np.int64, Vector]:
    """The first point that an object touches along an axis, and the weights of four from there, by Horner's rule."""
    first = np.floor(cell)
    fraction = cell - first
    weights = coefficients[order - 1]
    for power in range(order - 2, -1, -1):
        weights = weights * fraction + coefficients[power]
    return np.int64(first), weights


@inline
def _wrapped(index: np.int64, count: int) -> np.int64:
    return index if index < count else index - count
