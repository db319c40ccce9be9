import json
import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from ensemble.errors import EnsembleWarning, InputError
from ensemble.store.reader import open_store, status
from ensemble.store.writer import Writer
from flows.cli import main

pytestmark = pytest.mark.filterwarnings("error")


def test_plain_xarray_sees_what_open_store_sees(path, mocks):
    mocks.make(path, range(40), [0, 3, 35])
    plain = xr.open_zarr(path).load()
    ours = open_store(path)
    assert mocks.done(plain) == mocks.done(ours) == [0, 3, 35]
    for name in ours.variables:
        assert plain[name].attrs == ours[name].attrs
        np.testing.assert_equal(plain[name].values.tolist(), ours[name].values.tolist())
    assert plain["done"].dtype == bool and plain["modes"].dtype == plain["mock"].dtype == np.int64
    first = plain.sel(mock=0, sample="north", ell=0, k=0.0125)
    assert first["power"] == first["shot_noise"] == first["modes"] == 0
    assert plain["sources"].sel(mock=3).item() == "galaxies_3.fits\nrandoms.fits"
    assert plain["data_weight"].sel(mock=3).values.tolist() == [100, 200.0003]
    for name in ("power", "shot_noise", "norm", "alpha", "data_weight", "modes", "k_eff", "k"):
        assert "units" in plain[name].attrs
    assert json.loads(plain.attrs["geometry"])["north"]["volume"] == 1e9
    assert xr.open_zarr(path, consolidated=False).load().equals(plain)


def test_a_thousand_mocks_make_hundreds_of_files(path, mocks):
    mocks.make(path, range(1000), range(1, 1000))
    with Writer(path) as store:
        store.fail(0, "x" * 100_000)
    assert len(list(path.rglob("*"))) < 500
    assert len(status(path)["failures"][0]["reason"]) == 100_000


def test_a_campaign_grows_both_ways(path, mocks):
    mocks.make(path, range(100, 110), range(100, 105))
    before = xr.open_zarr(path)
    with Writer(path) as store:
        store.extend(range(1100))
        assert store.pending([1099, 100, 0, 5000]) == [1099, 0, 5000]
        store.write(map(mocks.record, [0, 1099]))
    assert open_store(path)["mock"].values.tolist() == list(range(1100))
    assert mocks.done(open_store(path)) == mocks.done(mocks.plain(path)) == [0, *range(100, 105), 1099]
    assert mocks.done(before.load()) == list(range(100, 105))


def test_a_done_mock_keeps_its_first_record(path, mocks):
    mocks.make(path, [1, 2], [1])
    with Writer(path) as store:
        store.write([replace(mocks.record(2), mock=1)])
        store.fail(1, "late news")
        with pytest.raises(ValueError, match="shape"):
            store.write([replace(mocks.record(2), power=np.zeros(4))])
    assert mocks.done(open_store(path)) == [1]
    assert status(path)["failed"] == 0


def test_failures_clear_on_success_or_retry(path, mocks):
    with Writer(mocks.make(path, range(5), [])) as store:
        for mock in (1, 2, 3):
            store.fail(mock, "no file \udcff")
        assert store.pending(range(5)) == list(range(5))
        store.write([mocks.record(1)])
        store.retry([2, 99])
    report = status(path)
    assert (report["done"], report["failed"], report["pending"]) == (1, 1, 3)
    assert report["failures"] == [{"mock": 3, "reason": "no file \\udcff"}]


def test_changed_settings_are_refused_by_name(path, mocks):
    with Writer(mocks.make(path, [1], [])) as store:
        store.require(mocks.settings)
        with pytest.raises(InputError, match=r"mesh.size is 32, but the store has \[64, 64, 64\]") as refusal:
            store.require(mocks.settings | {"mesh.size": 32, "data.select": "Z > 1"})
    assert "data.select" in str(refusal.value) and "data.weight" not in str(refusal.value)


def test_versions_are_recorded_for_each_run_that_wrote(path, mocks, snapshot):
    before = snapshot(mocks.make(path, [1, 2], [1]))
    with Writer(path) as store:
        store.extend([1, 2])
        store.retry([1, 2])
    assert snapshot(path) == before
    with Writer(path) as store:
        store.write([mocks.record(2)])
    assert [run["versions"]["numpy"] for run in json.loads(mocks.plain(path).attrs["runs"])] == [np.__version__] * 2


@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_a_foreign_path_is_left_alone(tmp_path, path, kind, snapshot):
    if kind == "zarr":
        xr.Dataset({"power": ("k", [1.0])}).to_zarr(path, zarr_format=2)
    else:
        thesis = path / "thesis.tex" if kind == "folder" else path
        thesis.parent.mkdir(exist_ok=True)
        thesis.write_text("years of work")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="not a store"), Writer(path):
        pass
    assert snapshot(tmp_path) == before


def test_the_window_is_replaced_whole(path, mocks):
    with Writer(mocks.make(path, [1], [1])) as store:
        store.write_window(mocks.window(1.0).assign(pairs=("s", [1, 0])))
        assert open_store(path)["pairs"].values.tolist() == [1, 0]
        store.write_window(mocks.window(2.0, nodes=7))
    for spectra in (open_store(path), mocks.plain(path / "window")):
        assert spectra["window"].shape == (2, 3, 4, 2, 7) and (spectra["window"] == 2).all()
        assert "pairs" not in spectra and spectra.coords["k_in_high"][-1] == 7
    assert mocks.done(mocks.plain(path)) == [1] and status(path)["window"]


def test_the_window_is_matched_to_samples_by_name(path, mocks):
    window = mocks.window(1.0).isel(sample=[0]).assign_coords(sample=["süd"])
    with Writer(mocks.make(path, [1], [1])) as store:
        store.write_window(window)
        with pytest.raises(ValueError, match="k bins"):
            store.write_window(window.assign_coords(k=np.arange(4.0)))
    stored = open_store(path)["window"]
    assert (stored.sel(sample="süd") == 1).all() and stored.sel(sample="north").isnull().all()


def test_a_damaged_window_is_left_out(path, mocks):
    with Writer(mocks.make(path, [1], [1])) as store:
        store.write_window(mocks.window(1.0))
    os.truncate(path / "_ensemble/window", 500)
    with pytest.warns(EnsembleWarning, match="ensemble window"):
        assert "window" not in open_store(path)
    assert not status(path)["window"] and status(path)["damaged_files"]


def test_status_tells_the_time_left_while_a_run_lives(path, mocks, monkeypatch):
    now = time.time()
    with Writer(mocks.make(path, range(13), [])) as store:
        for mock in range(3):
            monkeypatch.setattr(time, "time", lambda mock=mock: now + 10 * (mock + 1))
            store.write([mocks.record(mock)])
        report = status(path)
    assert report["writer"]["pid"] == os.getpid() and report["median_seconds"] == 1.5
    assert report["seconds_left"] == pytest.approx(100)
    assert not status(path)["running"] and status(path)["seconds_left"] is None


def test_the_status_command_groups_reasons(path, mocks):
    with Writer(mocks.make(path, range(6), [])) as store:
        store.write([mocks.record(mock, ("n(z) looks odd",)) for mock in (0, 1)])
        for mock in (2, 3, 4):
            store.fail(mock, "no column [/bold]")
    table = CliRunner().invoke(main, ["status", str(path)])
    report = CliRunner().invoke(main, ["status", str(path), "--json"])
    assert table.exit_code == report.exit_code == 0
    assert table.output.count("no column [/bold]") == 1
    assert table.output.count("n(z) looks odd") == 1
    assert "2-4" in table.output
    assert json.loads(report.stdout)["notes"] == [{"note": "n(z) looks odd", "mocks": [0, 1]}]
    assert CliRunner().invoke(main, ["status", str(path / "nothing")]).exit_code == 2


def test_reading_writes_nothing_and_status_imports_little(path, mocks, snapshot):
    before = snapshot(mocks.make(path, range(3), [1]))
    code = "import sys; from ensemble.store.reader import status; status(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True).stdout
    assert not {"xarray", "zarr", "pandas"} & set(modules.split())
    open_store(path)
    assert snapshot(path) == before
