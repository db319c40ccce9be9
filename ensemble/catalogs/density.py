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
from ensemble.text.tables import SmallTable, counted_columns, first_row, read_small_table
from ensemble.text.units import length_in

FULL_SKY = 4 * math.pi * (180 / math.pi) ** 2  # square degrees
_DENSITY = re.compile(r"n_?(z|bar|gal|g)?|nbar_?z|density|densities")  # what comments call n(z)


@dataclass(frozen=True)
class NbarTable:
    """A text table of redshift and n(z) in (h/Mpc)^3. Its two `columns` are numbers, from 1, or names."""

    file: Path
    columns: tuple[int | str, int | str] = (1, 2)

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))
        numbers = [column for column in self.columns if isinstance(column, int)]
        if len(set(self.columns)) != 2 or min(numbers, default=1) < 1:
            raise InputError("nbar: give the table's columns of redshift and n(z), counted from 1, as in [1, 4].")

    @property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Increasing redshifts and their densities, read once a process. Each use repeats any warning of units."""
        path = Path(self.file)
        modified = path.stat().st_mtime_ns if path.exists() else 0
        z, nbar, doubt = _read_nodes(path, self.columns, modified)
        if doubt:
            doubts.warn("units", doubt)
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


def nbar_unit_doubt(table: SmallTable, column: int) -> str | None:
    """The text of a warning if a table declares its densities, in a column from 0, in another unit than (h/Mpc)^3."""
    unit = table.unit(column, _DENSITY)
    name = table.labels[column].name if table.labels else "n"
    mended = mending(name, unit, "nbar") if unit else None
    if mended:
        remedy = f"Write the table again with {mended} in that column."
    elif unit and length_in(unit) != "Mpc/h":
        remedy = "Write the table again with the counts divided by their comoving volume in (Mpc/h)^3."
    else:
        return None
    return f"{table.path} gives n(z) in {unit}, but it is read as (h/Mpc)^3. {remedy}"


def require_densities(table: SmallTable, z_column: int, nbar_column: int) -> None:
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
    path: Path, columns: tuple[int | str, int | str], modified: int
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """The sorted redshifts, their densities and any doubt. `modified` makes a changed file be read again."""
    table = read_small_table(path, allow_text=True)
    # Numbers count pandas' index as column 1, unless they ask for column 1: that can only mean the first data.
    skipped = 0 if 1 in columns else table.outline.index_columns
    z_column, nbar_column = (_column_index(table, column, skipped) for column in columns)
    require_densities(table, z_column, nbar_column)

    order = np.argsort(table.values[:, z_column], kind="stable")
    z, nbar = table.values[order, z_column], table.values[order, nbar_column]
    if len(z) < 2:
        raise InputError(f"{path}: column {columns[0]} must hold two or more redshifts.")
    step = first_row(np.diff(z) == 0)
    if step is not None:
        raise InputError(
            f"{table.where(order[step + 1])}: column {columns[0]} has {z[step]:g} again. "
            "It must hold the redshifts, each once."
        )
    if _are_redshifts(nbar, z):
        raise InputError(f"{path}: column {columns[1]} holds redshifts, not n(z). Set the table's `columns`.")
    return z, nbar, nbar_unit_doubt(table, nbar_column)


def _are_redshifts(values: np.ndarray, z: np.ndarray) -> bool:
    """Whether a column keeps within a step of the redshifts, as the edges of their bins do."""
    keeps_near = np.abs(values - z).max() <= np.diff(z).max()
    rises = (np.diff(values) > 0).all()
    is_as_large = np.median(values) > 0 and values[-1] >= z[-2] / 2 > 0
    return bool(keeps_near and rises and is_as_large)


def _column_index(table: SmallTable, column: int | str, skipped: int) -> int:
    """The index in a table's values of a column's name, or of its number after `skipped` that are left out."""
    if isinstance(column, int):
        count = table.values.shape[1] + skipped
        if not skipped < column <= count:
            raise InputError(f"{table.path} has {counted_columns(count)}, and so no column {column}.")
        return column - 1 - skipped
    names = [label.name for label in table.labels]
    spellings = [label.spelling for label in table.labels]
    for known in (spellings, names):
        matches = [index for index, name in enumerate(known) if name.lower() == column.lower()]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{table.path} has several columns called {column}. Give its number, counted from 1.")
    raise InputError(f"{table.path} has no column {column}. Its header names: {', '.join(names) or 'none'}.")
