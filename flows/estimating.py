"""The mesh that a campaign will get and what a mock will cost, from the store or from a few rows of the catalogs."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from ensemble.catalogs.held import BYTES_A_ROW
from ensemble.catalogs.source import Source
from ensemble.errors import InputError
from ensemble.estimator.angular_cut.crowding import close_share
from ensemble.estimator.coarsening import NEAR_SHARE, coarse_size_for
from ensemble.estimator.common_objects import BYTES_AN_OBJECT
from ensemble.estimator.cost import Cost, estimate
from ensemble.estimator.settings import Mesh, Spectrum, normalization
from ensemble.estimator.shifting import lattice_size
from ensemble.estimator.stage_costs import SHIFT_BYTES, SHIFT_SECONDS, FieldCost, cost_of_cut, cost_of_field
from ensemble.store.geometry import FieldBox, Geometry, RadialDensity
from flows.campaign.load import Campaign, Sample
from flows.tasks.samples import (
    MeshGroup,
    calibrated,
    field_key,
    field_mesh_of,
    fit_field_box,
    fit_mesh,
    fitted_mesh,
    mesh_groups,
    sources_of,
    survey_bounds,
)

FLAT_NBAR = RadialDensity(distance=(0.0, 1e5), nbar=(1e-4, 1e-4))  # stands in for an n(z) yet to be measured
# Roughly what a window takes: the time of some mocks and some seconds more, and bytes of tables on each rank.
MOCKS_OF_TIME = 5
EXTRA_SECONDS = 5
TABLES_MEMORY = 1.2e9


class ExpectedMesh(NamedTuple):
    mesh: Mesh
    bounds: np.ndarray | None  # a survey's lowest and highest corner, in Mpc/h
    coarse_size: tuple[int, ...] | None  # of the harmonics' mesh


def expected_cost(campaign: Campaign, mocks: Sequence[int], geometry: dict[str, Geometry]) -> Cost:
    """The memory and time of one mock, over all meshes. The arguments are as for `expected_mesh`."""
    meshes = [(group, expected_mesh(campaign, group, mocks, geometry)) for group in mesh_groups(campaign)]
    return mock_cost(campaign, meshes, mocks, geometry)


def mock_cost(
    campaign: Campaign,
    meshes: Sequence[tuple[MeshGroup, ExpectedMesh]],
    mocks: Sequence[int],
    geometry: dict[str, Geometry],
) -> Cost:
    """The memory and time of the spectra on these meshes, for a mock like the first."""
    costs = []
    fields: dict[Hashable, FieldCost] = {}
    for group, expected in meshes:
        cost = _measuring_cost(campaign.spectrum, group, expected, mocks[0])
        if group.samples[0].theta_cut:
            cost = cost.then(_cut_cost(campaign.spectrum, group, mocks))
        for sample in group.samples:
            if sample.field:
                key, field = _field_cost(sample, expected, mocks, geometry)
                fields[key] = field
                shifting = _shifting_cost(sample, expected.mesh, mocks[0])
                working = cost.working + field.solved_bytes + shifting.working
                cost = replace(cost.then(shifting), working=working)
        costs.append(cost)
    held = dict.fromkeys(sources_of(sample for sample in campaign.samples if sample.field))
    holding = Cost(kept=BYTES_A_ROW * _rows(list(held), mocks[0]))
    along_one_axis = [*costs, *(field.solving for field in fields.values()), holding]
    return reduce(Cost.then, along_one_axis * (1 + len(campaign.other_axes)))


def window_cost(of_mock: Cost, ranks: int | None) -> Cost:
    """The memory and time of one spectrum's window."""
    seconds = MOCKS_OF_TIME * of_mock.seconds + EXTRA_SECONDS
    return replace(of_mock, seconds=seconds, kept=of_mock.kept + TABLES_MEMORY * (ranks or 1))


def expected_mesh(
    campaign: Campaign, group: MeshGroup, mocks: Sequence[int], geometry: dict[str, Geometry]
) -> ExpectedMesh:
    """The mesh of a group of samples.

    Args:
        campaign: The campaign.
        group: One of its groups.
        mocks: Those whose randoms may be tried, in turn.
        geometry: The store's. If it is empty, the mesh is fitted to a subsample of the randoms.
    """
    sample = group.samples[0]
    if geometry:
        fixed = geometry[sample.name]
        return ExpectedMesh(fitted_mesh(sample, fixed), survey_bounds(fixed), fixed.coarse_size)
    k_max = campaign.spectrum.edges[-1]
    if not sample.randoms:
        return ExpectedMesh(sample.mesh.fitted(k_max), None, None)
    position = _rough_positions(group.samples, mocks)
    mesh, bounds = fit_mesh(group, k_max, _bounds(position))
    assert bounds is not None
    near = float(np.quantile(np.linalg.norm(position, axis=1), NEAR_SHARE))
    return ExpectedMesh(mesh, bounds, coarse_size_for(mesh, campaign.spectrum, bounds, near))


def expected_field_box(
    sample: Sample, mesh: Mesh, mocks: Sequence[int], geometry: dict[str, Geometry]
) -> tuple[FieldBox, np.ndarray | None]:
    """Where a sample with this fitted mesh is reconstructed, and about the bounds of its field if it has its own."""
    field = sample.field
    assert field
    own_bounds = None
    if field.is_apart and field.randoms:
        own_bounds = _bounds(_rough_positions([replace(sample, data=field.data, randoms=field.randoms)], mocks))
    fixed_box = geometry[sample.name].field_box if geometry else None
    return fixed_box or fit_field_box(sample, mesh, own_bounds), own_bounds


def _measuring_cost(spectrum: Spectrum, group: MeshGroup, expected: ExpectedMesh, mock: int) -> Cost:
    """The memory and time of a group's spectra for a mock like this one."""
    mesh, bounds, coarse_size = expected
    sources = sources_of(group.samples)
    has_cross_spectra = len(group.pairs) > len(group.samples)
    normalised_by_nbar = all(_is_normalised_by_nbar(sample, spectrum) for sample in group.samples)
    has_norm_mesh = bounds is not None and (has_cross_spectra or not normalised_by_nbar)

    # Shared catalogs are painted once. The first data count anyway: they are shared in a campaign of one mock.
    read_each_mock = [source for source in sources if not source.shared or source is sources[0]]
    objects = _rows(read_each_mock, mock)
    measuring = estimate(mesh, spectrum, bounds, objects, len(group.samples), has_norm_mesh, coarse_size)

    generator_bytes = max(source.memory() for source in sources)
    fingerprint_bytes = BYTES_AN_OBJECT * _rows(sources, mock) if has_cross_spectra else 0
    return measuring.then(Cost(kept=generator_bytes + fingerprint_bytes))


def _cut_cost(spectrum: Spectrum, group: MeshGroup, mocks: Sequence[int]) -> Cost:
    """A cross spectrum has about twice the pairs of its first sample's own, and sorts nothing more."""
    costs = []
    for a, b in group.pairs:
        sample = group.samples[a]
        assert sample.randoms and sample.theta_cut
        share = close_share(_rough_positions([sample], mocks), sample.theta_cut)
        data, randoms = (_rows([source], mocks[0]) for source in (sample.data, sample.randoms))
        are_shared = sample.randoms.shared and not sample.is_shifted
        cost = cost_of_cut(data, randoms, are_shared, share if a == b else 2 * share, max(spectrum.ells))
        costs.append(cost if a == b else replace(cost, kept=0))
    return reduce(Cost.then, costs)


def _field_cost(
    sample: Sample, expected: ExpectedMesh, mocks: Sequence[int], geometry: dict[str, Geometry]
) -> tuple[Hashable, FieldCost]:
    """Of a reconstructed sample's field, with a key that is equal for samples that share it."""
    field = sample.field
    assert field
    box, own_bounds = expected_field_box(sample, expected.mesh, mocks, geometry)
    mesh = field_mesh_of(sample, box)
    bounds = expected.bounds if own_bounds is None else own_bounds
    return field_key(sample, mesh), cost_of_field(mesh, bounds, field.settings.reach)


def _shifting_cost(sample: Sample, mesh: Mesh, mock: int) -> Cost:
    """Of moving a sample's objects and painting them. A box paints a lattice, on meshes of its own."""
    assert sample.field
    if sample.randoms:
        rows = _rows([sample.data, sample.randoms], mock)
        return Cost(working=SHIFT_BYTES * rows, seconds=SHIFT_SECONDS * rows)
    rows = _rows([sample.data], mock)
    points = prod(lattice_size(sample.field.settings, mesh).tolist())
    meshes = mesh.interlacing * prod(mesh.size) * mesh.dtype.itemsize
    return Cost(working=SHIFT_BYTES * rows + meshes, seconds=SHIFT_SECONDS * (rows + points))


def _bounds(position: np.ndarray) -> np.ndarray:
    return np.array([position.min(axis=0), position.max(axis=0)])


def _is_normalised_by_nbar(sample: Sample, spectrum: Spectrum) -> bool:
    return sample.randoms is not None and normalization(spectrum, sample.randoms.has_nbar) == "nbar"


def _rows(sources: list[Source], mock: int) -> int:
    rows = 0
    for source in sources:
        with suppress(InputError):  # that mock will fail by itself
            rows += source.rows(mock)
    return rows


def _rough_positions(samples: Sequence[Sample], mocks: Sequence[int]) -> np.ndarray:
    """From the first of the mocks whose randoms can be read."""
    samples = [calibrated(sample, FLAT_NBAR) for sample in samples]
    data = [sample.data for sample in samples]
    randoms = [sample.randoms for sample in samples if sample.randoms]
    if all(source.shared for source in randoms):
        mocks = mocks[:1]

    errors = []
    for mock in mocks:
        try:
            position = _joined_subsamples(randoms, mock)
        except InputError as error:
            errors.append(error)
            continue
        if any(_is_gzipped(source, mock) for source in randoms):  # only their start was seen, so the data help
            with suppress(InputError):
                position = np.concatenate([position, _joined_subsamples(data, mock)])
        return position
    raise errors[0]


def _joined_subsamples(sources: list[Source], mock: int) -> np.ndarray:
    position = np.concatenate([source.some_positions(mock) for source in sources])
    if not len(position):
        raise InputError(
            f"No object with a weight other than zero was found in {sources[0].describe(mock)}. Check the cut."
        )
    return position


def _is_gzipped(source: Source, mock: int) -> bool:
    return any(path.suffix == ".gz" for path in source.paths(mock))
