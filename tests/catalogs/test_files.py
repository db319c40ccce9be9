import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.catalogs import reading
from ensemble.catalogs.files import Catalog
from ensemble.errors import EnsembleWarning, InputError
from ensemble.patterns import escape
from ensemble.theory.distances import Cosmology

pytestmark = pytest.mark.filterwarnings("error")
XYZ = ("RA", "DEC", "Z")


@pytest.mark.parametrize("suffix", ["fits", "txt.gz"])
@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("RA", np.nan, "NaN or infinite"),
        ("Z", np.inf, "NaN or infinite"),
        ("W", np.nan, "NaN or infinite"),
        ("NZ", np.inf, "NaN or infinite"),
        ("RA", 1e30, "not a right ascension"),
        ("DEC", -90.5, "beyond 90"),
        ("Z", -0.01, "a negative redshift"),
        ("Z", 15000, "a redshift above.*km/s"),
        ("NZ", -1e-5, "a negative number density"),
    ],
)
def test_bad_values_are_counted_over_the_whole_file(
    galaxies, save, catalog, read, monkeypatch, suffix, column, value, problem
):
    monkeypatch.setattr(reading, "BLOCK_ROWS", 128)
    galaxies[column][[3, 500, 998]] = value
    path, fields = save(f"bad.{suffix}", galaxies), {"weight": "W > 0", "nbar": "NZ", "fkp": "1 / (1 + 1e4 * NZ)"}
    for rank in (0, 3):
        with pytest.raises(InputError, match=rf"bad\.{suffix}: column {column} is {problem}[^;]* in 3 rows[^;]*$"):
            read(catalog(path, **fields), 4, rank)
    sane = "abs(RA) < 400 and abs(DEC) <= 90 and 0 < Z < 1 and 0 < NZ < 1 and isfinite(RA + W)"
    assert len(read(catalog(path, select=sane, **fields), 2)) == 997


@pytest.mark.parametrize(("weight", "count"), [("1 / (W > 1)", None), ("sqrt(W - 1)", None), ("1 / 0", 1000)])
def test_an_expression_that_is_not_finite(galaxies, save, catalog, read, weight, count):
    with pytest.raises(InputError, match=f"weight = .* in {count or (galaxies['W'] < 1).sum()} rows"):
        read(catalog(save("a.fits", galaxies), weight=weight))


def test_nan_in_a_column_that_select_tests(galaxies, save, catalog, read):
    galaxies["W"][:4], galaxies["Z"][:4] = np.nan, 0.95
    path = save("a.fits", galaxies)
    for select in ("W != 0", "not W < 0", "W"):
        with pytest.raises(InputError, match="column W is NaN, so that `select` cannot decide in 4 rows"):
            read(catalog(path, select=select))
    with pytest.warns(EnsembleWarning, match='drops rows because column W is NaN.*"select-nan"'):
        assert len(read(catalog(path, select="W > 0"))) == 996
    assert len(read(catalog(path, select="W != 0 and Z < 0.92"))) == 996
    assert read(catalog(path, weight="where(isnan(W), 7, W)"))[0, 3] == 7


def test_a_cut_that_leaves_nothing_is_named(galaxies, save, catalog):
    source = catalog(path := save("a.fits", galaxies), select="Z > 2", weight="W")
    assert list(source.pieces(0)) == []
    assert source.describe(0) == f'{path} (with select = "Z > 2", weight = "W")'


@pytest.mark.parametrize(("key", "remedy"), [("nbar", "FKP weights"), ("weight", 'weight = "1"')])
def test_a_missing_column_lists_those_found(galaxies, save, catalog, key, remedy):
    with pytest.raises(InputError, match=rf"randoms\.fits has no column NX.*`{key}`.*RA, DEC, Z, NZ, W\..*{remedy}"):
        catalog(save("randoms.fits", galaxies), **{key: "NX"}).check(0)


def test_exact_letter_case_wins_and_doubt_is_refused(save, catalog, read):
    path = save("a.csv", b"x,y,z,Z,Mass,MASS\n1,2,3,4,5,6\n")
    assert read(catalog(path, position=("X", "Y", "z"), weight="Z"))[0, :4].tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match="Mass or MASS"):
        catalog(path, position=("x", "y", "z"), weight="mass").check(0)


def test_constants_stay_numbers(galaxies, save, catalog):
    (piece,) = catalog(save("a.fits", galaxies), nbar=0.5, fkp="1 / (1 + 6 * nbar)", select="nbar > 0").pieces(0)
    assert [(type(v), v) for v in (piece.weight, piece.fkp, piece.nbar)] == [(float, 1), (float, 0.25), (float, 0.5)]


def test_patterns_and_missing_files(tmp_path, galaxies, save):
    paths = tuple(save(f"r_01_{part}.fits", galaxies) for part in (2, 10))
    source = Catalog((escape(str(tmp_path)) + "/r_{mock:02d}_*.fits",), position=XYZ)
    assert (source.paths(1), source.rows(1), source.shared) == (paths, 2000, False)
    assert hash(pickle.loads(pickle.dumps(source))) == hash(source)
    with pytest.raises(InputError, match=r"r_02_\*\.fits: no such file"):
        source.check(2)


def test_doubtful_input_earns_a_warning(galaxies, save, catalog, read):
    path = save("a.fits", galaxies)
    with pytest.warns(EnsembleWarning, match='twice.*"repeated-file"'):
        catalog(path, path).check(0)
    with pytest.warns(EnsembleWarning, match='is empty.*"empty-file"'):
        assert len(read(catalog(path, save("b.txt", b"")))) == 1000
    with pytest.warns(EnsembleWarning, match="silence = ..radians"):
        read(catalog(path, sky=("radians(RA)", "radians(DEC)", "Z")))


def test_velocities_shift_a_box_along_the_line_of_sight(galaxies, save, catalog, read):
    fields = {"velocity": "300 * W", "redshift": 0.5, "cosmology": Cosmology(0.3), "los": "x"}
    rows = read(catalog(save("a.fits", galaxies), position=XYZ, **fields))
    assert_allclose(rows[:, 0], galaxies["RA"] + 300 * galaxies["W"] * 1.5 / (100 * np.sqrt(0.3 * 1.5**3 + 0.7)))
    assert_array_equal(rows[:, 1], galaxies["DEC"])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "either sky"),
        ({"sky": XYZ}, "cosmology"),
        ({"position": ("x", "x", "z")}, "three different"),
        ({"position": XYZ, "columns": ("a?", "b")}, "only the last"),
        ({"position": XYZ, "columns": ("a", "a")}, "different name"),
        ({"position": XYZ, "nbar": -1.0}, "not negative"),
        ({"position": XYZ, "displacement": "d"}, "los"),
        ({"position": XYZ, "velocity": "v", "los": "z"}, "redshift"),
    ],
)
def test_bad_settings(fields, cause):
    with pytest.raises(InputError, match=cause):
        Catalog(("a.fits",), **fields)
