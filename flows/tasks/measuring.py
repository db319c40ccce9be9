"""The work of a campaign on MPI ranks: one mock's catalogs in, its record out."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ensemble import doubts
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.source import Source
from ensemble.estimator.estimator import Estimator, Multipoles, Tracer
from ensemble.estimator.totals import CatalogStream, Totals
from ensemble.ranks import Comm
from ensemble.store.layout import Record
from flows.campaign.load import Campaign, Sample
from flows.tasks.geometry import Geometry, Group, calibrated, groups, sample_names


def reading(source: Source, mock: int, comm: Comm, known: list[float] | None = None) -> CatalogStream:
    """A mock's catalog, as the estimator takes it. `known` is what shared randoms added up to before."""
    return CatalogStream(
        source.describe(mock),
        partial(source.pieces, mock, comm),
        source.has_nbar,
        source.shared,
        known if source.shared else None,
        partial(_redshift_at, source) if isinstance(source, Catalog) and source.sky else None,
    )


def _redshift_at(catalog: Catalog, distance: np.ndarray) -> np.ndarray:
    table = catalog.distances
    redshift = np.linspace(table.low, table.high, 4 * len(table.cubics))
    return np.interp(distance, table(redshift), redshift)


def tracer(sample: Sample, geometry: Geometry, mock: int, comm: Comm, named: bool = False) -> Tracer:
    """A sample's catalogs for one mock. Warnings name the sample if it is to be `named`."""
    randoms = reading(sample.randoms, mock, comm, geometry.randoms) if sample.randoms else None
    return Tracer(reading(sample.data, mock, comm), randoms, sample.name if named else None)


class Measurer:
    """Keeps an estimator for each mesh, and with it the tables and the painted shared randoms."""

    def __init__(self, campaign: Campaign, geometry: dict[str, Geometry], cross_shot_noise: bool, comm: Comm) -> None:
        self.campaign = campaign
        self.geometry = geometry
        self.comm = comm
        self.groups: list[tuple[Group, Estimator]] = []
        for group in groups(campaign):
            samples = [calibrated(sample, geometry[sample.name].nbar_table) for sample in group.samples]
            shape = geometry[samples[0].name]
            mesh = shape.mesh(samples[0].mesh)
            estimator = Estimator(mesh, campaign.spectrum, shape.bounds_array, comm, len(samples), cross_shot_noise)
            self.groups.append((group._replace(samples=samples), estimator))

    def measure(self, mock: int) -> Record:
        """All spectra of one mock, with the warnings of every rank."""
        start = time.perf_counter()
        by_name: dict[str, Multipoles] = {}
        notes = []
        with doubts.collected() as of_files:
            for group, estimator in self.groups:
                measured = self._measure_group(group, estimator, mock)
                by_name.update(zip(group.names, measured, strict=True))
                notes += estimator.notes
        everyones = [note for of_rank in self.comm.allgather(of_files + notes) for note in of_rank]
        results = [by_name[name] for name in sample_names(self.campaign)]
        return Record(
            mock,
            np.array([result.power for result in results]),
            np.array([result.shot_noise for result in results]),
            np.array([result.norm for result in results]),
            np.array([result.alpha for result in results]),
            self._paths(mock),
            time.perf_counter() - start,
            tuple(dict.fromkeys(everyones)),
        )

    def _measure_group(self, group: Group, estimator: Estimator, mock: int) -> list[Multipoles]:
        for _, other in self.groups:
            if other is not estimator:
                other.release()
        named = len(self.campaign.samples) > 1
        tracers = [tracer(sample, self.geometry[sample.name], mock, self.comm, named) for sample in group.samples]
        return estimator.measure(tracers, group.pairs)

    def _paths(self, mock: int) -> tuple[str, ...]:
        paths: list[Path] = []
        for sample in self.campaign.samples:
            paths += sample.data.paths(mock)
            paths += sample.randoms.paths(mock) if sample.randoms else ()
        return tuple(dict.fromkeys(map(str, paths)))


class WindowMeasurer:
    """From the randoms of the campaign's first mock."""

    def __init__(self, campaign: Campaign, geometry: dict[str, Geometry], comm: Comm) -> None:
        self.campaign, self.geometry, self.comm = campaign, geometry, comm

    def measure(self, name: str) -> tuple[Any, dict[str, float]]:
        """The window, and the summed weight of the mock's data in those of its samples whose randoms are its own."""
        from ensemble.estimator.window.matrix import box_window, survey_window

        campaign, by_name = self.campaign, {sample.name: sample for sample in self.campaign.samples}
        randoms, weights = [], {}
        for part in name.split("*"):
            shape = self.geometry[part]
            catalogs = tracer(calibrated(by_name[part], shape.nbar_table), shape, campaign.mocks[0], self.comm)
            if catalogs.randoms and shape.randoms:
                randoms.append((catalogs.randoms, shape.randoms[0]))
                if not catalogs.randoms.shared:
                    weights[part] = Totals(catalogs.data.name).scan(catalogs.data.pieces(), self.comm).w
        mesh, bounds = shape.mesh(by_name[part].mesh), shape.bounds_array
        if bounds is None:
            return box_window(mesh, campaign.spectrum, self.comm), weights
        return survey_window(randoms, mesh, campaign.spectrum, bounds, self.comm), weights
