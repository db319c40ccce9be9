"""Figures of a reduction or a forecast, for a paper."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.plots import fitted_panels, panels
from ensemble.plots.style import PICTURES, style, styled_figure
from ensemble.statistics.comparison import Comparison
from ensemble.statistics.curves import samples_of
from ensemble.statistics.output import check_output
from ensemble.whole_files import write_whole

WEDGES = "wedges, such as those of --wedges survey"
BESIDE_MATRIX = (1.15, 1)  # the widths of a panel of curves and of a square matrix


@dataclass(frozen=True)
class Drawing:
    """How a figure is drawn, and the variable that it needs. `source` says in words what gives that variable."""

    draw: Callable[[Figure, xr.Dataset], None]
    variable: str
    source: str = ""


def plot(result: xr.Dataset, figure: str = "overview", *, path: str | PathLike[str] | None = None) -> Figure:
    """Draw a reduction or a forecast.

    Args:
        result: What `reduce` or `forecast` returned.
        figure: For a reduction, "overview", "gaussian", "eigenvalues", "outliers", "fisher", "convergence",
            "response", "edges" or "fitted". A forecast has "overview".
        path: A .png, .pdf, .svg, .jpg or .eps file to save it to.

    Returns:
        The matplotlib Figure. It has no title, and saves no Type 3 fonts.
    """
    drawing = _choose_drawing(result, figure)
    if path is not None:
        path = Path(arguments.path("path", path))
        check_output(path, PICTURES)
    with styled_figure(11, 4.6) as canvas:
        drawing.draw(canvas, result)
    if path is not None:
        write_whole([(path, picture_bytes(canvas, path))])
    return canvas


def picture_bytes(canvas: Figure, path: Path) -> bytes:
    """A figure in the format that the name's ending stands for."""
    buffer = io.BytesIO()
    with style():
        canvas.savefig(buffer, format=path.suffix[1:].lower(), dpi=160)
    return buffer.getvalue()


def _choose_drawing(result: xr.Dataset, figure: str) -> Drawing:
    """The drawing of this name, if the result has what it needs."""
    if not isinstance(result, xr.Dataset) or "correlation" not in result:
        raise InputError("Give plot the result of reduce or forecast.")
    drawings = FORECAST_FIGURES if "mu_edges" in result else FIGURES
    if not isinstance(figure, str) or figure not in drawings:
        raise InputError(f"There is no figure {figure!r}; choose from {', '.join(drawings)}.")
    drawing = drawings[figure]
    is_missing = drawing.variable not in result
    if is_missing or (drawing.source and result[drawing.variable].isnull().all()):
        why = "" if drawing.source == WEDGES else result.attrs["notes" if figure == "gaussian" else "remedy"]
        raise InputError(f"The figure {figure} needs {drawing.source}. {why}".strip())
    return drawing


def _overview(canvas: Figure, result: xr.Dataset) -> None:
    left, right = canvas.subplots(1, 2, width_ratios=BESIDE_MATRIX)
    panels.spectra(left, result)
    panels.correlation(right, result)


def _gaussian(canvas: Figure, result: xr.Dataset) -> None:
    left, right = canvas.subplots(1, 2, width_ratios=BESIDE_MATRIX)
    panels.gaussian_ratios(left, result)
    panels.correlation(right, result, theory=True)


def _eigenvalues(canvas: Figure, result: xr.Dataset) -> None:
    left, right = canvas.subplots(1, 2)
    panels.eigenvalues(left, result)
    panels.eigenvalues(right, result, of_correlation=True)


def _outliers(canvas: Figure, result: xr.Dataset) -> None:
    panels.outliers(canvas.subplots(), result)


def _fisher(canvas: Figure, result: xr.Dataset) -> None:
    """A triangle with a panel for each pair of parameters; or the likelihood of the only one."""
    count = result.sizes["parameter"]
    side = max(count - 1, 1)
    canvas.set_size_inches(2.2 * side + 3.4, 2.2 * side + 2.6)
    grid = canvas.add_gridspec(side, side)
    for row in range(side):
        for column in range(row + 1):
            axes = canvas.add_subplot(grid[row, column])
            parameters = [column, row + 1] if count > 1 else [0]
            panels.contours(axes, result, parameters)
            axes.label_outer()
    handles, labels = canvas.axes[0].get_legend_handles_labels()
    canvas.legend(handles, labels, loc="outside upper center", ncols=2)


def _convergence(canvas: Figure, result: xr.Dataset) -> None:
    if "errors" not in result:
        panels.running_conditions(canvas.subplots(), result)
        return
    left, right = canvas.subplots(1, 2)
    panels.running_errors(left, result)
    panels.running_conditions(right, result)


def _response(canvas: Figure, result: xr.Dataset) -> None:
    panels.response(canvas.subplots(), result)


def _edges(canvas: Figure, result: xr.Dataset) -> None:
    samples = samples_of(result)
    keys: dict[str, Artist] = {}
    for axes, sample in zip(canvas.subplots(1, len(samples), squeeze=False)[0], samples, strict=True):
        panels.edges(axes, result, sample)
        handles, labels = axes.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    canvas.legend(keys.values(), keys, loc="outside right center", reverse=True)


def _fitted(canvas: Figure, result: xr.Dataset) -> None:
    """The curves on the left, and the matrices on the right."""
    canvas.set_size_inches(11, 8.8)
    halves = canvas.add_gridspec(1, 2, width_ratios=BESIDE_MATRIX)
    left = canvas.add_subfigure(halves[0])
    right = canvas.add_subfigure(halves[1])
    diagonal, ratios, worth = left.subplots(3, 1, height_ratios=(2.4, 1, 2))
    correlations, residuals = right.subplots(2, 1)
    ratios.sharex(diagonal)
    comparison = Comparison.of(result)
    fitted_panels.diagonal(diagonal, result, comparison)
    fitted_panels.diagonal_ratios(ratios, result, comparison)
    fitted_panels.worth(worth, result)
    fitted_panels.correlations(correlations, result, comparison)
    fitted_panels.residuals(residuals, result, comparison)


def _forecast(canvas: Figure, result: xr.Dataset) -> None:
    left, right = canvas.subplots(1, 2, width_ratios=BESIDE_MATRIX)
    panels.leakage(left, result)
    panels.matrix(right, result["correlation"].values, rf"Gaussian correlation, $\beta$ = {result.attrs['beta']:.3g}")
    right.set(xlabel="wedge", ylabel="wedge")
    right.locator_params(integer=True)


FIGURES = {
    "overview": Drawing(_overview, "mean"),
    "gaussian": Drawing(
        _gaussian, "gaussian_covariance", "Gaussian theory (gaussian=True), from a store that has its geometry"
    ),
    "eigenvalues": Drawing(_eigenvalues, "eigenvalues", "two mocks or more"),
    "outliers": Drawing(_outliers, "chi2", "an inverse covariance"),
    "fisher": Drawing(_fisher, "errors", "Fisher errors, from a model"),
    "convergence": Drawing(_convergence, "running_condition_number", "a diagnosis (diagnose=True)"),
    "response": Drawing(_response, "response", WEDGES),
    "edges": Drawing(_edges, "mu_low", WEDGES),
    "fitted": Drawing(_fitted, "worth", 'a fitted covariance (covariance="fitted")'),
}
FORECAST_FIGURES = {"overview": Drawing(_forecast, "correlation")}
