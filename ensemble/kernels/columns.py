"""Kernels on columns along the polar axis: the last pass of each transform, fused with what follows it.

A field's F_0 is kept inside k_max only, as [pair][sign of k_x][k_z][sign of k_z]. The products of two
transforms are folded over those signs at once, so no full array of F_lm or of Y_lm ever exists.
"""

from typing import Any, NamedTuple

import numpy as np

from ensemble.kernels.fft import Transform, fft
from ensemble.kernels.harmonics import Harmonic, polar
from ensemble.kernels.jit import inline, kernel
from ensemble.kernels.lanes import conj, point, points, reals, splat, sqrt
from ensemble.kernels.modes import COLUMNS, PAIRS, Pairs


class Columns(NamedTuple):
    along_z: Transform
    nz: int
    home: int  # the point of a buffer at which this rank's columns start
    signal: np.ndarray  # room for one signal
    combined: np.ndarray
    folded: np.ndarray  # room for one pair's products with each partner


@inline
def _column(columns: np.ndarray, c: Columns, pair: int, sign: int) -> Any:
    return points(columns) + (c.home + pair // PAIRS * c.nz * COLUMNS + 2 * (pair % PAIRS) + sign)


@inline
def _stored(monopole: np.ndarray, pairs: Pairs, pair: int, sign: int) -> Any:
    return points(monopole) + 2 * (2 * pairs.first[pair] + sign * pairs.height[pair])


@inline
def _product(up: Any, down: Any, other: Any, h: Harmonic) -> Any:
    """Re F conj F_0 (Im for odd l) at k_z, and at -k_z with the parity of Q_lm."""
    both = up * conj(other[0]) + down * conj(other[1]) * (-1.0 if (h.ell - h.m) & 1 else 1.0)
    return both.imag if h.ell & 1 else both.real


@inline
def _accumulate(pairs: Pairs, pair: int, h: Harmonic, folded: np.ndarray, count: int, sums: np.ndarray) -> None:
    """Add a pair's folded products, times Q_lm in the direction of k, to the sums."""
    ky, kx = reals(pairs.ky)[pairs.block[pair]], splat(sums, pairs.kx[pair] * pairs.unit[2])
    across = kx * kx + ky * ky
    radius = sqrt(across) if h.m & 1 else splat(sums, 1.0)
    for j in range(pairs.height[pair]):
        weight = polar(splat(sums, j * pairs.unit[0]), across, h) * radius
        for n in range(count):
            target, products = reals(sums[n]) + (pairs.first[pair] + j), reals(folded[n])
            target[0] = target[0] + products[j] * weight
            products[j] = splat(sums, 0.0)


@kernel
def correlate_columns(
    c: Columns,
    pairs: Pairs,
    columns: np.ndarray,
    h: Harmonic,
    monopoles: np.ndarray,
    partners: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Finish the transform of one (l, m) along z, and add its product with each partner's F_0 to `sums`."""
    signal, size, place = points(c.signal), c.along_z.size, c.along_z.place
    for pair in range(len(pairs.kx)):
        height = pairs.height[pair]
        if not height:
            continue
        for sign in range(2):
            if sign:  # the next group's columns, a share for each pair
                ahead, wanted = points(columns) + (c.home + (pair + PAIRS) * 2 * c.nz), 2 * c.nz
            else:
                ahead, wanted = _stored(monopoles[partners[0]], pairs, pair, 0), 4 * height
            fft(c.along_z, _column(columns, c, pair, sign), COLUMNS, c.nz, signal, ahead, wanted)
            for n in range(len(partners)):
                other, products = _stored(monopoles[partners[n]], pairs, pair, sign), reals(c.folded[n])
                for j in range(height):
                    products[j] = products[j] + _product(signal[place[j]], signal[place[size - j]], other + 2 * j, h)
        _accumulate(pairs, pair, h, c.folded, len(partners), sums)


@kernel
def correlate_stored(
    c: Columns, pairs: Pairs, slot: int, h: Harmonic, monopoles: np.ndarray, partners: np.ndarray, sums: np.ndarray
) -> None:
    """The same for a field's own F_0: the monopole of a survey, and every pole of a periodic box."""
    for pair in range(len(pairs.kx)):
        for sign in range(2):
            own = _stored(monopoles[slot], pairs, pair, sign)
            for n in range(len(partners)):
                other, products = _stored(monopoles[partners[n]], pairs, pair, sign), reals(c.folded[n])
                for j in range(pairs.height[pair]):
                    products[j] = products[j] + _product(own[2 * j], own[2 * j + 1], other + 2 * j, h)
        _accumulate(pairs, pair, h, c.folded, len(partners), sums)


@inline
def _spread(factor: Any, like: np.ndarray) -> Any:
    return point(splat(like, factor.real), splat(like, factor.imag))


@kernel
def deconvolve_columns(
    c: Columns, pairs: Pairs, meshes: np.ndarray, factors: tuple, monopole: np.ndarray, returning: bool
) -> None:
    """Finish each mesh's transform, undo the painting, and store their mean as F_0.

    `factors` hold the compensation of each mesh along z, y and x. If `returning`, the first mesh's columns are
    replaced by the transform of conj F_0 along z: the first pass of the way back.
    """
    signal, combined, size, place = points(c.signal), points(c.combined), c.along_z.size, c.along_z.place
    along_z, along_y, along_x = factors
    for pair in range(len(pairs.kx)):
        if not (returning or pairs.height[pair]):
            continue
        for sign in range(2):
            kx = along_x.shape[1] - pairs.kx[pair] if sign and pairs.kx[pair] else pairs.kx[pair]
            for s in range(len(meshes)):
                ahead = points(meshes[s]) + (c.home + (2 * (pair + PAIRS) + sign) * c.nz)
                fft(c.along_z, _column(meshes[s], c, pair, sign), COLUMNS, c.nz, signal, ahead, c.nz)
                across = points(along_y[s])[pairs.block[pair]] * _spread(along_x[s, kx], monopole)
                for j in range(size):
                    term = conj(signal[place[j]] * across * _spread(along_z[s, j], monopole))
                    combined[j] = combined[j] + term if s else term
            stored, combined[size] = _stored(monopole, pairs, pair, sign), combined[0]
            for j in range(pairs.height[pair]):
                stored[2 * j], stored[2 * j + 1] = conj(combined[j]), conj(combined[size - j])
            if returning:
                fft(c.along_z, combined, 1, size, signal, signal, 0)
                column = _column(meshes[0], c, pair, sign)
                for j in range(c.nz):
                    column[j * COLUMNS] = signal[place[j]]
