"""NumPy's .npy files. Pickled objects are never loaded."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np

from ensemble.catalogs.formats.table import (
    RowBlock,
    Table,
    cut_short,
    is_text,
    name_columns,
    read_records,
    require_records,
    width_of,
)
from ensemble.errors import InputError
from ensemble.text import open_bytes

MAX_COLUMNS = 1000  # a plain array that is wider holds its objects in its columns


class NpyHeader(NamedTuple):
    """What precedes an array's numbers, which start at the byte `offset`."""

    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype
    offset: int


def read_header(path: Path, file: IO[bytes] | Any) -> NpyHeader:
    """The header at the start of an open file. `path` names it in errors."""
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, TypeError, TokenError) as error:
        raise cut_short(path, f"its header is not valid ({error})") from None
    return NpyHeader(shape, fortran_order and len(shape) == 2, dtype, file.tell())


class NpyTable(Table):
    """An array with named fields, or a plain one of shape (row, column)."""

    def __init__(self, path: Path, columns: Sequence[str] | None) -> None:
        self.path = path
        with open_bytes(path) as file:
            self._header = read_header(path, file)
        _require_table(path, self._header)
        self._record = self._header.dtype
        if not self._record.names:
            names = name_columns(path, self._header.shape[1], columns)
            self.named = bool(columns)
            self._record = np.dtype([(name, self._header.dtype) for name in names])
        self.widths = {name: width_of(self._record[name]) for name in self._record.names or ()}
        self.texts = [name for name in self.widths if is_text(self._record[name])]
        require_records(path, self._header.offset, self.rows(), self._record.itemsize)

    def rows(self, names: Sequence[str] = ()) -> int:
        return self._header.shape[0]

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        if self._header.by_column:
            streams = [self._whole_column(name, rank, size) for name in names]
            for parts in zip(*streams, strict=True):
                yield dict(zip(names, parts, strict=True))
        else:
            for records in read_records(self.path, self._header.offset, self.rows(), self._record, rank, size):
                yield {name: records[name] for name in names}

    def _whole_column(self, name: str, rank: int, size: int) -> Iterator[np.ndarray]:
        """A rank's share of a column that is stored in one run, in Fortran's order."""
        number = self._header.dtype
        column_bytes = self.rows() * number.itemsize
        offset = self._header.offset + list(self.widths).index(name) * column_bytes
        return read_records(self.path, offset, self.rows(), number, rank, size)


def _require_table(path: Path, header: NpyHeader) -> None:
    shape = header.shape
    dtype = header.dtype
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never loaded. Save an array of numbers.")
    dimensions = 1 if dtype.names else 2
    if len(shape) != dimensions or min(shape) < 0 or 0 in shape[1:] or not dtype.itemsize:
        raise InputError(f"{path} has shape {shape}. Save one row for each object: (N, columns), or named fields.")
    if dimensions == 2 and shape[1] > MAX_COLUMNS:
        raise InputError(f"{path} has shape {shape}. Save its transpose, with one row for each object.")
