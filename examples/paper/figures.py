"""The look that the figures share."""

from collections.abc import Callable
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "0.6"
WEDGES = {
    "uniform": {"color": ORANGE, "marker": "s", "label": "uniform"},
    "nonuniform": {"color": BLUE, "marker": "o", "label": "non-uniform"},
    "aware": {"color": GREEN, "marker": "^", "label": "window-aware"},
}
K_LABEL, ELL_LABEL = r"$k$  [$h\,\mathrm{Mpc}^{-1}$]", r"$\ell_\mathrm{max}$"
STYLE = {
    "font.size": 10.5,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "lines.markersize": 4.5,
}


def save(draw: Callable[[Figure, xr.Dataset], None], result: xr.Dataset, path: Path) -> Path:
    with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(11, 3.8), layout="constrained")
        draw(figure, result)
        figure.savefig(path, dpi=110)
    return path
