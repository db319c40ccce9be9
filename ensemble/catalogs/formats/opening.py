"""Open a catalog in whichever format its first bytes show, and look at its columns."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ensemble.catalogs.formats.containers import ContainerTable
from ensemble.catalogs.formats.delimited import TextTable
from ensemble.catalogs.formats.fits import open_fits
from ensemble.catalogs.formats.hdf5 import Hdf5Table
from ensemble.catalogs.formats.masks import masked_blocks
from ensemble.catalogs.formats.npy import NpyTable
from ensemble.catalogs.formats.npz import NpzTable
from ensemble.catalogs.formats.parquet import ParquetTable
from ensemble.catalogs.formats.table import RowBlock, Table, blaming, cut_short, is_gzip
from ensemble.errors import InputError
from ensemble.text import open_bytes

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096, 8192)  # a block of the user's own may come first
_BINARY_SUFFIXES = {".fits", ".fit", ".npy", ".npz", ".h5", ".hdf5", ".parquet"}
_CONVERT = "Save its columns as FITS, text, HDF5, Parquet, .npy or .npz."
_UNPACK = "Unpack it; only gzip is read as it is."
# How the files start that are not read, what they are, and the remedy.
_OTHER_FORMATS = (
    (rb"#ASDF ", "an ASDF file", f"Load it with asdf, or with abacusutils if it is from Abacus. {_CONVERT}"),
    (rb"ARROW1\0|FEA1\0|\xff{4}..\0\0", "a Feather (Arrow) file", "Save it as Parquet, as to_parquet does in pandas."),
    (rb"\x80[\x02-\x05]", "a pickle", f"Loading one can run code. {_CONVERT}"),
    (rb"CDF[\x01\x02\x05]", "a classic netCDF file", "Convert it to netCDF-4, which is HDF5, with nccopy -4."),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it to HDF5 with h4toh5."),
    (rb"SQLite format 3", "an SQLite database", _CONVERT),
    (rb"(?i)\s*<(?:!doctype html|html)", "a web page", "Its download may have failed. Fetch the catalog again."),
    (rb"\s*<(?:\?xml|VOTABLE)", "a VOTable or other XML file", _CONVERT),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the catalog itself with git lfs pull."),
    (rb"BZh[1-9]", "a bzip2 file", _UNPACK),
    (rb"\xfd7zXZ", "an xz file", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a zstd file", _UNPACK),
    (rb".{257}ustar(?:\0|  \0)", "a tar archive", _UNPACK),
)


def open_table(
    path: str | Path, columns: Sequence[str] | None = None, hdu: int | str | None = None, group: str | None = None
) -> Table:
    """The table in a file. Whatever keeps it from being opened is an InputError that names the file.

    `columns` names the columns of a file that has no names; `hdu` picks a FITS table, and `group` an HDF5 group.
    """
    path = Path(path)
    with blaming(path):
        start = _first_bytes(path)
        if start.startswith(b"SIMPLE  ="):
            return open_fits(path, hdu)
        if start.startswith(b"\x93NUMPY"):
            return NpyTable(path, columns)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            _refuse_gzip(path, "A zip or .npz file")
            return NpzTable(path, columns)
        if start.startswith(b"PAR1") and (b"\0" in start or path.suffix == ".parquet"):
            _refuse_gzip(path, "Parquet")
            return ParquetTable(path, columns)
        if any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
            _refuse_gzip(path, "HDF5")
            return Hdf5Table(path, group, columns)
        _require_text(path, start)
        return TextTable(path, columns)


def column_names(
    path: str | Path, columns: Sequence[str] | None = None, hdu: int | str | None = None, group: str | None = None
) -> tuple[str, ...] | None:
    """The names of a file's columns, or None if it has none and `columns` gives none."""
    table = open_table(path, columns, hdu, group)
    return tuple(table.widths) if table.named else None


def first_rows(
    path: str | Path,
    columns: Sequence[str] | None = None,
    hdu: int | str | None = None,
    group: str | None = None,
    *,
    count: int = 1000,
) -> RowBlock:
    """Up to `count` rows of each numeric column, as float64 with NaN where masked. Unnamed ones are col1, col2, ..."""
    table = open_table(path, columns, hdu, group)
    names = [name for name, width in table.widths.items() if width]
    if not names:
        return {}
    # The arrays of a container may differ in length, so each is read alone.
    batches = [[name] for name in names] if isinstance(table, ContainerTable) else [names]
    rows: RowBlock = {}
    for batch in batches:
        block = next(masked_blocks(table, batch), dict.fromkeys(batch, np.empty(0)))
        for name, values in block.items():
            rows[name] = np.array(values[:count], np.float64)
    return rows


def _first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format, through gzip if need be."""
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path} is a link to {os.readlink(path)}, which is missing. Put that back, or mend the link.")
    if path.is_dir():
        raise InputError(f'{path} is a folder. Name a file, or join those in it with a pattern such as "{path}/*".')
    with open_bytes(path) as file:
        return file.read(_HDF5_OFFSETS[-1] + len(_HDF5))


def _refuse_gzip(path: Path, kind: str) -> None:
    if is_gzip(path):
        raise InputError(f"{path}: {kind} cannot be read through gzip. Unpack the file with gunzip.")


def _require_text(path: Path, start: bytes) -> None:
    """Refuse a file whose first bytes or whose name show that it is something else."""
    for pattern, kind, remedy in _OTHER_FORMATS:
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path} is {kind}, which is not read. {remedy}")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _BINARY_SUFFIXES:
        raise cut_short(path, f"it does not start as a {suffix} file does" if start else "it is empty")
    if not start and path.suffix == ".gz" and not is_gzip(path):
        raise cut_short(path, "it is empty")
