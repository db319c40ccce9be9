"""What fitsio finds in the headers of a FITS file."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from io import BufferedIOBase
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ensemble.catalogs.formats.metadata import astropy_units
from ensemble.catalogs.formats.table import cut_short, is_gzip
from ensemble.errors import InputError
from ensemble.text import open_bytes

if TYPE_CHECKING:
    from fitsio.hdu.base import HDUBase

_PAGE = 2880
_CARD = 80
_PRIMARY_CARDS = (b"SIMPLE  = %20s" % b"T", b"BITPIX  = %20d" % 8, b"NAXIS   = %20d" % 0, b"END")
_EMPTY_PRIMARY = b"".join(card.ljust(_CARD) for card in _PRIMARY_CARDS).ljust(_PAGE)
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
    """Of one header and data unit (HDU). Its data lie between two byte offsets, and only a table has `columns`."""

    name: str
    kind: str  # IMAGE_HDU, BINARY_TBL or ASCII_TBL
    data_start: int
    data_end: int
    rows: int = 0
    row_bytes: int = 0
    is_tiled: bool = False
    columns: dict[str, FitsColumn] | None = None


def find_table(path: Path, hdu: int | str | None) -> FitsHeader:
    """The header of the first table, or of the one with this number or EXTNAME."""
    headers = _gzipped_headers(path) if is_gzip(path) else _plain_headers(path)
    other_tables = []
    for number, header in enumerate(headers):
        if header.columns is None:
            continue
        if hdu is None or hdu == number or str(hdu).lower() == header.name.lower():
            return header
        other_tables.append(f"{number} {header.name}".strip())
    if not other_tables:
        raise InputError(f"{path} holds no FITS table. Is it an image, or cut short?")
    raise InputError(f"{path} has no table {hdu!r}. Set `hdu` to one of: {', '.join(other_tables)}.")


def _plain_headers(path: Path) -> list[FitsHeader]:
    with path.open("rb") as file:
        return _headers_in(path, file.fileno())


def _gzipped_headers(path: Path) -> Iterator[FitsHeader]:
    """CFITSIO would unpack the whole file into memory, so it is shown a copy of one header at a time."""
    with open_bytes(path) as file:
        while True:
            start = file.tell()
            pages = _header_pages(path, file)
            if not pages:
                return
            shown = _EMPTY_PRIMARY + pages if start else pages
            with tempfile.TemporaryFile() as copy:
                copy.write(shown)
                copy.seek(0)
                header = _headers_in(path, copy.fileno())[-1]
            if header.data_start != len(shown):
                raise cut_short(path, "its FITS header is not valid")
            shift = file.tell() - len(shown)
            yield replace(header, data_start=header.data_start + shift, data_end=header.data_end + shift)
            file.seek(header.data_end + shift)


def _header_pages(path: Path, file: BufferedIOBase) -> bytes:
    """The header that starts here, up to the page with its END. Empty at the end of the file."""
    pages = [file.read(_PAGE)]
    if not pages[0].startswith((b"SIMPLE", b"XTENSION")):
        return b""
    while pages[-1]:
        cards = [pages[-1][start : start + _CARD].rstrip() for start in range(0, _PAGE, _CARD)]
        if b"END" in cards:
            return b"".join(pages)
        pages.append(file.read(_PAGE))
    raise cut_short(path, "a FITS header has no end")


def _headers_in(path: Path, descriptor: int) -> list[FitsHeader]:
    """The headers of an open file, up to the first that CFITSIO cannot read. Errors name `path`.

    CFITSIO is not given the file's name, in which it would take brackets, a plus sign or a URL as instructions.
    """
    import fitsio

    try:
        with warnings.catch_warnings(action="ignore"), fitsio.FITS(f"/dev/fd/{descriptor}") as hdus:
            return [_header_of(hdu) for hdu in hdus]
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise cut_short(path, f"its FITS header is not valid ({cause})") from None


def _header_of(hdu: "HDUBase") -> FitsHeader:
    offsets = hdu.get_offsets()
    header = FitsHeader(hdu.get_extname(), hdu.get_exttype(), offsets["data_start"], offsets["data_end"])
    if header.kind == "IMAGE_HDU":
        return header
    cards = hdu.read_header_list()
    keywords = {card["name"]: card["value"] for card in reversed(cards)}  # the first of a name counts
    comments = [card["value"] for card in cards if card["name"] == "COMMENT"]
    return replace(
        header,
        rows=hdu.get_nrows(),
        row_bytes=int(keywords["NAXIS1"]),
        is_tiled=keywords.get("ZTABLE") is True,
        columns=_columns(hdu.get_info()["colinfo"], keywords, _units_in_comments(comments)),
    )


def _columns(described: list[dict[str, Any]], keywords: dict[str, Any], units: dict[str, str]) -> dict[str, FitsColumn]:
    """By name. A name that comes again gets its column's number, from 1, as in Z_7."""

    def text(keyword: str) -> str:
        value = keywords.get(keyword)
        return "" if value is None else str(value).strip()

    def real(keyword: str, default: float) -> float:
        """What is no number is an error, where CFITSIO would take the default."""
        return float(text(keyword).upper().replace("D", "E") or default)

    columns: dict[str, FitsColumn] = {}
    for number, column in enumerate(described, 1):
        name = column["name"].strip() or f"col{number}"
        if name in columns:
            name = f"{name}_{number}"
        columns[name] = FitsColumn(
            form=column["tform"].strip().upper(),
            type_code=column["type"],
            repeat=column["repeat"],
            width=column["width"],
            scale=real(f"TSCAL{number}", 1),
            zero=real(f"TZERO{number}", 0),
            null=text(f"TNULL{number}"),
            unit=text(f"TUNIT{number}") or units.get(name, ""),
            start=int(text(f"TBCOL{number}") or 1) - 1,
        )
    return columns


def _units_in_comments(comments: list[str]) -> dict[str, str]:
    """A unit that FITS has no word for, as with h, astropy keeps in the comments."""
    meta = _ASTROPY_META.search("\n".join(comments))
    return astropy_units(meta[1].replace("\\\n", "")) if meta else {}
