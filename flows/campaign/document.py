"""Check a campaign file's keys and types, and say what is wrong in the user's terms."""

import difflib
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from ensemble.errors import InputError
from flows.campaign.tables import Document
from flows.campaign.toml_text import parse_toml, toml_key, toml_value

# What other codes call our keys.
SYNONYMS = {
    "nmesh": "size",
    "ngrid": "size",
    "boxsize": "box",
    "boxcenter": "center",
    "resampler": "assignment",
    "poles": "ells",
    "lmax": "ell_max",
    "om": "omega_m",
    "om0": "omega_m",
    "nz": "nbar",
    "path": "files",
    "cut": "select",
    "partition": "queue",
    "output": "store",
}


def read_document(text: str) -> Document:
    content = parse_toml(text)
    if not content:
        raise InputError("It sets no key. `ensemble init` writes a campaign file to start from.")
    _require_known(content, Document, ())
    try:
        return Document.model_validate(content)
    except ValidationError as error:
        raise InputError(_explain(error.errors(), content)) from None


def _table_of(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    annotation = model.model_fields[key].annotation
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if type(kind) is type(BaseModel)), None)


def _require_known(content: dict[str, Any], model: type[BaseModel], where: tuple[str, ...]) -> None:
    for key, value in content.items():
        if key not in model.model_fields:
            raise InputError(f"{toml_key(*where, key)[:200]} is not a known key. {_suggest(key, model, where)}")
        table = _table_of(model, key)
        if table and isinstance(value, dict):
            inner = {(key, name): item for name, item in value.items()} if key == "samples" else {(key,): value}
            for path, item in inner.items():
                if not isinstance(item, dict):
                    raise InputError(f"{toml_key(*path)} is not a table. Start each sample with [samples.NAME].")
                _require_known(item, table, where + path)


def _suggest(key: str, model: type[BaseModel], where: tuple[str, ...]) -> str:
    """The same key in another table, or else the nearest one here, or else the nearest one anywhere."""
    homes: dict[str, list[str]] = {}
    for name in sorted(Document.model_fields, key=lambda name: name == "generator"):
        table = None if name == "samples" else _table_of(Document, name)
        for known in table.model_fields if table else ():
            homes.setdefault(known, []).append(name)
    for name in Document.model_fields:
        homes.setdefault(name, [])
    word = key[:100].lower()
    word = SYNONYMS.get(word.replace("_", ""), word)
    here = list(model.model_fields)
    near = [word] if word in homes else []
    near = near or difflib.get_close_matches(word, here, 1, 0.7) or difflib.get_close_matches(word, homes, 1, 0.7)
    near = near or difflib.get_close_matches(word, here, 1, 0.5)
    if not near:
        return f"The keys here are {', '.join(here)}."
    known = near[0]
    if known in here:
        return f"Did you mean {toml_key(*where, known)}?"
    if not homes[known]:
        place = "at the top of the file, before any table" if known == "store" else f"as its own table, [{known}]"
        return f"Did you mean {known}? It goes {place}."
    home = homes[known][0]
    if len(where) == 2 and where[0] == "samples" and home in here and known != "mocks":
        return f"Did you mean {toml_key(*where, home, known)}?"
    return f"Did you mean {home}.{known}? It goes in [{home}]."


def _explain(errors: list[Any], content: dict[str, Any]) -> str:
    """Of the errors that a union of types gives for one key, the one deepest in the file's own tables."""

    def locate(error: Any) -> tuple[list[str], Any, str | None]:
        keys: list[str] = []
        value: Any = content
        model: type[BaseModel] | None = Document
        remedy = None
        for part in error["loc"]:
            if isinstance(value, dict) and part in value:
                if model and keys != ["samples"]:
                    remedy, model = model.model_fields[part].description, _table_of(model, part)
                    remedy = remedy or (f"a table, [{part}]" if model else None)
                keys, value = [*keys, part], value[part]
        return keys, value, remedy

    first = locate(errors[0])[0]
    rivals = [error for error in errors if locate(error)[0][: len(first)] == first]
    error = max(rivals, key=lambda error: (len(locate(error)[0]), error["type"] == "value_error"))
    keys, value, remedy = locate(error)
    if error["type"] == "value_error":
        advice = str(error["ctx"]["error"])
    else:
        advice = f"give {remedy}" if remedy else error["msg"].replace("Input should", "it should")
    shown = toml_value(value)
    state = ":" if isinstance(value, dict) else f" is {shown[:80]}{'...' * (len(shown) > 80)};"
    return f"{toml_key(*keys)}{state} {advice}."
