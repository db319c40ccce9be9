"""The work of a campaign on MPI ranks: one mock's catalogs in, its record out."""

import time
import warnings
from functools import partial
from math import isclose
from typing import Any

import numpy as np

from ensemble.catalogs.source import Source
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.estimator import Estimator, Measurement, Reading, Tracer
from ensemble.store.layout import Record
from flows.campaign.load import Campaign
from flows.geometry import Geometry, Group, calibrated, groups, sample_names


def reading(source: Source, mock: int, comm: Any) -> Reading:
    return Reading(source.describe(mock), partial(source.pieces, mock, comm), source.has_nbar, source.shared)


class Measurer:
    """Keeps an estimator for each mesh, and with it the tables and the painted shared randoms."""

    def __init__(self, campaign: Campaign, geometry: dict[str, Geometry], comm: Any) -> None:
        self.campaign, self.geometry, self.comm = campaign, geometry, comm
        self.groups: list[tuple[Group, Estimator]] = []
        for group in groups(campaign):
            samples = [calibrated(sample, geometry[sample.name].nbar_table) for sample in group.samples]
            shape = geometry[samples[0].name]
            estimator = Estimator(shape.mesh(samples[0].mesh), campaign.spectrum, shape.corners, comm, len(samples))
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
        tracers = [
            Tracer(*(reading(source, mock, self.comm) for source in (sample.data, sample.randoms) if source))
            for sample in group.samples
        ]
        results = estimator.measure(tracers, group.pairs)
        for slot, painted in estimator.shared.items():
            now, (count, w) = painted.totals, self.geometry[group.samples[slot].name].randoms or (0, 0)
            if now.count != count or not isclose(now.w, w, rel_tol=1e-7):
                raise InputError(
                    f"The shared randoms, {now.name}, have changed since the store was made: {now.count} objects of "
                    f"weight {now.w:.8g}, where there were {count} of weight {w:.8g}. Restore them, or use a new store."
                )
        if not all(np.isfinite(result.power[:, estimator.correlator.modes > 0]).all() for result in results):
            raise InputError(
                f'The power of {tracers[0].data.name} overflows. Scale the weights, or use precision = "double".'
            )
        return results


class WindowMeasurer:
    """From the randoms of the campaign's first mock."""

    def __init__(self, campaign: Campaign, geometry: dict[str, Geometry], comm: Any) -> None:
        self.campaign, self.geometry, self.comm = campaign, geometry, comm

    def measure(self, name: str) -> Any:
        from ensemble.estimator.window.matrix import box_window, survey_window

        campaign, by_name = self.campaign, {sample.name: sample for sample in self.campaign.samples}
        samples = [calibrated(by_name[part], self.geometry[part].nbar_table) for part in name.split("*")]
        shape = self.geometry[samples[0].name]
        mesh, bounds = shape.mesh(samples[0].mesh), shape.corners
        if bounds is None:
            return box_window(mesh, campaign.spectrum, self.comm)
        randoms = [
            (reading(sample.randoms, campaign.mocks[0], self.comm), counted[0])
            for sample in samples
            if sample.randoms and (counted := self.geometry[sample.name].randoms)
        ]
        return survey_window(randoms, mesh, campaign.spectrum, bounds, self.comm)
