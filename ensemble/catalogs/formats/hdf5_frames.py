"""The frames that pandas' to_hdf writes, in its fixed and its table format. Nothing is ever unpickled."""

import pickletools
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ensemble.catalogs.formats.containers import Home
from ensemble.catalogs.formats.metadata import as_text
from ensemble.catalogs.formats.table import is_text, width_of

if TYPE_CHECKING:
    import h5py

ColumnKey = str | int
_LITERALS = {"UNICODE", "BINUNICODE", "SHORT_BINUNICODE", "STRING", "SHORT_BINSTRING", "INT", "LONG", "BININT1"}
_STRUCTURE = {"PROTO", "FRAME", "MARK", "LIST", "EMPTY_LIST", "APPEND", "APPENDS", "TUPLE", "PUT", "BINPUT", "STOP"}
_NOT_NUMBERS = ("datetime", "timedelta", "category", "period", "str")


def is_frame(group: "h5py.Group") -> bool:
    """Whether pandas wrote a frame to this HDF5 group."""
    return as_text(group.attrs.get("pandas_type")) in ("frame", "frame_table")


def frame_columns(group: "h5py.Group", path: str) -> dict[ColumnKey, Home] | None:
    """The columns of the frame in a group, in order, or None if they are not labelled by plain texts or numbers."""
    try:
        if "table" in group:
            return _table_columns(group, path)
        return _fixed_columns(group, path)
    except (KeyError, ValueError):
        return None


def _fixed_columns(group: "h5py.Group", path: str) -> dict[ColumnKey, Home]:
    """The columns of each type are one matrix, blockN_values, and blockN_items labels them."""
    encoding = as_text(group.attrs.get("encoding"))
    homes: dict[ColumnKey, Home] = {}
    for block in range(int(group.attrs["nblocks"])):
        labels = _stored_labels(group[f"block{block}_items"], encoding)
        values = group[f"block{block}_values"]
        is_empty = "shape" in values.attrs  # then one dummy number stands in for the matrix
        is_matrix = values.shape[1:] == (len(labels),) and bool(values.attrs.get("transposed"))
        holds_numbers = not as_text(values.attrs.get("value_type")).startswith(_NOT_NUMBERS)
        width = width_of(values.dtype) if holds_numbers and (is_matrix or is_empty) else 0
        rows = len(values) if is_matrix and not is_empty else 0
        for component, label in enumerate(labels):
            homes[label] = Home(f"{path}/block{block}_values", rows, width, component=component)
    return _in_order(homes, _stored_labels(group["axis0"], encoding))


def _table_columns(group: "h5py.Group", path: str) -> dict[ColumnKey, Home]:
    """Each field of one compound dataset holds some columns, and an attribute labels them."""
    table = group["table"]
    homes: dict[ColumnKey, Home] = {}
    for field in table.dtype.names[1:]:  # the first is the index
        labels = _pickled_labels(table.attrs[f"{field}_kind"])
        dtype = table.dtype[field]
        if len(labels) != (dtype.shape or (1,))[0]:
            raise ValueError("labels of several levels")
        kinds = [as_text(table.attrs.get(f"{field}_{key}")) for key in ("dtype", "meta")]
        holds_numbers = not any(kind.startswith(_NOT_NUMBERS) for kind in kinds)
        width = width_of(dtype.base) if holds_numbers else 0
        home = Home(f"{path}/table", len(table), width, field, is_text=is_text(dtype.base))
        for component, label in enumerate(labels):
            homes[label] = replace(home, component=component) if dtype.shape else home
    _axis, *order = _pickled_labels(group.attrs["non_index_axes"])
    return _in_order(homes, order)


def _in_order(homes: dict[ColumnKey, Home], order: list[ColumnKey]) -> dict[ColumnKey, Home]:
    if len(order) != len(homes):
        raise ValueError("a label comes twice")
    return {label: homes[label] for label in order}


def _stored_labels(dataset: "h5py.Dataset", encoding: str) -> list[ColumnKey]:
    if dataset.dtype.kind == "S":
        codec = "latin-1" if encoding.lower().startswith(("latin", "iso")) else "utf-8"
        return [label.decode(codec) for label in dataset[:]]
    if dataset.dtype.kind in "iu":
        return dataset[:].tolist()
    raise ValueError("pickled labels")


def _pickled_labels(pickled: Any) -> list[ColumnKey]:
    """The texts and whole numbers in the pickle of a list. Its instructions are only listed, never carried out."""
    labels: list[ColumnKey] = []
    raw = pickled.encode() if isinstance(pickled, str) else bytes(pickled)
    for instruction, argument, _ in pickletools.genops(raw):
        if instruction.name in _LITERALS and isinstance(argument, str | int):
            labels.append(argument)
        elif instruction.name not in _STRUCTURE:
            raise ValueError("a pickle of more than a list")
    return labels
