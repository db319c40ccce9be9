"""Name the columns of a file that has no header, from the ranges of their values."""

from dataclasses import dataclass

import numpy as np

from ensemble.catalogs.presets.preset import load_preset
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.coordinates import MAX_DISTANCE, holds_redshifts
from flows.campaign.starter.draft import Draft

SKY = ("RA", "DEC", "Z")
SKY_WITH_CZ = ("RA", "DEC", "CZ")
POSITION = ("x", "y", "z")


@dataclass(frozen=True)
class _Ranges:
    """Which readings the ranges of three columns allow."""

    angles: bool  # the first two may be RA and DEC
    redshift: bool  # the third may be a redshift
    velocity: bool  # the third is positive, and too large for a distance
    lengths: bool  # all three may be lengths
    cube: bool  # all three cover one range


def name_data(draft: Draft, data: ColumnSample) -> ColumnSample:
    """Choose `data.columns` if the file needs them and its values allow one reading. Returns the columns so named."""
    ranges = _ranges(data)
    if ranges is None:
        return data
    if ranges.cube:
        return _named(draft, "data", data, POSITION)
    if ranges.angles and ranges.redshift:
        return _named(draft, "data", data, SKY)
    if ranges.angles and ranges.velocity:
        return _named(draft, "data", data, SKY_WITH_CZ)
    if ranges.lengths and not ranges.angles:
        return _named(draft, "data", data, POSITION)
    return data


def name_randoms(draft: Draft, randoms: ColumnSample, data: ColumnSample, on_sky: bool) -> ColumnSample:
    """The same for the randoms, which are read as the same kind of coordinates as the data, or not at all."""
    ranges = _ranges(randoms)
    if ranges is None:
        if data.given:
            draft.put("randoms.columns", [], "the randoms name their own columns")
        return randoms
    if on_sky and ranges.angles and ranges.redshift:
        return _named(draft, "randoms", randoms, SKY)
    if on_sky and ranges.angles and (ranges.velocity or data.find("cz")):
        return _named(draft, "randoms", randoms, SKY_WITH_CZ)
    if not on_sky and ranges.lengths:
        return _named(draft, "randoms", randoms, POSITION)
    return randoms


def rival_redshifts(columns: ColumnSample) -> list[str]:
    """The unnamed columns that follow the one guessed to be Z row by row, as another kind of redshift does."""
    if not columns.given or "Z" not in columns.widths:
        return []
    z = columns.values("Z")
    width = np.ptp(columns.span("Z"))
    rivals = []
    for name in columns.widths:
        if not name.startswith("col"):
            continue
        gap = np.abs(columns.values(name) - z)
        is_close = np.count_nonzero(gap < 0.2 * width) > 0.8 * len(gap)
        if is_close and (gap > 0).any():
            rivals.append(name)
    return rivals


def _coordinate_columns(columns: ColumnSample) -> list[str]:
    """The first three numeric columns, after any of whole numbers, which are IDs."""
    numeric = list(columns.widths)
    while len(numeric) > 3 and not (columns.values(numeric[0]) % 1).any():
        numeric.pop(0)
    return numeric[:3]


def _ranges(columns: ColumnSample) -> _Ranges | None:
    """None if the columns have names already, or are too few."""
    if columns.named or len(columns.widths) < 3:
        return None
    three = _coordinate_columns(columns)
    low, high = np.transpose([columns.span(name) for name in three])
    width = high - low
    slack = 0.25 * width.max()
    reach = np.maximum(np.abs(low), np.abs(high))
    third_is_positive = low[2] > -0.1 * high[2]
    return _Ranges(
        angles=reach[0] <= 450 and reach[1] <= 90 and (third_is_positive or holds_redshifts(columns, three[2])),
        redshift=holds_redshifts(columns, three[2]),
        velocity=high[2] > MAX_DISTANCE,
        lengths=width.min() > width.max() / 20,
        cube=np.ptp(low) < slack and np.ptp(high) < slack,
    )


def _named(draft: Draft, table: str, columns: ColumnSample, coordinates: tuple[str, str, str]) -> ColumnSample:
    patchy = load_preset("patchy").tables[table]["columns"]
    if coordinates == SKY and _is_laid_out_as(columns, patchy):
        given = patchy
        reason = "The file has no header. Its columns have the number and the values of those of the Patchy mocks."
    else:
        renamed = dict(zip(_coordinate_columns(columns), coordinates, strict=True))
        given = [renamed.get(name, name) for name in columns.all_names]
        reason = "The file has no header, so the coordinates are guessed from the ranges of the values."
    first_column = _coordinate_columns(columns)[0]
    if coordinates != POSITION and np.abs(columns.span(first_column)).max() <= 90:
        reason += " Both angles lie within 90 degrees of 0: if DEC comes before RA, swap their names."
    draft.choose(f"{table}.columns", given, reason)
    return ColumnSample(columns.path, given)


def _is_laid_out_as(columns: ColumnSample, patchy: list[str]) -> bool:
    """Whether the columns can be Patchy's: a number density, a veto of 0 or 1, and a whole count of collisions."""
    if len(columns.all_names) != len(patchy) or len(columns.widths) != len(patchy):
        return False
    own = dict(zip(patchy, columns.widths, strict=True))
    low, high = columns.span(own["NBAR"])
    vetoes = np.isin(columns.values(own["VETO"]), (0, 1)).all()
    counts = not (columns.values(own["FIBER_COLLISION"]) % 1).any()
    return bool(low >= 0 and 0 < high < 0.01 and vetoes and counts)
