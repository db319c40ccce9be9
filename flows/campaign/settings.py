"""The settings that affect results, in one spelling, so that a store can tell whether they have changed."""

import os
from dataclasses import asdict
from hashlib import sha256
from typing import Any

import numpy as np

from ensemble.catalogs.density import NbarFromFkp, NbarFromRandoms, NbarTable
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.source import Source
from ensemble.estimator.settings import Mesh, Spectrum, normalization
from ensemble.mocks.lognormal import Lognormal, Randoms
from ensemble.mocks.regions import CutSky
from ensemble.text import read_numbers
from ensemble.theory.distances import Cosmology
from flows.campaign.inheritance import Resolved
from flows.campaign.sources import listed, prefixing_errors
from flows.campaign.toml_text import toml_key

Settings = dict[str, Any]


def _digest(numbers: Any) -> str:
    """A table by its numbers, whatever its file's name and spelling."""
    return "table " + sha256(np.ascontiguousarray(numbers, "<f8").tobytes()).hexdigest()[:16]


def _within(table: str, values: Settings) -> Settings:
    return {f"{table}.{key}": value for key, value in values.items() if value is not None}


def _expression(text: str | None) -> str | float | None:
    try:
        return float(text) if text and text.strip()[0] in "0123456789." else text and " ".join(text.split())
    except ValueError:
        return " ".join(str(text).split())


def _nbar(nbar: str | NbarTable | NbarFromFkp | NbarFromRandoms | None) -> Any:
    if isinstance(nbar, NbarTable):
        return _digest(nbar.nodes)
    if isinstance(nbar, NbarFromFkp):
        return {"p0": nbar.p0}
    return {"area": nbar.area} if isinstance(nbar, NbarFromRandoms) else _expression(nbar)


def _catalog(catalog: Catalog, files: str | list[str] | None) -> Settings:
    values = {key: getattr(catalog, key) for key in ("columns", "sky", "position", "redshift", "hdu", "group")}
    for key in ("weight", "fkp", "select", "velocity", "displacement"):
        values[key] = _expression(getattr(catalog, key))
    return values | {"files": [os.path.normpath(text) for text in listed(files)], "nbar": _nbar(catalog.nbar)}


def _cosmology(cosmology: Cosmology | None) -> Settings:
    if cosmology is None or cosmology.table is None:
        return {"omega_m": cosmology and cosmology.omega_m}
    _ = cosmology.distances  # refuses a bad table
    return {"table": _digest(read_numbers(cosmology.table)[:, :2])}


def _files(sample: Resolved, data: Catalog, randoms: Source | None) -> Settings:
    with prefixing_errors(f"{sample.key('data', 'nbar')}: "):
        own = _catalog(data, sample.data.files)
    settings, cosmology = _within("data", own), data.cosmology
    if isinstance(randoms, Catalog):
        with prefixing_errors(f"{sample.key('randoms', 'nbar')}: "):
            theirs = _catalog(randoms, sample.randoms.files)
        differing = {key: "" if value is None else value for key, value in theirs.items() if value != own[key]}
        settings, cosmology = settings | _within("randoms", differing), cosmology or randoms.cosmology
    with prefixing_errors("cosmology.table: "):
        return settings | _within("cosmology", _cosmology(cosmology))


def _generator(data: Lognormal, randoms: Source | None) -> Settings:
    values = asdict(data.clustering) | {"seed": data.seed, "cell": data.cell, "nbar": data.region.nbar}
    for key in ("linear_power", "nbar"):
        values[key] = _digest(values[key]) if isinstance(values[key], tuple) else values[key]
    if data.systematic:
        values |= {"systematic_amplitude": data.systematic.amplitude, "systematic_k": data.systematic.k}
    if isinstance(data.region, CutSky) and isinstance(randoms, Randoms):
        values |= {key: getattr(data.region, key) for key in ("ra", "dec", "z", "p0", "padding")}
        values |= {"randoms_factor": randoms.factor, "shared_randoms": randoms.shared}
    return {"data.generator": "lognormal", "cosmology.omega_m": values.pop("omega_m"), **_within("generator", values)}


def _mesh(mesh: Mesh, spectrum: Spectrum) -> Settings:
    values = asdict(mesh)
    if mesh.box and not mesh.cell:
        values["size"] = mesh.fitted(spectrum.edges[-1]).size
    if spectrum.los and mesh.center == tuple(side / 2 for side in mesh.box):
        values["center"] = None
    return {key: v[0] if key in ("box", "size") and v and len(set(v)) == 1 else v for key, v in values.items()}


def sample_settings(sample: Resolved, data: Source, randoms: Source | None, mesh: Mesh, spectrum: Spectrum) -> Settings:
    if isinstance(data, Catalog):
        settings = _files(sample, data, randoms)
    else:
        assert isinstance(data, Lognormal)
        settings = _generator(data, randoms)
    if randoms:
        settings |= {
            "spectrum.normalization": normalization(spectrum, randoms.has_nbar),
            "spectrum.alpha": spectrum.alpha,
        }
    return settings | _within("mesh", _mesh(mesh, spectrum))


def campaign_settings(samples: dict[str, Settings], spectrum: Spectrum, cross: tuple[tuple[str, str], ...]) -> Settings:
    """A value that all samples share stands once, under its plain key."""
    even = spectrum.ells == tuple(range(0, spectrum.ells[-1] + 1, 2))
    values: Settings = {"ell_max": spectrum.ells[-1]} if even else {"ells": spectrum.ells}
    values |= {key: getattr(spectrum, key) for key in ("k_min", "k_max", "dk", "los")} | {"cross": cross or None}
    settings = {"samples": list(samples), **_within("spectrum", values)}
    for name, own in samples.items():
        for key, value in own.items():
            shared = all(other.get(key) == value for other in samples.values())
            settings[key if shared else f"{toml_key('samples', name)}.{key}"] = value
    return settings
