"""Warnings outlast an export as text and an import."""

import numpy as np
import pytest

from ensemble import doubts, export, reduce
from ensemble.errors import EnsembleWarning
from ensemble.exchange.importing import import_spectra
from ensemble.store.layout import Record, StoreAxes
from ensemble.store.reader import open_store
from ensemble.store.writer import Writer

SKY = doubts.doubt("sky", "They differ over 20 Mpc.")
RADIAL = doubts.doubt("radial", "They differ in depth.")


@pytest.mark.filterwarnings("ignore::ensemble.errors.EnsembleWarning")
def test_each_mock_keeps_its_own_warnings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notes = {0: (SKY,), 1: (), 2: (RADIAL,), 3: (RADIAL,)}
    power = np.random.default_rng(0).normal(5000, 500, (4, 1, 1, 3))
    with Writer("s.zarr") as store:
        store.create(StoreAxes(["a"], [0], np.arange(4) * 0.02, [6, 18, 62], [0.011, 0.031, 0.051]), range(4), {})
        store.write(Record(mock, power[mock], [100], [1], [0.1], (), 1.0, notes[mock]) for mock in notes)
    result = reduce(open_store("s.zarr"))
    export(result, "p_{mock}.txt")
    with pytest.warns(EnsembleWarning, match="p_0.txt carries a warning: They differ over"):
        import_spectra("p_{mock}.txt", "again.zarr")
    again = open_store("again.zarr")
    assert again["notes"].values.tolist() == [SKY, "", RADIAL, RADIAL]
    assert f"Mock 0 has a warning: {SKY}" in reduce(again).attrs["warnings"]

    export(result.assign_attrs(warnings="An outlier."), "q_{mock}.txt")
    import_spectra("q_{mock}.txt", "other.zarr", mocks="1")
    assert "Mock 1 has a warning: Its export said: An outlier." in reduce(open_store("other.zarr")).attrs["warnings"]
