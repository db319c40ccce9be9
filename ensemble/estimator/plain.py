"""The plain twin of the tuned estimator: the paper's equations on full meshes, with NumPy and scipy.fft.

It is slow and serial. Tests hold the kernels to it, and benchmarks time them against it.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import scipy.fft
from scipy.interpolate import BSpline
from scipy.special import eval_legendre, sph_legendre_p

from ensemble.estimator.cropping import around, taper
from ensemble.estimator.settings import ROUNDING, Mesh
from ensemble.kernels.painting import compensation


def paint(position: np.ndarray, w: np.ndarray, mesh: Mesh, shift: float) -> np.ndarray:
    """The objects, moved by `shift` cells, spread over a periodic mesh by a B-spline."""
    cell = (position - mesh.center + np.divide(mesh.box, 2)) / mesh.spacing + shift
    first = np.floor(cell + 1 - mesh.order / 2).astype(int)
    spline = BSpline.basis_element(np.arange(mesh.order + 1) - mesh.order / 2)
    field = np.zeros(mesh.size)
    for step in product(range(mesh.order), repeat=3):
        np.add.at(field, tuple(((first + step) % mesh.size).T), w * spline(cell - first - step).prod(axis=1))
    return field


def transform(position: np.ndarray, w: np.ndarray, mesh: Mesh) -> np.ndarray:
    """F_0(k): the mean of the interlaced meshes, each moved back and divided by the assignment window."""
    factors = zip(*(compensation(n, mesh.order, mesh.interlacing) for n in mesh.size), strict=True)
    result = np.zeros(mesh.size, complex)
    for s, (x, y, z) in enumerate(factors):
        result += scipy.fft.fftn(paint(position, w, mesh, s / mesh.interlacing)) * x[:, None, None] * y[:, None] * z
    return result / mesh.interlacing


def tapered(modes: np.ndarray, mesh: Mesh, bounds: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """F(r), fading to zero a few cells outside the objects' bounds, and the coordinates of its points."""
    region, field, r = around(mesh, bounds), scipy.fft.ifftn(modes).real, []
    for axis, n in enumerate(mesh.size):
        inner = region.axes.index(axis)
        at, fade = region.coordinates(inner, n), np.zeros(n)
        fade[: region.shape[inner]] = taper(region, mesh, bounds, inner)
        first = round((at[0] - mesh.center[axis] + mesh.box[axis] / 2) / mesh.spacing[axis])
        shape = [n if other == axis else 1 for other in range(3)]
        field = field * np.roll(fade, first).reshape(shape)
        r.append(np.roll(at, first).reshape(shape))
    return field, r


def real_harmonics(ell: int, vector: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """The 2l + 1 real Y_lm in the direction of a vector."""
    x, y, z = vector
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    for m in range(ell + 1):
        polar = sph_legendre_p(ell, m, theta)[0] * np.sqrt(2 if m else 1)
        yield from (polar * np.cos(m * phi), polar * np.sin(m * phi)) if m else [polar]


def mode_means(
    catalogs: Sequence[tuple[np.ndarray, np.ndarray]],
    mesh: Mesh,
    edges: np.ndarray,
    ells: Sequence[int],
    los: str | None = None,
) -> np.ndarray:
    """<F_l conj F_0> in each bin: F_l of the first (position, w), F_0 of the last. Randoms have w times -alpha."""
    k = np.ix_(*(2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(mesh.size, mesh.spacing, strict=True)))
    length = np.sqrt(sum(component**2 for component in k))
    bins = np.where(length > 0, np.digitize(length * (1 + ROUNDING), edges), 0).ravel()
    monopoles = [transform(position, w, mesh) for position, w in catalogs]
    if los is None:
        everything = np.concatenate([position for position, _ in catalogs])
        field, r = tapered(monopoles[0], mesh, np.array([everything.min(axis=0), everything.max(axis=0)]))
    sums = []
    for ell in ells:
        if los is not None:
            pole = monopoles[0] * eval_legendre(ell, k["xyz".index(los)] / np.maximum(length, 1e-300))
        elif ell == 0:
            pole = monopoles[0]
        else:
            terms = zip(real_harmonics(ell, k), real_harmonics(ell, r), strict=True)
            pole = 4 * np.pi / (2 * ell + 1) * sum(of_k * scipy.fft.fftn(field * of_r) for of_k, of_r in terms)
        power = pole * monopoles[-1].conj()
        sums.append(np.bincount(bins, (power.imag if ell % 2 else power.real).ravel(), len(edges) + 1))
    counts = np.bincount(bins, minlength=len(edges) + 1)
    return (sums / np.where(counts, counts, np.nan))[:, 1:-1]
