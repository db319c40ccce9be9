"""Comoving distance as a function of redshift: flat LCDM without radiation, or the user's own table."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.text.columns import LOGARITHM, REDSHIFT, Quantity, choose_columns
from ensemble.text.tables import SmallTable, first_row, read_small_table
from ensemble.theory.distance_unit import fit_hubble_distance

HUBBLE_DISTANCE = 2997.92458  # c / H0 in Mpc/h
MAX_REDSHIFT = 20.0
_STEPS = 512  # cubic pieces for each unit of redshift
_TABLE_STEPS = 8192  # cubic pieces for a table of the user's
_UNIT_TOLERANCE = 0.1  # of c / H0; a table in Mpc is 1 / h times too large
_SHAPE_TOLERANCE = 0.04
DISTANCE = Quantity(
    "the comoving distance",
    (
        r"(?:chi|\u03c7)h?|(?:chi|d|r|dist|distance)(?:c|co|com|comov|comoving)h?|comoving"
        r"|(?:radial)?com(?:ov|oving)?(?:radial)?(?:d|r|dist|distance)(?:chi|r|dc)?",
        r"rh?|dist|distance|radialdistance",
        r"dmh?|comoving(?:transverse|angular)distance",  # the same in a flat universe
        r"d",  # or the growth factor
    ),
    (
        LOGARITHM,
        (r"dl|dlum|lum(?:inosity)?(?:dist|distance)?", "the luminosity distance. Divide it by 1 + z, and call it chi."),
        (
            r"da|ang(?:ular)?(?:diam|diameter)?dist(?:ance)?",
            "the angular distance. Multiply it by 1 + z, and call it chi.",
        ),
        (
            r"dv|dh|[he]z?|efunc|hubble|mu|distmod",
            "something else. Add the comoving distance in Mpc/h, and call it chi.",
        ),
    ),
)


@dataclass(frozen=True)
class DistanceTable:
    """Cubic pieces of equal width. Row i holds the coefficients of 1, t, t^2 and t^3, with t from 0 to 1."""

    low: float
    high: float
    cubics: np.ndarray

    @property
    def per_z(self) -> float:
        """The pieces in a unit of redshift."""
        return len(self.cubics) / (self.high - self.low)

    def __call__(self, z: ArrayLike, slope: bool = False) -> np.ndarray:
        """The distance in Mpc/h, or with `slope` its derivative by z."""
        steps = (np.asarray(z, float) - self.low) * self.per_z
        piece = np.clip(np.nan_to_num(steps), 0, len(self.cubics) - 1).astype(np.intp)
        t = steps - piece
        a, b, c, d = (coefficients[piece] for coefficients in self.cubics.T)
        if slope:
            return (b + t * (2 * c + t * 3 * d)) * self.per_z
        return a + t * (b + t * (c + t * d))

    def redshift_near(self, distance: np.ndarray) -> np.ndarray:
        """About the redshift at each distance in Mpc/h, for messages. Beyond the table, that of its nearer end."""
        redshift = np.linspace(self.low, self.high, 4 * len(self.cubics))
        return np.interp(distance, self(redshift), redshift)


class _UserTable(NamedTuple):
    interpolant: DistanceTable
    rows: np.ndarray
    doubts: list[str]


@dataclass(frozen=True)
class Cosmology:
    """Either `omega_m`, or a `table` of redshift and comoving distance in Mpc/h."""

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
        return self._from_file().interpolant

    @property
    def rows(self) -> np.ndarray:
        """The redshift and distance in each row of `table`, in the file's order."""
        return self._from_file().rows

    def distance(self, z: ArrayLike) -> np.ndarray:
        """The comoving distance in Mpc/h at each redshift: the integral of c dz / H(z)."""
        table = self.distances
        self._require_covered("redshift", z, table.low, table.high)
        return table(z)

    def redshift(self, distance: ArrayLike) -> np.ndarray:
        """The redshift at a comoving distance in Mpc/h."""
        table = self.distances
        distance = np.asarray(distance, float)
        nodes = np.linspace(table.low, table.high, len(table.cubics) + 1)
        at_nodes = table(nodes)
        self._require_covered("distance", distance, at_nodes[0], at_nodes[-1])
        z = np.interp(distance, at_nodes, nodes)
        return z - (table(z) - distance) / table(z, slope=True)  # one step of Newton's method

    def hubble(self, z: ArrayLike) -> np.ndarray:
        """H(z) = c / (d distance / dz), in km/s per Mpc/h."""
        table = self.distances
        self._require_covered("redshift", z, table.low, table.high)
        z = np.asarray(z, float)
        slope = table(z, slope=True) if self.omega_m is None else _lcdm_slope(z, self.omega_m)
        return 100 * HUBBLE_DISTANCE / slope

    def _from_file(self) -> _UserTable:
        path = Path(str(self.table))
        modified = path.stat().st_mtime_ns if path.exists() else 0
        table = _user_table(path, modified)
        doubts.repeat(table.doubts)
        return table

    def _require_covered(self, name: str, values: ArrayLike, low: float, high: float) -> None:
        values = np.asarray(values, float)
        covered = (values >= low) & (values <= high)
        outside = values[~covered]
        if outside.size:
            source = self.table or "the cosmology"
            raise InputError(f"The {name} {outside[0]:g} is outside the range of {source}, {low:g} to {high:g}.")


def _lcdm_slope(z: np.ndarray, omega_m: float) -> np.ndarray:
    """d distance / dz = c / (H0 E(z))."""
    return HUBBLE_DISTANCE / np.sqrt(omega_m * (1 + z) ** 3 + 1 - omega_m)


def _hermite(z: np.ndarray, distance: np.ndarray, slope: np.ndarray) -> DistanceTable:
    """The cubic pieces with these distances and slopes at evenly spaced redshifts."""
    rise = np.diff(distance)
    slope_per_piece = slope * (z[-1] - z[0]) / (len(z) - 1)
    left, right = slope_per_piece[:-1], slope_per_piece[1:]
    cubics = np.column_stack([distance[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    return DistanceTable(float(z[0]), float(z[-1]), cubics)


@lru_cache(maxsize=8)
def _lcdm_table(omega_m: float) -> DistanceTable:
    """The integral of c dz / H(z), by Gauss's rule in each piece."""
    z = np.linspace(0, MAX_REDSHIFT, round(MAX_REDSHIFT * _STEPS) + 1)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    z_nodes = z[:-1, None] + (nodes + 1) / (2 * _STEPS)
    rise = (_lcdm_slope(z_nodes, omega_m) * weights).sum(axis=1) / (2 * _STEPS)
    distance = np.concatenate([[0], rise.cumsum()])
    return _hermite(z, distance, _lcdm_slope(z, omega_m))


@lru_cache(maxsize=8)
def _user_table(path: Path, modified: int) -> _UserTable:
    """A cubic spline through a file's rows, and any doubts of them. `modified` tells a changed file apart."""
    from scipy.interpolate import CubicSpline

    table = read_small_table(path, allow_text=True)
    choice = choose_columns(table, (REDSHIFT, DISTANCE), takes_first=True, first_are_sound=_starts_soundly(table))
    table.require_numbers(*choice.places)
    rows = table.values[:, choice.places]
    z, distance = _rising_rows(table, rows)
    found = {"header": choice.doubt, "units": _judge_unit(path, z, distance) or _shape_doubt(path, z, distance)}
    texts = [doubts.doubt(name, message) for name, message in found.items() if message]
    spline = CubicSpline(z, distance)
    grid = np.linspace(z[0], min(z[-1], MAX_REDSHIFT), _TABLE_STEPS + 1)
    slope = spline(grid, 1)
    if (slope <= 0).any():
        raise InputError(f"{path}: the rows are too few or too uneven to interpolate. Give a finer table.")
    return _UserTable(_hermite(grid, spline(grid), slope), rows, texts)


def _starts_soundly(table: SmallTable) -> bool:
    """Whether the numbers of its first two columns are those of a redshift and a comoving distance in Mpc/h."""
    if table.values.shape[1] < 2:
        return False
    try:
        path = Path(table.path)
        z, distance = _rising_rows(table, table.values[:, :2])
        return not (_judge_unit(path, z, distance) or _shape_doubt(path, z, distance))
    except InputError:
        return False


def _rising_rows(table: SmallTable, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The redshifts and distances of a table, sorted, and without repeated rows."""
    row = first_row(~(np.isfinite(values) & (values >= 0)).all(axis=1))
    if row is not None:
        raise InputError(f"{table.where(row)}: redshift and distance must be finite and not negative. Mend the row.")
    rows, origins = np.unique(values, axis=0, return_index=True)
    if len(rows) < 4:
        raise InputError(f"{table.path}: needs four or more rows of redshift and distance in Mpc/h.")
    step = first_row((np.diff(rows, axis=0) <= 0).any(axis=1))
    if step is not None:
        raise InputError(
            f"{table.where(origins[step + 1])}: the distance must grow with the redshift. "
            "Give the comoving distance, once for each redshift."
        )
    return rows[:, 0], rows[:, 1]


def _judge_unit(path: Path, z: np.ndarray, distance: np.ndarray) -> str | None:
    """Refuse distances that are not in Mpc/h, and return the text of a warning for those that may not be.

    The numbers decide, whatever a header says: astropy writes "Mpc" above distances made with H0 = 100.
    """
    if z[0] >= MAX_REDSHIFT or z[1] > 100 * MAX_REDSHIFT or distance[1] < 0.01 * z[1]:
        raise InputError(
            f"{path}: a distance of {distance[1]:g} at redshift {z[1]:g} is not plausible. "
            "Give the redshift and then the comoving distance in Mpc/h, or a header that calls them z and chi."
        )
    fitted = fit_hubble_distance(z, distance)
    low = HUBBLE_DISTANCE * (1 - _UNIT_TOLERANCE)
    high = HUBBLE_DISTANCE * (1 + _UNIT_TOLERANCE)
    if fitted.plausible.min() <= high and fitted.plausible.max() >= low:
        if not fitted.usual.size or fitted.usual.min() <= high:
            return None
        return (
            f"{path} starts at z = {z[0]:g}, too late to show its unit. Its distances fit Mpc, and fit Mpc/h only with "
            "an unusually low omega_m. If they are in Mpc, multiply them by your h. A table from z = 0 would settle it."
        )

    limit = np.median(fitted.plausible)
    ratio = limit / HUBBLE_DISTANCE
    if 1 < ratio < 2.5:
        remedy = f"That fits Mpc with h near {1 / ratio:.2f}: multiply the distances by your h."
    else:
        remedy = "Convert the distances to Mpc/h."
    raise InputError(
        f"{path}: its distances are not in Mpc/h. Distance / z tends to about {limit:.4g} at z = 0, and not to 2998. "
        f"{remedy} It must be the comoving distance, not the luminosity distance."
    )


def _shape_doubt(path: Path, z: np.ndarray, distance: np.ndarray) -> str | None:
    """The comoving distance grows no faster than z, and no slower than with matter alone. Other distances do."""
    usable = (z >= 0.01) & (z <= MAX_REDSHIFT)
    if usable.sum() < 2:
        return None
    ends = z[usable][[0, -1]]
    near, far = distance[usable][[0, -1]]
    with_matter_alone = 1 - (1 + ends) ** -0.5
    if far / near > (1 + _SHAPE_TOLERANCE) * ends[1] / ends[0]:
        kind = "faster than the redshift, as luminosity distances do. If they are those, divide"
    elif far / near < (1 - _SHAPE_TOLERANCE) * with_matter_alone[1] / with_matter_alone[0]:
        kind = "as slowly as angular diameter distances. If they are those, multiply"
    else:
        return None
    return f"{path} must hold comoving distances, but they grow {kind} them by 1 + z."
