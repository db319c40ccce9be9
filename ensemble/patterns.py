"""File patterns such as `mocks/galaxies_{mock:04d}_*.fits`, and lists of mock numbers such as `1-100,205`."""

import glob
import os
import re
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from ensemble.errors import InputError

MAX_MOCKS = 1_000_000
MAX_MOCK_NUMBER = 2**31 - 1

_TOKEN = re.compile(
    r"(?P<brace>\{\{|\}\})|\{mock(?::(?P<digits>0\d{1,2})?d?)?\}(?P<mock>)|(?P<stray>[{}])"
    r"|\[(?P<escaped>[*?[])\]|(?P<wild>\*\*/|\*+|\?|\[!?[^/\]]+\])|(?P<plain>.)",
    re.DOTALL,
)


def escape(text: str) -> str:
    """The pattern that matches just this text."""
    return glob.escape(text).replace("{", "{{").replace("}", "}}")


def has_mock(pattern: str) -> bool:
    """Whether the pattern holds the mock's number."""
    return any(kind == "mock" for kind, _ in _tokens(pattern))


def fill(pattern: str, mock: int) -> str:
    """The pattern for one mock as a person would write it; without wildcards, the file's path."""
    return "".join(format(mock, text) if kind == "mock" else text for kind, text in _tokens(pattern))


def expand(pattern: str, mock: int) -> list[Path]:
    """The files of one mock that exist, in natural order."""
    tokens = _tokens(pattern)
    literal = fill(pattern, mock)
    if os.path.lexists(literal):  # also a name with brackets in it
        return [Path(literal)]
    names = [name for name in _glob(tokens, mock) if re.fullmatch(_regex(tokens, mock), name, re.DOTALL)]
    return [Path(name) for name in sorted(names, key=_natural) if not os.path.isdir(name)]


def find_mocks(pattern: str) -> list[int]:
    """The sorted numbers of the mocks that have a file. A pattern without {mock} is mock 0, if it matches."""
    if not has_mock(pattern):
        return [0] if expand(pattern, 0) else []
    tokens = _tokens(pattern)
    brackets_as_text = [("plain" if text.startswith("[") else kind, text) for kind, text in tokens]
    return _numbers(tokens) or _numbers(brackets_as_text)


def parse_mocks(text: str) -> tuple[int, ...]:
    """The sorted numbers of a list such as "1-100,205". Ranges include both ends."""
    numbers: set[int] = set()
    total = 0
    tidy = re.sub(r"\s*[-\u2013]\s*", "-", " ".join(text.split()))
    for part in re.split(r"[,\s]+", tidy.strip(", ")):
        match = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", part)
        if not match:
            raise InputError(f'mocks: cannot read {part[:40]!r}. Write numbers and ranges, as in "1-100,205".')
        first, last = int(match[1]), int(match[2] or match[1])
        if last < first:
            raise InputError(f'mocks: the range {part} runs backwards. Write "{last}-{first}".')
        total += last - first + 1
        if total > MAX_MOCKS or last > MAX_MOCK_NUMBER:
            raise InputError(f"mocks: {part} passes the limit of {MAX_MOCKS:,} mocks, numbered to {MAX_MOCK_NUMBER:,}.")
        numbers.update(range(first, last + 1))
    return tuple(sorted(numbers))


def format_mocks(numbers: Iterable[int]) -> str:
    """The shortest text that `parse_mocks` turns into these numbers."""
    ordered = sorted({int(number) for number in numbers})
    runs = [[number for _, number in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _tokens(pattern: str) -> list[tuple[str, str]]:
    """Pairs of a kind ("plain", "wild" or "mock") and its text, which for "mock" is the number's format."""
    tokens = []
    for match in _TOKEN.finditer(pattern):
        if match["stray"] or match[0] == "\0":
            raise InputError(
                f"{pattern!r}: cannot read this pattern. Write the number as {{mock}} or, padded with zeros, "
                "{mock:04d}; write a literal brace twice."
            )
        if match["mock"] is not None:
            tokens.append(("mock", f"{match['digits'] or ''}d"))
        elif match["wild"]:
            tokens.append(("wild", match[0]))
        else:
            tokens.append(("plain", match["escaped"] or match[0][0]))
    return tokens


def _glob(tokens: list[tuple[str, str]], mock: int | None) -> list[str]:
    def part(kind: str, text: str) -> str:
        if kind == "mock":
            return "[0-9]*" if mock is None else format(mock, text)
        return text if kind == "wild" else glob.escape(text)

    return list(set(glob.glob("".join(part(*token) for token in tokens), recursive=True)))


def _regex(tokens: list[tuple[str, str]], mock: int | None) -> str:
    """A star beside the number never takes its digits: mock 1 of `a_{mock}*` is not `a_10`."""
    parts = []
    stars = {index for index, (kind, text) in enumerate(tokens) if kind == "wild" and text.startswith("*")}
    for index, (kind, text) in enumerate(tokens):
        if kind == "mock":
            number = "([0-9]{1,18})" if mock is None else format(mock, text)
            parts.append("(?<![0-9])" * (index - 1 in stars) + number + "(?![0-9])" * (index + 1 in stars))
        elif kind == "wild":
            parts.append("(?:.*/)?" if text == "**/" else "[^/]*" if index in stars else "[^/]")
        else:
            parts.append("/*" if text == "/" and parts[-1:] in (["/"], ["/*"]) else re.escape(text))
    return "".join(parts)


def _numbers(tokens: list[tuple[str, str]]) -> list[int]:
    formats = [text for kind, text in tokens if kind == "mock"]
    regex = re.compile(_regex(tokens, None), re.DOTALL)
    matches = [match.groups() for name in _glob(tokens, None) if (match := regex.fullmatch(name))]
    return sorted({int(found[0]) for found in matches if found == tuple(format(int(found[0]), f) for f in formats)})


def _natural(name: str) -> list[str]:
    return [*(part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)), name]
