"""What the columns of a spectrum's table hold, from the names that people give them.

A column's role is one of `ROLES` or a multipole such as "P2". It is None for a column that is not used.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

from ensemble.text.columns import header_readings
from ensemble.text.labels import Label, Labels, readings

ColumnRoles = Sequence[str | None]

# The spellings are in lower case, without blanks, hyphens and underscores.
ROLES = {
    "k": r"k(cen|cent|center|centre|mid|c|bin|hmpc|centerbin|/h)?|wavenumber",
    "k_eff": r"k(eff|avg|av|ave|mean)",
    "k_low": r"k(low|lo|min|lower|left)",
    "k_high": r"k(high|hi|max|upper|up|right)",
    "ell": r"ell|l|pole|multipole",
    "modes": r"n?modes|nmode?|nk|num(berof)?modes",
    "shot_noise": r"p?shot(noise)?|sn",
    "P0": r"pk?|power|mono(pole)?|monopolepshotnoise",
    "P1": r"dipole",
    "P2": r"quad(rupole)?",
    "P3": r"oct[ou]pole",
    "P4": r"hexa?(decapole)?",
}
_POLE = re.compile(r"(?:p|pk|power|pole)?(?:l|ell)?=?(?<=[a-z=])([0-9]{1,2})k?")
_LESS_SHOT_NOISE = re.compile(r"(?<=\S)-(?:p?_?shot_?(?:noise)?|sn)$", re.IGNORECASE)
_NO_NAME = re.compile(r"[\[(].*|.*:|[0-9]+\.")
_OF_ANOTHER_TABLE = re.compile(r"(k|r|s|mu)(1|2|cen|mid|eff|avg)*|xi.*|sig(ma)?p?[0-9]*|(p.*)?err.*|k\*?p.*")


@lru_cache(maxsize=1024)
def role(name: str) -> str | None:
    """The role of a column with this name."""
    key = _key(_LESS_SHOT_NOISE.sub("", name))
    pole = _POLE.fullmatch(key)
    if pole:
        return f"P{int(pole[1])}"
    for known, spellings in ROLES.items():
        if re.fullmatch(spellings, key):
            return known
    return None


def roles_of(labels: Sequence[Label]) -> list[str | None]:
    """The role of each column of a header."""
    return [role(label.name + label.remark) for label in labels]


def is_pole(role: str | None) -> bool:
    return role is not None and role.startswith("P")


def is_complete(roles: ColumnRoles) -> bool:
    """Whether the roles make a spectrum: a wavenumber and a multipole."""
    has_k = "k" in roles or "k_eff" in roles or {"k_low", "k_high"} <= set(roles)
    return has_k and any(map(is_pole, roles))


def is_free_of_shot_noise(labels: Sequence[Label]) -> bool:
    """Whether the monopole's name says so, as "Monopole-Pshotnoise" does."""
    return any(role(label.name) == "P0" and _LESS_SHOT_NOISE.search(label.name) for label in labels)


def find_labels(header: Sequence[str], width: int) -> Labels:
    """The labels in the last header line that names all the columns of a spectrum; none if no line does."""
    lines = [re.sub("number of modes", "modes", line, flags=re.IGNORECASE) for line in header]
    for reading in header_readings(lines):
        labels = _worded(reading)
        for candidate in (labels, _without_preamble(labels)):
            if len(candidate) == width and is_complete(roles_of(candidate)):
                return candidate
    return ()


def contrary_line(header: Sequence[str], width: int) -> str | None:
    """A header line that speaks against reading the columns as k, P0, P2, ..."""
    assumed = {f"P{2 * index}" for index in range(width - 1)}
    for line in reversed(header):
        for reading in readings(line):
            keys = [_key(label.name + label.remark) for label in _worded(reading)]
            poles = {role(key) for key in keys if _POLE.fullmatch(key)}
            has_foreign_name = any(map(_OF_ANOTHER_TABLE.fullmatch, keys))
            lists_columns = has_foreign_name and (len(keys) == width or bool(poles))
            if lists_columns or not poles <= assumed:
                return line
    return None


def _key(name: str) -> str:
    """A name as the spellings are written: "P_2(k)" and "P(l=2)" give "p2"."""
    name = name.lower()
    name = re.sub(r"\((p_?[0-9]+)(?:\(k\))?\)", r"\1", name)  # sigma(P0) is not P0
    name = re.sub(r"\((?:k, ?)?(?:l|ell) ?= ?([0-9]+)\)", r"\1", name)
    name = re.sub(r"\[[^\[\]]*\]|\([^()]*\)", "", name)
    return re.sub(r"[_\-{}$\\'# ]", "", name)


def _worded(labels: Labels) -> Labels:
    """The labels that can name a column: not a unit by itself, a caption, or the gap above the index of pandas."""
    return tuple(label for label in labels if re.search(r"\w", label.name) and not _NO_NAME.fullmatch(label.name))


def _without_preamble(labels: Labels) -> Labels:
    """The known names, if all unknown words come first, as in "the columns are k P0 P2"."""
    roles = roles_of(labels)
    unknown = roles.count(None)
    return labels[unknown:] if all(roles[unknown:]) else ()
