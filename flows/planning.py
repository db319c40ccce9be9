"""Everything that can be known of a campaign without running it."""

import os
import warnings
from dataclasses import dataclass, field
from math import pi
from typing import TypedDict

import xarray as xr

from ensemble import doubts
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.aliasing import expected_error
from ensemble.estimator.cost import Cost
from ensemble.estimator.empty_bins import empty_bins
from ensemble.estimator.settings import Mesh, Spectrum, fast_size, is_slow
from ensemble.store.geometry import FieldBox, Geometry
from ensemble.store.layout import THE_SURVEY
from ensemble.store.manifest import find_manifest
from ensemble.store.reader import open_store
from ensemble.store.settings import require_settings, store_doubts
from flows import observing
from flows.budgeting import ClusterReport, check_cluster
from flows.campaign.load import Campaign, Sample, load_campaign
from flows.cluster.jobs import ClusterError
from flows.cluster.resources import fit_resources, require_memory
from flows.estimating import ExpectedMesh, expected_field_box, expected_mesh, mock_cost
from flows.previewing import Findings, check_field, check_files, check_objects
from flows.tasks.inputs import mocks_of_window, require_randoms_of_window, require_same_randoms
from flows.tasks.samples import mesh_groups

STAND_INS = 5  # mocks that are tried in turn, until one can be read
BINS_LISTED = 6
OF_HINDSIGHT = ("changed-files", "unlike-mocks")  # warnings about stored mocks


class MeshReport(TypedDict):
    box: list[float]  # Mpc/h
    center: list[float]  # Mpc/h
    size: list[int]
    assignment: str
    interlacing: int
    precision: str
    nyquist: float  # h/Mpc
    harmonics_size: list[int]
    error_over_monopole: float  # of the highest pole in the last bin
    error_over_scatter: float


class PlanReport(ClusterReport):
    store: str
    mocks: int
    pending: int
    ells: list[int]
    k_edges: list[float]  # h/Mpc
    empty_bins: dict[str, int]  # by spectrum
    meshes: dict[str, MeshReport]  # by spectrum
    stages: dict[str, str]  # by sample: its reconstruction and its angular cut, in words
    observed: list[str]  # its catalogs, in words
    presets: str  # what they expand to, as TOML
    runnable: bool
    problems: list[str]
    advice: list[str]
    warnings: list[str]


@dataclass
class PlannedMeshes:
    """The meshes that could be fitted: by spectrum, and the cost of a mock on them all."""

    reports: dict[str, MeshReport] = field(default_factory=dict)
    empty_bins: dict[str, int] = field(default_factory=dict)
    fitted: dict[str, Mesh] = field(default_factory=dict)
    field_boxes: dict[str, FieldBox] = field(default_factory=dict)
    cost: Cost | None = None


def plan(campaign: str | os.PathLike[str]) -> PlanReport:
    """Check a campaign's files, columns, objects, box and memory, and predict its cost. Nothing is written.

    Args:
        campaign: The path of the campaign file.

    Returns:
        Plain JSON, whose lists `problems` and `warnings` are empty if all is well. `runnable` is true if the
        problems concern only some mocks, which would fail alone. Lengths are in Mpc/h, and memory is in bytes.
    """
    found = Findings()
    with doubts.collected() as issued:
        loaded = load_campaign(campaign)
        pending, geometry = _check_store(loaded, found)
        readable = check_files(loaded, pending or list(loaded.mocks[:1]), found)
        meshes = _check_meshes(loaded, readable[:STAND_INS], geometry, found)
        cluster: ClusterReport = {}
        if meshes.cost:
            cluster = check_cluster(loaded, meshes.cost, len(pending), found)
        if loaded.observed:
            _check_observed(loaded.observed, meshes, found)

    of_objects = doubts.unsilenced(found.warnings, loaded.silence)
    as_notes_of_one_mock = [(0, "\n".join(issued + of_objects))]
    one_of_each_kind = [kind.text for kind in doubts.by_kind(as_notes_of_one_mock, loaded.silence)]
    for text in one_of_each_kind:
        if text in issued:
            warnings.warn(text, EnsembleWarning, stacklevel=2)
    observed_samples = loaded.observed.samples if loaded.observed else ()
    return {
        "store": str(loaded.store),
        "mocks": len(loaded.mocks),
        "pending": len(pending),
        "ells": list(loaded.spectrum.ells),
        "k_edges": loaded.spectrum.edges.round(12).tolist(),
        "empty_bins": meshes.empty_bins,
        "meshes": meshes.reports,
        "stages": {sample.name: text for sample in loaded.samples if (text := _stages(sample, loaded))},
        "observed": list(dict.fromkeys(sample.data.describe(THE_SURVEY) for sample in observed_samples)),
        "presets": loaded.expansion(),
        **cluster,
        "runnable": bool(readable) and not found.problems,
        "problems": list(dict.fromkeys(found.of_mocks + found.problems)),
        "advice": list(dict.fromkeys(of_objects + found.advice)),
        "warnings": one_of_each_kind,
    }


def _check_store(campaign: Campaign, found: Findings) -> tuple[list[int], dict[str, Geometry]]:
    """The mocks that the store lacks, and its geometry if that binds."""
    done: set[int] = set()
    geometry = {}
    manifest = find_manifest(campaign.store)
    if manifest:
        spectra = open_store(campaign.store)
        is_done = spectra["done"].all("sample").values
        done = set(spectra["mock"].values[is_done].tolist())
        if done or manifest.window:  # a run discards a blank store
            try:
                require_settings(campaign.store, manifest.settings, campaign.settings())
            except InputError as error:
                found.problems.append(str(error))
            else:
                geometry = manifest.geometry
                found.warnings += store_doubts(spectra.attrs)
                kinds = doubts.by_kind(zip(spectra["mock"].values.tolist(), spectra["notes"].values, strict=True))
                found.warnings += [kind.text for kind in kinds if doubts.name_of(kind.text) in OF_HINDSIGHT]
                _check_stored_randoms(campaign, spectra, geometry, found)

    nearest_existing = next(path for path in (campaign.store, *campaign.store.parents) if path.exists())
    if not os.access(nearest_existing, os.W_OK):
        found.problems.append(f"{nearest_existing} is not writable. Set `store` to another place.")
    pending = [mock for mock in campaign.mocks if mock not in done]
    return pending, geometry


def _check_stored_randoms(
    campaign: Campaign, spectra: xr.Dataset, geometry: dict[str, Geometry], found: Findings
) -> None:
    """Further mocks and the window need the randoms that the stored mocks had."""
    done = mocks_of_window(campaign, spectra)
    try:
        require_same_randoms(campaign, geometry)
    except InputError as error:
        found.problems.append(str(error))
        return
    try:
        if done.sizes["mock"]:
            require_randoms_of_window(campaign, done)
    except InputError as error:
        found.warnings.append(f"The window would fail. {error}")


def _check_observed(observed: Campaign, meshes: PlannedMeshes, found: Findings) -> None:
    """All that is checked of the mocks, in their boxes. A fault in the survey spoils no mock."""
    own = Findings()
    readable = check_files(observed, [THE_SURVEY], own)
    if all(sample.name in meshes.fitted for sample in observed.samples):
        on_meshes = observing.on_meshes(observed, meshes.fitted, meshes.field_boxes)
        cost = _check_meshes(on_meshes, readable, {}, own).cost
        try:
            if cost and not found.problems:
                require_memory(fit_resources(observed.cluster, cost, 1), observed.cluster)
        except (InputError, ClusterError) as error:
            own.problems.append(str(error))
    found.of_mocks += [f"[observed]: {text}" for text in own.problems + own.of_mocks]
    found.warnings += [f"[observed]: {text}" for text in own.warnings]


def _check_meshes(
    campaign: Campaign, readable: list[int], geometry: dict[str, Geometry], found: Findings
) -> PlannedMeshes:
    """Fit each mesh, and judge it and the objects on it."""
    planned = PlannedMeshes()
    if not readable:
        return planned
    spectrum = campaign.spectrum
    fitted = []
    for group in mesh_groups(campaign):
        try:
            expected = expected_mesh(campaign, group, readable, geometry)
        except InputError as error:
            found.problems.append(str(error))
            continue
        mesh = expected.mesh
        check_objects(campaign, group, mesh, readable, found)
        for sample in group.samples:
            try:
                if sample.field:
                    planned.field_boxes[sample.name], _ = expected_field_box(sample, mesh, readable, geometry)
                    check_field(sample, planned.field_boxes[sample.name], mesh, readable[0], found)
            except InputError as error:
                found.problems.append(str(error))
        empty = empty_bins(mesh, spectrum.edges).tolist()
        found.advice += _advice_on_mesh(mesh, spectrum)
        found.advice += _advice_on_empty_bins(empty, mesh, spectrum)
        for name in group.names:
            planned.reports[name] = _mesh_report(expected, spectrum)
            planned.empty_bins[name] = len(empty)
            planned.fitted[name] = mesh
        fitted.append((group, expected))
    try:
        planned.cost = mock_cost(campaign, fitted, readable, geometry) if fitted else None
    except InputError as error:
        found.problems.append(str(error))
    return planned


def _advice_on_mesh(mesh: Mesh, spectrum: Spectrum) -> list[str]:
    advice = []
    k_max = spectrum.edges[-1]
    if any(map(is_slow, mesh.size)):
        faster = [fast_size(size) if is_slow(size) else size for size in mesh.size]
        shown = faster[0] if len(set(faster)) == 1 else faster
        advice.append(f"A mesh size with a prime factor above 7 is slow. mesh.size = {shown} is faster.")
    if k_max > 0.8 * mesh.nyquist:
        advice.append(
            f"Bins above {0.75 * mesh.nyquist:.3g} h/Mpc, three quarters of the Nyquist frequency, can err by a "
            "percent or two of the monopole. A larger mesh.size avoids that."
        )
    if k_max > 0.5 * mesh.nyquist and (mesh.interlacing == 1 or mesh.order == 1):
        advice.append(
            "Above half the Nyquist frequency, this assignment aliases by a percent or more. Use TSC, interlaced."
        )
    return advice


def _advice_on_empty_bins(empty: list[int], mesh: Mesh, spectrum: Spectrum) -> list[str]:
    if not empty:
        return []
    edges = spectrum.edges
    centres = [f"{(edges[index] + edges[index + 1]) / 2:.4g}" for index in empty[:BINS_LISTED]]
    if len(empty) > BINS_LISTED:
        centres.append("...")
    verb = "is" if len(empty) == 1 else "are"
    fundamental = 2 * pi / max(mesh.box)
    return [
        f"{len(empty)} of the {len(edges) - 1} bins {verb} empty, at k = {', '.join(centres)}: the modes of this box "
        f"are {fundamental:.3g} h/Mpc apart. Empty bins hold NaN, and `reduce` leaves them out. Wider bins "
        "or a larger spectrum.k_min avoid them."
    ]


def _mesh_report(expected: ExpectedMesh, spectrum: Spectrum) -> MeshReport:
    mesh, bounds, coarse_size = expected
    error = expected_error(mesh, spectrum, bounds, coarse_size is not None)
    return {
        "box": list(mesh.box),
        "center": list(mesh.center),
        "size": list(mesh.size),
        "assignment": mesh.assignment,
        "interlacing": mesh.interlacing,
        "precision": mesh.precision,
        "nyquist": mesh.nyquist,
        "harmonics_size": list(coarse_size or mesh.size),
        "error_over_monopole": error.of_monopole,
        "error_over_scatter": error.of_scatter,
    }


def _stages(sample: Sample, campaign: Campaign) -> str:
    stages = []
    if sample.field:
        settings = sample.field.settings
        convention = {"recsym": "RecSym", "reciso": "RecIso"}[settings.convention]
        stages.append(
            f"after {convention} with b = {settings.bias:g} and f = {settings.growth_rate:g}, smoothed over "
            f"{settings.smoothing:g} Mpc/h"
        )
    if sample.shifted:
        stages.append("reconstructed already, with shifted randoms")
    if sample.theta_cut:
        stages.append(f"without pairs within {sample.theta_cut:g} degrees")
    if campaign.other_axes:
        stages.append("averaged over the lines of sight x, y and z")
    if campaign.spectrum.is_midpoint:
        stages.append("with the line of sight through each pair's midpoint")
    return "; ".join(stages)
