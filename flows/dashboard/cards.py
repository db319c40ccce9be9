"""The parts of a view, as the JSON that static/cards.js draws. Every string in them is shown as text.

A view holds cards. A card that is a plot holds layers, and a layer of lines or areas holds shapes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble.plots.style import GREY
from ensemble.statistics.summary import json_numbers

Card = dict[str, object]
Layer = dict[str, object]
Shape = dict[str, object]  # one line or one area, by the names of Bokeh's properties
Tick = tuple[float, str]  # a position and its label
FULL_WIDTH = 12  # columns of the page's grid


@dataclass(frozen=True)
class View:
    """One tab of the page. No card repeats the warnings or the notes."""

    cards: list[Card]
    figures: dict[str, str] = field(default_factory=dict)  # the numbers above the cards, by label
    notes: list[str] = field(default_factory=list)  # at the bottom
    options: list[str] | None = None  # those of the `ensemble reduce` that gives the same
    warnings: list[str] = field(default_factory=list)  # at the top
    partial: bool = False  # whether slow parts were left for a second request


class LegendKey(NamedTuple):
    """An entry of a legend. Its `mark` is "dot", "area" or the dashes of a line."""

    label: str
    colour: str
    mark: str = "solid"


def number(value: float | None) -> str:
    """A number as the page shows it: a float to four digits, and a dash for what is unknown."""
    if value is None or not np.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def sentence(text: str, title: str = "", span: int = FULL_WIDTH) -> Card:
    """A card of text, `span` columns wide."""
    return {"kind": "sentence", "title": title, "span": span, "text": text}


def progress_bar(title: str, parts: Sequence[tuple[int, str]], caption: str) -> Card:
    """A card with a bar, whose `parts` are each a count and its colour."""
    return {"kind": "bar", "title": title, "span": FULL_WIDTH, "parts": parts, "text": caption}


def table(
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str | float | None]],
    *,
    span: int = FULL_WIDTH,
    caption: str = "",
    prose: bool = False,
    mocks: Sequence[int] = (),
) -> Card:
    """A card with a table. With `prose`, cells wrap. `mocks` holds the mock that a click on each row shows."""
    texts = []
    for row in rows:
        texts.append([cell if isinstance(cell, str) else number(cell) for cell in row])
    card: Card = {"kind": "table", "title": title, "span": span, "header": header, "rows": texts}
    if caption:
        card["text"] = caption
    if prose:
        card["prose"] = True
    if mocks:
        card["mocks"] = mocks
    return card


def plot(
    name: str,
    title: str,
    layers: list[Layer],
    *,
    axes: tuple[str, str],
    span: int,
    height: int,
    legend: Sequence[LegendKey] | None = None,
    log: bool | None = None,
) -> Card:
    """A card with a plot.

    Args:
        name: By this the page knows the plot again, and keeps its zoom.
        title: What stands above it.
        layers: What it draws, the lowest first.
        axes: The labels of x and y.
        span: Its width, in columns.
        height: Its least height, in pixels.
        legend: The keys below the title.
        log: Whether y is logarithmic.
    """
    card: Card = {"kind": "plot", "name": name, "title": title, "layers": layers}
    card |= {"axes": axes, "span": span, "height": height}
    if legend is not None:
        card["legend"] = legend
    if log is not None:
        card["log"] = log
    return card


def with_ticks(card: Card, x_ticks: Sequence[Tick], y_ticks: Sequence[Tick]) -> Card:
    """The plot of a matrix, with labels in place of the numbers along its sides."""
    return card | {"x_ticks": x_ticks, "ticks": y_ticks}


def stacked(card: Card, below: Sequence[Card]) -> Card:
    """A card with others below it, in its own columns."""
    return card | {"below": below}


def line(x: ArrayLike, y: ArrayLike, colour: str, dash: str = "solid", width: float = 2) -> Shape:
    """A line through the points."""
    return {"xs": _column(x), "ys": _column(y), "line_color": colour, "line_dash": dash, "line_width": width}


def level(x: np.ndarray, y: float, dash: str = "solid") -> Shape:
    """A thin horizontal line across the range of x."""
    return line([x.min(), x.max()], [y, y], GREY, dash, width=1)


def area(x: ArrayLike, y: ArrayLike, colour: str, alpha: float) -> Shape:
    """The inside of a polygon."""
    return {"xs": _column(x), "ys": _column(y), "fill_color": colour, "fill_alpha": alpha}


def band(x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, alpha: float = 0.18) -> Shape:
    """The area between two curves."""
    there_and_back = np.concatenate([x, x[::-1]])
    outline = np.concatenate([low, high[::-1]])
    return area(there_and_back, outline, colour, alpha)


def lines(shapes: Sequence[Shape]) -> Layer:
    """A layer of what `line` and `level` make."""
    return _layer("multi_line", shapes, ["xs", "ys", "line_color", "line_dash", "line_width"])


def areas(shapes: Sequence[Shape]) -> Layer:
    """A layer of what `area` and `band` make."""
    return _layer("patches", shapes, ["xs", "ys", "fill_color", "fill_alpha"])


def points(
    x: ArrayLike,
    y: ArrayLike,
    colour: ArrayLike,
    tips: Sequence[str],
    size: ArrayLike = 5,
    mocks: ArrayLike | None = None,
    marker: ArrayLike = "circle",
) -> Layer:
    """A layer of points, with one look for all or one for each. `tips` show on hover, `mocks` on a click."""
    columns = {"x": x, "y": y, "color": colour, "size": size, "marker": marker}
    if mocks is not None:
        columns["mock"] = mocks
    data = {name: _column(np.broadcast_to(values, len(tips))) for name, values in columns.items()}
    return {"glyph": "scatter", "data": {**data, "tip": tips}}


def _layer(glyph: str, shapes: Sequence[Shape], properties: Sequence[str]) -> Layer:
    """Bokeh takes a column for each property, with a row for each shape."""
    data = {}
    for name in properties:
        data[name] = [shape[name] for shape in shapes]
    return {"glyph": glyph, "data": data}


def _column(values: ArrayLike) -> list[object]:
    array = np.asarray(values)
    return json_numbers(array) if array.dtype.kind == "f" else array.tolist()
