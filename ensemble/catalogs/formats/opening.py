"""Open a catalog in whichever format its first bytes show, and look at its columns."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ensemble.catalogs.formats.arrays import Hdf5Table, NpyTable, ParquetTable
from ensemble.catalogs.formats.delimited import TextTable
from ensemble.catalogs.formats.fits import open_fits
from ensemble.catalogs.formats.table import Block, Table, cut_short, is_gzip
from ensemble.errors import InputError
from ensemble.text import open_bytes

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BINARY_SUFFIXES = {".fits", ".fit", ".npy", ".h5", ".hdf5", ".parquet"}
_ARCHIVES = {b"PK\x03\x04": "zip, .npz or Excel", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}


def open_table(
    path: str | Path, columns: Sequence[str] | None = None, hdu: int | str | None = None, group: str | None = None
) -> Table:
    """`columns` names those of text or .npy that has no names; `hdu` picks a FITS table, `group` an HDF5 group."""
    path = Path(path)
    with open_bytes(path) as file:
        start = file.read(4096)
    if start.startswith(b"SIMPLE  ="):
        return open_fits(path, hdu)
    if start.startswith(b"\x93NUMPY"):
        return NpyTable(path, columns)
    parquet = start.startswith(b"PAR1") and (b"\0" in start or path.suffix == ".parquet")
    if parquet or any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        if is_gzip(path):
            raise InputError(f"{path}: HDF5 and Parquet cannot be read through gzip. Unpack the file with gunzip.")
        return ParquetTable(path) if parquet else Hdf5Table(path, group)
    for mark, kind in _ARCHIVES.items():
        if start.startswith(mark):
            raise InputError(f"{path} is a {kind} file. Unpack it, or save it as FITS, text, HDF5, Parquet or .npy.")
    if (suffix := Path(path.name.lower().removesuffix(".gz")).suffix) in _BINARY_SUFFIXES:
        raise cut_short(path, f"it does not start as a {suffix} file does" if start else "it is empty")
    if not start and path.suffix == ".gz" and not is_gzip(path):
        raise cut_short(path, "it is empty")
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
) -> Block:
    """Up to `count` rows of each numeric column, as float64. Columns without names are col1, col2, ..."""
    table = open_table(path, columns, hdu, group)
    names = [name for name, width in table.widths.items() if width]
    rows: Block = {}
    for together in [[name] for name in names] if isinstance(table, Hdf5Table) else [names] * bool(names):
        block = next(table.blocks(together), dict.fromkeys(together, np.empty(0)))
        rows |= {name: np.array(values[:count], np.float64) for name, values in block.items()}
    return rows
