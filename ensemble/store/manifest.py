"""All that a store knows besides its mocks' data. It is kept twice, and the static zarr files follow from it."""

import json
import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.errors import InputError
from ensemble.store import disk, encoding
from ensemble.store.layout import PER_MOCK, STATIC, Variable

FORMAT_VERSION = 1
COPIES = (f"{disk.PRIVATE}/manifest", "mock/.manifest")
MOCK_NUMBERS_A_CHUNK = 1024  # fixed, so that a longer list of mocks never changes how an older one reads


@dataclass(frozen=True)
class Manifest:
    """`static` holds the arrays of layout.STATIC as lists. Rows are only ever appended: a mock never moves."""

    static: dict[str, list]
    settings: dict[str, Any]
    extra: dict[str, Any]
    runs: list[dict[str, Any]]
    window: bool = False
    block_size: int = 32
    revision: int = 0
    format_version: int = FORMAT_VERSION

    @property
    def mocks(self) -> list[int]:
        return self.static["mock"]

    @cached_property
    def rows(self) -> dict[int, int]:
        return {mock: row for row, mock in enumerate(self.mocks)}

    @property
    def blocks(self) -> range:
        return range(math.ceil(len(self.mocks) / self.block_size))

    def chunks(self, variable: Variable) -> tuple[int, ...]:
        return (self.block_size, *(len(self.static[dim]) for dim in variable.dims[1:]))

    def array(self, name: str) -> np.ndarray:
        # Mode counts are integers unless some are unknown.
        return np.array(self.static[name], None if name == "modes" else STATIC[name].dtype)

    def attrs(self) -> dict[str, Any]:
        texts = self.extra | {"settings": self.settings, "runs": self.runs}
        return {key: json.dumps(value) for key, value in texts.items()} | {"format_version": self.format_version}

    def sealed(self) -> bytes:
        return disk.seal(json.dumps({name: getattr(self, name) for name in self.__dataclass_fields__}).encode())

    def zarr_files(self) -> encoding.Files:
        files: encoding.Files = {f"{disk.PRIVATE}/.zgroup": encoding.GROUP}
        arrays: encoding.Files = {}
        for name, variable in STATIC.items():
            rows = MOCK_NUMBERS_A_CHUNK if name == "mock" else None
            arrays |= encoding.array_files(name, variable.dims, self.array(name), variable.attrs, rows)
        for name, variable in PER_MOCK.items():
            sizes = {dim: len(self.static[dim]) for dim in variable.dims}
            arrays |= encoding.array_metadata(name, sizes, self.chunks(variable), variable.dtype, variable.attrs)
        return files | encoding.group_files(arrays, self.attrs() | {"coordinates": "k_low k_high"})

    def stale_copies(self, root: Path) -> dict[str, bytes]:
        sealed = self.sealed()
        return {name: sealed for name in COPIES if disk.read(root / name) != sealed}


def find_manifest(root: Path) -> Manifest | None:
    """The newer intact copy; None where a store may be created. A path that holds anything else is refused."""
    if _is_vacant(root):
        return None
    copies = [json.loads(text) for name in COPIES if (text := disk.unseal(disk.read(root / name)))]
    version = max([_declared_version(root), *(copy["format_version"] for copy in copies)])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{root} has store format {version}, and this release reads up to format {FORMAT_VERSION}. "
            "Upgrade multipole-ensemble to open it."
        )
    if copies:
        return Manifest(**max(copies, key=lambda copy: copy["revision"]))
    if version or (root / disk.PRIVATE).is_dir():
        raise InputError(
            f"{root} cannot be verified: {' and '.join(COPIES)} are both damaged or missing. Restore one from a "
            "backup, or choose a new store. xarray.open_zarr may still read it, unchecked."
        )
    found = "a folder with other contents" if root.is_dir() else "a file"
    raise InputError(f"{root} is not a store of spectra: it is {found}, and is left as it is. Give another path.")


def _is_vacant(root: Path) -> bool:
    """Nothing there, or only the lock of a writer that has not made its store."""
    try:
        return set(os.listdir(root)) <= {disk.PRIVATE} and not (root / COPIES[0]).exists()
    except FileNotFoundError:
        return True
    except NotADirectoryError:
        return False


def _declared_version(root: Path) -> int:
    """The format that zarr's own metadata states. They have no checksum, so both files must agree."""
    try:
        attrs = json.loads(disk.read(root / ".zattrs") or b"")
        consolidated = json.loads(disk.read(root / ".zmetadata") or b"")["metadata"][".zattrs"]
        return int(min(attrs["format_version"], consolidated["format_version"])) if "runs" in attrs else 0
    except (ValueError, KeyError, TypeError):
        return 0
