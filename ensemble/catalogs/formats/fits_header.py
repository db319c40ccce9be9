"""The tables of a FITS file, from their headers. fitsio works out the formats of the columns."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from ensemble import doubts
from ensemble.catalogs.formats.fits_cards import Cards, read_cards
from ensemble.catalogs.formats.metadata import astropy_units
from ensemble.catalogs.formats.table import cut_short
from ensemble.errors import InputError
from ensemble.text import open_bytes

_MOST_COLUMNS = 999  # by the standard
_ASTROPY_META = re.compile(r"--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n(.*)--END-ASTROPY", re.DOTALL)


@dataclass(frozen=True)
class FitsColumn:
    """A column, whose values are `zero` + `scale` x those stored. Keywords that the header lacks are ""."""

    form: str  # TFORM
    type_code: int  # CFITSIO's; negative for arrays of variable length
    repeat: int  # values in a row
    width: int  # bytes of each
    scale: float
    zero: float
    null: str
    unit: str
    start: int  # in an ASCII table, the offset in a row


@dataclass(frozen=True)
class FitsHeader:
    """Of a table, which is header and data unit (HDU) `number`. Its data lie between two byte offsets."""

    number: int
    is_ascii: bool
    data_start: int
    data_end: int
    rows: int
    row_bytes: int
    columns: dict[str, FitsColumn]


def find_table(path: Path, hdu: int | str | None) -> FitsHeader:
    """The header of the first table, or of the one with this number or EXTNAME. Nothing after it is read."""
    other_tables = []
    try:
        with open_bytes(path) as file:
            for number, cards in _tables(file, first_number=0):
                name = cards.text("EXTNAME")
                if hdu is None or hdu == number or str(hdu).lower() == name.lower():
                    return _header(path, number, cards, data_start=file.tell())
                other_tables.append(f"{number} {name}".strip())
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise cut_short(path, f"its FITS header is not valid ({error})") from None
    if not other_tables:
        raise InputError(f"{path} holds no FITS table. Is it an image, or cut short?")
    raise InputError(f"{path} has no table {hdu!r}. Set `hdu` to one of: {', '.join(other_tables)}.")


def table_names(path: Path) -> dict[int, str]:
    """The EXTNAME of each table by its number, as far as the file is whole."""
    names = {}
    with suppress(ValueError, OverflowError), open_bytes(path) as file:
        for number, cards in _tables(file, first_number=0):
            names[number] = cards.text("EXTNAME")
    return names


def warn_of_like_tables(path: Path, header: FitsHeader, file: BufferedIOBase) -> None:
    """Warn if later tables of an open file could be the catalog too: they have its columns, or three of them."""
    own_names = {name.lower() for name in header.columns}
    alike = []
    with suppress(ValueError, OverflowError):  # damage further on does no harm to this table
        file.seek(header.data_end)
        for number, cards in _tables(file, header.number + 1):
            names = {name.lower() for name in _names(cards)}
            if cards.count("NAXIS2") and (names == own_names or len(names & own_names) >= 3):
                alike.append(str(number))
    if alike:
        message = (
            f"{path} has several tables with like columns. HDU {header.number} is read, but not {', '.join(alike)}. "
            "Set `hdu` to the one that you mean. To join them, save each as a file of its own."
        )
        doubts.warn("several-tables", message)


def _tables(file: BufferedIOBase, first_number: int) -> Iterator[tuple[int, Cards]]:
    """Each table's number and header, from here on. While one is looked at, the file stands at its first row."""
    number = first_number
    while cards := read_cards(file):
        data_end = file.tell() + cards.data_bytes
        if cards.is_table:
            yield number, cards
        file.seek(data_end)
        number += 1


def _header(path: Path, number: int, cards: Cards, data_start: int) -> FitsHeader:
    if cards.text("ZTABLE") == "T":
        raise InputError(f"{path} is a tile-compressed table. Unpack it with funpack; gzip can be read as it is.")
    return FitsHeader(
        number=number,
        is_ascii=cards.text("XTENSION") == "TABLE",
        data_start=data_start,
        data_end=data_start + cards.data_bytes,
        rows=cards.count("NAXIS2"),
        row_bytes=cards.count("NAXIS1"),
        columns=_columns(cards),
    )


def _names(cards: Cards) -> list[str]:
    """A name that comes again gets its column's number, from 1, as in Z_7."""
    count = cards.count("TFIELDS")
    if count > _MOST_COLUMNS:
        raise ValueError(f"TFIELDS holds {count}")
    names: list[str] = []
    for number in range(1, count + 1):
        name = cards.text(f"TTYPE{number}") or f"col{number}"
        names.append(f"{name}_{number}" if name in names else name)
    return names


def _columns(cards: Cards) -> dict[str, FitsColumn]:
    names = _names(cards)
    formats = _formats(cards.layout())
    units = _units_in_comments(cards.comments)
    columns: dict[str, FitsColumn] = {}
    for number, (name, column) in enumerate(zip(names, formats, strict=True), 1):
        columns[name] = FitsColumn(
            form=column["tform"].strip().upper(),
            type_code=column["type"],
            repeat=column["repeat"],
            width=column["width"],
            scale=cards.real(f"TSCAL{number}", 1),
            zero=cards.real(f"TZERO{number}", 0),
            null=cards.text(f"TNULL{number}"),
            unit=cards.text(f"TUNIT{number}") or units.get(name, ""),
            start=cards.count(f"TBCOL{number}") - 1 if cards.text("XTENSION") == "TABLE" else 0,
        )
    return columns


@lru_cache(maxsize=16)
def _formats(layout: bytes) -> list[dict[str, Any]]:
    """What CFITSIO makes of each column of `Cards.layout`. The mocks of a suite all have the same."""
    import fitsio

    with tempfile.TemporaryFile() as copy, warnings.catch_warnings(action="ignore"):
        copy.write(layout)
        copy.seek(0)
        try:
            with fitsio.FITS(f"/dev/fd/{copy.fileno()}") as hdus:
                return list(hdus[1].get_info()["colinfo"])
        except (OSError, ValueError, KeyError):
            raise ValueError("a TFORM is not known, or the columns do not fit NAXIS1") from None


def _units_in_comments(comments: list[str]) -> dict[str, str]:
    """A unit that FITS has no word for, as with h, astropy keeps in the comments."""
    meta = _ASTROPY_META.search("\n".join(comments))
    return astropy_units(meta[1].replace("\\\n", "")) if meta else {}
