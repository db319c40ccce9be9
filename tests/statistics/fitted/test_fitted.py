"""The fitted covariance against known truths."""

import json

import numpy as np
import pytest
import xarray as xr

from ensemble import EnsembleWarning, InputError, Model, reduce
from tests.support.known_covariance import divergence, gaussian_modes, of_plain_mocks, with_scatter

pytestmark = pytest.mark.filterwarnings("error::ensemble.EnsembleWarning")
MODEL = Model(lambda k, mu, a, b: (a + b * mu**2) * 1e4 / (1 + k / 0.05), {"a": 1.0, "b": 0.5})


def fitted(store, **options):
    return reduce(store, covariance="fitted", **options)


def true_covariance(store, truth, **options):
    """The truth for any data vector, from mocks whose sample covariance is exactly the truth."""
    columns = np.linalg.cholesky(truth).T * np.sqrt(len(truth) - 0.5)
    exact = store.isel(mock=np.zeros(2 * len(truth), int)).assign_coords(mock=np.arange(2 * len(truth)))
    exact["power"] = exact["power"].copy(data=np.vstack([columns, -columns]).reshape(exact["power"].shape))
    return reduce(exact, **options)["covariance"].values


def assert_worth(result, truth, mocks):
    estimate = result["covariance"].values
    assert divergence(estimate, truth) < of_plain_mocks(mocks, len(truth))
    assert np.trace(np.linalg.solve(estimate, truth)) / len(truth) == pytest.approx(1, abs=0.06)


def test_a_hundred_mocks_are_worth_thousands_and_it_says_so():
    store, truth = gaussian_modes(100, bins=40)
    result = fitted(store)
    assert_worth(result, truth, 5000)
    assert 1500 < result["worth"] < 30_000
    assert result["worth_low"] < result["worth"] < result["worth_high"]
    assert result["held_out_chi2"] == pytest.approx(1, abs=0.03)
    assert 0.005 < result["error_accuracy"] < 0.08
    assert (result["hartlap"], result.attrs["covariance"]) == (1, "fitted")
    assert result["condition_number"] == pytest.approx(np.linalg.cond(result["covariance"]), rel=1e-6)


def test_twenty_mocks_serve_and_nineteen_do_not():
    store, truth = gaussian_modes(20)
    assert_worth(fitted(store), truth, 500)
    with pytest.raises(InputError, match="at least 20 mocks, not 19"):
        fitted(store, mocks=range(19))


@pytest.mark.parametrize(
    "options",
    [
        {"wedges": "nonuniform", "drop_first_wedge": True},
        {"k_range": {0: (0, 0.3), 2: (0.02, 0.2), 4: (0.05, 0.15)}},
        {"k_range": {0: (0, 0.3), None: (0.02, 0.2)}, "rebin": 2},
        {"ells": [2, 4]},
    ],
)
def test_other_data_vectors(options):
    store, truth = gaussian_modes(100)
    assert_worth(fitted(store, **options), true_covariance(store, truth, **options), 700)


def test_imported_spectra_without_shot_noise_modes_or_edges():
    store, truth = gaussian_modes(100)
    assert_worth(fitted(store[["power"]].drop_vars(["k_low", "k_high"])), truth, 2000)


@pytest.mark.parametrize("bins", [1, 2, 4])
def test_very_few_bins(bins):
    store, truth = gaussian_modes(200, ells=[0], bins=bins)
    assert divergence(fitted(store)["covariance"].values, truth) < 0.08


@pytest.mark.parametrize(
    ("samples", "ells"), [(("a", "b", "a*b"), (0, 2, 4)), (("a", "b"), (0, 2, 4)), (("a*b",), (0, 1, 2, 3))]
)
def test_two_tracers_of_one_volume(samples, ells):
    store, truth = gaussian_modes(100, samples, ells, bins=16)
    assert_worth(fitted(store), truth, 1500)


def test_caps_are_found_independent_and_may_be_combined():
    (north, truth), (south, _) = gaussian_modes(100), gaussian_modes(100, seed=1)
    caps = xr.concat([north.assign_coords(sample=["n"]), south.assign_coords(sample=["s"])], "sample", "minimal")
    side_by_side = fitted(caps)["covariance"].values
    assert divergence(side_by_side, np.kron(np.eye(2), truth)) < of_plain_mocks(5000, 2 * len(truth))
    assert_worth(fitted(caps, sample="n+s"), truth / 2, 2000)


def test_the_same_galaxies_before_and_after_a_change():
    (before, truth), (other, _) = gaussian_modes(100), gaussian_modes(100, seed=1)
    after = before.assign_coords(sample=["after"])
    after["power"] = 0.9 * after["power"] + 0.05 * other["power"].values
    both = xr.concat([before, after], "sample", "minimal")
    assert_worth(fitted(both), np.kron([[1, 0.9], [0.9, 0.81 + 0.05**2]], truth), 3000)

    both["power"].loc[:, "after"] = before["power"].values[:, 0]
    with pytest.raises(InputError, match="sample after follows wholly from the samples before it"):
        fitted(both)


def test_the_order_of_the_mocks_plays_no_part():
    store, _ = gaussian_modes(60, ("a", "b"), bins=10)
    shuffled = store.assign_coords(mock=np.random.default_rng(0).permutation(60))
    first, second = fitted(store), fitted(shuffled)
    np.testing.assert_allclose(first["correlation"], second["correlation"], atol=1e-7)
    assert float(first["worth"]) == pytest.approx(float(second["worth"]), rel=1e-5)
    np.testing.assert_allclose(np.sort(first["chi2"]), np.sort(second["chi2"]), rtol=1e-6)


@pytest.mark.parametrize("directions", [2, 36])
def test_a_component_that_the_model_lacks_is_named_and_learnt(directions):
    divergences = []
    for count in (100, 5000):
        store, truth = gaussian_modes(count, bins=12)
        lacking = np.sqrt(np.diag(truth))[:, None] * np.random.default_rng(5).normal(size=(36, directions))
        lacking /= np.sqrt(directions)
        store, truth = with_scatter(store, lacking, 6), truth + lacking @ lacking.T
        with pytest.warns(EnsembleWarning, match="does not describe these mocks"):
            result = fitted(store)
        estimate = result["covariance"].values
        divergences.append(divergence(estimate, truth))
        assert 0.3 < of_plain_mocks(float(result["worth"]), 36) / divergences[-1] < 3
    assert divergences[0] < of_plain_mocks(100, 36)
    assert divergences[1] < 1.2 * of_plain_mocks(5000, 36)
    assert divergence(estimate, reduce(store)["covariance"].values) < 0.05


@pytest.mark.slow
def test_errors_and_fit_errors_against_the_true_scatter_of_fits():
    ratios = []
    for seed in range(6):
        store, truth = gaussian_modes(300, seed=seed)  # one mode rules these errors, and n mocks measure it
        result = fitted(store, model=MODEL)
        weighted = np.linalg.solve(result["covariance"].values, result["derivatives"].values.T).T
        weights = result["parameter_covariance"].values @ weighted
        ratios.append(result["fit_errors"].values / np.sqrt(np.diag(weights @ truth @ weights.T)))
        assert (result["errors"] < result["fit_errors"]).all()
    assert np.sqrt(np.mean((np.array(ratios) - 1) ** 2)) < 0.07


@pytest.mark.filterwarnings("ignore:The model behind")
def test_a_faulty_mock_is_an_outlier_with_fewer_mocks_than_bins():
    store, truth = gaussian_modes(40)
    store["power"][7] += 1.5 * np.sqrt(np.diag(truth)).reshape(3, -1) * np.random.default_rng(1).normal(size=(3, 24))
    with pytest.warns(EnsembleWarning, match="an outlier: mock 7"):
        fitted(store)


@pytest.mark.slow
def test_running_figures():
    result = fitted(gaussian_modes(80, bins=12)[0], model=MODEL, diagnose=True)
    assert (result["count"][0], result["count"][-1]) == (20, 80)
    assert result["running_worth"][-1] == result["worth"] > result["running_worth"][0]
    np.testing.assert_allclose(result["running_errors"][-1], result["errors"])


def test_bins_whose_true_covariance_is_singular_are_refused():
    store, _ = gaussian_modes(50)
    with pytest.raises(InputError, match="more wedges than poles"):
        fitted(store, wedges=[0, 0.2, 0.4, 0.6, 1])
    store["power"][:, 0, 2, 0] = 2 * store["power"][:, 0, 0, 0]
    with pytest.raises(InputError, match=r"follow from others at k = 0\.015"):
        fitted(store)
    store["power"][:, 0, 2] = 0
    with pytest.raises(InputError, match=r"never vary \(sample a, ell 4\)"):
        fitted(store)


def test_the_sample_covariance_suggests_it():
    store, _ = gaussian_modes(100)
    assert "--covariance fitted" in reduce(store).attrs["notes"]
    assert "--covariance fitted" not in reduce(store, rebin=8).attrs["notes"]
    with pytest.warns(EnsembleWarning, match="--covariance fitted"):
        reduce(store, mocks=range(50))
    with pytest.raises(InputError, match='"sample" or "fitted"'):
        reduce(store, covariance="shrunk")


def test_duplicates_are_refused():
    store, _ = gaussian_modes(40)
    store["power"][20:] = store["power"].values[:20]
    with pytest.raises(InputError, match=r"all must differ\. .*Mocks \d+ and \d+ have identical spectra"):
        fitted(store)


def test_a_quadrupole_without_its_monopole():
    store, truth = gaussian_modes(100)
    result = fitted(store.sel(ell=[2])[["power"]])
    assert_worth(result, truth[24:48, 24:48], 500)
    assert result["error_accuracy"] < 0.12


def test_a_samples_own_odd_poles_are_doubted():
    cross, _ = gaussian_modes(60, ["a*b"], ells=(0, 1, 2), bins=8)
    survey = {"a": {"box": [1000] * 3, "center": [0] * 3, "size": [64] * 3}}
    store = cross.assign_coords(sample=["a"]).assign_attrs(geometry=json.dumps(survey))
    with pytest.warns(EnsembleWarning, match="errors may be several times too small"):
        reduce(store, model=MODEL)
    with pytest.warns(EnsembleWarning) as caught:
        fitted(store)
    assert any("odd poles of a nearly follow" in str(warning.message) for warning in caught)
    fitted(store, ells=[0, 2], model=MODEL)
