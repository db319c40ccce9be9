"""Text catalogs: columns separated by blanks, CSV and ECSV. Arrow parses the numbers, correctly rounded."""

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.catalogs.formats.arrays import from_arrow
from ensemble.catalogs.formats.headers import find_names
from ensemble.catalogs.formats.lines import read_chunks, read_end
from ensemble.catalogs.formats.table import Block, Table, cut_short, is_gzip
from ensemble.errors import EnsembleWarning, InputError
from ensemble.text import COMMENT, MISSING, decode, ends_midway, find_table, lost_digits

_HEAD_LINES = 20_000
_SAMPLE_ROWS = 200
_COMMENT = re.compile(COMMENT.pattern.encode(), re.MULTILINE)
_RESPELL = bytes.maketrans(b"dD\x0c\x1a", b"ee\n\n")  # Fortran's exponents, page feeds and DOS's end of file


class TextTable(Table):
    def __init__(self, path: Path, columns: Sequence[str] | None) -> None:
        self.path = path
        raw = _head(path)
        lines = [decode(line).strip("\r\n\x1a") for line in raw]
        self._dialect, first = find_table(path, lines)
        self._skip, self._first_line = sum(map(len, raw[:first])), first + 1
        rows = list(islice(filter(None, map(self._dialect.fields, lines[first:])), _SAMPLE_ROWS))
        if len(rows) > 2 and len(rows[0]) != len(rows[1]) == len(rows[2]):
            raise InputError(
                f"{path}, line {first + 1}: {len(rows[0])} columns, where the next rows have {len(rows[1])}. "
                "If the line is a title or a count of rows, start it with #."
            )
        self._names, self.named = find_names(path, self._dialect, lines[:first], rows, columns)
        self._width = len(rows[0]) if rows else 0
        self._row_bytes = sum(map(len, raw[first:])) / max(len(raw) - first, 1)
        self._types = {name: self._type([row[i] for row in rows if i < len(row)]) for i, name in enumerate(self._names)}
        self.widths = {name: int(kind != "string") for name, kind in self._types.items()}

    def rows(self, names: Sequence[str] = ()) -> int:
        if not self._width:
            return 0
        size = self.path.stat().st_size
        if is_gzip(self.path):  # its last bytes hold the length, modulo 4 GB; digits shrink about 2.3 times
            with self.path.open("rb") as file:
                file.seek(-4, 2)
                length = int.from_bytes(file.read(4), "little")
            size = length + 2**32 * max(round((2.3 * size - length) / 2**32), 0)
        return max(round((size - self._skip) / self._row_bytes), 1)

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[Block]:
        for chunk in read_chunks(self.path, self._skip, rank, size) if self._width else ():
            block = self._parse(chunk, names)
            if block is None:
                raise self._bad_line(names)
            if not chunk.endswith((b"\n", b"\r", b" ", b"\t", b"\x1a")):
                self._judge_last_line()
            yield block

    def _type(self, fields: list[str]) -> str:
        known = [field for field in fields if field not in MISSING]
        if known and all(field in ("True", "False", "true", "false", "TRUE", "FALSE", "T", "F") for field in known):
            return "bool"
        if known and not self._dialect.count(known[:20]):
            return "string"
        whole = all(field.isascii() and field.isdigit() and len(field) < 20 and int(field) < 2**63 for field in known)
        return "int64" if whole and any(int(field) > 2**53 for field in known) else "float64"

    def _parse(self, chunk: bytes, names: Sequence[str]) -> Block | None:
        """Clean text is parsed as it is. Each further attempt tidies more; None if all fail."""
        if any(mark in chunk for mark in (b"#", b"%", b"!", b"/")):
            chunk = _COMMENT.sub(b"", chunk.replace(b"\r", b"\n"))
        separator = self._dialect.separator.encode()
        table = self._read(_single_blanks(chunk) if separator == b" " else chunk, names)
        if table is None or any(column.null_count for column in table.columns):
            chunk = chunk.translate(_RESPELL).replace("\u2212".encode(), b"-").replace(b"\r", b"\n")
            chunk = chunk.replace("\xa0".encode(), b" ").replace(b"\xa0", b" ").replace("\ufeff".encode(), b"")
            empty_row = rb'\n[ \t"%b]*(?=\n)' % re.escape(separator)
            tidy = _single_blanks(chunk) if separator == b" " else re.sub(empty_row, b"", b"\n%b\n" % chunk)
            table = self._read(tidy, names)
        if table is None:
            return None
        return {name: from_arrow(column.combine_chunks()) for name, column in zip(names, table.columns, strict=True)}

    def _read(self, chunk: bytes, names: Sequence[str]) -> Any:
        import pyarrow as pa
        from pyarrow import csv

        types = {str(self._names.index(name)): self._types[name] for name in names}
        numbers = [str(index) for index in range(self._width)]
        read = csv.ReadOptions(use_threads=False, block_size=len(chunk) + 2, column_names=numbers)
        parse = csv.ParseOptions(delimiter=self._dialect.separator)
        convert = csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=MISSING,
            true_values=["True", "true", "TRUE", "T"],
            false_values=["False", "false", "FALSE", "F"],
            decimal_point=self._dialect.decimal,
        )
        try:
            table = csv.read_csv(pa.py_buffer(chunk or b"\n"), read, parse, convert)
        except pa.ArrowInvalid:
            return None
        # A stray quote would swallow the lines after it.
        return None if b'"' in chunk and len(table) != sum(map(bool, chunk.splitlines())) else table

    def _bad_line(self, names: Sequence[str]) -> InputError:
        """Find the file's first bad line, so that every rank names the same one."""
        number = self._first_line
        for chunk in read_chunks(self.path, self._skip):
            lines = chunk.splitlines(keepends=True)
            if self._parse(chunk, names) is None:
                while (half := len(lines) // 2) > 0:
                    good = self._parse(b"".join(lines[:half]), names) is not None
                    lines, number = (lines[half:], number + half) if good else (lines[:half], number)
                return InputError(f"{self.path}, line {number}: {self._fault(lines[0], names)}")
            number += len(lines)
        return cut_short(self.path, "it cannot be parsed")

    def _fault(self, line: bytes, names: Sequence[str]) -> str:
        fields = self._dialect.fields(decode(line).strip("\r\n"))
        if len(fields) != self._width:
            return (
                f"{len(fields)} columns, where line {self._first_line} has {self._width}. "
                "Is the file cut short? If not, mend the line, or start it with #."
            )
        name = next((name for name in names if self._parse(line, [name]) is None), names[0])
        value = fields[self._names.index(name)][:40]
        return f"{value!r} in column {name} is not a number. Mend it, or start the line with #."

    def _judge_last_line(self) -> None:
        lost = lost_digits(self._dialect, [decode(line) for line in read_end(self.path).splitlines()[-_SAMPLE_ROWS:]])
        if lost:
            raise ends_midway(self.path)
        if lost is None:
            message = f"{self.path} stops without a newline, so it may be cut short. If it is whole, add one."
            warnings.warn(message, EnsembleWarning, stacklevel=1)


def _head(path: Path) -> list[bytes]:
    """The first lines, with their endings: all that comes before the table, and a sample of its rows."""
    lines: list[bytes] = []
    rows = 0
    for chunk in read_chunks(path):
        for line in chunk.splitlines(keepends=True):
            if b"\0" in line:
                raise InputError(f"{path} is damaged, or in none of the formats FITS, text, HDF5, Parquet and .npy.")
            lines.append(line)
            rows += bool(_COMMENT.sub(b"", line).strip(b" \t\r\n,;"))
            if rows > 2 * _SAMPLE_ROWS:
                return lines
            if len(lines) - rows > _HEAD_LINES:
                raise InputError(f"{path} starts with over {_HEAD_LINES:,} comments and empty lines, the limit.")
    return lines


def _single_blanks(chunk: bytes) -> bytes:
    """Leave one blank between fields, and none at either end of a line."""
    if b"\t" in chunk:
        chunk = chunk.replace(b"\t", b" ")
    text = np.frombuffer(b"\n%b\n" % chunk, np.uint8)
    # First go the blanks that follow no field, then those that end a line.
    for side in (slice(None, -2), slice(2, None)):
        spare = (text[1:-1] == 32) & (text[side] <= 32)
        if spare.any():
            text = text.compress(np.concatenate([[True], ~spare, [True]]))
    return text.tobytes()
