"""The candidates for a catalog: among a folder's files, as mocks or as parts, and among the tables of one file."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ensemble.catalogs.formats.fits import FitsTable
from ensemble.catalogs.formats.fits_header import table_names
from ensemble.catalogs.formats.hdf5 import Hdf5Table
from ensemble.catalogs.formats.table import is_gzip
from ensemble.catalogs.presets.preset import Preset, recognize
from ensemble.errors import InputError
from flows.campaign.starter import boxes, coordinates, discovery, headerless, names
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.discovery import Series
from flows.campaign.starter.draft import Candidate, Draft
from flows.campaign.starter.names import NumberRole

MAX_OPENED = 20
MAX_UNPACKED = 30_000_000  # bytes of a gzipped file, whose later tables show only once it is unpacked
FEW_ROWS = 300  # so few, without a header, are rather the bins of a measurement

# In a pattern: a number, or the value of a Parquet partition, as in type=central/. Wildcards and decimals are skipped.
_VARIABLE = re.compile(r"\[.*?\]|[0-9]+[.p][0-9]+(?![0-9]|\.\w+$)|(\{mock[^{}]*\}|(?<==)[^/]+(?=/.*\.parquet$)|[0-9]+)")
# What stands before a number that may count parts, even if those all cover the same ranges.
_PART_HINT = re.compile(
    r"(?i)((sub_?(box|vol(ume)?|cube)?|tile|octant|sector|block|batch|rank|proc|task|node|cpu|[._]file)[._-]?"
    r"|=|(=.*|\.parquet)/(data_)?)$"
)


def among(found: list[Series], wanted: Preset | None) -> list[Series]:
    """The series that may be the data: those that a preset knows, or that have coordinates. Mocks come before all."""
    known = [series for series in found if wanted and recognize(series.example) == wanted]
    if known or len(found) == 1:
        return known or found
    opened, fitting = [], []
    for series in found[:MAX_OPENED]:
        with suppress(InputError):
            columns = open_catalog(Draft(), series.example)
            axes = _axes(columns)
            is_a_table = series.labels(series.root).like_a_table or (columns.given and columns.table.rows() < FEW_ROWS)
            opened += [series] if columns.names else []
            fitting += [series] if recognize(series.example) or (axes and not is_a_table) else []
    return [series for series in fitting if series.numbered] or fitting or opened[:1] or found[:1]


def _axes(columns: ColumnSample) -> list[str]:
    """Expressions of the likeliest coordinates, which do not jump where RA wraps. Empty if there are none."""
    if skies := coordinates.find_sky(columns):
        ra, *others = skies[0].bare
        return [f"sin(radians({ra}))", f"cos(radians({ra}))", *others]
    return next((position.bare for position in coordinates.find_positions(columns, periodic=False)), [])


def readings(series: Series, path: Path) -> list[Series]:
    """What the files found at a path may be: parts of one catalog, mocks, or snapshots. A pattern is an answer."""
    if not path.exists():
        return [series]
    files = [series.paths(mock)[0] for mock in series.mocks()[: names.MAX_LABELS]]
    with suppress(InputError):
        early, late = (boxes.header_number(file, "a") for file in (files[0], files[-1]))
        if early and late and not math.isclose(early, late, rel_tol=2e-3):  # Rockstar numbers its files by snapshot
            return [discovery.single(file) for file in (reversed(files) if path.is_dir() else [path])]
    by_mock = whole = series
    for variable in reversed([found for found in _VARIABLE.finditer(series.files[0]) if found[1]]):
        is_mock = "{" in variable[1]
        if not is_mock or _joined_at(series, variable) != series:  # judged by one part of each
            whole = _joined_at(whole, variable)
        by_mock = by_mock if is_mock else _joined_at(by_mock, variable)
    joined = [one for one in dict.fromkeys([whole, by_mock]) if one != series]
    return [*(one.spelled_out(series.mocks()[0]) for one in joined), series]


def _joined_at(series: Series, variable: re.Match[str]) -> Series:
    """The series with the files joined that differ in one variable, if its name or their ranges suggest parts."""
    before, after = variable.string[: variable.start()], series.files[0][variable.end() :]
    wildcard = "*" if before.endswith("=") and after.endswith(".parquet") else "[0-9]*"
    wider = replace(series, files=(before + wildcard + after,))
    mock = series.mocks()[0]
    files = wider.spelled_out(mock).paths(mock)
    if len(files) <= len(series.spelled_out(mock).paths(mock)):
        return series
    word = re.split(r"\{.*?\}|[0-9]+", before)[-1]
    role = names.role_of((word, "00", after), 1, ["00"])
    is_as_gadgets = re.search(r"(?<!z[0-9])(?<!z_[0-9])\.$", before) and files[0].stem.endswith(".0")
    is_label = role is NumberRole.LABEL and before.endswith("=")
    is_hinted = (_PART_HINT.search(before) and not is_label) or re.match(r"[_-]?of[_-]?[0-9]", after)
    if role is not NumberRole.MOCK and (is_as_gadgets or is_hinted):
        return wider
    return wider if ("{" in variable[1] or role is NumberRole.COUNTER) and _cover_other_ranges(files) else series


def _cover_other_ranges(files: list[Path]) -> bool:
    """Mocks all cover one region, and most parts do not."""
    with suppress(InputError, KeyError):  # the run reports a file that is damaged or lacks a column
        first = open_catalog(Draft(), files[0])
        others = [ColumnSample(file, **first.keys) for file in {files[1], files[-1]}]
        return not all(first.covers_alike(axis, other, axis) for axis in _axes(first) for other in others)
    return False


def open_catalog(draft: Draft, path: Path, data: ColumnSample | None = None) -> ColumnSample:
    """The named columns of the data in a file, or of the randoms for these `data`."""
    table = "randoms" if data else "data"
    return headerless.name_columns(draft, table, _choose_table(draft, table, path), data)


def _choose_table(draft: Draft, table: str, path: Path) -> ColumnSample:
    """Decide the `hdu` or `group` of the "data" or "randoms", and give the columns of the first candidate."""
    whole = ColumnSample(path)
    key = "hdu" if isinstance(whole.table, FitsTable) else "group"
    labels: dict[Any, str] = {}
    if key == "hdu" and not (is_gzip(path) and path.stat().st_size > MAX_UNPACKED):
        labels = table_names(path)
    elif isinstance(whole.table, Hdf5Table):
        # A column is listed by its path if another group has its name too.
        clashing = whole.find_all(rf".*/({coordinates.RA}|x(_\w+)?|[^/]*(pos|coord)[^/]*x)")
        labels = {group: group for group in ["", *(column.strip("`").rpartition("/")[0] for column in clashing)]}
    found = {}
    for place in labels if len(labels) > 1 else ():
        with suppress(InputError):
            columns = ColumnSample(path, **{key: place})
            if _axes(columns) and columns.table.rows():
                found[place] = columns
    found = {at: one for at, one in found.items() if names.is_randoms(labels[at]) == (table == "randoms")} or found
    if not found or list(found) == [next(iter(labels))]:
        if table == "randoms" and f"data.{key}" in draft.entries:
            draft.put(f"randoms.{key}", "", "not that of the data")
        return whole
    sizes = {at: f"{labels[at] or 'A table'} has {one.table.rows():,} rows." for at, one in found.items()}
    doubt = f"{path.name} has several tables with coordinates. The other keys suit the first."
    draft.decide(f"{table}.{key}", [Candidate(*size) for size in sizes.items()], doubt=doubt)
    return next(iter(found.values()))
