import json
import re
from pathlib import Path

import fitsio
import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from ensemble.catalogs.presets.preset import load_preset, preset_names
from ensemble.errors import InputError
from flows.campaign.load import load_campaign
from flows.campaign.starter import init
from flows.cli import main

RNG = np.random.default_rng(0)
SKY = dict(zip(("ra", "dec", "z"), RNG.uniform([[100], [-5], [0.3]], [[250], [60], [0.8]], (3, 50)), strict=True))


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")


def write(*names, columns=()):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        table = SKY | dict.fromkeys(columns, np.full(50, 0.5))
        if ".fits" in name:
            plain = Path(Path(name).name)  # CFITSIO would read a folder's brackets as a filter
            fitsio.write(plain, table)
            plain.rename(name)
        else:
            np.savetxt(name, np.column_stack(list(table.values())))


def started(*arguments, **options):
    result = init(*arguments, **options)
    assert (result.needed, result.problem) == ({}, None)
    return load_campaign(result.path), result.choices


def test_without_a_path_the_campaign_generates_mocks():
    campaign, _ = started()
    assert len(campaign.mocks) == 100
    assert campaign.samples[0].data.rows(1) == pytest.approx(1e5, rel=0.1)


def test_the_commented_endings_are_valid():
    path = init().path
    path.write_text(re.sub(r"(?m)^# (\[|[\w.]+ = [^.])", r"\1", path.read_text()))
    campaign = load_campaign(path)
    assert (campaign.samples[0].name, campaign.cluster.kind) == ("near", "slurm")


@pytest.mark.parametrize("path", ["my [v2]", "my [v2]/dr12_0002.fits", "my [v2]/dr12_{mock:04d}.fits"])
def test_a_folder_a_file_or_a_pattern(path):
    write(*(f"my [v2]/dr12_{mock:04d}.fits" for mock in (1, 2, 1000)), columns=["WEIGHT", "NZ", "W_FKP", "VETO"])
    write("my [v2]/dr12_randoms.fits", columns=["NZ", "WEIGHT_FKP"])
    campaign, choices = started(path, out="runs/north.toml")
    (sample,) = campaign.samples
    assert (campaign.mocks, campaign.store.name) == ((1, 2, 1000), "north.zarr")
    assert (sample.data.weight, sample.data.fkp, sample.data.nbar) == ("WEIGHT", "W_FKP", "NZ")
    assert (sample.randoms.weight, sample.randoms.fkp, sample.randoms.shared) == ("1", "WEIGHT_FKP", True)
    assert "Not used: VETO" in choices["data.weight"]
    assert "Not used: VETO" in campaign.text


def test_weights_are_not_combined_by_guesswork():
    write("g.fits", "ran.fits", columns=["WEIGHT_CP", "WEIGHT_NOZ"])
    campaign, choices = started("g.fits")
    assert campaign.samples[0].data.weight == "1"
    assert "WEIGHT_CP, WEIGHT_NOZ" in choices["data.weight"]


def test_text_without_a_header():
    write("m/a1.txt", "m/a2.txt", columns=["w"])
    write("randoms.txt")
    campaign, choices = started("m")
    (sample,) = campaign.samples
    assert (sample.data.columns, sample.randoms.columns) == (("RA", "DEC", "Z", "col4"), ("RA", "DEC", "Z"))
    assert "col4" in choices["data.weight"]


@pytest.mark.parametrize("side, low", [(250, 0), (2000, -1000), (1380, 0)])
def test_a_box(side, low):
    with h5py.File("box.h5", "w") as file:
        file["pos"] = np.sort(RNG.uniform(low, low + side, (20_000, 3)), axis=0)
    campaign, _ = started("box.h5")
    assert (campaign.samples[0].mesh.box[0], campaign.spectrum.los) == (side, "z")


def names(source, mock):
    return [path.resolve().relative_to(Path.cwd()).as_posix() for path in source.paths(mock)]


def test_patchy_keeps_to_one_cap_and_one_size_of_randoms():
    for cap in "NGC", "SGC":
        write(*(f"Patchy-Mocks-DR12{cap}-COMPSAM_V6C_{mock:04d}.dat" for mock in (1, 2)), columns="abcde")
        write(*(f"Patchy-Mocks-Randoms-DR12{cap}-COMPSAM_V6C_x{size}.dat" for size in (10, 50)), columns="abcd")
    campaign, _ = started("Patchy-Mocks-DR12SGC-COMPSAM_V6C_0001.dat")
    assert campaign.samples[0].data.weight == "VETO * FIBER_COLLISION"
    assert names(campaign.samples[0].randoms, 1) == ["Patchy-Mocks-Randoms-DR12SGC-COMPSAM_V6C_x50.dat"]
    assert "SGC" in started(".", out="all.toml")[1]["data.files"].partition("not used")[2]


@pytest.mark.parametrize("path", ["v1", "v1/altmtl2/mock2/LSScats/LRG_NGC_clustering.dat.fits"])
def test_desi_has_its_number_in_the_folder(path):
    for mock in 0, 1, 2:
        files = ["LRG_NGC_clustering.dat", *(f"{t}_NGC_{n}_clustering.ran" for t in ("ELG", "LRG") for n in range(3))]
        write(*(f"v1/altmtl{mock}/mock{mock}/LSScats/{name}.fits" for name in files), columns=["WEIGHT", "WEIGHT_FKP"])
    campaign, choices = started(path)
    assert campaign.mocks == (0, 1, 2)
    assert "desi-dr1" in choices["data.preset"]
    expected = [f"v1/altmtl1/mock1/LSScats/LRG_NGC_{n}_clustering.ran.fits" for n in range(3)]
    assert names(campaign.samples[0].randoms, 1) == expected


def test_eboss_has_randoms_for_each_mock_and_questions():
    stem = "EZmock_realistic_eBOSS_QSO_NGC_v7"
    write(*(f"{kind}/{stem}_{mock:04d}.{kind}.fits.gz" for kind in ("dat", "ran") for mock in (1, 2)))
    result = init("dat")
    assert set(result.needed) == {"data.fkp", "cosmology.omega_m"}
    assert f'files = "ran/{stem}_{{mock:04d}}.ran.fits.gz"' in result.path.read_text()


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_alone_asks_for_the_files(name):
    result = init(preset=name)
    assert {"data.files", *load_preset(name).ask} <= set(result.needed)
    assert result.path.read_text().count("NEEDED") == len(result.needed)


def test_what_is_missing_is_said():
    write("a/g.fits")
    assert list(init("a").needed) == ["randoms.files"]
    write("a/randoms.fits")
    assert "WEIGHT" in init("a", preset="desi-dr1", out="b.toml").problem


def test_bad_input_writes_nothing():
    Path("empty").mkdir()
    Path("broken.fits").write_text("no")
    for path, preset, words in [
        ("no", None, "no such"),
        ("empty", None, "no catalog"),
        ("broken.fits", None, "damaged"),
        (None, "boss", "boss-dr12"),
    ]:
        with pytest.raises(InputError, match=words):
            init(path, preset=preset)
    assert not Path("campaign.toml").exists()


def test_the_command_shows_its_choices_and_never_overwrites():
    write("g.fits", "randoms.fits", columns=["WEIGHT"])
    assert re.search(r'data\.weight +"WEIGHT"', CliRunner().invoke(main, ["init", "g.fits"]).output)
    before = Path("campaign.toml").read_text()
    again = CliRunner().invoke(main, ["init"])
    assert (again.exit_code, Path("campaign.toml").read_text()) == (2, before)
    assert json.loads(CliRunner().invoke(main, ["init", "--json", "--out", "b.toml"]).output)["path"] == "b.toml"
