"""Find the randoms whose names fit a series of data."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flows.campaign.starter import discovery, names
from flows.campaign.starter.discovery import Family, RunningNumber, Series
from flows.campaign.starter.names import NameTokens, NumberRole

# What a counter in the randoms' names may count, the likeliest first. The meanings in one tuple are equally likely.
Meanings = list[tuple[NumberRole, ...]]
_FOR_EACH_MOCK: Meanings = [(NumberRole.MOCK,)]
_PARTS: Meanings = [(NumberRole.PART,)]
_EITHER: Meanings = [(NumberRole.MOCK, NumberRole.PART)]


@dataclass(frozen=True)
class Candidates:
    """`tiers` hold the randoms that fit the data's name, the best first. Those of one tier fit equally well.

    `refused` are named for other data.
    """

    tiers: list[list[Series]]
    refused: list[Series]

    @property
    def fitting(self) -> list[Series]:
        return [series for tier in self.tiers for series in tier]


def find_randoms(data: Series, mocks: list[int]) -> Candidates:
    """The randoms for the data: beside or below them, or else in the nearest folder above that has any."""
    refused: list[Series] = []
    for root, files in _places(data.root):
        found = _among(root, files, data, mocks)
        refused += found.refused
        if found.tiers:
            return Candidates(found.tiers, refused)
    return Candidates([], refused)


def _places(folder: Path) -> Iterator[tuple[Path, list[str]]]:
    """Folders to search, with their files. Above the data, only folders named for randoms are entered."""
    yield folder, discovery.list_files(folder, discovery.MAX_DEPTH)
    for height, root in enumerate(folder.parents[:2], 1):
        files = discovery.list_files(root, 0) if height == 1 else []
        named_for_randoms = names.is_randoms if height == 1 else names.is_just_randoms
        _, inner, _ = next(os.walk(root), (root, [], []))
        for name in filter(named_for_randoms, inner):
            if not folder.is_relative_to(root / name):
                files += [f"{name}/{file}" for file in discovery.list_files(root / name, 2)]
        yield root, files


def _among(root: Path, files: list[str], data: Series, mocks: list[int]) -> Candidates:
    """Rank the randoms among a folder's files by how near their names are to the data's."""
    own = data.labels(root)
    rivals = [series.labels(root) for series in discovery.data_among(root, files)]
    rivals = [rival for rival in rivals if not rival.like_a_table]
    randoms = [file for file in files if names.ENDING.search(file) and names.is_randoms(file)]
    randoms = [file for file in randoms if root / file != data.example]
    ranked: dict[tuple[int, int, bool, bool], list[Series]] = defaultdict(list)
    refused = []
    for family in discovery.families(sorted(randoms)):
        for doubt, series in _readings(root, family, data, mocks):
            labels = series.labels(root)
            if names.conflict(own, labels) or _fits_a_rival(labels, own, rivals):
                refused.append(series)
                continue
            # Of two copies of one catalog, take the one in the data's format, or else the unpacked one.
            other_format = series.example.suffix != data.example.suffix
            packed = series.example.suffix == ".gz"
            ranked[names.distance(own, labels), doubt, other_format, packed].append(series)
    return Candidates([ranked[rank] for rank in sorted(ranked)], refused)


def _fits_a_rival(randoms: NameTokens, data: NameTokens, rivals: list[NameTokens]) -> bool:
    """Whether the randoms hold a token that the data lack, and that other data with a nearer name have."""
    foreign = randoms.tokens - data.tokens
    if data.hemispheres == randoms.hemispheres or not data.caps:
        foreign -= randoms.caps  # only the catalogs can tell whether the cap fits
    own_distance = names.distance(data, randoms)
    return any(foreign & rival.tokens and names.distance(rival, randoms) < own_distance for rival in rivals)


def _readings(root: Path, family: Family, data: Series, mocks: list[int]) -> Iterator[tuple[int, Series]]:
    """The series that a family of randoms may be, each after a rank: 0 for the likeliest."""
    family = _narrowed(family, root, data)
    counters = discovery.counters(family)
    places = [place for counter in counters for place in counter]
    meanings = [_meanings(family, counter, data, mocks) for counter in counters]
    possible = [index for index, options in enumerate(meanings) if NumberRole.MOCK in options[0]]
    if not possible:
        yield 0, discovery.series_of(root, family, [], places)
        return
    # One counter at most numbers the mocks: one that surely does, or else the first that may.
    index = max(possible, key=lambda index: meanings[index] == _FOR_EACH_MOCK)
    for rank, roles in enumerate(meanings[index]):
        for role in roles:
            mock = counters[index] if role is NumberRole.MOCK else []
            joined = [place for place in places if place not in mock]
            yield rank, discovery.series_of(root, family, mock, joined)


def _narrowed(family: Family, root: Path, data: Series) -> Family:
    """Keep the largest of several sizes (x10, x50), and the files that repeat a fixed number of the data's name."""
    fixed = _fixed_numbers(root, data)
    for place, *_ in discovery.counters(family):
        values = discovery.values_at(family, place)
        word = names.word_before(family[0], place)[0].lower()
        after_same_word = [value for before, value in fixed if word and before == word and value in values]
        padded_alike = [value for _, value in fixed if len(value) > 2 and names.is_padded(value) and value in values]
        if discovery.role_in(family, place) is NumberRole.SIZE:
            kept = max(values, key=int)
        elif after_same_word:
            kept = after_same_word[-1]
        elif padded_alike and not data.numbered:
            kept = padded_alike[-1]
        else:
            continue
        family = [name for name in family if name[place] == kept]
    return family


def _fixed_numbers(root: Path, data: Series) -> list[tuple[str, str]]:
    """The numbers that all of the data's names share, each after the word before it."""
    pattern = (data.root.relative_to(root) / data.files[0]).as_posix()
    name = names.split(re.sub(r"\{mock[^{}]*\}|\[0-9\]", "/", pattern))
    return [(names.word_before(name, place)[0].lower(), name[place]) for place in range(1, len(name), 2)]


def _meanings(family: Family, counter: RunningNumber, data: Series, mocks: list[int]) -> Meanings:
    """Whether a counter of the randoms numbers the mocks, or parts to be joined."""
    place = counter[0]
    values = discovery.values_at(family, place)
    numbers = {int(value) for value in values}
    shared = numbers.intersection(mocks)
    roles = {discovery.role_in(family, one) for one in counter}
    after = "".join(family[0][place + 1 :])
    if not data.numbered or not shared or NumberRole.PART in roles or after.startswith("_clustering.ran"):  # as DESI's
        return _PARTS

    field = discovery.mock_field(values)
    written_alike = field in data.files[0]
    padded_alike = written_alike and field != "{mock}"
    in_folder = "/" in after
    data_in_folder = "{mock" in os.path.dirname(data.files[0])
    if NumberRole.MOCK in roles or (in_folder and data_in_folder) or (padded_alike and after.startswith(".ran")):
        return _FOR_EACH_MOCK
    if len(shared) > names.MAX_LABELS:
        return _FOR_EACH_MOCK
    if numbers == set(mocks):
        same_style = written_alike and in_folder == data_in_folder
        return _FOR_EACH_MOCK + _PARTS if same_style else _EITHER
    if padded_alike:
        return _EITHER
    own_start = min(numbers) < min(mocks) == 1
    far_fewer = 3 * len(numbers) <= len(mocks)
    return _PARTS if own_start or far_fewer or not written_alike else _EITHER
