"""Reads HDF5 files without locks, which many cluster file systems lack, and makes netCDF files in memory."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import h5py
    import xarray as xr


def open_unlocked(path: Path, **options: object) -> "h5py.File":
    import h5py

    try:
        return h5py.File(path, locking=False, **options)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path)  # this process has it open already, with a lock


def netcdf_bytes(data: "xr.Dataset") -> bytes:
    buffer = io.BytesIO()
    data.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()
