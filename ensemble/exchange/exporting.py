"""A reduction as files for likelihood codes."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.exchange import lsstypes, odd_poles, text_export
from ensemble.hdf5_files import netcdf_bytes
from ensemble.patterns import fill, find_mocks, format_mocks, has_mock
from ensemble.statistics import caveats
from ensemble.statistics.assessment import FITTED_FIGURES, assessment, is_fitted
from ensemble.statistics.covariance import PERCIVAL
from ensemble.statistics.opened import Store, opened
from ensemble.statistics.ownership import is_unchanged_part, require_replaceable, sealed
from ensemble.whole_files import Content, write_whole

FORMATS = {".h5": "lsstypes", ".hdf5": "lsstypes", ".nc": "netcdf", ".txt": "text", ".dat": "text"}
PARTS = ("mean", "window", "observed", "observed_window", "likelihood")  # that may stand beside a covariance
NOISE = ("shot_noise", "norm")
NO_CORRECTIONS = "Invert it as it is. Apply no Hartlap factor, nor any other correction for the number of mocks."


@dataclass(frozen=True)
class ExportFile:
    """One file to write: what it holds in words, what makes its bytes, and its data."""

    content: str
    encode: Callable[[xr.Dataset], bytes]
    data: xr.Dataset


def export(result: xr.Dataset, path: str | os.PathLike[str], spectra: Store | None = None) -> dict[Path, str]:
    """Write a reduction as lsstypes (.h5), netCDF (.nc) or text (.txt).

    The reduction's warnings are given again, and every file holds them. Only earlier exports are ever replaced,
    and only once all the new files are whole.
    In lsstypes files, odd poles have jax-power's sign, the opposite of ours.
    A fitted covariance says that it takes no Hartlap factor, and lacks the count of mocks from which codes make one.

    Args:
        result: What `reduce` returned.
        path: The file for the covariance. Beside it, NAME_mean and NAME_window get the mocks' mean and any window,
            and NAME_observed and NAME_observed_window those of the survey itself; netCDF has all in one. With {mock}
            in it, each mock gets a file of its spectrum instead.
        spectra: The store's path or Dataset, which adds the shot noise and the normalisation.

    Returns:
        What each file holds, in words.
    """
    name = os.path.expanduser(arguments.path("path", path))
    format = format_of(name)
    _check_result(result, name)
    warnings = caveats.warnings_of(result)
    if spectra is not None:
        spectra = opened(spectra)
        result = _with_shot_noise(result, spectra)
    if format == "lsstypes" and "ell" in result.coords and (result["ell"] % 2).any():
        if spectra is not None and odd_poles.is_unconverted(spectra):
            warnings.append(odd_poles.UNCONVERTED)
        else:
            result = odd_poles.with_jaxpowers_sign(result)

    if has_mock(name) or result.sizes["mock"] == 1:
        # No covariance is written, so its lack of an inverse is no fault of these files.
        remedies = caveats.unique_lines([result.attrs.get("remedy", "")])
        warnings = [text for text in warnings if text not in remedies]
    if has_mock(name):
        files = _single_mocks(result, name, format)
        parts = {}
    else:
        main = Path(fill(name, 0))
        files, own_warnings = _statistics(result, main, format)
        warnings = caveats.unique_lines(warnings + own_warnings)
        parts = {} if format == "netcdf" else {beside(main, part): part for part in PARTS}
    _check_targets(list(files), spectra)
    caveats.warn_all(warnings)

    remarks = {"warnings": "\n".join(warnings), "notes": result.attrs.get("notes", "")}

    def content_of(target: Path) -> Content:
        file = files[target]
        return sealed(file.encode(file.data.assign_attrs(remarks)), "export", parts.get(target, ""))

    left_over = [path for path in parts if path not in files and path.exists()]
    sources = _sources_among(left_over, spectra)
    stale = [path for path in left_over if path not in sources and is_unchanged_part(path, "export", parts[path])]
    write_whole(((target, content_of(target)) for target in files), stale)
    caveats.warn_all(_about_left_over(left_over, stale) + _about_other_mocks(name, files))
    return {target: file.content for target, file in files.items()}


def _about_left_over(paths: list[Path], removed: list[Path]) -> list[str]:
    return [
        f"{path} belonged to the export that this one replaces, and was removed with it."
        if path in removed
        else f"{path} is from an earlier export, or your own; this one writes no such file. Do not use them together."
        for path in paths
    ]


def _about_other_mocks(pattern: str, written: Collection[Path]) -> list[str]:
    """Mocks may be exported in batches, so their other files stay. But a wildcard would take those too."""
    if not has_mock(pattern):
        return []
    paths = {mock: Path(fill(pattern, mock)) for mock in find_mocks(pattern)}
    others = [mock for mock, path in paths.items() if path not in written and path.exists()]
    if not others:
        return []
    return [
        f"{pattern} also matches files that this export did not write, of mocks {format_mocks(others)[:200]}. "
        "They stay. Delete them unless they belong with the new ones."
    ]


def format_of(name: str) -> str:
    """The format that the ending of a file's name stands for."""
    suffix = Path(name).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{name}: end the name with .h5 for lsstypes, .nc for netCDF or .txt for text.")
    return FORMATS[suffix]


def _check_result(result: xr.Dataset, name: str) -> None:
    if not isinstance(result, xr.Dataset) or "vectors" not in result or result["vectors"].ndim != 2:
        raise InputError("Give the Dataset that `reduce` returns, as in export(reduce(spectra), path).")
    if has_mock(name):
        return
    mocks = result.sizes["mock"]
    bins = result.sizes["bin"]
    lost_mocks = mocks not in (1, result.attrs.get("mocks", mocks))
    lost_bins = result.sizes.get("bin2", bins) != bins
    if lost_mocks or lost_bins:
        raise InputError(
            "The result was cut after `reduce`, so its covariance no longer belongs to its mocks and bins. "
            "Choose them with the arguments of `reduce`."
        )


def _statistics(result: xr.Dataset, path: Path, format: str) -> tuple[dict[Path, ExportFile], list[str]]:
    """The files of the covariance, the mean and the window; and warnings about what they lack."""
    warnings = []
    bare = _samples_without_window(result)
    if bare:
        warnings.append(
            f"The window is left out, as the store has none for {bare}. Choose the other samples with --sample."
        )
        result = result.drop_vars("window")

    mocks = result.sizes["mock"]
    vector = _vector(result, result["mean"], f"{mocks} mocks, averaged")
    for name in NOISE:
        if name in result:
            vector[name] = result[name].mean("mock", skipna=False, keep_attrs=True)
    if is_fitted(result):
        del vector.attrs["mocks"]  # from which a likelihood code would make a Hartlap factor
        vector.attrs |= _about_fit(result)
    if "fit_parameters" in result:
        vector.attrs |= {name: result[name].item() for name in ("fit_parameters", *PERCIVAL)}
    covariance = "fitted covariance (apply no Hartlap factor)" if is_fitted(result) else "covariance"
    writers = lsstypes if format == "lsstypes" else text_export
    if mocks == 1:
        warnings.append(f"One mock gives no covariance, so {path} holds its spectrum.")
        files = {path: _single_mock(result, 0, format)}
    elif format == "netcdf":
        of_survey = [name for name in map(str, result.data_vars) if name.startswith("observed")]
        whole = vector.rename(power="mean").assign(result[["covariance", "correlation", "hartlap", *of_survey]])
        content = f"mean, {covariance} and window" if "window" in result else f"mean and {covariance}"
        files = {path: ExportFile(content + ("; the observed data vector" if of_survey else ""), netcdf_bytes, whole)}
    else:
        vector["covariance"] = result["covariance"]
        files = {path: ExportFile(covariance, writers.covariance_bytes, vector)}
        files[beside(path, "mean")] = ExportFile("mean", writers.spectrum_bytes, vector)
    if format == "netcdf":
        return files, warnings

    if "window" in result:
        files[beside(path, "window")] = ExportFile("window", writers.window_bytes, vector)
    data = vector
    if "observed" in result:
        data = _observed(result).assign_attrs(vector.attrs | {"of": "the observed catalogs"})
        files[beside(path, "observed")] = ExportFile("observed data vector", writers.spectrum_bytes, data)
    if "observed_window" in result:
        files[beside(path, "observed_window")] = ExportFile("its own window", writers.window_bytes, data)
    if format == "lsstypes" and mocks > 1:
        around_data = data.assign(covariance=result["covariance"].variable)
        files[path] = ExportFile(covariance, lsstypes.covariance_bytes, around_data)
        if "ell" in result.coords:
            content = "the same covariance, labelled for a whole likelihood of desilike"
            files[beside(path, "likelihood")] = ExportFile(content, lsstypes.likelihood_bytes, around_data)
    return files, warnings


def beside(path: Path, part: str) -> Path:
    """The file of an export that holds this part, such as "mean"."""
    return path.with_stem(f"{path.stem}_{part}")


def _observed(result: xr.Dataset) -> xr.Dataset:
    """The survey's own power, window, shot noise, normalisation and redshift, under the names that the mocks' have."""
    names = {f"observed_{name}": name for name in ("window", *NOISE) if f"observed_{name}" in result}
    own = result[["observed", *names]].rename({"observed": "power"} | names)
    return own.assign_coords(z_eff=result["observed_z_eff"].variable)


def _about_fit(result: xr.Dataset) -> dict[str, object]:
    """The attributes of a fitted covariance's files."""
    phrases = [f"{label}: {phrase}." for label, phrase in assessment(result).items()]
    about: dict[str, object] = {
        "covariance": "fitted",
        "hartlap": 1.0,
        "usage": NO_CORRECTIONS,
        "assessment": "\n".join([f"It was fitted to {result.sizes['mock']} mocks.", *phrases]),
    }
    return about | {name: result[name].item() for name in FITTED_FIGURES}


def _single_mocks(result: xr.Dataset, pattern: str, format: str) -> dict[Path, ExportFile]:
    result = result.drop_vars("window", errors="ignore")
    mocks = result["mock"].values.tolist()
    return {Path(fill(pattern, mock)): _single_mock(result, row, format) for row, mock in enumerate(mocks)}


def _single_mock(result: xr.Dataset, row: int, format: str) -> ExportFile:
    one = result.isel(mock=row)
    label = f"mock {one['mock'].item()}"
    vector = _vector(one, one["vectors"], label)
    vector = vector.assign({name: one[name] for name in NOISE if name in one})
    writers = {"lsstypes": lsstypes.spectrum_bytes, "netcdf": netcdf_bytes, "text": text_export.spectrum_bytes}
    return ExportFile(label, writers[format], vector)


def _vector(result: xr.Dataset, power: xr.DataArray, of: str) -> xr.Dataset:
    """One `power` for each bin, with the bins' labels and window. `of` says whose power it is."""
    window = {"window": result["window"]} if "window" in result else {}
    order = "sample, then ell or wedge, then k"
    return xr.Dataset({"power": power, **window}, attrs={"of": of, "mocks": result["mock"].size, "bin_order": order})


def _samples_without_window(result: xr.Dataset) -> str:
    """The names of the samples that a result's window lacks."""
    if "window" not in result:
        return ""
    lacking = result["window"].isnull().any(["ell_in", "k_in"]).values
    return ", ".join(dict.fromkeys(result["sample"].values[lacking]))


def _with_shot_noise(result: xr.Dataset, spectra: xr.Dataset) -> xr.Dataset:
    """Add the shot noise and normalisation (mock, bin) of each bin's sample. Caps combine as their spectra do."""
    wanted = "spectra must be the Dataset that was reduced, as open_store(path) returns it, or be left out."
    if not isinstance(spectra, xr.Dataset):
        raise InputError(wanted)
    samples = result["sample"].values
    shot_noise, norm = np.empty((2, result.sizes["mock"], result.sizes["bin"]))
    try:
        chosen = spectra[list(NOISE)].sel(mock=result["mock"].values).transpose("mock", "sample")
        known = chosen["sample"].values
        parts = {}
        for name in set(samples.tolist()):
            cap_names = [name] if name in known else name.split("+")
            parts[name] = chosen.sel(sample=cap_names)
    except (KeyError, ValueError):
        raise InputError(wanted) from None

    for name, caps in parts.items():
        shots = caps["shot_noise"].values
        norms = caps["norm"].values
        total = norms.sum(axis=1, keepdims=True)
        if caps.sizes["sample"] > 1:
            shots = (shots * norms).sum(axis=1, keepdims=True) / total
        shot_noise[:, samples == name] = shots
        norm[:, samples == name] = total
    return result.assign(
        shot_noise=(("mock", "bin"), shot_noise, chosen["shot_noise"].attrs),
        norm=(("mock", "bin"), norm, chosen["norm"].attrs),
    )


def _check_targets(targets: list[Path], spectra: xr.Dataset | None) -> None:
    """An export replaces an earlier one, unless the store was imported from that, and nothing else."""
    existing = [target for target in targets if target.exists()]
    sources = _sources_among(existing, spectra)
    for target in existing:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file.")
        if target in sources:
            raise InputError(f"{target} is a source of this store, and stays as it is. Choose another name.")
        require_replaceable(target, "export")


def _sources_among(paths: list[Path], spectra: xr.Dataset | None) -> set[Path]:
    """Those of the files from which the store was made."""
    if spectra is None or "sources" not in spectra:
        return set()
    names = {path.name for path in paths}
    recorded = "\n".join(spectra["sources"].values.tolist()).splitlines()
    sources = {os.path.realpath(source) for source in recorded if os.path.basename(source) in names}
    return {path for path in paths if os.path.realpath(path) in sources}
