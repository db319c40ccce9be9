"""The mean with its scatter, one mock over it, and the outliers."""

import numpy as np
import xarray as xr

from ensemble.plots.style import BLACK, BLUE, GREEN, GREY, HIGHEST_BOLD_POLE, ORANGE
from ensemble.statistics.assessment import expected_chi2, is_fitted
from ensemble.statistics.caveats import stored_remarks, warnings_of
from ensemble.statistics.covariance import scatter_of
from ensemble.statistics.spectra import unpack
from flows.dashboard import cards
from flows.dashboard.cards import Card, Layer, LegendKey, View
from flows.dashboard.curve_styles import K_AXIS, MANY_POINTS, bin_points, curve_legend, styled_curves
from flows.dashboard.request import ViewRequest, headline, notes_of

POWER_AXIS = "k P  [(Mpc/h)²]"
HIGHEST_LISTED = 5  # mocks, unless more are outliers


def view(request: ViewRequest) -> View:
    """The tab Multipoles."""
    result = request.reduce(request.choice)
    mocks = [str(mock) for mock in result["mock"].values]
    row = mocks.index(request.mock) if request.mock in mocks else None
    scatter = "fitted scatter" if is_fitted(result) else "scatter"
    title = f"Mean and {scatter} of {len(mocks)} mocks" if len(mocks) > 1 else "The only mock"
    mean = mean_plot("mean", title, result, span=7, height=415, row=row)
    beside = cards.stacked(_chi2(result, row), _details(request, result, row))
    return View(
        cards=[mean, beside],
        figures=headline(result),
        notes=notes_of(result),
        options=request.choice.options(),
        warnings=warnings_of(result),
    )


def mean_plot(name: str, title: str, result: xr.Dataset, *, span: int, height: int, row: int | None = None) -> Card:
    """k P(k) of each pole or wedge, within one mock's scatter.

    The points are the mock's at `row`; or else the observed ones, if there are any; or else the mean's.
    """
    k = result["k_eff"].values
    mean = result["mean"].values
    sigma = scatter_of(result["covariance"].values)
    texts = [f"mean P = {value:.5g} ± {cards.number(error)}" for value, error in zip(mean, sigma, strict=True)]
    legend = curve_legend(result)
    power = mean
    size = 5 if len(k) < MANY_POINTS else 3
    if row is not None or "observed" in result:
        power = result["observed"].values if row is None else result["vectors"].values[row]
        label = "observed" if row is None else f"mock {result['mock'].values[row]}"
        texts = [f"{label}: P = {value:.5g}\n{text}" for value, text in zip(power, texts, strict=True)]
        legend.append(LegendKey(label, GREY, "dot"))
        size += 2
    layers = [*_mean_layers(result, sigma), bin_points(result, k * power, texts, size)]
    return cards.plot(name, title, layers, axes=(K_AXIS, POWER_AXIS), span=span, height=height, legend=legend)


def _mean_layers(result: xr.Dataset, sigmas: np.ndarray) -> list[Layer]:
    """The bands of scatter, and the curves of the mean."""
    k_eff = result["k_eff"].values
    means = result["mean"].values
    bands = []
    curves = [cards.level(k_eff, 0)] if "ell" in result.coords else []
    for styled in reversed(styled_curves(result)):  # the monopole lies on top
        k = k_eff[styled.bins]
        mean = means[styled.bins]
        sigma = sigmas[styled.bins]
        faint = styled.curve.is_pole and styled.curve.number > HIGHEST_BOLD_POLE
        curves.append(cards.line(k, k * mean, styled.colour, styled.dash, width=1 if faint else 2.2))
        if result.attrs["mocks"] > 1:
            alpha = 0.06 if faint else 0.17
            bands.append(cards.band(k, k * (mean - sigma), k * (mean + sigma), styled.colour, alpha))
    return [cards.areas(bands), cards.lines(curves)]


def _chi2(result: xr.Dataset, row: int | None) -> Card:
    """Each mock's chi-squared, with the outliers and the mock at `row` marked."""
    title = "Each mock against the others"
    mocks = result["mock"].values
    chi2 = result["chi2"].values
    if np.isnan(chi2).any():
        return cards.sentence("This needs the inverse of the covariance; see the warning above.", title, span=5)

    is_outlier = result["outlier"].values
    is_shown = np.arange(len(mocks)) == row
    colours = np.select([is_outlier, is_shown], [ORANGE, BLACK], default=BLUE)
    sizes = np.select([is_shown, is_outlier], [12, 9], default=5)
    tips = [f"mock {mock}: χ² = {value:.4g}\nClick to show it." for mock, value in zip(mocks, chi2, strict=True)]
    expected = cards.level(mocks, expected_chi2(result), "dashed")

    levels = [expected]
    legend = [LegendKey("outlier", ORANGE, "dot"), LegendKey("mean for Gaussian mocks", GREY, "dashed")]
    if "observed" in result:
        levels.append(cards.line([mocks.min(), mocks.max()], [result["observed_chi2"].item()] * 2, GREEN))
        legend.append(LegendKey("observed", GREEN))
    layers = [cards.lines(levels), cards.points(mocks, chi2, colours, tips, sizes, mocks=mocks)]
    log = bool(chi2.max() > 10 * np.median(chi2))
    return cards.plot("chi2", title, layers, axes=("mock", "χ²"), span=5, height=190, legend=legend, log=log)


def _details(request: ViewRequest, result: xr.Dataset, row: int | None) -> list[Card]:
    """The cards on the mock that is shown, and on those with the highest chi-squared."""
    details = []
    if row is not None:
        details.append(_one_mock(request, result, row))
    elif request.mock:
        text = f"Mock {request.mock} is not among the chosen mocks that are done. Progress shows those that are."
        details.append(cards.sentence(text))

    if np.isfinite(result["chi2"].values).all():
        details.insert(0, _highest(result))
    elif not details:
        how = "Enter a number under Show mock to see that mock over the mean, with its source files."
        details.append(cards.sentence(how))
    return details


def _highest(result: xr.Dataset) -> Card:
    """The mocks with the highest chi-squared, and among them every outlier."""
    mocks, chi2, p_values, is_outlier = (result[name].values for name in ("mock", "chi2", "p_value", "outlier"))
    highest = np.argsort(-chi2)[: max(HIGHEST_LISTED, is_outlier.sum())]
    rows = [(str(mocks[row]), chi2[row], p_values[row], "yes" if is_outlier[row] else "no") for row in highest]
    header = ["Mock", "χ²", "p-value", "Outlier"]
    caption = "Choose a row or a point to see that mock over the mean."
    return cards.table("The highest χ²", header, rows, caption=caption, mocks=mocks[highest].tolist())


def _one_mock(request: ViewRequest, result: xr.Dataset, row: int) -> Card:
    """A mock's chi-squared, its files, and its own warnings."""
    rows = []
    chi2 = result["chi2"].values[row]
    if np.isfinite(chi2):
        p_value = result["p_value"].values[row]
        rows.append(("χ²", f"{cards.number(chi2)}, with a p-value of {cards.number(p_value)}"))

    mock = result["mock"].values[row]
    stored = request.spectra.drop_vars("window", errors="ignore").sel(mock=[mock])
    rows.append(("Sources", stored["sources"].item() or "no files"))

    warned, _ = stored_remarks(unpack(stored), np.array([0]))
    above = "\n".join(warnings_of(result))
    own = ["See above." if warning.text in above else warning.text for warning in warned]
    if own:
        rows.append(("Warnings", "\n".join(dict.fromkeys(own))))
    title = f"Mock {request.mock}, an outlier" if result["outlier"].values[row] else f"Mock {request.mock}"
    return cards.table(title, [], rows, prose=True)
