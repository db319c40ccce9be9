"""Kernels on columns along the polar axis: the last pass of each transform, fused with what follows it.

A field's F_0 is kept inside k_max only, as [pair][sign of k_x][k_z][sign of k_z]. The products of two
transforms are folded over those signs at once, so no full array of F_lm or of Y_lm ever exists.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.kernels.buffers import aligned, as_points, blank_points, padded
from ensemble.kernels.fft import FftPlan, fft, plan_fft
from ensemble.kernels.harmonics import Harmonic, polar
from ensemble.kernels.jit import inline, kernel
from ensemble.kernels.lanes import Cursor, Point, Vector, conj, point, points, reals, splat, sqrt
from ensemble.kernels.modes import COLUMNS, PAIRS, ColumnPairs, ModeLayout
from ensemble.kernels.submesh import SubMesh, X, Y, Z


class ColumnPlan(NamedTuple):
    """The tables and the scratch memory for a rank's columns."""

    along_z: FftPlan
    pairs: ColumnPairs
    nz: int  # planes of the region
    home: int  # the point of a buffer at which this rank's columns start
    signal: np.ndarray  # room for one signal
    combined: np.ndarray  # and for the mean of the interlaced meshes' signals
    products: np.ndarray  # room for one pair's folded products with each partner


class Compensation(NamedTuple):
    """The complex factors along each axis that undo the painting of each interlaced mesh."""

    z: np.ndarray  # [mesh, frequency], over the number of meshes
    y: np.ndarray  # [mesh][block], as points
    x: np.ndarray  # [mesh, frequency]


def plan_columns(region: SubMesh, layout: ModeLayout, home: int, partners: int) -> ColumnPlan:
    """The plan for this rank's columns, with room for the products with so many `partners`."""
    dtype = region.dtype
    size = layout.size[Z]
    return ColumnPlan(
        along_z=plan_fft(size, dtype),
        pairs=layout.pairs,
        nz=region.shape[Z],
        home=home,
        signal=blank_points(size + 1, dtype),
        combined=blank_points(size + 1, dtype),
        products=aligned((partners, size, layout.lanes), dtype),
    )


def plan_compensation(layout: ModeLayout, factors: Sequence[np.ndarray], dtype: np.dtype) -> Compensation:
    """From factors of shape (mesh, frequency) along z, along y and along x."""
    meshes = len(factors[Z])
    complex_dtype = np.result_type(dtype, np.complex64)
    along_y = padded(factors[Y][:, : layout.half[Y]], layout.ky.size)
    return Compensation(
        z=(factors[Z] / meshes).astype(complex_dtype),
        y=as_points(along_y.reshape(meshes, layout.blocks, layout.lanes), dtype),
        x=factors[X].astype(complex_dtype),
    )


@inline
def _column(plan: ColumnPlan, buffer: np.ndarray, pair: int, sign: int) -> Cursor:
    """A column in a buffer of the transposition. Its points lie COLUMNS apart; `sign` is 1 for -k_x."""
    group_start = plan.home + pair // PAIRS * plan.nz * COLUMNS
    return points(buffer) + (group_start + 2 * (pair % PAIRS) + sign)


@inline
def _in_next_group(plan: ColumnPlan, buffer: np.ndarray, pair: int, sign: int) -> Cursor:
    """The nz points of the next group that this column is to prefetch."""
    return points(buffer) + (plan.home + (2 * (pair + PAIRS) + sign) * plan.nz)


@inline
def _stored(plan: ColumnPlan, monopole: np.ndarray, pair: int, sign: int) -> Cursor:
    """A column of a stored F_0, in which k_z and -k_z alternate."""
    return points(monopole) + 2 * (2 * plan.pairs.first[pair] + sign * plan.pairs.height[pair])


@kernel
def deconvolve_columns(
    plan: ColumnPlan, buffers: np.ndarray, compensation: Compensation, monopole: np.ndarray, returning: bool
) -> None:
    """Finish each interlaced mesh's transform, undo the painting, and store their mean as F_0.

    If `returning`, the first mesh's columns are replaced by the transform of conj F_0 along z: the first pass of
    the way back, made while the column is in cache.
    """
    signal = points(plan.signal)
    conjugate = points(plan.combined)
    size = plan.along_z.size
    for pair in range(len(plan.pairs.kx)):
        height = plan.pairs.height[pair]
        if height == 0 and not returning:
            continue
        for sign in range(2):
            _combine_meshes(plan, buffers, compensation, pair, sign)
            stored = _stored(plan, monopole, pair, sign)
            for kz in range(height):
                stored[2 * kz] = conj(conjugate[kz])
                stored[2 * kz + 1] = conj(conjugate[size - kz])
            if returning:
                fft(plan.along_z, conjugate, 1, size, signal, signal, 0)
                column = _column(plan, buffers[0], pair, sign)
                for z in range(plan.nz):
                    column[z * COLUMNS] = signal[plan.along_z.place[z]]


@inline
def _combine_meshes(plan: ColumnPlan, buffers: np.ndarray, compensation: Compensation, pair: int, sign: int) -> None:
    """Put one column of conj F_0 into `plan.combined`, in order of frequency from 0 to the mesh's size."""
    signal = points(plan.signal)
    combined = points(plan.combined)
    size = plan.along_z.size
    kx = plan.pairs.kx[pair]
    index_x = compensation.x.shape[1] - kx if sign and kx else kx
    for mesh in range(len(buffers)):
        column = _column(plan, buffers[mesh], pair, sign)
        ahead = _in_next_group(plan, buffers[mesh], pair, sign)
        fft(plan.along_z, column, COLUMNS, plan.nz, signal, ahead, plan.nz)
        factor_y = points(compensation.y[mesh])[plan.pairs.block[pair]]
        factor_xy = factor_y * _in_every_lane(buffers, compensation.x[mesh, index_x])
        for kz in range(size):
            factor_z = _in_every_lane(buffers, compensation.z[mesh, kz])
            term = conj(signal[plan.along_z.place[kz]] * factor_xy * factor_z)
            combined[kz] = combined[kz] + term if mesh else term
    combined[size] = combined[0]


@inline
def _in_every_lane(like: np.ndarray, number: complex) -> Point:
    return point(splat(like, number.real), splat(like, number.imag))


@kernel
def correlate_columns(
    plan: ColumnPlan,
    buffer: np.ndarray,
    harmonic: Harmonic,
    monopoles: np.ndarray,
    partners: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Finish the transform of one (l, m) along z, and add Q_lm(k) times its product with each partner's F_0 to `sums`.

    `partners` are rows of `monopoles`. `sums` lies as [partner][folded mode].
    """
    signal = points(plan.signal)
    size = plan.along_z.size
    place = plan.along_z.place
    for pair in range(len(plan.pairs.kx)):
        height = plan.pairs.height[pair]
        if height == 0:
            continue
        for sign in range(2):
            if sign == 0:  # prefetch the F_0 that this pair is about to meet
                ahead = _stored(plan, monopoles[partners[0]], pair, 0)
                wanted = 4 * height
            else:
                ahead = _in_next_group(plan, buffer, pair, 0)
                wanted = 2 * plan.nz
            fft(plan.along_z, _column(plan, buffer, pair, sign), COLUMNS, plan.nz, signal, ahead, wanted)
            for n in range(len(partners)):
                partner = _stored(plan, monopoles[partners[n]], pair, sign)
                products = reals(plan.products[n])
                for kz in range(height):
                    product = _folded_product(signal[place[kz]], signal[place[size - kz]], partner + 2 * kz, harmonic)
                    products[kz] = products[kz] + product
        _add_weighted_products(plan, pair, harmonic, len(partners), sums)


@kernel
def correlate_stored(
    plan: ColumnPlan, slot: int, harmonic: Harmonic, monopoles: np.ndarray, partners: np.ndarray, sums: np.ndarray
) -> None:
    """As `correlate_columns`, for the F_0 in `monopoles[slot]`: a survey's monopole, and any pole of a periodic box."""
    for pair in range(len(plan.pairs.kx)):
        for sign in range(2):
            own = _stored(plan, monopoles[slot], pair, sign)
            for n in range(len(partners)):
                partner = _stored(plan, monopoles[partners[n]], pair, sign)
                products = reals(plan.products[n])
                for kz in range(plan.pairs.height[pair]):
                    product = _folded_product(own[2 * kz], own[2 * kz + 1], partner + 2 * kz, harmonic)
                    products[kz] = products[kz] + product
        _add_weighted_products(plan, pair, harmonic, len(partners), sums)


@inline
def _folded_product(at_plus_kz: Point, at_minus_kz: Point, partner: Cursor, harmonic: Harmonic) -> Vector:
    """Re F conj F_0 (Im for odd l) at k_z, plus that at -k_z times the parity of Q_lm."""
    parity = -1.0 if (harmonic.ell - harmonic.m) & 1 else 1.0
    both = at_plus_kz * conj(partner[0]) + at_minus_kz * conj(partner[1]) * parity
    return both.imag if harmonic.ell & 1 else both.real


@inline
def _add_weighted_products(plan: ColumnPlan, pair: int, harmonic: Harmonic, partners: int, sums: np.ndarray) -> None:
    """Add a pair's folded products, times Q_lm in the direction of k, to the sums; and clear them."""
    pairs = plan.pairs
    kx = splat(sums, pairs.kx[pair] * pairs.fundamental[X])
    ky = reals(pairs.ky)[pairs.block[pair]]
    rho_squared = kx * kx + ky * ky
    rho_if_odd = sqrt(rho_squared) if harmonic.m & 1 else splat(sums, 1.0)
    for j in range(pairs.height[pair]):
        kz = splat(sums, j * pairs.fundamental[Z])
        weight = polar(kz, rho_squared, harmonic) * rho_if_odd
        for n in range(partners):
            target = reals(sums[n]) + (pairs.first[pair] + j)
            products = reals(plan.products[n])
            target[0] = target[0] + products[j] * weight
            products[j] = splat(sums, 0.0)
