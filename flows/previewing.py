"""What `plan` finds in the catalogs: the headers of many mocks, and the objects of one."""

import time
from dataclasses import dataclass, field, replace

from ensemble import doubts, patterns
from ensemble.catalogs.source import Source
from ensemble.errors import InputError
from ensemble.estimator import comparison, guards
from ensemble.estimator.midpoint import doubts_about_series
from ensemble.estimator.settings import Mesh, Spectrum
from ensemble.estimator.shifting import doubts_about_room
from ensemble.estimator.thinning import Points, Thinner
from ensemble.estimator.totals import Totals, union
from ensemble.objects import Objects
from ensemble.ranks import SOLO
from ensemble.reconstruction.settings import doubts_about_settings
from ensemble.store.geometry import FieldBox
from flows.campaign.load import Campaign, Sample
from flows.estimating import FLAT_NBAR
from flows.tasks.samples import MeshGroup, calibrated, doubts_about_crosses, sources_of

HEADER_SECONDS = 5  # spent on opening files; those not reached by then are only looked for
READING_SECONDS = 10  # spent on one catalog; of a larger one, only a subsample is read
MANY_MOCKS = 1000  # beyond this, one listing of the folders is quicker than asking for each file
SHOWN = 3  # problems of one kind


@dataclass
class Findings:
    """What the checks of a plan add to, as messages."""

    problems: list[str] = field(default_factory=list)  # that stop a run
    of_mocks: list[str] = field(default_factory=list)  # problems that fail some mocks alone
    warnings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Preview:
    """A catalog's totals, and its objects thinned evenly. Without those, the totals are of a subsample only."""

    totals: Totals
    thinned: Points | None


@dataclass(frozen=True)
class MockPreview:
    """A sample's catalogs for one mock. A periodic box has no randoms."""

    mock: int
    data: Preview
    randoms: Preview | None


def check_files(campaign: Campaign, mocks: list[int], found: Findings) -> list[int]:
    """Return those of the mocks whose files are all there, with the right columns, and say what ails the rest."""
    sources = dict.fromkeys(sources_of(campaign.samples))
    catalogs = [source for source in sources if source.files]
    shared = [catalog for catalog in catalogs if catalog.shared]
    own = [catalog for catalog in catalogs if not catalog.shared]
    fault_of_all = _fault_of(shared, mocks[0])
    if fault_of_all:
        found.of_mocks.append(fault_of_all)
        return []
    if not own:
        return mocks

    present = _with_all_files(own, mocks)
    faults = _header_faults(own, present)
    if len(faults) < len(present):
        found.advice.append(
            f"The columns of the first {len(faults)} mocks were checked; of the rest, only that their files exist."
        )
    readable = [mock for mock in present if not faults.get(mock)]
    unreadable = sorted(set(mocks).difference(readable))
    for mock in unreadable[:SHOWN]:
        found.of_mocks.append(f"Mock {mock}: {_fault_of(own, mock)}")
    if len(unreadable) > SHOWN:
        others = patterns.format_mocks(unreadable[SHOWN:])
        found.of_mocks.append(f"Mocks {others[:200]} cannot be read either.")
    return readable


def _with_all_files(catalogs: list[Source], mocks: list[int]) -> list[int]:
    file_patterns = {pattern for catalog in catalogs for pattern in catalog.files}
    for pattern in filter(patterns.has_mock, file_patterns):
        if len(mocks) > MANY_MOCKS:
            listed = set(patterns.find_mocks(pattern))
            mocks = [mock for mock in mocks if mock in listed]
        else:
            mocks = [mock for mock in mocks if patterns.expand(pattern, mock)]
    return mocks


def _header_faults(catalogs: list[Source], mocks: list[int]) -> dict[int, str | None]:
    """The fault, or None, of each mock that there is time for. The first, which loads libraries, is not timed."""
    faults: dict[int, str | None] = {}
    deadline = None
    for mock in mocks:
        faults[mock] = _fault_of(catalogs, mock)
        deadline = deadline or time.monotonic() + HEADER_SECONDS
        if time.monotonic() > deadline:
            break
    return faults


def _fault_of(catalogs: list[Source], mock: int) -> str | None:
    try:
        for catalog in catalogs:
            catalog.check(mock)
    except InputError as error:
        return str(error)
    return None


def check_objects(campaign: Campaign, group: MeshGroup, mesh: Mesh, mocks: list[int], found: Findings) -> None:
    """Judge the objects of the first of `mocks` that can be read, on the group's mesh, as a run judges them all."""
    found.warnings += doubts_about_crosses(group)
    for sample in group.samples:
        try:
            preview = _preview_first(calibrated(sample, FLAT_NBAR), campaign.spectrum, mesh, mocks, found)
            texts = _judge(preview, sample, campaign.spectrum, mesh)
        except InputError as error:
            found.problems.append(str(error))
            continue
        name = sample.name if len(campaign.samples) > 1 else None
        found.warnings += [doubts.of_sample(name, text) for text in texts]
        left_uncompared = preview.randoms and not (preview.data.thinned and preview.randoms.thinned)
        if left_uncompared and sample.data.files:
            found.advice.append(
                f"The catalogs of sample {sample.name} take too long to read for data and randoms to be compared "
                "here. A run compares them for every mock."
            )


def check_field(sample: Sample, box: FieldBox, mesh: Mesh, mock: int, found: Findings) -> None:
    """Judge the objects that a reconstruction with a cut of its own is solved from, in its box."""
    sample = calibrated(sample, FLAT_NBAR)
    wider = sample.field
    if not (wider and wider.is_apart and wider.randoms and wider.data.files):
        return
    boxed = replace(mesh, box=box.box, center=box.center)
    try:
        randoms = _preview(wider.randoms, mock, boxed, 0.0, comparison.RANDOMS_KEPT)
        data = _preview(wider.data, mock, boxed, 0.0, comparison.DATA_KEPT)
        mismatches = _mismatches(data, randoms, wider.data)
        guards.require_inside(data.totals, boxed, union(data.totals.bounds, randoms.totals.bounds), mismatches)
        measured = _preview(sample.data, mock, boxed, 0.0, comparison.DATA_KEPT)
        _mismatches(measured, randoms, sample.data)
    except InputError as error:
        found.of_mocks.append(f"Under reconstruction.select: {error}")


def _mismatches(data: Preview, randoms: Preview, source: Source) -> list[comparison.Mismatch]:
    """Between the data of this source and randoms, if both were read whole. No overlap at all is an InputError."""
    if not (data.thinned and randoms.thinned):
        return []
    mismatches = comparison.compare(data.thinned, comparison.footprint_of(randoms.thinned), source.redshift_at)
    comparison.require_overlap(mismatches, data.totals.name, randoms.totals.name)
    return mismatches


def _preview_first(sample: Sample, spectrum: Spectrum, mesh: Mesh, mocks: list[int], found: Findings) -> MockPreview:
    """Of the first mock that can be read. If none can, the first one's error is raised."""
    near = guards.near_distance(mesh, max(spectrum.ells))
    randoms = None
    if sample.randoms and sample.randoms.shared:
        randoms = _preview(sample.randoms, mocks[0], mesh, near, comparison.RANDOMS_KEPT)
    errors: dict[int, InputError] = {}
    for mock in mocks:
        try:
            data = _preview(sample.data, mock, mesh, near, comparison.DATA_KEPT)
            if sample.randoms and not sample.randoms.shared:
                randoms = _preview(sample.randoms, mock, mesh, near, comparison.RANDOMS_KEPT)
        except InputError as error:
            errors[mock] = error
            continue
        found.of_mocks += [f"Mock {number}: {error}" for number, error in errors.items()]
        return MockPreview(mock, data, randoms)
    raise errors[mocks[0]]


def _preview(source: Source, mock: int, mesh: Mesh, near: float, kept: int) -> Preview:
    """Of the whole catalog, thinned to about `kept` objects, if there is time. Otherwise of a subsample."""
    name = source.describe(mock)
    box = guards.box_bounds(mesh)
    if source.files:
        totals = Totals(name, box, near)
        thinned = _thin_in_time(source, mock, totals, kept)
        if thinned is not None:
            return Preview(totals, thinned)
    subsample = Objects(source.some_positions(mock))
    totals = Totals(f"{name} that were looked at", box, near).scan([subsample], SOLO)
    return Preview(totals, thinned=None)


def _thin_in_time(source: Source, mock: int, totals: Totals, kept: int) -> Points | None:
    """Add a catalog to `totals`. None if time runs out: files are often sorted, so only a whole one thins evenly."""
    thinner = Thinner(kept)
    deadline = None
    for position, w in totals.gather(source.pieces(mock), SOLO):
        thinner.add(position, w)
        if deadline is None:
            deadline = time.monotonic() + READING_SECONDS
        elif time.monotonic() > deadline:
            return None
    return thinner.points(SOLO)


def _judge(preview: MockPreview, sample: Sample, spectrum: Spectrum, mesh: Mesh) -> list[str]:
    """The warnings that a run would give. What it would refuse is an InputError."""
    data = preview.data
    randoms = preview.randoms
    texts = guards.doubts_about_weights(data.totals)
    if sample.field:
        texts += doubts_about_settings(sample.field.settings)
    if randoms is None:
        return texts + guards.doubts_about_box(data.totals, mesh, str(spectrum.los))

    mismatches = _mismatches(data, randoms, sample.data)
    reached = union(data.totals.bounds, randoms.totals.bounds)
    guards.require_inside(randoms.totals, mesh, reached, mismatches)
    guards.require_inside(data.totals, mesh, reached, mismatches)
    texts += guards.doubts_about_weights(randoms.totals)
    texts += guards.doubts_about_survey(randoms.totals, mesh, max(spectrum.ells))
    if sample.field:
        texts += doubts_about_room(mesh, randoms.totals.bounds)
    texts += guards.doubts_about_cut(sample.theta_cut, sample.is_shifted)
    if spectrum.needs_slopes:
        texts += doubts_about_series(sample.data.uncalibrated().some_positions(preview.mock), spectrum)
    if sample.shifted:  # such data stray from the unshifted randoms, so only a run compares them
        shifted = _preview(sample.shifted.uncalibrated(), preview.mock, mesh, 0.0, comparison.DATA_KEPT)
        guards.require_inside(shifted.totals, mesh, union(reached, shifted.totals.bounds))
        return texts
    return texts + [mismatch.warning for mismatch in mismatches]
