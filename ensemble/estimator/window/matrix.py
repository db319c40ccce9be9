"""The window matrix (Wilson et al. 2017; Beutler & McDonald 2021). docs/window.md derives it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import coo_array

from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.estimator.totals import CatalogStream
from ensemble.estimator.window.correlation import Correlation, measure_correlation
from ensemble.estimator.window.lattice import box_averages, survey_averages
from ensemble.estimator.window.special import bessels, hats, product
from ensemble.ranks import Comm

MAX_ELL_IN = 16


class Window(NamedTuple):
    """A survey's `matrix` is for fields of unit integral: scale it by the data's summed weights over the norm."""

    matrix: np.ndarray  # (ell, k, ell_in, k_in)
    noise: np.ndarray  # (ell, k): what one unit of shot noise leaves after it is subtracted


def theory_ells(spectrum: Spectrum) -> list[int]:
    return list(range(0, min(max(4, *spectrum.ells), MAX_ELL_IN) + 1, 2))


def theory_nodes(spectrum: Spectrum) -> np.ndarray:
    """Wavenumbers between which the true multipoles are linear: even across the bins, and geometric on both sides."""
    k_max = spectrum.edges[-1]
    step, end = max(min(spectrum.dk / 4, 0.001), k_max / 500), max(2 * k_max, min(1.0, 5 * k_max))
    nodes = [min(2e-4, step / 4)]
    while nodes[-1] < (k_max if spectrum.los else end):
        k = nodes[-1]
        nodes.append(k + (min(0.15 * k, step) if k < k_max + 10 * step else 0.1 * (k - k_max)))
    return np.minimum(nodes, end)


def mixing(ells: Sequence[int], ells_in: Sequence[int], orders: int) -> np.ndarray:
    """(2l + 1) L_l L_l' as Legendre series, (l, l', p)."""
    return np.array(
        [[(2 * ell + 1) * product(ell, np.eye(other + 1)[other], orders) for other in ells_in] for ell in ells]
    )


def box_window(mesh: Mesh, spectrum: Spectrum, comm: Comm) -> Window:
    ells_in = theory_ells(spectrum)
    orders = max(spectrum.ells) + max(ells_in) + 1
    averages = box_averages(mesh, spectrum.edges, str(spectrum.los), theory_nodes(spectrum), orders, comm)
    matrix = np.einsum("lmp,knp->lkmn", mixing(spectrum.ells, ells_in, orders), averages, optimize=True)
    return Window(matrix, matrix[:, :, 0].sum(axis=-1) - (np.array(spectrum.ells) == 0)[:, None])


def coupling(ell: int, ell_in: int, window: Correlation) -> np.ndarray:
    """The mean of W W L_l L_l' at each separation, with L_l' taken at the pair's midpoint, to first order in s / r.

    Seen from one end, the midpoint's mu is less by (s / 2r) (1 - mu^2).
    """
    orders, pole = window.q.shape[1], np.eye(ell_in + 1)[ell_in]
    slope = legendre.legmul(legendre.poly2leg([1, 0, -1]), legendre.legder(pole))
    return product(ell, pole, orders) @ window.q[0] - window.s / 2 * (product(ell, slope, orders) @ window.q[1])


def _correlation_of_nodes(ells_in: list[int], nodes: np.ndarray, s: np.ndarray) -> list[np.ndarray]:
    """xi_l(s) for unit power at each node, as (s, node)."""
    count = int(nodes[-1] * max(s[-1], 1 / nodes[1])) + 1
    k = nodes[-1] * (np.arange(count) + 0.5) / count
    (below, share), measure, at = hats(nodes, k), k**2 * nodes[-1] / count / (2 * np.pi**2), np.arange(count)
    spread = coo_array(
        (np.r_[measure * (1 - share), measure * share], (np.r_[below, below + 1], np.r_[at, at])), (len(nodes), count)
    ).tocsr()
    return [
        (-1) ** (ell // 2) * (spread @ bessel).T for ell, bessel in zip(ells_in, bessels(ells_in, k, s), strict=True)
    ]


def convolution(
    window: Correlation, ells: list[int], ells_in: list[int], nodes: np.ndarray, shares: np.ndarray, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the window's own power, for isotropic bins whose slices have these `shares` and wavenumbers.

    The integral constraint removes the power at k = 0, in the shape of the window's own.
    """
    shell, xi = 4 * np.pi * window.s**2 * window.s[1], _correlation_of_nodes(ells_in, nodes, window.s)
    at_zero = np.array([shell * coupling(0, ell_in, window) @ basis for ell_in, basis in zip(ells_in, xi, strict=True)])
    matrix, own = np.zeros((len(ells), len(k), len(ells_in), len(nodes))), np.zeros((len(ells), len(k)))
    for row, (ell, bessel) in enumerate(zip(ells, bessels(ells, k.ravel(), window.s), strict=True)):
        sign = (-1) ** ((ell + 1) // 2)  # the real or the imaginary part of (-i)^l
        hankel = sign * (2 * ell + 1) * np.einsum("bj,bjs->bs", shares, bessel.reshape(*k.shape, -1)) * shell
        own[row] = hankel @ window.q[0, ell] / (shell @ window.q[0, 0])
        for column, ell_in in enumerate(ells_in):
            matrix[row, :, column] = hankel * coupling(ell, ell_in, window) @ xi[column]
    return matrix - own[..., None, None] * at_zero, own


def survey_window(
    randoms: Sequence[tuple[CatalogStream, float]], mesh: Mesh, spectrum: Spectrum, bounds: np.ndarray, comm: Comm
) -> Window:
    """From the randoms of one sample, or of two for a cross spectrum, each with about its number of objects."""
    ells_in, nodes, edges = theory_ells(spectrum), theory_nodes(spectrum), spectrum.edges
    ells = sorted({*spectrum.ells, *ells_in})
    p, odd = np.arange(max(ells) + max(ells_in) + 2), any(ell % 2 for ell in ells)
    wanted = np.array([odd | (p % 2 == 0), odd | (p % 2 == 1)])
    window = measure_correlation(randoms, mesh, bounds, wanted, 1.5 / (nodes[-1] + edges[-1]), comm)

    slices, orders = int(2 * spectrum.dk * window.s[-1]) + 1, 2 * max(ells) + 1
    averages, shares, k = survey_averages(mesh, edges, window.sample.position, window.sample.w**2, orders, slices, comm)
    smooth, own = convolution(window, ells, ells_in, nodes, shares, k)
    discrete = np.einsum("lmp,kp->lkm", mixing(spectrum.ells, ells, orders), averages)
    noise = discrete[..., 0] - np.einsum("lkm,mk->lk", discrete, own) - (np.array(spectrum.ells) == 0)[:, None]
    return Window(np.einsum("lkm,mkjn->lkjn", discrete, smooth, optimize=True), noise)
