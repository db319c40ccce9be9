"""Units as headers spell them, and the expressions that turn them into those assumed here.

A column plays a role, and each role has its unit: see `ASSUMED`. A unit is never applied, only compared with that.
"""

import math
import re
from dataclasses import dataclass
from typing import Literal

Role = Literal["length", "ra", "dec", "redshift", "velocity", "nbar"]
ASSUMED: dict[Role, str] = {
    "length": "Mpc/h",
    "ra": "degrees",
    "dec": "degrees",
    "redshift": "a redshift",
    "velocity": "km/s",
    "nbar": "(h/Mpc)^3",
}


@dataclass(frozen=True)
class Unit:
    """size x Mpc^length x s^time x degree^angle x h^h"""

    size: float = 1.0
    length: int = 0
    time: int = 0
    angle: int = 0
    h: int = 0

    def times(self, other: "Unit", power: int = 1) -> "Unit":
        """This unit, multiplied by a power of another."""
        return Unit(
            self.size * other.size**power,
            self.length + other.length * power,
            self.time + other.time * power,
            self.angle + other.angle * power,
            self.h + other.h * power,
        )


@dataclass(frozen=True)
class Conversion:
    """A value in the assumed unit is the file's value x factor x h^h_power x a^a_power, with a = 1 / (1 + z)."""

    factor: float
    h_power: int = 0
    a_power: int = 0

    @property
    def unknowns(self) -> list[str]:
        """The letters, of h and a, whose values only the catalog's owner knows."""
        return [letter for letter, power in (("h", self.h_power), ("a", self.a_power)) if power]

    def expression(self, column: str, h: str = "h", a: str = "a") -> str:
        """The converted column, with the texts `h` and `a` standing for those two numbers."""
        text = _scaled(column, self.factor)
        for number, power in ((h, self.h_power), (a, self.a_power)):
            if power:
                sign = "*" if power > 0 else "/"
                exponent = f"**{abs(power)}" if abs(power) > 1 else ""
                text += f" {sign} {number}{exponent}"
        return text


_KM = 1 / 3.0856775814913673e19  # Mpc
_HOUR_ANGLE = Unit(15, angle=1)
_SPELLINGS = {
    "pc parsec parsecs": Unit(1e-6, length=1),
    "kpc kiloparsec kiloparsecs": Unit(1e-3, length=1),
    "mpc megaparsec megaparsecs": Unit(length=1),
    "gpc gigaparsec gigaparsecs": Unit(1e3, length=1),
    "ly lyr": Unit(3.0660139e-7, length=1),
    "mly mlyr": Unit(0.30660139, length=1),
    "km kilometer kilometers kilometre kilometres": Unit(_KM, length=1),
    "m meter meters metre metres": Unit(1e-3 * _KM, length=1),
    "cm centimeter centimeters centimetre centimetres": Unit(1e-5 * _KM, length=1),
    "s sec second seconds": Unit(time=1),
    "yr year": Unit(3.15576e7, time=1),
    "myr": Unit(3.15576e13, time=1),
    "gyr": Unit(3.15576e16, time=1),
    "kms kmps": Unit(_KM, length=1, time=-1),
    "deg degs degree degrees": Unit(angle=1),
    "rad rads radian radians": Unit(180 / math.pi, angle=1),
    "arcmin arcminute arcminutes": Unit(1 / 60, angle=1),
    "arcsec arcsecond arcseconds": Unit(1 / 3600, angle=1),
    "mas": Unit(1 / 3_600_000, angle=1),
    "hr hrs hour hours hourangle": _HOUR_ANGLE,
    "h littleh hubble": Unit(h=1),
    "hinv invh": Unit(h=-1),
    "hseventy": Unit(1 / 0.7, h=1),
}
_WORDS = {word: unit for words, unit in _SPELLINGS.items() for word in words.split()}
_ASSUMED_UNITS: dict[Role, Unit] = {
    "length": Unit(length=1, h=-1),
    "ra": Unit(angle=1),
    "dec": Unit(angle=1),
    "redshift": Unit(299792.458 * _KM, length=1, time=-1),  # a redshift that has a unit is cz
    "velocity": Unit(_KM, length=1, time=-1),
    "nbar": Unit(length=-3, h=3),
}

_TYPESET = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00b7": " ", "\u00d7": " ", "\u00b0": "deg", "[": "(", "]": ")"}
    | {"\u207b": "-", "\u00b9": "1", "\u00b2": "2", "\u00b3": "3"}
)
# Applied in turn to a unit in small letters, these leave words, numbers, powers, slashes and brackets.
_RESPELLINGS = (
    (r"\\(?:mathrm|textrm|text|rm|it|left|right|cdot|times|[,;! ])|[$~{}'\"]", " "),  # LaTeX
    (r"[,;].*", ""),  # a remark
    (r"\*\*", "^"),
    (r"\^\s*\(\s*([-+]?\d+)\s*\)", r"^\1"),
    (r"(?<![a-z])[jb](?:2000|1950)(?:\.0)?", " "),  # an equinox
    (r"h[_ ]*70", "hseventy"),
    (r"h[_ ]*100", "h"),
    (r"[_ ](?:per|over)[_ ]", "/"),
    (r"(?<![a-z])[cp]([kmg]pc)", r"\1"),  # comoving or proper
    (r"([kmg]pc)cm", r"\1"),  # comoving, in yt
    (r"([kmg]pc)_?h(?![a-z])(?!\s*\^?\s*[-+]?\d)", r"(\1/h)"),  # Mpch and Mpc_h
    (r"^h([kmg]pc)$", r"\1/h"),
    (r"([kmg]pc)(?=h)|(?<![a-z])(h|hinv)(?=[kmg]pc)", r"\1\2 "),
    (r"(?<![a-z])([kc]?m)s(?=\s*\^?\s*-1)", r"\1 s"),  # kms-1
    (r"(?<![a-z])km_s(?![a-z])(?!\s*\^?\s*-)", "km/s"),
    (r"[*_]|\.(?!\d)", " "),
)
_TOKEN = re.compile(
    r"\s*(?:(?P<open>\()|(?P<slash>/)|(?:(?P<close>\))|(?P<word>[a-z]+)|(?P<number>[0-9.]+(?:e[-+]?[0-9]+)?))"
    r"(?:(?:\s*\^\s*|\s*(?=-))?(?P<power>[-+]?[0-9]{1,2}))?)"
)
_PROPER = re.compile(r"physical|proper|(?<![a-z])p[kmg]pc", re.IGNORECASE)


def mending(column: str, unit: str, role: Role) -> str | None:
    """The expression that turns a column in a declared unit into the unit of its role, such as "x / 1000".

    `column` is the column as an expression names it. Returns None if the unit is the one assumed, is not
    understood, or measures something else. The expression may hold the letters h and a, which the user has to
    replace with numbers: `conversion(unit, role).unknowns` lists them.
    """
    found = conversion(unit, role)
    return found.expression(column) if found else None


def conversion(unit: str, role: Role) -> Conversion | None:
    """What turns a declared unit into that of a role. None in the same cases as for `mending`."""
    ratio = _ratio(unit, role)
    if ratio is None or _has_dimension(ratio):
        return None
    is_proper = role in ("length", "nbar") and bool(_PROPER.search(unit))
    a_power = -_ASSUMED_UNITS[role].length if is_proper else 0
    if math.isclose(ratio.size, 1) and not ratio.h and not a_power:
        return None
    return Conversion(ratio.size, ratio.h, a_power)


def measures_something_else(unit: str, role: Role) -> bool:
    """Whether no factor can fit a declared unit to a role, as with degrees for a length."""
    ratio = _ratio(unit, role)
    return ratio is not None and _has_dimension(ratio)


def parse_unit(text: str) -> Unit | None:
    """The unit that a text spells, in the manner of FITS, astropy, LaTeX or a person. None if it is not understood."""
    text = text[:200].translate(_TYPESET).lower().strip()
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    if _TOKEN.sub("", text).strip():
        return None
    try:
        return _product(list(_TOKEN.finditer(text)))
    except (ValueError, ArithmeticError):
        return None


def _product(tokens: list[re.Match[str]]) -> Unit | None:
    """Multiply the terms out. A slash divides by the next term alone, and a stray word such as "comoving" is 1."""
    product = Unit()
    sign = 1
    outer: list[tuple[Unit, int]] = []  # the product and the sign before each open bracket
    for token in tokens:
        if token["slash"]:
            sign = -1
            continue
        if token["open"]:
            outer.append((product, sign))
            product = Unit()
            sign = 1
            continue
        if token["close"] and outer:
            term = product
            product, sign = outer.pop()
        elif token["number"]:
            term = Unit(float(token["number"]))
        elif token["word"] in _WORDS:
            term = _WORDS[token["word"]]
        elif token["close"] or token["power"] or sign < 0:
            return None
        else:
            continue
        product = product.times(term, sign * int(token["power"] or 1))
        sign = 1
    return product if not outer and 0 < product.size < math.inf else None


def _ratio(unit: str, role: Role) -> Unit | None:
    """A declared unit over the assumed one, or None if it is not understood or is a pure number."""
    declared = parse_unit(unit)
    if role in ("ra", "dec") and declared == _WORDS["h"]:
        declared = _HOUR_ANGLE
    if declared is None or not _has_dimension(declared):
        return None
    return declared.times(_ASSUMED_UNITS[role], -1)


def _has_dimension(unit: Unit) -> bool:
    return bool(unit.length or unit.time or unit.angle)


def _scaled(column: str, factor: float) -> str:
    """A column times a factor, as a person would write it."""
    if math.isclose(factor, 1):
        return column
    if math.isclose(factor, 180 / math.pi):
        return f"degrees({column})"
    return f"{column} * {factor:.10g}" if factor > 1 else f"{column} / {1 / factor:.10g}"
