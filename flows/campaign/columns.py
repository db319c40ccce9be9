"""What a catalog's columns seem to mean, for a suite without a preset."""

import re
from dataclasses import dataclass
from itertools import count
from math import ceil, floor, log10
from pathlib import Path

import numpy as np

from ensemble import patterns
from ensemble.catalogs.expressions import quote
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.formats.opening import first_rows, open_table
from ensemble.errors import InputError
from flows.campaign.draft import Draft

# Each quantity's usual names, the best first.
SKY = ("ra ra_deg raj2000 right_ascension", "dec dec_deg dej2000 declination", "z_rsd z_obs zobs z redshift")
POSITION = ("x_rsd x pos_x", "y_rsd y pos_y", "z_rsd z pos_z")
VECTORS = "pos position positions coordinates xyz"
OPTIONAL = {"weight": "weight weights w", "fkp": "weight_fkp w_fkp wfkp fkp fkpweight", "nbar": "nz nbar nx n_z"}
WEIGHT_LIKE = re.compile(r"weight|^w($|_)|veto|comp|fib(er|re)|mask|status|^col\d+$", re.I)


@dataclass(frozen=True)
class Layout:
    """A file's numeric columns and their widths. `columns` holds the names made up for a file that has none."""

    path: Path
    widths: dict[str, int]
    columns: list[str] | None
    sky: list[str] | None
    position: list[str] | str | None


def _find(widths: dict[str, int], names: str, width: int = 1) -> str | None:
    spelled = {name.lower(): quote(name) for name, size in widths.items() if size == width}
    return next((spelled[name] for name in names.split() if name in spelled), None)


def _three(widths: dict[str, int], names: tuple[str, ...]) -> list[str] | None:
    found = [name for options in names if (name := _find(widths, options))]
    return found if len(found) == 3 else None


def look(path: Path) -> Layout:
    table = open_table(path)
    widths, columns = {name: width for name, width in table.widths.items() if width}, None
    if not table.named and len(widths) == len(table.widths) >= 3:
        ra, dec, z = (np.nanmax(np.abs(values), initial=0) for values in list(first_rows(path).values())[:3])
        columns = [*(("RA", "DEC", "Z") if ra <= 360 and dec <= 90 and z < 10 else "xyz"), *list(widths)[3:]]
        widths = dict.fromkeys(columns, 1)
    sky = _three(widths, SKY)
    return Layout(path, widths, columns, sky, None if sky else _three(widths, POSITION) or _find(widths, VECTORS, 3))


def choose_coordinates(draft: Draft, data: Layout, randoms: Layout | None) -> None:
    for table, layout in (("data", data), ("randoms", randoms)):
        if layout and layout.columns:
            reason = "The file has no header; the first three names are guessed from the ranges of the values."
            draft.choose(f"{table}.columns", layout.columns, reason)
        if layout and (table == "data" or (layout.sky, layout.position) != (data.sky, data.position)):
            found = f"The columns are {', '.join(list(layout.widths)[:40]) or 'none'}."
            if layout.sky:
                draft.choose(f"{table}.sky", layout.sky, f"Taken as degrees and redshift. {found}")
            elif layout.position:
                draft.choose(f"{table}.position", layout.position, f"Taken as Mpc/h. {found}")
            else:
                draft.ask(f"{table}.sky", f"Name RA, DEC and redshift, or give `position` in its place. {found}")


def choose_weights(draft: Draft, data: Layout, randoms: Layout | None) -> None:
    found = {key: _find(data.widths, names) for key, names in OPTIONAL.items()}
    theirs = {key: _find(randoms.widths, names) for key, names in OPTIONAL.items()} if randoms else found
    unused = [name for name in data.widths if WEIGHT_LIKE.search(name) and quote(name) not in found.values()]
    others = f" Not used: {', '.join(unused[:20])}; if these are weights or flags, combine them here." * bool(unused)
    reason = (
        "Going by its name. It should not include the FKP weight." if found["weight"] else "No column is called WEIGHT."
    )
    draft.choose("data.weight", found["weight"] or "1", reason + others)
    if theirs["weight"] != found["weight"]:
        reason = "The randoms' own weight column." if theirs["weight"] else "The randoms have no weight column."
        draft.choose("randoms.weight", theirs["weight"] or "1", reason)
    if not (data.sky or randoms):
        return
    for key, meaning, without in (("fkp", "FKP weights", "none are applied"), ("nbar", "n(z)", "the mesh normalises")):
        if found[key] and theirs[key]:
            draft.choose(f"data.{key}", found[key], f"Taken as {meaning}, going by its name.")
            if theirs[key] != found[key]:
                draft.choose(f"randoms.{key}", theirs[key], f"The randoms' own column of {meaning}.")
        else:
            owner = "randoms" if found[key] else "data"
            draft.choose(f"data.{key}", None, f"The {owner} have no column of {meaning}, so {without}.")


def measure_box(data: Layout) -> tuple[float, float]:
    """The objects' widest extent, and the roundest side of a box in which so many would span it."""
    columns, position = data.columns, data.position
    catalog = Catalog(
        (patterns.escape(str(data.path)),),
        columns=tuple(columns) if columns else None,
        position=tuple(position) if isinstance(position, list) else position,
    )
    low, high, rows = np.full(3, np.inf), np.full(3, -np.inf), 0
    for piece in catalog.pieces(0):
        low = np.minimum(low, piece.position.min(axis=0, initial=np.inf))
        high, rows = np.maximum(high, piece.position.max(axis=0, initial=-np.inf)), rows + len(piece.position)
    extent = float((high - low).max())
    if not extent > 0:
        raise InputError(f"{data.path} has too few objects to show the side of its box. Name another file.")
    steps = (10.0**power for power in count(floor(log10(extent)), -1))
    sides = (ceil(extent / step - 1e-6) * step for step in steps)
    return extent, round(next(side for side in sides if side <= extent * (1.001 + 10 / rows)), 6)
