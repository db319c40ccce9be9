"""The one look of the figures, the dashboard and the examples. Importing it does not load matplotlib."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".eps")

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
BLACK = "#000000"
COLOURS = (BLUE, ORANGE, GREEN, PINK, "#E69F00", "#56B4E9", BLACK, "#999999", "#F0E442")
GREY = "#8c8c8c"  # of lines that guide the eye
DASHES = ("solid", "dashed", "dotted", "dashdot")  # one for each sample; matplotlib and Bokeh both know these names
MARKERS = ("o", "s", "^", "D", "v", "*", "P", "X", "p")  # the same, for matplotlib
HIGHEST_BOLD_POLE = 4  # higher ones are drawn faintly, since their scatter would hide the signal

K_UNIT = r"$h\,\mathrm{Mpc}^{-1}$"
K_LABEL = f"$k$  [{K_UNIT}]"
SYMBOLS = {"b1_sigma8": r"$b_1\sigma_8$", "f_sigma8": r"$f\sigma_8$"}


def style() -> AbstractContextManager[None]:
    """The block in which figures are drawn and saved."""
    import matplotlib

    return matplotlib.rc_context(
        {
            "font.size": 10.5,
            "axes.titlesize": 11,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
            "legend.fontsize": 9.5,
            "lines.markersize": 4.5,
            "mathtext.fontset": "dejavusans",
            "text.usetex": False,
        }
    )


@contextmanager
def styled_figure(width: float, height: float) -> Iterator["Figure"]:
    """A new figure of this size in inches. Draw it within the block, where the style holds."""
    from ensemble.plots.paper_figure import PaperFigure

    with style():
        yield PaperFigure(figsize=(width, height), layout="constrained")
