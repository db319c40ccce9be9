"""The exact scatter of multipoles of unclustered points in a survey, window and all. It uses no mesh."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import spherical_jn

import ensemble

STEP = 2.0  # in separation, in Mpc/h
POINTS = 3000  # randoms whose pairs stand for the survey
NODES = 40  # across each bin in k


def pair_sums(randoms: ensemble.Objects, ells: np.ndarray) -> np.ndarray:
    """The mean over pairs of w_1^2 w_2^2 (L_1 + L_2)^2 / 2, split by separation s, with L_i = L_l(s.r_i): (s, l)."""
    position = randoms.position[:POINTS]
    squared_weight = randoms.fkp[:POINTS] ** 2
    direction = position / np.linalg.norm(position, axis=1, keepdims=True)
    diagonal = np.linalg.norm(np.ptp(position, axis=0))
    sums = np.zeros((int(diagonal / STEP) + 1, len(ells)))
    for i in range(1, POINTS):  # each point with those before it
        separation = position[:i] - position[i]
        s = np.linalg.norm(separation, axis=1)
        mu_1 = (separation * direction[:i]).sum(axis=1) / s
        mu_2 = (separation * direction[i]).sum(axis=1) / s
        legendre_sum = legvander(mu_1, max(ells)) + legvander(mu_2, max(ells))
        terms = squared_weight[i] * squared_weight[:i, None] * legendre_sum[:, ells] ** 2 / 2
        np.add.at(sums, (s / STEP).astype(int), terms)
    pairs = POINTS * (POINTS - 1) / 2
    return sums / pairs


def variance(sums: np.ndarray, ells: np.ndarray, edges: np.ndarray, galaxies: float, norm: float) -> np.ndarray:
    """The variance of P_l = (2l + 1) i^l / I times the sum over pairs of w_1 w_2 j_l(ks) L_2.

    Args:
        sums: What `pair_sums` gives for these `ells`.
        edges: Those of the bins in k, in h/Mpc.
        galaxies: Their number.
        norm: The normalisation I, in (h/Mpc)^3.

    Returns:
        The variance (k, l), in (Mpc/h)^6.
    """
    s = STEP * (np.arange(len(sums)) + 0.5)
    across_bin = (np.arange(NODES) + 0.5) / NODES
    k = edges[:-1, None] + np.diff(edges)[:, None] * across_bin  # (bin, node)
    volume_shares = k**2 / (k**2).sum(axis=1, keepdims=True)
    bessel = spherical_jn(ells, k[:, :, None, None] * s[:, None])  # (bin, node, s, l)
    mean_bessel = np.einsum("bn,bnsl->bsl", volume_shares, bessel)
    prefactor = (2 * ells + 1) * galaxies / norm
    return prefactor**2 * (mean_bessel**2 * sums).sum(axis=1)
