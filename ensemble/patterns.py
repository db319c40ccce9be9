"""File patterns such as `mocks/galaxies_{mock:04d}_*.fits`, and lists of mock numbers such as `1-100,205`."""

import glob
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from ensemble.errors import InputError

MAX_MOCKS = 1_000_000
MAX_MOCK_NUMBER = 2**31 - 1

_TOKEN = re.compile(
    r"""
      (?P<brace> \{\{ | \}\} )
    | (?P<mock> \{mock (?: : (?P<digits> 0\d{1,2} )? d? )? \} )
    | (?P<stray> [{}\0] )
    | \[ (?P<escaped> [*?[] ) \]
    | (?P<wild> \*\*/ | \*+ | \? | \[ !? [^/\]]+ \] )
    | (?P<plain> . )
    """,
    re.DOTALL | re.VERBOSE,
)


class _Token(NamedTuple):
    """A part of a pattern: a plain character, a wildcard, or the mock's number, whose `text` is its format."""

    kind: Literal["plain", "wild", "mock"]
    text: str

    @property
    def is_star(self) -> bool:
        return self.kind == "wild" and self.text.startswith("*")


def escape(text: str) -> str:
    """The pattern that matches just this text."""
    return glob.escape(text).replace("{", "{{").replace("}", "}}")


def located(text: str, folder: Path) -> str:
    """A pattern with its folder in front, in which nothing counts as a wildcard."""
    if text.startswith("~/"):
        folder = Path.home()
        text = text.removeprefix("~/")
    return os.path.join(escape(str(folder)), text.removeprefix("./"))


def has_mock(pattern: str) -> bool:
    """Whether the pattern holds the mock's number. One that cannot be read is an InputError."""
    return any(token.kind == "mock" for token in _tokens(pattern))


def fill(pattern: str, mock: int) -> str:
    """The pattern for one mock as a person would write it; without wildcards, the file's path."""
    texts = [format(mock, token.text) if token.kind == "mock" else token.text for token in _tokens(pattern)]
    return "".join(texts)


def expand(pattern: str, mock: int) -> list[Path]:
    """The files of one mock that exist, in natural order: part 2 comes before part 10."""
    literal = fill(pattern, mock)
    if os.path.lexists(literal):  # also a name with brackets in it
        return [Path(literal)]
    names = [match[0] for match in _matches(_tokens(pattern), mock)]
    return [Path(name) for name in sorted(names, key=_natural) if not os.path.isdir(name)]


def wildcard_matches(pattern: str, mocks: Collection[int]) -> dict[int, list[Path]]:
    """What a pattern may match for each of these mocks, from one listing. Nothing, if it has no wildcard."""
    tokens = _tokens(pattern)
    if not mocks or not any(token.kind == "wild" for token in tokens):
        return {}
    if not has_mock(pattern):
        return dict.fromkeys(mocks, expand(pattern, 0))
    found: dict[int, list[Path]] = {}
    for match in _matches(tokens, None):
        if int(match[1]) in mocks:
            found.setdefault(int(match[1]), []).append(Path(match[0]))
    return found


def find_mocks(pattern: str) -> list[int]:
    """The sorted numbers of the mocks that have a file. A pattern without {mock} is mock 0, if it matches."""
    if not has_mock(pattern):
        return [0] if expand(pattern, 0) else []
    tokens = _tokens(pattern)
    brackets_as_text = [_Token("plain", token.text) if token.text.startswith("[") else token for token in tokens]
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
    runs: list[list[int]] = []  # of consecutive numbers
    for number in sorted({int(number) for number in numbers}):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _tokens(pattern: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(pattern):
        if match["stray"]:
            raise InputError(
                f"{pattern!r}: cannot read this pattern. Write the number as {{mock}} or, padded with zeros, "
                "{mock:04d}; write a literal brace twice."
            )
        if match["mock"]:
            tokens.append(_Token("mock", f"{match['digits'] or ''}d"))
        elif match["wild"]:
            tokens.append(_Token("wild", match["wild"]))
        elif match["brace"]:
            tokens.append(_Token("plain", match["brace"][0]))
        else:
            tokens.append(_Token("plain", match["escaped"] or match["plain"]))
    return tokens


def _matches(tokens: list[_Token], mock: int | None) -> list[re.Match[str]]:
    """The names on disk that match, for one mock or for any. For any, the groups hold the mock's number."""
    candidates = set(glob.glob(_glob(tokens, mock), recursive=True))
    regex = re.compile(_regex(tokens, mock), re.DOTALL)
    return list(filter(None, map(regex.fullmatch, candidates)))


def _glob(tokens: list[_Token], mock: int | None) -> str:
    """What lists the candidates. It matches more than the pattern does."""
    texts = []
    for token in tokens:
        if token.kind == "mock":
            texts.append("[0-9]*" if mock is None else format(mock, token.text))
        elif token.kind == "wild":
            texts.append(token.text)
        else:
            texts.append(glob.escape(token.text))
    return "".join(texts)


def _regex(tokens: list[_Token], mock: int | None) -> str:
    """A star beside the number never takes its digits: mock 1 of `a_{mock}*` is not `a_10`."""
    nothing = _Token("plain", "")
    padded = [nothing, *tokens, nothing]
    texts = []
    for before, token, after in zip(padded, padded[1:], padded[2:], strict=False):
        if token.kind == "mock":
            if before.is_star:
                texts.append("(?<![0-9])")
            texts.append("([0-9]{1,18})" if mock is None else format(mock, token.text))
            if after.is_star:
                texts.append("(?![0-9])")
        elif token.text == "**/":
            texts.append("(?:.*/)?")
        elif token.kind == "wild":
            texts.append("[^/]*" if token.is_star else "[^/]")
        elif token.text == before.text == "/":  # glob may drop a doubled slash
            texts.append("/*")
        else:
            texts.append(re.escape(token.text))
    return "".join(texts)


def _numbers(tokens: list[_Token]) -> list[int]:
    """The mocks that have a file. The number must be the same wherever it stands, and padded as the pattern says."""
    formats = [token.text for token in tokens if token.kind == "mock"]
    numbers = set()
    for match in _matches(tokens, None):
        number = int(match[1])
        spellings = tuple(format(number, each) for each in formats)
        if match.groups() == spellings:
            numbers.add(number)
    return sorted(numbers)


def _natural(name: str) -> list[str]:
    """A key that sorts the numbers in a name by their value."""
    texts = re.split(r"(\d+)", name)
    padded = [text.zfill(20) if text.isdigit() else text for text in texts]
    return [*padded, name]
