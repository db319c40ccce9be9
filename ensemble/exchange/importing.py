"""Spectra that another code measured, into a store."""

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ensemble import arguments, doubts
from ensemble.errors import EnsembleWarning, InputError
from ensemble.exchange import odd_poles
from ensemble.exchange.agreement import MOST_FAULTS, MockFiles, common_spectrum, compare_with_store, refuse
from ensemble.exchange.columns import ColumnRoles, is_complete, role
from ensemble.exchange.folders import pattern_in
from ensemble.exchange.reading import read_spectrum
from ensemble.exchange.spectrum import ImportedSpectrum, join_poles
from ensemble.patterns import expand, fill, find_mocks, format_mocks, has_mock, parse_mocks
from ensemble.store.layout import Record, StoreAxes
from ensemble.store.reader import open_store
from ensemble.store.writer import Writer

_VOID_ROWS = "Rows with neither k nor power were taken for empty bins, and left out."


def import_spectra(
    pattern: str | os.PathLike[str],
    store: str | os.PathLike[str],
    *,
    mocks: str | Iterable[int] | None = None,
    sample: str = "all",
    columns: str | Sequence[str] | None = None,
    shot_noise: str | float | None = None,
) -> dict[str, Any]:
    """Add to a store the mocks that it lacks, from spectra in h/Mpc and (Mpc/h)^3. If any file is bad, none is added.

    Args:
        pattern: The files, as in "pk_{mock}.txt". Add {ell} if each multipole has its own. Or a folder, if the names
            of its files tell the pattern.
        store: The store to make, or to add to.
        mocks: Their numbers, as "1-100,205" or a list. By default, all that the pattern matches.
        sample: The name of the store's one sample.
        columns: The columns of a table, with "-" for one to skip, as in "k,-,P0,P2".
        shot_noise: For formats that leave it open: "subtracted" from the monopole, "included" with the value
            that the file records, or the number to subtract, in (Mpc/h)^3.

    Returns:
        A summary as plain JSON, whose `assumed` lists what the files left open.
    """
    given = os.path.expanduser(arguments.path("pattern", pattern))
    given = pattern_in(given) if os.path.isdir(given) else given
    pattern = given.replace("{ell}", "[0-9]*")
    store = arguments.path("store", store)
    wanted = _wanted_mocks(mocks)
    roles = _roles(columns)
    choice = _shot_noise_choice(shot_noise)
    _require_sample_name(sample)
    settings = {"import": True, "--sample": sample, "--shot-noise": choice if isinstance(choice, float) else None}

    with Writer(store) as writer, ExitStack() as ending:
        if writer.exists:
            if "import" not in writer.manifest.settings:
                raise InputError(f"{store} holds the mocks of a campaign, so nothing is imported. Name a new store.")
            writer.require(settings)
        found = _read_all(pattern, _mocks_with_files(pattern, wanted), roles, choice)
        has_odd_poles = writer.exists and (writer.manifest.array("ell") % 2).any()  # or else the store need not be read
        if has_odd_poles and odd_poles.is_unconverted(open_store(store)):
            warnings.warn(odd_poles.UNCONVERTED, EnsembleWarning, stacklevel=2)
            found = {mock: MockFiles(paths, odd_poles.as_in_file(own)) for mock, (paths, own) in found.items()}
        common = common_spectrum(found)
        bins = common.spectrum.bins
        if writer.exists:
            compare_with_store(Path(store), found, common)
        else:
            layout = StoreAxes([sample], common.spectrum.ells, bins.edges, bins.modes, bins.k_eff, bins.k)
            ending.callback(writer.discard_if_blank)  # a full disk is to leave no empty store
            writer.create(layout, found, settings)
        writer.extend(found)
        new = writer.pending(found)
        writer.write(_record(mock, found[mock]) for mock in new)

    _repeat_warnings(found)
    spectra = [files.spectrum for files in found.values()]
    assumed = [line for spectrum in spectra for line in spectrum.assumed]
    return {
        "pattern": given,
        "imported": len(new),
        "already_stored": len(found) - len(new),
        "mocks": format_mocks(found),
        "formats": sorted({spectrum.format for spectrum in spectra}),
        "ells": common.spectrum.ells,
        "k_bins": len(bins.k),
        "k_range": bins.k[[0, -1]].tolist(),
        "assumed": list(dict.fromkeys(assumed)),
    }


def _require_sample_name(sample: object) -> None:
    if not isinstance(sample, str):
        raise arguments.wrong("sample", sample, 'a name, such as "ngc"')
    if not sample.strip() or "," in sample or not sample.isprintable():
        raise InputError(f"The sample cannot be called {sample!r}. Give it a name without commas, such as ngc.")


def _wanted_mocks(mocks: object) -> list[int] | None:
    """The sorted numbers that the user chose; None for all."""
    if mocks is None:
        return None
    if isinstance(mocks, str):
        return list(parse_mocks(mocks))
    numbers = arguments.whole_numbers("mocks", mocks, 'a list of whole numbers, or text such as "1-100,205"')
    if not numbers:
        raise InputError("The list of mocks is empty. Leave it out to import every file that matches.")
    return sorted(set(numbers))


def _roles(columns: object) -> ColumnRoles | None:
    if columns is None:
        return None
    if isinstance(columns, str):
        names = columns.replace(",", " ").split()
    else:
        wanted = 'names in the order of the columns, as in "k,-,P0,P2"'
        items = arguments.items("columns", columns, wanted)
        names = [item for item in items if isinstance(item, str)]
        if len(names) < len(items) or isinstance(columns, set | frozenset):
            raise arguments.wrong("columns", columns, wanted)

    roles = [role(name) for name in names]
    unknown = [name for name, found in zip(names, roles, strict=True) if not found and name != "-"]
    if unknown or not is_complete(roles):
        fault = f"{unknown[0]!r} is not known" if unknown else "k and a multipole are needed"
        raise InputError(
            f"--columns: {fault}. Use k, k_eff, k_low, k_high, modes, shot_noise, ell, P0, P1, P2, ..., or - to skip."
        )
    return roles


def _shot_noise_choice(choice: object) -> str | float | None:
    """None, "subtracted", "included" or a float. The command line gives its number as text."""
    if choice is None:
        return None
    if not isinstance(choice, str):
        level = arguments.number("shot_noise", choice, '"subtracted", "included", or one number in (Mpc/h)^3')
    elif choice in ("subtracted", "included"):
        return choice
    else:
        try:
            level = float(choice)
        except ValueError:
            level = math.nan
    if not 0 <= level < math.inf:
        raise InputError(
            f"--shot-noise is {choice!r}. Give subtracted, included, or the number to subtract, in (Mpc/h)^3."
        )
    return level


def _mocks_with_files(pattern: str, wanted: list[int] | None) -> list[int]:
    """The wanted mocks, each of which must have a file; without a choice, all that have one."""
    found = find_mocks(pattern)
    if not found:
        raise InputError(
            f"No file matches {pattern}. Put {{mock}} where the mock's number is, or {{mock:04d}} if it is padded with "
            "zeros to four digits."
        )
    if wanted is None:
        _warn_of_padding(pattern, found)
        return found
    missing = sorted(set(wanted).difference(found))
    if missing:
        example = f"such as {fill(pattern, missing[0])}" if has_mock(pattern) else "as the pattern has no {mock}"
        raise InputError(f"Mocks {format_mocks(missing)[:200]} have no file, {example}. Leave them out of --mocks.")
    return wanted


def _warn_of_padding(pattern: str, found: list[int]) -> None:
    """`pk_{mock}` matches pk_1000 but not pk_0999, which would leave most mocks out unseen."""
    width = len(str(found[0]))
    if "{mock}" not in pattern or width == 1:
        return
    padded = pattern.replace("{mock}", f"{{mock:0{width}d}}")
    left_out = set(find_mocks(padded)).difference(found)
    if left_out:
        message = f"{len(left_out)} mocks whose numbers are padded with zeros are left out. To add them, use {padded}."
        warnings.warn(message, EnsembleWarning, stacklevel=4)


def _read_all(
    pattern: str, mocks: list[int], roles: ColumnRoles | None, choice: str | float | None
) -> dict[int, MockFiles]:
    """Each mock's spectrum. The first few bad files are refused together."""
    found: dict[int, MockFiles] = {}
    faults: list[str] = []
    void_lines: dict[Path, tuple[int, ...]] = {}
    for mock in mocks:
        try:
            paths = expand(pattern, mock)
            if not paths:
                raise InputError(f"{fill(pattern, mock)} is not a file.")
            parts = [read_spectrum(path, roles, choice) for path in paths]
            spectrum = join_poles(paths, parts)
            _require_finite(paths[0], spectrum)
        except InputError as error:
            faults.append(str(error))
            if len(faults) == MOST_FAULTS or not found:  # if the first is bad, most likely all are
                break
            continue
        own_void = {path: part.void_lines for path, part in zip(paths, parts, strict=True) if part.void_lines}
        if own_void:
            void_lines |= own_void
            spectrum = replace(spectrum, assumed=(*spectrum.assumed, _VOID_ROWS))
        found[mock] = MockFiles(paths, spectrum)
    refuse(faults)
    if void_lines:
        _warn_of_void_rows(void_lines)
    return found


def _warn_of_void_rows(void_lines: dict[Path, tuple[int, ...]]) -> None:
    path, lines = next(iter(void_lines.items()))
    count = "1 row is" if len(lines) == 1 else f"{len(lines)} rows are"
    others = f" So it is in {len(void_lines) - 1} more of the files." if len(void_lines) > 1 else ""
    message = (
        f"{path}: {count} left out, since both k and the power are NaN or missing (first: line {lines[0]}).{others} "
        "That is right for an empty bin. If the values were lost, make the file again."
    )
    warnings.warn(message, EnsembleWarning, stacklevel=4)


def _repeat_warnings(found: dict[int, MockFiles]) -> None:
    """Give each kind of warning that the files carry, once."""
    texts_by_mock = [(mock, "\n".join(files.spectrum.warnings)) for mock, files in found.items()]
    for kind in doubts.by_kind(texts_by_mock):
        first, *others = kind.mocks
        more = f", as do {len(others)} more of the files" if others else ""
        message = f"{found[first].paths[0]} carries a warning{more}: {kind.text}"
        warnings.warn(message, EnsembleWarning, stacklevel=3)


def _require_finite(path: Path, spectrum: ImportedSpectrum) -> None:
    """Only an empty bin may be NaN; without mode counts, that is a row of nothing else."""
    power = spectrum.power
    modes = spectrum.bins.modes
    empty = (modes == 0) | (np.isnan(modes) & np.isnan(power).all(axis=0))
    bad = ~np.isfinite(power).all(axis=0) & ~empty
    if bad.any() or empty.all():
        first = int(bad.argmax())
        raise InputError(
            f"{path} has NaN or infinite power at k = {spectrum.bins.k[first]:g}, in row {first + 1} of its bins. "
            "Mend it, or leave it out with --mocks."
        )


def _record(mock: int, files: MockFiles) -> Record:
    """A mock as the store takes it, with an axis for its one sample."""
    spectrum = files.spectrum
    shot_noise, norm, alpha = np.array([[spectrum.shot_noise], [spectrum.norm], [spectrum.alpha]])
    sources = tuple(os.path.abspath(path) for path in files.paths)
    notes = (*spectrum.warnings, *spectrum.assumed)
    return Record(mock, spectrum.power[None], shot_noise, norm, alpha, sources, np.nan, notes)
