"""The window matrix: one sealed file, replaced atomically, and a zarr group made from it for plain xarray."""

import io
import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ensemble.store import disk, encoding
from ensemble.store.encoding import JsonObject, ZarrFiles
from ensemble.store.layout import K_UNITS, PER_MOCK, STATIC
from ensemble.store.manifest import Manifest

if TYPE_CHECKING:
    import xarray as xr

FILE = f"{disk.PRIVATE}/window"
GROUP = "window"
UNITS = {"window": "1", "k_in": K_UNITS, "k_in_low": K_UNITS, "k_in_high": K_UNITS}


class WindowArray(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: JsonObject
    is_coordinate: bool


class StoredWindow(NamedTuple):
    """The window's Dataset, in a form that needs no xarray."""

    arrays: dict[str, WindowArray]
    attrs: JsonObject


def seal_window(dataset: "xr.Dataset", manifest: Manifest) -> bytes:
    """The content of FILE: an npz of the Dataset's arrays, in the order in which its JSON `header` describes them."""
    dataset = _on_store_axes(dataset, manifest)
    arrays = []
    described = {}
    for name, variable in dataset.variables.items():
        units = {"units": UNITS[str(name)]} if name in UNITS else {}
        described[name] = {"dims": variable.dims, "attrs": units | variable.attrs, "coord": name in dataset.coords}
        arrays.append(_without_objects(np.asarray(variable.values)))
    header = json.dumps({"variables": described, "attrs": dataset.attrs}, default=lambda value: value.tolist())
    buffer = io.BytesIO()
    np.savez(buffer, *arrays, header=header)
    return disk.seal(buffer.getvalue())


def _without_objects(values: np.ndarray) -> np.ndarray:
    """Text of any length as text of a fixed one, which npz holds without pickle."""
    return np.array(values.tolist(), str) if values.dtype.kind in "OT" else values


def _on_store_axes(dataset: "xr.Dataset", manifest: Manifest) -> "xr.Dataset":
    """The window with the store's samples and poles, in its order; a sample that has no window is NaN."""
    k = manifest.array("k")
    samples = manifest.array("sample")
    ells = manifest.array("ell")
    if dataset.sizes["k"] != len(k) or ("k" in dataset.coords and not np.allclose(dataset["k"], k, rtol=1e-9, atol=0)):
        raise ValueError("the window's k bins are not the store's")
    if "ell" in dataset.coords:
        dataset = dataset.sel(ell=ells)
    if "sample" in dataset.coords:
        if not set(dataset["sample"].values) <= set(samples):
            raise ValueError("the window has samples that the store lacks")
        dataset = dataset.reindex(sample=samples)
    dataset = dataset.drop_vars([*STATIC, *PER_MOCK], errors="ignore")
    return dataset.assign_coords(sample=samples, ell=ells, k=k)


def has_window(root: Path) -> bool:
    """Whether the store at `root` has an intact window."""
    return disk.unseal(disk.read(root / FILE)) is not None


def read_window(root: Path) -> StoredWindow | None:
    """The window of the store at `root`, or None if it is missing or damaged."""
    content = disk.unseal(disk.read(root / FILE))
    if content is None:
        return None
    arrays = {}
    with np.load(io.BytesIO(content), allow_pickle=False) as npz:
        header = json.loads(npz["header"].item())
        for index, (name, described) in enumerate(header["variables"].items()):
            values = npz[f"arr_{index}"]
            arrays[name] = WindowArray(tuple(described["dims"]), values, described["attrs"], described["coord"])
    return StoredWindow(arrays, header["attrs"])


def publish_window(root: Path) -> None:
    """Bring the zarr group in line with the sealed file. It is briefly absent, and never half of each."""
    group = root / GROUP
    scratch = root / disk.PRIVATE / "window-group"
    shutil.rmtree(scratch, ignore_errors=True)
    window = read_window(root)
    if window is None:
        return
    files = _group_files(window)
    if not encoding.stale(group, files):
        return
    if group.exists():
        group.rename(scratch)
        shutil.rmtree(scratch)
    with disk.explaining_full_disk(root):
        scratch.mkdir()
        disk.replace(scratch, encoding.encode(files))
        scratch.rename(group)


def _group_files(window: StoredWindow) -> ZarrFiles:
    files: ZarrFiles = {}
    coordinates = []  # those that xarray cannot tell by their names
    for name, array in window.arrays.items():
        files |= encoding.array_files(name, array.dims, array.values, array.attrs)
        if array.is_coordinate and array.dims != (name,):
            coordinates.append(name)
    return encoding.group_files(files, window.attrs | {"coordinates": " ".join(coordinates)})
