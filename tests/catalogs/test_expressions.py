import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.catalogs.expressions import parse, quote
from ensemble.errors import InputError

A, B, GAP = np.array([1.0, 2, 3, 4]), np.array([0.0, 1, 0, 1]), np.array([np.nan, np.nan, 1, -1])
ID = 2**60 + np.arange(4)
COLUMNS = {"a": A, "b": B, "gap": GAP, "id": ID, "lambda": A, "RA (deg)": A, "or": B, "pos[1]": B}


def evaluate(text, careful=True):
    return parse(text).evaluate(lambda column: COLUMNS[str(column)], careful)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a * (b + a - 1)", A * (B + A - 1)),
        ("1 / (1 + 1.0D+04 * a)", 1 / (1 + 1e4 * A)),
        ("-a ** 2 + 10 ** -1", 0.1 - A**2),
        ("1 < a <= 3", [0, 1, 1, 0]),
        ("a > 1 AND NOT(b)\n or a == 1", [1, 0, 1, 0]),
        ("(a > 1) & ~(b > 0) | (a == 1)", [1, 0, 1, 0]),
        ("(a > 1) + (a > 2) - b", [0, 0, 2, 1]),
        ("(a & 2) > 0", [0, 1, 1, 0]),
        ("id % 2 + (id == 1152921504606846978)", [0, 1, 1, 1]),
        ("where(b, SQRT(a), max(a, 2))", [2, 2**0.5, 3, 2]),
        ("where(isfinite(gap), gap, 7)", [7, 7, 1, -1]),
        ("lambda + `RA (deg)` + `or` + pos[1]", 2 * A + 2 * B),
        ("9 ** 9 ** 9 ** 9", np.inf),
        ("id % 0", np.nan),
    ],
)
def test_values(text, expected):
    assert_allclose(np.asarray(evaluate(text), float), expected)


@pytest.mark.parametrize(
    ("text", "careful", "as_numpy"),
    [
        ("gap > 0", [np.nan, np.nan, 1, 0], [0, 0, 1, 0]),
        ("not gap > 0", [np.nan, np.nan, 0, 1], [1, 1, 0, 1]),
        ("b and gap != 1", [0, np.nan, 0, 1], [0, 1, 0, 1]),
        ("b or gap > 0", [np.nan, 1, 1, 1], [0, 1, 1, 1]),
        ("where(gap > 0, 5, 6)", [np.nan, np.nan, 5, 6], [6, 6, 5, 6]),
    ],
)
def test_nan_leaves_a_condition_undecided(text, careful, as_numpy):
    assert_array_equal(evaluate(text), careful)
    assert_array_equal(evaluate(text, careful=False), as_numpy)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__(os)", "no function __import__"),
        ("a.real", "use only"),
        ("[a]", "use only"),
        ("a[b]", "use only"),
        ("sqrt(a, out=b)", "use only"),
        ("1,5 * a", "decimal point"),
        ("2j", "use only"),
        ("a < 'N'", "by == or !="),
        ("a['N']", "by == or !="),
        ("'S' == 'N'", "by == or !="),
        ("a == 'N", "Close the quotes"),
        ("a ^ 2", r"\*\*"),
        ("a = 1", "=="),
        ("a # b", "not allowed"),
        ("", "cannot read"),
        ("min(a)", "2 arguments"),
        ("a > 0 & b > 0", "and/or"),
        ("a & (b > 0)", "and/or"),
        pytest.param("9" * 400, "too large", id="large"),
        pytest.param("a+" * 3000 + "a", "longer than", id="long"),
        pytest.param("(" * 1000 + "a" + ")" * 1000, "nests deeper", id="brackets"),
        pytest.param("-" * 3900 + "a", "nests deeper", id="signs"),
        pytest.param("a+" * 150 + "a", "nests deeper", id="sum"),
    ],
)
def test_refusals_name_the_key_and_cause(text, cause):
    with pytest.raises(InputError, match=f"^weight = .*{cause}"):
        parse(text, "weight")


@pytest.mark.parametrize("name", ["Z", "lambda", "Not", "z-obs", "2mass", "Group/pos"])
def test_any_name_can_be_quoted(name):
    assert parse(quote(name)).column.name == name


WORDS = [
    *"ab12.e()[]+-*/%<>&|~, `",
    "**",
    "==",
    "'",
    "<<",
    " and ",
    " not ",
    " if ",
    "where(",
    "sqrt(",
    "isnan(",
    "id",
    "...",
    "é",
    "\0",
    "²",
]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from(WORDS), max_size=8).map("".join))
def test_any_text_has_a_value_or_is_refused(text):
    try:
        expression = parse(text)
    except InputError as error:
        assert str(error).startswith("expression = ")
    else:
        assert np.shape(expression.evaluate(lambda column: ID if column.name == "id" else GAP)) in ((), (4,))
