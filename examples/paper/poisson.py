"""The exact scatter of multipoles of unclustered points in a survey, window and all. It uses no mesh."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import spherical_jn

import ensemble

STEP, POINTS = 2.0, 3000  # Mpc/h in separation; randoms whose pairs stand for the survey


def pair_sums(randoms: ensemble.Objects, ells: np.ndarray) -> np.ndarray:
    """The mean over pairs of w_1^2 w_2^2 (L_1 + L_2)^2 / 2, split by separation s, with L_i = L_l(s.r_i): (s, l)."""
    position, weight = randoms.position[:POINTS], randoms.fkp[:POINTS] ** 2
    direction = position / np.linalg.norm(position, axis=1, keepdims=True)
    sums = np.zeros((int(np.linalg.norm(np.ptp(position, axis=0)) / STEP) + 1, len(ells)))
    for i in range(1, POINTS):
        separation = position[:i] - position[i]
        s = np.linalg.norm(separation, axis=1)
        one, two = (legvander((separation * at).sum(axis=1) / s, max(ells)) for at in (direction[:i], direction[i]))
        np.add.at(sums, (s / STEP).astype(int), weight[i] * weight[:i, None] * (one + two)[:, ells] ** 2 / 2)
    return sums / (POINTS * (POINTS - 1) / 2)


def variance(sums: np.ndarray, ells: np.ndarray, edges: np.ndarray, galaxies: float, norm: float) -> np.ndarray:
    """Of P_l = (2l + 1) i^l / I times the sum over pairs of w_1 w_2 j_l(ks) L_2, in bins of k: (k, l)."""
    s = STEP * (np.arange(len(sums)) + 0.5)
    k = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(40) + 0.5) / 40
    bessel = spherical_jn(ells, k[..., None, None] * s[:, None])
    in_bins = np.einsum("bk,bksl->bsl", k**2 / (k**2).sum(axis=1, keepdims=True), bessel)
    return ((2 * ells + 1) * galaxies / norm) ** 2 * (in_bins**2 * sums).sum(axis=1)
