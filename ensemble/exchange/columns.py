"""What the columns of a table hold, from the names that people give them."""

import re
from collections.abc import Sequence

ROLES = {
    "k": r"k(cen|cent|center|centre|mid|c|bin|hmpc)?|wavenumber",
    "k_eff": r"k(eff|avg|av|ave|mean)",
    "k_low": r"k(low|lo|min|lower|left)",
    "k_high": r"k(high|hi|max|upper|up|right)",
    "ell": r"ell|l|pole|multipole",
    "modes": r"n?modes|nmode?|nk|nummodes",
    "shot_noise": r"p?shot(noise)?|sn",
    "P0": r"pk?|power|mono(pole)?",
    "P1": r"dipole",
    "P2": r"quad(rupole)?",
    "P3": r"oct[ou]pole",
    "P4": r"hexa?(decapole)?",
}
_POLE = re.compile(r"(?:p|pk|power|pole)?(?:l|ell)?=?(?<=[a-z=])([0-9]{1,2})k?")
_OF_ANOTHER_TABLE = re.compile(r"(k|r|s|mu)(1|2|cen|mid|eff|avg)*|xi.*|sig(ma)?p?[0-9]*|(p.*)?err.*|k\*?p.*")


def _plain(name: str) -> str:
    return re.sub(r"[_\-{}$\\]", "", name.lower())


def role(name: str) -> str | None:
    """One of ROLES or a multipole such as "P2"; None for a column that is not used."""
    name = _plain(name)
    if pole := _POLE.fullmatch(name):
        return f"P{int(pole[1])}"
    return next((role for role, spellings in ROLES.items() if re.fullmatch(spellings, name)), None)


def is_pole(role: str | None) -> bool:
    return role is not None and role.startswith("P")


def is_complete(roles: Sequence[str | None]) -> bool:
    """Whether the roles make a spectrum: a wavenumber and a multipole."""
    has_k = "k" in roles or "k_eff" in roles or {"k_low", "k_high"} <= set(roles)
    return has_k and any(map(is_pole, roles))


def names(line: str) -> list[str]:
    """The column names of a header line, without its label, units and numbering."""
    line = re.sub(r"^[\s#%!/]*(?:[a-z ]{4,}[:=])?", "", line, flags=re.IGNORECASE)
    line = re.sub(r"\((p_?[0-9]+)(?:\(k\))?\)", r"_\1", line, flags=re.IGNORECASE)  # sigma(P0) is not P0
    line = re.sub(r"\((?:l|ell) ?= ?([0-9]+)\)", r"\1", line, flags=re.IGNORECASE)
    line = re.sub(r"(?:\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\))(?:(?:\^|\*\*)-?[0-9]|\u00b3)?", " ", line)
    line = re.sub(r"(?<!\S)[0-9]+[:.](?![0-9])", " ", line)
    found = [name for name in re.split(r"[\s,;|\"'#]+", line) if re.search(r"\w", name)]
    return ["index", *found] if line.startswith(",") else found  # pandas leaves its index unnamed


def header_roles(header: Sequence[str], width: int) -> list[str | None] | None:
    """The roles in the last header line that names all the columns; None if no line does."""
    for line in reversed(header):
        roles = [role(name) for name in names(line)]
        for reading in (roles, [one for one in roles if one] if _is_preamble(roles) else []):
            if len(reading) == width and is_complete(reading):
                return list(reading)
    return None


def _is_preamble(roles: list[str | None]) -> bool:
    """Whether all the unknown words come first, as in "the columns are k P0 P2"."""
    return all(roles[roles.count(None) :])


def contrary_line(header: Sequence[str], width: int) -> str | None:
    """A header line that speaks against reading the columns as k, P0, P2, ..."""
    assumed = {f"P{2 * index}" for index in range(width - 1)}
    for line in reversed(header):
        words = names(line)
        poles = {role(word) for word in words if _POLE.fullmatch(_plain(word))}
        foreign = [word for word in words if _OF_ANOTHER_TABLE.fullmatch(_plain(word))]
        lists_columns = bool(foreign) and (len(words) == width or bool(poles))
        if lists_columns or (not poles <= assumed):
            return line
    return None
