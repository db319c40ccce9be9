"""A catalog's columns: their names, their declared units and a sample of their values."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.catalogs.expressions import Column, parse, quote
from ensemble.catalogs.formats.opening import open_table
from ensemble.catalogs.formats.table import is_gzip
from ensemble.catalogs.settings import AXES

UNNAMED = r"col\d+"
# Files are often sorted, so a sample is drawn from several places.
_PLACES = 8
_ROWS_A_BLOCK = 2000
_GZIP_BLOCKS = 16


class ColumnSample:
    """The numeric columns of one table. `widths` holds the count of numbers in a row of each.

    `names` maps the expression of each column to its plain name, and that of a component, as pos[0], to pos_x.
    """

    def __init__(self, path: Path, columns: list[str] | None = None, **where: Any) -> None:
        """`columns` names those of a file that has no header. `where` is a table's `hdu` or `group`."""
        self.path = path
        self.given = columns
        self.keys: dict[str, Any] = {"columns": columns, **where}  # as the campaign file has them
        self.table = open_table(path, **self.keys)
        self._samples: dict[str, np.ndarray] = {}
        self.widths = {name: width for name, width in self.table.widths.items() if width}
        self.names: dict[str, str] = {}
        for name, width in self.widths.items():
            if width == 1:
                self.names[quote(name)] = _plain(name)
            elif width == 3:
                self.names |= {f"{quote(name)}[{index}]": f"{_plain(name)}_{axis}" for index, axis in enumerate(AXES)}

    def listed(self) -> str:
        """A sentence that lists the columns."""
        more = ", and more" if len(self.widths) > 24 else ""
        return f"The columns are {', '.join(list(self.widths)[:24]) or 'none'}{more}."

    def find_all(self, pattern: str) -> list[str]:
        """The expressions of the columns whose plain names match a pattern."""
        return [column for column, name in self.names.items() if re.fullmatch(pattern, name)]

    def find(self, pattern: str) -> str | None:
        """The first of `find_all`, or None."""
        return next(iter(self.find_all(pattern)), None)

    def unit(self, column: str) -> str:
        """The unit that the header declares for a column; empty if none."""
        return self.table.units.get(parse(column).columns[0].name, "")

    def values(self, expression: str) -> np.ndarray:
        """A sample of an expression. Columns of one length give the same rows; a mix of lengths gives NaN."""
        parsed = parse(expression)
        lengths = {len(self._sample(column)) for column in parsed.columns}
        return np.atleast_1d(parsed.evaluate(self._sample) if len(lengths) < 2 else np.nan)

    def span(self, expression: str, outer: float = 1) -> tuple[float, float]:
        """The range without the `outer` per cent at each end, where flags such as -99 lie. NaN if there is no value."""
        values = self.values(expression)
        finite = values[np.isfinite(values)]
        if not finite.size:
            return np.nan, np.nan
        low, high = np.percentile(finite, [outer, 100 - outer], method="nearest")
        return float(low), float(high)

    def width(self, expression: str) -> float:
        """The length of the `span`."""
        return float(np.ptp(self.span(expression)))

    def covers_alike(self, mine: str, other: "ColumnSample", theirs: str) -> bool:
        """Whether two expressions, of this table and of another, cover much the same range."""
        spans = np.array([self.span(mine, 5), other.span(theirs, 5)])
        count = min(len(self.values(mine)), len(other.values(theirs)))
        slack = 0.15 + 2 / np.sqrt(max(count, 1))
        return not np.ptp(spans, axis=0).max() > slack * np.ptp(spans, axis=1).max()

    def follows(self, one: str, other: str) -> bool:
        """Whether one column stays near another row by row, as a shifted coordinate does."""
        mine, theirs = self.values(one), self.values(other)
        if mine.shape != theirs.shape:
            return False
        return bool(np.count_nonzero(abs(mine - theirs) < 0.2 * self.width(other)) > 0.8 * len(mine))

    def same(self, one: str, other: str, up_to_a_factor: bool = False) -> bool:
        """Whether two expressions differ by no more than rounding."""
        mine, theirs = self.values(one), self.values(other)
        if len({len(mine), len(theirs)} - {1}) > 1:
            return False
        if up_to_a_factor:
            mine, theirs = np.broadcast_arrays(mine, theirs)
            return np.allclose(mine * np.nansum(theirs), theirs * np.nansum(mine), rtol=1e-3, equal_nan=True)
        return np.allclose(mine, theirs, atol=1e-4 * np.nan_to_num(self.width(one)), equal_nan=True)

    def distinct(self, expressions: Iterable[str], up_to_a_factor: bool = False) -> list[str]:
        """The expressions, without those that repeat an earlier one's values. Such are one candidate."""
        kept: list[str] = []
        for expression in expressions:
            if not any(self.same(other, expression, up_to_a_factor) for other in kept):
                kept.append(expression)
        return kept

    def _sample(self, column: Column) -> np.ndarray:
        name = column.name
        if name not in self._samples:
            parts = [np.empty((0, self.widths[name]))]
            for block in self._blocks(name):
                stride = max(len(block) // _ROWS_A_BLOCK, 1)
                parts.append(block[::stride].astype(float).reshape(-1, self.widths[name]))
            self._samples[name] = np.concatenate(parts)
        return self._samples[name][:, column.component or 0]

    def _blocks(self, name: str) -> Iterator[np.ndarray]:
        if is_gzip(self.path):  # it can be read only from its start
            shares = [islice(self.table.blocks([name]), _GZIP_BLOCKS)]
        else:
            shares = [islice(self.table.blocks([name], place, _PLACES), 1) for place in range(_PLACES)]
        for share in shares:
            for block in share:
                yield block[name]


def _plain(name: str) -> str:
    """A column's name in lower case, with one kind of separator, and without a number or unit: (17), [Mpc/h]."""
    return re.sub(r"[- .]", "_", re.sub(r"\(\d+\)$| \[.*\]$", "", name.strip().lower()))
