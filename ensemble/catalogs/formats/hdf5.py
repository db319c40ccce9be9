"""HDF5 files: datasets, compound datasets, and the tables of astropy and pandas."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ensemble.catalogs.formats import metadata
from ensemble.catalogs.formats.containers import ContainerTable, Home, short_names
from ensemble.catalogs.formats.hdf5_contents import Contents, broken_link, find_contents
from ensemble.catalogs.formats.hdf5_storage import files_behind, open_hdf5, require_readable, source_starts
from ensemble.catalogs.formats.table import LIBRARY_ROWS, RowBlock, share, with_missing
from ensemble.errors import InputError

if TYPE_CHECKING:
    import h5py

_READ_BYTES = 2**25
_SOURCES_AT_ONCE = 32  # of a virtual dataset; each is an open file


class Hdf5Table(ContainerTable):
    """The datasets under a group, or the fields of a compound dataset."""

    def __init__(self, path: Path, group: str | None, columns: Sequence[str] | None = None) -> None:
        self.path = path
        self._readable: set[str] = set()  # the datasets that `require` has passed
        with open_hdf5(path) as file:
            way = self._way_to(file, group or "")
            contents = find_contents(file, way[-1])
            attributes = [metadata.unit_attributes(file[step or "/"].attrs) for step in way]
            if "Header" in file and not broken_link(file, "Header"):
                attributes.append(metadata.unit_attributes(file["Header"].attrs))
        self.general_units = [unit for each in attributes for unit in metadata.general_units(each)]
        self._broken_links = contents.broken_links
        self.obstacles = [*contents.broken_links.values(), *contents.obstacles][:5]
        self._paths = list(contents.homes)
        self._name_columns(contents, way[-1], columns)

    def groups_with(self, name: str) -> list[str]:
        """The values of `group` under which a column has this name, in any letter case."""
        groups = []
        for path in self._paths:
            group, _, column = path.rpartition("/")
            if group and column.lower() == name.lower():
                groups.append(group.lstrip("/"))
        return groups

    def require(self, name: str) -> None:
        dataset = self._homes[name].array
        if dataset in self._broken_links:
            raise InputError(f"{self.path}: {self._broken_links[dataset]}")
        if dataset not in self._readable:
            with open_hdf5(self.path) as file:
                require_readable(file[dataset], f"{self.path}: {dataset}")
            self._readable.add(dataset)

    def other_files(self, names: Sequence[str]) -> list[Path]:
        for name in names:
            self.require(name)
        datasets = dict.fromkeys(self._homes[name].array for name in names)
        with open_hdf5(self.path) as file:
            paths = [path for at in datasets for path in files_behind(file[at])]
        return [path for path in dict.fromkeys(paths) if path != self.path.absolute()]

    def blocks(self, names: Sequence[str], rank: int = 0, size: int = 1) -> Iterator[RowBlock]:
        fields: dict[str, list[str]] = {}  # those wanted of each dataset
        for name in names:
            self.require(name)
            home = self._homes[name]
            wanted = fields.setdefault(home.array, [])
            if home.field and home.field not in wanted:
                wanted.append(home.field)
        start, stop = share(self.rows(names), rank, size)
        with open_hdf5(self.path) as file:
            edges = _block_edges(file, list(fields), start, stop)
            # A virtual dataset keeps every source open that it has read, so it is opened anew for each block.
            kept_open = {at: file[at] for at in fields if not file[at].is_virtual}
            for first, end in pairwise(edges):
                stored = {at: _read(kept_open.get(at) or file[at], fields[at], first, end) for at in fields}
                yield {name: _values(self._homes[name], stored) for name in names}

    def _way_to(self, file: "h5py.File", group: str) -> list[str]:
        """The paths from the top of the file, which is "", down to a group."""
        way = [""]
        for part in group.split("/"):
            if part in ("", "."):
                continue
            path = f"{way[-1]}/{part}"
            if path not in file:
                raise InputError(f"{self.path} has no group {group!r}. At its top are: {', '.join(map(str, file))}.")
            problem = broken_link(file, path)
            if problem:
                raise InputError(f"{self.path}: {problem}")
            way.append(path)
        return way

    def _name_columns(self, contents: Contents, top: str, columns: Sequence[str] | None) -> None:
        """List each column under its shortest name. Its path from `top` works too."""

        def from_top(homes: dict[str, Home]) -> dict[str, Home]:
            own_name = top.rpartition("/")[2]  # if `top` is itself the column
            return {path.removeprefix(top).lstrip("/") or own_name: home for path, home in homes.items()}

        homes = from_top(contents.homes)
        frame_parts = from_top(contents.frame_parts)
        listed = short_names(homes)
        unlisted = short_names(frame_parts) | frame_parts | homes
        groups = {home.array.rpartition("/")[0] for home in homes.values()}
        if len(groups) == 1 and contents.numbered == set(contents.homes):
            self._offer(self._numbered(list(homes.values()), columns), unlisted | listed)
        else:
            self._offer(listed, unlisted)


def _block_edges(file: "h5py.File", datasets: list[str], start: int, stop: int) -> list[int]:
    """The rows at which blocks start, and the end of the last. No block spans many sources."""
    row_bytes = max(file[path].dtype.itemsize * math.prod(file[path].shape[1:]) for path in datasets)
    step = max(1, min(LIBRARY_ROWS, _READ_BYTES // max(row_bytes, 1)))
    edges = {*range(start, stop, step), stop}
    for path in datasets:
        some_starts = source_starts(file[path])[::_SOURCES_AT_ONCE]
        edges.update(row for row in some_starts if start < row < stop)
    return sorted(edges)


def _read(dataset: "h5py.Dataset", fields: list[str], first: int, end: int) -> np.ndarray:
    return dataset.fields(fields)[first:end] if fields else dataset[first:end]


def _values(home: Home, stored: dict[str, np.ndarray]) -> np.ndarray:
    """A column from the rows read of each dataset: unpacked, and with its fill values masked."""
    raw = home.pick(stored[home.array])
    values = raw
    if home.packing and home.packing.applied:
        values = home.packing.scale * raw.astype(np.float64) + home.packing.offset
    for fill in () if home.is_text else home.fill_values:
        values = with_missing(values, np.isnan(raw) if np.isnan(fill) else raw == fill)
    return values
