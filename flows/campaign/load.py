"""Read a campaign file, and refuse it if it contradicts itself. No catalog is opened."""

import json
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import pi
from pathlib import Path

import numpy as np

from ensemble import doubts, patterns
from ensemble.catalogs.source import Source
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.settings import MAX_ELL, ROUNDING, Mesh, Spectrum, normalization, require_smooth_assignment
from ensemble.store.geometry import FieldBox
from ensemble.store.layout import OBSERVED, THE_SURVEY
from ensemble.text import read_text
from ensemble.theory.distances import Cosmology
from ensemble.theory.kaiser import KaiserSpectrum
from flows.campaign.cluster import Cluster
from flows.campaign.document import read_document
from flows.campaign.generated import generated, generator_settings
from flows.campaign.inheritance import Resolved, expansion, resolve
from flows.campaign.observed import observed_keys
from flows.campaign.reconstruction import DensityField, density_field, reconstruction_settings
from flows.campaign.settings import Settings, campaign_settings, estimator_settings, file_settings, shifted_settings
from flows.campaign.sources import catalogs, cosmology_of, located, prefixing_errors, shifted_catalog
from flows.campaign.tables import ALL_AXES, DataKeys, Document, SampleKeys
from flows.campaign.toml_text import toml_key
from flows.campaign.twins import galaxy_names

GENERATED_MOCKS = "1-100"


@dataclass(frozen=True)
class Sample:
    """A periodic box has no randoms. The mesh is as the file gives it, not yet fitted.

    A sample that we reconstruct has a `field`, and one that was reconstructed elsewhere has `shifted` randoms.
    """

    name: str
    data: Source
    randoms: Source | None
    mesh: Mesh
    field: DensityField | None = None
    shifted: Source | None = None
    theta_cut: float | None = None  # degrees
    cosmology: Cosmology | None = None  # this or the next gives its effective redshift
    redshift: float | None = None  # of a box
    field_box: FieldBox | None = None  # only of the survey itself: where its mocks were reconstructed

    @property
    def is_shifted(self) -> bool:
        """Whether it is measured after a reconstruction."""
        return bool(self.field or self.shifted)

    def kaiser(self) -> KaiserSpectrum | None:
        """The generator's model. RecIso removes part of the anisotropy, so it has none."""
        is_isotropised = self.field and self.field.settings.convention == "reciso"
        return None if is_isotropised else self.data.kaiser()


@dataclass(frozen=True)
class Campaign:
    """A checked campaign file: its `path` and `text`, and all that it asks for. `cross` holds pairs of samples."""

    path: Path
    text: str = field(repr=False)
    store: Path
    mocks: tuple[int, ...] = field(repr=False)
    samples: tuple[Sample, ...]
    spectrum: Spectrum
    cross: tuple[tuple[str, str], ...]
    cluster: Cluster
    _settings: str = field(repr=False)
    _expansion: str = field(repr=False)
    silence: tuple[str, ...] = ()  # names of warnings
    other_axes: tuple["Campaign", ...] = field(default=(), repr=False)  # a box along x and y, to average with z
    observed: "Campaign | None" = field(default=None, repr=False)  # the survey itself, as a campaign of one mock
    store_of_mocks: Path | None = None  # only in that campaign

    @property
    def painted_folder(self) -> Path:
        """Where painted shared randoms are kept until the campaign is complete."""
        return self.store.with_name(f"{self.store.name}.painted")

    @property
    def survey_store(self) -> Path:
        return self.store / OBSERVED

    def spectrum_of(self, sample: Sample) -> Spectrum:
        """The campaign's poles and bins, with a sample's angular cut."""
        return replace(self.spectrum, theta_cut=sample.theta_cut)

    def chosen_to_redo(self, redo: str | int | Iterable[int] | None) -> tuple[int, ...]:
        """The mocks that a user asks to have measured again, all of which must be the campaign's."""
        if redo is None:
            return ()
        parts = [redo] if isinstance(redo, str) or not isinstance(redo, Iterable) else list(redo)
        with prefixing_errors("redo "):
            chosen = patterns.parse_mocks(",".join(map(str, parts))) if parts else ()
        unknown = set(chosen).difference(self.mocks)
        if unknown:
            raise InputError(
                f"redo: {self.path.name} has no mock {patterns.format_mocks(unknown)[:200]}. Choose among "
                f"{patterns.format_mocks(self.mocks)[:200]}."
            )
        return chosen

    def settings(self) -> Settings:
        """All that affects the results and nothing else, under flat dotted keys."""
        return json.loads(self._settings)

    def expansion(self) -> str:
        """What the presets stand for, as TOML; empty without any."""
        return self._expansion

    def kaiser(self, sample: str | None = None) -> KaiserSpectrum | None:
        """The generator's model for a sample. Without a name, the one that all samples share, if there is one."""
        models = [each.kaiser() for each in self.samples if sample in (None, each.name)]
        if models and all(_is_same_model(models[0], model) for model in models):
            return models[0]
        return None


def load_campaign(path: str | os.PathLike[str]) -> Campaign:
    """Read and check a campaign file. No catalog is opened.

    Args:
        path: The file, or a folder that holds a campaign.toml.

    Returns:
        The campaign, with each sample's keys resolved into sources and a mesh.

    Raises:
        InputError: The file is missing, has an unknown key or a bad value, or contradicts itself.
    """
    return load_keys(Path(path) / "campaign.toml" if os.path.isdir(path) else Path(path))


def load_keys(path: Path, mocks: list[int] | None = None) -> Campaign:
    """The campaign in a file. Unless it lists its mocks, these stand in for those on disk, which may be gone."""
    if not os.path.lexists(path):
        raise InputError(f"{path}: no such file. Check the path, or write a campaign file with `ensemble init`.")
    text = read_text(path)
    with prefixing_errors(f"{path}: "):
        document = read_document(text)
        if mocks and document.data.mocks is None:
            document = document.model_copy(update={"data": document.data.model_copy(update={"mocks": mocks})})
        silence = doubts.checked_names(document.silence)
        with doubts.silenced(silence):
            return _campaign(path.parent.resolve() / path.name, text, document, silence)


def _campaign(path: Path, text: str, document: Document, silence: tuple[str, ...]) -> Campaign:
    if document.samples:
        resolved = [resolve(document, name, overrides) for name, overrides in document.samples.items()]
    else:
        resolved = [resolve(document, "all", None)]
    spectrum = _spectrum(resolved)
    _require_used(document, resolved, spectrum)
    campaign = _along_its_axes(path, text, document, resolved, spectrum, silence)
    if not (document.observed or any(keys.overrides and keys.overrides.observed for keys in resolved)):
        return campaign
    with prefixing_errors("[observed]: "):
        return replace(campaign, observed=_observed(campaign, document, resolved))


def _observed(mocks: Campaign, document: Document, resolved: list[Resolved]) -> Campaign:
    """The campaign that measures the survey itself as the `mocks` are measured."""
    omega_m = mocks.settings().get("cosmology.omega_m")
    observed_samples = [observed_keys(document, keys, omega_m) for keys in resolved]
    norms = [_normalization(sample, mocks.spectrum) for sample in mocks.samples]
    spectrum = replace(mocks.spectrum, normalization=norms[0]) if len(set(norms)) == 1 else mocks.spectrum
    one_mock = document.model_copy(update={"data": DataKeys(mocks=[THE_SURVEY])})
    observed = _along_its_axes(mocks.path, mocks.text, one_mock, observed_samples, spectrum, mocks.silence)
    is_generated = not all(sample.data.files for sample in observed.samples)
    if is_generated and THE_SURVEY in mocks.mocks:
        raise InputError(f"A generated survey is mock {THE_SURVEY}, but so is one of the mocks. Start data.mocks at 1.")
    for sample, norm in zip(observed.samples, norms, strict=True):
        if _normalization(sample, spectrum) != norm:
            raise InputError(f"Sample {sample.name} needs an nbar both here and in the mocks, or in neither.")
    return replace(observed, store=mocks.survey_store, store_of_mocks=mocks.store)


def _normalization(sample: Sample, spectrum: Spectrum) -> str | None:
    return normalization(spectrum, sample.randoms.has_nbar) if sample.randoms else None


def _along_its_axes(
    path: Path, text: str, document: Document, resolved: list[Resolved], spectrum: Spectrum, silence: tuple[str, ...]
) -> Campaign:
    """The campaign, with those of a box's other two axes if all three are asked for."""
    campaign = _along_axis(path, text, document, resolved, spectrum, silence)
    if resolved[0].spectrum.los != ALL_AXES:
        return campaign

    _require_cubes(campaign)
    with warnings.catch_warnings(action="ignore", category=EnsembleWarning):  # the first axis gave them
        others = [_along_axis(path, text, document, resolved, replace(spectrum, los=los), silence) for los in "xy"]
    return replace(campaign, other_axes=tuple(others), _settings=_settings_of_all_axes([*others, campaign]))


def _require_cubes(campaign: Campaign) -> None:
    for sample in campaign.samples:
        mesh = sample.mesh.fitted(campaign.spectrum.edges[-1])
        if len(set(mesh.box)) > 1 or len(set(mesh.size)) > 1:
            raise InputError(
                'spectrum.los = "xyz" needs three axes that are alike. Give one mesh.box and one mesh.size.'
            )


def _settings_of_all_axes(campaigns: list[Campaign]) -> str:
    """A key that differs between x, y and z lists its three values."""
    each = [campaign.settings() for campaign in campaigns]
    settings = {}
    for key, value in each[-1].items():
        values = [one.get(key) for one in each]
        settings[key] = value if values.count(value) == len(values) else values
    return json.dumps(settings | {"spectrum.los": ALL_AXES})


def _along_axis(
    path: Path, text: str, document: Document, resolved: list[Resolved], spectrum: Spectrum, silence: tuple[str, ...]
) -> Campaign:
    """The campaign, with the one line of sight that `spectrum` has."""
    folder = path.parent
    samples = []
    settings_by_sample = {}
    galaxies_of = galaxy_names(resolved)
    for keys in resolved:
        sample, settings = _sample(keys, folder, spectrum, galaxies_of[keys.name])
        samples.append(sample)
        settings_by_sample[sample.name] = settings
    _doubt_repeated_reconstruction(samples, settings_by_sample)
    cross = _cross(document, samples)
    return Campaign(
        path,
        text,
        store=located(document.store, folder),
        mocks=_mocks(document, samples),
        samples=tuple(samples),
        spectrum=spectrum,
        cross=cross,
        cluster=document.cluster,
        _settings=json.dumps(campaign_settings(settings_by_sample, spectrum, cross), allow_nan=False),
        _expansion=expansion(document, resolved),
        silence=silence,
    )


def _is_same_model(a: KaiserSpectrum | None, b: KaiserSpectrum | None) -> bool:
    if a is None or b is None:
        return False
    has_same_table = np.array_equal(a.k, b.k) and np.array_equal(a.power, b.power)
    return has_same_table and a.b1_sigma8 == b.b1_sigma8 and a.f_sigma8 == b.f_sigma8


def _spectrum(samples: list[Resolved]) -> Spectrum:
    """The poles and bins, which all samples share."""
    _require_agreement("spectrum.los", {sample.spectrum.los for sample in samples})
    _require_agreement("cosmology.omega_m", {sample.cosmology.omega_m for sample in samples})
    values = samples[0].spectrum.given()
    values.pop("cross", None)
    values.pop("theta_cut", None)
    if values.get("los") == ALL_AXES:
        values["los"] = "z"
    ell_max = values.pop("ell_max", None)
    if ell_max is not None:
        if "ells" in values:
            raise InputError("spectrum.ell_max and spectrum.ells both choose the multipoles; keep one of them.")
        if ell_max % 2 or not 0 <= ell_max <= MAX_ELL:
            raise InputError(
                f"spectrum.ell_max is {ell_max}; give an even number from 0 to {MAX_ELL}. For odd multipoles, list "
                "them all, as in ells = [0, 1, 2, 3]."
            )
        values["ells"] = range(0, ell_max + 1, 2)
    spectrum = Spectrum(values.pop("k_max", None), values.pop("dk", None), **values)
    if spectrum.is_midpoint and any(ell % 2 for ell in spectrum.ells) and not samples[0].spectrum.cross:
        raise InputError(
            'With spectrum.line_of_sight = "midpoint", the odd poles of a sample with itself are exactly zero. '
            "Leave them out of spectrum.ells, or add the pair of samples that you mean to spectrum.cross."
        )
    return spectrum


def _require_agreement(key: str, values: set[object]) -> None:
    if len(values) > 1:
        raise InputError(f"The samples' presets differ in {key}. Set it for the whole campaign.")


def _require_used(document: Document, samples: list[Resolved], spectrum: Spectrum) -> None:
    """A table that would be ignored is a mistake."""
    some_are_generated = any(sample.data.generator for sample in samples)
    for sample in samples:
        own = sample.overrides or SampleKeys()
        randoms_keys = [*document.randoms.given(), *own.randoms.given()]
        if spectrum.los and randoms_keys:
            key = sample.key("randoms", randoms_keys[0])
            raise InputError(
                f"spectrum.los makes a periodic box, which takes no randoms, but {key} is set. "
                "Delete los for a survey, or the randoms for a box."
            )
        # The campaign's [generator] may be there for another sample.
        generator = own.generator if some_are_generated else sample.generator
        generator_keys = list(generator.given())
        if generator_keys and not sample.data.generator:
            key = sample.key("generator", generator_keys[0])
            raise InputError(
                f'{key} has no effect without generator = "lognormal" or "zeldovich" in [data]. '
                "Add that, or delete the generator's keys."
            )


def _sample(keys: Resolved, folder: Path, spectrum: Spectrum, galaxies_name: str) -> tuple[Sample, Settings]:
    """A sample, and those of its settings that affect results."""
    _require_good_name(keys.name)
    with prefixing_errors(keys.label):
        mesh = _mesh(keys, spectrum)
        spectrum = replace(spectrum, theta_cut=keys.spectrum.theta_cut)
    if keys.data.generator:
        if keys.shifted:
            raise InputError(f"{keys.label}[shifted] is for files, but data.generator makes the mocks. Delete it.")
        galaxies, points = generated(keys, folder, mesh, spectrum, galaxies_name)
        clustering = galaxies.clustering
        sample = Sample(
            keys.name, galaxies, points, mesh, cosmology=Cosmology(clustering.omega_m), redshift=clustering.redshift
        )
        settings = generator_settings(galaxies, points)
        if galaxies_name != keys.name:
            settings["generator.same_galaxies_as"] = galaxies_name
    else:
        data, randoms = catalogs(keys, folder, spectrum.los)
        sample = Sample(keys.name, data, randoms, mesh, cosmology=cosmology_of(keys, folder), redshift=data.redshift)
        settings = file_settings(keys, data, randoms)
        if keys.shifted:
            shifted = shifted_catalog(keys, folder, spectrum.los, [data, randoms] if randoms else [data])
            sample = replace(sample, shifted=shifted)
            settings |= shifted_settings(keys, shifted, randoms or data)

    sample = replace(sample, field=density_field(keys, sample.data, sample.randoms), theta_cut=spectrum.theta_cut)
    settings |= reconstruction_settings(keys, sample.field)
    if sample.field and spectrum.los:
        with prefixing_errors(keys.label):
            require_smooth_assignment(mesh)
    if spectrum.normalization == "nbar" and not (sample.randoms or sample.data).has_nbar:
        table = "randoms" if sample.data.has_nbar else "data"
        raise InputError(
            f'{keys.label}spectrum.normalization is "nbar", but {table}.nbar is not set. '
            'Set it, or use normalization = "mesh".'
        )
    return sample, settings | estimator_settings(sample.randoms, mesh, spectrum)


def _doubt_repeated_reconstruction(samples: list[Sample], settings: dict[str, Settings]) -> None:
    """A sample that was meant to stay as observed inherits [reconstruction] like any other."""
    first_of_kind: dict[str, str] = {}
    for sample in samples:
        first = first_of_kind.setdefault(json.dumps(settings[sample.name], sort_keys=True), sample.name)
        if sample.is_shifted and first != sample.name:
            table = "reconstruction" if sample.field else "shifted"
            message = (
                f"The samples {first} and {sample.name} are the same, and both are measured after reconstruction. "
                f"To keep one as observed, set {toml_key('samples', first, table)} = false."
            )
            warnings.warn(message, EnsembleWarning, stacklevel=1)


def _require_good_name(name: str) -> None:
    is_tidy = 0 < len(name) <= 100 and name == name.strip() and name.isprintable()
    if not is_tidy or "*" in name or "+" in name:
        raise InputError(
            f"{toml_key('samples', name[:100])}: rename this sample. A name has 1 to 100 printable characters, with no "
            'blank at its ends, and no "*" or "+", which join names.'
        )


def _mesh(sample: Resolved, spectrum: Spectrum) -> Mesh:
    """The mesh as given, checked against k_max as far as that can be done without the catalogs."""
    mesh = Mesh(**sample.mesh.given())
    if mesh.cell and not mesh.box:
        nyquist = pi / mesh.cell
        if spectrum.k_max > nyquist * (1 + ROUNDING):
            largest_cell = np.floor(100 * pi / spectrum.k_max) / 100
            raise InputError(
                f"spectrum.k_max reaches {spectrum.k_max:g} h/Mpc, above the mesh's Nyquist frequency of "
                f"{nyquist:.4g}. Lower it, or set mesh.cell = {largest_cell:g} or less."
            )
    if spectrum.los or mesh.box:
        mesh.fitted(spectrum.k_max)  # refuses a mesh that is too coarse
    return mesh


def _cross(document: Document, samples: list[Sample]) -> tuple[tuple[str, str], ...]:
    """The pairs of samples whose cross spectra are wanted."""
    by_name = {sample.name: sample for sample in samples}
    pairs = []
    for a, b in document.spectrum.cross or ():
        for name in (a, b):
            if name not in by_name:
                known = ", ".join(by_name)
                raise InputError(f"spectrum.cross names {name!r}, which is no sample. The samples are {known}.")
        if a == b or (a, b) in pairs:
            repeated = a if a == b else f"{a}*{b}"
            raise InputError(f"spectrum.cross repeats {repeated}. List pairs of two samples, each once.")
        _check_pair(by_name[a], by_name[b])
        pairs.append((a, b))
    return tuple(pairs)


def _check_pair(a: Sample, b: Sample) -> None:
    both = f"{a.name} and {b.name}"
    if a.mesh != b.mesh:
        raise InputError(f"spectrum.cross needs one mesh for {both}. Move their mesh keys to [mesh].")
    if a.theta_cut != b.theta_cut:
        raise InputError(f"spectrum.cross needs one theta_cut for {both}. Give them the same, or none.")
    if a.data.matter and b.data.matter and a.data.matter != b.data.matter:
        message = f"{both} differ in their generator, seed, cell or region, so their cross spectrum is noise."
        warnings.warn(message, EnsembleWarning, stacklevel=1)


def _mocks(document: Document, samples: list[Sample]) -> tuple[int, ...]:
    """The numbers that data.mocks lists, or else those that have files."""
    constant = [sample.name for sample in samples if sample.data.shared]
    all_are_constant = len(constant) == len(samples)
    if constant and not all_are_constant:
        message = f"The data.files of sample {constant[0]} have no {{mock}}, so it is the same in every mock."
        warnings.warn(message, EnsembleWarning, stacklevel=1)

    wanted = document.data.mocks
    if wanted is None:
        files = [pattern for sample in samples for pattern in sample.data.files]
        deciding = files if all_are_constant else list(filter(patterns.has_mock, files))
        if deciding:
            return _mocks_on_disk(deciding)
        wanted = GENERATED_MOCKS
    text = wanted if isinstance(wanted, str) else ",".join(map(str, wanted))
    with prefixing_errors("data."):
        mocks = patterns.parse_mocks(text)
    if len(mocks) > 1 and all_are_constant:
        raise InputError(
            "data.mocks lists several mocks, but data.files has no {mock}, so all would be the same. Put {mock} where "
            "the number stands in the files' names."
        )
    return mocks


def _mocks_on_disk(files: list[str]) -> tuple[int, ...]:
    """The mocks for which any of these patterns matches a file."""
    found: set[int] = set()
    for pattern in set(files):
        found.update(patterns.find_mocks(pattern))
    if not found:
        raise InputError(
            f"data.files: no file matches {files[0]}. Paths are relative to the campaign file; write "
            "the mock's number as {mock}, or as {mock:04d} if zeros pad it to four digits."
        )
    return tuple(sorted(found))
