"""A catalog's columns: their names, their declared units and a sample of their values."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ensemble.catalogs.expressions import quote
from ensemble.catalogs.formats.opening import open_table
from ensemble.catalogs.formats.table import is_gzip

# Files are often sorted, so a sample is drawn from several places.
_PLACES = 8
_ROWS_A_BLOCK = 2000
_GZIP_BLOCKS = 16


class ColumnSample:
    """The numeric columns of one file. `widths` holds the count of numbers in a row of each."""

    def __init__(self, path: Path, given: list[str] | None = None) -> None:
        """`given` names the columns of a file that has no header."""
        self.path = path
        self.given = given
        self._table = open_table(path, given)
        self._samples: dict[str, np.ndarray] = {}
        self.widths = {name: width for name, width in self._table.widths.items() if width}

    @property
    def named(self) -> bool:
        """Whether the file's header, or `given`, names the columns."""
        return self._table.named

    @property
    def all_names(self) -> list[str]:
        """The names of all columns, also of those that hold text."""
        return list(self._table.widths)

    def listed(self) -> str:
        """A sentence that lists the columns."""
        more = ", and more" if len(self.widths) > 24 else ""
        return f"The columns are {', '.join(list(self.widths)[:24]) or 'none'}{more}."

    def find_all(self, usual: str, width: int = 1) -> list[str]:
        """The columns called by one of the `usual` names, which blanks separate, in their order and in any case."""
        fitting = [name for name in self.widths if self.widths[name] == width]
        return [name for wanted in usual.split() for name in fitting if _plain(name) == wanted]

    def find(self, usual: str, width: int = 1) -> str | None:
        """The first of `find_all`, or None."""
        return next(iter(self.find_all(usual, width)), None)

    def expression(self, usual: str) -> str | None:
        """What `find` gives, as an expression names it."""
        name = self.find(usual)
        return quote(name) if name else None

    def unit(self, name: str) -> str:
        """The unit that the header declares for a column; empty if none."""
        return self._table.units.get(name, "")

    def values(self, name: str) -> np.ndarray:
        """A sample of a column. Columns of one length give the same rows."""
        if name not in self._samples:
            shape = (0,) if self.widths[name] == 1 else (0, self.widths[name])
            parts = [np.empty(shape)]
            for block in self._blocks(name):
                stride = max(len(block) // _ROWS_A_BLOCK, 1)
                parts.append(block[::stride].astype(float).reshape(-1, *shape[1:]))
            self._samples[name] = np.concatenate(parts)
        return self._samples[name]

    def span(self, name: str) -> tuple[float, float]:
        """The range of a column without its outer 1% at each end, where flags such as -99 lie. NaN if it is empty."""
        values = self.values(name)
        finite = values[np.isfinite(values)]
        if not finite.size:
            return np.nan, np.nan
        low, high = np.percentile(finite, [1, 99], method="nearest")
        return float(low), float(high)

    def _blocks(self, name: str) -> Iterator[np.ndarray]:
        if is_gzip(self.path):  # it can be read only from its start
            shares = [islice(self._table.blocks([name]), _GZIP_BLOCKS)]
        else:
            shares = [islice(self._table.blocks([name], place, _PLACES), 1) for place in range(_PLACES)]
        for share in shares:
            for block in share:
                yield block[name]


def _plain(name: str) -> str:
    """A column's name in lower case, with one kind of separator, and without a column number such as (17)."""
    return re.sub(r"[- .]", "_", re.sub(r"\(\d+\)$", "", name.strip().lower()))
