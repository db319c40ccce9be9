"""The Cartesian and the spherical-harmonic estimator, written in the same plain way on scipy.fft.

Both give F_l(k) = sum over r of F(r) L_l(k.r) exp(-i k.r), with unit vectors in L_l. Each splits L_l into terms, a
function of r times a function of k, and makes one real FFT for each term.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import comb, sqrt
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.polynomial.legendre import leg2poly

import ensemble

MeshVector = Sequence[np.ndarray]  # three components, which broadcast to a mesh
Terms = Iterator[tuple[int, np.ndarray]]  # each with its order


class Transforms(NamedTuple):
    """Fields in Fourier space by their order, and the number of FFTs that made them."""

    fields: dict[int, np.ndarray]
    ffts: int


class FkpField(NamedTuple):
    """Data less randoms on a mesh: F_0(k), F(r), and the mesh points r in Mpc/h."""

    monopole: np.ndarray
    field: np.ndarray
    r: MeshVector


PlainEstimator = Callable[[np.ndarray, MeshVector, MeshVector, int], Transforms]


def length(vector: MeshVector) -> np.ndarray:
    """The vector's length, but one at the origin, which has no direction."""
    squares = sum(component**2 for component in vector)
    return np.sqrt(np.where(squares > 0, squares, 1))


def monomials(vector: MeshVector, ell_max: int) -> Terms:
    """x^a y^b z^c of the unit vector for each even degree n, scaled so that their products sum to (k.r)^n."""
    x, y, z = vector
    inverse_square = length(vector) ** -2.0
    radial = 1.0  # 1 / length^n
    for n in range(2, ell_max + 1, 2):
        radial = radial * inverse_square
        for a in range(n + 1):
            for b in range(n - a + 1):
                c = n - a - b
                multinomial = comb(n, a) * comb(n - a, b)
                yield n, sqrt(multinomial) * x**a * y**b * z**c * radial


def harmonics(vector: MeshVector, ell_max: int) -> Terms:
    """The real Y_lm for each even l above 0, scaled so that their products sum to L_l(k.r).

    Their polar part is sqrt((l - m)! / (l + m)!) P_l^m(cos theta), by recurrence in m along l = m, and then in l.
    """
    x, y, z = vector
    radius = length(vector)
    cos_theta = z / radius
    sin_theta = np.hypot(x, y) / radius
    phi = np.arctan2(y, x)
    diagonal = np.ones(1)  # the polar part at l = m
    for m in range(ell_max + 1):
        azimuthal = [sqrt(2) * np.cos(m * phi), sqrt(2) * np.sin(m * phi)] if m else [1.0]
        previous = np.zeros(1)
        polar = diagonal
        for ell in range(m, ell_max + 1):
            if ell > m:
                scale = sqrt(ell**2 - m**2)
                previous_scale = sqrt((ell - 1) ** 2 - m**2)
                following = (2 * ell - 1) / scale * cos_theta * polar - previous_scale / scale * previous
                previous, polar = polar, following
            if ell > 0 and ell % 2 == 0:
                for factor in azimuthal:
                    yield ell, polar * factor
        diagonal = sqrt((2 * m + 1) / (2 * m + 2)) * diagonal * sin_theta


def transformed(field: np.ndarray, of_r: Terms, of_k: Terms) -> Transforms:
    """For each order, the sum of its terms in k times the FFT of the field times its terms in r."""
    sums = defaultdict(complex, {0: scipy.fft.rfftn(field)})
    ffts = 1
    for (order, r_term), (_, k_term) in zip(of_r, of_k, strict=True):
        sums[order] += k_term * scipy.fft.rfftn(field * r_term)
        ffts += 1
    return Transforms(sums, ffts)


def spherical(field: np.ndarray, r: MeshVector, k: MeshVector, ell_max: int) -> Transforms:
    """F_l(k) by the addition theorem (Hand et al. 2017)."""
    return transformed(field, harmonics(r, ell_max), harmonics(k, ell_max))


def cartesian(field: np.ndarray, r: MeshVector, k: MeshVector, ell_max: int) -> Transforms:
    """F_l(k) from the moments of (k.r)^n (Bianchi et al. 2015; Scoccimarro 2015)."""
    moments, ffts = transformed(field, monomials(r, ell_max), monomials(k, ell_max))
    poles = {}
    for ell in moments:
        coefficients = leg2poly([0] * ell + [1])  # of the powers of mu in L_l
        poles[ell] = sum(coefficients[n] * moments[n] for n in range(0, ell + 1, 2))
    return Transforms(poles, ffts)


def wavevectors(box: float, size: int) -> MeshVector:
    """Those of a real FFT of a cubic mesh, in h/Mpc."""
    whole_axis = 2 * np.pi * np.fft.fftfreq(size, box / size)
    half_axis = abs(whole_axis[: size // 2 + 1])
    return np.ix_(whole_axis, whole_axis, half_axis)


def bin_means(values: np.ndarray, k: MeshVector, edges: np.ndarray) -> np.ndarray:
    """Means over the modes of each bin, below Nyquist. A mode with k_z > 0 stands for -k too."""
    wavenumber = np.sqrt(sum(component**2 for component in k))
    bins = np.digitize(wavenumber, edges).ravel()
    multiplicity = np.broadcast_to(1.0 + (k[2] > 0), values.shape).ravel()
    sums = np.bincount(bins, multiplicity * values.ravel(), minlength=len(edges) + 1)
    modes = np.bincount(bins, multiplicity, minlength=len(edges) + 1)
    within_edges = slice(1, -1)
    return sums[within_edges] / modes[within_edges]


def paint(position: np.ndarray, weight: np.ndarray, r: MeshVector) -> np.ndarray:
    """Triangular-shaped clouds on the mesh points r, which must surround them."""
    corner = np.array([axis.min() for axis in r])
    cell = r[0].flat[1] - r[0].flat[0]
    in_cells = (position - corner) / cell
    nearest = np.rint(in_cells).astype(int)
    offset = in_cells - nearest
    shares = {-1: (0.5 - offset) ** 2 / 2, 0: 0.75 - offset**2, 1: (0.5 + offset) ** 2 / 2}
    field = np.zeros([axis.size for axis in r])
    for step in product(shares, repeat=3):
        step_x, step_y, step_z = step
        share = shares[step_x][:, 0] * shares[step_y][:, 1] * shares[step_z][:, 2]
        i, j, k = (nearest + step).T
        np.add.at(field, (i, j, k), weight * share)
    return field


def fkp_field(data: np.ndarray, randoms: np.ndarray, mesh: ensemble.Mesh) -> FkpField:
    """The field of these positions on one cubic mesh, prepared as `ensemble.multipoles` prepares it.

    It is divided by the aliased TSC window (Jing 2005), and fades from 3 to 8 cells outside the objects.
    """
    box = mesh.box[0]
    size = mesh.size[0]
    cell = box / size
    from_center = box * (np.arange(size) / size - 0.5)
    r = np.ix_(*(middle + from_center for middle in mesh.center))

    alpha = len(data) / len(randoms)
    position = np.concatenate([data, randoms])
    weight = np.concatenate([np.ones(len(data)), np.full(len(randoms), -alpha)])
    monopole = scipy.fft.rfftn(paint(position, weight, r))
    for component in wavevectors(box, size):
        sine = np.sin(component * cell / 2)
        monopole /= np.sqrt(1 - sine**2 + 2 / 15 * sine**4)

    field = scipy.fft.irfftn(monopole)
    for axis, low, high in zip(r, position.min(axis=0), position.max(axis=0), strict=True):
        cells_outside = np.maximum(low - axis, axis - high) / cell
        ramp = np.clip((8 - cells_outside) / 5, 0, 1)
        field *= np.sin(np.pi / 2 * ramp) ** 2
    return FkpField(monopole, field, r)
