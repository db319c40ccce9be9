"""All that a store knows besides its mocks' data. It is kept twice, and the static zarr files follow from it."""

import json
import math
import os
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from ensemble.digests import Input
from ensemble.errors import InputError
from ensemble.store import disk, encoding
from ensemble.store.encoding import JsonObject, ZarrFiles
from ensemble.store.geometry import Geometry, geometry_from_json
from ensemble.store.layout import FORMAT_VERSION, PER_MOCK, STATIC, Variable

COPIES = (f"{disk.PRIVATE}/manifest", "mock/.manifest")
MOCK_NUMBERS_A_CHUNK = 1024  # fixed, so that a longer list of mocks never changes how an older one reads


@dataclass(frozen=True)
class Manifest:
    """Its fields are the keys of the JSON on disk. Rows are only ever appended: a mock never moves."""

    static: dict[str, list]  # the values of layout.STATIC
    settings: JsonObject  # those that affect results
    extra: JsonObject  # further attributes, such as geometry, campaign and kaiser
    runs: list[JsonObject]  # the date and package versions of each that wrote
    window: bool = False  # whether one was saved
    block_size: int = 32  # mocks in a chunk
    revision: int = 0
    format_version: int = FORMAT_VERSION

    @property
    def mocks(self) -> list[int]:
        """The number of the mock in each row."""
        return self.static["mock"]

    @cached_property
    def rows(self) -> dict[int, int]:
        """The row of each mock."""
        return {mock: row for row, mock in enumerate(self.mocks)}

    @property
    def geometry(self) -> dict[str, Geometry]:
        """By sample. Cross spectra and imported ones have none."""
        return geometry_from_json(self.extra.get("geometry", {}))

    @property
    def silence(self) -> list[str]:
        """The names of the warnings that readers leave out."""
        return self.extra.get("silence", [])

    @property
    def window_inputs(self) -> list[Input]:
        """The files of the randoms that the window came from."""
        return [Input(*one) for one in self.extra.get("window_inputs", [])]

    @property
    def survey_failure(self) -> str:
        """Why the last attempt to measure the survey failed, or empty."""
        return self.extra.get("survey_failure", "")

    def campaign_folder(self, root: Path) -> Path:
        """Where the campaign file lay at its last run, as seen from the store at `root`."""
        return Path(os.path.normpath(root.parent.resolve() / root.name / self.extra.get("campaign_folder", "..")))

    @cached_property
    def per_mock(self) -> dict[str, Variable]:
        """The variables with a row for each mock that this store's format has."""
        return {name: variable for name, variable in PER_MOCK.items() if variable.since_format <= self.format_version}

    @property
    def chunk_count(self) -> int:
        return math.ceil(len(self.mocks) / self.block_size)

    def mocks_in_chunk(self, index: int) -> list[int]:
        start = index * self.block_size
        return self.mocks[start : start + self.block_size]

    def chunk_shape(self, variable: Variable) -> tuple[int, ...]:
        """Of a variable with a row for each mock."""
        row_shape = [len(self.static[dim]) for dim in variable.dims[1:]]
        return (self.block_size, *row_shape)

    def array(self, name: str) -> np.ndarray:
        """The values of a static variable."""
        if name == "modes":  # integers, unless some are unknown
            return np.array(self.static[name])
        return np.array(self.static[name], STATIC[name].dtype)

    def effective_redshifts(self) -> dict[str, tuple[tuple[str, ...], np.ndarray, JsonObject]]:
        """The variable `z_eff` by its name, if the geometry knows that of any sample."""
        geometry = self.extra.get("geometry", {})
        known = {name: own["z_eff"] for name, own in geometry.items() if isinstance(own, dict) and "z_eff" in own}
        values = np.array([known.get(name, np.nan) for name in self.static["sample"]], float)
        return {"z_eff": (("sample",), values, {"long_name": "effective redshift", "units": "1"})} if known else {}

    def attrs(self) -> JsonObject:
        """The attributes of the store's Dataset. All but the format are JSON text."""
        values = self.extra | {"settings": self.settings, "runs": self.runs}
        texts = {key: json.dumps(value) for key, value in values.items()}
        return {**texts, "format_version": self.format_version}

    def sealed(self) -> bytes:
        """The content of each copy."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return disk.seal(json.dumps(values).encode())

    def stale_copies(self, root: Path) -> dict[str, bytes]:
        """The right content of each copy that is missing or different under `root`."""
        sealed = self.sealed()
        return {name: sealed for name in COPIES if disk.read(root / name) != sealed}

    def zarr_files(self) -> ZarrFiles:
        """The files that follow from the manifest: the static arrays, and all metadata."""
        arrays: ZarrFiles = {}
        for name, variable in STATIC.items():
            rows = MOCK_NUMBERS_A_CHUNK if name == "mock" else None
            arrays |= encoding.array_files(name, variable.dims, self.array(name), variable.attrs, rows)
        for name, (dims, values, attrs) in self.effective_redshifts().items():
            arrays |= encoding.array_files(name, dims, values, attrs)
        for name, variable in self.per_mock.items():
            sizes = {dim: len(self.static[dim]) for dim in variable.dims}
            arrays |= encoding.array_metadata(name, sizes, self.chunk_shape(variable), variable.dtype, variable.attrs)
        group = encoding.group_files(arrays, self.attrs() | {"coordinates": "k_low k_high"})
        return {f"{disk.PRIVATE}/.zgroup": encoding.GROUP, **group}


def find_manifest(root: Path) -> Manifest | None:
    """Read a store's manifest.

    Args:
        root: The store's folder.

    Returns:
        The newer intact copy, or None where a store may be created.

    Raises:
        InputError: The path holds something else, a store of a newer format, or one that has lost both copies.
    """
    if _is_vacant(root):
        return None
    copies = _intact_copies(root)
    versions = [_declared_version(root)] + [copy["format_version"] for copy in copies]
    version = max(versions)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{root} has store format {version}, and this release reads up to format {FORMAT_VERSION}. "
            "Upgrade multipole-ensemble to open it."
        )
    if copies:
        newest = max(copies, key=lambda copy: copy["revision"])
        return Manifest(**newest)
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
        entries = set(os.listdir(root))
    except FileNotFoundError:
        return True
    except NotADirectoryError:
        return False
    return entries <= {disk.PRIVATE} and not (root / COPIES[0]).exists()


def _intact_copies(root: Path) -> list[JsonObject]:
    contents = [disk.unseal(disk.read(root / name)) for name in COPIES]
    return [json.loads(content) for content in contents if content]


def _declared_version(root: Path) -> int:
    """The format that zarr's own metadata states, or 0. They have no checksum, so both files must agree."""
    try:
        attrs = json.loads(disk.read(root / ".zattrs") or b"")
        consolidated = json.loads(disk.read(root / ".zmetadata") or b"")["metadata"][".zattrs"]
        if "runs" not in attrs:  # another program's store
            return 0
        return int(min(attrs["format_version"], consolidated["format_version"]))
    except (ValueError, KeyError, TypeError):
        return 0
