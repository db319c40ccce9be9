"""From a sample's keys to its generated mocks."""

import warnings
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from ensemble import doubts
from ensemble.catalogs.density import read_densities
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.mocks import cuts
from ensemble.mocks.galaxies import Galaxies
from ensemble.mocks.lognormal import Lognormal
from ensemble.mocks.randoms import Randoms
from ensemble.mocks.regions import Box, CutSky, Region
from ensemble.mocks.settings import Clustering, Systematic, TableRows
from ensemble.mocks.zeldovich import Zeldovich
from ensemble.theory.linear_table import read_linear_power
from flows.campaign.inheritance import Resolved
from flows.campaign.settings import Settings, digest, within
from flows.campaign.sources import located, picked, prefixing_errors

CUT_SKY_KEYS = ("ra", "dec", "z", "p0", "padding", "randoms_factor", "shared_randoms")
HIGHEST_SIGMA8 = 1.35  # a P in Mpc^3 gives about 1.45


def generated(
    sample: Resolved, folder: Path, mesh: Mesh, spectrum: Spectrum, name: str
) -> tuple[Galaxies, Randoms | None]:
    """The galaxies and the randoms of a generated sample. Samples with one `name` have the same Poisson noise."""
    _refuse_file_keys(sample)
    keys = sample.generator
    generator = Zeldovich if sample.data.generator == Zeldovich.generator else Lognormal
    omega_m = Clustering.omega_m if sample.cosmology.omega_m is None else sample.cosmology.omega_m
    default_cell = max(round(2.5 / spectrum.k_max, 2), 5.0)
    cell = default_cell if keys.cell is None else keys.cell
    factor = Randoms.factor if keys.randoms_factor is None else keys.randoms_factor
    shared = Randoms.shared if keys.shared_randoms is None else keys.shared_randoms
    seed = keys.seed or 0
    angle = keys.collision_angle or 0.0

    with prefixing_errors(sample.label):
        region = _box(sample, mesh, spectrum.los) if spectrum.los else _cut_sky(sample, folder, omega_m)
        clustering = _clustering(sample, folder, region, omega_m)
    data_cut = cuts.checked(region, sample.data.select, sample.key("data", "select"))
    randoms_cut = cuts.checked(region, sample.randoms.select, sample.key("randoms", "select"))
    with prefixing_errors(sample.label):
        data = generator(region, clustering, cell, seed, name, _systematic(sample), angle, select=data_cut)
        randoms = None if spectrum.los else replace(data.randoms(factor, shared), select=randoms_cut)
    if clustering.bias and data.nyquist < spectrum.edges[-1] * (1 - 1e-9):
        follow = "follow Kaiser's spectrum" if generator is Lognormal else "have the linear field's modes"
        message = (
            f"{sample.label}With generator.cell = {cell:g} the mocks {follow} only up to k = "
            f"{data.nyquist:.3g} h/Mpc, below spectrum.k_max. Lower either one to compare them with the model."
        )
        warnings.warn(message, EnsembleWarning, stacklevel=1)
    return data, randoms


def generator_settings(data: Galaxies, randoms: Randoms | None) -> Settings:
    """Of a generated sample. As for files, the randoms record their cut only if it differs from the data's."""
    values = asdict(data.clustering) | {"seed": data.seed, "cell": data.cell, "nbar": data.region.nbar}
    omega_m = values.pop("omega_m")
    for key in ("linear_power", "nbar"):
        if isinstance(values[key], tuple):
            values[key] = digest(values[key])
    if data.systematic:
        values |= {"systematic_amplitude": data.systematic.amplitude, "systematic_k": data.systematic.k}
    if data.collision_angle:
        values["collision_angle"] = data.collision_angle
    if randoms:
        sky = randoms.region
        values |= {"ra": sky.ra, "dec": sky.dec, "z": sky.z, "p0": sky.p0, "padding": sky.padding}
        values |= {"randoms_factor": randoms.factor, "shared_randoms": randoms.shared}

    settings = within("data", {"generator": data.generator, "select": data.select})
    if randoms and randoms.select != data.select:
        settings["randoms.select"] = randoms.select or ""
    return settings | {"cosmology.omega_m": omega_m} | within("generator", values)


def _refuse_file_keys(sample: Resolved) -> None:
    for table in ("data", "randoms"):
        stray = [key for key in getattr(sample, table).given() if key not in ("generator", "select")]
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
    stray = list(picked(keys, *CUT_SKY_KEYS))
    if stray:
        raise InputError(f"generator.{stray[0]} {conflict} Delete one of the two.")
    if isinstance(keys.nbar, list | str):
        raise InputError(f"generator.nbar {conflict} Give one number.")
    return Box(mesh.box, los, **picked(keys, "nbar"))


def _cut_sky(sample: Resolved, folder: Path, omega_m: float) -> CutSky:
    keys = sample.generator
    values = picked(keys, "ra", "dec", "z", "nbar", "p0", "padding")
    if isinstance(keys.nbar, str):
        with prefixing_errors("generator.nbar: "):
            z, nbar, texts = read_densities(located(keys.nbar, folder), takes_first=False)
        doubts.repeat(texts)
        values["nbar"] = _rows(z, nbar)
    elif isinstance(keys.nbar, list):
        values["nbar"] = tuple(map(tuple, keys.nbar))
    return CutSky(omega_m=omega_m, **values)


def _clustering(sample: Resolved, folder: Path, region: Region, omega_m: float) -> Clustering:
    keys = sample.generator
    values = picked(keys, "bias", "growth_rate", "redshift", "sigma8")
    if isinstance(region, CutSky):
        middle = round(sum(region.z) / 2, 6)
        values.setdefault("redshift", middle)
    if keys.linear_power:
        with prefixing_errors("generator.linear_power: "):
            linear = read_linear_power(located(keys.linear_power, folder))
        values["linear_power"] = _rows(*linear)
        if keys.sigma8 is None and linear.sigma8() > HIGHEST_SIGMA8:
            message = (
                f"{sample.label}generator.linear_power has sigma8 = {linear.sigma8():.3g}, where 0.8 is usual. "
                "Is its P in (Mpc/h)^3? Set generator.sigma8 to scale it, or to confirm that value."
            )
            warnings.warn(message, EnsembleWarning, stacklevel=1)
    return Clustering(omega_m=omega_m, **values)


def _systematic(sample: Resolved) -> Systematic | None:
    amplitude = sample.generator.systematic_amplitude
    k = sample.generator.systematic_k
    if not amplitude:
        return None
    if k is None:
        raise InputError("generator.systematic_amplitude needs generator.systematic_k, its wavenumber in h/Mpc.")
    return Systematic(amplitude, k)


def _rows(first: np.ndarray, second: np.ndarray) -> TableRows:
    return tuple(zip(first.tolist(), second.tolist(), strict=True))
