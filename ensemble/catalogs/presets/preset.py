"""Find and read a preset."""

import difflib
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ensemble.errors import InputError

FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Preset:
    """`tables` holds the keys that it fills. The last three map dotted keys to a text for the user.

    `ask`: the campaign must give the key. `fixed`: the campaign may not change it. `hints`: it may want to.
    """

    name: str
    title: str
    file_name: str  # a regular expression, by which `init` knows the suite
    tables: dict[str, dict[str, Any]]
    ask: dict[str, str] = field(default_factory=dict)
    fixed: dict[str, str] = field(default_factory=dict)
    hints: dict[str, str] = field(default_factory=dict)


def preset_names() -> list[str]:
    """The names of all presets, sorted."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_preset(name: str) -> Preset:
    """The preset of this name, in any letter case. Another name is an InputError that suggests the nearest."""
    wanted = re.sub(r"[_ ]", "-", name.strip().lower())
    names = preset_names()
    if wanted not in names:
        containing = [known for known in names if wanted and wanted in known]
        near = containing or difflib.get_close_matches(wanted, names)
        guess = f' Did you mean "{near[0]}"?' if near else ""
        raise InputError(f"There is no preset {name[:40]!r}.{guess} The presets are {', '.join(names)}.")
    content = tomllib.loads((FOLDER / f"{wanted}.toml").read_text(encoding="utf-8"))
    tables = {key: content.pop(key, {}) for key in ("data", "randoms", "cosmology", "mesh", "spectrum")}
    return Preset(wanted, tables=tables, **content)


def recognize(path: Path) -> Preset | None:
    """The suite whose files are named like this one, if there is any."""
    for name in preset_names():
        preset = load_preset(name)
        if re.search(preset.file_name, path.as_posix()):
            return preset
    return None
