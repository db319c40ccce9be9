"""What every file format offers: named columns, read in blocks and shared out among ranks."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ensemble.errors import InputError
from ensemble.text import open_bytes

Block = dict[str, np.ndarray]
BLOCK_ROWS = 2**15  # a block's columns stay in the processor's cache
_BLOCK_BYTES = 2**22


class Table:
    """A file's columns. Making one reads the header alone, and leaves no file open."""

    path: Path
    widths: dict[str, int]  # numbers in each row of a column: 1, or 3 for (N, 3), or 0 if it is not numeric
    named = True  # if not, the columns are called col1, col2, ...
    units: Mapping[str, str] = MappingProxyType({})  # as the file spells them, for the columns that declare one

    def rows(self, names: Sequence[str] = ()) -> int:
        """The number of rows of these columns; for text, an estimate."""
        raise NotImplementedError

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[Block]:
        """A rank's share of these columns. A block may be overwritten by the next. Missing values are NaN."""
        raise NotImplementedError


def share(count: int, rank: int, size: int) -> tuple[int, int]:
    """The start and end of a rank's part of so many rows or bytes."""
    return count * rank // size, count * (rank + 1) // size


def width_of(dtype: np.dtype, shape: tuple[int, ...] = ()) -> int:
    """The entry of `Table.widths` for a column whose rows have this type and shape."""
    shape += dtype.shape
    return int(np.prod(shape)) if dtype.base.kind in "biuf" and len(shape) <= 1 else 0


def name_columns(path: Path, count: int, columns: Sequence[str] | None) -> list[str]:
    """Names for a file that has none. Those that end in "?" may be absent from the end of its rows."""
    if not columns:
        return [f"col{number}" for number in range(1, count + 1)]
    needed = sum(not name.endswith("?") for name in columns)
    if not needed <= count <= len(columns):
        raise InputError(
            f"{path} has {count} columns, but `columns` names {len(columns)}: {', '.join(columns)}. Name every "
            "column of the file, in order. Randoms that are laid out differently need their own `columns`."
        )
    return [name.removesuffix("?") for name in columns[:count]]


def cut_short(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is cut short or damaged: {detail}. Copy or make the file again.")


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def require_records(path: Path, offset: int, rows: int, row_bytes: int) -> None:
    """Refuse a file that is smaller than its header says. Gzip shows that only when read."""
    if not is_gzip(path) and (held := path.stat().st_size - offset) < rows * row_bytes:
        raise cut_short(path, f"it holds {max(held, 0) // row_bytes:,} of the {rows:,} rows that its header promises")


def read_records(path: Path, offset: int, rows: int, dtype: np.dtype, rank: int, size: int) -> Iterator[Any]:
    """A rank's share of the fixed-size rows that start at a byte offset, through one buffer."""
    step = max(1, min(BLOCK_ROWS, _BLOCK_BYTES // dtype.itemsize))
    buffer = np.empty(step * dtype.itemsize, np.uint8)
    start, stop = share(rows, rank, size)
    # A gzip stream cannot be entered midway. All ranks go through it together, and each takes a part of each block.
    streamed = is_gzip(path)
    first, last = (0, rows) if streamed else (start, stop)
    with open_bytes(path) as file:
        file.seek(offset + first * dtype.itemsize)
        for row in range(first, last, step):
            count = min(step, last - row)
            if file.readinto(buffer[: count * dtype.itemsize].data) != count * dtype.itemsize:
                raise cut_short(path, f"it ends before the {rows:,} rows that its header promises")
            records = np.frombuffer(buffer, dtype, count)
            yield records[slice(*share(count, rank, size))] if streamed else records
        while streamed and file.read(_BLOCK_BYTES):  # the checksum comes last
            pass
