import json
import re
import tomllib

import fitsio
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from ensemble import doubts
from ensemble.catalogs.density import NbarTable
from ensemble.theory.distances import Cosmology

ROWS = np.rec.fromarrays(np.random.default_rng(0).uniform(0.1, 1, (4, 20)), names=[*"xyzv"])
COLUMNS = {name: ROWS[name] for name in "xyzv"}
YAML = ["datatype:", *(f"- {{name: {name}, unit: kpc / littleh, datatype: float64}}" for name in "xyz")]
YAML += ["meta: !!omap", "- __serialized_columns__:", "    x: {unit: !astropy.units.Unit {unit: kpc / littleh}}"]
BOX = {"position": ("x", "y", "z")}
MOVING = BOX | {"redshift": 0.5, "cosmology": Cosmology(0.3), "los": "z"}


def doubts_of(source):
    with doubts.collected() as texts:
        source.check(0)
    assert all(doubts.name_of(text) == "units" for text in texts)
    return texts


@pytest.fixture
def declaring(tmp_path):
    def write(name="a.fits", **units):
        fitsio.write(tmp_path / name, ROWS, units=[units.get(column, "") for column in "xyzv"], clobber=True)
        return tmp_path / name

    return write


def fits_comments(path):
    with fitsio.FITS(path, "rw") as file:
        file.write(ROWS)
        for line in ["--BEGIN-ASTROPY-SERIALIZED-COLUMNS--", *YAML, "--END-ASTROPY-SERIALIZED-COLUMNS--"]:
            for part in [line[:30] + "\\", line[30:]] if line.startswith("- {") else [line]:
                file[-1].write_comment(part)


def hdf5(datasets, **attributes):
    """The attributes go by the name of their dataset, or `top`."""

    def write(path):
        with h5py.File(path, "w") as file:
            file.update(datasets)
            for name, values in attributes.items():
                file["/" if name == "top" else name].attrs.update(values)

    return write


def parquet(of_file=None, of_fields=None):
    fields = [pa.field(name, pa.float64(), metadata=of_fields) for name in "xyzv"]
    return lambda path: pq.write_table(pa.table(COLUMNS, pa.schema(fields, of_file)), path)


EACH = dict.fromkeys("xyz", "kpc/h")
WRITERS = [
    lambda path: fitsio.write(path, ROWS, units=["kpc/h"] * 3 + [""]),
    fits_comments,
    hdf5(COLUMNS, x={"unit": "kpc/h"}, y={"Units": np.bytes_("kpc/h")}, z={"units": ["kpc/h"]}),
    hdf5(COLUMNS, top={"length_unit": "kpc/h", "velocity_unit": "km/s"}),
    hdf5(COLUMNS, top={f"{name}_units": "kpc/h" for name in "xyz"}),
    hdf5({"t": ROWS}, t={"units": ["kpc/h"] * 3 + ["km/s"]}),
    hdf5({"t": ROWS}, t={"units": json.dumps(EACH)}),
    hdf5({"t": ROWS}, t={f"TUNIT{number}": "kpc/h" for number in (1, 2, 3)}),
    hdf5({"t": ROWS, "t.__table_column_meta__": np.array(YAML, "S")}),
    parquet(of_fields={"unit": "kpc/h"}),
    parquet({"table_meta_yaml": "\n".join(YAML)}),
    parquet({"PANDAS_ATTRS": json.dumps({"units": EACH})}),
]


@pytest.mark.parametrize("write", WRITERS)
def test_the_warning_holds_the_setting_that_mends_it(tmp_path, catalog, read, write):
    write(tmp_path / "a")
    (text,) = doubts_of(catalog(tmp_path / "a", **BOX))
    mended = catalog(tmp_path / "a", **tomllib.loads(re.search(r"Write (position = \[.*?\])", text)[1]))
    assert doubts_of(mended) == []
    assert_allclose(read(mended)[:, :3].T * 1000, [ROWS[name] for name in "xyz"])


@pytest.mark.parametrize(
    ("units", "fields", "words"),
    [
        ({"x": "Mpc"}, BOX, 'x in Mpc, but `position` is read as Mpc/h. Write position = ["x * h", "y", "z"], with'),
        ({"x": "Mpc"}, {"position": ("(X + 500) % 1000", "y", "z")}, 'convert with "x * h" for x'),
        ({"x": "Mpc"}, {"position": ("x * cos(y)", "x * sin(y)", "z")}, '"x * 0.6774"'),
        ({"x": "kpc"}, {"position": ("x / 1000", "y", "z")}, '"x / 1000 * h" for x'),
        ({"x": "h", "y": "rad"}, {"sky": ("x", "y", "z")}, 'Write sky = ["x * 15", "degrees(y)", "z"]'),
        ({"y": "rad"}, {"sky": ("x", "90 - y", "z")}, '"degrees(y)" for y'),
        ({"z": "Mpc/h"}, {"sky": ("x", "y", "z")}, "Does `sky` name the right columns?"),
        ({"v": "m s-1"}, MOVING | {"velocity": "v"}, 'Write velocity = "v / 1000"'),
        ({"v": "km/s"}, MOVING | {"displacement": "v"}, "`velocity` in km/s"),
        ({"v": "Mpc-3"}, BOX | {"nbar": "v"}, 'Write nbar = "v / h**3"'),
    ],
)
def test_a_unit_that_is_not_the_one_assumed(declaring, catalog, units, fields, words):
    (text,) = doubts_of(catalog(declaring(**units), **fields))
    assert words in text


@pytest.mark.parametrize(
    ("units", "fields"),
    [
        ({"x": "Mpc/h", "y": "h^-1 Mpc", "z": "cMpc/h", "v": "km s-1"}, MOVING | {"velocity": "v"}),
        ({"x": "Mpc", "y": "kpc", "z": "Mpc"}, {"position": ("0.68 * x", "y / 1000 * 0.68", "(z + 5) / 1.47")}),
        ({"v": "km/s"}, {"position": ("x", "y", "z + v / 76")}),
        ({"x": "rad", "y": "rad", "z": "km/s"}, {"sky": ("degrees(x)", "y * 180 / 3.14159", "z / 299792.458")}),
        ({"x": "deg", "y": "deg", "z": "Mpc/h"}, {"position": ("z * cos(radians(x))", "z * sin(radians(x))", "z")}),
        ({"v": "kpc"}, BOX | {"weight": "v", "select": "v > 0"}),
    ],
)
def test_no_false_alarm(declaring, catalog, units, fields):
    assert doubts_of(catalog(declaring(**units), **fields)) == []


def test_a_vector_and_a_unit_of_the_whole_file(tmp_path, catalog):
    datasets = {"pos": np.ones((5, 3)), "vel": np.ones((5, 3))}
    hdf5(datasets, top={"units": "Mpc/h"}, vel={"unit": "m/s"})(tmp_path / "a.h5")
    (text,) = doubts_of(catalog(tmp_path / "a.h5", **MOVING | {"position": "pos", "velocity": "vel"}))
    assert 'Write velocity = "vel[2] / 1000".' in text
    assert "pos" not in text.removeprefix(str(tmp_path))


def test_joined_files_that_differ_in_their_units(declaring, catalog):
    paths = declaring("a.fits", x="kpc/h"), declaring("b.fits", x="Mpc/h")
    (text,) = doubts_of(catalog(*paths, position=("x / 1000", "y", "z")))
    assert re.search(r"a\.fits gives x in kpc/h, but .*b\.fits gives it in Mpc/h", text)


@pytest.mark.parametrize("column", [2, "NZ"])
def test_the_unit_of_a_table_of_densities(declaring, save, catalog, column):
    def with_unit(unit):
        table = save("nz.txt", f"# z nz [{unit}]\n0 1e-4\n1 2e-4\n".encode())
        return catalog(declaring(), sky=("x", "y", "z"), nbar=NbarTable(table, (1, column)))

    assert doubts_of(with_unit("h^3/Mpc^3")) == []
    assert "nz / h**3" in doubts_of(with_unit("Mpc^-3"))[0]


@pytest.mark.parametrize("header", ["# x [kpc/h] y [kpc/h] z [kpc/h]", "x (kpc/h),y (kpc/h),z (kpc/h)"])
def test_the_header_of_a_text_file(save, catalog, header):
    row = "1,2,3" if "," in header else "1 2 3"
    (text,) = doubts_of(catalog(save("a.txt", f"{header}\n{row}\n".encode()), **BOX))
    assert '["x / 1000", "y / 1000", "z / 1000"]' in text
