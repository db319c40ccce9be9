"""The buffer between planes and columns, through which ranks trade their planes for their groups of columns.

A rank's columns lie as [group][plane][column]. Plane kernels find each group by a table of addresses, so they
write their own rank's groups in place. On one node they write the other ranks' in place too, through shared
memory; across nodes those go to an outbox and travel as messages.
"""

import os
import shutil

import numpy as np

from ensemble.kernels.lanes import LINE, aligned
from ensemble.kernels.modes import COLUMNS, ModeLayout
from ensemble.kernels.submesh import SubMesh
from ensemble.ranks import Comm, as_mpi

MESSAGE_BYTES = 2**30  # far below 2^31, in bytes as well as in items


class Transposition:
    """`copies` buffers, one for each interlaced mesh. This form serves one rank, and ranks on several nodes."""

    def __init__(self, region: SubMesh, modes: ModeLayout, copies: int, comm: Comm) -> None:
        self.comm, self.cuts, self.nz = comm, region.cuts(comm.size), region.shape[0]
        self.cell = COLUMNS * 2 * modes.lanes  # numbers of one group in one plane
        dealt = np.arange(len(modes.order))
        self.owned = np.bincount(dealt % comm.size, minlength=comm.size)
        self.inside = np.bincount(dealt[: modes.inside.sum()] % comm.size, minlength=comm.size)
        self.buffers, self.home, starts, steps = self._allocate(copies, region.dtype)
        self.starts, owner = starts, dealt % comm.size
        addresses = np.empty(len(dealt), np.int64)
        addresses[modes.order] = (starts[owner] + dealt // comm.size * steps[owner]) * COLUMNS
        self.addresses = addresses.reshape(modes.blocks, modes.groups)  # in points, for this rank's first plane

    def _allocate(self, copies: int, dtype: np.dtype) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
        """The buffers; and in cells, where this rank's columns start, and each rank's start and step for its planes."""
        rank = self.comm.rank
        steps = np.full(self.comm.size, self.cuts[rank + 1] - self.cuts[rank])
        steps[rank] = self.nz
        starts = np.r_[0, np.cumsum(steps * self.owned)]
        buffers, home = aligned((copies, starts[-1] * self.cell), dtype), int(starts[rank])
        starts[rank] += self.cuts[rank]
        return buffers, home, starts[:-1], steps

    @property
    def home_points(self) -> int:
        return self.home * COLUMNS

    def to_columns(self, copy: int, everything: bool) -> None:
        """After the planes are written: deliver all groups, or those inside k_max."""
        self._trade(copy, self.owned if everything else self.inside, forward=True)

    def to_planes(self, copy: int) -> None:
        self._trade(copy, self.owned, forward=False)

    def wait_for_readers(self) -> None:
        """Before the planes are written."""

    def close(self) -> None:
        """Collective."""

    def _trade(self, copy: int, groups: np.ndarray, forward: bool) -> None:
        if self.comm.size == 1:
            return
        from mpi4py import MPI

        comm, buffer, planes = as_mpi(self.comm), self.buffers[copy], np.diff(self.cuts)
        unit = MPI.BYTE.Create_contiguous(self.cell * buffer.itemsize).Commit()
        most = max(1, MESSAGE_BYTES // (unit.size * int(planes.max())))
        of_planes, of_columns = (comm.Isend, comm.Irecv) if forward else (comm.Irecv, comm.Isend)
        requests = []
        for other in np.roll(np.arange(comm.size), -comm.rank)[1:].tolist():
            for first in range(0, groups[comm.rank] if planes[other] else 0, most):
                strided = unit.Create_vector(min(most, groups[comm.rank] - first), planes[other], self.nz).Commit()
                start = self.home + first * self.nz + self.cuts[other]
                requests.append(of_columns([buffer[start * self.cell :], 1, strided], other))
                strided.Free()
            for first in range(0, groups[other] if planes[comm.rank] else 0, most):
                start, count = self.starts[other] + first * planes[comm.rank], min(most, groups[other] - first)
                requests.append(of_planes([buffer[start * self.cell :], count * planes[comm.rank], unit], other))
        MPI.Request.Waitall(requests)
        unit.Free()


class SharedTransposition(Transposition):
    """For ranks on one node: one buffer in shared memory, and barriers in place of messages."""

    def _allocate(self, copies: int, dtype: np.dtype) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
        from mpi4py import MPI

        starts = np.r_[0, np.cumsum(self.owned)] * self.nz
        size = copies * int(starts[-1]) * self.cell * dtype.itemsize
        self.window = MPI.Win.Allocate_shared(size + LINE if self.comm.rank == 0 else 0, 1, comm=as_mpi(self.comm))
        memory = np.asarray(self.window.Shared_query(0)[0], np.uint8)
        buffers = memory[-memory.ctypes.data % LINE :][:size].view(dtype).reshape(copies, -1)
        return (
            buffers,
            int(starts[self.comm.rank]),
            starts[:-1] + self.cuts[self.comm.rank],
            np.full(self.comm.size, self.nz),
        )

    def _trade(self, copy: int, groups: np.ndarray, forward: bool) -> None:
        as_mpi(self.comm).Barrier()

    def wait_for_readers(self) -> None:
        as_mpi(self.comm).Barrier()

    def close(self) -> None:
        self.window.Free()


def plan_transposition(region: SubMesh, modes: ModeLayout, copies: int, comm: Comm) -> Transposition:
    """Shared memory where all ranks have it and it has room, unless ENSEMBLE_SHARED_MEMORY is 0."""
    shared = comm.size > 1
    if shared:
        from mpi4py import MPI

        node = as_mpi(comm).Split_type(MPI.COMM_TYPE_SHARED)
        size = copies * len(modes.order) * region.shape[0] * COLUMNS * 2 * modes.lanes * region.dtype.itemsize
        roomy = os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free > 4 * size
        shared = all(
            comm.allgather(node.size == comm.size and roomy and os.environ.get("ENSEMBLE_SHARED_MEMORY") != "0")
        )
        node.Free()
    return (SharedTransposition if shared else Transposition)(region, modes, copies, comm)
