"""Where the rows of a text table start, and what stands above them."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path

from ensemble.errors import EnsembleWarning
from ensemble.text.dialect import COMMENT, MISSING, Dialect, find_dialect, require_clear_commas
from ensemble.text.ecsv import EcsvHeader, read_ecsv_header
from ensemble.text.header import find_header, is_familiar, is_unit_row
from ensemble.text.labels import Label, Labels

_LINES_SEARCHED = 5000
_ROWS_SAMPLED = 200
_MAY_HOLD_NUMBER = re.compile(r"[0-9]|nan|inf", re.IGNORECASE)
_INDEX_NAME = re.compile(r"|index|Unnamed: [0-9.]+")  # what pandas writes above its index
_ID_NAME = re.compile(r"(\w*_)?(id|index|row)|\w*id|i|n", re.IGNORECASE)
_DATE_OR_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{1,2}[./][0-9]{1,2}[./][0-9]{4}$|[0-9]+:")
_FAILED_NUMBER = re.compile(r"\*+|\?+|#+|#[A-Z/0]+[!?]?")  # as Fortran and spreadsheets print one
_DECIMALS = re.compile(r"[-+]?[0-9]*[.,]([0-9]{3,})(?:[ed][-+]?[0-9]+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Outline:
    """`start` is the index of the first row among the lines, or their count if there is no row.

    `numbered` says that pandas' header 0,1,2 stands above the rows, which then have no names.
    `index_columns` counts the first columns that hold only the row labels of pandas or R.
    `short_header` says that the header has no cell for them.
    """

    dialect: Dialect
    start: int
    numbered: bool = False
    index_columns: int = 0
    ecsv: EcsvHeader | None = None
    short_header: bool = False

    def header(self, above: Sequence[str], width: int, filled: int) -> Labels:
        """The labels in the header line, with one for any index. The arguments are those of `find_header`."""
        if self.numbered:
            return ()
        if not self.short_header:
            return find_header(above, width, filled)
        labels = find_header(above, width - 1, filled - 1)
        return (Label("", ""), *labels) if labels else ()


def find_outline(path: str | Path, lines: Sequence[str]) -> Outline:
    """The outline of a table, from its first lines or all of them. `path` names it in messages."""
    ecsv = read_ecsv_header(path, lines)
    if ecsv:
        return Outline(ecsv.dialect, ecsv.start, ecsv=ecsv)

    candidates = [line for line in lines[:_LINES_SEARCHED] if _MAY_HOLD_NUMBER.search(line) and not COMMENT.match(line)]
    step = max(1, len(candidates) // 4)
    sample = candidates[::-step]
    dialect = find_dialect(sample)
    typical = _typical_row(dialect, sample)
    start = _first_row(dialect, lines, 0, typical)
    if dialect.separator != "," and any("," in row for row in sample):
        require_clear_commas(path, dialect, lines[start:_LINES_SEARCHED])

    below = filter(None, map(dialect.fields, lines[start:_LINES_SEARCHED]))
    rows = list(islice(below, _ROWS_SAMPLED))
    if len(rows) > 1 and _is_numbered_header(dialect, rows[0], rows[1]):
        other_header = find_header(lines[:start], len(rows[0]), len(rows[0]))
        if not is_familiar(other_header):  # under "x y z", a line "0 1 2" is a row
            if other_header or _are_whole_numbers(rows):
                _warn_of_numbered_line(path, start)
            index_columns = _count_index_names(rows[0]) + len(rows[1]) - len(rows[0])
            next_row = _first_row(dialect, lines, start + 1, typical)
            return Outline(dialect, next_row, numbered=True, index_columns=index_columns)
    if _has_short_header(dialect, lines[:start], rows):
        return Outline(dialect, start, index_columns=1, short_header=True)
    return Outline(dialect, start, index_columns=_count_unnamed_index(dialect, lines[:start], rows))


def _typical_row(dialect: Dialect, sample: Sequence[str]) -> list[str]:
    """The fields of a row with the most usual counts of fields and of numbers."""
    rows = [dialect.fields(line) for line in sample]
    shapes = [(len(row), dialect.count(row)) for row in rows]
    frequency = Counter(shapes)

    def rank(index: int) -> tuple[bool, int, int]:
        numbers = shapes[index][1]
        return numbers > 0, frequency[shapes[index]], numbers

    return rows[max(range(len(rows)), key=rank)] if rows else []


def _first_row(dialect: Dialect, lines: Sequence[str], begin: int, typical: Sequence[str]) -> int:
    for index in range(begin, len(lines)):
        fields = dialect.fields(lines[index])
        has_words = dialect.count(fields) < len(fields)
        if not fields or (has_words and is_unit_row(fields)):
            continue
        if _is_row(dialect, fields, typical) or _is_damaged_row(dialect, fields, typical):
            return index
    return len(lines)


def _is_row(dialect: Dialect, fields: Sequence[str], typical: Sequence[str]) -> bool:
    """Whether enough of the fields are numbers. A title such as "Table 1" is no row."""
    numbers = dialect.count(fields)
    expected = dialect.count(typical)
    if not numbers:
        return False
    if numbers == len(fields):
        return True
    same_width = len(fields) == len(typical)
    missing = sum(field in MISSING for field in fields)
    if same_width and numbers + missing >= expected:
        return True
    like_the_rest = same_width and (numbers > 1 or "." in fields[0] + fields[-1])
    starts_with_number = dialect.count(fields[:1]) == 1
    return 2 * numbers >= expected and (like_the_rest or starts_with_number)


def _is_damaged_row(dialect: Dialect, fields: Sequence[str], typical: Sequence[str]) -> bool:
    """Whether a line with too few numbers is still a row, to be refused later, rather than a title."""
    if not dialect.count(typical):
        return False
    pieces = [piece for field in fields for piece in re.split(r"[\s;|]+", field) if piece]
    damaged = [piece for piece in pieces if _resembles_number(piece)]
    if pieces and len(damaged) == len(pieces):
        return True
    if len(fields) != len(typical):
        with_decimals = [piece for piece in pieces if _DECIMALS.match(piece)]
        return 2 * len(with_decimals) > len(pieces)

    lost = [field for field in fields if field in MISSING or _FAILED_NUMBER.fullmatch(field)]
    is_rule = set("".join(fields)) == {"-"}
    if len(damaged) + len(lost) == len(fields) and not is_rule:
        return True
    if re.match(r"[-+]?[0-9]*[.,][0-9]", fields[0]) and _resembles_number(fields[0]):
        return True
    return any(_same_format(field, model) for field, model in zip(fields, typical, strict=True))


def _resembles_number(piece: str) -> bool:
    """True for "1.2.3", "4x", "O.5" and "1.5-2.5"; false for "P0", "2MASS" and dates."""
    if _DATE_OR_TIME.match(piece) or not re.search(r"[0-9]", piece):
        return False
    letters = len(re.findall(r"[^\W\d_]", piece))
    if re.match(r"[-+]?[0-9]*[.,][0-9]", piece):
        return True
    if piece[0].isalpha():
        return letters <= 2 and bool(re.match(r".[0-9]*\.[0-9]", piece))
    return letters <= 1 and not re.search(r"[\[(]", piece)


def _same_format(field: str, model: str) -> bool:
    """Whether two numbers are written with the same count of three or more decimals."""
    first, second = _DECIMALS.fullmatch(field), _DECIMALS.fullmatch(model)
    return bool(first and second and len(first[1]) == len(second[1]))


def _count_index_names(fields: Sequence[str]) -> int:
    return len(list(takewhile(_INDEX_NAME.fullmatch, fields)))


def _is_numbered_header(dialect: Dialect, fields: Sequence[str], row: Sequence[str]) -> bool:
    """Whether the fields above a row are 0,1,2, after the names of any index and before those of added columns."""
    index_names = _count_index_names(fields)
    names = fields[index_names:]
    count = sum(name == str(place) for place, name in enumerate(names))
    if count < 2 or list(names[:count]) != [str(place) for place in range(count)]:
        return False
    if len(row) != len(fields):
        # Between blanks, the empty name of the index does not show.
        return dialect.separator == " " and len(row) == len(fields) + 1 and count == len(fields) and row[0].isdigit()
    added = names[count:]
    under_added = row[index_names + count :]
    if not any(added) and not any(under_added):  # a separator at the end of each line
        return True
    are_words = all(name not in MISSING and dialect.number(name) is None for name in added)
    return are_words and dialect.count(under_added) > 0


def _are_whole_numbers(rows: Sequence[Sequence[str]]) -> bool:
    return all(field.lstrip("-").isdigit() for row in rows for field in row)


def _warn_of_numbered_line(path: str | Path, index: int) -> None:
    message = (
        f"{path}, line {index + 1} counts 0, 1, ... as the header of pandas does, and is skipped as one. "
        "If it is a row, write its 0 as 0.0. If it is a header, write the file without it, or with names."
    )
    warnings.warn(message, EnsembleWarning, stacklevel=1)


def _count_unnamed_index(dialect: Dialect, above: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
    """1 under a header such as ",k,P", if the first column holds whole numbers; else 0."""
    headers = [fields for fields in map(dialect.fields, above) if rows and len(fields) == len(rows[0])]
    if not headers or headers[0][0] or not all(headers[0][1:]):
        return 0
    return int(all(row[0].isdigit() for row in rows))


def _has_short_header(dialect: Dialect, above: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the header names every column but the first, which labels the rows, as R and pandas write it."""
    if len(rows) < 2 or not above:
        return False
    line = above[-1]
    names = dialect.fields(line)
    width = len(rows[0])
    if len(names) != width - 1 or dialect.count(names) or not rows[0][-1] or find_header(above, width, width):
        return False
    row_labels = [row[0] for row in rows]
    if len(set(row_labels)) < len(rows) or not all(label.isdigit() for label in row_labels):
        return False
    # Above "id x y z w", a header "id x y z" lacks the last name instead.
    if _ID_NAME.fullmatch(names[0]) and not all(row[1].isdigit() for row in rows if len(row) > 1):
        return False
    is_quoted = line.startswith('"')
    return is_quoted or is_familiar(find_header([line], width - 1, width - 1))
