"""A campaign's samples as the estimator takes them: which share a mesh, that mesh, and each mock's catalogs."""

from collections.abc import Hashable, Iterable
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ensemble.catalogs.source import Source
from ensemble.doubts import doubt
from ensemble.errors import InputError
from ensemble.estimator.settings import Mesh
from ensemble.estimator.shifting import field_mesh, fitted_with_room, room_in
from ensemble.estimator.totals import CatalogStream
from ensemble.estimator.tracers import Shifted, Tracer
from ensemble.mocks.galaxies import Galaxies
from ensemble.ranks import Comm
from ensemble.reconstruction.block import FieldMesh
from ensemble.store.geometry import FieldBox, Geometry, RadialDensity, RandomsTotals
from flows.campaign.load import Campaign, Sample


class MeshGroup(NamedTuple):
    """Samples that cross spectra tie to one mesh, and the spectra that are measured on it."""

    samples: list[Sample]
    pairs: list[tuple[int, int]]  # for each spectrum, two indices into `samples`
    names: list[str]  # of the spectra


def spectrum_names(campaign: Campaign) -> list[str]:
    """The store's `sample` axis: the samples, then the cross spectra as in "a*b"."""
    autos = [sample.name for sample in campaign.samples]
    crosses = [f"{a}*{b}" for a, b in campaign.cross]
    return autos + crosses


def samples_in(spectrum_name: str) -> list[str]:
    """The one sample of an auto spectrum, or the two of a cross spectrum."""
    return spectrum_name.split("*")


def sources_of(samples: Iterable[Sample]) -> list[Source]:
    """The data of each sample, each followed by its randoms and by all else that it reads."""
    sources = []
    for sample in samples:
        of_field = [sample.field.data, sample.field.randoms] if sample.field and sample.field.is_apart else []
        sources += [source for source in (sample.data, sample.randoms, sample.shifted, *of_field) if source]
    return sources


def mesh_groups(campaign: Campaign) -> list[MeshGroup]:
    """The campaign's samples, divided among as many meshes as its cross spectra allow."""
    linked = {sample.name: frozenset([sample.name]) for sample in campaign.samples}
    for a, b in campaign.cross:
        joined = linked[a] | linked[b]
        for name in joined:
            linked[name] = joined
    distinct = dict.fromkeys(linked.values())
    return [_mesh_group(campaign, members) for members in distinct]


def _mesh_group(campaign: Campaign, members: frozenset[str]) -> MeshGroup:
    samples = [sample for sample in campaign.samples if sample.name in members]
    names = [sample.name for sample in samples]
    pairs = [(index, index) for index in range(len(samples))]
    for a, b in campaign.cross:
        if a in members:
            pairs.append((names.index(a), names.index(b)))
            names.append(f"{a}*{b}")
    return MeshGroup(samples, pairs, names)


def fit_mesh(group: MeshGroup, k_max: float, bounds: np.ndarray | None) -> tuple[Mesh, np.ndarray | None]:
    """The group's mesh around the bounds of its randoms, and the bounds that its objects may reach."""
    mesh = group.samples[0].mesh
    if bounds is not None and any(sample.is_shifted for sample in group.samples):
        return fitted_with_room(mesh, k_max, bounds)
    return mesh.fitted(k_max, bounds), bounds


def fit_field_box(sample: Sample, mesh: Mesh, field_bounds: np.ndarray | None) -> FieldBox:
    """That of a reconstructed sample's fitted `mesh`, unless its field's randoms have bounds of their own.

    The survey itself takes the box of its mocks, or else one of its own: its mesh is theirs, and cannot grow.
    """
    assert sample.field
    if field_bounds is None:
        return FieldBox(mesh.box, mesh.center)
    cell = sample.field.settings.largest_cell
    given = sample.field_box or sample.mesh
    boxed, _ = fitted_with_room(Mesh(box=given.box, center=given.center, cell=cell), 1 / cell, field_bounds)
    if sample.field_box and room_in(boxed, field_bounds) <= 0:
        boxed, _ = fitted_with_room(Mesh(cell=cell), 1 / cell, field_bounds)
    if room_in(boxed, field_bounds) < 0:
        raise InputError(
            f"The randoms from which sample {sample.name} is reconstructed reach outside its box. Enlarge mesh.box "
            "to hold all that reconstruction.select takes in, or leave it out."
        )
    return FieldBox(boxed.box, boxed.center)


def field_mesh_of(sample: Sample, box: FieldBox) -> FieldMesh:
    """The mesh on which a sample is reconstructed."""
    assert sample.field
    return field_mesh(sample.field.settings, replace(sample.mesh, box=box.box, center=box.center))


def field_key(sample: Sample, mesh: FieldMesh) -> Hashable:
    """Equal for samples that have the same displacements. The convention matters only to their randoms."""
    assert sample.field
    return replace(sample.field.settings, convention="recsym"), sample.field.data, sample.field.randoms, mesh


def fitted_mesh(sample: Sample, geometry: Geometry) -> Mesh:
    """The sample's mesh, with the box and the size that were fixed for it."""
    return replace(sample.mesh, box=geometry.box, center=geometry.center, size=geometry.size, cell=None)


def survey_bounds(geometry: Geometry) -> np.ndarray | None:
    """The lowest and the highest corner of a survey, of shape (2, 3) in Mpc/h. None for a periodic box."""
    return None if geometry.bounds is None else np.array(geometry.bounds)


def calibrated(sample: Sample, density: RadialDensity | None) -> Sample:
    """The sample with the n(z) that was measured from its randoms."""
    table = asdict(density) if density else None
    data = sample.data.calibrated(table)
    randoms = sample.randoms.calibrated(table) if sample.randoms else None
    shifted = sample.shifted.calibrated(table) if sample.shifted else None
    field = sample.field
    if field:
        field_randoms = field.randoms.calibrated(table) if field.randoms else None
        field = replace(field, data=field.data.calibrated(table), randoms=field_randoms)
    return replace(sample, data=data, randoms=randoms, shifted=shifted, field=field)


def tracer_of(sample: Sample, geometry: Geometry, mock: int, comm: Comm, named: bool = False) -> Tracer:
    """A sample's catalogs for one mock, as they are on disk. Warnings name the sample if it is to be `named`."""
    randoms = stream_of(sample.randoms, mock, comm, geometry.randoms) if sample.randoms else None
    data = stream_of(sample.data, mock, comm)
    shifted = Shifted(stream_of(sample.shifted, mock, comm)) if sample.shifted else None
    return Tracer(data, randoms, sample.name if named else None, shifted)


def stream_of(source: Source, mock: int, comm: Comm, known: RandomsTotals | None = None) -> CatalogStream:
    """This rank's share of one catalog of a mock. Shared randoms must still add up to what is `known` of them."""
    return CatalogStream(
        name=source.describe(mock),
        pieces=partial(source.pieces, mock, comm),
        has_nbar=source.has_nbar,
        shared=source.shared,
        known=known if source.shared else None,
        to_redshift=source.redshift_at,
    )


def doubts_about_crosses(group: MeshGroup) -> list[str]:
    """Shifted galaxies no longer share a position with their other selves, but stay close enough to add noise."""
    found = []
    for (a, b), name in zip(group.pairs, group.names, strict=True):
        first, second = group.samples[a], group.samples[b]
        if a != b and (first.is_shifted or second.is_shifted) and _may_share_galaxies(first.data, second.data):
            message = (
                f"The cross spectrum {name} pairs galaxies with themselves after a shift. Their shot noise falls "
                "with k and is not subtracted, so model it."
            )
            found.append(doubt("shifted-cross", message))
    return found


def _may_share_galaxies(a: Source, b: Source) -> bool:
    if isinstance(a, Galaxies) and isinstance(b, Galaxies):
        return a.name == b.name
    return bool(set(a.files) & set(b.files))
