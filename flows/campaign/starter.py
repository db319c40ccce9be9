"""Write a first campaign file: from a look at the catalogs, from a preset, or with generated mocks."""

import os
from dataclasses import dataclass
from math import ceil, pi
from pathlib import Path

from ensemble import patterns
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.presets.preset import Preset, load_preset, recognize
from ensemble.errors import InputError
from flows.campaign.columns import Layout, choose_coordinates, choose_weights, look, measure_box
from flows.campaign.discovery import Series, find_data, find_randoms
from flows.campaign.draft import Draft
from flows.campaign.load import load_campaign
from flows.campaign.toml_text import toml_value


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
    """Write a commented campaign file for a catalog, a folder or a pattern; without any, one that generates mocks."""
    target, draft = Path(out), Draft()
    if os.path.lexists(target):
        raise InputError(f"{target} exists, and is left as it is. Name a new file with --out.")
    suite = load_preset(preset) if preset else None
    draft.put("store", f"{'spectra' if target.stem == 'campaign' else target.stem}.zarr", "where the spectra go")
    if path is not None:
        _from_files(draft, Path(os.path.abspath(path)), suite, target.parent.resolve())
    elif suite:
        draft.ask("data.files", 'The catalogs, as in "mocks/galaxies_{mock:04d}.fits".')
        if "sky" in suite.tables["data"]:
            draft.ask("randoms.files", "The randoms; with {mock} in the name, each mock has its own.")
        _from_preset(draft, suite, "")
    else:
        _generated(draft)
    _bins(draft)
    content = draft.text().encode(errors="replace")
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("xb") as file:
        file.write(content)
    return Started(target, draft.choices, draft.needed, None if draft.needed else _problem(target))


def _problem(path: Path) -> str | None:
    try:
        campaign = load_campaign(path)
        for source in (campaign.samples[0].data, campaign.samples[0].randoms):
            if isinstance(source, Catalog):
                source.check(campaign.mocks[0])
    except InputError as error:
        return str(error)
    return None


def _generated(draft: Draft) -> None:
    draft.choose("data.generator", "lognormal", "No catalog was named, so the campaign makes its own mocks.")
    draft.put("data.mocks", "1-100")
    draft.put("generator.seed", 0, "a seed and a mock's number fix its galaxies")
    draft.put("generator.ra", [150, 200], "degrees")
    draft.put("generator.dec", [0, 30], "degrees")
    draft.put("generator.z", [0.4, 0.6], "redshifts")
    draft.put("generator.nbar", 3e-4, "galaxies in a (Mpc/h)^3")
    draft.put("generator.bias", 2.0)
    draft.put("cosmology.omega_m", 0.31, "flat LCDM")


def _bins(draft: Draft) -> None:
    side = draft.entries.get("mesh.box", (None,))[0]
    dk = max(ceil(200 * pi / side) / 100, 0.01) if side else 0.01
    draft.put("mesh.size", None, "cells a side; by default enough for k_max")
    draft.put("spectrum.ell_max", 4, "even multipoles up to this one")
    draft.put("spectrum.k_min", dk)
    draft.put("spectrum.k_max", round(max(0.2, 10 * dk), 2))
    draft.put("spectrum.dk", dk)


def _written(series: Series, folder: Path) -> str:
    """The pattern relative to the campaign file, unless it lies far from it."""
    root = os.path.relpath(series.root.resolve(), folder)
    root = str(series.root) if root.startswith("../../..") else root
    return series.pattern if root == "." else f"{patterns.escape(root)}/{series.pattern}"


def _passed_over(others: list[Series], folder: Path) -> str:
    names = ", ".join(_written(series, folder) for series in others[:4])
    return f" Also found, and not used: {names}{', and more' * (len(others) > 4)}." * bool(others)


def _pick(candidates: list[Series], suite: Preset | None) -> tuple[Series, Preset | None, Layout | None]:
    """The first series that a preset knows, or else the first with coordinates, or else the first that opens."""
    for series in candidates[:100]:
        known = recognize(series.example)
        if known and suite in (None, known):
            return series, known, None
    if suite:
        return candidates[0], suite, None
    opened, errors = [], []
    for series in candidates[:20]:
        try:
            layout = look(series.example)
        except InputError as error:
            errors.append(error)
            continue
        opened.append((series, None, layout))
        if layout.sky or layout.position:
            return opened[-1]
    if not opened:
        raise errors[0]
    return opened[0]


def _from_files(draft: Draft, path: Path, wanted: Preset | None, folder: Path) -> None:
    candidates = find_data(path)
    data, suite, layout = _pick(candidates, wanted)
    mocks = patterns.find_mocks(data.absolute)
    found = f"Found mocks {patterns.format_mocks(mocks)[:200]}." if patterns.has_mock(data.pattern) else "One catalog."
    others = [series for series in candidates if series != data]
    draft.choose("data.files", _written(data, folder), found + _passed_over(others, folder))
    draft.put("data.mocks", None, 'such as "1-100"; by default all that have a file')
    on_sky = "sky" in suite.tables["data"] if suite else bool(layout and layout.sky)
    randoms = find_randoms(data, mocks) if on_sky or not suite else []
    randoms = [series for series in randoms if on_sky or series.root == data.root]
    if randoms:
        use = "each mock has its own" if patterns.has_mock(randoms[0].pattern) else "all mocks share them"
        parts = len(patterns.expand(randoms[0].absolute, mocks[0]))
        reason = f"Named like randoms; {use}{f', joined from {parts} files' * (parts > 1)}."
        draft.choose("randoms.files", _written(randoms[0], folder), reason + _passed_over(randoms[1:], folder))
    elif on_sky:
        draft.ask("randoms.files", "A survey needs randoms, and no file nearby is named like them.")
    if suite:
        _from_preset(draft, suite, "" if wanted else ", going by the files' names")
    elif layout:
        _from_columns(draft, layout, look(randoms[0].example) if randoms else None)


def _from_preset(draft: Draft, suite: Preset, why: str) -> None:
    keys = [(f"{table}.{key}", value) for table, keys in suite.tables.items() for key, value in keys.items()]
    filled = "; ".join(f"{key} = {toml_value(value)}" for key, value in keys if not key.endswith(("columns", "sky")))
    draft.choose("data.preset", suite.name, f"{suite.title}{why}. It sets {filled}.")
    for key, hint in suite.hints.items():
        draft.choose(key, None, hint)
    for key, question in suite.ask.items():
        draft.ask(key, question)


def _from_columns(draft: Draft, data: Layout, randoms: Layout | None) -> None:
    choose_coordinates(draft, data, randoms)
    choose_weights(draft, data, randoms)
    draft.put("data.select", None, 'a cut, such as "0.43 < Z < 0.7"; by default none')
    if data.sky or (randoms and randoms.sky):
        draft.choose("cosmology.omega_m", 0.31, "Assumed: the files do not say. Give your fiducial value.")
    elif data.position and not randoms:
        extent, side = measure_box(data)
        side = int(side) if side.is_integer() else side
        draft.choose("mesh.box", side, f"Guessed: the objects span {extent:.6g}. It must be the box's exact side.")
        draft.choose(
            "spectrum.los",
            "z",
            "With no randoms this is taken as a periodic box, with any redshift-space shifts along z and already made. "
            "To make them, set data.velocity or data.displacement.",
        )
