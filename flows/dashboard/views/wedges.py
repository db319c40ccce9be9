"""Non-uniform wedges against uniform ones."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from ensemble.plots.style import BLUE, ORANGE
from ensemble.statistics.caveats import warnings_of
from ensemble.statistics.summary import summary
from flows.dashboard import cards
from flows.dashboard.cards import Part, View, level, line, lines, number, points
from flows.dashboard.choice import Choice
from flows.dashboard.request import Request, notes_of
from flows.dashboard.views.covariance import eigenvalue_plot
from flows.dashboard.views.multipoles import mean_plot

KINDS = {"nonuniform": ("Non-uniform", BLUE), "uniform": ("Uniform", ORANGE)}


def view(request: Request) -> View:
    choices = [request.in_wedges(kind, request.choice.drop_first_wedge) for kind in KINDS]
    with ThreadPoolExecutor() as pool:
        reduced = pool.map(lambda choice: request.reduce(choice, window=True), choices)
    results = {label: (result, colour) for result, (label, colour) in zip(reduced, KINDS.values(), strict=True)}
    first = results["Non-uniform"][0]
    figures = {"Mocks": number(first.attrs["mocks"]), "Bins": number(first.attrs["bins"])}
    parts = []
    for label, (result, _) in results.items():
        report = summary(result)
        figures[f"{label}: condition number"] = number(report["condition_number"])
        figures[f"{label}: of the correlation"] = number(report["correlation_condition_number"])
        parts.append(mean_plot(label.lower(), f"{label} wedges", result, 6, 185))
    parts += [_response(results), eigenvalue_plot("Eigenvalues of the correlation matrix", results, 6, 170)]
    shown = shown_choice(request)
    shown_label, _ = KINDS[str(shown.wedges)]
    said = warnings_of(results[shown_label][0])
    for label, (result, _) in results.items():
        remedy = result.attrs["remedy"]
        if remedy and remedy != results[shown_label][0].attrs["remedy"]:
            said.append(f"{label} wedges: {remedy}")
    return View(parts, figures, notes_of(first), shown.options(), said)


def shown_choice(request: Request) -> Choice:
    """The wedges behind this view's command and download."""
    kind = "uniform" if request.choice.wedges == "uniform" else "nonuniform"
    return request.in_wedges(kind, request.choice.drop_first_wedge)


def _response(results: dict[str, tuple[xr.Dataset, str]]) -> Part:
    """Without a window it is the same at every k; with one, this shows the first sample's middle bin."""
    steps, marks = [level(np.arange(2), 0)], []
    for label, (result, colour) in results.items():
        samples, k = result["sample"].values, result["k"].values
        in_first_sample = samples == samples[0]
        centres = np.unique(k[in_first_sample])
        middle = centres[len(centres) // 2]
        bins = in_first_sample & (k == middle)
        low, high, response = (result[name].values[bins] for name in ("mu_low", "mu_high", "response"))
        tips = [
            f"{label}, {start:.4f} < μ < {end:.4f}\n{round(value, 9) + 0:.4g}"
            for start, end, value in zip(low, high, response, strict=True)
        ]
        steps.append(line(np.column_stack([low, high]).ravel(), np.repeat(response, 2), colour))
        marks.append(points((low + high) / 2, response, colour, tips))
    title = "Response to a systematic at μ = 0"
    if "window" in result:
        title += f", for k = {middle:.4g}"
        if not in_first_sample.all():
            title += f" in {samples[0]}"
    keys = [(label, colour, "solid") for label, (_, colour) in results.items()]
    return cards.plot("response", title, ("μ", "power added"), [lines(steps), *marks], 6, 170, legend=keys)
