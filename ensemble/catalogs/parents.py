"""Columns that a catalog takes from other files by an ID, as DESI's randoms take RA and DEC by TARGETID."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ensemble.catalogs.formats.masks import MASK_SUFFIX, masked_blocks
from ensemble.catalogs.formats.opening import open_table
from ensemble.catalogs.formats.table import RowBlock, Table, cut_short
from ensemble.catalogs.operations import as_bits
from ensemble.catalogs.settings import Parent
from ensemble.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ParentFile:
    """One of a parent's files, with its own spelling of the `id` and of each of the parent's `columns`."""

    table: Table
    id: str
    columns: dict[str, str]


def open_parent(parent: Parent, path: Path) -> ParentFile:
    """One file of a parent. It must have the ID and the columns."""
    table = open_table(path, None, parent.hdu, parent.group)
    columns = {name: _spelled(table, name, "parent.columns") for name in parent.columns}
    return ParentFile(table, _id_column(table, parent.ids[1]), columns)


class JoinedTable(Table):
    """A file with the columns of a parent, which replace any of its own. A rank holds them for its share of the rows.

    `partner` is the one of the parent's `files` that is searched first, and alone if it has every ID.
    """

    def __init__(self, own: Table, parent: Parent, files: Sequence[ParentFile], partner: ParentFile | None) -> None:
        self._own = own
        self._id = _id_column(own, parent.ids[0])
        self._files = files
        self._partner = partner
        self._taken = parent.columns
        self.path = own.path
        self.general_units = own.general_units
        self.obstacles = own.obstacles

        taken = {name.lower() for name in self._taken}
        kept = {name for name in [*own.widths, *own.unlisted] if name.lower().removesuffix(MASK_SUFFIX) not in taken}
        model = (partner or files[0]).table
        spellings = (partner or files[0]).columns.items()
        model_widths = {**model.unlisted, **model.widths}
        self.unlisted = {name: width for name, width in own.unlisted.items() if name in kept}
        self.widths = {name: width for name, width in own.widths.items() if name in kept}
        self.widths |= {name: model_widths[spelled] for name, spelled in spellings}
        self.units = {name: unit for name, unit in own.units.items() if name in kept}
        self.units |= {name: model.units[spelled] for name, spelled in spellings if spelled in model.units}
        self.packings = {name: packing for name, packing in own.packings.items() if name in kept}

    def require(self, name: str) -> None:
        if name not in self._taken:
            self._own.require(name)

    def other_files(self, names: Sequence[str]) -> list[Path]:
        paths = self._own.other_files(self._own_names(names))
        for file in self._files:
            paths += [file.table.path, *file.table.other_files([file.id, *file.columns.values()])]
        return paths

    def take_as_text(self, name: str) -> bool:
        if name not in self._taken:
            return self._own.take_as_text(name)
        return all(file.table.take_as_text(file.columns[name]) for file in self._files)

    def rows(self, names: Sequence[str] = ()) -> int:
        return self._own.rows(self._own_names(names))

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        import pandas as pd

        wanted = [name for name in names if name in self._taken]
        if not wanted:
            yield from self._own.blocks(names, rank, size)
            return
        own_ids = [self._own_ids(block) for block in masked_blocks(self._own, [self._id], rank, size)]
        if not sum(map(len, own_ids)):
            return
        distinct = pd.Index(np.concatenate(own_ids)).unique()
        del own_ids
        values = self._look_up(distinct, wanted)
        for block in self._own.blocks(self._own_names(names), rank, size):
            places = distinct.get_indexer(self._own_ids(block))
            if (places < 0).any():
                raise cut_short(self.path, "it changed while it was read")
            yield block | {name: values[name][places] for name in wanted}

    def _own_names(self, names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([self._id, *(name for name in names if name not in self._taken)]))

    def _own_ids(self, block: RowBlock) -> np.ndarray:
        ids, are_sound = _ids(block[self._id])
        if not are_sound.all():
            raise InputError(
                f"{self.path}: {self._id} must hold an exact integer in every row, to find the row in `parent`. "
                "Save it as 64-bit integers, without masked values."
            )
        return ids

    def _look_up(self, distinct: "pd.Index", names: Sequence[str]) -> RowBlock:
        """These columns of the parent, with a row for each of the distinct IDs."""
        for files in ([self._partner], self._files) if self._partner else (self._files,):
            places, values = _matching_rows(files, distinct, names)
            rows = np.full(len(distinct), -1)
            rows[places] = np.arange(len(places))
            if rows.min() >= 0:
                break
        where = f"{files[0].table.path}" + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        if rows.min() < 0:
            raise InputError(
                f"{self.path}: {self._id} {distinct[rows.argmin()]} is not in its parent, {where}. That holds for "
                f"{(rows < 0).mean():.2%} of the IDs tried. Name all of the parent's files, and check `parent.id`."
            )
        again = np.flatnonzero(rows[places] != np.arange(len(places)))
        for name, column in values.items():
            one, other = np.ma.getdata(column)[again], np.ma.getdata(column)[rows[places[again]]]
            differing = np.nonzero((one != other) & ((one == one) | (other == other)))[0]  # NaN equals NaN
            if len(differing):
                raise InputError(
                    f"{where}: {files[0].id} {distinct[places[again[differing[0]]]]} comes twice, with different "
                    f"{name}. Name only the parent of {self.path}, or one for each of `files`, in the same order."
                )
        return {name: column[rows] for name, column in values.items()}


def _matching_rows(
    files: Sequence[ParentFile], distinct: "pd.Index", names: Sequence[str]
) -> tuple[np.ndarray, RowBlock]:
    """The rows of these files that have one of the IDs: the place of each among those, and its columns."""
    places = [np.empty(0, np.intp)]
    parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for file in files:
        stored = list(dict.fromkeys([file.id, *(file.columns[name] for name in names)]))
        for block in masked_blocks(file.table, stored):
            ids, are_sound = _ids(block[file.id])
            found = distinct.get_indexer(ids)
            rows = np.flatnonzero((found >= 0) & are_sound)
            if len(rows):
                places.append(found[rows])
                for name in names:
                    parts[name].append(block[file.columns[name]][rows])
    return np.concatenate(places), {name: _joined(parts.pop(name)) for name in names if parts[name]}


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """One array. Where 64-bit integers meet another type, NumPy would round them to doubles."""
    kinds = {part.dtype.kind for part in parts}
    if len(kinds) > 1 and any(part.dtype.kind in "iu" and part.dtype.itemsize == 8 for part in parts):
        parts = [part.astype(np.longdouble) for part in parts]
    return np.ma.concatenate(parts) if any(map(np.ma.is_masked, parts)) else np.concatenate(parts)


def _ids(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """IDs as signed integers of 64 bits, and whether each is exact."""
    bits, are_sound = as_bits(np.ma.getdata(column).reshape(-1))
    return bits.view(np.int64), are_sound


def _id_column(table: Table, name: str) -> str:
    spelled = _spelled(table, name, "parent.id")
    if {**table.unlisted, **table.widths}[spelled] != 1:
        raise InputError(f"{table.path}: column {spelled}, which `parent.id` needs, must hold one integer a row.")
    return spelled


def _spelled(table: Table, name: str, key: str) -> str:
    spelled = table.find(name, key)
    if spelled is None:
        raise InputError(f"{table.path} has no column {name}, which `{key}` needs. {table.listing}")
    return spelled
