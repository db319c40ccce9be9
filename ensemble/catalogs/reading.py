"""From the blocks of a catalog's files to pieces of checked objects."""

import math
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.catalogs.binding import AXES, SKY, Binding
from ensemble.catalogs.formats.table import BLOCK_ROWS
from ensemble.catalogs.selection import Fault, Selection
from ensemble.errors import EnsembleWarning, InputError
from ensemble.objects import Objects

if TYPE_CHECKING:
    from ensemble.catalogs.files import Catalog

PIECE_ROWS = 2**20


def read_pieces(catalog: "Catalog", bindings: Iterable[Binding], rank: int, size: int) -> Iterator[Objects]:
    """A rank's objects. Each block is checked and converted while it is in cache, straight into its piece."""
    for binding in bindings:
        piece = None
        for rows in _checked(catalog, binding, rank, size):
            if piece and piece.count + rows.count > PIECE_ROWS:
                yield piece.objects()
                piece = None
            piece = piece or _Piece(catalog)
            piece.add(rows)
        if piece:
            yield piece.objects()


class _Piece:
    """Arrays that fill block by block. Memory that is never written costs nothing."""

    def __init__(self, catalog: "Catalog") -> None:
        self.catalog, self.count = catalog, 0
        self.position = np.empty((PIECE_ROWS, 3))
        self.values: dict[str, Any] = {}

    def add(self, rows: Selection) -> None:
        part = slice(self.count, self.count + rows.count)
        _place(self.catalog, rows, self.position[part])
        for key in ("weight", "fkp", "nbar") if self.catalog.has_nbar else ("weight", "fkp"):
            if key not in self.values:
                self.values[key] = np.empty(PIECE_ROWS) if rows[key].ndim else float(rows[key])
            if rows[key].ndim:
                self.values[key][part] = rows[key]
        self.count += rows.count

    def objects(self) -> Objects:
        def filled(array: Any) -> Any:
            if isinstance(array, float):
                return array
            return array[: self.count].copy() if self.count < PIECE_ROWS // 4 else array[: self.count]

        return Objects(filled(self.position), **{key: filled(values) for key, values in self.values.items()})


def _place(catalog: "Catalog", rows: Selection, out: np.ndarray) -> None:
    if catalog.sky:
        from ensemble.catalogs.sky import to_cartesian  # numba is slow to import

        ra, dec, z = (rows[key] if rows[key].ndim else np.full(rows.count, rows[key]) for key in SKY)
        to_cartesian(ra, dec, z, catalog.distances, out)
        return
    for index, axis in enumerate(AXES):
        out[:, index] = rows[axis]
    if catalog.displacement:
        out[:, AXES.index(str(catalog.los))] += rows["displacement"]
    elif catalog.velocity:
        assert catalog.cosmology and catalog.redshift is not None
        shift = rows["velocity"] * (1 + catalog.redshift) / catalog.cosmology.hubble(catalog.redshift)
        out[:, AXES.index(str(catalog.los))] += shift


def _selections(catalog: "Catalog", binding: Binding, rank: int, size: int) -> Iterator[Selection]:
    for block in binding.table.blocks(binding.needed, rank, size):
        for start in range(0, len(block[binding.needed[0]]), BLOCK_ROWS):
            part = {name: values[start : start + BLOCK_ROWS] for name, values in block.items()}
            yield Selection(catalog, binding, part)


def _checked(catalog: "Catalog", binding: Binding, rank: int, size: int) -> Iterator[Selection]:
    count, maybe_radians = 0, bool(catalog.sky)
    for rows in _selections(catalog, binding, rank, size):
        if rows.faults():
            raise _all_faults(catalog, binding)
        if rows.count:
            count += rows.count
            maybe_radians = maybe_radians and abs(rows[SKY[0]]).max() <= math.tau and abs(rows[SKY[1]]).max() <= 1.571
            yield rows
    if maybe_radians and count >= 100:
        message = (
            f"{binding.table.path}: the angles are all small enough to be radians, but are read as degrees. "
            'If they are radians, write "degrees(RA)" and "degrees(DEC)" in `sky`.'
        )
        warnings.warn(message, EnsembleWarning, stacklevel=1)


def _all_faults(catalog: "Catalog", binding: Binding) -> InputError:
    """Go through the whole file, so that the counts are true whichever rank met the first bad row."""
    totals: dict[tuple[str, str], Fault] = {}
    for rows in _selections(catalog, binding, 0, 1):
        for key, fault in {fault[:2]: fault for fault in rows.faults()}.items():
            totals[key] = totals[key]._replace(rows=totals[key].rows + fault.rows) if key in totals else fault
    listed = "; ".join(
        f"{subject} is {problem} in {count} row{'s' * (count > 1)} (first value: {example:.8g})"
        for subject, problem, count, example in totals.values()
    )
    return InputError(
        f"{binding.table.path}: {listed}. Mend the file or the setting, or drop those rows with `select`."
    )
