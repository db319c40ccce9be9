"""What a view is given: the store, and what the page asked of it."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from ensemble.statistics.reduce import reduce
from ensemble.statistics.spectra import choose_ells, unpack
from ensemble.statistics.summary import summary
from flows.dashboard.cards import number
from flows.dashboard.choice import Choice, ModelChoice


@dataclass(frozen=True)
class Request:
    spectra: xr.Dataset
    status: dict[str, Any]
    choice: Choice
    fit: ModelChoice
    mock: str = ""  # the one to draw over the mean

    def reduce(self, choice: Choice, window: bool = False, **more: Any) -> xr.Dataset:
        """Carrying the window along takes time, so it is left out unless a figure depends on it."""
        spectra = self.spectra if window else self.spectra.drop_vars("window", errors="ignore")
        more.setdefault("model", False)
        return reduce(spectra, **vars(choice), **more)

    def in_wedges(self, kind: str, drop_first: bool) -> Choice:
        """The choice as wedges, of its even poles."""
        ells = self.choice.ells
        if ells:
            chosen = self.spectra["ell"].values[choose_ells(unpack(self.spectra), ells, even=True)]
            ells = ",".join(str(ell) for ell in chosen if ell % 2 == 0) or ells
        return replace(self.choice, ells=ells, wedges=kind, drop_first_wedge=drop_first)


def headline(result: xr.Dataset) -> dict[str, str]:
    """The figures of `ensemble reduce --json` that head a view."""
    report = summary(result)
    needed = report["mocks_needed"]  # depends on the model's parameters, so only Fisher errors come with it
    return {
        "Mocks": number(report["mocks"]),
        "Bins": number(report["bins"]),
        "Condition number": number(report["condition_number"]),
        "Of the correlation": number(report["correlation_condition_number"]),
        "Hartlap factor": number(report["hartlap"]),
    } | ({f"Mocks for errors to {needed['precision']:.0%}": number(needed["errors"])} if report["fisher"] else {})


def notes_of(*results: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(note for result in results for note in result.attrs["notes"].splitlines()))
