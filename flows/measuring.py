"""The work of a campaign on MPI ranks: one mock's catalogs in, its record out."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np

from ensemble.catalogs.source import Source
from ensemble.errors import EnsembleWarning
from ensemble.estimator.estimator import Estimator, Measurement, Tracer
from ensemble.estimator.totals import Reading, Totals
from ensemble.store.layout import Record
from flows.campaign.load import Campaign, Sample
from flows.geometry import Geometry, Group, calibrated, groups, sample_names


def reading(source: Source, mock: int, comm: Any, known: list[float] | None = None) -> Reading:
    pieces = partial(source.pieces, mock, comm)
    return Reading(source.describe(mock), pieces, source.has_nbar, source.shared, known if source.shared else None)


def tracer(sample: Sample, geometry: Geometry, mock: int, comm: Any) -> Tracer:
    randoms = reading(sample.randoms, mock, comm, geometry.randoms) if sample.randoms else None
    return Tracer(reading(sample.data, mock, comm), randoms)


class Measurer:
    """Keeps an estimator for each mesh, and with it the tables and the painted shared randoms."""

    def __init__(self, campaign: Campaign, geometry: dict[str, Geometry], comm: Any) -> None:
        self.campaign, self.geometry, self.comm = campaign, geometry, comm
        self.groups: list[tuple[Group, Estimator]] = []
        for group in groups(campaign):
            samples = [calibrated(sample, geometry[sample.name].nbar_table) for sample in group.samples]
            shape = geometry[samples[0].name]
            estimator = Estimator(
                shape.mesh(samples[0].mesh), campaign.spectrum, shape.bounds_array, comm, len(samples)
            )
            self.groups.append((group._replace(samples=samples), estimator))

    def measure(self, mock: int) -> Record:
        start, notes = time.perf_counter(), []
        results: dict[str, Measurement] = {}
        sources = [source for sample in self.campaign.samples for source in (sample.data, sample.randoms) if source]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EnsembleWarning)
            for group, estimator in self.groups:
                results |= dict(zip(group.names, self._measure_group(group, estimator, mock), strict=True))
                notes += estimator.notes
        notes += [str(warning.message) for warning in caught if warning.category is EnsembleWarning]
        ordered = [results[name] for name in sample_names(self.campaign)]
        power, shot_noise, norm, alpha = (
            np.array([getattr(result, name) for result in ordered]) for name in ("power", "shot_noise", "norm", "alpha")
        )
        paths = dict.fromkeys(str(path) for source in sources for path in source.paths(mock))
        everyones = dict.fromkeys(note for some in self.comm.allgather(notes) for note in some)
        return Record(mock, power, shot_noise, norm, alpha, tuple(paths), time.perf_counter() - start, tuple(everyones))

    def _measure_group(self, group: Group, estimator: Estimator, mock: int) -> list[Measurement]:
        for _, other in self.groups:
            if other is not estimator:
                other.release()
        tracers = [tracer(sample, self.geometry[sample.name], mock, self.comm) for sample in group.samples]
        return estimator.measure(tracers, group.pairs)


class WindowMeasurer:
    """From the randoms of the campaign's first mock."""

    def __init__(self, campaign: Campaign, geometry: dict[str, Geometry], comm: Any) -> None:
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
