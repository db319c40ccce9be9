"""The header of ECSV, astropy's text format: YAML in comments, and then a line of names."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ensemble.errors import InputError
from ensemble.text.dialect import Dialect
from ensemble.text.labels import Label, Labels


@dataclass(frozen=True)
class EcsvHeader:
    """`start` is the index of the line after the names. `types` holds each column's datatype, such as "bool"."""

    dialect: Dialect
    start: int
    labels: Labels
    types: tuple[str, ...]


def read_ecsv_header(path: str | Path, lines: Sequence[str]) -> EcsvHeader | None:
    """The header at the top of these lines. None if they are no ECSV, or if its YAML does not list the columns."""
    if not lines or not lines[0].lstrip("# ").startswith("%ECSV"):
        return None
    import yaml

    names_at = next((index for index, line in enumerate(lines) if line.strip() and line[0] != "#"), len(lines))
    comments = [line[2:] for line in lines[1:names_at] if not line.startswith("##")]
    try:
        # BaseLoader makes only strings, lists and dictionaries, whatever tags the file holds.
        document = yaml.load("\n".join(comments), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError):
        raise InputError(
            f"{path}: the YAML of its ECSV header is damaged. Write the file again, or delete its first line "
            "to have it read as plain text."
        ) from None
    columns = document.get("datatype") if isinstance(document, dict) else None
    if not isinstance(columns, list) or names_at == len(lines):
        return None

    separator = "," if document.get("delimiter") == "," else " "
    names = Dialect(separator, are_texts=(True,) * len(columns)).fields(lines[names_at])
    described = {str(column.get("name")): column for column in columns if isinstance(column, dict)}
    if not described.keys() & set(names):
        return None
    entries = [described.get(name, {}) for name in names]
    units = [_text(entry.get("unit")) for entry in entries]
    labels = tuple(Label(name, name, unit) for name, unit in zip(names, units, strict=True))
    types = tuple(_text(entry.get("datatype")) for entry in entries)
    dialect = Dialect(separator, are_texts=tuple(kind == "string" for kind in types))
    return EcsvHeader(dialect, names_at + 1, labels, types)


def _text(value: object) -> str:
    return value if isinstance(value, str) else ""
