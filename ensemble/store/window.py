"""The window matrix: one sealed file, replaced atomically, and a zarr group made from it for plain xarray."""

import io
import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.store import disk, encoding
from ensemble.store.layout import K_UNITS, PER_MOCK, STATIC
from ensemble.store.manifest import Manifest

if TYPE_CHECKING:
    import xarray as xr

FILE, GROUP = f"{disk.PRIVATE}/window", "window"
UNITS = {"window": "1", "k_in": K_UNITS, "k_in_low": K_UNITS, "k_in_high": K_UNITS}


def seal_window(dataset: "xr.Dataset", manifest: Manifest) -> bytes:
    dataset = _on_store_bins(dataset, manifest)
    arrays = {str(name): np.asarray(variable.values) for name, variable in dataset.variables.items()}
    described = {
        name: {"dims": dataset[name].dims, "attrs": _units(name) | dataset[name].attrs, "coord": name in dataset.coords}
        for name in arrays
    }
    header = json.dumps({"variables": described, "attrs": dataset.attrs}, default=lambda value: value.tolist())
    buffer = io.BytesIO()
    plain = [np.array(values.tolist(), str) if values.dtype.kind in "OT" else values for values in arrays.values()]
    np.savez(buffer, *plain, header=header)
    return disk.seal(buffer.getvalue())


def _units(name: str) -> dict[str, str]:
    return {"units": UNITS[name]} if name in UNITS else {}


def _on_store_bins(dataset: "xr.Dataset", manifest: Manifest) -> "xr.Dataset":
    """The window with the store's samples and poles, in its order; a sample that has no window is NaN."""
    k, samples, ells = manifest.array("k"), manifest.array("sample"), manifest.array("ell")
    if dataset.sizes["k"] != len(k) or ("k" in dataset.coords and not np.allclose(dataset["k"], k, 1e-9, 0)):
        raise ValueError("the window's k bins are not the store's")
    if "ell" in dataset.coords:
        dataset = dataset.sel(ell=ells)
    if "sample" in dataset.coords:
        if not set(dataset["sample"].values) <= set(samples):
            raise ValueError("the window has samples that the store lacks")
        dataset = dataset.reindex(sample=samples)
    dataset = dataset.drop_vars([*STATIC, *PER_MOCK], errors="ignore")
    return dataset.assign_coords(sample=samples, ell=ells, k=k)


def read_window(root: Path) -> dict[str, Any] | None:
    """`variables` by name, each with dims, values, attrs and coord, and `attrs`. None if missing or damaged."""
    content = disk.unseal(disk.read(root / FILE))
    if content is None:
        return None
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        window = json.loads(arrays["header"].item())
        for index, variable in enumerate(window["variables"].values()):
            variable["values"] = arrays[f"arr_{index}"]
    return window


def publish_window(root: Path) -> None:
    """Bring the zarr group in line with the sealed file. It is briefly absent, and never half of each."""
    building = root / disk.PRIVATE / "window-group"
    shutil.rmtree(building, ignore_errors=True)
    window = read_window(root)
    if window is None:
        return
    arrays: encoding.Files = {}
    for name, variable in window["variables"].items():
        arrays |= encoding.array_files(name, tuple(variable["dims"]), variable["values"], variable["attrs"])
    coordinates = [name for name, one in window["variables"].items() if one["coord"] and one["dims"] != [name]]
    files = encoding.group_files(arrays, window["attrs"] | {"coordinates": " ".join(coordinates)})
    if encoding.stale(root / GROUP, files):
        if (root / GROUP).exists():
            (root / GROUP).rename(building)
            shutil.rmtree(building)
        with disk.explained(root):
            building.mkdir()
            disk.replace(building, encoding.encode(files))
            building.rename(root / GROUP)
