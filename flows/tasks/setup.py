"""The first task of a campaign, on MPI ranks: it fixes each sample's mesh, once for all its mocks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.catalogs.calibration import calibrate
from ensemble.catalogs.source import Source
from ensemble.errors import InputError
from ensemble.estimator import comparison, guards
from ensemble.estimator.angular_cut.close_power import ClosePower
from ensemble.estimator.angular_cut.sky_index import SkySorter
from ensemble.estimator.coarsening import NEAR_SHARE, coarse_size_for
from ensemble.estimator.estimator import Estimator
from ensemble.estimator.mesh_power import MeshPower
from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.estimator.shells import Shells
from ensemble.estimator.thinning import Points
from ensemble.estimator.totals import CatalogStream, Totals, union
from ensemble.estimator.tracers import Tracer
from ensemble.objects import Objects
from ensemble.ranks import Comm
from ensemble.store.geometry import FieldBox, Geometry, RadialDensity, RadialShells, RandomsTotals
from ensemble.store.layout import StoreAxes
from flows.campaign.load import Campaign, Sample
from flows.tasks.inputs import ANY_MOCK, inputs_of, shared_randoms_of, watched
from flows.tasks.samples import MeshGroup, calibrated, fit_field_box, fit_mesh, mesh_groups, spectrum_names


class Setup(NamedTuple):
    """What a new store must know before its first mock."""

    axes: StoreAxes
    geometry: dict[str, Geometry]  # by sample


class RandomsScan(NamedTuple):
    """What one pass over a sample's randoms finds."""

    totals: Totals
    shells: RadialShells | None
    nbar_table: RadialDensity | None
    near: float  # Mpc/h, within which NEAR_SHARE of them lie
    z_eff: float | None
    mock: int


class SetupTask:
    """Finds the geometry of a campaign. All ranks of `comm` make every call."""

    def __init__(self, comm: Comm, campaign: Campaign) -> None:
        self.comm = comm
        self.campaign = campaign

    def load_kernels(self) -> None:
        """Load or compile the kernels, by measuring three objects."""
        given = self.campaign.samples[0].mesh
        mesh = Mesh(box=100, center=0, size=8, assignment=given.assignment, precision=given.precision)
        spectrum = Spectrum(k_max=0.1, dk=0.1, ells=(0, 2))
        objects = CatalogStream("", lambda: [Objects(np.eye(3), nbar=1.0)], has_nbar=True)
        bounds = np.array([np.zeros(3), np.ones(3)])
        estimator = Estimator(mesh, spectrum, bounds, self.comm)
        estimator.measure([Tracer(objects, objects)], [(0, 0)])
        estimator.release()

    def set_up(self, mocks: Sequence[int]) -> Setup:
        """Fit the meshes and count their modes, from the first of these mocks that can be read."""
        with watched(self.campaign, shared_randoms_of(self.campaign.samples), ANY_MOCK, self.comm):
            axes, geometry = self._find_geometry(mocks)
            for sample in self.campaign.samples:
                inputs = inputs_of(self.campaign, shared_randoms_of([sample]), ANY_MOCK, self.comm)
                geometry[sample.name] = replace(geometry[sample.name], inputs=inputs)
        return Setup(axes, geometry)

    def _find_geometry(self, mocks: Sequence[int]) -> Setup:
        spectrum = self.campaign.spectrum
        geometry: dict[str, Geometry] = {}
        modes: dict[str, np.ndarray] = {}
        k_eff: dict[str, np.ndarray] = {}
        for group in mesh_groups(self.campaign):
            mesh, bounds, scans = self._fit_mesh(group, mocks)
            mesh_power = MeshPower(mesh, spectrum.edges, self.comm, bounds=bounds, los=spectrum.los)
            for name in group.names:
                modes[name] = mesh_power.modes
                k_eff[name] = mesh_power.k_eff
            for sample in group.samples:
                if bounds is None:
                    fixed = _box_geometry(mesh, spectrum.los, sample.redshift)
                else:
                    coarse_size = coarse_size_for(mesh, spectrum, bounds, min(scan.near for scan in scans.values()))
                    fixed = _survey_geometry(mesh, bounds, scans[sample.name], coarse_size)
                if fixed.nbar_table and sample.randoms:
                    mock = scans[sample.name].mock
                    inputs = inputs_of(self.campaign, [sample.data, sample.randoms], mock, self.comm)
                    fixed = replace(fixed, nbar_mock=mock, nbar_inputs=inputs)
                if sample.field:
                    field_box = self._field_box(calibrated(sample, fixed.nbar_table), mesh, mocks)
                    fixed = replace(fixed, field_box=field_box)
                geometry[sample.name] = fixed
            for name, by_partner in self._close_randoms(group, mesh, geometry, mocks[0]).items():
                geometry[name] = replace(geometry[name], close_randoms=by_partner)

        names = spectrum_names(self.campaign)
        axes = StoreAxes(
            samples=names,
            ells=spectrum.ells,
            k_edges=spectrum.edges,
            modes=np.array([modes[name] for name in names]),
            k_eff=np.array([k_eff[name] for name in names]),
        )
        return Setup(axes, geometry)

    def _fit_mesh(
        self, group: MeshGroup, mocks: Sequence[int]
    ) -> tuple[Mesh, np.ndarray | None, dict[str, RandomsScan]]:
        """The mesh around all the group's randoms, their bounds, and the scan of each sample's. A box has none."""
        scans = {sample.name: self._first_scan(sample, mocks) for sample in group.samples if sample.randoms}
        each_bounds = [scan.totals.bounds for scan in scans.values()]
        bounds = union(*each_bounds) if scans else None
        mesh, bounds = fit_mesh(group, self.campaign.spectrum.edges[-1], bounds)
        return mesh, bounds, scans

    def _field_box(self, sample: Sample, mesh: Mesh, mocks: Sequence[int]) -> FieldBox:
        """Of a reconstructed sample with this fitted mesh."""
        assert sample.field
        randoms = sample.field.randoms if sample.field.is_apart else None
        if not randoms:
            return fit_field_box(sample, mesh, None)
        tried = mocks[:1] if randoms.shared else mocks
        totals = self._first_totals(randoms, tried) or self._totals(randoms, mocks[0])
        return fit_field_box(sample, mesh, totals.bounds)

    def _close_randoms(
        self, group: MeshGroup, mesh: Mesh, geometry: dict[str, Geometry], mock: int
    ) -> dict[str, dict[str, list[list[float]]]]:
        """What an angular cut takes from the pairs of shared randoms, by sample and by its partner."""
        spectrum = self.campaign.spectrum_of(group.samples[0])
        if not spectrum.theta_cut:
            return {}
        close_power = ClosePower(mesh, spectrum, self.comm)
        on_sky = {}
        for slot, sample in enumerate(group.samples):
            randoms = calibrated(sample, geometry[sample.name].nbar_table).randoms
            if randoms and randoms.shared and not sample.is_shifted:
                sorter = SkySorter(close_power.sky)
                for position, w in Totals(randoms.describe(mock)).gather(randoms.pieces(mock, self.comm), self.comm):
                    sorter.add(position, w)
                on_sky[slot] = sorter.index()

        counted: dict[str, dict[str, list[list[float]]]] = {}
        for a, b in group.pairs:
            if a in on_sky and b in on_sky:
                by_partner = counted.setdefault(group.samples[a].name, {})
                by_partner[group.samples[b].name] = close_power.between(on_sky[a], on_sky[b]).tolist()
        return counted

    def _first_scan(self, sample: Sample, mocks: Sequence[int]) -> RandomsScan:
        """Of the first mock that can be read. If none can, the first one's error is raised."""
        assert sample.randoms
        errors = []
        for index, mock in enumerate(mocks):
            try:
                nbar_table = self._nbar_table(sample, mock)
            except InputError as error:
                errors.append(error)
                continue
            try:
                return self._scan(calibrated(sample, nbar_table), mocks[index:], nbar_table)
            except InputError as error:
                if sample.randoms.shared:  # the next mock would fail alike
                    raise
                errors.append(error)
        raise errors[0]

    def _nbar_table(self, sample: Sample, mock: int) -> RadialDensity | None:
        table = calibrate(sample.data, sample.randoms, mock, self.comm)
        if table is None:
            return None
        return RadialDensity(tuple(table["distance"]), tuple(table["nbar"]))

    def _scan(self, sample: Sample, mocks: Sequence[int], nbar_table: RadialDensity | None) -> RandomsScan:
        """Of the randoms of the first of the mocks. The data of any of them may give the shells their density."""
        assert sample.randoms
        mock = mocks[0]
        shells = Shells()
        pieces = shells.watch(sample.randoms.pieces(mock, self.comm))
        totals = Totals(sample.randoms.describe(mock)).scan(pieces, self.comm)

        mesh = sample.mesh.fitted(self.campaign.spectrum.edges[-1], totals.bounds)
        box = guards.box_bounds(mesh)
        if (union(box, totals.bounds) != box).any():
            self._refuse_box(sample, mock, mesh)

        near = shells.distance_holding(NEAR_SHARE, self.comm)
        z_eff = _effective_redshift(sample, *shells.power_weights(self.comm))
        data = self._first_totals(sample.data, mocks)
        table = shells.table(data.weight, self.comm) if data else None
        if not table:
            return RandomsScan(totals, None, nbar_table, near, z_eff, mock)
        radial_shells = RadialShells(tuple(table["volume"]), tuple(table["nbar"]), tuple(table["fkp"]))
        return RandomsScan(totals, radial_shells, nbar_table, near, z_eff, mock)

    def _totals(self, source: Source, mock: int) -> Totals:
        return Totals(source.describe(mock)).scan(source.pieces(mock, self.comm), self.comm)

    def _first_totals(self, source: Source, mocks: Sequence[int]) -> Totals | None:
        for mock in mocks:
            with suppress(InputError):  # it is reported when that mock is measured
                return self._totals(source, mock)
        return None

    def _refuse_box(self, sample: Sample, mock: int, mesh: Mesh) -> None:
        """Some randoms lie outside the box. Either may be the wrong one, which the data can tell."""
        assert sample.randoms
        randoms, thinned_randoms = self._thinned(sample.randoms, mock, mesh)
        try:
            data, thinned_data = self._thinned(sample.data, mock, mesh)
        except InputError:  # it is reported when that mock is measured
            mismatches = []
        else:
            mismatches = comparison.compare(thinned_data, comparison.footprint_of(thinned_randoms))
            comparison.require_overlap(mismatches, data.name, randoms.name)
        guards.require_inside(randoms, mesh, randoms.bounds, mismatches)

    def _thinned(self, source: Source, mock: int, mesh: Mesh) -> tuple[Totals, Points]:
        totals = Totals(source.describe(mock), guards.box_bounds(mesh))
        points = totals.scan_and_thin(source.pieces(mock, self.comm), self.comm, comparison.RANDOMS_KEPT)
        return totals, points


def _effective_redshift(sample: Sample, distance: np.ndarray, shares: np.ndarray) -> float | None:
    """None without a cosmology, or where its table cannot be read. Catalogs of positions need neither."""
    if sample.cosmology is None:
        return None
    with suppress(InputError):
        return round(float(shares @ sample.cosmology.distances.redshift_near(distance)), 5)
    return None


def _box_geometry(mesh: Mesh, los: str | None, redshift: float | None) -> Geometry:
    return Geometry(mesh.box, mesh.center, mesh.size, los=los, volume=float(np.prod(mesh.box)), z_eff=redshift)


def _survey_geometry(
    mesh: Mesh, bounds: np.ndarray, scan: RandomsScan, coarse_size: tuple[int, ...] | None
) -> Geometry:
    return Geometry(
        mesh.box,
        mesh.center,
        mesh.size,
        volume=sum(scan.shells.volume) if scan.shells else None,
        bounds=tuple(map(tuple, bounds.tolist())),
        shells=scan.shells,
        nbar_table=scan.nbar_table,
        randoms=RandomsTotals(scan.totals.count, scan.totals.w),
        coarse_size=coarse_size,
        z_eff=scan.z_eff,
    )
