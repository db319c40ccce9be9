"""Draft a survey: its columns, and the randoms that agree with its data."""

import re
from dataclasses import dataclass
from pathlib import Path

from ensemble.catalogs.presets.preset import Preset
from ensemble.errors import InputError
from flows.campaign.starter import coordinates, headerless, names, presets, weights
from flows.campaign.starter.boxes import Extent
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.coordinates import Coordinates
from flows.campaign.starter.discovery import Series, listed
from flows.campaign.starter.draft import Draft
from flows.campaign.starter.pairing import Candidates
from flows.campaign.starter.trial import OMEGA_M, Outcome, Trial, Verdict, catalog_of

MAX_TRIED = 8
MAX_CUT = 0.1  # the share of the data that a proposed `select` may drop
# AbacusSummit's light cones are seen from this point on each axis.
ABACUS_OBSERVER = -990


@dataclass(frozen=True)
class Subject:
    """The data being described, and the `folder` of the campaign file.

    `preset` is `demanded` by the user, or else only recognised. `extent` is that of Cartesian data, if measured.
    """

    data: Series
    mocks: list[int]
    folder: Path
    preset: Preset | None
    demanded: bool
    extent: Extent | None = None


@dataclass(frozen=True)
class _Attempt:
    """One choice of randoms, the keys that go with it, and how it fared."""

    randoms: Series
    keys: Draft
    verdict: Verdict


def draft_survey(subject: Subject, candidates: Candidates, trial: Trial) -> Draft:
    """All keys but `data.files`. The randoms are the best-named that do not differ from the data, if just one is."""
    failed: list[_Attempt] = []
    for tier in candidates.tiers:
        if len(failed) >= MAX_TRIED:
            break
        attempts = [_attempt(subject, randoms, trial) for randoms in tier[:MAX_TRIED]]
        fitting = [one for one in attempts if one.verdict.outcome in (Outcome.AGREE, Outcome.UNTESTED)]
        if len(fitting) == 1 and len(tier) <= MAX_TRIED:
            return _with_randoms(subject, fitting[0], candidates, failed, trial)
        if fitting:
            return _with_two_readings(subject, fitting)
        if not failed and all(one.verdict.outcome is Outcome.UNREADABLE for one in attempts):
            # A fault in the best-named randoms, or in the data, is no reason to take others.
            return _with_randoms(subject, attempts[0], candidates, failed, trial)
        failed += attempts
    for attempt in failed:
        mended = _cut_to_randoms(subject, attempt, trial)
        if mended:
            others = [other for other in failed if other is not attempt]
            return _with_randoms(subject, mended, candidates, others, trial)
    if failed:
        return _with_differing(subject, failed)
    return _without_randoms(subject, candidates)


def _attempt(subject: Subject, randoms: Series, trial: Trial) -> _Attempt:
    try:
        keys = _keys(subject, randoms)
    except InputError as error:
        return _Attempt(randoms, _keys(subject, None), Verdict(Outcome.UNREADABLE, str(error)))
    mock = _common_mocks(subject, randoms)[0]
    return _Attempt(randoms, keys, _compare(subject, randoms, keys, trial, mock, mock))


def _cut_to_randoms(subject: Subject, attempt: _Attempt, trial: Trial) -> _Attempt | None:
    """The attempt with a `select` for the randoms' redshifts, if a few data lie past those and the rest then agree."""
    verdict = attempt.verdict
    if verdict.redshifts is None or not 0 < verdict.radial_strays <= MAX_CUT:
        return None
    low, high = (round(z, 3) for z in verdict.redshifts)
    reasons = {
        "data": f"Without this cut, {verdict.radial_strays:.1%} of the data lie past the redshifts of the randoms.",
        "randoms": "The same cut as for the data.",
    }
    keys = Draft()
    keys.update(attempt.keys)
    for table, series in (("data", subject.data), ("randoms", attempt.randoms)):
        catalog = catalog_of(attempt.keys, table, series)
        assert catalog.sky
        cut = f"{low:g} < {catalog.sky[2]} < {high:g}"
        if catalog.select:
            cut = f"({catalog.select}) and {cut}"
        if cut != keys.value("data.select"):  # or else the randoms inherit it
            keys.choose(f"{table}.select", cut, reasons[table])
    mock = _common_mocks(subject, attempt.randoms)[0]
    after_cut = _compare(subject, attempt.randoms, keys, trial, mock, mock)
    return _Attempt(attempt.randoms, keys, after_cut) if after_cut.outcome is Outcome.AGREE else None


def _compare(
    subject: Subject, randoms: Series, keys: Draft, trial: Trial, data_mock: int, randoms_mock: int
) -> Verdict:
    open_keys = [key for key in keys.needed if key.endswith((".sky", ".position"))]
    if open_keys:
        return Verdict(Outcome.UNTESTED, f"{open_keys[0]} is not set")
    data_catalog = catalog_of(keys, "data", subject.data)
    randoms_catalog = catalog_of(keys, "randoms", randoms)
    verdict = trial.compare(data_catalog, data_mock, randoms_catalog, randoms_mock)
    open_keys = [key for key in keys.needed if key.endswith(".weight")]
    if open_keys and verdict.outcome is Outcome.DIFFER:
        return Verdict(Outcome.UNTESTED, f"the catalogs differ as they are, but {open_keys[0]} is not set")
    return verdict


def _common_mocks(subject: Subject, randoms: Series) -> list[int]:
    """The mocks that have both data and randoms."""
    if not randoms.numbered:
        return subject.mocks
    return sorted(set(subject.mocks) & set(randoms.mocks())) or subject.mocks


def _use(subject: Subject, randoms: Series) -> str:
    """How the mocks use the randoms."""
    parts = len(randoms.paths(_common_mocks(subject, randoms)[0]))
    uses = []
    if subject.data.numbered:
        uses.append("one set for each mock" if randoms.numbered else "shared by all mocks")
    if parts > 1:
        uses.append(f"joined from {parts} files")
    return ", ".join(uses) or "a single file"


def _with_randoms(
    subject: Subject, chosen: _Attempt, candidates: Candidates, failed: list[_Attempt], trial: Trial
) -> Draft:
    mocks = _common_mocks(subject, chosen.randoms)
    sentences = [f"Named like randoms for these data; {_use(subject, chosen.randoms)}."]
    draft = Draft()
    if chosen.verdict.outcome is Outcome.AGREE:
        data = f"mock {mocks[0]}" if subject.data.numbered else "the data"
        sentences.append(f"They agree with {data} on the sky and along the line of sight.")
    elif chosen.verdict.outcome is Outcome.UNTESTED:
        sentences.append(f"This guess went untested: {chosen.verdict.detail}.")
    else:
        sentences.append("This guess went untested: a file cannot be read.")
        draft.problem = chosen.verdict.detail
    unfit = [attempt.randoms for attempt in failed]
    unused = [series for series in candidates.fitting if series.example != chosen.randoms.example]
    unused = [series for series in unused if series not in unfit]
    if unfit:
        sentences.append(f"Named more like the data, but found not to fit them: {listed(unfit, subject.folder)}.")
    if unused:
        sentences.append(f"Also found, and not used: {listed(unused, subject.folder)}.")
    draft.choose("randoms.files", chosen.randoms.written(subject.folder), " ".join(sentences))
    draft.update(chosen.keys)
    draft.mocks = mocks
    if chosen.verdict.outcome is Outcome.AGREE:
        _question_unlike_mocks(draft, subject, chosen, trial)
    return draft


def _question_unlike_mocks(draft: Draft, subject: Subject, chosen: _Attempt, trial: Trial) -> None:
    """A few numbers may label samples or regions. Mocks of one survey also fit each other's randoms."""
    if not 1 < len(draft.mocks) <= names.MAX_LABELS:
        return
    first, last = draft.mocks[0], draft.mocks[-1]
    verdict = _compare(subject, chosen.randoms, chosen.keys, trial, last, first)
    if verdict.outcome is Outcome.DIFFER:
        question = (
            f"Number {last} does not fit the randoms that fit number {first}, so the numbers may label different "
            f"samples, not mocks. {verdict.detail} Name one sample's files, or keep the pattern if they are mocks."
        )
        draft.ask("data.files", question, subject.data.written(subject.folder))


def _with_two_readings(subject: Subject, fitting: list[_Attempt]) -> Draft:
    readings = [f"{listed([one.randoms], subject.folder)} ({_use(subject, one.randoms)})" for one in fitting]
    draft = Draft()
    question = (
        f"The names of these fit the data equally well, and no test told them apart: {'; '.join(readings)}. "
        "Give the one that you mean, or a list of files to join."
    )
    draft.ask("randoms.files", question)
    draft.update(fitting[0].keys)
    return draft


def _with_differing(subject: Subject, failed: list[_Attempt]) -> Draft:
    best = next(attempt for attempt in failed if attempt.verdict.outcome is Outcome.DIFFER)
    others = [attempt.randoms for attempt in failed if attempt is not best]
    question = f"The randoms that are named most like the data do not fit them. {best.verdict.detail}"
    if others:
        question += f" Nor do these fit: {listed(others, subject.folder)}."
    question += " Name other randoms, or keep these and mend `select` or the weights."
    draft = Draft()
    draft.ask("randoms.files", question, best.randoms.written(subject.folder))
    draft.update(best.keys)
    return draft


def _without_randoms(subject: Subject, candidates: Candidates) -> Draft:
    question = "A survey needs randoms, and no file nearby is named like them."
    if candidates.refused:
        refused = listed(candidates.refused, subject.folder)
        question = f"A survey needs randoms, and those nearby are named for another cap, tracer or sample: {refused}."
    extent = subject.extent
    if extent and not extent.filled:
        empty = max(extent.empty, 0.01)
        question = (
            f"The objects leave {empty:.0%} of the box around them empty ({extent.described()}), as a light "
            f"cone does, so they are not periodic. {question}"
        )
    draft = Draft()
    draft.ask("randoms.files", question)
    draft.update(_keys(subject, None))
    return draft


def _keys(subject: Subject, randoms: Series | None) -> Draft:
    """The keys that describe the columns: from the preset if it suits the files, or else from a look at them."""
    draft = Draft()
    preset = subject.preset
    misfit = presets.misfit(preset, subject.data, randoms) if preset and not subject.demanded else None
    if preset and not misfit:
        presets.choose_preset(draft, preset, recognised=not subject.demanded)
        if randoms:
            presets.answer_from_headers(draft, preset, subject.data, randoms)
        return draft
    if misfit:
        draft.choose("data.preset", None, misfit)
    _from_columns(draft, subject, randoms)
    omega_m = preset.tables["cosmology"].get("omega_m") if preset else None
    if any(key.endswith(".sky") for key in draft.entries):
        source = "As is usual for this suite" if omega_m else "Assumed: the files do not say"
        draft.choose("cosmology.omega_m", omega_m or OMEGA_M, f"{source}. Give your fiducial value.")
    return draft


def _from_columns(draft: Draft, subject: Subject, series: Series | None) -> None:
    data = headerless.name_data(draft, ColumnSample(subject.data.example))
    of_data = _readings(data)
    randoms = None
    of_randoms = []
    if series:
        on_sky = not of_data or of_data[0].key == "sky"
        randoms = headerless.name_randoms(draft, ColumnSample(series.example), data, on_sky)
        of_randoms = _readings(randoms)
    # Where the files allow it, both use one kind of coordinates, which then cannot differ in their cosmology.
    shared = {reading.key for reading in of_data} & {reading.key for reading in of_randoms}
    if shared:
        of_data = [reading for reading in of_data if reading.key in shared]
        of_randoms = [reading for reading in of_randoms if reading.key in shared]
    mine = of_data[0] if of_data else None
    theirs = of_randoms[0] if of_randoms else None
    for reading in (mine, theirs):
        if reading and reading.key == "position":
            _place_observer(reading, subject)
    _write_coordinates(draft, "data", data, mine)
    same = mine and theirs and (mine.key, mine.value) == (theirs.key, theirs.value)
    # Columns without names differ between files, so the randoms cannot inherit an answer about them.
    has_rivals = headerless.rival_redshifts(data) or (randoms and headerless.rival_redshifts(randoms))
    if randoms and (has_rivals or not same):
        _write_coordinates(draft, "randoms", randoms, theirs)
    weights.choose_weights(draft, data, randoms)
    weights.choose_fkp(draft, data, randoms)
    weights.choose_nbar(draft, data, randoms)
    draft.put("data.select", None, 'a cut, such as "0.43 < Z < 0.7"; by default none')


def _readings(columns: ColumnSample) -> list[Coordinates]:
    sky = coordinates.find_sky(columns)
    rivals = headerless.rival_redshifts(columns)
    if sky and rivals:
        sky.questions.append(f"Z and {' and '.join(rivals)} may each be the observed redshift. Choose one.")
    found = (sky, coordinates.find_position(columns))
    return [reading for reading in found if reading]


def _write_coordinates(draft: Draft, table: str, columns: ColumnSample, reading: Coordinates | None) -> None:
    if reading:
        reading.write(draft, table, columns)
    else:
        coordinates.ask_for_coordinates(draft, table, columns)


def _place_observer(position: Coordinates, subject: Subject) -> None:
    """Lines of sight start at the origin. Ask if the catalog looks like a light cone that is seen from elsewhere."""
    named_so = re.search(r"(?i)abacus.*light_?cone|halo_light_cones", str(subject.data.example))
    extent = subject.extent
    starts_there = extent and not extent.filled and (abs(extent.low - ABACUS_OBSERVER) < 15).all()
    around_origin = extent and (abs(extent.low + extent.high) < 0.02 * extent.sides).all()
    from_origin = extent and (abs(extent.low) < 0.02 * extent.sides).all()
    if (named_so and not from_origin) or (starts_there and not around_origin):
        position.expressions = [f"{expression} + {-ABACUS_OBSERVER}" for expression in position.expressions]
        position.questions.append(
            "Positions must be measured from the observer. This looks like an AbacusSummit light cone, whose observer "
            f"is usually at {ABACUS_OBSERVER} on each axis."
        )
    else:
        position.notes.append("The observer must be at the origin.")
