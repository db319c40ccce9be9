"""One pass over each of a tracer's catalogs, which gathers all that the estimator needs of it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ensemble.estimator import box_parts, comparison, fkp, guards, shift_match
from ensemble.estimator.angular_cut.sky_index import Sky, SkySorter
from ensemble.estimator.common_objects import Fingerprints
from ensemble.estimator.fkp import Painted
from ensemble.estimator.randoms_cache import RandomsCache
from ensemble.estimator.repeated_rows import RepeatedRows
from ensemble.estimator.saved_randoms import Painters
from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.estimator.thinning import Thinner
from ensemble.estimator.totals import EVERYWHERE, CatalogStream, Totals
from ensemble.estimator.tracers import Tracer
from ensemble.kernels.painting import Painter
from ensemble.ranks import Comm

SLACK = 1  # cells by which a mock may outgrow the bounds before it gets a region of its own


class Role(NamedTuple):
    """What a catalog is to its tracer."""

    is_data: bool
    normalises: bool
    in_field: bool
    is_lattice: bool = False
    shifted_elsewhere: bool = False  # is its tracer


class PaintedTracer(NamedTuple):
    """`data` and `randoms` give the normalisation, and the others the field. Only a reconstruction parts them."""

    data: Painted
    randoms: Painted | None
    field_data: Painted
    field_randoms: Painted | None
    is_lattice: bool  # are those randoms
    shares_field_randoms: bool  # with every other mock

    @property
    def catalogs(self) -> list[Painted]:
        """Each once, and randoms first."""
        by_identity = {id(one): one for one in (self.randoms, self.data, self.field_randoms, self.field_data) if one}
        return list(by_identity.values())


class TracerPainter:
    """Paints mock after mock in the same memory, and shared randoms once. All collective.

    Args:
        painter: That of the field.
        mesh: The fitted mesh.
        spectrum: What is to be measured.
        bounds: Of a survey; None for a periodic box.
        comm: The ranks.
        crossed: Whether there are cross spectra, for which common objects must be found.
        sky: For an angular cut.
        cache: Of a lone tracer's shared randoms.
    """

    def __init__(
        self,
        painter: Painter,
        mesh: Mesh,
        spectrum: Spectrum,
        bounds: np.ndarray | None,
        comm: Comm,
        crossed: bool,
        sky: Sky | None,
        cache: RandomsCache | None,
    ) -> None:
        assert not (cache and (crossed or sky)), "they need every random, which no cache holds"
        self.painter = painter
        self.mesh = mesh
        self.spectrum = spectrum
        self.bounds = bounds
        self.comm = comm
        self.crossed = crossed
        self.sky = sky
        self.cache = cache
        self.shared: dict[tuple[Role, int], Painted] = {}  # randoms, by role and tracer
        self._meshes: dict[tuple[bool, int], np.ndarray] = {}

    def paint(self, tracer: Tracer, slot: int, cell: float | None) -> PaintedTracer:
        """`slot` tells the tracers apart. `cell` is that of the normalisation's mesh, if one is wanted."""
        shifted = tracer.shifted
        data_are_field = not (shifted and shifted.data)
        role_of = partial(Role, shifted_elsewhere=bool(shifted and not shifted.data))
        data = self._paint(tracer.data, role_of(is_data=True, normalises=True, in_field=data_are_field), slot, cell)
        randoms = None
        if tracer.randoms:
            role = role_of(is_data=False, normalises=True, in_field=not shifted)
            randoms = self._randoms(tracer.randoms, role, slot, cell)
        if not shifted:
            return PaintedTracer(data, randoms, data, randoms, False, bool(tracer.randoms and tracer.randoms.shared))

        field_data = data
        if shifted.data:
            field_data = self._paint(shifted.data, Role(is_data=True, normalises=False, in_field=True), slot, cell)
        role = role_of(is_data=False, normalises=False, in_field=True, is_lattice=shifted.is_lattice)
        field_randoms = self._randoms(shifted.randoms, role, slot, cell)
        return PaintedTracer(data, randoms, field_data, field_randoms, shifted.is_lattice, shifted.randoms.shared)

    def release(self) -> None:
        """Give back all meshes but those of shared randoms."""
        self._meshes.clear()

    def _randoms(self, catalog: CatalogStream, role: Role, slot: int, cell: float | None) -> Painted:
        painted = self.shared.get((role, slot)) or self._new_randoms(catalog, role, slot, cell)
        if catalog.shared:
            self.shared[role, slot] = painted
        catalog.require_unchanged(painted.totals)
        return painted

    def _new_randoms(self, catalog: CatalogStream, role: Role, slot: int, cell: float | None) -> Painted:
        paint = partial(self._paint, catalog, role, slot, cell)
        if not (self.cache and catalog.shared and role.normalises and role.in_field):
            return paint()
        assert self.bounds is not None
        painters = Painters(self.painter, self._norm_painter(cell))
        settings = repr((catalog.name, self.mesh, self.spectrum, self.bounds.tolist(), cell))
        return self.cache.painted(paint, painters, settings, self.comm)

    def _norm_painter(self, cell: float | None) -> Painter | None:
        if self.bounds is None or not cell:
            return None
        slack = np.outer([-SLACK, SLACK], self.mesh.spacing)
        return fkp.norm_painter(self.bounds + slack, cell, self.comm)

    def _paint(self, catalog: CatalogStream, role: Role, slot: int, cell: float | None) -> Painted:
        box = EVERYWHERE
        thinner = None
        if self.bounds is not None:
            box = guards.box_bounds(self.mesh)
            kept = comparison.DATA_KEPT if role.is_data else comparison.RANDOMS_KEPT
            thinner = Thinner(kept // self.comm.size)
        norm_painter = self._norm_painter(cell) if role.normalises else None
        sorter = SkySorter(self.sky) if self.sky and role.in_field else None
        periodic_box = self.mesh.box if self.bounds is None else None
        has_fingerprints = self.crossed and role.in_field and not role.is_lattice
        totals = Totals(catalog.name, box, guards.near_distance(self.mesh, max(self.spectrum.ells)))
        painted = Painted(
            totals,
            self._blank_meshes(role.is_data, slot) if role.in_field else np.empty(0),
            counts=norm_painter.blank() if norm_painter else None,
            fingerprints=Fingerprints(periodic_box) if has_fingerprints else None,
        )

        is_input = role.normalises or role.shifted_elsewhere  # and not the work of our own reconstruction
        repeats = RepeatedRows() if is_input else None
        counter = box_parts.BoxCounter(periodic_box) if periodic_box and is_input else None
        folded = shift_match.folding_grid(periodic_box) if role.shifted_elsewhere else None

        gatherers = [one for one in (thinner, sorter, painted.fingerprints, repeats, counter, folded) if one]
        for position, w in totals.gather(catalog.pieces(), self.comm):
            if role.in_field:
                self.painter.paint(position, w, painted.meshes)
            if norm_painter and painted.counts is not None:
                norm_painter.paint(position, w, painted.counts)
            for gatherer in gatherers:
                gatherer.add(position, w)
        if thinner:
            painted.thinned = thinner.points(self.comm)
        if sorter:
            painted.on_sky = sorter.index()
        if repeats:
            totals.repeated = repeats.suspect_share(role.is_data, self.comm)
        if counter:
            painted.box_counts = counter.counts(self.comm)
        if folded:
            painted.folded = folded.sums(self.comm)
        return painted

    def _blank_meshes(self, is_data: bool, slot: int) -> np.ndarray:
        if (is_data, slot) in self._meshes:
            self._meshes[is_data, slot].fill(0)
        else:
            self._meshes[is_data, slot] = self.painter.blank()
        return self._meshes[is_data, slot]
