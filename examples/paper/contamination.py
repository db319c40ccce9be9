"""Mocks with an angular systematic: which wedges recover the clean ones (section 3.2)."""

from collections.abc import Iterator
from pathlib import Path

import campaigns
import numpy as np
import xarray as xr
from campaigns import GEOMETRIES
from figures import WEDGES, TableRow
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ensemble
from ensemble.plots.style import GREY, K_UNIT

# Both samples trace the same matter, so that much of the sample variance leaves their difference.
SAMPLES = """\
[samples.clean]

[samples.rippled]
generator = {{ systematic_amplitude = {amplitude}, systematic_k = 0.1 }}
"""
BEYOND_FIRST = slice(1, None)


def spectra(folder: Path, geometry: str, quick: bool) -> xr.Dataset:
    """The store of clean and rippled mocks, in one bin, which holds the spike."""
    if geometry == "box":
        mocks = 20 if quick else 100
        spectrum = 'los = "z"\nk_min = 0.098\nk_max = 0.103\ndk = 0.005'
        tables = SAMPLES.format(amplitude=0.15) + "\n[mesh]\nbox = 1000"
    else:
        mocks = 10 if quick else 100
        spectrum = "k_min = 0.095\nk_max = 0.105\ndk = 0.01"
        tables = SAMPLES.format(amplitude=0.2)
    campaign = campaigns.write(folder, f"rippled_{geometry}", mocks, spectrum=spectrum, tables=tables)
    return campaigns.spectra(campaign)


def bias(store: xr.Dataset) -> xr.Dataset:
    """Rippled less clean wedges, over the clean ones: the mean, its error, and that of a spike at mu = 0."""
    power = store["power"].isel(k=0, drop=True).drop_vars(["k_low", "k_high"], errors="ignore")
    clean = power.sel(sample="clean", drop=True)
    rippled = power.sel(sample="rippled", drop=True)
    mocks = power.sizes["mock"]
    delta = ensemble.systematic_poles(int(power["ell"].max()))
    parts = {}
    for wedges in ("uniform", "nonuniform"):
        excess = ensemble.to_wedges(rippled - clean, wedges)
        mean = excess.mean("mock")
        error = excess.std("mock", ddof=1) / np.sqrt(mocks)
        response = ensemble.to_wedges(delta, wedges)
        theory = response * mean.values[0] / response.values[0]  # scaled to the first wedge
        clean_wedges = ensemble.to_wedges(clean.mean("mock"), wedges)
        parts[wedges] = xr.Dataset({"bias": mean, "error": error, "theory": theory}) / clean_wedges
    return campaigns.stack("wedges", parts).assign(mocks=mocks)


def measure(folder: Path, quick: bool) -> xr.Dataset:
    """The `bias`, its `error` and its `theory`, each on (geometry, wedges, wedge)."""
    parts = {geometry: bias(spectra(folder, geometry, quick)) for geometry in GEOMETRIES}
    return campaigns.stack("geometry", parts)


def compare(result: xr.Dataset) -> Iterator[TableRow]:
    """Our figures beside the paper's."""
    paper = {
        ("box", "uniform"): "all contaminated",
        ("box", "nonuniform"): "near-perfect cancellation",
        ("sky", "uniform"): "all contaminated",
        ("sky", "nonuniform"): "up to 10 times less",
    }
    for (geometry, wedges), claim in paper.items():
        label = f"{GEOMETRIES[geometry]}, {WEDGES[wedges]['label']}"
        part = result.sel(geometry=geometry, wedges=wedges)
        rest = part.sel(wedge=BEYOND_FIRST)
        rms_bias = np.sqrt((rest["bias"] ** 2).mean())
        rms_noise = np.sqrt((rest["error"] ** 2).mean())
        worst = abs(rest["bias"] / rest["error"]).max()
        yield f"{label}: bias of the first wedge", f"{part['bias'][0]:.0%}", ""
        yield f"{label}: rms bias of the rest (noise)", f"{rms_bias:.1%} ({rms_noise:.1%})", claim
        yield f"{label}: the worst of them", f"{worst:.1f} sigma", ""


def draw(figure: Figure, result: xr.Dataset) -> None:
    """A panel for each geometry."""
    for axes, (geometry, title) in zip(figure.subplots(1, 2), GEOMETRIES.items(), strict=True):
        part = result.sel(geometry=geometry)
        for wedges in ("uniform", "nonuniform"):
            draw_bias(axes, part.sel(wedges=wedges), WEDGES[wedges])
        axes.plot([], [], "k", lw=0.9, label="theory without a window")

        first_edge = part["mu_high"].sel(wedges="nonuniform", wedge=0).item()
        axes.axvspan(0, first_edge, color=GREY, alpha=0.3, lw=0)
        axes.text(first_edge / 2, 0, "first wedge", rotation=90, ha="center", va="center")
        axes.set(xlabel=r"$\mu$", ylabel="rippled / clean - 1  [%]", xlim=(0, 1.01))
        axes.set_title(f"{title}, {part['mocks']:d} pairs of mocks, $k$ = 0.1 {K_UNIT}")
        axes.legend(loc="lower right")


def draw_bias(axes: Axes, wedges: xr.Dataset, look: dict[str, str]) -> None:
    """The bias of all wedges but the first, in percent. That of the first is off the scale, and goes in the label."""
    rest = wedges.sel(wedge=BEYOND_FIRST)
    mu = (rest["mu_low"] + rest["mu_high"]) / 2
    label = f"{look['label']} (first wedge: {wedges['bias'].sel(wedge=0):+.0%})"
    percent = 100 * rest
    axes.errorbar(mu, percent["bias"], percent["error"], fmt=look["marker"], color=look["color"], label=label)
    axes.plot(mu, percent["theory"], color=look["color"], lw=0.9)
