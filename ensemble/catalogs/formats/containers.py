"""What HDF5 and .npz share: a file of several arrays, each of which is a column or holds some."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble.catalogs.formats.masks import MASK_SUFFIX
from ensemble.catalogs.formats.table import Packing, Table, is_text, name_columns, width_of
from ensemble.errors import InputError


@dataclass(frozen=True)
class Home:
    """Where a column is kept: in an array, or in its `field`, or in one `component` of either."""

    array: str
    rows: int
    width: int
    field: str | None = None
    component: int | None = None
    label: str | None = None  # the column's name, where that is not its field's or its array's
    unit: str = ""
    fill_values: tuple[float, ...] = ()  # stored numbers that stand for a missing value
    packing: Packing | None = None
    identity: Hashable = None  # the same for two paths to one array
    is_text: bool = False

    @property
    def name(self) -> str:
        """The last part of the column's path. It may itself hold a slash, as in "x [Mpc/h]"."""
        return self.label or self.field or self.array.rpartition("/")[2]

    def pick(self, values: np.ndarray) -> np.ndarray:
        """The column, from some rows of its array."""
        if self.field:
            values = values[self.field]
        if values.dtype.hasobject:  # HDF5's strings of any length
            values = values.astype(bytes)
        return values if self.component is None else values[:, self.component]


def homes_in(array: str, shape: tuple[int, ...], dtype: np.dtype) -> dict[str, Home]:
    """The columns of an array by their paths: itself, or each of its fields. A single value has none."""
    if not shape:
        return {}

    def home(kind: np.dtype, field: str | None = None) -> Home:
        return Home(array, shape[0], width_of(kind, shape[1:]), field, is_text=is_text(kind, shape[1:]))

    if not dtype.names:
        return {array: home(dtype)}
    return {f"{array}/{field}": home(dtype[field], field) for field in dtype.names}


def short_names(homes: Mapping[str, Home]) -> dict[str, Home]:
    """Each column under the last part of its path, unless a different column has that too."""
    meanings = defaultdict(set)
    for home in homes.values():
        meanings[home.name].add((home.identity or home.array, home.field, home.component))
    names = {}
    for path, home in homes.items():
        is_unique = len(meanings[home.name]) == 1
        names[path] = home.name if is_unique else path
    for path in homes:
        masked = path.removesuffix(MASK_SUFFIX)
        if masked != path and masked in homes:  # a mask is found by its column's name
            names[path] = names[masked] + MASK_SUFFIX
    return {names[path]: home for path, home in homes.items()}


class ContainerTable(Table):
    """Columns that need not have the same length. Those that are read together must."""

    _homes: dict[str, Home]

    def rows(self, names: Sequence[str] = ()) -> int:
        lengths = {name: self._homes[name].rows for name in names or self.widths}
        if names and len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
            raise InputError(f"{self.path}: the datasets differ in their number of rows: {listed}.")
        return max(lengths.values(), default=0)

    def _offer(self, listed: Mapping[str, Home], unlisted: Mapping[str, Home]) -> None:
        """Set the table's columns, and the other names that reach them."""
        self._homes = {**unlisted, **listed}
        self.widths = {name: home.width for name, home in listed.items()}
        self.unlisted = {name: home.width for name, home in unlisted.items()}
        self.texts = [name for name, home in self._homes.items() if home.is_text]
        self.units = {name: home.unit for name, home in self._homes.items() if home.unit}
        self.packings = {name: home.packing for name, home in self._homes.items() if home.packing}

    def _numbered(self, homes: Sequence[Home], columns: Sequence[str] | None) -> dict[str, Home]:
        """Columns without names, under those that the user gives or else as col1, col2, ..."""
        self.named = bool(columns)
        return dict(zip(name_columns(self.path, len(homes), columns), homes, strict=True))
