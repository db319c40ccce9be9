"""FITS tables. A binary table is an array of fixed-size records, which NumPy reads straight from the file.

CFITSIO is slower at that, and unpacks a gzipped file whole into memory.
"""

import math
import re
from collections.abc import Iterator, Sequence
from io import BufferedIOBase
from itertools import count
from pathlib import Path

import numpy as np

from ensemble.catalogs.formats.table import BLOCK_ROWS, Block, Table, cut_short, read_records, require_records, share
from ensemble.errors import InputError
from ensemble.text import open_bytes

Header = dict[str, str]
_PAGE = 2880
_NUMBERS = {"L": "u1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_BYTES = {"X": 1 / 8, "A": 1, "C": 8, "M": 16, "P": 8, "Q": 16}
_VALUE = re.compile(r"\s*(?:'((?:[^']|'')*)'|([^/]*))")


def open_fits(path: Path, hdu: int | str | None) -> Table:
    """The first table of a file, or the one with this number or EXTNAME."""
    try:
        number, header, offset = _find_table(path, hdu)
        if header.get("ZTABLE") == "T":
            raise InputError(f"{path} is a tile-compressed table. Unpack it with funpack; gzip can be read as it is.")
        require_records(path, offset, int(header["NAXIS2"]), int(header["NAXIS1"]))
        return AsciiTable(path, header, number) if header["XTENSION"] == "TABLE" else BinaryTable(path, header, offset)
    except InputError:
        raise
    except (KeyError, ValueError, OverflowError) as error:
        raise cut_short(path, f"its FITS header is not valid ({error})") from None


class BinaryTable(Table):
    def __init__(self, path: Path, header: Header, offset: int) -> None:
        self.path, self.widths, self._header, self._offset = path, {}, header, offset
        self._numbers = _column_numbers(header)
        fields, start = [], 0
        for name, number in self._numbers.items():
            form = re.match(r"([0-9]*)([A-Z])", header[f"TFORM{number}"].upper())
            if not form:
                raise ValueError(f"TFORM{number}")
            repeat, code = int(form[1] or 1), form[2]
            self.widths[name] = repeat if code in _NUMBERS else 0
            if self.widths[name]:
                fields.append((name, np.dtype((_NUMBERS[code], (repeat,) if repeat > 1 else ())), start))
            start += fields[-1][1].itemsize if self.widths[name] else math.ceil(repeat * _OTHER_BYTES.get(code, 0))
        if start != int(header["NAXIS1"]):
            raise ValueError("the columns do not add up to NAXIS1")
        names, formats, offsets = ([field[part] for field in fields] for part in range(3))
        self._dtype = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": start})  # type: ignore[call-overload]
        self._scaling = {
            name: (_real(header.get(f"TSCAL{number}", "1")), _real(header.get(f"TZERO{number}", "0")))
            for name, number in self._numbers.items()
        }

    def rows(self, names: Sequence[str] = ()) -> int:
        return int(self._header["NAXIS2"])

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[Block]:
        for records in read_records(self.path, self._offset, self.rows(), self._dtype, rank, size):
            yield {name: self._physical(name, records[name]) for name in names}

    def _physical(self, name: str, stored: np.ndarray) -> np.ndarray:
        """TZERO + TSCAL x the stored value, with NaN for a null."""
        number, (scale, zero) = self._numbers[name], self._scaling[name]
        if self._header[f"TFORM{number}"].upper().endswith("L"):
            return np.where(stored == ord("T"), 1.0, np.where(stored == ord("F"), 0.0, np.nan))
        values: np.ndarray
        if (scale, zero) == (1, 2**63) and stored.dtype.kind == "i":  # unsigned, and too long for a double
            values = stored.astype(np.uint64) ^ np.uint64(2**63)
        else:
            values = stored if (scale, zero) == (1, 0) else zero + scale * stored.astype(np.float64)
        null = self._header.get(f"TNULL{number}", "")
        if stored.dtype.kind != "f" and re.fullmatch(r"[-+]?[0-9]+", null) and (missing := stored == int(null)).any():
            return np.where(missing, np.nan, values)
        return values


class AsciiTable(Table):
    """The old, rare kind of table, left to CFITSIO."""

    def __init__(self, path: Path, header: Header, hdu: int) -> None:
        self.path, self._hdu, self._rows, self._numbers = path, hdu, int(header["NAXIS2"]), _column_numbers(header)
        self.widths = {name: int(header[f"TFORM{number}"][:1] != "A") for name, number in self._numbers.items()}

    def rows(self, names: Sequence[str] = ()) -> int:
        return self._rows

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[Block]:
        import fitsio

        start, stop = share(self._rows, rank, size)
        try:
            with fitsio.FITS(str(self.path)) as file:
                for row in range(start, stop, BLOCK_ROWS):
                    records = file[self._hdu][row : min(row + BLOCK_ROWS, stop)]
                    yield {name: records[records.dtype.names[self._numbers[name] - 1]] for name in names}
        except OSError as error:
            raise cut_short(self.path, " ".join(str(error).split())) from None


def _real(text: str) -> float:
    return float(text.upper().replace("D", "E"))


def _column_numbers(header: Header) -> dict[str, int]:
    """A name that comes again gets its number, as in Z_7."""
    numbers: dict[str, int] = {}
    for number in range(1, min(int(header["TFIELDS"]), 999) + 1):
        name = header.get(f"TTYPE{number}") or f"col{number}"
        numbers[f"{name}_{number}" if name in numbers else name] = number
    return numbers


def _read_header(path: Path, file: BufferedIOBase) -> Header | None:
    header: Header = {}
    while page := file.read(_PAGE).decode("latin-1"):
        if not header and not page.startswith(("SIMPLE", "XTENSION")):
            break
        for card in (page[start : start + 80] for start in range(0, len(page), 80)):
            if card.rstrip() == "END":
                return header
            if card[8:9] == "=" and (value := _VALUE.match(card, 9)):
                header.setdefault(card[:8].strip(), (value[1] or value[2] or "").strip())
    if header:
        raise cut_short(path, "a FITS header has no end")
    return None


def _find_table(path: Path, hdu: int | str | None) -> tuple[int, Header, int]:
    """The table's number, its header, and the offset of its rows."""
    tables = []
    with open_bytes(path) as file:
        for number in count():
            if (header := _read_header(path, file)) is None:
                break
            shape = [int(header[f"NAXIS{axis}"]) for axis in range(1, int(header["NAXIS"]) + 1)]
            heap, name = int(header.get("PCOUNT", 0)), header.get("EXTNAME", "")
            if min([*shape, heap]) < 0:
                raise ValueError("a negative size")
            if header.get("XTENSION") in ("BINTABLE", "TABLE") and header.get("ZIMAGE") != "T":
                if hdu is None or hdu == number or str(hdu).lower() == name.lower():
                    return number, header, file.tell()
                tables.append(f"{number} {name}".strip())
            size = abs(int(header["BITPIX"])) // 8 * (math.prod(shape) + heap) if shape else 0
            file.seek(size + -size % _PAGE, 1)
    if not tables:
        raise InputError(f"{path} holds no FITS table. Is it an image, or cut short?")
    raise InputError(f"{path} has no table {hdu!r}. Set `hdu` to one of: {', '.join(tables)}.")
