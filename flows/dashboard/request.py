"""What a view is given: the store, and what the page asked of it."""

from dataclasses import dataclass, replace

import xarray as xr

from ensemble.errors import InputError
from ensemble.statistics.assessment import accuracy_percent, is_fitted, rough_count, worth_range
from ensemble.statistics.convergence import convergence
from ensemble.statistics.data_vector import select
from ensemble.statistics.reduce import estimate_of, reduction_of, running_figures
from ensemble.statistics.spectra import choose_ells, unpack
from ensemble.statistics.summary import summary
from ensemble.store.reader import StoreStatus
from flows.dashboard.cards import number
from flows.dashboard.choice import Choice, ModelChoice
from flows.dashboard.fits import Fits

NO_FISHER_ERRORS = ModelChoice(model=False, priors={}, fixed=())


@dataclass(frozen=True)
class ViewRequest:
    """The store as `open_store` and `status` give it, and the state of the controls."""

    spectra: xr.Dataset
    status: StoreStatus
    choice: Choice
    model_choice: ModelChoice
    fits: Fits
    mock: str = ""  # the one to draw over the mean
    quick: bool = False  # whether fits to fewer mocks may be left out

    def reduce(
        self, choice: Choice, *, window: bool = False, gaussian: bool = False, model: ModelChoice = NO_FISHER_ERRORS
    ) -> xr.Dataset:
        """The reduction of a choice. The window takes time, so it is left out unless a figure depends on it."""
        spectra = self.spectra if window else self.spectra.drop_vars("window", errors="ignore")
        data_vector = select(unpack(spectra), **choice.selection())
        estimate = (
            self.fits.of(choice).estimate if choice.covariance == "fitted" else estimate_of(data_vector, "sample")
        )
        return reduction_of(data_vector, estimate, choice.covariance, gaussian=gaussian, **model.arguments())

    def running(self, result: xr.Dataset) -> xr.Dataset | None:
        """The figures of the present choice's `result` against the number of mocks; None if they have to wait."""
        if not is_fitted(result):
            return convergence(result, conditions=False)
        fit = self.fits.of(self.choice)
        if fit.running is None and not self.quick:
            fit.running = running_figures(fit.data_vector, self._with_any_errors())
        return fit.running

    def _with_any_errors(self) -> xr.Dataset:
        """The present choice's reduction, with any Fisher errors, so that the same fits serve all views."""
        try:
            return self.reduce(self.choice, window=True, model=self.model_choice)
        except InputError:
            return self.reduce(self.choice)

    def in_wedges(self, kind: str, drop_first: bool) -> Choice:
        """The choice as wedges, of its even poles."""
        ells = self.choice.ells
        if ells:
            spectra = unpack(self.spectra)
            chosen = spectra.ells[choose_ells(spectra, ells, even=True)]
            even = [str(ell) for ell in chosen if ell % 2 == 0]
            if even:  # otherwise `reduce` says what is wrong with the odd ones
                ells = ",".join(even)
        return replace(self.choice, ells=ells, wedges=kind, drop_first_wedge=drop_first).without_idle_ranges()


def require_covariance(result: xr.Dataset) -> None:
    """Refuse the reduction of a single mock."""
    if result.attrs["mocks"] < 2:
        raise InputError("One mock has no covariance. Measure more, or choose more under Mocks.")


def headline(result: xr.Dataset) -> dict[str, str]:
    """The figures of `ensemble reduce --json` that head a view."""
    report = summary(result)
    figures = {
        "Mocks": number(report["mocks"]),
        "Bins": number(report["bins"]),
        "Condition number": number(report["condition_number"]),
        "Condition number, unit variances": number(report["correlation_condition_number"]),
    }
    if report["observed"] and report["observed"]["chi2"] is not None:
        figures["Observed χ²"] = f"{report['observed']['chi2']:.4g} (p = {report['observed']['p_value']:.2g})"
    if is_fitted(result):
        return figures | _assessment(result)
    figures["Hartlap factor"] = number(report["hartlap"])
    if report["fisher"]:  # the mocks needed depend on the model's parameters
        needed = report["mocks_needed"]
        figures[f"Mocks for errors to {needed['precision']:.0%}"] = number(needed["errors"])
    return figures


def _assessment(result: xr.Dataset) -> dict[str, str]:
    """What cross-validation says of a fitted covariance."""
    return {
        "χ² a bin, left out": f"{result['held_out_chi2'].item():.2f}",
        "Worth in plain mocks": f"{rough_count(result['worth'].item())} ({worth_range(result)})",
        "Errors good to": accuracy_percent(result),
    }


def notes_of(result: xr.Dataset) -> list[str]:
    """The notes of a reduction."""
    return result.attrs["notes"].splitlines()
