"""Which columns of a small table hold the quantities that are wanted: by name, or by position if it has no names."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import NamedTuple

from ensemble.errors import InputError
from ensemble.text.header import PROSE_WORDS
from ensemble.text.labels import Label, Labels, readings
from ensemble.text.tables import POWER, WAVENUMBER, SmallTable, counted_columns, read_small_table, require_h_unit
from ensemble.text.units import length_in

_DECORATION = re.compile(r"\\(?:math|text)?rm|\([kz](?:[,=][^()]*|=?)\)|[^\w=]|_")
_UNIT_AT_END = re.compile(r"(?<=.)(?:1|inv?|per)?(?:hinv|h[0-9]?)?c?[kmg]pc(?:h|inv|over|per|[0-9])*$", re.IGNORECASE)
_UNCERTAINTY = re.compile(r"err|sig|std|var", re.IGNORECASE)
_SYMBOL = re.compile(r"[A-Za-z][a-z]{0,2}")
_PROSE_WORDS = PROSE_WORDS | {"vs", "vs.", "versus", "against", "at", "as"}
_NAMES_SHOWN = 20


@dataclass(frozen=True)
class Quantity:
    """What a column must hold. Names are regular expressions, without blanks, signs, units or a "(k)" or "(z)".

    `spellings` come best first. `mistaken` pairs the names of other things with what is wrong with each. A column
    with a `kindred` name and no value above `highest` keeps its usual place against a better name, with a warning.
    """

    symbol: str
    spellings: tuple[str, ...]
    mistaken: tuple[tuple[str, str], ...] = ()
    kindred: str = ""
    highest: float = inf

    def is_name(self, label: Label) -> bool:
        return any(_matches(spelling, label) for spelling in self.spellings)

    def places(self, labels: Labels) -> list[int]:
        """The columns, from 0, with the best of its names; of those, any in Mpc/h."""
        for spelling in self.spellings:
            named = [place for place, label in enumerate(labels) if _matches(spelling, label)]
            with_h = [place for place in named if length_in(labels[place].spelling) == "Mpc/h"]
            if named:
                return with_h or named
        return []

    def objection(self, label: Label) -> str:
        """What is wrong with a column of this name, if it is known to hold something else."""
        reasons = [reason for spelling, reason in self.mistaken if _matches(spelling, label)]
        return f"{label.name} is {reasons[0]}" if reasons else ""


class ColumnChoice(NamedTuple):
    """The column of each quantity, from 0, the `labels` of all columns, and the text of any warning."""

    places: list[int]
    labels: Labels
    doubt: str | None = None


LOGARITHM = (r"(?:log|ln|lg).*", "a logarithm. Save the numbers themselves, not logarithms.")
K = Quantity(
    "k",
    (
        r"k(?:h|overh|eff|avg|mean|cen(?:ter|tre)?|mid|bins?|val(?:ue)?s?|lin|perp)?|(?:comoving)?wave(?:number|vector)s?k?",
    ),
    (LOGARITHM, (r"[rsz]|ell|l|theta|redshift", "no wavenumber. Is it the right file?")),
)
REDSHIFT = Quantity(
    "z",
    (
        r"zs?|redshifts?z?|(?:z|redshift|bin)(?:c|m|mid(?:dle|point)?|cent?|center|centre)",
        r"z(?:eff|mean|avg|med|bins?|obs|spec|cosmo?)",
    ),
    (LOGARITHM, (r"a|scalefactor|1z", "not the redshift. Convert it to z.")),
)


def header_readings(above: Sequence[str]) -> Iterator[Labels]:
    """Every way to read a line above a table as labels, from the last line up."""
    for line in reversed(above):
        yield from readings(line)
        yield from readings(re.sub(r"(?<=[^\s#]) {2,}(?=[^\s(\[])", "\t", line.strip()))  # names with blanks, aligned


def find_labels(table: SmallTable, suffice: Callable[[Labels], bool]) -> Labels:
    """A label for each column, from the header or else the last line whose names suffice; none if no line's do."""
    others = () if table.outline.ecsv else header_readings(table.above)
    for reading in (table.labels, *others):
        labels = tuple(label for label in reading if reading is table.labels or label.name[:1] not in "[(")
        is_prose = not _PROSE_WORDS.isdisjoint(label.name for label in labels)
        if len(labels) == table.values.shape[1] and not is_prose and suffice(labels):
            return labels
    return ()


def choose_columns(
    table: SmallTable, quantities: Sequence[Quantity], takes_first: bool = False, first_are_sound: bool = False
) -> ColumnChoice:
    """The columns that a header names, or else those in the order of the quantities.

    Where names do not settle it, a table with more columns is refused, unless the caller `takes_first` ones. If their
    numbers show that the `first_are_sound`, the name of another thing draws only a warning.
    """
    labels = find_labels(table, lambda labels: all(quantity.places(labels) for quantity in quantities))
    if labels:
        return _by_name(table, quantities, labels, takes_first, first_are_sound)

    in_order = list(range(len(quantities)))
    symbols = " and ".join(quantity.symbol for quantity in quantities)
    width = table.values.shape[1]
    fits = width - len(table.text_columns) == len(quantities) or (takes_first and width > len(quantities))
    labels = find_labels(table, lambda labels: labels == table.labels and is_header(table, labels, quantities))
    if not labels and not fits:
        raise InputError(
            f"{table.path} has {counted_columns(width)}, and no header names {symbols}. "
            "Name every column in a header line, or save just those."
        )
    if not labels:
        return ColumnChoice(in_order, (), _miscounted_header(table, quantities))

    lacking = [quantity for quantity in quantities if not quantity.places(labels)]
    complaint = f"{table.path}: its header names {listed(labels)}, but not {' or '.join(q.symbol for q in lacking)}."
    for place, quantity in enumerate(quantities):
        suspects = labels[place : place + 1] if fits else labels[place:]
        objections = [objection for objection in map(quantity.objection, suspects) if objection]
        if objections and quantity in lacking and not first_are_sound:
            raise InputError(f"{complaint} {objections[0]}")
    are_in_order = all(
        quantity.places(labels)[:1] in ([], [place]) or (takes_first and _may_be_meant(quantity, table, labels, place))
        for place, quantity in enumerate(quantities)
    )
    if not fits or (not are_in_order and width > len(quantities)):
        raise InputError(f"{complaint} Give those names to the columns that hold {symbols}.")
    return ColumnChoice(
        in_order, labels, f"{complaint} The first columns are read as {symbols}. If they are, name them so."
    )


def read_k_and_power(path: str | Path, power: Quantity) -> tuple[SmallTable, ColumnChoice]:
    """A table of a spectrum, and its columns of k in h/Mpc and of this power in (Mpc/h)^3."""
    table = read_small_table(path, allow_text=True)
    choice = choose_columns(table, (K, power))
    table.require_numbers(*choice.places)
    require_h_unit(table, choice.places[0], "k", WAVENUMBER, choice.labels)
    require_h_unit(table, choice.places[1], "P", POWER, choice.labels)
    return table, choice


def given_columns(table: SmallTable, quantities: Sequence[Quantity], given: Sequence[int | str]) -> ColumnChoice:
    """The columns of these names, or numbers from 1. A number is doubted if the header names another column."""
    labels = find_labels(table, lambda labels: any(each.places(labels) for each in quantities)) or table.labels
    # Numbers count pandas' index as column 1, unless they ask for column 1: that can only mean the first data.
    skipped = 0 if 1 in given else table.outline.index_columns
    places = [_given_place(table, labels, column, skipped) for column in given]
    for quantity, column, place in zip(quantities, given, places, strict=True):
        named = quantity.places(labels)
        if (
            isinstance(column, int)
            and named
            and is_header(table, labels, quantities)
            and not quantity.is_name(labels[place])
        ):
            doubt = (
                f"{table.path}: column {column} is read as {quantity.symbol}, but the header calls it "
                f"{labels[place].name}, and has {labels[named[0]].name} too. Leave `columns` out, or give it names."
            )
            return ColumnChoice(places, labels, doubt)
    return ColumnChoice(places, labels)


def is_header(table: SmallTable, labels: Labels, quantities: Sequence[Quantity]) -> bool:
    """Whether labels are the names of columns, and not a title with as many words, such as "Linear P(k)"."""
    if all(re.fullmatch(r"(?:col|c|f)[0-9]+", label.name) for label in labels):  # numbers, and not names
        return False
    separator = table.outline.dialect.separator
    is_delimited = separator != " " and any(
        separator.join(label.spelling for label in labels) in line for line in table.above
    )
    is_declared = table.outline.ecsv or is_delimited or any(label.numbered or label.unit for label in labels)
    if is_declared or all(quantity.places(labels) for quantity in quantities):
        return True
    words = [label for label in labels if label.name.isalpha() and len(label.name) > 3]
    is_like_first = re.fullmatch(rf"{quantities[0].symbol}\w*", labels[0].name)  # such as zlow or k_min
    if is_like_first or any(quantities[0].is_name(label) for label in labels if label not in words):
        return True
    pairs = list(zip(quantities, labels, strict=False))
    if any(label in words and not each.is_name(label) and not each.objection(label) for each, label in pairs):
        return False
    is_known = any(quantity.objection(label) for quantity, label in pairs)
    return is_known or all(_SYMBOL.fullmatch(_key(label)) for label in labels[:2])


def listed(labels: Labels) -> str:
    """The names in a header, for messages."""
    names = [f"{label.name} {label.remark}".strip() for label in labels[:_NAMES_SHOWN]]
    return ", ".join(names) + (" and more" if len(labels) > _NAMES_SHOWN else "")


def _key(label: Label) -> str:
    """A name as the spellings are written: "P_lin(k)_Mpch3" gives "Plin"."""
    return _UNIT_AT_END.sub("", _DECORATION.sub("", label.name))


def _matches(spelling: str, label: Label) -> bool:
    key = _key(label)
    return bool(re.fullmatch(spelling, key, re.IGNORECASE)) and not _UNCERTAINTY.search(key)


def _by_name(
    table: SmallTable, quantities: Sequence[Quantity], labels: Labels, takes_first: bool, first_are_sound: bool
) -> ColumnChoice:
    """Two columns that fit one quantity are refused, unless they are equal or one stands in its usual place."""
    places = []
    doubt = None
    for usual_place, quantity in enumerate(quantities):
        named = quantity.places(labels)
        is_sound = first_are_sound and not quantity.objection(labels[usual_place])
        may_be_meant = is_sound or _may_be_meant(quantity, table, labels, usual_place)
        if takes_first and usual_place not in named and may_be_meant:
            named = [usual_place, *named]
        places.append(usual_place if usual_place in named else named[0])
        if (table.values[:, named] == table.values[:, named[:1]]).all() or len(named) == 1:
            continue
        rivals = listed(tuple(labels[place] for place in named))
        complaint = f"{table.path}: several columns may hold {quantity.symbol}: {rivals}."
        if not takes_first or usual_place not in named:
            raise InputError(f"{complaint} Keep just the one that you mean.")
        doubt = f"{complaint} {labels[usual_place].name} is read. Keep just the one that you mean."
    return ColumnChoice(places, labels, doubt)


def _may_be_meant(quantity: Quantity, table: SmallTable, labels: Labels, place: int) -> bool:
    """Whether a column is too good to pass it over for one with a better name, as in "z n_smooth nbar"."""
    label = labels[place]
    has_fair_name = any(_matches(spelling, label) for spelling in (*quantity.spellings, quantity.kindred) if spelling)
    has_fair_values = bool((table.values[:, place] <= quantity.highest).all())
    return has_fair_name and has_fair_values and length_in(label.spelling) in (None, "Mpc/h")


def _miscounted_header(table: SmallTable, quantities: Sequence[Quantity]) -> str | None:
    """A warning if a line has too many or too few names, and those of the quantities not where they are read."""
    if table.values.shape[1] == len(quantities):
        return None
    for line in reversed(table.above):
        labels = next(iter(readings(line)), ())
        named = [quantity.places(labels)[:1] for quantity in quantities]
        if all(named) and named[0] == [0] and named[1] != [1] and labels[1].name not in _PROSE_WORDS:
            symbols = " and ".join(quantity.symbol for quantity in quantities)
            return (
                f"{table.path}: its header names {listed(labels)}, but it has {table.values.shape[1]} columns. "
                f"The first are read as {symbols}. Give each column one name, without blanks."
            )
    return None


def _given_place(table: SmallTable, labels: Labels, column: int | str, skipped: int) -> int:
    """The index in a table's values of a column's name, or of its number after `skipped` that are left out."""
    if isinstance(column, int):
        count = table.values.shape[1] + skipped
        if not skipped < column <= count:
            raise InputError(f"{table.path} has {counted_columns(count)}, and so no column {column}.")
        return column - 1 - skipped
    for known in ([label.spelling for label in labels], [label.name for label in labels]):
        exact = [place for place, name in enumerate(known) if name == column]
        matches = exact or [place for place, name in enumerate(known) if name.lower() == column.lower()]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{table.path} has several columns called {column}. Give its number, counted from 1.")
    raise InputError(f"{table.path} has no column {column}. Its header names: {listed(labels) or 'none'}.")
