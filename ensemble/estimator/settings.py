"""What to measure, and on which mesh."""

from dataclasses import dataclass, replace
from math import ceil, floor, isfinite, pi
from typing import Any

import numpy as np

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.kernels.rounding import ROUNDING

ORDERS = {"ngp": 1, "cic": 2, "tsc": 3, "pcs": 4}
PRECISIONS = {"single": np.float32, "double": np.float64}
MAX_ELL, MAX_SIZE, MAX_BINS, MAX_INTERLACING = 32, 8192, 10_000, 4
PADDING = 1.2  # of a fitted box, over the randoms' longest extent
MARGIN = 8  # cells kept around the objects, where the deconvolved field rings
NORM_CELL = 10.0  # Mpc/h, of the mesh normalisation


def fast_size(least: float) -> int:
    """The first even mesh size from `least` up with no prime factor above 5."""
    size = max(4, 2 * ceil(least / 2 - ROUNDING))
    while 30**13 % size:
        size += 2
    return size


def is_slow(size: int) -> bool:
    """Whether a size has a prime factor above 7, for which the FFT has only its generic butterfly."""
    return 210**13 % size != 0


def _one_of(key: str, value: object, choices: Any) -> None:
    if not isinstance(value, str | int) or value not in choices:
        raise InputError(f"{key} is {value!r}; use one of {', '.join(map(str, choices))}.")


def _three(key: str, value: Any) -> tuple[float, ...]:
    try:
        if np.asarray(value).dtype.kind in "bc":
            raise TypeError
        values = np.broadcast_to(np.asarray(value, float), 3)
    except (TypeError, ValueError):
        raise InputError(f"{key} is {value!r}; give one number or three.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{key} is {value!r}; give finite numbers.")
    return tuple(values.tolist())


@dataclass(frozen=True)
class Mesh:
    """The keys of [mesh]. `box` and `size` are one number or three; what is left out is fitted to the randoms."""

    box: Any = None
    center: Any = None
    size: Any = None
    cell: float | None = None
    assignment: str = "tsc"
    interlacing: int = 2
    precision: str = "single"

    def __post_init__(self) -> None:
        _one_of("mesh.assignment", self.assignment, ORDERS)
        _one_of("mesh.precision", self.precision, PRECISIONS)
        if self.cell is not None:
            arguments.number("mesh.cell", self.cell, "a length in Mpc/h")
        # True would count as one mesh, which is no interlacing.
        meshes = arguments.whole_number("mesh.interlacing", self.interlacing, "the number of meshes: 1 for none, or 2")
        _one_of("mesh.interlacing", meshes, range(1, MAX_INTERLACING + 1))
        for key in ("box", "center", "size"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, _three(f"mesh.{key}", getattr(self, key)))
        if self.box and min(self.box) <= 0:
            raise InputError(f"mesh.box is {list(self.box)}; give positive lengths in Mpc/h.")
        if self.cell is not None and not (isfinite(self.cell) and self.cell > 0):
            raise InputError(f"mesh.cell is {self.cell}; give a positive length in Mpc/h.")
        if self.size and self.cell:
            raise InputError("mesh.size and mesh.cell both set the resolution; keep one of them.")
        if self.size:
            if any(n != int(n) or not 4 <= n <= MAX_SIZE for n in self.size):
                shown = " x ".join(f"{n:g}" for n in self.size)
                raise InputError(f"A mesh of {shown} cells is out of range; set mesh.size from 4 to {MAX_SIZE} a side.")
            object.__setattr__(self, "size", tuple(int(n) for n in self.size))

    @property
    def order(self) -> int:
        return ORDERS[self.assignment]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(PRECISIONS[self.precision])

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.box, self.size)

    @property
    def nyquist(self) -> float:
        return pi / float(self.spacing.max())

    def fitted(self, k_max: float, bounds: np.ndarray | None = None) -> "Mesh":
        """This mesh with nothing left out, around `bounds` (lowest and highest corner; none for a periodic box).

        Without a size or a cell, k_max falls at three quarters of the Nyquist frequency.
        """
        if bounds is None and self.box is None:
            raise InputError("A periodic box needs its side: set mesh.box, in Mpc/h.")
        cell = self.cell or 0.75 * pi / k_max
        box, center = self.box, self.center
        if bounds is None:
            center = center or np.divide(box, 2)
        else:
            center = center or np.round(bounds.mean(axis=0), 3)
            extent = 2 * max(float(np.abs(bounds - center).max()), 1e-3)
            if box is None and self.size:
                box = ceil(extent * max(PADDING, 1 / max(1 - 2 * MARGIN / min(self.size), 0.5)))
            elif box is None:
                box = cell * fast_size(min(max(PADDING * extent / cell, extent / cell + 2 * MARGIN), 2 * MAX_SIZE))
        size = self.size or [fast_size(min(side / cell, 2 * MAX_SIZE)) for side in _three("mesh.box", box)]
        mesh = replace(self, box=box, center=center, size=size, cell=None)
        if k_max > mesh.nyquist * (1 + ROUNDING / 2):
            serves = [fast_size(min(side * k_max / pi, 2 * MAX_SIZE)) for side in mesh.box]
            raise InputError(
                f"spectrum.k_max reaches {k_max:g} h/Mpc, above the mesh's Nyquist frequency of {mesh.nyquist:.4g}. "
                f"Lower it, or set mesh.size = {serves[0] if len(set(serves)) == 1 else serves} or more."
            )
        return mesh


@dataclass(frozen=True)
class Spectrum:
    """The keys of [spectrum]: poles, bins [low, high) of width `dk`, and the line of sight of a periodic box."""

    k_max: float
    dk: float
    k_min: float = 0.0
    ells: tuple[int, ...] = (0, 2, 4)
    los: str | None = None
    normalization: str | None = None
    alpha: str = "total"

    def __post_init__(self) -> None:
        wanted = f"whole numbers from 0 to {MAX_ELL}"
        ells = arguments.whole_numbers("spectrum.ells", self.ells, f"a list of {wanted}")
        if not ells or min(ells) < 0 or max(ells) > MAX_ELL:
            raise arguments.wrong("spectrum.ells", ells, wanted)
        object.__setattr__(self, "ells", tuple(sorted(set(ells))))
        for key in ("k_min", "k_max", "dk"):
            arguments.number(f"spectrum.{key}", getattr(self, key), "a number in h/Mpc")
        if self.los is not None:
            _one_of("spectrum.los", self.los, ("x", "y", "z"))
        if self.normalization is not None:
            _one_of("spectrum.normalization", self.normalization, ("nbar", "mesh"))
        _one_of("spectrum.alpha", self.alpha, ("total", "completeness"))
        if not (isfinite(self.dk) and self.dk > 0):
            raise InputError(f"spectrum.dk is {self.dk:g}; give a positive bin width in h/Mpc, such as 0.005.")
        if not (isfinite(self.k_max) and 0 <= self.k_min < self.k_max):
            raise InputError(f"spectrum.k_min is {self.k_min:g} and k_max {self.k_max:g}; give 0 <= k_min < k_max.")
        bins = (self.k_max - self.k_min) / self.dk
        if not 1 - ROUNDING <= bins <= MAX_BINS:
            raise InputError(f"spectrum.dk = {self.dk:g} makes {bins:.3g} bins; choose it for 1 to {MAX_BINS}.")

    @property
    def edges(self) -> np.ndarray:
        """Edges of the whole bins that fit between k_min and k_max."""
        return self.k_min + self.dk * np.arange(floor((self.k_max - self.k_min) / self.dk + 1e-6) + 1)


def normalization(spectrum: Spectrum, has_nbar: bool) -> str:
    """Of a survey's own spectrum, given whether its randoms have a number density."""
    return spectrum.normalization or ("nbar" if has_nbar else "mesh")
