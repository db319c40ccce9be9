"""Check a campaign file's keys and types, and say what is wrong in the user's terms."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, get_args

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
    "edges": "k_edges",
    "kbins": "k_edges",
    "dlogk": "dlnk",
    "logbins": "dlnk",
    "lmax": "ell_max",
    "om": "omega_m",
    "om0": "omega_m",
    "nz": "nbar",
    "path": "files",
    "cut": "select",
    "partition": "queue",
    "output": "store",
    "recon": "reconstruction",
    "f": "growth_rate",
    "smoothingradius": "smoothing",
    "cellsize": "cell",
}


class _Complaint(NamedTuple):
    """One of pydantic's errors, at the `keys` of the file that hold `value`. Ours come from our own validators."""

    keys: list[str]
    value: object
    advice: str
    is_ours: bool


def read_document(text: str) -> Document:
    """The keys of a campaign file's text. An unknown key, or a value of the wrong type, is an InputError."""
    content = parse_toml(text)
    if not content:
        raise InputError("It sets no key. `ensemble init` writes a campaign file to start from.")
    _require_known(content, Document, ())
    try:
        return Document.model_validate(content)
    except ValidationError as error:
        complaints = [_complaint(details, content) for details in error.errors()]
        raise InputError(_explain(complaints)) from None


def _table_of(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    """The model of the table that a key may hold; None if it holds only plain values."""
    annotation = model.model_fields[key].annotation
    for kind in (annotation, *get_args(annotation)):
        if type(kind) is type(BaseModel):
            return kind
    return None


def _require_known(content: dict[str, Any], model: type[BaseModel], where: tuple[str, ...]) -> None:
    """Refuse an unknown key in the table at `where`, or in any table within it."""
    for key, value in content.items():
        if key not in model.model_fields:
            raise InputError(f"{toml_key(*where, key)[:200]} is not a known key. {_suggest(key, model, where)}")
        table = _table_of(model, key)
        for entry in value if table and isinstance(value, list) else ():
            _require_known({key: entry}, model, where)
        if not table or not isinstance(value, dict):
            continue
        if key != "samples":
            _require_known(value, table, (*where, key))
            continue
        for name, sample in value.items():
            if not isinstance(sample, dict):
                raise InputError(f"{toml_key(key, name)} is not a table. Start each sample with [samples.NAME].")
            _require_known(sample, table, (*where, key, name))


def _homes() -> dict[str, str | None]:
    """The table that each key belongs in; None for the top of the file. The last tables yield to any other."""
    homes: dict[str, str | None] = {}
    last = ["generator", "reconstruction"]
    tables = [name for name in Document.model_fields if name not in ("samples", "observed", *last)]
    for name in tables + last:
        table = _table_of(Document, name)
        if table:
            for key in table.model_fields:
                homes.setdefault(key, name)
    for name in Document.model_fields:
        homes.setdefault(name, None)
    return homes


def _nearest(key: str, here: Collection[str], anywhere: Collection[str]) -> str | None:
    """The same key in another table, or else the nearest one here, or else the nearest one anywhere."""
    word = key[:100].lower()
    word = SYNONYMS.get(word.replace("_", ""), word)
    if word in anywhere:
        return word
    for candidates, likeness in ((here, 0.7), (anywhere, 0.7), (here, 0.5)):
        near = difflib.get_close_matches(word, candidates, n=1, cutoff=likeness)
        if near:
            return near[0]
    return None


def _suggest(key: str, model: type[BaseModel], where: tuple[str, ...]) -> str:
    """A sentence on what an unknown key of the table at `where` may stand for."""
    here = list(model.model_fields)
    homes = _homes()
    known = _nearest(key, here, homes)
    if known is None:
        return f"The keys here are {', '.join(here)}."
    if known in here:
        return f"Did you mean {toml_key(*where, known)}?"
    home = homes[known]
    if home is None:
        place = "at the top of the file, before any table" if known == "store" else f"as its own table, [{known}]"
        return f"Did you mean {known}? It goes {place}."
    is_in_sample = len(where) == 2 and where[0] == "samples"
    own_table = _table_of(model, home) if is_in_sample and home in here else None
    if own_table and known in own_table.model_fields:
        return f"Did you mean {toml_key(*where, home, known)}?"
    return f"Did you mean {home}.{known}? It goes in [{home}]."


def _complaint(error: Mapping[str, Any], content: dict[str, Any]) -> _Complaint:
    """Follow an error's location through the file. Its steps that are no keys name the members of a union of types."""
    keys: list[str] = []
    value: object = content
    model: type[BaseModel] | None = Document
    wanted = None
    for step in error["loc"]:
        if not isinstance(value, dict) or step not in value:
            continue
        is_sample_name = keys == ["samples"]
        if model and not is_sample_name:
            wanted = model.model_fields[step].description
            model = _table_of(model, step)
            if model and not wanted:
                wanted = f"a table, [{step}]"
        keys.append(step)
        value = value[step]

    is_ours = error["type"] == "value_error"
    if is_ours:
        advice = str(error["ctx"]["error"])
    elif wanted:
        advice = f"give {wanted}"
    else:
        advice = error["msg"].replace("Input should", "it should")
    return _Complaint(keys, value, advice, is_ours)


def _explain(complaints: list[_Complaint]) -> str:
    """Of the errors that a union of types gives for the first bad key, the one deepest in the file's own tables."""
    first = complaints[0].keys
    rivals = [complaint for complaint in complaints if complaint.keys[: len(first)] == first]
    best = max(rivals, key=lambda complaint: (len(complaint.keys), complaint.is_ours))
    key = toml_key(*best.keys)
    if isinstance(best.value, dict):
        return f"{key}: {best.advice}."
    shown = toml_value(best.value)
    if len(shown) > 80:
        shown = f"{shown[:80]}..."
    return f"{key} is {shown}; {best.advice}."
