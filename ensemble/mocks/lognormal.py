"""Seeded lognormal galaxies in redshift space, and their randoms: mocks that need no files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from itertools import repeat
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble.errors import InputError
from ensemble.mocks.lognormal_field import corners, densities, plan_for
from ensemble.mocks.regions import Box, CutSky, Region
from ensemble.mocks.slabs import Grid, share
from ensemble.objects import Objects
from ensemble.theory.linear_power import Clustering, Kaiser, require_range

PIECE = 2**18  # objects
MAX_GALAXIES = 2e9
BYTES_AN_OBJECT = 130  # while a piece is made


def _seed(*labels: object) -> list[int]:
    """The seed of the stream of random numbers that these labels name."""
    return np.frombuffer(sha256(repr(labels).encode()).digest()[:16], "<u4").tolist()


@dataclass(frozen=True)
class Systematic:
    """Multiplies the galaxies' density, and not the randoms', by 1 + amplitude (cos kx + cos ky) / 2 on the sky."""

    amplitude: float
    k: float

    def __post_init__(self) -> None:
        require_range("systematic_amplitude", self.amplitude, 0, 1)
        require_range("systematic_k", self.k, 1e-4, 10)


@dataclass(frozen=True)
class Lognormal:
    """Galaxies. Those with one seed, region and cell trace the same matter; each `name` has its own Poisson noise."""

    region: Region
    clustering: Clustering = field(default_factory=Clustering)
    cell: float = 12.5
    seed: int = 0
    name: str = "all"
    systematic: Systematic | None = None

    shared = False
    has_nbar = True

    def __post_init__(self) -> None:
        require_range("cell", self.cell, 2, 1e4)
        if not 1 <= self.region.count <= MAX_GALAXIES:
            raise InputError(
                f"generator.nbar gives {self.region.count:.3g} galaxies a mock in this volume; choose it, in "
                f"(h/Mpc)^3, for 1 to {MAX_GALAXIES:.0e}."
            )
        self.region.grid(self.cell)

    @cached_property
    def grid(self) -> Grid:
        return self.region.grid(float(self.cell))

    @property
    def nyquist(self) -> float:
        """The spectrum follows Kaiser's up to here."""
        return np.pi / max(self.grid.spacing)

    def paths(self, mock: int) -> tuple[Path, ...]:
        return ()

    def describe(self, mock: int) -> str:
        return f"lognormal galaxies of sample {self.name}, seed {self.seed}, mock {mock}"

    def rows(self, mock: int) -> int:
        return round(self.region.count)

    def memory(self) -> int:
        """Peak bytes on one rank alone."""
        grid, fields = self.grid, len(self.region.axes)
        objects = BYTES_AN_OBJECT * (min(self.region.count, PIECE) + 3 * self.region.count / grid.used)
        planes = 200 * grid.cells / min(grid.shape)
        if not self.clustering.bias:
            return int(objects + planes)
        kept = 4 * grid.cells if isinstance(self.region, Box) else 36 * self.region.cells_near(grid)
        return int((8 + 2 * fields) * grid.cells + kept + planes + objects)

    def kaiser(self) -> Kaiser:
        """The model that the mocks aim at: k, the linear spectrum at their redshift, b1 sigma8 and f sigma8."""
        return self.clustering.kaiser()

    def expected_power(self, k: ArrayLike, other: "Lognormal | None" = None) -> np.ndarray:
        """The mean spectrum at wavevectors (..., 3), without shot noise or systematic; the cross one with `other`."""
        from ensemble.mocks.lognormal_truth import expected_power

        if not isinstance(self.region, Box):
            raise InputError("A cut sky has no single line of sight; use expected_multipoles.")
        return expected_power(np.asarray(k, float), self.region.axes[0], self.region, self._pair(other), self.grid)

    def expected_multipoles(
        self, k: ArrayLike, ells: Sequence[int] = (0, 2, 4), other: "Lognormal | None" = None
    ) -> np.ndarray:
        """The mean multipoles (ell, k) before any survey window, shot noise, systematic or wide-angle term."""
        from ensemble.mocks.lognormal_truth import expected_multipoles

        return expected_multipoles(np.atleast_1d(np.asarray(k, float)), ells, self.region, self._pair(other), self.grid)

    def shares_matter(self, other: "Lognormal") -> bool:
        return (self.seed, self.grid) == (other.seed, other.grid)

    def _pair(self, other: "Lognormal | None") -> tuple[Clustering, Clustering]:
        if other and not self.shares_matter(other):
            raise InputError(f"{self.name} and {other.name} are independent: their seed, region or cell differs.")
        return self.clustering, (other or self).clustering

    def randoms(self, factor: float = 10.0, shared: bool = True) -> "Randoms":
        if not isinstance(self.region, CutSky):
            raise InputError("A periodic box needs no randoms.")
        return Randoms(self.region, self.seed, self.name, factor, shared)

    def pieces(self, mock: int, comm: Any = None) -> Iterator[Objects]:
        grid, planes = self.grid, share(self.grid.used, comm)
        labels = (int(self.seed), int(mock), grid.shape, grid.used, np.round(grid.origin + grid.spacing, 6).tolist())
        cells: Iterable[np.ndarray | slice] = repeat(slice(None))
        density: Iterable[np.ndarray] = repeat(np.ones(grid.shape[1] * grid.shape[2]))
        if self.clustering.bias:
            plan = plan_for(self.region, self.clustering, grid, comm)
            cells, density = [plane.cells for plane in plan.planes], densities(plan, grid, _seed(*labels), comm)
        seed, batch, count = _seed(*labels, self.name), [], 0
        for plane, where, values in zip(planes, cells, density, strict=False):
            batch.append(self._sample(plane, where, values, np.random.default_rng([*seed, plane])))
            count += len(batch[-1][0])
            if count >= PIECE or (count and plane == planes[-1]):
                yield self.region.objects(*map(np.concatenate, zip(*batch, strict=True)))
                batch, count = [], 0

    def _sample(
        self, plane: int, cells: np.ndarray | slice, density: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Positions and nbar in a plane: Poisson points at the highest mean density, thinned to the local one."""
        grid, region, systematic = self.grid, self.region, self.systematic
        peak = region.peak * (1 + (systematic.amplitude if systematic else 0))
        chosen = np.repeat(np.arange(len(density)), rng.poisson(density * (peak * grid.cell_volume)))
        position = corners(plane, chosen if isinstance(cells, slice) else cells[chosen], grid)
        position += rng.random(position.shape) * grid.spacing
        nbar = region.density(position)
        wanted = nbar * (1 + systematic.amplitude * region.ripple(position, systematic.k)) if systematic else nbar
        keep = rng.random(len(nbar)) * peak < wanted
        return position[keep], nbar[keep]


@dataclass(frozen=True)
class Randoms:
    """Unclustered points in a cut sky, `factor` times as many as the galaxies."""

    region: CutSky
    seed: int
    name: str
    factor: float = 10.0
    shared: bool = True

    has_nbar = True

    def __post_init__(self) -> None:
        require_range("randoms_factor", self.factor, 0.1, 1000)

    def paths(self, mock: int) -> tuple[Path, ...]:
        return ()

    def describe(self, mock: int) -> str:
        which = "shared" if self.shared else f"mock {mock}"
        return f"generated randoms of sample {self.name}, seed {self.seed}, {which}"

    def rows(self, mock: int) -> int:
        return ceil(self.factor * self.region.count)

    def memory(self) -> int:
        """Peak bytes on one rank alone."""
        return BYTES_AN_OBJECT * ceil(self.rows(0) / self._parts)

    @property
    def _parts(self) -> int:
        """Enough for many ranks to share, but none small or large."""
        return max(min(self.rows(0) // 2048, 64), ceil(self.rows(0) / PIECE))

    def pieces(self, mock: int, comm: Any = None) -> Iterator[Objects]:
        rows, parts = self.rows(mock), self._parts
        seed = _seed("randoms", int(self.seed), self.name, None if self.shared else int(mock))
        for part in share(parts, comm):
            count = rows * (part + 1) // parts - rows * part // parts
            yield self.region.unclustered(count, np.random.default_rng([*seed, part]))
