"""Which bins no mode of a mesh falls in, worked out without the mesh."""

import numpy as np

from ensemble.estimator.settings import ROUNDING, Mesh


def empty_bins(mesh: Mesh, edges: np.ndarray) -> np.ndarray:
    """The indices of the bins that hold no mode but k = 0. The `edges` are in h/Mpc."""
    limits = (edges / (1 + ROUNDING)) ** 2
    squares = []
    for side, size in zip(mesh.box, mesh.size, strict=True):
        k = 2 * np.pi / side * np.arange(size // 2 + 1)
        squares.append(k[k <= edges[-1]] ** 2)
    in_plane = np.unique(np.add.outer(squares[0], squares[1]))

    filled = np.zeros(len(edges) - 1, bool)
    for height in squares[2]:
        candidates = in_plane if height else in_plane[1:]
        below_edge = np.searchsorted(candidates, limits - height)
        filled |= np.diff(below_edge) > 0
    return np.flatnonzero(~filled)
