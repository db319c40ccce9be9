"""The parts of a view, as the JSON that static/cards.js draws. Every string in them is shown as text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from bokeh.palettes import Viridis256

from ensemble.plots.style import COLOURS, GREY
from ensemble.statistics.curves import curves
from ensemble.statistics.summary import json_numbers

Part = dict[str, Any]
K_LABEL, POWER_LABEL = "k  [h/Mpc]", "k P  [(Mpc/h)²]"
DASHES = ("solid", "dashed", "dotted", "dashdot")


@dataclass(frozen=True)
class View:
    """`figures` head the page, and `cards` fill a grid of 12 columns. `options` are those of `ensemble reduce`.

    `warnings` stand above all that and `notes` below, and no card repeats them.
    """

    cards: list[Part]
    figures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    options: list[str] | None = None
    warnings: list[str] = field(default_factory=list)


def number(value: float | None) -> str:
    if value is None or not np.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def sentence(text: str, title: str = "", span: int = 12) -> Part:
    return {"kind": "sentence", "title": title, "span": span, "text": text}


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], span: int = 12, **more: Any) -> Part:
    """With `mocks`, a click on a row shows that mock. With `prose`, cells wrap."""
    cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    return {"kind": "table", "title": title, "span": span, "header": header, "rows": cells, **more}


def plot(name: str, title: str, axes: tuple[str, str], layers: list[Part], span: int, height: int, **more: Any) -> Part:
    """`more` may hold `legend`, rows of (label, colour, mark), `ticks` with `x_ticks`, and the flag `log`."""
    return {"kind": "plot", "name": name, "title": title, "axes": axes, "layers": layers} | {
        "span": span,
        "height": height,
        **more,
    }


def line(x: Any, y: Any, colour: str, dash: str = "solid", width: float = 2) -> Part:
    return {"xs": _listed(x), "ys": _listed(y), "line_color": colour, "line_dash": dash, "line_width": width}


def area(x: Any, y: Any, colour: str, alpha: float) -> Part:
    return {"xs": _listed(x), "ys": _listed(y), "fill_color": colour, "fill_alpha": alpha}


def band(x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, alpha: float = 0.18) -> Part:
    return area(np.r_[x, x[::-1]], np.r_[low, high[::-1]], colour, alpha)


def level(x: np.ndarray, y: float, dash: str = "solid") -> Part:
    return line([x.min(), x.max()], [y, y], GREY, dash, 1)


def lines(rows: Sequence[Part]) -> Part:
    return {"glyph": "multi_line", "data": {key: [row[key] for row in rows] for key in line([], [], "")}}


def areas(rows: Sequence[Part]) -> Part:
    return {"glyph": "patches", "data": {key: [row[key] for row in rows] for key in area([], [], "", 0)}}


def points(x: Any, y: Any, colour: Any, tips: Sequence[str], size: Any = 5, **more: Any) -> Part:
    """`tips` show on hover. With the column `mock`, a click shows that mock."""
    columns = {"x": x, "y": y, "color": colour, "size": size, **more}
    data = {name: _listed(np.broadcast_to(values, len(tips))) for name, values in columns.items()}
    return {"glyph": "scatter", "data": data | {"tip": tips}}


def styled(result: xr.Dataset) -> Iterator[tuple[str, np.ndarray, str, str]]:
    """Each curve's label and bins, a colour for its pole or wedge, and dashes for its sample."""
    poles = "ell" in result.coords
    rows = result["ell" if poles else "wedge"].values
    samples = result["sample"].values.tolist()
    names = list(dict.fromkeys(samples))
    for bins in (curve.bins for curve in curves(result)):
        row, sample = rows[bins[0]], samples[bins[0]]
        if poles:  # a pole keeps its colour whichever others are chosen
            label = f"\N{SCRIPT SMALL L} = {row}"
            colour = COLOURS[(row // 2 + 5 * (row % 2)) % len(COLOURS)]
        else:
            low, high = result["mu_low"].values[bins[0]], result["mu_high"].values[bins[0]]
            label = f"μ {low:.2f}\N{EN DASH}{high:.2f}"
            colour = Viridis256[225 * row // max(rows.max(), 1)]
        if len(names) > 1:
            label = f"{sample}, {label}"
        yield label, bins, colour, DASHES[names.index(sample) % len(DASHES)]


def legend(result: xr.Dataset) -> list[tuple[str, str, str]]:
    """The colours of the poles or wedges, then the dashes of several samples."""
    names = list(dict.fromkeys(result["sample"].values.tolist()))
    colours = {label.rpartition(", ")[2]: colour for label, _, colour, _ in styled(result)}
    samples = [(name, GREY, DASHES[index % len(DASHES)]) for index, name in enumerate(names) if len(names) > 1]
    return [(label, colour, "solid") for label, colour in colours.items()] + samples


def bin_points(result: xr.Dataset, y: np.ndarray, texts: Iterable[str], size: float = 5) -> Part:
    """A point for each bin, whose tip names the bin and then gives its text."""
    k = result["k_eff"].values
    labels, colours = [], []
    for label, bins, colour, _ in styled(result):
        labels += [label] * len(bins)
        colours += [colour] * len(bins)
    tips = [f"{label}, k = {at:.4g}\n{text}" for label, at, text in zip(labels, k, texts, strict=True)]
    return points(k, y, colours, tips, size)


def _listed(values: Any) -> list[Any]:
    array = np.asarray(values)
    return json_numbers(array) if array.dtype.kind == "f" else array.tolist()
