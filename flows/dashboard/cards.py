"""The parts of a view, as the JSON that static/cards.js draws. Every string in them is shown as text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from bokeh.palettes import Viridis256

from ensemble.statistics.colours import COLOURS, GREY
from ensemble.statistics.output import listed
from ensemble.statistics.variables import curves

Part = dict[str, Any]
K_LABEL, POWER_LABEL = "k  [h/Mpc]", "k P  [(Mpc/h)²]"
DASHES = ("solid", "dashed", "dotted", "dashdot")


@dataclass(frozen=True)
class View:
    """`figures` head the page, and `cards` fill a grid of 12 columns. `options` are those of `ensemble reduce`."""

    cards: list[Part]
    figures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    options: list[str] | None = None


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
    """`more` may hold `legend`, rows of (label, colour, mark), `ticks` and the flag `log`."""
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
    poles, samples = "ell" in result.coords, result["sample"].values.tolist()
    rows, names = result["ell" if poles else "wedge"].values, list(dict.fromkeys(samples))
    for bins in curves(result).values():
        row, sample = rows[bins[0]], samples[bins[0]]
        if poles:  # a pole keeps its colour whichever others are chosen
            label, colour = f"\N{SCRIPT SMALL L} = {row}", COLOURS[(row // 2 + 5 * (row % 2)) % len(COLOURS)]
        else:
            label = "μ {:.2f}\N{EN DASH}{:.2f}".format(
                *(result[edge].values[bins[0]] for edge in ("mu_low", "mu_high"))
            )
            colour = Viridis256[225 * row // max(rows.max(), 1)]
        yield f"{sample}, " * (len(names) > 1) + label, bins, colour, DASHES[names.index(sample) % len(DASHES)]


def legend(result: xr.Dataset) -> list[tuple[str, str, str]]:
    """The colours of the poles or wedges, then the dashes of several samples."""
    names = list(dict.fromkeys(result["sample"].values.tolist()))
    colours = {label.rpartition(", ")[2]: colour for label, _, colour, _ in styled(result)}
    samples = [(name, GREY, DASHES[index % len(DASHES)]) for index, name in enumerate(names) if len(names) > 1]
    return [(label, colour, "solid") for label, colour in colours.items()] + samples


def bin_points(result: xr.Dataset, y: np.ndarray, texts: Iterable[str], size: float = 5) -> Part:
    """A point for each bin, whose tip names the bin and then gives its text."""
    k, found = result["k_eff"].values, [(label, colour) for label, bins, colour, _ in styled(result) for _ in bins]
    tips = [f"{label}, k = {at:.4g}\n{text}" for (label, _), at, text in zip(found, k, texts, strict=True)]
    return points(k, y, [colour for _, colour in found], tips, size)


def _listed(values: Any) -> list[Any]:
    array = np.asarray(values)
    return listed(array) if array.dtype.kind == "f" else array.tolist()
