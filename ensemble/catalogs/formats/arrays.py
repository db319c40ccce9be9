"""NumPy's .npy, HDF5 and Parquet."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ensemble.catalogs.formats.table import (
    BLOCK_ROWS,
    Block,
    Table,
    cut_short,
    name_columns,
    read_records,
    require_records,
    share,
    width_of,
)
from ensemble.errors import InputError
from ensemble.text import open_bytes

_READ_ROWS = 8 * BLOCK_ROWS  # calls to these libraries are dear


class NpyTable(Table):
    """An array with named fields, or a plain one of shape (row, column)."""

    def __init__(self, path: Path, columns: Sequence[str] | None) -> None:
        self.path = path
        with open_bytes(path) as file:
            try:
                old = np.lib.format.read_magic(file) == (1, 0)
                read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, self._by_column, dtype = read_header(file)
            except (ValueError, SyntaxError, TypeError, TokenError) as error:
                raise cut_short(path, f"its header is not valid ({error})") from None
            self._offset = file.tell()
        if dtype.hasobject:
            raise InputError(f"{path} holds pickled objects, which are never loaded. Save an array of numbers.")
        if len(shape) != (1 if dtype.names else 2) or min(shape) < 0 or not dtype.itemsize or 0 in shape[1:]:
            raise InputError(f"{path} has shape {shape}. Save one row for each object: (N, columns), or named fields.")
        if not dtype.names:
            if shape[1] > 1000:
                raise InputError(f"{path} has shape {shape}. Save its transpose, with one row for each object.")
            self.named = bool(columns)
            dtype = np.dtype([(name, dtype) for name in name_columns(path, shape[1], columns)])
        self._rows, self._dtype, self._by_column = shape[0], dtype, self._by_column and len(shape) == 2
        self.widths = {name: width_of(dtype[name]) for name in dtype.names or ()}
        require_records(path, self._offset, self._rows, dtype.itemsize)

    def rows(self, names: Sequence[str] = ()) -> int:
        return self._rows

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[Block]:
        if not self._by_column:
            for records in read_records(self.path, self._offset, self._rows, self._dtype, rank, size):
                yield {name: records[name] for name in names}
            return
        item = self._dtype[0]
        offsets = [self._offset + list(self.widths).index(name) * self._rows * item.itemsize for name in names]
        streams = [read_records(self.path, offset, self._rows, item, rank, size) for offset in offsets]
        for parts in zip(*streams, strict=True):
            yield dict(zip(names, parts, strict=True))


class Hdf5Table(Table):
    """The datasets under a group, or the fields of a compound dataset."""

    def __init__(self, path: Path, group: str | None) -> None:
        import h5py

        self.path, self.widths = path, {}
        self._homes: dict[str, tuple[str, str | None, int]] = {}  # dataset, field and length of each column
        with self._open() as file:
            if group and group not in file:
                raise InputError(f"{path} has no group {group!r}. At its top are: {', '.join(file)}.")
            top = file[group or "/"]
            datasets = [top] if isinstance(top, h5py.Dataset) else []
            if not datasets:
                top.visititems(lambda _, node: datasets.append(node) if isinstance(node, h5py.Dataset) else None)
            columns = [(data, field) for data in datasets if data.shape for field in data.dtype.names or [None]]
            paths = [f"{data.name}/{field}" if field else data.name for data, field in columns]
            leaves = Counter(name.rpartition("/")[2] for name in paths)
            for (data, field), name in zip(columns, paths, strict=True):
                leaf = name.rpartition("/")[2]
                name = leaf if leaves[leaf] == 1 else name.removeprefix(top.name).lstrip("/")
                self.widths[name] = width_of(data.dtype[field] if field else data.dtype, data.shape[1:])
                self._homes[name] = data.name, field, len(data)

    def rows(self, names: Sequence[str] = ()) -> int:
        lengths = {name: self._homes[name][2] for name in names or self._homes}
        if names and len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
            raise InputError(f"{self.path}: the datasets differ in their number of rows: {listed}.")
        return max(lengths.values(), default=0)

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[Block]:
        start, stop = share(self.rows(names), rank, size)
        with self._open() as file:
            homes = {name: self._homes[name] for name in names}
            data = {name: file[at].fields(field) if field else file[at] for name, (at, field, _) in homes.items()}
            for row in range(start, stop, _READ_ROWS):
                yield {name: data[name][row : min(row + _READ_ROWS, stop)] for name in names}

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import h5py

        try:
            # Through a Python file, HDF5 asks for no lock; many cluster file systems have none.
            with self.path.open("rb") as raw, h5py.File(raw, "r", rdcc_nbytes=2**24) as file:
                yield file
        except (OSError, RuntimeError, KeyError, ValueError) as error:
            if isinstance(error, InputError) or getattr(error, "errno", None):
                raise
            raise cut_short(self.path, str(error)) from None


class ParquetTable(Table):
    """A rank unpacks only the row groups that hold its rows."""

    def __init__(self, path: Path) -> None:
        import pyarrow as pa

        self.path, self.widths = path, {}
        with self._open() as file:
            self._groups = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            for field in file.schema_arrow:
                kind, width = field.type, 1
                if pa.types.is_fixed_size_list(kind):
                    kind, width = kind.value_type, kind.list_size
                elif pa.types.is_list(kind) or pa.types.is_large_list(kind):
                    first = next(file.iter_batches(1, columns=[field.name], use_threads=False), None)
                    kind, width = kind.value_type, len(first[0].flatten()) if first else 3
                numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
                self.widths[field.name] = width * numeric

    def rows(self, names: Sequence[str] = ()) -> int:
        return sum(self._groups)

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[Block]:
        start, stop = share(self.rows(), rank, size)
        with self._open() as file:
            for group, row in enumerate(np.cumsum([0, *self._groups])[:-1].tolist()):
                if row >= stop or row + self._groups[group] <= start:
                    continue
                for batch in file.iter_batches(_READ_ROWS, [group], list(names), use_threads=False):
                    mine = batch[max(start - row, 0) : stop - row]
                    yield {name: self._values(name, mine[name]) for name in names}
                    if (row := row + len(batch)) >= stop:
                        break

    def _values(self, name: str, column: Any) -> np.ndarray:
        if not hasattr(column, "flatten"):
            return from_arrow(column)
        lengths = from_arrow(column.value_lengths())
        if (lengths != self.widths[name]).any():
            raise InputError(f"{self.path}: column {name} must hold {self.widths[name]} numbers in every row.")
        return from_arrow(column.flatten()).reshape(len(column), self.widths[name])

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            with pq.ParquetFile(
                self.path, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
            ) as file:
                yield file
        except (OSError, pa.ArrowInvalid, UnicodeDecodeError) as error:
            if getattr(error, "errno", None):
                raise
            raise cut_short(self.path, str(error).strip().rstrip(".")) from None


def from_arrow(array: Any) -> np.ndarray:
    """An Arrow array's values, with NaN for null. Its own to_numpy would import pandas."""

    def bits(buffer: Any) -> np.ndarray:
        return np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")[array.offset :][: len(array)]

    if not len(array):
        return np.empty(0)
    valid, data = array.buffers()
    if array.type.bit_width == 1:
        values = bits(data)
    else:
        kind = "f" if "int" not in str(array.type) else str(array.type)[0]
        values = np.frombuffer(data, f"{kind}{array.type.byte_width}", array.offset + len(array))[array.offset :]
    return np.where(bits(valid), values, np.nan) if array.null_count else values
