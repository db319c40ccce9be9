"""No reduction holds an array of all pairs of mocks."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import ensemble

COUNT = 12_000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ensemble.errors.EnsembleWarning")
@pytest.mark.parametrize("options", [{"covariance": "fitted"}, {"diagnose": True}], ids=["fitted", "sample"])
def test_memory_stays_below_a_byte_for_each_pair(options):
    random = np.random.default_rng(0)
    power = 1e4 + 300 * (random.normal(size=(COUNT, 2, 2, 3)) + random.normal(size=(COUNT, 1, 2, 3)))
    labels = {"mock": np.arange(COUNT), "sample": ["a", "b"], "ell": [0, 2], "k": [0.03, 0.05, 0.07]}
    spectra = xr.Dataset({"power": (tuple(labels), power)}, labels)
    reduce = ensemble.reduce
    tracemalloc.start()
    try:
        result = reduce(spectra, **options)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < COUNT**2
    np.testing.assert_allclose(np.diag(result["correlation"], 6), 0.5, atol=0.03)
