"""Is a part of a periodic box missing, or filled twice? Either passes for large-scale power.

Objects are counted in slabs, columns and cubes of several widths, in every place. A part is judged by the scatter
among all those of its shape, so the catalog's own clustering sets the bar.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, xlogy

from ensemble.doubts import doubt
from ensemble.estimator.thinning import CellSums
from ensemble.estimator.totals import Totals
from ensemble.ranks import Comm
from ensemble.reconstruction.settings import SHIFT_ROOM

CELLS = 32  # along each side, for cubes and columns
SLABS = 512
GRIDS = ((CELLS, CELLS, CELLS), (SLABS, 1, 1), (1, SLABS, 1), (1, 1, SLABS))
LARGEST = 0.15  # part, as a share of the volume
EMPTY = 0.25  # of the mean count, at most: velocities and satellites carry some objects into a gap
DOUBLE = 1.5  # of the mean count, at least
LEAST_DOUBLED = 0.01  # of the volume; a smaller excess may be a cluster
CAP = 2  # times the mean, on the count of a cell, so that one cluster does not rule its part
EVIDENCE = 25.0  # sigma^2, less an allowance for the number of places that were tried


class BoxCounter:
    """Counts the objects that have a weight, in each of the GRIDS."""

    def __init__(self, box: Sequence[float]) -> None:
        self._grids = [CellSums(box, shape) for shape in GRIDS]

    def add(self, position: np.ndarray, w: np.ndarray) -> None:
        ones = (w != 0).astype(float)
        for grid in self._grids:
            grid.add(position, ones)

    def counts(self, comm: Comm) -> list[np.ndarray]:
        return [grid.sums(comm) for grid in self._grids]


@dataclass(frozen=True)
class Part:
    """Its lowest corner and its sides are in units of the box's. It holds `ratio` times the mean count."""

    start: np.ndarray
    sides: np.ndarray
    ratio: float
    evidence: float


@dataclass(frozen=True)
class PartCounts:
    """The count of a part with these sides, when it starts at each cell. Variances are relative, less Poisson's."""

    sides: np.ndarray
    counts: np.ndarray
    mean: float
    least_variance: float  # if its cells were independent, which covers lattices and rounded positions

    @cached_property
    def _ordered(self) -> np.ndarray:
        return np.sort(self.counts, axis=None)

    def _at(self, sigmas: float) -> float:
        """The quantile that a Gaussian has so far above its mean."""
        return float(self._ordered[int(ndtr(sigmas) * self.counts.size)])

    @cached_property
    def variance_above(self) -> float:
        """From the fuller parts, which a gap does not reach. Beside wide gaps, only the fullest are whole."""
        sigma = min(self._at(1.1) - self._at(0.1), 1.3 * (self._at(1.8) - self._at(0.8)))
        usual = max(self._at(0), self.mean)
        return (sigma / usual) ** 2 - 1 / usual

    @cached_property
    def variance_below(self) -> float:
        """Of a lognormal, from the emptier parts, which an excess does not reach."""
        sigma = np.log(max(self._at(0), 0.5) / max(self._at(-1), 0.5))
        return float(np.expm1(sigma**2)) - 1 / self.mean

    def extremes(self, cubes: list["PartCounts"]) -> Iterator[Part]:
        """The emptiest part and the fullest, if they are far from the mean.

        Few large parts fit in a box, so they are taken to vary no less than a sum of small `cubes` would.
        """
        cubes_within = [np.maximum(1, self.sides / cube.sides).prod() for cube in cubes]
        ratio = float(self.counts.min()) / self.mean
        if ratio < EMPTY and 2 * self.mean > EVIDENCE:
            of_cubes = np.divide([cube.variance_above for cube in cubes], cubes_within)
            variance = max(self.variance_above, self.least_variance, *of_cubes)
            groups = 1 / (variance + 1 / self.mean)  # that fall independently, and so are Poisson
            yield self._part(self.counts.argmin(), ratio, 2 * groups * (xlogy(ratio, ratio) + 1 - ratio))

        ratio = float(self.counts.max()) / self.mean
        is_capped = self.counts.size > SLABS
        if ratio > DOUBLE and is_capped and self.sides.prod() > LEAST_DOUBLED:
            of_cubes = np.divide([cube.variance_below for cube in cubes], cubes_within)
            variance = max(self.variance_below, self.least_variance, *of_cubes)
            of_logarithm = np.log1p(variance + 1 / (ratio * self.mean))
            yield self._part(self.counts.argmax(), ratio, np.log(ratio) ** 2 / of_logarithm)

    def _part(self, place: np.intp, ratio: float, sigmas_squared: float) -> Part:
        start = np.divide(np.unravel_index(place, self.counts.shape), self.counts.shape)
        allowance = -3 * np.log(self.sides.prod())
        return Part(start, self.sides, ratio, sigmas_squared - allowance)


def doubts(counts: list[np.ndarray], totals: Totals, box: Sequence[float], is_shifted: bool) -> list[str]:
    """The warning, if any, from what a `BoxCounter` gave. It names an empty part before a full one."""
    cleared = 2 * SHIFT_ROOM if is_shifted else 0.0  # a reconstruction sweeps the objects out of a rich cluster
    parts = [part for part in _odd_parts(counts) if (part.sides * box).max() > cleared]
    part = max(parts, key=lambda part: (part.ratio < 1, part.evidence), default=None)
    if part is None:
        return []
    lowest = totals.bounds[0]
    middles = lowest + ((part.start + part.sides / 2) * box - lowest) % box  # in the catalog's own range
    starts = np.rint(middles - part.sides * box / 2) + 0.0  # which prints no minus zero
    ends = starts + part.sides * box
    spans = [f"{axis} = {starts[i]:.0f} to {ends[i]:.0f}" for i, axis in enumerate("xyz") if part.sides[i] < 1]
    state, cause = ("nearly empty", "is missing") if part.ratio < 1 else ("far too full", "was joined twice")
    message = (
        f"A part of the box is {state} in {totals.name}: at least {100 * part.sides.prod():.2g}% of the volume, near "
        f"{', '.join(spans)} Mpc/h. That passes for power on large scales. Check that no file or sub-box {cause}."
    )
    return [doubt("box-part", message)]


def _odd_parts(counts: list[np.ndarray]) -> list[Part]:
    """Those that neither chance nor clustering explains."""
    cells, *slabs = counts
    capped = np.minimum(cells, np.ceil(CAP * cells.mean()))
    columns = [capped.sum(axis, keepdims=True) for axis in range(3)]
    shapes = [shape for grid in (capped, *columns, *slabs) for shape in _of_all_widths(grid)]
    small_cubes = [shape for shape in shapes if shape.sides.max() <= 1 / 4]
    return [part for shape in shapes for part in shape.extremes(small_cubes) if part.evidence > EVIDENCE]


def _of_all_widths(grid: np.ndarray) -> Iterator[PartCounts]:
    """For parts that are 3, 6, 12, ... and 4, 8, 16, ... cells wide."""
    mean = grid.mean()
    cell_variance = max(grid.var() - mean, 0) / mean**2
    axes = np.flatnonzero(np.greater(grid.shape, 1))
    for first_width in (3, 4):
        counts, width, factor = grid.astype(np.float32), 1, first_width
        while (sides := np.minimum(factor * width / np.array(grid.shape), 1)).prod() <= LARGEST:
            for axis in axes:
                counts = sum((np.roll(counts, -step * width, axis) for step in range(1, factor)), counts)
            width, factor = factor * width, 2
            cells_within = width ** len(axes)
            yield PartCounts(sides, counts, mean * cells_within, cell_variance / cells_within)
