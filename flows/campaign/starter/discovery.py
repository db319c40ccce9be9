"""Find a suite's catalogs and their mock numbers, from the names of the files alone."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from ensemble import patterns
from ensemble.errors import InputError
from flows.campaign.starter import names
from flows.campaign.starter.names import Name, NumberRole

MAX_DEPTH = 4
MAX_FILES = 200_000

_MOCK_FOLDER = re.compile(r"(mock|real[a-z]*|rlz|seed|ph|phase|box|sim|run|altmtl|^)[_=-]?\d+$|=[^=]*$", re.IGNORECASE)
# What Arrow, Dask and Spark call the files of one Parquet table.
_FRAGMENT = re.compile(r"^(part[-._](?=[0-9])|(?=[0-9a-f-]{32}))[0-9a-f._-]*(\.[a-z]+)?\.parquet$")
_RUNNING_NUMBER = re.compile(r"\{mock[^{}]*\}|(\[0-9\])+\*?")

# Names that differ only in numbers which are not labels.
Family = list[Name]
# The places in a family's names that hold one number, as the 3 in altmtl3/mock3.
RunningNumber = list[int]


@dataclass(frozen=True)
class Series:
    """Files that differ only in their numbers.

    The matches of `files`, which are patterns relative to `root`, are joined. `example` is one of the files.
    """

    root: Path
    files: tuple[str, ...]
    example: Path

    @property
    def absolute(self) -> tuple[str, ...]:
        root = patterns.escape(str(self.root))
        return tuple(os.path.join(root, pattern) for pattern in self.files)

    @property
    def numbered(self) -> bool:
        """Whether each mock has its own files."""
        return patterns.has_mock(self.files[0])

    def mocks(self) -> list[int]:
        """The mocks that have a file; only 0 if the series is not numbered."""
        return patterns.find_mocks(self.absolute[0])

    def paths(self, mock: int) -> list[Path]:
        return [path for pattern in self.absolute for path in patterns.expand(pattern, mock)]

    def spelled_out(self, mock: int) -> "Series":
        """With each `[0-9]*` as so many digits, if it also matches files of other names, such as randoms_1_old."""
        pieces = self.files[0].split("[0-9]*")
        files = []
        for counts in product(range(1, 7), repeat=len(pieces) - 1):
            files.append("".join(piece + "[0-9]" * count for piece, count in zip(pieces, (*counts, 0), strict=True)))
        if len(replace(self, files=tuple(files)).paths(mock)) == len(self.paths(mock)):
            return self
        return replace(self, files=tuple(file for file in files if replace(self, files=(file,)).mocks()) or self.files)

    def labels(self, root: Path) -> names.NameTokens:
        """The labels of the files' names, and of their folders below `root`."""
        stem = _RUNNING_NUMBER.sub(names.RUNNING, self.files[0])
        return names.labels_of((self.root.relative_to(root) / stem).as_posix())

    def written(self, folder: Path) -> str | list[str]:
        """The value of `files` in a campaign file in this folder: relative to it, unless the files lie far away."""
        root = os.path.relpath(self.root.resolve(), folder)
        if root.startswith("../../.."):
            root = str(self.root)
        prefix = "" if root == "." else f"{patterns.escape(root)}/"
        files = [prefix + pattern for pattern in self.files]
        return files[0] if len(files) == 1 else files


def single(path: Path) -> Series:
    """The series of just one file."""
    return Series(path.parent, (patterns.escape(path.name),), path)


def listed(found: Sequence[Series], folder: Path) -> str:
    """The first few series, as a campaign file in this folder would write them, for a message."""
    written = [series.written(folder) for series in found[:4]]
    shown = [files if isinstance(files, str) else " + ".join(files) for files in written]
    return ", ".join(shown) + (", and more" if len(found) > 4 else "")


def list_files(root: Path, depth: int) -> list[str]:
    """The relative paths of the files down to `depth` folders below `root`, without hidden ones and stores."""
    found: list[str] = []
    work = 0
    for folder, inner, files in os.walk(root, followlinks=True):
        place = Path(folder).relative_to(root)
        work += len(files) + 10
        if len(place.parts) >= depth or work >= MAX_FILES:
            inner.clear()
        inner[:] = sorted(name for name in inner if not name.startswith(".") and not name.endswith(".zarr"))
        prefix = f"{place.as_posix()}/" if place.parts else ""
        found += {prefix + _table_of(file) for file in files if not file.lower().startswith((".", "readme"))}
    return found


def _table_of(file: str) -> str:
    """A file's name, or one name with a star for all the fragments of a Parquet table."""
    return _FRAGMENT.sub(r"\1*.parquet", file)


def families(files: Iterable[str]) -> list[Family]:
    """Group paths that differ only in numbers, but keep those with different labels apart."""
    alike: dict[Name, list[Name]] = defaultdict(list)
    for file in files:
        name = names.split(file)
        alike[name[::2]].append(name)
    found: list[Family] = []
    for group in alike.values():
        labelled = [place for place in range(1, len(group[0]), 2) if role_in(group, place) is NumberRole.LABEL]
        found += _split_by(group, labelled)
    return found


def _split_by(family: Family, places: Sequence[int]) -> list[Family]:
    """One family for each set of numbers at these places, all in natural order."""
    groups: dict[tuple[str, ...], Family] = defaultdict(list)
    for name in sorted(family, key=lambda name: [number.zfill(20) for number in name[1::2]]):
        numbers = tuple(name[place] for place in places)
        groups[numbers].append(name)
    return list(groups.values())


def values_at(family: Family, place: int) -> set[str]:
    """The numbers that a family's names have at one place."""
    return {name[place] for name in family}


def role_in(family: Family, place: int) -> NumberRole:
    """What the number at one place of a family's names stands for."""
    return names.role_of(family[0], place, values_at(family, place))


def counters(family: Family) -> list[RunningNumber]:
    """The places whose numbers vary, from left to right; those that vary together are one counter."""
    together: dict[tuple[int, ...], RunningNumber] = defaultdict(list)
    for place in range(1, len(family[0]), 2):
        if len(values_at(family, place)) > 1:
            numbers = tuple(int(name[place]) for name in family)
            together[numbers].append(place)
    return list(together.values())


def mock_field(values: Iterable[str]) -> str:
    """How a pattern writes these numbers: {mock}, or {mock:04d} if zeros pad them."""
    widths = [len(value) for value in values if names.is_padded(value)]
    return f"{{mock:0{min(widths)}d}}" if widths else "{mock}"


def series_of(root: Path, family: Family, mock: RunningNumber, joined: Sequence[int]) -> Series:
    """The series of a family whose names vary only in the `mock`'s number and in those of parts to be `joined`."""
    parts = [patterns.escape(part).replace("[*].parquet", "*.parquet") for part in family[0]]
    for place in mock:
        parts[place] = mock_field(values_at(family, place))
    for place in joined:
        parts[place] = "[0-9]*"
    first_mock = int(family[0][mock[0]]) if mock else 0
    series = Series(root, ("".join(parts),), root / "".join(family[0]))
    if series.example.name.endswith("*.parquet"):
        series = replace(series, example=series.paths(first_mock)[0])
    return series.spelled_out(first_mock) if joined else series


def _mock_counter(family: Family) -> RunningNumber:
    """The counter that numbers the mocks: one named so, or else the one with the most values. Empty if none does."""

    def merit(counter: RunningNumber) -> tuple[bool, bool, int]:
        named = any(role_in(family, place) is NumberRole.MOCK for place in counter)
        word = names.word_before(family[0], counter[0])[0].lower()
        within_one_simulation = word in ("out", "hod", "sub", "subbox", "subvol")
        return named, not within_one_simulation, len(values_at(family, counter[0]))

    possible = [
        counter for counter in counters(family) if role_in(family, counter[0]) in (NumberRole.MOCK, NumberRole.COUNTER)
    ]
    return max(possible, key=merit, default=[])


def _data_series(root: Path, family: Family) -> list[tuple[Series, Family]]:
    """A family's series, each with its members. Parts are joined; any further counter makes separate series."""
    mock = _mock_counter(family)
    others = [place for counter in counters(family) if counter != mock for place in counter]
    joined = [place for place in others if role_in(family, place) is NumberRole.PART]
    fixed = [place for place in others if place not in joined]
    return [(series_of(root, members, mock, joined), members) for members in _split_by(family, fixed)]


def data_among(root: Path, files: Iterable[str]) -> list[Series]:
    """The series of data among a folder's files: the longest first, then those with a cap. Tables come last."""

    def order(found: tuple[Series, Family]) -> tuple[bool, int, bool, int, str]:
        series, members = found
        labels = series.labels(root)
        return labels.like_a_table, -len(members), not labels.caps, len(series.files[0]), series.files[0]

    data = [file for file in files if names.ENDING.search(file) and not names.is_randoms(file)]
    found = [pair for family in families(data) for pair in _data_series(root, family)]
    return [series for series, _ in sorted(found, key=order)]


def find_data(path: Path) -> list[Series]:
    """The series in a folder, the likeliest first, or the one series of a file or a pattern."""
    if not path.is_dir():
        return [_of_file(path) if path.exists() else _of_pattern(path)]
    files = list_files(path, MAX_DEPTH)
    if found := data_among(path, files):
        return found
    if any(names.ENDING.search(file) for file in files):
        raise InputError(f"{path} holds only catalogs that are named like randoms. Name the data, or their folder.")
    raise InputError(f"{path} holds no catalog with a usual ending, such as .fits or .txt. Name one file.")


def _of_pattern(path: Path) -> Series:
    root = next(folder for folder in path.parents if folder.is_dir())
    series = Series(root, (path.relative_to(root).as_posix(),), path)
    mocks = series.mocks()
    if not mocks:
        raise InputError(f"{path}: no such file or folder. Name a catalog, or a folder of them.")
    return Series(root, series.files, series.paths(mocks[0])[0])


def _of_file(path: Path) -> Series:
    """The file and its like, which may lie in numbered folders beside its own."""
    if names.is_randoms(path.name):
        return single(path)
    numbered_folders = [folder for folder in path.parents[:MAX_DEPTH] if _MOCK_FOLDER.search(folder.name)]
    root = (numbered_folders[-1] if numbered_folders else path).parent
    relative = path.relative_to(root)
    name = names.split(relative.with_name(_table_of(path.name)).as_posix())
    files = list_files(root, len(relative.parts) - 1)
    alike = [file for file in files if names.split(file)[::2] == name[::2]]
    for family in families(alike):
        for series, members in _data_series(root, family):
            if name in members:
                return Series(root, series.files, path)
    return single(path)
