"""Reading a store. Nothing here takes a lock or writes, and a run may be writing meanwhile."""

import os
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble import doubts
from ensemble.errors import EnsembleWarning, InputError
from ensemble.patterns import format_mocks
from ensemble.store import disk, encoding, window
from ensemble.store.block import Block
from ensemble.store.layout import PER_MOCK, STATIC
from ensemble.store.lock import live_owner
from ensemble.store.manifest import Manifest, find_manifest

if TYPE_CHECKING:
    import xarray as xr

RECENT = 200  # finishing times behind the estimate of the time left


def open_store(path: str | os.PathLike[str]) -> "xr.Dataset":
    """The spectra of a store, in memory and sorted by mock, with the window if there is one.

    A mock whose data do not match their checksum is NaN and not `done`, with a warning.
    """
    import xarray as xr

    root = Path(path)
    manifest = _manifest(root)
    names = [name for name in PER_MOCK if name not in ("checksum", "finished")]
    values, damaged = _read(root, manifest, names)
    if damaged:
        _warn(
            f"{root} has damaged files, so mocks {format_mocks(damaged)} count as not done. "
            "Repeat the run or import to restore them."
        )
    arrays = {name: manifest.array(name) for name in STATIC} | values
    declared = STATIC | PER_MOCK
    variables = {name: (declared[name].dims, array, declared[name].attrs) for name, array in arrays.items()}
    coordinates, attrs = ["k_low", "k_high"], manifest.attrs()
    if stored := window.read_window(root):
        new = {name: one for name, one in stored["variables"].items() if name not in variables}
        variables |= {name: (one["dims"], one["values"], one["attrs"]) for name, one in new.items()}
        coordinates += [name for name, one in new.items() if one["coord"]]
        attrs = stored["attrs"] | attrs
    elif manifest.window:
        _warn(f"The window in {root} is damaged and is left out. Measure it again with `ensemble window`.")
    return xr.Dataset(variables, attrs=attrs).set_coords(coordinates)


def status(path: str | os.PathLike[str]) -> dict[str, Any]:
    """How many mocks are done, failed and pending, why each failed, and whether a run is writing; as plain JSON."""
    root = Path(path)
    manifest, owner = _manifest(root), live_owner(root)
    values, damaged = _read(root, manifest, ["done", "failure", "notes", "seconds", "finished"])
    mocks, done = values["mock"].tolist(), values["done"].all(axis=1)
    failures = [{"mock": mock, "reason": why} for mock, why in zip(mocks, values["failure"], strict=True) if why]
    pending = values["mock"][~done & (values["failure"] == "")].tolist()
    seconds = values["seconds"][np.isfinite(values["seconds"])]
    has_window = disk.unseal(disk.read(root / window.FILE)) is not None
    damaged_files = [window.FILE] if manifest.window and not has_window else []
    silence = manifest.extra.get("silence", [])
    kinds = doubts.by_kind(zip(mocks, values["notes"], strict=True), silence)
    return {
        "mocks": len(mocks),
        "done": int(done.sum()),
        "failed": len(failures),
        "pending": len(pending),
        "pending_mocks": format_mocks(pending),
        "failures": failures,
        "notes": _distinct_notes(mocks, values["notes"], silence),
        "warnings": [{"warning": kind.text, "mocks": kind.mocks} for kind in kinds],
        "running": owner is not None,
        "writer": {"host": owner["host"], "pid": owner["pid"]} if owner else None,
        "median_seconds": float(np.median(seconds)) if len(seconds) else None,
        "seconds_left": _seconds_left(values["finished"], owner["started"], len(pending)) if owner else None,
        "window": has_window,
        "damaged_mocks": damaged,
        "damaged_files": damaged_files + ([] if owner else _stale_files(root, manifest)),
    }


def _manifest(root: Path) -> Manifest:
    if manifest := find_manifest(root):
        return manifest
    if live_owner(root):
        raise InputError(f"A run is about to create the store {root}. Try again in a moment.")
    raise InputError(f"There is no store at {root}. Check the path; `ensemble run` and `ensemble import` make one.")


def _read(root: Path, manifest: Manifest, names: list[str]) -> tuple[dict[str, np.ndarray], list[int]]:
    """The named variables and `mock`, verified and sorted by mock; and the mocks lost to damage."""
    mocks, damaged = np.sort(manifest.array("mock")), []
    values = {
        name: np.empty((len(mocks), *manifest.chunks(PER_MOCK[name])[1:]), PER_MOCK[name].dtype) for name in names
    }
    for index in manifest.blocks:
        block = Block(root, manifest, index)
        damaged += block.damaged
        rows = np.searchsorted(mocks, block.mocks)
        for name in names:
            values[name][rows] = block.values[name][: len(rows)]
    return values | {"mock": mocks}, sorted(damaged)


def _stale_files(root: Path, manifest: Manifest) -> list[str]:
    names = [*manifest.stale_copies(root), *encoding.stale(root, manifest.zarr_files())]
    return names if names and _manifest(root).revision == manifest.revision else []  # unless a run came and went


def _distinct_notes(mocks: list[int], notes: Iterable[str], silence: list[str]) -> list[dict[str, Any]]:
    found = defaultdict(list)
    for mock, lines in zip(mocks, notes, strict=True):
        for note in doubts.unsilenced(lines.splitlines(), silence):
            found[note].append(mock)
    return [{"note": note, "mocks": numbers} for note, numbers in found.items()]


def _seconds_left(finished: np.ndarray, started: float, pending: int) -> float | None:
    """From this run's recent pace, taken up to now so that a stall shows."""
    recent = np.sort(finished[finished >= started])[-RECENT:]
    if len(recent) < 2:
        return None
    later = np.count_nonzero(recent > recent[0] + 0.1)  # mocks stored with the first took none of this time
    return float(pending * (max(time.time(), recent[-1]) - recent[0]) / later) if later else None


def _warn(message: str) -> None:
    warnings.warn(message, EnsembleWarning, stacklevel=3)
