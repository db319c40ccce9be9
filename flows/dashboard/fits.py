"""Fitted covariances take seconds, so the views of one reading of the store share them."""

import threading
from dataclasses import dataclass

import xarray as xr

from ensemble.statistics.data_vector import DataVector, select
from ensemble.statistics.moments import Estimate
from ensemble.statistics.reduce import estimate_of
from ensemble.statistics.spectra import unpack
from flows.dashboard.choice import Choice

MOST_KEPT = 4  # all the views of one choice need no more


@dataclass
class Fit:
    """The fitted covariance of one choice. `running` holds its figures against the number of mocks, once known."""

    data_vector: DataVector
    estimate: Estimate
    running: xr.Dataset | None = None


class Fits:
    """The latest fits to one Dataset of spectra."""

    def __init__(self, spectra: xr.Dataset) -> None:
        self.spectra = spectra
        self._kept: dict[tuple[str, ...], Fit] = {}  # by the choice's options; the last used comes last
        self._lock = threading.Lock()  # a view may fit two choices at once

    def of(self, choice: Choice) -> Fit:
        """The fit for a choice, which is made unless it is kept."""
        key = tuple(choice.options())
        with self._lock:
            fit = self._kept.pop(key, None)
        if fit is None:
            data_vector = select(unpack(self.spectra), **choice.selection())
            fit = Fit(data_vector, estimate_of(data_vector, "fitted"))
        with self._lock:
            self._kept[key] = fit
            if len(self._kept) > MOST_KEPT:
                del self._kept[next(iter(self._kept))]
        return fit
