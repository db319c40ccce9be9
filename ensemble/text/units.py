"""Units as the headers of text tables spell them: "Mpc/h", "$h^{-1}$ Mpc", "k in 1/Mpc"."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

_LENGTH = r"h?[cp]?(?P<prefix>[kmg]?)pch?"  # also cMpc for comoving, and hMpc for "h Mpc"
_OTHER = (
    r"deg(?:rees?)?|rad(?:ians?)?|hourangle|hours?|hrs?|arc(?:min|sec)(?:ute|ond)?s?|sr|\u00b0"
    r"|km|c?m/s|m_?sun|m_?sol|solmass|[gm]?yr"
)
_NAMED = rf"(?:h?[cp]?[kmg]?pch?|{_OTHER})"
_POWER = r"(?: ?(?:\^|\*\*) ?\(?[-+]?[0-9]\)?|-?[0-9](?![0-9./]))?"
_FACTOR = rf"\(?(?:{_NAMED}|h(?! *=)|s)(?![a-z]){_POWER}\)?{_POWER}"
_INVERSE = r"(?:1 ?/ ?|/|inv(?:erse)?[ _]?|per[ _])?"

_UNIT = re.compile(rf"(?<![a-z]){_INVERSE}{_FACTOR}(?:(?: ?[/*._] ?| ?){_FACTOR}){{0,4}}", re.IGNORECASE)
_NAMED_UNIT = re.compile(rf"(?<![a-z])(?:inv)?{_NAMED}(?![a-z])", re.IGNORECASE)
_LENGTH_UNIT = re.compile(rf"(?<![a-z])(?:inv)?{_LENGTH}(?![a-z])", re.IGNORECASE)
_LITTLE_H = re.compile(r"(?<![a-z])h(?:(?![a-z])|[cp]?[kmg]?pc)|pch(?![a-z])", re.IGNORECASE)

_LATEX = re.compile(r"\\(?:mathrm|textrm|text|rm|left|right)|[${}\\]")
_TYPESET = str.maketrans({"\u207b": "-", "\u2212": "-", "\xb9": "1", "\xb2": "2", "\xb3": "3", "~": " ", "\xb7": " "})
_ENDS_IN_VALUE = re.compile(r"(?<![\w^(])[0-9][0-9.e+-]*[ \[(]*$", re.IGNORECASE)
_ASSIGNS_VALUE = re.compile(r"[\])]? ?[:=] ?[-+]?\.?[0-9]")
_GLOSSARY_ENTRY = re.compile(r"\W*+(?!units?\b|col)([\w/, ]+):.*\($", re.IGNORECASE)
_ARGUMENTS = re.compile(r"\([kz](?:, ?z[^()]*)?\)")
_FILLERS = {"in", "is", "are", "given", "of", "and", "all", "comoving", "unit", "units", "with", "has", "have"}
_PROPER = ("physical", "proper")  # of lengths that are not comoving
_LONGEST_LINE = 2000


@dataclass(frozen=True)
class Statement:
    """A unit that a comment gives, and the `words` before it, in lower case. Without words it is for everything."""

    words: tuple[str, ...]
    unit: str


@lru_cache(maxsize=1024)
def mentions_unit(text: str) -> bool:
    """Whether a known unit is among the words of a text, as in "10^10 Msun/h"."""
    return bool(_NAMED_UNIT.search(_plain(text)))


def is_unit(text: str) -> bool:
    """Whether a text is a unit and nothing else."""
    return mentions_unit(text) and bool(_UNIT.fullmatch(_plain(text)))


def has_little_h(text: str) -> bool:
    """Whether the Hubble parameter h is a factor of a unit, or of a name such as "k/h"."""
    return bool(_LITTLE_H.search(_plain(text)))


def length_in(unit: str) -> str | None:
    """The length of which a unit is a power: "Mpc/h" for "h^3 Mpc^-3", "Mpc" for "1/Mpc". None if it holds none."""
    match = _LENGTH_UNIT.search(_plain(unit))
    if not match:
        return None
    length = {"": "pc", "k": "kpc", "m": "Mpc", "g": "Gpc"}[match["prefix"].lower()]
    return f"{length}/h" if has_little_h(unit) else length


def statements(lines: Iterable[str]) -> list[Statement]:
    """The units that comments give, in order: "Positions in Mpc / h", "k [1/Mpc]", "X/Y/Z: position (Mpc/h)".

    The unit of a value, as in "pivot = 0.05 / Mpc", describes no column and is left out.
    """
    found: list[Statement] = []
    for line in lines:
        if not mentions_unit(line[:_LONGEST_LINE]):
            continue
        text = _plain(line[:_LONGEST_LINE])
        start = 0
        for match in _UNIT.finditer(text):
            if not mentions_unit(match[0]):
                continue
            before = text[start : match.start()]
            if match[0].startswith("("):
                before += "("
            words = _subject_words(before)
            # In "k in h/Mpc and in 1/Mpc" the second unit has no words, and is not for everything.
            follows_general_unit = bool(found) and not found[-1].words
            is_afterthought = start > 0 and not words and not follows_general_unit
            is_of_value = _ENDS_IN_VALUE.search(before) or _ASSIGNS_VALUE.match(text, match.end())
            if not is_of_value and not is_afterthought:
                unit = _without_stray_brackets(match[0])
                neighbours = before.split()[-1:] + text[match.end() :].split()[:1]
                is_proper = any(word.strip("().,").lower() in _PROPER for word in neighbours)
                found.append(Statement(words, f"{unit} (physical)" if is_proper and length_in(unit) else unit))
            start = match.end()
    return found


def _subject_words(before: str) -> tuple[str, ...]:
    """The words that say what a unit is for. An entry of a glossary names them before its colon."""
    entry = _GLOSSARY_ENTRY.match(before)
    subject = entry[1] if entry and re.search(r"[a-z]", entry[1], re.IGNORECASE) else before
    words = re.findall(r"[^\W_]\w*", _ARGUMENTS.sub("", subject).lower())
    return tuple(word.rstrip("_") for word in words if word not in _FILLERS and word not in _PROPER)


def _without_stray_brackets(unit: str) -> str:
    if unit.count("(") > unit.count(")"):
        return unit.removeprefix("(")
    if unit.count("(") < unit.count(")"):
        return unit.removesuffix(")")
    if unit.startswith("(") and unit.find(")") == len(unit) - 1:
        return unit[1:-1]
    return unit


def _plain(text: str) -> str:
    """A text without LaTeX's markup or superscripts, and with single blanks."""
    text = re.sub(r"\\[,;! ]", " ", text)
    text = _LATEX.sub("", text).translate(_TYPESET)
    text = text.replace("littleh", "h").replace("hinv", "h^-1 ")  # astropy's name for h, and a programmer's
    return " ".join(text.split())
