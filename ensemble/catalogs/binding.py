"""A catalog's expressions, matched to the columns of one file."""

import difflib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms
from ensemble.catalogs.expressions import Column, Expression, parse, quote
from ensemble.catalogs.formats.table import Table
from ensemble.errors import InputError

if TYPE_CHECKING:
    from ensemble.catalogs.files import Catalog

AXES = ("x", "y", "z")
SKY = ("right ascension", "declination", "redshift")
_REMEDIES = {
    "weight": ' If these objects have no weights, set weight = "1" for them; [randoms] inherits it from [data].',
    "fkp": ' Or compute it, as in fkp = "1 / (1 + 1e4 * nbar)"; [randoms] inherits it from [data].',
    "nbar": " Or take nbar from a table, the FKP weights or the sky area, or leave it out to normalise on the mesh.",
    "select": " [randoms] inherits `select` from [data], unless it has its own.",
}


class Binding:
    """`expressions` holds each quantity's expression, and `names` the file's spelling of each column in them.

    A column that is not in `names` is `nbar`, standing for the catalog's number density.
    """

    def __init__(self, catalog: "Catalog", table: Table) -> None:
        self.table = table
        self.expressions: dict[str, Expression] = {}
        self.names: dict[Column, str] = {}
        coordinates: Sequence[str] = catalog.sky or catalog.position or ()
        if isinstance(coordinates, str):
            coordinates = self._components(coordinates)
        for quantity, text in zip(SKY if catalog.sky else AXES, coordinates, strict=True):
            self._bind(catalog, quantity, "sky" if catalog.sky else "position", text)
        for key in ("weight", "fkp", "nbar", "select"):
            if isinstance(text := getattr(catalog, key), str):
                self._bind(catalog, key, key, text)
        for key in ("velocity", "displacement"):
            if text := getattr(catalog, key):
                column = parse(text).column
                if column and column.component is None and table.widths[self._find(key, column.name)] == 3:
                    text = f"{quote(column.name)}[{AXES.index(str(catalog.los))}]"
                self._bind(catalog, key, key, text)
        if not self.names:
            raise InputError(f"{table.path}: the positions name none of its columns.")
        # What is judged in each row kept, under the names that errors use.
        judged = {quantity: expression for quantity, expression in self.expressions.items() if quantity != "select"}
        used = [column for e in judged.values() for column in e.columns if column not in e.guarded]
        self.judged_columns = {self.subject(column): column for column in used if column in self.names}
        self.judged_quantities = {
            quantity: self.subject(e.column) if e.column else f"{quantity} = {e.text!r}"
            for quantity, e in judged.items()
        }
        if catalog.has_nbar and "nbar" not in judged:
            from_fkp = isinstance(catalog.nbar, NbarFromFkp)
            self.judged_quantities["nbar"] = "nbar from the FKP weights" if from_fkp else "nbar"

    @property
    def needed(self) -> Sequence[str]:
        """The columns to read."""
        return list(dict.fromkeys(self.names.values()))

    def subject(self, column: Column) -> str:
        """A column as errors name it."""
        name = self.names.get(column)
        return f"column {column._replace(name=name)}" if name else "nbar"

    def _components(self, text: str) -> list[str]:
        column = parse(text).column
        name = self._find("position", column.name if column else text)
        if self.table.widths[name] != 3:
            raise InputError(f"{self.table.path}: position = {text!r} needs a column of shape (N, 3), or three names.")
        return [f"{quote(name)}[{axis}]" for axis in range(3)]

    def _bind(self, catalog: "Catalog", quantity: str, key: str, text: str) -> None:
        expression = self.expressions[quantity] = parse(text, key)
        for column in expression.columns:
            density = str(column).lower() == "nbar" and "nbar" not in map(str.lower, self.table.widths)
            if density and key in ("weight", "fkp", "select") and catalog.nbar is not None:
                if isinstance(catalog.nbar, NbarFromFkp if key == "fkp" else NbarFromRandoms):
                    raise InputError(f"{key} = {text!r} cannot use nbar, since nbar is itself worked out from {key}.")
                continue
            self.names[column] = self._find(key, column.name)
            self._require_shape(key, column, self.table.widths[self.names[column]])

    def _find(self, key: str, name: str) -> str:
        """The same spelling wins; otherwise letter case is ignored."""
        table = self.table
        matches = [name] if name in table.widths else [known for known in table.widths if known.lower() == name.lower()]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{table.path}: {name} in `{key}` may mean {' or '.join(matches)}. Spell it exactly.")
        missing = f"{table.path} has no column {name}, which `{key}` needs."
        if not table.named:
            raise InputError(f"{missing} No header names its {len(table.widths)} columns: list them in `columns`.")
        lower = {known.lower(): known for known in table.widths}
        near = "".join(
            f" Did you mean {quote(lower[m])}?" for m in difflib.get_close_matches(name.lower(), lower, 1, 0.7)
        )
        found = ", ".join(map(quote, list(table.widths)[:100]))
        raise InputError(f"{missing} Its columns are: {found}.{near} Set `{key}` from these.{_REMEDIES.get(key, '')}")

    def _require_shape(self, key: str, column: Column, width: int) -> None:
        where = f"{self.table.path}: column {column.name}, which `{key}` needs,"
        if not width:
            raise InputError(f"{where} does not hold numbers.")
        if width == 1 and column.component is not None:
            raise InputError(f"{where} has one number a row. Write it without [{column.component}].")
        if width > 1 and (column.component is None or column.component >= width):
            name = quote(column.name)
            raise InputError(f"{where} has {width} numbers a row. Write one of {name}[0] to {name}[{width - 1}].")
