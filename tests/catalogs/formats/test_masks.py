"""Masks and nulls are missing values, and an error about bad values says where the first is."""

import fitsio
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from ensemble.catalogs import reading
from ensemble.catalogs.formats.opening import first_rows
from ensemble.errors import EnsembleWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
XYZ = ("RA", "DEC", "Z")


@pytest.mark.parametrize("suffix", ["fits", "h5", "parquet", "npy", "npz", "ecsv", "csv.gz"])
def test_a_mask_column(galaxies, save, catalog, read, suffix):
    masked = np.isin(np.arange(1000), range(280, 312))
    columns = [*(galaxies[name] for name in (*XYZ, "W")), masked]
    path = save(f"a.{suffix}", np.rec.fromarrays(columns, names=[*XYZ, "W", "W.mask"]))
    with pytest.raises(InputError, match=r"column W is masked \(missing\) in 32 rows, first in row 281\."):
        read(catalog(path, position=XYZ, weight="2 * w"), 3)
    with pytest.warns(EnsembleWarning, match="drops rows because column W is masked"):
        assert len(read(catalog(path, position=XYZ, select="W > 0"))) == 968
    with pytest.raises(InputError, match=r"W is masked .missing., so that `select` cannot decide in 32 rows"):
        read(catalog(path, position=XYZ, select="W != 0"))
    for select in ("isfinite(W)", "not `W.mask`"):
        assert_array_equal(read(catalog(path, position=XYZ, weight="W", select=select))[:, 3], galaxies["W"][~masked])
    for weight in ("where(isfinite(W), W, 7)", "where(`W.mask`, 7, W)"):
        assert_array_equal(read(catalog(path, position=XYZ, weight=weight))[:, 3], np.where(masked, 7, galaxies["W"]))
    assert_array_equal(np.isnan(first_rows(path, count=300)["W"]), masked[:300])


def test_masks_of_vectors_and_in_one_group_only(tmp_path, catalog, read):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(
            {"data/pos": np.ones((4, 3)), "data/pos.mask": np.eye(4, 3, -3) > 0, "randoms/pos": np.ones((5, 3))}
        )
    with pytest.raises(InputError, match=r"pos\[0\] is masked .missing. in 1 row, first in row 4\. Rows"):
        read(catalog(tmp_path / "a.h5", position="`data/pos`"))
    assert len(read(catalog(tmp_path / "a.h5", position="`randoms/pos`"))) == 5


@pytest.mark.parametrize("vector", [pa.list_(pa.float32()), pa.list_(pa.float32(), 3)])
def test_parquet_nulls(tmp_path, catalog, read, vector):
    pos = pa.array([None, [1, 2, 3], [4, None, 6], [7, 8, 9]], vector)
    pq.write_table(pa.table({"pos": pos, "w": [1, None, 3, 4], "ok": [True, True, True, None]}), tmp_path / "a.parquet")
    with pytest.raises(InputError, match=r"pos\[1\] is masked .missing. in 2 rows.*w is masked.*row 2;.*ok is masked"):
        read(catalog(tmp_path / "a.parquet", position="pos", weight="w * ok"))
    kept = read(catalog(tmp_path / "a.parquet", position="pos", select="isfinite(pos[1])"))
    assert kept[:, :3].tolist() == [[1, 2, 3], [7, 8, 9]]


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="this machine has no long double")
def test_long_integers_stay_exact_beside_a_null(tmp_path, catalog, read):
    columns = {"pos": [[0.0, 0, 0], [1.0, 0, 0], [2.0, 0, 0]], "id": [2**62, 2**62 + 1, None]}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    for test in ("id % 2 == 1", "(id & 1) > 0", f"id == {2**62 + 1}"):
        source = catalog(tmp_path / "a.parquet", position="pos", select=f"isfinite(id) and {test}")
        assert read(source)[:, 0].tolist() == [1]


def test_a_null_in_a_binary_fits_table(tmp_path, catalog, read):
    rows = np.rec.fromarrays([[1.0, 2, 3]] * 3 + [[5, -99, -99]], names=[*XYZ, "W"])
    with fitsio.FITS(tmp_path / "a.fits", "rw") as file:
        file.write(rows)
        file[-1].write_key("TNULL4", -99)
    with pytest.raises(InputError, match=r"W is masked .missing. in 2 rows, first in row 2"):
        read(catalog(tmp_path / "a.fits", position=XYZ, weight="W"))


def test_nulls_and_fortran_numbers_in_an_ascii_fits_table(save):
    def header(**keywords):
        cards = [f"{key:8}= {'T' if value is True else repr(value):>20}".ljust(80) for key, value in keywords.items()]
        return ("".join(cards) + "END").ljust(2880)

    sizes = {"BITPIX": 8, "NAXIS": 2, "NAXIS1": 12, "NAXIS2": 4, "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 2}
    columns = {"TFORM1": "D8.2", "TBCOL1": 1, "TNULL1": "*", "TFORM2": "I4", "TBCOL2": 9, "TNULL2": "-99", "TZERO2": 1}
    rows = ["  1.5D+2  12", "     314 -99", "*           ", "          -3"]
    text = header(SIMPLE=True, BITPIX=8, NAXIS=0) + header(XTENSION="TABLE", **sizes, **columns) + "".join(rows)
    found = first_rows(save("a.fits", text.encode()))
    assert_array_equal(found["col1"], [150, 3.14, np.nan, np.nan])
    assert_array_equal(found["col2"], [13, np.nan, np.nan, -2])


@pytest.mark.parametrize("suffix", ["fits", "fits.gz", "txt", "h5", "parquet", "npz"])
@pytest.mark.parametrize("size", [1, 4])
def test_the_first_bad_row_is_counted_in_the_file(galaxies, save, catalog, read, monkeypatch, suffix, size):
    monkeypatch.setattr(reading, "BLOCK_ROWS", 128)
    galaxies["Z"][[10, 620, 640, 999]] = [0.2, 0.6, 0.6, 0.6]
    galaxies["W"][[10, 640, 999]] = np.nan  # `select` drops the first
    galaxies["DEC"][620] = 91
    source = catalog(save(f"a.{suffix}", galaxies), weight="W", select="Z > 0.5")
    with pytest.raises(InputError) as caught:
        read(source, size, size - 1)
    assert "column W is NaN or infinite in 2 rows, first in row 641 " in str(caught.value)
    assert "in 1 row, first in row 621 (value: 91)" in str(caught.value)


def test_the_letter_case_of_a_mask(save):
    rows = first_rows(save("a.csv", b"w,W.MASK,z,Z,Z.mask\n1,False,3,5,True\n2,True,4,6,False\n"))
    assert_array_equal([rows["w"], rows["z"], rows["Z"]], [[1, np.nan], [3, 4], [np.nan, 6]])


@pytest.mark.parametrize("separator", [", ", " , ", "; ", " | ", "\t "])
@pytest.mark.parametrize("ending", ["\n", " \r\n"])
def test_booleans_may_have_blanks_around_them(save, catalog, read, separator, ending):
    rows = [["OK", *XYZ, "W", "W.mask"], ["True", *"1235", "False"], ["False", *"4567", "True"]]
    path = save("a.csv", "".join(f" {separator.join(row)}{ending}" for row in rows).encode())
    source = catalog(path, position=XYZ, weight="where(`W.mask`, 1, W)", fkp="1 + OK")
    assert read(source)[:, 3:5].tolist() == [[5, 2], [1, 1]]
