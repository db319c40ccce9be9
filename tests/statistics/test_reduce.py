"""The data vector and its covariance, against plain NumPy."""

import os

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble.errors import EnsembleWarning, InputError
from ensemble.statistics.covariance import condition_number, eigenvalues_of, inverse_of
from ensemble.statistics.kaiser import Kaiser
from ensemble.statistics.reduce import reduce
from ensemble.statistics.wedges import to_wedges
from ensemble.store.reader import open_store


def test_moments_match_numpy(draw):
    store = draw()
    result, vectors = reduce(store), store.power.values.reshape(200, 24)
    np.testing.assert_allclose(result["mean"], vectors.mean(axis=0))
    np.testing.assert_allclose(result.covariance, np.cov(vectors.T), rtol=1e-9)
    np.testing.assert_allclose(result.correlation, np.corrcoef(vectors.T), rtol=1e-9)
    assert result.condition_number == pytest.approx(np.linalg.cond(np.cov(vectors.T)))
    assert result.correlation_condition_number == pytest.approx(np.linalg.cond(np.corrcoef(vectors.T)))
    assert result.hartlap == pytest.approx((200 - 24 - 2) / 199)


@pytest.mark.parametrize("n", [10, 60])
def test_eigenvalues(draw, n):
    result = reduce(draw(n))
    for name, matrix in (("eigenvalues", result.covariance), ("correlation_eigenvalues", result.correlation)):
        np.testing.assert_allclose(result[name], np.linalg.eigvalsh(matrix)[::-1], atol=1e-8)


def test_too_many_bins_are_refused(draw):
    with pytest.raises(InputError, match="10,200 bins pass the limit"):
        reduce(draw(2, bins=3400))


def test_condition_number_beyond_rounding():
    correlation = np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]])
    covariance = correlation * np.outer(*[[1e-6, 1e6, 1.0]] * 2)
    assert condition_number(eigenvalues_of(covariance), inverse_of(covariance)) == pytest.approx(1e24 / 0.64)


def test_bins_run_over_sample_then_ell_then_k(draw):
    store = draw(samples=("a", "b", "a*b"))
    result = reduce(store, sample="a*b, a", ells="4,0", k_range=(0.025, 0.045), mocks="11-60")
    cut = store.power.sel(sample=["a*b", "a"], ell=[0, 4], mock=slice(11, 60)).isel(k=[1, 2, 3])
    np.testing.assert_array_equal(result.vectors, cut.values.reshape(50, 12))
    assert result["sample"].values.tolist() == ["a*b"] * 6 + ["a"] * 6
    assert result.ell.values.tolist() == [0, 0, 0, 4, 4, 4] * 2
    assert "a, b, a*b form one data vector" in reduce(store).notes


def test_done_mocks_alone_count_and_zero_is_ordinary(draw):
    store = draw(5, first=0)
    store.power[0, 0, 0, 0] = 0
    store.done[[1, 3]] = False
    result = reduce(store)
    assert result.mock.values.tolist() == [0, 2, 4]
    assert result.vectors[0, 0] == 0
    assert result["mean"][0] == pytest.approx(store.power.values[[2, 4], 0, 0, 0].sum() / 3)
    assert "3 of 5" in result.notes
    assert reduce(store, mocks=[0]).mock.values.tolist() == [0]


def test_plain_xarray_and_parts_of_a_store_serve(draw, write):
    store = draw(40, samples=("a", "b"), bins=4)
    store.done[7] = False
    path = write(store)
    xr.testing.assert_identical(reduce(xr.open_zarr(path)), reduce(open_store(path)))
    expected = reduce(store, sample="b", ells=[2])
    for part in (store.sel(sample="b", ell=2), store.sel(sample=["b"], ell=[2]).isel(k=[3, 1, 0, 2]).transpose()):
        xr.testing.assert_identical(reduce(part), expected)


def test_empty_bins_are_left_out_and_holes_refused(draw):
    store = draw()
    store.power[..., 1], store.modes[0, 1] = np.nan, 0
    result = reduce(store)
    assert result.bins == 21
    assert "1 empty bin of sample all, at k = 0.025" in result.notes
    np.testing.assert_allclose(reduce(store, rebin=2).vectors[:, 0], store.power[:, 0, 0, 0])
    store.power[6, 0, 2, 4] = np.inf
    with pytest.raises(InputError, match=r"k = 0\.055 in mock 7,"):
        reduce(store)


def test_rebinning_keeps_the_sum_over_modes(draw):
    store = draw(12, bins=9)

    @settings(derandomize=True, deadline=None, max_examples=15)
    @given(st.integers(1, 7), st.integers(0, 2))
    def check(rebin, first):
        result = reduce(store, rebin=rebin, k_range=(store.k[first].item(), 1), ells=[2])
        cut = store.sel(sample="all", ell=2).isel(k=slice(first, None))
        sums = (cut[["power", "k_eff"]] * cut.modes).coarsen(k=rebin, boundary="trim").sum()
        np.testing.assert_allclose(result.vectors * result.modes, sums.power)
        np.testing.assert_allclose(result.k_eff * result.modes, sums.k_eff)
        np.testing.assert_allclose(result.k, sums.k)
        np.testing.assert_allclose(result.k_high - result.k_low, 0.01 * rebin)
        assert ("too few to merge" in result.notes) == bool((9 - first) % rebin)

    check()


def test_imported_spectra_need_nothing_but_power(draw):
    store = draw()[["power"]]
    np.testing.assert_array_equal(reduce(store).k_eff, reduce(store).k)
    shells = (store.k_high**3 - store.k_low**3).values[:2]
    expected = np.average(store.power.values[:, 0, 0, :2], weights=shells, axis=1)
    np.testing.assert_allclose(reduce(store, rebin=2).vectors[:, 0], expected)


def test_wedges_use_the_even_poles(draw):
    store = draw(ells=(0, 1, 2, 4))
    result = reduce(store, wedges="nonuniform", drop_first_wedge=True)
    np.testing.assert_allclose(result.vectors, to_wedges(store.power).values[:, 0, 1:].reshape(200, -1))
    assert result.wedge.values.tolist() == [1] * 8 + [2] * 8
    assert np.abs(result.response).max() < 1e-12


def test_caps_combine_by_each_mocks_normalisations(draw):
    store = draw(samples=("ngc", "sgc"))
    result = reduce(store, sample="ngc+sgc")
    expected = (store.power * store.norm).sum("sample") / store.norm.sum("sample")
    np.testing.assert_allclose(result.vectors, expected.values.reshape(200, -1))
    np.testing.assert_allclose(result.modes[:8], store.modes.sum("sample"))
    with pytest.raises(InputError, match="normalisations, which the store lacks"):
        reduce(store.assign(norm=store.norm * np.nan), sample="ngc+sgc")


@pytest.mark.parametrize(("n", "condition", "hartlap"), [(1, 0, 0), (24, 0, 0), (25, 1, 0), (28, 1, 1)])
def test_too_few_mocks(draw, own, n, condition, hartlap):
    store = draw(n, kaiser=own)
    result = reduce(store)
    assert (np.isfinite(result.condition_number), np.isfinite(result.hartlap)) == (condition, hartlap)
    assert np.isfinite(result["mean"]).all()
    assert "errors" not in result
    assert "at least 29 mocks" in result.remedy
    for asked in ({"model": Kaiser()}, {"diagnose": True}, {"fixed": "f_sigma8"}):
        with pytest.raises(InputError, match="at least 29 mocks"):
            reduce(store, **asked)
    assert "errors" in reduce(draw(29, kaiser=own))


def test_a_singular_covariance_names_its_bins(draw, own):
    store = draw(kaiser=own)
    assert "more wedges than poles" in reduce(store, wedges=np.linspace(0, 1, 6)).remedy
    store.power[:, 0, 2, 0] = (3.5 * store.power[:, 0, 0, 0]).astype(np.float32)
    assert np.isnan(reduce(store).condition_number)
    with pytest.raises(InputError, match=r"singular.*ell 0, 4, k = 0\.015\)"):
        reduce(store, model=Kaiser())
    store.power[:, 0, 1] = 0.1
    assert "never vary (sample all, ell 2," in reduce(store).remedy


def test_duplicates_are_named(draw, tmp_path):
    store = draw(40, first=0)
    store.power[30] = store.power[0] * (1 + 1e-7)
    (tmp_path / "3").touch()
    os.symlink(tmp_path / "3", tmp_path / "9")
    store["sources"] = ("mock", [f"{tmp_path / str(mock)}\nrandoms_{mock}" for mock in range(40)])
    with pytest.warns(EnsembleWarning, match="Mocks 3 and 9 are the same file. Mocks 0 and 30 have identical spectra"):
        result = reduce(store)
    assert result.duplicate_of[[30, 9, 3]].values.tolist() == [0, 3, -1]
    assert (reduce(store, mocks="1-8,10-39").duplicate_of == -1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample": "z9"}, "no sample 'z9'. It has all"),
        ({"sample": "all+all"}, "joins a sample to itself"),
        ({"ells": [0, 6]}, "no pole 6. It has 0, 2, 4"),
        ({"ells": "0-4"}, "whole numbers"),
        ({"mocks": "0-3"}, "no mock 0. It has 1-40"),
        ({"mocks": []}, "whole numbers"),
        ({"k_range": (0.2, 0.1)}, "lowest and then the highest"),
        ({"k_range": (np.nan, 0.1)}, "lowest and then the highest"),
        ({"k_range": (1, 2)}, "run from 0.015 to 0.085"),
        ({"rebin": 0}, "from 1 to 8"),
        ({"drop_first_wedge": True}, "choose wedges"),
        ({"wedges": "uniform", "ells": [0, 4]}, "every even pole"),
        ({"wedges": "uniform", "ells": [0], "drop_first_wedge": True}, "leaves none"),
        ({"wedges": "0,0.7,0.5"}, "rising edges"),
        ({"precision": 5}, "fraction"),
        ({"model": "kaiser"}, "model must be"),
        ({"model": Kaiser(b1_sigma8=1)}, "needs --linear-power and --f-sigma8"),
    ],
)
def test_bad_choices_are_refused(draw, options, message):
    with pytest.raises(InputError, match=message):
        reduce(draw(40), **options)
