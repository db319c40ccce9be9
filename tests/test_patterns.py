import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ensemble.errors import InputError
from ensemble.patterns import escape, expand, fill, find_mocks, format_mocks, parse_mocks


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return escape(str(folder))


def names(paths):
    return [path.name for path in paths]


def test_padding_is_part_of_the_pattern(tmp_path):
    root = touch(tmp_path, "g_0001.fits", "g_0012.fits", "g_7.fits", "g_12345.fits", "g_3x.fits")
    assert find_mocks(root + "/g_{mock:04d}.fits") == [1, 12, 12345]
    assert find_mocks(root + "/g_{mock}.fits") == [7, 12345]
    assert names(expand(root + "/g_{mock:04d}.fits", 12)) == ["g_0012.fits"]
    assert expand(root + "/g_{mock:04d}.fits", 2) == []


def test_a_star_takes_no_digits_from_the_number(tmp_path):
    root = touch(tmp_path, "g1_a", "g1_b", "g10_a", "g21_a")
    assert names(expand(root + "/g{mock}*", 1)) == ["g1_a", "g1_b"]
    assert names(expand(root + "/*{mock}_a", 1)) == ["g1_a"]
    assert find_mocks(root + "/*{mock}*") == [1, 10, 21]


def test_the_number_may_come_twice_and_in_a_folder(tmp_path):
    root = touch(tmp_path, "alt1/mock1/r_10", "alt1/mock1/r_2", "alt2/mock3/r_0")
    assert find_mocks(root + "/alt{mock}/mock{mock}/r_*") == [1]
    assert names(expand(root + "/alt{mock}//mock{mock}/r_*", 1)) == ["r_2", "r_10"]
    assert names(expand(root + "/**/r_[0-2]", 0)) == ["r_2", "r_0"]
    assert find_mocks(root + "/alt1/*/r_2") == [0]


@pytest.mark.parametrize("folder", ["my mocks", "run[1]", "{mock}", "a*b?", "é"])
def test_escaped_folders_are_literal(tmp_path, folder):
    touch(tmp_path, "run1/g4", "axbx/g4")
    root = touch(tmp_path / folder, "g3")
    assert find_mocks(root + "/g{mock}") == [3]
    assert expand(root + "/g*", 0) == [tmp_path / folder / "g3"]
    assert fill(root + "/g{mock}", 3) == str(tmp_path / folder / "g3")


def test_brackets_typed_as_they_are_in_the_name(tmp_path):
    root = touch(tmp_path, "g[v2]_5")
    assert find_mocks(root + "/g[v2]_{mock}") == [5]
    assert names(expand(root + "/g[v2]_{mock}", 5)) == ["g[v2]_5"]


@pytest.mark.parametrize("pattern", ["g_{i}", "g_{mock", "{mock.__class__}", "{mock:0999999d}", "{}"])
def test_other_fields_are_refused(pattern):
    with pytest.raises(InputError, match=r"\{mock:04d\}"):
        expand(pattern, 1)


def test_mock_lists():
    assert parse_mocks(" 7, 1 - 3,2 0009,") == (1, 2, 3, 7, 9)
    assert format_mocks([9, 1, 2, 3, 7]) == "1-3,7,9"


@pytest.mark.parametrize("text", ["", "5-1", "-3", "1-", "1.5", "1-9999999999", "9" * 5000, "0-999999," * 1000])
def test_bad_mock_lists(text):
    with pytest.raises(InputError, match="mocks"):
        parse_mocks(text)


@settings(derandomize=True, deadline=None)
@given(st.sets(st.integers(0, 60), min_size=1))
def test_mock_lists_round_trip(numbers):
    assert parse_mocks(format_mocks(numbers)) == tuple(sorted(numbers))
