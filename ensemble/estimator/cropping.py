"""The part of the mesh that a survey touches, and the taper at its ends."""

import numpy as np

from ensemble.estimator.settings import MARGIN, Mesh
from ensemble.kernels.submesh import SubMesh

FADE = 5  # cells over which the taper falls to zero
CLEAR = 2  # cells outside the objects' bounds that it never touches


def whole_box(mesh: Mesh, los: str) -> SubMesh:
    polar = "xyz".index(los)
    axes = [polar, *(axis for axis in range(3) if axis != polar)]
    corner = np.subtract(mesh.center, np.divide(mesh.box, 2))
    return SubMesh(tuple(axes), corner[axes], mesh.spacing[axes], tuple(mesh.size[axis] for axis in axes), mesh.dtype)


def around(mesh: Mesh, bounds: np.ndarray) -> SubMesh:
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
    return SubMesh(tuple(axes.tolist()), origin[axes], mesh.spacing[axes], tuple(count[axes].tolist()), mesh.dtype)


def taper(region: SubMesh, mesh: Mesh, bounds: np.ndarray, axis: int) -> np.ndarray:
    """One near the objects, falling as sin^2 to zero at the region's ends; one throughout if the box has no room."""
    (low, high), at, cell = bounds[:, region.axes[axis]], region.coordinates(axis), region.spacing[axis]
    end = min(MARGIN, (mesh.size[region.axes[axis]] - (high - low) / cell) / 2)
    if end < FADE:
        return np.ones(len(at))
    outside = np.maximum(low - at, at - high) / cell
    return np.sin(np.pi / 2 * np.clip((end - outside) / min(FADE, end - CLEAR), 0, 1)) ** 2
