"""A reduction or a forecast as a file for xarray, and as plain values for JSON."""

import os
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.statistics.caveats import warnings_of
from ensemble.statistics.ownership import require_replaceable, seal
from ensemble.statistics.variables import pole_ranges

NETCDF = (".nc", ".nc4", ".h5", ".hdf5")
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".eps")
FORECAST_KEYS = (
    "mu_edges",
    "response",
    "window_aware_edges",
    "condition_number",
    "legendre_condition_number",
    "error_increase",
)


def check_output(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse a name that cannot be written, before any work. It must end with one of the `suffixes`."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: end the name with one of {', '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Make it, or choose another.")
    if path.is_dir() and path.suffix.lower() != ".zarr":
        raise InputError(f"{path} is a folder that holds something else, and stays as it is. Choose another name.")


def check_saving(path: Path, command: str) -> None:
    """Refuse a name that `save` would refuse."""
    check_output(path, (*NETCDF, ".zarr"))
    require_replaceable(path, command)


def save(result: xr.Dataset, path: Path, command: str) -> None:
    """Write netCDF or zarr, by the name's ending. An earlier result of `command` stays until the new one is whole."""
    check_saving(path, command)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as scratch:
        draft = Path(scratch, "new")
        if path.suffix.lower() in NETCDF:
            result.to_netcdf(draft, engine="h5netcdf")
        else:
            with warnings.catch_warnings(action="ignore"):
                result.to_zarr(draft, zarr_format=2)
        seal(draft, command)
        if draft.is_dir() and path.exists():  # a folder cannot be renamed over anything
            shutil.move(path, Path(scratch, "old"))
        os.replace(draft, path)


def summary(result: xr.Dataset) -> dict[str, Any]:
    """What `ensemble reduce --json` prints."""
    report = {name: result.attrs[name] for name in ("mocks", "mocks_chosen", "bins")}
    report |= _data_vector(result)
    for name in ("condition_number", "correlation_condition_number", "hartlap"):
        report[name] = plain(result[name])
    report["window"] = bool(result.attrs["windowed"])
    report["fisher"] = _fisher(result) if "errors" in result else None
    report["mocks_needed"] = {
        "precision": result.attrs["precision"],
        "errors": plain(result["mocks_needed"]),
        "fit_errors": plain(result["mocks_needed_fit"]),
    }
    report["outliers"] = _outliers(result)
    report["duplicates"] = _duplicates(result)
    if "gaussian_covariance" in result:
        report["gaussian_ratio"] = listed(gaussian_ratio(result))
    if "count" in result.coords:
        report["convergence"] = _convergence(result)
    report["remedy"] = result.attrs["remedy"] or None
    report["notes"] = result.attrs["notes"].splitlines()
    report["warnings"] = warnings_of(result)
    return report


def forecast_summary(result: xr.Dataset) -> dict[str, Any]:
    """What `ensemble forecast --json` prints."""
    report = {name: result.attrs[name] for name in ("ell_max", "beta")}
    report |= {name: plain(result[name]) for name in FORECAST_KEYS if name in result}
    if "errors" in result:
        report["fisher"] = {name: plain(result[name]) for name in ("errors", "errors_without_first")}
    report["notes"] = result.attrs["notes"].splitlines()
    return report


def gaussian_ratio(result: xr.Dataset) -> np.ndarray:
    """Each bin's standard deviation among the mocks, over Gaussian theory's."""
    return np.sqrt(np.diag(result["covariance"].values) / np.diag(result["gaussian_covariance"].values))


def plain(variable: xr.DataArray) -> Any:
    """Values for JSON: keyed by parameter where they have that dimension, and None for NaN or infinity."""
    if "parameter" not in variable.dims:
        return listed(variable.values)
    names = variable["parameter"].values.tolist()
    rows = variable.transpose("parameter", ...).values
    return {name: listed(row) for name, row in zip(names, rows, strict=True)}


def listed(values: np.ndarray) -> Any:
    """Numbers for JSON, with None for NaN or infinity."""
    return np.where(np.isfinite(values), np.asarray(values).astype(object), None).tolist()  # type: ignore[call-overload]


def _data_vector(result: xr.Dataset) -> dict[str, Any]:
    """The samples, the poles or wedges, and the lowest and highest bin centres."""
    report: dict[str, Any] = {"samples": list(dict.fromkeys(result["sample"].values.tolist()))}
    if "ell" in result.coords:
        report["ells"] = np.unique(result["ell"].values).tolist()
        report["pole_ranges"] = {str(ell): list(limits) for ell, limits in pole_ranges(result).items()}
    else:
        report["mu_edges"] = np.union1d(result["mu_low"].values, result["mu_high"].values).tolist()
    k = result["k"].values
    report["k_range"] = [float(k.min()), float(k.max())]
    return report


def _fisher(result: xr.Dataset) -> dict[str, Any]:
    return {
        "model": result.attrs["model"],
        "errors": plain(result["errors"]),
        "fit_errors": plain(result["fit_errors"]),
        "fiducial": plain(result["fiducial"]),
        "priors": plain(result["prior"]),
        "covariance": result["parameter_covariance"].values.tolist(),
    }


def _outliers(result: xr.Dataset) -> list[dict[str, float]]:
    """The worst first."""
    mocks, chi2, p_value = (result[name].values for name in ("mock", "chi2", "p_value"))
    far = np.flatnonzero(result["outlier"].values)
    far = far[np.argsort(-chi2[far])]
    return [{"mock": int(mocks[row]), "chi2": float(chi2[row]), "p_value": float(p_value[row])} for row in far]


def _duplicates(result: xr.Dataset) -> list[list[int]]:
    """Each mock that others repeat, followed by those."""
    mocks, originals = result["mock"].values, result["duplicate_of"].values
    repeated = np.unique(originals[originals >= 0]).tolist()
    return [[mock, *mocks[originals == mock].tolist()] for mock in repeated]


def _convergence(result: xr.Dataset) -> dict[str, Any]:
    report = {"mocks": plain(result["count"])}
    for name in map(str, result.data_vars):
        if name.startswith("running_"):
            report[name.removeprefix("running_")] = plain(result[name])
    return report
