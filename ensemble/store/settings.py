"""The settings that a store records, and the refusal of others. They are JSON values under flat dotted keys."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ensemble import doubts
from ensemble.errors import InputError
from ensemble.store.encoding import JsonObject

# A store with cross spectra has this setting if the shot noise of their common objects is subtracted.
CROSS_SHOT_NOISE = "spectrum.cross_shot_noise"
LONGEST_SHOWN = 300  # characters of a value in a message


def as_json(values: Mapping[str, object]) -> JsonObject:
    """The values as they will read back: tuples and arrays become lists, paths text."""
    return json.loads(json.dumps(dict(values), default=_plain))


def _plain(value: np.ndarray | np.generic | os.PathLike[str]) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value)


def for_new_store(settings: JsonObject) -> JsonObject:
    """A campaign's settings, with the conventions in which a new store is measured."""
    if "spectrum.cross" in settings:
        return settings | {CROSS_SHOT_NOISE: "subtracted"}
    return settings


def sample_setting(settings: JsonObject, sample: str, key: str) -> object:
    """A sample's own value, or else the one that all samples share; None if it has none."""
    for spelling in (sample, json.dumps(sample, ensure_ascii=False)):
        if f"samples.{spelling}.{key}" in settings:
            return settings[f"samples.{spelling}.{key}"]
    return settings.get(key)


def changed_settings(stored: JsonObject, settings: Mapping[str, object]) -> str:
    """Each of the `settings` that differs from those `stored`, in words. Empty if none does."""
    given = as_json(settings)
    given[CROSS_SHOT_NOISE] = stored.get(CROSS_SHOT_NOISE)  # the convention is the store's own
    keys = [key for key in stored | given if stored.get(key) != given.get(key)]
    return "; ".join(_change(key, stored.get(key), given.get(key)) for key in keys)


def require_settings(path: Path, stored: JsonObject, settings: Mapping[str, object]) -> None:
    """Raise an InputError that names each of the `settings` that differs from those `stored` at `path`."""
    if "import" in stored and "import" not in settings:
        raise InputError(f"{path} holds imported spectra, so a campaign cannot add to it. Name a new store.")
    changes = changed_settings(stored, settings)
    if changes:
        raise InputError(
            f"{path} was made with other settings: {changes}. Restore them, or name a new store for the new settings."
        )


def _change(key: str, stored: object, given: object) -> str:
    if str(stored).startswith("table ") and str(given).startswith("table "):  # their digests
        return f"{key} is a table with other numbers than it had"
    return f"{key} is {_shown(given)}, but the store has {_shown(stored)}"


def _shown(value: object) -> str:
    if value is None:
        return "not set"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= LONGEST_SHOWN else text[:LONGEST_SHOWN] + "..."


def silenced_names(attrs: Mapping[str, str]) -> list[str]:
    """The warnings that the campaign silenced when it last ran, from the attributes of its store."""
    return json.loads(attrs.get("silence", "[]"))


def store_doubts(attrs: Mapping[str, str]) -> list[str]:
    """The warnings about a whole store that are not silenced, from its attributes."""
    settings = json.loads(attrs.get("settings", "{}"))
    if CROSS_SHOT_NOISE in settings:
        return []
    found = []
    for a, b in settings.get("spectrum.cross", []):
        if _files_of(a, settings) & _files_of(b, settings):
            found.append(doubts.about_cross_shot_noise(f"{a}*{b}"))
    return doubts.unsilenced(found, silenced_names(attrs))


def _files_of(sample: str, settings: JsonObject) -> set[str]:
    """The patterns of a sample's data and randoms. Its name is quoted in a key where TOML needs that."""
    quoted = json.dumps(sample, ensure_ascii=False)
    files = set()
    for prefix in ("", f"samples.{sample}.", f"samples.{quoted}."):
        files.update(settings.get(f"{prefix}data.files", []))
        files.update(settings.get(f"{prefix}randoms.files", []))
    return files
