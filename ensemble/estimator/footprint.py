"""Where a survey's randoms lie: cells of about equal weight, on the sky and along the line of sight."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.estimator.thinning import Points

PIXELS = 128  # along each side of the map of the sky
STEPS = 1024  # of distance
STRIPS = 16  # the sky is cut into this many strips, and each strip into as many patches
SHELLS = 64
FINER = 1024  # values closer than a step or a pixel over this count as one
RANDOMS_A_BIN = 30  # on average, so that a bin without any is really outside the survey


@dataclass(frozen=True)
class Located:
    """The objects of a catalog, placed in a footprint."""

    points: Points
    distance: np.ndarray  # Mpc/h
    step: np.ndarray  # of distance: 0 and STEPS + 1 are beyond the randoms
    column: np.ndarray  # on the map: 0 and PIXELS + 1 are beyond the randoms
    row: np.ndarray


@dataclass(frozen=True)
class Support:
    """The bins that hold randoms, and the share of the survey that the others are expected to hold by chance."""

    occupied: np.ndarray
    missed: float


@dataclass(frozen=True)
class CellCounts:
    """The sums of w and of w^2 in each cell, of shape (patch, shell); or in each patch, or in each shell."""

    w: np.ndarray
    w2: np.ndarray

    @cached_property
    def by_patch(self) -> "CellCounts":
        return CellCounts(self.w.sum(axis=1), self.w2.sum(axis=1))

    @cached_property
    def by_shell(self) -> "CellCounts":
        return CellCounts(self.w.sum(axis=0), self.w2.sum(axis=0))


class Footprint:
    """Cells laid out on the randoms. The sky is mapped by Lambert's equal-area projection about their centre."""

    def __init__(self, randoms: Points) -> None:
        distance = _lengths(randoms.position)
        self._axes = _axes_about(randoms.position.T @ (1 / distance))
        east, north = self._project(randoms.position, distance)
        self._ranges = [_range_of(values) for values in (distance, east, north)]
        self.randoms = self._place(randoms, distance, east, north)

        self._shell_of_step = _equal_parts(np.bincount(self.randoms.step, randoms.w, STEPS + 2), SHELLS)
        self._patch_of_pixel = _patches(_sky_map(self.randoms.column, self.randoms.row, randoms.w))
        self.counts = self.count(self.randoms)

        # Randoms often repeat: "shuffled" ones take their redshifts from a few galaxies.
        steps = self._distinct_by_step(distance)
        pixels = self._distinct_by_pixel(east, north)
        self.radial_repeats = len(distance) / steps.sum()
        self.sky_repeats = len(distance) / pixels.sum()
        self.radial_support, step_share = _support(steps)
        self.sky_support, pixel_share = _support(pixels)
        self.shell_depth, self.shell_volume = self._shell_sizes(step_share)
        self.patch_area = self._patch_areas(pixel_share)

    def locate(self, points: Points) -> Located:
        """Place any objects on the randoms' map and scale of distance."""
        distance = _lengths(points.position)
        east, north = self._project(points.position, distance)
        return self._place(points, distance, east, north)

    def shell(self, objects: Located) -> np.ndarray:
        """The shell of each object. Those beyond the randoms belong to the nearest."""
        return self._shell_of_step[objects.step]

    def patch(self, objects: Located) -> np.ndarray:
        """The patch of each object, as strip * STRIPS + its place in the strip."""
        return self._patch_of_pixel[objects.column, objects.row]

    def count(self, objects: Located) -> CellCounts:
        cell = self.patch(objects) * SHELLS + self.shell(objects)
        shape = (STRIPS**2, SHELLS)
        w = np.bincount(cell, objects.points.w, STRIPS**2 * SHELLS)
        w2 = np.bincount(cell, objects.points.w**2, STRIPS**2 * SHELLS)
        return CellCounts(w.reshape(shape), w2.reshape(shape))

    def _project(self, position: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        east, north, towards = self._axes @ position.T / distance
        stretch = np.sqrt(2 / np.maximum(1 + towards, 1e-12))
        return stretch * east, stretch * north

    def _place(self, points: Points, distance: np.ndarray, east: np.ndarray, north: np.ndarray) -> Located:
        step = _bin_of(distance, self._ranges[0], STEPS)
        column = _bin_of(east, self._ranges[1], PIXELS)
        row = _bin_of(north, self._ranges[2], PIXELS)
        return Located(points, distance, step, column, row)

    def _distinct_by_step(self, distance: np.ndarray) -> np.ndarray:
        """The number of different distances in each step."""
        fine = _bin_of(distance, self._ranges[0], STEPS * FINER) - 1
        return np.bincount(_distinct(fine) // FINER + 1, minlength=STEPS + 2)

    def _distinct_by_pixel(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """The number of different directions in each pixel."""
        side = PIXELS * FINER
        fine_column = _bin_of(east, self._ranges[1], side) - 1
        fine_row = _bin_of(north, self._ranges[2], side) - 1
        column, row = np.divmod(_distinct(fine_column * side + fine_row), side)
        return _sky_map(column // FINER + 1, row // FINER + 1, None)

    def _shell_sizes(self, step_share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each shell's effective depth in Mpc/h, and its effective volume in a steradian."""
        near, far = self._ranges[0]
        width = (far - near) / STEPS
        middle = near + width * (np.arange(STEPS + 2) - 0.5)
        depth = _effective_sizes(self._shell_of_step, step_share, np.full(STEPS + 2, width), SHELLS)
        volume = _effective_sizes(self._shell_of_step, step_share, width * (middle**2 + width**2), SHELLS)
        return depth, volume

    def _patch_areas(self, pixel_share: np.ndarray) -> np.ndarray:
        """Each patch's effective area in steradians."""
        pixel_area = np.ptp(self._ranges[1]) * np.ptp(self._ranges[2]) / PIXELS**2
        areas = np.full(pixel_share.size, pixel_area)
        return _effective_sizes(self._patch_of_pixel.ravel(), pixel_share.ravel(), areas, STRIPS**2)


def _lengths(position: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", position, position)) + 1e-12


def _axes_about(direction: np.ndarray) -> np.ndarray:
    """Unit vectors to the east, to the north and towards `direction`, as rows."""
    ra = np.arctan2(direction[1], direction[0])
    dec = np.arctan2(direction[2], np.hypot(direction[0], direction[1]))
    towards = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    east = np.array([-np.sin(ra), np.cos(ra), 0.0])
    return np.array([east, np.cross(towards, east), towards])


def _range_of(values: np.ndarray) -> tuple[float, float]:
    low = float(values.min())
    high = float(values.max())
    margin = 1e-6 * (high - low) + 1e-9
    return low - margin, high + margin


def _bin_of(values: np.ndarray, limits: tuple[float, float], bins: int) -> np.ndarray:
    """Bins 1 to `bins` span the limits. Values below them get 0, and those above them bins + 1."""
    low, high = limits
    place = 1 + (values - low) * (bins / (high - low))
    return np.clip(place, 0, bins + 1).astype(np.intp)


def _distinct(keys: np.ndarray) -> np.ndarray:
    """As np.unique, whose hashing is several times slower than a sort."""
    ordered = np.sort(keys)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _sky_map(column: np.ndarray, row: np.ndarray, w: np.ndarray | None) -> np.ndarray:
    side = PIXELS + 2
    return np.bincount(column * side + row, w, side * side).reshape(side, side)


def _equal_parts(weight: np.ndarray, parts: int) -> np.ndarray:
    """Group the bins of the last axis into runs of about equal weight, and give the run of each bin."""
    running = np.cumsum(weight, axis=-1)
    whole = np.maximum(running[..., -1:], 1e-300)
    at_middle = (running - weight / 2) / whole
    return np.minimum((parts * at_middle).astype(np.intp), parts - 1)


def _patches(weight: np.ndarray) -> np.ndarray:
    """The patch of each pixel of a map."""
    strip_of_column = _equal_parts(weight.sum(axis=1), STRIPS)
    by_strip = np.zeros((STRIPS, weight.shape[1]))
    np.add.at(by_strip, strip_of_column, weight)
    place_in_strip = _equal_parts(by_strip, STRIPS)
    return strip_of_column[:, None] * STRIPS + place_in_strip[strip_of_column]


def _support(randoms: np.ndarray) -> tuple[Support, np.ndarray]:
    """From the number of randoms in each bin, with a rim of empty bins: the support, and the smoothed numbers.

    Bins are merged until they hold enough randoms. By Good and Turing's rule, the share of the survey that falls in
    empty ones by chance is the share of the randoms that are alone in theirs.
    """
    merged = randoms[(slice(1, -1),) * randoms.ndim]
    total = merged.sum()
    merging = 1
    while len(merged) > 1 and total < RANDOMS_A_BIN * np.count_nonzero(merged):
        merged = _halved(merged)
        merging *= 2
    alone = np.count_nonzero(merged == 1)
    smoothed = merged / merging**randoms.ndim
    for axis in range(randoms.ndim):
        smoothed = np.repeat(smoothed, merging, axis)
    smoothed = np.pad(smoothed, 1)
    return Support(smoothed > 0, (alone + 4) / total), smoothed


def _halved(bins: np.ndarray) -> np.ndarray:
    """The sums of neighbouring bins, in pairs along every axis."""
    for axis in range(bins.ndim):
        bins = np.add.reduceat(bins, np.arange(0, bins.shape[axis], 2), axis)
    return bins


def _effective_sizes(part: np.ndarray, number: np.ndarray, size: np.ndarray, parts: int) -> np.ndarray:
    """(sum n)^2 / sum (n^2 / size) over the bins of each part: its size, if it were evenly filled."""
    summed = np.bincount(part, number, parts)
    squared = np.bincount(part, number**2 / size, parts)
    return np.where(summed > 0, summed**2 / np.maximum(squared, 1e-300), size.mean())
