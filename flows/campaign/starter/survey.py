"""Draft a survey: its columns, and the randoms that agree with its data."""

import re
from dataclasses import dataclass
from pathlib import Path

from ensemble.catalogs.presets.preset import Preset
from ensemble.errors import InputError
from flows.campaign.starter import catalogs, coordinates, forms, presets, weights
from flows.campaign.starter.boxes import Extent
from flows.campaign.starter.columns import ColumnSample
from flows.campaign.starter.coordinates import Coordinates
from flows.campaign.starter.discovery import Series, listed
from flows.campaign.starter.draft import Candidate, Draft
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

    def mocks_with(self, randoms: Series) -> list[int]:
        """The mocks that have both data and randoms."""
        if not randoms.numbered:
            return self.mocks
        return sorted(set(self.mocks) & set(randoms.mocks())) or self.mocks

    def as_randoms(self, randoms: Series, reason: str = "Named like randoms for these data") -> Candidate:
        """The candidate that says how the mocks would use these randoms."""
        parts = len(randoms.paths(self.mocks_with(randoms)[0]))
        uses = ["one set for each mock" if randoms.numbered else "shared by all mocks"] if self.data.numbered else []
        if parts > 1:
            uses.append(f"joined from {parts} files")
        return Candidate(randoms.written(self.folder), f"{reason}; {', '.join(uses) or 'a single file'}.")


@dataclass(frozen=True)
class _Attempt:
    """One choice of randoms, the keys that go with it, and how it fared."""

    randoms: Series
    keys: Draft
    verdict: Verdict


def draft_survey(subject: Subject, candidates: Candidates) -> Draft:
    """All keys but `data.files`. The candidates for the randoms are those that do not differ from the data."""
    trial = Trial()
    attempts = [_attempt(subject, randoms, trial) for randoms in candidates.fitting[:MAX_TRIED]]
    fitting = [one for one in attempts if one.verdict.outcome in (Outcome.AGREE, Outcome.UNTESTED)]
    fitting = [one for one in fitting if not one.keys.lacks_candidates("randoms.sky")] or fitting
    if attempts and attempts[0].verdict.outcome is Outcome.UNREADABLE:
        fitting.insert(0, attempts[0])  # a fault in the best-named randoms is no reason to take others
    fitting = fitting or [one for one in (_cut_to_randoms(subject, attempt, trial) for attempt in attempts) if one]
    if not fitting:
        return _without_randoms(subject, candidates, attempts)
    shown = [one.randoms for one in fitting] + candidates.fitting[MAX_TRIED:]
    return _with_randoms(subject, fitting[0], shown, [one for one in candidates.fitting if one not in shown])


def _attempt(subject: Subject, randoms: Series, trial: Trial) -> _Attempt:
    try:
        keys = _keys(subject, randoms)
    except InputError as error:
        return _Attempt(randoms, _keys(subject, None), Verdict(Outcome.UNREADABLE, str(error)))
    return _Attempt(randoms, keys, _compare(subject, randoms, keys, trial))


def _cut_to_randoms(subject: Subject, attempt: _Attempt, trial: Trial) -> _Attempt | None:
    """The attempt with a `select` for the randoms' redshifts, if a few data lie past those and the rest then agree."""
    if not 0 < attempt.verdict.strays <= MAX_CUT:
        return None
    low, high = (round(z, 3) for z in attempt.verdict.redshifts)
    reason = f"Without this cut, {attempt.verdict.strays:.1%} of the data lie past the redshifts of the randoms."
    keys = Draft(dict(attempt.keys.entries))
    for table, series in (("data", subject.data), ("randoms", attempt.randoms)):
        catalog = catalog_of(attempt.keys, table, series)
        assert catalog.sky
        cut = f"{low:g} < {catalog.sky[2]} < {high:g}"
        cut = f"({catalog.select}) and {cut}" if catalog.select else cut
        if cut != keys.value("data.select"):  # or else the randoms inherit it
            keys.choose(f"{table}.select", cut, reason)
    after_cut = _compare(subject, attempt.randoms, keys, trial)
    return _Attempt(attempt.randoms, keys, after_cut) if after_cut.outcome is Outcome.AGREE else None


def _compare(subject: Subject, randoms: Series, keys: Draft, trial: Trial) -> Verdict:
    open_keys = [key for key in keys.needed if key.endswith((".sky", ".position", ".hdu", ".group"))]
    if open_keys:
        return Verdict(Outcome.UNTESTED, f"{open_keys[0]} is not set")
    data_catalog = catalog_of(keys, "data", subject.data)
    verdict = trial.compare(data_catalog, catalog_of(keys, "randoms", randoms), subject.mocks_with(randoms)[0])
    open_keys = [key for key in keys.needed if key.endswith(".weight")]
    if open_keys and verdict.outcome is Outcome.DIFFER:
        return Verdict(Outcome.UNTESTED, f"the catalogs differ as they are, but {open_keys[0]} is not set")
    return verdict


def _with_randoms(subject: Subject, first: _Attempt, shown: list[Series], unfit: list[Series]) -> Draft:
    """Decide among the randoms `shown`. The other keys are those of the `first`."""
    draft = Draft(mocks=[] if shown[1:] else subject.mocks_with(first.randoms))
    data = f"mock {subject.mocks_with(first.randoms)[0]}" if subject.data.numbered else "the data"
    note = f"They agree with {data} on the sky and along the line of sight."
    if first.verdict.outcome is Outcome.UNTESTED:
        note = f"This guess went untested: {first.verdict.detail}."
    elif first.verdict.outcome is Outcome.UNREADABLE:
        note = "This guess went untested: a file cannot be read."
        draft.problem = first.verdict.detail
    if unfit:
        note += f" Found not to fit: {listed(unfit, subject.folder)}."
    doubt = "No test told these apart. The other keys suit the first. A list of patterns would join them."
    draft.decide("randoms.files", list(map(subject.as_randoms, shown)), "" if shown[1:] else note, doubt)
    draft.update(first.keys)
    return draft


def _without_randoms(subject: Subject, candidates: Candidates, failed: list[_Attempt]) -> Draft:
    """Ask for the randoms, with those that were tried and how they differ from the data."""
    question = "A survey needs randoms, and no file nearby is named like plain ones."
    if failed:
        details = failed[0].verdict.detail
        question = f"No randoms fit the data. {details} Name others, or keep these and mend `select` or the weights."
    elif candidates.refused:
        refused = listed(candidates.refused, subject.folder)
        question = f"A survey needs randoms, and those nearby are named for another cap, tracer or sample: {refused}."
    extent = subject.extent
    if extent and not extent.filled:
        question = (
            f"The objects leave {max(extent.empty, 0.01):.0%} of the box around them empty ({extent.described()}), "
            f"as a light cone does, so they are not periodic. {question}"
        )
    draft = Draft()
    draft.ask("randoms.files", question, *(subject.as_randoms(attempt.randoms) for attempt in failed))
    draft.update(failed[0].keys if failed else _keys(subject, None))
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
    data = catalogs.open_catalog(draft, subject.data.example)
    randoms = catalogs.open_catalog(draft, series.example, data) if series else None
    mine = _readings(data, subject)
    theirs = _readings(randoms, subject) if randoms else {}
    # Where the files allow it, both use one kind of coordinates, which then cannot differ in their cosmology.
    shared = [kind for kind in mine if kind in theirs]
    of_data, of_randoms = (found.get([*shared, *found, "sky"][0], []) for found in (mine, theirs))
    coordinates.write(draft, "data", data, of_data)
    same = of_data and [(one.key, one.value) for one in of_data] == [(one.key, one.value) for one in of_randoms]
    if randoms and not same:
        coordinates.write(draft, "randoms", randoms, of_randoms)
    weights.choose_weights(draft, data, randoms)
    weights.choose_fkp(draft, data, randoms)
    weights.choose_nbar(draft, data, randoms)
    draft.put("data.select", None, 'a cut, such as "0.43 < Z < 0.7"; by default none')


def _readings(columns: ColumnSample, subject: Subject) -> dict[str, list[Coordinates]]:
    """The candidates for each kind of coordinates that a catalog has, the sky first."""
    positions = coordinates.find_positions(columns, periodic=False)
    for position in positions:
        position.notes.append("The observer must be at the origin.")
        if not position.los and (moving := forms.motions(columns)):
            position.questions.append(
                f"The positions may be in real space, beside {', '.join(moving)}. A survey's are used as they are, so "
                "shift them first if they need it."
            )
    if _may_be_abacus_light_cone(subject):
        note = f"If the observer is at {ABACUS_OBSERVER} on each axis, as in AbacusSummit's light cones."
        moved = [[f"{axis} + {-ABACUS_OBSERVER}" for axis in position.expressions] for position in positions]
        positions = [Coordinates("position", axes, notes=[note]) for axes in moved] + positions
    found = {"sky": coordinates.find_sky(columns), "position": positions}
    return {kind: readings for kind, readings in found.items() if readings}


def _may_be_abacus_light_cone(subject: Subject) -> bool:
    """By its name, unless it starts at the origin; or by its corner, unless it lies around the origin."""
    extent = subject.extent
    if re.search(r"(?i)abacus.*light_?cone|halo_light_cones", str(subject.data.example)):
        return not (extent and (abs(extent.low) < 0.02 * extent.sides).all())
    is_around_origin = extent and (abs(extent.low + extent.high) < 0.02 * extent.sides).all()
    return bool(extent and not is_around_origin and (abs(extent.low - ABACUS_OBSERVER) < 15).all())
