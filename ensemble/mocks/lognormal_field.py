"""A lognormal density whose spectrum is Kaiser's in redshift space.

The density is exp(G - var G / 2) for a Gaussian field G with correlation function ln(1 + xi), where xi is the
redshift-space one (Coles & Jones 1991). A box has one line of sight. A cut sky blends six such fields G, made from
the same noise for six lines of sight, into the field for each cell's own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble.mocks.regions import Box, Region
from ensemble.mocks.slabs import Grid, share, to_cells, to_modes
from ensemble.theory.linear_power import Clustering

CACHE_BYTES = 2**30  # of plans kept in a process; the newest is always kept


@dataclass(frozen=True)
class Plane:
    """The cells of one plane of x that can hold galaxies, with each axis' weight and half the variance of G."""

    cells: np.ndarray | slice
    blend: np.ndarray
    half_variance: np.ndarray


@dataclass(frozen=True)
class Plan:
    """A rank's share of what every mock needs. `amplitudes` has axes (line of sight, k_y, k_x, k_z)."""

    amplitudes: np.ndarray
    planes: tuple[Plane, ...]

    @property
    def nbytes(self) -> int:
        return self.amplitudes.nbytes + sum(
            plane.blend.nbytes + 2 * plane.half_variance.nbytes for plane in self.planes
        )


_plans: dict[tuple[object, ...], Plan] = {}


def cell_window(k: Sequence[np.ndarray], grid: Grid) -> np.ndarray:
    """The factor on the power from spreading galaxies evenly in their cells."""
    x, y, z = (np.sinc(part * spacing / (2 * np.pi)) for part, spacing in zip(k, grid.spacing, strict=True))
    return (x * y * z) ** 2


def cell_power(k: Sequence[np.ndarray], los: np.ndarray, clustering: Clustering, grid: Grid) -> np.ndarray:
    """The spectrum that the cells need for the galaxies' to be Kaiser's."""
    length = np.sqrt(k[0] ** 2 + k[1] ** 2 + k[2] ** 2)
    mu = (k[0] * los[0] + k[1] * los[1] + k[2] * los[2]) / np.maximum(length, 1e-30)
    return clustering.power(length, mu) / cell_window(k, grid)


def _amplitudes(los: np.ndarray, clustering: Clustering, grid: Grid, comm: Any) -> Iterator[np.ndarray]:
    """The root of the power of G, in units of the cell's volume. Where ln(1 + xi) asks for negative power, none."""
    planes = share(grid.shape[1], comm)
    power = (cell_power(grid.wavevectors(plane), los, clustering, grid) / grid.cell_volume for plane in planes)
    xi = to_cells(power, grid, grid.shape[0], comm)
    gaussian = to_modes((np.log1p(np.maximum(plane, -0.99)) for plane in xi), grid, comm)
    return (np.sqrt(np.maximum(plane.real, 0)) for plane in gaussian)


def _covariance(amplitudes: np.ndarray, grid: Grid, comm: Any) -> np.ndarray:
    """Of the fields for the lines of sight, in one cell. Planes are summed in one order on any number of ranks."""
    twice = np.full(amplitudes.shape[-1], 2.0)
    twice[[0, -1]] = 1
    sums = [np.einsum("aij,bij->ab", plane * twice, plane.astype(float)) for plane in amplitudes.swapaxes(0, 1)]
    if comm is not None:
        sums = [plane for part in comm.allgather(sums) for plane in part]
    return np.sum(sums, axis=0) / grid.cells


def _plane(index: int, region: Region, grid: Grid, covariance: np.ndarray) -> Plane:
    if isinstance(region, Box):
        return Plane(slice(None), np.ones((1, 1), np.float32), covariance[0].astype(np.float32) / 2)
    centers = corners(index, np.arange(grid.shape[1] * grid.shape[2]), grid) + np.divide(grid.spacing, 2)
    cells = np.flatnonzero(region.near(centers, float(np.linalg.norm(grid.spacing)) / 2))
    blend = region.blend(centers[cells])
    variance = (np.einsum("ab,bn->an", covariance, blend) * blend).sum(axis=0)
    return Plane(cells.astype(np.int32), blend.astype(np.float32), variance.astype(np.float32) / 2)


def corners(plane: int, cells: np.ndarray, grid: Grid) -> np.ndarray:
    """The lowest corners of cells, numbered within a plane of x."""
    return np.column_stack([np.full(len(cells), plane), *np.divmod(cells, grid.shape[2])]) * grid.spacing + grid.origin


def plan_for(region: Region, clustering: Clustering, grid: Grid, comm: Any = None) -> Plan:
    """This rank's plan, made once a process. Collective."""
    key = (region, clustering, grid, (0, 1) if comm is None else (comm.rank, comm.size))
    plan = _plans.pop(key, None)
    everywhere = comm is None or all(comm.allgather(plan is not None))
    if plan is None or not everywhere:
        nx, ny, nz = grid.shape
        amplitudes = np.zeros((len(region.axes), len(share(ny, comm)), nx, nz // 2 + 1), np.float32)
        for slab, los in zip(amplitudes, region.axes, strict=True):
            for row, plane in zip(slab, _amplitudes(los, clustering, grid, comm), strict=True):
                row[:] = plane
        covariance = _covariance(amplitudes, grid, comm)
        plan = Plan(amplitudes, tuple(_plane(index, region, grid, covariance) for index in share(grid.used, comm)))
        while _plans and (len(_plans) >= 32 or plan.nbytes + sum(p.nbytes for p in _plans.values()) > CACHE_BYTES):
            del _plans[next(iter(_plans))]
    _plans[key] = plan
    return plan


def _noise(seed: Sequence[int], plane: int, grid: Grid) -> np.ndarray:
    """One plane of k_y of the transform of white noise with unit variance in a cell."""
    nx, _, nz = grid.shape
    noise = np.random.default_rng([*seed, plane]).standard_normal((nx, nz + 2), np.float32).view(np.complex64)
    noise *= (grid.cells / 2) ** 0.5
    noise[:, :: nz // 2] *= 2**0.5  # of the first and last k_z, the inverse transform keeps the Hermitian half alone
    return noise


def densities(plan: Plan, grid: Grid, seed: Sequence[int], comm: Any = None) -> Iterator[np.ndarray]:
    """1 + delta in the cells of each of the plan's planes. The call itself is collective."""
    noise = [_noise(seed, plane, grid) for plane in share(grid.shape[1], comm)]
    fields = [-plane.half_variance for plane in plan.planes]
    for axis, amplitudes in enumerate(plan.amplitudes):
        gaussian = to_cells(map(np.multiply, amplitudes, noise), grid, grid.used, comm)
        for index, (plane, values) in enumerate(zip(plan.planes, gaussian, strict=True)):
            fields[index] = fields[index] + plane.blend[axis] * values.ravel()[plane.cells]
    return map(np.exp, fields)
