"""From a sample's keys to its sources: catalogs on disk, or the generator."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ensemble import patterns
from ensemble.catalogs.cosmology import Cosmology
from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable
from ensemble.catalogs.expressions import parse
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.linear_theory import Clustering, Pairs
from ensemble.catalogs.lognormal import Lognormal, Randoms, Systematic
from ensemble.catalogs.regions import Box, CutSky, Region
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.text import read_numbers
from flows.campaign.inheritance import Resolved
from flows.campaign.tables import CatalogKeys, NbarKeys, Table

CUT_SKY_KEYS = ("ra", "dec", "z", "p0", "padding", "randoms_factor", "shared_randoms")


@contextmanager
def blaming(prefix: str) -> Iterator[None]:
    """Start the message of any InputError with this text."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def located(path: str, folder: Path) -> Path:
    return folder / os.path.expanduser(path)


def listed(files: str | list[str] | None) -> list[str]:
    return [files] if isinstance(files, str) else files or []


def _pattern(text: str, folder: Path) -> str:
    if text.startswith("~/"):
        folder, text = Path.home(), text[2:]
    return os.path.join(patterns.escape(str(folder)), text.removeprefix("./"))


def _pick(keys: Table, *names: str) -> dict[str, Any]:
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in keys.given().items() if key in names
    }


def cosmology_of(sample: Resolved, folder: Path) -> Cosmology | None:
    keys = sample.cosmology
    return Cosmology(keys.omega_m, located(keys.table, folder) if keys.table else None) if keys.given() else None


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
    keys: CatalogKeys = getattr(sample, table)
    for key in ("weight", "fkp"):
        if getattr(keys, key) == "":
            raise InputError(f"{sample.key(table, key)} is empty. Give an expression, or 1 for no weights.")
    values = {key: value for key, value in keys.given().items() if value not in ("", []) and key != "preset"}
    for key in ("weight", "fkp", "nbar", "select", "velocity", "displacement"):
        if isinstance(values.get(key), str):
            parse(values[key], sample.key(table, key))
    if "sky" not in values and "position" not in values:
        values |= {"position": ("x", "y", "z")} if los else {"sky": ("RA", "DEC", "Z")}
    if "redshift" in values and "velocity" not in values:
        raise InputError(
            f"{sample.key(table, 'redshift')} serves only to convert data.velocity. Add that, or delete it."
        )
    cosmology = cosmology_of(sample, folder) if "sky" in values or "velocity" in values else None
    with blaming(f"{sample.label}[{table}] "):
        if isinstance(keys.nbar, NbarKeys):
            values["nbar"] = _nbar(keys.nbar, folder)
        values["files"] = tuple(_pattern(text, folder) for text in listed(keys.files))
        return Catalog(cosmology=cosmology, los=los, **values)


def catalogs(sample: Resolved, folder: Path, los: str | None) -> tuple[Catalog, Catalog | None]:
    """The data and the randoms of a sample that is read from files."""
    if not sample.data.files:
        raise InputError(
            f'{sample.label}data.files is missing. Name the catalogs, as in files = "mocks/{{mock:04d}}.fits", '
            'or make them with generator = "lognormal".'
        )
    if los and sample.data.sky:
        raise InputError(
            f"spectrum.los is for a periodic box, but {sample.key('data', 'sky')} is for a survey. Delete los, or give "
            'position = ["x", "y", "z"].'
        )
    if los and isinstance(sample.data.nbar, NbarKeys):
        raise InputError(f"{sample.key('data', 'nbar')} is for a survey. A periodic box needs none: delete it.")
    if not los and not sample.randoms.files:
        raise InputError(
            f'{sample.label}A survey needs randoms: add [randoms] with files = "...". For a periodic box, set '
            'spectrum.los = "z" and mesh.box instead.'
        )
    data = _catalog(sample, "data", folder, los)
    randoms = None if los else _catalog(sample, "randoms", folder, los)
    if randoms and all(getattr(randoms, key) == getattr(data, key) for key in ("files", "select", "hdu", "group")):
        raise InputError(f"{sample.key('randoms', 'files')} names the data's own files. Name the randoms.")
    return data, randoms


def _rows(key: str, path: str, folder: Path) -> Pairs:
    with blaming(f"generator.{key}: "):
        table = read_numbers(located(path, folder))
        if table.shape[1] != 2:
            raise InputError(f"{path} has {table.shape[1]} columns. Save just the two that are needed.")
    return tuple(map(tuple, table.tolist()))


def _region(sample: Resolved, folder: Path, mesh: Mesh, los: str | None, omega_m: float) -> Region:
    keys = sample.generator
    if los:
        stray = [*_pick(keys, *CUT_SKY_KEYS), *["nbar"] * isinstance(keys.nbar, list | str)]
        if stray:
            remedy = "Give one number" if stray[0] == "nbar" else "Delete one of the two"
            raise InputError(
                f"generator.{stray[0]} describes a cut sky, but spectrum.los makes a periodic box. {remedy}."
            )
        return Box(mesh.box, los, **_pick(keys, "nbar"))
    values = _pick(keys, "ra", "dec", "z", "nbar", "p0", "padding")
    if isinstance(keys.nbar, list | str):
        values["nbar"] = (
            _rows("nbar", keys.nbar, folder) if isinstance(keys.nbar, str) else tuple(map(tuple, keys.nbar))
        )
    return CutSky(omega_m=omega_m, **values)


def _systematic(sample: Resolved) -> Systematic | None:
    amplitude, k = sample.generator.systematic_amplitude, sample.generator.systematic_k
    if amplitude and k is None:
        raise InputError("generator.systematic_amplitude needs generator.systematic_k, its wavenumber in h/Mpc.")
    return Systematic(amplitude, k) if amplitude and k is not None else None


def generated(sample: Resolved, folder: Path, mesh: Mesh, spectrum: Spectrum) -> tuple[Lognormal, Randoms | None]:
    """The galaxies and the randoms of a generated sample."""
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
    keys, omega_m = sample.generator, sample.cosmology.omega_m
    omega_m = Clustering.omega_m if omega_m is None else omega_m
    with blaming(sample.label):
        region = _region(sample, folder, mesh, spectrum.los, omega_m)
        values = _pick(keys, "bias", "growth_rate", "redshift", "sigma8")
        if isinstance(region, CutSky):
            values.setdefault("redshift", round(sum(region.z) / 2, 6))
        power = _rows("linear_power", keys.linear_power, folder) if keys.linear_power else None
        cell = max(round(2.5 / spectrum.k_max, 2), 5.0) if keys.cell is None else keys.cell
        clustering = Clustering(omega_m=omega_m, linear_power=power, **values)
        data = Lognormal(region, clustering, cell, keys.seed or 0, sample.name, _systematic(sample))
        factor = Randoms.factor if keys.randoms_factor is None else keys.randoms_factor
        randoms = None if spectrum.los else data.randoms(factor, keys.shared_randoms is not False)
    if clustering.bias and data.nyquist < spectrum.edges[-1] * (1 - 1e-9):
        warnings.warn(
            f"{sample.label}With generator.cell = {cell:g} the mocks follow Kaiser's spectrum only up to k = "
            f"{data.nyquist:.3g} h/Mpc, below spectrum.k_max. Lower either one to compare them with the model.",
            EnsembleWarning,
            stacklevel=1,
        )
    return data, randoms
