"""Fisher errors with and without the first wedge, and their convergence with the number of mocks."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.plots.style import BLUE, COLOURS, GREY, ORANGE
from ensemble.statistics.caveats import warnings_of
from ensemble.statistics.convergence import convergence
from ensemble.statistics.fisher import CONTOURS, degeneracy_notes, ellipse, error_increase, likelihood
from flows.dashboard import cards
from flows.dashboard.cards import Part, View, area, areas, band, level, line, lines, points
from flows.dashboard.choice import Choice
from flows.dashboard.request import Request, headline, notes_of

SYMBOLS = {"b1_sigma8": "b₁σ₈", "f_sigma8": "fσ₈"}  # noqa: RUF001
MOST_PAIRS = 6
NO_MODEL = (
    "Fisher errors need a model, and this store has none of its own. Start the dashboard again with "
    "--linear-power FILE --b1-sigma8 X --f-sigma8 Y, or with --derivatives FILE."
)
SAME_AS_POLES = "The wedges are non-uniform. All of them together give the same errors as the even poles."
Cases = dict[str, tuple[xr.Dataset, str]]  # by label: a result and its colour


def view(request: Request) -> View:
    choice, model = request.choice, request.fit.options()
    cases, label, running, notes = _compare(request)
    result = cases[label][0]
    pairs = [list(pair) for pair in combinations(range(result.sizes["parameter"]), 2)] or [[0]]
    contours = [_contours(cases, pair) for pair in pairs[:MOST_PAIRS]]
    parts = [contours[0], _errors(cases) | {"below": [running]}, *contours[1:]]
    if len(pairs) > MOST_PAIRS:
        notes.append(f"{MOST_PAIRS} of {len(pairs)} pairs are drawn; `ensemble reduce --figure fisher` draws all.")
    if model is None:
        notes.append("The model was given in Python, so the command leaves it out.")
    options = [*choice.options(), *(model or []), "--diagnose"]
    return View(parts, headline(result), notes + notes_of(result), options, warnings_of(result))


def _constrain(request: Request, choice: Choice) -> xr.Dataset:
    if not request.fit.model and "kaiser" not in request.spectra.attrs:
        raise InputError(NO_MODEL)
    result = request.reduce(choice, window=True, **vars(request.fit))
    if "errors" not in result:
        raise InputError(result.attrs["remedy"] or NO_MODEL)
    return result


def _compare(request: Request) -> tuple[Cases, str, Part, list[str]]:
    """The present choice, and its counterpart with or without the first wedge; the former's label and convergence."""
    choice = request.choice
    colours = {"All wedges" if choice.wedges else "Poles": BLUE, "Without the first wedge": ORANGE}
    label, other = reversed(colours) if choice.drop_first_wedge else colours
    in_wedges = request.in_wedges(choice.wedges or "nonuniform", not choice.drop_first_wedge)
    with ThreadPoolExecutor() as pool:
        counterpart = pool.submit(_constrain, request, in_wedges)
        results = {label: _constrain(request, choice)}
        running = _convergence(label, results[label])
    notes = [] if choice.wedges else [SAME_AS_POLES]
    try:
        results[other] = counterpart.result()
    except InputError as error:
        notes = [f"{other}: {error}"]
    else:
        names = results[other]["parameter"].values.tolist()
        degenerate = degeneracy_notes(names, results[other]["parameter_covariance"].values)
        notes += [f"{other}: {note}" for note in degenerate]
    cases = {name: (results[name], colour) for name, colour in colours.items() if name in results}
    return cases, label, running, notes


def _errors(cases: Cases) -> Part:
    results = [result for result, _ in cases.values()]
    header, columns = ["Parameter"], [list(map(_symbol, results[0]["parameter"].values))]
    for label, (result, _) in cases.items():
        header += [f"{label}:\nerror", "fit error"]
        columns += [result["errors"].values.tolist(), result["fit_errors"].values.tolist()]
    if len(results) == 2:
        header.append("Increase")
        columns.append([f"{value:.1%}" for value in error_increase(*(each["errors"].values for each in results))])
    caption = "error: with the true covariance. fit error: with this one."
    title = f"Fisher errors ({results[0].attrs['model']})"
    return cards.table(title, header, zip(*columns, strict=True), 6, text=caption)


def _contours(cases: Cases, pair: list[int]) -> Part:
    fills, outlines = [], []
    for result, colour in reversed(cases.values()):
        fiducial, covariance = (
            result["fiducial"].values[pair],
            result["parameter_covariance"].values[np.ix_(pair, pair)],
        )
        centre = np.nan_to_num(np.pad(fiducial, (0, 2 - len(pair))))[:, None]
        shapes = [ellipse(covariance, each) for each in CONTOURS] if len(pair) == 2 else [likelihood(covariance[0, 0])]
        for x, y in centre + np.array(shapes):
            fills.append(area(x, y, colour, 0.2 if colour == BLUE else 0))
            outlines.append(line(x, y, colour, width=2))
    names = [_symbol(name) for name in result["parameter"].values[pair]]
    names = [name if np.isfinite(value) else f"change in {name}" for name, value in zip(names, fiducial, strict=True)]
    title = "68% and 95% contours" if len(pair) == 2 else "Likelihood"
    axes = (names[0], names[1] if len(pair) == 2 else "relative likelihood")
    keys = [(label, colour, "solid") for label, (_, colour) in cases.items()]
    return cards.plot(f"contours {pair}", title, axes, [areas(fills), lines(outlines)], 6, 415, legend=keys)


def _convergence(label: str, result: xr.Dataset) -> Part:
    running = convergence(result, conditions=False)
    counts, bands, curves, marks, keys = running["count"].values, [], [], [], []
    for index, name in enumerate(map(_symbol, result["parameter"].values)):
        colour, final = COLOURS[(index + 2) % len(COLOURS)], result["errors"].values[index]
        errors, spread = (running[f"running_{key}"].values[:, index] for key in ("errors", "errors_uncertainty"))
        tips = [f"{name} from {n} mocks\n{e:.4g} ± {s:.2g}" for n, e, s in zip(counts, errors, spread, strict=True)]
        bands.append(band(counts, (errors - spread) / final, (errors + spread) / final, colour))
        curves.append(line(counts, errors / final, colour))
        marks.append(points(counts, errors / final, colour, tips, 6))
        keys.append((name, colour, "solid"))
    layers = [areas(bands), lines([level(counts, 1), *curves]), *marks]
    keys.append(("bootstrap uncertainty", f"{GREY}55", "area"))
    title, axes = f"{label}: errors from the first so many mocks", ("mocks", "error / final error")
    return cards.plot("convergence", title, axes, layers, 12, 235, legend=keys)


def _symbol(name: str) -> str:
    stem, bracket, sample = name.partition("[")
    return f"{SYMBOLS.get(stem, stem)} {bracket}{sample}".rstrip()
