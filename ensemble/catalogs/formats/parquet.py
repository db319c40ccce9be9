"""Parquet files. A rank unpacks only the row groups that hold its rows."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.catalogs.formats import metadata
from ensemble.catalogs.formats.arrow import from_arrow, is_arrow_text
from ensemble.catalogs.formats.table import (
    LIBRARY_ROWS,
    RowBlock,
    Table,
    blaming,
    cut_short,
    name_columns,
    share,
    with_missing,
)
from ensemble.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

_PANDAS_INDEX = "__index_level_"


class ParquetTable(Table):
    """Columns of numbers, of booleans, and of lists that all have one length."""

    def __init__(self, path: Path, columns: Sequence[str] | None = None) -> None:
        self.path = path
        with self._open() as file:
            self._group_rows = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            self._stored_widths = {field.name: _width(file, field) for field in file.schema_arrow}
            texts = {field.name for field in file.schema_arrow if is_arrow_text(field.type)}
            self.units, self.general_units = _units(file.schema_arrow)
        self.widths = self._stored_widths
        self._stored_names = {name: name for name in self.widths}

        # pandas numbers the columns of a frame that has no names.
        stored = [name for name in self.widths if not name.startswith(_PANDAS_INDEX)]
        if stored and all(name.isdecimal() for name in stored):
            given = dict(zip(name_columns(path, len(stored), columns), stored, strict=True))
            self.named = bool(columns)
            self.unlisted = self._stored_widths
            self.widths = {name: self._stored_widths[number] for name, number in given.items()}
            self._stored_names |= given
        self.texts = [name for name, column in self._stored_names.items() if column in texts]

    def rows(self, names: Sequence[str] = ()) -> int:
        return sum(self._group_rows)

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        start, stop = share(self.rows(), rank, size)
        stored = {name: self._stored_names[name] for name in names}
        wanted = list(dict.fromkeys(stored.values()))
        group_end = 0
        with self._open() as file:
            for group, count in enumerate(self._group_rows):
                row, group_end = group_end, group_end + count
                if group_end <= start or row >= stop:
                    continue
                for batch in file.iter_batches(LIBRARY_ROWS, [group], wanted, use_threads=False):
                    mine = batch[max(start - row, 0) : stop - row]
                    yield {name: self._values(column, mine[column]) for name, column in stored.items()}
                    row += len(batch)
                    if row >= stop:
                        break
                if row < min(stop, group_end):
                    raise cut_short(self.path, f"row group {group} holds fewer rows than its header promises")

    def _values(self, name: str, column: "pa.Array") -> np.ndarray:
        """A batch's column as an array of shape (N,) or (N, width). A null in place of a list masks its row."""
        if not hasattr(column, "flatten"):
            return from_arrow(column)
        width = self._stored_widths[name]
        lengths = from_arrow(column.value_lengths())
        present = ~np.ma.getmaskarray(lengths)
        if (lengths[present] != width).any():
            raise InputError(f"{self.path}: column {name} must hold {width} numbers in every row.")
        values = from_arrow(column.flatten()).reshape(-1, width)
        if present.all():
            return values
        all_rows = np.ma.masked_all((len(column), width), values.dtype)
        all_rows[present] = values
        return with_missing(all_rows.filled(0), np.ma.getmaskarray(all_rows))

    @contextmanager
    def _open(self) -> Iterator["pq.ParquetFile"]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        options = {"buffer_size": 2**20, "pre_buffer": False, "page_checksum_verification": True}
        with blaming(self.path, pa.ArrowException, ValueError, KeyError), pq.ParquetFile(self.path, **options) as file:
            yield file


def _width(file: "pq.ParquetFile", field: "pa.Field") -> int:
    """The entry of `Table.widths`. Lists of no fixed size are taken to be as long as the first."""
    from pyarrow import types

    kind = field.type
    width = 1
    if types.is_fixed_size_list(kind):
        width = kind.list_size
        kind = kind.value_type
    elif types.is_list(kind) or types.is_large_list(kind):
        width = _first_length(file, field.name)
        kind = kind.value_type
    is_numeric = types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)
    return width if is_numeric else 0


def _first_length(file: "pq.ParquetFile", name: str) -> int:
    """The length of the first list of a column that is not null, or 3 if it has none."""
    for batch in file.iter_batches(1024, columns=[name], use_threads=False):
        lists = batch[name].drop_null()
        if len(lists):
            return len(lists[0])
    return 3


def _units(schema: "pa.Schema") -> tuple[dict[str, str], list[str]]:
    """The units of the columns, and those of the file as a whole."""
    of_file = schema.metadata or {}
    attributes = metadata.unit_attributes(_pandas_attributes(of_file) | of_file)
    units = metadata.units_by_name(attributes, schema.names)
    units |= metadata.astropy_units(metadata.as_text(of_file.get(b"table_meta_yaml")))
    for field in schema:
        unit = metadata.own_unit(metadata.unit_attributes(field.metadata or {}))
        if unit:
            units[field.name] = unit
    return units, metadata.general_units(attributes)


def _pandas_attributes(of_file: dict[bytes, bytes]) -> dict[Any, Any]:
    """The `attrs` of the frame that was saved, if any."""
    try:
        return dict(json.loads(of_file.get(b"PANDAS_ATTRS", b"{}")))
    except (ValueError, TypeError):
        return {}
