"""Gaussian theory through a window, against closed forms and sums over modes."""

import numpy as np
from scipy.integrate import quad
from scipy.special import eval_legendre, spherical_jn

from ensemble.estimator.thinning import Points
from ensemble.estimator.window.pair_density import pair_densities
from ensemble.ranks import SOLO
from ensemble.statistics import mode_coupling
from tests.support.direct import lattice


def test_binned_bessels_against_quadrature():
    s = np.array([3.0, 200.0, 2500.0])
    found = mode_coupling.binned_bessels(np.array([0, 1, 6]), np.array([0.1]), np.array([0.11]), s)
    for row, (order, sign) in enumerate([(0, 1), (1, -1), (6, -1)]):
        integrals = [quad(lambda k, n, r: k**2 * spherical_jn(n, k * r), 0.1, 0.11, (order, r))[0] for r in s]
        np.testing.assert_allclose(found[row, 0], sign * np.array(integrals) * 3 / (0.11**3 - 0.1**3), 1e-3, 1e-5)


def test_a_survey_without_edges_has_independent_modes():
    edges, volume, orders = np.array([0.05, 0.07, 0.09]), 1e9, np.array([0, 2])
    s = mode_coupling.separations(40_000, edges[-1])
    density = mode_coupling.isotropic_moments(orders, len(s)) / volume
    kernel = mode_coupling.window_kernel(density, s, mode_coupling.binned_bessels(orders, edges[:-1], edges[1:], s))
    modes = volume * np.diff(edges**3) / (6 * np.pi**2)
    expected = np.diag(np.concatenate([1 / modes, 1 / (5 * modes)]))
    np.testing.assert_allclose(kernel.reshape(4, 4), expected, atol=2e-3 * expected.max())


def test_lattice_moments_against_every_mode():
    box, edges = np.array([300.0, 350.0, 420.0]), np.array([0.011, 0.031, 0.052])
    found = mode_coupling.lattice_moments(np.arange(5), edges[:-1], edges[1:], box, "y")
    k, bins = lattice(box, edges)
    legendre = eval_legendre(np.arange(5), (k[:, 1] / np.linalg.norm(k, axis=1))[:, None])
    for index in range(2):
        own = legendre[bins == index]
        np.testing.assert_allclose(found[index], own.T @ own / len(own), atol=1e-12)


def test_pair_densities_of_a_distant_ball():
    radius = 400
    position = np.random.default_rng(0).uniform(-radius, radius, (2_000_000, 3))
    position = position[np.linalg.norm(position, axis=1) < radius] + [0, 0, 1e6]
    s, density = pair_densities([Points(position, np.ones(len(position)))], [(0, 0)], np.array([0, 2]), SOLO)
    x = np.minimum(s / (2 * radius), 1)
    overlap = 1 - 1.5 * x + 0.5 * x**3
    in_volumes = density[0, :, 0] * 4 / 3 * np.pi * radius**3
    error = np.abs(in_volumes - overlap[:, None, None] * np.diag([1, 0.2]))
    assert error[..., s > 40, :, :].max() < 0.025
    assert error.max() < 0.12  # within one cell, the randoms' own noise adds to it
