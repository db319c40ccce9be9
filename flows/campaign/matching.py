"""Whether a campaign file still says what its store holds. `ensemble` finds this through an entry point."""

from pathlib import Path

from ensemble import doubts, patterns
from ensemble.errors import InputError
from ensemble.store.lock import live_owner
from ensemble.store.manifest import Manifest, find_manifest
from ensemble.store.settings import changed_settings
from ensemble.text import read_text
from flows.campaign.load import Campaign, load_keys


def doubts_about_keys(path: Path, manifest: Manifest, done: list[int]) -> list[str]:
    """The warnings for a reader who names a store by this campaign file. `done` are the store's finished mocks."""
    if not done:  # a run discards a blank store
        return []
    try:
        with doubts.collected():  # a run gives these warnings
            campaign = load_keys(path, done)
    except InputError as error:
        if read_text(path) == manifest.extra.get("campaign"):  # only its tables are out of reach
            return []
        return [f"The campaign's keys cannot be compared with the store's. {error}"]

    found = []
    changes = changed_settings(manifest.settings, campaign.settings())
    if changes:
        found.append(
            f"{path} no longer matches its store: {changes}. The results are those of the store's settings. "
            "Restore them, or name a new store and run it."
        )
    unlisted = set(done).difference(campaign.mocks)
    if unlisted:
        found.append(
            f"data.mocks in {path} does not list {patterns.format_mocks(unlisted)}, but the store holds them, and "
            "they count unless --mocks leaves them out. List them again, or name the store in place of the campaign."
        )
    if not changes:
        is_due = set(campaign.mocks) <= set(done) and not manifest.survey_failure
        found += _doubts_about_survey(path, campaign, is_due)
    return found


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
