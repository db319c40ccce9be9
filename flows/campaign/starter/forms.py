"""The forms in which a table may hold one coordinate: in real space, in redshift space, or as a shift."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from enum import IntEnum

from flows.campaign.starter.columns import UNNAMED, ColumnSample

MAX_REDSHIFT = 10
MAX_SHIFT = 200  # Mpc/h; what spans more is a velocity

# The columns along x, y and z. Each axis has a list of its forms.
Triple = list[list[str]]

_REAL = re.compile(r"real(_?space)?|true|cos(mo)?(?![a-z])|no_?rsd")
_SHIFTED = re.compile(r"rsd|observed|(?<=.)obs|(?<=_)(s|red)(?![a-z])")
_POSITION = re.compile(r"#(gal|com|l2com|ic|ini(t(ial)?)?|fin(al)?)?|(?!.*err)[^/]*(pos|coord|xyz)[^/]*")
_SHIFT = re.compile(r"(?<!red)shift(?!ed)|offset|disp|psi|^d(elta)?_?([xyzs](_|$|rsd|pec)|redshift|pos)")
_VELOCITY = re.compile(r"vel|pec|(^|_)p?v_?([xyzr0-3]|los|par|$)|^v_|^u_?[xyz]$")


class Space(IntEnum):
    """What a column's name says of its space. A spectrum is of the first that the table has."""

    SHIFTED = 0
    PLAIN = 1
    REAL = 2


def space(name: str) -> Space:
    """The space that a plain name states."""
    if _REAL.search(name):
        return Space.REAL
    return Space.SHIFTED if _SHIFTED.search(name) else Space.PLAIN


def bare(name: str) -> str:
    """A plain name without its separators and the word for its space."""
    return _SHIFTED.sub("", _REAL.sub("", name)).replace("_", "")


def holds_redshifts(columns: ColumnSample, column: str) -> bool:
    """Whether a column's values can be redshifts. A few may be flags, such as -1."""
    return not (columns.span(column, 50)[0] <= 0 or columns.span(column)[1] >= MAX_REDSHIFT)


def observed(columns: ColumnSample, usual: list[str], axis: str, taken: Collection[str] = ()) -> list[str]:
    """The candidates for a coordinate, of which `usual` are the forms that its names show.

    Names tell real space from redshift space. A further column that follows these, and is not `taken`, may be either.
    """
    related = columns.find_all(rf"[^/]*({axis}|redshift|los|rsd)[^/]*|s|{UNNAMED}")
    followers = [one for one in related if one not in (*usual, *taken) and columns.follows(one, usual[0])]
    spaces = {one: space(columns.names.get(one, "")) for one in usual + followers}
    usual = usual + [one for one in followers if bare(columns.names[one]) == axis]
    best = min(spaces[one] for one in usual)
    unexplained = [one for one in followers if one not in usual and spaces[one] is not Space.REAL]
    return columns.distinct([one for one in usual if spaces[one] is best] + unexplained)


def is_shifted(columns: ColumnSample, chosen: str, usual: list[str]) -> bool:
    """Whether a form is known to be in redshift space: its name says so, or it differs from that in real space."""
    real = [one for one in usual if space(columns.names.get(one, "")) is Space.REAL and not columns.same(one, chosen)]
    return bool(real) or space(columns.names.get(chosen, "")) is Space.SHIFTED


def triples(columns: ColumnSample, among: Iterable[str]) -> dict[str, Triple]:
    """The sets of columns whose names differ only in their axis and space, by their bare name with # for the axis."""
    found: dict[str, Triple] = defaultdict(lambda: [[], [], []])
    for column in sorted(among, key=lambda one: -space(columns.names[one])):  # real space first
        name = bare(columns.names[column])
        for letter in re.finditer("[xyz]", name):
            found[f"{name[: letter.start()]}#{name[letter.end() :]}"]["xyz".index(letter[0])].append(column)
    return {stem: found[stem] for stem in sorted(found, key=len) if all(found[stem])}


def positions(columns: ColumnSample) -> list[Triple]:
    """The sets that are named as positions are, and any others that cover the same ranges."""
    moving = motions(columns)
    found = triples(columns, [one for one in columns.names if one not in moving and "/" not in columns.names[one]])
    for x, _, z in found.values():
        if columns.width(x[0]) > MAX_REDSHIFT:
            z[:] = [one for one in z if not holds_redshifts(columns, one)]
    named = [triple for stem, triple in found.items() if all(triple) and _POSITION.fullmatch(stem)]
    others = [triple for triple in found.values() if all(triple) and triple not in named]
    if not named:
        return [triple for triple in others if columns.width(triple[0][0]) > MAX_REDSHIFT]

    def is_alike(column: str) -> bool:
        return any(columns.covers_alike(column, columns, axis[0]) for axis in named[0])

    unnamed = [[one] for one in columns.find_all(UNNAMED) if one not in moving and is_alike(one)]
    others += [unnamed[start : start + 3] for start in range(0, len(unnamed) - 2, 3)]
    return named + [triple for triple in others if all(is_alike(axis[0]) for axis in triple)]


def motions(columns: ColumnSample) -> dict[str, bool]:
    """The columns that may move an object along the line of sight, and whether each is a velocity or else a shift."""
    found = {}
    for column, name in columns.names.items():
        is_named = _SHIFT.search(name) or _VELOCITY.search(name)
        is_unnamed = re.fullmatch(UNNAMED, name)
        if not (is_named or is_unnamed or "rsd" in name):
            continue
        low, high = columns.span(column)
        is_centred = min(-low, high) > 0.25 * max(-low, high)
        is_peaked = is_centred and columns.span(column, 25)[1] - columns.span(column, 25)[0] < 0.4 * (high - low)
        if is_named and (is_centred or (high > low and re.fullmatch(r"v(el\w*)?_?[xyz]", name))):
            found[column] = not _SHIFT.search(name)
        elif is_peaked and (is_unnamed or high - low < MAX_SHIFT):
            found[column] = high - low > MAX_SHIFT
    return found


def moving_sets(columns: ColumnSample) -> list[tuple[list[str], bool]]:
    """The `motions` as sets along x, y and z, or as single columns along the line of sight."""
    found = motions(columns)
    sets = [list(one) for triple in triples(columns, found).values() for one in zip(*triple, strict=False)]
    numbered = [one for one in columns.find_all(r"\D+\d+") if one in found]
    if len(numbered) % 3 == 0:
        sets += [numbered[start : start + 3] for start in range(0, len(numbered), 3)]
    sets += [[one] for one in found if not any(one in members for members in sets)]
    return [(members, found[members[-1]]) for members in sets]
