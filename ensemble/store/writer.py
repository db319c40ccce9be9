"""The one process that changes a store."""

import os
import platform
import shutil
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ensemble.errors import EnsembleWarning, InputError
from ensemble.patterns import format_mocks
from ensemble.store import disk, encoding, window
from ensemble.store.block import Block, storable
from ensemble.store.layout import Layout, Record
from ensemble.store.lock import Lock
from ensemble.store.manifest import COPIES, Manifest, find_manifest
from ensemble.store.settings import as_json, require_settings

if TYPE_CHECKING:
    import xarray as xr

PACKAGES = ("multipole-ensemble", "numpy", "scipy", "numba", "mpi4py", "distributed", "xarray", "zarr")


class Writer:
    """`with Writer(path) as store:` takes the lock and repairs any damage. Use it from one thread at a time."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self._lock = Lock(self.path)
        self._manifest: Manifest | None = None
        self._run_recorded = False

    def __enter__(self) -> Self:
        find_manifest(self.path)  # refuses a foreign path before the lock puts anything in it
        private = self.path / disk.PRIVATE
        self._new_folders = [private, *(folder for folder in private.parents if not folder.exists())]
        try:
            with disk.explained(self.path):
                self._lock.acquire()
            self._manifest = find_manifest(self.path)
            self._repair()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        unused = not any((self.path / name).exists() for name in COPIES)
        self._lock.release(remove=unused)
        if unused:
            with suppress(OSError):
                for folder in self._new_folders:
                    folder.rmdir()

    @property
    def exists(self) -> bool:
        return self._manifest is not None

    @property
    def manifest(self) -> Manifest:
        if self._manifest is None:
            raise InputError(f"There is no store at {self.path} yet. Make it with `ensemble run`.")
        return self._manifest

    @property
    def extra(self) -> dict[str, Any]:
        return self.manifest.extra

    def create(
        self, layout: Layout, mocks: Iterable[int], settings: Mapping[str, Any], extra: Mapping[str, Any] | None = None
    ) -> None:
        if self.exists:
            raise InputError(f"{self.path} already holds a store. Give another path.")
        static = {name: values.tolist() for name, values in layout.coordinates().items()}
        static["mock"] = sorted(set(map(int, mocks)))
        self._update(Manifest(static, as_json(dict(settings)), as_json(dict(extra or {})), runs=[]))
        disk.sync_folder(self.path)
        with suppress(PermissionError):
            disk.sync_folder(self.path.parent)

    def require(self, settings: Mapping[str, Any]) -> None:
        """Refuse settings that differ from those of the stored mocks."""
        require_settings(self.path, self.manifest.settings, settings)

    def record_silence(self, names: Iterable[str]) -> None:
        """Keep the names of the warnings that readers are to leave out."""
        silence = sorted(names)
        if silence != self.extra.get("silence", []):
            self._update(replace(self.manifest, extra=self.extra | {"silence": silence}))

    def discard_if_blank(self) -> None:
        """If no mock was ever measured, say for a wrong column name, the store's settings bind no one.

        The manifest goes last, so that after a kill the next writer finds a store to repair.
        """
        if not self.exists or self.manifest.window or self.pending(self.manifest.mocks) != self.manifest.mocks:
            return
        ours = {name.split("/")[0] for name in self.manifest.zarr_files()}
        entries = [entry for entry in self.path.iterdir() if entry.name != disk.PRIVATE]
        if all(entry.name in ours for entry in entries):
            for entry in entries:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
            (self.path / COPIES[0]).unlink()
            self._manifest, self._run_recorded = None, False

    def extend(self, mocks: Iterable[int]) -> None:
        """Add rows for those of the mocks that have none."""
        if new := sorted(set(map(int, mocks)).difference(self.manifest.rows)):
            self._update(replace(self.manifest, static=self.manifest.static | {"mock": self.manifest.mocks + new}))

    def pending(self, mocks: Iterable[int]) -> list[int]:
        """Those of the mocks that are not done, failed ones included, in the order given."""
        mocks = list(map(int, mocks))
        known = [mock for mock in mocks if mock in self.manifest.rows]
        done = {mock for block, rows in self._blocks(known) for mock, row in rows.items() if block.is_done(row)}
        return [mock for mock in mocks if mock not in done]

    def write(self, records: Iterable[Record]) -> None:
        """Store whole mocks; they are on disk on return. A mock that is done already keeps its first record."""
        by_mock = {record.mock: record for record in reversed(list(records))}
        for block, rows in self._blocks(by_mock):
            for mock, row in rows.items():
                if not block.is_done(row):
                    block.put(row, by_mock[mock])
            self._save(block)

    def fail(self, mock: int, reason: str) -> None:
        """Record why a mock failed, unless it is done."""
        self._set_failure([mock], storable(reason).strip() or "no reason was given")

    def retry(self, mocks: Iterable[int]) -> None:
        """Turn those of the mocks that failed back to pending."""
        self._set_failure([mock for mock in mocks if mock in self.manifest.rows], "")

    def write_window(self, dataset: "xr.Dataset") -> None:
        """Replace the window."""
        self._replace({window.FILE: window.seal_window(dataset, self.manifest)})
        self._update(replace(self.manifest, window=True))
        window.publish_window(self.path)

    def _set_failure(self, mocks: Iterable[int], reason: str) -> None:
        for block, rows in self._blocks(mocks):
            block.values["failure"][[row for row in rows.values() if not block.is_done(row)]] = reason
            self._save(block)

    def _blocks(self, mocks: Iterable[int]) -> Iterator[tuple[Block, dict[int, int]]]:
        """The blocks that hold the mocks, one at a time, each with the rows of those mocks in it."""
        rows: dict[int, dict[int, int]] = defaultdict(dict)
        for mock in mocks:
            if mock not in self.manifest.rows:
                raise ValueError(f"the store has no row for mock {mock}: extend it first")
            index, row = divmod(self.manifest.rows[mock], self.manifest.block_size)
            rows[index][mock] = row
        return ((Block(self.path, self.manifest, index), rows[index]) for index in rows)

    def _save(self, block: Block) -> None:
        data, flags = block.changes()
        if data or flags:
            self._warn_of_loss(block.damaged)
            if not self._run_recorded:
                self._update(self.manifest)
            self._replace(data)
            self._replace(flags)

    def _replace(self, files: Mapping[str, bytes]) -> None:
        if files:
            self._lock.confirm()
            disk.replace(self.path, files)

    def _update(self, manifest: Manifest) -> None:
        """The first copy of the manifest commits a change. If a kill stops the rest, the next writer does it."""
        runs = manifest.runs if self._run_recorded else [*manifest.runs, _this_run()]
        manifest = replace(manifest, runs=runs, revision=manifest.revision + 1)
        self._replace({COPIES[0]: manifest.sealed()})
        self._manifest, self._run_recorded = manifest, True
        self._restore_static()

    def _restore_static(self) -> None:
        files = self.manifest.stale_copies(self.path)
        files |= encoding.encode(encoding.stale(self.path, self.manifest.zarr_files()))
        self._replace(files)

    def _repair(self) -> None:
        for pattern in (f".*{disk.PARTIAL}", f"*/.*{disk.PARTIAL}"):
            for leftover in self.path.glob(pattern):
                leftover.unlink(missing_ok=True)
        if not self.exists:
            return
        self._restore_static()
        lost = []
        for index in self.manifest.blocks:
            block = Block(self.path, self.manifest, index)
            data, flags = block.changes()
            self._replace(flags)  # flags are only cleared here, so they go first
            self._replace(data)
            lost += block.damaged
        self._warn_of_loss(lost)
        window.publish_window(self.path)

    def _warn_of_loss(self, mocks: list[int]) -> None:
        if mocks:
            message = f"{self.path} had damaged files. It is repaired, and mocks {format_mocks(mocks)} are to do again."
            warnings.warn(message, EnsembleWarning, stacklevel=2)


def _this_run() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"date": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}
