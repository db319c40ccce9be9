"""Reading a store. Nothing here takes a lock or writes, and a run may be writing meanwhile."""

import os
import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

import numpy as np

from ensemble import doubts
from ensemble.errors import EnsembleWarning, InputError
from ensemble.patterns import format_mocks
from ensemble.store import encoding, window
from ensemble.store.chunk import MockChunk
from ensemble.store.inputs import READ_AT_MOST
from ensemble.store.layout import OBSERVED, PER_MOCK, STATIC, THE_SURVEY
from ensemble.store.locating import campaign_file, store_path
from ensemble.store.lock import live_owner
from ensemble.store.manifest import Manifest, find_manifest
from ensemble.store.review import Review, review

if TYPE_CHECKING:
    import xarray as xr

RECENT = 200  # finishing times behind the estimate of the time left
SAME_WRITE = 0.1  # seconds within which mocks count as stored together


class FailedMock(TypedDict):
    mock: int
    reason: str


class NoteOfMocks(TypedDict):
    note: str
    mocks: list[int]


class WarningOfMocks(TypedDict):
    warning: str
    mocks: list[int]


class LiveWriter(TypedDict):
    host: str
    pid: int


class ObservedStatus(TypedDict):
    done: bool
    failure: str
    warnings: list[str]
    window: bool


class StoreStatus(TypedDict):
    """Plain JSON. docs/store.md explains the keys."""

    mocks: int
    done: int
    failed: int
    pending: int
    pending_mocks: str
    failures: list[FailedMock]
    notes: list[NoteOfMocks]
    warnings: list[WarningOfMocks]
    running: bool
    writer: LiveWriter | None
    median_seconds: float | None
    seconds_left: float | None
    window: bool
    observed: ObservedStatus | None
    damaged_mocks: list[int]
    damaged_files: list[str]
    unchecked: list[str]


class VerifiedMocks(NamedTuple):
    """The variables of all mocks, sorted by mock, and the mocks lost to damage."""

    numbers: np.ndarray
    values: dict[str, np.ndarray]
    damaged: list[int]


def open_store(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Load a store and verify it. A mock whose data do not match their checksum is NaN and not `done`, with a warning.

    Args:
        path: The store's folder, or its campaign file.

    Returns:
        `power` (mock, sample, ell, k) in (Mpc/h)^3, with k in h/Mpc, and the other variables of docs/store.md. They
        are in memory and sorted by mock, and include the window and `observed_power`, if it has them. The attribute
        `warnings` keeps those about the whole store, one a line, for the results that are made from it. A mock's
        `notes` also say if its files have changed, or if it is unlike the others.
    """
    root = store_path(path)
    manifest = _require_manifest(root)
    mocks = _read_mocks(root, manifest)
    spectra = _dataset(root, manifest, mocks)
    found = review(root, manifest, mocks.numbers, mocks.values, campaign_file(path), READ_AT_MOST)
    spectra = found.added_to(spectra)
    for text in spectra.attrs.get("warnings", "").splitlines():
        warnings.warn(text, EnsembleWarning, stacklevel=2)
    return spectra


def review_of(root: Path, read_at_most: float = READ_AT_MOST) -> Review:
    """What hindsight shows of the store at `root`, after reading so many bytes of its catalogs."""
    manifest = _require_manifest(root)
    mocks = _read_mocks(root, manifest)
    return review(root, manifest, mocks.numbers, mocks.values, None, read_at_most)


def _dataset(root: Path, manifest: Manifest, mocks: VerifiedMocks) -> "xr.Dataset":
    """All that a store holds. The attribute `warnings` tells of any damage."""
    import xarray as xr

    damage = []
    if mocks.damaged:
        damage.append(
            f"{root} has damaged files, so mocks {format_mocks(mocks.damaged)} count as not done. "
            "Repeat the run or import to restore them."
        )

    static = {name: manifest.array(name) for name in STATIC}
    shown = {name: array for name, array in mocks.values.items() if name not in ("checksum", "finished")}
    arrays = static | {"mock": mocks.numbers} | shown
    declared = STATIC | PER_MOCK
    variables = {name: (declared[name].dims, array, declared[name].attrs) for name, array in arrays.items()}
    variables |= manifest.effective_redshifts()
    coordinates = ["k_low", "k_high"]
    attrs = manifest.attrs()

    stored_window = window.read_window(root)
    if stored_window:
        for name, array in stored_window.arrays.items():
            variables.setdefault(name, (array.dims, array.values, array.attrs))
            if array.is_coordinate:
                coordinates.append(name)
        attrs = stored_window.attrs | attrs
    elif manifest.window:
        damage.append(f"The window in {root} is damaged and is left out. Measure it again with `ensemble window`.")
    if of_survey := find_manifest(root / OBSERVED):
        survey = _dataset(root / OBSERVED, of_survey, _read_mocks(root / OBSERVED, of_survey))
        variables |= _observed_variables(survey)
        damage += survey.attrs.get("warnings", "").splitlines()
    if damage:
        attrs["warnings"] = "\n".join(damage)
    return xr.Dataset(variables, attrs=attrs).set_coords(coordinates)


def status(path: str | os.PathLike[str]) -> StoreStatus:
    """Verify a store, and tell how far it has come.

    Args:
        path: The store's folder, or its campaign file.

    Returns:
        Plain JSON: how many mocks are `done`, `failed` and `pending`, the `failures` with their reasons, whether a
        run is `running`, and the other keys of docs/store.md. Times are in seconds.
    """
    root = store_path(path)
    manifest = _require_manifest(root)
    owner = live_owner(root)
    numbers, values, damaged = _read_mocks(root, manifest)
    found = review(root, manifest, numbers, values, campaign_file(path), READ_AT_MOST)
    mocks = numbers.tolist()

    is_done = values["done"].all(axis=1)
    has_failed = values["failure"] != ""
    pending = numbers[~is_done & ~has_failed].tolist()
    reasons = dict(zip(mocks, values["failure"], strict=True))
    failures = [FailedMock(mock=mock, reason=reason) for mock, reason in reasons.items() if reason]
    notes = dict(zip(mocks, found.notes_after(numbers, values["notes"]), strict=True))
    kinds = doubts.by_kind(notes.items(), manifest.silence)
    of_store = [WarningOfMocks(warning=text, mocks=[]) for text in found.of_store]
    seconds = values["seconds"][np.isfinite(values["seconds"])]

    has_window = window.has_window(root)
    damaged_files = [window.FILE] if manifest.window and not has_window else []
    if owner is None:  # a live run's static files may lag behind its manifest
        damaged_files += _stale_files(root, manifest)
    return {
        "mocks": len(mocks),
        "done": int(is_done.sum()),
        "failed": len(failures),
        "pending": len(pending),
        "pending_mocks": format_mocks(pending),
        "failures": failures,
        "notes": _distinct_notes(notes, manifest.silence),
        "warnings": [WarningOfMocks(warning=kind.text, mocks=kind.mocks) for kind in kinds] + of_store,
        "running": owner is not None,
        "writer": {"host": owner.host, "pid": owner.pid} if owner else None,
        "median_seconds": float(np.median(seconds)) if len(seconds) else None,
        "seconds_left": _seconds_left(values["finished"], owner.started, len(pending)) if owner else None,
        "window": has_window,
        "observed": _observed_status(root, manifest.silence, found),
        "damaged_mocks": damaged,
        "damaged_files": damaged_files,
        "unchecked": found.unchecked,
    }


def _observed_variables(observed: "xr.Dataset") -> dict[str, Any]:
    """Those of the survey's own store, under names that start with `observed_`. None if it is not done."""
    survey = observed.sel(mock=THE_SURVEY)
    if not survey["done"].all():
        return {}
    kept = [name for name in ("power", "shot_noise", "norm", "z_eff", "notes", "window") if name in survey]
    return {f"observed_{name}": (survey[name].dims, survey[name].values, survey[name].attrs) for name in kept}


def _observed_status(root: Path, silence: list[str], found: Review) -> ObservedStatus | None:
    failure = found.survey_failure
    manifest = find_manifest(root / OBSERVED)
    if not manifest:
        return {"done": False, "failure": failure, "warnings": [], "window": False} if failure else None
    values = _read_mocks(root / OBSERVED, manifest).values
    kinds = doubts.by_kind([(THE_SURVEY, values["notes"][0])], silence)
    return {
        "done": bool(values["done"].all()),
        "failure": failure,
        "warnings": [kind.text for kind in kinds] + found.of_survey,
        "window": window.has_window(root / OBSERVED),
    }


def _require_manifest(root: Path) -> Manifest:
    manifest = find_manifest(root)
    if manifest:
        return manifest
    if live_owner(root):
        raise InputError(f"A run is about to create the store {root}. Try again in a moment.")
    raise InputError(f"There is no store at {root}. Check the path; `ensemble run` and `ensemble import` make one.")


def _read_mocks(root: Path, manifest: Manifest) -> VerifiedMocks:
    numbers = np.sort(manifest.array("mock"))
    values = {}
    for name in manifest.per_mock:
        row_shape = manifest.chunk_shape(PER_MOCK[name])[1:]
        values[name] = np.empty((len(numbers), *row_shape), PER_MOCK[name].dtype)

    damaged = []
    for index in range(manifest.chunk_count):
        chunk = MockChunk(root, manifest, index)
        damaged += chunk.damaged
        sorted_rows = np.searchsorted(numbers, chunk.mocks)
        for name, array in values.items():
            array[sorted_rows] = chunk.values[name][: len(chunk.mocks)]
    return VerifiedMocks(numbers, values, sorted(damaged))


def _stale_files(root: Path, manifest: Manifest) -> list[str]:
    """The static files that differ from what the manifest says."""
    names = [*manifest.stale_copies(root), *encoding.stale(root, manifest.zarr_files())]
    if names and _require_manifest(root).revision != manifest.revision:  # a run came and went meanwhile
        return []
    return names


def _distinct_notes(notes: dict[int, str], silence: list[str]) -> list[NoteOfMocks]:
    mocks_by_note = defaultdict(list)
    for mock, lines in notes.items():
        for note in doubts.unsilenced(lines.splitlines(), silence):
            mocks_by_note[note].append(mock)
    return [{"note": note, "mocks": mocks} for note, mocks in mocks_by_note.items()]


def _seconds_left(finished: np.ndarray, run_started: float, pending: int) -> float | None:
    """From this run's recent pace, taken up to now so that a stall shows."""
    recent = np.sort(finished[finished >= run_started])[-RECENT:]
    if len(recent) < 2:
        return None
    # Mocks stored with the first took none of the time since.
    stored_since = np.count_nonzero(recent > recent[0] + SAME_WRITE)
    if not stored_since:
        return None
    elapsed = max(time.time(), recent[-1]) - recent[0]
    return float(pending * elapsed / stored_since)
