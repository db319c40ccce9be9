"""Single passes over objects or a mesh, which NumPy would make several of."""

import numpy as np

from ensemble.kernels.jit import kernel


@kernel
def inspect(
    position: np.ndarray, w: np.ndarray, box: np.ndarray, near: float, bounds: np.ndarray
) -> tuple[int, int, int, int]:
    """Widen `bounds` to the objects with weight; count those, and the ones not finite, outside the box, and near."""
    count = broken = outside = close = 0
    (x0, y0, z0), (x1, y1, z1) = bounds[0], bounds[1]
    for i in range(len(w)):
        x, y, z = position[i, 0], position[i, 1], position[i, 2]
        square = x * x + y * y + z * z
        broken += not square + abs(w[i]) < np.inf
        if w[i] != 0:
            count += 1
            close += square < near * near
            x0, y0, z0, x1, y1, z1 = min(x0, x), min(y0, y), min(z0, z), max(x1, x), max(y1, y), max(z1, z)
            outside += not (box[0, 0] <= x <= box[1, 0] and box[0, 1] <= y <= box[1, 1] and box[0, 2] <= z <= box[1, 2])
    bounds[0, 0], bounds[0, 1], bounds[0, 2], bounds[1, 0], bounds[1, 1], bounds[1, 2] = x0, y0, z0, x1, y1, z1
    return count, broken, outside, close


@kernel
def subtract(data: np.ndarray, alpha: float, randoms: np.ndarray) -> None:
    """data -= alpha * randoms, without a temporary mesh."""
    for i in range(len(data)):
        data[i] -= alpha * randoms[i]
