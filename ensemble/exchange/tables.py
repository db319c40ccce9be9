"""Spectra saved as plain tables, whose columns a header or the user names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ensemble.errors import InputError
from ensemble.exchange import columns
from ensemble.exchange.columns import ColumnRoles
from ensemble.exchange.spectrum import SUBTRACTED, ImportedSpectrum, join_poles, make_bins
from ensemble.text.columns import K, is_header, listed
from ensemble.text.dialect import COMMENT
from ensemble.text.ending import Truncation
from ensemble.text.labels import Labels
from ensemble.text.tables import POWER, WAVENUMBER, SmallTable, counted_columns, parse_table, require_h_unit

NAME_THEM = "Name the columns, with - for one to skip, as in --columns k,-,P0,P2."
_WAVENUMBERS = ("k", "k_eff", "k_low", "k_high")
_SHOT_NOISE_KEY = r"(?:p?_?shot[ _-]?noise|p_?shot)(?: ?\[[^\]]*\])? *[=:]"
_VALUE = r"[ \t]*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed][-+]?[0-9]+)?)(?![0-9.]|,[0-9])"


def parse_spectrum(path: Path, lines: Sequence[str]) -> SmallTable:
    """The numbers of a spectrum's file. Codes pad their numbers, so a last one that is short counts as cut."""
    return parse_table(path, lines, refuse_cut=Truncation.LIKELY, allow_missing=True)


def read_plain(path: Path, table: SmallTable, given: ColumnRoles | None) -> ImportedSpectrum:
    """The spectrum of a table in no code's own format. The `given` roles override its header."""
    width = table.values.shape[1]
    labels = table.labels if table.outline.ecsv else columns.find_labels(table.above, width)
    assumed = []
    doubts = []
    if given:
        names_index = len(given) == width + table.outline.index_columns
        roles = given[table.outline.index_columns :] if names_index else given
    elif columns.is_complete(columns.roles_of(labels)):
        roles = columns.roles_of(labels)
    else:
        roles = _default_roles(path, table)
        read_as = f"they were read as {', '.join(roles)}. --columns says otherwise."
        if is_header(table, table.labels, [K]):
            doubts.append(f"The header names the columns {listed(table.labels)}, but {read_as}")
        else:
            assumed.append(f"No header names the columns; {read_as}")
    _require_one_each(path, roles, width)
    require_h_units(table, labels, roles)

    # A row without k and without power cannot be given a bin.
    placing = [index for index, role in enumerate(roles) if role in _WAVENUMBERS or columns.is_pole(role)]
    void = np.isnan(table.values[:, placing]).all(axis=1)
    rows = np.flatnonzero(~void)
    if "ell" in roles:
        spectrum = _from_rows(path, table.values, roles, rows)
    else:
        spectrum = from_columns(path, "table", table.values, roles, rows)

    comments = [*table.above, *filter(COMMENT.match, table.lines[table.outline.start :])]
    subtracted = columns.is_free_of_shot_noise(labels) or any(SUBTRACTED in line for line in comments)
    has_column = np.isfinite(spectrum.shot_noise)
    return replace(
        spectrum,
        subtracted=True if subtracted else None,
        shot_noise=spectrum.shot_noise if has_column else number_after(comments, _SHOT_NOISE_KEY),
        assumed=tuple(assumed),
        warnings=tuple(doubts),
        void_lines=tuple(sorted([*table.line_numbers[void].tolist(), *_lines_of_empty_cells(table)])),
    )


def from_columns(
    path: Path, format: str, values: np.ndarray, roles: ColumnRoles, rows: np.ndarray | None = None
) -> ImportedSpectrum:
    """A spectrum from an array (row, column) with a column for each multipole. `rows` picks some, by index."""
    _require_one_each(path, roles, values.shape[1])
    if rows is None:
        rows = np.arange(len(values))
    found = {role: column for role, column in zip(roles, values[rows].T, strict=True) if role}
    poles = {int(role[1:]): column for role, column in found.items() if columns.is_pole(role)}
    real = {role: column.real for role, column in found.items()}
    edges = np.column_stack([real["k_low"], real["k_high"]]) if {"k_low", "k_high"} <= set(real) else None
    bins = make_bins(path, real.get("k"), edges, real.get("k_eff"), real.get("modes"), rows)

    # A shot noise that varies with k is not one number to record or to subtract.
    levels = np.unique(real["shot_noise"][bins.modes != 0]) if "shot_noise" in real else np.empty(0)
    shot_noise = float(levels[0]) if len(levels) == 1 else np.nan
    return ImportedSpectrum(format, bins, poles, subtracted=None, shot_noise=shot_noise)


def require_h_units(table: SmallTable, labels: Labels, roles: ColumnRoles) -> None:
    """Refuse a table that gives its wavenumbers or its multipoles in other units than the store's."""
    for column, role in enumerate(roles):
        if role in _WAVENUMBERS:
            require_h_unit(table, column, "k", WAVENUMBER, labels)
        elif columns.is_pole(role):
            require_h_unit(table, column, "P", POWER, labels)


def number_after(header: Sequence[str], key: str) -> float:
    """The number that first follows `key`, a regular expression, in any letter case; NaN if none does."""
    match = re.search(rf"\b{key}{_VALUE}", "\n".join(header), re.IGNORECASE)
    return float(match[1].lower().replace("d", "e")) if match else np.nan


def _require_one_each(path: Path, roles: ColumnRoles, width: int) -> None:
    if len(roles) != width:
        raise InputError(f"{path} has {counted_columns(width)}, but {len(roles)} are named. {NAME_THEM}")
    for role in roles:
        if role and roles.count(role) > 1:
            raise InputError(f"{path} has several columns for {role}. {NAME_THEM}")


def _lines_of_empty_cells(table: SmallTable) -> list[int]:
    """The numbers of lines such as ",,", which is how pandas writes a row of NaN."""
    dialect = table.outline.dialect
    if dialect.separator == " " or table.outline.ecsv:
        return []
    found = []
    for number, line in enumerate(table.lines, 1):
        cells = dialect.cells(line)
        if cells and not any(cells):
            found.append(number)
        elif cells and number <= table.outline.start:  # what came before was above the header
            found.clear()
    return found


def _from_rows(path: Path, values: np.ndarray, roles: ColumnRoles, rows: np.ndarray) -> ImportedSpectrum:
    """A spectrum from a table with one column of power, and one that gives each row's multipole."""
    if sum(map(columns.is_pole, roles)) != 1:
        raise InputError(f"{path}: a table with an ell column has one column of power. {NAME_THEM}")
    if not len(rows):
        raise InputError(f"{path} holds no k bins.")
    ells = values[rows, roles.index("ell")]
    wrong = ~np.isin(ells, range(100))
    if wrong.any():
        raise InputError(
            f"{path}: its ell column must hold whole numbers from 0 to 99, but row {rows[wrong][0] + 1} has "
            f"{ells[wrong][0]:g}. {NAME_THEM}"
        )
    parts = []
    for ell in np.unique(ells).astype(int):
        own_roles = [f"P{ell}" if columns.is_pole(role) else role for role in roles]
        parts.append(from_columns(path, "table", values, own_roles, rows[ells == ell]))
    return join_poles([path] * len(parts), parts)


def _default_roles(path: Path, table: SmallTable) -> list[str]:
    """k, P0, P2, ..., unless the header or the numbers say otherwise."""
    width = table.values.shape[1]
    if width < 2:
        raise InputError(f"{path} has one column. A spectrum needs k and at least one multipole.")
    line = columns.contrary_line(table.above, width)
    if line:
        raise InputError(f"{path}: cannot match its {width} columns to the header {line.strip()[:120]!r}. {NAME_THEM}")

    has_k = ~np.isnan(table.values[:, 0])
    k, *others = table.values[has_k].T
    for number, values in enumerate(others, 2):
        for kind, resembles in (("wavenumbers", _like_wavenumbers), ("mode counts", _like_mode_counts)):
            if resembles(k, values):
                raise InputError(f"{path} has no header, and column {number} looks like {kind}, not power. {NAME_THEM}")
    return ["k", *(f"P{2 * index}" for index in range(width - 1))]


def _like_wavenumbers(k: np.ndarray, values: np.ndarray) -> bool:
    """Whether the values lie within a bin's width of k. Those of empty bins may be NaN."""
    known = ~np.isnan(values)
    if len(k) < 2 or not known.any():
        return False
    with np.errstate(invalid="ignore"):
        near = np.abs(values - k) <= np.abs(np.gradient(k))
    return bool(near[known].all())


def _like_mode_counts(k: np.ndarray, values: np.ndarray) -> bool:
    """Whether the values are whole numbers that grow as a shell's volume: k^2 in even bins, k^3 in logarithmic."""
    used = (k > 0) & (values > 0) & np.isfinite(k) & np.isfinite(values)
    if len(set(k[used])) < 3 or np.any(values < 0) or np.any(values != np.round(values)):
        return False
    slope = np.polyfit(np.log(k[used]), np.log(values[used]), 1)[0]
    return bool(1.4 < slope < 3.6)
