"""A file that was cut inside its last number still parses. That number is then shorter than those above it."""

import re
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.text.dialect import Dialect

ROWS_COMPARED = 200
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212]?[.,]?[0-9]")
_EXPONENT = re.compile(r"[ed][-+]?([0-9]+)j?$", re.IGNORECASE)


class Truncation(IntEnum):
    """How sure it is that a file stops within a number."""

    NO = 0
    POSSIBLE = 1  # some of the numbers above are longer
    LIKELY = 2  # a few numbers above are padded to one greater length
    CERTAIN = 3  # many numbers above are all longer


def check_ending(
    path: str | Path, dialect: Dialect, lines: Sequence[str], warn: Truncation, refuse: Truncation
) -> None:
    """Warn of a cut that is at least as sure as `warn`, and refuse one as sure as `refuse`.

    `lines` are the file's last. The very last is empty if the file ends with a newline.
    """
    cut = _judge(dialect, lines)
    if cut >= refuse:
        last = dialect.fields(lines[-1])[-1][:40]
        raise InputError(
            f"{path} seems cut short: its last number, {last!r}, lacks digits. If it is whole, end it with a newline."
        )
    if cut >= warn:
        doubts.warn("last-line", f"{path} stops without a newline, so it may be cut short. If it is whole, add one.")


def _judge(dialect: Dialect, lines: Sequence[str]) -> Truncation:
    last_row = dialect.fields(lines[-1])
    if not last_row or lines[-1][-1].isspace():
        return Truncation.NO
    last = last_row[-1]
    if last.lstrip("+-").lower() in ("nan", "inf"):
        return Truncation.NO
    rows = [dialect.fields(line) for line in lines[-ROWS_COMPARED:-1]]
    above = [row[-1] for row in rows if len(row) == len(last_row) and _STARTS_AS_NUMBER.match(row[-1])]
    if not above:
        return Truncation.NO

    length = _length(last, dialect)
    lengths = {_length(number, dialect) for number in above}
    if length >= max(lengths):
        return Truncation.NO
    if length >= min(lengths):
        return Truncation.POSSIBLE
    uniform = len(lengths) == 1
    if len(above) >= (10 if uniform else 100):
        return Truncation.CERTAIN
    if uniform and len(above) > 1 and _lacks_padding(last, above, dialect):
        return Truncation.LIKELY
    return Truncation.POSSIBLE


def _length(number: str, dialect: Dialect) -> tuple[int, int]:
    """The count of a number's parts around its decimal mark, and the characters in the last of them."""
    parts = number.lstrip("+-").split(dialect.decimal)
    return len(parts), len(parts[-1])


def _lacks_padding(last: str, above: Sequence[str], dialect: Dialect) -> bool:
    """Whether a program wrote the numbers above in a fixed format, to which the last does not keep."""
    exponent_digits = [_exponent_digits(number) for number in above]
    if all(exponent_digits):
        return _exponent_digits(last) < min(exponent_digits)
    return any(dialect.decimal in number and number.endswith("0") for number in above)


def _exponent_digits(number: str) -> int:
    exponent = _EXPONENT.search(number)
    return len(exponent[1]) if exponent else 0
