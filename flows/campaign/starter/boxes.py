"""Whether positions fill a periodic box, and its side."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil, floor, log10
from pathlib import Path

import numpy as np

from ensemble.catalogs.settings import AXES
from ensemble.errors import InputError
from ensemble.objects import Objects
from ensemble.text import open_bytes
from flows.campaign.starter import coordinates, forms
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.draft import Candidate, Draft

SAMPLE_SIZE = 100_000
# A cell is empty if it holds less than this share of the mean. No void of the cells' size is so deep.
EMPTY = 0.05
SMALLEST_CELL = 50  # Mpc/h
# Velocities may carry objects out of the box along the line of sight, by up to this share of its side.
OVERHANG = 0.2


@dataclass(frozen=True)
class Extent:
    """The corners of the cuboid around a catalog's `count` objects, and the share of it that they leave `empty`."""

    low: np.ndarray
    high: np.ndarray
    count: int
    empty: float

    @property
    def sides(self) -> np.ndarray:
        return self.high - self.low

    @property
    def chance(self) -> float:
        """The share of a side by which so many clustered objects may fall short of it."""
        return max(0.005, 50 / self.count)

    @property
    def filled(self) -> bool:
        return self.empty == 0

    @property
    def cubic(self) -> bool:
        """Whether two sides are equal, and the third is no more than a line of sight may make of it."""
        shortest, middle, longest = np.sort(self.sides)
        return bool(middle <= shortest * (1 + self.chance) and longest <= shortest * (1 + self.chance + OVERHANG))

    @property
    def overhanging_axis(self) -> str | None:
        """The one axis along which the objects reach further than along the others."""
        _, middle, longest = np.sort(self.sides)
        return AXES[int(self.sides.argmax())] if longest > middle * (1 + self.chance) else None

    @property
    def holds_origin(self) -> bool:
        slack = self.chance * self.sides
        return bool(((self.low <= slack) & (self.high >= -slack)).all())

    def described(self) -> str:
        """The three ranges, for a message."""
        ranges = zip(AXES, self.low, self.high, strict=True)
        return ", ".join(f"{axis} from {low:.0f} to {high:.0f}" for axis, low, high in ranges)


def measure_extent(pieces: Iterable[Objects], rows: int, path: Path) -> Extent:
    """Go through a whole catalog of about so many `rows`, of which `path` is a file."""
    rng = np.random.default_rng(0)
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    count = 0
    samples = []
    for piece in pieces:
        low = np.minimum(low, piece.position.min(axis=0, initial=np.inf))
        high = np.maximum(high, piece.position.max(axis=0, initial=-np.inf))
        count += len(piece.position)
        samples.append(piece.position[rng.random(len(piece.position)) * rows < SAMPLE_SIZE])
    if not (high > low).all():
        raise InputError(
            f"{path} has too few objects, or too flat a set, to show the side of a box. Name another file."
        )
    sample = np.concatenate(samples)
    empty = _empty_share(sample, low, high) or _hollow_share(sample, low, high)
    return Extent(low, high, count, empty)


def _empty_share(position: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """The share of the cuboid's cells that are empty, or 0 if chance and clustering explain them."""
    by_size = np.median(high - low) / SMALLEST_CELL
    by_count = np.cbrt(len(position) / 50)
    cells_a_side = int(np.clip(min(by_size, by_count), 4, 8))
    counts, _ = np.histogramdd(position, cells_a_side, list(zip(low, high, strict=True)))
    empty = np.count_nonzero(counts <= EMPTY * counts.mean())
    # As if the objects came in clumps of four, placed at random.
    by_chance = counts.size * np.exp(-counts.mean() / 4)
    return empty / counts.size if empty > 1 + by_chance + 3 * np.sqrt(by_chance) else 0.0


def _hollow_share(position: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """The share of the cuboid in an empty sphere around the origin, as a shell has; 0 if a void explains it."""
    radius = np.linalg.norm(position, axis=1).min()
    probes = np.random.default_rng(0).uniform(low, high, (SAMPLE_SIZE, 3))
    share = float(np.mean(np.linalg.norm(probes, axis=1) < radius))
    return share if radius > SMALLEST_CELL and share * len(position) > 50 else 0.0


def roundest_side(span: float, count: int) -> float:
    """The roundest side of a box in which `count` objects would cover this `span`."""
    longest = span * (1.001 + 10 / count)
    power = floor(log10(span))
    while True:
        step = 10.0**power
        side = round(ceil(span / step - 1e-6) * step, 6)
        if side <= longest:
            return int(side) if side.is_integer() else side
        power -= 1


def header_number(path: Path, label: str) -> float | None:
    """The number in a header line of Rockstar's, such as "#Box size: 1000.000000 Mpc/h" or "#a = 0.5"."""
    with open_bytes(path) as file:
        start = file.read(8192).decode("latin-1")
    match = re.search(rf"^#(?:Full )?{label} *[:=] *([0-9]+\.?[0-9]*)(?: Mpc/h)?\s*$", start, re.MULTILINE | re.I)
    return float(match[1]) if match else None


def choose_side(draft: Draft, extent: Extent, stated: float | None) -> None:
    """Choose `mesh.box` for objects that fill their extent. `stated` is the side that the header gives."""
    span = float(np.median(extent.sides))
    if not extent.cubic:
        question = (
            f"The objects span {extent.described()}, which is no cube. Give the three sides if the box is periodic "
            "with them. If this is a slab of a box, list all its files; if a survey, give randoms and delete los."
        )
        draft.ask("mesh.box", question, Candidate([roundest_side(float(side), extent.count) for side in extent.sides]))
    elif stated and abs(span / stated - 1) > extent.chance:
        question = f"The header gives a box of {stated:g}, but the objects span {span:.6g}. Is this file a part of it?"
        draft.ask("mesh.box", question)
    elif not extent.holds_origin:
        question = (
            f"The objects fill a cube, but one away from the origin ({extent.described()}). Give its side if it is "
            "periodic. If it is cut from a larger box or a light cone, give randoms and delete los."
        )
        draft.ask("mesh.box", question, Candidate(roundest_side(span, extent.count)))
    elif stated:
        draft.choose("mesh.box", stated, "As the header says.")
    else:
        reason = f"Guessed: the objects span {span:.6g}. It must be the box's exact side."
        draft.choose("mesh.box", roundest_side(span, extent.count), reason)


def choose_line_of_sight(draft: Draft, columns: ColumnSample, shifted_axis: str | None, extent: Extent | None) -> None:
    """Choose `spectrum.los`: the axis whose column is in redshift space, or along which objects leave the box.

    If there is none, the positions may be in real space, and each column that could shift them is a candidate.
    """
    periodic = "Taken as a periodic box"
    overhanging = extent.overhanging_axis if extent and extent.cubic else None
    if shifted_axis or overhanging:
        sign = "that is in redshift space" if shifted_axis else "on which redshift-space shifts carry objects out of it"
        draft.choose("spectrum.los", shifted_axis or overhanging, f"{periodic}, seen along the axis {sign}.")
        return
    draft.choose("spectrum.los", "z", f"{periodic}, with any redshift-space shifts along z.")
    shifts = []
    for motion, is_velocity in forms.moving_sets(columns):
        value = coordinates.joined(motion) if len(motion) == 3 else motion[0]
        unit = "km/s; also give data.redshift and cosmology.omega_m" if is_velocity else "Mpc/h"
        shifts.append(Candidate(value, f"To shift them. In {unit}.", "velocity" if is_velocity else "displacement"))
    if shifts:
        unshifted = Candidate("", "To take them as they are: shifted already, or wanted in real space.")
        draft.decide(f"data.{shifts[0].key}", [*shifts, unshifted], doubt="The positions may be in real space.")
