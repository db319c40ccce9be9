"""A catalog's expressions, matched to the columns of one file."""

import difflib
from collections.abc import Sequence

from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms
from ensemble.catalogs.expressions import Column, Expression, parse, quote
from ensemble.catalogs.formats.hdf5 import Hdf5Table
from ensemble.catalogs.formats.masks import mask_of
from ensemble.catalogs.formats.table import COLUMNS_SHOWN, Table
from ensemble.catalogs.settings import AXES, CatalogSettings
from ensemble.errors import InputError
from ensemble.text.tables import counted_columns

SKY = ("right ascension", "declination", "redshift")
_REMEDIES = {
    "weight": 'If these objects have no weights, set weight = "1" for them; [randoms] inherits it from [data].',
    "fkp": 'Or compute it, as in fkp = "1 / (1 + 1e4 * nbar)"; [randoms] inherits it from [data].',
    "nbar": "Or take nbar from a table, the FKP weights or the sky area, or leave it out to normalise on the mesh.",
    "select": "[randoms] inherits `select` from [data], unless it has its own.",
}


class Binding:
    """`expressions` holds each quantity's expression, and `names` the file's spelling of each column in them.

    A quantity is one of `AXES` or `SKY`, or a key such as "weight". A column that is not in `names` is `nbar`,
    standing for the catalog's number density. `judged_columns` and `judged_quantities` are what is tested in each
    row kept, with the words that errors use for them.
    """

    def __init__(self, catalog: CatalogSettings, table: Table) -> None:
        self.table = table
        self.expressions: dict[str, Expression] = {}
        self.names: dict[Column, str] = {}
        self._widths = {**table.unlisted, **table.widths}

        coordinates: Sequence[str] = catalog.sky or catalog.position or ()
        if isinstance(coordinates, str):
            coordinates = self._components(coordinates)
        quantities = SKY[: len(catalog.sky)] if catalog.sky else AXES
        key = "sky" if catalog.sky else "position"
        for quantity, text in zip(quantities, coordinates, strict=True):
            self._bind(catalog, quantity, key, text)
        for key in ("distance", "weight", "fkp", "nbar", "select"):
            setting = getattr(catalog, key)
            if isinstance(setting, str):
                self._bind(catalog, key, key, setting)
        for key in ("velocity", "displacement"):
            setting = getattr(catalog, key)
            if setting:
                self._bind(catalog, key, key, self._along_axis(key, setting, catalog))
        if not self.names:
            raise InputError(f"{table.path}: the positions name none of its columns.")

        self.judged_columns = self._judged_columns()
        self.judged_quantities = self._judged_quantities(catalog)

    @property
    def needed(self) -> Sequence[str]:
        """The columns to read."""
        return list(dict.fromkeys(self.names.values()))

    @property
    def unmasked(self) -> list[str]:
        """The columns whose masks the user has taken in hand, as in where(`W.mask`, 1, W), wherever they are used."""
        used_together = [set(map(self.names.get, expression.columns)) for expression in self.expressions.values()]
        unmasked = []
        for name in self.needed:
            uses = [names for names in used_together if name in names]
            mask = mask_of(self.table, name)
            if mask and all(mask in names for names in uses):
                unmasked.append(name)
        return unmasked

    def spelled(self, column: Column) -> str:
        """A column as an expression would name it, in the file's letter case."""
        return str(column._replace(name=quote(self.names[column])))

    def subject(self, column: Column) -> str:
        """A column as errors name it."""
        name = self.names.get(column)
        return f"column {column._replace(name=name, text=None)}" if name else "nbar"

    def _judged(self) -> dict[str, Expression]:
        return {quantity: expression for quantity, expression in self.expressions.items() if quantity != "select"}

    def _judged_columns(self) -> dict[str, Column]:
        """All that are used, but for those that their expression itself tests with isfinite or isnan."""
        columns = {}
        for expression in self._judged().values():
            for column in expression.columns:
                if column in self.names and column not in expression.guarded and column.text is None:
                    columns[self.subject(column)] = column
        return columns

    def _judged_quantities(self, catalog: CatalogSettings) -> dict[str, str]:
        subjects = {}
        for quantity, expression in self._judged().items():
            column = expression.column
            subjects[quantity] = self.subject(column) if column else f"{quantity} = {expression.text!r}"
        if catalog.has_nbar and "nbar" not in subjects:
            subjects["nbar"] = "nbar from the FKP weights" if isinstance(catalog.nbar, NbarFromFkp) else "nbar"
        return subjects

    def _components(self, text: str) -> list[str]:
        """The three expressions that `position` means if it names one column."""
        column = parse(text).column
        name = self._find("position", column.name if column else text)
        if self._widths[name] != 3:
            raise InputError(f"{self.table.path}: position = {text!r} needs a column of shape (N, 3), or three names.")
        return [f"{quote(name)}[{axis}]" for axis in range(3)]

    def _along_axis(self, key: str, text: str, catalog: CatalogSettings) -> str:
        """A column of shape (N, 3) stands for its component along the line of sight."""
        column = parse(text).column
        if column and column.component is None and self._widths[self._find(key, column.name)] == 3:
            return f"{quote(column.name)}[{AXES.index(str(catalog.los))}]"
        if catalog.needs_vectors:
            raise InputError(
                f'{self.table.path}: los = "xyz" needs the {key} along every axis, but {text!r} gives one. Name a '
                f'column of shape (N, 3), or three, as in {key} = ["vx", "vy", "vz"].'
            )
        return text

    def _bind(self, catalog: CatalogSettings, quantity: str, key: str, text: str) -> None:
        expression = parse(text, key)
        self.expressions[quantity] = expression
        file_has_nbar = any(name.lower() == "nbar" for name in self._widths)
        may_use_density = key in ("weight", "fkp", "select") and catalog.has_nbar and not file_has_nbar
        for column in expression.columns:
            if may_use_density and str(column).lower() == "nbar":
                made_from_this_key = NbarFromFkp if key == "fkp" else NbarFromRandoms
                if isinstance(catalog.nbar, made_from_this_key):
                    raise InputError(f"{key} = {text!r} cannot use nbar, since nbar is itself worked out from {key}.")
                continue
            name = self._find(key, column.name)
            self._require_shape(key, column, name)
            self.names[column] = name

    def _find(self, key: str, name: str) -> str:
        spelled = self.table.find(name, key)
        if spelled is None:
            raise self._no_column(key, name)
        return spelled

    def _no_column(self, key: str, name: str) -> InputError:
        table = self.table
        sentences = [f"{table.path} has no column {name}, which `{key}` needs.", *table.obstacles]
        if not table.named:
            sentences.append(f"No header names its {counted_columns(len(table.widths))}: list them in `columns`.")
            return InputError(" ".join(sentences))
        sentences.append(table.listing)
        groups = table.groups_with(name) if isinstance(table, Hdf5Table) else []
        if len(groups) > 1:
            listed = ", ".join(groups[:COLUMNS_SHOWN])
            sentences.append(f'Several groups have {name}: {listed}. Choose one, as in group = "{groups[0]}".')
            return InputError(" ".join(sentences))
        by_lower_case = {known.lower(): known for known in table.widths}
        near = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.7)
        if near:
            sentences.append(f"Did you mean {quote(by_lower_case[near[0]])}?")
        sentences.append(f"Set `{key}` from these.")
        if key in _REMEDIES:
            sentences.append(_REMEDIES[key])
        if key == "sky" and "targetid" in by_lower_case:
            sentences.append(f'Or take it from another file by ID: parent = {{ files = "...", columns = ["{name}"] }}.')
        return InputError(" ".join(sentences))

    def _require_shape(self, key: str, column: Column, name: str) -> None:
        where = f"{self.table.path}: column {column.name}, which `{key}` needs,"
        width = self._widths[name]
        if any(known == name and (other.text is None) != (column.text is None) for other, known in self.names.items()):
            raise InputError(f"{where} is used both as text and as numbers. Keep to one.")
        if column.text is not None:
            if not self.table.take_as_text(name):
                remedy = "Compare it with a number, without quotes." if width else "Save it as plain strings."
                raise InputError(f"{where} does not hold text that can be read. {remedy}")
            return
        if not width:
            hint = f" Text can be compared, as in {quote(name)} == 'N'." if self.table.take_as_text(name) else ""
            raise InputError(f"{where} does not hold numbers.{hint}")
        if width == 1 and column.component is not None:
            raise InputError(f"{where} has one number a row. Write it without [{column.component}].")
        if width > 1 and (column.component is None or column.component >= width):
            name = quote(column.name)
            raise InputError(f"{where} has {width} numbers a row. Write one of {name}[0] to {name}[{width - 1}].")
