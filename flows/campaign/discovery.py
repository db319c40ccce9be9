"""Find a suite's catalogs, their mock numbers and their randoms, from the names of the files alone."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from ensemble import patterns
from ensemble.errors import InputError

CATALOG = re.compile(r"\.(fits?|txt|dat|csv|tsv|ecsv|h5|hdf5?|parquet|npy|rdzw?c?|xyzw?|ascii|cat|ran)(\.gz)?$", re.I)
RANDOMS = re.compile(r"(?<![a-z])(ran|rand|rands)(?![a-z])|random", re.I)
MOCK_FOLDER = re.compile(r"(mock|real[a-z]*|seed|ph|box|sim|altmtl|^)[_-]?\d+$", re.I)
MAX_DEPTH, MAX_FILES = 4, 200_000

Name = tuple[str, ...]  # a relative path, split so that its runs of digits stand at the odd places


@dataclass(frozen=True)
class Series:
    """Files that differ only in their numbers. `pattern` is relative to `root`; `example` is one of them."""

    root: Path
    pattern: str
    example: Path

    @property
    def absolute(self) -> str:
        return os.path.join(patterns.escape(str(self.root)), self.pattern)


def _split(relative: str) -> Name:
    return tuple(re.split(r"([0-9]+)", relative))


def _families(root: Path, depth: int, randoms: bool, also: str = "") -> list[list[Name]]:
    """The data or the randoms under a folder, grouped by their names without digits; the largest group first."""
    groups, seen = defaultdict(list), 0
    for folder, inner, files in os.walk(root, followlinks=True):
        place, seen = Path(folder).relative_to(root), seen + len(files) + 10
        deeper = len(place.parts) < depth and seen < MAX_FILES
        inner[:] = sorted(name for name in inner if deeper and name[0] != "." and not name.endswith(".zarr"))
        for file in files:
            wanted = file[0] != "." and CATALOG.search(file) and not file.lower().startswith("readme")
            if (wanted and bool(RANDOMS.search(str(place / file))) == randoms) or (also and _like(file, also)):
                name = _split((place / file).as_posix())
                groups[name[::2]].append(name)
    return [sorted(groups[key], key=_numbers) for key in sorted(groups, key=lambda key: (-len(groups[key]), key))]


def _like(one: str, other: str) -> bool:
    return _split(one)[::2] == _split(other)[::2]


def _numbers(name: Name) -> list[int]:
    return [int(digits) for digits in name[1::2]]


def _counters(family: list[Name]) -> list[list[int]]:
    """The places whose numbers vary, those that vary together as one; the counter with the most values first."""
    together = defaultdict(list)
    for place in range(1, len(family[0]), 2):
        values = tuple(int(name[place]) for name in family)
        if len(set(values)) > 1:
            together[values].append(place)
    return [together[values] for values in sorted(together, key=lambda values: -len(set(values)))]


def _pattern(family: list[Name], example: Name, mock: list[int], joined: list[int]) -> str:
    parts = [patterns.escape(part) for part in example]
    for place in mock:
        padded = [name[place] for name in family if name[place] != str(int(name[place]))]
        parts[place] = f"{{mock:0{len(padded[0])}d}}" if padded else "{mock}"
    for place in joined:
        parts[place] = "[0-9]*"
    return "".join(parts)


def _data(root: Path, family: list[Name], example: Name) -> list[Series]:
    """The example's series, and then the others that a second counter makes."""
    mock, *others = _counters(family) or [[]]
    firsts: dict[tuple[str, ...], Name] = {}
    for name in [example, *family]:
        firsts.setdefault(tuple(name[places[0]] for places in others), name)
    return [Series(root, _pattern(family, name, mock, []), root / "".join(name)) for name in firsts.values()]


def find_data(path: Path) -> list[Series]:
    """The series of a file or a pattern, or those in a folder with the longest first."""
    if path.is_dir():
        families = _families(path, MAX_DEPTH, randoms=False)
        if not families:
            raise InputError(f"{path} holds no catalog with a usual ending, such as .fits or .txt. Name one file.")
        return [series for family in families for series in _data(path, family, family[0])]
    if not path.exists():
        root = next(folder for folder in path.parents if folder.is_dir())
        pattern = path.relative_to(root).as_posix()
        series = Series(root, pattern, path)
        if not (mocks := patterns.find_mocks(series.absolute)):
            raise InputError(f"{path}: no such file or folder. Name a catalog, or a folder of them.")
        return [Series(root, pattern, patterns.expand(series.absolute, mocks[0])[0])]
    root = ([path] + [folder for folder in path.parents[:3] if MOCK_FOLDER.search(folder.name)])[-1].parent
    example = _split(path.relative_to(root).as_posix())
    depth = len(path.relative_to(root).parts) - 1
    family = next((f for f in _families(root, depth, False, path.name) if example in f), [example])
    return _data(root, family, example)[:1]


def _words(path: str) -> set[str]:
    return set(re.findall(r"[a-z]+", path.lower()))


def find_randoms(data: Series, mocks: list[int]) -> list[Series]:
    """The randoms beside the data or one folder up, those named most like the data first."""
    for root, depth in ((data.root, MAX_DEPTH), (data.root.parent, 1)):
        words, found = _words(str(data.example.relative_to(root))), []
        families = _families(root, depth, randoms=True)
        if root != data.root:  # of the neighbouring folders, only those named for randoms
            families = [f for f in families if RANDOMS.search("".join(f[0]).split("/")[0])]
        for family in sorted(families, key=lambda family: len(_words("".join(family[0])) ^ words)):
            found.append(_randoms(root, family, data, mocks))
        if found:
            return found
    return []


def _randoms(root: Path, family: list[Name], data: Series, mocks: list[int]) -> Series:
    """A counter is the mock's number, or stays as in the data's name, or counts parts to join, or sizes (x10, x50)."""
    name = _split(data.example.relative_to(root).as_posix())
    numbered = set(mocks) if patterns.has_mock(data.pattern) else set()
    mock: list[int] = []
    joined: list[int] = []
    labels = {(name[place - 1][-1:], name[place]) for place in range(1, len(name), 2)}
    for places in sorted(_counters(family), key=min):
        place = places[0]
        values, before, after = {int(one[place]) for one in family}, family[0][place - 1], family[0][place + 1]
        same = [one for one in family if (before[-1:], one[place]) in labels and before[-1:].isalpha()]
        if not mock and 2 * len(values & numbered) >= len(values | numbered):
            mock = places
        elif same:
            family = same
        elif not (before.endswith("x") or after.startswith("x")):
            joined += places
    chosen = min(family, key=lambda one: (mock and int(one[mock[0]]) not in numbered, [-n for n in _numbers(one)]))
    return Series(root, _pattern(family, chosen, mock, joined), root / "".join(chosen))
