"""Stores of older and newer formats, and the spelling of the geometry. Never write format1.tar.xz again."""

import json
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ensemble.errors import InputError
from ensemble.store.geometry import geometry_from_json, geometry_to_json
from ensemble.store.layout import FORMAT_VERSION
from ensemble.store.manifest import COPIES, find_manifest
from ensemble.store.reader import open_store, status
from ensemble.store.writer import Writer

pytestmark = pytest.mark.filterwarnings("error")

MESH = {"box": [900.0, 900.0, 800.0], "center": [1.0, 2.0, 3.0], "size": [64, 64, 48]}
BOX = MESH | {"los": "z", "volume": 6.48e8, "bounds": None, "shells": None, "nbar_table": None, "randoms": None}
SURVEY = MESH | {
    "los": None,
    "volume": 3e8,
    "bounds": [[-300.0, -200.0, -100.0], [300.0, 200.0, 100.0]],
    "shells": {"volume": [1e8, 2e8], "nbar": [3e-4, 1e-4], "fkp": [0.25, 0.5]},
    "nbar_table": {"distance": [700.0, 900.0], "nbar": [3e-4, 1e-4]},
    "randoms": [5000, 1875.5],
}
SPARSE_SURVEY = SURVEY | {"volume": None, "shells": {}, "nbar_table": None}


@pytest.fixture
def format1(tmp_path):
    """A store that the first release wrote."""
    with tarfile.open(Path(__file__).with_name("format1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "format1.zarr"


def test_a_store_of_format_1_opens_whole(format1, mocks):
    spectra = open_store(format1)
    assert mocks.done(spectra) == [0, 2]
    assert (spectra["window"] == 0.5).all()
    assert status(format1)["failures"] == [{"mock": 3, "reason": "no such file"}]
    assert not status(format1)["damaged_files"]


def test_a_store_of_format_1_grows_in_its_own_format(format1, mocks):
    entries = set(format1.iterdir())
    with Writer(format1) as store:
        store.require(mocks.settings)
        store.extend([40])
        store.write([mocks.record(1), mocks.record(40)])
    for spectra in (open_store(format1), mocks.plain(format1)):
        assert mocks.done(spectra) == [0, 1, 2, 40]
        assert spectra.attrs["format_version"] == 1
    assert set(format1.iterdir()) == entries


@pytest.mark.parametrize("readable_formats", [FORMAT_VERSION - 1, FORMAT_VERSION])
def test_a_newer_format_is_refused_untouched(path, mocks, snapshot, monkeypatch, readable_formats):
    newer = replace(find_manifest(mocks.make(path, [1], [1])), format_version=readable_formats + 1)
    (path / COPIES[0]).write_bytes(newer.sealed())
    before = snapshot(path)
    monkeypatch.setattr("ensemble.store.manifest.FORMAT_VERSION", readable_formats)
    for use in (open_store, status, lambda path: Writer(path).__enter__()):
        with pytest.raises(InputError, match=rf"format {readable_formats + 1}.*Upgrade"):
            use(path)
    assert snapshot(path) == before


def test_an_unknown_weight_of_the_data_is_nan(path, mocks):
    with Writer(mocks.make(path, [1], [])) as store:
        store.write([replace(mocks.record(1), data_weight=None)])
    spectra = open_store(path)
    assert mocks.done(spectra) == [1]
    assert np.isnan(spectra["data_weight"]).all()


def test_the_geometry_keeps_its_spelling():
    spelled = {"box": BOX, "survey": SURVEY, "sparse": SPARSE_SURVEY}
    geometry = geometry_from_json(spelled)
    assert geometry["survey"].shells.nbar == (3e-4, 1e-4)
    assert geometry["survey"].randoms.objects == 5000
    assert geometry["sparse"].shells is None
    assert json.dumps(geometry_to_json(geometry)) == json.dumps(spelled)


def test_a_geometry_without_its_mesh_is_refused():
    with pytest.raises(InputError, match=r"`geometry`.*'box'"):
        geometry_from_json({"all": {"los": "z"}})
