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
from typing import TYPE_CHECKING, Self

from ensemble.digests import Input
from ensemble.errors import EnsembleWarning, InputError
from ensemble.patterns import format_mocks
from ensemble.store import disk, encoding, window
from ensemble.store.chunk import MockChunk, storable
from ensemble.store.encoding import JsonObject
from ensemble.store.geometry import Geometry, geometry_to_json
from ensemble.store.inputs import NEW_DATES, inputs_to_text
from ensemble.store.layout import Record, StoreAxes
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
        self._lock_folders: list[Path] = []  # to remove, innermost first, if no store is made

    def __enter__(self) -> Self:
        find_manifest(self.path)  # refuses a foreign path before the lock puts anything in it
        private = self.path / disk.PRIVATE
        self._lock_folders = [private] + [folder for folder in private.parents if not folder.exists()]
        try:
            with disk.explaining_full_disk(self.path):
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
                for folder in self._lock_folders:
                    folder.rmdir()

    @property
    def exists(self) -> bool:
        return self._manifest is not None

    @property
    def manifest(self) -> Manifest:
        if self._manifest is None:
            raise InputError(f"There is no store at {self.path} yet. Make it with `ensemble run`.")
        return self._manifest

    def create(
        self,
        axes: StoreAxes,
        mocks: Iterable[int],
        settings: Mapping[str, object],
        extra: Mapping[str, object] | None = None,
        geometry: Mapping[str, Geometry] | None = None,
    ) -> None:
        """Make a store in which every mock is pending.

        Args:
            axes: Its samples, poles and bins.
            mocks: The numbers of its mocks.
            settings: All that affects the results, which `require` compares from then on.
            extra: Further attributes, each of which is kept as JSON text.
            geometry: Of each sample, if it is known.
        """
        if self.exists:
            raise InputError(f"{self.path} already holds a store. Give another path.")
        static = {name: values.tolist() for name, values in axes.arrays().items()}
        static["mock"] = sorted(set(map(int, mocks)))
        attributes = dict(extra or {})
        if geometry:
            attributes["geometry"] = geometry_to_json(geometry)
        self._commit(Manifest(static, as_json(settings), as_json(attributes), runs=[]))
        disk.sync_folder(self.path)
        with suppress(PermissionError):
            disk.sync_folder(self.path.parent)

    def require(self, settings: Mapping[str, object]) -> None:
        """Refuse settings that differ from those of the stored mocks."""
        require_settings(self.path, self.manifest.settings, settings)

    def record(self, **attributes: object) -> None:
        """Keep these further attributes, and drop those that are empty text or an empty list."""
        extra = self.manifest.extra | as_json(attributes)
        extra = {key: value for key, value in extra.items() if value not in ("", []) or key not in attributes}
        if extra != self.manifest.extra:
            self._commit(replace(self.manifest, extra=extra))

    def record_campaign(self, folder: Path, silence: Iterable[str]) -> None:
        """Tell readers where to find the catalogs, and which warnings to leave out."""
        moves_along = self.path.is_relative_to(folder)
        spelled = os.path.relpath(folder, self.path.parent.resolve() / self.path.name) if moves_along else str(folder)
        self.record(campaign_folder="" if spelled == ".." else spelled, silence=sorted(silence))

    def record_new_dates(self, inputs: list[Input]) -> None:
        """Spare readers these files, which were read again since their dates had changed."""
        content = disk.seal(inputs_to_text(sorted(inputs)).encode())
        if inputs and content != disk.read(self.path / NEW_DATES):
            self._replace({NEW_DATES: content})

    def discard_if_blank(self) -> None:
        """If no mock was ever measured, say for a wrong column name, the store's settings bind no one.

        The manifest goes last, so that after a kill the next writer finds a store to repair.
        """
        if not self.exists or self.manifest.window or self.done(self.manifest.mocks):
            return
        ours = {name.split("/")[0] for name in self.manifest.zarr_files()}
        entries = [entry for entry in self.path.iterdir() if entry.name != disk.PRIVATE]
        if any(entry.name not in ours for entry in entries):
            return
        for entry in entries:
            if entry.is_dir():
                shutil.rmtree(entry)
            else:
                entry.unlink()
        (self.path / COPIES[0]).unlink()
        self._manifest = None
        self._run_recorded = False

    def extend(self, mocks: Iterable[int]) -> None:
        """Add rows for those of the mocks that have none."""
        new = set(map(int, mocks)).difference(self.manifest.rows)
        if new:
            static = self.manifest.static | {"mock": self.manifest.mocks + sorted(new)}
            self._commit(replace(self.manifest, static=static))

    def done(self, mocks: Iterable[int]) -> set[int]:
        """Those of the mocks that are stored and match their checksum."""
        done: set[int] = set()
        for chunk, rows in self._chunks(self._with_rows(mocks)):
            done.update(mock for mock, row in rows.items() if chunk.is_done(row))
        return done

    def pending(self, mocks: Iterable[int]) -> list[int]:
        """Those of the mocks that are not done, failed ones included, in the order given."""
        mocks = list(map(int, mocks))
        done = self.done(mocks)
        return [mock for mock in mocks if mock not in done]

    def write(self, records: Iterable[Record]) -> None:
        """Store whole mocks; they are on disk on return. A mock that is done already keeps its first record."""
        by_mock: dict[int, Record] = {}
        for record in records:
            by_mock.setdefault(record.mock, record)
        for chunk, rows in self._chunks(by_mock):
            for mock, row in rows.items():
                if not chunk.is_done(row):
                    chunk.put(row, by_mock[mock])
            self._save(chunk)

    def forget(self, mocks: Iterable[int]) -> None:
        """Make these mocks pending, so that new records can take their place."""
        for chunk, rows in self._chunks(mocks):
            chunk.values["done"][list(rows.values())] = False
            self._save(chunk)

    def fail(self, mock: int, reason: str) -> None:
        """Record why a mock failed, unless it is done."""
        self._set_failure([mock], storable(reason).strip() or "no reason was given")

    def retry(self, mocks: Iterable[int]) -> None:
        """Turn those of the mocks that failed back to pending."""
        self._set_failure(self._with_rows(mocks), "")

    def write_window(self, dataset: "xr.Dataset") -> None:
        """Replace the window by a Dataset with the variables of docs/window.md, on the store's bins."""
        self._put_window(window.seal_window(dataset, self.manifest))

    def copy_window(self, other: Path) -> None:
        """Take the window of another store with the same axes, if it has one."""
        if window.has_window(other):
            self._put_window((other / window.FILE).read_bytes())

    def _put_window(self, sealed: bytes) -> None:
        self._replace({window.FILE: sealed})
        self._commit(replace(self.manifest, window=True))
        window.publish_window(self.path)

    def _with_rows(self, mocks: Iterable[int]) -> list[int]:
        return [mock for mock in mocks if mock in self.manifest.rows]

    def _set_failure(self, mocks: Iterable[int], reason: str) -> None:
        for chunk, rows in self._chunks(mocks):
            for row in rows.values():
                if not chunk.is_done(row):
                    chunk.values["failure"][row] = reason
            self._save(chunk)

    def _chunks(self, mocks: Iterable[int]) -> Iterator[tuple[MockChunk, dict[int, int]]]:
        """The chunks that hold the mocks, one at a time, each with the rows of those mocks in it."""
        rows_by_chunk: dict[int, dict[int, int]] = defaultdict(dict)
        for mock in mocks:
            if mock not in self.manifest.rows:
                raise ValueError(f"the store has no row for mock {mock}: extend it first")
            index, row = divmod(self.manifest.rows[mock], self.manifest.block_size)
            rows_by_chunk[index][mock] = row
        for index, rows in rows_by_chunk.items():
            yield MockChunk(self.path, self.manifest, index), rows

    def _save(self, chunk: MockChunk) -> None:
        """The data are on disk before the flags that vouch for them."""
        changed = chunk.changes()
        if not (changed.data or changed.flags):
            return
        self._warn_of_loss(chunk.damaged)
        if not self._run_recorded:
            self._commit(self.manifest)
        self._replace(changed.data)
        self._replace(changed.flags)

    def _replace(self, files: Mapping[str, bytes]) -> None:
        if files:
            self._lock.confirm()
            disk.replace(self.path, files)

    def _commit(self, manifest: Manifest) -> None:
        """The first copy of the manifest commits a change. If a kill stops the rest, the next writer does it."""
        runs = manifest.runs if self._run_recorded else [*manifest.runs, _this_run()]
        manifest = replace(manifest, runs=runs, revision=manifest.revision + 1)
        self._replace({COPIES[0]: manifest.sealed()})
        self._manifest = manifest
        self._run_recorded = True
        self._restore_static()

    def _restore_static(self) -> None:
        """Bring all files that follow from the manifest in line with it."""
        copies = self.manifest.stale_copies(self.path)
        zarr_files = encoding.stale(self.path, self.manifest.zarr_files())
        self._replace(copies | encoding.encode(zarr_files))

    def _repair(self) -> None:
        disk.remove_partials(self.path)
        if not self.exists:
            return
        self._restore_static()
        lost = []
        for index in range(self.manifest.chunk_count):
            chunk = MockChunk(self.path, self.manifest, index)
            changed = chunk.changes()
            self._replace(changed.flags)  # flags are only cleared here, so they go first
            self._replace(changed.data)
            lost += chunk.damaged
        self._warn_of_loss(lost)
        window.publish_window(self.path)

    def _warn_of_loss(self, mocks: list[int]) -> None:
        if mocks:
            message = f"{self.path} had damaged files. It is repaired, and mocks {format_mocks(mocks)} are to do again."
            warnings.warn(message, EnsembleWarning, stacklevel=2)


def _this_run() -> JsonObject:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"date": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}
