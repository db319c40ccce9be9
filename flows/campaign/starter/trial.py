"""Read the catalogs as a draft describes them, and see whether the data and the randoms agree."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from ensemble import patterns
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.presets.preset import load_preset
from ensemble.errors import InputError
from ensemble.estimator import comparison
from ensemble.estimator.thinning import Points
from ensemble.objects import Objects
from ensemble.theory.distances import Cosmology
from flows.campaign.starter.discovery import Series
from flows.campaign.starter.draft import Draft

# The most rows of one catalog that are read, and the most time for all that one sample needs.
MAX_ROWS = 30_000_000
MAX_SECONDS = 30.0
OMEGA_M = 0.31

_READING_KEYS = ("columns", "hdu", "group", "sky", "position", "weight", "fkp", "select")


class TooLargeError(Exception):
    """A catalog cannot be read in the time that there is."""


class Outcome(Enum):
    """Of comparing the data with the randoms."""

    AGREE = auto()
    DIFFER = auto()
    UNTESTED = auto()
    UNREADABLE = auto()


@dataclass(frozen=True)
class Verdict:
    """What a trial showed. `detail` says how the catalogs differ, or why they were not compared.

    If a share `strays` of the data lies past the randoms, `redshifts` is the range of those.
    """

    outcome: Outcome
    detail: str = ""
    strays: float = 0.0
    redshifts: tuple[float, float] = (0.0, 0.0)


def catalog_of(draft: Draft, table: str, series: Series) -> Catalog:
    """The catalog that the draft's "data" or "randoms" table describes, with the keys that it inherits."""
    preset_name = draft.value("data.preset")
    preset: dict[str, dict[str, Any]] = load_preset(preset_name).tables if preset_name else {}
    keys: dict[str, Any] = {}
    for source in dict.fromkeys(["data", table]):
        for layer in (preset.get(source, {}), draft.table(source)):
            if "sky" in layer or "position" in layer:
                keys |= {"sky": None, "position": None}
            keys |= {key: value or None for key, value in layer.items() if key in _READING_KEYS}
    return Catalog(series.absolute, Cosmology(OMEGA_M), **keys)


class Trial:
    """Reads each catalog once, and all of them within `MAX_SECONDS`."""

    def __init__(self) -> None:
        self._deadline = time.monotonic() + MAX_SECONDS
        self._points: dict[Catalog, Points] = {}

    def pieces(self, catalog: Catalog, mock: int) -> Iterator[Objects]:
        """A whole catalog, or else a TooLargeError."""
        if catalog.rows(mock) > MAX_ROWS:
            raise TooLargeError
        for piece in catalog.pieces(mock):
            if time.monotonic() > self._deadline:
                raise TooLargeError
            yield piece

    def compare(self, data: Catalog, randoms: Catalog, mock: int) -> Verdict:
        """Compare one mock's data with its randoms."""
        try:
            some_randoms = _first_parts(randoms, mock)
            data_points = self._thinned(_of_mock(data, mock), comparison.DATA_KEPT)
            random_points = self._thinned(some_randoms, comparison.RANDOMS_KEPT)
        except TooLargeError:
            return Verdict(Outcome.UNTESTED, "the files are too large to read now; `ensemble plan` compares them")
        except InputError as error:
            return Verdict(Outcome.UNREADABLE, str(error))
        footprint = comparison.footprint_of(random_points)
        if footprint is None or len(data_points.w) < comparison.FEWEST_DATA:
            return Verdict(Outcome.UNTESTED, "the objects are too few")
        to_redshift = Cosmology(OMEGA_M).redshift if data.sky and randoms.sky else None
        mismatches = comparison.compare(data_points, footprint, to_redshift)
        if not mismatches:
            return Verdict(Outcome.AGREE)
        if len(some_randoms.files) < len(randoms.paths(mock)):
            return Verdict(Outcome.UNTESTED, "the first parts alone differ from the data, and all are too large")
        detail = " ".join(mismatch.text for mismatch in mismatches)
        if to_redshift is None:
            return Verdict(Outcome.DIFFER, detail)
        strays = sum(mismatch.strays for mismatch in mismatches if mismatch.kind == "radial")
        distance = np.linalg.norm(random_points.position, axis=1)
        low, high = to_redshift(np.array([distance.min(), distance.max()]))
        return Verdict(Outcome.DIFFER, detail, strays, (float(low), float(high)))

    def _thinned(self, catalog: Catalog, most: int) -> Points:
        if catalog not in self._points:
            self._points[catalog] = comparison.thinned(self.pieces(catalog, 0), most)
        return self._points[catalog]


def _of_mock(catalog: Catalog, mock: int) -> Catalog:
    """The catalog of just one mock's files."""
    return replace(catalog, files=tuple(patterns.escape(str(path)) for path in catalog.paths(mock)))


def _first_parts(catalog: Catalog, mock: int) -> Catalog:
    """One mock's files, or as many of the first as hold a third of `MAX_ROWS`. Each part usually covers the survey."""
    files = _of_mock(catalog, mock).files
    rows = 0
    for count, file in enumerate(files):
        rows += replace(catalog, files=(file,)).rows(0)
        if count and rows > MAX_ROWS / 3:
            return replace(catalog, files=files[:count])
    return replace(catalog, files=files)
