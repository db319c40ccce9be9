"""From painted meshes to sums over modes: the order in which the kernels run, and the memory they work in."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ensemble.errors import InputError
from ensemble.estimator.cropping import around, taper, whole_box
from ensemble.estimator.settings import Mesh
from ensemble.kernels.columns import Columns, correlate_columns, correlate_stored, deconvolve_columns
from ensemble.kernels.fft import plan_transform
from ensemble.kernels.harmonics import Harmonic, azimuthal, harmonic
from ensemble.kernels.lanes import aligned, as_points, as_reals
from ensemble.kernels.modes import ModeLayout, assign_bins, empty_into_bins
from ensemble.kernels.painting import Painter, compensation
from ensemble.kernels.planes import Planes, restore_planes, transform_planes
from ensemble.kernels.submesh import SubMesh
from ensemble.kernels.transposition import plan_transposition
from ensemble.ranks import Comm, total


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])])


def _plan_planes(region: SubMesh, size: tuple[int, ...], modes: ModeLayout, planes: slice) -> Planes:
    dtype, lanes, (_, _, nx) = region.dtype, modes.lanes, region.shape
    along_y, along_x, padded = plan_transform(size[1], dtype), plan_transform(size[2], dtype), -(-nx // lanes) * lanes
    along_x = along_x._replace(place=_padded(along_x.place, size[2] + lanes))
    ky = np.where(modes.ky < modes.half[1], modes.ky, 0).ravel()
    z, y, x = (
        as_reals(at, dtype)
        for at in (region.coordinates(0)[planes], region.coordinates(1), region.coordinates(2, padded))
    )
    plus, minus = (aligned((max(size) + 1, 2, lanes), dtype) for _ in range(2))
    sheet = aligned((2 * modes.blocks * padded, 2, lanes), dtype)
    return Planes(along_y, along_x, z, y, x, nx, along_y.place[np.r_[ky, size[1] - ky]], plus, minus, sheet)


def _plan_turns(region: SubMesh, modes: ModeLayout, m: int) -> tuple[np.ndarray, np.ndarray]:
    """The azimuthal factors of one m: in configuration space by strip and y, and in Fourier space by block and k_x."""
    y, x = region.coordinates(1)[:, None], region.coordinates(2, region.pitch).reshape(-1, 1, modes.lanes)
    _, ky, kx = modes.pairs.unit
    of_r, of_k = (
        azimuthal(m, x, y) * np.hypot(x, y) ** (m % 2),
        azimuthal(m, kx * modes.kx.reshape(-1, 1), ky * modes.ky[:, None]),
    )
    return as_points(of_r, region.dtype), as_points(of_k / 2, region.dtype)


def _plan_factors(mesh: Mesh, size: tuple[int, ...], modes: ModeLayout) -> tuple[np.ndarray, ...]:
    z, y, x = (compensation(n, mesh.order, mesh.interlacing) for n in size)
    y = _padded(y[:, : modes.half[1]], modes.ky.size).reshape(len(y), *modes.ky.shape)
    kind = np.result_type(mesh.dtype, np.complex64)
    return (z / mesh.interlacing).astype(kind), as_points(y, mesh.dtype), x.astype(kind)


class MeshPower:
    """Sums F_l(k) conj F_0(k) over the modes of each bin, for any pair of its `slots` fields. All collective.

    A survey gives the `bounds` of its objects; a periodic box gives its `los`. `edges` are evenly spaced.
    """

    def __init__(
        self,
        mesh: Mesh,
        edges: np.ndarray,
        comm: Comm,
        *,
        bounds: np.ndarray | None = None,
        los: str | None = None,
        slots: int = 1,
    ) -> None:
        self.mesh, self.comm, self.periodic, dtype = mesh, comm, bounds is None, mesh.dtype
        self.region = region = whole_box(mesh, str(los)) if bounds is None else around(mesh, bounds)
        self.painter = Painter(region, mesh.order, mesh.interlacing, comm)
        size, planes = tuple(mesh.size[axis] for axis in region.axes), slice(*region.cuts(comm.size)[comm.rank :][:2])
        self.layout = modes = ModeLayout(size, region.spacing * size, edges[-1], dtype, comm.rank, comm.size)
        if len(set(comm.allgather(modes.lanes))) > 1:
            raise InputError("Only some of the ranks' processors have AVX-512. Ask for nodes of one kind.")
        self.planes, self.factors = _plan_planes(region, size, modes, planes), _plan_factors(mesh, size, modes)
        signal, combined = (aligned((size[0] + 1, 2, modes.lanes), dtype) for _ in range(2))
        folded = aligned((slots, size[0], modes.lanes), dtype)
        self.columns = Columns(plan_transform(size[0], dtype), region.shape[0], 0, signal, combined, folded)
        self.slots, self.reserved = slots, False
        if bounds is not None:
            z, y, x = (taper(region, mesh, bounds, axis) for axis in range(3))
            self.tapers = tuple(as_reals(t, dtype) for t in (z[planes] / np.prod(size), y, _padded(x, region.pitch)))
        self._turns = cache(partial(_plan_turns, region, modes))
        self.bins, counts, k_sums = (
            np.empty(modes.folded, np.uint16),
            np.zeros(len(edges), np.int64),
            np.zeros(len(edges)),
        )
        assign_bins(
            modes.pairs,
            modes.half[1],
            float(edges[0]),
            (edges[-1] - edges[0]) / (len(edges) - 1),
            self.bins,
            counts,
            k_sums,
        )
        self.modes = total(comm, counts)[:-1]
        self.k_eff = total(comm, k_sums)[:-1] / np.where(self.modes, self.modes, np.nan)

    def deconvolve(self, slot: int, meshes: np.ndarray, returning: bool = True) -> None:
        """Keep F_0 of painted meshes in a slot. If `returning`, a survey's meshes[0] becomes its tapered field."""
        self._reserve()
        returning, trade = returning and not self.periodic, self.transposition
        trade.wait_for_readers()
        for copy, mesh in enumerate(meshes):
            self._to_columns(mesh, harmonic(0, 0, mesh.dtype), copy, everything=returning)
        deconvolve_columns(
            self.columns, self.layout.pairs, trade.buffers, self.factors, self.monopoles[slot], returning
        )
        if returning:
            trade.to_planes(0)
            restore_planes(self.planes, trade.buffers[0], trade.addresses, self.tapers, meshes[0])

    def correlate(self, slot: int, field: np.ndarray, ell: int, partners: Sequence[int]) -> np.ndarray:
        """Sums of shape (partner, bin), with F_l from a slot and its field. Odd poles give the imaginary part."""
        pairs, others = self.layout.pairs, np.array(partners, np.int64)
        if self.periodic or ell == 0:
            correlate_stored(
                self.columns, pairs, slot, harmonic(ell, 0, field.dtype), self.monopoles, others, self.sums
            )
        else:
            buffers = self.transposition.buffers  # used in turn, so that a rank seldom waits for one to be read
            for m in range(ell + 1):
                h, copy = harmonic(ell, m, field.dtype), m % len(buffers)
                if m == 0 or len(buffers) == 1:
                    self.transposition.wait_for_readers()
                self._to_columns(field, h, copy, everything=False)
                correlate_columns(self.columns, pairs, buffers[copy], h, self.monopoles, others, self.sums)
        totals = np.zeros((len(others), len(self.modes) + 1, self.layout.lanes))
        for sums, target in zip(self.sums, totals, strict=False):
            empty_into_bins(pairs, self.bins, sums, target)
        return total(self.comm, totals.sum(axis=2))[:, :-1]

    def release(self) -> None:
        """Give back the large arrays, and with them the slots' contents. The tables stay."""
        if self.reserved:
            self.transposition.close()
            del self.transposition, self.monopoles, self.sums
            self.reserved = False

    def _reserve(self) -> None:
        if not self.reserved:
            modes, dtype = self.layout, self.mesh.dtype
            self.transposition = plan_transposition(self.region, modes, self.mesh.interlacing, self.comm)
            self.columns = self.columns._replace(home=self.transposition.home_points)
            self.monopoles = aligned((self.slots, 8 * modes.folded), dtype)
            self.sums = aligned((self.slots, modes.folded), dtype)
            self.reserved = True

    def _to_columns(self, field: np.ndarray, h: Harmonic, copy: int, everything: bool) -> None:
        modes, trade = self.layout, self.transposition
        groups = np.full(modes.blocks, modes.groups) if everything else modes.inside
        transform_planes(self.planes, field, h, *self._turns(h.m), groups, trade.addresses, trade.buffers[copy])
        trade.to_columns(copy, everything)
