"""Text catalogs: columns separated by blanks, CSV and ECSV. Arrow parses the numbers, correctly rounded."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ensemble.catalogs.formats.arrow import from_arrow
from ensemble.catalogs.formats.headers import find_columns
from ensemble.catalogs.formats.lines import read_chunks, read_end, unpacked_size
from ensemble.catalogs.formats.table import RowBlock, Table, cut_short
from ensemble.errors import InputError
from ensemble.text.dialect import COMMENT, MISSING
from ensemble.text.ending import ROWS_COMPARED, Truncation, check_ending
from ensemble.text.files import decode
from ensemble.text.outline import find_outline
from ensemble.text.tables import counted_columns

_HEAD_LINES = 20_000
_SAMPLE_ROWS = 200
_TRUE = ("True", "true", "TRUE", "T")
_FALSE = ("False", "false", "FALSE", "F")
_COMMENT = re.compile(COMMENT.pattern.encode(), re.MULTILINE)
_COMMENT_MARKS = (b"#", b"%", b"!", b"/")
_CLEAN_ENDINGS = (b"\n", b"\r", b" ", b"\t", b"\x1a")
_LINE_WITH_HASH = re.compile(rb"^[^#\n]*#.*", re.MULTILINE)
_LINE_ENDS = bytes.maketrans(b"\x0c\x1a\r", b"\n\n\n")  # page feeds and DOS's end of file too
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_HARD_BLANK = re.compile(rb"\xc2\xa0|(?<![\x80-\xff])\xa0")  # in UTF-8 or a code page, and not within a letter


class TextTable(Table):
    """A text catalog. `columns` names its columns, if no header does."""

    def __init__(self, path: Path, columns: Sequence[str] | None) -> None:
        self.path = path
        raw_lines = _head(path)
        lines = [decode(line).strip("\r\n\x1a") for line in raw_lines]
        outline = find_outline(path, lines)
        start = outline.start
        self._dialect = outline.dialect
        self._first_line = start + 1
        self._header_bytes = sum(map(len, raw_lines[:start]))
        self._row_bytes = sum(map(len, raw_lines[start:])) / max(len(raw_lines) - start, 1)

        # In ECSV, a row of empty cells is a row of masked values. Elsewhere it is a gap in a spreadsheet.
        self._keeps_empty_rows = outline.ecsv is not None
        split = self._dialect.cells if self._keeps_empty_rows else self._dialect.fields
        rows = list(islice(filter(None, map(split, lines[start:])), _SAMPLE_ROWS))
        self._width = len(rows[0]) if rows else 0
        self._require_first_row(rows, len(outline.ecsv.labels) if outline.ecsv else None)

        found = find_columns(path, outline, lines[:start], rows, columns)
        self._places = found.places | found.aliases
        self._types = {}
        text_places = set()
        for place in found.places.values():
            declared_flag = outline.ecsv is not None and outline.ecsv.types[place] == "bool"
            fields = [row[place] for row in rows if place < len(row)]
            self._types[place] = "bool" if declared_flag else self._arrow_type(fields)
            known = [field for field in fields if field not in MISSING]
            declared_text = outline.ecsv is not None and outline.ecsv.types[place] == "string"
            if declared_text or not known or self._dialect.count(known) < len(known):
                text_places.add(place)

        self.named = found.named
        self.texts = [name for name, place in self._places.items() if place in text_places]
        self.widths = {name: int(self._types[place] != "binary") for name, place in found.places.items()}
        self.unlisted = {name: int(self._types[place] != "binary") for name, place in found.aliases.items()}
        self.units = {name: found.units[place] for name, place in self._places.items() if place in found.units}

    def take_as_text(self, name: str) -> bool:
        if name in self.texts:  # its first rows may be empty, or look like numbers or flags
            self._types[self._places[name]] = "binary"
        return name in self.texts

    def rows(self, names: Sequence[str] = ()) -> int:
        if not self._width:
            return 0
        body_bytes = unpacked_size(self.path) - self._header_bytes
        return max(round(body_bytes / self._row_bytes), 1)

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        if not self._width:
            return
        for chunk in read_chunks(self.path, self._header_bytes, rank, size):
            block = self._parse(chunk, names)
            if block is None:
                raise self._bad_line(names)
            if not chunk.endswith(_CLEAN_ENDINGS):
                last_lines = read_end(self.path).splitlines()[-ROWS_COMPARED:]
                check_ending(
                    self.path, self._dialect, list(map(decode, last_lines)), Truncation.POSSIBLE, Truncation.CERTAIN
                )
            yield block

    def _require_first_row(self, rows: Sequence[list[str]], declared_width: int | None) -> None:
        """The first row sets the width, so it must not be the odd one."""
        where = f"{self.path}, line {self._first_line}"
        found = counted_columns(self._width)
        if rows and declared_width not in (None, self._width):
            raise InputError(f"{where}: {found}, where its header has {declared_width}. Mend the line.")
        if len(rows) > 2 and self._width != len(rows[1]) == len(rows[2]):
            raise InputError(
                f"{where}: {found}, where the next rows have {len(rows[1])}. "
                "If the line is a title or a count of rows, start it with #."
            )

    def _arrow_type(self, fields: Sequence[str]) -> str:
        """The type of a column, from its first fields."""
        known = [field for field in fields if field not in MISSING]
        if not known:
            return "float64"
        if all(field in _TRUE + _FALSE for field in known):
            return "bool"
        return "float64" if self._dialect.count(known[:20]) else "binary"

    def _parse(self, chunk: bytes, names: Sequence[str]) -> RowBlock | None:
        """These columns of a chunk of lines; None if it has a bad line. Only a chunk that needs it is tidied."""
        chunk = self._uncommented(chunk)
        types = {name: self._types[self._places[name]] for name in names}
        as_spelled = _single_blanks(chunk) if self._dialect.separator == " " else chunk
        block = self._read(as_spelled, types)
        if block is None or any(map(np.ma.is_masked, block.values())):
            as_spelled = self._tidied(chunk)
            block = self._read(as_spelled.translate(_FORTRAN_EXPONENTS), types)
            texts = {name: kind for name, kind in types.items() if kind == "binary"}
            if block and texts:  # with their own letters
                block |= self._read(as_spelled, texts) or {}
        if block is None:
            return None
        for name, values in block.items():
            if types[name] == "float64" and (np.abs(np.ma.getdata(values)) >= 2.0**53).any():
                # IDs and flags that a double rounds are read again, if they are integers.
                exact = self._read(as_spelled, {name: "int64"}) or self._read(as_spelled, {name: "uint64"})
                block[name] = exact[name] if exact else values
        return block

    def _uncommented(self, chunk: bytes) -> bytes:
        if not any(mark in chunk for mark in _COMMENT_MARKS):
            return chunk
        chunk = chunk.replace(b"\r", b"\n")
        if any(self._dialect.are_texts):
            return _LINE_WITH_HASH.sub(lambda line: self._dialect.uncommented(decode(line[0])).encode(), chunk)
        return _COMMENT.sub(b"", chunk)

    def _tidied(self, chunk: bytes) -> bytes:
        """A chunk with its signs and blanks spelled as Arrow needs them, and without empty rows."""
        chunk = chunk.translate(_LINE_ENDS)
        chunk = chunk.replace("\u2212".encode(), b"-")
        if b"\xa0" in chunk:
            chunk = _HARD_BLANK.sub(b" ", chunk)
        chunk = chunk.replace("\ufeff".encode(), b"")
        if self._dialect.separator == " ":
            return _single_blanks(chunk)
        if "bool" in self._types.values():  # Arrow trims numbers, but not booleans
            chunk = _without_padding(chunk, self._dialect.separator)
        if self._keeps_empty_rows:
            return chunk
        empty_row = rb'\n[ \t"%b]*(?=\n)' % re.escape(self._dialect.separator.encode())
        return re.sub(empty_row, b"", b"\n%b\n" % chunk)

    def _read(self, chunk: bytes, types: dict[str, str]) -> RowBlock | None:
        """The columns of these names, as these types of Arrow; None if a line does not fit."""
        import pyarrow as pa
        from pyarrow import csv

        # Arrow knows each column by its place.
        places = [str(place) for place in range(self._width)]
        wanted = {str(self._places[name]): kind for name, kind in types.items()}
        read = csv.ReadOptions(use_threads=False, block_size=len(chunk) + 2, column_names=places)
        parse = csv.ParseOptions(delimiter=self._dialect.separator)
        convert = csv.ConvertOptions(
            column_types=wanted,
            include_columns=list(wanted),
            null_values=MISSING,
            true_values=_TRUE,
            false_values=_FALSE,
            decimal_point=self._dialect.decimal,
        )
        try:
            table = csv.read_csv(pa.py_buffer(chunk or b"\n"), read, parse, convert)
        except pa.ArrowInvalid:
            return None
        # A stray quote would swallow the lines after it.
        if b'"' in chunk and len(table) != sum(map(bool, chunk.splitlines())):
            return None
        return {name: from_arrow(table.column(str(self._places[name])).combine_chunks()) for name in types}

    def _bad_line(self, names: Sequence[str]) -> InputError:
        """Find the file's first bad line, so that every rank names the same one."""
        number = self._first_line
        for chunk in read_chunks(self.path, self._header_bytes):
            lines = chunk.splitlines(keepends=True)
            if self._parse(chunk, names) is None:
                index = self._first_bad(lines, names)
                return InputError(f"{self.path}, line {number + index}: {self._fault(lines[index], names)}")
            number += len(lines)
        return cut_short(self.path, "it cannot be parsed")

    def _first_bad(self, lines: Sequence[bytes], names: Sequence[str]) -> int:
        """The index of the first line that does not parse, by bisection."""
        low, high = 0, len(lines)
        while high - low > 1:
            middle = (low + high) // 2
            if self._parse(b"".join(lines[low:middle]), names) is None:
                high = middle
            else:
                low = middle
        return low

    def _fault(self, line: bytes, names: Sequence[str]) -> str:
        """What is wrong with a line, and the remedy."""
        fields = self._dialect.fields(decode(line).strip("\r\n"))
        if len(fields) != self._width:
            return (
                f"{counted_columns(len(fields))}, where line {self._first_line} has {self._width}. "
                "Is the file cut short? If not, mend the line, or start it with #."
            )
        name = next((name for name in names if self._parse(line, [name]) is None), names[0])
        value = fields[self._places[name]][:40]
        return f"{value!r} in column {name} is not a number. Mend it, or start the line with #."


def _head(path: Path) -> list[bytes]:
    """The first lines, with their endings: all that comes before the table, and a sample of its rows."""
    lines: list[bytes] = []
    rows = 0
    for chunk in read_chunks(path):
        for line in chunk.splitlines(keepends=True):
            if b"\0" in line:
                raise InputError(f"{path} is damaged, or in none of the formats FITS, text, HDF5, Parquet and .npy.")
            lines.append(line)
            content = _COMMENT.sub(b"", line).strip(b" \t\r\n,;")
            if b"%ECSV" in lines[0] and (rows or not line.startswith(b"#")):  # its rows may look like comments
                content = line.strip()
            rows += bool(content)
            if rows > 2 * _SAMPLE_ROWS:
                return lines
            if len(lines) - rows > _HEAD_LINES:
                raise InputError(f"{path} starts with over {_HEAD_LINES:,} comments and empty lines, the limit.")
    return lines


def _without_padding(chunk: bytes, separator: str) -> bytes:
    """Take away the blanks and tabs around each field, unless tabs are what separates the fields."""
    padding = rb" +" if separator == "\t" else rb"[ \t]+"
    boundary = rb"[\n%b]" % re.escape(separator.encode())
    chunk = re.sub(rb"(?:^|(?<=%b))%b" % (boundary, padding), b"", chunk)
    return re.sub(rb"(?<![ ])%b(?=%b|\Z)" % (padding, boundary), b"", chunk)


def _single_blanks(chunk: bytes) -> bytes:
    """Leave one blank between fields, and none at either end of a line."""
    if b"\t" in chunk:
        chunk = chunk.replace(b"\t", b" ")
    blank = ord(" ")
    text = np.frombuffer(b"\n%b\n" % chunk, np.uint8)
    # First go the blanks that follow no field, then those that end a line.
    for neighbours in (slice(None, -2), slice(2, None)):
        spare = (text[1:-1] == blank) & (text[neighbours] <= blank)
        if spare.any():
            keep = np.concatenate([[True], ~spare, [True]])
            text = text.compress(keep)
    return text.tobytes()
