"""The names and units of a text catalog's columns: from its header, or from the user's `columns`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ensemble.catalogs.formats.table import name_columns
from ensemble.errors import InputError
from ensemble.text.dialect import Dialect
from ensemble.text.header import FAMILIAR_NAMES, find_listed_columns, find_unit_row
from ensemble.text.labels import Label, Labels, readings
from ensemble.text.outline import Outline
from ensemble.text.units import Statement, length_in, statements

_POSITION: tuple[str, ...] = ("x", "y", "z")
_VELOCITY: tuple[str, ...] = ("vx", "vy", "vz")
_ANGLES = ("ra", "dec")
# What "length unit = kpc/h" and its like call lengths in general.
_ALL_LENGTHS = re.compile(r"(?:code |internal |spatial )?(?:lengths?|distances?|l|spatial)")
_WORD_UNIT = re.compile(r"^units?_?|_?units?$")


@dataclass(frozen=True)
class TextColumns:
    """`places` gives each column's place in a row, from 0, and `aliases` does so for their other spellings.

    `units` goes by place. Unless they are `named`, the columns are called col1, col2, ...
    """

    places: dict[str, int]
    aliases: dict[str, int]
    units: dict[int, str]
    named: bool


def find_columns(
    path: Path, outline: Outline, above: Sequence[str], rows: Sequence[list[str]], given: Sequence[str] | None
) -> TextColumns:
    """The columns of a catalog. `above` holds the lines before the first of the `rows`, and `given` is `columns`."""
    if outline.ecsv:
        labels = outline.ecsv.labels
        filled = len(labels)
    elif rows:
        width = len(rows[0])
        filled = max(place + 1 for row in rows for place, field in enumerate(row[:width]) if field)
        labels = outline.header(above, width, filled)
        if not labels and not given:
            labels = _listed_names(above, filled)
    else:
        labels = _header_without_rows(path, above)
        filled = len(labels)

    header = _names(labels)
    aliases = _aliases(labels, header)
    if not rows or (header and _header_serves(path, header, aliases, given)):
        places = {name: place for place, name in enumerate(header)}
    else:
        places = _given_places(path, filled, outline.index_columns, given)
        aliases = {}

    declared = [label.unit for label in labels] or find_unit_row(above, filled)
    units = {place: unit for place, unit in enumerate(declared) if unit}
    if not outline.ecsv:
        units = _units_in_comments(places, above, filled) | units
    return TextColumns(places, aliases, units, named=bool(header or given or not rows))


def _listed_names(above: Sequence[str], count: int) -> Labels:
    """The labels from a line for each column, unless those describe the columns rather than name them."""
    labels = find_listed_columns(above, count)
    return () if any(" " in label.name for label in labels) else labels


def _header_without_rows(path: Path, above: Sequence[str]) -> Labels:
    """The labels of a catalog that has no rows: its one line that is no comment."""
    plain = [line for line in above if Dialect(",").fields(line)]
    if len(plain) > 1:
        raise InputError(f"{path} holds no rows of numbers; it starts with {plain[0][:60]!r}. Is it a catalog?")
    ways = readings(plain[0]) if plain else ()
    return ways[0] if ways else ()


def _names(labels: Sequence[Label]) -> list[str]:
    """The names without units and numbers, where that leaves them distinct.

    Beside a redshift "z", a position keeps its whole "z [Mpc/h]". So do x and y, lest x, y, z take in the redshift.
    """
    uses = Counter(label.name for label in labels)
    clashing_units = {label.unit for label in labels if uses[label.name] > 1 and label.unit}
    names = []
    for label in labels:
        in_full = uses[label.name] > 1 or label.unit in clashing_units
        names.append(label.spelling if in_full else label.name)
    return _unique(names)


def _unique(names: Sequence[str]) -> list[str]:
    """Names that come twice get their numbers, as in Z_3 and Z_7, so that neither is taken for the other."""
    names = [name or f"col{number}" for number, name in enumerate(names, 1)]
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name}_{number}" for number, name in enumerate(names, 1)]


def _aliases(labels: Sequence[Label], names: Sequence[str]) -> dict[str, int]:
    """The other ways to call each column: by its number, as in col3, and as the header spells it, as in x(17)."""
    numbers = [f"col{place + 1}" for place in range(len(names))]
    spellings = _unique([label.spelling for label in labels])
    taken = {name.lower() for name in names}
    aliases: dict[str, int] = {}
    for others in (numbers, spellings):
        aliases |= {alias: place for place, alias in enumerate(others) if alias.lower() not in taken}
    return aliases


def _header_serves(path: Path, header: Sequence[str], aliases: dict[str, int], given: Sequence[str] | None) -> bool:
    """Whether the header holds all of `columns`. One that has some of them in other places is refused."""
    if not given:
        return True
    places = {alias.lower(): place for alias, place in aliases.items()}
    for place, name in reversed(list(enumerate(header))):
        places[name.lower()] = place

    needed = [name.lower() for name in given if not name.endswith("?")]
    if all(name in places for name in needed):
        return True
    for place, name in enumerate(given):
        if places.get(name.lower().removesuffix("?"), place) != place:
            raise InputError(
                f"{path}: its header ({', '.join(header)}) contradicts `columns` ({', '.join(given)}). "
                "Leave `columns` out, or set it to the header's names."
            )
    return False


def _given_places(path: Path, filled: int, index_columns: int, given: Sequence[str] | None) -> dict[str, int]:
    """The places of `columns`, or of col1, col2, ... The index of pandas is passed over, unless `columns` names it."""
    if not given:
        names = name_columns(path, filled, None)
        return {names[place]: place for place in range(index_columns, filled)}
    needed = sum(not name.endswith("?") for name in given)
    first = 0 if needed == filled else index_columns
    if first < index_columns and given[0].lower() in FAMILIAR_NAMES:
        raise InputError(
            f"{path}: its first column is the index of pandas, but `columns` calls it {given[0]}. "
            f"Name only the {filled - index_columns} columns after it."
        )
    names = name_columns(path, filled - first, given)
    return {name: place for place, name in enumerate(names, first)}


def _units_in_comments(places: dict[str, int], above: Sequence[str], filled: int) -> dict[int, str]:
    """The units from lines such as "Units: Positions in Mpc / h" and "RA, DEC in radians"."""
    lower_names = {name.lower() for name in places}
    units: dict[str, str] = {}
    comments = [line for line in above if not find_unit_row([line], filled)]
    stated = [_without_word_unit(statement) for statement in statements(comments)]
    for statement in stated:
        is_about_lengths = _ALL_LENGTHS.fullmatch(" ".join(statement.words))
        if is_about_lengths and length_in(statement.unit) and statement.words[-1] not in lower_names:
            units |= dict.fromkeys(_POSITION, statement.unit)
    for statement in stated:  # what is said of the positions themselves overrules that
        for subject in _subjects(statement, lower_names):
            units[subject] = statement.unit
    if not {"x", "y"} <= lower_names:  # then z is the redshift
        units.pop("z", None)
    return {place: units[name.lower()] for name, place in places.items() if name.lower() in units}


def _without_word_unit(statement: Statement) -> Statement:
    """A statement in which "length_unit" and "UnitLength" are "length"."""
    words = tuple(_WORD_UNIT.sub("", word) for word in statement.words)
    return Statement(words, statement.unit)


def _subjects(statement: Statement, names: set[str]) -> Sequence[str]:
    """The columns, in lower case, that a statement is about."""
    unit = statement.unit.lower()
    if "km" in unit or "m/s" in unit:
        group = _VELOCITY
        nouns = {"velocity", "velocities", "vel"}
    elif length_in(unit):
        group = _POSITION
        nouns = {"position", "positions", "coordinate", "coordinates", "pos", "xyz"}
    elif unit.startswith(("deg", "rad", "hour", "hr", "arc")):
        group = _ANGLES
        nouns = {"angle", "angles", "angular", "coordinates", "positions"}
    else:
        return ()
    if not statement.words or statement.words[-1] in nouns:
        return group

    listed = list(takewhile(names.__contains__, reversed(statement.words)))
    if listed[: len(group)] == list(reversed(group)):  # "x y z [Mpc]" is for all three
        return group
    return listed[:1]
