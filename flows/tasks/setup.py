"""The first task of a campaign, on MPI ranks: fixes each sample's mesh, once for all its mocks."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from ensemble.catalogs.calibration import calibrate
from ensemble.catalogs.source import Source
from ensemble.errors import InputError
from ensemble.estimator import comparison, guards
from ensemble.estimator.estimator import Estimator, Tracer
from ensemble.estimator.mesh_power import MeshPower
from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.estimator.shells import Shells
from ensemble.estimator.thinning import Points, Thinner
from ensemble.estimator.totals import CatalogStream, Totals, union
from ensemble.objects import Objects
from ensemble.ranks import Comm
from flows.campaign.load import Campaign, Sample
from flows.tasks.geometry import Geometry, Setup, calibrated, groups, sample_names


@dataclass(frozen=True)
class Scan:
    randoms: Totals
    shells: dict[str, list[float]]
    nbar_table: dict[str, list[float]] | None


class SetupTask:
    def __init__(self, campaign: Campaign, comm: Comm) -> None:
        self.campaign, self.comm = campaign, comm

    def prepare(self) -> None:
        """Load or compile the kernels, by measuring two objects."""
        given, spectrum = self.campaign.samples[0].mesh, Spectrum(0.1, 0.1, ells=(0, 2))
        mesh = Mesh(100, 0, 8, assignment=given.assignment, precision=given.precision)
        objects = CatalogStream("", lambda: [Objects(np.eye(3), nbar=1.0)], has_nbar=True)
        estimator = Estimator(mesh, spectrum, np.array([[0.0] * 3, [1.0] * 3]), self.comm)
        estimator.measure([Tracer(objects, objects)], [(0, 0)])
        estimator.release()

    def survey(self, mocks: Sequence[int]) -> Setup:
        """From the first of these mocks that can be read."""
        campaign, geometry, counts = self.campaign, {}, dict[str, tuple[np.ndarray, np.ndarray]]()
        spectrum, edges = campaign.spectrum, campaign.spectrum.edges
        for group in groups(campaign):
            scans = {sample.name: self._first_scan(sample, mocks) for sample in group.samples if sample.randoms}
            bounds = union(*(scan.randoms.bounds for scan in scans.values())) if scans else None
            mesh = group.samples[0].mesh.fitted(edges[-1], bounds)
            mesh_power = MeshPower(mesh, edges, self.comm, bounds=bounds, los=spectrum.los)
            counts |= dict.fromkeys(group.names, (mesh_power.modes, mesh_power.k_eff))
            for sample in group.samples:
                geometry[sample.name] = asdict(_geometry(mesh, spectrum, bounds, scans.get(sample.name)))
        modes, k_eff = np.array([counts[name] for name in sample_names(campaign)]).transpose(1, 0, 2)
        return Setup(geometry, modes, k_eff)

    def _first_scan(self, sample: Sample, mocks: Sequence[int]) -> Scan:
        assert sample.randoms
        errors = []
        for mock in mocks:
            try:
                table = calibrate(sample.data, sample.randoms, mock, self.comm)
            except InputError as error:
                errors.append(error)
                continue
            try:
                return self._scan(calibrated(sample, table), mocks[mocks.index(mock) :], table)
            except InputError as error:
                if sample.randoms.shared:
                    raise
                errors.append(error)
        raise errors[0]

    def _scan(self, sample: Sample, mocks: Sequence[int], table: dict[str, list[float]] | None) -> Scan:
        assert sample.randoms
        shells, name, mesh = Shells(), sample.randoms.describe(mocks[0]), sample.mesh
        randoms = Totals(name).scan(shells.watch(sample.randoms.pieces(mocks[0], self.comm)), self.comm)
        mesh = mesh.fitted(self.campaign.spectrum.edges[-1], randoms.bounds)
        box = guards.box_bounds(mesh)
        if (union(box, randoms.bounds) != box).any():
            self._refuse_box(sample, mocks[0], mesh)
        for mock in mocks:
            try:
                data = Totals("").scan(sample.data.pieces(mock, self.comm), self.comm)
            except InputError:  # it is reported when that mock is measured
                continue
            return Scan(randoms, shells.table(data.weight, self.comm), table)
        return Scan(randoms, {}, table)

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
        thinner = Thinner(comparison.RANDOMS_KEPT // self.comm.size)
        for position, w in totals.gather(source.pieces(mock, self.comm), self.comm):
            thinner.add(position, w)
        return totals, thinner.points(self.comm)


def _geometry(mesh: Mesh, spectrum: Spectrum, bounds: np.ndarray | None, scan: Scan | None) -> Geometry:
    if bounds is None or scan is None:
        return Geometry(mesh.box, mesh.center, mesh.size, spectrum.los, float(np.prod(mesh.box)))
    volume, randoms = sum(scan.shells.get("volume", [])) or None, [scan.randoms.count, scan.randoms.w]
    return Geometry(
        mesh.box, mesh.center, mesh.size, None, volume, bounds.tolist(), scan.shells, scan.nbar_table, randoms
    )
