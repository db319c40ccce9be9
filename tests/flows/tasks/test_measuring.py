"""What the ranks measure in a campaign, against sums without a mesh and against theory."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_legendre

import ensemble
import flows
from ensemble import Objects, Spectrum, multipoles
from flows.campaign.load import load_campaign
from tests.support import direct
from tests.support.campaigns import power_of, recorded_mesh, store_of, survey_campaign, write_fits

SPECTRUM = Spectrum(0.03, 0.01)


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 2, pytest.param(4, marks=pytest.mark.slow)])
def test_randoms_in_three_files(tmp_path, catalogs, ranks):
    data, randoms = catalogs
    for name, rows in {"a": slice(5), "b": slice(0), "c": slice(5, None)}.items():
        write_fits(tmp_path / f"part_{name}.fits", randoms, rows)
    mesh = "box = 1800\ncenter = [-600, 250, 400]\nsize = 48"
    cluster = f"[cluster]\nworkers = 1\nranks = {ranks}"
    campaign = survey_campaign(tmp_path, 'mocks = "0"', '"part_*.fits"', mesh, cluster)
    flows.run(campaign, progress=False)
    joined = multipoles(data[0], replace(randoms, nbar=None), spectrum=SPECTRUM, mesh=recorded_mesh(campaign))
    np.testing.assert_allclose(power_of(campaign)[0, 0], joined["power"], atol=5e-4 * joined["power"].max().item())


@pytest.mark.slow
def test_samples_with_randoms_for_each_mock_keep_one_fitted_mesh(tmp_path, catalogs):
    data, _ = catalogs
    randoms = [direct.patch(1005, 20 + mock, distance=(700, 1000 + 30 * mock)) for mock in range(3)]
    for mock in range(3):
        write_fits(tmp_path / f"randoms_{mock}.fits", randoms[mock])
    cuts = {"low": ("Z < 400", np.less), "high": ("Z > 400", np.greater)}
    samples = "".join(f'[samples.{name}]\ndata.select = "{cut}"\n' for name, (cut, _) in cuts.items())
    campaign = survey_campaign(tmp_path, randoms='"randoms_{mock}.fits"', mesh="size = 64", rest=samples)
    flows.run(campaign, progress=False)
    store = ensemble.open_store(store_of(campaign))
    assert recorded_mesh(campaign, "low") != recorded_mesh(campaign, "high")
    for name, (_, test) in cuts.items():
        for mock in range(3):
            kept = [(one, test(one.position[:, 2], 400)) for one in (data[mock], randoms[mock])]
            field, _ = direct.fkp_field(*(Objects(one.position[at], one.weight[at], one.fkp[at]) for one, at in kept))
            expected = direct.mode_means([field], recorded_mesh(campaign, name).box, SPECTRUM.edges, SPECTRUM.ells)
            assert direct.worst(direct.raw(store.sel(mock=mock, sample=name)), expected, SPECTRUM.ells) < 3e-3


def test_cross_spectra_and_their_joint_covariance(tmp_path, catalogs):
    data, randoms = catalogs
    rest = 'ells = [0, 1, 2]\ncross = [["a", "b"], ["b", "a"]]\n'
    rest += '[samples.a]\n[samples.b]\ndata.weight = "WEIGHT * (Z / 400)**2"'
    campaign = survey_campaign(tmp_path, mesh="size = 64", rest=rest + "\n[cluster]\nworkers = 1\nranks = 2")
    flows.run(campaign, progress=False)
    store = ensemble.open_store(store_of(campaign))
    tilted = [replace(one, weight=one.weight * (one.position[:, 2] / 400) ** 2) for one in (data[1], randoms)]
    fields = {"a": direct.fkp_field(data[1], randoms)[0], "b": direct.fkp_field(*tilted)[0]}
    for name in ("a", "b", "a*b", "b*a"):
        parts = [fields[part] for part in name.split("*")]
        expected = direct.mode_means(parts, recorded_mesh(campaign, "a").box, SPECTRUM.edges, (0, 1, 2))
        assert direct.worst(direct.raw(store.sel(mock=1, sample=name)), expected, (0, 1, 2)) < 3e-3
    weights = [np.sum(objects.weight * objects.fkp) for objects in (data[1], tilted[0])]
    np.testing.assert_allclose(store["data_weight"].sel(mock=1), [*weights, np.nan, np.nan], rtol=1e-9)
    joint = ensemble.reduce(store, sample=["a", "a*b"], ells=[0])
    np.testing.assert_allclose(
        joint["covariance"], np.cov(store["power"].sel(sample=["a", "a*b"], ell=0).values.reshape(3, -1).T)
    )


@pytest.mark.slow
def test_mean_of_generated_boxes_is_kaiser(tmp_path):
    campaign = tmp_path / "campaign.toml"
    campaign.write_text(
        'store = "spectra.zarr"\n[data]\ngenerator = "lognormal"\nmocks = "1-200"\n'
        "[generator]\nnbar = 5e-5\ncell = 31.25\n"
        '[mesh]\nbox = 1000\nsize = 32\n[spectrum]\nlos = "z"\nk_min = 0.01\nk_max = 0.04\ndk = 0.01\n'
    )
    flows.run(campaign, progress=False)
    store = ensemble.open_store(store_of(campaign))
    power = store["power"].values[:, 0]
    shot_noise = store["shot_noise"].mean().item()
    model = load_campaign(campaign).kaiser()

    x = 8 * model.k
    top_hat = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    variance = np.trapezoid(model.k**3 * model.power * top_hat**2, np.log(model.k)) / (2 * np.pi**2)
    k, bins = direct.lattice([1000] * 3, np.array([0.01, 0.02, 0.03, 0.04]))
    length = np.linalg.norm(k, axis=1)
    mu = k[:, 2] / length
    linear = np.interp(length, model.k, model.power) / variance

    def multipole(ell, of_modes):
        return (2 * ell + 1) * np.bincount(bins, of_modes * eval_legendre(ell, mu)) / np.bincount(bins)

    def chi_squared(growth):
        kaiser = (model.b1_sigma8 + growth * mu**2) ** 2 * linear
        poles = np.array([multipole(ell, kaiser + shot_noise) for ell in (0, 2, 4)])
        poles[0] -= shot_noise
        error_of_mean = power.std(axis=0, ddof=1) / np.sqrt(len(power))
        return (((power.mean(axis=0) - poles) / error_of_mean) ** 2).sum()

    assert chi_squared(model.f_sigma8) < 27.9  # 99.9% for 9 degrees of freedom
    assert chi_squared(0.7 * model.f_sigma8) > 100
