"""The files behind a result, with their digests. The ranks call these together; the driver calls them alone."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from ensemble import digests, doubts
from ensemble.catalogs.source import Source
from ensemble.digests import Input
from ensemble.errors import InputError
from ensemble.ranks import SOLO, Comm, together
from ensemble.store.geometry import Geometry
from ensemble.store.inputs import PresentFiles, inputs_from_text, names_of, some_files
from flows.campaign.load import Campaign, Sample

if TYPE_CHECKING:
    import xarray as xr

ANY_MOCK = 0


def plain_randoms_of(samples: Iterable[Sample]) -> list[Source]:
    """Those that a window comes from."""
    return [sample.randoms for sample in samples if sample.randoms]


def shared_randoms_of(samples: Iterable[Sample]) -> list[Source]:
    """Those that fix a store's geometry and close pairs, and that a worker reads once for all mocks."""
    sources = []
    for sample in samples:
        of_field = sample.field.randoms if sample.field else None
        sources += [source for source in (sample.randoms, sample.shifted, of_field) if source and source.shared]
    return sources


def inputs_of(campaign: Campaign, sources: Iterable[Source], mock: int, comm: Comm = SOLO) -> tuple[Input, ...]:
    """The files of these sources for one mock, as they are now."""
    folder = campaign.path.parent
    names = []
    with together(comm), doubts.collected():  # reading gives these warnings
        if comm.rank == 0:
            paths = [path for source in dict.fromkeys(sources) for path in source.inputs(mock)]
            names = names_of(paths, folder, campaign.settings(), mock)
    return digests.digested(folder, names, comm)


@contextmanager
def watched(campaign: Campaign, sources: list[Source], mock: int, comm: Comm) -> Iterator[tuple[Input, ...]]:
    """The files that the block reads. If one changes meanwhile, the block's result belongs to neither version."""
    before = inputs_of(campaign, sources, mock, comm)
    yield before
    changed = digests.differing(before, inputs_of(campaign, sources, mock, comm))
    if changed:
        raise InputError(f"{some_files(changed)} changed while being read. Run again once nothing writes there.")


def require_same_randoms(campaign: Campaign, geometry: dict[str, Geometry], comm: Comm = SOLO) -> None:
    """Refuse shared randoms other than those that fixed the geometry."""
    recorded = [one for own in geometry.values() for one in own.inputs]
    if not recorded or "changed-files" in campaign.silence:
        return
    digests.remember(campaign.path.parent, recorded)
    present = inputs_of(campaign, shared_randoms_of(campaign.samples), ANY_MOCK, comm)
    changed = digests.differing(recorded, present)
    if changed:
        raise InputError(
            f"The shared randoms have changed since the store was made: {some_files(changed)}. All its mocks must "
            "have the same, since their mesh and close pairs came from them. Restore them, or use a new store. If "
            'only their headers or unused columns differ, set silence = ["changed-files"].'
        )


def with_new_dates(campaign: Campaign, geometry: dict[str, Geometry]) -> dict[str, Geometry]:
    """The geometry with the dates that its unchanged files have now, so that no worker need digest them again."""
    recorded = [one for own in geometry.values() for one in own.inputs]
    redated = PresentFiles(campaign.path.parent, recorded, read_at_most=0).redated
    by_content = {(one.name, one.digest): one for one in redated}
    return {
        sample: replace(own, inputs=tuple(by_content.get((one.name, one.digest), one) for one in own.inputs))
        for sample, own in geometry.items()
    }


def mocks_of_window(campaign: Campaign, spectra: "xr.Dataset") -> "xr.Dataset":
    """The campaign's done mocks in its store, without any that is unlike the others, unless that is meant."""
    is_done = spectra["done"].all("sample") & spectra["mock"].isin(campaign.mocks)
    done = spectra.isel(mock=is_done.values)
    notes = [doubts.unsilenced(text.splitlines(), campaign.silence) for text in done["notes"].values]
    is_sound = ["unlike-mocks" not in map(doubts.name_of, own) for own in notes]
    return done.isel(mock=is_sound) if any(is_sound) else done


def require_randoms_of_window(campaign: Campaign, done: "xr.Dataset") -> None:
    """A window comes from the randoms of the first of the `done` mocks, which must be those that it had."""
    mock = int(done["mock"][0])
    recorded = inputs_from_text(done["inputs"].values[0]) if "inputs" in done else []
    digests.remember(campaign.path.parent, recorded)
    present = inputs_of(campaign, plain_randoms_of(campaign.samples), mock)
    changed = set(digests.differing(recorded, present)).intersection(one.name for one in present)
    if recorded and changed and "changed-files" not in campaign.silence:
        raise InputError(
            f"The window comes from the randoms of mock {mock}, which have changed since it was measured: "
            f"{some_files(sorted(changed))}. Run the campaign with --redo {mock} first."
        )
