"""The cards of a FITS header, and the numbers in them.

CFITSIO reads a number up to its first stray character, and refuses a header whose first cards are not just as the
standard has them. So the numbers are checked here, and CFITSIO is shown a tidy copy.
"""

import math
import re
from collections.abc import Iterable
from io import BufferedIOBase

PAGE = 2880
_CARD = 80
_VALUE = re.compile(r"=\s*(?:'((?:[^']|'')*)'|([^/]*))")
_WHOLE = re.compile(r"\+?[0-9]+")
_REAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ED][-+]?[0-9]+)?", re.IGNORECASE)
_UNPRINTABLE = re.compile(r"[^ -~]")


class Cards:
    """One header. A card that is needed, and is missing or damaged, is a ValueError that names it."""

    def __init__(self, cards: list[str]) -> None:
        self.comments = [card[8:].rstrip() for card in cards if card.startswith("COMMENT ")]
        self._fields: dict[str, str] = {}  # what follows each keyword
        for card in cards:
            self._fields.setdefault(card[:8].strip(), card[8:])

    def text(self, keyword: str) -> str:
        """A value without its quotes and its comment; "" if there is none."""
        match = _VALUE.match(self._fields.get(keyword, ""))
        if not match:
            return ""
        value = match[1] or match[2] or ""
        return value.strip()

    def count(self, keyword: str, default: int | None = None) -> int:
        """A whole number that is not negative."""
        if keyword not in self._fields and default is not None:
            return default
        return int(self._number(keyword, _WHOLE))

    def real(self, keyword: str, default: float) -> float:
        if keyword not in self._fields:
            return default
        number = self._number(keyword, _REAL)
        return float(number.upper().replace("D", "E"))

    @property
    def is_table(self) -> bool:
        """A compressed image is stored as a table, but is none."""
        return self.text("XTENSION") in ("BINTABLE", "TABLE") and self.text("ZIMAGE") != "T"

    @property
    def data_bytes(self) -> int:
        """What lies between this header and the next, in whole pages."""
        axes = range(1, self.count("NAXIS") + 1)
        shape = [self.count(f"NAXIS{axis}") for axis in axes]
        if not shape:
            return 0
        values = math.prod(shape) + self.count("PCOUNT", 0)
        bits = 8 if self.is_table else int(self._number("BITPIX", _REAL))  # negative for floats
        size = values * abs(bits) // 8
        pages = (size + PAGE - 1) // PAGE
        return pages * PAGE

    def layout(self) -> bytes:
        """A FITS file with an empty table whose columns have the formats of this one's."""
        columns = self.count("TFIELDS")
        extension = self.text("XTENSION")
        sizes = {"BITPIX": 8, "NAXIS": 2, "NAXIS1": self.count("NAXIS1"), "NAXIS2": 0, "PCOUNT": 0, "GCOUNT": 1}
        table: dict[str, str | int] = {"XTENSION": f"'{extension}'", **sizes, "TFIELDS": columns}
        for number in range(1, columns + 1):
            table[f"TFORM{number}"] = f"'{self._form(number)}'"
            if extension == "TABLE":
                table[f"TBCOL{number}"] = self.count(f"TBCOL{number}")
        primary: dict[str, str | int] = {"SIMPLE": "T", "BITPIX": 8, "NAXIS": 0}
        return _written(primary.items()) + _written(table.items())

    def _form(self, number: int) -> str:
        form = self.text(f"TFORM{number}")
        if not form:
            raise ValueError(f"it has no TFORM{number}")
        return _UNPRINTABLE.sub("?", form[:60])

    def _number(self, keyword: str, pattern: re.Pattern[str]) -> str:
        if keyword not in self._fields:
            raise ValueError(f"it has no {keyword}")
        text = self.text(keyword)
        if not pattern.fullmatch(text):
            raise ValueError(f"{keyword} holds {text or self._fields[keyword].strip()!r}")
        return text


def read_cards(file: BufferedIOBase) -> Cards | None:
    """The header that starts here, or None if none does. The file is left at the start of its data."""
    page = file.read(PAGE).decode("latin-1")
    if not page.startswith(("SIMPLE", "XTENSION")):
        return None
    cards: list[str] = []
    while page:
        for start in range(0, len(page), _CARD):
            card = page[start : start + _CARD]
            if card.rstrip() == "END":
                return Cards(cards)
            cards.append(card)
        page = file.read(PAGE).decode("latin-1")
    raise ValueError("it has no end")


def _written(values: Iterable[tuple[str, str | int]]) -> bytes:
    """A header of these keywords and values."""
    cards = [f"{keyword:8}= {value}" for keyword, value in values]
    text = "".join(card.ljust(_CARD) for card in [*cards, "END"])
    pages = math.ceil(len(text) / PAGE)
    return text.ljust(pages * PAGE).encode()
