"""The settings that affect results, in one spelling, so that a store can tell whether they have changed."""

import os
import re
from contextlib import suppress
from dataclasses import asdict
from hashlib import sha256
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.source import Source
from ensemble.estimator.settings import Mesh, Spectrum, normalization
from ensemble.theory.distances import Cosmology
from flows.campaign.inheritance import Resolved
from flows.campaign.sources import listed, parents_of, prefixing_errors
from flows.campaign.tables import CatalogKeys
from flows.campaign.toml_text import toml_key

Settings = dict[str, Any]  # values that JSON can hold, by dotted key


def file_settings(sample: Resolved, data: Catalog, randoms: Catalog | None) -> Settings:
    """Of a sample's catalogs on disk. The randoms record only the keys in which they differ from the data."""
    with prefixing_errors(f"{sample.key('data', 'nbar')}: "):
        of_data = _catalog(data, sample.data)
    settings = within("data", of_data)
    cosmology = data.cosmology
    if randoms:
        with prefixing_errors(f"{sample.key('randoms', 'nbar')}: "):
            of_randoms = _catalog(randoms, sample.randoms)
        for key, value in of_randoms.items():
            if value != of_data[key]:
                settings[f"randoms.{key}"] = "" if value is None else value
        cosmology = cosmology or randoms.cosmology
    with prefixing_errors("cosmology.table: "):
        return settings | within("cosmology", _cosmology(cosmology))


def shifted_settings(sample: Resolved, shifted: Catalog, like: Catalog) -> Settings:
    """Of the shifted randoms: the keys in which they differ from the catalog that they inherit from."""
    assert sample.shifted
    with prefixing_errors(f"{sample.key('shifted', 'nbar')}: "):
        inherited = _catalog(like, CatalogKeys())
        own = _catalog(shifted, sample.shifted)
    return {f"shifted.{key}": "" if value is None else value for key, value in own.items() if value != inherited[key]}


def estimator_settings(randoms: Source | None, mesh: Mesh, spectrum: Spectrum) -> Settings:
    """Of how one sample is measured. A periodic box, which has no randoms, has no choice of normalization."""
    settings: Settings = {}
    if randoms:
        settings["spectrum.normalization"] = normalization(spectrum, randoms.has_nbar)
        settings["spectrum.alpha"] = spectrum.alpha
    if spectrum.theta_cut:
        settings["spectrum.theta_cut"] = spectrum.theta_cut
    if spectrum.is_midpoint:
        settings["spectrum.line_of_sight"] = spectrum.line_of_sight
    return settings | within("mesh", _mesh(mesh, spectrum))


def campaign_settings(samples: dict[str, Settings], spectrum: Spectrum, cross: tuple[tuple[str, str], ...]) -> Settings:
    """Of the whole campaign, from those of its samples. A value that all share stands once, under its plain key."""
    ell_max = spectrum.ells[-1]
    has_all_even_poles = spectrum.ells == tuple(range(0, ell_max + 1, 2))
    values: Settings = {"ell_max": ell_max} if has_all_even_poles else {"ells": spectrum.ells}
    values |= {"k_min": spectrum.k_min, "k_max": spectrum.k_max, "dk": spectrum.dk}
    values |= {"dlnk": spectrum.dlnk, "k_edges": spectrum.k_edges}
    values |= {"los": spectrum.los, "cross": cross or None}

    settings = {"samples": list(samples), **within("spectrum", values)}
    for name, own in samples.items():
        for key, value in own.items():
            is_shared = all(other.get(key) == value for other in samples.values())
            place = key if is_shared else f"{toml_key('samples', name)}.{key}"
            settings[place] = value
    return settings


def within(table: str, values: Settings) -> Settings:
    """The values that are set, under the dotted keys of a table."""
    return {f"{table}.{key}": value for key, value in values.items() if value is not None}


def digest(numbers: ArrayLike) -> str:
    """A table by its numbers, whatever its file's name and spelling."""
    raw = np.ascontiguousarray(numbers, "<f8").tobytes()
    return "table " + sha256(raw).hexdigest()[:16]


def _expression(text: str | None) -> str | float | None:
    """A number as a float, and any other expression with single blanks."""
    if text is None:
        return None
    tidy = " ".join(text.split())
    if re.match(r"[0-9.]", tidy):
        with suppress(ValueError):
            return float(tidy)
    return tidy


def _nbar(catalog: Catalog) -> str | float | dict[str, float] | None:
    nbar = catalog.nbar
    if isinstance(nbar, NbarTable):
        return digest(nbar.nodes)
    if isinstance(nbar, NbarFromFkp):
        return {"p0": nbar.p0}
    if isinstance(nbar, NbarFromRandoms):
        return {"area": nbar.area}
    return _expression(nbar)


def _catalog(catalog: Catalog, keys: CatalogKeys) -> Settings:
    """Files are as the user wrote them in `keys`, so that a campaign's folder can move."""
    values = {key: getattr(catalog, key) for key in ("columns", "sky", "position", "redshift", "hdu", "group")}
    for key in ("weight", "fkp", "select", "velocity", "displacement", "distance"):
        values[key] = _expression(getattr(catalog, key))
    values["files"] = _paths(keys.files)
    values["parent"] = [parent.given() | {"files": _paths(parent.files)} for parent in parents_of(keys)] or None
    values["nbar"] = _nbar(catalog)
    return values


def _paths(files: str | list[str] | None) -> list[str]:
    return [os.path.normpath(text) for text in listed(files)]


def _cosmology(cosmology: Cosmology | None) -> Settings:
    if cosmology is None:
        return {}
    if cosmology.table is None:
        return {"omega_m": cosmology.omega_m}
    return {"table": digest(cosmology.rows)}


def _mesh(mesh: Mesh, spectrum: Spectrum) -> Settings:
    values = asdict(mesh)
    if mesh.box and not mesh.cell:
        values["size"] = mesh.fitted(spectrum.edges[-1]).size
    if spectrum.los and mesh.center == tuple(side / 2 for side in mesh.box):  # the default of a periodic box
        values["center"] = None
    if mesh.harmonics == "coarse" or spectrum.los:  # the store's geometry says which mesh they got
        values["harmonics"] = None
    for key in ("box", "size"):
        is_cube = values[key] and len(set(values[key])) == 1
        if is_cube:
            values[key] = values[key][0]
    return values
