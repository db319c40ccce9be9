"""The driver: measures the mocks that a store lacks, and is the store's only writer."""

import os
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from distributed import Client

from ensemble import doubts
from ensemble.errors import EnsembleWarning, InputError
from ensemble.store.layout import Layout, Record
from ensemble.store.reader import status
from ensemble.store.settings import CROSS_SHOT_NOISE, for_new_store, store_doubts
from ensemble.store.writer import Writer
from flows.campaign.cluster import parse_duration
from flows.campaign.load import Campaign, load_campaign
from flows.cluster.dispatch import Dispatcher
from flows.cluster.jobs import ClusterError
from flows.cluster.launch import Recipe
from flows.cluster.opening import open_pool
from flows.progress import Progress
from flows.resources import Resources, expected_cost, fit_resources, require_memory
from flows.tasks.geometry import Geometry, Setup, recorded_geometry, sample_names

FIRST_MOCKS = 20  # that may stand in, in turn, as the one that fixes the geometry
KINDS_TOLD = 10  # of warnings during a run; its summary has the rest


def run(campaign: str | os.PathLike[str], *, client: Client | None = None, progress: bool = True) -> dict[str, Any]:
    """Measure the mocks of a campaign file that its store lacks, and return the store's status.

    With a Dask `client`, its workers do the work in place of those of [cluster]. A mock that fails raises
    nothing: see `failed` and `failures` in the result, whose `measured` counts the mocks of this call. Bad
    settings raise `ensemble.InputError`, and a cluster or disk that fails `OSError`.
    """
    loaded, measured = load_campaign(campaign), 0
    with Writer(loaded.store) as store:
        mocks = pending_mocks(loaded, store)
        for text in store_doubts(store.manifest.attrs()) if store.exists else ():
            warnings.warn(text, EnsembleWarning, stacklevel=2)
        if mocks:
            with Progress(len(loaded.mocks), len(mocks), progress) as bar:
                measured = measure_mocks(loaded, store, mocks, client, bar)
    report = status(loaded.store)
    asked = set(loaded.mocks)
    return report | {
        "store": str(loaded.store),
        "measured": measured,
        "complete": not any(f["mock"] in asked for f in report["failures"]),
    }


def pending_mocks(campaign: Campaign, store: Writer) -> list[int]:
    store.discard_if_blank()
    if not store.exists:
        return list(campaign.mocks)
    store.require(campaign.settings())
    store.record_silence(campaign.silence)
    store.extend(campaign.mocks)
    mocks = store.pending(campaign.mocks)
    store.retry(mocks)
    return mocks


def stored_geometry(store: Writer) -> dict[str, Geometry]:
    return recorded_geometry(store.extra) if store.exists else {}


def resources_for(campaign: Campaign, store: Writer, mocks: list[int], client: Client | None) -> Resources:
    with doubts.silenced(doubts.NAMES):  # the ranks give these warnings, for the mocks that they concern
        cost = expected_cost(campaign, mocks[:FIRST_MOCKS], stored_geometry(store))
    resources = fit_resources(campaign, cost, len(mocks))
    if client is not None:  # whose machines are unknown
        return replace(resources, launch=replace(resources.launch, ranks=campaign.cluster.ranks or 1))
    require_memory(resources, campaign)
    return resources


@contextmanager
def dispatching(campaign: Campaign, resources: Resources, client: Client | None, bar: Progress) -> Iterator[Dispatcher]:
    cluster = campaign.cluster
    if client is None:
        bar.announce(resources)
    timeout = parse_duration(cluster.timeout) if cluster.timeout else None
    with (
        open_pool(cluster, resources, campaign.store, client) as pool,
        closing(Dispatcher(pool, resources.launch, resources.seconds, timeout)) as dispatcher,
    ):
        if client is None and cluster.dask_port is not None:
            bar.console.print(f"Dask's own page is at {pool.client.dashboard_link}")
        yield dispatcher


def _survey(campaign: Campaign, dispatcher: Dispatcher, upcoming: int, bar: Progress) -> Setup:
    recipe = Recipe("flows.tasks.setup.SetupTask", (replace(campaign, mocks=()),))
    first = campaign.mocks[:FIRST_MOCKS]
    return dispatcher.gather(
        recipe, "survey", [first], lambda pool, _: bar.update("Finding the geometry", pool), upcoming
    )[first]


def _create(campaign: Campaign, store: Writer, survey: Setup) -> None:
    spectrum = campaign.spectrum
    kaiser = {sample.name: model._asdict() for sample in campaign.samples if (model := campaign.kaiser(sample.name))}
    layout = Layout(sample_names(campaign), spectrum.ells, spectrum.edges, survey.modes, survey.k_eff)
    extra = {"geometry": survey.geometry, "campaign": campaign.text} | ({"kaiser": kaiser} if kaiser else {})
    store.create(layout, campaign.mocks, for_new_store(campaign.settings()), extra)
    store.record_silence(campaign.silence)


def _warn_of_new_kinds(records: list[Record], told: set[str], silence: tuple[str, ...]) -> None:
    """Give each kind of warning once, as soon as a mock has it. `told` holds the kinds given so far."""
    for record in records:
        for note in doubts.unsilenced(record.notes, silence):
            kind = doubts.kind_of(note)
            if kind not in told and len(told) < KINDS_TOLD:
                told.add(kind)
                warnings.warn(note, EnsembleWarning, stacklevel=4)


def measure_mocks(campaign: Campaign, store: Writer, mocks: list[int], client: Client | None, bar: Progress) -> int:
    left, told = dict.fromkeys(mocks), set[str]()
    try:
        with dispatching(campaign, resources_for(campaign, store, mocks, client), client, bar) as dispatcher:
            if not store.exists:
                _create(campaign, store, _survey(campaign, dispatcher, len(mocks), bar))
            cross_shot_noise = CROSS_SHOT_NOISE in store.manifest.settings
            settings = (replace(campaign, mocks=()), stored_geometry(store), cross_shot_noise)
            recipe = Recipe("flows.tasks.measuring.Measurer", settings)
            for replies in dispatcher.map(recipe, "measure", mocks):
                records = [reply.value for reply in replies.values() if reply.outcome == "done"]
                store.write(records)
                for mock, reply in replies.items():
                    del left[mock]
                    if reply.outcome != "done":
                        store.fail(mock, reply.value)
                bar.update("Measuring", dispatcher.pool.summary(), len(records), len(replies) - len(records))
                _warn_of_new_kinds(records, told, campaign.silence)
    except ClusterError as error:
        if left and store.exists:  # so that `status` says why the run ended
            with suppress(OSError, InputError):
                store.fail(next(iter(left)), f"The run stopped here. {error}")
        raise
    return bar.done
