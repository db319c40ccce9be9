"""The settings that a store records, and the refusal of others."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ensemble import doubts
from ensemble.errors import InputError

# A store with cross spectra has this setting if the shot noise of their common objects is subtracted.
CROSS_SHOT_NOISE = "spectrum.cross_shot_noise"


def as_json(value: Any) -> Any:
    """The value as it will read back: tuples and arrays become lists, paths text."""
    return json.loads(json.dumps(value, default=lambda one: one.tolist() if hasattr(one, "tolist") else os.fspath(one)))


def for_new_store(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A campaign's settings, with the conventions in which a new store is measured."""
    conventions = {CROSS_SHOT_NOISE: "subtracted"} if "spectrum.cross" in settings else {}
    return {**settings, **conventions}


def silenced_names(attrs: Mapping[str, Any]) -> list[str]:
    """The warnings that the campaign silenced when it last ran, from the attributes of its store."""
    return json.loads(attrs.get("silence", "[]"))


def store_doubts(attrs: Mapping[str, Any]) -> list[str]:
    """The warnings about a whole store that are not silenced, from its attributes."""
    settings = json.loads(attrs.get("settings", "{}"))
    if CROSS_SHOT_NOISE in settings:
        return []
    found = []
    for a, b in settings.get("spectrum.cross", []):
        if _files_of(a, settings) & _files_of(b, settings):
            found.append(doubts.about_cross_shot_noise(f"{a}*{b}"))
    return doubts.unsilenced(found, silenced_names(attrs))


def _files_of(sample: str, settings: Mapping[str, Any]) -> set[str]:
    """The patterns of a sample's data and randoms. Its name is quoted in a key where TOML needs that."""
    prefixes = ("", f"samples.{sample}.", f"samples.{json.dumps(sample, ensure_ascii=False)}.")
    files = set()
    for prefix in prefixes:
        files.update(settings.get(f"{prefix}data.files", []))
        files.update(settings.get(f"{prefix}randoms.files", []))
    return files


def _shown(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 300 else text[:300] + "..."


def require_settings(path: Path, stored: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    """Refuse settings other than the stored ones. The convention of cross spectra is the store's own."""
    given = as_json(dict(settings))
    given[CROSS_SHOT_NOISE] = stored.get(CROSS_SHOT_NOISE)
    changes = [
        f"{key} is {_shown(given.get(key))}, but the store has {_shown(stored.get(key))}"
        for key in {**stored, **given}
        if stored.get(key) != given.get(key)
    ]
    if "import" in stored and "import" not in given:
        raise InputError(f"{path} holds imported spectra, so a campaign cannot add to it. Name a new store.")
    if changes:
        raise InputError(
            f"{path} was made with other settings: {'; '.join(changes)}. "
            "Restore them, or name a new store for the new settings."
        )
