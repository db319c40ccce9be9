"""Comoving distance as a function of redshift: flat LCDM without radiation, or the user's own table."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ensemble.errors import InputError
from ensemble.text import read_numbers

HUBBLE_DISTANCE = 2997.92458  # c / H0 in Mpc/h
MAX_REDSHIFT = 20.0
_STEPS = 512  # cubic pieces for each unit of redshift


@dataclass(frozen=True)
class DistanceTable:
    """Cubic pieces of equal width. Row i holds the coefficients of 1, t, t^2 and t^3, with t from 0 to 1."""

    low: float
    high: float
    cubics: np.ndarray

    @property
    def per_z(self) -> float:
        return len(self.cubics) / (self.high - self.low)

    def __call__(self, z: ArrayLike, slope: bool = False) -> np.ndarray:
        steps = (np.asarray(z, float) - self.low) * self.per_z
        index = np.clip(np.nan_to_num(steps), 0, len(self.cubics) - 1).astype(np.intp)
        t, (a, b, c, d) = steps - index, (column[index] for column in self.cubics.T)
        return (b + t * (2 * c + t * 3 * d)) * self.per_z if slope else a + t * (b + t * (c + t * d))


@dataclass(frozen=True)
class Cosmology:
    """Either `omega_m`, or a `table` whose first two columns are redshift and comoving distance in Mpc/h."""

    omega_m: float | None = None
    table: Path | None = None

    def __post_init__(self) -> None:
        if (self.omega_m is None) == (self.table is None):
            raise InputError("cosmology: give either omega_m (such as 0.31) or a table of redshift and distance.")
        if self.omega_m is not None and not 0 < self.omega_m <= 1:
            raise InputError(f"cosmology: omega_m is {self.omega_m}, but must be above 0 and at most 1, such as 0.31.")

    @property
    def distances(self) -> DistanceTable:
        """The interpolant behind `distance`, made once a process."""
        if self.omega_m is not None:
            return _lcdm_table(self.omega_m)
        path = Path(str(self.table))
        return _user_table(path, path.stat().st_mtime_ns if path.exists() else 0)

    def distance(self, z: ArrayLike) -> np.ndarray:
        """Comoving distance in Mpc/h."""
        table = self.distances
        self._require_covered("redshift", z, table.low, table.high)
        return table(z)

    def redshift(self, distance: ArrayLike) -> np.ndarray:
        """The redshift at a comoving distance in Mpc/h."""
        table, distance = self.distances, np.asarray(distance, float)
        nodes = np.linspace(table.low, table.high, len(table.cubics) + 1)
        reach = table(nodes)
        self._require_covered("distance", distance, reach[0], reach[-1])
        z = np.interp(distance, reach, nodes)
        return z - (table(z) - distance) / table(z, slope=True)  # one step of Newton's method

    def hubble(self, z: ArrayLike) -> np.ndarray:
        """H(z) = c / (d distance / dz), in km/s per Mpc/h."""
        table = self.distances
        self._require_covered("redshift", z, table.low, table.high)
        slope = table(z, slope=True) if self.omega_m is None else _lcdm_slope(np.asarray(z, float), self.omega_m)
        return 100 * HUBBLE_DISTANCE / slope

    def _require_covered(self, name: str, values: ArrayLike, low: float, high: float) -> None:
        values = np.asarray(values, float)
        outside = values[~((values >= low) & (values <= high))]
        if outside.size:
            source = self.table or "the cosmology"
            raise InputError(f"The {name} {outside[0]:g} is outside the range of {source}, {low:g} to {high:g}.")


def _lcdm_slope(z: np.ndarray, omega_m: float) -> np.ndarray:
    """d distance / dz = c / (H0 E(z))."""
    return HUBBLE_DISTANCE / np.sqrt(omega_m * (1 + z) ** 3 + 1 - omega_m)


def _hermite(z: np.ndarray, distance: np.ndarray, slope: np.ndarray) -> DistanceTable:
    rise, slope = np.diff(distance), slope * (z[-1] - z[0]) / (len(z) - 1)
    left, right = slope[:-1], slope[1:]
    cubics = np.column_stack([distance[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    return DistanceTable(float(z[0]), float(z[-1]), cubics)


@lru_cache(maxsize=8)
def _lcdm_table(omega_m: float) -> DistanceTable:
    z = np.linspace(0, MAX_REDSHIFT, round(MAX_REDSHIFT * _STEPS) + 1)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    rise = (_lcdm_slope(z[:-1, None] + (nodes + 1) / (2 * _STEPS), omega_m) * weights).sum(1) / (2 * _STEPS)
    return _hermite(z, np.concatenate([[0], rise.cumsum()]), _lcdm_slope(z, omega_m))


@lru_cache(maxsize=8)
def _user_table(path: Path, modified: int) -> DistanceTable:
    from scipy.interpolate import CubicSpline

    rows = read_numbers(path)[:, :2]
    rows = np.unique(rows, axis=0)
    if rows.shape[1] < 2 or len(rows) < 4 or not np.isfinite(rows).all() or rows.min() < 0:
        raise InputError(f"{path}: needs four or more rows of redshift and distance in Mpc/h, finite and not negative.")
    if (np.diff(rows, axis=0) <= 0).any():
        raise InputError(f"{path}: the distance (column 2) must grow with the redshift (column 1).")
    z, distance = rows.T
    if z[0] >= MAX_REDSHIFT or not 100 < distance[1] / z[1] < 2 * HUBBLE_DISTANCE:
        raise InputError(
            f"{path}: a distance of {distance[1]:g} at redshift {z[1]:g} is not plausible. "
            "Column 1 must be the redshift, and column 2 the comoving distance in Mpc/h."
        )
    spline, grid = CubicSpline(z, distance), np.linspace(z[0], min(z[-1], MAX_REDSHIFT), 8193)
    if (spline(grid, 1) <= 0).any():
        raise InputError(f"{path}: the rows are too few or too uneven to interpolate. Give a finer table.")
    return _hermite(grid, spline(grid), spline(grid, 1))
