import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ensemble.catalogs.formats import lines
from ensemble.errors import EnsembleWarning, InputError

XYZ = ("x", "y", "z")
ROWS = [[1000, -2.5, 3], [4, 5, 0.25]]


@pytest.fixture
def parse(save, catalog, read):
    def positions(text, size=1, encoding="utf-8", **fields):
        return read(catalog(save("a.dat", text.encode(encoding)), position=XYZ, **fields), size)[:, :3].tolist()

    return positions


@pytest.mark.parametrize(
    "text",
    [
        "x y z\n1000 -2.5 3\n4 5 0.25",
        "# made by hand\n#  X   Y   Z\n# [Mpc] [Mpc] [Mpc]\n\n  1.0D+03 \t -2.5  +3  \n \n# more\n 4  5  .25 # last\n",
        "Mock 7 of 100\n\nz,name,y,x\n3,a#1,\u22122.5,1e3\n,,,\n0.25, b , 5 , 4 \n",
        '"x";"y";"z";\n"1000";"-2,5";"3";\n4;5;0,25;\n',
        "name\tx\ty\tz\nNGC 1\t1000\t-2.5\t3\nNGC 2\t4\t5\t0.25\n",
        "x\tgap\ty\tz\n1000\t\t-2.5\t3\n4\t1\t5\t0.25\n",
        '# %ECSV 1.0\n# ---\n# datatype:\n# - {name: x, unit: Mpc}\nid x y z\n"a #b" 1000 -2.5 3\n"" 4 5 0.25\n',
        ",x,y,z\n0,1000,-2.5,3\n1,4,5,0.25\n",
        "x,y,z,a,b,c,d\n1000,-2.5,3,,,,\n4,5,0.25,1,1,1,1\n",
        "# columns: x, y, z\n1000 -2.5 3\n4 5 0.25\n\x1a",
    ],
)
@pytest.mark.parametrize("size", [1, 5])
def test_text_as_people_save_it(parse, text, size):
    assert parse(text, size) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("head", ["", "# café\n"])
def test_encodings_and_line_endings(parse, encoding, ending, head):
    assert parse(f"{head}1000 -2.5 3\n4 5 0.25\n".replace("\n", ending), 3, encoding, columns=XYZ) == ROWS


def test_columns_must_match_the_file(parse):
    text = "1000 -2.5 3 1\n4 5 0.25 1\n"
    assert parse(text, columns=(*XYZ, "w", "extra?")) == parse(text, columns=(*XYZ, "w?")) == ROWS
    for columns in (XYZ, (*XYZ, "mass", "w")):
        with pytest.raises(InputError, match=f"has 4 columns, but `columns` names {len(columns)}"):
            parse(text, columns=columns)
    with pytest.raises(InputError, match="its 4 columns: list them in `columns`"):
        parse(text)


def test_a_header_is_never_overruled(parse):
    assert parse("z y x\n3 -2.5 1000\n0.25 5 4\n", columns=XYZ) == ROWS
    assert parse("# a b c\n1000 -2.5 3\n4 5 0.25\n", columns=XYZ) == ROWS
    with pytest.raises(InputError, match="contradicts"):
        parse("id x y\n1 2 3\n", columns=XYZ)


def test_flags_and_long_integers(parse):
    text = "x,y,z,ok,id\n1,1,1,True,9007199254740993\n2,2,2,False,9007199254740995\n3,3,3,True,9007199254740994\n"
    assert parse(text, select="ok and id % 2 == 1") == [[1, 1, 1]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2", "line 503: 2 columns, where line 3 has 3"),
        ("1 2 3 4", "line 503: 4 columns"),
        ("1 **** 3", r"line 503: '\*\*\*\*' in column y"),
        ("x y z", "line 503: 'x' in column x"),
        ("#DIV/0! 2 3", "line 503: '#DIV/0!'"),
        ('1 2 "3', "line 503"),
        ("1 NA 3", "column y is masked .missing. in 1 row"),
        pytest.param("1" * 2**21, "line of over", id="long line"),
    ],
)
def test_a_bad_line_is_named(parse, monkeypatch, line, cause):
    monkeypatch.setattr(lines, "CHUNK_BYTES", 1000 if len(line) < 100 else 2**20)
    with pytest.raises(InputError, match=cause):
        parse("x y z\r\n\r\n" + "1 2 3\r\n" * 500 + line + "\r\n" + "1 2 3\r\n" * 100, 2)


def test_a_count_of_rows_on_the_first_line_is_named(parse):
    with pytest.raises(InputError, match=r"line 1: .*count of rows"):
        parse("3\n1 2 3\n1 2 3\n1 2 3\n", columns=XYZ)


def test_a_last_line_without_an_ending(parse):
    rows = "x y z\n" + "1 2 30.125\n" * 20
    assert len(parse(rows + "1 2 4.250")) == 21
    for cut in ("1 2 30.12", "1 2 30", "1 2 ", "1"):
        with pytest.raises(InputError, match="cut short"):
            parse(rows + cut)
    with pytest.warns(EnsembleWarning, match="may be cut short"):
        parse(rows + "1 2 3.5\n1 2 3.25")


@settings(derandomize=True, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1), st.integers(1, 9))
def test_numbers_are_correctly_rounded_on_any_ranks(parse, rows, size):
    text = "".join(f"{x!r}  {y:.25e}\t{z!r}\n" for x, y, z in rows)
    assert parse(text, size, columns=XYZ) == [list(row) for row in rows]


@settings(derandomize=True, deadline=None, max_examples=120, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(["", "x y z\n", "x,y,z\n1,2,3\n", "x y z\n1 2 3\n"]), st.text('019.,;eD-# \t\n\r"xé', max_size=30)
)
def test_any_text_is_a_catalog_or_a_clear_error(parse, head, text):
    with warnings.catch_warnings(action="ignore", category=EnsembleWarning):
        try:
            rows = parse(head + text, 2)
        except InputError as error:
            assert "a.dat" in str(error)
        else:
            assert np.isfinite(rows).all() and rows == parse(head + text, 1)
