"""Whether a file is a command's own output, unchanged since it was written. Nothing else is ever replaced.

Each output is sealed with the command's name and a checksum of its contents. A marker alone would not do: xarray
carries attributes along into whatever a user makes from a result.
"""

import io
import json
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ensemble.errors import InputError
from ensemble.hdf5_files import open_unlocked
from ensemble.statistics.unsealed import is_unsealed_hdf5, is_unsealed_text, is_unsealed_zarr
from ensemble.whole_files import Content

if TYPE_CHECKING:
    import h5py

SEAL = "written_by"  # the attribute of an HDF5, netCDF or zarr file
TEXT_SEAL = "# Written by "  # the start of a text file
HDF5_START = b"\x89HDF"
# The group's attributes are summed without the seal. The other two may be rewritten without any change of content.
UNSUMMED = (".zattrs", ".zmetadata", ".DS_Store")
UNREADABLE = (OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError)


def require_replaceable(path: Path, command: str) -> None:
    """Refuse a path that holds anything but an unchanged output of this command, such as "reduce"."""
    if not path.exists() or _is_empty(path):
        return
    try:
        found = _read_seal(path)
        without_part = re.sub(r" \(\w+\),", ",", found)
        if found and without_part == _seal(command, _checksum(path)):
            return
        if not found and _is_unsealed_output(path, command):
            return
    except UNREADABLE:
        found = ""  # what cannot be read cannot be shown to be ours
    if re.match(rf"multipole-ensemble {command}\b", found):
        reason = f"has been changed since `ensemble {command}` wrote it"
    else:
        reason = f"holds something that `ensemble {command}` did not write"
    raise InputError(f"{path} {reason}, and stays as it is. Choose another name, or delete it yourself.")


def is_unchanged_part(path: Path, command: str, part: str) -> bool:
    """Whether the command wrote this file as that part of a set, such as "window", and it is as it was."""
    try:
        found = _read_seal(path)
        return bool(found) and found == _seal(command, _checksum(path), part)
    except UNREADABLE:
        return False


def sealed(content: Content, command: str, part: str = "") -> Content:
    """A text, HDF5 or netCDF file, or a zarr folder, marked as the output of this command and as a `part` of a set."""
    if not isinstance(content, bytes):
        attrs = json.loads(content[".zattrs"]) | {SEAL: _seal(command, _zarr_checksum(content), part)}
        consolidated = json.loads(content[".zmetadata"])
        consolidated["metadata"][".zattrs"] = attrs
        return {**content, ".zattrs": json.dumps(attrs).encode(), ".zmetadata": json.dumps(consolidated).encode()}
    if not content.startswith(HDF5_START):
        return f"{TEXT_SEAL}{_seal(command, zlib.crc32(content), part)}\n".encode() + content
    import h5py

    buffer = io.BytesIO(content)
    with h5py.File(buffer, "r+") as file:
        file.attrs[SEAL] = _seal(command, _hdf5_checksum(file), part)
    return buffer.getvalue()


def _seal(command: str, checksum: int, part: str = "") -> str:
    role = f" ({part})" if part else ""
    return f"multipole-ensemble {command}{role}, checksum {checksum:08x}"


def _checksum(path: Path) -> int:
    """Of a sealed output's present contents, without the seal."""
    if path.is_dir():
        entries = {entry.relative_to(path).as_posix(): entry for entry in path.rglob("*")}
        return _zarr_checksum({name: entry.read_bytes() if entry.is_file() else b"" for name, entry in entries.items()})
    if _is_hdf5(path):
        with open_unlocked(path) as file:
            return _hdf5_checksum(file)
    _, _, body = path.read_bytes().partition(b"\n")
    return zlib.crc32(body)


def _read_seal(path: Path) -> str:
    """The seal that a file has; empty if it has none."""
    if path.is_dir():
        return str(json.loads((path / ".zattrs").read_bytes()).get(SEAL, ""))
    if _is_hdf5(path):
        with open_unlocked(path) as file:
            return str(file.attrs.get(SEAL, ""))
    with path.open("rb") as file:
        first = file.readline(200).decode(errors="replace")
    return first.removeprefix(TEXT_SEAL).strip() if first.startswith(TEXT_SEAL) else ""


def _is_unsealed_output(path: Path, command: str) -> bool:
    if path.is_dir():
        return is_unsealed_zarr(path, command)
    if _is_hdf5(path):
        return is_unsealed_hdf5(path, command)
    return command == "export" and is_unsealed_text(path)


def _is_empty(path: Path) -> bool:
    if path.is_dir():
        return not any(path.iterdir())
    return path.is_file() and path.stat().st_size == 0


def _is_hdf5(path: Path) -> bool:
    if not path.is_file():
        raise OSError(f"{path} is no ordinary file")  # opening a pipe would wait for ever
    with path.open("rb") as file:
        return file.read(len(HDF5_START)) == HDF5_START


def _zarr_checksum(files: Mapping[str, bytes]) -> int:
    """Of the group's attributes, and of the name and bytes of every file and folder below it."""
    attrs = json.loads(files[".zattrs"])
    attrs.pop(SEAL, None)
    checksum = zlib.crc32(json.dumps(attrs, sort_keys=True).encode())
    entries = {entry for name in files for entry in (Path(name), *Path(name).parents[:-1])}
    for entry in sorted(entries):
        name = entry.as_posix()
        if name not in UNSUMMED:
            checksum = zlib.crc32(ascii(name).encode(), checksum)
            checksum = zlib.crc32(files.get(name, b""), checksum)
    return checksum


def _hdf5_checksum(file: "h5py.File") -> int:
    """Of the name, attributes and values of every group and dataset."""
    import h5py

    checksum = 0
    names = ["/"]
    file.visit_links(names.append)
    for name in sorted(names):
        node = file[name]
        checksum = zlib.crc32(name.encode(), checksum)
        for key in sorted(set(node.attrs) - {SEAL}):
            checksum = zlib.crc32(key.encode(), checksum)
            if key not in ("DIMENSION_LIST", "REFERENCE_LIST"):  # netCDF's pointers to other datasets
                checksum = _add_values(node.attrs[key], checksum)
        if isinstance(node, h5py.Dataset):
            checksum = _add_values(node[()], checksum)
    return checksum


def _add_values(values: object, checksum: int) -> int:
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return zlib.crc32(array.tobytes(), checksum)
    texts = [item if isinstance(item, str | bytes) else "" for item in array.ravel().tolist()]
    return zlib.crc32(ascii(texts).encode(), checksum)
