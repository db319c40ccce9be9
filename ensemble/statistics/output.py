"""A reduction or a forecast as a file for xarray."""

import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from ensemble.errors import InputError
from ensemble.hdf5_files import netcdf_bytes
from ensemble.statistics.ownership import require_replaceable, sealed
from ensemble.whole_files import Content

NETCDF = (".nc", ".nc4", ".h5", ".hdf5")
TEXT = (".txt", ".dat", ".csv", ".npy")  # what people ask for when they want the bare matrix


def check_output(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse a name that cannot be written, before any work. It must end with one of the `suffixes`."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: end the name with one of {', '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Make it, or choose another.")
    if path.is_dir() and path.suffix.lower() != ".zarr":
        raise InputError(f"{path} is a folder that holds something else, and stays as it is. Choose another name.")


def check_saving(path: Path, command: str) -> None:
    """Refuse a name that `saved_content` would refuse."""
    if command == "reduce" and path.suffix.lower() in TEXT:
        raise InputError(
            f"{path}: `reduce --out` saves its whole result for xarray, as .nc or .zarr. For the covariance as text, "
            f"give the same options to `ensemble export STORE --out {path.with_suffix('.txt')}`."
        )
    check_output(path, (*NETCDF, ".zarr"))
    require_replaceable(path, command)


def saved_content(result: xr.Dataset, path: Path, command: str) -> Content:
    """The result of `command` as netCDF or zarr, by the name's ending."""
    check_saving(path, command)
    if path.suffix.lower() in NETCDF:
        return sealed(netcdf_bytes(result), command)
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore"):
        result.to_zarr(MemoryStore(files), zarr_format=2)
    return sealed({name: buffer.to_bytes() for name, buffer in files.items()}, command)
