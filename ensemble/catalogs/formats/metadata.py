"""The units in a file's metadata: in astropy's YAML, and in attributes as people name them."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_KINDS = r"(?:lengths?|distances?|pos|positions?|coords?|coordinates?|vel|velocity|velocities|angles?)"
_GENERAL_KEY = re.compile(rf"(?:{_KINDS}[_ ]?)?units?|units?[_ ]?{_KINDS}")


def as_text(value: object) -> str:
    """An attribute's text, or "" if it is none. A list counts if all its entries are the same."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, str):
        return value.strip()
    entries = set(_as_texts(value))
    return entries.pop() if len(entries) == 1 else ""


def unit_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Those attributes whose names speak of units, by their names in small letters."""
    names = {as_text(key).lower(): key for key in attributes}
    return {name: attributes[key] for name, key in names.items() if "unit" in name}


def own_unit(attributes: Mapping[str, Any]) -> str:
    """The unit in the `unit_attributes` of one column, or ""."""
    return as_text(attributes.get("unit")) or as_text(attributes.get("units"))


def units_by_name(attributes: Mapping[str, Any], names: Sequence[str], in_order: bool = False) -> dict[str, str]:
    """The units that the `unit_attributes` of a table give to its columns.

    They may be x_unit or the like, or `units` as JSON. If the `names` are `in_order`, they may also be numbered as
    in FITS and PyTables, or one list.
    """
    together = attributes.get("units", attributes.get("column_units"))
    units = _json_units(together)
    listed = _as_texts(together)
    if in_order and len(listed) == len(names):
        units = dict(zip(names, listed, strict=True))
    for index, name in enumerate(names):
        keys = [f"{name}_unit", f"{name}_units", f"unit_{name}", f"units_{name}", f"{name}.unit"]
        if in_order:
            keys += [f"tunit{index + 1}", f"field_{index}_unit", f"field_{index}_units"]
        for key in keys:
            if key.lower() in attributes:
                units[name] = as_text(attributes[key.lower()])
    return {name: units[name] for name in names if units.get(name)}


def general_units(attributes: Mapping[str, Any]) -> list[str]:
    """The units that `unit_attributes` declare for a whole file or group, as length_unit = "kpc/h" does."""
    texts = [as_text(value) for name, value in attributes.items() if _GENERAL_KEY.fullmatch(name)]
    return [text for text in texts if text and not text.startswith("{")]


def astropy_units(meta: str) -> dict[str, str]:
    """The units in the YAML with which astropy describes a table. Damaged YAML gives none."""
    if "unit" not in meta:
        return {}
    import yaml

    # This loader makes only texts, lists and dictionaries, whatever the tags ask for.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        columns = yaml.load(meta, loader)["datatype"]
        return {column["name"]: str(column["unit"]) for column in columns if "unit" in column}
    except (yaml.YAMLError, KeyError, TypeError):
        return {}


def _as_texts(value: object) -> list[str]:
    """The entries of an attribute that is a list."""
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    return [as_text(entry) for entry in value] if isinstance(value, list) else []


def _json_units(value: object) -> dict[str, str]:
    """The entries of an attribute that is a dictionary, or the JSON of one."""
    try:
        units = value if isinstance(value, dict) else json.loads(as_text(value))
    except ValueError:
        return {}
    return {name: as_text(unit) for name, unit in units.items()} if isinstance(units, dict) else {}
