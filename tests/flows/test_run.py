"""Whole campaigns on local Dask workers and real MPI ranks."""

import json
import shutil
from dataclasses import replace
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy.special import eval_legendre

import ensemble
import flows
from ensemble import Mesh, Objects, Spectrum, multipoles
from flows.campaign.load import load_campaign
from flows.cluster.launch import Launch
from flows.progress import Progress
from tests.support import direct
from tests.support.campaigns import box_campaign, cli, cli_json, power_of, store_of, survey_campaign, write_fits

SPECTRUM = Spectrum(0.03, 0.01)


def recorded_mesh(campaign, sample="all"):
    geometry = json.loads(ensemble.open_store(store_of(campaign)).attrs["geometry"])[sample]
    return Mesh(geometry["box"], geometry["center"], geometry["size"])


def test_a_store_over_weeks(tmp_path, undisturbed):
    campaign = box_campaign(tmp_path / "a folder with spaces", "0-2")
    assert cli_json("run", campaign)["measured"] == 3
    assert "Nothing to measure" in cli("run", campaign).stdout

    box_campaign(campaign.parent, "0-39", cluster="workers = 1\nranks = 2")
    assert cli_json("run", campaign)["measured"] == 37
    assert power_of(campaign) == undisturbed(campaign)

    chunk = store_of(campaign) / "power" / "1.0.0.0"
    chunk.write_bytes(chunk.read_bytes()[: chunk.stat().st_size // 2])
    assert cli_json("status", store_of(campaign))["pending"] == 8
    assert cli_json("reduce", store_of(campaign))["mocks"] == 32
    assert cli_json("run", campaign)["measured"] == 8
    assert xr.open_zarr(store_of(campaign))["power"].values == undisturbed(campaign)

    box_campaign(campaign.parent, "0-49", size=20)
    assert "mesh.size" in cli("run", campaign, code=2).stderr
    assert "mesh.size" in cli("plan", campaign, code=2).stderr


def test_bad_mocks_fail_alone_and_a_copy_is_named(tmp_path, catalogs):
    data, randoms = catalogs
    write_fits(tmp_path / "galaxies_3.fits", replace(data[0], weight=np.r_[np.nan, np.nan, np.ones(398)]))
    write_fits(tmp_path / "galaxies_4.fits", replace(data[0], position=data[0].position * 3))
    write_fits(tmp_path / "galaxies_5.fits", replace(data[0], weight=np.zeros(400)))
    (tmp_path / "galaxies_6.fits").write_bytes((tmp_path / "galaxies_0.fits").read_bytes()[:9000])
    shutil.copy(tmp_path / "galaxies_1.fits", tmp_path / "galaxies_8.fits")
    campaign = survey_campaign(tmp_path, data='nbar = "NZ"\nmocks = "0-8"', rest="[cluster]\nworkers = 1\nranks = 2")
    cli("run", campaign, code=1)

    report = cli_json("status", store_of(campaign))
    assert (report["done"], report["failed"], report["pending"]) == (4, 5, 0)
    expected = {3: "WEIGHT", 4: "outside the box", 5: 'weight = "WEIGHT"', 6: "short", 7: "no such file"}
    for failure in report["failures"]:
        assert (
            expected[failure["mock"]] in failure["reason"] and f"galaxies_{failure['mock']}.fits" in failure["reason"]
        )
    for mock in range(3):
        alone = multipoles(data[mock], randoms, spectrum=SPECTRUM, mesh=recorded_mesh(campaign))
        np.testing.assert_allclose(power_of(campaign)[mock, 0], alone["power"], atol=2e-3 * alone["power"].max().item())
    reduced = cli("reduce", store_of(campaign))
    assert "1 and 8" in reduced.stdout + reduced.stderr


def test_a_mistake_in_the_file_does_not_spoil_the_store(tmp_path, catalogs):
    assert "select" in cli("run", survey_campaign(tmp_path, data='select = "X > 1e5"'), code=2).stderr
    assert "WEIGHT, FKP, NZ" in cli("run", survey_campaign(tmp_path, data='nbar = "NBAR"'), code=2).stderr
    assert "mesh.box = " in cli("run", survey_campaign(tmp_path, mesh="box = 500\nsize = 32"), code=2).stderr
    assert not (tmp_path / "spectra.zarr").exists()
    wrong_for_data = survey_campaign(tmp_path, data='select = "VETO > 0"', randoms='"randoms.fits"\nselect = "X < 1e5"')
    assert cli_json("run", wrong_for_data, code=1)["failed"] == 3
    assert cli_json("run", survey_campaign(tmp_path))["done"] == 3


def test_shared_randoms_that_change_are_noticed(tmp_path, catalogs):
    cli("run", survey_campaign(tmp_path, data='mocks = "0-1"'))
    write_fits(tmp_path / "randoms.fits", catalogs[1], slice(1000))
    (failure,) = cli_json("run", survey_campaign(tmp_path, data='mocks = "0-2"'), code=1)["failures"]
    assert "have changed" in failure["reason"]
    assert "have changed" in cli("window", tmp_path / "campaign.toml", code=2).stderr


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_randoms_in_three_files(tmp_path, catalogs, ranks):
    data, randoms = catalogs
    for name, rows in {"a": slice(5), "b": slice(0), "c": slice(5, None)}.items():
        write_fits(tmp_path / f"part_{name}.fits", randoms, rows)
    mesh, cluster = "box = 1800\ncenter = [-600, 250, 400]\nsize = 48", f"[cluster]\nworkers = 1\nranks = {ranks}"
    campaign = survey_campaign(tmp_path, 'mocks = "0"', '"part_*.fits"', mesh, cluster)
    flows.run(campaign, progress=False)
    joined = multipoles(data[0], replace(randoms, nbar=None), spectrum=SPECTRUM, mesh=recorded_mesh(campaign))
    np.testing.assert_allclose(power_of(campaign)[0, 0], joined["power"], atol=5e-4 * joined["power"].max().item())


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
    joint = ensemble.reduce(store, sample=["a", "a*b"], ells=[0])
    np.testing.assert_allclose(
        joint["covariance"], np.cov(store["power"].sel(sample=["a", "a*b"], ell=0).values.reshape(3, -1).T)
    )


def test_mean_of_generated_boxes_is_kaiser(tmp_path):
    campaign = tmp_path / "campaign.toml"
    campaign.write_text(
        'store = "spectra.zarr"\n[data]\ngenerator = "lognormal"\nmocks = "1-200"\n'
        "[generator]\nnbar = 5e-5\ncell = 31.25\n"
        '[mesh]\nbox = 1000\nsize = 32\n[spectrum]\nlos = "z"\nk_min = 0.01\nk_max = 0.04\ndk = 0.01\n'
    )
    flows.run(campaign, progress=False)
    power, model = power_of(campaign)[:, 0], load_campaign(campaign).kaiser()
    top_hat = 3 * (np.sin(8 * model.k) - 8 * model.k * np.cos(8 * model.k)) / (8 * model.k) ** 3
    variance = np.trapezoid(model.k**3 * model.power * top_hat**2, np.log(model.k)) / (2 * np.pi**2)
    k, bins = direct.lattice([1000] * 3, np.array([0.01, 0.02, 0.03, 0.04]))
    length = np.linalg.norm(k, axis=1)
    mu, linear = k[:, 2] / length, np.interp(length, model.k, model.power) / variance

    def chi_squared(growth):
        kaiser = (model.b1_sigma8 + growth * mu**2) ** 2 * linear
        poles = [
            (2 * ell + 1) * np.bincount(bins, kaiser * eval_legendre(ell, mu)) / np.bincount(bins) for ell in (0, 2, 4)
        ]
        shot = ensemble.open_store(store_of(campaign))["shot_noise"].mean().item()
        poles += shot * np.array(
            [
                (ell > 0) * (2 * ell + 1) * np.bincount(bins, eval_legendre(ell, mu)) / np.bincount(bins)
                for ell in (0, 2, 4)
            ]
        )
        return (((power.mean(axis=0) - poles) / power.std(axis=0, ddof=1)) ** 2).sum() * len(power)

    assert chi_squared(model.f_sigma8) < 27.9  # 99.9% for 9 degrees of freedom
    assert chi_squared(0.7 * model.f_sigma8) > 100


def test_a_named_mpi_library(tmp_path, undisturbed, monkeypatch):
    monkeypatch.setenv("UCX_TLS", "self,sm")
    library = next(file for file in metadata.files("mpich") if file.name.startswith("libmpi.so.")).locate()
    cluster = f'workers = 1\nranks = 2\nlauncher = "{Launch(1).prefix()[0]} -n {{ranks}}"\nmpi_library = '
    assert "libnone.so" in cli("run", box_campaign(tmp_path, cluster=cluster + '"libnone.so"'), code=2).stderr
    cli("run", campaign := box_campaign(tmp_path, cluster=f'{cluster}"{library}"'))
    assert power_of(campaign) == undisturbed(campaign)


def test_progress_tells_the_time_left(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=iter([0, 100, 160]).__next__, strftime=str)
    monkeypatch.setattr("flows.progress.time", clock)
    with Progress(100, 50, shown=True) as bar:
        bar.update("Measuring", "2 working", done=2)
        bar.update("Measuring", "2 working", done=5, failed=1)
    assert "57/100, 1 failed, 0:07:00 left, 2 working" in capsys.readouterr().err


def test_any_dask_client(tmp_path, undisturbed):
    campaign = box_campaign(tmp_path, cluster="ranks = 2")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        assert flows.run(campaign, client=client, progress=False)["measured"] == 6
        assert list(client.run(lambda: len(__import__("psutil").Process().children())).values()) == [0]
    assert power_of(campaign) == undisturbed(campaign)
