"""The files that a store's results came from: how they are recorded, and which of them have changed since."""

import json
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ensemble import digests, patterns
from ensemble.digests import Input
from ensemble.errors import InputError
from ensemble.store import disk
from ensemble.store.encoding import JsonObject

NEW_DATES = f"{disk.PRIVATE}/dates"  # of files that a run found unchanged after a copy, `touch` or `chmod`
READ_AT_MOST = 4e9  # bytes that a reader digests, so that it answers soon
MOST_NAMED = 10  # files in a message


def inputs_to_text(inputs: Collection[Input]) -> str:
    """As the variable `inputs` holds those of one mock."""
    return json.dumps(list(inputs)) if inputs else ""


def inputs_from_text(text: str) -> list[Input]:
    return [Input(*fields) for fields in json.loads(text or "[]")]


def file_patterns(settings: JsonObject) -> list[tuple[str, str]]:
    """Each key that names catalogs, with each of its patterns as the user wrote it."""
    return [(key, text) for key, texts in settings.items() if key.endswith(".files") for text in texts]


def names_of(paths: Iterable[Path], folder: Path, settings: JsonObject, mock: int) -> list[str]:
    """Relative to the campaign's folder, but for the files that a copy of the campaign would still read in place."""
    fixed: set[Path] = set()
    parents = [parent for key, listed in settings.items() if key.endswith(".parent") for parent in listed]
    texts = [text for _, text in file_patterns(settings)] + [text for parent in parents for text in parent["files"]]
    for text in texts:
        pattern = patterns.located(text, folder)
        if text.startswith(("/", "~/")) and pattern.startswith(patterns.escape(str(folder))):
            fixed.update(patterns.expand(pattern, mock))
    names = [path.relative_to(folder) if path.is_relative_to(folder) and path not in fixed else path for path in paths]
    return list(dict.fromkeys(map(str, names)))


def some_files(names: Collection[str], most: int = MOST_NAMED) -> str:
    """The first few, for a message."""
    listed = ", ".join(list(names)[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"


def remember_new_dates(root: Path, folder: Path) -> None:
    """Those that a run has left in the store at `root`. Losing them costs only time."""
    content = disk.unseal(disk.read(root / NEW_DATES)) or b""
    digests.remember(folder, inputs_from_text(content.decode()))


class PresentFiles:
    """Recorded files as they are now. Only one of the old size and a new date is read, the latest first.

    Args:
        folder: The campaign's.
        recorded: The inputs of any number of results.
        read_at_most: In bytes.

    Attributes:
        missing: The names of those that are not there.
        unread: Those of the old size and a new date that are beyond the limit, or closed to this user.
        redated: Those with a new date whose digest is known.
    """

    def __init__(self, folder: Path, recorded: Iterable[Input], read_at_most: float) -> None:
        self.folder = folder
        self.missing: list[str] = []
        self.unread: list[Input] = []
        self._files: dict[str, Input] = {}
        distinct = set(recorded)
        digests.remember(folder, distinct)
        for name in sorted({one.name for one in distinct}):
            try:
                self._files[name] = digests.glance(folder, name)
            except OSError:
                self.missing.append(name)

        sizes = {(one.name, one.size) for one in distinct if one.digest}
        doubtful = [one for one in self._files.values() if not one.digest and (one.name, one.size) in sizes]
        for one in sorted(doubtful, key=lambda one: -one.changed):
            if one.size <= read_at_most and self._read(one.name):
                read_at_most -= one.size
            else:
                self.unread.append(one)
        self.redated = [one for one in self._files.values() if one.digest and one not in distinct]

    def changed(self, recorded: Iterable[Input]) -> list[str]:
        """The names of those that are known to hold something else."""
        return [one.name for one in recorded if one.name in self._files and _differs(one, self._files[one.name])]

    def _read(self, name: str) -> bool:
        try:
            (self._files[name],) = digests.digested(self.folder, [name])
        except InputError:
            return False
        return True


def _differs(old: Input, new: Input) -> bool:
    if old.size != new.size:
        return True
    if not old.digest:  # a survey in a store of format 2 has only its date, in whole seconds
        return old.modified // 10**9 != new.modified // 10**9
    return bool(new.digest) and new.digest != old.digest


def added_files(texts: Iterable[str], folder: Path, recorded: Mapping[int, list[Input]]) -> dict[int, list[str]]:
    """By mock, the files that these patterns' wildcards match today, and that it was measured without."""
    added: dict[int, list[str]] = defaultdict(list)
    for text in dict.fromkeys(texts):
        pattern = patterns.located(text, folder)
        for mock, paths in patterns.wildcard_matches(pattern, recorded).items():
            known = {os.path.normpath(os.path.join(folder, one.name)) for one in recorded[mock]}
            unknown = [path for path in paths if os.path.normpath(path) not in known]
            if known and unknown:
                matched = [path for path in patterns.expand(pattern, mock) if path in unknown]
                added[mock] += names_of(matched, folder, {}, mock)
    return added
