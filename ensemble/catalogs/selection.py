"""One block of a file's rows: cut by `select`, evaluated and judged."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ensemble import doubts
from ensemble.catalogs.binding import Binding
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable, interpolate
from ensemble.catalogs.expressions import Column
from ensemble.catalogs.formats.table import RowBlock
from ensemble.catalogs.operations import real, truth
from ensemble.catalogs.settings import AXES, CatalogSettings

MASKED = "masked (missing)"


class Fault(NamedTuple):
    """So many rows have this problem. The first is at this index of its block, and holds `example` if not masked."""

    subject: str
    problem: str
    rows: int
    first: int
    example: float | None


class SelectedRows:
    """The rows that `select` keeps. Columns and quantities are worked out when first asked for.

    `total` counts the rows of the block, and `count` those kept.
    """

    def __init__(self, catalog: CatalogSettings, binding: Binding, block: RowBlock) -> None:
        self._catalog = catalog
        self._binding = binding
        self._block = block
        self._known: dict[Column | str, np.ndarray] = {}
        self._ranges: dict[str, tuple[float, float]] = {}
        self._kept: np.ndarray | None = None  # the indices of the rows, unless all are kept
        self._undecided: list[Fault] = []
        self.total = len(next(iter(block.values())))
        self.count = self.total
        if "select" in binding.expressions:
            self._select()

    def __getitem__(self, quantity: str) -> np.ndarray:
        """A quantity as float64: a value for each row, or one for all."""
        if quantity not in self._known:
            expression = self._binding.expressions.get(quantity)
            values = expression.evaluate(self._column) if expression else self._density()
            self._known[quantity] = real(values)
        return self._known[quantity]

    def faults(self) -> list[Fault]:
        """What is wrong with the rows kept. Bad columns are named first, since they explain the rest."""
        if not self.count:
            return []
        columns = self._binding.judged_columns
        faults: list[Fault] = []
        for subject, column in columns.items():
            faults += self._not_finite(subject, self._column(column), column)
        has_bad_columns = bool(faults)
        for quantity, subject in self._binding.judged_quantities.items():
            values = self[quantity]
            if subject not in columns:
                faults += self._not_finite(subject, self._unexplained(values) if has_bad_columns else values)
            faults += self._out_of_range(quantity, subject, values)
        return faults + [fault for fault in self._undecided if fault.subject not in columns]

    def _column(self, column: Column) -> np.ndarray:
        """A column in the rows kept: as float64, unless it holds whole numbers that are too long for that."""
        if column not in self._binding.names:
            return self["nbar"]
        if column not in self._known and column.text is not None:
            self._known[column] = self._of_rows_kept(_holds(self._stored(column), column.text))
        if column not in self._known:
            values = np.ma.getdata(self._stored(column))
            is_long_integer = values.dtype.kind in "iu" and values.dtype.itemsize >= 8
            is_long = is_long_integer or values.dtype == np.longdouble
            dtype = values.dtype.newbyteorder("=") if is_long else np.float64
            with np.errstate(invalid="ignore"):  # a signalling NaN
                self._known[column] = self._of_rows_kept(values.astype(dtype, copy=False))
        return self._known[column]

    def _stored(self, column: Column) -> np.ndarray:
        values = self._block[self._binding.names[column]]
        return values[:, column.component or 0] if values.ndim > 1 else values

    def _is_masked(self, column: Column | None) -> np.ndarray:
        """For each row kept."""
        if column is None or column not in self._binding.names:
            return np.zeros(self.count, bool)
        return self._of_rows_kept(np.ma.getmaskarray(self._stored(column)))

    def _of_rows_kept(self, values: np.ndarray) -> np.ndarray:
        if self._kept is None or not values.ndim:
            return values
        return values.take(self._kept, mode="clip")

    def _select(self) -> None:
        """Find the rows to keep. Where a NaN decides, comparisons with it are false."""
        select = self._binding.expressions["select"]
        keep = np.broadcast_to(truth(select.evaluate(self._column), careful=True), self.count)
        if keep.dtype != bool:
            undecided = np.isnan(keep)
            verdict = select.evaluate(self._column, careful=False)
            keep = np.broadcast_to(truth(verdict, careful=False), self.count)
            self._judge_undecided(undecided, keep)
        if not keep.all():
            self._kept = np.flatnonzero(keep)
            self.count = len(self._kept)
            self._known = {key: self._of_rows_kept(values) for key, values in self._known.items()}

    def _judge_undecided(self, undecided: np.ndarray, keep: np.ndarray) -> None:
        """A row that `select` drops for a missing value earns a warning, and one that it keeps is a fault."""
        causes = []
        for column in self._binding.expressions["select"].columns:
            subject = self._binding.subject(column)
            masked = self._is_masked(column)
            causes.append((subject, MASKED, undecided & masked))
            causes.append((subject, "NaN", undecided & ~masked & np.isnan(self._column(column))))
        if not any(rows.any() for _, _, rows in causes):
            causes = [("its value", "NaN (as for 0 / 0, or the bits of a float that is no exact integer)", undecided)]

        for subject, state, rows in causes:
            if (rows & keep).any():
                self._undecided.append(self._fault(subject, f"{state}, so that `select` cannot decide", rows & keep))
            if (rows & ~keep).any():
                doubts.warn(
                    "select-nan",
                    f"{self._binding.table.path}: `select` drops rows because {subject} is {state} there. "
                    "isfinite(...) in `select` drops them quietly.",
                )

    def _density(self) -> np.ndarray:
        """nbar in (h/Mpc)^3, where no expression gives it."""
        source = self._catalog.nbar
        if isinstance(source, NbarTable):
            return interpolate(self["redshift"], *source.nodes)
        with np.errstate(all="ignore"):
            if isinstance(source, NbarFromFkp):
                return (1 / self["fkp"] - 1) / source.p0
            assert isinstance(source, NbarFromRandoms)
            if self._catalog.distance:
                distance = self["distance"]
            elif self._catalog.sky:
                distance = self._catalog.distances(self["redshift"])
            else:
                distance = np.sqrt(sum(self[axis] ** 2 for axis in AXES))
            return interpolate(distance, np.array(source.distance), np.array(source.nbar))

    def _extremes(self, subject: str, values: np.ndarray) -> tuple[float, float]:
        """Two quick passes answer every test of a sound column. One NaN makes both NaN."""
        if subject not in self._ranges:
            self._ranges[subject] = float(values.min()), float(values.max())
        return self._ranges[subject]

    def _unexplained(self, values: np.ndarray) -> np.ndarray:
        """The values, with 0 for those that are not finite in a row where a column is not either."""
        columns = [self._column(column) for column in self._binding.judged_columns.values()]
        is_sound = np.logical_and.reduce([np.isfinite(column) for column in columns])
        return np.where(is_sound | np.isfinite(values), values, 0.0)

    def _not_finite(self, subject: str, values: np.ndarray, column: Column | None = None) -> Iterator[Fault]:
        if all(map(math.isfinite, self._extremes(subject, values))):
            return
        masked = self._is_masked(column)
        others = ~np.isfinite(values) & ~masked
        if masked.any():
            yield self._fault(subject, MASKED, masked)
        if others.any():
            yield self._fault(subject, "NaN or infinite", others, values)

    def _out_of_range(self, quantity: str, subject: str, values: np.ndarray) -> Iterator[Fault]:
        for low, high, problem in self._limits(quantity):
            least, greatest = self._extremes(subject, values)
            if low <= least and greatest <= high:
                continue
            outside = np.isfinite(values) & ((values < low) | (values > high))
            if outside.any():
                yield self._fault(subject, problem, outside, values)

    def _limits(self, quantity: str) -> Iterator[tuple[float, float, str]]:
        """Each range that a quantity must lie in, and what a value outside it is."""
        if quantity == "right ascension":
            yield -720, 720, "not a right ascension in degrees"
        elif quantity == "declination":
            yield -90, 90, "beyond 90 degrees of declination"
        elif quantity == "nbar":
            yield 0, math.inf, "a negative number density"
        elif quantity == "distance":
            yield 0, math.inf, "a negative distance"
        elif quantity == "redshift":
            table = self._catalog.distances
            nbar = self._catalog.nbar
            hint = "for cz in km/s, divide by 299792.458 in `sky`, or name a distance as `distance`"
            yield 0, math.inf, "a negative redshift"
            yield -math.inf, table.high, f"a redshift above the cosmology's limit of {table.high:g} ({hint})"
            if table.low > 0:
                yield table.low, math.inf, f"below the first redshift of the distance table, {table.low:g}"
            if isinstance(nbar, NbarTable):
                low, high = nbar.reach
                yield low, high, f"outside the redshifts of {nbar.file} ({low:.4g} to {high:.4g})"

    def _fault(self, subject: str, problem: str, bad: np.ndarray, values: np.ndarray | None = None) -> Fault:
        """`bad` and `values` have an entry for each row kept, or one for all."""
        bad = np.broadcast_to(bad, self.count)
        first = int(bad.argmax())
        example = None if values is None else float(np.broadcast_to(values, self.count)[first])
        index_in_block = first if self._kept is None else int(self._kept[first])
        return Fault(subject, problem, int(bad.sum()), index_in_block, example)


def _holds(values: np.ndarray, text: str) -> np.ndarray:
    """Whether each row of a column of strings or bytes is this text, but for any padding."""
    return np.strings.strip(values) == (text.encode() if values.dtype.kind == "S" else text)
