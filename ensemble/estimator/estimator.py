"""The FKP estimator of power spectrum multipoles, for catalogs that come in pieces, mock after mock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble.errors import InputError
from ensemble.estimator import fkp, guards
from ensemble.estimator.correlator import Correlator
from ensemble.estimator.fkp import Painted
from ensemble.estimator.settings import NORM_CELL, Mesh, Spectrum, normalization
from ensemble.estimator.sweeps import subtract
from ensemble.estimator.totals import EVERYWHERE, Reading, Totals, union

SLACK = 1  # cells by which a mock may outgrow the bounds before it gets a region of its own


@dataclass(frozen=True)
class Tracer:
    data: Reading
    randoms: Reading | None = None


@dataclass(frozen=True)
class Measurement:
    power: np.ndarray  # (ell, k)
    shot_noise: float
    norm: float
    alpha: float


class Estimator:
    """Measures `tracers` samples on one fitted mesh. A survey gives the bounds of its randoms. All collective.

    Results depend on the catalogs and the bounds only, never on what was measured before.
    """

    def __init__(self, mesh: Mesh, spectrum: Spectrum, bounds: np.ndarray | None, comm: Any, tracers: int = 1) -> None:
        self.mesh, self.spectrum, self.bounds, self.comm = mesh, spectrum, bounds, comm
        self.correlator = Correlator(mesh, spectrum.edges, comm, bounds=bounds, los=spectrum.los, slots=tracers)
        self.notes: list[str] = []  # warnings about the last measurement
        self._shared: dict[int, Painted] = {}  # randoms, by tracer
        self._meshes: dict[tuple[str, int], np.ndarray] = {}
        self._nbar_checked = False

    def measure(self, tracers: Sequence[Tracer], pairs: Sequence[tuple[int, int]]) -> list[Measurement]:
        """The spectrum of each pair (a, b) of tracers: F_l from a, F_0 from b."""
        self.notes = []
        cell = self._norm_cell(tracers, pairs)
        data, randoms = self._paint_all(tracers, cell)
        if self.bounds is None:
            alphas = [0.0] * len(data)
            norms = [data[a].totals.w * data[b].totals.w / float(np.prod(self.mesh.box)) for a, b in pairs]
        else:
            found = union(self.bounds, *(painted.totals.bounds for painted in data + randoms))
            for painted in randoms + data:
                guards.require_inside(painted.totals, self.mesh, found)
            if (np.abs(found - self.bounds) > SLACK * self.mesh.spacing).any():
                return self._measure_outgrown(tracers, pairs, found)
            alphas = [fkp.alpha(d.totals, r.totals, self.spectrum.alpha) for d, r in zip(data, randoms, strict=True)]
            norms = [self._norm(tracers, pair, data, randoms, alphas, cell) for pair in pairs]
            self._nbar_checked = True
        noises = [d.totals.w2 for d in data]
        for slot, painted in enumerate(randoms):
            noises[slot] = fkp.self_pairs(data[slot].totals, painted.totals, alphas[slot])
            subtract(data[slot].meshes.ravel(), self.mesh.dtype.type(alphas[slot]), painted.meshes.ravel())
        results = []
        for (a, b), mean, norm in zip(pairs, self._mode_means(data, pairs), norms, strict=True):
            ells, noise = np.array(self.spectrum.ells)[:, None], noises[a] / norm if a == b else 0.0
            power = (2 * ells + 1) * mean / norm - noise * (ells == 0)
            if not np.isfinite(power[:, self.correlator.modes > 0]).all():
                remedy = 'Scale the weights, or use precision = "double".'
                raise InputError(f"The power of {data[a].totals.name} overflows. {remedy}")
            results.append(Measurement(power, noise, norm, alphas[a] if a == b and randoms else np.nan))
        return results

    def release(self) -> None:
        """Give back all large arrays but the painted shared randoms."""
        self.correlator.release()
        self._meshes.clear()

    def _uses_nbar(self, tracer: Tracer) -> bool:
        assert tracer.randoms
        return normalization(self.spectrum, tracer.randoms.has_nbar) == "nbar"

    def _norm_cell(self, tracers: Sequence[Tracer], pairs: Sequence[tuple[int, int]]) -> float | None:
        """The cell of the normalisation's mesh, if any. To check nbar, it is needed once and may be coarse."""
        if self.bounds is None:
            return None
        if not all(a == b and self._uses_nbar(tracers[a]) for a, b in pairs):
            return NORM_CELL
        return None if self._nbar_checked else max(NORM_CELL, float(np.ptp(self.bounds, axis=0).max()) / 200)

    def _paint_all(self, tracers: Sequence[Tracer], cell: float | None) -> tuple[list[Painted], list[Painted]]:
        data, randoms = [], []
        for slot, tracer in enumerate(tracers):
            data.append(self._paint(tracer.data, ("data", slot), cell))
            if tracer.randoms is None:
                self.notes += guards.doubts_about_box(data[-1].totals, self.mesh, str(self.spectrum.los))
                continue
            randoms.append(self._shared.get(slot) or self._paint(tracer.randoms, ("randoms", slot), cell))
            if tracer.randoms.shared:
                self._shared[slot] = randoms[-1]
            tracer.randoms.require_unchanged(randoms[-1].totals)
            self.notes += guards.doubts_about_survey(randoms[-1].totals, self.mesh, max(self.spectrum.ells))
        return data, randoms

    def _paint(self, reading: Reading, key: tuple[str, int], cell: float | None) -> Painted:
        painter, counter, box = self.correlator.painter, None, EVERYWHERE
        if key in self._meshes:
            self._meshes[key].fill(0)
        else:
            self._meshes[key] = painter.blank()
        if self.bounds is not None:
            box = guards.box_bounds(self.mesh)
            if cell:
                counter = fkp.norm_painter(self.bounds + np.outer([-SLACK, SLACK], self.mesh.spacing), cell, self.comm)
        totals = Totals(reading.name, box, guards.near_distance(self.mesh, max(self.spectrum.ells)))
        painted = Painted(totals, self._meshes[key], counter.blank() if counter else None)
        for position, w in totals.gather(reading.pieces(), self.comm):
            painter.paint(position, w, painted.meshes)
            if counter and painted.counts is not None:
                counter.paint(position, w, painted.counts)
        return painted

    def _norm(
        self,
        tracers: Sequence[Tracer],
        pair: tuple[int, int],
        data: list[Painted],
        randoms: list[Painted],
        alphas: list[float],
        cell: float | None,
    ) -> float:
        (a, b), from_mesh = pair, 0.0
        if cell:
            orders = [(a, a)] if a == b else [(a, b), (b, a)]
            overlaps = [fkp.mesh_norm(data[i], randoms[j], alphas[j], cell, self.comm) for i, j in orders]
            from_mesh = sum(overlaps) / len(overlaps)
        if a == b and self._uses_nbar(tracers[a]):
            if cell:
                self.notes += fkp.doubt_about_nbar(data[a].totals, randoms[a].totals, alphas[a], from_mesh, cell)
            return fkp.nbar_norm(randoms[a].totals, alphas[a])
        if not from_mesh > 0:
            raise InputError(
                f"{data[a].totals.name} and {randoms[b].totals.name} share no cell of {cell:g} Mpc/h, so there is "
                "no normalisation. Check that they cover the same volume."
            )
        return from_mesh

    def _mode_means(self, fields: list[Painted], pairs: Sequence[tuple[int, int]]) -> list[np.ndarray]:
        """<F_l conj F_0> of each pair. One set of transforms of a field serves all its partners."""
        correlator, ells = self.correlator, self.spectrum.ells
        partners = [[b for a, b in pairs if a == slot] for slot in range(len(fields))]
        for slot, field in enumerate(fields):
            correlator.deconvolve(slot, field.meshes, returning=bool(partners[slot]) and max(ells) > 0)
        sums: dict[tuple[int, int], np.ndarray] = {}
        for slot, (field, others) in enumerate(zip(fields, partners, strict=True)):
            if others:
                poles = np.stack([correlator.correlate(slot, field.meshes[0], ell, others) for ell in ells], axis=1)
                sums |= {(slot, other): values for other, values in zip(others, poles, strict=True)}
        return [sums[pair] / np.where(correlator.modes, correlator.modes, np.nan) for pair in pairs]

    def _measure_outgrown(
        self, tracers: Sequence[Tracer], pairs: Sequence[tuple[int, int]], bounds: np.ndarray
    ) -> list[Measurement]:
        self.release()
        wider = Estimator(self.mesh, self.spectrum, bounds, self.comm, len(tracers))
        results, self.notes = wider.measure(tracers, pairs), wider.notes
        wider.release()
        return results
