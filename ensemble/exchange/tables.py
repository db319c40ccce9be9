"""Spectra saved as text: plain tables, and those of pypower, powspec, Triumvirate and Beutler & McDonald."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from ensemble.errors import InputError
from ensemble.exchange import columns
from ensemble.exchange.spectrum import SUBTRACTED, Measurement, join_poles, make_bins
from ensemble.text import read_numbers
from ensemble.text.dialect import COMMENT
from ensemble.text.files import MAX_LINE_BYTES
from ensemble.text.outline import find_outline

NAME_THEM = "Name the columns, with - for one to skip, as in --columns k,-,P0,P2."
BEUTLER = ["k", "k_eff", *(role for ell in range(5) for role in (f"P{ell}", None)), "modes"]


def read_table(path: Path, text: str, roles: Sequence[str | None] | None) -> Measurement:
    """The spectrum of a text file; `roles` overrides its header."""
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_BYTES:
        raise InputError(f"{path} has a line of over {MAX_LINE_BYTES:,} characters, the limit. Is it a spectrum?")
    _refuse_cut_number(path, lines)
    lower = text.lower()
    if "### header ###" in lower:
        return _beutler(path, lines, roles)
    if re.search(r"nmodes\W+kmid\W+kavg", lower):
        return _pypower(path, lines, roles)
    header, table = _header_and_table(path, lines)
    if re.search(r"\[0\] k_cen", lower) and roles is None:
        return _triumvirate(path, header, table)
    if "kcen(1)" in lower and roles is None:
        return _powspec(path, header, table)
    return _plain(path, header, table, roles)


def _header_and_table(path: Path, lines: list[str]) -> tuple[list[str], np.ndarray]:
    """Comments over a clean table, as programs write it, spare the search for a dialect: most of an import's time."""
    header = list(takewhile(lambda line: not COMMENT.sub("", line).strip(), lines))
    if len(header) < len(lines):
        with suppress(ValueError):
            return header, np.loadtxt(lines[len(header) :], comments=None, ndmin=2)
    return lines[: find_outline(path, lines).start], read_numbers(path)


def _plain(path: Path, header: list[str], table: np.ndarray, roles: Sequence[str | None] | None) -> Measurement:
    assumed = []
    roles = roles or columns.header_roles(header, table.shape[1])
    if roles is None:
        roles = _default_roles(path, header, table)
        assumed.append(f"No header names the columns; they were read as {', '.join(roles)}. --columns says otherwise.")
    if any(re.search(r"\bk\w* *[\[(] *(1 ?/ ?Mpc|Mpc\^\{?-1\}?) *[\])]", line) for line in header):
        raise InputError(f"{path} gives k in 1/Mpc. Convert k to h/Mpc and P to (Mpc/h)^3, and say so in its header.")
    table = table[~np.isnan(table).all(axis=1)]
    spectrum = _from_rows(path, table, roles) if "ell" in roles else _from_columns(path, "table", table, roles)
    return replace(
        spectrum,
        subtracted=True if any(SUBTRACTED in line for line in header) else None,
        shot_noise=_number(header, r"shot[ _]?noise") if np.isnan(spectrum.shot_noise) else spectrum.shot_noise,
        assumed=tuple(assumed),
    )


def _from_rows(path: Path, table: np.ndarray, roles: Sequence[str | None]) -> Measurement:
    """A table with one column of power, and one that gives each row's multipole."""
    if len(roles) != table.shape[1] or sum(map(columns.is_pole, roles)) != 1:
        raise InputError(f"{path}: a table with an ell column has one column of power. {NAME_THEM}")
    ells = table[:, roles.index("ell")]
    if not np.isin(ells, range(100)).all():
        raise InputError(f"{path}: its ell column must hold whole numbers from 0 to 99. {NAME_THEM}")
    parts = [
        _from_columns(path, "table", table[ells == ell], [f"P{ell}" if columns.is_pole(r) else r for r in roles])
        for ell in np.unique(ells).astype(int)
    ]
    return join_poles([path] * len(parts), parts)


def _default_roles(path: Path, header: list[str], table: np.ndarray) -> list[str]:
    """k, P0, P2, ..., unless the header or the numbers say otherwise."""
    k, width = table[:, 0], table.shape[1]
    if width < 2:
        raise InputError(f"{path} has one column. A spectrum needs k and at least one multipole.")
    if line := columns.contrary_line(header, width):
        raise InputError(f"{path}: cannot match its {width} columns to the header {line.strip()[:120]!r}. {NAME_THEM}")
    for index, values in enumerate(table.T[1:], 2):
        like_k = len(k) > 1 and np.all(np.abs(values - k) <= np.abs(np.gradient(k)))
        if like_k or _like_mode_counts(k, values):
            kind = "wavenumbers" if like_k else "mode counts"
            raise InputError(f"{path} has no header, and column {index} looks like {kind}, not power. {NAME_THEM}")
    return ["k", *(f"P{2 * index}" for index in range(width - 1))]


def _like_mode_counts(k: np.ndarray, values: np.ndarray) -> bool:
    """Whole numbers that grow as a shell's volume: k^2 in even bins, k^3 in logarithmic ones."""
    used = (k > 0) & (values > 0) & np.isfinite(k * values)
    if len(set(k[used])) < 3 or np.any(values < 0) or np.any(values != np.round(values)):
        return False
    return bool(1.4 < np.polyfit(np.log(k[used]), np.log(values[used]), 1)[0] < 3.6)


def _from_columns(path: Path, format: str, table: np.ndarray, roles: Sequence[str | None]) -> Measurement:
    if len(roles) != table.shape[1]:
        raise InputError(f"{path} has {table.shape[1]} columns, but {len(roles)} are named. {NAME_THEM}")
    if twice := [role for role in roles if role and roles.count(role) > 1]:
        raise InputError(f"{path} has several columns for {twice[0]}. {NAME_THEM}")
    found = {role: values for role, values in zip(roles, table.T, strict=True) if role}
    poles = {int(role[1:]): values for role, values in found.items() if columns.is_pole(role)}
    real = {role: values.real for role, values in found.items()}
    edges = np.column_stack([real["k_low"], real["k_high"]]) if {"k_low", "k_high"} <= set(real) else None
    bins = make_bins(path, real.get("k"), edges, real.get("k_eff"), real.get("modes"))
    # A shot noise that varies with k is not one number to record or to subtract.
    levels = np.unique(real.get("shot_noise", [np.nan]))
    return Measurement(format, bins, poles, None, shot_noise=float(levels[0]) if len(levels) == 1 else np.nan)


def _pypower(path: Path, lines: list[str], roles: Sequence[str | None] | None) -> Measurement:
    start = 1 + next((index for index, line in enumerate(lines) if "kavg" in line.lower()), 0)
    header = lines[:start]
    if "mumid" in header[-1].lower():
        raise InputError(f"{path} holds wedges, not multipoles. In pypower, save `result.poles.save_txt(name)`.")
    is_complex = any("j" in line.partition("#")[0].lower() for line in lines[start:])
    table = _rows(path, lines, start) if is_complex else _header_and_table(path, lines)[1]
    spectrum = _from_columns(path, "pypower", table, roles or list(map(columns.role, columns.names(header[-1]))))
    data, randoms = _number(header, "sum_data_weights1"), _number(header, "sum_randoms_weights1")
    return replace(
        spectrum, shot_noise=_number(header, "shotnoise"), norm=_number(header, "wnorm"), alpha=_ratio(data, randoms)
    )


def _powspec(path: Path, header: list[str], table: np.ndarray) -> Measurement:
    labels = next((line for line in header if "kcen(1)" in line.lower()), "")
    roles = [columns.role(name) for name in columns.names(labels)]
    if table.shape[1] > 4 and not np.all((table[:, 1] < table[:, 0]) & (table[:, 0] < table[:, 2])):
        roles[1:4] = [None] * 3  # with logarithmic bins, only the centres are right
    data, randoms = (_number(header, f"{kind} catalog:.*total weight") for kind in ("Data", "Random"))
    return replace(
        _from_columns(path, "powspec", table, roles),
        subtracted=True,
        shot_noise=_number(header, "Shot noise"),
        norm=_number(header, "normalisation"),
        alpha=_ratio(data, randoms),
    )


def _triumvirate(path: Path, header: list[str], table: np.ndarray) -> Measurement:
    pole = re.search(r"\[3\] Re\{pk([0-9]{1,2})_raw\}", "\n".join(header), re.IGNORECASE)
    if not pole or table.shape[1] != 7:
        raise InputError(f"{path} is not the table of 7 columns that Triumvirate writes for a power spectrum.")
    k, k_eff, modes, raw_real, raw_imaginary, shot_real, shot_imaginary = table.T
    ell, filled = int(pole[1]), modes > 0
    return Measurement(
        "Triumvirate",
        make_bins(path, k, None, k_eff, modes),
        {ell: raw_imaginary - shot_imaginary if ell % 2 else raw_real - shot_real},
        subtracted=True,
        shot_noise=np.average(shot_real[filled], weights=modes[filled]) if ell == 0 and filled.any() else np.nan,
        norm=_ratio(1, _number(header, "Normalisation factor")),
    )


def _beutler(path: Path, lines: list[str], roles: Sequence[str | None] | None) -> Measurement:
    start = 1 + max(index for index, line in enumerate(lines) if "### header ###" in line.lower())
    spectrum = _from_columns(path, "Beutler & McDonald", _rows(path, lines, start), roles or BEUTLER)
    return replace(spectrum, shot_noise=_number(lines[:start], re.escape("SN(data+ran)")))


def _rows(path: Path, lines: list[str], start: int) -> np.ndarray:
    """The rows under a header of known length. Their numbers may be complex."""
    rows: list[list[complex]] = []
    for number, line in enumerate(lines[start:], start + 1):
        fields = line.partition("#")[0].lower().replace("+-", "-").replace("d", "e")
        try:
            row = [complex(field) for field in re.findall(r'[^\s,;"]+', fields)]
        except ValueError:
            raise InputError(f"{path}, line {number}: {line.strip()[:60]!r} is not a row of numbers.") from None
        if rows and row and len(row) != len(rows[0]):
            raise InputError(f"{path}, line {number}: {len(row)} values, not {len(rows[0])}. Is the file cut short?")
        rows += [row] if row else []
    if not rows:
        raise InputError(f"{path} has a header but no rows. Is the file cut short?")
    return np.array(rows) if any("j" in line.partition("#")[0].lower() for line in lines[start:]) else np.real(rows)


def _refuse_cut_number(path: Path, lines: list[str]) -> None:
    """A file cut inside its last number still parses, but that number is shorter than those above it."""
    if lines[-1][-1:].isspace() or not re.match(r"\s*[0-9.]", lines[-1]):
        return
    *above, last = [re.split(r"[\s,;]+", line.strip())[-1] for line in lines[-12:] if re.match(r"\s*[0-9.]", line)]
    tails = {len(number.partition(".")[2]) for number in above}
    padded = all("e" in number.lower() for number in above) or any(re.search(r"\.\d*0$", number) for number in above)
    if len(above) > 1 and len(tails) == 1 and padded and len(last.partition(".")[2]) < min(tails) and last != "nan":
        raise InputError(f"{path} seems cut short: it ends in {last!r}. If that is whole, add a line break after it.")


def _number(header: Sequence[str], key: str) -> float:
    """The value of `key = value` or `key: value`; NaN if there is none."""
    value = r"([-+]?[0-9.]+(?:[ed][-+]?[0-9]+)?)(?![0-9.]|,[0-9])"
    match = re.search(rf"\b{key} *[=:][ \t]*{value}", "\n".join(header), re.IGNORECASE)
    try:
        return float(match[1].lower().replace("d", "e")) if match else np.nan
    except ValueError:
        return np.nan


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else np.nan
