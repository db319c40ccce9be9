"""What `plan` finds in the catalogs: the headers of many mocks, and the objects of one."""

import time
from dataclasses import dataclass, field

from ensemble import doubts, patterns
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.source import Source
from ensemble.errors import InputError
from ensemble.estimator import comparison, guards
from ensemble.estimator.settings import Mesh
from ensemble.estimator.thinning import Points, Thinner
from ensemble.estimator.totals import Totals, union
from ensemble.objects import Objects
from ensemble.ranks import SOLO
from flows.campaign.load import Campaign, Sample
from flows.resources import FLAT_NBAR, glance
from flows.tasks.geometry import Group, calibrated
from flows.tasks.measuring import reading

HEADER_SECONDS = 5  # spent on opening files; those not reached by then are only looked for
READING_SECONDS = 10  # spent on one catalog; of a larger one, only a sample is read
MANY_MOCKS = 1000  # beyond this, one listing of the folders is quicker than asking for each file
SHOWN = 3  # problems of one kind


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)  # that stop a run
    of_mocks: list[str] = field(default_factory=list)  # problems that fail some mocks alone
    warnings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Preview:
    """A catalog's totals, and an even sample of it. Without that sample, the totals are of a glance only."""

    totals: Totals
    thinned: Points | None


def check_files(campaign: Campaign, mocks: list[int], found: Findings) -> list[int]:
    """The mocks whose files are all there, with the right columns."""
    sources = [source for sample in campaign.samples for source in (sample.data, sample.randoms)]
    catalogs = [source for source in dict.fromkeys(sources) if isinstance(source, Catalog)]
    try:
        for catalog in catalogs:
            if catalog.shared:
                catalog.check(mocks[0])
    except InputError as error:
        found.of_mocks.append(str(error))
        return []

    own = [catalog for catalog in catalogs if not catalog.shared]
    present = _with_all_files(own, mocks)
    opened = _open_headers(own, present)
    if own and len(opened) < len(present):
        found.advice.append(
            f"The columns of the first {len(opened)} mocks were checked; of the rest, only that their files exist."
        )
    readable = [mock for mock in present if not opened.get(mock)]
    unreadable = sorted(set(mocks).difference(readable))
    for mock in unreadable[:SHOWN]:
        found.of_mocks.append(f"Mock {mock}: {_fault_of(own, mock)}")
    if len(unreadable) > SHOWN:
        found.of_mocks.append(f"Mocks {patterns.format_mocks(unreadable[SHOWN:])[:200]} cannot be read either.")
    return readable


def _with_all_files(catalogs: list[Catalog], mocks: list[int]) -> list[int]:
    file_patterns = {pattern for catalog in catalogs for pattern in catalog.files}
    for pattern in filter(patterns.has_mock, file_patterns):
        if len(mocks) > MANY_MOCKS:
            listed = set(patterns.find_mocks(pattern))
            mocks = [mock for mock in mocks if mock in listed]
        else:
            mocks = [mock for mock in mocks if patterns.expand(pattern, mock)]
    return mocks


def _open_headers(catalogs: list[Catalog], mocks: list[int]) -> dict[int, str | None]:
    """The fault, or None, of each mock that there is time for. The first, which loads libraries, is not timed."""
    faults: dict[int, str | None] = {}
    deadline = None
    for mock in mocks if catalogs else ():
        faults[mock] = _fault_of(catalogs, mock)
        deadline = deadline or time.monotonic() + HEADER_SECONDS
        if time.monotonic() > deadline:
            break
    return faults


def _fault_of(catalogs: list[Catalog], mock: int) -> str | None:
    try:
        for catalog in catalogs:
            catalog.check(mock)
    except InputError as error:
        return str(error)
    return None


def check_objects(campaign: Campaign, group: Group, mesh: Mesh, mocks: list[int], found: Findings) -> None:
    """Judge the first of `mocks` that can be read, as a run judges them all."""
    for sample in group.samples:
        try:
            data, randoms, mock = _preview_first(campaign, calibrated(sample, FLAT_NBAR), mesh, mocks, found)
            texts = _judge(campaign, sample, mesh, data, randoms, mock)
        except InputError as error:
            found.problems.append(str(error))
            continue
        name = sample.name if len(campaign.samples) > 1 else None
        found.warnings += [doubts.of_sample(name, text) for text in texts]
        if randoms and isinstance(sample.data, Catalog) and not (data.thinned and randoms.thinned):
            found.advice.append(
                f"The catalogs of sample {sample.name} take too long to read for data and randoms to be compared "
                "here. A run compares them for every mock."
            )


def _preview_first(
    campaign: Campaign, sample: Sample, mesh: Mesh, mocks: list[int], found: Findings
) -> tuple[Preview, Preview | None, int]:
    """The data and the randoms of the first mock that can be read, and its number."""
    near = guards.near_distance(mesh, max(campaign.spectrum.ells))
    randoms = None
    if sample.randoms and sample.randoms.shared:
        randoms = _preview(sample.randoms, mocks[0], mesh, near, comparison.RANDOMS_KEPT)
    errors = []
    for mock in mocks:
        try:
            data = _preview(sample.data, mock, mesh, near, comparison.DATA_KEPT)
            if sample.randoms and not sample.randoms.shared:
                randoms = _preview(sample.randoms, mock, mesh, near, comparison.RANDOMS_KEPT)
        except InputError as error:
            errors.append((mock, error))
            continue
        found.of_mocks += [f"Mock {number}: {error}" for number, error in errors]
        return data, randoms, mock
    raise errors[0][1]


def _preview(source: Source, mock: int, mesh: Mesh, near: float, kept: int) -> Preview:
    """Files are often sorted, so only a whole one gives an even sample."""
    name, box = source.describe(mock), guards.box_bounds(mesh)
    if isinstance(source, Catalog):
        totals, thinner = Totals(name, box, near), Thinner(kept)
        deadline = None
        for position, w in totals.gather(source.pieces(mock), SOLO):
            thinner.add(position, w)
            if deadline and time.monotonic() > deadline:
                break
            deadline = deadline or time.monotonic() + READING_SECONDS
        else:
            return Preview(totals, thinner.points(SOLO))
    seen = Objects(glance(source, mock))
    return Preview(Totals(f"{name} that were looked at", box, near).scan([seen], SOLO), None)


def _judge(
    campaign: Campaign, sample: Sample, mesh: Mesh, data: Preview, randoms: Preview | None, mock: int
) -> list[str]:
    """The warnings that a run would give. What it would refuse is an InputError."""
    spectrum = campaign.spectrum
    texts = guards.doubts_about_weights(data.totals)
    if randoms is None:
        return texts + guards.doubts_about_box(data.totals, mesh, str(spectrum.los))

    mismatches = []
    if data.thinned and randoms.thinned:
        to_redshift = reading(sample.data, mock, SOLO).to_redshift
        mismatches = comparison.compare(data.thinned, comparison.footprint_of(randoms.thinned), to_redshift)
    comparison.require_overlap(mismatches, data.totals.name, randoms.totals.name)
    reached = union(data.totals.bounds, randoms.totals.bounds)
    guards.require_inside(randoms.totals, mesh, reached, mismatches)
    guards.require_inside(data.totals, mesh, reached, mismatches)
    texts += guards.doubts_about_weights(randoms.totals)
    texts += guards.doubts_about_survey(randoms.totals, mesh, max(spectrum.ells))
    return texts + [mismatch.warning for mismatch in mismatches]
