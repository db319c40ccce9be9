"""A store that may be changing. It is read again only when its files have changed, and never locked."""

import os
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.store import window
from ensemble.store.layout import OBSERVED, PER_MOCK
from ensemble.store.locating import campaign_file, store_path
from ensemble.store.lock import live_owner
from ensemble.store.manifest import COPIES, find_manifest
from ensemble.store.reader import StoreStatus, open_store, status

RECHECK = 15  # seconds after which the status is taken anyway: a run may have stalled, or a catalog changed
LONGEST_REST = 10  # seconds


@dataclass(frozen=True)
class Snapshot:
    """The store at one moment. Without `spectra` and `status`, `absence` says why."""

    version: int = 0
    spectra: xr.Dataset | None = None
    status: StoreStatus | None = None
    absence: str = ""
    is_awaited: bool = False  # whether a run is about to create the store


class Watcher:
    """Keeps the latest snapshot of the store that a path names: its folder, or its campaign. It need not exist yet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.root = store_path(path)
        if self.root.suffix.lower() == ".toml" and not self.root.exists():
            raise InputError(f"There is no campaign file {path}. Check the path; `ensemble init` writes one.")
        find_manifest(self.root)  # refuses what can never become a store
        self._resting_until = 0.0
        self._recheck_at = 0.0
        self._looked_at = 0.0
        self._stamp: object = None
        self._snapshot = Snapshot()

    @property
    def age(self) -> float:
        """The seconds since the latest snapshot was known to be true."""
        return time.monotonic() - self._looked_at

    def snapshot(self) -> Snapshot:
        """The latest reading of the store."""
        start = time.monotonic()
        if start < self._resting_until:
            return self._snapshot
        self._looked_at = start
        with suppress(InputError, OSError):  # reading says what is wrong with the campaign
            self.root = store_path(self.path)
        stamp = _stamp(self.root, campaign_file(self.path))
        if stamp != self._stamp or start >= self._recheck_at:
            has_changed = stamp != self._stamp
            self._stamp = stamp
            self._keep(self._read(has_changed))
            end = time.monotonic()
            self._resting_until = end + _rest(end - start)
            self._recheck_at = end + max(RECHECK, 20 * (end - start))  # a status may read catalogs
        return self._snapshot

    def _keep(self, new: Snapshot) -> None:
        """Only news gets a new version, for which the page draws its view again."""
        old = self._snapshot
        if new.spectra is not old.spectra or (new.status, new.absence) != (old.status, old.absence):
            self._snapshot = replace(new, version=old.version + 1)

    def _read(self, has_changed: bool) -> Snapshot:
        old = self._snapshot
        try:
            if find_manifest(self.root) is None:
                return _waiting(self.root)
            with doubts.collected():  # the spectra keep their warnings
                report = status(self.path)
                is_same = not has_changed and old.status is not None and _findings(old.status) == _findings(report)
                spectra = old.spectra if is_same else open_store(self.path)
            return Snapshot(spectra=spectra, status=report)
        except (InputError, OSError) as error:
            if isinstance(error, OSError):  # it may pass, so try again
                self._stamp = None
            return Snapshot(absence=str(error))


def _waiting(root: Path) -> Snapshot:
    owner = live_owner(root)
    if owner:
        text = (
            f"Waiting for the run (pid {owner.pid} on {owner.host}) to create the store. "
            "Its jobs may still be in the queue. This page follows as soon as they start."
        )
    else:
        text = (
            f"There is no store at {root.absolute()} yet. This page follows as soon as `ensemble run` or "
            "`ensemble import` makes it. If one has already, check the path."
        )
    return Snapshot(absence=text, is_awaited=owner is not None)


def _findings(report: StoreStatus) -> dict[str, object]:
    """A status without what the clock alone changes."""
    return {**report, "seconds_left": None}


def _rest(seconds: float) -> float:
    """The pause after a reading that took this long, so that a live run keeps its disk and its cores."""
    return min(20 * seconds, 2 + 3 * seconds, LONGEST_REST)


def _stamp(root: Path, campaign: Path | None) -> object:
    """Differs after any write, as a file is replaced whole. A mock that is measured again may change any variable."""
    paths = [campaign] if campaign else []
    for store in (root, root / OBSERVED):
        paths += [store / name for name in (*COPIES, window.FILE)]
        for variable in PER_MOCK:
            with suppress(OSError):
                paths += (store / variable).iterdir()
    stamps = {}
    for path in paths:
        with suppress(OSError):
            found = os.stat(path)
            stamps[path] = (found.st_ino, found.st_mtime_ns, found.st_size)
    return stamps, live_owner(root) is not None
