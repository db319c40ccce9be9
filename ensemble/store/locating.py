"""Where a store is, for those who name its campaign instead."""

import os
import tomllib
from pathlib import Path

from ensemble import arguments
from ensemble.errors import InputError

DEFAULT_STORE = "spectra.zarr"


def campaign_file(path: object) -> Path | None:
    """The path itself if it is one, or the campaign.toml in a folder that is no store."""
    given = _expanded(path)
    campaign = given / "campaign.toml" if os.path.isdir(given) and not (given / ".zgroup").exists() else given
    return campaign if campaign.suffix.lower() == ".toml" and os.path.isfile(campaign) else None


def store_path(path: object) -> Path:
    """The path itself; or, for a campaign file or a folder that holds a campaign.toml, that campaign's store."""
    campaign = campaign_file(path)
    if not campaign:
        return _expanded(path)
    from ensemble.text import read_text

    try:
        store = tomllib.loads(read_text(campaign)).get("store", DEFAULT_STORE)
    except (tomllib.TOMLDecodeError, RecursionError):
        store = None
    if not isinstance(store, str):
        raise InputError(f"{campaign} names no store that can be read. `ensemble plan` tells what is wrong with it.")
    return campaign.parent / os.path.expanduser(store)


def _expanded(path: object) -> Path:
    return Path(os.path.expanduser(arguments.path("The store", path)))
