"""The FKP estimator of power spectrum multipoles, for catalogs that come in pieces, mock after mock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.estimator import box_parts, comparison, fkp, guards, repeated_rows, shift_match, shifting
from ensemble.estimator.angular_cut.close_power import ClosePower, IndexedField
from ensemble.estimator.fkp import Painted
from ensemble.estimator.mesh_power import MeshPower
from ensemble.estimator.midpoint import SLOTS_A_TRACER, Slopes, doubts_about_series, from_both_ends
from ensemble.estimator.painting import SLACK, PaintedTracer, TracerPainter
from ensemble.estimator.randoms_cache import RandomsCache
from ensemble.estimator.self_pairs import SelfPairs
from ensemble.estimator.settings import NORM_CELL, Mesh, Spectrum, normalization
from ensemble.estimator.totals import union
from ensemble.estimator.tracers import Pair, Tracer
from ensemble.kernels.sweeps import subtract
from ensemble.ranks import Comm

COARSE_NORM_CELLS = 200  # along the survey, where the mesh normalisation only checks nbar


@dataclass(frozen=True)
class Multipoles:
    """The spectrum of one pair of tracers in one mock."""

    power: np.ndarray  # (ell, k), in (Mpc/h)^3, less the shot noise
    shot_noise: float  # (Mpc/h)^3
    norm: float  # I, in (h/Mpc)^3
    alpha: float  # NaN for a periodic box and for a cross spectrum
    data_weight: float  # the sum of w over the data; NaN for a cross spectrum


class Estimator:
    """Measures `tracers` samples on one fitted mesh. A survey gives the bounds of its randoms. All collective.

    Results depend on the catalogs and the bounds only, never on what was measured before. `cross_shot_noise` is
    False only to finish a store whose cross spectra keep the self-pairs of common objects. A lone tracer's shared
    randoms come from the `cache`, if there is one. `close_randoms` is what `ClosePower` knows of shared randoms.
    """

    def __init__(
        self,
        mesh: Mesh,
        spectrum: Spectrum,
        bounds: np.ndarray | None,
        comm: Comm,
        tracers: int = 1,
        cross_shot_noise: bool = True,
        coarse_size: tuple[int, ...] | None = None,
        cache: RandomsCache | None = None,
        close_randoms: Mapping[Pair, np.ndarray] | None = None,
    ) -> None:
        self.mesh = mesh
        self.spectrum = spectrum
        self.bounds = bounds  # None for a periodic box
        self.comm = comm
        self.tracers = tracers
        self.cross_shot_noise = cross_shot_noise
        slots = tracers * SLOTS_A_TRACER if spectrum.needs_slopes else tracers
        self.mesh_power = MeshPower(
            mesh, spectrum.edges, comm, bounds=bounds, los=spectrum.los, slots=slots, coarse_size=coarse_size
        )
        self.slopes = Slopes(self.mesh_power, spectrum.ells, tracers) if spectrum.needs_slopes else None
        self.close_power = ClosePower(mesh, spectrum, comm, close_randoms) if spectrum.theta_cut else None
        sky = self.close_power.sky if self.close_power else None
        self.painter = TracerPainter(self.mesh_power.painter, mesh, spectrum, bounds, comm, tracers > 1, sky, cache)
        self.notes: list[str] = []  # warnings about the last measurement
        self._self_pairs = SelfPairs(comm)
        self._nbar_checked = False

    def measure(self, tracers: Sequence[Tracer], pairs: Sequence[Pair]) -> list[Multipoles]:
        """The spectrum of each pair of tracers. Every call has the same pairs."""
        self.notes = []
        cell = self._norm_cell(tracers, pairs)
        painted = [self.painter.paint(tracer, slot, cell) for slot, tracer in enumerate(tracers)]
        for tracer, its_catalogs in zip(tracers, painted, strict=True):
            self._doubt(tracer, its_catalogs)
        if self.bounds is None:
            volume = float(np.prod(self.mesh.box))
            norms = [fkp.box_norm(painted[a].data.totals, painted[b].data.totals, volume) for a, b in pairs]
        else:
            reached = union(self.bounds, *(catalog.totals.bounds for one in painted for catalog in one.catalogs))
            for tracer, its_catalogs in zip(tracers, painted, strict=True):
                self._compare(tracer, its_catalogs, reached)
            if (np.abs(reached - self.bounds) > SLACK * self.mesh.spacing).any():
                del painted, its_catalogs
                return self._measure_outgrown(tracers, pairs, reached)
            norms = [self._norm(tracers, pair, painted, cell) for pair in pairs]
            self._nbar_checked = True

        alphas = [self._alpha(one.field_data, one.field_randoms) for one in painted]
        self_pairs = self._self_pairs.of(painted, alphas, pairs)
        close_pairs = [
            self._close_pairs(pair, painted, alphas, own) for pair, own in zip(pairs, self_pairs, strict=True)
        ]
        for one, alpha in zip(painted, alphas, strict=True):
            if one.field_randoms:
                subtract(one.field_data.meshes.ravel(), self.mesh.dtype.type(alpha), one.field_randoms.meshes.ravel())
        mode_means = self._mode_means([one.field_data for one in painted], pairs)

        results = []
        for index, (a, b) in enumerate(pairs):
            norm = norms[index]
            shot_noise = self._to_subtract(tracers[a], tracers[b], a == b, self_pairs[index]) / norm
            power = fkp.power(self.spectrum.ells, mode_means[index] - close_pairs[index], norm, shot_noise)
            self._require_finite(power, painted[a].data.totals.name)
            alpha = alphas[a] if a == b and painted[a].randoms else np.nan
            data_weight = painted[a].data.totals.w if a == b else np.nan
            results.append(Multipoles(power, shot_noise, norm, alpha, data_weight))
        return results

    def release(self) -> None:
        """Give back all large arrays but those of shared randoms."""
        self.mesh_power.release()
        self.painter.release()

    def _note(self, tracer: Tracer, texts: list[str]) -> None:
        self.notes += [doubts.of_sample(tracer.sample, text) for text in texts]

    def _uses_nbar(self, tracer: Tracer) -> bool:
        assert tracer.randoms
        return normalization(self.spectrum, tracer.randoms.has_nbar) == "nbar"

    def _norm_cell(self, tracers: Sequence[Tracer], pairs: Sequence[Pair]) -> float | None:
        """The cell of the normalisation's mesh, if any. To check nbar, it is needed once and may be coarse."""
        if self.bounds is None:
            return None
        all_from_nbar = all(a == b and self._uses_nbar(tracers[a]) for a, b in pairs)
        if not all_from_nbar:
            return NORM_CELL
        if self._nbar_checked:
            return None
        extent = float(np.ptp(self.bounds, axis=0).max())
        return max(NORM_CELL, extent / COARSE_NORM_CELLS)

    def _doubt(self, tracer: Tracer, painted: PaintedTracer) -> None:
        """Warn of what each catalog shows by itself, and of shifted randoms that do not suit the data."""
        data = painted.data
        self._note(tracer, guards.doubts_about_weights(data.totals))
        for catalog in painted.catalogs:
            self._note(tracer, repeated_rows.doubts(catalog.totals, is_data=catalog is data))
            if catalog.box_counts and not guards.falls_short(data.totals, self.mesh.box):  # that is box-side
                is_shifted = catalog.folded is not None
                self._note(tracer, box_parts.doubts(catalog.box_counts, catalog.totals, self.mesh.box, is_shifted))
        if painted.field_randoms and painted.field_randoms.folded is not None:
            self._note(tracer, shift_match.doubts(data, painted.randoms, painted.field_randoms, self.mesh.box))
        if not painted.randoms:
            self._note(tracer, guards.doubts_about_box(data.totals, self.mesh, str(self.spectrum.los)))
            return
        assert painted.field_randoms
        self._note(tracer, guards.doubts_about_weights(painted.randoms.totals))
        self._note(tracer, guards.doubts_about_survey(painted.field_randoms.totals, self.mesh, max(self.spectrum.ells)))
        if tracer.shifted and tracer.shifted.data:
            self._note(tracer, shifting.doubts_about_room(self.mesh, painted.randoms.totals.bounds))
        elif tracer.shifted:
            self._note(tracer, guards.doubts_about_weights(painted.field_randoms.totals))
        self._note(tracer, guards.doubts_about_cut(self.spectrum.theta_cut, bool(tracer.shifted)))
        assert data.thinned
        self._note(tracer, doubts_about_series(data.thinned.position, self.spectrum))

    def _compare(self, tracer: Tracer, painted: PaintedTracer, reached: np.ndarray) -> None:
        """Warn where data and randoms differ, and refuse objects outside the box. All lie within `reached`."""
        mismatches = self._mismatches(tracer, painted.data, painted.randoms)
        if tracer.shifted and not tracer.shifted.data:  # such data stray from the randoms by their shifts
            mismatches = self._mismatches(tracer, painted.data, painted.field_randoms)
        for catalog in painted.catalogs:
            guards.require_inside(catalog.totals, self.mesh, reached, mismatches)
        self._note(tracer, [mismatch.warning for mismatch in mismatches])

    def _mismatches(self, tracer: Tracer, data: Painted, randoms: Painted | None) -> list[comparison.Mismatch]:
        assert data.thinned and randoms
        mismatches = comparison.compare(data.thinned, randoms.footprint, tracer.data.to_redshift)
        comparison.require_overlap(mismatches, data.totals.name, randoms.totals.name)
        return mismatches

    def _alpha(self, data: Painted, randoms: Painted | None) -> float:
        """In a periodic box, the field must have a mean of zero whatever the convention."""
        convention = "total" if self.bounds is None else self.spectrum.alpha
        return fkp.alpha(data.totals, randoms.totals, convention) if randoms else 0.0

    def _norm(self, tracers: Sequence[Tracer], pair: Pair, painted: list[PaintedTracer], cell: float | None) -> float:
        """The normalisation I of a survey's spectrum, from nbar or else from the mesh."""
        a, b = pair
        data = painted[a].data
        randoms = painted[b].randoms
        assert randoms
        from_mesh = 0.0
        if cell:
            orders = [(a, a)] if a == b else [(a, b), (b, a)]
            from_mesh = sum(self._overlap(painted[i], painted[j], cell) for i, j in orders) / len(orders)
        if a == b and self._uses_nbar(tracers[a]):
            alpha = self._alpha(data, randoms)
            if cell:
                self._note(tracers[a], fkp.doubt_about_nbar(data.totals, randoms.totals, alpha, from_mesh, cell))
            return fkp.nbar_norm(randoms.totals, alpha)
        if not from_mesh > 0:
            raise InputError(
                f"{data.totals.name} and {randoms.totals.name} share no cell of {cell:g} Mpc/h, so there is "
                "no normalisation. Check that they cover the same volume."
            )
        return from_mesh

    def _overlap(self, a: PaintedTracer, b: PaintedTracer, cell: float) -> float:
        """Of one tracer's data and the other's randoms."""
        assert b.randoms
        return fkp.mesh_norm(a.data, b.randoms, self._alpha(b.data, b.randoms), cell, self.comm)

    def _to_subtract(self, a: Tracer, b: Tracer, is_auto: bool, self_pairs: float) -> float:
        if is_auto or self.cross_shot_noise:
            return self_pairs
        if self_pairs:
            self.notes.append(doubts.about_cross_shot_noise(f"{a.sample}*{b.sample}"))
        return 0.0

    def _close_pairs(
        self, pair: Pair, painted: list[PaintedTracer], alphas: list[float], self_pairs: float
    ) -> np.ndarray | float:
        """What the angular cut takes from <F_l conj F_0>. It leaves the `self_pairs`, which are the shot noise."""
        if not self.close_power:
            return 0.0
        fields = []
        for slot in pair:
            data, randoms = painted[slot].field_data, painted[slot].field_randoms
            assert data.on_sky and randoms and randoms.on_sky
            fields.append(IndexedField(data.on_sky, randoms.on_sky, alphas[slot], painted[slot].shares_field_randoms))
        close = self.close_power.of_fields(pair, *fields)
        if pair[0] != pair[1]:
            close[np.equal(self.spectrum.ells, 0)] -= self_pairs
        return close

    def _mode_means(self, fields: list[Painted], pairs: Sequence[Pair]) -> list[np.ndarray]:
        """<F_l conj F_0> of each pair. One set of transforms of a field serves all its partners."""
        mesh_power = self.mesh_power
        ells = self.spectrum.ells
        partners: list[list[int]] = [[] for _ in fields]
        swapped = [(b, a) for a, b in pairs] if self.slopes else []
        for a, b in dict.fromkeys([*pairs, *swapped]):
            partners[a].append(b)
        for slot, field in enumerate(fields):
            needs_harmonics = bool(partners[slot]) and max(ells) > 0
            mesh_power.deconvolve(slot, field.meshes, keep_field=needs_harmonics)

        sums: dict[Pair, np.ndarray] = {}
        for slot, field in enumerate(fields):
            if not partners[slot]:
                continue
            by_ell = [mesh_power.correlate(slot, field.meshes[0], ell, partners[slot]) for ell in ells]
            for partner, poles in zip(partners[slot], np.stack(by_ell, axis=1), strict=True):
                sums[slot, partner] = poles
        if self.slopes:
            slopes = self.slopes.sums([field.meshes[0] for field in fields], partners)
            at_end = {pair: sums[pair] + slopes[pair] for pair in sums}
            sums = {(a, b): from_both_ends(ells, at_end[a, b], at_end[b, a]) for a, b in pairs}
        return [mesh_power.mean_over_modes(sums[pair]) for pair in pairs]

    def _require_finite(self, power: np.ndarray, name: str) -> None:
        filled = self.mesh_power.modes > 0
        if not np.isfinite(power[:, filled]).all():
            raise InputError(f'The power of {name} overflows. Scale the weights, or use precision = "double".')

    def _measure_outgrown(
        self, tracers: Sequence[Tracer], pairs: Sequence[Pair], bounds: np.ndarray
    ) -> list[Multipoles]:
        """Measure a mock that reaches beyond the usual bounds, with an estimator of its own, on the full mesh."""
        self.release()
        known = self.close_power.of_shared_randoms if self.close_power else None
        wider = Estimator(
            self.mesh, self.spectrum, bounds, self.comm, self.tracers, self.cross_shot_noise, close_randoms=known
        )
        results = wider.measure(tracers, pairs)
        self.notes = wider.notes
        wider.release()
        return results
