"""Where generated galaxies lie: a periodic box, or a patch of sky between two redshifts."""

from dataclasses import dataclass, field
from functools import cached_property
from math import ceil, pi, prod

import numpy as np

from ensemble.errors import InputError
from ensemble.mocks.slabs import Grid
from ensemble.objects import Objects
from ensemble.theory.distances import Cosmology
from ensemble.theory.linear_power import Pairs, require_range

MAX_SIDE = 4096  # cells
GOLDEN = (1 + 5**0.5) / 2
ICOSAHEDRON = np.array([np.roll([0, sign, GOLDEN], n) for n in range(3) for sign in (1, -1)]) / np.hypot(1, GOLDEN)


def _grid_shape(sides: np.ndarray, cell: float) -> tuple[int, ...]:
    """Even sizes with no prime factor above 7, for cells no larger than `cell`."""
    if sides.max() / cell > MAX_SIDE:
        raise InputError(
            f"generator.cell = {cell:g} needs {sides.max() / cell:.0f} cells along {sides.max():.0f} Mpc/h, and the "
            f"limit is {MAX_SIDE}. Raise it, or make the volume smaller."
        )
    least = [max(4, 2 * ceil(side / cell / 2 - 1e-9)) for side in sides]
    return tuple(next(n for n in range(size, 2 * size, 2) if 210**12 % n == 0) for size in least)


def unit_vectors(ra: np.ndarray, sin_dec: np.ndarray) -> np.ndarray:
    cos_dec = np.sqrt(1 - sin_dec**2)
    return np.stack(np.broadcast_arrays(cos_dec * np.cos(ra), cos_dec * np.sin(ra), sin_dec), axis=-1)


@dataclass(frozen=True)
class Box:
    """A periodic box from 0 to `sides`, seen along one axis."""

    sides: tuple[float, ...]
    los: str = "z"
    nbar: float = 3e-4

    def __post_init__(self) -> None:
        require_range("nbar", self.nbar, 1e-9, 10)

    @property
    def axes(self) -> np.ndarray:
        return np.eye(3)[["xyz".index(self.los)]]

    @property
    def count(self) -> float:
        return self.nbar * prod(self.sides)

    @property
    def peak(self) -> float:
        return self.nbar

    def sight_lines(self) -> np.ndarray:
        return self.axes

    def grid(self, cell: float) -> Grid:
        shape = _grid_shape(np.array(self.sides), cell)
        return Grid(shape, tuple(np.divide(self.sides, shape).tolist()), (0.0, 0.0, 0.0), shape[0])

    def blend(self, direction: np.ndarray) -> np.ndarray:
        return np.ones((1, 1))

    def density(self, position: np.ndarray) -> np.ndarray:
        return np.full(len(position), self.nbar)

    def ripple(self, position: np.ndarray, k: float) -> np.ndarray:
        """Cosines along the two axes across the line of sight, each with a whole number of periods."""
        across = [axis for axis in range(3) if "xyz"[axis] != self.los]
        fundamental = 2 * pi / np.take(self.sides, across)
        return np.cos(position[:, across] * fundamental * np.maximum(np.round(k / fundamental), 1)).mean(axis=1)

    def objects(self, position: np.ndarray, nbar: np.ndarray) -> Objects:
        return Objects(position, nbar=self.nbar)


@dataclass(frozen=True)
class CutSky:
    """Ranges of RA and DEC in degrees, and of redshift. `nbar` is a number, or rows of (z, nbar)."""

    ra: tuple[float, float] = (150.0, 210.0)
    dec: tuple[float, float] = (0.0, 40.0)
    z: tuple[float, float] = (0.4, 0.6)
    nbar: float | Pairs = field(default=3e-4, repr=False)
    p0: float = 1e4
    padding: float = 400.0
    omega_m: float = 0.31

    def __post_init__(self) -> None:
        if not (-360 <= min(self.ra) < max(self.ra) <= 720 and 0 < self.width <= 2 * pi):
            raise InputError(f"generator.ra is {list(self.ra)}; give the two ends in degrees, at most 360 apart.")
        if not -90 <= self.dec[0] < self.dec[1] <= 90:
            raise InputError(f"generator.dec is {list(self.dec)}; give a rising pair of degrees from -90 to 90.")
        if not 0 <= self.z[0] < self.z[1] <= 20:
            raise InputError(f"generator.z is {list(self.z)}; give a rising pair of redshifts from 0 to 20.")
        require_range("p0", self.p0, 0, 1e9)
        require_range("padding", self.padding, 0, 1e4)
        if isinstance(self.nbar, tuple):
            z, nbar = np.reshape(self.nbar, (-1, 2)).T
            if not (len(z) > 1 and (np.diff(z) > 0).all() and (nbar >= 0).all()):
                raise InputError("generator.nbar needs two rows or more of z, rising, and of a density, not negative.")
            if z[0] > self.z[0] or z[-1] < self.z[1]:
                raise InputError(
                    f"generator.nbar covers redshifts {z[0]:g} to {z[-1]:g}, but generator.z is {list(self.z)}. "
                    "Extend the table, or narrow the range."
                )
        require_range("nbar", self.peak if isinstance(self.nbar, tuple) else self.nbar, 1e-9, 10)

    @property
    def width(self) -> float:
        """The range of RA in radians; [350, 10] runs through zero."""
        return float(np.radians(self.ra[1] - self.ra[0] + 360 * (self.ra[1] < self.ra[0])))

    @cached_property
    def profile(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Distances, nbar at each, and the galaxies a steradian within each."""
        z = np.linspace(*self.z, 2049)
        r = Cosmology(self.omega_m).distance(z)
        nbar = np.interp(z, *np.array(self.nbar).T) if isinstance(self.nbar, tuple) else np.full(len(z), self.nbar)
        return r, nbar, np.append(0, np.cumsum((nbar[1:] + nbar[:-1]) / 2 * np.diff(r**3) / 3))

    @property
    def axes(self) -> np.ndarray:
        return ICOSAHEDRON

    @property
    def count(self) -> float:
        return float(self.profile[2][-1] * self.width * np.ptp(np.sin(np.radians(self.dec))))

    @property
    def peak(self) -> float:
        return float(self.profile[1].max())

    def directions(self, along_ra: np.ndarray, along_dec: np.ndarray) -> np.ndarray:
        """The unit square, mapped on the patch with areas kept."""
        low, high = np.sin(np.radians(self.dec))
        return unit_vectors(np.radians(self.ra[0]) + self.width * along_ra, low + (high - low) * along_dec)

    def sight_lines(self) -> np.ndarray:
        """A few directions that stand for the whole patch."""
        return self.directions((np.arange(8) + 0.5) / 8, (np.arange(8) * 3 % 8 + 0.5) / 8)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        start, quarters = np.radians(self.ra[0]), np.arange(-4, 13) * pi / 2
        ra = np.clip(quarters, start, start + self.width)
        rim = unit_vectors(ra[:, None], np.sin(np.radians(np.clip([-90, 0, 90], *self.dec)))).reshape(-1, 3)
        points = np.concatenate([rim * r for r in self.profile[0][[0, -1]]])
        return np.array([points.min(axis=0), points.max(axis=0)])

    def grid(self, cell: float) -> Grid:
        low, high = np.floor(self.bounds[0]), self.bounds[1]
        shape = _grid_shape(high - low + self.padding, cell)
        return Grid(shape, (cell,) * 3, tuple((low + 0.0).tolist()), min(ceil((high[0] - low[0]) / cell), shape[0]))

    def blend(self, direction: np.ndarray) -> np.ndarray:
        """Weights (axis, n) that give any quadratic function of the line of sight from its values on the six axes."""
        length2 = np.maximum(np.einsum("ni,ni->n", direction, direction), 1e-30)
        return 1.25 * np.einsum("ai,ni->an", ICOSAHEDRON, direction) ** 2 / length2 - 0.25

    def _spherical(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Distance, RA from the patch's middle, and DEC."""
        x, y, z = position.T
        middle, flat = np.radians(self.ra[0]) + self.width / 2, np.sqrt(x * x + y * y)
        ra = np.arctan2(y * np.cos(middle) - x * np.sin(middle), x * np.cos(middle) + y * np.sin(middle))
        return np.sqrt(flat * flat + z * z), ra, np.arctan2(z, flat)

    def near(self, position: np.ndarray, reach: float) -> np.ndarray:
        """True for every point within `reach` of the survey, and for few others."""
        r, ra, dec = self._spherical(position)
        (south, north), (first, last) = np.radians(self.dec), self.profile[0][[0, -1]]
        gap_dec = r * np.sin(np.clip(np.maximum(south - dec, dec - north), 0, pi / 2))
        gap_ra = r * np.cos(dec) * np.sin(np.clip(np.abs(ra) - self.width / 2, 0, pi / 2))
        return np.maximum.reduce([first - r, r - last, gap_dec, gap_ra]) <= reach

    def cells_near(self, grid: Grid) -> float:
        """About how many cells touch the survey."""
        low, high = self.bounds + np.multiply.outer([-1, 1], grid.spacing)
        points = np.random.default_rng(0).uniform(low, high, (4096, 3))
        inside = self.near(points, float(np.linalg.norm(grid.spacing)) / 2).mean()
        return float(inside * np.prod(high - low) / grid.cell_volume)

    def density(self, position: np.ndarray) -> np.ndarray:
        (r, ra, dec), (south, north) = self._spherical(position), np.radians(self.dec)
        inside = (np.abs(ra) <= self.width / 2) & (south <= dec) & (dec <= north)
        return inside * np.interp(r, *self.profile[:2], left=0, right=0)

    def ripple(self, position: np.ndarray, k: float) -> np.ndarray:
        """Cosines in RA and in DEC, whose wavenumber is k at the survey's middle."""
        (_, ra, dec), (r, _, within) = self._spherical(position), self.profile
        middle, turns = np.radians(np.mean(self.dec)), k * np.interp(within[-1] / 2, within, r)
        return (np.cos(turns * np.cos(middle) * ra) + np.cos(turns * (dec - middle))) / 2

    def objects(self, position: np.ndarray, nbar: np.ndarray) -> Objects:
        return Objects(position, fkp=1 / (1 + self.p0 * nbar), nbar=nbar)

    def unclustered(self, count: int, rng: np.random.Generator) -> Objects:
        (r, nbar, within), uniform = self.profile, rng.random((3, count))
        distance = np.cbrt(np.interp(uniform[2] * within[-1], within, r**3))
        return self.objects(self.directions(uniform[0], uniform[1]) * distance[:, None], np.interp(distance, r, nbar))


Region = Box | CutSky
