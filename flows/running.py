"""The driver: measures the mocks that a store lacks, and is the store's only writer."""

import os
import shutil
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import replace
from math import inf
from typing import NamedTuple

from distributed import Client

from ensemble import doubts
from ensemble.errors import EnsembleWarning, InputError
from ensemble.estimator import cache_folder
from ensemble.store.chunk import storable
from ensemble.store.inputs import remember_new_dates
from ensemble.store.layout import THE_SURVEY, Record
from ensemble.store.reader import StoreStatus, review_of, status
from ensemble.store.settings import CROSS_SHOT_NOISE, for_new_store, store_doubts
from ensemble.store.writer import Writer
from flows import observing
from flows.budgeting import UNANSWERED, cluster_warnings
from flows.campaign.cluster import parse_duration
from flows.campaign.load import Campaign, load_campaign
from flows.campaign.matching import about_dropped_survey
from flows.cluster.borrowed import BorrowedPool
from flows.cluster.dispatch import Dispatcher
from flows.cluster.jobs import ClusterError
from flows.cluster.messages import Recipe
from flows.cluster.opening import own_pool
from flows.cluster.pool import OwnPool
from flows.cluster.resources import Resources, borrowed_resources, fit_resources, require_memory
from flows.estimating import expected_cost
from flows.progress import Progress
from flows.storing import Storer
from flows.tasks.inputs import require_same_randoms, with_new_dates
from flows.tasks.measuring import MockTask
from flows.tasks.setup import Setup, SetupTask
from flows.wording import counted

FIRST_MOCKS = 20  # that may stand in, in turn, as the one that fixes the geometry
KINDS_TOLD = 10  # of warnings during a run; its summary has the rest


class RunReport(StoreStatus):
    store: str
    measured: int
    measured_observed: bool
    complete: bool


class Measured(NamedTuple):
    """What came of measuring some mocks."""

    stored: int
    failures: dict[int, str]


def run(
    campaign: str | os.PathLike[str],
    *,
    client: Client | None = None,
    progress: bool = True,
    redo: str | int | Iterable[int] | None = None,
) -> RunReport:
    """Measure the mocks of a campaign that its store lacks. A mock that fails raises nothing.

    Args:
        campaign: The path of the campaign file.
        client: A Dask client, whose workers then do the work in place of those of [cluster].
        progress: Whether to show progress on standard error.
        redo: Mocks to measure again, as in "3,7-9" or [3, 7]. Each keeps its result until it has a new one.

    Returns:
        The store's `ensemble.status`, with its `failed` and `failures`. Besides, `store` is its path, `measured`
        counts the mocks of this call, `measured_observed` says whether it measured [observed], and `complete` whether
        the store has all that the campaign asks for.

    Raises:
        ensemble.InputError: The settings are bad, or they or the shared randoms differ from the store's.
        OSError: The cluster or the disk failed.
    """
    loaded = load_campaign(campaign)
    again = loaded.chosen_to_redo(redo)
    attempt = Measured(0, {})
    with Writer(loaded.store) as store:
        mocks = sorted({*resume(loaded, store), *again})
        if store.exists:
            store.retry(mocks)
            for text in store_doubts(store.manifest.attrs()):
                warnings.warn(text, EnsembleWarning, stacklevel=2)
        if mocks:
            with Progress(len(loaded.mocks), len(mocks), progress) as bar:
                attempt = measure_mocks(loaded, store, mocks, client, bar)
        for mock in sorted(store.done(attempt.failures))[:KINDS_TOLD]:
            message = f"Mock {mock} keeps its earlier result, since measuring it again failed: {attempt.failures[mock]}"
            warnings.warn(message, EnsembleWarning, stacklevel=2)
        if not store.pending(loaded.mocks):
            cache_folder.discard(loaded.painted_folder)
        measured_survey = _measure_observed(loaded, store, client, progress)
        _read_redated_files(store, progress)

    report = status(loaded.store)
    survey = report["observed"]
    lacks_survey = loaded.observed is not None and not (survey and survey["done"] and not survey["failure"])
    return {
        **report,
        "store": str(loaded.store),
        "measured": attempt.stored,
        "measured_observed": measured_survey,
        "complete": not attempt.failures and not lacks_survey,
    }


def _measure_observed(campaign: Campaign, store: Writer, client: Client | None, progress: bool) -> bool:
    """Measure the survey itself, unless the store has it as it now is. Returns whether it was measured."""
    if campaign.observed is None:
        store.record(survey_failure="")
        if campaign.survey_store.exists():
            warnings.warn(about_dropped_survey(campaign), EnsembleWarning, stacklevel=3)
        return False
    if not store.done(campaign.mocks):  # so no mesh is fixed yet
        return False
    observed = observing.on_meshes_of_mocks(campaign.observed, store.manifest.geometry)
    has_earlier = observing.is_measured(observed)
    changes = observing.what_changed(observed) if has_earlier else ""
    if has_earlier and not changes:
        store.record(survey_failure="")
        return False
    if observing.shares_randoms(observed, campaign):
        require_same_randoms(campaign, store.manifest.geometry)
    if has_earlier:
        message = f"The observed catalogs are measured again, since {changes}."
        warnings.warn(message, EnsembleWarning, stacklevel=3)

    subtracts = CROSS_SHOT_NOISE in store.manifest.settings
    attempt = Measured(0, {})
    try:
        with observing.measured_aside(observed) as aside, Writer(aside.store) as own, Progress(1, 1, progress) as bar:
            if progress:
                bar.say("Now the observed catalogs.")
            attempt = measure_mocks(aside, own, [THE_SURVEY], client, bar, subtracts)
            if attempt.failures:
                raise InputError(attempt.failures[THE_SURVEY])
            if has_earlier:
                observing.keep_window_if_same(observed, own)
    except (InputError, ClusterError) as error:
        store.record(survey_failure=storable(str(error)))
        if attempt.failures and not has_earlier:  # as for a mock, the report tells
            return False
        kept = " The store keeps the earlier observed spectrum." if has_earlier else ""
        raise type(error)(f"[observed]: {error}{kept}") from None
    store.record(survey_failure="")
    return True


def _read_redated_files(store: Writer, progress: bool) -> None:
    """Digest the files whose dates alone have changed, so that no reader has to."""
    files = review_of(store.path, read_at_most=0).files
    if files and files.unread:
        if progress:
            unread = counted(len(files.unread), "file")
            print(f"Reading {unread} with new dates, to see if any changed.", file=sys.stderr)
        files = review_of(store.path, read_at_most=inf).files
    if files:
        store.record_new_dates(files.redated)


def resume(campaign: Campaign, store: Writer) -> list[int]:
    """Bring the store, if there is one, in line with the campaign, and return the mocks that it lacks."""
    store.discard_if_blank()
    if not store.exists:
        return list(campaign.mocks)
    store.require(campaign.settings())
    store.record_campaign(campaign.path.parent, campaign.silence)
    store.extend(campaign.mocks)
    remember_new_dates(store.path, campaign.path.parent)
    return store.pending(campaign.mocks)


def measure_mocks(
    campaign: Campaign,
    store: Writer,
    mocks: list[int],
    client: Client | None,
    bar: Progress,
    cross_shot_noise: bool = True,
) -> Measured:
    """Measure these mocks, and store each result or failure as it comes. A result replaces any earlier one.

    If there is no store, one is made. It subtracts the shot noise of a cross spectrum's common objects if
    `cross_shot_noise`.
    """
    unfinished = dict.fromkeys(mocks)
    failures: dict[int, str] = {}
    kinds_told: set[str] = set()
    if store.exists:
        require_same_randoms(campaign, store.manifest.geometry)
    try:
        resources = resources_for(campaign, store, mocks, client)
        with dispatching(campaign, resources, client, bar) as dispatcher:
            if not store.exists:
                setup = _set_up(campaign, dispatcher, len(mocks), bar)
                _create_store(campaign, store, setup, cross_shot_noise)
            subtracts = CROSS_SHOT_NOISE in store.manifest.settings
            geometry = with_new_dates(campaign, store.manifest.geometry)
            recipe = Recipe(MockTask, for_ranks(campaign), geometry, subtracts)
            with Storer(store, replaced=store.done(mocks)) as storer:
                for finished in dispatcher.map(recipe, MockTask.measure, mocks):
                    records = finished.results.values()
                    reasons = {mock: failure.reason for mock, failure in finished.failures.items()}
                    storer.add(records, reasons)
                    failures |= reasons
                    for mock in [*finished.results, *reasons]:
                        del unfinished[mock]
                    bar.update("Measuring", dispatcher.pool.summary(), len(records), len(reasons))
                    _warn_of_new_kinds(records, kinds_told, campaign.silence)
    except ClusterError as error:
        if unfinished and store.exists:  # so that `status` says why the run ended
            with suppress(OSError, InputError):
                store.fail(next(iter(unfinished)), f"The run stopped here. {error}")
        raise
    return Measured(len(mocks) - len(failures), failures)


def resources_for(campaign: Campaign, store: Writer, mocks: list[int], client: Client | None) -> Resources:
    """The workers and ranks for these mocks. Too little memory is refused, unless a client's machines do the work."""
    geometry = store.manifest.geometry if store.exists else {}
    with doubts.silenced(doubts.NAMES):  # the ranks give these warnings, for the mocks that they concern
        cost = expected_cost(campaign, mocks[:FIRST_MOCKS], geometry)
    if client is not None:
        return borrowed_resources(campaign.cluster, cost)
    resources = fit_resources(campaign.cluster, cost, len(mocks))
    require_memory(resources, campaign.cluster)
    return resources


@contextmanager
def dispatching(campaign: Campaign, resources: Resources, client: Client | None, bar: Progress) -> Iterator[Dispatcher]:
    """A dispatcher for the client's workers, or else for those of [cluster], which live as long as the block."""
    cluster = campaign.cluster
    timeout = parse_duration(cluster.timeout) if cluster.timeout else None
    opening: AbstractContextManager[OwnPool | BorrowedPool]
    if client is None:
        for text in cluster_warnings(cluster, resources):
            warnings.warn(text, EnsembleWarning, stacklevel=1)
        offer = resources.offer
        if resources.kind == "slurm" and not (offer.node or offer.refusal) and shutil.which("sbatch"):
            warnings.warn(UNANSWERED, EnsembleWarning, stacklevel=1)
        bar.announce(resources)
        opening = own_pool(cluster, campaign.store_of_mocks or campaign.store, resources, bar.say)
    else:
        opening = closing(BorrowedPool(client, resources.workers))
    with opening as pool:
        set_up_share = resources.cost.setup_seconds / resources.ranks / 10  # so that a first call has time for it
        yield Dispatcher(pool, resources.launch, resources.seconds_per_mock + set_up_share, timeout)


def for_ranks(campaign: Campaign) -> Campaign:
    """The campaign without its list of mocks, which is long and would travel with every call."""
    return replace(campaign, mocks=(), observed=None, other_axes=tuple(map(for_ranks, campaign.other_axes)))


def _set_up(campaign: Campaign, dispatcher: Dispatcher, upcoming: int, bar: Progress) -> Setup:
    """One worker finds the geometry, while those for the `upcoming` mocks load their kernels."""

    def report(workers: str, _ended: int) -> None:
        bar.update("Finding the geometry", workers)

    recipe = Recipe(SetupTask, for_ranks(campaign))
    first_mocks = campaign.mocks[:FIRST_MOCKS]
    results = dispatcher.gather(recipe, SetupTask.set_up, [first_mocks], report, upcoming, SetupTask.load_kernels)
    return results[first_mocks]


def _create_store(campaign: Campaign, store: Writer, setup: Setup, cross_shot_noise: bool) -> None:
    extra: dict[str, object] = {"campaign": campaign.text}
    models = {sample.name: campaign.kaiser(sample.name) for sample in campaign.samples}
    kaiser = {name: model._asdict() for name, model in models.items() if model}
    if kaiser:
        extra["kaiser"] = kaiser
    settings = for_new_store(campaign.settings()) if cross_shot_noise else campaign.settings()
    store.create(setup.axes, campaign.mocks, settings, extra, setup.geometry)
    store.record_campaign(campaign.path.parent, campaign.silence)


def _warn_of_new_kinds(records: Iterable[Record], kinds_told: set[str], silence: tuple[str, ...]) -> None:
    """Give each kind of warning once, as soon as a mock has it."""
    for record in records:
        for note in doubts.unsilenced(record.notes, silence):
            kind = doubts.kind_of(note)
            if kind not in kinds_told and len(kinds_told) < KINDS_TOLD:
                kinds_told.add(kind)
                warnings.warn(note, EnsembleWarning, stacklevel=4)
