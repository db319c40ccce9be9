"""Opening HDF5 files, and making sure that a dataset's numbers are really there.

HDF5 reads a fill value, in silence, wherever a virtual dataset has no source or cannot open one.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ensemble.catalogs.formats.table import blaming
from ensemble.errors import InputError
from ensemble.hdf5_files import open_unlocked

if TYPE_CHECKING:
    import h5py

_CHUNK_CACHE_BYTES = 2**24
_MAX_DEPTH = 8  # of virtual datasets whose sources are virtual


class Stripe(NamedTuple):
    """A selection along one axis: `count` runs of `block` entries, `stride` apart."""

    start: int
    stride: int
    runs: int
    block: int

    def entries_below(self, length: int) -> int:
        """How many of its entries an axis of this length holds. An unlimited stripe ends with the axis."""
        span = max(length - self.start, 0)
        if self.runs == 1:
            return min(self.block, span)
        whole_runs, rest = divmod(span, self.stride)
        return min(whole_runs * self.block + min(rest, self.block), self.runs * self.block)


@contextmanager
def open_hdf5(path: Path) -> Iterator["h5py.File"]:
    """A file, opened by its path so that links and virtual sources are found. Any failure is an InputError."""
    with (
        blaming(path, RuntimeError, KeyError, ValueError, TypeError, OverflowError, MemoryError),
        open_unlocked(path, rdcc_nbytes=_CHUNK_CACHE_BYTES) as file,
    ):
        yield file


def require_readable(dataset: "h5py.Dataset", subject: str, depth: int = 0) -> None:
    """Raise an InputError, which starts with `subject`, for a missing filter, a missing source or a gap."""
    if not dataset.is_virtual:
        _require_filters(dataset, subject)
        return
    if depth > _MAX_DEPTH:
        raise InputError(f"{subject} is a virtual dataset that leads back to itself. Make the file again.")
    mappings = _mappings(dataset)
    filled = sum(_entries_supplied(dataset, mapping, subject, depth) for mapping in mappings)
    covered = min(filled, _entries_covered(dataset, mappings))
    if covered < dataset.size:
        raise InputError(
            f"{subject} is a virtual dataset whose sources leave a gap: {dataset.size - covered:,} of its "
            f"{dataset.size:,} values would be read as {dataset.fillvalue}. Make it again from all its parts."
        )


def files_behind(dataset: "h5py.Dataset") -> list[Path]:
    """Those that hold a readable dataset's numbers: its own file, its external storage and its virtual sources."""
    holder = Path(dataset.file.filename).absolute()
    prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace("${ORIGIN}", str(holder.parent))
    paths = [holder, *(Path(prefix, name).absolute() for name, _, _ in dataset.external or ())]
    for mapping in _mappings(dataset) if dataset.is_virtual else ():
        for file_name, dataset_name in _source_names(mapping, dataset.shape):
            with open_hdf5(_find_source(holder, file_name) or holder.parent / file_name) as file:
                paths += files_behind(file[dataset_name])
    return paths


def source_starts(dataset: "h5py.Dataset") -> list[int]:
    """The first row that each source of a virtual dataset fills."""
    if not dataset.is_virtual:
        return []
    selections = [_stripes(mapping.virtual, dataset.shape) for mapping in _mappings(dataset)]
    return sorted(stripes[0].start for stripes in selections if stripes)


def _require_filters(dataset: "h5py.Dataset", subject: str) -> None:
    from h5py import h5z

    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index) for index in range(properties.get_nfilters())]
    if not all(h5z.filter_avail(number) for number, *_ in filters):
        import hdf5plugin  # noqa: F401  (registers Blosc, zstd, LZ4 and others)

    for number, _, _, name in filters:
        if h5z.filter_avail(number):
            continue
        try:
            dataset[:1]  # an optional filter may have been left out
        except OSError:
            label = f"{number} ({name.decode(errors='replace')})" if name else number
            raise InputError(
                f"{subject} is compressed with the HDF5 filter {label}, which is not installed. Set HDF5_PLUGIN_PATH "
                "to the folder of its plugin, or repack the file with h5repack -f GZIP=4 where it can be read."
            ) from None


class _Mapping(NamedTuple):
    """The selection `source` of a dataset in a file fills the selection `virtual`."""

    virtual: "h5py.h5s.SpaceID"
    file: str
    dataset: str
    source: "h5py.h5s.SpaceID"


def _mappings(dataset: "h5py.Dataset") -> list[_Mapping]:
    """Those that fill something. A part without rows needs no source."""
    from h5py import h5s

    properties = dataset.id.get_create_plist()
    mappings = []
    for index in range(properties.get_virtual_count()):
        virtual = properties.get_virtual_vspace(index)
        if virtual.get_select_type() != h5s.SEL_NONE:
            names = properties.get_virtual_filename(index), properties.get_virtual_dsetname(index)
            mappings.append(_Mapping(virtual, *names, properties.get_virtual_srcspace(index)))
    return mappings


def _entries_supplied(dataset: "h5py.Dataset", mapping: _Mapping, subject: str, depth: int) -> int:
    """How many values one mapping really has. Its sources must exist, and be readable themselves."""
    import h5py

    wanted = _entries(mapping.virtual, dataset.shape)
    holder = Path(dataset.file.filename)
    supplied = 0
    for file_name, dataset_name in _source_names(mapping, dataset.shape):
        path = _find_source(holder, file_name)
        if path is None:
            raise InputError(
                f"{subject} is a virtual dataset whose source file {file_name} is missing. "
                f"Put that file in {holder.parent}, or make the virtual file again."
            )
        try:
            with open_hdf5(path) as file:
                source = file.get(dataset_name)
                if not isinstance(source, h5py.Dataset):
                    raise InputError(f"{path} has no dataset {dataset_name}. Make the files again.")
                require_readable(source, f"{path}: {dataset_name}", depth + 1)
                supplied += _entries(mapping.source, source.shape)
                is_whole = mapping.source.get_select_type() == h5py.h5s.SEL_ALL
        except InputError as error:
            if depth:
                raise
            raise InputError(f"{subject} is a virtual dataset with a bad source. {error}") from None
        if is_whole and supplied > wanted:
            raise InputError(
                f"{subject} is a virtual dataset that takes {wanted:,} values from {path}, which now holds "
                f"{supplied:,}. Make the virtual file again."
            )
    return min(supplied, wanted)


def _source_names(mapping: _Mapping, shape: tuple[int, ...]) -> list[tuple[str, str]]:
    """The file and dataset of each source. In the names, %b counts the runs of an unlimited selection, and %% is %."""

    def filled(name: str, run: int) -> str:
        return re.sub("%[%b]", lambda match: "%" if match[0] == "%%" else str(run), name)

    runs = 1
    if "%b" in (mapping.file + mapping.dataset).replace("%%", ""):
        for stripe, length in zip(_stripes(mapping.virtual, shape) or [], shape, strict=True):
            if stripe.runs > length:
                runs = math.ceil(stripe.entries_below(length) / stripe.block)
    return [(filled(mapping.file, run), filled(mapping.dataset, run)) for run in range(runs)]


def _find_source(holder: Path, name: str) -> Path | None:
    """The file that HDF5 takes for a source, looked for in the same order."""
    if name == ".":
        return holder
    given = Path(name)
    candidates = [given] if given.is_absolute() else []
    relative = given.name if given.is_absolute() else name
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(holder.parent))
    folders: list[str | Path] = [*filter(None, prefixes.split(os.pathsep)), holder.parent, ".", holder.resolve().parent]
    candidates += [Path(folder, relative) for folder in folders]
    return next(filter(os.path.exists, candidates), None)


def _stripes(selection: "h5py.h5s.SpaceID", shape: tuple[int, ...]) -> list[Stripe] | None:
    """A selection of an array of this shape, axis by axis, or None if it is irregular."""
    from h5py import h5s

    if selection.get_select_type() == h5s.SEL_ALL:
        return [Stripe(0, 1, 1, length) for length in shape]
    if selection.get_select_type() == h5s.SEL_HYPERSLABS and selection.is_regular_hyperslab():
        return [Stripe(*axis) for axis in zip(*selection.get_regular_hyperslab(), strict=True)]
    return None


def _entries(selection: "h5py.h5s.SpaceID", shape: tuple[int, ...]) -> int:
    """How many entries of a selection lie within an array of this shape."""
    stripes = _stripes(selection, shape)
    if stripes is None:
        _, last = selection.get_select_bounds()
        fits = all(index < length for index, length in zip(last, shape, strict=True))
        return selection.get_select_npoints() if fits else 0
    return math.prod(stripe.entries_below(length) for stripe, length in zip(stripes, shape, strict=True))


def _entries_covered(dataset: "h5py.Dataset", mappings: list[_Mapping]) -> int:
    """How many entries lie in the bounding box of some mapping, so that an overlap cannot make up for a gap."""
    from h5py import h5s

    union = h5s.create_simple(dataset.shape)
    union.select_none()
    for mapping in mappings:
        stripes = _stripes(mapping.virtual, dataset.shape)
        if stripes is None:
            first, last = mapping.virtual.get_select_bounds()
            ends = [index + 1 for index in last]
        else:
            first = tuple(stripe.start for stripe in stripes)
            ends = [stripe.start + (stripe.runs - 1) * stripe.stride + stripe.block for stripe in stripes]
        sides = tuple(min(end, length) - start for start, end, length in zip(first, ends, dataset.shape, strict=True))
        if min(sides) > 0:
            union.select_hyperslab(first, (1,) * len(sides), block=sides, op=h5s.SELECT_OR)
    return union.get_select_npoints()
