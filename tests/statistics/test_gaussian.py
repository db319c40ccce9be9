"""Gaussian theory, against draws of single modes and the FKP closed form."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import eval_legendre

from ensemble.errors import InputError
from ensemble.statistics.curves import gaussian_ratio
from ensemble.statistics.gaussian import gaussian_covariance
from ensemble.statistics.reduce import reduce

BOX = {"los": "z", "volume": 1e9}
SHELLS = {"volume": [1e8, 5e8, 9e8, 1e8], "nbar": [5e-4, 3e-4, 5e-5, 0], "fkp": [0.1, 0.2, 0.6, 1]}


@pytest.mark.parametrize("options", [{}, {"wedges": "nonuniform", "rebin": 2}, {"sample": "a+b"}])
def test_theory_matches_draws_of_single_modes(draw, options):
    n, ells, random = 3000, np.array([0, 2, 4, 6]), np.random.default_rng(3)
    store = draw(n, samples=("a", "b"), ells=ells, bins=2, geometry={"a": BOX, "b": BOX})
    store.modes[:] = [[200, 400], [300, 500]]
    for sample, k in np.ndindex(2, 2):
        pairs = int(store.modes[sample, k]) // 2
        mu = (np.arange(pairs) + 0.5) / pairs
        modes = random.exponential(1e4 / (1 + k) * (1 + 0.6 * mu**2) ** 2 + 3000, (n, pairs)) - 3000
        store.power[:, sample, :, k] = modes @ ((2 * ells + 1) * eval_legendre(ells, mu[:, None])) / pairs
    result = reduce(store, gaussian=True, **{"sample": "a"} | options)
    sigma = np.sqrt(np.diag(result.gaussian_covariance))
    np.testing.assert_allclose(gaussian_ratio(result), 1, atol=0.05)
    np.testing.assert_allclose(result.correlation, result.gaussian_covariance / np.outer(sigma, sigma), atol=0.06)


def test_a_survey_has_the_effective_volume_of_fkp():
    power, edges = 1e4, np.array([0.1, 0.11])
    volume, nbar = np.array(SHELLS["volume"]), np.array(SHELLS["nbar"])
    poles = xr.DataArray([[power], [0]], dims=("ell", "k"), coords={"ell": [0, 2]})
    found = gaussian_covariance(poles, edges, volume, nbar, 1 / (1 + nbar * power))
    modes = volume @ (nbar * power / (1 + nbar * power)) ** 2 * 4 * np.pi / 3 * np.diff(edges**3) / (2 * np.pi) ** 3
    np.testing.assert_allclose(found[0], 2 * power**2 / modes * np.diag([1, 5]), atol=1e-6)
    whole = gaussian_covariance(poles, edges, volume, nbar, 1 / (1 + nbar * power), wedges=[0, 1])
    assert whole.item() == pytest.approx(found[0, 0, 0].item())
    with pytest.raises(InputError, match="positive and finite"):
        gaussian_covariance(poles, edges, -1e9, 3e-4)


def test_a_stores_survey_uses_its_shells_and_measured_shot_noise(draw):
    store = draw(geometry={"all": {"los": None, "shells": SHELLS}})
    volume, nbar, fkp = map(np.array, SHELLS.values())
    store.shot_noise[:] = 1.25 * (volume @ (nbar * fkp**2)) / (volume @ (nbar * fkp) ** 2)
    poles, edges = store.power.mean("mock").sel(sample="all"), 0.01 + 0.01 * np.arange(9)
    expected = gaussian_covariance(poles, edges, volume, nbar / 1.25, fkp)
    found = reduce(store, gaussian=True).gaussian_covariance.values.reshape(3, 8, 3, 8)
    np.testing.assert_allclose(np.einsum("akbk->kab", found), expected)


def test_what_theory_cannot_give_is_nan(draw):
    store = draw(samples=("a", "b", "a*b"), ells=(0, 1, 2), geometry={"a": BOX, "b": BOX})
    store.power[:, 2] *= 0.5
    result = reduce(store, gaussian=True)
    known = (result["sample"] == "a*b") | (result.ell != 1)
    np.testing.assert_array_equal(np.isfinite(gaussian_ratio(result)), known)
    without_cross = reduce(store.sel(sample=["a", "b"]), gaussian=True)
    assert np.isnan(without_cross.gaussian_covariance[0, 24])
    assert "NaN between samples whose cross spectrum was not measured" in without_cross.notes
    assert "a*b has no Gaussian theory" in reduce(store.sel(sample=["a*b"]), gaussian=True).notes


def test_two_tracers_of_a_box(draw):
    store = draw(samples=("a", "b", "a*b"), ells=(0, 1), geometry={"a": BOX, "b": BOX})
    store.modes[:] = store.modes[0]
    store.shot_noise[:, 2] = 500
    aa, bb, ab = store.power.sel(ell=0).mean("mock").values + store.shot_noise.mean("mock").values[:, None]
    found = reduce(store, gaussian=True).gaussian_covariance.values.reshape(3, 2, 8, 3, 2, 8)
    of_one_mode = np.einsum("slktmk->sltmk", found) * store.modes[0].values
    np.testing.assert_allclose(of_one_mode[0, 0, 1, 0], 2 * ab**2)
    np.testing.assert_allclose(of_one_mode[0, 0, 2, 0], 2 * aa * ab)
    np.testing.assert_allclose(of_one_mode[2, 0, 2, 0], aa * bb + ab**2)
    np.testing.assert_allclose(of_one_mode[2, 1, 2, 1], 3 * (aa * bb - ab**2))
