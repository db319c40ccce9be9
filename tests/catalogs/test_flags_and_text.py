"""Columns that are no plain numbers: flags of 64 bits, FITS bits and nulls, and text."""

import operator

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble.catalogs.expressions import parse
from ensemble.errors import EnsembleWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
FORMATS = ["fits", "fits.gz", "npy", "npz", "h5", "parquet", "txt", "csv"]
ROWS = np.arange(900)


@pytest.fixture
def kept(catalog, read):
    """The x of the rows that a cut keeps."""

    def rows(path, select, size=2):
        return sorted(read(catalog(path, position=("x", "x + 1", "x + 2"), select=select), size)[:, 0])

    return rows


@pytest.fixture
def write(save, tmp_path):
    """A file whose x counts the rows, beside a column C."""

    def with_column(suffix, values):
        table = np.rec.fromarrays([np.arange(len(values), dtype=float), values], names="x,C")
        path = tmp_path / f"t.{suffix}"
        if suffix == "parquet":
            pq.write_table(pa.table({"x": table["x"].copy(), "C": values}), path)
        elif suffix in ("txt", "csv"):
            texts = values.astype(str)
            path.write_text("".join(f"{x}{' ,'[suffix == 'csv']}{c}\n" for x, c in [("x", "C"), *enumerate(texts)]))
        else:
            save(path.name, table)
        return path

    return with_column


def fits_bytes(columns, extension="BINTABLE", **cards):
    """A table as the standard lays it out, from the TFORM and the stored bytes of each column."""
    records = np.rec.fromarrays(
        [values for _, values in columns.values()],
        formats=[(values.dtype, values.shape[1:]) for _, values in columns.values()],
    )
    head = {"XTENSION": f"'{extension}'", "BITPIX": 8, "NAXIS": 2, "NAXIS1": records.itemsize, "NAXIS2": len(records)}
    head |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(columns)}
    for number, (name, (form, _)) in enumerate(columns.items(), 1):
        head |= {f"TTYPE{number}": f"'{name}'", f"TFORM{number}": f"'{form}'"}
    units = [{"SIMPLE": "T", "BITPIX": 8, "NAXIS": 0}, head | cards]
    texts = ["".join(f"{key:8}= {value}".ljust(80) for key, value in unit.items()) + "END" for unit in units]
    return "".join(text.ljust(2880) for text in texts).encode() + records.tobytes()


@pytest.mark.parametrize("suffix", FORMATS)
def test_flags_to_the_top_bit(write, kept, suffix):
    flags = [int(row) % 4 + 2**63 * (int(row) > 600) for row in ROWS]  # the first rows give no hint of it
    path = write(suffix, np.array(flags, np.uint64))
    for select, passes in {
        "(C & 1) > 0": lambda c: c & 1,
        "(C & 0x8000000000000000) != 0": lambda c: c >= 2**63,
        "(C & (1 << 63 | 2)) == 2**63 + 2": lambda c: c >= 2**63 and c & 2,
        "(C | 1) == 9223372036854775809": lambda c: c in (2**63, 2**63 + 1),
        "C % 2 == 0 and C >> 63": lambda c: c >= 2**63 and not c & 1,
        "where(x > 700, C, 0) == 2**63 + 3": None,
    }.items():
        expected = [row for row in ROWS if passes(flags[row])] if passes else list(range(703, 900, 4))
        assert kept(path, select) == expected, select


WORDS = st.integers(0, 2**64 - 1) | st.integers(-(2**63), 9) | st.integers(2**63 - 3, 2**63 + 3)
OPERATORS = {"&": operator.and_, "|": operator.or_, "%": operator.mod, "//": operator.floordiv, "<": operator.lt}


@settings(derandomize=True, deadline=None, max_examples=300)
@given(WORDS, WORDS.filter(lambda b: b not in (0, -1)), st.sampled_from(list(OPERATORS)))
def test_integers_are_as_exact_as_pythons(a, b, sign):
    column = np.array([a], np.int64 if a < 2**63 else np.uint64)
    assert int(parse(f"a {sign} {b}").evaluate(lambda _: column)[0]) == OPERATORS[sign](a, b)


def test_flags_that_a_float_has_rounded_are_not_trusted(write, kept):
    with pytest.warns(EnsembleWarning, match="no exact integer"):
        assert kept(write("npy", np.array([1, 2**63 + 1], float)), "(C & 1) > 0") == [0]


def test_masked_flags_keep_their_top_bit(tmp_path, kept):
    flags = pa.array([2**63 + 1, None, 2**63 + 2, 1], pa.uint64())
    pq.write_table(pa.table({"x": [0.0, 1, 2, 3], "C": flags}), tmp_path / "t.parquet")
    (tmp_path / "t.csv").write_text(f"x,C\n0,{2**63 + 1}\n1,\n2,{2**63 + 2}\n3,1\n")
    for name in ("t.parquet", "t.csv"):
        assert kept(tmp_path / name, "isfinite(C) and (C & (2**63 + 1)) == 2**63 + 1", size=1) == [0]


@pytest.mark.parametrize("form, size", [("I", 2), ("J", 4), ("K", 8)])
@pytest.mark.parametrize("writer", ["astropy", "astropy, top", "astropy, 7", "standard, top", "standard, 0"])
def test_nulls_of_unsigned_columns(save, kept, form, size, writer):
    half = 2 ** (8 * size - 1)
    default = 999_999 % (2 * half)
    null = {"": default, "top": 2 * half - 1, "7": 7, "0": 0}[writer.partition(", ")[2]]
    values = [1, null, half - 1, half + default]  # the last is stored as astropy's default TNULL
    stored = np.array([value - half for value in values], f">i{size}")
    columns = {"x": ("D", np.arange(4, dtype=">f8")), "C": (form, stored)}
    path = save("t.fits", fits_bytes(columns, TZERO2=half, TNULL2=null if "astropy" in writer else null - half))
    assert kept(path, "isfinite(C)") == [0, 2, 3]
    assert kept(path, f"isfinite(C) and C == {half + default}") == [3]


def test_fits_bits_count_from_the_first(save, kept):
    bits = np.array([[0b10000000, 0b00000000], [0b01000000, 0b00100000], [0b00000001, 0b00100000]], "u1")
    one = np.array([0b10000000, 0, 0b10000000], "u1")
    path = save("t.fits", fits_bytes({"B": ("11X", bits), "C": ("X", one), "x": ("D", np.arange(3, dtype=">f8"))}))
    assert [kept(path, select) for select in ("B[0]", "B[7]", "B[10]", "not C")] == [[0], [2], [1, 2], [1]]
    with pytest.raises(InputError, match=r"B\[0\] to B\[10\]"):
        kept(path, "B")


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("kind", ["S", "U"])
def test_cuts_on_text(write, kept, suffix, kind):
    if (suffix, kind) == ("h5", "U"):
        kind = h5py.string_dtype()
    regions = np.array(["N", "S  ", "DES", "NA", "N "])[ROWS % 5]
    path = write(suffix, regions.astype(kind))
    assert kept(path, "C == 'N'") == [row for row in ROWS if row % 5 in (0, 4)]
    assert kept(path, '("S" != c) & (C != b"N") & (x < 9)') == [2, 3, 7, 8]
    assert kept(path, "C == 'DES' or C == 'des'") == list(ROWS[2::5])


def test_text_in_other_layouts(tmp_path, save, kept):
    frame = pd.DataFrame({"x": [0.0, 1, 2], "C": ["N", None, "S\xe0"]})
    frame.to_parquet(tmp_path / "nulls.parquet")
    frame.astype({"C": "category"}).to_parquet(tmp_path / "categories.parquet")
    (tmp_path / "fortran.csv").write_text("x,C\n0D0,N\n,\n1D0,\n2D0,S\xe0\n")
    np.save(tmp_path / "masked.npy", np.rec.fromarrays([[0, 1, 2], ["N", "N", "S\xe0"], [0, 1, 0]], names="x,C,C.mask"))
    columns = {"x": ("I2", np.array([b" 0", b" 1", b" 2"])), "C": ("A4", np.array([b"N   ", b"    ", b"S\xc3\xa0 "]))}
    save("ascii.fits", fits_bytes(columns, "TABLE", TBCOL1=1, TBCOL2=3))
    for path in tmp_path.iterdir():
        assert [kept(path, select) for select in ("C == 'N'", "C == ''", "C == 'S\xe0'")] == [[0], [1], [2]], path


def test_text_that_starts_late_or_looks_like_an_exponent(tmp_path, kept):
    (tmp_path / "t.csv").write_text("x,C\n" + "0D0,\n" * 500 + "1D0,1d2\n2D0,1e2\n")
    assert kept(tmp_path / "t.csv", "C == '1d2'") == [1]


@pytest.mark.parametrize("suffix", ["fits", "txt"])
def test_text_and_numbers_do_not_mix(write, kept, suffix):
    path = write(suffix, np.array(["N", "S"]))
    for select, message in [("x == '1'", "both as text and as numbers"), ("C == 1", "as in C == 'N'")]:
        with pytest.raises(InputError, match=message):
            kept(path, select)
    path.unlink()
    with pytest.raises(InputError, match="without quotes"):
        kept(write(suffix, np.array([5, 6])), "C == '1'")


@pytest.mark.parametrize("separator", " ,")
def test_ecsv_rows_that_look_like_comments(tmp_path, kept, separator):
    columns = [("'%name'", "string"), ("x", "float64"), ("C", "string")]
    header = ["%ECSV 1.0", "---", "datatype:", *(f"- {{name: {name}, datatype: {kind}}}" for name, kind in columns)]
    lines = [f"# {line}" for line in [*header, f"delimiter: '{separator}'"]] + ["%name x C"]
    lines += ["#a 0.0 #f", "%b 1.0 a", "# true comment", "!c 2.0 #f", "//d 3.0 a", "e 4.0 #f"]
    lines[-7:] = [line.replace(" ", separator) for line in lines[-7:]]
    (tmp_path / "t.ecsv").write_text("\n".join([*lines, ""]))
    assert kept(tmp_path / "t.ecsv", "1") == [0, 1, 2, 3, 4]
    assert kept(tmp_path / "t.ecsv", "C == '#f'") == [0, 2, 4]

    (tmp_path / "t.ecsv").write_text("\n".join(lines[:-6] + [lines[-6]] * 21_000 + [""]))
    assert len(kept(tmp_path / "t.ecsv", "1", size=1)) == 21_000
