"""How the views label and colour the poles or wedges of a reduction."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from bokeh.palettes import Viridis256

from ensemble.plots.style import COLOURS, DASHES, GREY
from ensemble.statistics.curves import Curve, curves, samples_of
from flows.dashboard.cards import Layer, LegendKey, points

K_AXIS = "k  [h/Mpc]"
MANY_POINTS = 200  # from which they are drawn smaller
# One for each sample, by Bokeh's name, with its sign in a legend. With the dashes, 36 samples look different.
MARKERS = {
    "circle": "●",
    "square": "■",
    "triangle": "▲",
    "diamond": "◆",
    "inverted_triangle": "▼",
    "star": "★",
    "plus": "✚",
    "x": "✕",
    "asterisk": "✳",
}


@dataclass(frozen=True)
class StyledCurve:
    """A curve with the name and colour of its pole or wedge, and the dashes of its sample."""

    curve: Curve
    name: str
    colour: str
    dash: str

    @property
    def bins(self) -> np.ndarray:
        """The curve's indices along the dimension `bin`."""
        return self.curve.bins

    @property
    def label(self) -> str:
        """The name, after the sample's if there are several."""
        return self.curve.prefix + self.name


@dataclass(frozen=True)
class ComparedResult:
    """One of the reductions that a plot compares, with its label and colour."""

    label: str
    colour: str
    result: xr.Dataset

    @property
    def key(self) -> LegendKey:
        """Its entry in a legend."""
        return LegendKey(self.label, self.colour)


def styled_curves(result: xr.Dataset) -> list[StyledCurve]:
    """The curves of a reduction, in the order of its bins."""
    all_curves = curves(result)
    highest = max(curve.number for curve in all_curves)
    styled = []
    for curve in all_curves:
        if curve.is_pole:
            name = f"\N{SCRIPT SMALL L} = {curve.number}"
            colour = _pole_colour(curve.number)
        else:
            name = "μ {:.2f}\N{EN DASH}{:.2f}".format(*curve.mu) if curve.mu else f"wedge {curve.number}"
            colour = Viridis256[225 * curve.number // max(highest, 1)]  # the last 30 are too pale
        styled.append(StyledCurve(curve, name, colour, _sample_dash(curve.sample_index)))
    return styled


def curve_legend(result: xr.Dataset) -> list[LegendKey]:
    """The colours of the poles or wedges, then the dashes and markers of several samples."""
    colours = {styled.name: styled.colour for styled in styled_curves(result)}
    keys = [LegendKey(name, colour) for name, colour in colours.items()]
    samples = samples_of(result)
    if len(samples) > 1:
        for index, sample in enumerate(samples):
            keys.append(LegendKey(f"{MARKERS[_sample_marker(index)]} {sample}", GREY, _sample_dash(index)))
    return keys


def bin_points(result: xr.Dataset, y: np.ndarray, texts: Iterable[str], size: float) -> Layer:
    """A point at (k_eff, y) for each bin, whose tip names the bin and then gives its text."""
    k_eff = result["k_eff"].values
    labels = []
    colours = []
    markers = []
    for styled in styled_curves(result):
        labels += [styled.label] * len(styled.bins)
        colours += [styled.colour] * len(styled.bins)
        markers += [_sample_marker(styled.curve.sample_index)] * len(styled.bins)
    if len(set(markers)) > 1:  # shapes need more room than dots
        size += 2
    tips = [f"{label}, k = {k:.4g}\n{text}" for label, k, text in zip(labels, k_eff, texts, strict=True)]
    return points(k_eff, y, colours, tips, size, marker=markers)


def _pole_colour(ell: int) -> str:
    """A pole keeps its colour whichever others are chosen. The odd ones start halfway through the colours."""
    first = 5 if ell % 2 else 0
    return COLOURS[(first + ell // 2) % len(COLOURS)]


def _sample_marker(index: int) -> str:
    return list(MARKERS)[index % len(MARKERS)]


def _sample_dash(index: int) -> str:
    return DASHES[index % len(DASHES)]
