"""NumPy's .npz archives, compressed or not. Each array is streamed, and pickled objects are never loaded."""

import lzma
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ensemble.catalogs.formats.containers import ContainerTable, Home, homes_in, short_names
from ensemble.catalogs.formats.npy import MAX_COLUMNS, NpyHeader, read_header
from ensemble.catalogs.formats.table import BLOCK_ROWS, RowBlock, blaming, cut_short, share
from ensemble.errors import InputError

_SKIP_BYTES = 2**22
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, KeyError, ValueError)


class NpzTable(ContainerTable):
    """Arrays of shape (N,) or (N, 3), the fields of an array that has them, or plain arrays that `columns` names."""

    def __init__(self, path: Path, columns: Sequence[str] | None) -> None:
        self.path = path
        with self._open() as archive:
            self._headers = self._read_headers(archive)
        pickled = [array for array, header in self._headers.items() if header.dtype.hasobject]
        if pickled:
            self.obstacles = [f"Pickled objects are never loaded, so save {', '.join(pickled)} as arrays of numbers."]

        homes: dict[str, Home] = {}
        for array, header in self._headers.items():
            if array not in pickled:
                homes |= homes_in(array, header.shape, header.dtype)
        if _lacks_names(homes, columns):
            self._offer(self._numbered(_single_columns(homes, self._headers), columns), homes)
        else:
            listed = short_names(homes)
            self._offer(listed, homes)

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        start, stop = share(self.rows(names), rank, size)
        homes = {name: self._homes[name] for name in names}
        arrays = list(dict.fromkeys(home.array for home in homes.values()))
        with self._open() as archive:
            streams = [self._stream(archive, array, start, stop) for array in arrays]
            for parts in zip(*streams, strict=True):
                values = dict(zip(arrays, parts, strict=True))
                yield {name: home.pick(values[home.array]) for name, home in homes.items()}

    def _read_headers(self, archive: zipfile.ZipFile) -> dict[str, NpyHeader]:
        headers = {}
        for member in archive.infolist():
            if not member.filename.endswith(".npy") or member.filename.startswith("__MACOSX/"):
                continue
            with archive.open(member) as file:
                header = read_header(self.path, file)
            promised = header.offset + math.prod(header.shape) * header.dtype.itemsize
            if member.file_size != promised and not header.dtype.hasobject:
                raise cut_short(self.path, f"{member.filename} is not as long as its header promises")
            headers[member.filename.removesuffix(".npy")] = header
        if not headers and archive.infolist():
            raise InputError(
                f"{self.path} is a zip or Excel file, with no NumPy array in it. "
                "Unpack it, or save it as FITS, text, HDF5, Parquet, .npy or .npz."
            )
        return headers

    def _stream(self, archive: zipfile.ZipFile, array: str, start: int, stop: int) -> Iterator[np.ndarray]:
        """A range of an array's rows, in blocks."""
        header = self._headers[array]
        rows, *row_shape = header.shape
        if not header.by_column:
            row = np.dtype((header.dtype, tuple(row_shape)))
            yield from self._items(archive, array, row, start, stop)
            return
        # In Fortran's order each column is a run of its own.
        firsts = [column * rows for column in range(row_shape[0])]
        streams = [self._items(archive, array, header.dtype, first + start, first + stop) for first in firsts]
        for parts in zip(*streams, strict=True):
            yield np.column_stack(parts)

    def _items(
        self, archive: zipfile.ZipFile, array: str, item: np.dtype, start: int, stop: int
    ) -> Iterator[np.ndarray]:
        """A range of the items that follow an array's header. Whoever reads the last one tests the checksum."""
        with archive.open(f"{array}.npy") as file:
            skipped = self._headers[array].offset + start * item.itemsize
            for done in range(0, skipped, _SKIP_BYTES):  # a seek could switch the checksum off
                file.read(min(_SKIP_BYTES, skipped - done))
            for first in range(start, stop, BLOCK_ROWS):
                count = min(BLOCK_ROWS, stop - first)
                yield np.frombuffer(file.read(count * item.itemsize), item, count)

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        with blaming(self.path, *_ZIP_ERRORS), zipfile.ZipFile(self.path) as archive:
            yield archive


def _lacks_names(homes: dict[str, Home], columns: Sequence[str] | None) -> bool:
    """Whether the arrays were saved without keywords, or are one matrix whose columns the user names."""
    if not homes or any(home.field or not 0 < home.width <= MAX_COLUMNS for home in homes.values()):
        return False
    if all(re.fullmatch(r"arr_[0-9]+", array) for array in homes):
        return True
    widths = [home.width for home in homes.values()]
    needed = sum(not name.endswith("?") for name in columns or ())
    return len(widths) == 1 and max(needed, 2) <= widths[0] <= len(columns or ())


def _single_columns(homes: dict[str, Home], headers: dict[str, NpyHeader]) -> list[Home]:
    """Each column of plain arrays by itself, in the order of the file."""
    singles = []
    for array, home in homes.items():
        if len(headers[array].shape) == 1:
            singles.append(home)
        else:
            singles += [replace(home, width=1, component=component) for component in range(home.width)]
    return singles
