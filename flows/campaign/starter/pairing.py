"""Find the randoms whose names fit a series of data."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flows.campaign.starter import discovery, names
from flows.campaign.starter.discovery import Family, RunningNumber, Series
from flows.campaign.starter.names import NameTokens, NumberRole


@dataclass(frozen=True)
class Candidates:
    """The randoms `fitting` the data's name, the best first, and those `refused` as named for other data."""

    fitting: list[Series]
    refused: list[Series]


def find_randoms(data: Series, mocks: list[int], shifted: bool = False) -> Candidates:
    """The plain or the `shifted` randoms: beside or below the data, or else in the nearest folder above with any."""
    refused: list[Series] = []
    for root, files in _places(data.root):
        found = _among(root, files, data, mocks, shifted)
        refused += found.refused
        if found.fitting:
            return Candidates(found.fitting, refused)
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


def _among(root: Path, files: list[str], data: Series, mocks: list[int], shifted: bool) -> Candidates:
    """Rank the randoms among a folder's files by how near their names are to the data's."""
    own = data.labels(root)
    rivals = [series.labels(root) for series in discovery.data_among(root, files)]
    rivals = [rival for rival in rivals if not rival.like_a_table]
    randoms = [file for file in files if names.ENDING.search(file) and names.is_randoms(file)]
    randoms = [file for file in randoms if root / file != data.example and names.is_shifted(file) == shifted]
    # Copies of one catalog are one candidate: that in the data's format, or else the unpacked one.
    randoms.sort(key=lambda file: (not file.endswith(data.example.suffix), file.endswith(".gz"), file))
    fitting: dict[str, Series] = {}
    refused = []
    for family in discovery.families(randoms):
        for series in _readings(root, family, data, mocks):
            labels = series.labels(root)
            if names.conflict(own, labels) or _fits_a_rival(labels, own, rivals):
                refused.append(series)
            elif own.like_a_table or not labels.like_a_table:
                fitting.setdefault(names.ENDING.sub("", series.files[0]), series)
    return Candidates(sorted(fitting.values(), key=lambda series: names.distance(own, series.labels(root))), refused)


def _fits_a_rival(randoms: NameTokens, data: NameTokens, rivals: list[NameTokens]) -> bool:
    """Whether the randoms hold a token that the data lack, and that other data with a nearer name have."""
    foreign = randoms.tokens - data.tokens
    if data.hemispheres == randoms.hemispheres or not data.caps:
        foreign -= randoms.caps  # only the catalogs can tell whether the cap fits
    own_distance = names.distance(data, randoms)
    return any(foreign & rival.tokens and names.distance(rival, randoms) < own_distance for rival in rivals)


def _readings(root: Path, family: Family, data: Series, mocks: list[int]) -> list[Series]:
    """The series that a family of randoms may be: each mock's own, or parts to be joined."""
    family = _narrowed(family, root, data)
    counters = discovery.counters(family)
    places = [place for counter in counters for place in counter]
    roles = [(counter, _roles(family, counter, data, mocks)) for counter in counters]
    # One counter at most numbers the mocks: one that surely does, or else none or any that may.
    sure = [counter for counter, possible in roles if possible == {NumberRole.MOCK}]
    by_mock = sure[:1] or [*(counter for counter, possible in roles if NumberRole.MOCK in possible), []]
    return [discovery.series_of(root, family, mock, [at for at in places if at not in mock]) for mock in by_mock]


def _narrowed(family: Family, root: Path, data: Series) -> Family:
    """Keep the largest of several sizes (x10, x50), and the files that repeat a fixed number of the data's name."""
    pattern = (data.root.relative_to(root) / data.files[0]).as_posix()
    own = names.split(re.sub(r"\{mock[^{}]*\}|\[0-9\]", "/", pattern))
    for place, *_ in discovery.counters(family):
        values = discovery.values_at(family, place)
        word = names.word_before(family[0], place)[0].lower()
        repeated = [at for at in range(1, len(own), 2) if own[at] in values]
        after_same_word = [own[at] for at in repeated if word and names.word_before(own, at)[0].lower() == word]
        padded = [own[at] for at in repeated if len(own[at]) > 2 and names.is_padded(own[at]) and not data.numbered]
        is_size = discovery.role_in(family, place) is NumberRole.SIZE
        if kept := [max(values, key=int)] if is_size else after_same_word or padded:
            family = [name for name in family if name[place] == kept[-1]]
    return family


def _roles(family: Family, counter: RunningNumber, data: Series, mocks: list[int]) -> set[NumberRole]:
    """Whether a counter of the randoms may number the mocks, or parts to be joined, or either."""
    values = discovery.values_at(family, counter[0])
    numbers = set(map(int, values))
    shared = numbers.intersection(mocks)
    named = {discovery.role_in(family, place) for place in counter}
    after = "".join(family[0][counter[0] + 1 :])
    if not data.numbered or not shared or NumberRole.PART in named or after.startswith("_clustering."):  # as DESI's
        return {NumberRole.PART}
    in_folder, data_in_folder = "/" in after, "{mock" in os.path.dirname(data.files[0])
    as_the_data = (
        numbers == set(mocks) and discovery.mock_field(values) in data.files[0] and in_folder == data_in_folder
    )
    if NumberRole.MOCK in named or (in_folder and data_in_folder) or as_the_data or len(shared) > names.MAX_LABELS:
        return {NumberRole.MOCK}
    are_other_numbers = min(numbers) < min(mocks) == 1 or 3 * len(numbers) <= len(mocks)
    is_padded = any(map(names.is_padded, values))
    return {NumberRole.PART} if are_other_numbers and not is_padded else {NumberRole.MOCK, NumberRole.PART}
