"""Small tables of numbers, read whole: n(z), distances, linear power, derivatives and measured spectra."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ensemble.errors import InputError
from ensemble.text.dialect import COMMENT, MISSING, Dialect
from ensemble.text.ending import Truncation, check_ending
from ensemble.text.files import read_text, split_lines
from ensemble.text.header import find_listed_columns, find_unit_row
from ensemble.text.labels import Labels
from ensemble.text.outline import Outline, find_outline
from ensemble.text.units import Statement, has_little_h, length_in, statements

# What comments call the two quantities of a spectrum.
WAVENUMBER = re.compile(r"k(_?(eff|avg|cen|mid|bins?|values?))?|wave(number|vector)s?|lengths")
POWER = re.compile(r"p_?(k|l|ell|m|mm|lin|linear|[0-9]+)?(_?(lin|k))?|power|spectrum|spectra|\w+poles?|derivatives?")
_NAME_WITH_H = re.compile(r"kh|[kpn].*[/*_ ]h[-^*0-9]*", re.IGNORECASE)


@dataclass(frozen=True)
class SmallTable:
    """`values` is (row, column), without the index of pandas. `line_numbers` gives each row's line, from 1.

    `text_columns`, counted from 0, hold remarks and not numbers. Their `values` are NaN.
    """

    path: str | Path
    lines: Sequence[str]
    outline: Outline
    values: np.ndarray
    line_numbers: np.ndarray
    text_columns: tuple[int, ...] = ()

    @property
    def above(self) -> Sequence[str]:
        """The lines before the first row."""
        return self.lines[: self.outline.start]

    @cached_property
    def labels(self) -> Labels:
        """One for each column of `values`; none without a header."""
        if self.outline.ecsv:
            return self.outline.ecsv.labels
        skipped = self.outline.index_columns
        width = self.values.shape[1] + skipped
        labels = self.outline.header(self.above, width, width) or find_listed_columns(self.above, width)
        return labels[skipped:]

    def where(self, row: int) -> str:
        """A row, counted from 0, as an error names it."""
        return f"{self.path}, row {row + 1} (line {self.line_numbers[row]})"

    def require_numbers(self, *columns: int) -> None:
        """Refuse the table if one of these columns, counted from 0, holds text."""
        for column in columns:
            if column in self.text_columns:
                number = column + self.outline.index_columns + 1
                raise InputError(
                    f"{self.path}: column {number} holds text, where numbers are needed. Check the columns' order."
                )

    def unit(self, column: int, subject: re.Pattern[str], labels: Labels = ()) -> str:
        """The unit that the file declares for a column, or "". Comments may call the column `subject`.

        `labels` stand in for the table's own. A name that carries the h, as CAMB's "k/h" does, adds it to the unit.
        """
        labels = labels or self.labels
        name = labels[column].name if labels else ""
        unit = labels[column].unit if labels else ""
        if not unit and self._unit_row:
            unit = self._unit_row[column]
        unit = unit or self._stated_unit(subject)
        if unit and _NAME_WITH_H.fullmatch(name) and not has_little_h(unit):
            return f"{unit} with h"
        return unit

    @cached_property
    def mentions_length(self) -> bool:
        """A quick test, which spares most files the search for units."""
        return any("pc" in line.lower() for line in self.above)

    @cached_property
    def _unit_row(self) -> list[str]:
        skipped = self.outline.index_columns
        return find_unit_row(self.above, self.values.shape[1] + skipped)[skipped:]

    @cached_property
    def _statements(self) -> list[Statement]:
        return [] if self.outline.ecsv else statements(self.above)

    def _stated_unit(self, subject: re.Pattern[str]) -> str:
        """The last unit that a comment gives for the subject, or else for the whole table."""
        stated = self._statements
        own = [each.unit for each in stated if each.words and subject.fullmatch(each.words[-1])]
        # In a row of units, each is for one column alone.
        general = [each.unit for each in stated if not each.words and length_in(each.unit) and not self._unit_row]
        return (own or general or [""])[-1]


def read_numbers(path: str | Path) -> np.ndarray:
    """A small table as a float64 array (row, column). Titles, headers, comments and empty rows are skipped."""
    return read_small_table(path).values


def read_small_table(path: str | Path, allow_text: bool = False) -> SmallTable:
    """A small table with its header. Every cell must hold a number, but for whole columns with `allow_text`."""
    lines = split_lines(path, read_text(path))
    return parse_table(path, lines, refuse_cut=Truncation.CERTAIN, allow_missing=False, allow_text=allow_text)


def parse_table(
    path: str | Path, lines: Sequence[str], refuse_cut: Truncation, allow_missing: bool, allow_text: bool = False
) -> SmallTable:
    """The table in a file's lines. With `allow_missing`, empty cells and NA are NaN and not errors."""
    plain = _plain_table(path, lines)
    if plain:
        check_ending(path, Dialect(), lines, Truncation.LIKELY, refuse_cut)
        return plain

    outline = find_outline(path, lines)
    indices = [index for index in range(outline.start, len(lines)) if outline.dialect.fields(lines[index])]
    if not indices:
        raise InputError(f"{path} holds no rows of numbers. Save it as columns of numbers, separated by blanks.")
    check_ending(path, outline.dialect, lines, Truncation.LIKELY, refuse_cut)
    if outline.ecsv:  # where a row of empty cells is a row of masked values
        indices = [index for index in range(outline.start, len(lines)) if outline.dialect.cells(lines[index])]
    line_numbers = np.array(indices) + 1
    rows = [outline.dialect.cells(lines[index]) for index in indices]
    text_places = _text_places(outline.dialect, rows) if allow_text else []
    for row in rows:
        _blank_out(row, text_places)
    values = _to_numbers(path, outline, rows, line_numbers, allow_missing)
    skipped = outline.index_columns
    text_columns = tuple(place - skipped for place in text_places)
    return SmallTable(path, lines, outline, values[:, skipped:], line_numbers, text_columns)


def require_h_unit(
    table: SmallTable, column: int, quantity: str, subject: re.Pattern[str], labels: Labels = ()
) -> None:
    """Refuse a column of a spectrum whose declared unit is no power of Mpc/h. The error calls it `quantity`."""
    if not table.mentions_length:
        return
    unit = table.unit(column, subject, labels)
    if length_in(unit) not in (None, "Mpc/h"):
        if quantity == "k" and unit == length_in(unit):  # from "k/Mpc", or "lengths in Mpc"
            unit = f"1/({unit})" if "/" in unit else f"1/{unit}"
        raise InputError(
            f"{table.path} gives {quantity} in {unit}, but k must be in h/Mpc and P in (Mpc/h)^3. "
            "From 1/Mpc and Mpc^3, divide k by h and multiply P by h^3. Then say so in its header."
        )


def counted_columns(count: int) -> str:
    """For messages: "1 column", "3 columns"."""
    return "1 column" if count == 1 else f"{count} columns"


def first_row(bad: np.ndarray | np.bool) -> int | None:
    """The index of the first true value; None if there is none."""
    return int(bad.argmax()) if bad.any() else None


def _text_places(dialect: Dialect, rows: list[list[str]]) -> list[int]:
    """The places in a row at which words outnumber numbers."""
    places = []
    for place in range(max(map(len, rows))):
        cells = [row[place] for row in rows if place < len(row) and row[place] not in MISSING]
        if 2 * dialect.count(cells) < len(cells):
            places.append(place)
    return places


def _blank_out(row: list[str], places: list[int]) -> None:
    """Put NaN at these rising places. A row may stop short of them, as when only some rows have a remark."""
    for place in places:
        if place == len(row):
            row.append("nan")
        elif place < len(row):
            row[place] = "nan"


def _plain_table(path: str | Path, lines: Sequence[str]) -> SmallTable | None:
    """Comments over rows of decimal numbers, as programs write them, need no search for a dialect."""
    start = next((index for index, line in enumerate(lines) if line.strip() and not COMMENT.match(line)), None)
    if start is None or "." not in lines[start] or "%ECSV" in lines[0]:
        return None
    try:
        values = np.loadtxt(lines[start:], comments=None, ndmin=2)
    except ValueError:
        return None
    line_numbers = [number for number, line in enumerate(lines[start:], start + 1) if line.strip()]
    return SmallTable(path, lines, Outline(Dialect(), start), values, np.array(line_numbers))


def _to_numbers(
    path: str | Path, outline: Outline, rows: list[list[str]], line_numbers: np.ndarray, allow_missing: bool
) -> np.ndarray:
    filled = [_without_empty_end(row) for row in rows]
    width = len(outline.ecsv.labels) if outline.ecsv else len(filled[0])
    if allow_missing and len({len(row) for row in rows}) == 1:
        width = max(width, *map(len, filled))
        filled = [row[:width] for row in rows]

    values = np.empty((len(rows), width))
    for index, (row, number) in enumerate(zip(filled, line_numbers, strict=True)):
        where = f"{path}, line {number}"
        numbers = [_to_number(where, outline.dialect, cell, allow_missing) for cell in row]
        if len(row) != width:
            model = "its header" if outline.ecsv else f"line {line_numbers[0]}"
            raise InputError(
                f"{where}: {len(row)} values, where {model} has {width}. "
                "Is the file cut short? Mend the line, or start it with #."
            )
        values[index] = numbers
    return values


def _without_empty_end(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _to_number(where: str, dialect: Dialect, cell: str, allow_missing: bool) -> float:
    if allow_missing and cell in MISSING:
        return np.nan
    value = dialect.number(cell)
    if value is None:
        raise InputError(f"{where}: {cell[:40]!r} is not a number. Mend it, or start the line with #.")
    return value
