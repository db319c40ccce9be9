import gzip
import subprocess
import sys
import tracemalloc

import fitsio
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from ensemble.catalogs import reading
from ensemble.catalogs.formats import hdf5, lines, npz, parquet, table
from ensemble.catalogs.formats.opening import column_names, first_rows
from ensemble.errors import InputError

FORMATS = ["fits", "fits.gz", "txt", "txt.gz", "csv", "csv.gz", "ecsv", "h5", "parquet", "npy", "npy.gz", "npz"]
XYZ = ("RA", "DEC", "Z")


def ordered(rows):
    return rows[np.lexsort(rows.T)]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(table, "BLOCK_ROWS", 128)
    monkeypatch.setattr(reading, "BLOCK_ROWS", 100)
    monkeypatch.setattr(reading, "PIECE_ROWS", 256)
    monkeypatch.setattr(hdf5, "LIBRARY_ROWS", 170)
    monkeypatch.setattr(parquet, "LIBRARY_ROWS", 170)
    monkeypatch.setattr(npz, "BLOCK_ROWS", 170)
    monkeypatch.setattr(lines, "CHUNK_BYTES", 20_000)


@pytest.mark.parametrize("precision", ["f4", "f8"])
def test_fits_gives_the_objects_worked_out_by_hand(galaxies, save, catalog, read, precision):
    path = save("a.fits", galaxies.astype([(name, precision) for name in galaxies.dtype.names]))
    rows = read(catalog(path, weight="2 * w", fkp="1 / (1 + 1e4 * nbar)", nbar="NZ", select="0.3 < Z < 0.7"))
    g = galaxies[(galaxies["Z"] > 0.3) & (galaxies["Z"] < 0.7)]
    r = np.array([quad(lambda x: 2997.92458 / np.sqrt(0.31 * (1 + x) ** 3 + 0.69), 0, z)[0] for z in g["Z"]])
    ra, dec = np.radians(g["RA"]), np.radians(g["DEC"])
    position = [r * np.cos(dec) * np.cos(ra), r * np.cos(dec) * np.sin(ra), r * np.sin(dec)]
    assert_allclose(rows.T, [*position, 2 * g["W"], 1 / (1 + 1e4 * g["NZ"]), g["NZ"]], rtol=1e-10)


@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format_gives_the_same_objects_on_any_ranks(galaxies, save, catalog, read, small_blocks, suffix):
    expected = read(catalog(save("twin.fits", galaxies), weight="W", nbar="NZ"))
    source = catalog(save(f"my mock [1].{suffix}", galaxies), weight="W", nbar="NZ")
    assert_array_equal(read(source), expected)
    shares = [read(source, 3, rank) for rank in range(3)]
    assert_array_equal(ordered(np.concatenate(shares)), ordered(expected))
    assert all(abs(len(share) - 333) < 15 for share in shares)
    assert max(len(piece.position) for piece in source.pieces(0)) <= 256
    assert source.rows(0) == pytest.approx(1000, rel=0.02)


@pytest.mark.filterwarnings("ignore:.* is empty")
@pytest.mark.parametrize("suffix", FORMATS)
def test_files_of_5_0_and_1000_rows_equal_one_joined_file(galaxies, save, catalog, read, suffix):
    parts = [galaxies[:5], galaxies[:0], galaxies]
    expected = ordered(read(catalog(save("all.fits", np.concatenate(parts)))))
    if suffix == "parquet":
        import pyarrow.parquet as pq

        paths = [save(f"{number}.parquet", part if len(part) else galaxies) for number, part in enumerate(parts)]
        pq.write_table(pq.read_table(paths[1]).slice(0, 0), paths[1])
    else:
        paths = [save(f"{number}.{suffix}", part) for number, part in enumerate(parts)]
    for size in (1, 2, 4, 7):
        assert_array_equal(ordered(read(catalog(*paths), size)), expected)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("size", [1, 3])
def test_a_file_cut_short_is_an_error(galaxies, save, catalog, read, suffix, size):
    path = save(f"a.{suffix}", galaxies)
    whole = path.read_bytes()
    ends = [len(whole) // 2 + 1, len(whole) - (2900 if suffix == "fits" else 6)]
    for end in ends + [0, 100, 3000] * (suffix not in ("txt", "csv", "ecsv")):
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match=r"a\..*cut short"):
            read(catalog(path), size)


def test_a_flipped_bit_in_gzip_is_an_error(galaxies, save, catalog, read):
    packed = bytearray(gzip.compress(save("a.fits", galaxies).read_bytes(), 0))
    packed[20_000] ^= 1
    with pytest.raises(InputError, match="damaged"):
        read(catalog(save("b.fits", bytes(packed)), position=XYZ))


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_look_at_the_columns(galaxies, save, suffix):
    path = save(f"a.{suffix}", galaxies)
    assert sorted(column_names(path)) == sorted(galaxies.dtype.names)
    assert_array_equal(first_rows(path, count=7)["NZ"], galaxies["NZ"][:7])


@pytest.mark.parametrize("suffix", ["fits", "h5", "parquet", "npy", "npz"])
def test_columns_of_three_numbers(save, catalog, read, suffix):
    box = np.zeros(50, [("pos", "f8", 3), ("shift", "f4", 3)])
    box["pos"], box["shift"] = np.random.default_rng(0).random((2, 50, 3))
    path = save(f"box.{suffix}", box)
    assert_array_equal(read(catalog(path, position="POS"), 2)[:, :3], box["pos"])
    swapped = catalog(path, position=("pos[2]", "pos[1]", "pos[0] / 1000"))
    assert_array_equal(read(swapped)[:, :3], box["pos"][:, ::-1] / [1, 1, 1000])
    shifted = catalog(path, position="pos", displacement="shift", los="y")
    assert_array_equal(read(shifted)[:, :3], box["pos"] + box["shift"] * [0, 1, 0])
    for weight in ("pos", "pos[3]"):
        with pytest.raises(InputError, match=r"pos\[0\] to pos\[2\]"):
            catalog(path, position="pos", weight=weight).check(0)


@pytest.mark.parametrize("packed", [False, True])
def test_fits_types_scaling_and_later_tables(tmp_path, catalog, read, packed):
    kinds = {"name": "S7", "ok": "?", "c": "c8", "u2": "u2", "i1": "i1", "u8": "u8", "scaled": "i2", "gap": "i4"}
    rows = np.zeros(3, list(kinds.items()))
    rows["ok"], rows["u2"], rows["i1"] = [True, False, True], [0, 40000, 65535], [-128, 0, 127]
    rows["u8"], rows["scaled"], rows["gap"] = [1, 2, 2**63 + 1], [-2, 0, 6], [5, -99, 7]
    with fitsio.FITS(path := tmp_path / "a.fits", "rw") as file:
        file.write(np.zeros((30, 50)))
        file.write({"lengths": np.array([np.arange(900), np.arange(2)], object)}, extname="META")
        file.write(rows, extname="LSS")
        file[-1].write_keys({"TSCAL7": 0.5, "TZERO7": 10.0, "TNULL8": -99})
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    source = catalog(path, position=("u2", "i1", "scaled"), weight="ok", fkp="u8 % 2 + 2", hdu="lss")
    assert read(source)[:, :4].tolist() == [[0, -128, 9, 1], [40000, 0, 10, 0], [65535, 127, 13, 1]]
    assert read(source)[:2, 4].tolist() == [3, 2]
    assert column_names(path) == ("lengths",)
    assert_array_equal(first_rows(path, hdu=2)["gap"], [5, np.nan, 7])
    with pytest.raises(InputError, match="1 META, 2 LSS"):
        column_names(path, hdu=3)
    with pytest.raises(InputError, match=r"column name.*does not hold numbers"):
        catalog(path, position=("name", "u2", "i1"), hdu=2).check(0)


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_fits_header_is_read_or_refused(galaxies, save, catalog, read):
    whole, rng, refused = save("a.fits", galaxies[:20]).read_bytes(), np.random.default_rng(0), 0
    for _ in range(200):
        damaged = bytearray(whole)
        card = rng.choice([1, 2, *range(36, 55)])
        damaged[80 * card + rng.choice([0, 8, 10, 11, 12, 20, 28, 29])] = rng.choice(list(b"09-' AE\xff"))
        try:
            assert np.isfinite(read(catalog(save("b.fits", bytes(damaged)), position=XYZ))).all()
        except InputError as error:
            refused += "b.fits" in str(error)
    assert refused > 50  # the other changes fall on padding and comments


@pytest.mark.parametrize("name", ["a[1].fits", "a.fits+1", "a(b).fits.gz"])
def test_a_fits_name_is_no_instruction(galaxies, save, tmp_path, name):
    path = save("a.fits.gz" if name.endswith(".gz") else "a.fits", galaxies).rename(tmp_path / name)
    assert column_names(path) == galaxies.dtype.names


def test_fits_columns_beside_bits_and_long_arrays(tmp_path):
    columns = {"bits": np.ones((2, 11), bool), "list": np.array([np.arange(9), np.arange(2)], object)}
    fitsio.write(tmp_path / "a.fits", columns | {"x": np.array([1.5, 2.5])}, write_bitcols=True)
    assert first_rows(tmp_path / "a.fits")["x"].tolist() == [1.5, 2.5]


def test_fits_ascii_table(tmp_path, galaxies, catalog, read):
    fitsio.write(tmp_path / "a.fits", galaxies, table_type="ascii")
    assert_allclose(read(catalog(tmp_path / "a.fits", position=XYZ), 2)[:, 1], galaxies["DEC"], rtol=1e-14)


@pytest.mark.parametrize("order", ["C", "F"])
def test_plain_npy_takes_its_names_from_columns(tmp_path, catalog, read, order):
    values = np.random.default_rng(0).random((40, 4))
    np.save(path := tmp_path / "a.npy", np.asarray(values, ">f8", order))
    assert column_names(path) is None
    assert_array_equal(read(catalog(path, columns=[*"xyzw"], position=[*"xyz"], weight="w"), 3)[:, :4], values)


def test_a_pickle_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], object))
    with pytest.raises(InputError, match="pickled"):
        column_names(tmp_path / "a.npy")


def test_hdf5_groups_and_compound_datasets(tmp_path, galaxies, catalog, read):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({"data/table": galaxies, "randoms/table": galaxies[:10], "mass": np.ones(3), "L": 1000})
    assert_array_equal(read(catalog(path, position=XYZ, group="randoms"))[:, 2], galaxies["Z"][:10])
    with pytest.raises(InputError, match="data/table/Z has 1,000, mass has 3"):
        catalog(path, position=[f"`data/table/{name}`" for name in XYZ], weight="mass").check(0)


@pytest.mark.parametrize("suffix", ["fits", "fits.gz", "txt.gz", "npz"])
def test_memory_stays_flat_as_rows_grow_tenfold(galaxies, save, catalog, monkeypatch, suffix):
    monkeypatch.setattr(table, "_BLOCK_BYTES", 2**16)
    monkeypatch.setattr(lines, "CHUNK_BYTES", 2**16)
    monkeypatch.setattr(npz, "BLOCK_ROWS", 2**11)
    monkeypatch.setattr(reading, "PIECE_ROWS", 2**11)
    peaks = []
    for copies in (5, 5, 50):  # the first loads the libraries
        source = catalog(save(f"a.{suffix}", np.tile(galaxies, copies)), position=XYZ)
        tracemalloc.start()
        assert sum(len(piece.position) for piece in source.pieces(0)) == 1000 * copies
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(("suffix", "loaded"), [("fits", []), ("csv", ["pyarrow"])])
def test_only_the_library_of_the_format_is_imported(galaxies, save, suffix, loaded):
    script = (
        "import sys; from ensemble.catalogs.files import Catalog;"
        f"list(Catalog(sys.argv[1], position={XYZ}).pieces(0));"
        "print(sorted({'pandas', 'pyarrow', 'h5py', 'scipy'} & set(sys.modules)))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, save(f"a.{suffix}", galaxies)], text=True)
    assert output.strip() == str(loaded)


def test_a_parquet_frame_without_names_takes_them_from_columns(tmp_path, catalog, read):
    import pyarrow as pa
    import pyarrow.parquet as pq

    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"0": [1.0], "1": [2.0], "2": [3.0], "__index_level_0__": [7]}), path)
    assert column_names(path) is None
    assert read(catalog(path, columns=[*"zyx"], position=[*"xyz"]))[0, :3].tolist() == [3, 2, 1]
    assert read(catalog(path, position=("`0`", "`1`", "`2`")))[0, :3].tolist() == [1, 2, 3]
