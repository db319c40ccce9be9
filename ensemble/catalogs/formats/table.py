"""What every file format offers: named columns, read in blocks and shared out among ranks."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ensemble.catalogs.expressions import quote
from ensemble.catalogs.formats.read_ahead import ReadAhead
from ensemble.errors import InputError
from ensemble.text import open_bytes
from ensemble.text.tables import counted_columns

RowBlock = dict[str, np.ndarray]
BLOCK_ROWS = 2**16  # a block's columns stay in the processor's cache
LIBRARY_ROWS = 4 * BLOCK_ROWS  # calls to HDF5 and Arrow are dear
COLUMNS_SHOWN = 100
_BLOCK_BYTES = 2**22


class Packing(NamedTuple):
    """A column's attributes say that its value is scale x the stored number + offset."""

    scale: float
    offset: float
    applied: bool  # not if `scale` may be the scale factor of the universe


class Table:
    """A file's columns. Making one reads the header alone, and leaves no file open."""

    path: Path
    widths: dict[str, int]  # numbers in each row of a column: 1, or 3 for (N, 3), or 0 if it is not numeric
    texts: Collection[str] = ()  # the columns with one string a row
    unlisted: Mapping[str, int] = MappingProxyType({})  # the widths of other names that work, such as HDF5 paths
    named = True  # if not, the columns are called col1, col2, ...
    units: Mapping[str, str] = MappingProxyType({})  # as the file spells them, for the columns that declare one
    general_units: Sequence[str] = ()  # those that the file declares for no column in particular
    packings: Mapping[str, Packing] = MappingProxyType({})
    obstacles: Sequence[str] = ()  # sentences on why columns may be missing from `widths`

    @property
    def listing(self) -> str:
        """A sentence with the names of its columns, as an expression would write them."""
        shown = [quote(name) for name in list(self.widths)[:COLUMNS_SHOWN]]
        return f"Its columns are: {', '.join(shown) or 'none'}."

    def find(self, name: str, key: str) -> str | None:
        """The column of a name that `key` gives, which must be readable. The same spelling wins; else any case."""
        known = {**self.unlisted, **self.widths}
        matches = [name] if name in known else [other for other in known if other.lower() == name.lower()]
        if len(matches) > 1:
            raise InputError(f"{self.path}: {name} in `{key}` may mean {' or '.join(matches)}. Spell it exactly.")
        if not matches:
            return None
        self.require(matches[0])
        return matches[0]

    def require(self, name: str) -> None:
        """Raise an InputError if the header shows that a column cannot be read."""

    def other_files(self, names: Sequence[str]) -> list[Path]:
        """Those beside its own that hold numbers of these columns."""
        return []

    def take_as_text(self, name: str) -> bool:
        """Have `blocks` give a column as strings or bytes, empty where it is missing. False if it cannot."""
        return name in self.texts

    def rows(self, names: Sequence[str] = ()) -> int:
        """The number of rows of these columns; for text, an estimate."""
        raise NotImplementedError

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        """A rank's share of these columns. A block may be overwritten by the next.

        Missing values are NaN, and those that the format marks as missing are masked too: see `with_missing`.
        """
        raise NotImplementedError


def with_missing(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The values as they are if none is missing, and otherwise a masked array with NaN under its mask."""
    if not missing.any():
        return values
    if values.dtype.kind in "SU":
        return np.where(missing, values.dtype.type(), values)
    # IDs and flags of 64 bits stay exact in a long double, where the machine has one.
    is_long = values.dtype.kind in "iuf" and values.dtype.itemsize >= (16 if values.dtype.kind == "f" else 8)
    filled = np.ma.getdata(values).astype(np.longdouble if is_long else np.float64)
    mask = missing | np.ma.getmaskarray(values)
    filled[mask] = np.nan
    return np.ma.MaskedArray(filled, mask)


def share(count: int, rank: int, size: int) -> tuple[int, int]:
    """The start and end of a rank's part of so many rows or bytes."""
    return count * rank // size, count * (rank + 1) // size


def width_of(dtype: np.dtype, shape: tuple[int, ...] = ()) -> int:
    """The entry of `Table.widths` for a column whose rows have this type and shape."""
    shape += dtype.shape
    return int(np.prod(shape)) if dtype.base.kind in "biuf" and len(shape) <= 1 else 0


def is_text(dtype: np.dtype, shape: tuple[int, ...] = ()) -> bool:
    """Whether a column whose rows have this type and shape belongs in `Table.texts`."""
    # h5py marks strings of any length so.
    is_variable = dtype.metadata is not None and dtype.metadata.get("vlen") in (str, bytes)
    return not shape and (dtype.kind in "SU" or is_variable)


def name_columns(path: Path, count: int, columns: Sequence[str] | None) -> list[str]:
    """Names for a file that has none. Those that end in "?" may be absent from the end of its rows."""
    if not columns:
        return [f"col{number}" for number in range(1, count + 1)]
    needed = sum(not name.endswith("?") for name in columns)
    if not needed <= count <= len(columns):
        raise InputError(
            f"{path} has {counted_columns(count)}, but `columns` names {len(columns)}: {', '.join(columns)}. "
            "Name every column of the file, in order. Randoms that are laid out differently need their own `columns`."
        )
    return [name.removesuffix("?") for name in columns[:count]]


def cut_short(path: Path, detail: str) -> InputError:
    """The error for a file that is not whole."""
    return InputError(f"{path} is cut short or damaged: {detail}. Copy or make the file again.")


@contextmanager
def blaming(path: Path, *library_errors: type[Exception]) -> Iterator[None]:
    """Turn the errors of the system, and these of a library, into an InputError that names the file."""
    caught: tuple[type[Exception], ...] = (OSError, *library_errors)
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: you have no permission to read this file. Ask its owner, or use chmod.") from None
    except caught as error:
        detail = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        if not isinstance(error, OSError) or not error.errno:
            raise cut_short(path, detail) from None
        raise InputError(
            f"{path} cannot be read: {error.strerror or detail}. Check the file and its disk, and run again."
        ) from None


def is_gzip(path: Path) -> bool:
    """Whether a file's first bytes are those of gzip."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def require_records(path: Path, offset: int, rows: int, row_bytes: int) -> None:
    """Refuse a file that is smaller than its header says. Gzip shows that only when read."""
    held = max(path.stat().st_size - offset, 0)
    if held < rows * row_bytes and not is_gzip(path):
        raise cut_short(path, f"it holds {held // row_bytes:,} of the {rows:,} rows that its header promises")


def read_records(
    path: Path,
    offset: int,
    rows: int,
    dtype: np.dtype,
    rank: int,
    size: int,
    after_gzip: Callable[[BufferedIOBase], None] | None = None,
) -> Iterator[np.ndarray]:
    """A rank's share of the fixed-size rows that start at a byte offset, through one buffer.

    `after_gzip` may read on in a gzipped file, from the end of its rows.
    """
    step = max(1, min(BLOCK_ROWS, _BLOCK_BYTES // dtype.itemsize))
    buffer = np.empty(step * dtype.itemsize, np.uint8)
    # A gzip stream cannot be entered midway. All ranks go through it together, and each takes a part of each block.
    streamed = is_gzip(path)
    first, last = (0, rows) if streamed else share(rows, rank, size)
    end = path.stat().st_size if streamed else offset + last * dtype.itemsize
    with open_bytes(path) as file:
        file.seek(offset + first * dtype.itemsize)
        read_ahead = ReadAhead(file.fileno(), dtype.itemsize, end)
        for row in range(first, last, step):
            count = min(step, last - row)
            wanted = count * dtype.itemsize
            if file.readinto(buffer[:wanted].data) != wanted:
                raise cut_short(path, f"it ends before the {rows:,} rows that its header promises")
            read_ahead.advance()
            records = np.frombuffer(buffer, dtype, count)
            start, stop = share(count, rank, size) if streamed else (0, count)
            yield records[start:stop]
        if streamed and after_gzip:
            after_gzip(file)
        while streamed and file.read(_BLOCK_BYTES):  # the checksum comes last
            pass
