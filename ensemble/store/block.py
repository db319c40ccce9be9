"""The mocks that share one chunk of each variable, and the rule for which of them are done."""

import struct
import time
import zlib
from pathlib import Path

import numpy as np

from ensemble.store import disk, encoding
from ensemble.store.layout import MEASURED, PER_MOCK, Record
from ensemble.store.manifest import Manifest


class Block:
    """Read and verified: `values` is blank wherever a mock is not done, and `damaged` lists the mocks lost."""

    def __init__(self, root: Path, manifest: Manifest, index: int) -> None:
        self.mocks = manifest.mocks[index * manifest.block_size : (index + 1) * manifest.block_size]
        self.values: dict[str, np.ndarray] = {}
        self._files = {name: encoding.chunk_name(name, index, len(one.dims)) for name, one in PER_MOCK.items()}
        self._on_disk: dict[str, bytes | None] = {}  # None if unreadable
        missing = set()
        # The flags are written last and read first, so a flag seen set has its data, even while a run writes.
        for name, variable in reversed(PER_MOCK.items()):
            shape, content = manifest.chunks(variable), disk.read(root / self._files[name])
            values = None if content is None else encoding.decode(content, shape, variable.dtype)
            self.values[name] = encoding.blank(shape, variable.dtype) if values is None else values
            unreadable = content is not None and values is None
            self._on_disk[name] = None if unreadable else encoding.pack(self.values[name])
            if content is None:
                missing.add(name)
        self._has_flags = "done" not in missing
        flags_lost = self._on_disk["done"] is None or not (self._has_flags or (root / self._files["done"]).exists())
        claimed = np.asarray(self.values["checksum"] != 0 if flags_lost else self.values["done"].any(axis=1))
        self._verify()
        self.damaged = [mock for row, mock in enumerate(self.mocks) if claimed[row] and not self.is_done(row)]

    def is_done(self, row: int) -> bool:
        return bool(self.values["done"][row, 0])

    def checksum(self, row: int) -> int:
        total = zlib.crc32(struct.pack("<q", self.mocks[row]))
        for name in MEASURED:
            total = zlib.crc32(encoding.pack(self.values[name][row : row + 1]), total)
        return total

    def _verify(self) -> None:
        good = np.asarray(self.values["done"].all(axis=1))
        for row in np.flatnonzero(good).tolist():
            good[row] = row < len(self.mocks) and self.checksum(row) == self.values["checksum"][row]
        for name, variable in PER_MOCK.items():
            self.values[name][good if name == "failure" else ~good] = encoding.blank((), variable.dtype).item()

    def put(self, row: int, record: Record) -> None:
        for name in ("power", "shot_noise", "norm", "alpha", "seconds"):
            value, shape = np.asarray(getattr(record, name)), self.values[name].shape[1:]
            if value.shape != shape or value.dtype.kind == "c":
                raise ValueError(f"{name} of mock {record.mock} must be real with shape {shape}, not {value.shape}")
            self.values[name][row] = value
        self.values["finished"][row] = time.time()
        for name, lines in (("sources", record.sources), ("notes", record.notes)):
            self.values[name][row] = "\n".join(storable(" ".join(str(line).splitlines())) for line in lines)
        self.values["checksum"][row] = self.checksum(row)
        self.values["failure"][row] = ""
        self.values["done"][row] = True

    def changes(self) -> tuple[dict[str, bytes], dict[str, bytes]]:
        """The files that differ from the disk's: those of the data, and that of the flags."""
        packed = {name: encoding.pack(values) for name, values in self.values.items()}
        changed = [name for name in packed if packed[name] != self._on_disk[name]]
        data = {self._files[name]: encoding.compress(packed[name]) for name in changed}
        flags = {name: data.pop(name)} if (name := self._files["done"]) in data else {}
        if flags and not self._has_flags:
            # Flags, all clear, precede a block's first data: data without a file of flags then means damage.
            data = {name: encoding.compress(bytes(len(packed["done"])))} | data
        return data, flags


def storable(text: str) -> str:
    """Text as UTF-8 can hold it: a file name may have bytes that are not."""
    return text.encode(errors="backslashreplace").decode()
