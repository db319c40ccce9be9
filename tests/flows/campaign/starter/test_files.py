"""Which files are the mocks and their randoms."""

from pathlib import Path

import h5py
import pytest

from ensemble.errors import InputError
from flows.campaign.load import load_campaign
from flows.campaign.starter import init, names, trial
from flows.campaign.starter.discovery import find_data
from flows.campaign.starter.pairing import find_randoms
from tests.support.layouts import RNG, SOUTH, cube, files_of, only_sample, patch, save, started, write


def touch(*files):
    for name in files:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def best_randoms(path):
    """The patterns of the randoms whose names fit, the best first."""
    data = find_data(Path(path).absolute())[0]
    return [series.written(Path.cwd()) for series in find_randoms(data, data.mocks()).fitting]


@pytest.mark.parametrize("word", ["ran", "rand", "random", "Randoms", "rnd", "RAN", "randx20", "LRGran", "lrgRand"])
def test_words_for_randoms(word):
    assert names.is_randoms(f"a_{word}_1.fits") and names.is_randoms(f"{word}/a.fits")


@pytest.mark.parametrize("name", ["grand.fits", "range_1.fits", "rank0.fits", "data_and_randoms/a.fits"])
def test_words_that_are_not(name):
    assert not names.is_randoms(name)


@pytest.mark.parametrize(
    "one, other",
    [
        ("BGS_BRIGHT", "BGS_BRIGHT-21.5"),
        ("BGS_BRIGHT-20.5", "BGS_BRIGHT-21.5"),
        ("BGS_BRIGHT-20", "BGS_BRIGHT-21"),
        ("BGS_BRIGHT", "BGS_ANY"),
        ("LRG_NGC", "LRG_SGC"),
        ("cmass_North", "cmass_South"),
        ("cmass-N", "cmass-S"),
        ("DR12NGC", "DR12SGC"),
        ("LRG", "ELG"),
        ("LRG1", "LRG2"),
        ("LOWZ", "LOWZE2"),
        ("LOWZE2", "LOWZE3"),
        ("CMASS", "CMASSLOWZTOT"),
        ("DR12v4", "DR12v5"),
        ("boss_z1", "boss_z3"),
        ("bin_1", "bin_2"),
        ("z0p5", "z0p8"),
        ("lrg_0.4_0.6", "lrg_0.6_0.8"),
        ("LRG_ffa", "LRG_complete"),
        ("deep", "wide"),
    ],
)
def test_a_sample_takes_only_its_own_randoms(one, other):
    touch(*(f"{name}_{kind}.fits" for name in (one, other) for kind in ("data", "ran")))
    for name in one, other:
        assert not find_data(Path(f"{name}_data.fits").absolute())[0].numbered
        assert best_randoms(f"{name}_data.fits") == [f"{name}_ran.fits"]
    for name, rival in (one, other), (other, one):
        Path(f"{name}_ran.fits").unlink()
        assert best_randoms(f"{name}_data.fits") == []
        touch(f"{name}_ran.fits", f"{rival}_ran.fits")


def test_spellings_of_a_cap():
    touch("gal_NGC.fits", "ran_South.fits", "ran_North.fits", "ran.fits")
    assert best_randoms("gal_NGC.fits") == ["ran_North.fits", "ran.fits"]
    touch("ran_NGC.fits")
    assert best_randoms("gal_NGC.fits") == ["ran_NGC.fits", "ran_North.fits", "ran.fits"]


def test_copies_in_other_formats_are_one_candidate():
    touch("g.txt", "ran.fits", "ran.txt", "ran.txt.gz")
    assert best_randoms("g.txt") == ["ran.txt"]


@pytest.mark.parametrize(
    "files, pattern",
    [
        (["a1.txt", "a2.txt"], "a{mock}.txt"),
        (["EZmock1.npz", "EZmock2.npz"], "EZmock{mock}.npz"),
        (["hod_z0.5_1.list", "hod_z0.5_2.list"], "hod_z0.5_{mock}.list"),
        (["DR12.0001.dat", "DR12.0002.dat"], "DR12.{mock:04d}.dat"),
        ([f"z{z}_{mock}.fits" for z in (1, 2, 3) for mock in (1, 2)], "z1_{mock}.fits"),
        ([f"c00{c}_ph00{ph}/g.fits" for c in (0, 1, 2) for ph in (0, 1)], "c000_ph{mock:03d}/g.fits"),
        ([f"seed{seed}/out_{n}.list" for seed in (1, 2) for n in range(4)], "seed{mock}/out_0.list"),
        ([f"g_{mock}_part{n}.fits" for mock in (1, 2) for n in range(4)], "g_{mock}_part[0-9]*.fits"),
        (["snap_003.h5", "snap_004.h5"], "snap_003.h5"),
    ],
)
def test_the_number_that_counts_mocks(files, pattern):
    touch(*files)
    assert find_data(Path.cwd())[0].files == (pattern,)


EACH, PARTS = "ran_{mock}.fits", "ran_[0-9]*.fits"


@pytest.mark.parametrize(
    "data, mocks, randoms, numbers, expected",
    [
        ("g_{}.fits", range(1, 4), "ran_{}.fits", range(1, 4), [EACH]),
        ("g_{}.fits", range(1, 4), "ran_{}.fits", range(4), [PARTS]),
        ("g_{}.fits", range(1, 31), "ran_{}.fits", range(1, 5), [PARTS]),
        ("g_{}.fits", range(1, 31), "ran_{}.fits", range(1, 29), [EACH]),
        ("g_{}.fits", range(1, 4), "ran_{}.fits", range(1, 5), [EACH, PARTS]),
        ("g_{:04d}.fits", range(1, 4), "ran_{}.fits", range(1, 4), [EACH, PARTS]),
        ("mock{}/g.fits", range(3), "ran_{}.fits", range(3), [EACH, PARTS]),
        ("g_{}.fits", range(1, 4), "ran_part{}.fits", range(1, 4), ["ran_part[0-9]*.fits"]),
        ("g_{}.fits", range(1, 3), "ran_50x{}.fits", range(1, 3), ["ran_50x[0-9]*.fits"]),
        ("g_{}.fits", range(1, 3), "ran_x{}.fits", (10, 100, 50), ["ran_x100.fits"]),
        ("g_{}.fits", range(1, 5), "ran_mock{}.fits", range(1, 3), ["ran_mock{mock}.fits"]),
        ("g_{:04d}.fits", [2], "ran_{:04d}.fits", range(1, 4), ["ran_0002.fits"]),
        ("g.fits", [0], "rnd{}.fits", range(3), ["rnd[0-9]*.fits"]),
    ],
)
def test_parts_or_randoms_for_each_mock(data, mocks, randoms, numbers, expected):
    touch(*map(data.format, mocks), *map(randoms.format, numbers))
    assert best_randoms(".") == expected


def test_joined_parts_take_in_no_other_files():
    write("g.fits", "ran_0.fits", "ran_10.fits")
    write("ran_0_old.fits", ra=SOUTH)
    assert files_of(only_sample("g.fits").randoms) == ["ran_0.fits", "ran_10.fits"]


def test_randoms_in_a_folder_of_their_own():
    touch("mocks/SGC/g_1.fits", "mocks/SGC/g_2.fits", "randoms/NGC/r.fits", "randoms/SGC/r.fits")
    assert best_randoms("mocks/SGC") == ["randoms/SGC/r.fits"]


def test_mocks_without_their_randoms_are_left_out():
    write("mock1/g.fits", "mock2/g.fits", "mock3/g.fits", "mock1/ran.fits", "mock3/ran.fits")
    assert started(".")[0].mocks == (1, 3)


def test_two_caps_are_two_samples_unless_a_file_is_named():
    write("m/g_N_1.fits", "m/g_N_2.fits", "m/ran_N.fits", columns=["WEIGHT"])
    write("m/g_S_1.fits", "m/g_S_2.fits", "m/ran_S.fits", ra=SOUTH)
    north, south = started("m")[0].samples
    assert (north.name, files_of(north.randoms), north.data.weight) == ("N", ["m/ran_N.fits"], "WEIGHT")
    assert (south.name, files_of(south.randoms), south.data.weight) == ("S", ["m/ran_S.fits"], "1")
    (named,) = started("m/g_S_2.fits", out="south.toml")[0].samples
    assert files_of(named.data, 1) + files_of(named.randoms) == ["m/g_S_1.fits", "m/ran_S.fits"]


def test_a_cap_does_not_borrow_the_randoms_of_the_other():
    write("g_NGC.fits", "g_SGC.fits", "ran_NGC.fits")
    result = init(".")
    assert list(result.needed) == ["samples.SGC.randoms.files"]
    with pytest.raises(InputError, match="needs randoms"):
        load_campaign(result.path)


def test_the_comparison_chooses_where_names_cannot():
    write("g.fits", "ran_b.fits")
    write("ran_a.fits", ra=SOUTH)
    write("ran.fits", z=(0.2, 0.6))
    campaign, choices = started("g.fits")
    assert files_of(campaign.samples[0].randoms) == ["ran_b.fits"]
    assert "not to fit: ran.fits" in choices["randoms.files"]


@pytest.mark.parametrize("region, words", [({"z": (0.4, 0.7)}, "line of sight"), ({"ra": SOUTH}, "on the sky")])
def test_randoms_that_differ_are_a_question(region, words):
    write("g.fits")
    write("ran.fits", **region)
    assert words in init("g.fits").needed["randoms.files"]


def test_randoms_that_are_numbered_like_the_mocks_but_split_the_sky_are_a_question():
    write("g_1.fits", "g_2.fits")
    write("ran_1.fits", ra=(150, 165))
    write("ran_2.fits", ra=(165, 180))
    assert "No randoms fit" in init(".").needed["randoms.files"]


@pytest.mark.parametrize("limit, value", [("MAX_ROWS", 1000), ("MAX_SECONDS", -1)])
def test_huge_files_go_untested_and_that_is_said(monkeypatch, limit, value):
    monkeypatch.setattr(trial, limit, value)
    write("g.fits", "ran.fits")
    assert "untested" in started("g.fits")[1]["randoms.files"]


def test_bad_values_are_reported():
    table = patch()
    table["DEC"][3] = 100
    save("g.fits", table)
    write("ran.fits")
    assert "beyond 90" in init("g.fits").problem


def test_tables_are_neither_data_nor_rivals_for_the_randoms():
    touch("g_1.fits", "g_2.fits", "survey_ran.fits", "survey_nz.txt", "pk_1.txt", "pk_2.txt", "pk_3.txt")
    assert find_data(Path.cwd())[0].files == ("g_{mock}.fits",)
    assert best_randoms(".") == ["survey_ran.fits"]


@pytest.mark.parametrize(
    "stems, joined",
    [(["halos"], "halos"), (["snap_135"], "snap_135"), (["run1/halos", "run2/halos"], "run{mock}/halos")],
)
def test_files_numbered_as_gadgets_parts_are_a_question(stems, joined):
    for stem in stems:
        Path(stem).parent.mkdir(exist_ok=True)
        for part in (0, 1):
            with h5py.File(f"{stem}.{part}.hdf5", "w") as file:
                file.update(cube())
    needed = init(".").needed
    assert list(needed) == ["data.files"]
    assert needed["data.files"].splitlines()[1].startswith(f'files = "{joined}.[0-9]*.hdf5"')
    assert not init(f"{stems[0]}.{{mock}}.hdf5", out="mocks.toml").needed


@pytest.mark.parametrize("stem", ["box_{mock}_sub", "mock{mock}_sub"])
def test_mocks_in_sub_volumes_are_first_offered_as_mocks_of_joined_parts(stem):
    for mock in (1, 2, 3):
        for part in range(4):
            columns = cube()
            save(
                f"{stem.format(mock=mock)}{part}.fits",
                columns | {name: columns[name] / 4 + 250 * part for name in list(columns)[:1]},
            )
    assert init(".").needed["data.files"].splitlines()[1].startswith(f'files = "{stem}[0-9]*.fits"')


def test_data_that_scatter_past_the_randoms_are_cut():
    sky = patch(5000)
    observed = sky.pop("Z") + RNG.normal(0, 0.004, 5000)
    save("g.fits", sky | {"Z_OBS": observed})
    save("ran.fits", patch(30_000))
    sample = only_sample("g.fits")
    assert (sample.data.select, sample.randoms.select) == ("0.4 < Z_OBS < 0.6", "0.4 < Z < 0.6")


@pytest.mark.parametrize("ra, is_said", [((10, 40), True), ((150, 180), False)])
def test_unnamed_angles_that_may_be_swapped_get_a_comment(ra, is_said):
    write("g.txt", "ran.txt", ra=ra)
    assert ("swap their names" in started("g.txt")[1]["data.columns"]) == is_said
