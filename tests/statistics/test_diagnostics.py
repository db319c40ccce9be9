"""Whether a covariance can be trusted: outliers, convergence and the mocks needed."""

import numpy as np
import pytest
from scipy.stats import kstest

from ensemble.statistics.covariance import mocks_needed, running_covariances
from ensemble.statistics.reduce import reduce


def test_chi2_is_that_of_really_leaving_a_mock_out(draw):
    result = reduce(draw(40))
    vectors = result.vectors.values
    for mock in (0, 17):
        others = np.delete(vectors, mock, axis=0)
        residual = vectors[mock] - others.mean(axis=0)
        assert result.chi2[mock] == pytest.approx(residual @ np.linalg.solve(np.cov(others.T), residual))


def test_p_values_are_uniform_and_a_bad_mock_is_named(draw):
    p_values = np.concatenate([reduce(draw(34, seed=seed)).p_value for seed in range(30)])
    assert kstest(p_values, "uniform").statistic < 0.04
    store = draw()
    assert not reduce(store).outlier.any()
    store.power[41] *= 1.05
    result = reduce(store)
    assert result.mock[result.outlier].values.tolist() == [42]


def test_convergence_repeats_the_reduction_of_the_first_mocks(draw, own):
    store = draw(kaiser=own)
    result = reduce(store, diagnose=True)
    assert result["count"][-1] == 200
    for count in result["count"].values[[0, 4, -1]]:
        part = reduce(store, mocks=range(1, count + 1))
        for name in ("errors", "fit_errors", "condition_number", "correlation_condition_number"):
            np.testing.assert_allclose(result[f"running_{name}"].sel(count=count), part[name], rtol=1e-7)


def test_bootstrap_uncertainties_match_the_scatter_between_ensembles(draw, own):
    results = [reduce(draw(50, seed=seed, kaiser=own), diagnose=True).isel(count=[3, -1]) for seed in range(60)]
    for name, limits in [
        ("errors", (0.75, 1.3)),
        ("condition_number", (0.7, 2)),
        ("correlation_condition_number", (0.7, 2)),
    ]:
        values, spread = (np.array([each[f"running_{name}{end}"] for each in results]) for end in ("", "_uncertainty"))
        ratio = (spread / values).mean(axis=0) / np.log(values).std(axis=0)
        assert (limits[0] < ratio).all() and (ratio < limits[1]).all(), (name, ratio)


@pytest.mark.parametrize(("d", "p", "precision"), [(24, 2, 0.05), (720, 2, 0.01), (100, 7, 0.2)])
def test_mocks_needed_are_the_fewest_that_serve(d, p, precision):
    known, fit = mocks_needed(d, p, precision)
    assert (2 * (known - d + p - 1)) ** -0.5 <= precision * (1 + 1e-12) < (2 * (known - d + p - 2)) ** -0.5
    assert (fit - 2) / (fit - d + p - 2) <= (1 + precision) ** 2 < (fit - 3) / (fit - d + p - 3)


def test_running_covariances_are_those_of_the_first_rows():
    vectors, counts = 1e6 + np.random.default_rng(0).normal(size=(40, 3)), np.array([5, 6, 21, 40])
    for count, covariance in zip(counts, running_covariances(vectors, counts), strict=True):
        assert np.allclose(covariance, np.cov(vectors[:count].T), rtol=0, atol=1e-9)
