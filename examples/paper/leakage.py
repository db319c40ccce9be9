"""The leak of a systematic at mu = 0 into wedges, with and without a window (section 3)."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import campaigns
import numpy as np
import xarray as xr
from figures import BLUE, ELL_LABEL, GREY, ORANGE, WEDGES
from matplotlib.figure import Figure

import ensemble

BOX, RADIUS, SPIKE, DK, ELL_MAX = 2600.0, 780.0, 0.1, 0.02, 16  # the paper's, but for the bin's width
WINDOWS = {"none": "no window", "top-hat": rf"top-hat of {RADIUS:.0f} $h^{{-1}}$Mpc"}


def spike_poles(size: int, k: float, radius: float) -> xr.DataArray:
    """The measured poles of a ripple across the line of sight, within a sphere.

    Weighted points on a lattice carry it, so there is no noise to average away.
    """
    axis = np.arange(size) * BOX / size
    position = np.stack(np.meshgrid(axis, axis, axis, copy=False), axis=-1).reshape(-1, 3)
    inside = np.linalg.norm(position - BOX / 2, axis=1) < radius
    weight = 1 + inside * (np.cos(k * position[:, 0]) + np.cos(k * position[:, 1])) / 2
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The objects span")  # a lattice ends one step short of its box
        found = ensemble.multipoles(
            ensemble.Objects(position, weight),
            spectrum=ensemble.Spectrum(
                k_min=k - DK / 2, k_max=k + DK / 2, dk=DK, ells=range(0, ELL_MAX + 1, 2), los="z"
            ),
            mesh=ensemble.Mesh(box=BOX, size=size, assignment="ngp", interlacing=1, precision="double"),
        )
    return (found["power"] + found["shot_noise"] * (found["ell"] == 0)).isel(k=0, drop=True)


def leak(poles: xr.DataArray, edges: np.ndarray) -> xr.DataArray:
    """Each wedge over the first."""
    wedges = ensemble.to_wedges(poles, edges)
    return wedges / wedges.values[0]


def measure(folder: Path, quick: bool) -> xr.Dataset:
    size, k = 100 if quick else 160, round(SPIKE * BOX / (2 * np.pi)) * 2 * np.pi / BOX
    theory = {
        "none": ensemble.systematic_poles(ELL_MAX),
        "top-hat": ensemble.systematic_poles(ELL_MAX, radius=RADIUS, k=k, dk=DK),
    }
    edges = {name: ensemble.wedge_edges(ELL_MAX, name) for name in ("uniform", "nonuniform")}
    edges["aware"] = ensemble.wedge_edges(ELL_MAX, systematic=theory["top-hat"])
    parts = {}
    for window, radius in (("none", np.inf), ("top-hat", RADIUS)):
        poles = {"measured": spike_poles(size, k, radius), "theory": theory[window]}
        leaks = {name: xr.Dataset({key: leak(p, mu) for key, p in poles.items()}) for name, mu in edges.items()}
        parts[window] = campaigns.stack("wedges", leaks)
    return campaigns.stack("window", parts)


def compare(result: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    paper = {
        ("none", "uniform"): "all wedges, as in theory",
        ("none", "nonuniform"): "near-perfect cancellation",
        ("top-hat", "uniform"): "the worst of the three",
        ("top-hat", "nonuniform"): "",
        ("top-hat", "aware"): "about 10 times less again",
    }
    for (window, wedges), claim in paper.items():
        worst = abs(result.sel(window=window, wedges=wedges, wedge=slice(1, None))).max()
        label = f"window {window}, {WEDGES[wedges]['label']}: largest leak (theory)"
        yield label, f"{worst.measured:.1e} ({worst.theory:.1e})", claim
    first = result["mu_high"].sel(wedges="nonuniform", wedge=0)
    yield "upper edge of the first non-uniform wedge", f"{first:.3f}", f"close to 1/9 = {1 / 9:.3f}"


def draw(figure: Figure, result: xr.Dataset) -> None:
    response, *panels = figure.subplots(1, 3)
    fine = np.linspace(0, 1, 401)
    for ell_max, colour, dashes in ((4, ORANGE, "--"), (ELL_MAX, BLUE, "-")):
        curve = ensemble.to_wedges(ensemble.systematic_poles(ell_max), fine)
        response.plot((fine[1:] + fine[:-1]) / 2, curve, dashes, color=colour, label=f"{ELL_LABEL} = {ell_max}")
    response.vlines(ensemble.wedge_edges(ELL_MAX), -2, 2, color=GREY, lw=0.6, label="non-uniform edges, 16")
    response.axhline(0, color=GREY, lw=0.6)
    response.set(xlabel=r"$\mu$", ylabel=r"response to $\delta_\mathrm{D}(\mu)$", title="finite multipoles")
    response.legend()
    for axes, (window, title) in zip(panels, WINDOWS.items(), strict=True):
        for wedges, look in WEDGES.items():
            if window != "none" or wedges != "aware":
                part = result.sel(window=window, wedges=wedges)
                mu = (part["mu_low"] + part["mu_high"]) / 2
                axes.plot(mu, abs(part["measured"]), ls="none", **look)
                axes.plot(mu, abs(part["theory"]).where(abs(part["theory"]) > 1e-10), color=look["color"], lw=0.9)
        axes.set(xlabel=r"$\mu$", ylabel="|wedge / first wedge|", yscale="log", title=title)
    axes.plot([], [], "k", lw=0.9, label="theory")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=4)
