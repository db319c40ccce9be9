"""The parser of one header line, for catalogs, small tables and spectra alike.

x(17)             Rockstar and powspec number their columns
1:k (h/Mpc)       so does CLASS, in front
x [Mpc/h]         a unit, in either kind of bracket, with or without the blank
P (Mpc/h)^3
A[x]   P(k)       a bracket that holds no unit is part of the name
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from ensemble.text.dialect import COMMENT
from ensemble.text.units import mentions_unit

# To split a line, each bracket is first hidden behind _OPEN and as many _INSIDE as keep its length.
_OPEN, _INSIDE = "\x01", "\x02"
_INNERMOST_BRACKET = re.compile(r"\[[^\[\]()]*\]|\([^\[\]()]*\)")
_QUOTED = re.compile(r'"[^"]*"')
_LAST_BRACKET = re.compile(rf"({_OPEN}{_INSIDE}*)(\$?(?:\^|\*\*)?[{{(]?-?[0-9]\}}?\$?|\u207b?\u00b3)?$")

_WORD_AND_BRACKETS = re.compile(rf"\S+(?:\s+{_OPEN}\S*)*")
_WORD = re.compile(r"\S+")
_WORD_AMONG_MARKS = re.compile(rf"[^\s,;|#]+(?:\s+{_OPEN}[^\s,;|#]*)*")

_COMMENT_MARKS = re.compile(r"[\s#%!/]*")
_USUAL_CAPTION = re.compile(r"\s*(?:columns?|fields|format|units?)\s*[:=]", re.IGNORECASE)
_ANY_CAPTION = re.compile(r"\s*[a-z][a-z ]{3,}[:=]", re.IGNORECASE)
_NUMBER_IN_FRONT = re.compile(r'(?<![^\s,;|"])(?:\[([0-9]{1,4})\]|\(([0-9]{1,4})\)|([0-9]{1,4})[:.)](?![0-9]))')
_NUMBER_BEHIND = re.compile(r" ?\(([0-9]{1,4})\)$")
_NO_UNIT = ("", "-", "--", "none", "dimensionless", "unitless")


@dataclass(frozen=True)
class Label:
    """What a header says of one column.

    For "z (observed)(3)" that is the whole `spelling`, the `name` "z" and the `remark` "(observed)".
    `unit` is as the header spells it, and empty if it gives none.
    """

    spelling: str
    name: str
    unit: str = ""
    remark: str = ""
    numbered: bool = False


Labels = tuple[Label, ...]


@lru_cache(maxsize=256)
def readings(line: str) -> tuple[Labels, ...]:
    """The ways to read a line as the labels of columns, the likeliest first. Callers pick by the table's width."""
    if COMMENT.match(line):
        line = line[_length_of(_COMMENT_MARKS, line) :]
    line = line[_length_of(_USUAL_CAPTION, line) :]
    texts = [line, line[_length_of(_ANY_CAPTION, line) :]]

    found = []
    for text in dict.fromkeys(texts):
        found.append(_numbered_in_front(text))
        found += [_labels(fields) for fields in _splits(text)]
    return tuple(dict.fromkeys(labels for labels in found if labels))


def bracketed(text: str) -> str | None:
    """What a text such as "[Mpc/h]" holds within its brackets; None if it is not just one bracket."""
    match = _LAST_BRACKET.fullmatch(_hide_brackets(text))
    if not match:
        return None
    has_power = bool(match[2])
    return f"({text[1 : match.end(1) - 1]}){match[2]}" if has_power else text[1:-1].strip()


def label_of(text: str) -> Label:
    """The label of a text that describes one column alone."""
    return _label(text, text, numbered=False)


def _length_of(prefix: re.Pattern[str], line: str) -> int:
    match = prefix.match(line)
    return match.end() if match else 0


def _hide_brackets(text: str) -> str:
    def hidden(match: re.Match[str]) -> str:
        return _OPEN + _INSIDE * (len(match[0]) - 1)

    for _ in range(3):  # as deep as units nest
        text = _INNERMOST_BRACKET.sub(hidden, text)
    return text


def _splits(line: str) -> list[list[str]]:
    """The fields of a line by each separator in turn. Quotes and brackets protect what they hold."""
    hidden = _QUOTED.sub(lambda match: "_" * len(match[0]), line)
    hidden = _hide_brackets(hidden)
    uncommented = re.split(r"[ \t]#", hidden, maxsplit=1)[0]

    all_spans = []
    for separator in "\t,;|":
        if separator in uncommented:
            cuts = [index for index, character in enumerate(uncommented) if character == separator]
            bounds = [-1, *cuts, len(uncommented)]
            all_spans.append([(cut + 1, end) for cut, end in pairwise(bounds)])
    trimmed = uncommented.strip()
    if trimmed.startswith("|") and trimmed.endswith("|"):  # a frame, as in IPAC's tables, has no cells outside it
        within_frame = all_spans[-1][1:-1]
        all_spans.insert(-1, within_frame)
    for pattern, text in ((_WORD_AND_BRACKETS, uncommented), (_WORD, uncommented), (_WORD_AMONG_MARKS, hidden)):
        all_spans.append([match.span() for match in pattern.finditer(text)])
    return [[_unquoted(line[start:end]) for start, end in spans] for spans in all_spans]


def _unquoted(field: str) -> str:
    field = field.strip()
    if len(field) > 1 and field[0] == field[-1] == '"':
        return field[1:-1].replace('""', '"').strip()
    return field


def _counts_columns(numbers: list[int]) -> bool:
    """Whether numbers start as those of columns do."""
    return numbers[:2] in ([0, 1], [1, 2])


def _numbered_in_front(line: str) -> Labels:
    """The labels of a line such as "1:k (h/Mpc) 2:P" or "[0] k, [1] P"; none for any other."""
    marks = list(_NUMBER_IN_FRONT.finditer(line))
    numbers = [int(mark[1] or mark[2] or mark[3]) for mark in marks]
    if not _counts_columns(numbers) or line[: marks[0].start()].strip(' \t"'):
        return ()
    ends = [mark.start() for mark in marks[1:]] + [len(line)]
    labels = []
    for mark, end in zip(marks, ends, strict=True):
        spelling = line[mark.start() : end].strip(' \t,;|"')
        text = spelling[len(mark[0]) :].strip()
        labels.append(_label(spelling, text, numbered=True))
    return tuple(labels)


def _labels(fields: list[str]) -> Labels:
    marks = [_NUMBER_BEHIND.search(field) for field in fields]
    numbered = _counts_columns([int(mark[1]) for mark in marks[:2] if mark])
    labels = []
    for field, mark in zip(fields, marks, strict=True):
        text = field[: mark.start()] if numbered and mark else field
        labels.append(_label(field, text, numbered))
    return tuple(labels)


def _label(spelling: str, text: str, numbered: bool) -> Label:
    """Take the brackets off the end of a text, for as long as they hold a unit or stand apart."""
    name = text
    unit = ""
    remark = ""
    hidden = _hide_brackets(text)
    for _ in range(3):
        match = _LAST_BRACKET.search(hidden, 1, len(name))
        if not match:
            break
        bracket = name[match.start() :]
        content = bracketed(bracket) or ""
        stands_apart = name[match.start() - 1].isspace()
        if mentions_unit(content) or (content == "h" and bracket.startswith("[")):  # "h" alone is hours
            unit = content
        elif content.lower() not in _NO_UNIT:
            if not stands_apart:
                break
            remark = bracket + remark
        name = name[: match.start()].rstrip()
    return Label(spelling, name, unit, remark, numbered)
