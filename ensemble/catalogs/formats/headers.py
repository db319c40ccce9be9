"""The names of a text catalog's columns: from its header, commented or not, or from the user's `columns`."""

import re
from collections.abc import Sequence
from pathlib import Path

from ensemble.catalogs.formats.table import name_columns
from ensemble.errors import InputError
from ensemble.text import COMMENT, Dialect


def find_names(
    path: Path, dialect: Dialect, above: list[str], rows: list[list[str]], columns: Sequence[str] | None
) -> tuple[list[str], bool]:
    """The names, and whether they are real ones. `above` holds the lines before the first of the `rows`."""
    plain = [line for line in above if Dialect(",").fields(line)]
    if not rows:
        if len(plain) > 1:
            raise InputError(f"{path} holds no rows of numbers; it starts with {plain[0][:60]!r}. Is it a catalog?")
        return _unique(max((Dialect(mark).fields(line) for mark in " ,;" for line in plain), key=len, default=[])), True
    width = len(rows[0])
    filled = max(index + 1 for row in rows for index, field in enumerate(row[:width]) if field)  # a last separator
    header = _header(dialect, plain, filled, width) or _header(dialect, above, filled, width)
    if not columns:
        return header or name_columns(path, filled, None), bool(header)
    if header:
        found, given = [name.lower() for name in header], [name.lower().removesuffix("?") for name in columns]
        if all(name.lower() in found for name in columns if not name.endswith("?")):
            return header, True
        if any(name in found and found.index(name) != index for index, name in enumerate(given)):
            raise InputError(
                f"{path}: its header ({', '.join(header)}) contradicts `columns` ({', '.join(columns)}). "
                "Leave `columns` out, or set it to the header's names."
            )
    return name_columns(path, filled, columns), True


def _header(dialect: Dialect, lines: list[str], filled: int, width: int) -> list[str] | None:
    """The last line with a word for each column. One that repeats words or brackets them likely holds units."""
    candidates = []
    for line in reversed(lines):
        line = (
            re.sub(r"^[\s#%!/]*(?:(?:columns?|fields)\s*[:=])?", "", line, flags=re.IGNORECASE)
            if COMMENT.match(line)
            else line
        )
        for splitter in (Dialect("\t"), Dialect(","), dialect, Dialect()):
            names = splitter.fields(line)
            while len(names) > filled and not names[-1]:
                names.pop()
            worded = sum(bool(re.search(r"[^\W\d_]", name)) and dialect.number(name) is None for name in names)
            if filled <= len(names) <= width and 2 * worded >= filled:
                candidates.append(names)
                break
    likely = [names for names in candidates if len(set(names)) == len(names) and not _has_units(names)]
    return _unique((likely or candidates)[0]) if candidates else None


def _has_units(names: list[str]) -> bool:
    return any(re.fullmatch(r"[\[(].*|deg(rees?)?|mpc(/h)?|km/s", name, re.IGNORECASE) for name in names)


def _unique(names: list[str]) -> list[str]:
    """Names that come twice get their numbers, as in Z_3 and Z_7, so that neither is taken for the other."""
    names = [name or f"col{number}" for number, name in enumerate(names, 1)]
    return [name if names.count(name) == 1 else f"{name}_{number}" for number, name in enumerate(names, 1)]
