"""One block of a file's rows: cut by `select`, evaluated and judged."""

import math
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ensemble.catalogs.binding import AXES, SKY, Binding
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable, interpolate
from ensemble.catalogs.expressions import Column
from ensemble.catalogs.formats.table import Block
from ensemble.catalogs.operations import real, truth
from ensemble.errors import EnsembleWarning

if TYPE_CHECKING:
    from ensemble.catalogs.files import Catalog


class Fault(NamedTuple):
    """So many rows of a block have this problem, the first with this value."""

    subject: str
    problem: str
    rows: int
    example: float


class Selection:
    """The rows that `select` keeps. Columns and quantities are worked out when first asked for."""

    def __init__(self, catalog: "Catalog", binding: Binding, block: Block) -> None:
        self._catalog, self._binding, self._block = catalog, binding, block
        self._known: dict[Column | str, Any] = {}
        self._ranges: dict[str, tuple[float, float]] = {}
        self._kept: np.ndarray | None = None
        self._undecided: list[Fault] = []
        self.count = len(next(iter(block.values())))
        if "select" in binding.expressions:
            self._select()

    def __getitem__(self, quantity: str) -> np.ndarray:
        """A quantity as float64: a value for each row, or one for all."""
        if quantity not in self._known:
            expression = self._binding.expressions.get(quantity)
            self._known[quantity] = real(expression.evaluate(self._column) if expression else self._density())
        return self._known[quantity]

    def faults(self) -> list[Fault]:
        """What is wrong with the rows kept. Bad columns are named first, since they explain the rest."""
        if not self.count:
            return []
        columns = {subject: self._column(column) for subject, column in self._binding.judged_columns.items()}
        faults = [fault for subject, values in columns.items() for fault in self._not_finite(subject, values)]
        explained = bool(faults)
        for quantity, subject in self._binding.judged_quantities.items():
            values = self[quantity]
            if subject not in columns and (not explained or self._is_unexplained(values, columns)):
                faults += self._not_finite(subject, values)
            faults += self._out_of_range(quantity, subject, values)
        return faults + [fault for fault in self._undecided if fault.subject not in columns]

    def _column(self, column: Column) -> np.ndarray:
        if column not in self._binding.names:
            return self["nbar"]
        if column not in self._known:
            values = self._block[self._binding.names[column]]
            values = values[:, column.component or 0] if values.ndim > 1 else values
            whole = values.dtype.kind in "iu" and values.dtype.itemsize == 8  # too long for a double
            with np.errstate(invalid="ignore"):  # a signalling NaN
                values = values.astype(values.dtype.newbyteorder("=") if whole else np.float64, copy=False)
            self._known[column] = values if self._kept is None else values.take(self._kept, mode="clip")
        return self._known[column]

    def _select(self) -> None:
        """Comparisons with NaN are false. A row lost that way earns a warning, and one kept that way is a fault."""
        select = self._binding.expressions["select"]
        keep = np.broadcast_to(truth(select.evaluate(self._column), True), self.count)
        if keep.dtype != bool:
            undecided = np.isnan(keep)
            keep = np.broadcast_to(truth(select.evaluate(self._column, careful=False), False), self.count)
            blamed = {
                self._binding.subject(column): undecided & np.isnan(self._column(column)) for column in select.columns
            }
            blamed = {name: rows for name, rows in blamed.items() if rows.any()} or {"its value": undecided}
            for subject, rows in blamed.items():
                if kept := int((rows & keep).sum()):
                    self._undecided.append(Fault(subject, "NaN, so that `select` cannot decide", kept, np.nan))
                if (rows & ~keep).any():
                    message = (
                        f"{self._binding.table.path}: `select` drops rows because {subject} is NaN there. "
                        "If that is meant, say so with isfinite(...) in `select`."
                    )
                    warnings.warn(message, EnsembleWarning, stacklevel=1)
        if not keep.all():
            self._kept = np.flatnonzero(keep)
            self.count = len(self._kept)
            self._known = {key: v.take(self._kept) if v.ndim else v for key, v in self._known.items()}

    def _density(self) -> np.ndarray:
        source = self._catalog.nbar
        if isinstance(source, NbarTable):
            return interpolate(self["redshift"], *source.nodes)
        with np.errstate(all="ignore"):
            if isinstance(source, NbarFromFkp):
                return (1 / self["fkp"] - 1) / source.p0
            assert isinstance(source, NbarFromRandoms)
            if self._catalog.sky:
                distance = self._catalog.distances(self["redshift"])
            else:
                distance = np.sqrt(sum(self[axis] ** 2 for axis in AXES))
            return interpolate(distance, np.array(source.distance), np.array(source.nbar))

    def _extremes(self, subject: str, values: np.ndarray) -> tuple[float, float]:
        """Two quick passes answer every test of a sound column. One NaN makes both NaN."""
        if subject not in self._ranges:
            self._ranges[subject] = float(values.min()), float(values.max())
        return self._ranges[subject]

    def _is_unexplained(self, values: np.ndarray, columns: dict[str, np.ndarray]) -> bool:
        sound = np.logical_and.reduce([np.isfinite(column) for column in columns.values()])
        return bool((sound & ~np.isfinite(values)).any())

    def _not_finite(self, subject: str, values: np.ndarray) -> list[Fault]:
        if all(map(math.isfinite, self._extremes(subject, values))):
            return []
        return [self._fault(subject, "NaN or infinite", values, ~np.isfinite(values))]

    def _out_of_range(self, quantity: str, subject: str, values: np.ndarray) -> Iterator[Fault]:
        for low, high, problem in self._limits(quantity):
            least, greatest = self._extremes(subject, values)
            if not (low <= least and greatest <= high):
                outside = np.isfinite(values) & ((values < low) | (values > high))
                if outside.any():
                    yield self._fault(subject, problem, values, outside)

    def _limits(self, quantity: str) -> Iterator[tuple[float, float, str]]:
        if quantity == SKY[0]:
            yield -720, 720, "not a right ascension in degrees"
        elif quantity == SKY[1]:
            yield -90, 90, "beyond 90 degrees of declination"
        elif quantity == "nbar":
            yield 0, math.inf, "a negative number density"
        elif quantity == SKY[2]:
            table = self._catalog.distances
            hint = "for cz in km/s, divide by 299792.458 in `sky`"
            yield 0, math.inf, "a negative redshift"
            yield -math.inf, table.high, f"a redshift above the cosmology's limit of {table.high:g} ({hint})"
            if table.low > 0:
                yield table.low, math.inf, f"below the first redshift of the distance table, {table.low:g}"
            if isinstance(nbar := self._catalog.nbar, NbarTable):
                low, high = nbar.reach
                yield low, high, f"outside the redshifts of {nbar.file} ({low:.4g} to {high:.4g})"

    def _fault(self, subject: str, problem: str, values: np.ndarray, bad: np.ndarray) -> Fault:
        return Fault(subject, problem, int(np.broadcast_to(bad, self.count).sum()), float(values[bad].flat[0]))
