"""A command's files come all together, or not at all."""

import errno
import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr

from ensemble.store.layout import Record, StoreAxes
from ensemble.store.reader import open_store
from ensemble.store.writer import Writer
from ensemble.whole_files import write_whole
from tests.support.commands import run

RANDOM = np.random.default_rng(0)
POWER, WINDOW = RANDOM.normal(5000, 500, (20, 1, 2, 4)), RANDOM.random((1, 2, 4, 2, 400))


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for name in ("s.zarr", "bare.zarr"):
        with Writer(name) as writer:
            axes = StoreAxes(["a"], (0, 2), np.arange(5) * 0.02, [6, 18, 62, 98], [0.011, 0.031, 0.051, 0.071])
            writer.create(axes, range(20), {})
            writer.write(Record(mock, POWER[mock], [100], [1], [0.1], (), 1.0) for mock in range(20))
    coords = {"ell_in": [0, 2], "k_in": np.linspace(0.001, 0.4, 400)}
    with Writer("s.zarr") as writer:
        writer.write_window(xr.Dataset({"window": (("sample", "ell", "k", "ell_in", "k_in"), WINDOW)}, coords))


def everything():
    return {str(path): path.read_bytes() if path.is_file() else None for path in Path().rglob("*")}


@contextmanager
def files_up_to(size):
    """The kernel refuses larger files. Nothing may print meanwhile, as pytest captures into files."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with patch.object(sys, "dont_write_bytecode", True):  # Python would keep a compiled module that was cut short
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    ("command", "change", "size", "named"),
    [
        ("export s.zarr --out e.h5", "--mocks 1-15", 50_000, "e_window.h5"),
        ("export s.zarr --out e.txt", "--mocks 1-15", 50_000, "e_window.txt"),
        ("export s.zarr --out e.nc", "--mocks 1-15", 50_000, "e.nc"),
        ("export s.zarr --mocks 1-3 --out pk_{mock}.h5", "--out new/{mock}/pk.h5", 5000, "new/1/pk.h5"),
        ("reduce s.zarr --out r.zarr", "--mocks 1-15", 20_000, "r.zarr"),
        ("forecast --ell-max 4 --out f.nc", "--beta 0.5", 5000, "f.nc"),
        ("init --out c.toml", "--out d.toml", 100, "d.toml"),
        ("reduce s.zarr --out r.nc --plot p.pdf", "--mocks 1-15", 70_000, "r.nc"),
        ("reduce s.zarr --out r.zarr --plot p.png", "--ells 0", 40_000, "p.png"),
        ("dashboard s.zarr --html d.html", "--mocks 1-15", 100_000, "d.html"),
    ],
)
@pytest.mark.slow
def test_without_room_nothing_changes(command, change, size, named):
    run(*command.split())
    before = everything()
    with files_up_to(size):
        result = run(*command.split(), *change.split(), status=2)
    assert f"Cannot write {named}: File too large" in result.stderr
    assert everything() == before


@pytest.mark.slow
def test_an_import_without_room_keeps_its_mocks_and_goes_on():
    run("export", "bare.zarr", "--out", "pk_{mock}.txt")
    command = ("import", "pk_{mock}.txt", "--store", "back.zarr")
    before = everything()
    for size in (200, 4000):  # too little for the manifest, and for the spectra
        with files_up_to(size):
            assert "back.zarr" in run(*command, status=2).stderr
        assert everything() == before
    run(*command, "--mocks", "0-4")
    with files_up_to(4000):
        assert "back.zarr" in run(*command, status=2).stderr
    np.testing.assert_array_equal(open_store("back.zarr")["power"].dropna("mock"), POWER[:5])
    run(*command)
    np.testing.assert_array_equal(open_store("back.zarr")["power"], POWER)


@pytest.mark.parametrize("step", range(6))
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_fault_at_any_rename_is_taken_back(step, fault, monkeypatch):
    write_whole([(Path("a"), b"old"), (Path("z"), {"x/0": b"old"}), (Path("stale"), b"old")])
    before = everything()
    replace, steps = os.replace, iter(range(99))

    def faulty(source, destination):
        is_due = next(steps) == step
        if not is_due or isinstance(fault, KeyboardInterrupt):  # Ctrl-C is felt after the call
            replace(source, destination)
        if is_due:
            raise fault

    monkeypatch.setattr(os, "replace", faulty)
    new = [(Path("a"), b"new"), (Path("z"), {"y": b"new"}), (Path("more/b"), b"new")]
    with pytest.raises(type(fault)):
        write_whole(new, [Path("stale")])
    assert everything() == before
    write_whole(new, [Path("stale")])
    found = {name: content for name, content in everything().items() if ".zarr" not in name}
    assert found == {"a": b"new", "z": None, "z/y": b"new", "more": None, "more/b": b"new"}


@pytest.mark.parametrize("step", range(4))
def test_a_kill_at_any_rename_mixes_nothing(step):
    write_whole([(Path(name), b"old") for name in "ab"])
    script = f"""
import os, pathlib
from ensemble.whole_files import write_whole
replace, steps = os.replace, iter(range(9))
os.replace = lambda *paths: os._exit(9) if next(steps) == {step} else replace(*paths)
write_whole([(pathlib.Path(name), b"new") for name in "ab"])
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    assert len({path.read_bytes() for path in Path().glob("[ab]")}) <= 1


@pytest.mark.parametrize("suffix", ["h5", "txt"])
def test_parts_of_the_old_export_go_with_it_and_nothing_else(suffix):
    main, window, observed = (Path(f"e{part}.{suffix}") for part in ("", "_window", "_observed"))
    run("export", "s.zarr", "--out", main)
    run("export", "bare.zarr", "--out", observed, "--mocks", 3)  # an export of its own, as stand-in data
    said = run("export", "bare.zarr", "--out", main).stderr
    assert not window.exists() and f"{window} belonged to the export that this one replaces" in said
    assert observed.exists() and f"{observed} is from an earlier export" in said

    run("export", "s.zarr", "--out", main)
    window.write_bytes(window.read_bytes().replace(b"0.001", b"0.002") if suffix == "txt" else b"mine")
    assert f"{window} is from an earlier export" in run("export", "bare.zarr", "--out", main, "--mocks", 3).stderr
    assert window.exists() and not Path(f"e_mean.{suffix}").exists()


def test_files_of_other_mocks_stay_and_are_named():
    for _ in range(2):
        assert "also matches" not in run("export", "s.zarr", "--out", "pk_{mock:02d}.txt", "--mocks", "1-5").stderr
    assert "of mocks 1,4-5." in run("export", "s.zarr", "--out", "pk_{mock:02d}.txt", "--mocks", "2-3").stderr
    assert len(list(Path().glob("pk_*"))) == 5
