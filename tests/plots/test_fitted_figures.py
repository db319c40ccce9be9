"""The figures of a fitted covariance, from fewer mocks than bins."""

import numpy as np
import pytest

from ensemble.errors import InputError
from ensemble.plots.figures import plot
from ensemble.statistics.comparison import Comparison
from ensemble.statistics.convergence import convergence
from ensemble.statistics.covariance import sample_covariance
from ensemble.statistics.reduce import reduce
from tests.support.known_covariance import gaussian_modes


@pytest.fixture(scope="module")
def result():
    store, _ = gaussian_modes(30, bins=12)
    return reduce(store, covariance="fitted")


def test_it_stands_beside_the_sample_covariance(result):
    diagonal, _, worth, correlations, _ = plot(result, "fitted").axes
    vectors = result["vectors"].values
    line, points = diagonal.lines[:2]
    np.testing.assert_allclose(line.get_ydata() ** 2, np.diag(result["covariance"])[:12])
    np.testing.assert_allclose(points.get_ydata(), vectors.std(axis=0, ddof=1)[:12])
    image = correlations.images[0].get_array()
    np.testing.assert_allclose(np.tril(image), np.tril(np.corrcoef(vectors.T)))
    np.testing.assert_allclose(np.triu(image), np.triu(result["correlation"]))
    assert worth.lines[0].get_xydata().tolist() == [[30, result["worth"].item()]]


def test_residuals_from_the_true_covariance_have_unit_variance():
    store, truth = gaussian_modes(3000)
    sets_of_mocks = store["power"].values.reshape(100, 30, -1)
    residuals = [Comparison(truth, sample_covariance(vectors), 30).residuals() for vectors in sets_of_mocks]
    assert np.std(residuals) == pytest.approx(1, abs=0.01)


def test_no_law_of_the_sample_covariance_is_applied(result):
    eigenvalues = plot(result, "eigenvalues").axes[0].lines[0]
    assert len(eigenvalues.get_ydata()) == 36
    expected_chi2 = plot(result, "outliers").axes[0].lines[1]
    assert expected_chi2.get_ydata() == [36, 36]
    with pytest.raises(InputError, match="diagnose=True"):
        convergence(result)


def test_a_sample_covariance_has_no_such_figure():
    store, _ = gaussian_modes(30, bins=4)
    with pytest.raises(InputError, match='covariance="fitted"'):
        plot(reduce(store), "fitted")
