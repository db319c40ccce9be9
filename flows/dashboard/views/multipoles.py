"""The mean with its scatter, one mock over it, and the outliers."""

import numpy as np
import xarray as xr

from ensemble.plots.style import BLUE, GREY, ORANGE
from ensemble.statistics.caveats import stored_remarks, warnings_of
from ensemble.statistics.covariance import scatter_of
from ensemble.statistics.outliers import mean_chi2
from ensemble.statistics.spectra import unpack
from ensemble.statistics.summary import summary
from flows.dashboard import cards
from flows.dashboard.cards import K_LABEL, POWER_LABEL, Part, View, areas, band, level, line, lines, number, points
from flows.dashboard.request import Request, headline, notes_of


def view(request: Request) -> View:
    result = request.reduce(request.choice)
    names = [str(mock) for mock in result["mock"].values]
    row = names.index(request.mock) if request.mock in names else None
    beside = _chi2(result, row) | {"below": _details(request, result, row)}
    parts = [mean_plot("mean", "", result, 7, 415, row), beside]
    return View(parts, headline(result), notes_of(result), request.choice.options(), warnings_of(result))


def mean_plot(name: str, title: str, result: xr.Dataset, span: int, height: int, row: int | None = None) -> Part:
    k, mean, sigma = result["k_eff"].values, result["mean"].values, scatter_of(result["covariance"].values)
    high = result["ell"].values > 4 if "ell" in result.coords else np.zeros(len(k), bool)
    bands, curves, n = [], [level(k, 0)] * ("ell" in result.coords), result.attrs["mocks"]
    for _, bins, colour, dash in reversed(list(cards.styled(result))):
        faint = high[bins[0]]  # their scatter would hide the signal
        curves.append(line(k[bins], (k * mean)[bins], colour, dash, 1 if faint else 2.2))
        if n > 1:
            edges = (k * (mean - sigma))[bins], (k * (mean + sigma))[bins]
            bands.append(band(k[bins], *edges, colour, 0.06 if faint else 0.17))
    values, keys = mean, cards.legend(result)
    texts = [f"mean P = {value:.5g} ± {number(error)}" for value, error in zip(mean, sigma, strict=True)]
    if row is not None:
        values, label = result["vectors"].values[row], f"mock {result['mock'].values[row]}"
        texts = [f"{label}: P = {value:.5g}\n{text}" for value, text in zip(values, texts, strict=True)]
        keys.append((label, GREY, "dot"))
    size = (3 if row is None else 5) + 2 * (len(k) < 200)
    layers = [areas(bands), lines(curves), cards.bin_points(result, k * values, texts, size)]
    title = title or (f"Mean and scatter of {n} mocks" if n > 1 else "The only mock")
    return cards.plot(name, title, (K_LABEL, POWER_LABEL), layers, span, height, legend=keys)


def _chi2(result: xr.Dataset, row: int | None) -> Part:
    mocks, chi2, far = (result[name].values for name in ("mock", "chi2", "outlier"))
    title = "Each mock against the others"
    if np.isnan(chi2).any():
        return cards.sentence("This needs the inverse of the covariance; see the warning above.", title, 5)
    shown = np.arange(len(mocks)) == row
    tips = [f"mock {mock}: χ² = {value:.4g}\nClick to show it." for mock, value in zip(mocks, chi2, strict=True)]
    colours, sizes = np.select([far, shown], [ORANGE, "#000000"], BLUE), np.select([shown, far], [12, 9], 5)
    expected = level(mocks, mean_chi2(len(mocks), result.attrs["bins"]), "dashed")
    layers = [lines([expected]), points(mocks, chi2, colours, tips, sizes, mock=mocks)]
    keys = [("outlier", ORANGE, "dot"), ("mean for Gaussian mocks", GREY, "dashed")]
    log = bool(chi2.max() > 10 * np.median(chi2))
    return cards.plot("chi2", title, ("mock", "χ²"), layers, 5, 215, legend=keys, log=log)


def _details(request: Request, result: xr.Dataset, row: int | None) -> list[Part]:
    """The cards on the mock that is shown, and on the outliers."""
    found = []
    if row is not None:
        found.append(_one_mock(request, result, row))
    elif request.mock:
        text = f"Mock {request.mock} is not among the chosen mocks that are done. Progress shows those that are."
        found.append(cards.sentence(text))
    outliers = summary(result)["outliers"]
    if outliers:
        listed = [(each["mock"], each["chi2"], each["p_value"]) for each in outliers]
        found.append(cards.table("Outliers", ["Mock", "χ²", "p-value"], listed, mocks=[each[0] for each in listed]))
    elif not found:
        text = "Enter a number under Show mock" if result.attrs["remedy"] else "No mock is an outlier. Click any point"
        found.append(cards.sentence(f"{text} to see that mock over the mean, with its source files."))
    return found


def _one_mock(request: Request, result: xr.Dataset, row: int) -> Part:
    """A mock's chi-squared, its files, and its own warnings."""
    one = request.spectra.drop_vars("window", errors="ignore").sel(mock=[result["mock"].values[row]])
    chi2, p_value = result["chi2"].values[row], result["p_value"].values[row]
    rows = []
    if np.isfinite(chi2):
        rows.append(("χ²", f"{number(chi2)}, with a p-value of {number(p_value)}"))
    rows.append(("Sources", one["sources"].item() or "no files"))
    warned, _ = stored_remarks(unpack(one), np.array([0]))
    above = "\n".join(warnings_of(result))
    own = [kind.text if kind.text not in above else "See above." for kind in warned]
    if own:
        rows.append(("Warnings", "\n".join(dict.fromkeys(own))))
    title = f"Mock {request.mock}, an outlier" if result["outlier"].values[row] else f"Mock {request.mock}"
    return cards.table(title, [], rows, prose=True)
