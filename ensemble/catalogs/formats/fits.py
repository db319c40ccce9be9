"""FITS tables. A table is an array of fixed-size records, which NumPy reads straight from the file.

CFITSIO is slower at that, and unpacks a gzipped file whole into memory.
"""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ensemble.catalogs.formats.fits_header import Header, column_numbers, column_units, find_table, real
from ensemble.catalogs.formats.table import RowBlock, Table, cut_short, read_records, require_records, with_missing
from ensemble.errors import InputError

_NUMBERS = {"L": "u1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_BYTES = {"X": 1 / 8, "A": 1, "C": 8, "M": 16, "P": 8, "Q": 16}
Fields = dict[str, tuple[np.dtype, int]]  # the type of each numeric column, and its offset in a record


def open_fits(path: Path, hdu: int | str | None) -> Table:
    """The first table of a file, or the one with this number or EXTNAME."""
    try:
        header, offset = find_table(path, hdu)
        if header.get("ZTABLE") == "T":
            raise InputError(f"{path} is a tile-compressed table. Unpack it with funpack; gzip can be read as it is.")
        require_records(path, offset, int(header["NAXIS2"]), int(header["NAXIS1"]))
        kind = AsciiTable if header["XTENSION"] == "TABLE" else BinaryTable
        return kind(path, header, offset)
    except InputError:
        raise
    except (KeyError, ValueError, OverflowError) as error:
        raise cut_short(path, f"its FITS header is not valid ({error})") from None


class FitsTable(Table):
    """What both kinds of table share. Each says where its columns lie, and what their bytes mean."""

    def __init__(self, path: Path, header: Header, offset: int) -> None:
        self.path = path
        self.units = column_units(header)
        self._header = header
        self._offset = offset
        self._numbers = column_numbers(header)
        self._scaling = {
            name: (real(self._keyword("TSCAL", name) or "1"), real(self._keyword("TZERO", name) or "0"))
            for name in self._numbers
        }
        fields = self._fields()
        self.widths = {name: math.prod(fields[name][0].shape) if name in fields else 0 for name in self._numbers}
        layout = {
            "names": list(fields),
            "formats": [dtype for dtype, _ in fields.values()],
            "offsets": [start for _, start in fields.values()],
            "itemsize": int(header["NAXIS1"]),
        }
        self._record = np.dtype(layout)  # type: ignore[call-overload]

    def rows(self, names: Sequence[str] = ()) -> int:
        return int(self._header["NAXIS2"])

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        for records in read_records(self.path, self._offset, self.rows(), self._record, rank, size):
            yield {name: self._values(name, records[name]) for name in names}

    def _fields(self) -> Fields:
        raise NotImplementedError

    def _values(self, name: str, stored: np.ndarray) -> np.ndarray:
        """The numbers that a column's bytes stand for, with its nulls masked."""
        raise NotImplementedError

    def _keyword(self, keyword: str, name: str) -> str:
        """A column's TFORM, TNULL or the like; "" if it has none."""
        return self._header.get(f"{keyword}{self._numbers[name]}", "")

    def _scaled(self, name: str, stored: np.ndarray) -> np.ndarray:
        """TZERO + TSCAL x the stored value."""
        scale, zero = self._scaling[name]
        if (scale, zero) == (1, 0):
            return stored
        if (scale, zero) == (1, 2**63) and stored.dtype.kind == "i":  # unsigned, and too long for a double
            return stored.astype(np.uint64) ^ np.uint64(2**63)
        return zero + scale * stored.astype(np.float64)


class BinaryTable(FitsTable):
    """The usual kind."""

    def _fields(self) -> Fields:
        fields: Fields = {}
        start = 0
        for name in self._numbers:
            repeat, code = self._form(name)
            if code in _NUMBERS and repeat:
                dtype = np.dtype((_NUMBERS[code], (repeat,) if repeat > 1 else ()))
                fields[name] = dtype, start
                start += dtype.itemsize
            else:
                start += math.ceil(repeat * _OTHER_BYTES.get(code, 0))
        if start != int(self._header["NAXIS1"]):
            raise ValueError("the columns do not add up to NAXIS1")
        return fields

    def _form(self, name: str) -> tuple[int, str]:
        """How many values a column has in a row, and the letter of their type."""
        form = re.match(r"([0-9]*)([A-Z])", self._keyword("TFORM", name).upper())
        if not form:
            raise ValueError(f"TFORM{self._numbers[name]}")
        return int(form[1] or 1), form[2]

    def _values(self, name: str, stored: np.ndarray) -> np.ndarray:
        _, code = self._form(name)
        if code == "L":
            is_true = stored == ord("T")
            return with_missing(is_true, ~is_true & (stored != ord("F")))
        values = self._scaled(name, stored)
        null = self._keyword("TNULL", name)
        if stored.dtype.kind != "f" and re.fullmatch(r"[-+]?[0-9]+", null):
            return with_missing(values, stored == int(null))
        return values


class AsciiTable(FitsTable):
    """The old, rare kind, whose records are text in Fortran's formats. A blank field counts as a null."""

    def _fields(self) -> Fields:
        fields: Fields = {}
        for name in self._numbers:
            code, characters, _ = self._form(name)
            if code != "A":
                fields[name] = np.dtype(f"S{characters}"), int(self._keyword("TBCOL", name)) - 1
        return fields

    def _form(self, name: str) -> tuple[str, int, int]:
        """The letter of a column's type, its number of characters, and how many of them are decimals."""
        form = re.match(r"([AIFED])([0-9]+)(?:\.([0-9]+))?", self._keyword("TFORM", name).upper())
        if not form:
            raise ValueError(f"TFORM{self._numbers[name]}")
        return form[1], int(form[2]), int(form[3] or 0)

    def _values(self, name: str, stored: np.ndarray) -> np.ndarray:
        if not len(stored):
            return np.empty(0)
        code, _, decimals = self._form(name)
        texts = np.strings.strip(stored)
        missing = (texts == b"") | (texts == self._keyword("TNULL", name).encode("latin-1"))
        texts = np.where(missing, b"0", texts)
        for letter in (b"D", b"d"):
            texts = np.strings.replace(texts, letter, b"E")
        try:
            values = texts.astype(np.int64 if code == "I" else np.float64)
        except (ValueError, OverflowError) as error:
            raise cut_short(self.path, f"column {name} holds something that is no number ({error})") from None
        if decimals and code != "I":  # a number without a point has one implied
            has_point = np.strings.find(texts, b".") >= 0
            values = np.where(has_point, values, values / 10.0**decimals)
        return with_missing(self._scaled(name, values), missing)
