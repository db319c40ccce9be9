"""The work of a campaign on MPI ranks: one mock's catalogs in, its record out."""

import time
from dataclasses import replace

import numpy as np

from ensemble import doubts
from ensemble.estimator.estimator import Estimator, Multipoles
from ensemble.estimator.tracers import Pair
from ensemble.ranks import Comm
from ensemble.store.geometry import Geometry
from ensemble.store.layout import Record
from flows.campaign.load import Campaign, Sample
from flows.tasks.caching import cache_of
from flows.tasks.inputs import require_same_randoms, watched
from flows.tasks.reconstructing import Reconstructor
from flows.tasks.samples import (
    MeshGroup,
    calibrated,
    doubts_about_crosses,
    fitted_mesh,
    mesh_groups,
    sources_of,
    spectrum_names,
    survey_bounds,
)


class MockTask:
    """Measures mock after mock. It keeps an estimator for each mesh, with its tables and painted shared randoms.

    Args:
        comm: The ranks, which all make every call.
        campaign: What to measure.
        geometry: Of each sample, as the store has it.
        cross_shot_noise: Whether the store's cross spectra have the shot noise of common objects subtracted.
    """

    def __init__(self, comm: Comm, campaign: Campaign, geometry: dict[str, Geometry], cross_shot_noise: bool) -> None:
        self.comm = comm
        self.campaign = campaign
        self.geometry = geometry
        self.groups: list[tuple[MeshGroup, Estimator]] = []
        for group in mesh_groups(campaign):
            samples = [calibrated(sample, geometry[sample.name].nbar_table) for sample in group.samples]
            first = samples[0]
            mesh = fitted_mesh(first, geometry[first.name])
            bounds = survey_bounds(geometry[first.name])
            coarse_size = geometry[first.name].coarse_size
            spectrum = campaign.spectrum_of(first)
            needs_every_random = len(samples) > 1 or spectrum.theta_cut
            cache = None if needs_every_random else cache_of(campaign, first, geometry[first.name])
            close_randoms = _close_randoms(group, geometry)
            estimator = Estimator(
                mesh, spectrum, bounds, comm, len(samples), cross_shot_noise, coarse_size, cache, close_randoms
            )
            self.groups.append((group._replace(samples=samples), estimator))
        self.reconstructor = Reconstructor(comm, self._samples_from(0), geometry, self._release)
        self.other_axes = [
            MockTask(comm, turned, _seen_along(geometry, turned.spectrum.los), cross_shot_noise)
            for turned in campaign.other_axes
        ]

    def measure(self, mock: int) -> Record:
        """All spectra of one mock, with the warnings of every rank. Along several axes, their mean."""
        start = time.perf_counter()
        require_same_randoms(self.campaign, self.geometry, self.comm)
        with watched(self.campaign, sources_of(self.campaign.samples), mock, self.comm) as inputs:
            record = self._measure_along_all_axes(mock)
        return replace(record, inputs=inputs, seconds=time.perf_counter() - start)

    def _measure_along_all_axes(self, mock: int) -> Record:
        if not self.other_axes:
            return self._measure_along_own_axis(mock)
        records = []
        for task in (self, *self.other_axes):
            records.append(task._measure_along_own_axis(mock))
            task._release()
        return _mean_of(records)

    def _measure_along_own_axis(self, mock: int) -> Record:
        by_name: dict[str, Multipoles] = {}
        estimator_notes = []
        with doubts.collected() as file_notes:
            self.reconstructor.begin_mock()
            for index, (group, estimator) in enumerate(self.groups):
                measured = self._measure_group(group, estimator, mock)
                self.reconstructor.keep_for(self._samples_from(index + 1))
                by_name.update(zip(group.names, measured, strict=True))
                estimator_notes += estimator.notes + doubts_about_crosses(group)
        notes = self._notes_of_all_ranks(file_notes + self.reconstructor.notes + estimator_notes)

        spectra = [by_name[name] for name in spectrum_names(self.campaign)]
        return Record(
            mock=mock,
            power=np.array([spectrum.power for spectrum in spectra]),
            shot_noise=np.array([spectrum.shot_noise for spectrum in spectra]),
            norm=np.array([spectrum.norm for spectrum in spectra]),
            alpha=np.array([spectrum.alpha for spectrum in spectra]),
            data_weight=np.array([spectrum.data_weight for spectrum in spectra]),
            sources=self._files_read(mock),
            seconds=np.nan,
            notes=notes,
        )

    def _measure_group(self, group: MeshGroup, estimator: Estimator, mock: int) -> list[Multipoles]:
        """Only one estimator at a time holds its large arrays."""
        self._release(but=estimator)
        tracers = [self.reconstructor.tracer(sample, mock) for sample in group.samples]
        return estimator.measure(tracers, group.pairs)

    def _release(self, but: Estimator | None = None) -> None:
        for _, estimator in self.groups:
            if estimator is not but:
                estimator.release()

    def _samples_from(self, index: int) -> list[Sample]:
        """Those of this group and of all later ones."""
        return [sample for group, _ in self.groups[index:] for sample in group.samples]

    def _notes_of_all_ranks(self, own: list[str]) -> tuple[str, ...]:
        notes = []
        for of_rank in self.comm.allgather(own):
            notes += of_rank
        return tuple(dict.fromkeys(notes))

    def _files_read(self, mock: int) -> tuple[str, ...]:
        paths = [path for source in sources_of(self.campaign.samples) for path in source.paths(mock)]
        return tuple(dict.fromkeys(map(str, paths)))


def _seen_along(geometry: dict[str, Geometry], los: str | None) -> dict[str, Geometry]:
    return {name: replace(own, los=los) for name, own in geometry.items()}


def _mean_of(records: list[Record]) -> Record:
    means = {}
    for name in ("power", "shot_noise", "norm", "alpha", "data_weight"):
        means[name] = np.mean([getattr(record, name) for record in records], axis=0)
    notes = tuple(dict.fromkeys(note for record in records for note in record.notes))
    return replace(records[0], **means, notes=notes)


def _close_randoms(group: MeshGroup, geometry: dict[str, Geometry]) -> dict[Pair, np.ndarray]:
    """The close pairs of shared randoms that were counted for the whole campaign."""
    counted = {}
    for a, b in group.pairs:
        by_partner = geometry[group.samples[a].name].close_randoms or {}
        partner = group.samples[b].name
        if partner in by_partner:
            counted[a, b] = np.array(by_partner[partner])
    return counted
