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

GROUP = {"zarr_format": 2}
Files = dict[str, bytes | dict[str, Any]]  # by path in the store: a chunk before compression, or metadata


def blank(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """What zarr reads where a chunk is missing."""
    return np.full(shape, {"f": np.nan, "O": ""}.get(np.dtype(dtype).kind, 0), dtype)


def chunk_name(name: str, index: int, ndim: int) -> str:
    return f"{name}/{index}" + ".0" * (ndim - 1)


def pack(values: np.ndarray) -> bytes:
    """A chunk before compression. Text follows the vlen-utf8 codec: a count, then each length and string."""
    if values.dtype.kind != "O":
        return values.tobytes()
    strings = [text.encode() for text in values.flat]
    return struct.pack("<I", len(strings)) + b"".join(struct.pack("<I", len(text)) + text for text in strings)


def compress(packed: bytes) -> bytes:
    """Spectra do not shrink, so large chunks use zlib only for its checksum, which any zarr reader verifies."""
    return zlib.compress(packed, 1 if len(packed) < 8192 else 0)


def decode(content: bytes, shape: tuple[int, ...], dtype: str) -> np.ndarray | None:
    """A chunk's values, or None if it is damaged."""
    try:
        packed = zlib.decompress(content)
        if dtype != TEXT:
            return np.frombuffer(packed, dtype).reshape(shape).copy()
        strings, start = [], 4
        while start < len(packed):
            (length,) = struct.unpack_from("<I", packed, start)
            strings.append(packed[start + 4 : start + 4 + length].decode())
            start += 4 + length
        return np.array(strings, object).reshape(shape)
    except (zlib.error, struct.error, ValueError):
        return None


def array_metadata(
    name: str, sizes: Mapping[str, int], chunks: tuple[int, ...], dtype: str, attrs: Mapping[str, Any]
) -> Files:
    array = {
        "shape": list(sizes.values()),
        "chunks": list(chunks),
        "dtype": dtype,
        "order": "C",
        # xarray masks the fill value, so only floats have one: a real zero must stay zero.
        "fill_value": "NaN" if np.dtype(dtype).kind == "f" else None,
        "filters": [{"id": "vlen-utf8"}] if dtype == TEXT else None,
        "compressor": {"id": "zlib", "level": 1},
    }
    return {f"{name}/.zarray": GROUP | array, f"{name}/.zattrs": {"_ARRAY_DIMENSIONS": list(sizes), **attrs}}


def array_files(
    name: str, dims: tuple[str, ...], values: np.ndarray, attrs: Mapping[str, Any], rows: int | None = None
) -> Files:
    """A whole array, in one chunk or in chunks of `rows` along its first dimension."""
    dtype = TEXT if values.dtype.kind in "OUT" else values.dtype.newbyteorder("<").str
    chunks = tuple(max(size, 1) for size in ((rows, *values.shape[1:]) if rows else values.shape))
    files = array_metadata(name, dict(zip(dims, values.shape, strict=True)), chunks, dtype, attrs)
    values = np.atleast_1d(values)
    rows = rows or max(len(values), 1)
    for index in range(math.ceil(len(values) / rows)):
        part, chunk = values[index * rows : (index + 1) * rows], blank((rows, *values.shape[1:]), dtype)
        chunk[: len(part)] = part
        files[chunk_name(name, index, values.ndim)] = pack(chunk)
    return files


def group_files(arrays: Files, attrs: Mapping[str, Any]) -> Files:
    """The arrays and their group, in an order in which no reader meets metadata before its chunks."""
    chunks = {name: content for name, content in arrays.items() if isinstance(content, bytes)}
    metadata = {name: content for name, content in arrays.items() if name not in chunks} | {".zattrs": dict(attrs)}
    consolidated = {"zarr_consolidated_format": 1, "metadata": metadata | {".zgroup": GROUP}}
    return {**chunks, **metadata, ".zmetadata": consolidated, ".zgroup": GROUP}


def encode(files: Files) -> dict[str, bytes]:
    return {
        name: compress(content) if isinstance(content, bytes) else json.dumps(content, indent=1).encode()
        for name, content in files.items()
    }


def stale(root: Path, files: Files) -> Files:
    """Those of the files that are missing or different on disk."""
    return {name: content for name, content in files.items() if not _holds(root / name, content)}


def _holds(path: Path, expected: bytes | dict[str, Any]) -> bool:
    content = disk.read(path) or b""
    try:
        return (zlib.decompress(content) if isinstance(expected, bytes) else json.loads(content)) == expected
    except (zlib.error, ValueError):
        return False
