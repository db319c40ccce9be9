"""Whether a campaign file still says what its store holds. `ensemble` finds this through an entry point."""

from contextlib import suppress
from pathlib import Path

from ensemble import doubts, patterns
from ensemble.errors import InputError
from ensemble.store.lock import live_owner
from ensemble.store.manifest import Manifest, find_manifest
from ensemble.store.review import Review
from ensemble.store.settings import changed_settings
from ensemble.text import read_text
from flows.campaign.load import Campaign, load_keys


def review_keys(path: Path, manifest: Manifest, done: list[int], found: Review) -> None:
    """Add to a store's review, for a reader who names it by this campaign file. `done` are its finished mocks."""
    if not done:  # a run discards a blank store
        return
    try:
        with doubts.collected():  # a run gives these warnings
            campaign = load_keys(path, done)
    except InputError as error:
        if read_text(path) != manifest.extra.get("campaign"):  # or else only its tables are out of reach
            found.of_store.append(f"The campaign's keys cannot be compared with the store's. {error}")
        return

    changes = changed_settings(manifest.settings, campaign.settings())
    if changes:
        found.of_store.append(
            f"{path} no longer matches its store: {changes}. The results are those of the store's settings. "
            "Restore them, or name a new store and run it."
        )
        return
    unlisted = (
        f"data.mocks in {path} does not list it, but the store holds it. List it again, or leave it out with --mocks."
    )
    for mock in set(done).difference(campaign.mocks):
        found.by_mock.setdefault(mock, []).append(unlisted)
    with suppress(InputError), doubts.collected():  # its catalogs may be gone
        new = set(load_keys(path).mocks).difference(manifest.mocks)
        if new:
            listed = patterns.format_mocks(new)[:200]
            found.unchecked.append(f"The campaign has mocks that the store lacks: {listed}. `ensemble run` adds them.")
    is_due = set(campaign.mocks) <= set(done) and not manifest.survey_failure
    found.of_store += _doubts_about_survey(path, campaign, is_due)


def _doubts_about_survey(path: Path, campaign: Campaign, is_due: bool) -> list[str]:
    survey = find_manifest(campaign.survey_store)
    if not survey:
        is_left_out = campaign.observed and is_due and not live_owner(campaign.store)
        return [f"[observed] in {path} is not in the store. `ensemble run` measures it."] if is_left_out else []
    if not campaign.observed:
        return [about_dropped_survey(campaign)]
    changes = changed_settings(survey.settings, campaign.observed.settings())
    if not changes:
        return []
    return [f"[observed] in {path} no longer matches the stored survey: {changes}. `ensemble run` measures it again."]


def about_dropped_survey(campaign: Campaign) -> str:
    return f"The campaign has no [observed], but the store keeps one. To drop it, delete {campaign.survey_store}."
