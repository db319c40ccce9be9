"""The part of the mesh that a survey touches, and how its planes are shared among ranks.

Inside the estimator the axes are renamed. z is the polar axis: planes lie across it, and ranks split it. y is
transformed first, and x runs along the lanes of a vector. Arrays are indexed [z, y, x].
"""

from dataclasses import dataclass

import numpy as np

from ensemble.estimator.lanes import lane_count
from ensemble.estimator.settings import MARGIN, Mesh

FADE = 5  # cells over which the taper falls to zero
CLEAR = 2  # cells outside the objects' bounds that it never touches


@dataclass(frozen=True, eq=False)
class Region:
    """A block of mesh points. Positions wrap around it, which matters only where it spans the whole box."""

    axes: tuple[int, ...]  # the user's axis behind each of z, y and x
    origin: np.ndarray  # position of the first point
    spacing: np.ndarray
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def pitch(self) -> int:
        """Numbers in a stored row: an odd count of vectors, so that rows fall into different cache sets."""
        lanes = lane_count(self.dtype)
        return (-(-self.shape[2] // lanes) | 1) * lanes

    def cuts(self, ranks: int) -> np.ndarray:
        """Rank r holds the planes from cuts[r] up to cuts[r + 1]; it may hold none."""
        return self.shape[0] * np.arange(ranks + 1) // ranks

    def coordinates(self, axis: int, count: int | None = None) -> np.ndarray:
        return self.origin[axis] + self.spacing[axis] * np.arange(count or self.shape[axis])


def whole_box(mesh: Mesh, los: str) -> Region:
    polar = "xyz".index(los)
    axes = [polar, *(axis for axis in range(3) if axis != polar)]
    corner = np.subtract(mesh.center, np.divide(mesh.box, 2))
    return Region(tuple(axes), corner[axes], mesh.spacing[axes], tuple(mesh.size[axis] for axis in axes), mesh.dtype)


def around(mesh: Mesh, bounds: np.ndarray) -> Region:
    """The mesh points within MARGIN cells of `bounds`, or the box's worth of them that is centred there.

    The shortest side becomes the polar axis and the longest is transformed first, which skips the most work.
    """
    corner, size = np.subtract(mesh.center, np.divide(mesh.box, 2)), np.array(mesh.size)
    low, high = (bounds - corner) / mesh.spacing
    first = np.floor(low - MARGIN) + 1
    count = np.ceil(high + MARGIN) - first
    first = np.where(count < size, first, np.round((low + high - size + 1) / 2))
    count = np.minimum(count, size).astype(int)
    axes = np.argsort(count / size, kind="stable")[[0, 2, 1]]
    origin = corner + first * mesh.spacing
    return Region(tuple(axes.tolist()), origin[axes], mesh.spacing[axes], tuple(count[axes].tolist()), mesh.dtype)


def taper(region: Region, mesh: Mesh, bounds: np.ndarray, axis: int) -> np.ndarray:
    """One near the objects, falling as sin^2 to zero at the region's ends; one throughout if the box has no room."""
    (low, high), at, cell = bounds[:, region.axes[axis]], region.coordinates(axis), region.spacing[axis]
    end = min(MARGIN, (mesh.size[region.axes[axis]] - (high - low) / cell) / 2)
    if end < FADE:
        return np.ones(len(at))
    outside = np.maximum(low - at, at - high) / cell
    return np.sin(np.pi / 2 * np.clip((end - outside) / min(FADE, end - CLEAR), 0, 1)) ** 2
