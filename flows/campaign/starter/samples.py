"""Draft the samples of a campaign from catalogs on disk: which files, and whether they are a survey or a box."""

from dataclasses import replace
from pathlib import Path

from ensemble import patterns
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.presets.preset import Preset, recognize
from ensemble.errors import InputError
from flows.campaign.starter import boxes, catalogs, coordinates, discovery, names, presets, weights
from flows.campaign.starter.boxes import Extent
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.coordinates import Coordinates
from flows.campaign.starter.discovery import Series
from flows.campaign.starter.draft import Candidate, Draft, as_samples
from flows.campaign.starter.pairing import find_randoms
from flows.campaign.starter.survey import Subject, draft_survey
from flows.campaign.starter.trial import TooLargeError, Trial


def draft_samples(path: Path, wanted: Preset | None, folder: Path) -> Draft:
    """The keys for the catalogs at a path, in a campaign file in `folder`. Two caps in a folder are two samples."""
    found = discovery.find_data(path)
    fitting = catalogs.among(found, wanted)
    caps = _caps(fitting[0], found)
    others = discovery.listed([series for series in found if series not in (*fitting, *caps.values())], folder)
    note = f"Also found, and not used: {others}." if others else ""
    drafts = {}
    for cap, series in caps.items():
        other_cap = {"north", "south"} - series.labels(path).hemispheres
        rivals = [one for one in fitting if one not in caps.values() and one.labels(path).hemispheres != other_cap]
        drafts[cap] = _draft_sample([*catalogs.readings(series, path), *rivals], wanted, folder, note)
    if not drafts or not all("randoms.files" in draft.entries for draft in drafts.values()):
        caps = {"": fitting[0]}
        drafts = {"": _draft_sample([*catalogs.readings(fitting[0], path), *fitting[1:]], wanted, folder, note)}
    draft = drafts.get("") or as_samples(drafts)
    _choose_mocks(draft, list(caps.values()), list(drafts.values()))
    return draft


def _caps(data: Series, found: list[Series]) -> dict[str, Series]:
    """The data and their twin in the other cap, by the caps' names, the northern first. Empty without a twin."""
    for other in found:
        spelled = names.opposite_caps(data.files[0], other.files[0])
        if spelled:
            caps = dict(zip(spelled, (data, other), strict=True))
            return {cap: caps[cap] for cap in sorted(caps, key=str.lower)}
    return {}


def _choose_mocks(draft: Draft, chosen: list[Series], drafts: list[Draft]) -> None:
    """Leave out the mocks that lack their randoms or their other cap."""
    with_data = [set(series.mocks()) for series in chosen]
    with_randoms = [set(one.mocks) for one in drafts if one.mocks]
    complete = set.intersection(*with_data, *with_randoms)
    lacking = set.union(*with_data) - complete
    if complete and lacking and all(one.value("data.files") for one in drafts):
        reason = f"The others ({patterns.format_mocks(lacking)[:200]}) lack their randoms or a cap."
        draft.choose("data.mocks", patterns.format_mocks(complete), reason)
    else:
        draft.put("data.mocks", None, 'such as "1-100"; by default all that have a file')


def _draft_sample(candidates: list[Series], wanted: Preset | None, folder: Path, note: str) -> Draft:
    """Decide among the candidates for the data. All other keys are those of the first."""
    data = candidates[0]
    subject = Subject(data, data.mocks(), folder, wanted or recognize(data.example), demanded=wanted is not None)
    keys = _survey_or_box(subject)
    draft = Draft(mocks=keys.mocks)
    doubt = "The other keys suit the first candidate. For another, give its pattern to `ensemble init`."
    draft.decide("data.files", [_as_data(series, folder) for series in candidates], note, doubt)
    draft.update(keys)
    _choose_shifted(draft, subject)
    if candidates[1:] and (randoms := draft.value("randoms.files")):
        draft.ask("randoms.files", "These are the randoms of the first candidate for the data.", Candidate(randoms))
    return draft


def _as_data(series: Series, folder: Path) -> Candidate:
    mocks = series.mocks()
    reason = f"Found mocks {patterns.format_mocks(mocks)[:200]}." if series.numbered else "One catalog."
    parts = len(series.paths(mocks[0]))
    if parts > 1:
        reason += f" {'Each' if series.numbered else 'It'} is joined from {parts} files."
    return Candidate(series.written(folder), reason)


def _choose_shifted(draft: Draft, subject: Subject) -> None:
    """Data that a reconstruction has moved need the randoms that it moved. Only if both are named so is that sure."""
    data = subject.data
    found = find_randoms(data, subject.mocks, shifted=True).fitting
    candidates = [subject.as_randoms(series, "Named like shifted randoms") for series in found]
    is_reconstructed = names.is_reconstructed(f"{data.root.name}/{data.files[0]}")
    if is_reconstructed and not found:
        plain = draft.value("randoms.files")
        candidates.append(Candidate(plain or "...", "If these are shifted. Then name the plain ones in [randoms]."))
    if bool(found) != is_reconstructed:
        candidates.append(Candidate(None, "If the data are not reconstructed, delete this key and any empty table."))
    if candidates:
        draft.decide("shifted.files", candidates, doubt="Reconstructed data need their shifted randoms.")


def _survey_or_box(subject: Subject) -> Draft:
    """Sky coordinates make a survey. So do positions that leave part of their box empty, or that have randoms."""
    draft = Draft()
    preset = subject.preset
    if preset and subject.demanded and not presets.is_survey(preset):
        presets.choose_preset(draft, preset, recognised=False)
        return draft
    candidates = find_randoms(subject.data, subject.mocks)
    if preset and presets.is_survey(preset):
        return draft_survey(subject, candidates)

    columns = catalogs.open_catalog(draft, subject.data.example)
    positions = coordinates.find_positions(columns, periodic=True)
    if coordinates.find_sky(columns) or not positions:
        return draft_survey(replace(subject, preset=None), candidates)
    coordinates.write(draft, "data", columns, positions)
    extent = _measure(draft, subject, columns, positions[0])
    near = [series for series in candidates.fitting if series.root == subject.data.root]
    if not _may_be_periodic(extent, has_randoms=bool(near)):
        return draft_survey(replace(subject, preset=None, extent=extent), candidates)

    if preset and not presets.misfit(preset, subject.data, None):
        draft = Draft()
        presets.choose_preset(draft, preset, recognised=True)
        if "mesh.box" in draft.needed and extent:
            boxes.choose_side(draft, extent, None)
        return draft
    weights.choose_weights(draft, columns, None)
    draft.put("data.select", None, 'a cut, such as "mass > 1e13"; by default none')
    _choose_side(draft, subject, positions[0], extent)
    boxes.choose_line_of_sight(draft, columns, positions[0].los, extent)
    if near:
        randoms = discovery.listed(near, subject.folder)
        as_box = Candidate(draft.value("spectrum.los"), "For a periodic box.")
        as_survey = Candidate(None, "For a survey seen from the origin. Then give randoms.files, and delete mesh.box.")
        doubt = f"The objects fill a cube, but randoms lie beside them: {randoms}."
        draft.decide("spectrum.los", [as_box, as_survey], doubt=doubt)
    return draft


def _may_be_periodic(extent: Extent | None, has_randoms: bool) -> bool:
    """Objects that have randoms are a survey, unless they fill a cube that is placed as a simulation's is."""
    if extent is None:
        return not has_randoms
    placed_like_a_box = extent.cubic and extent.holds_origin
    return extent.filled and (placed_like_a_box or not has_randoms)


def _measure(draft: Draft, subject: Subject, columns: ColumnSample, position: Coordinates) -> Extent | None:
    """The extent of the first mock, or None if it is too large or cannot be read.

    While `position` is a question, the extent is that of the bare columns, which still shows their shape.
    """
    axes = position.bare if position.questions else position.expressions
    catalog = Catalog(subject.data.absolute, position=tuple(axes), **columns.keys)
    mock = subject.mocks[0]
    try:
        return boxes.measure_extent(Trial().pieces(catalog, mock), catalog.rows(mock), subject.data.example)
    except (TooLargeError, InputError) as error:
        draft.problem = str(error) or None
        return None


def _choose_side(draft: Draft, subject: Subject, position: Coordinates, extent: Extent | None) -> None:
    if extent is None:
        cause = "cannot be read" if draft.problem else "is too large to read now"
        question = f"The catalog {cause}, so it went untested whether it fills a periodic box. If so, give the side."
        draft.ask("mesh.box", question)
    elif position.questions:
        draft.ask("mesh.box", f"Give the side in Mpc/h. In the file's unit, the objects span {extent.described()}.")
    else:
        boxes.choose_side(draft, extent, boxes.header_number(subject.data.example, "box size"))
