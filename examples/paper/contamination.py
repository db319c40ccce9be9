"""Mocks with an angular systematic: which wedges recover the clean ones (section 3.2)."""

from collections.abc import Iterator
from pathlib import Path

import campaigns
import numpy as np
import xarray as xr
from campaigns import GEOMETRIES
from figures import GREY, WEDGES
from matplotlib.figure import Figure

import ensemble

# Both samples trace the same matter, so that much of the sample variance leaves their difference.
SAMPLES = """\
[samples.clean]

[samples.rippled]
generator = {{ systematic_amplitude = {amplitude}, systematic_k = 0.1 }}
"""


def spectra(folder: Path, geometry: str, quick: bool) -> xr.Dataset:
    """One bin, which holds the spike."""
    if geometry == "box":
        mocks, spectrum = 20 if quick else 100, 'los = "z"\nk_min = 0.098\nk_max = 0.103\ndk = 0.005'
        tables = SAMPLES.format(amplitude=0.15) + "\n[mesh]\nbox = 1000"
    else:
        mocks, spectrum = 10 if quick else 100, "k_min = 0.095\nk_max = 0.105\ndk = 0.01"
        tables = SAMPLES.format(amplitude=0.2)
    return campaigns.spectra(campaigns.write(folder, f"rippled_{geometry}", mocks, spectrum=spectrum, tables=tables))


def bias(store: xr.Dataset) -> xr.Dataset:
    """Rippled less clean wedges, over the clean ones: the mean, its error, and that of a spike at mu = 0."""
    power = store["power"].isel(k=0, drop=True).drop_vars(["k_low", "k_high"], errors="ignore")
    clean, rippled = (power.sel(sample=name, drop=True) for name in ("clean", "rippled"))
    delta = ensemble.systematic_poles(int(power["ell"].max()))
    parts = {}
    for wedges in ("uniform", "nonuniform"):
        excess = ensemble.to_wedges(rippled - clean, wedges)
        mean, response = excess.mean("mock"), ensemble.to_wedges(delta, wedges)
        values = {
            "bias": mean,
            "error": excess.std("mock", ddof=1) / np.sqrt(excess.sizes["mock"]),
            "theory": response * mean.values[0] / response.values[0],
        }
        parts[wedges] = xr.Dataset(values) / ensemble.to_wedges(clean.mean("mock"), wedges)
    return campaigns.stack("wedges", parts).assign(mocks=power.sizes["mock"])


def measure(folder: Path, quick: bool) -> xr.Dataset:
    return campaigns.stack("geometry", {name: bias(spectra(folder, name, quick)) for name in GEOMETRIES})


def compare(result: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    paper = {
        ("box", "uniform"): "all contaminated",
        ("box", "nonuniform"): "near-perfect cancellation",
        ("sky", "uniform"): "all contaminated",
        ("sky", "nonuniform"): "up to 10 times less",
    }
    for (geometry, wedges), claim in paper.items():
        part = result.sel(geometry=geometry, wedges=wedges)
        rest, label = part.sel(wedge=slice(1, None)), f"{GEOMETRIES[geometry]}, {WEDGES[wedges]['label']}"
        offset, noise = (np.sqrt((rest[name] ** 2).mean()) for name in ("bias", "error"))
        yield f"{label}: bias of the first wedge", f"{part.bias[0]:.0%}", ""
        yield f"{label}: rms bias of the rest (noise)", f"{offset:.1%} ({noise:.1%})", claim
        yield f"{label}: the worst of them", f"{abs(rest.bias / rest.error).max():.1f} sigma", ""


def draw(figure: Figure, result: xr.Dataset) -> None:
    for axes, (geometry, title) in zip(figure.subplots(1, 2), GEOMETRIES.items(), strict=True):
        for wedges in ("uniform", "nonuniform"):
            part, look = result.sel(geometry=geometry, wedges=wedges), WEDGES[wedges]
            first, rest = part.sel(wedge=0), part.sel(wedge=slice(1, None))
            mu, label = (rest["mu_low"] + rest["mu_high"]) / 2, f"{look['label']} (first wedge: {first.bias:+.0%})"
            axes.errorbar(mu, 100 * rest["bias"], 100 * rest["error"], ls="none", **look | {"label": label})
            axes.plot(mu, 100 * rest["theory"], color=look["color"], lw=0.9)
        axes.plot([], [], "k", lw=0.9, label="theory without a window")
        axes.axvspan(0, first["mu_high"].item(), color=GREY, alpha=0.3, lw=0)
        axes.text(first["mu_high"] / 2, 0, "first wedge", rotation=90, ha="center", va="center")
        axes.set(xlabel=r"$\mu$", ylabel="rippled / clean - 1  [%]", xlim=(0, 1.01))
        axes.set_title(rf"{title}, {part.mocks:d} pairs of mocks, $k$ = 0.1 $h\,\mathrm{{Mpc}}^{{-1}}$")
        axes.legend(loc="lower right")
