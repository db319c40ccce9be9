"""Name the columns of a file that has no header, from the ranges of their values."""

import numpy as np

from ensemble.catalogs.presets.preset import load_preset
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.coordinates import MAX_DISTANCE, find_positions, find_sky
from flows.campaign.starter.draft import Draft
from flows.campaign.starter.forms import holds_redshifts

SKY = ("RA", "DEC", "Z")
SKY_WITH_CZ = ("RA", "DEC", "CZ")
POSITION = ("x", "y", "z")


def name_columns(draft: Draft, table: str, columns: ColumnSample, data: ColumnSample | None = None) -> ColumnSample:
    """Choose `columns` if the file needs them and its values allow one reading. Returns the columns so named.

    Randoms are read as the same kind of coordinates as their `data`, or not at all.
    """
    if columns.table.named or len(columns.names) < 3:
        if data and data.given:
            draft.put("randoms.columns", [], "the randoms name their own columns")
        return columns
    numeric = list(columns.names)
    while len(numeric) > 3 and not (columns.values(numeric[0]) % 1).any():  # whole numbers are IDs
        numeric.pop(0)
    kind = _kind(columns, numeric[:3], data)
    if kind is None:
        return columns
    given = load_preset("patchy").tables[table]["columns"]
    reason = "The file has no header. Its columns have the number and the values of those of the Patchy mocks."
    if kind != SKY or not _is_laid_out_as(columns, given):
        renamed = dict(zip(numeric, kind, strict=False))
        given = [renamed.get(name, name) for name in columns.table.widths]
        reason = "The file has no header, so the coordinates are guessed from the ranges of the values."
    if kind != POSITION and np.abs(columns.span(numeric[0])).max() <= 90:
        reason += " Both angles lie within 90 degrees of 0: if DEC comes before RA, swap their names."
    draft.choose(f"{table}.columns", given, reason)
    return ColumnSample(columns.path, **(columns.keys | {"columns": given}))


def _kind(columns: ColumnSample, three: list[str], data: ColumnSample | None) -> tuple[str, str, str] | None:
    """The coordinates that the ranges of three columns allow."""
    low, high = np.transpose([columns.span(column) for column in three])
    width = high - low
    reach = np.maximum(np.abs(low), np.abs(high))
    is_redshift = holds_redshifts(columns, three[2])
    are_angles = reach[0] <= 450 and reach[1] <= 90 and (is_redshift or low[2] > -0.1 * high[2])
    are_lengths = width.min() > width.max() / 20
    is_cube = max(np.ptp(low), np.ptp(high)) < 0.25 * width.max()
    if data is None and (is_cube or (are_lengths and not are_angles)):
        return POSITION
    if data and not find_sky(data) and find_positions(data, periodic=False):
        return POSITION if are_lengths else None
    if are_angles and is_redshift:
        return SKY
    return SKY_WITH_CZ if are_angles and (high[2] > MAX_DISTANCE or (data and data.find("cz"))) else None


def _is_laid_out_as(columns: ColumnSample, patchy: list[str]) -> bool:
    """Whether the columns can be Patchy's: a number density, a veto of 0 or 1, and a whole count of collisions."""
    if len(columns.table.widths) != len(patchy) or len(columns.names) != len(patchy):
        return False
    own = dict(zip(patchy, columns.names, strict=True))
    low, high = columns.span(own["NBAR"])
    vetoes = np.isin(columns.values(own["VETO"]), (0, 1)).all()
    counts = not (columns.values(own["FIBER_COLLISION"]) % 1).any()
    return bool(low >= 0 and 0 < high < 0.01 and vetoes and counts)
