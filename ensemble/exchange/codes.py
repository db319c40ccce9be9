"""The text files of pypower, powspec, Triumvirate, Rustico and Beutler & McDonald.

Each reader takes a file's lines and returns its spectrum. Roles that the user has `given` override the file's.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ensemble.errors import InputError
from ensemble.exchange import columns
from ensemble.exchange.columns import ColumnRoles
from ensemble.exchange.spectrum import ImportedSpectrum, make_bins
from ensemble.exchange.tables import NAME_THEM, from_columns, number_after, parse_spectrum, read_plain, require_h_units
from ensemble.text.dialect import Dialect
from ensemble.text.ending import Truncation, check_ending
from ensemble.text.files import split_lines
from ensemble.text.tables import counted_columns

_BEUTLER_MARK = "### header ###"
_BEUTLER_ROLES = ["k", "k_eff", "P0", None, "P1", None, "P2", None, "P3", None, "P4", None, "modes"]


def read_text_spectrum(path: Path, text: str, given: ColumnRoles | None) -> ImportedSpectrum:
    """The spectrum of a text file, by the reader that its header calls for."""
    lines = split_lines(path, text)
    lower = text.lower()
    if _BEUTLER_MARK in lower:
        return _beutler(path, lines, given)
    if re.search(r"nmodes\W+kmid\W+kavg", lower):
        return _pypower(path, lines, given)
    if re.search(r"k1?-centerbin", lower):
        return _rustico(path, lines, given)
    if "[0] k_cen" in lower and given is None:
        return _triumvirate(path, lines)
    if "kcen(1)" in lower and given is None:
        return _powspec(path, lines)
    return read_plain(path, parse_spectrum(path, lines), given)


def _pypower(path: Path, lines: Sequence[str], given: ColumnRoles | None) -> ImportedSpectrum:
    names_line = next((index for index, line in enumerate(lines) if "kavg" in line.lower()), 0)
    start = names_line + 1
    header = lines[:start]
    if "mumid" in header[-1].lower():
        raise InputError(f"{path} holds wedges, not multipoles. In pypower, save `result.poles.save_txt(name)`.")
    if _has_complex_numbers(lines[start:]):
        values = _rows_from(path, lines, start)
    else:
        values = parse_spectrum(path, lines).values
    roles = given or _header_roles(path, header, values.shape[1])
    data_weight = _setting(header, "sum_data_weights1")
    randoms_weight = _setting(header, "sum_randoms_weights1")
    return replace(
        from_columns(path, "pypower", values, roles),
        shot_noise=_setting(header, "shotnoise"),
        norm=_setting(header, "wnorm"),
        alpha=_ratio(data_weight, randoms_weight),
    )


def _powspec(path: Path, lines: Sequence[str]) -> ImportedSpectrum:
    table = parse_spectrum(path, lines)
    header = table.above
    values = table.values
    roles = _header_roles(path, header, values.shape[1])
    if values.shape[1] > 4:
        centre, low, high = values.T[:3]
        if not np.all((low < centre) & (centre < high)):  # with logarithmic bins, only the centres are right
            roles[1:4] = [None] * 3
    data_weight = _setting(header, "Data catalog:.*total weight")
    randoms_weight = _setting(header, "Random catalog:.*total weight")
    return replace(
        from_columns(path, "powspec", values, roles),
        subtracted=True,
        shot_noise=_setting(header, "Shot noise"),
        norm=_setting(header, "normalisation"),
        alpha=_ratio(data_weight, randoms_weight),
    )


def _triumvirate(path: Path, lines: Sequence[str]) -> ImportedSpectrum:
    """One multipole a file, with the shot noise of each bin beside it."""
    table = parse_spectrum(path, lines)
    pole = re.search(r"\[3\] Re\{pk([0-9]{1,2})_raw\}", "\n".join(table.above), re.IGNORECASE)
    if not pole or table.values.shape[1] != 7:
        raise InputError(f"{path} is not the table of 7 columns that Triumvirate writes for a power spectrum.")
    ell = int(pole[1])
    k, k_eff, modes, raw_real, raw_imaginary, shot_real, shot_imaginary = table.values.T
    bins = make_bins(path, k, None, k_eff, modes)
    power = raw_imaginary - shot_imaginary if ell % 2 else raw_real - shot_real

    filled = bins.modes > 0
    shot_noise = np.nan
    if ell == 0 and filled.any():
        shot_noise = np.average(shot_real[filled], weights=modes[filled])
    norm = _ratio(1, _setting(table.above, "Normalisation factor"))
    return ImportedSpectrum("Triumvirate", bins, {ell: power}, subtracted=True, shot_noise=shot_noise, norm=norm)


def _rustico(path: Path, lines: Sequence[str], given: ColumnRoles | None) -> ImportedSpectrum:
    """The last comment names the columns, whose order differs between versions. P0 is free of shot noise."""
    table = parse_spectrum(path, lines)
    header = table.above
    width = table.values.shape[1]
    lower = "\n".join(header).lower()
    if "mu-centerbin" in lower:
        raise InputError(f"{path} holds wedges, not multipoles. Run Rustico without its mu-binning.")
    if "k1-centerbin" in lower:
        raise InputError(f"{path} holds a bispectrum. Import Rustico's Power_Spectrum files.")
    labels = columns.find_labels(header, width)
    if labels and not columns.is_free_of_shot_noise(labels):  # some other table that borrows Rustico's names
        return read_plain(path, table, given)
    roles = given or _header_roles(path, header, width)
    spectrum = from_columns(path, "Rustico", table.values, roles)
    require_h_units(table, labels, roles)

    # "Shot noise factor" is a setting of the run, and not the shot noise.
    has_column = np.isfinite(spectrum.shot_noise)
    return replace(
        spectrum,
        subtracted=True,
        shot_noise=spectrum.shot_noise if has_column else number_after(header, "Shot noise value:?"),
        norm=number_after(header, "Normalization:?"),
        alpha=number_after(header, "Value of alpha:?"),
    )


def _beutler(path: Path, lines: Sequence[str], given: ColumnRoles | None) -> ImportedSpectrum:
    """The header, which is not commented, stands between two marks."""
    marks = [index for index, line in enumerate(lines) if _BEUTLER_MARK in line.lower()]
    if len(marks) > 2:
        raise InputError(f"{path}, line {marks[2] + 1}: a second header starts. Give each spectrum its own file.")
    start = marks[-1] + 1
    values = _rows_from(path, lines, start)
    spectrum = from_columns(path, "Beutler & McDonald", values, given or _BEUTLER_ROLES)
    return replace(spectrum, shot_noise=_setting(lines[:start], re.escape("SN(data+ran)")))


def _header_roles(path: Path, header: Sequence[str], width: int) -> list[str | None]:
    labels = columns.find_labels(header, width)
    if not labels:
        raise InputError(
            f"{path} has {counted_columns(width)}, which its header does not match. Is it cut short? {NAME_THEM}"
        )
    return columns.roles_of(labels)


def _has_complex_numbers(lines: Sequence[str]) -> bool:
    return any("j" in line.partition("#")[0].lower() for line in lines)


def _rows_from(path: Path, lines: Sequence[str], start: int) -> np.ndarray:
    """The array (row, column) in the lines from index `start` on. It is complex if any number is."""
    check_ending(path, Dialect(), lines, warn=Truncation.LIKELY, refuse=Truncation.LIKELY)
    rows: list[list[complex]] = []
    for number, line in enumerate(lines[start:], start + 1):
        content = line.partition("#")[0].lower()
        content = content.replace("+-", "-").replace("d", "e")  # older pypower, and Fortran
        try:
            row = [complex(field) for field in re.findall(r'[^\s,;"]+', content)]
        except ValueError:
            raise InputError(f"{path}, line {number}: {line.strip()[:60]!r} is not a row of numbers.") from None
        if not row:
            continue
        if rows and len(row) != len(rows[0]):
            raise InputError(f"{path}, line {number}: {len(row)} values, not {len(rows[0])}. Is the file cut short?")
        rows.append(row)
    if not rows:
        raise InputError(f"{path} has a header but no rows. Is the file cut short?")
    values = np.array(rows)
    return values if _has_complex_numbers(lines[start:]) else values.real


def _setting(header: Sequence[str], key: str) -> float:
    """The value of `key = value` or `key: value`; NaN if there is none."""
    return number_after(header, f"{key} *[=:]")


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else np.nan
