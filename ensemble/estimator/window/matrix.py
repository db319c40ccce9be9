"""The window matrix (Wilson et al. 2017; Beutler & McDonald 2021). docs/window.md derives it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.estimator.totals import CatalogStream
from ensemble.estimator.window.correlation import WindowCorrelation, measure_correlation
from ensemble.estimator.window.lattice import BinAverages, box_averages, survey_averages
from ensemble.estimator.window.special import bessels, legendre_series, sign_of_pole, spread_over_nodes, times_legendre
from ensemble.ranks import Comm

MAX_ELL_IN = 16


class Window(NamedTuple):
    """A survey's `matrix` is for fields of unit integral: scale it by the data's summed weights over the norm."""

    matrix: np.ndarray  # (ell, k, ell_in, k_in)
    noise: np.ndarray  # (ell, k): what one unit of shot noise leaves after it is subtracted


def theory_ells(spectrum: Spectrum) -> list[int]:
    """The true multipoles that a window takes: the even ones up to the highest measured, at least 4 and at most 16."""
    highest = min(max(4, *spectrum.ells), MAX_ELL_IN)
    return list(range(0, highest + 1, 2))


def theory_nodes(spectrum: Spectrum) -> np.ndarray:
    """Wavenumbers in h/Mpc between which the true multipoles are linear: even across the bins, geometric outside."""
    k_max = spectrum.edges[-1]
    even_step = max(min(spectrum.dk / 4, 0.001), k_max / 500)
    survey_end = max(2 * k_max, min(1.0, 5 * k_max))
    end = k_max if spectrum.los else survey_end
    nodes = [min(2e-4, even_step / 4)]
    while nodes[-1] < end:
        k = nodes[-1]
        is_beyond_bins = k >= k_max + 10 * even_step
        step = 0.1 * (k - k_max) if is_beyond_bins else min(0.15 * k, even_step)
        nodes.append(k + step)
    return np.minimum(nodes, survey_end)


def box_window(mesh: Mesh, spectrum: Spectrum, comm: Comm) -> Window:
    """The window of a periodic box: P_l = (2l + 1) <L_l sum_l' P_l'(k) L_l'> over each bin's modes. Collective."""
    ells_in = theory_ells(spectrum)
    orders = max(spectrum.ells) + max(ells_in) + 1
    averages = box_averages(mesh, spectrum.edges, str(spectrum.los), theory_nodes(spectrum), orders, comm)
    products = legendre_products(spectrum.ells, ells_in, orders)
    matrix = np.einsum("lmp,knp->lkmn", products, averages, optimize=True)
    of_white_noise = matrix[:, :, 0].sum(axis=-1)
    return Window(matrix, _less_unit_shot_noise(of_white_noise, spectrum))


def survey_window(
    randoms: Sequence[tuple[CatalogStream, float]], mesh: Mesh, spectrum: Spectrum, bounds: np.ndarray, comm: Comm
) -> Window:
    """The window of a cut sky: the convolution for isotropic bins, then the mixing by the discrete modes. Collective.

    Args:
        randoms: Of one sample, or of two for a cross spectrum, each with about its number of objects.
        mesh: That of the spectra.
        spectrum: The measured poles and bins.
        bounds: The lowest and the highest corner of the randoms, in Mpc/h.
        comm: The ranks that share the work.
    """
    ells_in = theory_ells(spectrum)
    nodes = theory_nodes(spectrum)
    ells = sorted({*spectrum.ells, *ells_in})  # the discrete modes mix all of these into the measured ones
    step = 1.5 / (nodes[-1] + spectrum.edges[-1])  # resolves the fastest product of two Bessel functions
    correlation = measure_correlation(randoms, mesh, bounds, _wanted_orders(ells, ells_in), step, comm)

    orders = 2 * max(ells) + 1
    slices = int(2 * spectrum.dk * correlation.s[-1]) + 1  # so thin that j_l(k s) hardly changes across one
    sample = correlation.sample
    averages = survey_averages(mesh, spectrum.edges, sample.position, sample.w**2, orders, slices, comm)
    isotropic, window_power = convolution(correlation, ells, ells_in, nodes, averages)

    mixing = np.einsum("lmp,kp->lkm", legendre_products(spectrum.ells, ells, orders), averages.legendre)
    matrix = np.einsum("lkm,mkjn->lkjn", mixing, isotropic, optimize=True)
    of_white_noise = mixing[..., 0] - np.einsum("lkm,mk->lk", mixing, window_power)
    return Window(matrix, _less_unit_shot_noise(of_white_noise, spectrum))


def convolution(
    window: WindowCorrelation, ells: list[int], ells_in: list[int], nodes: np.ndarray, bins: BinAverages
) -> tuple[np.ndarray, np.ndarray]:
    """P_l(k) = (2l + 1) (-i)^l integral 4 pi s^2 ds j_l(k s) sum_l' xi_l'(s) coupling(l, l'), for isotropic bins.

    The integral constraint then removes the power at k = 0, in the shape of the window's own power.

    Returns:
        The matrix (ell, bin, ell_in, node), and the window's own power (ell, bin), which is 1 at k = 0.
    """
    shell_volume = 4 * np.pi * window.s**2 * window.s[1]
    xi = correlation_of_nodes(ells_in, nodes, window.s)
    matrix = np.zeros((len(ells), len(bins.k), len(ells_in), len(nodes)))
    window_power = np.zeros((len(ells), len(bins.k)))
    for row, bessel in enumerate(bessels(ells, bins.k.ravel(), window.s)):
        ell = ells[row]
        bin_mean = np.einsum("bj,bjs->bs", bins.shares, bessel.reshape(*bins.k.shape, -1))
        hankel = sign_of_pole(ell) * (2 * ell + 1) * bin_mean * shell_volume
        window_power[row] = hankel @ window.q[0, ell] / (shell_volume @ window.q[0, 0])
        for column, ell_in in enumerate(ells_in):
            matrix[row, :, column] = (hankel * coupling(ell, ell_in, window)) @ xi[column]

    for column, ell_in in enumerate(ells_in):
        at_zero = (shell_volume * coupling(0, ell_in, window)) @ xi[column]
        matrix[:, :, column] -= window_power[..., None] * at_zero
    return matrix, window_power


def coupling(ell: int, ell_in: int, window: WindowCorrelation) -> np.ndarray:
    """The mean of W W L_l L_l' at each separation, with L_l' taken at the pair's midpoint, to first order in s / r.

    Seen from one end, the midpoint's mu is less by (s / 2r) (1 - mu^2).
    """
    orders = window.q.shape[1]
    pole = legendre_series(ell_in)
    one_less_mu_squared = legendre.poly2leg([1, 0, -1])
    slope = legendre.legmul(one_less_mu_squared, legendre.legder(pole))
    plane_parallel = times_legendre(ell, pole, orders) @ window.q[0]
    wide_angle = times_legendre(ell, slope, orders) @ window.q[1]
    return plane_parallel - window.s / 2 * wide_angle


def correlation_of_nodes(ells_in: list[int], nodes: np.ndarray, s: np.ndarray) -> list[np.ndarray]:
    """xi_l(s) = i^l integral k^2 dk j_l(k s) P_l(k) / 2 pi^2, for unit power at each node: (s, node) for each pole."""
    steps = int(nodes[-1] * max(s[-1], 1 / nodes[1])) + 1  # they resolve j_l and the first nodes
    k = nodes[-1] * (np.arange(steps) + 0.5) / steps
    dk = nodes[-1] / steps
    integral = spread_over_nodes(nodes, k, k**2 * dk / (2 * np.pi**2)).tocsr()
    xi = []
    for ell, bessel in zip(ells_in, bessels(ells_in, k, s), strict=True):
        xi.append(sign_of_pole(ell) * (integral @ bessel).T)
    return xi


def legendre_products(ells: Sequence[int], ells_in: Sequence[int], orders: int) -> np.ndarray:
    """(2l + 1) L_l L_l' as Legendre series, of shape (l, l', p)."""
    products = np.zeros((len(ells), len(ells_in), orders))
    for row, ell in enumerate(ells):
        for column, ell_in in enumerate(ells_in):
            products[row, column] = (2 * ell + 1) * times_legendre(ell, legendre_series(ell_in), orders)
    return products


def _wanted_orders(ells: list[int], ells_in: list[int]) -> np.ndarray:
    """Which q_p^n the coupling takes, as (n, p). Even poles take only those with even n + p."""
    orders = max(ells) + max(ells_in) + 2
    if any(ell % 2 for ell in ells):
        return np.ones((2, orders), bool)
    n, p = np.indices((2, orders))
    return (n + p) % 2 == 0


def _less_unit_shot_noise(poles: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    is_monopole = np.array(spectrum.ells) == 0
    return poles - is_monopole[:, None]
