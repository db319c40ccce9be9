"""Read a campaign file, and refuse it if it contradicts itself. No catalog is opened."""

import json
import os
import warnings
from dataclasses import dataclass, field
from math import pi
from pathlib import Path
from typing import Any

import numpy as np

from ensemble import doubts, patterns
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.source import Source
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator.settings import MAX_ELL, ROUNDING, Mesh, Spectrum
from ensemble.mocks.lognormal import Lognormal
from ensemble.text import read_text
from ensemble.theory.kaiser import KaiserSpectrum
from flows.campaign.cluster import Cluster
from flows.campaign.document import read_document
from flows.campaign.inheritance import Resolved, expansion, resolve
from flows.campaign.settings import campaign_settings, sample_settings
from flows.campaign.sources import catalogs, generated, located, prefixing_errors
from flows.campaign.tables import Document
from flows.campaign.toml_text import toml_key

GENERATED_MOCKS = "1-100"


@dataclass(frozen=True)
class Sample:
    """A periodic box has no randoms. The mesh is as the file gives it, not yet fitted."""

    name: str
    data: Source
    randoms: Source | None
    mesh: Mesh


@dataclass(frozen=True)
class Campaign:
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

    def settings(self) -> dict[str, Any]:
        """All that affects the results and nothing else, under flat dotted keys."""
        return json.loads(self._settings)

    def expansion(self) -> str:
        """What the presets stand for, as TOML; empty without any."""
        return self._expansion

    def kaiser(self, sample: str | None = None) -> KaiserSpectrum | None:
        """The generator's model for a sample. Without a name, the one that all samples share, if there is one."""
        sources = [one.data for one in self.samples if sample in (None, one.name)]
        models = {source.clustering if isinstance(source, Lognormal) else None for source in sources}
        return model.kaiser() if len(models) == 1 and (model := models.pop()) else None


def load_campaign(path: str | os.PathLike[str]) -> Campaign:
    """Read and check a campaign file, or a folder's campaign.toml."""
    shown = Path(path) / "campaign.toml" if os.path.isdir(path) else Path(path)
    if not os.path.lexists(shown):
        raise InputError(f"{shown}: no such file. Check the path, or write a campaign file with `ensemble init`.")
    text, folder = read_text(shown), shown.parent.resolve()
    with prefixing_errors(f"{shown}: "):
        document = read_document(text)
        silence = doubts.checked_names(document.silence)
    with prefixing_errors(f"{shown}: "), doubts.silenced(silence):
        resolved = [resolve(document, name, keys) for name, keys in document.samples.items()]
        resolved = resolved or [resolve(document, "all", None)]
        spectrum = _spectrum(resolved)
        _require_used(document, resolved, spectrum)
        samples = tuple(_sample(keys, folder, spectrum) for keys in resolved)
        cross = _cross(document, samples)
        own = {
            s.name: sample_settings(keys, s.data, s.randoms, s.mesh, spectrum)
            for keys, s in zip(resolved, samples, strict=True)
        }
        return Campaign(
            folder / shown.name,
            text,
            located(document.store, folder),
            _mocks(document, samples),
            samples,
            spectrum,
            cross,
            document.cluster,
            json.dumps(campaign_settings(own, spectrum, cross), allow_nan=False),
            expansion(document, resolved),
            silence,
        )


def _spectrum(samples: list[Resolved]) -> Spectrum:
    for table, key in (("spectrum", "los"), ("cosmology", "omega_m")):
        if len({getattr(getattr(sample, table), key) for sample in samples}) > 1:
            raise InputError(f"The samples' presets differ in {table}.{key}. Set it for the whole campaign.")
    values = samples[0].spectrum.given()
    values.pop("cross", None)
    for key, example in (("k_max", 0.2), ("dk", 0.01)):
        if key not in values:
            raise InputError(f"spectrum.{key} is missing. Add it to [spectrum], in h/Mpc, as in {key} = {example}.")
    if (ell_max := values.pop("ell_max", None)) is not None:
        if "ells" in values:
            raise InputError("spectrum.ell_max and spectrum.ells both choose the multipoles; keep one of them.")
        if ell_max % 2 or not 0 <= ell_max <= MAX_ELL:
            raise InputError(
                f"spectrum.ell_max is {ell_max}; give an even number from 0 to {MAX_ELL}. For odd multipoles, list "
                "them all, as in ells = [0, 1, 2, 3]."
            )
        values["ells"] = range(0, ell_max + 1, 2)
    return Spectrum(**values)


def _require_used(document: Document, samples: list[Resolved], spectrum: Spectrum) -> None:
    """A table that would be ignored is a mistake."""
    for sample in samples:
        own = sample.overrides
        randoms = [*document.randoms.given(), *(own.randoms.given() if own else ())]
        if spectrum.los and randoms:
            raise InputError(
                f"spectrum.los makes a periodic box, which takes no randoms, but {sample.key('randoms', randoms[0])} "
                "is set. Delete los for a survey, or the randoms for a box."
            )
        if not sample.data.generator:
            unused = not any(other.data.generator for other in samples)
            for key in sample.generator.given() if unused else own.generator.given() if own else ():
                raise InputError(
                    f'{sample.key("generator", key)} has no effect without generator = "lognormal" in [data]. '
                    "Add that, or delete the generator's keys."
                )


def _mesh(sample: Resolved, spectrum: Spectrum) -> Mesh:
    mesh = Mesh(**sample.mesh.given())
    if mesh.cell and not mesh.box and spectrum.k_max > pi / mesh.cell * (1 + ROUNDING):
        raise InputError(
            f"spectrum.k_max reaches {spectrum.k_max:g} h/Mpc, above the mesh's Nyquist frequency of "
            f"{pi / mesh.cell:.4g}. Lower it, or set mesh.cell = {np.floor(100 * pi / spectrum.k_max) / 100:g} or less."
        )
    if spectrum.los or mesh.box:
        mesh.fitted(spectrum.k_max)
    return mesh


def _sample(keys: Resolved, folder: Path, spectrum: Spectrum) -> Sample:
    name = keys.name
    if not (0 < len(name) <= 100 and name == name.strip() and name.isprintable()) or set(name) & set("*+"):
        raise InputError(
            f"{toml_key('samples', name[:100])}: rename this sample. A name has 1 to 100 printable characters, with no "
            'blank at its ends, and no "*" or "+", which join names.'
        )
    with prefixing_errors(keys.label):
        mesh = _mesh(keys, spectrum)
    data, randoms = (
        generated(keys, folder, mesh, spectrum) if keys.data.generator else catalogs(keys, folder, spectrum.los)
    )
    if spectrum.normalization == "nbar" and not (randoms or data).has_nbar:
        raise InputError(
            f'{keys.label}spectrum.normalization is "nbar", but {"randoms" if data.has_nbar else "data"}.nbar is not '
            'set. Set it, or use normalization = "mesh".'
        )
    return Sample(name, data, randoms, mesh)


def _cross(document: Document, samples: tuple[Sample, ...]) -> tuple[tuple[str, str], ...]:
    by_name, pairs = {sample.name: sample for sample in samples}, []
    for a, b in document.spectrum.cross or ():
        for name in {a, b} - set(by_name):
            raise InputError(
                f"spectrum.cross names {name!r}, which is no sample. The samples are {', '.join(by_name)}."
            )
        if a == b or (a, b) in pairs:
            raise InputError(
                f"spectrum.cross repeats {a if a == b else f'{a}*{b}'}. List pairs of two samples, each once."
            )
        if by_name[a].mesh != by_name[b].mesh:
            raise InputError(f"spectrum.cross needs one mesh for {a} and {b}. Move their mesh keys to [mesh].")
        one, other = by_name[a].data, by_name[b].data
        if isinstance(one, Lognormal) and isinstance(other, Lognormal) and one.matter != other.matter:
            message = f"{a} and {b} differ in the generator's seed, cell or region, so their cross spectrum is noise."
            warnings.warn(message, EnsembleWarning, stacklevel=1)
        pairs.append((a, b))
    return tuple(pairs)


def _mocks(document: Document, samples: tuple[Sample, ...]) -> tuple[int, ...]:
    wanted = document.data.mocks
    files = [text for sample in samples if isinstance(sample.data, Catalog) for text in sample.data.files]
    numbered = list(dict.fromkeys(filter(patterns.has_mock, files)))
    constant = [sample.name for sample in samples if sample.data.shared]
    if constant and len(constant) < len(samples):
        message = f"The data.files of sample {constant[0]} have no {{mock}}, so it is the same in every mock."
        warnings.warn(message, EnsembleWarning, stacklevel=1)
    if wanted is None and files and (numbered or len(constant) == len(samples)):
        found = {mock for text in numbered or files for mock in patterns.find_mocks(text)}
        if not found:
            raise InputError(
                f"data.files: no file matches {(numbered or files)[0]}. Paths are relative to the campaign file; write "
                "the mock's number as {mock}, or as {mock:04d} if zeros pad it to four digits."
            )
        return tuple(sorted(found))
    with prefixing_errors("data."):
        text = GENERATED_MOCKS if wanted is None else wanted if isinstance(wanted, str) else ",".join(map(str, wanted))
        mocks = patterns.parse_mocks(text)
    if len(mocks) > 1 and len(constant) == len(samples):
        raise InputError(
            "data.mocks lists several mocks, but data.files has no {mock}, so all would be the same. Put {mock} where "
            "the number stands in the files' names."
        )
    return mocks
