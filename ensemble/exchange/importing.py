"""Spectra that another code measured, into a store."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.errors import EnsembleWarning, InputError
from ensemble.exchange.columns import is_complete, role
from ensemble.exchange.reading import read_spectrum
from ensemble.exchange.spectrum import TOLERANCE, Bins, Measurement, join_poles
from ensemble.patterns import expand, fill, find_mocks, format_mocks, has_mock, parse_mocks
from ensemble.store.layout import Layout, Record
from ensemble.store.reader import open_store
from ensemble.store.writer import Writer

MOST_FAULTS = 5
Mocks = dict[int, tuple[list[Path], Measurement]]


def import_spectra(
    pattern: str | os.PathLike[str],
    store: str | os.PathLike[str],
    *,
    mocks: str | Iterable[int] | None = None,
    sample: str = "all",
    columns: str | Sequence[str] | None = None,
    shot_noise: str | float | None = None,
) -> dict[str, Any]:
    """Add to a store the mocks that it lacks, from files such as "pk_{mock}.txt". If any file is bad, none is added.

    `columns` names those of a table, as in "k,-,P0,P2". For formats that leave it open, `shot_noise` says that it
    is "subtracted" from the monopole, or "included" with the value in the file, or gives the number to subtract.
    Returns a summary as plain JSON, whose `assumed` lists what the files left open.
    """
    pattern = os.path.expanduser(pattern).replace("{ell}", "[0-9]*")
    roles, choice = _roles(columns), _shot_noise_choice(shot_noise)
    if not sample.strip() or "," in sample or not sample.isprintable():
        raise InputError(f"The sample cannot be called {sample!r}. Give it a name without commas, such as ngc.")
    settings = {"import": True, "--sample": sample, "--shot-noise": choice if isinstance(choice, float) else None}
    with Writer(store) as writer:
        if writer.exists:
            if "import" not in writer.manifest.settings:
                raise InputError(f"{store} holds the mocks of a campaign, so nothing is imported. Name a new store.")
            writer.require(settings)
        found = _read_all(pattern, _numbers(pattern, mocks), roles, choice)
        model = _common_bins(found)
        if writer.exists:
            _compare_with_store(Path(store), found, model)
        else:
            bins = model.bins
            writer.create(Layout([sample], model.ells, bins.edges, bins.modes, bins.k_eff, bins.k), found, settings)
        writer.extend(found)
        new = writer.pending(found)
        writer.write(_record(mock, *found[mock]) for mock in new)
    return {
        "imported": len(new),
        "already_stored": len(found) - len(new),
        "mocks": format_mocks(found),
        "formats": sorted({spectrum.format for _, spectrum in found.values()}),
        "ells": model.ells,
        "k_bins": len(model.bins.k),
        "k_range": model.bins.k[[0, -1]].tolist(),
        "assumed": list(dict.fromkeys(line for _, spectrum in found.values() for line in spectrum.assumed)),
    }


def _roles(columns: str | Sequence[str] | None) -> list[str | None] | None:
    if columns is None:
        return None
    names = columns.replace(",", " ").split() if isinstance(columns, str) else list(columns)
    roles = [role(name) for name in names]
    unknown = [name for name, found in zip(names, roles, strict=True) if not found and name != "-"]
    if unknown or not is_complete(roles):
        fault = f"{unknown[0]!r} is not known" if unknown else "k and a multipole are needed"
        raise InputError(
            f"--columns: {fault}. Use k, k_eff, k_low, k_high, modes, shot_noise, ell, P0, P1, P2, ..., or - to skip."
        )
    return roles


def _shot_noise_choice(choice: str | float | None) -> str | float | None:
    if choice is None or choice in ("subtracted", "included"):
        return choice
    try:
        if math.isfinite(level := float(choice)) and level >= 0:
            return level
    except ValueError:
        pass
    raise InputError(f"--shot-noise is {choice!r}. Give subtracted, included, or the number to subtract, in (Mpc/h)^3.")


def _numbers(pattern: str, mocks: str | Iterable[int] | None) -> list[int]:
    found = find_mocks(pattern)
    if not found:
        raise InputError(
            f"No file matches {pattern}. Put {{mock}} where the mock's number is, or {{mock:04d}} if it is padded with "
            "zeros to four digits."
        )
    if mocks is None:
        _warn_of_padding(pattern, found)
        return found
    wanted = sorted(set(parse_mocks(mocks) if isinstance(mocks, str) else map(int, mocks)))
    if not wanted:
        raise InputError("The list of mocks is empty. Leave it out to import every file that matches.")
    if missing := sorted(set(wanted).difference(found)):
        example = f"such as {fill(pattern, missing[0])}" if has_mock(pattern) else "as the pattern has no {mock}"
        raise InputError(f"Mocks {format_mocks(missing)[:200]} have no file, {example}. Leave them out of --mocks.")
    return wanted


def _warn_of_padding(pattern: str, found: list[int]) -> None:
    """`pk_{mock}` matches pk_1000 but not pk_0999, which would leave most mocks out unseen."""
    width = len(str(found[0]))
    if "{mock}" in pattern and width > 1:
        padded = pattern.replace("{mock}", f"{{mock:0{width}d}}")
        if left_out := set(find_mocks(padded)).difference(found):
            _warn(f"{len(left_out)} mocks whose numbers are padded with zeros are left out. To add them, use {padded}.")


def _read_all(pattern: str, mocks: list[int], roles: list[str | None] | None, choice: str | float | None) -> Mocks:
    found, faults = {}, []
    for mock in mocks:
        try:
            paths = expand(pattern, mock)
            if not paths:
                raise InputError(f"{fill(pattern, mock)} is not a file.")
            spectrum = join_poles(paths, [read_spectrum(path, roles, choice) for path in paths])
            _require_finite(paths[0], spectrum)
            found[mock] = paths, spectrum
        except InputError as error:
            faults.append(str(error))
            if len(faults) == MOST_FAULTS or not found:  # if the first is bad, most likely all are
                break
    _refuse(faults)
    return found


def _require_finite(path: Path, spectrum: Measurement) -> None:
    """Only an empty bin may be NaN; without mode counts, that is a row of nothing else."""
    power, modes = spectrum.power, spectrum.bins.modes
    empty = (modes == 0) | (np.isnan(modes) & np.isnan(power).all(axis=0))
    bad = ~np.isfinite(power).all(axis=0) & ~empty
    if bad.any() or empty.all():
        k = spectrum.bins.k[bad.argmax()]
        raise InputError(f"{path} has NaN or infinite power at k = {k:g}. Mend it, or leave it out with --mocks.")


def _common_bins(found: Mocks) -> Measurement:
    """The first of the spectra with the most usual bins. Those that differ from it are refused."""
    kinds = {mock: (*one.ells, None, *one.bins.k.round(7), *_gaps(one)) for mock, (_, one) in found.items()}
    usual = Counter(kinds.values()).most_common(1)[0][0]
    (model_path, *_), model = next(found[mock] for mock in found if kinds[mock] == usual)
    faults, other_mesh = [], []
    for mock, (paths, spectrum) in found.items():
        if difference := _difference(spectrum, model.ells, model.bins) or _other_gaps(spectrum, model):
            faults.append(f"{paths[0]} has {difference} as in {model_path}. Leave it out with --mocks.")
        elif not _same_modes(spectrum.bins, model.bins):
            other_mesh.append(mock)
    _refuse(faults)
    if other_mesh:
        _warn(
            f"Mocks {format_mocks(other_mesh)[:200]} have other mode counts or mean k than {model_path}, as if from "
            "another box. The store keeps one set of these for all mocks."
        )
    return model


def _gaps(spectrum: Measurement) -> list[int]:
    return np.flatnonzero(np.isnan(spectrum.power[0]) & np.isnan(spectrum.bins.modes)).tolist()


def _other_gaps(spectrum: Measurement, model: Measurement) -> str | None:
    rows = [row for row in _gaps(spectrum) if not np.isnan(model.power[0, row])]
    return f"NaN at k = {spectrum.bins.k[rows[0]]:g}, not a number" if rows else None


def _same_modes(first: Bins, second: Bins) -> bool:
    return not np.any(np.abs(first.modes - second.modes) > 0.5) and not np.any(
        np.abs(first.k_eff - second.k_eff) > TOLERANCE * second.k
    )


def _difference(spectrum: Measurement, ells: list[int], bins: Bins) -> str | None:
    return f"the multipoles {spectrum.ells}, not {ells}" if spectrum.ells != ells else spectrum.bins.difference(bins)


def _compare_with_store(store: Path, found: Mocks, model: Measurement) -> None:
    """The files must have the store's bins, and agree with it on the mocks that it has."""
    stored = open_store(store).isel(sample=0)
    edges = np.column_stack([stored["k_low"], stored["k_high"]])
    bins = Bins(stored["k"].values, edges, stored["k_eff"].values, stored["modes"].values)
    if difference := _difference(model, stored["ell"].values.tolist(), bins):
        path = next(paths[0] for paths, spectrum in found.values() if spectrum is model)
        _refuse([f"{path} has {difference} as in the store {store}. Name a new store."])
    rows = zip(*(stored[name].values for name in ("mock", "done", "power", "sources")), strict=True)
    _refuse(
        [
            f"{found[mock][0][0]} differs from mock {mock} of {store}, which came from {sources.splitlines()[0]}. "
            "Name a new store, or leave it out with --mocks."
            for mock, done, power, sources in rows
            if done and mock in found and not np.array_equal(power, found[mock][1].power, equal_nan=True)
        ]
    )


def _record(mock: int, paths: list[Path], spectrum: Measurement) -> Record:
    shot_noise, norm, alpha = np.array([[spectrum.shot_noise], [spectrum.norm], [spectrum.alpha]])
    sources = tuple(os.path.abspath(path) for path in paths)
    return Record(mock, spectrum.power[None], shot_noise, norm, alpha, sources, np.nan, spectrum.assumed)


def _refuse(faults: list[str]) -> None:
    if faults:
        more = [f"... and {len(faults) - MOST_FAULTS} more."] if len(faults) > MOST_FAULTS else []
        raise InputError("\n".join([*faults[:MOST_FAULTS], *more, "Nothing was imported."]))


def _warn(message: str) -> None:
    warnings.warn(message, EnsembleWarning, stacklevel=4)
