"""A campaign that the first release began. Never write format1_campaign.tar.xz again.

It has the catalogs of mocks 0 to 2, and a store of mocks 0 and 1 with their window. The sample "shared" has one set
of randoms, and "own" has randoms for each mock.
"""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

import ensemble
import flows
from tests.support.campaigns import store_of


@pytest.fixture
def campaign(tmp_path):
    with tarfile.open(Path(__file__).with_name("format1_campaign.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "campaign.toml"


def total_response(spectra):
    """The window's answer to a constant monopole."""
    return spectra["window"].sel(ell=0, ell_in=0).sum("k_in")


def test_it_goes_on(campaign):
    before = ensemble.open_store(store_of(campaign))
    campaign.write_text(campaign.read_text().replace('mocks = "0-1"', 'mocks = "0-2"'))
    report = flows.run(campaign, progress=False)
    assert (report["measured"], report["done"], report["damaged_files"]) == (1, 3, [])
    after = ensemble.open_store(store_of(campaign))
    assert after.sel(mock=[0, 1]).equals(before)
    assert after.attrs["geometry"] == before.attrs["geometry"]
    assert after.attrs["format_version"] == 1


@pytest.mark.slow
def test_it_gets_the_same_window(campaign):
    released = ensemble.open_store(store_of(campaign))["window"]
    again = flows.window(campaign, progress=False)["window"]
    np.testing.assert_allclose(again, released, atol=1e-4 * abs(released).max().item())


@pytest.mark.slow
def test_a_new_store_scales_the_window_by_the_weights_that_it_holds(campaign):
    released = ensemble.open_store(store_of(campaign))
    shutil.rmtree(store_of(campaign))
    flows.run(campaign, progress=False)
    flows.window(campaign, progress=False)
    new = ensemble.open_store(store_of(campaign))
    ratio = total_response(new) / total_response(released)
    np.testing.assert_allclose(ratio.sel(sample="shared"), 1, rtol=1e-4)

    own = new.sel(sample="own")
    squared_weights = own["shot_noise"] * own["norm"] / (1 + own["alpha"])
    rebuilt = own["data_weight"][0] * squared_weights / squared_weights[0]
    expected = (own["data_weight"] ** 2 / own["norm"]).mean() / (rebuilt**2 / own["norm"]).mean()
    np.testing.assert_allclose(ratio.sel(sample="own"), expected.item(), rtol=1e-4)
