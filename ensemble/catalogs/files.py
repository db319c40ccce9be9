"""A catalog on disk: its files, and how their columns become positions and weights."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ensemble import patterns
from ensemble.catalogs.binding import AXES, Binding
from ensemble.catalogs.cosmology import MAX_REDSHIFT, Cosmology, DistanceTable
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable
from ensemble.catalogs.expressions import parse
from ensemble.catalogs.formats.opening import open_table
from ensemble.catalogs.reading import read_pieces
from ensemble.errors import EnsembleWarning, InputError
from ensemble.objects import Objects

_EXPRESSIONS = ("weight", "fkp", "nbar", "select", "velocity", "displacement")


@dataclass(frozen=True)
class Catalog:
    """The data or the randoms of a sample. docs/catalogs.md describes each field.

    `files` are patterns, whose matches are joined. Positions come from `sky` (degrees and redshift, with a
    `cosmology`) or from `position` (Mpc/h). In a box, `velocity` (km/s, at `redshift`) or `displacement` (Mpc/h)
    moves objects along the axis `los`.
    """

    files: tuple[str, ...]
    cosmology: Cosmology | None = None
    columns: tuple[str, ...] | None = None
    sky: tuple[str, ...] | None = None
    position: tuple[str, ...] | str | None = None
    weight: str = "1"
    fkp: str = "1"
    nbar: str | NbarTable | NbarFromFkp | NbarFromRandoms | None = None
    select: str | None = None
    velocity: str | None = None
    displacement: str | None = None
    redshift: float | None = None
    los: str | None = None
    hdu: int | str | None = None
    group: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.files, str | Path):
            object.__setattr__(self, "files", (str(self.files),))
        for key in ("files", "columns", "sky", "position"):
            if isinstance(value := getattr(self, key), list | tuple):
                object.__setattr__(self, key, tuple(map(str, value)))
        for key in _EXPRESSIONS:
            if isinstance(value := getattr(self, key), int | float):
                object.__setattr__(self, key, str(value))
                if not math.isfinite(value) or value < 0:
                    raise InputError(f"{key} is {value}, but must be finite and not negative.")
            elif isinstance(value, str):
                parse(value, key)
        if not self.files:
            raise InputError("files: name at least one file.")
        for pattern in self.files:
            patterns.has_mock(pattern)  # refuses stray braces
        self._check_columns()
        self._check_coordinates()
        self._check_shift()

    @property
    def shared(self) -> bool:
        """Whether every mock gets the same objects."""
        return not any(map(patterns.has_mock, self.files))

    @property
    def has_nbar(self) -> bool:
        """Whether the objects carry a number density."""
        return self.nbar is not None

    @property
    def distances(self) -> DistanceTable:
        assert self.cosmology
        return self.cosmology.distances

    def paths(self, mock: int) -> tuple[Path, ...]:
        """The files behind a mock. A pattern that matches none is an InputError."""
        paths = []
        for pattern in self.files:
            if not (found := patterns.expand(pattern, mock)):
                raise InputError(f"{patterns.fill(pattern, mock)}: no such file. Check `files` and `mocks`.")
            paths += found
        return tuple(paths)

    def describe(self, mock: int) -> str:
        """The files, and the settings that can empty them, for a message about a catalog with nothing left."""
        settings = [
            f'{key} = "{text}"' for key in ("select", "weight", "fkp") if (text := getattr(self, key) or "1") != "1"
        ]
        files = ", ".join(patterns.fill(pattern, mock) for pattern in self.files)
        return f"{files} (with {', '.join(settings)})" if settings else files

    def check(self, mock: int) -> None:
        """Raise an InputError for a missing file, a wrong column or a bad table, from headers alone."""
        self.rows(mock)
        if self.sky:
            _ = self.distances
        if isinstance(self.nbar, NbarTable):
            _ = self.nbar.nodes

    def rows(self, mock: int) -> int:
        """The number of rows before `select`; for text, an estimate."""
        return sum(binding.table.rows(binding.needed) for binding in self._bindings(mock))

    def calibrated(self, table: Mapping[str, Sequence[float]] | None) -> "Catalog":
        """This catalog with the n(z) that `calibrate` measured, if it takes its n(z) from the randoms."""
        if table is None or not isinstance(self.nbar, NbarFromRandoms):
            return self
        return replace(self, nbar=replace(self.nbar, distance=tuple(table["distance"]), nbar=tuple(table["nbar"])))

    def pieces(self, mock: int, comm: Any = None) -> Iterator[Objects]:
        """This rank's share of a mock, in pieces of at most 2^20 objects. Only comm.rank and comm.size are used."""
        if isinstance(self.nbar, NbarFromRandoms) and not self.nbar.distance:
            raise InputError("nbar from the randoms is not measured yet. Use catalog.calibrated(calibrate(...)).")
        rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
        yield from read_pieces(self, self._bindings(mock), rank, size)

    def _bindings(self, mock: int) -> list[Binding]:
        bindings, paths = [], self.paths(mock)
        for index, path in enumerate(paths):
            table = open_table(path, self.columns, self.hdu, self.group)
            if table.widths or table.rows():
                bindings.append(Binding(self, table))
            else:
                warnings.warn(f"{path} is empty.", EnsembleWarning, stacklevel=1)
            if path in paths[:index]:
                warnings.warn(f"`files` lists {path} twice, so its objects count twice.", EnsembleWarning, stacklevel=1)
        return bindings

    def _check_columns(self) -> None:
        names = [name.removesuffix("?") for name in self.columns or ()]
        optional = [name.endswith("?") for name in self.columns or ()]
        if isinstance(self.columns, str) or "" in names or len(set(names)) < len(names):
            raise InputError('columns: list a different name for each column, as in ["RA", "DEC", "Z"].')
        if optional != sorted(optional):
            raise InputError('columns: only the last names can be optional, as in ["RA", "DEC", "Z", "WEIGHT?"].')

    def _check_coordinates(self) -> None:
        if (self.sky is None) == (self.position is None):
            raise InputError('Give either sky = ["RA", "DEC", "Z"] or position = ["x", "y", "z"], but not both.')
        key, entries = ("position", self.position) if self.sky is None else ("sky", self.sky)
        if isinstance(entries, str) and key == "position":
            parse(entries, key)
        elif not isinstance(entries, tuple) or len(entries) != 3 or len(set(entries)) < 3:
            raise InputError(f"{key}: give three different columns or expressions, not {entries!r}.")
        else:
            for entry in entries:
                parse(entry, key)
        if self.sky and self.cosmology is None:
            raise InputError("sky: redshifts need a cosmology to become distances. Add [cosmology] with omega_m.")
        if isinstance(self.nbar, NbarTable) and not self.sky:
            raise InputError("nbar: a table of n(z) needs redshifts. Give `sky`, or nbar as a column or a number.")
        if isinstance(self.nbar, NbarFromFkp) and self.fkp == "1":
            raise InputError("nbar: to come from the FKP weights, it needs `fkp` to name their column.")

    def _check_shift(self) -> None:
        if not (key := "velocity" if self.velocity else "displacement" if self.displacement else None):
            return
        if self.velocity and self.displacement:
            raise InputError("Give either `velocity` (km/s) or `displacement` (Mpc/h), but not both.")
        if self.sky or self.los not in AXES:
            raise InputError(f'{key}: only a box can be shifted. It needs `position`, and los = "x", "y" or "z".')
        if self.velocity and (
            self.cosmology is None or self.redshift is None or not 0 <= self.redshift <= MAX_REDSHIFT
        ):
            raise InputError(f"velocity: needs the box's `redshift` (0 to {MAX_REDSHIFT:g}) and a [cosmology].")
