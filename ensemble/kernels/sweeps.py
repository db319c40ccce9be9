"""Single passes over objects or a mesh, which NumPy would make several of."""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import inline, kernel
from ensemble.kernels.scalars import greater, lesser, plus

RUN = 1024  # objects that are summed before they join the total, which keeps rounding errors small
_ODD = np.uint64(0x9E3779B97F4A7C15)  # a multiplier that spreads the bits
_HALF = np.uint64(32)


class WeightSums(NamedTuple):
    """With w = weight * fkp."""

    weight: float
    w: float
    w2: float
    norm: float  # of nbar * w * fkp


@kernel
def weigh(weight: np.ndarray, fkp: np.ndarray, nbar: np.ndarray, w: np.ndarray) -> WeightSums:
    """Fill `w` with weight * fkp. A column that is shorter than `w` is one number, repeated for a RUN."""
    all_weight = all_w = all_w2 = all_norm = 0.0
    for first in range(0, len(w), RUN):
        products = w[first : first + RUN]
        weights = _run_of(weight, first, len(w))
        fkps = _run_of(fkp, first, len(w))
        nbars = _run_of(nbar, first, len(w))
        of_weight = of_w = of_w2 = of_norm = 0.0
        for i in range(len(products)):
            product = weights[i] * fkps[i]
            products[i] = product
            of_weight = plus(of_weight, weights[i])
            of_w = plus(of_w, product)
            of_w2 = plus(of_w2, product * product)
            of_norm = plus(of_norm, nbars[i] * product * fkps[i])
        all_weight += of_weight
        all_w += of_w
        all_w2 += of_w2
        all_norm += of_norm
    return WeightSums(all_weight, all_w, all_w2, all_norm)


@inline
def _run_of(column: np.ndarray, first: int, count: int) -> np.ndarray:
    start = first if len(column) == count else 0
    return column[start : start + RUN]


@kernel
def inspect_objects(
    position: np.ndarray, w: np.ndarray, box: np.ndarray, near: float, bounds: np.ndarray
) -> tuple[int, int, int, int]:
    """Widen `bounds` to hold the objects with weight. `box` and `bounds` are a lowest and a highest corner.

    `position` is flat. Returns how many objects have weight, how many of all are not finite, and how many of those
    with weight lie outside the box, and within `near` of the origin.
    """
    count = broken = outside = close = 0
    low_x, low_y, low_z = bounds[0]  # as scalars, which stay in registers
    high_x, high_y, high_z = bounds[1]
    left, front, bottom = box[0]
    right, back, top = box[1]
    for i in range(len(w)):  # without branches, so that it runs on vectors
        x = position[3 * i]
        y = position[3 * i + 1]
        z = position[3 * i + 2]
        distance_squared = x * x + y * y + z * z
        is_finite = distance_squared + abs(w[i]) < np.inf
        counts = is_finite & (w[i] != 0)
        is_outside = (x < left) | (x > right) | (y < front) | (y > back) | (z < bottom) | (z > top)
        broken += not is_finite
        count += counts
        close += counts & (distance_squared < near * near)
        outside += counts & is_outside
        low_x = lesser(low_x, x if counts else np.inf)
        low_y = lesser(low_y, y if counts else np.inf)
        low_z = lesser(low_z, z if counts else np.inf)
        high_x = greater(high_x, x if counts else -np.inf)
        high_y = greater(high_y, y if counts else -np.inf)
        high_z = greater(high_z, z if counts else -np.inf)
    bounds[0, 0], bounds[0, 1], bounds[0, 2] = low_x, low_y, low_z
    bounds[1, 0], bounds[1, 1], bounds[1, 2] = high_x, high_y, high_z
    return count, broken, outside, close


@kernel
def choose_by_hash(bits: np.ndarray, highest: np.uint64, chosen: np.ndarray) -> int:
    """Write to `chosen` the objects whose hash is at most `highest`, and count them. `bits` views flat positions."""
    count = 0
    for i in range(len(chosen)):
        key = _mixed(_mixed(_mixed(bits[3 * i]) ^ bits[3 * i + 1]) ^ bits[3 * i + 2])
        if key <= highest:
            chosen[count] = i
            count += 1
    return count


@inline
def _mixed(bits: np.uint64) -> np.uint64:
    return (bits ^ (bits >> _HALF)) * _ODD  # rounded numbers leave the lower half zero


@kernel
def add_to_cells(position: np.ndarray, w: np.ndarray, per_length: np.ndarray, cells: np.ndarray) -> None:
    """Add each w to the cell of its flat `position`. The grid repeats, and each of its sizes is a power of two."""
    along_x, along_y, along_z = per_length
    nx, ny, nz = cells.shape
    for i in range(len(w)):
        x = int(np.floor(position[3 * i] * along_x)) & (nx - 1)
        y = int(np.floor(position[3 * i + 1] * along_y)) & (ny - 1)
        z = int(np.floor(position[3 * i + 2] * along_z)) & (nz - 1)
        cells[np.uint64(x), np.uint64(y), np.uint64(z)] += w[i]


@kernel
def subtract(data: np.ndarray, alpha: float, randoms: np.ndarray) -> None:
    """data -= alpha * randoms, without a temporary mesh."""
    for i in range(len(data)):
        data[i] -= alpha * randoms[i]
