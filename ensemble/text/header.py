"""Which of the lines above a table names its columns, and which gives their units."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ensemble.text.dialect import COMMENT, Dialect
from ensemble.text.labels import Label, Labels, bracketed, label_of, readings
from ensemble.text.units import is_unit, mentions_unit, statements

FAMILIAR_NAMES = {"x", "y", "z", "ra", "dec", "redshift", "weight", "nbar", "nz", "k", "ell", "p", "pk"}
PROSE_WORDS = {"in", "is", "are", "of", "the", "for", "by", "with", "from", "an", "and", "to", "/", "="}
_CAPTION = re.compile(r"\W*(?!(?:columns?|fields|format)\s*[:=])[a-z][\w/ ]*(?::|\s=)", re.IGNORECASE)
_NO_UNIT = {"", "-", "--", "---", "1", "none", "n/a", "na", "dimensionless", "unitless", "z", "h"}
_LISTED_COLUMN = re.compile(r"[\s#%!/]*col(?:umn)?\.? ?#?([0-9]{1,4})\s*[:=.)-]?\s+(\S.*)", re.IGNORECASE)
_END_OF_NAME = re.compile(r"[,;:]\s| - | in ")
_LETTER = re.compile(r"[^\W\d_]")


def find_header(above: Sequence[str], width: int, filled: int) -> Labels:
    """The labels of a table's columns, with their units; none if no line names them all.

    `above` holds the lines before the first row. A row has `width` cells, of which those after the first `filled`
    are empty, as when each row ends with a separator.
    """
    best: Labels = ()
    best_rank: tuple[bool, ...] = ()
    is_listed = bool(find_listed_columns(above, width))
    for line in above:
        if is_listed and _LISTED_COLUMN.match(line):
            continue
        labels = _naming_all(line, width, filled)
        rank = _rank(line, labels) if labels else None
        if rank is not None and rank >= best_rank:  # of equals, the last wins
            best, best_rank = labels, rank

    units = find_unit_row(above, len(best)) if best else []
    if not units:
        return best
    return tuple(replace(label, unit=label.unit or unit) for label, unit in zip(best, units, strict=True))


def find_listed_columns(above: Sequence[str], count: int) -> Labels:
    """The labels of `count` columns that have a line each, as in "Column 1: x [Mpc]"; none unless all have."""
    matches = [match for match in map(_LISTED_COLUMN.match, above) if match]
    numbers = [int(match[1]) for match in matches]
    if count < 2 or numbers not in (list(range(count)), list(range(1, count + 1))):
        return ()
    labels = []
    for match in matches:
        description = match[2].strip()
        label = label_of(_END_OF_NAME.split(description)[0])
        stated = statements([description])
        unit = label.unit or (stated[0].unit if stated else "")
        labels.append(replace(label, unit=unit))
    return tuple(labels)


def find_unit_row(above: Sequence[str], count: int) -> list[str]:
    """The `count` units of a line such as "[deg] [deg] [-]", empty for a column without one; [] if there is none."""
    listed_units = [label.unit for label in find_listed_columns(above, count)]
    if any(listed_units):
        return listed_units
    for line in reversed(above):
        if not mentions_unit(line):
            continue
        for labels in readings(line):
            cells = [label.spelling for label in labels]
            has_one_each = len(cells) >= count and not any(cells[count:])
            if has_one_each and is_unit_row(cells[:count]):
                return [_unit_in_cell(cell) for cell in cells[:count]]
    return []


def is_unit_row(cells: Sequence[str]) -> bool:
    """Whether cells hold units rather than names or numbers."""
    if not any(map(_unit_in_cell, cells)):
        return False
    others = [cell for cell in cells if not _unit_in_cell(cell) and bracketed(cell) is None]
    names = [cell for cell in others if cell.lower() not in _NO_UNIT]
    if any(name.lower() in FAMILIAR_NAMES or Dialect().count([name]) for name in names):
        return False
    return 2 * len(names) < len(cells)


def is_familiar(labels: Sequence[Label]) -> bool:
    """Whether two or more of the names are those that tables of this field usually have."""
    return sum(label.name.lower() in FAMILIAR_NAMES for label in labels) > 1


def _unit_in_cell(cell: str) -> str:
    content = bracketed(cell)
    if content is None:
        return cell if is_unit(cell) else ""
    return content if mentions_unit(content) or content == "h" else ""


def _naming_all(line: str, width: int, filled: int) -> Labels:
    """The first reading of a line with a label for each column, most of them words."""
    for labels in readings(line):
        while len(labels) > filled and not labels[-1].spelling:
            labels = labels[:-1]
        words = [label for label in labels if _LETTER.search(label.name) and not Dialect().count([label.name])]
        if filled <= len(labels) <= width and 2 * len(words) >= filled:
            return labels
    return ()


def _rank(line: str, labels: Labels) -> tuple[bool, ...] | None:
    """How much a line looks like the header, as a key to sort by; None if it is none."""
    spellings = [label.spelling for label in labels]
    commented = bool(COMMENT.match(line))
    prose = _is_prose(line)
    familiar = is_familiar(labels)
    is_remark = prose and commented and not familiar and not labels[0].numbered
    if is_remark or is_unit_row(spellings):
        return None
    distinct = len(set(spellings)) == len(spellings)
    return labels[0].numbered, not prose, distinct or familiar, familiar, not commented


def _is_prose(line: str) -> bool:
    """Whether a line reads as a sentence or a setting, such as Rockstar's "#Units: Masses in Msun / h"."""
    outside_brackets = re.sub(r'\[[^\[\]]*\]|\([^()]*\)|"[^"]*"', "", line)
    words = outside_brackets.lstrip("#%!/ \t").split()
    return bool(_CAPTION.match(line)) or not PROSE_WORDS.isdisjoint(words)
