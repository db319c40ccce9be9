"""A reduction as a file for xarray, and as plain values for JSON."""

import os
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ensemble.errors import InputError

NETCDF = (".nc", ".nc4", ".h5", ".hdf5")
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".eps")


def check_output(path: Path, suffixes: tuple[str, ...] = (*NETCDF, ".zarr")) -> None:
    """Refuse a name that cannot be written, before any work. Of folders, only a saved result is ever replaced."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: end the name with one of {', '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Make it, or choose another.")
    if path.is_dir() and not (path.suffix == ".zarr" and (path / "correlation").is_dir()):
        raise InputError(f"{path} is a folder that holds something else, and stays as it is. Choose another name.")


def save(result: xr.Dataset, path: Path) -> None:
    """Write NetCDF or zarr, by the name's ending. An earlier result stays until the new one is whole."""
    check_output(path)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as scratch:
        draft = Path(scratch, "new")
        if path.suffix.lower() in NETCDF:
            result.to_netcdf(draft, engine="h5netcdf")
        else:
            with warnings.catch_warnings(action="ignore"):
                result.to_zarr(draft, zarr_format=2)
            if path.exists():
                shutil.move(path, Path(scratch, "old"))
        os.replace(draft, path)


def plain(variable: xr.DataArray) -> Any:
    """Values for JSON: keyed by parameter where they have that dimension, and None for NaN or infinity."""
    if "parameter" in variable.dims:
        values = np.moveaxis(variable.values, variable.dims.index("parameter"), 0)
        return dict(zip(variable["parameter"].values.tolist(), map(listed, values), strict=True))
    return listed(variable.values)


def summary(result: xr.Dataset) -> dict[str, Any]:
    """What `ensemble reduce --json` prints."""
    report = {name: result.attrs[name] for name in ("mocks", "mocks_chosen", "bins")}
    report["samples"] = list(dict.fromkeys(result["sample"].values.tolist()))
    if "ell" in result.coords:
        report["ells"] = np.unique(result["ell"].values).tolist()
    else:
        report["mu_edges"] = np.union1d(result["mu_low"].values, result["mu_high"].values).tolist()
    report["k_range"] = [float(result["k"].values.min()), float(result["k"].values.max())]
    report |= {name: plain(result[name]) for name in ("condition_number", "correlation_condition_number", "hartlap")}
    report |= {"window": bool(result.attrs["windowed"]), "fisher": None}
    if "errors" in result:
        keys = {"errors": "errors", "fit_errors": "fit_errors", "fiducial": "fiducial", "priors": "prior"}
        report["fisher"] = {"model": result.attrs["model"]} | {key: plain(result[name]) for key, name in keys.items()}
        report["fisher"]["covariance"] = result["parameter_covariance"].values.tolist()
    report["mocks_needed"] = {
        "precision": result.attrs["precision"],
        "errors": plain(result["mocks_needed"]),
        "fit_errors": plain(result["mocks_needed_fit"]),
    }
    mocks, chi2, p_value, first = (result[name].values for name in ("mock", "chi2", "p_value", "duplicate_of"))
    report["outliers"] = [
        {"mock": int(mocks[index]), "chi2": float(chi2[index]), "p_value": float(p_value[index])}
        for index in np.argsort(-chi2)
        if result.variables["outlier"].values[index]
    ]
    report["duplicates"] = [[int(mock), *mocks[first == mock].tolist()] for mock in np.unique(first[first >= 0])]
    if "gaussian_covariance" in result:
        report["gaussian_ratio"] = listed(gaussian_ratio(result))
    if "count" in result.coords:
        running = {str(name).removeprefix("running_"): name for name in result if str(name).startswith("running_")}
        report["convergence"] = {"mocks": plain(result["count"])} | {
            key: plain(result[running[key]]) for key in running
        }
    return report | {"remedy": result.attrs["remedy"] or None, "notes": result.attrs["notes"].splitlines()}


def forecast_summary(result: xr.Dataset) -> dict[str, Any]:
    """What `ensemble forecast --json` prints."""
    names = ("mu_edges", "response", "window_aware_edges", "condition_number", "legendre_condition_number")
    report = result.attrs | {name: plain(result[name]) for name in (*names, "error_increase") if name in result}
    if "errors" in result:
        report["fisher"] = {name: plain(result[name]) for name in ("errors", "errors_without_first")}
    return report


def gaussian_ratio(result: xr.Dataset) -> np.ndarray:
    """Each bin's standard deviation among the mocks, over Gaussian theory's."""
    return np.sqrt(np.diag(result["covariance"].values) / np.diag(result["gaussian_covariance"].values))


def listed(values: np.ndarray) -> Any:
    """Numbers for JSON, with None for NaN or infinity."""
    return np.where(np.isfinite(values), np.asarray(values).astype(object), None).tolist()  # type: ignore[call-overload]
