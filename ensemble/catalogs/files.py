"""A catalog on disk: its files, and how their columns become positions and weights."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ensemble import doubts, patterns
from ensemble.catalogs.binding import AXES, Binding
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable
from ensemble.catalogs.expressions import parse
from ensemble.catalogs.formats.opening import open_table
from ensemble.catalogs.formats.table import blaming
from ensemble.catalogs.reading import read_pieces
from ensemble.catalogs.unit_doubts import unit_doubt
from ensemble.errors import InputError
from ensemble.objects import Objects
from ensemble.theory.distances import MAX_REDSHIFT, Cosmology, DistanceTable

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
            value = getattr(self, key)
            if isinstance(value, list | tuple):
                object.__setattr__(self, key, tuple(map(str, value)))
        for key in _EXPRESSIONS:
            value = getattr(self, key)
            if isinstance(value, int | float):
                if not math.isfinite(value) or value < 0:
                    raise InputError(f"{key} is {value}, but must be finite and not negative.")
                object.__setattr__(self, key, str(value))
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
        """Comoving distance in Mpc/h, as a function of redshift."""
        assert self.cosmology
        return self.cosmology.distances

    def paths(self, mock: int) -> tuple[Path, ...]:
        """The files behind a mock. A pattern that matches none is an InputError."""
        paths = []
        for pattern in self.files:
            found = patterns.expand(pattern, mock)
            if not found:
                raise _not_found(patterns.fill(pattern, mock))
            paths += found
        return tuple(paths)

    def describe(self, mock: int) -> str:
        """The files, and the settings that can empty them, for a message about a catalog with nothing left."""
        texts = {"select": self.select or "1", "weight": self.weight, "fkp": self.fkp}
        settings = [f'{key} = "{text}"' for key, text in texts.items() if text != "1"]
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
        total = 0
        for binding in self._bindings(mock):
            with blaming(binding.table.path):
                total += binding.table.rows(binding.needed)
        return total

    def calibrated(self, table: Mapping[str, Sequence[float]] | None) -> "Catalog":
        """This catalog with the n(z) that `calibrate` measured, if it takes its n(z) from the randoms."""
        if table is None or not isinstance(self.nbar, NbarFromRandoms):
            return self
        measured = replace(self.nbar, distance=tuple(table["distance"]), nbar=tuple(table["nbar"]))
        return replace(self, nbar=measured)

    def pieces(self, mock: int, comm: Any = None) -> Iterator[Objects]:
        """This rank's share of a mock, in pieces of at most 2^20 objects. Only comm.rank and comm.size are used."""
        if isinstance(self.nbar, NbarFromRandoms) and not self.nbar.distance:
            raise InputError("nbar from the randoms is not measured yet. Use catalog.calibrated(calibrate(...)).")
        rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
        yield from read_pieces(self, self._bindings(mock), rank, size)

    def _bindings(self, mock: int) -> list[Binding]:
        """Open each of a mock's files, and give the warnings that their headers call for."""
        bindings: list[Binding] = []
        empty: list[Path] = []
        seen: set[str] = set()
        paths = self.paths(mock)
        for path in paths:
            table = open_table(path, self.columns, self.hdu, self.group)
            with blaming(path):
                has_rows = table.rows() > 0
            if table.widths or table.obstacles or has_rows:
                bindings.append(Binding(self, table))
            if not has_rows:
                empty.append(path)
            real_path = os.path.realpath(path)
            if real_path in seen:
                doubts.warn("repeated-file", f"`files` lists {path} twice, so its objects count twice.")
            seen.add(real_path)

        if len(empty) == len(paths):
            others = ", nor do the other files" if len(paths) > 1 else ""
            raise InputError(f"{paths[0]} is empty: it holds no rows{others}. Copy or make the catalog again.")
        for path in empty:
            doubts.warn("empty-file", f"{path} is empty: it holds no rows.")
        about_units = unit_doubt(bindings)
        if about_units:
            doubts.warn("units", about_units)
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
        if not self.velocity and not self.displacement:
            return
        if self.velocity and self.displacement:
            raise InputError("Give either `velocity` (km/s) or `displacement` (Mpc/h), but not both.")
        if self.sky or self.los not in AXES:
            key = "velocity" if self.velocity else "displacement"
            raise InputError(f'{key}: only a box can be shifted. It needs `position`, and los = "x", "y" or "z".')
        has_redshift = self.redshift is not None and 0 <= self.redshift <= MAX_REDSHIFT
        if self.velocity and (self.cosmology is None or not has_redshift):
            raise InputError(f"velocity: needs the box's `redshift` (0 to {MAX_REDSHIFT:g}) and a [cosmology].")


def _not_found(name: str) -> InputError:
    """The error for a pattern that matches nothing, which may be because its folder is closed to the user."""
    try:
        os.lstat(name)
    except PermissionError:
        return InputError(f"{name}: you have no permission to enter its folder. Ask its owner, or use chmod.")
    except OSError:
        pass
    return InputError(f"{name}: no such file. Check `files` and `mocks`.")
