"""Figures of a reduction or a forecast, for a paper."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.plots import panels
from ensemble.statistics.output import PICTURES, check_output

STYLE = {
    "font.size": 10.5,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "mathtext.fontset": "dejavusans",
    "text.usetex": False,
}


def plot(result: xr.Dataset, figure: str = "overview", *, path: str | PathLike[str] | None = None) -> Figure:
    """Draw what `reduce` or `forecast` returned, and save it to `path` if there is one.

    The figures of a reduction are "overview", "gaussian", "eigenvalues", "outliers", "fisher", "convergence" and
    "response". A forecast has "overview".
    """
    if not isinstance(result, xr.Dataset) or "correlation" not in result:
        raise InputError("Give plot the result of reduce or forecast.")
    figures = {"overview": (_forecast, "correlation", "")} if "mu_edges" in result else FIGURES
    if not isinstance(figure, str) or figure not in figures:
        raise InputError(f"There is no figure {figure!r}; choose from {', '.join(figures)}.")
    draw, needs, remedy = figures[figure]
    if needs not in result or (remedy and result[needs].isnull().all()):
        why = result.attrs["notes"] if needs == "gaussian_covariance" else result.attrs["remedy"]
        raise InputError(f"The figure {figure} needs {remedy}. {why}".strip())
    if path is not None:
        path = Path(arguments.path("path", path))
        check_output(path, PICTURES)
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        canvas = Figure(figsize=(11, 4.6), layout="constrained")
        draw(canvas, result)
        if path is not None:
            canvas.savefig(path, dpi=160)
    return canvas


def _overview(canvas: Figure, result: xr.Dataset) -> None:
    left, right = canvas.subplots(1, 2, width_ratios=(1.15, 1))
    panels.spectra(left, result)
    panels.correlation(right, result)


def _gaussian(canvas: Figure, result: xr.Dataset) -> None:
    left, right = canvas.subplots(1, 2, width_ratios=(1.15, 1))
    panels.gaussian_ratios(left, result)
    panels.correlation(right, result, theory=True)


def _eigenvalues(canvas: Figure, result: xr.Dataset) -> None:
    left, right = canvas.subplots(1, 2)
    panels.eigenvalues(left, result, "")
    panels.eigenvalues(right, result, "correlation_")


def _outliers(canvas: Figure, result: xr.Dataset) -> None:
    panels.outliers(canvas.subplots(), result)


def _fisher(canvas: Figure, result: xr.Dataset) -> None:
    count = result.sizes["parameter"]
    side = max(count - 1, 1)
    canvas.set_size_inches(2.2 * side + 3.4, 2.2 * side + 2.6)
    grid = canvas.add_gridspec(side, side)
    for row in range(side):
        for column in range(row + 1):
            axes = canvas.add_subplot(grid[row, column])
            panels.contours(axes, result, [column, row + 1][:count])
            axes.label_outer()
    canvas.legend(*canvas.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def _convergence(canvas: Figure, result: xr.Dataset) -> None:
    axes = canvas.subplots(1, 1 + ("errors" in result), squeeze=False)[0]
    panels.running_conditions(axes[-1], result)
    if "errors" in result:
        panels.running_errors(axes[0], result)


def _response(canvas: Figure, result: xr.Dataset) -> None:
    panels.response(canvas.subplots(), result)


def _forecast(canvas: Figure, result: xr.Dataset) -> None:
    left, right = canvas.subplots(1, 2, width_ratios=(1.15, 1))
    panels.leakage(left, result)
    panels.matrix(right, result["correlation"].values)
    right.set(xlabel="wedge", ylabel="wedge", title=rf"Gaussian correlation, $\beta$ = {result.attrs['beta']:.3g}")
    right.locator_params(integer=True)


# Each figure's drawing, the variable that it needs, and how to get that.
FIGURES: dict[str, tuple[Callable[[Figure, xr.Dataset], None], str, str]] = {
    "overview": (_overview, "mean", ""),
    "gaussian": (_gaussian, "gaussian_covariance", "Gaussian theory (gaussian=True)"),
    "eigenvalues": (_eigenvalues, "eigenvalues", "two mocks or more"),
    "outliers": (_outliers, "chi2", "an inverse covariance"),
    "fisher": (_fisher, "errors", "Fisher errors, from a model"),
    "convergence": (_convergence, "running_condition_number", "a diagnosis (diagnose=True)"),
    "response": (_response, "response", "wedges"),
}
