"""How the rows of a table are written: their separator and their decimal mark."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ensemble.errors import InputError

# A comment fills its line, or follows a blank after the last quote. A spreadsheet's #N/A or #DIV/0! is none.
_HASH = r"#(?!N/A|[A-Z/0]{3,5}[!?])"
COMMENT = re.compile(rf'^[ \t]*(?:{_HASH}|%|!|//).*|[ \t]{_HASH}[^"\n]{{0,500}}$')
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "--")

# Fortran's exponents, a typeset minus and the blanks that word processors put in.
_SPELLING = str.maketrans({"D": "e", "d": "e", "\u2212": "-", "\xa0": " ", "\u202f": " "})
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[-+.]?[0-9]")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class Dialect:
    """How a row is written. A separator of " " stands for any run of blanks and tabs.

    `are_texts` says of each column whether it holds text, where the file declares that.
    """

    separator: str = " "
    decimal: str = "."
    are_texts: tuple[bool, ...] = ()

    def uncommented(self, line: str) -> str:
        """A line without its comment. Declared text may look like one, and is kept if the line makes a row with it."""
        comment = COMMENT.search(line)
        if not comment:
            return line
        if any(self.are_texts) and ("#" not in line or self._is_declared_row(self._split(line))):
            return line
        return line[: comment.start()]

    def cells(self, line: str) -> list[str]:
        """The cells of a line, without their quotes and without its comment. They may all be empty."""
        line = self.uncommented(line)
        return self._split(line) if line.strip() else []

    def fields(self, line: str) -> list[str]:
        """The cells of a line; none for a comment or an empty row."""
        cells = self.cells(line)
        return cells if any(cells) else []

    def number(self, field: str) -> float | None:
        """The value of a field, or None if it is no number."""
        field = field.translate(_SPELLING)
        if self.decimal == ",":
            field = field.replace(".", "?").replace(",", ".")
        return float(field) if _NUMBER.fullmatch(field) else None

    def count(self, fields: Sequence[str]) -> int:
        """How many of the fields are numbers."""
        return sum(self.number(field) is not None for field in fields)

    def _is_declared_row(self, cells: Sequence[str]) -> bool:
        if len(cells) != len(self.are_texts):
            return False
        others = [cell for cell, is_text in zip(cells, self.are_texts, strict=True) if not is_text]
        return all(cell in ("", "True", "False") or self.number(cell) is not None for cell in others)

    def _split(self, line: str) -> list[str]:
        if '"' in line:
            cells = self._quoted_cells(line)
        elif self.separator == " ":
            cells = line.split()
        else:
            cells = line.split(self.separator)
        return [cell.strip() for cell in cells]

    def _quoted_cells(self, line: str) -> list[str]:
        if self.separator == " ":
            line = " ".join(line.split())
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            return [line]


def find_dialect(rows: Sequence[str]) -> Dialect:
    """The dialect that finds the most numbers in a sample of rows."""
    marks = set("".join(rows)) | {" ", "."}
    known = [Dialect(separator) for separator in " ,;|"] + [Dialect(separator, ",") for separator in " ;|"]
    possible = [dialect for dialect in known if {dialect.separator, dialect.decimal} <= marks]
    best = possible[0]
    if len(possible) > 1:
        best = max(possible, key=lambda dialect: _score(dialect, rows))
    if best.separator == " " and _needs_tabs(best, rows):
        return Dialect("\t", best.decimal)
    return best


def require_clear_commas(path: str | Path, dialect: Dialect, lines: Sequence[str]) -> None:
    """Refuse rows whose commas may mark thousands as well as decimals."""
    fields = [field for line in lines for field in dialect.fields(line)]
    with_comma = [field for field in fields if "," in field and Dialect(decimal=",").count([field])]
    with_point = [field for field in fields if "." in field and Dialect().count([field])]
    if not with_comma:
        return
    if with_point or all(map(_MAYBE_THOUSANDS.fullmatch, with_comma)):
        beside = f", beside numbers such as {with_point[0]!r}" if with_point else ""
        raise InputError(
            f"{path}: the comma in {with_comma[0]!r} may mark decimals or thousands{beside}. "
            "Save the numbers with a decimal point and no grouping."
        )


def _score(dialect: Dialect, rows: Sequence[str]) -> float:
    """The count of numbers, less a little for each other field."""
    fields = [field for row in rows for field in dialect.fields(row)]
    others = [field for field in fields if dialect.number(field) is None]
    score = len(fields) - 1.01 * len(others)
    if dialect.separator == ",":
        # A field such as "5 2", from "1,5 2,5", speaks against the comma as a separator.
        score -= sum(bool(_STARTS_AS_NUMBER.match(field)) for field in others)
    return score


def _needs_tabs(blanks: Dialect, rows: Sequence[str]) -> bool:
    """Tabs count as blanks, unless the cells between them are empty or hold blanks themselves."""
    tab_counts = {row.count("\t") for row in rows}
    if len(tab_counts) != 1 or tab_counts == {0}:
        return False
    tabs = Dialect("\t", blanks.decimal)
    cells_with_blanks = [cell for row in rows for cell in tabs.fields(row) if " " in cell]
    if any(blanks.count(cell.split()[:1]) for cell in cells_with_blanks):
        return False
    ragged = len({len(blanks.fields(row)) for row in rows}) > 1
    return ragged or bool(cells_with_blanks)
