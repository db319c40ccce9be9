"""`--out` replaces only a command's own output. outputs_0.1.0.tar.xz holds files that this version wrote."""

import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

from tests.support.commands import run

pytestmark = pytest.mark.filterwarnings("ignore")
OUTPUTS = [("reduce", "a.zarr"), ("reduce", "a.nc"), ("reduce", "a.h5"), ("export", "a.nc")]


@pytest.fixture
def save(draw, write, tmp_path, monkeypatch):
    store = write(draw(20, bins=2))
    monkeypatch.chdir(tmp_path)

    def command(name, out, status=0):
        return run(name, *([] if name == "forecast" else [store]), "--out", out, status=status)

    return command


@pytest.fixture
def old(tmp_path):
    with tarfile.open(Path(__file__).with_name("outputs_0.1.0.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refuses(save, command, name):
    before = contents()
    assert "stays as it is" in save(command, name, status=2).stderr
    assert contents() == before


def put(data, name, mode="w"):
    if name.endswith(".zarr"):
        data.to_zarr(name, mode=mode, zarr_format=2)
    else:
        data.to_netcdf(name, mode=mode, engine="h5netcdf")


@pytest.mark.parametrize(("command", "name"), [*OUTPUTS, ("export", "a.h5"), ("export", "a.txt"), ("forecast", "a.nc")])
def test_an_empty_file_and_then_its_own_are_replaced(save, command, name):
    Path(name).touch()
    save(command, name)
    save(command, name)


@pytest.mark.parametrize(("command", "name"), [*OUTPUTS, ("export", "a.h5"), ("forecast", "a.zarr")])
def test_foreign_data_stay(save, command, name):
    put(xr.Dataset({"correlation": ("s", np.arange(3.0)), "covariance": ("s", np.ones(3))}), name)
    refuses(save, command, name)


@pytest.mark.parametrize(("command", "name"), OUTPUTS)
@pytest.mark.parametrize("change", ["variable", "attribute", "values"])
def test_an_output_that_the_user_changed_stays(save, command, name, change):
    save(command, name)
    data = xr.load_dataset(name, engine="zarr" if name.endswith(".zarr") else "h5netcdf")
    changed = {
        "variable": data.assign(mine=("bin", np.ones(6))),
        "attribute": data.assign_attrs(mine="for the paper"),
        "values": data.assign(covariance=data.covariance * 2),
    }
    put(changed[change], name)
    refuses(save, command, name)


def test_other_files_and_other_commands_outputs_stay(save):
    for name in ("a.nc", "b.txt", "c_mean.txt", "d_mean.h5", "e.zarr", "pk_7.txt"):
        Path(name).write_text("# my own\n1 2\n")
    for command, name in [("reduce", "a.nc"), ("export", "b.txt"), ("export", "c.txt"), ("export", "d.h5")]:
        refuses(save, command, name)
    refuses(save, "reduce", "e.zarr")
    refuses(save, "export", "pk_{mock}.txt")

    save("export", "f.nc")
    refuses(save, "reduce", "f.nc")
    save("reduce", "g.zarr")
    Path("g.zarr/README").write_text("mine")
    refuses(save, "reduce", "g.zarr")
    save("export", "h.txt")
    with open("h.txt", "a") as file:
        file.write("# mine\n")
    refuses(save, "export", "h.txt")


def test_outputs_without_a_seal_are_recognised(save, old):
    for name in ("reduce.nc", "reduce.zarr", "forecast.h5"):
        save(name.partition(".")[0], name)
    for name in ("export.nc", "export.h5", "export.txt", "one.h5", "mock_1.txt", "mock_1.nc"):
        save("export", name)
    save("export", "export_window.h5")
    save("export", "export_window.txt")


def test_outputs_without_a_seal_stay_if_the_user_added_to_them(save, old):
    for command, name in [("reduce", "reduce.nc"), ("reduce", "reduce.zarr"), ("export", "export.nc")]:
        attrs = xr.load_dataset(name).attrs
        put(xr.Dataset({"mine": ("x", [1.0])}, attrs=attrs), name, mode="a")
        refuses(save, command, name)
    with h5py.File("export_mean.h5", "r+") as file:
        file["n/0"].attrs["mine"] = 1
    refuses(save, "export", "export.h5")
    with open("export.txt", "a") as file:
        file.write("# mine\n")
    refuses(save, "export", "export.txt")
    refuses(save, "reduce", "forecast.h5")
