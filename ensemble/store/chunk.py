"""The mocks that share one chunk of each variable, and the rule for which of them are done."""

import struct
import time
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble.store import disk, encoding
from ensemble.store.inputs import inputs_to_text
from ensemble.store.layout import MEASURED, Record
from ensemble.store.manifest import Manifest


class ChangedFiles(NamedTuple):
    """New contents by path in the store. The two parts are written one after the other."""

    data: dict[str, bytes]
    flags: dict[str, bytes]


class MockChunk:
    """Chunk number `index` of every variable that has a row for each mock, read and verified.

    Attributes:
        mocks: The number of the mock in each row.
        values: The arrays by name, blank wherever a mock is not done.
        damaged: The mocks that were done, but whose data no longer match their checksum.
    """

    def __init__(self, root: Path, manifest: Manifest, index: int) -> None:
        self.mocks = manifest.mocks_in_chunk(index)
        self.values: dict[str, np.ndarray] = {}
        self._variables = manifest.per_mock
        self._files = {
            name: encoding.chunk_name(name, index, len(variable.dims)) for name, variable in self._variables.items()
        }
        self._on_disk: dict[str, bytes | None] = {}  # before compression; None if unreadable
        self._missing: set[str] = set()

        # The flags are written last and read first, so a flag seen set has its data, even while a run writes.
        for name, variable in reversed(self._variables.items()):
            self._read(root, name, manifest.chunk_shape(variable))
        was_done = self._once_done(root)
        self._blank_unverified()
        self.damaged = [mock for row, mock in enumerate(self.mocks) if was_done[row] and not self.is_done(row)]

    def is_done(self, row: int) -> bool:
        return bool(self.values["done"][row, 0])

    def put(self, row: int, record: Record) -> None:
        """Fill a row and flag it as done, in memory."""
        self._put_numbers(row, record)
        self.values["finished"][row] = time.time()
        self.values["sources"][row] = _one_a_line(record.sources)
        self.values["notes"][row] = _one_a_line(record.notes)
        if "inputs" in self.values:
            self.values["inputs"][row] = inputs_to_text(record.inputs)
        self.values["checksum"][row] = self._checksum(row)
        self.values["failure"][row] = ""
        self.values["done"][row] = True

    def changes(self) -> ChangedFiles:
        """The files that differ from the disk's."""
        data = {}
        for name, values in self.values.items():
            packed = encoding.pack(values)
            if packed != self._on_disk[name]:
                data[self._files[name]] = encoding.compress(packed)

        flag_file = self._files["done"]
        if flag_file not in data:
            return ChangedFiles(data, {})
        flags = {flag_file: data.pop(flag_file)}
        if "done" in self._missing:
            # Flags, all clear, precede a chunk's first data: data without a file of flags then means damage.
            all_clear = encoding.pack(np.zeros_like(self.values["done"]))
            data = {flag_file: encoding.compress(all_clear)} | data
        return ChangedFiles(data, flags)

    def _read(self, root: Path, name: str, shape: tuple[int, ...]) -> None:
        """A file that is missing or unreadable gives blank values."""
        dtype = self._variables[name].dtype
        content = disk.read(root / self._files[name])
        if content is None:
            self._missing.add(name)
            values: np.ndarray | None = encoding.blank(shape, dtype)
        else:
            values = encoding.decode(content, shape, dtype)

        if values is None:
            self.values[name] = encoding.blank(shape, dtype)
            self._on_disk[name] = None
        else:
            self.values[name] = values
            self._on_disk[name] = encoding.pack(values)

    def _once_done(self, root: Path) -> np.ndarray:
        """Which rows were ever flagged. If the flags are lost, a checksum tells."""
        unreadable = self._on_disk["done"] is None
        # A second look, since a run may have written the chunk's first flags and data while they were read.
        deleted = "done" in self._missing and not (root / self._files["done"]).exists()
        if unreadable or deleted:
            return self.values["checksum"] != 0
        return np.asarray(self.values["done"].any(axis=1))

    def _blank_unverified(self) -> None:
        """A row keeps its data if it is flagged and matches its checksum, and otherwise only its failure."""
        verified = np.asarray(self.values["done"].all(axis=1))
        for row in np.flatnonzero(verified).tolist():
            verified[row] = row < len(self.mocks) and self._checksum(row) == self.values["checksum"][row]
        for name, variable in self._variables.items():
            rows = verified if name == "failure" else ~verified
            self.values[name][rows] = encoding.fill_value(variable.dtype)

    def _checksum(self, row: int) -> int:
        checksum = zlib.crc32(struct.pack("<q", self.mocks[row]))
        for name in MEASURED:
            if name in self._variables:
                checksum = zlib.crc32(encoding.pack(self.values[name][row : row + 1]), checksum)
        return checksum

    def _put_numbers(self, row: int, record: Record) -> None:
        numbers = {
            "power": record.power,
            "shot_noise": record.shot_noise,
            "norm": record.norm,
            "alpha": record.alpha,
            "data_weight": record.data_weight,
            "seconds": np.asarray(record.seconds),
        }
        for name, given in numbers.items():
            if given is None or name not in self._variables:
                continue
            value = np.asarray(given)
            shape = self.values[name].shape[1:]
            if value.shape != shape or value.dtype.kind == "c":
                raise ValueError(f"{name} of mock {record.mock} must be real with shape {shape}, not {value.shape}")
            self.values[name][row] = value


def storable(text: str) -> str:
    """Text as UTF-8 can hold it: a file name may have bytes that are not."""
    return text.encode(errors="backslashreplace").decode()


def _one_a_line(texts: Iterable[str]) -> str:
    lines = [" ".join(str(text).splitlines()) for text in texts]
    return storable("\n".join(lines))
