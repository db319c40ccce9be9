"""The cache of painted shared randoms, against workers that have none."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import flows
from ensemble.errors import InputError
from ensemble.estimator import randoms_cache, saved_randoms
from ensemble.estimator.painting import TracerPainter
from ensemble.ranks import SOLO
from flows.campaign.load import load_campaign
from flows.tasks.measuring import MockTask
from flows.tasks.setup import SetupTask
from tests.support import direct
from tests.support.campaigns import power_of, survey_campaign, write_fits

ROOT = Path(__file__).parents[3]


@pytest.fixture
def paintings(monkeypatch):
    """Has an entry for each time that randoms are painted. Even the smallest are cached."""
    monkeypatch.setattr(randoms_cache, "FEWEST_ROWS", 0)
    monkeypatch.setattr(randoms_cache, "BYTES_A_ROW", 10**9)
    names = []
    paint = TracerPainter._paint

    def counted(self, catalog, role, *rest):
        if not role.is_data:
            names.append(catalog.name)
        return paint(self, catalog, role, *rest)

    monkeypatch.setattr(TracerPainter, "_paint", counted)
    return names


class Workers:
    """Each measurement is a new worker's first."""

    def __init__(self, path):
        self.campaign = load_campaign(path)
        self.campaign.store.mkdir(exist_ok=True)
        self.folder = path.with_name("spectra.zarr.painted")
        self.geometry = SetupTask(SOLO, self.campaign).set_up([0]).geometry

    def measure(self, cached=True):
        campaign = self.campaign if cached else replace(self.campaign, store=Path("nowhere"))
        record = MockTask(SOLO, campaign, self.geometry, True).measure(0)
        return record.power.tolist(), [*record.norm, *record.shot_noise], record.notes


@pytest.fixture
def workers(tmp_path, catalogs, paintings):
    return Workers(survey_campaign(tmp_path))


@pytest.mark.filterwarnings("ignore:.*`select` drops rows")
@pytest.mark.parametrize("data", ['nbar = "10 * NZ"', ""])
def test_a_later_worker_has_the_same_numbers_and_warnings_without_painting(tmp_path, catalogs, paintings, data):
    randoms = direct.patch(5000, 9)
    randoms.weight[np.linalg.norm(randoms.position, axis=1) > 850] *= 0.05
    randoms.weight[:2] = -1, 30
    randoms.position[-500:] = randoms.position[:500]
    write_fits(tmp_path / "randoms.fits", randoms)
    path = survey_campaign(tmp_path, data, '"randoms.fits"\nselect = "sqrt(abs(Z - 400) - 2) > 0"')
    workers = Workers(path)

    plain, first, later = workers.measure(cached=False), workers.measure(), workers.measure()

    assert plain == first == later
    assert len(paintings) == 2
    for name in ("select-nan", "heavy-weights", "radial", "repeated-randoms", *(["nbar"] if data else [])):
        assert f'["{name}"]' in " ".join(later[2])


@pytest.mark.parametrize("ending", ["index", "meshes", "counts", "points"])
@pytest.mark.parametrize("damage", ["bit", "cut", "gone"])
def test_a_damaged_cache_is_made_anew(workers, paintings, ending, damage):
    expected = workers.measure()
    (file,) = workers.folder.glob(f"*.{ending}")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content if damage == "bit" else file.read_bytes()[:-1])
    if damage == "gone":
        file.unlink()

    assert workers.measure() == workers.measure() == expected
    assert len(paintings) == 2
    assert len(list(workers.folder.glob("*.meshes"))) == 1


def test_changed_randoms_are_refused_though_size_and_time_are_kept(tmp_path, workers, catalogs):
    workers.measure()
    file = tmp_path / "randoms.fits"
    before = file.stat()
    write_fits(file, replace(catalogs[1], weight=2 * catalogs[1].weight))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size
    for _ in range(2):
        with pytest.raises(InputError, match="have changed since the store was made"):
            workers.measure()


@pytest.mark.parametrize(
    "change", [{"data": 'nbar = "2 * NZ"'}, {"mesh": 'size = 48\nassignment = "cic"'}, {"rest": "ell_max = 16"}]
)
def test_a_store_of_the_same_name_with_other_settings_paints_anew(tmp_path, workers, paintings, change):
    workers.measure()
    others = Workers(survey_campaign(tmp_path, **change))
    assert others.measure() == others.measure(cached=False)
    assert len(paintings) == 3


def test_other_code_paints_anew(workers, paintings, monkeypatch):
    workers.measure()
    monkeypatch.setattr(randoms_cache, "_CODE", "another")
    workers.measure()
    assert len(paintings) == 2


def test_randoms_that_change_while_they_are_painted_are_not_kept(tmp_path, workers, catalogs, monkeypatch):
    paint = TracerPainter._paint

    def redrawing(self, catalog, role, *rest):
        painted = paint(self, catalog, role, *rest)
        if not role.is_data:
            write_fits(tmp_path / "randoms.fits", catalogs[1], slice(None, None, -1))
        return painted

    monkeypatch.setattr(TracerPainter, "_paint", redrawing)
    with pytest.raises(InputError, match=r"randoms.fits changed while being read"):
        workers.measure()
    assert not list(workers.folder.glob("*.index"))


def test_randoms_that_are_only_touched_stay_painted(tmp_path, workers, paintings):
    first = workers.measure()
    os.utime(tmp_path / "randoms.fits", (1, 2))
    assert workers.measure() == first
    assert len(paintings) == 1


@pytest.mark.parametrize("kind", ["plain", "link", "virtual", "external"])
def test_hdf5_randoms_are_kept_until_the_file_that_holds_their_numbers_changes(tmp_path, catalogs, paintings, kind):
    position = catalogs[1].position
    with h5py.File(tmp_path / "source.h5", "w") as source, h5py.File(tmp_path / "randoms.h5", "w") as file:
        source["X"], file["Y"], file["Z"] = position.T
        if kind == "link":
            file["X"] = h5py.ExternalLink("source.h5", "X")
        elif kind == "virtual":
            layout = h5py.VirtualLayout((len(position),), "f8")
            layout[:] = h5py.VirtualSource(source["X"])
            file.create_virtual_dataset("X", layout)
        else:
            storage = str(tmp_path / "x.bin") if kind == "external" else None
            file.create_dataset("X", data=position[:, 0], external=storage)
    workers = Workers(survey_campaign(tmp_path, "", '"randoms.h5"\nweight = "1"\nfkp = "1"'))
    assert workers.measure() == workers.measure()
    assert len(paintings) == 1

    holder = {"plain": "randoms.h5", "external": "x.bin"}.get(kind, "source.h5")
    content = (tmp_path / holder).read_bytes()
    (tmp_path / holder).write_bytes(content.replace(position[0, 0].tobytes(), position[1, 0].tobytes()))
    with pytest.raises(InputError, match=f"have changed since the store was made: {holder}"):
        workers.measure()


@pytest.mark.parametrize("fault", ["no folder", "little room", "full disk"])
def test_a_cache_that_cannot_be_written_costs_nothing_but_time(workers, paintings, monkeypatch, fault):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if fault == "no folder":
        workers.folder.touch()
    elif fault == "little room":
        usage = shutil.disk_usage(".")._replace(free=1000)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    else:
        monkeypatch.setattr(saved_randoms, "_write_index", fail)
    assert workers.measure() == workers.measure(cached=False)
    assert {file.suffix for file in workers.folder.glob("*")} <= {".lock"}


def test_a_worker_waits_for_the_one_that_paints(workers, paintings, monkeypatch):
    results = []
    second = threading.Thread(target=lambda: results.append(workers.measure()))

    def save_slowly(*arguments):
        second.start()
        second.join(0.5)
        saved_randoms.save(*arguments)

    monkeypatch.setattr(randoms_cache, "save", save_slowly)
    first = workers.measure()
    second.join()
    assert results == [first]
    assert len(paintings) == 1


def test_small_randoms_and_cross_spectra_leave_no_cache(tmp_path, workers, monkeypatch):
    Workers(survey_campaign(tmp_path, rest='cross = [["a", "b"]]\n[samples.a]\n[samples.b]')).measure()
    monkeypatch.setattr(randoms_cache, "FEWEST_ROWS", 1006)
    workers.measure()
    assert not workers.folder.exists()


@pytest.mark.slow
def test_one_rank_and_three_load_what_three_saved(tmp_path, workers, paintings):
    launcher = [Path(sys.executable).with_name("mpiexec.gforker"), "-n", "3"]
    command = [*launcher, sys.executable, "-m", "mpi4py", "-m", "tests.flows.tasks.cached_on_ranks", tmp_path]
    result = subprocess.run(command, cwd=ROOT, env=os.environ | {"UCX_TLS": "self,sm"}, capture_output=True)
    assert result.returncode == 0, result.stderr
    painted, loaded = json.loads(result.stdout)
    assert painted == loaded
    np.testing.assert_allclose(workers.measure()[0], painted, atol=1e-5 * np.max(painted))
    assert not paintings
    assert len(list(workers.folder.glob("*.meshes"))) == 3


@pytest.mark.slow
def test_a_run_keeps_the_cache_until_its_campaign_is_complete(tmp_path, catalogs):
    write_fits(tmp_path / "randoms.fits", direct.patch(randoms_cache.FEWEST_ROWS, 9))
    campaign = survey_campaign(tmp_path, rest="[cluster]\nworkers = 1\nranks = 1")
    (tmp_path / "galaxies_2.fits").write_text("not yet")
    folder = tmp_path / "spectra.zarr.painted"

    assert not flows.run(campaign, progress=False)["complete"]
    assert list(folder.glob("*.index"))
    (folder / "notes.txt").touch()
    shutil.copy(tmp_path / "galaxies_0.fits", tmp_path / "galaxies_2.fits")

    assert flows.run(campaign, progress=False)["complete"]
    assert [file.name for file in folder.iterdir()] == ["notes.txt"]
    np.testing.assert_array_equal(power_of(campaign)[2], power_of(campaign)[0])
