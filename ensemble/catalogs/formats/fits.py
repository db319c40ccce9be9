"""FITS tables. The rows are an array of fixed-size records, read as those of .npy are.

fitsio's own reading of rows would unpack a gzipped file whole into memory, and turn logical and ASCII nulls into
numbers. In version 1.4.2 it also garbles the rows of a table that has integers with a TSCAL.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ensemble.catalogs.formats.fits_header import FitsColumn, FitsHeader, find_table, warn_of_like_tables
from ensemble.catalogs.formats.table import (
    RowBlock,
    Table,
    cut_short,
    is_gzip,
    read_records,
    require_records,
    with_missing,
)

# CFITSIO's codes for the types of columns.
_BITS = 1
_LOGICAL = 14
_TEXT = 16
_NUMBERS = {_LOGICAL: "u1", 11: "u1", 21: ">i2", 41: ">i4", 81: ">i8", 42: ">f4", 82: ">f8"}
_ASTROPY_NULL = 999_999  # its default, cut to the column's bits

Fields = dict[str, tuple[np.dtype, int]]  # the type of each column that can be read, and its offset in a record


def open_fits(path: Path, hdu: int | str | None) -> Table:
    """The first table of a file, or the one with this number or EXTNAME."""
    header = find_table(path, hdu)
    require_records(path, header.data_start, header.rows, header.row_bytes)
    if hdu is None and not is_gzip(path):
        with path.open("rb") as file:
            warn_of_like_tables(path, header, file)
    kind = AsciiTable if header.is_ascii else BinaryTable
    try:
        return kind(path, header, is_chosen=hdu is not None)
    except (ValueError, OverflowError) as error:
        raise cut_short(path, f"its FITS header is not valid ({error})") from None


class FitsTable(Table):
    """What both kinds of table share. Each says where its columns lie, and what their bytes mean."""

    def __init__(self, path: Path, header: FitsHeader, is_chosen: bool) -> None:
        """`is_chosen` says that `hdu` named this table."""
        self.path = path
        self._header = header
        self._columns = header.columns
        self._is_chosen = is_chosen
        self.units = {name: column.unit for name, column in self._columns.items() if column.unit}
        fields = self._fields()
        self.texts = [name for name in fields if self._columns[name].type_code == _TEXT]
        numeric = [name for name in fields if name not in self.texts]
        counts = {name: 1 if header.is_ascii else self._columns[name].repeat for name in numeric}
        self.widths = dict.fromkeys(self._columns, 0) | counts
        layout = {
            "names": list(fields),
            "formats": [dtype for dtype, _ in fields.values()],
            "offsets": [start for _, start in fields.values()],
            "itemsize": header.row_bytes,
        }
        self._record = np.dtype(layout)  # type: ignore[call-overload]

    def rows(self, names: Sequence[str] = ()) -> int:
        return self._header.rows

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        # In a gzipped file, later tables come into view only once the rows are unpacked.
        look_further = None if self._is_chosen else partial(warn_of_like_tables, self.path, self._header)
        start = self._header.data_start
        for records in read_records(self.path, start, self.rows(), self._record, rank, size, look_further):
            yield {name: records[name] if name in self.texts else self._values(name, records[name]) for name in names}

    def _fields(self) -> Fields:
        raise NotImplementedError

    def _values(self, name: str, stored: np.ndarray) -> np.ndarray:
        """The numbers that a column's bytes stand for, with its nulls masked."""
        raise NotImplementedError


class BinaryTable(FitsTable):
    """The usual kind."""

    def _fields(self) -> Fields:
        fields: Fields = {}
        start = 0
        for name, column in self._columns.items():
            if column.type_code in _NUMBERS and column.repeat:
                shape = (column.repeat,) if column.repeat > 1 else ()
                fields[name] = np.dtype((_NUMBERS[column.type_code], shape)), start
            elif column.type_code == _BITS and column.repeat:
                fields[name] = np.dtype(("u1", (_bytes_in_row(column),))), start
            elif column.type_code == _TEXT and 0 < column.repeat <= column.width:
                fields[name] = np.dtype(f"S{column.repeat}"), start
            start += _bytes_in_row(column)
        if start != self._header.row_bytes:
            raise ValueError("the columns do not add up to NAXIS1")
        return fields

    def _values(self, name: str, stored: np.ndarray) -> np.ndarray:
        column = self._columns[name]
        if column.type_code == _LOGICAL:
            is_true = stored == ord("T")
            return with_missing(is_true, ~is_true & (stored != ord("F")))
        if column.type_code == _BITS:
            bits = np.unpackbits(stored, axis=1, count=column.repeat)
            return bits if column.repeat > 1 else bits[:, 0]
        values = _scaled(column, stored)
        if stored.dtype.kind != "f" and re.fullmatch(r"[-+]?[0-9]+", column.null):
            return with_missing(values, _are_null(column, stored, values))
        return values


class AsciiTable(FitsTable):
    """The old, rare kind, whose records are text in Fortran's formats. A blank field counts as a null."""

    def _fields(self) -> Fields:
        return {name: (np.dtype(f"S{column.width}"), column.start) for name, column in self._columns.items()}

    def _values(self, name: str, stored: np.ndarray) -> np.ndarray:
        if not len(stored):
            return np.empty(0)
        column = self._columns[name]
        is_whole = column.form.startswith("I")
        texts = np.strings.strip(stored)
        missing = (texts == b"") | (texts == column.null.encode())
        texts = np.where(missing, b"0", texts)
        for letter in (b"D", b"d"):
            texts = np.strings.replace(texts, letter, b"E")
        try:
            values = texts.astype(np.int64 if is_whole else np.float64)
        except (ValueError, OverflowError) as error:
            raise cut_short(self.path, f"column {name} holds something that is no number ({error})") from None
        decimals = re.search(r"\.([0-9]+)", column.form)
        if decimals and not is_whole:  # a number without a point has one implied
            has_point = np.strings.find(texts, b".") >= 0
            values = np.where(has_point, values, values / 10.0 ** int(decimals[1]))
        return with_missing(_scaled(column, values), missing)


def _bytes_in_row(column: FitsColumn) -> int:
    """What a column of a binary table takes."""
    if column.type_code < 0:  # the length and the place of an array that lies elsewhere
        return column.repeat * (16 if "Q" in column.form else 8)
    if column.type_code == _BITS:
        return math.ceil(column.repeat / 8)
    if column.type_code == _TEXT:
        return column.repeat
    return column.repeat * column.width


def _are_null(column: FitsColumn, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By the standard TNULL is a stored number, but for unsigned integers astropy writes the value itself."""
    null = int(column.null)
    half = 2 ** (8 * stored.dtype.itemsize - 1)
    is_unsigned = stored.dtype.kind == "i" and column.scale == 1 and column.zero == half
    if not is_unsigned or null == half - 1:  # stored, that is the highest value: the usual null
        return stored == null
    if null == _ASTROPY_NULL % (2 * half):
        return values == null
    return (stored == null) | (values == null)  # mostly one alone is possible; else a false alarm beats a wrong number


def _scaled(column: FitsColumn, stored: np.ndarray) -> np.ndarray:
    """TZERO + TSCAL x the stored value."""
    if column.scale == 1 and column.zero == 0:
        return stored
    if column.scale == 1 and column.zero == 2**63 and stored.dtype.kind == "i":  # unsigned, and too long for a double
        return stored.astype(np.uint64) ^ np.uint64(2**63)
    return column.zero + column.scale * stored.astype(np.float64)
