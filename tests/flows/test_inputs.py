"""Files and keys that change after they were measured."""

import json
import os
import re
import shutil
from dataclasses import replace

import fitsio
import numpy as np
import pytest
import xarray as xr

import ensemble
import flows
from ensemble import InputError, digests
from ensemble.store.inputs import names_of
from ensemble.store.writer import Writer
from flows.observing import what_changed
from tests.support import direct
from tests.support.campaigns import cli, cli_json, measured_here, power_of, store_of, survey_campaign, write_fits

pytestmark = pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")

ONE_CORE = "[cluster]\nworkers = 1\nranks = 1\n"
OBSERVED = '[observed]\nfiles = "data.fits"\n'


@pytest.fixture
def campaign(tmp_path, catalogs):
    path = survey_campaign(tmp_path, randoms='"randoms*.fits"', mesh="size = 24")
    measured_here(flows.load_campaign(path))
    return path


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that get digested, by a process that knows no digest yet."""
    names = []
    digest = digests._block_digest
    monkeypatch.setattr(digests, "_block_digest", lambda path, start: names.append(path.name) or digest(path, start))
    monkeypatch.setattr(digests, "_seen", {})
    return names


def redraw(file, count=400, seed=50):
    """Other objects, under the same date."""
    before = file.stat()
    write_fits(file, direct.patch(count, seed))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def changes(path):
    """By text, the mocks of each warning of `status` that is not about the catalogs' objects."""
    found = ensemble.status(path)["warnings"]
    return {kind["warning"]: kind["mocks"] for kind in found if not kind["mocks"] or "changed" in kind["warning"]}


def test_untouched_files_are_not_read_again(campaign, reads):
    assert not changes(campaign)
    assert not ensemble.status(campaign)["unchecked"]
    assert not reads
    recorded = json.loads(ensemble.open_store(campaign)["inputs"].values[1])
    assert [fields[0] for fields in recorded] == ["galaxies_1.fits", "randoms.fits"]


@pytest.mark.parametrize("harmless", [os.utime, lambda file: file.chmod(0o600)])
def test_a_new_date_alone_is_no_change(campaign, reads, harmless):
    harmless(campaign.with_name("galaxies_1.fits"))
    assert not changes(campaign)
    assert reads == ["galaxies_1.fits"]


@pytest.mark.parametrize("count", [400, 600], ids=["same size", "other size"])
@pytest.mark.parametrize("named", [lambda path: path, store_of, lambda path: xr.open_zarr(store_of(path))])
def test_a_replaced_mock_is_named_unless_it_is_left_out(campaign, reads, count, named):
    redraw(campaign.with_name("galaxies_1.fits"), count)
    ((text, mocks),) = changes(campaign).items()
    assert text.startswith("galaxies_1.fits has changed") and "--redo 1." in text and mocks == [1]
    assert reads == (["galaxies_1.fits"] if count == 400 else [])
    assert text in ensemble.reduce(named(campaign)).attrs["warnings"]
    assert text not in ensemble.reduce(named(campaign), mocks="0,2").attrs["warnings"]


@pytest.mark.parametrize("file", ["randoms.fits", "randoms_more.fits"])
def test_shared_randoms_that_are_redrawn_or_gain_a_part_stop_further_mocks(campaign, file):
    write_fits(campaign.with_name(file), direct.patch(1005, 50))
    ((text, mocks),) = changes(store_of(campaign)).items()
    assert text.startswith(file) and "new store" in text and not mocks
    assert any(file in problem for problem in flows.plan(campaign)["problems"])
    for command in (lambda: flows.run(campaign, redo=1), lambda: flows.window(campaign)):
        with pytest.raises(InputError, match=f"shared randoms have changed.*{file}"):
            command()


def test_plan_names_a_replaced_mock(campaign):
    redraw(campaign.with_name("galaxies_1.fits"))
    assert any("--redo 1" in text for text in flows.plan(campaign)["warnings"])


def test_a_mock_that_gains_a_part_is_named(tmp_path, catalogs):
    for mock in range(3):
        write_fits(tmp_path / f"r_{mock}_a.fits", direct.patch(1005, 20 + mock))
    campaign = survey_campaign(tmp_path, randoms='"r_{mock}_*.fits"', mesh="size = 24")
    measured_here(flows.load_campaign(campaign))
    for name in ("r_2_b.fits", "r_20_b.fits", "r_02_b.fits"):
        write_fits(tmp_path / name, direct.patch(1005, 30))
    ((text, mocks),) = changes(campaign).items()
    assert text.startswith("r_2_b.fits (new) has changed") and mocks == [2]


def test_an_nz_that_came_from_a_changed_mock_is_named(tmp_path, catalogs):
    campaign = survey_campaign(tmp_path, data="nbar = { area = 3000 }", mesh="size = 24")
    measured_here(flows.load_campaign(campaign))
    redraw(tmp_path / "galaxies_1.fits")
    assert "n(z)" not in "".join(changes(campaign))
    redraw(tmp_path / "galaxies_0.fits")
    assert "galaxies_0.fits has changed since the n(z) of all mocks" in "".join(changes(campaign))


def test_an_nz_that_came_from_a_mock_with_a_part_missing_taints_all(tmp_path, catalogs):
    campaign = survey_campaign(tmp_path, data="nbar = { area = 3000 }", mesh="size = 24")
    campaign.write_text(campaign.read_text().replace("{mock}.fits", "{mock}*.fits"))
    write_fits(tmp_path / "galaxies_0.fits", catalogs[0][0], slice(40))
    measured_here(flows.load_campaign(campaign))
    assert "every mock came from mock 0" in ensemble.reduce(campaign, mocks="1-2").attrs["warnings"]
    write_fits(tmp_path / "galaxies_0b.fits", catalogs[0][0], slice(40, None))
    assert "galaxies_0b.fits (new) has changed since the n(z)" in "".join(changes(campaign))


def test_a_copy_reads_the_parent_that_it_names_in_full(tmp_path):
    settings = {"randoms.files": ["r.fits"], "randoms.parent": [{"files": [str(tmp_path / "parent.fits")]}]}
    (tmp_path / "parent.fits").touch()
    names = names_of([tmp_path / "r.fits", tmp_path / "parent.fits"], tmp_path, settings, 0)
    assert names == ["r.fits", str(tmp_path / "parent.fits")]


def test_the_survey_is_not_measured_with_other_shared_randoms_than_its_mocks(campaign):
    campaign.write_text(campaign.read_text() + OBSERVED)
    redraw(campaign.with_name("randoms.fits"), 1005)
    with pytest.raises(InputError, match="shared randoms have changed"):
        flows.run(campaign, progress=False)


def test_a_copy_watches_its_own_files(campaign, tmp_path_factory):
    copy = shutil.copytree(campaign.parent, tmp_path_factory.mktemp("copy") / "of it") / "spectra.zarr"
    redraw(campaign.with_name("galaxies_0.fits"))
    assert not changes(copy)
    redraw(copy.with_name("galaxies_2.fits"))
    assert list(changes(copy).values()) == [[2]]


def test_a_copy_watches_the_files_that_it_names_in_full(tmp_path, catalogs, tmp_path_factory):
    campaign = survey_campaign(tmp_path, randoms=f'"{tmp_path}/randoms.fits"', mesh="size = 24")
    measured_here(flows.load_campaign(campaign))
    copy = shutil.copytree(tmp_path, tmp_path_factory.mktemp("copy") / "of it")
    redraw(copy / "randoms.fits")
    assert not changes(copy)
    redraw(tmp_path / "randoms.fits")
    assert str(tmp_path / "randoms.fits") in "".join(changes(copy))


def test_a_reader_says_what_it_left_unread_and_a_run_reads_that_once(campaign, reads, monkeypatch):
    monkeypatch.setattr("ensemble.store.reader.READ_AT_MOST", 0)
    os.utime(campaign.with_name("galaxies_0.fits"))
    assert "galaxies_0.fits" in ensemble.status(campaign)["unchecked"][0]
    assert not flows.run(campaign, progress=False)["measured"]
    digests._seen.clear()
    assert not ensemble.status(campaign)["unchecked"]
    assert reads == ["galaxies_0.fits"]


def test_deleted_catalogs_raise_no_alarm(campaign):
    for file in campaign.parent.glob("*.fits"):
        file.unlink()
    assert not changes(campaign)
    assert "cannot be checked" in ensemble.reduce(campaign).attrs["notes"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("dk = 0.01", "dk = 0.005", "spectrum.dk is 0.005, but the store has 0.01"),
        ('weight = "WEIGHT"', 'weight = "2 * WEIGHT"', "data.weight"),
        ("dk = 0.01", "dk = 0.01\n" + OBSERVED, "is not in the store"),
        ("dk = 0.01", "dq = 0.01", "cannot be compared"),
        ("dk = 0.01", "dk = 1e-2  # as before\nell_max = 4\n[cluster]\nworkers = 7", ""),
        ("[randoms]", 'mocks = "0-9"\n[randoms]', ""),
    ],
)
def test_keys_are_compared_with_the_store(campaign, old, new, said):
    campaign.write_text(campaign.read_text().replace(old, new))
    found = "".join(changes(campaign))
    assert said in found and bool(said) == bool(found)
    assert found in ensemble.reduce(campaign).attrs["warnings"]
    assert not changes(store_of(campaign))


def test_mocks_that_the_campaign_has_dropped_or_gained_are_named(campaign):
    campaign.write_text(campaign.read_text().replace("[randoms]", 'mocks = "1-4"\n[randoms]'))
    assert "Mock 0 has a warning: data.mocks" in ensemble.reduce(campaign).attrs["warnings"]
    assert "data.mocks" not in ensemble.reduce(campaign, mocks="1-2").attrs["warnings"]
    assert "lacks: 3-4." in ensemble.status(campaign)["unchecked"][0]


def test_a_window_is_outdated_when_its_mock_gains_or_loses_a_part(tmp_path, catalogs):
    for name in ("r_0_a", "r_0_b", "r_1_a", "r_2_a"):
        write_fits(tmp_path / f"{name}.fits", direct.patch(1005, sum(name.encode())))
    campaign = flows.load_campaign(survey_campaign(tmp_path, randoms='"r_{mock}_*.fits"', mesh="size = 24"))
    measured_here(campaign)
    for names, said in ((["r_0_a"], "r_0_b.fits (new)"), (["r_0_a", "r_0_b", "r_1_a"], "r_1_a.fits (gone)")):
        with Writer(campaign.store) as store:
            store.record(window_mock=0, window_inputs=digests.digested(tmp_path, [f"{name}.fits" for name in names]))
        assert f"{said} has changed since the window" in "".join(changes(campaign.store))


def test_a_survey_that_lost_a_part_is_named_but_not_one_that_is_gone(campaign):
    parts = [shutil.copy(campaign.with_name(f"galaxies_{n}.fits"), campaign.with_name(f"data{n}.fits")) for n in (0, 1)]
    campaign.write_text(campaign.read_text() + OBSERVED.replace("data", "data*"))
    observed = flows.load_campaign(campaign).observed
    measured_here(observed)
    parts[1].unlink()
    assert what_changed(observed) == "data1.fits (gone) has changed"
    assert what_changed(observed) in ensemble.status(campaign)["observed"]["warnings"][-1]
    parts[0].unlink()
    assert not what_changed(observed)


def test_an_older_store_says_once_what_it_cannot_check(tmp_path, catalogs, monkeypatch):
    commit = Writer._commit
    monkeypatch.setattr(Writer, "_commit", lambda self, manifest: commit(self, replace(manifest, format_version=2)))
    campaign = survey_campaign(tmp_path, mesh="size = 24")
    assert "inputs" not in measured_here(flows.load_campaign(campaign))
    (said,) = ensemble.status(campaign)["unchecked"]
    assert "no digests" in said and not changes(campaign)
    assert ensemble.reduce(campaign).attrs["notes"].count(said) == 1


@pytest.mark.parametrize(("redo", "message"), [("7", "has no mock 7"), ("one", "cannot read 'one'"), ([1.5], "1.5")])
def test_only_the_campaigns_mocks_can_be_redone(campaign, redo, message):
    with pytest.raises(InputError, match=message):
        flows.run(campaign, redo=redo)


@pytest.mark.slow
def test_redo_replaces_a_result_and_its_warnings_only_if_it_succeeds(tmp_path, catalogs):
    file = tmp_path / "galaxies_1.fits"
    whole = file.read_bytes()
    campaign = survey_campaign(tmp_path, mesh="size = 24", rest=ONE_CORE)
    expected = measured_here(replace(flows.load_campaign(campaign), store=tmp_path / "expected.zarr"))
    write_fits(file, catalogs[0][1], slice(40))
    faulty = measured_here(flows.load_campaign(campaign))
    assert "Mock 1 is unlike the others" in faulty["notes"].values[1]

    assert flows.window(campaign, progress=False).attrs["window_mocks"] == 2

    file.write_text("half copied")
    assert "Mock 1 keeps its earlier result" in cli("run", campaign, "--redo", 1, code=1).stderr
    np.testing.assert_array_equal(power_of(campaign), faulty["power"])

    file.write_bytes(whole)
    assert cli_json("run", campaign, "--redo", 1)["measured"] == 1
    mended = ensemble.open_store(campaign)
    np.testing.assert_array_equal(mended["power"][[0, 2]], faulty["power"][[0, 2]])
    np.testing.assert_allclose(mended["power"], expected["power"], rtol=1e-4)
    np.testing.assert_array_equal(mended["notes"], expected["notes"])
    assert "warnings" not in mended.attrs

    write_fits(tmp_path / "galaxies_2.fits", catalogs[0][2], slice(360))
    (of_store,) = [kind for kind in flows.run(campaign, redo=[2], progress=False)["warnings"] if not kind["mocks"]]
    off = float(re.search(r"left the window ([\d.]+)% off", of_store["warning"])[1])
    assert off == pytest.approx(5, abs=0.5)  # a tenth of one of its two mocks


@pytest.mark.slow
def test_the_survey_and_the_windows_outlive_a_copy_and_a_failure(tmp_path, catalogs, tmp_path_factory):
    for mock in range(3):
        write_fits(tmp_path / f"r_{mock}.fits", direct.patch(1005, 20 + mock))
    shutil.copy(tmp_path / "galaxies_1.fits", tmp_path / "data.fits")
    rest = OBSERVED + 'randoms = "randoms.fits"\n' + ONE_CORE
    survey_campaign(tmp_path, randoms='"r_{mock}.fits"', mesh="size = 24", rest=rest)
    flows.run(tmp_path, progress=False)
    flows.window(tmp_path, progress=False)
    copy = shutil.copytree(tmp_path, tmp_path_factory.mktemp("copy") / "of it", copy_function=shutil.copy)
    report = flows.run(copy, progress=False)
    assert not report["measured_observed"] and report["observed"]["window"] and not changes(copy)

    write_fits(copy / "data.fits", direct.patch(400, 5, ra=(300, 340)))
    with pytest.raises(InputError, match="keeps the earlier observed spectrum"):
        flows.run(copy, progress=False)
    kept = ensemble.open_store(copy)
    for name in ("observed_power", "observed_window"):
        np.testing.assert_array_equal(kept[name], ensemble.open_store(tmp_path)[name])
    assert "survey failed, so its spectrum is that of an earlier run" in ensemble.reduce(copy).attrs["warnings"]

    shutil.copy(tmp_path / "data.fits", copy / "data.fits")
    assert flows.run(copy, progress=False)["complete"]
    assert "warnings" not in ensemble.open_store(copy).attrs

    with fitsio.FITS(copy / "data.fits", "rw") as file:
        file[1].write_key("BLINDED", False)
    report = flows.run(copy, progress=False)
    assert report["measured_observed"] and report["observed"]["window"]

    redraw(copy / "r_0.fits", 1005)
    assert "r_0.fits has changed since the window was measured" in "".join(changes(copy))
    with pytest.raises(InputError, match="--redo 0 first"):
        flows.window(copy, progress=False)


def test_a_survey_that_failed_is_not_passed_over(campaign):
    campaign.write_text(campaign.read_text() + OBSERVED)
    with pytest.raises(InputError, match=r"\[observed\]"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("flows.running.resources_for", lambda observed, *_: observed.samples[0].data.check(0))
        flows.run(campaign, progress=False)
    assert "data.fits: no such file" in ensemble.status(campaign)["observed"]["failure"]
    assert "survey failed, so its spectrum is left out" in ensemble.reduce(store_of(campaign)).attrs["warnings"]


def test_a_survey_of_format_2_is_still_watched_by_its_size_and_date(campaign, tmp_path_factory):
    survey = campaign.with_name("data.fits")
    shutil.copy(campaign.with_name("galaxies_0.fits"), survey)
    campaign.write_text(campaign.read_text() + OBSERVED)
    observed = flows.load_campaign(campaign).observed
    commit = Writer._commit
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Writer, "_commit", lambda self, manifest: commit(self, replace(manifest, format_version=2)))
        measured_here(observed)
    with Writer(observed.store) as store:
        files = (survey, survey.with_name("randoms.fits"))
        store.record(files={str(file): [file.stat().st_size, int(file.stat().st_mtime)] for file in files})
    copy = shutil.copytree(campaign.parent, tmp_path_factory.mktemp("copy") / "of it")
    os.utime(survey, (1, 1))
    assert "data.fits has changed" in ensemble.status(campaign)["observed"]["warnings"][-1]
    assert "changed" not in "".join(ensemble.status(copy)["observed"]["warnings"])
    os.utime(copy / "data.fits", (1, 1))
    assert "data.fits has changed" in ensemble.status(copy)["observed"]["warnings"][-1]
