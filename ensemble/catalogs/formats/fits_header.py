"""The headers of a FITS file, and what a table's header says of its columns."""

import math
import re
from io import BufferedIOBase
from itertools import count
from pathlib import Path

from ensemble.catalogs.formats.metadata import astropy_units
from ensemble.catalogs.formats.table import cut_short
from ensemble.errors import InputError
from ensemble.text import open_bytes

Header = dict[str, str]  # the COMMENT cards are one entry, a line each
_PAGE = 2880
_CARD = 80
_VALUE = re.compile(r"\s*(?:'((?:[^']|'')*)'|([^/]*))")
_ASTROPY_META = re.compile(r"--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n(.*)--END-ASTROPY", re.DOTALL)


def find_table(path: Path, hdu: int | str | None) -> tuple[Header, int]:
    """The header of the first table, or of the one with this number or EXTNAME, and the offset of its rows."""
    other_tables = []
    with open_bytes(path) as file:
        for number in count():
            header = _read_header(path, file)
            if header is None:
                break
            data_bytes = _data_bytes(header)
            name = header.get("EXTNAME", "")
            if header.get("XTENSION") in ("BINTABLE", "TABLE") and header.get("ZIMAGE") != "T":
                if hdu is None or hdu == number or str(hdu).lower() == name.lower():
                    return header, file.tell()
                other_tables.append(f"{number} {name}".strip())
            padding = -data_bytes % _PAGE
            file.seek(data_bytes + padding, 1)
    if not other_tables:
        raise InputError(f"{path} holds no FITS table. Is it an image, or cut short?")
    raise InputError(f"{path} has no table {hdu!r}. Set `hdu` to one of: {', '.join(other_tables)}.")


def column_numbers(header: Header) -> dict[str, int]:
    """The number of each column, from 1. A name that comes again gets its number, as in Z_7."""
    numbers: dict[str, int] = {}
    for number in range(1, min(int(header["TFIELDS"]), 999) + 1):
        name = header.get(f"TTYPE{number}") or f"col{number}"
        numbers[f"{name}_{number}" if name in numbers else name] = number
    return numbers


def column_units(header: Header) -> dict[str, str]:
    """Each TUNIT. A unit that FITS has no word for, as with h, astropy keeps in the comments."""
    meta = _ASTROPY_META.search(header.get("COMMENT", ""))
    units = astropy_units(meta[1].replace("\\\n", "")) if meta else {}
    for name, number in column_numbers(header).items():
        if header.get(f"TUNIT{number}"):
            units[name] = header[f"TUNIT{number}"]
    return units


def real(text: str) -> float:
    """A number as FITS writes it, with E or D before its exponent."""
    return float(text.upper().replace("D", "E"))


def _read_header(path: Path, file: BufferedIOBase) -> Header | None:
    """The header that starts here, or None at the end of the file."""
    page = file.read(_PAGE).decode("latin-1")
    if not page.startswith(("SIMPLE", "XTENSION")):
        return None
    header: Header = {}
    comments = []
    while page:
        for start in range(0, len(page), _CARD):
            card = page[start : start + _CARD].rstrip()
            value = _VALUE.match(card, 9) if card[8:9] == "=" else None
            if value:
                header.setdefault(card[:8].strip(), (value[1] or value[2] or "").strip())
            elif card.startswith("COMMENT"):
                comments.append(card[8:])
            elif card == "END":
                return header | {"COMMENT": "\n".join(comments)}
        page = file.read(_PAGE).decode("latin-1")
    raise cut_short(path, "a FITS header has no end")


def _data_bytes(header: Header) -> int:
    """The size of what follows a header, without its padding."""
    shape = [int(header[f"NAXIS{axis}"]) for axis in range(1, int(header["NAXIS"]) + 1)]
    heap = int(header.get("PCOUNT", 0))
    if min([*shape, heap]) < 0:
        raise ValueError("a negative size")
    item_bytes = abs(int(header["BITPIX"])) // 8
    return item_bytes * (math.prod(shape) + heap) if shape else 0
