import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ensemble.catalogs.formats import npz
from ensemble.catalogs.formats.opening import column_names
from ensemble.errors import InputError

ROWS = np.random.default_rng(0).random((500, 4))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(npz, "BLOCK_ROWS", 64)


@pytest.mark.parametrize("savez", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", ["C", "F"])
def test_arrays_beside_single_values_and_pickles(tmp_path, catalog, read, savez, order):
    path = tmp_path / "a.npz"
    savez(path, pos=np.asarray(ROWS[:, :3], ">f8", order), w=ROWS[:, 3], box=1000, edges=np.ones(7), header={"a": 1})
    assert column_names(path) == ("pos", "w", "edges")
    assert_array_equal(read(catalog(path, position="pos", weight="w"), 3)[:, :4], ROWS)
    with pytest.raises(InputError, match="pos has 500, edges has 7"):
        catalog(path, position="pos", weight="edges").check(0)
    with pytest.raises(InputError, match=r"never loaded.*header"):
        catalog(path, position="pos", weight="header").check(0)


def test_fields_and_arrays_without_names(tmp_path, catalog, read):
    np.savez(tmp_path / "fields.npz", np.rec.fromarrays(ROWS.T, names=[*"xyzw"]))
    np.savez(tmp_path / "matrix.npz", data=ROWS)
    np.savez(tmp_path / "several.npz", ROWS[:, :3], ROWS[:, 3])
    assert column_names(tmp_path / "several.npz") is None
    for name in ("fields", "matrix", "several"):
        source = catalog(tmp_path / f"{name}.npz", columns=[*"xyzw"], position=[*"xyz"], weight="w")
        assert_array_equal(read(source, 2)[:, :4], ROWS)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_flipped_bit_is_an_error(tmp_path, save, catalog, read, size, order):
    np.savez(tmp_path / "a.npz", pos=np.asarray(ROWS[:, :3], order=order))
    damaged = bytearray((tmp_path / "a.npz").read_bytes())
    damaged[1000] ^= 1
    with pytest.raises(InputError, match=r"b\.npz is cut short or damaged"):
        read(catalog(save("b.npz", bytes(damaged)), position="pos"), size)


def test_another_zip_file_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "1")
    with pytest.raises(InputError, match="zip or Excel"):
        column_names(tmp_path / "a.xlsx")
