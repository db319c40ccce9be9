"""The candidates for the coordinates, by the columns' names, their values and their declared units."""

import math
import re
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

import numpy as np

from ensemble.catalogs import units
from ensemble.catalogs.settings import AXES
from flows.campaign.starter import forms
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.draft import Candidate, Draft
from flows.campaign.starter.forms import MAX_REDSHIFT, Space

SPEED_OF_LIGHT = 299792.458  # km/s
MAX_DISTANCE = 6000  # Mpc/h; a column that passes this beside RA and DEC is cz
MAX_LENGTH = 20_000  # Mpc/h; positions that span more are in another unit

# The usual names of each quantity. Those of the redshift are bare.
RA = "ra(_?deg|_?j2000|_gal|_obs)?|right_ascension|alpha_j2000"
DEC = "dec(_?deg|_?j2000|_gal|_obs)?|dej2000|declination|delta_j2000"
CZ = "cz(cmb)?|vcmb"
REDSHIFT = f"z(spec)?|redshift(gal)?|{CZ}"


@dataclass
class Coordinates:
    """A candidate for `sky` or `position`, with `notes` that explain it and `questions` that only the user can answer.

    `los` is the axis along which a box's positions are in redshift space, if the columns show one.
    """

    key: Literal["sky", "position"]
    expressions: list[str] = field(default_factory=list)
    bare: list[str] = field(default_factory=list)  # the columns in the expressions
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    los: str | None = None

    @property
    def value(self) -> list[str] | str:
        return joined(self.expressions)

    def add(self, columns: ColumnSample, column: str, role: units.Role) -> None:
        """Take a column as the next coordinate, converted from the unit that the header declares."""
        unit = columns.unit(column)
        conversion = units.conversion(unit, role)
        declared = f"The header declares {unit}"
        if conversion and conversion.unknowns:
            letters = " and ".join(conversion.unknowns)
            self.questions.append(f"{declared}, not {units.ASSUMED[role]}: write your value in place of {letters}.")
        elif conversion:
            self.notes.append(f"{declared}, which is converted.")
        elif units.measures_something_else(unit, role):
            self.questions.append(f"{declared} for {column}, which cannot become {units.ASSUMED[role]}.")
        self.bare.append(column)
        self.expressions.append(conversion.expression(column) if conversion else column)


def joined(components: list[str]) -> list[str] | str:
    """Three expressions, or the name of the one column whose components they are."""
    vector = components[0].removesuffix("[0]")
    return vector if components == [f"{vector}[{index}]" for index in range(3)] else components


def write(draft: Draft, table: str, columns: ColumnSample, readings: list[Coordinates]) -> None:
    """Decide the coordinates in a table of the draft, among `readings` of one kind."""
    if not readings:
        draft.ask(f"{table}.sky", _question_without_candidates(columns))
        return
    key = f"{table}.{readings[0].key}"
    candidates = [Candidate(one.value, " ".join(dict.fromkeys(one.notes))) for one in readings]
    questions = " ".join(dict.fromkeys(question for one in readings for question in one.questions))
    if questions:
        draft.ask(key, f"{questions} {columns.listed()}", *candidates)
    else:
        draft.decide(key, candidates, columns.listed(), "The table has these coordinates in several forms.")


def _question_without_candidates(columns: ColumnSample) -> str:
    if columns.table.named:
        ways = "Name RA, DEC and redshift; or two angles with `distance`; or `position`."
        has_id = any("targetid" in name for name in columns.names.values())
        hint = " If another file holds them by TARGETID, name that in `parent`." if has_id else ""
        return f"{ways}{hint} {columns.listed()}"
    spans = ", ".join("{:.4g} to {:.4g}".format(*columns.span(column)) for column in list(columns.names)[:8])
    return (
        f"The file has no header, and the ranges of its columns ({spans}) do not show what they are. Name all "
        f"{len(columns.table.widths)} in `columns`; then name RA, DEC and redshift here, or give `position` instead."
    )


def find_sky(columns: ColumnSample) -> list[Coordinates]:
    """Each pair of angles with each redshift, as it is and with any shift that it may lack."""
    angles = _angles(columns)
    named = [column for column, name in columns.names.items() if re.fullmatch(REDSHIFT, forms.bare(name))]
    named = [column for column in named if angles and not _is_cartesian(columns, column, angles[0][1])]
    if not named:
        return []
    moving = forms.motions(columns)
    usual = [column for column in named if column not in moving] or named
    redshifts = forms.observed(columns, usual, "z")
    sensible = [column for column in redshifts if _is_cz(columns, column) or forms.holds_redshifts(columns, column)]
    found: list[Coordinates] = []
    for (ra, dec), redshift in product(angles, sensible or redshifts):
        sky = _sky(columns, ra, dec, redshift)
        found.append(sky)
        if not forms.is_shifted(columns, redshift, usual):
            found += [_moved(sky, *motion) for motion in forms.moving_sets(columns)]
    return _distinct(columns, found)


def _is_cz(columns: ColumnSample, column: str) -> bool:
    """By its name, or by values that are positive and too large for a distance."""
    low, high = columns.span(column)
    return bool(re.fullmatch(CZ, forms.bare(columns.names[column]))) or (high > MAX_DISTANCE and low > -0.1 * high)


def _angles(columns: ColumnSample) -> list[tuple[str, str]]:
    """The pairs with the usual names, and those named after them, such as RA_REC and DEC_REC, that follow the first."""
    pairs = list(zip(columns.find_all(RA), columns.find_all(DEC), strict=False))
    for ra in columns.find_all(r"(\w+_)?ra(_\w+)?") if pairs else []:
        dec = columns.find(re.sub(r"(?<![a-z])ra(?![a-z])", "dec", columns.names[ra]))
        if dec and forms.space(columns.names[ra]) is not Space.REAL and columns.follows(ra, pairs[0][0]):
            pairs.append((ra, dec))
    return list(dict.fromkeys(pairs))


def _is_cartesian(columns: ColumnSample, column: str, dec: str) -> bool:
    """Whether a column that is named like a redshift is a length."""
    if units.measures_something_else(columns.unit(column), "redshift"):
        return True
    triple = forms.triples(columns, columns.names).get("#")
    if not triple or column not in triple[2]:
        return False
    if not forms.holds_redshifts(columns, column):
        return True
    # Lengths in Gpc are as small as redshifts, but then z / sqrt(x^2 + y^2) is the tangent of DEC.
    x, y, z, angle = map(columns.values, (triple[0][0], triple[1][0], column, dec))
    is_one_table = len(x) == len(y) == len(z) == len(angle)
    return is_one_table and np.allclose(np.degrees(np.arctan2(z, np.hypot(x, y))), angle, atol=0.1)


def _sky(columns: ColumnSample, ra: str, dec: str, redshift: str) -> Coordinates:
    sky = Coordinates("sky", notes=["Taken as degrees and redshift."])
    sky.add(columns, ra, "ra")
    sky.add(columns, dec, "dec")
    is_declared = columns.unit(ra) or columns.unit(dec) or "deg" in ra.lower()
    if not is_declared and max(np.abs(columns.span(ra))) <= math.tau and max(np.abs(columns.span(dec))) <= math.pi / 2:
        sky.expressions = [f"degrees({angle})" for angle in sky.expressions]
        sky.questions.append("The angles are all small enough to be radians. If they are degrees, drop degrees().")
    sky.add(columns, redshift, "redshift")
    if forms.space(columns.names[redshift]) is Space.REAL:
        sky.notes.append(f"{redshift} is named like a redshift without peculiar velocities.")
    if forms.holds_redshifts(columns, redshift) or sky.expressions[2] != redshift:
        return sky
    sky.expressions[2] = f"{redshift} / {SPEED_OF_LIGHT}"
    if _is_cz(columns, redshift):
        sky.notes.append(f"{redshift} is taken as cz in km/s.")
    else:
        sky.questions.append(
            "{} runs from {:.4g} to {:.4g}. Is it cz in km/s?".format(redshift, *columns.span(redshift))
        )
    return sky


def _moved(sky: Coordinates, motion: list[str], is_velocity: bool) -> Coordinates:
    """The redshift with a shift added to it, or with a peculiar velocity."""
    ra, dec, z = sky.expressions
    shift = motion[0]
    if len(motion) == 3:
        vx, vy, vz = motion
        in_plane = f"{vx} * cos(radians({ra})) + {vy} * sin(radians({ra}))"
        shift = f"(({in_plane}) * cos(radians({dec})) + {vz} * sin(radians({dec})))"
    shifted = f"{z} + (1 + {z}) * {shift} / {SPEED_OF_LIGHT}" if is_velocity else f"{z} + {shift}"
    meaning = "a velocity in km/s" if is_velocity else "a shift in redshift"
    note = f"If {sky.bare[2]} is in real space, and {', '.join(motion)} is {meaning}."
    return Coordinates("sky", [ra, dec, shifted], sky.bare, [note])


def find_positions(columns: ColumnSample, periodic: bool) -> list[Coordinates]:
    """Each set of Cartesian positions, in redshift space where it is given so. A box is shifted along one axis."""
    triples = forms.positions(columns)
    taken = [column for triple in triples for axis in triple for column in axis]
    found = []
    for triple in triples:
        real = [axis[0] for axis in triple]
        seen = [forms.observed(columns, axis, name, taken) for axis, name in zip(triple, AXES, strict=True)]
        only_shifted = [index for index in range(3) if forms.space(columns.names[real[index]]) is Space.SHIFTED]
        moving = [index for index in range(3) if len(columns.distinct([real[index], *seen[index]])) > 1]
        los = max(only_shifted or moving, default=None)
        if periodic:
            seen = [seen[index] if index == los else [real[index]] for index in range(3)]
        for form in range(max(map(len, seen))):
            position = _position(columns, [axis[min(form, len(axis) - 1)] for axis in seen])
            position.los = None if los is None else AXES[los]
            if periodic and len(only_shifted) > 1:
                position.questions.append(
                    "Several axes are given only in redshift space, but a box may be shifted along one alone. Use "
                    "them if just the line of sight is shifted, and set spectrum.los to it."
                )
            elif periodic and position.los:
                position.notes.append(f"No axis but {position.los}, the line of sight, is taken in redshift space.")
            found.append(position)
    return _distinct(columns, found)


def _position(columns: ColumnSample, axes: list[str]) -> Coordinates:
    position = Coordinates("position", notes=["Taken as Mpc/h."])
    for axis in axes:
        position.add(columns, axis, "length")
    if any(map(columns.unit, axes)):
        return position
    widest = columns.width(axes[0])
    if widest > MAX_LENGTH:
        position.expressions = [f"{expression} / 1000" for expression in position.expressions]
        position.questions.append(f"The positions span {widest:.3g}, too much for Mpc/h. Are they in kpc/h?")
    elif 0 < widest < MAX_REDSHIFT:
        position.questions.append(f"The positions span only {widest:.3g}. Multiply them by their unit in Mpc/h.")
    return position


def _distinct(columns: ColumnSample, readings: list[Coordinates]) -> list[Coordinates]:
    """Readings with the same values are one. Those with questions may hold unknowns, so they are not compared."""
    if any(reading.questions for reading in readings):
        return readings
    kept: list[Coordinates] = []
    for reading in readings:
        if not any(all(map(columns.same, one.expressions, reading.expressions)) for one in kept):
            kept.append(reading)
    return kept
