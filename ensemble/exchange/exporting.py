"""A reduction as files for likelihood codes."""

import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.errors import EnsembleWarning, InputError
from ensemble.exchange import lsstypes, text_export
from ensemble.patterns import fill, has_mock

FORMATS = {".h5": "lsstypes", ".hdf5": "lsstypes", ".nc": "netcdf", ".txt": "text", ".dat": "text"}
Job = tuple[str, Callable[[Path, xr.Dataset], None], xr.Dataset]  # what a file holds, its writer and its data


def export(result: xr.Dataset, path: str | os.PathLike[str], spectra: xr.Dataset | None = None) -> dict[Path, str]:
    """Write what `reduce` returned as lsstypes (.h5), netCDF (.nc) or text (.txt). Returns what each file holds.

    `path` gets the covariance. Beside it, NAME_mean and NAME_window get the mean and any window; netCDF has all in
    one. With {mock} in `path`, each mock gets a file instead. `spectra`, the store's Dataset, adds the shot noise
    and the normalisation.
    """
    if not isinstance(result, xr.Dataset) or "vectors" not in result:
        raise InputError("Give the Dataset that `reduce` returns, as in export(reduce(spectra), path).")
    name = os.path.expanduser(path)
    format = format_of(name)
    if format == "lsstypes" and "ell" not in result.coords:
        raise InputError(f"{name}: lsstypes files hold multipoles. Export wedges as .nc or .txt.")
    result = _with_shot_noise(_with_whole_window(result), spectra)
    jobs = _single_mocks(result, name, format) if has_mock(name) else _statistics(result, Path(fill(name, 0)), format)
    _check_targets(list(jobs), spectra)
    for target, (_, write, data) in jobs.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".exporting-") as scratch:
            write(Path(scratch, "draft"), data)
            os.replace(Path(scratch, "draft"), target)
    return {target: content for target, (content, _, _) in jobs.items()}


def format_of(name: str) -> str:
    if (suffix := Path(name).suffix.lower()) not in FORMATS:
        raise InputError(f"{name}: end the name with .h5 for lsstypes, .nc for netCDF or .txt for text.")
    return FORMATS[suffix]


def _statistics(result: xr.Dataset, path: Path, format: str) -> dict[Path, Job]:
    mocks, bins = result.sizes["mock"], result.sizes["bin"]
    vector = _vector(result, result["mean"], f"{mocks} mocks, averaged")
    for name in {"shot_noise", "norm"}.intersection(result):
        vector[name] = result[name].mean("mock", skipna=False, keep_attrs=True)
    mean_path, window_path = (path.with_stem(f"{path.stem}_{part}") for part in ("mean", "window"))
    writers = lsstypes if format == "lsstypes" else text_export
    if mocks == 1:
        _warn(f"One mock gives no covariance, so {path} holds its spectrum.")
        jobs = {path: _single_mock(result, 0, format)}
    elif format == "netcdf":
        whole = vector.rename(power="mean").assign(result[["covariance", "correlation", "hartlap"]])
        jobs = {path: ("mean, covariance and window" if "window" in result else "mean and covariance", _netcdf, whole)}
    else:
        vector["covariance"] = result["covariance"]
        jobs = {
            path: ("covariance", writers.write_covariance, vector),
            mean_path: ("mean", writers.write_spectrum, vector),
        }
    if 1 < mocks <= bins:
        _warn(f"This covariance cannot be inverted: it has {bins} bins, from only {mocks} mocks.")
    if format != "netcdf" and "window" in result:
        jobs[window_path] = ("window", writers.write_window, vector)
    elif format != "netcdf" and window_path.exists():
        _warn(f"{window_path} is from an earlier export; this one has no window.")
    return jobs


def _single_mocks(result: xr.Dataset, pattern: str, format: str) -> dict[Path, Job]:
    result = result.drop_vars("window", errors="ignore")
    mocks = result["mock"].values.tolist()
    return {Path(fill(pattern, mock)): _single_mock(result, row, format) for row, mock in enumerate(mocks)}


def _single_mock(result: xr.Dataset, row: int, format: str) -> Job:
    one = result.isel(mock=row)
    label = f"mock {one['mock'].item()}"
    vector = _vector(one, one["vectors"], label).assign(
        {name: one[name] for name in ("shot_noise", "norm") if name in one}
    )
    writer = {"lsstypes": lsstypes.write_spectrum, "netcdf": _netcdf, "text": text_export.write_spectrum}[format]
    return label, writer, vector


def _vector(result: xr.Dataset, power: xr.DataArray, of: str) -> xr.Dataset:
    """One `power` for each bin, with the bins' labels and window."""
    window = {"window": result["window"]} if "window" in result else {}
    order = "sample, then ell or wedge, then k"
    return xr.Dataset({"power": power, **window}, attrs={"of": of, "mocks": result["mock"].size, "bin_order": order})


def _netcdf(path: Path, data: xr.Dataset) -> None:
    data.to_netcdf(path, engine="h5netcdf")


def _with_whole_window(result: xr.Dataset) -> xr.Dataset:
    if "window" not in result or not (lacking := result["window"].isnull().any(["ell_in", "k_in"])).any():
        return result
    samples = ", ".join(dict.fromkeys(result["sample"].values[lacking.values]))
    _warn(f"The window is left out, as the store has none for {samples}. Choose the other samples with --sample.")
    return result.drop_vars("window")


def _with_shot_noise(result: xr.Dataset, spectra: xr.Dataset | None) -> xr.Dataset:
    """Add the shot noise and normalisation of each bin's sample. Caps combine as their spectra do."""
    if spectra is None:
        return result
    chosen = spectra[["shot_noise", "norm"]].sel(mock=result["mock"].values).transpose("mock", "sample")
    shot_noise, norm = np.empty((2, result.sizes["mock"], result.sizes["bin"]))
    for name in set(result["sample"].values.tolist()):
        caps = chosen.sel(sample=[name] if name in chosen["sample"].values else name.split("+"))
        shots, norms, bins = caps["shot_noise"].values, caps["norm"].values, result["sample"].values == name
        norm[:, bins] = total = norms.sum(axis=1, keepdims=True)
        shot_noise[:, bins] = shots if caps.sizes["sample"] == 1 else (shots * norms).sum(axis=1, keepdims=True) / total
    return result.assign(
        shot_noise=(("mock", "bin"), shot_noise, chosen["shot_noise"].attrs),
        norm=(("mock", "bin"), norm, chosen["norm"].attrs),
    )


def _check_targets(targets: list[Path], spectra: xr.Dataset | None) -> None:
    """An export replaces an earlier one, but never a file that the store was made from."""
    lines = spectra["sources"].values.tolist() if spectra is not None and "sources" in spectra else []
    names = {target.name for target in targets if target.exists()}
    sources = {os.path.realpath(s) for text in lines for s in text.splitlines() if os.path.basename(s) in names}
    for target in targets:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file.")
        if sources and os.path.realpath(target) in sources:
            raise InputError(f"{target} is a source of this store, and stays as it is. Choose another name.")


def _warn(message: str) -> None:
    warnings.warn(message, EnsembleWarning, stacklevel=4)
