"""Draft the samples of a campaign from catalogs on disk: which files, and whether they are a survey or a box."""

import math
from dataclasses import replace
from pathlib import Path

from ensemble import patterns
from ensemble.catalogs.presets.preset import Preset, recognize
from ensemble.errors import InputError
from flows.campaign.starter import boxes, coordinates, discovery, headerless, names, presets, weights
from flows.campaign.starter.boxes import Extent
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.discovery import Series
from flows.campaign.starter.draft import Draft, as_samples
from flows.campaign.starter.pairing import Candidates, find_randoms
from flows.campaign.starter.survey import Subject, draft_survey
from flows.campaign.starter.trial import TooLargeError, Trial, catalog_of

MAX_RECOGNISED = 100
MAX_OPENED = 20


def draft_samples(path: Path, wanted: Preset | None, folder: Path) -> Draft:
    """The keys for the catalogs at a path, in a campaign file in `folder`. Two caps in a folder are two samples."""
    found = discovery.find_data(path)
    data = _pick(found, wanted)
    caps = _caps(data, found)
    drafts = {cap: _draft_sample(series, wanted, folder) for cap, series in caps.items()}
    both_are_surveys = bool(drafts) and all("randoms.files" in draft.entries for draft in drafts.values())
    if both_are_surveys:
        chosen = list(caps.values())
        _mention_others(next(iter(drafts.values())), found, chosen, folder)
        draft = as_samples(drafts)
        _choose_mocks(draft, chosen, list(drafts.values()))
        return draft

    joined = discovery.as_gadget_parts(data) if path.exists() else None  # a user's own pattern is an answer
    if joined:
        return _draft_parts(data, joined, wanted, folder)

    kept = _without_snapshots(data, path)
    draft = _draft_sample(kept, wanted, folder)
    if kept != data:
        draft.extend("data.files", "The files numbered like it are other snapshots, not mocks.")
    _mention_others(draft, found, [data], folder)
    _choose_mocks(draft, [kept], [draft])
    return draft


def _draft_parts(data: Series, joined: Series, wanted: Preset | None, folder: Path) -> Draft:
    """Draft the `joined` files, and ask whether they are parts or else separate catalogs, as `data` has them."""
    draft = _draft_sample(joined, wanted, folder)
    question = (
        "The files are numbered as Gadget numbers the parts of one catalog, and the proposal joins them. "
        f"If each is a whole catalog, give {discovery.listed([data], folder)} instead."
    )
    draft.ask("data.files", question, joined.written(folder))
    _choose_mocks(draft, [joined], [draft])
    return draft


def _mention_others(draft: Draft, found: list[Series], chosen: list[Series], folder: Path) -> None:
    others = [series for series in found if series not in chosen]
    if others:
        draft.extend("data.files", f"Also found, and not used: {discovery.listed(others, folder)}.")


def _pick(found: list[Series], wanted: Preset | None) -> Series:
    """The first series that a preset knows, or else the first with coordinates, or else the first that opens."""
    for series in found[:MAX_RECOGNISED]:
        known = recognize(series.example)
        if known and wanted in (None, known):
            return series
    if wanted:
        return found[0]
    opened = []
    errors = []
    for series in found[:MAX_OPENED]:
        try:
            columns = headerless.name_data(Draft(), ColumnSample(series.example))
            if coordinates.find_sky(columns) or coordinates.find_position(columns):
                return series
        except InputError as error:
            errors.append(error)
            continue
        if columns.widths:
            opened.append(series)
        else:
            errors.append(InputError(f"{series.example} holds no columns of numbers. Name a catalog."))
    if not opened:
        raise errors[0]
    return opened[0]


def _caps(data: Series, found: list[Series]) -> dict[str, Series]:
    """The data and their twin in the other cap, by the caps' names, the northern first. Empty without a twin."""
    for other in found:
        spelled = names.opposite_caps(data.files[0], other.files[0])
        if spelled:
            caps = dict(zip(spelled, (data, other), strict=True))
            return {cap: caps[cap] for cap in sorted(caps, key=str.lower)}
    return {}


def _without_snapshots(data: Series, path: Path) -> Series:
    """Rockstar numbers its files by snapshot. If the headers show that, keep the file named, or else the latest."""
    if not data.numbered or not path.exists():
        return data
    mocks = data.mocks()
    first = data.paths(mocks[0])[0]
    last = data.paths(mocks[-1])[0]
    try:
        early = boxes.header_number(first, "a")
        late = boxes.header_number(last, "a")
    except InputError:
        return data
    if early is None or late is None or math.isclose(early, late, rel_tol=2e-3):
        return data
    return discovery.single(last if path.is_dir() else path)


def _choose_mocks(draft: Draft, chosen: list[Series], drafts: list[Draft]) -> None:
    """Leave out the mocks that lack their randoms or their other cap."""
    with_data = [set(series.mocks()) for series in chosen]
    with_randoms = [set(one.mocks) for one in drafts if one.mocks]
    complete = set.intersection(*with_data, *with_randoms)
    lacking = set.union(*with_data) - complete
    if complete and lacking:
        reason = f"The others ({patterns.format_mocks(lacking)[:200]}) lack their randoms or a cap."
        draft.choose("data.mocks", patterns.format_mocks(complete), reason)
    else:
        draft.put("data.mocks", None, 'such as "1-100"; by default all that have a file')


def _draft_sample(data: Series, wanted: Preset | None, folder: Path) -> Draft:
    mocks = data.mocks()
    subject = Subject(data, mocks, folder, wanted or recognize(data.example), demanded=wanted is not None)
    reason = f"Found mocks {patterns.format_mocks(mocks)[:200]}." if data.numbered else "One catalog."
    parts = len(data.paths(mocks[0]))
    if parts > 1:
        reason += f" {'Each' if data.numbered else 'It'} is joined from {parts} files."
    keys = _survey_or_box(subject)
    draft = Draft(mocks=keys.mocks)
    draft.choose("data.files", data.written(folder), reason)
    draft.update(keys)
    return draft


def _survey_or_box(subject: Subject) -> Draft:
    """Sky coordinates make a survey. So do positions that leave part of their box empty, or that have randoms."""
    trial = Trial()
    preset = subject.preset
    if preset and subject.demanded and not presets.is_survey(preset):
        draft = Draft()
        presets.choose_preset(draft, preset, recognised=False)
        return draft
    candidates = find_randoms(subject.data, subject.mocks)
    if preset and presets.is_survey(preset):
        return draft_survey(subject, candidates, trial)

    draft = Draft()
    columns = headerless.name_data(draft, ColumnSample(subject.data.example))
    position = coordinates.find_box_position(columns)
    if coordinates.find_sky(columns) or not position:
        return draft_survey(replace(subject, preset=None), candidates, trial)
    position.write(draft, "data", columns)
    extent = _measure(draft, subject, position, trial)
    near = [series for series in candidates.fitting if series.root == subject.data.root]
    if not _may_be_periodic(extent, has_randoms=bool(near)):
        return draft_survey(replace(subject, preset=None, extent=extent), candidates, trial)

    if preset and not presets.misfit(preset, subject.data, None):
        return _box_of_preset(preset, extent)
    weights.choose_weights(draft, columns, None)
    draft.put("data.select", None, 'a cut, such as "mass > 1e13"; by default none')
    _choose_side(draft, subject, position, extent)
    velocity = columns.find("vz vel_z v_z") or columns.find("vel velocity velocities", width=3)
    boxes.choose_line_of_sight(draft, position.los, extent, velocity)
    if near:
        _ask_box_or_survey(draft, subject, candidates)
    return draft


def _may_be_periodic(extent: Extent | None, has_randoms: bool) -> bool:
    """Objects that have randoms are a survey, unless they fill a cube that is placed as a simulation's is."""
    if extent is None:
        return not has_randoms
    placed_like_a_box = extent.cubic and extent.holds_origin
    return extent.filled and (placed_like_a_box or not has_randoms)


def _measure(draft: Draft, subject: Subject, position: coordinates.Coordinates, trial: Trial) -> Extent | None:
    """The extent of the first mock, or None if it is too large or cannot be read.

    While `position` is a question, the extent is that of the bare columns, which still shows their shape.
    """
    probe = Draft()
    probe.put("data.columns", draft.value("data.columns"))
    probe.put("data.position", position.bare if position.questions else position.value)
    catalog = catalog_of(probe, "data", subject.data)
    mock = subject.mocks[0]
    try:
        return boxes.measure_extent(trial.pieces(catalog, mock), catalog.rows(mock), subject.data.example)
    except TooLargeError:
        return None
    except InputError as error:
        draft.problem = str(error)
        return None


def _box_of_preset(preset: Preset, extent: Extent | None) -> Draft:
    draft = Draft()
    presets.choose_preset(draft, preset, recognised=True)
    if "mesh.box" in draft.needed and extent:
        boxes.choose_side(draft, extent, None)
    return draft


def _choose_side(draft: Draft, subject: Subject, position: coordinates.Coordinates, extent: Extent | None) -> None:
    if extent is None:
        cause = "cannot be read" if draft.problem else "is too large to read now"
        question = f"The catalog {cause}, so it went untested whether it fills a periodic box. If so, give the side."
        draft.ask("mesh.box", question)
    elif position.questions:
        draft.ask("mesh.box", f"Give the side in Mpc/h. In the file's unit, the objects span {extent.described()}.")
    else:
        boxes.choose_side(draft, extent, boxes.header_number(subject.data.example, "box size"))


def _ask_box_or_survey(draft: Draft, subject: Subject, candidates: Candidates) -> None:
    randoms = discovery.listed(candidates.fitting, subject.folder)
    question = (
        f"The objects fill a cube, as in a periodic box, but randoms lie beside them: {randoms}. For a box, give the "
        "line of sight. For a survey seen from the origin, give randoms.files instead, and delete mesh.box."
    )
    draft.ask("spectrum.los", question, draft.value("spectrum.los"))
