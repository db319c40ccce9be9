"""Doubtful catalogs, through `plan`, `run` and `status`."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest

import ensemble
import flows
from ensemble import EnsembleWarning, doubts
from ensemble.store.settings import store_doubts
from tests.support.campaigns import COMMAND, box_campaign, cli, cli_json, store_of, survey_campaign, write_fits
from tests.support.direct import patch

CROSS = 'cross = [["a", "b"]]\n[samples.a]\n[samples.b]\ndata.files = "others_{mock}.fits"\n[cluster]\nworkers = 1'


@pytest.mark.slow
def test_data_that_stop_early_are_found_and_can_be_silenced_later(tmp_path):
    write_fits(tmp_path / "randoms.fits", patch(20_000, 9))
    for mock, far in enumerate([1000, 950, 940]):
        write_fits(tmp_path / f"galaxies_{mock}.fits", patch(3000, mock, distance=(700, far)))
    planned = cli("plan", survey_campaign(tmp_path, data='mocks = "1-2"'))
    assert "The data span distances of 700 to 950" in planned.stderr
    assert "No problem found" not in planned.stdout

    campaign = survey_campaign(tmp_path, data="", rest="[cluster]\nworkers = 1\nranks = 2")
    ran = cli("run", campaign, "--json")
    assert ran.stderr.count("differ along the line of sight") == 1
    assert [kind["mocks"] for kind in json.loads(ran.stdout)["warnings"]] == [[1, 2]]

    campaign.write_text('silence = ["radial"]\n' + campaign.read_text())
    assert flows.run(campaign)["warnings"] == []
    assert ensemble.status(store_of(campaign))["notes"] == []
    assert "line of sight" in ensemble.open_store(store_of(campaign))["notes"].sel(mock=1).item()


@pytest.mark.parametrize("mesh", ["size = 48", "box = 1800\ncenter = [-600, 250, 400]\nsize = 48"])
@pytest.mark.slow
def test_the_other_caps_randoms_get_no_larger_box(tmp_path, catalogs, mesh):
    write_fits(tmp_path / "randoms.fits", patch(3000, 9, ra=(-30, 30), dec=(-10, 30)))
    campaign = survey_campaign(tmp_path, data='mocks = "0"', mesh=mesh)
    (problem,) = flows.plan(campaign)["problems"]
    ran = subprocess.run([*COMMAND, "run", campaign, "--json"], capture_output=True, text=True)
    assert ran.returncode in (1, 2)
    for said in (problem, ran.stdout + ran.stderr):
        assert "same cap" in said
        assert "mesh.box" not in said


def test_a_catalog_too_large_for_plan_is_said_to_be_left_uncompared(tmp_path, catalogs, monkeypatch):
    monkeypatch.setattr("flows.previewing.READING_SECONDS", -1)
    monkeypatch.setattr("ensemble.estimator.totals.PIECE", 100)
    assert "too long to read" in "".join(flows.plan(survey_campaign(tmp_path))["advice"])


def test_an_unknown_name_to_silence(tmp_path):
    campaign = box_campaign(tmp_path)
    campaign.write_text('silence = ["radiall"]\n' + campaign.read_text())
    assert "no warning is called 'radiall'" in cli("plan", campaign, code=2).stderr


@pytest.mark.slow
def test_a_store_keeps_its_convention_for_cross_spectra(tmp_path, catalogs, monkeypatch):
    for mock in range(3):
        write_fits(tmp_path / f"others_{mock}.fits", patch(400, 20 + mock))
    campaign = survey_campaign(tmp_path, data='mocks = "0-1"', rest=CROSS)
    flows.run(campaign, progress=False)
    new = ensemble.open_store(store_of(campaign))
    randoms = catalogs[1]
    alphas = new["alpha"].sel(sample=["a", "b"]).prod("sample")
    expected = alphas * np.sum((randoms.weight * randoms.fkp) ** 2) / new["norm"].sel(sample="a*b")
    np.testing.assert_allclose(new["shot_noise"].sel(sample="a*b"), expected, rtol=1e-9)
    assert store_doubts(new.attrs) == []

    store_of(campaign).rename(tmp_path / "new.zarr")
    with monkeypatch.context() as as_released, doubts.collected():
        as_released.setattr("flows.running.for_new_store", dict)
        flows.run(survey_campaign(tmp_path, data='mocks = "0"', rest=CROSS), progress=False)
    with pytest.warns(EnsembleWarning, match="leaves their shot noise"):
        flows.run(survey_campaign(tmp_path, data='mocks = "0-1"', rest=CROSS), progress=False)
    old = ensemble.open_store(store_of(campaign))
    assert (old["shot_noise"].sel(sample="a*b") == 0).all()
    left_in = (old["power"] - new["power"]).sel(sample="a*b", ell=0)
    np.testing.assert_allclose(left_in / expected, 1, rtol=1e-5)
    assert [doubts.name_of(text) for text in store_doubts(old.attrs)] == ["cross-shot-noise"]


def test_plan_counts_empty_bins(tmp_path):
    campaign = box_campaign(tmp_path)  # its fundamental is 0.0157, and the next mode 0.0222
    campaign.write_text(campaign.read_text().replace("k_max = 0.1\ndk = 0.025", "k_max = 0.025\ndk = 0.005"))
    assert cli_json("plan", campaign)["empty_bins"] == {"all": 3}
    assert "3 of the 5 bins are empty, at k = 0.0025, 0.0075, 0.0125" in cli("plan", campaign).stdout


def test_plan_lists_folders_once_for_many_mocks(tmp_path, catalogs, monkeypatch):
    asked = []
    expand = ensemble.patterns.expand
    monkeypatch.setattr("ensemble.patterns.expand", lambda *given: asked.append(given) or expand(*given))
    report = flows.plan(survey_campaign(tmp_path, data='mocks = "0-999999"'))
    assert report["problems"][-1] == "Mocks 6-999999 cannot be read either."
    assert report["runnable"]
    assert len(asked) < 100


def test_a_first_mock_with_bad_values_leaves_the_plan_runnable(tmp_path, catalogs):
    catalogs[0][0].weight[5] = np.nan
    write_fits(tmp_path / "galaxies_0.fits", catalogs[0][0])
    report = flows.plan(survey_campaign(tmp_path))
    assert [problem[:7] for problem in report["problems"]] == ["Mock 0:"]
    assert report["runnable"]


def catches_interrupts(pid):
    """Python's own handler is there before the program's first line, so wait for the first library too."""
    with open(f"/proc/{pid}/maps") as maps:
        return "numpy" in maps.read()


@pytest.mark.parametrize("command", ["plan", "run", "window", "init", "reduce", "export", "import", "forecast"])
def test_ctrl_c_gives_130_and_no_traceback(tmp_path, command):
    campaign = box_campaign(tmp_path, "1-1000")
    words = {
        "init": [tmp_path],
        "export": ["spectra.zarr", "--out", "c.txt"],
        "import": ["p_{mock}.txt", "--store", "s.zarr"],
        "forecast": [],
    }.get(command, [campaign])
    with subprocess.Popen([*COMMAND, command, *words], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while not catches_interrupts(process.pid):
            time.sleep(0.002)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=100)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
