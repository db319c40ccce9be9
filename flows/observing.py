"""The observed catalogs are a campaign of one mock, with a store of its own inside that of the mocks."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import inf

import numpy as np

from ensemble import doubts
from ensemble.estimator.settings import Mesh
from ensemble.store import disk
from ensemble.store.geometry import FieldBox, Geometry
from ensemble.store.inputs import PresentFiles
from ensemble.store.layout import THE_SURVEY
from ensemble.store.manifest import find_manifest
from ensemble.store.reader import open_store
from ensemble.store.review import changed_in_survey, files_have_changed, inputs_of_survey
from ensemble.store.settings import changed_settings
from ensemble.store.writer import Writer
from flows.campaign.load import Campaign
from flows.tasks.inputs import shared_randoms_of
from flows.tasks.samples import fitted_mesh

SAME = 1e-5  # relative difference of two spectra that rounding explains


def on_meshes_of_mocks(observed: Campaign, geometry: dict[str, Geometry]) -> Campaign:
    """The observed campaign, in the very boxes that were fitted to the mocks."""
    meshes = {sample.name: fitted_mesh(sample, geometry[sample.name]) for sample in observed.samples}
    return on_meshes(observed, meshes, {name: own.field_box for name, own in geometry.items()})


def on_meshes(observed: Campaign, meshes: Mapping[str, Mesh], field_boxes: Mapping[str, FieldBox | None]) -> Campaign:
    """The observed campaign on these fitted meshes, and reconstructed in these boxes where it fits. By sample."""
    samples = []
    for sample in observed.samples:
        samples.append(replace(sample, mesh=meshes[sample.name], field_box=field_boxes.get(sample.name)))
    return replace(observed, samples=tuple(samples))


def is_measured(observed: Campaign) -> bool:
    """Whether the store has a spectrum of the survey, be it outdated."""
    if not find_manifest(observed.store):
        return False
    with Writer(observed.store) as store:  # which repairs it
        return bool(store.done([THE_SURVEY]))


def what_changed(observed: Campaign) -> str:
    """How its settings or files differ from the stored spectrum's, if they do. A survey is unblinded under one name."""
    manifest = find_manifest(observed.store)
    assert manifest
    keys = changed_settings(manifest.settings, observed.settings())
    if keys:
        return keys
    recorded = inputs_of_survey(observed.store, manifest, observed.path.parent)
    files = PresentFiles(observed.path.parent, recorded, read_at_most=inf)
    names = changed_in_survey(manifest, recorded, files)
    return files_have_changed(names) if names else ""


def shares_randoms(observed: Campaign, mocks: Campaign) -> bool:
    """Whether the survey reads any of the mocks' shared randoms."""
    of_mocks = {source.files for source in shared_randoms_of(mocks.samples)}
    return any(source.files in of_mocks for source in shared_randoms_of(observed.samples))


def keep_window_if_same(observed: Campaign, new: Writer) -> None:
    """A spectrum that came out as it was, as when only a header changed, keeps its window."""
    with doubts.collected():
        before, after = open_store(observed.store), open_store(new.path)
    scale = float(abs(before["power"]).max())
    is_same = np.allclose(before["power"], after["power"], rtol=0, atol=SAME * scale, equal_nan=True)
    if is_same and np.allclose(before["norm"], after["norm"], rtol=SAME, atol=0):
        new.copy_window(observed.store)


@contextmanager
def measured_aside(observed: Campaign) -> Iterator[Campaign]:
    """The campaign with a new store, which takes the old one's place unless the block fails.

    The caller holds the mocks' lock.
    """
    private = observed.store.parent / disk.PRIVATE
    new, old = private / "new-observed", private / "old-observed"
    for leftover in (new, old):
        shutil.rmtree(leftover, ignore_errors=True)
    try:
        yield replace(observed, store=new)
        if observed.store.exists():
            observed.store.rename(old)
        new.rename(observed.store)
        disk.sync_folder(observed.store.parent)
    finally:
        shutil.rmtree(new, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)
