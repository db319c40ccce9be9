"""Folders laid out as the public suites are."""

import re
from pathlib import Path

import numpy as np
import pytest

from flows.campaign.starter import init
from tests.support.layouts import RNG, SOUTH, cube, files_of, only_sample, patch, save, started, write

CAPS = {"NGC": (150, 180), "SGC": SOUTH}


def write_patchy(data, randoms, ra):
    tail = {"NBAR": 3e-4, "BIAS": 2.0, "VETO": 1, "FIBER_COLLISION": 1}
    for name in data:
        save(name, patch(500, ra) | {"MSTAR": 11.3} | tail)
    for name in randoms:
        save(name, patch(2000, ra) | tail)


def test_patchy():
    for cap, ra in CAPS.items():
        stem, random_stem = f"Patchy-Mocks-DR12{cap}-COMPSAM_V6C", f"Patchy-Mocks-Randoms-DR12{cap}-COMPSAM_V6C"
        data = [f"{stem}/{stem}_{mock:04d}.dat" for mock in (1, 2)]
        write_patchy(data, [f"{random_stem}_x{size}.dat" for size in (10, 50)], ra)
    north, south = started(".")[0].samples
    (named,) = started(data[0], out="south.toml")[0].samples
    assert (north.name, south.name, north.data.weight) == ("NGC", "SGC", "VETO * FIBER_COLLISION")
    assert files_of(south.randoms) == files_of(named.randoms) == [f"{random_stem}_x50.dat"]


def test_patchy_under_other_names():
    write_patchy(["m_1.dat", "m_2.dat"], ["randoms.dat"], SOUTH)
    sample = only_sample(".")
    assert sample.data.weight == sample.randoms.weight == "VETO * FIBER_COLLISION"
    assert (sample.randoms.fkp, sample.randoms.columns[3]) == ("1 / (1 + 1e4 * NBAR)", "NBAR")


def test_boss():
    for sample in "LOWZE2", "LOWZE3":
        for cap, ra in zip(("North", "South"), CAPS.values(), strict=True):
            weights = {"WEIGHT_SYSTOT": 1.0, "WEIGHT_CP": 1.0, "WEIGHT_NOZ": 1.0, "NZ": 3e-4, "WEIGHT_FKP": 0.25}
            save(f"galaxy_DR12v5_{sample}_{cap}.fits.gz", patch(500, ra) | weights)
            write(*(f"random{n}_DR12v5_{sample}_{cap}.fits.gz" for n in (0, 1)), columns=["NZ", "WEIGHT_FKP"], ra=ra)
    needed = init(".", out="both.toml").needed
    assert list(needed) == [
        f"samples.{cap}.{table}.files" for cap in ("North", "South") for table in ("data", "randoms")
    ]
    assert re.findall(r"LOWZE._\w+", needed["samples.South.data.files"]) == ["LOWZE2_South", "LOWZE3_South"]
    for file in Path().glob("galaxy*LOWZE3*"):
        file.unlink()
    campaign, _ = started(".")
    assert (campaign.mocks, [sample.name for sample in campaign.samples]) == ((0,), ["North", "South"])
    assert files_of(campaign.samples[1].randoms) == [f"random{n}_DR12v5_LOWZE2_South.fits.gz" for n in (0, 1)]


@pytest.mark.parametrize("path", ["v1", "v1/altmtl2/mock2/LSScats/LRG_NGC_clustering.dat.fits"])
def test_desi_has_its_number_in_the_folder(path):
    for mock in 0, 1, 2:
        files = ["LRG_NGC_clustering.dat", *(f"{t}_NGC_{n}_clustering.ran" for t in ("ELG", "LRG") for n in range(3))]
        write(*(f"v1/altmtl{mock}/mock{mock}/LSScats/{name}.fits" for name in files), columns=["WEIGHT", "WEIGHT_FKP"])
    campaign, choices = started(path)
    assert campaign.mocks == (0, 1, 2)
    assert "desi-dr1" in choices["data.preset"]
    expected = [f"v1/altmtl1/mock1/LSScats/LRG_NGC_{n}_clustering.ran.fits" for n in range(3)]
    assert files_of(campaign.samples[0].randoms, 1) == expected


def test_a_preset_that_the_columns_do_not_suit_is_dropped():
    write("LRG_NGC_clustering.dat.fits", "LRG_NGC_0_clustering.ran.fits", columns=["WEIGHT"])
    assert "lack WEIGHT_FKP" in started(".")[1]["data.preset"]


@pytest.mark.parametrize("fkp, questions", [([], {"data.fkp"}), (["WEIGHT_FKP"], set())])
def test_eboss_has_randoms_for_each_mock_and_questions(fkp, questions):
    stem = "EZmock_realistic_eBOSS_QSO_NGC_v7"
    files = [f"{kind}/{stem}_{mock:04d}.{kind}.fits.gz" for kind in ("dat", "ran") for mock in (1, 2)]
    write(*files, columns=["WEIGHT_SYSTOT", "WEIGHT_CP", "WEIGHT_NOZ", "NZ", *fkp])
    result = init("dat")
    assert set(result.needed) == {"cosmology.omega_m", *questions}
    assert f'files = "ran/{stem}_{{mock:04d}}.ran.fits.gz"' in result.path.read_text()


def test_abacus_boxes():
    for phase in 0, 1:
        save(f"AbacusSummit_base_c000_ph00{phase}/z0.500/galaxies_rsd/LRGs.dat", cube(2000, -1000), header="x y z")
    campaign, choices = started("AbacusSummit_base_c000_ph001/z0.500/galaxies_rsd/LRGs.dat")
    assert (campaign.mocks, campaign.samples[0].mesh.box[0]) == ((0, 1), 2000)
    assert "abacus-hod" in choices["data.preset"]


def test_an_abacus_light_cone_is_no_box():
    position = RNG.uniform(0, 1400, (20_000, 3))
    shell = position[abs(np.linalg.norm(position, axis=1) - 1300) < 100] - 990
    save("z0.500/galaxies_rsd/LRGs.dat", dict(zip("xyz", shell.T, strict=True)), header="x y z")
    result = init(".")
    assert "not periodic" in result.needed["randoms.files"]
    assert "x + 990" in result.needed["data.position"]
    assert "data.preset" not in result.choices


@pytest.mark.parametrize("scale_factors, mocks", [((0.5, 1.0), (0,)), ((1.0, 1.0), (1, 2))])
def test_rockstar_snapshots_are_not_mocks(scale_factors, mocks):
    for number, scale in enumerate(scale_factors, 1):
        table = np.column_stack([np.arange(4000), *cube(420.5).values()])
        header = f"ID X Y Z\na = {scale:f}\nBox size: 420.500000 Mpc/h"
        np.savetxt(f"out_{number}.list", table, header=header, comments="#")
    assert ("data.files" in init(".", out="folder.toml").needed) == (mocks == (0,))
    campaign, _ = started("out_2.list")
    assert (campaign.mocks, campaign.samples[0].mesh.box[0]) == (mocks, 420.5)
    assert files_of(campaign.samples[0].data, mocks[-1]) == ["out_2.list"]


@pytest.mark.parametrize("columns, weight", [("a", "1"), ("ab", "WEIGHT")])
def test_nseries_randoms_have_four_columns_or_five(columns, weight):
    write("CutskyN1.rdzw", "CutskyN2.rdzw", columns="ab")
    write("Nseries_cutsky_randoms_50x_redshifts.dat", columns=columns)
    assert only_sample(".").randoms.weight == weight
