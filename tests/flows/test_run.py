"""Whole campaigns on local Dask workers and real MPI ranks."""

import shutil
from dataclasses import replace
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import flows
from ensemble import Spectrum, multipoles
from flows.cluster.launch import Launch
from flows.progress import Progress
from tests.support.campaigns import (
    box_campaign,
    cli,
    cli_json,
    power_of,
    recorded_mesh,
    store_of,
    survey_campaign,
    write_fits,
)

SPECTRUM = Spectrum(0.03, 0.01)


@pytest.mark.slow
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
    with_a_stray = data[0].position.copy()
    with_a_stray[0] *= 3
    write_fits(tmp_path / "galaxies_4.fits", replace(data[0], position=with_a_stray))
    write_fits(tmp_path / "galaxies_5.fits", replace(data[0], weight=np.zeros(400)))
    (tmp_path / "galaxies_6.fits").write_bytes((tmp_path / "galaxies_0.fits").read_bytes()[:9000])
    shutil.copy(tmp_path / "galaxies_1.fits", tmp_path / "galaxies_8.fits")
    campaign = survey_campaign(tmp_path, data='nbar = "NZ"\nmocks = "0-8"', rest="[cluster]\nworkers = 1\nranks = 2")
    cli("run", campaign, code=1)

    report = cli_json("status", store_of(campaign))
    assert (report["done"], report["failed"], report["pending"]) == (4, 5, 0)
    expected = {3: "WEIGHT", 4: "outside the box", 5: 'weight = "WEIGHT"', 6: "short", 7: "no such file"}
    for failure in report["failures"]:
        assert expected[failure["mock"]] in failure["reason"]
        assert f"galaxies_{failure['mock']}.fits" in failure["reason"]
    for mock in range(3):
        alone = multipoles(data[mock], randoms, spectrum=SPECTRUM, mesh=recorded_mesh(campaign))
        np.testing.assert_allclose(power_of(campaign)[mock, 0], alone["power"], atol=2e-3 * alone["power"].max().item())
    reduced = cli("reduce", store_of(campaign))
    assert "1 and 8" in reduced.stdout + reduced.stderr


@pytest.mark.slow
def test_a_mistake_in_the_file_does_not_spoil_the_store(tmp_path, catalogs, one_core):
    assert "select" in cli("run", survey_campaign(tmp_path, data='select = "X > 1e5"'), code=2).stderr
    assert "WEIGHT, FKP, NZ" in cli("run", survey_campaign(tmp_path, data='nbar = "NBAR"'), code=2).stderr
    assert "mesh.box = " in cli("run", survey_campaign(tmp_path, mesh="box = 500\nsize = 32"), code=2).stderr
    assert not (tmp_path / "spectra.zarr").exists()
    wrong_for_data = survey_campaign(tmp_path, data='select = "VETO > 0"', randoms='"randoms.fits"\nselect = "X < 1e5"')
    assert cli_json("run", wrong_for_data, code=1)["failed"] == 3
    assert cli_json("run", survey_campaign(tmp_path))["done"] == 3


@pytest.mark.slow
def test_shared_randoms_that_change_are_noticed(tmp_path, catalogs, one_core):
    cli("run", survey_campaign(tmp_path, data='mocks = "0-1"'))
    write_fits(tmp_path / "randoms.fits", catalogs[1], slice(1000))
    assert "randoms.fits" in cli("run", survey_campaign(tmp_path, data='mocks = "0-2"'), code=2).stderr
    assert "have changed" in cli("window", tmp_path / "campaign.toml", code=2).stderr


@pytest.mark.slow
def test_a_named_mpi_library(tmp_path, undisturbed, monkeypatch):
    monkeypatch.setenv("UCX_TLS", "self,sm")
    library = next(file for file in metadata.files("mpich") if file.name.startswith("libmpi.so.")).locate()
    cluster = f'workers = 1\nranks = 2\nlauncher = "{Launch(1).prefix()[0]} -n {{ranks}}"\nmpi_library = '
    assert "libnone.so" in cli("run", box_campaign(tmp_path, cluster=cluster + '"libnone.so"'), code=2).stderr
    campaign = box_campaign(tmp_path, cluster=f'{cluster}"{library}"')
    cli("run", campaign)
    assert power_of(campaign) == undisturbed(campaign)


def test_progress_tells_the_time_left(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=iter([0, 100, 160]).__next__, strftime=str)
    monkeypatch.setattr("flows.progress.time", clock)
    with Progress(100, 50, shown=True) as bar:
        bar.update("Measuring", "2 working", done=2)
        bar.update("Measuring", "2 working", done=5, failed=1)
    assert "57/100, 1 failed, 0:07:00 left, 2 working" in capsys.readouterr().err


@pytest.mark.slow
def test_any_dask_client(tmp_path, undisturbed):
    campaign = box_campaign(tmp_path, cluster="ranks = 2")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        assert flows.run(campaign, client=client, progress=False)["measured"] == 6
        assert list(client.run(lambda: len(psutil.Process().children())).values()) == [0]
    assert power_of(campaign) == undisturbed(campaign)
