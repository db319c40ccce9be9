"""One store's answers to the page: a view as JSON, or the covariance as a file."""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ensemble.errors import EnsembleWarning, InputError
from ensemble.exchange.exporting import export
from ensemble.statistics.caveats import store_warnings, unique_lines
from ensemble.statistics.data_vector import select
from ensemble.statistics.sky_systematic import Systematic
from ensemble.statistics.spectra import unpack
from flows.dashboard.cards import View, sentence
from flows.dashboard.choice import Choice, ModelChoice, reduce_command
from flows.dashboard.fits import Fits
from flows.dashboard.page_model import PageModels
from flows.dashboard.request import ViewRequest, require_covariance
from flows.dashboard.views import covariance, fisher, multipoles, progress, wedges
from flows.dashboard.watching import Snapshot, Watcher

VIEWS = {
    "progress": progress.view,
    "multipoles": multipoles.view,
    "covariance": covariance.view,
    "wedges": wedges.view,
    "fisher": fisher.view,
}
FORMATS = ("nc", "h5", "txt")


class Board:
    """The views of one store. Use it from one thread at a time; each query holds all that is chosen."""

    def __init__(self, store: Path, model_choice: ModelChoice, systematic: Systematic | None = None) -> None:
        self.systematic = systematic
        self.models = PageModels(model_choice)
        self.watcher = Watcher(store)
        self._fits: Fits | None = None

    def snapshot(self) -> Snapshot:
        """The latest reading of the store."""
        return self.watcher.snapshot()

    def check(self, choice: Choice) -> None:
        """Refuse a choice that no number of further mocks would mend."""
        spectra = self.snapshot().spectra
        if spectra is None or choice == Choice():
            return
        as_if_done = spectra.assign(
            power=spectra["power"].fillna(0),
            done=spectra["done"] | True,
            norm=spectra["norm"].fillna(1),
        )
        select(unpack(as_if_done), **choice.selection())

    def view(self, query: Mapping[str, str], snapshot: Snapshot) -> dict[str, Any]:
        """The view that the query names, as the JSON that the page draws.

        With `quick` in the query it may leave out what takes long, and is then `partial`.
        """
        name = query.get("view", "progress")
        with warnings.catch_warnings(action="ignore", category=EnsembleWarning):  # the results carry them
            try:
                if name not in VIEWS:
                    raise InputError(f"There is no view {name!r}. Choose one of the tabs.")
                view = VIEWS[name](self._request(query, snapshot))
            except (InputError, OSError) as error:
                view = View([sentence(str(error))])
        of_store = [] if snapshot.spectra is None else store_warnings(snapshot.spectra.attrs)
        command = ""
        if view.options is not None and snapshot.status and snapshot.status["done"]:
            command = reduce_command(str(self.watcher.path), view.options)
        return {
            "version": snapshot.version,
            "store": self._about(snapshot),
            "kaiser": self.models.form(query, snapshot.spectra) if name == "fisher" else [],
            "figures": list(view.figures.items()),
            "cards": view.cards,
            "warnings": unique_lines([*of_store, *view.warnings]),
            "notes": view.notes,
            "command": command,
            "partial": view.partial,
        }

    def download(self, query: Mapping[str, str], snapshot: Snapshot, window: bool = True) -> tuple[str, bytes]:
        """The name and content of the file that `ensemble export` writes. Only netCDF holds the window too."""
        format = query.get("format", "nc")
        if format not in FORMATS:
            raise InputError(f"There is no format {format!r}; choose from {', '.join(FORMATS)}.")
        request = self._request(query, snapshot)
        choice = request.choice
        if query.get("view") == "wedges":
            choice = wedges.shown_choice(request)
        with (
            warnings.catch_warnings(action="ignore", category=EnsembleWarning),
            tempfile.TemporaryDirectory() as folder,
        ):
            result = request.reduce(choice, window=window and format == "nc")
            require_covariance(result)
            path = Path(folder, f"covariance.{format}")
            export(result, path, request.spectra)
            return path.name, path.read_bytes()

    def _request(self, query: Mapping[str, str], snapshot: Snapshot) -> ViewRequest:
        if snapshot.spectra is None or snapshot.status is None:
            raise InputError(snapshot.absence)
        if self._fits is None or self._fits.spectra is not snapshot.spectra:
            self._fits = Fits(snapshot.spectra)
        return ViewRequest(
            snapshot.spectra,
            snapshot.status,
            replace(Choice.from_query(query), systematic=self.systematic),
            self.models.chosen(query, snapshot.spectra),
            self._fits,
            mock=query.get("mock", "").strip(),
            quick=bool(query.get("quick")),
        )

    def _about(self, snapshot: Snapshot) -> dict[str, object]:
        """What the controls offer."""
        name = str(self.watcher.root)
        spectra = snapshot.spectra
        status = snapshot.status
        if spectra is None or status is None:
            no_axes: dict[str, object] = {"sample": [], "ell": [], "k": []}
            return {"name": name, "state": "no store yet", "running": snapshot.is_awaited, **no_axes}
        return {
            "name": name,
            "running": status["running"],
            "state": f"{status['done']} of {status['mocks']} mocks",
            "sample": spectra["sample"].values.tolist(),
            "ell": spectra["ell"].values.tolist(),
            "k": [float(f"{k:.12g}") for k in spectra["k"].values],  # 0.085, not 0.08499999999999999
        }
