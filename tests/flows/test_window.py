import numpy as np
import pytest

import ensemble
import flows
from benchmarks.closure import closure
from tests.support.campaigns import box_campaign, cli, cli_json, store_of, survey_campaign


@pytest.mark.slow
def test_closure(tmp_path):
    results = closure(tmp_path, mocks=200, nbar=1.5e-4, cell=30, k_max=0.06)
    assert results["with the window"][1] > 1e-3
    assert results["without it"][1] < 1e-6

    store = ensemble.open_store(tmp_path / "closure.zarr")
    windowed = ensemble.reduce(store, wedges="nonuniform")
    bare = ensemble.reduce(store.drop_vars("window"), wedges="nonuniform")
    beyond_first = bare["wedge"] > 0
    assert abs(bare["response"][beyond_first]).max() < 1e-9
    assert abs(windowed["response"][beyond_first]).max() > 0.01
    assert (windowed["errors"] > 1.02 * bare["errors"]).all()  # the window takes power away


def test_a_box_gets_its_window_before_any_run(tmp_path):
    campaign = box_campaign(tmp_path)
    assert "by 1 mock." in cli("window", campaign).stdout
    report = cli_json("status", store_of(campaign))
    assert (report["window"], report["done"], report["pending"]) == (True, 1, 5)
    store = ensemble.open_store(store_of(campaign))
    np.testing.assert_allclose(store["window"].sel(ell=0, ell_in=0) @ store["k_in"], store["k_eff"], 1e-12)


@pytest.mark.slow
def test_ranks_and_a_cross_with_shared_randoms_give_the_same_window(tmp_path, catalogs):
    def measured(rest):
        return flows.window(survey_campaign(tmp_path, data='mocks = "0"', rest=rest), progress=False)["window"]

    samples = 'cross = [["a", "b"]]\n[samples.a]\n[samples.b]\n[cluster]\n'
    alone = measured(samples + "workers = 2")
    together = measured(samples + "workers = 1\nranks = 2")
    total = alone.sum("k_in")
    assert together.sum("k_in").values == pytest.approx(total.values, abs=1e-3)
    assert total.sel(sample="a*b").values == pytest.approx(total.sel(sample="a").values, abs=1e-3)
