"""From a sample's keys to its sources: catalogs on disk, or the generator."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ensemble import doubts, patterns
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable, nbar_unit_doubt, require_densities
from ensemble.catalogs.expressions import parse
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.settings import EXPRESSION_KEYS
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.mocks.lognormal import Lognormal, Randoms
from ensemble.mocks.regions import Box, CutSky, Region
from ensemble.mocks.settings import Clustering, Systematic, TableRows
from ensemble.text.tables import SmallTable, counted_columns, first_row, read_linear_power, read_small_table
from ensemble.theory.distances import Cosmology
from flows.campaign.inheritance import Resolved
from flows.campaign.tables import CatalogKeys, Keys, NbarKeys

CUT_SKY_KEYS = ("ra", "dec", "z", "p0", "padding", "randoms_factor", "shared_randoms")


@contextmanager
def prefixing_errors(prefix: str) -> Iterator[None]:
    """Start the message of any InputError with this text."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def located(path: str, folder: Path) -> Path:
    """A path of the campaign file, which lies in `folder`."""
    return folder / os.path.expanduser(path)


def listed(files: str | list[str] | None) -> list[str]:
    """The value of `files`, as a list."""
    return [files] if isinstance(files, str) else files or []


def cosmology_of(sample: Resolved, folder: Path) -> Cosmology | None:
    """A sample's cosmology; None if the campaign gives it none."""
    keys = sample.cosmology
    if not keys.given():
        return None
    table = located(keys.table, folder) if keys.table else None
    return Cosmology(keys.omega_m, table)


def catalogs(sample: Resolved, folder: Path, los: str | None) -> tuple[Catalog, Catalog | None]:
    """The data and the randoms of a sample that is read from files. A box, which has a `los`, has no randoms."""
    if not sample.data.files:
        raise InputError(
            f'{sample.label}data.files is missing. Name the catalogs, as in files = "mocks/{{mock:04d}}.fits", '
            'or make them with generator = "lognormal".'
        )
    if los:
        _refuse_survey_keys(sample)
        return _catalog(sample, "data", folder, los), None
    if not sample.randoms.files:
        raise InputError(
            f'{sample.label}A survey needs randoms: add [randoms] with files = "...". For a periodic box, set '
            'spectrum.los = "z" and mesh.box instead.'
        )
    data = _catalog(sample, "data", folder, los)
    randoms = _catalog(sample, "randoms", folder, los)
    if all(getattr(randoms, key) == getattr(data, key) for key in ("files", "select", "hdu", "group")):
        raise InputError(f"{sample.key('randoms', 'files')} names the data's own files. Name the randoms.")
    return data, randoms


def generated(sample: Resolved, folder: Path, mesh: Mesh, spectrum: Spectrum) -> tuple[Lognormal, Randoms | None]:
    """The galaxies and the randoms of a generated sample."""
    _refuse_file_keys(sample)
    keys = sample.generator
    omega_m = Clustering.omega_m if sample.cosmology.omega_m is None else sample.cosmology.omega_m
    default_cell = max(round(2.5 / spectrum.k_max, 2), 5.0)
    cell = default_cell if keys.cell is None else keys.cell
    factor = Randoms.factor if keys.randoms_factor is None else keys.randoms_factor
    shared = Randoms.shared if keys.shared_randoms is None else keys.shared_randoms
    seed = keys.seed or 0

    with prefixing_errors(sample.label):
        region = _box(sample, mesh, spectrum.los) if spectrum.los else _cut_sky(sample, folder, omega_m)
        clustering = _clustering(sample, folder, region, omega_m)
        data = Lognormal(region, clustering, cell, seed, sample.name, _systematic(sample))
        randoms = None if spectrum.los else data.randoms(factor, shared)
    if clustering.bias and data.nyquist < spectrum.edges[-1] * (1 - 1e-9):
        message = (
            f"{sample.label}With generator.cell = {cell:g} the mocks follow Kaiser's spectrum only up to k = "
            f"{data.nyquist:.3g} h/Mpc, below spectrum.k_max. Lower either one to compare them with the model."
        )
        warnings.warn(message, EnsembleWarning, stacklevel=1)
    return data, randoms


def _pick(keys: Keys, *names: str) -> dict[str, Any]:
    """Those of these keys that the user gave, with lists as tuples."""
    given = {key: value for key, value in keys.given().items() if key in names}
    return {key: tuple(value) if isinstance(value, list) else value for key, value in given.items()}


def _pattern(text: str, folder: Path) -> str:
    """A pattern of files with its folder in front, in which nothing counts as a wildcard."""
    if text.startswith("~/"):
        folder = Path.home()
        text = text.removeprefix("~/")
    return os.path.join(patterns.escape(str(folder)), text.removeprefix("./"))


def _nbar(keys: NbarKeys, folder: Path) -> NbarTable | NbarFromFkp | NbarFromRandoms:
    given = keys.given()
    if keys.file and set(given) <= {"file", "columns"}:
        return NbarTable(located(keys.file, folder), **_pick(keys, "columns"))
    if set(given) == {"p0"}:
        return NbarFromFkp(**given)
    if set(given) == {"area"}:
        return NbarFromRandoms(**given)
    raise InputError('nbar: give just one of { file = "nz.txt", columns = [1, 2] }, { p0 = 1e4 } and { area = 7000 }.')


def _catalog(sample: Resolved, table: str, folder: Path, los: str | None) -> Catalog:
    """The catalog of the table "data" or "randoms"."""
    keys: CatalogKeys = getattr(sample, table)
    for key in ("weight", "fkp"):
        if getattr(keys, key) == "":
            raise InputError(f"{sample.key(table, key)} is empty. Give an expression, or 1 for no weights.")
    # An empty value undoes an inherited one.
    values = {key: value for key, value in keys.given().items() if value not in ("", [])}
    values.pop("preset", None)
    for key in EXPRESSION_KEYS:
        if isinstance(values.get(key), str):
            parse(values[key], sample.key(table, key))  # so that an error names the key in full
    if "sky" not in values and "position" not in values:
        if los:
            values["position"] = ("x", "y", "z")
        else:
            values["sky"] = ("RA", "DEC", "Z")
    if "redshift" in values and "velocity" not in values:
        raise InputError(
            f"{sample.key(table, 'redshift')} serves only to convert data.velocity. Add that, or delete it."
        )

    needs_cosmology = "sky" in values or "velocity" in values
    cosmology = cosmology_of(sample, folder) if needs_cosmology else None
    with prefixing_errors(f"{sample.label}[{table}] "):
        if isinstance(keys.nbar, NbarKeys):
            values["nbar"] = _nbar(keys.nbar, folder)
        values["files"] = tuple(_pattern(text, folder) for text in listed(keys.files))
        return Catalog(cosmology=cosmology, los=los, **values)


def _refuse_survey_keys(sample: Resolved) -> None:
    if sample.data.sky:
        raise InputError(
            f"spectrum.los is for a periodic box, but {sample.key('data', 'sky')} is for a survey. Delete los, or give "
            'position = ["x", "y", "z"].'
        )
    if isinstance(sample.data.nbar, NbarKeys):
        raise InputError(f"{sample.key('data', 'nbar')} is for a survey. A periodic box needs none: delete it.")


def _refuse_file_keys(sample: Resolved) -> None:
    for table in ("data", "randoms"):
        stray = [key for key in getattr(sample, table).given() if key != "generator"]
        if stray:
            key = "preset" if "preset" in stray else stray[0]
            twin = ", or move it to [generator]" if key in ("nbar", "redshift") else ""
            raise InputError(
                f"{sample.key(table, key)} is for files, but data.generator makes the mocks. Delete it{twin}."
            )
    if sample.cosmology.table:
        raise InputError("cosmology.table cannot serve the generator, which needs growth too. Give omega_m instead.")


def _box(sample: Resolved, mesh: Mesh, los: str) -> Box:
    keys = sample.generator
    conflict = "describes a cut sky, but spectrum.los makes a periodic box."
    stray = list(_pick(keys, *CUT_SKY_KEYS))
    if stray:
        raise InputError(f"generator.{stray[0]} {conflict} Delete one of the two.")
    if isinstance(keys.nbar, list | str):
        raise InputError(f"generator.nbar {conflict} Give one number.")
    return Box(mesh.box, los, **_pick(keys, "nbar"))


def _cut_sky(sample: Resolved, folder: Path, omega_m: float) -> CutSky:
    keys = sample.generator
    values = _pick(keys, "ra", "dec", "z", "nbar", "p0", "padding")
    if isinstance(keys.nbar, str):
        with prefixing_errors("generator.nbar: "):
            values["nbar"] = _density_rows(located(keys.nbar, folder))
    elif isinstance(keys.nbar, list):
        values["nbar"] = tuple(map(tuple, keys.nbar))
    return CutSky(omega_m=omega_m, **values)


def _clustering(sample: Resolved, folder: Path, region: Region, omega_m: float) -> Clustering:
    keys = sample.generator
    values = _pick(keys, "bias", "growth_rate", "redshift", "sigma8")
    if isinstance(region, CutSky):
        middle = round(sum(region.z) / 2, 6)
        values.setdefault("redshift", middle)
    if keys.linear_power:
        with prefixing_errors("generator.linear_power: "):
            table = read_linear_power(located(keys.linear_power, folder))
            values["linear_power"] = _rising_pairs(table, "k")
    return Clustering(omega_m=omega_m, **values)


def _systematic(sample: Resolved) -> Systematic | None:
    amplitude = sample.generator.systematic_amplitude
    k = sample.generator.systematic_k
    if not amplitude:
        return None
    if k is None:
        raise InputError("generator.systematic_amplitude needs generator.systematic_k, its wavenumber in h/Mpc.")
    return Systematic(amplitude, k)


def _density_rows(path: Path) -> TableRows:
    """The rows of redshift and n(z), in (h/Mpc)^3, of a file."""
    table = read_small_table(path, allow_text=True)
    width = table.values.shape[1] - len(table.text_columns)
    if width != 2:
        raise InputError(f"{path} has {counted_columns(width)}. Save just the two that are needed: redshift and n(z).")
    require_densities(table, 0, 1)
    doubt = nbar_unit_doubt(table, 1)
    if doubt:
        doubts.warn("units", doubt)
    return _rising_pairs(table, "z")


def _rising_pairs(table: SmallTable, quantity: str) -> TableRows:
    """The rows of a table of two columns, whose first holds `quantity`."""
    step = first_row(np.diff(table.values[:, 0]) <= 0)
    if step is not None:
        raise InputError(f"{table.where(step + 1)}: {quantity} must be rising, in column 1. Sort the rows.")
    return tuple(map(tuple, table.values[:, :2].tolist()))
