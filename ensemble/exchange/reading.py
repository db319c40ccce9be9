"""Any spectrum file: its format is told from its content, and its shot noise is taken out."""

import math
from dataclasses import replace
from pathlib import Path

from ensemble.errors import InputError
from ensemble.exchange.codes import read_text_spectrum
from ensemble.exchange.columns import ColumnRoles
from ensemble.exchange.lsstypes import read_lsstypes
from ensemble.exchange.nbodykit import read_nbodykit
from ensemble.exchange.spectrum import ImportedSpectrum
from ensemble.exchange.text_export import exported_warnings, without_remarks
from ensemble.text import open_bytes, read_text

PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"(dp0\n", b"(lp0\n", b"cnumpy", b"ccopy_reg")


def read_spectrum(path: Path, roles: ColumnRoles | None, shot_noise: str | float | None) -> ImportedSpectrum:
    """A file's spectrum, free of shot noise.

    `roles` overrides the header of a table. `shot_noise` is "subtracted", "included", or a number in (Mpc/h)^3.
    """
    return _settle_shot_noise(path, _read(path, roles), shot_noise)


def _read(path: Path, roles: ColumnRoles | None) -> ImportedSpectrum:
    with open_bytes(path) as file:
        start = file.read(256)
    holds_objects = start.startswith(b"\x93NUMPY") and b"'|O'" in start
    if start.startswith(PICKLES) or holds_objects:
        raise InputError(
            f"{path} is a pickle, and loading one can run any code, so it is not opened. If you trust it, save it as "
            "text with pypower: `CatalogFFTPower.load(name).poles.save_txt(new_name)`, or for poles alone "
            "`PowerSpectrumMultipoles.load(name).save_txt(new_name)`."
        )
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        raise InputError(
            f"{path} is a NumPy file, an archive or a spreadsheet. Save it as text with the columns k, P0, P2, ..., "
            "for example with numpy.savetxt."
        )
    if start.startswith(b"\x89HDF"):
        return read_lsstypes(path)
    text = read_text(path)
    if text.lstrip().startswith("{"):
        return read_nbodykit(path, text)
    spectrum = read_text_spectrum(path, without_remarks(text), roles)
    return replace(spectrum, warnings=(*spectrum.warnings, *exported_warnings(text)))


def _settle_shot_noise(path: Path, spectrum: ImportedSpectrum, choice: str | float | None) -> ImportedSpectrum:
    """The format decides where it can, else the user; without either, the monopole is taken as it stands."""
    if 0 not in spectrum.poles:
        return spectrum
    recorded = math.isfinite(spectrum.shot_noise)
    if spectrum.subtracted:
        if choice not in (None, "subtracted"):
            raise InputError(f"{path}: the shot noise of this {spectrum.format} file is settled. Drop --shot-noise.")
        return spectrum
    if spectrum.subtracted is False and recorded and choice not in (None, "included"):
        raise InputError(f"{path}: {spectrum.format} includes and records its shot noise. Drop --shot-noise.")
    if isinstance(choice, float):
        return spectrum.less_shot_noise(choice)
    if choice == "subtracted":
        return spectrum
    if choice == "included" or spectrum.subtracted is False:
        if not recorded:
            raise InputError(f"{path} includes shot noise, but does not record it. Give it as --shot-noise NUMBER.")
        return spectrum.less_shot_noise(spectrum.shot_noise)
    assumption = (
        "The files do not say whether P0 is free of shot noise; it was taken to be. "
        f"If it is not, import into a new store with --shot-noise {'included' if recorded else 'NUMBER'}."
    )
    return replace(spectrum, assumed=(*spectrum.assumed, assumption))
