"""The number density n(z), where no column holds it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ensemble.errors import InputError
from ensemble.text import read_numbers

FULL_SKY = 4 * math.pi * (180 / math.pi) ** 2  # square degrees


@dataclass(frozen=True)
class NbarTable:
    """A text table of redshift and n(z) in (h/Mpc)^3. Its two `columns` are numbers, from 1, or names."""

    file: Path
    columns: tuple[int | str, int | str] = (1, 2)

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))
        if len(set(self.columns)) != 2 or any(isinstance(column, int) and column < 1 for column in self.columns):
            raise InputError("nbar: give the table's columns of redshift and n(z), counted from 1, as in [1, 4].")

    @property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Increasing redshifts and their densities, read once a process."""
        path = Path(self.file)
        return _read_nodes(path, self.columns, path.stat().st_mtime_ns if path.exists() else 0)

    @property
    def reach(self) -> tuple[float, float]:
        """The redshifts covered. Rows are usually the centres of bins, so the ends hold for half a step more."""
        z = self.nodes[0]
        return float(z[0] - 0.501 * (z[1] - z[0])), float(z[-1] + 0.501 * (z[-1] - z[-2]))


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
    return values.take(index) + (place - index) * np.diff(values, append=0).take(index)


@lru_cache(maxsize=16)
def _read_nodes(path: Path, columns: tuple[int | str, ...], modified: int) -> tuple[np.ndarray, np.ndarray]:
    rows = read_numbers(path)
    z, nbar = (rows[:, _column_index(path, column, rows.shape[1])] for column in columns)
    order = np.argsort(z)
    z, nbar = z[order], nbar[order]
    if len(z) < 2 or not np.isfinite(z).all() or (np.diff(z) <= 0).any():
        raise InputError(f"{path}: column {columns[0]} must hold two or more finite redshifts, each once.")
    if not (np.isfinite(nbar) & (nbar >= 0)).all():
        raise InputError(f"{path}: column {columns[1]} must hold n(z), finite and not negative.")
    if (
        np.median(nbar) > 0
        and np.abs(nbar - z).max() <= np.diff(z).max()
        and (np.diff(nbar) > 0).all()
        and nbar[-1] >= z[-2] / 2 > 0
    ):
        raise InputError(f"{path}: column {columns[1]} holds redshifts, not n(z). Set the table's `columns`.")
    return z, nbar


def _column_index(path: Path, column: int | str, count: int) -> int:
    if isinstance(column, int):
        if column > count:
            raise InputError(f"{path} has {count} columns, and so no column {column}.")
        return column - 1
    from ensemble.catalogs.formats.opening import column_names

    names = column_names(path) or ()
    lower = [name.lower() for name in names]
    if column.lower() not in lower:
        raise InputError(f"{path} has no column {column}. Its header names: {', '.join(names) or 'none'}.")
    return lower.index(column.lower())
