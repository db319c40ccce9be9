"""The columns under an HDF5 group, through its links, with what their attributes say of them."""

import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ensemble.catalogs.formats import metadata
from ensemble.catalogs.formats.containers import Home, homes_in
from ensemble.catalogs.formats.hdf5_frames import frame_columns, is_frame
from ensemble.catalogs.formats.table import Packing

if TYPE_CHECKING:
    import h5py

_ASTROPY_META = "__table_column_meta__"


@dataclass
class Contents:
    """What a walk through a group finds. All paths start at the top of the file."""

    homes: dict[str, Home] = field(default_factory=dict)  # the columns, by path
    frame_parts: dict[str, Home] = field(default_factory=dict)  # the arrays in which pandas keeps its frames
    numbered: set[str] = field(default_factory=set)  # the paths of the columns that pandas only numbers
    broken_links: dict[str, str] = field(default_factory=dict)  # a sentence on each, by path
    obstacles: list[str] = field(default_factory=list)


def find_contents(file: "h5py.File", path: str) -> Contents:
    """The columns of the dataset at a path, or of all the datasets under the group there. The top is ""."""
    contents = Contents()
    _visit(contents, file, path, ())
    return contents


def broken_link(file: "h5py.File", path: str) -> str | None:
    """A sentence on the link at a path, if it is one and leads nowhere."""
    import h5py

    link = file.get(path, getlink=True)
    if not isinstance(link, h5py.SoftLink | h5py.ExternalLink):
        return None
    try:
        file[path]
    except (KeyError, OSError, RuntimeError):
        target = f"{link.path} in {link.filename}" if isinstance(link, h5py.ExternalLink) else link.path
        return f"{path} is a link to {target}, which is missing or cannot be read. Put that back, or mend the link."
    return None


def _visit(contents: Contents, file: "h5py.File", path: str, ancestors: tuple["h5py.h5g.GroupID", ...]) -> None:
    import h5py

    node = file[path or "/"]
    if isinstance(node, h5py.Dataset):
        contents.homes |= _dataset_columns(file, path, node)
    if not isinstance(node, h5py.Group) or node.id in ancestors:  # a link can lead back up
        return
    if is_frame(node) and _add_frame(contents, node, path):
        return
    for name in node:
        if not isinstance(name, str) or name.endswith(_ASTROPY_META):
            continue
        child = f"{path}/{name}"
        problem = broken_link(file, child)
        if problem:
            contents.broken_links[child] = problem
            contents.homes[child] = Home(child, rows=0, width=0)
        else:
            _visit(contents, file, child, (*ancestors, node.id))


def _add_frame(contents: Contents, group: "h5py.Group", path: str) -> bool:
    """Add the columns of a pandas frame. False if their labels cannot be read."""
    import h5py

    columns = frame_columns(group, path)
    if columns is None:
        contents.obstacles.append(
            f"The labels of the pandas frame {path} are pickled or nested, and so are not read. "
            "Save it again after df.columns = [str(label) for label in df.columns]."
        )
        return False
    for label, home in columns.items():
        column_path = f"{path}/{label}"
        contents.homes[column_path] = replace(home, label=str(label))
        if isinstance(label, int):
            contents.numbered.add(column_path)
    for name, node in group.items():
        if isinstance(node, h5py.Dataset):
            contents.frame_parts |= homes_in(f"{path}/{name}", node.shape, node.dtype)
    return True


def _dataset_columns(file: "h5py.File", path: str, dataset: "h5py.Dataset") -> dict[str, Home]:
    """The dataset as one column, or each of its fields as one."""
    from h5py import h5o

    try:
        homes = homes_in(path, dataset.shape, dataset.dtype)
    except TypeError:  # a type that NumPy does not have
        return {}
    if not homes:
        return {}
    identity = os.path.realpath(dataset.file.filename), h5o.get_info(dataset.id).addr
    attributes = metadata.unit_attributes(dataset.attrs)
    parent, _, name = path.rpartition("/")
    of_group = metadata.unit_attributes(file[parent or "/"].attrs)
    if dataset.dtype.names:
        units = metadata.units_by_name(of_group, dataset.dtype.names)
        units |= metadata.units_by_name(attributes, dataset.dtype.names, in_order=True)
        units |= metadata.astropy_units(_astropy_meta(dataset))
        return {at: replace(home, unit=units.get(str(home.field), ""), identity=identity) for at, home in homes.items()}
    unit = metadata.own_unit(attributes) or metadata.units_by_name(of_group, [name]).get(name, "")
    fills = _fill_values(dataset)
    packing = _packing(dataset)
    return {path: replace(homes[path], unit=unit, fill_values=fills, packing=packing, identity=identity)}


def _astropy_meta(dataset: "h5py.Dataset") -> str:
    """The YAML that astropy keeps beside a table, or in its older versions as an attribute."""
    beside = dataset.file.get(f"{dataset.name}.{_ASTROPY_META}")
    lines = dataset.attrs.get(_ASTROPY_META, []) if beside is None else beside[()]
    return "\n".join(line.decode(errors="replace") if isinstance(line, bytes) else str(line) for line in lines)


def _numbers(dataset: "h5py.Dataset", attribute: str) -> list[float]:
    """An attribute's numbers: none if it is absent or holds something else."""
    if attribute not in dataset.attrs:
        return []
    values = np.ravel(dataset.attrs[attribute])
    return values.tolist() if values.dtype.kind in "iuf" else []


def _fill_values(dataset: "h5py.Dataset") -> tuple[float, ...]:
    return (*_numbers(dataset, "_FillValue"), *_numbers(dataset, "missing_value"))


def _packing(dataset: "h5py.Dataset") -> Packing | None:
    """netCDF's scale_factor and add_offset. Elsewhere a lone scale_factor may well be that of the universe."""
    scales = _numbers(dataset, "scale_factor")
    offsets = _numbers(dataset, "add_offset")
    scale = scales[0] if scales else 1.0
    offset = offsets[0] if offsets else 0.0
    if (scale, offset) == (1, 0):
        return None
    if offsets or "_NCProperties" in dataset.file.attrs:
        return Packing(scale, offset, applied=True)
    return Packing(scale, offset, applied=False) if dataset.dtype.kind in "iu" else None
