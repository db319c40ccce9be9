"""What only hindsight shows of stored results: files and keys that have changed, a failed survey, unlike mocks.

None of it is stored. It is worked out at each reading, and so ends when its cause does.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ensemble import doubts, patterns
from ensemble.digests import Input
from ensemble.store import disk, inputs
from ensemble.store.chunk import MockChunk
from ensemble.store.geometry import Geometry
from ensemble.store.inputs import PresentFiles, added_files, file_patterns, inputs_from_text, some_files
from ensemble.store.layout import OBSERVED, THE_SURVEY
from ensemble.store.likeness import LEAST, unlike_mocks
from ensemble.store.manifest import Manifest, find_manifest
from ensemble.store.settings import sample_setting

if TYPE_CHECKING:
    import xarray as xr

NO_DIGESTS = (
    "An earlier release began this store, so it has no digests of its mocks' files, and one that is replaced goes "
    "unnoticed. A new store has them."
)
# Each follows "... has changed since".
SINCE_RANDOMS = (
    "the mocks were measured with those shared randoms. Their spectra are those of the old randoms. Put the files back "
    "as they were, or measure the mocks again in a new store."
)
SINCE_NBAR = (
    "the n(z) of all mocks was measured from it. If it was faulty then, so is the normalisation of every mock, and "
    "only a new store mends that."
)
SINCE_WINDOW = "the window was measured. `ensemble window` measures it again."
SINCE_SURVEY = "the observed spectrum was measured. `ensemble run` measures it again."


class ResultOfMock(NamedTuple):
    """What serves all mocks, but came from the files of one. `since` ends its warning."""

    mock: int
    inputs: list[Input]
    patterns: list[str]
    since: str


@dataclass
class Review:
    """Warnings, but for `unchecked`: sentences on what could not be compared, or is not in the store yet."""

    by_mock: dict[int, list[str]]
    of_store: list[str] = field(default_factory=list)
    of_survey: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    survey_failure: str = ""
    files: PresentFiles | None = None

    def notes_after(self, numbers: np.ndarray, notes: np.ndarray) -> np.ndarray:
        """The stored notes of these mocks, followed by their warnings."""
        joined = np.array(notes, object)
        for row in np.flatnonzero(np.isin(numbers, list(self.by_mock))):
            stored = joined[row].splitlines() if isinstance(joined[row], str) else []  # xarray may fill in NaN
            joined[row] = "\n".join(stored + self.by_mock[int(numbers[row])])
        return joined

    def added_to(self, spectra: "xr.Dataset") -> "xr.Dataset":
        """A store's Dataset, with all this in its `notes` and its attributes `warnings` and `unchecked`."""
        texts = self.of_store + self.of_survey
        if self.survey_failure:
            outcome = "is that of an earlier run" if "observed_power" in spectra else "is left out"
            texts.append(f"Measuring the observed survey failed, so its spectrum {outcome}: {self.survey_failure}")
        lines = spectra.attrs.get("warnings", "").splitlines() + [" ".join(text.splitlines()) for text in texts]
        attrs = {"warnings": "\n".join(dict.fromkeys(lines)), "unchecked": "\n".join(self.unchecked)}
        spectra = spectra.assign_attrs({name: text for name, text in attrs.items() if text})
        if "notes" not in spectra or spectra["notes"].dims != ("mock",):
            return spectra
        notes = self.notes_after(spectra["mock"].values, spectra["notes"].values)
        return spectra.assign(notes=spectra["notes"].copy(data=notes))


def review(
    root: Path,
    manifest: Manifest,
    numbers: np.ndarray,
    values: Mapping[str, np.ndarray],
    campaign: Path | None,
    read_at_most: float,
) -> Review:
    """Review a store.

    Args:
        root: Its folder.
        manifest: Its manifest.
        numbers: Of its mocks.
        values: Their variables.
        campaign: The campaign file by which the user named it, if they did.
        read_at_most: Bytes of catalogs.
    """
    is_done = values["done"].all(axis=1)
    done = {name: array[is_done] for name, array in values.items()}
    found = Review(unlike_mocks(numbers[is_done], manifest.static["sample"], done | {"k": manifest.array("k")}))
    is_of_survey = root.name == OBSERVED and (root.parent / disk.PRIVATE).is_dir()  # its mocks' store reviews it
    if "import" in manifest.settings or is_of_survey:
        return found

    geometry = manifest.geometry if "inputs" in manifest.per_mock else {}
    found.of_store += _doubts_about_nbar(geometry, found.by_mock)
    found.of_store += _doubts_about_window(manifest, numbers[is_done], done)
    if "inputs" not in done and file_patterns(manifest.settings):
        found.unchecked.append(NO_DIGESTS)
    texts = done["inputs"].tolist() if "inputs" in done else []
    of_mocks = dict(zip(numbers[is_done].tolist(), map(inputs_from_text, texts), strict=False))
    folder = campaign.parent.resolve() if campaign else manifest.campaign_folder(root)
    _review_files(root, manifest, geometry, folder, of_mocks, read_at_most, found)
    if campaign:
        for entry in metadata.entry_points(group="multipole_ensemble", name="review_keys"):
            entry.load()(campaign, manifest, numbers[is_done].tolist(), found)

    found.of_store = doubts.unsilenced(found.of_store, manifest.silence)
    return found


def inputs_of_survey(root: Path, manifest: Manifest, folder: Path) -> list[Input]:
    """From the survey's own store at `root`, for the campaign in `folder`."""
    chunk = MockChunk(root, manifest, 0)
    if not chunk.is_done(0):
        return []
    if "inputs" in chunk.values:
        return inputs_from_text(chunk.values["inputs"][0])

    # Format 2 has sizes and dates, by the full paths that the files then had.
    dated = manifest.extra.get("files", {})
    texts = [text for _, text in file_patterns(manifest.settings)]
    paths = [path for text in texts for path in patterns.expand(patterns.located(text, folder), THE_SURVEY)]
    found = []
    for name in inputs.names_of(paths, folder, manifest.settings, THE_SURVEY):
        alike = sorted((path for path in dated if f"/{path}".endswith(f"/{name}")), key=len)
        size, seconds = dated[alike[0]] if alike else (-1, 0)
        found.append(Input(name, "", size, seconds * 10**9, 0))
    return found


def _review_files(
    root: Path,
    manifest: Manifest,
    geometry: dict[str, Geometry],
    folder: Path,
    of_mocks: dict[int, list[Input]],
    read_at_most: float,
    found: Review,
) -> None:
    survey = find_manifest(root / OBSERVED)
    of_survey = inputs_of_survey(root / OBSERVED, survey, folder) if survey else []
    earlier_failure = MockChunk(root / OBSERVED, survey, 0).values["failure"][0] if survey else ""  # in format 2
    found.survey_failure = manifest.survey_failure or earlier_failure
    shared = [one for own in geometry.values() for one in own.inputs]
    of_nbar = [one for own in geometry.values() for one in own.nbar_inputs]
    recorded = chain(shared, of_nbar, of_survey, manifest.window_inputs, *of_mocks.values())
    inputs.remember_new_dates(root, folder)
    found.files = files = PresentFiles(folder, recorded, read_at_most)
    found.unchecked += _unchecked(files)

    spelled = file_patterns(manifest.settings)
    of_shared = [text for key, text in spelled if not (patterns.has_mock(text) or key.endswith("data.files"))]
    changed_randoms = _differing(files, of_shared, {0: shared})[0]
    if changed_randoms:
        found.of_store.append(_about(changed_randoms, SINCE_RANDOMS))

    changed = {}
    for mock, names in _differing(files, [text for _, text in spelled if text not in of_shared], of_mocks).items():
        if own := [name for name in names if name not in changed_randoms]:
            changed[mock] = own
    about_mocks = _about_mocks(changed) if changed else ""
    for mock in changed:
        found.by_mock.setdefault(mock, []).append(about_mocks)

    for result in _results_of_one_mock(manifest, geometry):
        names = _differing(files, result.patterns, {result.mock: result.inputs})[result.mock]
        kept = {one.name for one in of_mocks.get(result.mock, result.inputs)}
        names += [f"{one.name} (gone)" for one in result.inputs if one.name not in kept]
        if own := [name for name in names if name not in changed_randoms]:
            found.of_store.append(_about(own, result.since))

    names = changed_in_survey(survey, of_survey, files) if survey else []
    if own := [name for name in names if name not in changed_randoms]:
        found.of_survey.append(f"{files_have_changed(own)} since {SINCE_SURVEY}")


def changed_in_survey(survey: Manifest, recorded: list[Input], files: PresentFiles) -> list[str]:
    """The files that have changed or come, and those that are gone while each pattern still matches others."""
    texts = [text for _, text in file_patterns(survey.settings)]
    names = _differing(files, texts, {THE_SURVEY: recorded})[THE_SURVEY]
    gone = [f"{one.name} (gone)" for one in recorded if one.name in files.missing]
    is_readable = all(patterns.expand(patterns.located(text, files.folder), THE_SURVEY) for text in texts)
    return names + gone if is_readable else names


def _differing(files: PresentFiles, texts: list[str], recorded: dict[int, list[Input]]) -> dict[int, list[str]]:
    """By mock, its files that have changed, and those that these patterns have come to match."""
    added = added_files(texts, files.folder, recorded)
    return {mock: files.changed(own) + [f"{name} (new)" for name in added[mock]] for mock, own in recorded.items()}


def _results_of_one_mock(manifest: Manifest, geometry: dict[str, Geometry]) -> Iterator[ResultOfMock]:
    """Each n(z) from the sky area, and the window."""
    for sample, own in geometry.items():
        if own.nbar_mock is not None:
            of_sample = [sample_setting(manifest.settings, sample, f"{table}.files") for table in ("data", "randoms")]
            texts = [text for listed in of_sample if isinstance(listed, list) for text in listed]
            yield ResultOfMock(own.nbar_mock, list(own.nbar_inputs), texts, SINCE_NBAR)
    if manifest.window_inputs:
        texts = [text for key, text in file_patterns(manifest.settings) if key.endswith("randoms.files")]
        yield ResultOfMock(manifest.extra["window_mock"], manifest.window_inputs, texts, SINCE_WINDOW)


def _doubts_about_nbar(geometry: dict[str, Geometry], unlike: dict[int, list[str]]) -> list[str]:
    """An n(z) from the sky area is scaled by one mock's galaxies, so leaving that mock out mends nothing."""
    message = (
        "The n(z) that normalises every mock came from mock {}, which is unlike the others. If it is faulty, all "
        "spectra are: mend it or drop it from data.mocks, and use a new store."
    )
    behind_nbar = {own.nbar_mock for own in geometry.values()}
    return [doubts.doubt("unlike-mocks", message.format(mock)) for mock in unlike if mock in behind_nbar]


def _doubts_about_window(manifest: Manifest, numbers: np.ndarray, done: Mapping[str, np.ndarray]) -> list[str]:
    """A window is scaled by the mean of W^2 / I over some mocks, which changes when they are measured again."""
    recorded = manifest.extra.get("window_scale")
    if not recorded:
        return []
    mocks = patterns.parse_mocks(recorded["mocks"])
    rows = np.isin(numbers, mocks)
    if np.count_nonzero(rows) < len(mocks):
        return []
    present = window_scale(done["data_weight"][rows], done["norm"][rows])
    change = np.abs(np.divide(present, recorded["scale"]) - 1).max()
    if change < LEAST:
        return []
    return [f"Mocks that were measured again have left the window {change:.1%} off. `ensemble window` mends that."]


def window_scale(data_weight: np.ndarray, norm: np.ndarray) -> list[float]:
    """Of each spectrum, from arrays (mock, sample). It is 1 for a cross spectrum, which follows its two samples."""
    return np.nan_to_num(np.mean(data_weight**2 / norm, axis=0), nan=1.0).tolist()


def files_have_changed(names: list[str]) -> str:
    distinct = dict.fromkeys(names)
    return f"{some_files(distinct)} {'has' if len(distinct) == 1 else 'have'} changed"


def _about(names: list[str], since: str) -> str:
    return doubts.doubt("changed-files", f"{files_have_changed(names)} since {since}")


def _about_mocks(changed: dict[int, list[str]]) -> str:
    """One text for all of them, so that it gives one command."""
    mocks = patterns.format_mocks(changed)
    whose = f"mock {mocks} was" if len(changed) == 1 else f"{len(changed)} mocks were"
    since = f"{whose} measured. To measure again, run the campaign with --redo {mocks}."
    return _about(list(chain(*changed.values())), since)


def _unchecked(files: PresentFiles) -> list[str]:
    sentences = []
    if files.missing:
        missing = some_files(files.missing, most=1)
        sentences.append(f"Files that are not where they were cannot be checked for changes: {missing}.")
    if files.unread:
        unread = some_files([one.name for one in files.unread], most=1)
        sentences.append(
            f"Files with new dates, as after a copy, were not read to see if they changed: {unread}. "
            "`ensemble run` reads them, once."
        )
    return sentences
