"""The number density n(z), where no column holds it."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ensemble import doubts
from ensemble.catalogs.units import mending
from ensemble.errors import InputError
from ensemble.text.columns import LOGARITHM, REDSHIFT, ColumnChoice, Quantity, choose_columns, given_columns
from ensemble.text.tables import SmallTable, first_row, read_small_table
from ensemble.text.units import length_in

FULL_SKY = 4 * math.pi * (180 / math.pi) ** 2  # square degrees
_DENSITY = re.compile(r"n_?(z|bar|gal|g)?|nbar_?z|density|densities")  # what comments call n(z)
_MOST_DENSE = 10  # (h/Mpc)^3, far above any catalog of galaxies
NBAR = Quantity(
    "n(z)",
    (
        r"(?-i:n)(?:ofz)?|n[zx]|nbarz?|barn|(?:comoving|mean)?(?:number)?dens(?:ity)?n?",
        r"n(?:z|bar).+|(?-i:n)(?:g|gal|den|mean|eff|comov|comoving|[ns]gc|lrg|elg|qso|bgs)",
        r"n(?:g|gal)?",  # in capitals, more often a count
    ),
    (LOGARITHM,),
    kindred=r"(?-i:n).*|rho.*|.*dens.*",
    highest=_MOST_DENSE,
)


@dataclass(frozen=True)
class NbarTable:
    """A text table of redshift and n(z) in (h/Mpc)^3. Its two `columns` are numbers, from 1, or names.

    By default they are those that its header names, or else the first two.
    """

    file: Path
    columns: tuple[int | str, int | str] | None = None

    def __post_init__(self) -> None:
        if self.columns is None:
            return
        object.__setattr__(self, "columns", tuple(self.columns))
        numbers = [column for column in self.columns if isinstance(column, int)]
        if len(set(self.columns)) != 2 or min(numbers, default=1) < 1:
            raise InputError("nbar: give the table's columns of redshift and n(z), counted from 1, as in [1, 4].")

    @property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Increasing redshifts and their densities, read once a process. Each use repeats any warning."""
        path = Path(self.file)
        modified = path.stat().st_mtime_ns if path.exists() else 0
        z, nbar, texts = _read_nodes(path, self.columns, modified)
        doubts.repeat(texts)
        return z, nbar

    @property
    def reach(self) -> tuple[float, float]:
        """The redshifts covered. Rows are usually the centres of bins, so the ends hold for half a step more."""
        z = self.nodes[0]
        low = z[0] - 0.501 * (z[1] - z[0])
        high = z[-1] + 0.501 * (z[-1] - z[-2])
        return float(low), float(high)


@dataclass(frozen=True)
class NbarFromFkp:
    """n = (1 / w_FKP - 1) / P0, with `p0` in (Mpc/h)^3."""

    p0: float

    def __post_init__(self) -> None:
        if not 0 < self.p0 < math.inf:
            raise InputError(f"nbar: p0 is {self.p0}, but must be the positive P0 of the FKP weights, such as 1e4.")


@dataclass(frozen=True)
class NbarFromRandoms:
    """The density of the randoms in shells over `area` square degrees, scaled to the data.

    `Catalog.calibrated` fills in the shells' central `distance` and their `nbar`.
    """

    area: float
    distance: tuple[float, ...] = ()
    nbar: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not 0 < self.area <= math.ceil(FULL_SKY):
            raise InputError(f"nbar: the area is {self.area}, but must be in square degrees, from above 0 to 41253.")


def interpolate(x: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """np.interp, without its slow search where the nodes are evenly spaced."""
    steps = np.diff(nodes)
    if not steps.size or np.ptp(steps) > 1e-10 * steps[0] or np.isnan(x).any():
        return np.interp(x, nodes, values)
    place = np.clip((x - nodes[0]) / steps.mean(), 0, len(steps))
    index = place.astype(np.intp)
    rise = np.diff(values, append=0)
    return values.take(index) + (place - index) * rise.take(index)


def read_densities(
    path: Path, columns: tuple[int | str, int | str] | None = None, takes_first: bool = True
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """A table's redshifts, sorted, their densities, and the texts of any warnings. See `choose_columns`."""
    table = read_small_table(path, allow_text=True)
    quantities = (REDSHIFT, NBAR)
    choice = given_columns(table, quantities, columns) if columns else choose_columns(table, quantities, takes_first)
    z_column, nbar_column = choice.places
    _require_densities(table, z_column, nbar_column)

    order = np.argsort(table.values[:, z_column], kind="stable")
    z, nbar = table.values[order, z_column], table.values[order, nbar_column]
    z_name, nbar_name = columns or (z_column + 1, nbar_column + 1)
    if len(z) < 2:
        raise InputError(f"{path}: column {z_name} must hold two or more redshifts.")
    step = first_row(np.diff(z) == 0)
    if step is not None:
        raise InputError(
            f"{table.where(order[step + 1])}: column {z_name} has {z[step]:g} again. "
            "It must hold the redshifts, each once."
        )
    if _are_redshifts(nbar, z):
        raise InputError(f"{path}: column {nbar_name} holds redshifts, not n(z). Set the table's `columns`.")
    # A declared unit explains an odd name.
    about_units = _unit_doubt(table, choice)
    if about_units:
        return z, nbar, [doubts.doubt("units", about_units)]
    return z, nbar, [doubts.doubt("header", choice.doubt)] if choice.doubt else []


def _unit_doubt(table: SmallTable, choice: ColumnChoice) -> str | None:
    """The text of a warning if the densities are declared in another unit than (h/Mpc)^3, or are too high for it."""
    column = choice.places[1]
    unit = table.unit(column, _DENSITY, choice.labels)
    name = choice.labels[column].name if choice.labels else "n"
    highest = table.values[:, column].max()
    mended = mending(name, unit, "nbar") if unit else None
    if mended:
        remedy = f"Write the table again with {mended} in that column."
    elif unit and length_in(unit) != "Mpc/h":
        remedy = "Write the table again with the counts divided by their comoving volume in (Mpc/h)^3."
    elif highest > _MOST_DENSE:
        return (
            f"{table.path}: {name} reaches {highest:.3g}, but is read as n(z) in (h/Mpc)^3, where 1e-4 is usual. "
            "If it counts galaxies, divide by the comoving volume of each bin."
        )
    else:
        return None
    return f"{table.path} gives n(z) in {unit}, but it is read as (h/Mpc)^3. {remedy}"


def _require_densities(table: SmallTable, z_column: int, nbar_column: int) -> None:
    """Refuse the first row whose redshift or density cannot be one. Columns count from 0."""
    table.require_numbers(z_column, nbar_column)
    z, nbar = table.values[:, z_column], table.values[:, nbar_column]
    row = first_row(~np.isfinite(z))
    if row is not None:
        raise InputError(f"{table.where(row)}: the redshift is {z[row]:g}. Mend the row, or start it with #.")
    row = first_row(~(np.isfinite(nbar) & (nbar >= 0)))
    if row is not None:
        raise InputError(f"{table.where(row)}: n(z) is {nbar[row]:g}, but must be finite and not negative.")
    if _are_swapped(table, z_column, nbar_column):
        raise InputError(
            f"{table.path}: the column read as redshift holds n(z), and that read as n(z) holds redshifts. "
            "Swap them in the file, or in `columns` of `nbar`, as in columns = [2, 1]."
        )


def _are_swapped(table: SmallTable, z_column: int, nbar_column: int) -> bool:
    """Whether the densities run in order as redshifts do, while the header or their size shows them to be such."""
    z, nbar = table.values[:, z_column], table.values[:, nbar_column]
    steps = np.diff(nbar)
    is_in_order = len(steps) > 0 and ((steps > 0).all() or (steps < 0).all())
    if not is_in_order or nbar.max() <= z.max():
        return False
    is_named_so = bool(table.labels and _DENSITY.fullmatch(table.labels[z_column].name.lower()))
    return is_named_so or (z.max() < 0.01 and nbar.max() > 0.05)


@lru_cache(maxsize=16)
def _read_nodes(
    path: Path, columns: tuple[int | str, int | str] | None, modified: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """`modified` makes a changed file be read again."""
    return read_densities(path, columns)


def _are_redshifts(values: np.ndarray, z: np.ndarray) -> bool:
    """Whether a column keeps within a step of the redshifts, as the edges of their bins do."""
    keeps_near = np.abs(values - z).max() <= np.diff(z).max()
    rises = (np.diff(values) > 0).all()
    is_as_large = np.median(values) > 0 and values[-1] >= z[-2] / 2 > 0
    return bool(keeps_near and rises and is_as_large)
