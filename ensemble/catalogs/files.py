"""A catalog on disk: the files of each mock, and the objects in them."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from ensemble import doubts, patterns
from ensemble.catalogs.binding import Binding
from ensemble.catalogs.density import NbarFromRandoms, NbarTable
from ensemble.catalogs.formats.opening import open_table
from ensemble.catalogs.formats.table import blaming
from ensemble.catalogs.parents import JoinedTable, open_parent
from ensemble.catalogs.reading import read_pieces
from ensemble.catalogs.settings import CatalogSettings
from ensemble.catalogs.unit_doubts import unit_doubt
from ensemble.errors import InputError
from ensemble.objects import Objects
from ensemble.ranks import SOLO, Comm

# A quick look reads a few parts of a catalog, each of about so many rows, for at most so long.
_LOOK_PARTS = 12
_LOOK_ROWS = 30_000
_LOOK_SECONDS = 2


class Catalog(CatalogSettings):
    """The data or the randoms of a sample, as a `Source` that reads files."""

    matter = None

    @property
    def shared(self) -> bool:
        """Whether every mock gets the same objects."""
        of_parents = [pattern for parent in self.parents for pattern in parent.files]
        return not any(map(patterns.has_mock, [*self.files, *of_parents]))

    @property
    def sky_area(self) -> float | None:
        """In square degrees, if n(z) is to be measured from the randoms."""
        return self.nbar.area if isinstance(self.nbar, NbarFromRandoms) else None

    @property
    def redshift_at(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """From distances in Mpc/h to redshifts, if the files hold redshifts."""
        return self._redshift_at if self.has_redshifts else None

    def paths(self, mock: int) -> tuple[Path, ...]:
        """The files behind a mock. A pattern that matches none is an InputError."""
        return _expanded(self.files, mock)

    def describe(self, mock: int) -> str:
        """The files, and the settings that can empty them, for a message about a catalog with nothing left."""
        texts = {"select": self.select or "1", "weight": self.weight, "fkp": self.fkp}
        settings = [f'{key} = "{text}"' for key, text in texts.items() if text != "1"]
        files = ", ".join(patterns.fill(pattern, mock) for pattern in self.files)
        return f"{files} (with {', '.join(settings)})" if settings else files

    def check(self, mock: int) -> None:
        """Raise an InputError for a missing file, a wrong column or a bad table, from headers alone."""
        self.rows(mock)
        if self.has_redshifts:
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

    def inputs(self, mock: int) -> list[Path]:
        """A mock's files, and those that they draw on."""
        others = [path for binding in self._bindings(mock) for path in binding.table.other_files(binding.needed)]
        return [*self.paths(mock), *dict.fromkeys(others)]

    def calibrated(self, table: Mapping[str, Sequence[float]] | None) -> "Catalog":
        """This catalog with the n(z) that `calibrate` measured, if it takes its n(z) from the randoms."""
        if table is None or not isinstance(self.nbar, NbarFromRandoms):
            return self
        measured = replace(self.nbar, distance=tuple(table["distance"]), nbar=tuple(table["nbar"]))
        return replace(self, nbar=measured)

    def uncalibrated(self) -> "Catalog":
        """This catalog without an n(z) that is yet to be measured, and without the FKP weights that may need it."""
        return replace(self, fkp="1", nbar=None) if self.sky_area else self

    def memory(self) -> int:
        """Nothing to speak of: files are read piece by piece."""
        return 0

    def kaiser(self) -> None:
        """The model behind a file is not known."""
        return None

    def pieces(self, mock: int, comm: Comm = SOLO) -> Iterator[Objects]:
        """This rank's share of a mock, in pieces of at most 2^20 objects. No collective call is made."""
        return self._share(mock, comm.rank, comm.size)

    def some_positions(self, mock: int) -> np.ndarray:
        """Of objects that have weight, from all through the catalog if it can be read in parts. Empty only if it is."""
        is_gzipped = any(path.suffix == ".gz" for path in self.paths(mock))
        parts = 1 if is_gzipped else max(1, self.rows(mock) // _LOOK_ROWS)
        position = self._look(mock, parts)
        if not len(position) and parts > 1:  # `select` may keep only rows that lie between the parts read
            position = self._look(mock, 1)
        return position

    def _redshift_at(self, distance: np.ndarray) -> np.ndarray:
        return self.distances.redshift_near(distance)

    def _share(self, mock: int, rank: int, size: int) -> Iterator[Objects]:
        if isinstance(self.nbar, NbarFromRandoms) and not self.nbar.distance:
            raise InputError("nbar from the randoms is not measured yet. Use catalog.calibrated(calibrate(...)).")
        yield from read_pieces(self, self._bindings(mock), rank, size)

    def _look(self, mock: int, parts: int) -> np.ndarray:
        """Positions in a few of so many equal parts, spread from the catalog's start to its end."""
        chosen = np.unique(np.linspace(0, parts - 1, _LOOK_PARTS).astype(int)).tolist()
        pieces = chain.from_iterable(self._share(mock, part, parts) for part in chosen)
        found = [np.empty((0, 3))]
        deadline = None  # it runs from the first objects, since libraries are loaded before them
        for piece in pieces:
            has_weight = np.broadcast_to(np.multiply(piece.weight, piece.fkp) != 0, len(piece.position))
            if not has_weight.any():
                continue
            found.append(piece.position[has_weight])
            deadline = deadline or time.monotonic() + _LOOK_SECONDS
            if sum(map(len, found)) > 2 * _LOOK_ROWS * _LOOK_PARTS or time.monotonic() > deadline:
                break
        return np.concatenate(found)

    def _bindings(self, mock: int) -> list[Binding]:
        """Open each of a mock's files, and give the warnings that their headers call for."""
        bindings: list[Binding] = []
        empty: list[Path] = []
        seen: set[str] = set()
        paths = self.paths(mock)
        parent_files = {
            parent: [open_parent(parent, path) for path in _expanded(parent.files, mock)] for parent in self.parents
        }
        for place, path in enumerate(paths):
            table = open_table(path, self.columns, self.hdu, self.group)
            with blaming(path):
                has_rows = table.rows() > 0
            if table.widths or table.obstacles or has_rows:
                for parent, files in parent_files.items():
                    partner = files[place] if len(files) == len(paths) > 1 else None
                    table = JoinedTable(table, parent, files, partner)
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


def _expanded(files: Sequence[str], mock: int) -> tuple[Path, ...]:
    paths = []
    for pattern in files:
        found = patterns.expand(pattern, mock)
        if not found:
            raise _not_found(patterns.fill(pattern, mock))
        paths += found
    return tuple(paths)


def _not_found(name: str) -> InputError:
    """The error for a pattern that matches nothing, which may be because its folder is closed to the user."""
    try:
        os.lstat(name)
    except PermissionError:
        return InputError(f"{name}: you have no permission to enter its folder. Ask its owner, or use chmod.")
    except OSError:
        pass
    return InputError(f"{name}: no such file. Check `files` and `mocks`.")
