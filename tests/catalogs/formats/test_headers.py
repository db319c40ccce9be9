"""The names and units of text catalogs, in headers as other programs write them."""

import numpy as np
import pytest

from ensemble.catalogs.formats.opening import open_table
from ensemble.errors import EnsembleWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
XYZ = ("x", "y", "z")
ROWS = [[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]]
BODY = "1.5 2.5 3.5\n4.5 5.5 6.5\n"
CSV = BODY.replace(" ", ",")
ROCKSTAR_COMMENTS = """#a = 1.000000
#Om = 0.300000; Ol = 0.700000; h = 0.700000
#Box size: 512.000000 Mpc/h
#Force resolution assumed: 0.009 Mpc/h
#Units: Masses in Msun / h
#Units: Positions in Mpc / h (comoving)
#Units: Velocities in km / s (physical, peculiar)
#Units: Halo Distances, Lengths, and Radii in kpc / h (comoving)
#Units: Angular Momenta in (Msun/h) * (Mpc/h) * km/s (physical)
#Units: Spins are dimensionless
#Np is an internal debugging quantity.
#Xoff: Offset of density peak from average particle position (kpc/h comoving)
"""
ECSV = """# %ECSV 1.0
# ---
# datatype:
# - {name: x, unit: Mpc, datatype: float64, description: 'along the box, in kpc'}
# - name: y
#   unit: Mpc / littleh
#   datatype: float64
# - {name: z, datatype: float64}
# meta: !!omap
# - {cosmology: !!python/object/apply:os.mkdir [made]}
# schema: astropy-2.0
"""


@pytest.fixture
def table(save):
    return lambda text, columns=None: open_table(save("a.dat", text.encode()), columns)


def values(table, names=XYZ):
    return np.vstack([np.column_stack([block[name] for name in names]) for block in table.blocks(names)]).tolist()


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("# x [Mpc/h] y [Mpc/h] z [Mpc/h]", "Mpc/h"),
        ("x[Mpc/h] y[Mpc/h] z[Mpc/h]", "Mpc/h"),
        ("# x (kpc / h)  y (kpc / h)  z (kpc / h)", "kpc / h"),
        ("# x(Mpc), y(Mpc), z(Mpc)", "Mpc"),
        ("#x [h^-1 Mpc]\ty [h^-1 Mpc]\tz [h^-1 Mpc]", "h^-1 Mpc"),
        ('"x [cMpc]" "y [cMpc]" "z [cMpc]"', "cMpc"),
        ("# 1:x [Mpc] 2:y [Mpc] 3:z [Mpc]", "Mpc"),
        ("# (1) x [Mpc] (2) y [Mpc] (3) z [Mpc]", "Mpc"),
        ("# x y z [kpc]", "kpc"),
        ("# x y z\n# [Mpc] [Mpc] [Mpc]", "Mpc"),
        ("x y z\nkpc/h kpc/h kpc/h", "kpc/h"),
        ("# x y z\n# units: Mpc Mpc Mpc", "Mpc"),
        ("# Units: kpc/h\n# x y z", "kpc/h"),
        ("# positions are in units of Mpc\n# x y z", "Mpc"),
        ("# positions in physical kpc\n# x y z", "kpc (physical)"),
        ("# x(0) y(1) z(2)\n#X/Y/Z: Halo position (Mpc/h comoving).", "Mpc/h"),
        ("# x(1) y(2) z(3)\n# written last night", None),
        ("# x y z\n# box of 1000 Mpc\n# H0 = 70 km/s/Mpc", None),
        ("# x (rsd) y (rsd) z (rsd)", None),
    ],
)
def test_names_and_units(table, header, unit):
    found = table(f"{header}\n{BODY}")
    assert tuple(found.widths) == XYZ and values(found) == ROWS
    assert [found.units.get(name) for name in XYZ] == [unit] * 3


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("width", range(5, 13))
def test_rockstar_header_is_preferred_to_its_comments(table, numbered, width):
    names = ["ID", "X", "Y", "Z", "VX", "A[x]", "A[x](500c)", "b_to_a(500c)", "T/|U|", "mmp?", "Rvir", "Np"][:width]
    header = " ".join(f"{name}({place})" if numbered else name for place, name in enumerate(names))
    row = " ".join(f"{place}.5" for place in range(width))
    found = table(f"#{header}\n{ROCKSTAR_COMMENTS}{row}\n")
    assert list(found.widths) == names and values(found, "XYZ") == ROWS[:1]
    assert [found.units.get(name) for name in names[:5]] == [None, *["Mpc / h"] * 3, "km / s"]


def test_a_position_is_not_taken_for_the_redshift_of_the_same_name(table):
    found = table("ra [deg],z,x [Mpc],y [Mpc],z [Mpc]\n1.5,2,3,4,5\n")
    assert list(found.widths) == ["ra", "z", "x [Mpc]", "y [Mpc]", "z [Mpc]"]
    assert "z" not in found.units
    assert "z" not in table("# Units: Mpc\n# ra dec z\n" + BODY).units


def test_the_header_s_own_spelling_still_reads_a_column(table, save, catalog, read):
    path = save("a.csv", ("x [Mpc/h],y [Mpc/h],z [Mpc/h]\n" + CSV).encode())
    assert read(catalog(path, position=("`x [Mpc/h]`", "col2", "Z")))[:, :3].tolist() == ROWS
    found = table("# x(0) y(1) z(2)\n" + BODY, ["x(0)", "y(1)", "z(2)"])
    assert values(found, ["x(0)", "x", "col3"]) == [[1.5, 1.5, 3.5], [4.5, 4.5, 6.5]]


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2\n" + CSV,
        "0 1 2\n" + BODY,
        "# my mock\n0,1,2\n" + CSV,
        '"0","1","2"\n' + CSV,
        ",0,1,2\n0,1.5,2.5,3.5\n1,4.5,5.5,6.5\n",
        "\t0\t1\t2\n7\t1.5\t2.5\t3.5\n9\t4.5\t5.5\t6.5\n",
        " 0 1 2\n0 1.5 2.5 3.5\n1 4.5 5.5 6.5\n",
        ";0;1;2\n0;1,5;2,5;3,5\n1;4,5;5,5;6,5\n",
        ",Unnamed: 0,0,1,2\n0,0,1.5,2.5,3.5\n1,1,4.5,5.5,6.5\n",
        "0,1,z\n" + CSV,
    ],
)
def test_the_numbered_header_of_pandas_is_no_row(table, text):
    assert values(table(text, XYZ)) == ROWS
    unnamed = table(text)
    assert not unnamed.named and values(unnamed, list(unnamed.widths)) == ROWS


def test_columns_may_name_the_index_of_pandas(table):
    assert values(table(",0,1,2\n0,1.5,2.5,3.5\n1,4.5,5.5,6.5\n", ["row", *XYZ])) == ROWS
    with pytest.raises(InputError, match="index of pandas, but `columns` calls it x"):
        table(",0,1,2\n0,1.5,2.5,3.5\n1,4.5,5.5,6.5\n", [*XYZ, "weight"])


def test_a_row_of_units_gives_each_column_its_own(table):
    assert table("# x y z r\n# - - - kpc\n1.5 2 3 4\n").units.get("x") is None
    framed = table("| x | y | z |\n| double | double | double |\n| Mpc / h | kpc | Mpc |\n" + BODY)
    assert [framed.units[name] for name in XYZ] == ["Mpc / h", "kpc", "Mpc"]


def test_a_row_that_counts_from_zero(table):
    assert values(table("x y z\n0 1 2\n" + BODY)) == [[0, 1, 2], *ROWS]
    assert values(table("0.0 1.0 2.0\n" + BODY, XYZ)) == [[0, 1, 2], *ROWS]
    with pytest.warns(EnsembleWarning, match="line 1 counts 0, 1"):
        assert values(table("0 1 2\n3 4 5\n", XYZ)) == [[3, 4, 5]]


@pytest.mark.parametrize(
    "line",
    ["1.5x 2.5x 3", "1.2.3 abc def", "*** *** ***", "*** *** 3", "1.5-2.5-3.5", "1,5 2,5 3,5", "1;2;3", "O.5 l.5 3"],
)
@pytest.mark.parametrize("header", ["", "x y z\n"])
def test_a_damaged_first_row_is_no_title(table, header, line):
    with pytest.raises(InputError, match=f"line {1 + bool(header)}|the comma in"):
        values(table(f"{header}{line}\n{BODY * 20}", XYZ))


@pytest.mark.parametrize("title", ["Mock 7 of 100", "2024-01-05 12:00:00", "z = 0.5", "2MASS", "*****", "--- --- ---"])
def test_a_title_is_no_row(table, title):
    assert values(table(f"{title}\n{BODY * 20}", XYZ)) == ROWS * 20


@pytest.mark.parametrize(
    "body", ['x y z\n"" "" ""\n1.5 "" 3.5\n4.5 5.5 6.5\n', "# delimiter: ','\nx,y,z\n,,\n1.5,,3.5\n4.5,5.5,6.5\n"]
)
def test_ecsv_gives_units_and_masked_values(table, body, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = table(ECSV + body)
    assert [found.units.get(name) for name in XYZ] == ["Mpc", "Mpc / littleh", None]
    np.testing.assert_array_equal(values(found), [[np.nan] * 3, [1.5, np.nan, 3.5], ROWS[1]])
    assert not (tmp_path / "made").exists()
