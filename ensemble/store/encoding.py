"""Arrays as the files of zarr format 2.

The zarr package neither syncs what it writes nor tells a missing chunk from an empty one, and importing it would
take most of the time of `ensemble status`. The tests read every file written here back through zarr.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.store import disk
from ensemble.store.layout import TEXT

JsonObject = dict[str, Any]
ZarrFiles = dict[str, bytes | JsonObject]  # by path in the store: a chunk before compression, or metadata

GROUP: JsonObject = {"zarr_format": 2}
LENGTH = struct.Struct("<I")  # of a string, or of a list of them
LARGE_CHUNK = 8192  # bytes


def fill_value(dtype: str) -> float | str:
    """What zarr reads where a chunk is missing."""
    if dtype == TEXT:
        return ""
    return math.nan if np.dtype(dtype).kind == "f" else 0


def blank(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """The values of a missing chunk."""
    return np.full(shape, fill_value(dtype), dtype)


def chunk_name(name: str, index: int, ndim: int) -> str:
    """The path of a variable's chunk, as in "power/3.0.0.0". Only the first dimension is cut into chunks."""
    return f"{name}/{index}" + ".0" * (ndim - 1)


def pack(values: np.ndarray) -> bytes:
    """A chunk before compression. Text follows the vlen-utf8 codec: a count, then each length and string."""
    if values.dtype.kind != "O":
        return values.tobytes()
    parts = [LENGTH.pack(values.size)]
    for text in values.flat:
        encoded = text.encode()
        parts += [LENGTH.pack(len(encoded)), encoded]
    return b"".join(parts)


def compress(packed: bytes) -> bytes:
    """Spectra do not shrink, so large chunks use zlib only for its checksum, which any zarr reader verifies."""
    level = 1 if len(packed) < LARGE_CHUNK else 0
    return zlib.compress(packed, level)


def decode(content: bytes, shape: tuple[int, ...], dtype: str) -> np.ndarray | None:
    """The values in a chunk's file, or None if it is damaged."""
    try:
        packed = zlib.decompress(content)
        if dtype == TEXT:
            return np.array(_unpack_strings(packed), object).reshape(shape)
        return np.frombuffer(packed, dtype).reshape(shape).copy()
    except (zlib.error, struct.error, ValueError):
        return None


def _unpack_strings(packed: bytes) -> list[str]:
    strings = []
    end = LENGTH.size
    while end < len(packed):
        (length,) = LENGTH.unpack_from(packed, end)
        start = end + LENGTH.size
        end = start + length
        strings.append(packed[start:end].decode())
    return strings


def array_metadata(
    name: str, sizes: Mapping[str, int], chunk_shape: tuple[int, ...], dtype: str, attrs: JsonObject
) -> ZarrFiles:
    """The two files that describe an array, given the size of each of its dimensions."""
    array = {
        "shape": list(sizes.values()),
        "chunks": list(chunk_shape),
        "dtype": dtype,
        "order": "C",
        # xarray masks the fill value, so only floats have one: a real zero must stay zero.
        "fill_value": "NaN" if np.dtype(dtype).kind == "f" else None,
        "filters": [{"id": "vlen-utf8"}] if dtype == TEXT else None,
        "compressor": {"id": "zlib", "level": 1},
    }
    return {
        f"{name}/.zarray": GROUP | array,
        f"{name}/.zattrs": {"_ARRAY_DIMENSIONS": list(sizes), **attrs},
    }


def array_files(
    name: str, dims: tuple[str, ...], values: np.ndarray, attrs: JsonObject, rows: int | None = None
) -> ZarrFiles:
    """All files of an array, in one chunk or in chunks of `rows` along its first dimension."""
    dtype = TEXT if values.dtype.kind in "OUT" else values.dtype.newbyteorder("<").str
    sizes = dict(zip(dims, values.shape, strict=True))
    wanted_shape = (rows, *values.shape[1:]) if rows else values.shape
    chunk_shape = tuple(max(size, 1) for size in wanted_shape)
    files = array_metadata(name, sizes, chunk_shape, dtype, attrs)

    values = np.atleast_1d(values)
    rows = rows or max(len(values), 1)
    for index, start in enumerate(range(0, len(values), rows)):
        part = values[start : start + rows]
        chunk = blank((rows, *values.shape[1:]), dtype)
        chunk[: len(part)] = part
        files[chunk_name(name, index, values.ndim)] = pack(chunk)
    return files


def group_files(arrays: ZarrFiles, attrs: JsonObject) -> ZarrFiles:
    """The files of some arrays and of their group, in an order in which no reader meets metadata before its chunks."""
    chunks = {name: content for name, content in arrays.items() if isinstance(content, bytes)}
    metadata = {name: content for name, content in arrays.items() if name not in chunks}
    metadata[".zattrs"] = attrs
    consolidated = {"zarr_consolidated_format": 1, "metadata": metadata | {".zgroup": GROUP}}
    return {**chunks, **metadata, ".zmetadata": consolidated, ".zgroup": GROUP}


def encode(files: ZarrFiles) -> dict[str, bytes]:
    """The bytes of each file."""
    return {name: _encoded(content) for name, content in files.items()}


def _encoded(content: bytes | JsonObject) -> bytes:
    if isinstance(content, bytes):
        return compress(content)
    return json.dumps(content, indent=1).encode()


def stale(root: Path, files: ZarrFiles) -> ZarrFiles:
    """Those of the files that are missing or different under `root`."""
    return {name: content for name, content in files.items() if not _holds(root / name, content)}


def _holds(path: Path, expected: bytes | JsonObject) -> bool:
    content = disk.read(path) or b""
    try:
        found = zlib.decompress(content) if isinstance(expected, bytes) else json.loads(content)
    except (zlib.error, ValueError):
        return False
    return found == expected
