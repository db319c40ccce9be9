"""The part of the mesh that a survey touches, and how its planes are shared among ranks.

Inside the estimator the axes are renamed. z is the polar axis: planes lie across it, and ranks split it. y is
transformed first, and x runs along the lanes of a vector. Arrays are indexed [z, y, x].
"""

from dataclasses import dataclass

import numpy as np

from ensemble.kernels.lanes import lane_count


@dataclass(frozen=True, eq=False)
class SubMesh:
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
