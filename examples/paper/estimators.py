"""The Cartesian and the spherical-harmonic estimator, written in the same plain way on scipy.fft.

Each splits L_l(k.r) into terms, a function of r times a function of k, and makes one real FFT for each term.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import comb, sqrt

import numpy as np
import scipy.fft
from numpy.polynomial.legendre import leg2poly

import ensemble

Vector = Sequence[np.ndarray]  # three components, which broadcast to a mesh
Terms = Iterator[tuple[int, np.ndarray]]
Estimator = Callable[[np.ndarray, Vector, Vector, int], tuple[dict[int, np.ndarray], int]]


def length(vector: Vector) -> np.ndarray:
    """One at the origin, which has no direction."""
    squares = sum(component**2 for component in vector)
    return np.sqrt(np.where(squares > 0, squares, 1))


def monomials(vector: Vector, ell_max: int) -> Terms:
    """x^a y^b z^c of the unit vector for each even degree n, scaled so that their products sum to (k.r)^n."""
    (x, y, z), inverse_square, radial = vector, length(vector) ** -2.0, 1.0
    for n in range(2, ell_max + 1, 2):
        radial = radial * inverse_square
        for a in range(n + 1):
            for b in range(n - a + 1):
                yield n, sqrt(comb(n, a) * comb(n - a, b)) * x**a * y**b * z ** (n - a - b) * radial


def harmonics(vector: Vector, ell_max: int) -> Terms:
    """The real Y_lm for each even l, by recurrence, scaled so that their products sum to L_l(k.r)."""
    (x, y, z), radius = vector, length(vector)
    cos, sin, phi, diagonal = z / radius, np.hypot(x, y) / radius, np.arctan2(y, x), np.ones(1)
    for m in range(ell_max + 1):
        around = [sqrt(2) * np.cos(m * phi), sqrt(2) * np.sin(m * phi)] if m else [1.0]
        before, polar = np.zeros(1), diagonal
        for ell in range(m, ell_max + 1):
            if ell > m:
                scale, back = sqrt(ell**2 - m**2), sqrt((ell - 1) ** 2 - m**2)
                before, polar = polar, (2 * ell - 1) / scale * cos * polar - back / scale * before
            if ell and ell % 2 == 0:
                yield from ((ell, polar * factor) for factor in around)
        diagonal = sqrt((2 * m + 1) / (2 * m + 2)) * diagonal * sin


def transformed(field: np.ndarray, of_r: Terms, of_k: Terms) -> tuple[dict[int, np.ndarray], int]:
    """For each order, the sum of its terms in k times the FFT of the field times its terms in r; and the FFTs made."""
    sums, count = defaultdict(complex, {0: scipy.fft.rfftn(field)}), 1
    for (order, weight), (_, factor) in zip(of_r, of_k, strict=True):
        sums[order] += factor * scipy.fft.rfftn(field * weight)
        count += 1
    return sums, count


def spherical(field: np.ndarray, r: Vector, k: Vector, ell_max: int) -> tuple[dict[int, np.ndarray], int]:
    """F_l(k) by the addition theorem (Hand et al. 2017)."""
    return transformed(field, harmonics(r, ell_max), harmonics(k, ell_max))


def cartesian(field: np.ndarray, r: Vector, k: Vector, ell_max: int) -> tuple[dict[int, np.ndarray], int]:
    """F_l(k) from the moments of (k.r)^n (Bianchi et al. 2015; Scoccimarro 2015)."""
    moments, count = transformed(field, monomials(r, ell_max), monomials(k, ell_max))
    series = {ell: leg2poly([0] * ell + [1]) for ell in moments}
    poles = {ell: sum((series[ell][n] * moments[n] for n in range(0, ell + 1, 2)), np.zeros(1)) for ell in moments}
    return poles, count


def wavevectors(box: float, size: int) -> Vector:
    """Those of a real FFT."""
    along = 2 * np.pi * np.fft.fftfreq(size, box / size)
    return np.ix_(along, along, abs(along[: size // 2 + 1]))


def bin_means(values: np.ndarray, k: Vector, edges: np.ndarray) -> np.ndarray:
    """Means over the modes of each bin, below Nyquist. A mode with k_z > 0 stands for -k too."""
    bins = np.digitize(np.sqrt(sum(component**2 for component in k)), edges).ravel()
    twice = np.broadcast_to(1.0 + (k[2] > 0), values.shape).ravel()
    sums, modes = (np.bincount(bins, each, len(edges) + 1)[1:-1] for each in (twice * values.ravel(), twice))
    return sums / modes


def paint(position: np.ndarray, weight: np.ndarray, r: Vector) -> np.ndarray:
    """Triangular-shaped clouds on the mesh points r, which must surround them."""
    corner, cell = np.array([axis.min() for axis in r]), r[0].flat[1] - r[0].flat[0]
    nearest = np.rint((position - corner) / cell).astype(int)
    offset = (position - corner) / cell - nearest
    shares = {-1: (0.5 - offset) ** 2 / 2, 0: 0.75 - offset**2, 1: (0.5 + offset) ** 2 / 2}
    field = np.zeros([axis.size for axis in r])
    for step in product(shares, repeat=3):
        share = shares[step[0]][:, 0] * shares[step[1]][:, 1] * shares[step[2]][:, 2]
        np.add.at(field, tuple((nearest + step).T), weight * share)
    return field


def fkp_field(data: np.ndarray, randoms: np.ndarray, mesh: ensemble.Mesh) -> tuple[np.ndarray, np.ndarray, Vector]:
    """F_0(k), F(r) and r, on one cubic mesh, prepared as `ensemble.multipoles` prepares them.

    The field is divided by the aliased TSC window (Jing 2005), and fades from 3 to 8 cells outside the objects.
    """
    box, size, position = mesh.box[0], mesh.size[0], np.concatenate([data, randoms])
    r = np.ix_(*(middle + box * (np.arange(size) / size - 0.5) for middle in mesh.center))
    weight = np.append(np.ones(len(data)), np.full(len(randoms), -len(data) / len(randoms)))
    monopole = scipy.fft.rfftn(paint(position, weight, r))
    for component in wavevectors(box, size):
        sine = np.sin(component * box / size / 2)
        monopole /= np.sqrt(1 - sine**2 + 2 / 15 * sine**4)
    field = scipy.fft.irfftn(monopole)
    for axis, low, high in zip(r, position.min(axis=0), position.max(axis=0), strict=True):
        outside = np.maximum(low - axis, axis - high) * size / box
        field *= np.sin(np.pi / 2 * np.clip((8 - outside) / 5, 0, 1)) ** 2
    return monopole, field, r
