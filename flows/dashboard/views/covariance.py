"""The correlation matrix, its eigenvalues, and the scatter against Gaussian theory."""

import base64
import math

import numpy as np
import xarray as xr
from bokeh.palettes import RdBu11, interp_palette

from ensemble.errors import InputError
from ensemble.plots.style import BLUE, GREY
from ensemble.statistics.caveats import warnings_of
from ensemble.statistics.covariance import scatter_noise
from ensemble.statistics.curves import curves, gaussian_ratio, k_span, ranges_differ
from flows.dashboard import cards
from flows.dashboard.cards import K_LABEL, Part, View, areas, band, level, line, lines, number, points
from flows.dashboard.request import Request, headline, notes_of

MOST_BINS = 2000
MOST_TICKS = 15
UNIT, BLANK = 1000, -32768  # correlations travel as 16-bit thousandths


def view(request: Request) -> View:
    result = request.reduce(request.choice, gaussian=True)
    if result.attrs["mocks"] < 2:
        raise InputError("One mock has no covariance. Measure more, or choose more under Mocks.")
    spectrum = eigenvalue_plot("Eigenvalues of the correlation matrix", {"": (result, BLUE)}, 6, 180)
    gaussian = _gaussian(result)
    notes = [note for note in notes_of(result) if note not in gaussian.get("text", "")]
    parts = [_matrix(result), spectrum | {"below": [gaussian]}]
    return View(parts, headline(result), notes, [*request.choice.options(), "--gaussian"], warnings_of(result))


def eigenvalue_plot(title: str, results: dict[str, tuple[xr.Dataset, str]], span: int, height: int) -> Part:
    """One curve for each label, from its result and in its colour."""
    curves, marks = [], []
    for label, (result, colour) in results.items():
        values = result["correlation_eigenvalues"].values[: result.attrs["mocks"] - 1]
        if not np.isfinite(values).any():
            return cards.sentence("They need at least two mocks, and bins that all vary.", title, span)
        ranks, values = np.arange(len(values)) + 1, np.where(values > 0, values, np.nan)
        tips = [f"{label}\nrank {rank}: {number(value)}".strip() for rank, value in zip(ranks, values, strict=True)]
        curves.append(line(ranks, values, colour, width=1.5))
        marks.append(points(ranks, values, colour, tips, 4 if len(ranks) < 200 else 2))
    keys = [(label, colour, "solid") for label, (_, colour) in results.items() if label]
    axes = ("rank", "eigenvalue")
    return cards.plot("eigenvalues", title, axes, [lines(curves), *marks], span, height, log=True, legend=keys)


def _matrix(result: xr.Dataset) -> Part:
    """The correlation matrix as an image, with rules between its blocks."""
    title = "Correlation matrix"
    size = result.attrs["bins"]
    if size > MOST_BINS:
        return cards.sentence(f"{size} bins are too many to draw. Choose {MOST_BINS} or fewer, or rebin.", title, 6)
    k = result["k"].values
    thousandths = np.nan_to_num(np.round(result["correlation"].values * UNIT), nan=BLANK).astype("<i2")
    blocks = [(label, bins) for label, bins, _, _ in cards.styled(result)]
    image = {
        "glyph": "image",
        "values": base64.b64encode(thousandths.tobytes()).decode(),
        "unit": UNIT,
        "palette": interp_palette(RdBu11, 255),
        "bins": [f"{label}, k = {at:.4g}" for label, bins in blocks for at in k[bins]],
    }
    rules = []
    for _, bins in blocks[1:]:
        edge, across = [bins[0], bins[0]], [0, size]
        rules += [line(edge, across, "#444444", width=0.6), line(across, edge, "#444444", width=0.6)]

    stride = math.ceil(len(blocks) / MOST_TICKS)
    shown = blocks[::stride]
    ticks = [(float(bins.mean() + 0.5), label) for label, bins in shown]
    x_label, x_ticks = f"k = {k.min():.3g} to {k.max():.3g} h/Mpc in each block", ticks
    if ranges_differ(result):
        x_label = "k in each block  [h/Mpc]"
        x_ticks = [
            (float(bins.mean() + 0.5), k_span(result, curve))
            for (_, bins), curve in zip(shown, curves(result)[::stride], strict=True)
        ]
    return cards.plot("correlation", title, (x_label, ""), [image, lines(rules)], 6, 440, ticks=ticks, x_ticks=x_ticks)


def _gaussian(result: xr.Dataset) -> Part:
    title, ratio, k = "Scatter over that of Gaussian theory", gaussian_ratio(result), result["k_eff"].values
    if not np.isfinite(ratio).any():
        why = [note for note in notes_of(result) if "Gaussian theory" in note] or ["Odd poles have none."]
        return cards.sentence(" ".join([*why, "It needs even poles of a sample that `ensemble run` measured."]), title)
    noise, ends = scatter_noise(result.attrs["mocks"]), np.array([k.min(), k.max()])
    curves = [line(k[bins], ratio[bins], colour, dash, 1.5) for _, bins, colour, dash in cards.styled(result)]
    layers = [
        areas([band(ends, np.full(2, 1 - noise), np.full(2, 1 + noise), GREY)]),
        lines([level(k, 1), *curves]),
        cards.bin_points(result, ratio, map(number, ratio), 4 if len(k) < 200 else 2),
    ]
    keys = [*cards.legend(result), ("sampling noise", "#dddddd", "area")]
    return cards.plot("gaussian", title, (K_LABEL, "mocks / theory"), layers, 12, 180, legend=keys)
