"""Kernels on planes across the polar axis: the y and x passes of each transform, fused with what surrounds them.

A plane is transformed along y with lanes along x, transposed in cache, and transformed along x with lanes
along k_y. Rows and planes outside the region are zero, and cost nothing.

A painted mesh, which is read with l = 0, lies as [z][y][x]. The tapered field, which is read for every other
(l, m), lies as [z][strip][y][lane], so that each strip of one vector's width is one run of memory.
"""

from typing import Any, NamedTuple

import numpy as np

from ensemble.kernels.fft import Transform, fft
from ensemble.kernels.harmonics import Harmonic, polar
from ensemble.kernels.jit import inline, kernel
from ensemble.kernels.lanes import conj, fence, over_i, point, points, reals, splat, stream, transpose, width
from ensemble.kernels.modes import COLUMNS, PAIRS


class Planes(NamedTuple):
    along_y: Transform
    along_x: Transform
    z: np.ndarray  # coordinates of this rank's planes
    y: np.ndarray
    x: np.ndarray  # padded to whole vectors
    nx: int
    rows: np.ndarray  # where the y pass leaves each k_y, then each -k_y
    plus: np.ndarray  # room for one signal
    minus: np.ndarray
    sheet: np.ndarray  # room for a plane between its two passes


@inline
def _weigh(p: Planes, values: Any, turns: Any, x: Any, z: float, h: Harmonic, signal: Any) -> None:
    """One strip of the field, times Q_lm exp(i m phi)."""
    height = splat(p.x, z)
    for j in range(len(p.y)):
        signal[j] = turns[j] * (values[j] * polar(height, x * x + p.y[j] * p.y[j], h))


@inline
def _joined(plus: Any, minus: Any, phase: Any) -> Any:
    """cos(m phi_k) A + sin(m phi_k) B from Z(k) and Z(-k), where Z transforms a + ib; `phase` is exp(i m phi_k) / 2."""
    return (plus + conj(minus)) * phase.real + over_i(plus - conj(minus)) * phase.imag


@kernel
def transform_planes(
    p: Planes,
    field: np.ndarray,
    h: Harmonic,
    of_r: np.ndarray,
    of_k: np.ndarray,
    groups: np.ndarray,
    targets: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Weight each plane by Q_lm exp(i m phi), transform it, and join the cos and sin terms into one.

    They can be joined before the z pass since phi_k does not depend on k_z. `of_r` and `of_k` hold exp(i m phi)
    across a plane, the first times the distance from the axis if m is odd. Of each block, the first
    `groups[block]` groups are written, starting at the points `targets[block, group]` of `columns`.
    """
    lanes, (_, ny, pitch), nx = width(field), field.shape, len(p.x)
    plus, minus, sheet, blocks = points(p.plus), points(p.minus), points(p.sheet), len(groups)
    row, size, place, zero = pitch // lanes, p.along_x.size, p.along_x.place, splat(field, 0.0)
    for z in range(len(field)):
        for strip in range(nx // lanes):
            if h.ell:
                _weigh(p, reals(field[z]) + strip * ny, points(of_r[strip]), reals(p.x)[strip], p.z[z], h, plus)
                ahead, wanted = points(field[z]) + (strip + 1) * ny // 2, ny // 2 + 1  # the next strip
            else:
                values = reals(field[z]) + strip
                for j in range(ny):
                    plus[j] = point(values[j * row], zero)
                ahead, wanted = points(field[z]) + (row + strip) * ny // 2, ny // 2 + 1  # a share of the next plane
            fft(p.along_y, plus, 1, ny, plus, ahead, wanted)
            for block in range(2 * blocks if h.m else blocks):
                if groups[block if block < blocks else block - blocks]:
                    transpose(plus, p.rows, block * lanes, sheet + (block * nx + strip * lanes))
        for block in range(blocks):
            if not groups[block]:
                continue
            fft(p.along_x, sheet + block * nx, 1, p.nx, plus, points(of_k[block]), groups[block] * PAIRS if h.m else 0)
            if h.m:  # for m = 0 the plane is real, and -k_y holds nothing new
                fft(p.along_x, sheet + (blocks + block) * nx, 1, p.nx, minus, sheet + (block + 1) * nx, p.nx)
            turns = points(of_k[block])
            for group in range(groups[block]):
                target = points(columns) + (targets[block, group] + z * COLUMNS)
                for pair in range(PAIRS):
                    kx = group * PAIRS + pair
                    up, down = place[kx], place[size - kx]
                    right, left = plus[up], plus[down]
                    if h.m:
                        mirrored = conj(turns[kx]) * (-1.0 if h.m & 1 else 1.0)
                        right, left = _joined(right, minus[down], turns[kx]), _joined(left, minus[up], mirrored)
                    stream(target + 2 * pair, right)
                    stream(target + (2 * pair + 1), left)
    fence()


@kernel
def restore_planes(p: Planes, columns: np.ndarray, sources: np.ndarray, tapers: tuple, field: np.ndarray) -> None:
    """Transform the conjugates of columns back along x and y, and write the region's part, tapered, to `field`."""
    lanes, ny, nx, blocks = width(field), len(p.y), len(p.x), len(sources)
    plus, minus, sheet = points(p.plus), points(p.minus), points(p.sheet)
    size_x, size_y = p.along_x.size, p.along_y.size
    for z in range(len(field)):
        for block in range(blocks):
            for kx in range(size_x // 2 + 1):
                source = points(columns) + (sources[block, kx // PAIRS] + z * COLUMNS + 2 * (kx % PAIRS))
                minus[kx], minus[size_x - kx] = source[0], source[1]
            fft(p.along_x, minus, 1, size_x, plus, plus, 0)
            for strip in range(nx // lanes):
                transpose(plus, p.along_x.place, strip * lanes, sheet + (strip * blocks + block) * lanes)
        for strip in range(nx // lanes):
            half, values = sheet + strip * blocks * lanes, reals(field[z]) + strip * ny
            for ky in range(size_y // 2 + 1):
                minus[ky], minus[size_y - ky] = half[ky], conj(half[ky])
            fft(p.along_y, minus, 1, size_y, plus, plus, 0)
            scale = reals(tapers[2])[strip] * tapers[0][z]
            for j in range(ny):
                values[j] = plus[p.along_y.place[j]].real * scale * tapers[1][j]
