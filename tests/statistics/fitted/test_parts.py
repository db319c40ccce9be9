"""The parts of the fitted covariance, each against an independent answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble.statistics import mode_coupling
from ensemble.statistics.data_vector import select
from ensemble.statistics.fitted import links, stand_in, validation
from ensemble.statistics.fitted.model import spectrum_model
from ensemble.statistics.fitted.shrinkage import Shrunk, basis_of, outlying_part
from ensemble.statistics.fitted.start import mock_spectrum
from ensemble.statistics.spectra import unpack
from tests.support.known_covariance import divergence, gaussian_modes


def test_analytic_slopes_are_the_models_differences():
    store, _ = gaussian_modes(30, bins=7)
    spectrum, _ = mock_spectrum(select(unpack(store), None, None, None, None, 1, None, False).segments)
    terms = spectrum_model(spectrum.bins, spectrum.gaussian).terms
    theta = terms.centre + 0.3 * terms.width * np.random.default_rng(0).normal(size=len(terms.centre))
    for step, slope in zip(1e-6 * np.eye(len(theta)), terms.slopes(theta), strict=True):
        difference = (terms.matrix(theta + step) - terms.matrix(theta - step)) / 2e-6
        np.testing.assert_allclose(slope, difference, atol=1e-7)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 30), st.integers(1, 30))
def test_whitening_is_the_inverse_of_the_matrix(count, size):
    rng = np.random.default_rng(count)
    mixture = rng.normal(size=(size, 2 * size))
    basis = basis_of(mixture @ mixture.T, rng.normal(size=(count, size)))
    variances = np.ones(size)
    variances[: basis.axes.shape[1]] += np.sort(rng.random(basis.axes.shape[1]))[::-1]
    shrunk = Shrunk(basis, variances)
    white = shrunk.whiten(np.eye(size))
    np.testing.assert_allclose(white @ white.T @ shrunk.matrix(), np.eye(size), atol=1e-8)


def test_equivalent_mocks_against_simulated_sample_covariances():
    rng = np.random.default_rng(0)
    estimates = [np.cov(rng.normal(size=(10, 40))) * 39 / 28 for _ in range(2000)]
    mean = np.mean([divergence(estimate, np.eye(10)) for estimate in estimates])
    assert validation.equivalent_mocks(mean, 10) == pytest.approx(40, rel=0.02)


def test_only_a_real_direction_stands_out():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(100, 150))
    assert outlying_part(np.eye(150), noise - noise.mean(axis=0)).shape == (150, 0)
    noise[:, 3] *= 6
    (direction,) = outlying_part(np.eye(150), noise - noise.mean(axis=0)).T
    assert direction[3] ** 2 == pytest.approx(noise[:, 3].var() - 1, rel=0.15)


def test_the_disc_is_recovered_from_mocks_seen_through_it():
    ells, edges = np.array([0, 2, 4]), 0.05 + 0.005 * np.arange(17)
    products = stand_in.Products.of(ells, [np.outer([1, 0.4, 0], np.ones(16))] * 3)
    disc = stand_in.Disc(1200, 450, 1300)
    s = mode_coupling.separations(disc.reach, edges[-1])
    truth = products.through(disc, s, mode_coupling.binned_bessels(products.orders, edges[:-1], edges[1:], s))
    truth += 0.01 * np.diag(np.diag(truth))
    power = np.random.default_rng(0).multivariate_normal(np.zeros(48), truth, 300).reshape(300, 3, 16)
    found = stand_in.likely_disc(power, products, edges[:-1], edges[1:])
    assert (found.width, found.depth) == pytest.approx((1200, 450), rel=0.15)


@pytest.mark.parametrize(("count", "terms", "outlier"), [(20, 16, 1), (60, 1, 1), (200, 5, 1), (40, 3, 1e5)])
def test_a_links_significance_is_that_of_all_pairs_of_mocks(count, terms, outlier, monkeypatch):
    random = np.random.default_rng(count)
    predictors = random.normal(size=(terms, count, 7))
    residuals = predictors[0] + random.normal(size=(count, 7))
    residuals[3] *= outlier
    scores = np.einsum("tmb,mb->mt", predictors, residuals)
    inverse = np.linalg.inv(np.einsum("tmb,umb->tu", predictors, predictors) + np.eye(terms))
    pairs = np.array([scores[a] @ inverse @ scores[b] for a in range(count) for b in range(a)])
    sigmas = pairs.sum() / np.linalg.norm(pairs)
    for threshold in (sigmas - 1e-8, sigmas + 1e-8):
        monkeypatch.setattr(links, "SIGMAS", threshold)
        assert links.Regression(residuals, predictors, np.eye(7)).is_significant() == (sigmas > threshold)
