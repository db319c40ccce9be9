"""Wedges, systematics and the forecast, against quadrature and Hand et al. (2017)."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import eval_legendre, spherical_jn

from ensemble.errors import InputError
from ensemble.statistics.forecast import forecast
from ensemble.statistics.kaiser import Kaiser, load_linear_power
from ensemble.statistics.systematic import systematic_poles
from ensemble.statistics.wedges import to_wedges, wedge_edges


@pytest.mark.parametrize("ell_max", [0, 2, 4, 16, 32, 128])
def test_nonuniform_wedges_cancel_the_leak(ell_max):
    edges = wedge_edges(ell_max)
    assert len(edges) == ell_max // 2 + 2
    for low, high in pairwise(edges[1:]):
        assert abs(quad(lambda mu: eval_legendre(ell_max + 1, mu) / mu, low, high)[0]) < 1e-10
    assert to_wedges(systematic_poles(ell_max))[0] == pytest.approx(0.5 / edges[1])


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.sets(st.integers(0, 100), min_size=2, max_size=6))
def test_a_wedge_is_the_mean_of_the_spectrum_across_it(percents):
    edges = np.sort(list(percents)) / 100
    poles = xr.DataArray([1 / 5, 4 / 7, 8 / 35], coords={"ell": [0, 2, 4]})  # of mu^4
    np.testing.assert_allclose(to_wedges(poles, edges), np.diff(edges**5) / 5 / np.diff(edges), atol=1e-12)


def test_the_top_hat_matches_a_direct_convolution():
    """A ring of power at k_c in the plane mu = 0, convolved with w^2 in Fourier space."""
    radius, k = 150, 0.1
    mu, weights = np.polynomial.legendre.leggauss(200)
    phi = (np.arange(400) + 0.5) * np.pi / 400
    x = radius * k * np.sqrt(2 - 2 * np.sqrt(1 - mu[:, None] ** 2) * np.cos(phi))
    seen = ((3 * spherical_jn(1, x) / x) ** 2).mean(axis=1)
    poles = np.array([(2 * ell + 1) * weights @ (seen * eval_legendre(ell, mu)) for ell in range(0, 9, 2)])
    np.testing.assert_allclose(systematic_poles(8, radius=radius, k=k), poles / poles[0] / 2, atol=1e-4)


def test_a_large_window_changes_nothing():
    k = np.linspace(0, 0.2, 200)
    power = (k, 7 * np.exp(-(((k - 0.1) / 0.04) ** 2)))
    near, far = (systematic_poles(4, radius=r, k=0.1, power=power) / systematic_poles(4) for r in (1000, 2000))
    np.testing.assert_allclose(2 * far - near, 7, rtol=1e-3)  # the window's effect falls as 1 / radius


def test_window_aware_edges_cancel_what_the_plain_ones_leave():
    seen = systematic_poles(16, radius=780, k=0.1, dk=0.005)
    assert abs(to_wedges(seen)[1:]).max() > 1e-2
    assert abs(to_wedges(seen, wedge_edges(16, systematic=seen))[1:]).max() < 1e-10
    with pytest.raises(InputError, match="spreads it too far"):
        wedge_edges(16, systematic=systematic_poles(16, radius=50, k=0.02))


def test_forecast_follows_the_papers_equations():
    ells, edges = range(0, 9, 2), wedge_edges(8)
    pairs = list(pairwise(edges))

    def means(function):
        return np.array([quad(function, low, high)[0] / (high - low) for low, high in pairs])

    def element(a, b):
        integral = quad(lambda mu: eval_legendre(a, mu) * eval_legendre(b, mu) * (1 + 0.5 * mu**2) ** 4, 0, 1)[0]
        return (2 * a + 1) * (2 * b + 1) * integral

    matrix = np.array([means(lambda mu, ell=ell: eval_legendre(ell, mu)) for ell in ells]).T
    gamma = matrix @ np.array([[element(a, b) for a in ells] for b in ells]) @ matrix.T
    slopes = np.array([means(lambda mu, n=n: 2 * (1 + 0.5 * mu**2) * mu**n) for n in (0, 2)])
    full, cut = (np.linalg.inv(slopes[:, i:] @ np.linalg.solve(gamma[i:, i:], slopes[:, i:].T)) for i in (0, 1))
    result = forecast(8, 0.5)
    np.testing.assert_allclose(result.covariance, gamma, atol=1e-10)
    assert result.condition_number == pytest.approx(np.linalg.cond(gamma))
    np.testing.assert_allclose(result.error_increase, np.sqrt(np.diag(cut) / np.diag(full)) - 1)


def test_forecast_gives_the_papers_figures():
    assert forecast(16, 0.35).error_increase[1] == pytest.approx(0.07, abs=0.005)
    assert forecast(16, wedges="uniform").condition_number > 1000 * forecast(16).condition_number
    assert np.isnan(forecast(2).error_increase).all()
    assert np.isnan(forecast(4, wedges=np.linspace(0, 1, 10)).condition_number)


def test_a_surveys_errors_match_the_integral_over_all_modes(linear):
    result = forecast(16, model=Kaiser(linear, 1.2, 0.47), volume=4e9, nbar=3e-4, k_range=(0.02, 0.1))
    k, mu = np.meshgrid(0.02 + (np.arange(200) + 0.5) * 0.08 / 200, (np.arange(200) + 0.5) / 200)
    shape, factor = load_linear_power(linear)(k), 1.2 + 0.47 * mu**2
    slopes = np.array([2 * factor * shape * mu**n / (factor**2 * shape + 1 / 3e-4) for n in (0, 2)])
    information = 4e9 / (4 * np.pi**2) * 0.08 * (slopes[:, None] * slopes * k**2).mean(axis=(2, 3))
    np.testing.assert_allclose(result.errors, np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-3)
    assert (result.errors_without_first > result.errors).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ell_max": 5}, "even number"),
        ({"beta": np.nan}, "beta is nan"),
        ({"wedges": "even"}, "nonuniform, uniform"),
        ({"volume": 1e9}, "need all of"),
    ],
)
def test_bad_forecasts_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        forecast(**options)
