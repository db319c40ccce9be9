"""Write a first campaign file: from a look at the catalogs, from a preset, or with generated mocks."""

import os
from dataclasses import dataclass
from math import ceil, pi
from pathlib import Path

from ensemble import doubts, patterns
from ensemble.catalogs.presets.preset import Preset, load_preset
from ensemble.errors import InputError
from ensemble.whole_files import write_whole
from flows.campaign.load import load_campaign
from flows.campaign.sources import listed
from flows.campaign.starter import presets
from flows.campaign.starter.draft import Draft
from flows.campaign.starter.samples import draft_samples


@dataclass(frozen=True)
class Started:
    """The file written, what was chosen and why, the keys still `needed`, and what else stops it from running."""

    path: Path
    choices: dict[str, str]
    needed: dict[str, str]
    problem: str | None


def init(
    path: str | os.PathLike[str] | None = None,
    *,
    preset: str | None = None,
    out: str | os.PathLike[str] = "campaign.toml",
) -> Started:
    """Write a commented campaign file.

    `path` is a catalog, a folder of them, or a pattern with {mock}. `preset` names a known suite; by default it is
    told from the files' names. With neither, the campaign generates its own mocks. `out` is never overwritten.

    Returns the choices made and the questions left, by dotted key. The file marks each question NEEDED.
    """
    target = Path(out)
    _require_new(target)
    suite = load_preset(preset) if preset else None
    draft = Draft()
    store = "spectra" if target.stem == "campaign" else target.stem
    draft.put("store", f"{store}.zarr", "where the spectra go")
    if path is not None:
        # Warnings about guesses that are dropped would mislead. `plan` gives those about the one that is kept.
        with doubts.collected():
            draft.update(draft_samples(Path(os.path.abspath(path)), suite, target.parent.resolve()))
    elif suite:
        _put_preset_alone(draft, suite)
    else:
        _put_generator(draft)
    _put_bins(draft)
    if _has_shared_randoms(draft):
        draft.put("mesh.assignment", "pcs", "more accurate than the default, and cheap with shared randoms")

    content = draft.text().encode(errors="replace")
    _require_new(target)  # the look at the catalogs took a while
    write_whole([(target, content)])
    problem = draft.problem
    if not problem and not draft.needed:
        problem = _problem(target)
    return Started(target, draft.choices, draft.needed, problem)


def _require_new(target: Path) -> None:
    if os.path.lexists(target):
        raise InputError(f"{target} exists, and is left as it is. Name a new file with --out.")


def _problem(path: Path) -> str | None:
    """Why a campaign file does not load, or does not suit the headers of its first mock. None if all is well."""
    try:
        campaign = load_campaign(path)
        for sample in campaign.samples:
            for source in (sample.data, sample.randoms, sample.shifted):
                if source:
                    source.check(campaign.mocks[0])
    except InputError as error:
        return str(error)
    return None


def _put_preset_alone(draft: Draft, suite: Preset) -> None:
    draft.ask("data.files", 'The catalogs, as in "mocks/galaxies_{mock:04d}.fits".')
    if presets.is_survey(suite):
        draft.ask("randoms.files", "The randoms; with {mock} in the name, each mock has its own.")
    presets.choose_preset(draft, suite, recognised=False)


def _put_generator(draft: Draft) -> None:
    draft.choose("data.generator", "lognormal", "No catalog was named, so the campaign makes its own mocks.")
    draft.put("data.mocks", "1-100")
    draft.put("generator.seed", 0, "a seed and a mock's number fix its galaxies")
    draft.put("generator.ra", [150, 200], "degrees")
    draft.put("generator.dec", [0, 30], "degrees")
    draft.put("generator.z", [0.4, 0.6], "redshifts")
    draft.put("generator.nbar", 3e-4, "galaxies in a (Mpc/h)^3")
    draft.put("generator.bias", 2.0)
    draft.put("cosmology.omega_m", 0.31, "flat LCDM")


def _has_shared_randoms(draft: Draft) -> bool:
    """Whether every sample is known to have one set for all its mocks, as the generator has."""
    if draft.value("data.generator"):
        return True
    keys = [key for key in draft.entries if key.endswith(("randoms.files", "shifted.files"))]
    if not keys or any(key in draft.needed for key in keys):
        return False
    files = [pattern for key in keys for pattern in listed(draft.value(key))]
    return not any(map(patterns.has_mock, files))


def _put_bins(draft: Draft) -> None:
    """Bins of 0.01 h/Mpc, or wider in a box so small that they would be narrower than its fundamental."""
    side = draft.value("mesh.box")
    fundamental = 2 * pi / side if side else 0
    dk = max(ceil(100 * fundamental), 1) / 100
    draft.put("mesh.size", None, "cells a side; by default enough for k_max")
    draft.put("spectrum.ell_max", 4, "even multipoles up to this one")
    draft.put("spectrum.k_min", dk)
    draft.put("spectrum.k_max", round(max(0.2, 10 * dk), 2))
    draft.put("spectrum.dk", dk)
