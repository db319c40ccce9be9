"""The settings that a store records, and the refusal of others."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ensemble.errors import InputError


def as_json(value: Any) -> Any:
    """The value as it will read back: tuples and arrays become lists, paths text."""
    return json.loads(json.dumps(value, default=lambda one: one.tolist() if hasattr(one, "tolist") else os.fspath(one)))


def _shown(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 300 else text[:300] + "..."


def require_settings(path: Path, stored: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    given = as_json(dict(settings))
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
