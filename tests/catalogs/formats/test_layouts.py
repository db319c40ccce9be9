"""Headers as astropy, R, pandas and people write them."""

import h5py
import numpy as np
import pytest

from ensemble.catalogs.formats.opening import first_rows, open_table
from ensemble.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
ROWS = "1.5 2.5 3.5 0.5\n4.5 5.5 6.5 0.7\n7.5 8.5 9.5 0.9\n"
LISTED = "# Column 1: x [Mpc]\n# Column 2: y [Mpc]\n# Column 3: z [Mpc]\n# Column 4: w\n"


def indexed(labels, separator=" "):
    rows = [f"{label} {row}\n" for label, row in zip(labels, ROWS.splitlines(), strict=True)]
    return "".join(rows).replace(" ", separator)


@pytest.mark.parametrize(
    "header, unit",
    [
        ("# length unit = kpc/h\n# x y z w\n", "kpc/h"),
        ("# UnitLength: kpc/h\n# x y z w\n", "kpc/h"),
        ("# position_units = Mpc\n# x y z w\n", "Mpc"),
        ("# All distances are in Mpc\n# x y z w\n", "Mpc"),
        ("# Positions in Mpc/h\n# Lengths in kpc/h\n# x y z w\n", "Mpc/h"),
        ("# softening length in kpc/h\n# x y z w\n", None),
        ("| x| y| z| w|\n| double| double| double| double|\n| Mpc| Mpc| Mpc| |\n| null| null| null| null|\n", "Mpc"),
        (LISTED, "Mpc"),
        (LISTED + "# x y z w\n", "Mpc"),
        ("# col 0 = x in Mpc\n# col 1 = y in Mpc\n# col 2 = z in Mpc\n# col 3 = w, the weight\n", "Mpc"),
    ],
)
def test_the_unit_of_all_three_axes(save, header, unit):
    table = open_table(save("a.txt", (header + ROWS).encode()))
    assert list(table.widths) == ["x", "y", "z", "w"]
    assert [table.units.get(name) for name in "xyzw"] == [unit, unit, unit, None]


def test_columns_overrules_listed_names_but_keeps_their_units(save):
    table = open_table(save("a.txt", (LISTED + ROWS).encode()), columns=["z", "b", "c", "d"])
    assert table.units == dict.fromkeys("zbc", "Mpc")


@pytest.mark.parametrize(
    "text",
    [
        '"x" "y" "z" "w"\n' + indexed(['"1"', '"2"', '"3"']),
        '"x","y","z","w"\n' + indexed(['"7"', '"2"', '"30"'], ","),
        " x y z w\n" + indexed("012"),
    ],
)
def test_a_header_without_a_name_for_the_index(save, text):
    path = save("a.txt", text.encode())
    assert [first_rows(path)[name][0] for name in "xyzw"] == [1.5, 2.5, 3.5, 0.5]
    assert first_rows(path, ["id", *"xyzw"])["x"][0] == 1.5


@pytest.mark.parametrize(
    "text", ["id x y z\n" + indexed("012"), "x y z\n" + ROWS, "My own mock file\n" + indexed("012")]
)
def test_other_short_headers_name_nothing(save, text):
    assert not open_table(save("a.txt", text.encode())).named


def test_two_groups_with_the_same_columns_ask_for_group(tmp_path, catalog):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({f"all/{group}/{axis}": np.ones(3) for group in "ab" for axis in "xyz"})
    with pytest.raises(InputError, match=r'all/a, all/b\. Choose one, as in group = "all/a"'):
        catalog(tmp_path / "a.h5", position=[*"xyz"], group="all").check(0)
