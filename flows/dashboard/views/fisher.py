"""Fisher errors with and without the first wedge, and their convergence with the number of mocks."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.plots.style import BLUE, COLOURS, DASHES, GREY, ORANGE
from ensemble.statistics.assessment import is_fitted
from ensemble.statistics.caveats import degeneracy_warnings, warnings_of
from ensemble.statistics.fisher import CONTOURS, degeneracy_notes, ellipse, error_increase, likelihood
from flows.dashboard import cards
from flows.dashboard.cards import Card, LegendKey, View
from flows.dashboard.choice import Choice
from flows.dashboard.curve_styles import ComparedResult
from flows.dashboard.request import ViewRequest, headline, notes_of

UNICODE_SYMBOLS = {"b1_sigma8": "b₁σ₈", "f_sigma8": "fσ₈"}  # noqa: RUF001
MOST_PAIRS = 6
PARAMETER_COLOURS = COLOURS[2:]  # the first two are those of the cases
NO_MODEL = (
    "Fisher errors need a model, and this store has none of its own. Enter both values under Kaiser model for each "
    "sample, or start the dashboard again with --derivatives FILE."
)
SAME_AS_POLES = {
    "sample": "The wedges are non-uniform. All of them together give the same errors as the even poles.",
    "fitted": "The wedges are non-uniform, and have a fit of their own. Its noise is part of the increase.",
}


def view(request: ViewRequest) -> View:
    """The tab Fisher: the present choice, beside its counterpart with or without the first wedge."""
    choice = request.choice
    other_choice = request.in_wedges(choice.wedges or "nonuniform", drop_first=not choice.drop_first_wedge)
    with ThreadPoolExecutor() as pool:
        pending = pool.submit(_constrain, request, other_choice)
        present = _case(choice, choice.drop_first_wedge, _constrain(request, choice))
        running = request.running(present.result)

    cases = [present]
    warnings = warnings_of(present.result)
    try:
        other = _case(choice, other_choice.drop_first_wedge, pending.result())
    except InputError as error:
        notes = [f"{_label(choice, other_choice.drop_first_wedge)}: {error}"]
    else:
        cases = [other, present] if choice.drop_first_wedge else [present, other]
        notes = [] if choice.wedges else [SAME_AS_POLES[choice.covariance]]
        notes += _degeneracy_notes(other)
        warnings += [f"{other.label}: {text}" for text in degeneracy_warnings(other.result)]

    groups = _parameter_groups(present.result.sizes["parameter"])
    first, *further = [_contours(cases, parameters) for parameters in groups[:MOST_PAIRS]]
    if len(groups) > MOST_PAIRS:
        notes.append(f"{MOST_PAIRS} of {len(groups)} pairs are drawn; `ensemble reduce --figure fisher` draws all.")
    notes += request.model_choice.notes
    model_options = request.model_choice.options()
    if model_options is None:
        model_options = []
        notes.append("The model was given in Python, so the command leaves it out.")
    return View(
        cards=[first, cards.stacked(_errors(cases), [_convergence(present, running)]), *further],
        figures=headline(present.result),
        notes=notes + notes_of(present.result),
        options=[*choice.options(), *model_options, "--diagnose"],
        warnings=warnings,
        partial=running is None,
    )


def _constrain(request: ViewRequest, choice: Choice) -> xr.Dataset:
    """The reduction of a choice, which must have Fisher errors."""
    if not request.model_choice.model and "kaiser" not in request.spectra.attrs:
        raise InputError(NO_MODEL)
    result = request.reduce(choice, window=True, model=request.model_choice)
    if "errors" not in result:
        raise InputError(result.attrs["remedy"] or NO_MODEL)
    return result


def _label(choice: Choice, without_first: bool) -> str:
    if without_first:
        return "Without the first wedge"
    return "All wedges" if choice.wedges else "Poles"


def _case(choice: Choice, without_first: bool, result: xr.Dataset) -> ComparedResult:
    return ComparedResult(_label(choice, without_first), ORANGE if without_first else BLUE, result)


def _degeneracy_notes(case: ComparedResult) -> list[str]:
    names = case.result["parameter"].values.tolist()
    notes = degeneracy_notes(names, case.result["parameter_covariance"].values)
    return [f"{case.label}: {note}" for note in notes]


def _parameter_groups(count: int) -> list[list[int]]:
    """The indices of the parameters in each plot: every pair, or the only one."""
    if count == 1:
        return [[0]]
    return [list(pair) for pair in combinations(range(count), 2)]


def _errors(cases: Sequence[ComparedResult]) -> Card:
    """A row for each parameter, with its errors in each case, and their increase from the first to the second."""
    first = cases[0].result
    header = ["Parameter"]
    columns = [[_symbol(name) for name in first["parameter"].values]]
    for case in cases:
        header += [f"{case.label}:\nerror", "fit error"]
        columns += [case.result["errors"].values.tolist(), case.result["fit_errors"].values.tolist()]
    if "derivative_noise" in first:
        header.append("Noise")
        columns.append([f"{share:.0%}" for share in first["derivative_noise"].values])
    if len(cases) == 2:
        increases = error_increase(first["errors"].values, cases[1].result["errors"].values)
        header.append("Increase")
        columns.append([f"{increase:.1%}" for increase in increases])
    rows = zip(*columns, strict=True)
    caption = "The error is that with the true covariance, and the fit error that with this one."
    return cards.table(f"Fisher errors ({first.attrs['model']})", header, rows, span=6, caption=caption)


def _contours(cases: Sequence[ComparedResult], parameters: list[int]) -> Card:
    """The contours of two parameters in each case, or the likelihood of one. `parameters` holds their indices."""
    fills = []
    outlines = []
    for case in reversed(cases):  # the widest lies lowest
        alpha = 0.2 if case.colour == BLUE else 0
        for x, y in _outlines(case.result, parameters):
            fills.append(cards.area(x, y, case.colour, alpha))
            outlines.append(cards.line(x, y, case.colour))

    labels = [_axis_label(cases[0].result, index) for index in parameters]
    if len(parameters) == 2:
        title = "68% and 95% contours"
        axes = (labels[0], labels[1])
    else:
        title = "Likelihood"
        axes = (labels[0], "relative likelihood")
    layers = [cards.areas(fills), cards.lines(outlines)]
    legend = [case.key for case in cases]
    return cards.plot(f"contours {parameters}", title, layers, axes=axes, span=6, height=415, legend=legend)


def _outlines(result: xr.Dataset, parameters: list[int]) -> list[np.ndarray]:
    """Curves (2, point) around the fiducial values, or around zero for a model that has none."""
    centre = np.nan_to_num(result["fiducial"].values[parameters])
    covariance = result["parameter_covariance"].values[np.ix_(parameters, parameters)]
    if len(parameters) == 1:
        offsets, height = likelihood(covariance[0, 0])
        return [np.array([centre + offsets, height])]
    return [centre[:, None] + ellipse(covariance, probability) for probability in CONTOURS]


def _convergence(case: ComparedResult, running: xr.Dataset | None) -> Card:
    """Each parameter's error against the number of mocks, relative to that from all."""
    title = f"{case.label}: errors against the number of mocks"
    if running is None:
        return cards.sentence("Fitting the covariance anew to fewer mocks...", title)
    result = case.result
    counts = running["count"].values
    bands = []
    curves = [cards.level(counts, 1)]
    marks = []
    legend = []
    for index, name in enumerate(result["parameter"].values):
        symbol = _symbol(name)
        lap, place = divmod(index, len(PARAMETER_COLOURS))
        colour = PARAMETER_COLOURS[place]
        dash = DASHES[lap % len(DASHES)]
        final = result["errors"].values[index]
        errors = running["running_errors"].values[:, index]
        spreads = running["running_errors_uncertainty"].values[:, index]
        tips = []
        for count, error, spread in zip(counts, errors, spreads, strict=True):
            tips.append(f"{symbol} from {count} mocks\n{error:.4g} ± {spread:.2g}")
        bands.append(cards.band(counts, (errors - spreads) / final, (errors + spreads) / final, colour))
        curves.append(cards.line(counts, errors / final, colour, dash))
        marks.append(cards.points(counts, errors / final, colour, tips, size=6))
        legend.append(LegendKey(symbol, colour, dash))
    uncertainty = "how far they may be off" if is_fitted(result) else "bootstrap uncertainty"
    legend.append(LegendKey(uncertainty, f"{GREY}55", "area"))

    layers = [cards.areas(bands), cards.lines(curves), *marks]
    axes = ("mocks", "error / final error")
    return cards.plot("convergence", title, layers, axes=axes, span=12, height=235, legend=legend)


def _axis_label(result: xr.Dataset, index: int) -> str:
    symbol = _symbol(result["parameter"].values[index])
    return symbol if np.isfinite(result["fiducial"].values[index]) else f"change in {symbol}"


def _symbol(parameter: str) -> str:
    """A parameter's name, in Greek if it is one of Kaiser's. Its sample follows, as in "b1_sigma8[z1]"."""
    stem, bracket, sample = parameter.partition("[")
    return f"{UNICODE_SYMBOLS.get(stem, stem)} {bracket}{sample}".rstrip()
