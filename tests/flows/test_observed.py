"""[observed]: which keys it inherits, and a campaign that measures it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import ensemble
import flows
from ensemble import InputError
from ensemble.ranks import SOLO
from ensemble.store.manifest import find_manifest
from ensemble.theory.distances import Cosmology
from flows.observing import on_meshes_of_mocks
from flows.tasks.measuring import MockTask
from flows.tasks.setup import SetupTask
from tests.support import direct
from tests.support.campaigns import cli, cli_json, measured_here, store_of, survey_campaign, write_fits

PATCHY = """
[data]
preset = "patchy"
files = "mock_{mock}.dat"
mocks = "1-2"
[randoms]
files = "randoms.dat"
[spectrum]
k_max = 0.1
dk = 0.01
[samples.z1]
data.select = "0.2 < Z < 0.5"
[samples.z3]
data.select = "0.5 < Z < 0.75"
"""
GENERATED = """
[data]
generator = "lognormal"
mocks = "1-2"
[spectrum]
k_max = 0.1
dk = 0.01
[observed]
generator = "lognormal"
"""


def loaded(folder, text):
    (folder / "campaign.toml").write_text(text)
    return flows.load_campaign(folder)


def test_it_inherits_the_mocks_keys_and_changes_no_setting_of_theirs(tmp_path):
    campaign = loaded(tmp_path, PATCHY + '[observed]\nfiles = "data.dat"\nweight = "W"')
    assert campaign.settings() == loaded(tmp_path, PATCHY).settings()
    for observed, mocks in zip(campaign.observed.samples, campaign.samples, strict=True):
        assert (observed.data.select, observed.data.fkp, observed.data.weight) == (
            mocks.data.select,
            mocks.data.fkp,
            "W",
        )
        assert observed.randoms == mocks.randoms


def test_the_mocks_randoms_take_the_surveys_weights_when_told(tmp_path):
    text = '[observed]\nfiles = "data.dat"\nfkp = "NBAR"\nrandoms.fkp = "NBAR"'
    sample, _ = loaded(tmp_path, PATCHY + text).observed.samples
    assert sample.data.fkp == sample.randoms.fkp == "NBAR"


def test_a_preset_of_its_own_replaces_the_mocks_format_but_not_their_cuts(tmp_path):
    text = '[observed]\npreset = "boss-dr12"\nfiles = "data.fits"\nrandoms = "own.fits"'
    _, sample = loaded(tmp_path, PATCHY + text).observed.samples
    assert sample.data.select == sample.randoms.select == "0.5 < Z < 0.75"
    assert sample.data.columns is sample.randoms.columns is None
    assert "WEIGHT_SYSTOT" in sample.data.weight and float(sample.randoms.weight) == 1
    assert sample.data.fkp == sample.randoms.fkp == "WEIGHT_FKP"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PATCHY + "[observed]\nweight = 1", "observed.files is missing"),
        (PATCHY + '[observed]\ngenerator = "lognormal"', "needs data.generator"),
        (GENERATED + "weight = 2", "takes no other key"),
        (GENERATED.replace("1-2", "0-2"), "Start data.mocks at 1"),
        (PATCHY + '[observed]\nfiles = "a_{mock}.dat"', "only one survey"),
        (PATCHY + '[observed]\nfiles = "a.dat"\nselect = "Z > 0"', "as samples.z1.observed.select"),
        (PATCHY + '[observed]\nfiles = "a.dat"\nfkp = 0.5', "Set observed.randoms.fkp to match"),
        (PATCHY + '[observed]\nfiles = "a.fits"\npreset = "boss-dr12"', "name the survey's own randoms"),
        (PATCHY + '[observed]\nfile = "a.dat"', "Did you mean observed.files"),
        (PATCHY + 'observed.files = "a.dat"', "samples.z1.observed.files is missing"),
        (PATCHY.replace("randoms.dat", "r_{mock}.dat") + '[observed]\nfiles = "a.dat"', 'observed.randoms = "'),
    ],
)
def test_mistakes(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)


@pytest.mark.parametrize("data", ['nbar = "NZ"', ""], ids=["from nbar", "from the randoms"])
def test_the_effective_redshift_weighs_by_the_squared_density(tmp_path, data):
    shell = direct.patch(300_000, 0)
    distance = np.linalg.norm(shell.position, axis=1)
    objects = ensemble.Objects(shell.position, np.ones(len(distance)), (distance / 1000) ** 3, shell.nbar * 30)
    write_fits(tmp_path / "randoms.fits", objects)
    write_fits(tmp_path / "galaxies_0.fits", objects, slice(None, None, 10))
    campaign = survey_campaign(tmp_path, data=data, mesh="size = 32", rest="[cosmology]\nomega_m = 0.31")
    store = measured_here(flows.load_campaign(campaign))
    r = np.linspace(700, 1000, 3001)
    expected = np.average(Cosmology(0.31).redshift(r), weights=r**8)
    assert (
        store["z_eff"].item() == xr.open_zarr(store_of(campaign))["z_eff"].values == pytest.approx(expected, abs=4e-4)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
def test_it_is_measured_as_a_mock_is_and_again_when_it_changes(tmp_path, catalogs):
    campaign = survey_campaign(tmp_path, rest='[observed]\nfiles = "data.fits"\n[cluster]\nworkers = 1\nranks = 1')
    assert "[observed]: " in " ".join(flows.plan(campaign)["problems"])
    shutil.copy(tmp_path / "galaxies_1.fits", tmp_path / "data.fits")
    assert cli_json("run", campaign)["observed"]["done"]
    store = ensemble.open_store(campaign)
    assert store.sizes["mock"] == 3
    np.testing.assert_array_equal(store["observed_power"], store["power"].sel(mock=1))
    assert not flows.run(campaign, progress=False)["measured_observed"]

    (tmp_path / "typo.toml").write_text(campaign.read_text().replace("data.fits", "dta.fits"))
    with pytest.raises(InputError, match="keeps the earlier observed spectrum"):
        flows.run(tmp_path / "typo.toml", progress=False)
    assert ensemble.status(campaign)["observed"]["done"]

    shutil.copy(tmp_path / "galaxies_2.fits", tmp_path / "data.fits")
    assert "data.fits has changed" in ensemble.status(campaign)["observed"]["warnings"][-1]
    with pytest.warns(ensemble.EnsembleWarning, match="data.fits has changed"):
        assert "data.fits has changed" in ensemble.reduce(campaign).attrs["warnings"]
    assert "measured again" in cli("run", campaign).stderr
    plain = xr.open_zarr(store_of(campaign)).sel(ell=[0])
    np.testing.assert_array_equal(ensemble.reduce(plain)["observed"], store["power"].sel(mock=2, ell=0).squeeze())


WIDER = """
[reconstruction]
bias = 2.0
growth_rate = 0.8
smoothing = 60
cell = 40
select = "Z > 0"
[observed]
files = "data.fits"
randoms = "own.fits"
"""


@pytest.fixture
def wider(tmp_path, catalogs):
    """A campaign that measures a slice, and reconstructs it from all its objects."""
    shutil.copy(tmp_path / "galaxies_1.fits", tmp_path / "data.fits")
    shutil.copy(tmp_path / "randoms.fits", tmp_path / "own.fits")
    cut = 'select = "200 < Z < 400 and X < -300 and -200 < Y < 200"\nmocks = "1"'
    return survey_campaign(tmp_path, data=cut, mesh="cell = 40", rest=WIDER)


@pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
def test_it_is_reconstructed_in_the_mocks_box_or_else_in_one_of_its_own(wider):
    campaign = flows.load_campaign(wider)
    assert not flows.plan(wider)["problems"]
    mocks = measured_here(campaign)
    geometry = find_manifest(campaign.store).geometry
    assert geometry["all"].field_box.box > geometry["all"].box
    observed = on_meshes_of_mocks(campaign.observed, geometry)
    np.testing.assert_array_equal(measured_here(observed)["power"], mocks["power"])

    write_fits(wider.with_name("own.fits"), direct.patch(3000, 9, ra=(40, 200)))
    write_fits(wider.with_name("data.fits"), direct.patch(800, 8, ra=(40, 200)))
    (own,) = SetupTask(SOLO, observed).set_up([0]).geometry.values()
    assert own.box == geometry["all"].box and own.field_box.box > geometry["all"].field_box.box


@pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
def test_plan_finds_galaxies_that_the_surveys_reconstruction_cannot_hold(wider, catalogs):
    data = catalogs[0][1]
    data.position[0] = (-500, 0, 5000)
    write_fits(wider.with_name("data.fits"), data)
    (problem,) = flows.plan(wider)["problems"]
    assert problem.startswith("[observed]: Under reconstruction.select: 1 of the 400 objects")


@pytest.mark.slow
def test_the_desi_example_measures_its_survey_as_it_would_a_mock(tmp_path):
    text = (Path(__file__).parents[2] / "examples/desi.toml").read_text()
    campaign = loaded(tmp_path, text.replace('"1-40"', '"1"') + "[cluster]\nworkers = 1\nranks = 1")
    assert not flows.plan(tmp_path)["problems"]
    report = cli_json("run", tmp_path)
    assert report["observed"] == {"done": True, "failure": "", "warnings": [], "window": False}
    as_a_mock = MockTask(SOLO, campaign, find_manifest(campaign.store).geometry, True).measure(0)
    np.testing.assert_allclose(ensemble.open_store(tmp_path)["observed_power"], as_a_mock.power, atol=1)
