"""Text as people save it: any usual encoding and line ending, and tables of numbers under a title or header."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

import numpy as np
from isal import igzip, isal_zlib  # three times as fast as zlib

from ensemble.errors import InputError

MAX_TEXT_BYTES = 2**28
MAX_LINE_BYTES = 2**20
# A comment fills its line, or follows a blank after the last quote. A spreadsheet's #N/A or #DIV/0! is none.
COMMENT = re.compile(r'^[ \t]*(?:#(?!N/A|[A-Z/0]{3,5}[!?])|%|!|//).*|[ \t]#(?!N/A|[A-Z/0]{3,5}[!?])[^"\n]{0,500}$')
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "--")
# Fortran's exponents, a typeset minus and the blanks that word processors put in.
_SPELLING = str.maketrans({"D": "e", "d": "e", "\u2212": "-", "\xa0": " ", "\u202f": " "})
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_NUMERIC = re.compile(r"[0-9]|nan|inf", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_bytes(path: str | Path) -> Iterator[BufferedIOBase]:
    """Open a file, through gzip if its first bytes say so. A missing or damaged file is an InputError."""
    try:
        with open(path, "rb") as file:
            yield igzip.IGzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except (EOFError, isal_zlib.error, igzip.BadGzipFile) as error:  # type: ignore[misc]
        raise InputError(f"{path}: the gzip file is cut short or damaged ({error}). Copy it again.") from None


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show: by their byte-order mark, or by the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    if odd.count(0) > 0.8 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def decode(raw: bytes) -> str:
    """UTF-8, or else the Western code page of Windows. Numbers are the same in every code page."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def read_text(path: str | Path) -> str:
    """The text of a small file, gzipped or not, with every line ending a newline."""
    try:
        with open_bytes(path) as file:
            raw = file.read(2**20)
            raw += file.read(MAX_TEXT_BYTES) if len(raw) == 2**20 else b""
    except PermissionError:
        raise InputError(f"{path}: you have no permission to read this file.") from None
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} holds over {MAX_TEXT_BYTES >> 20} MB, the limit here. Is it the right file?")
    encoding = encoding_of(raw)
    try:
        text = decode(raw) if encoding == "utf-8" else raw.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{path} starts as {encoding} but is damaged. Save it again as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged: it holds zero bytes.")
    return re.sub(r"\r*\n|\r", "\n", text).removesuffix("\x1a") if "\r" in text else text.removesuffix("\x1a")


@dataclass(frozen=True)
class Dialect:
    """How a row is written. A separator of " " stands for any run of blanks and tabs."""

    separator: str = " "
    decimal: str = "."

    def fields(self, line: str) -> list[str]:
        """The fields of a line; none for a comment or an empty row."""
        line = COMMENT.sub("", line)
        if '"' not in line:
            found = line.split() if self.separator == " " else line.split(self.separator)
        else:
            line = " ".join(line.split()) if self.separator == " " else line
            try:
                found = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                found = [line]
        found = [field.strip() for field in found]
        return found if any(found) else []

    def number(self, field: str) -> float | None:
        """The value of a field, or None if it is no number."""
        field = field.translate(_SPELLING)
        if self.decimal == ",":
            field = field.replace(".", "?").replace(",", ".")
        return float(field) if _NUMBER.fullmatch(field) else None

    def count(self, fields: Sequence[str]) -> int:
        """How many of the fields are numbers."""
        return sum(self.number(field) is not None for field in fields)


def find_table(path: str | Path, lines: Sequence[str]) -> tuple[Dialect, int]:
    """The dialect of a table, and the index of its first row of numbers; len(lines) if there is none."""
    rows = [line for line in lines[:5000] if _NUMERIC.search(line) and not COMMENT.match(line)]
    sample = rows[-1 :: -max(1, len(rows) // 4)]
    dialect = _find_dialect(sample)
    shapes = Counter((len(fields), dialect.count(fields)) for fields in map(dialect.fields, sample))
    width, numbers = max(shapes, key=lambda shape: (shape[1] > 0, shapes[shape], shape[1]), default=(0, 0))
    for index, line in enumerate(lines):
        if _is_row(dialect, dialect.fields(line), width, numbers):
            if dialect.separator != "," and any("," in row for row in sample):
                _require_clear_commas(path, dialect, lines[index:5000])
            return dialect, index
    return dialect, len(lines)


def lost_digits(dialect: Dialect, lines: Sequence[str]) -> bool | None:
    """Whether the last line, which has no ending, stops within a number. None if the rows above leave it open."""
    if not (last := dialect.fields(lines[-1])):
        return False
    ends = [row[-1] for row in map(dialect.fields, lines[-200:-1]) if len(row) == len(last) and dialect.count(row[-1:])]
    if not ends:
        return False

    def length(field: str) -> tuple[int, int]:
        parts = field.lstrip("+-").split(dialect.decimal)
        return len(parts), len(parts[-1])

    least, most = min(map(length, ends)), max(map(length, ends))
    if length(last[-1]) < least and len(ends) >= (10 if least == most else 100):
        return True
    return None if length(last[-1]) < most else False


def ends_midway(path: str | Path) -> InputError:
    return InputError(f"{path} seems cut short: its last number lacks digits. If it is whole, end it with a newline.")


def read_numbers(path: str | Path) -> np.ndarray:
    """A small table as a float64 array (row, column). Titles, headers, comments and empty rows are skipped."""
    lines = read_text(path).split("\n")
    if max(map(len, lines)) > MAX_LINE_BYTES:
        raise InputError(f"{path} has a line of over {MAX_LINE_BYTES:,} characters, the limit. Is it a table?")
    dialect, start = find_table(path, lines)
    if start == len(lines):
        raise InputError(f"{path} holds no rows of numbers. Save it as columns of numbers, separated by blanks.")
    if lost_digits(dialect, lines):
        raise ends_midway(path)
    if dialect.decimal == ".":
        try:
            separator = dialect.separator.strip(" ") or None
            return np.loadtxt(lines[start:], delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            pass  # the slower way below reads more spellings, and names the fault
    rows: list[list[float]] = []
    for number, line in enumerate(lines[start:], start + 1):
        if row := _read_row(f"{path}, line {number}", dialect, line):
            if rows and len(row) != len(rows[0]):
                raise InputError(
                    f"{path}, line {number}: {len(row)} values, where line {start + 1} has {len(rows[0])}. "
                    "Is the file cut short? Mend the line, or start it with #."
                )
            rows.append(row)
    return np.array(rows)


def _read_row(where: str, dialect: Dialect, line: str) -> list[float]:
    fields, row = dialect.fields(line), []
    while fields and not fields[-1]:
        fields.pop()
    for field in fields:
        if (value := dialect.number(field)) is None:
            raise InputError(f"{where}: {field[:40]!r} is not a number. Mend it, or start the line with #.")
        row.append(value)
    return row


def _find_dialect(sample: Sequence[str]) -> Dialect:
    """The one that finds the most numbers."""
    dialects = [Dialect(separator) for separator in " ,;|"] + [Dialect(separator, ",") for separator in " ;|"]
    dialects = [
        d for d in dialects if all(mark in " ." or mark in "".join(sample) for mark in (d.separator, d.decimal))
    ]
    best = max(dialects, key=lambda d: sum(_score(d, row) for row in sample)) if len(dialects) > 1 else dialects[0]
    if best.separator == " " and len({row.count("\t") for row in sample}) == 1 and "\t" in sample[0]:
        # Tabs are blanks, unless cells are empty or hold blanks themselves.
        tabs = Dialect("\t", best.decimal)
        cells = [cell for row in sample for cell in tabs.fields(row) if " " in cell]
        ragged = len({len(best.fields(row)) for row in sample}) > 1
        if (ragged or cells) and not any(best.count(cell.split()[:1]) for cell in cells):
            return tabs
    return best


def _score(dialect: Dialect, row: str) -> float:
    """A field such as "5 2", from "1,5 2,5", speaks against the comma as a separator."""
    fields = dialect.fields(row)
    others = [field for field in fields if dialect.number(field) is None]
    broken = sum(bool(re.match(r"[-+.]?[0-9]", field)) for field in others) if dialect.separator == "," else 0
    return len(fields) - 1.01 * len(others) - broken


def _is_row(dialect: Dialect, fields: Sequence[str], width: int, numbers: int) -> bool:
    """A damaged first row is still a row, to be refused later. A title such as "Table 1" is none."""
    if not (count := dialect.count(fields)):
        return False
    if count == len(fields) or (len(fields) == width and count + sum(field in MISSING for field in fields) >= numbers):
        return True
    like_the_rest = len(fields) == width and (count > 1 or "." in fields[0] + fields[-1])
    return 2 * count >= numbers and (like_the_rest or dialect.count(fields[:1]) == 1)


def _require_clear_commas(path: str | Path, dialect: Dialect, lines: Sequence[str]) -> None:
    fields = [field for line in lines for field in dialect.fields(line)]
    commas = [field for field in fields if "," in field and Dialect(decimal=",").count([field])]
    points = [field for field in fields if "." in field and Dialect().count([field])]
    if commas and (points or all(re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", field) for field in commas)):
        beside = f", beside numbers such as {points[0]!r}" if points else ""
        raise InputError(
            f"{path}: the comma in {commas[0]!r} may mark decimals or thousands{beside}. "
            "Save the numbers with a decimal point and no grouping."
        )
