"""Single passes over objects or a mesh, which NumPy would make several of."""

import numpy as np

from ensemble.kernels.jit import kernel


@kernel
def inspect_objects(
    position: np.ndarray, w: np.ndarray, box: np.ndarray, near: float, bounds: np.ndarray
) -> tuple[int, int, int, int]:
    """Widen `bounds` to hold the objects with weight. `box` and `bounds` are a lowest and a highest corner.

    Returns how many objects have weight, how many of all are not finite, and how many of those with weight lie
    outside the box, and within `near` of the origin.
    """
    count = broken = outside = close = 0
    low_x, low_y, low_z = bounds[0]  # as scalars, which stay in registers
    high_x, high_y, high_z = bounds[1]
    for i in range(len(w)):
        x = position[i, 0]
        y = position[i, 1]
        z = position[i, 2]
        distance_squared = x * x + y * y + z * z
        is_finite = distance_squared + abs(w[i]) < np.inf
        broken += not is_finite
        if w[i] == 0:
            continue
        count += 1
        close += distance_squared < near * near
        is_inside = box[0, 0] <= x <= box[1, 0] and box[0, 1] <= y <= box[1, 1] and box[0, 2] <= z <= box[1, 2]
        outside += not is_inside
        low_x, low_y, low_z = min(low_x, x), min(low_y, y), min(low_z, z)
        high_x, high_y, high_z = max(high_x, x), max(high_y, y), max(high_z, z)
    bounds[0, 0], bounds[0, 1], bounds[0, 2] = low_x, low_y, low_z
    bounds[1, 0], bounds[1, 1], bounds[1, 2] = high_x, high_y, high_z
    return count, broken, outside, close


@kernel
def subtract(data: np.ndarray, alpha: float, randoms: np.ndarray) -> None:
    """data -= alpha * randoms, without a temporary mesh."""
    for i in range(len(data)):
        data[i] -= alpha * randoms[i]
