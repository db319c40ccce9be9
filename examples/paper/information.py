"""Condition numbers, and the growth of Fisher errors without the first wedge (sections 4.1 and 4.2)."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import campaigns
import covariances
import numpy as np
import xarray as xr
from covariances import KINDS
from figures import ELL_LABEL, WEDGES, TableRow
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ensemble
import flows
from ensemble.plots.style import GREEN, PINK, SYMBOLS

BETA = 0.35
ELL_MAXES = [4, 6, 8, 10, 12, 14, 16]
SAMPLE = "weak"  # the nearly Gaussian boxes of result 5
PAPER = {"b1_sigma8": {4: 0.92, 16: 0.13}, "f_sigma8": {4: 0.54, 16: 0.07}}  # each error's growth, by ell_max
LOOKS = {"b1_sigma8": (GREEN, "-"), "f_sigma8": (PINK, "--")}


def kaiser_models(campaign: Path) -> dict[str, ensemble.Kaiser]:
    """The model that each sample of a generated campaign aims at."""
    models = {}
    for sample in flows.load_campaign(campaign).samples:
        k, power, b1_sigma8, f_sigma8 = sample.data.kaiser()
        models[sample.name] = ensemble.Kaiser((k, power), b1_sigma8, f_sigma8)
    return models


def mock_condition_number(store: xr.Dataset, ell_max: int, wedges: str) -> float:
    """Of the wedges' covariance within a bin of k, as a mean over bins scaled to one trace."""
    ells = range(0, ell_max + 1, 2)
    by_bin = covariances.within_bins(store, sample=SAMPLE, ells=ells, wedges=wedges, k_range=covariances.UPPER_HALF)
    traces = covariances.variances(by_bin.mocks).sum(axis=1)
    scaled = by_bin.mocks / traces[:, None, None]
    return np.linalg.cond(scaled.mean(axis=0))


def noisy_increase(model: ensemble.Kaiser, ell_max: int, nbar: float, k_range: tuple[float, float]) -> xr.DataArray:
    """The errors' growth in a forecast with shot noise. The volume cancels."""
    theory = ensemble.forecast(ell_max, model=model, volume=1e9, nbar=nbar, k_range=k_range)
    return theory["errors_without_first"] / theory["errors"] - 1


def increases(store: xr.Dataset, models: dict[str, ensemble.Kaiser], ell_max: int) -> dict[str, xr.DataArray]:
    """The errors' growth from the mocks' covariance and in theory for them; and two ways to the paper's figures."""
    options = {"sample": SAMPLE, "ells": range(0, ell_max + 1, 2), "wedges": "nonuniform", "rebin": 2}
    whole = ensemble.reduce(store, **options)
    without_first = ensemble.reduce(store, drop_first_wedge=True, **options)
    nbar = 1 / float(store["shot_noise"].sel(sample=SAMPLE).mean())
    k_range = (float(store["k_low"][0]), float(store["k_high"][-1]))
    return {
        "mock_increase": without_first["errors"] / whole["errors"] - 1,
        "noisy_increase": noisy_increase(models[SAMPLE], ell_max, nbar, k_range),
        "cmass_increase": noisy_increase(models["lognormal"], ell_max, nbar=4e-4, k_range=(0.01, 0.2)),
        "low_beta_increase": ensemble.forecast(ell_max, beta=0.25)["error_increase"],
    }


def measure(folder: Path, quick: bool) -> xr.Dataset:
    """Condition numbers on (ell_max, wedges), and the growth of each parameter's error."""
    campaign = covariances.campaign(folder, "box", quick)
    store = campaigns.spectra(campaign)
    models = kaiser_models(campaign)
    parts = []
    for ell_max, wedges in product(ELL_MAXES, KINDS):
        theory = ensemble.forecast(ell_max, BETA, wedges)
        part = theory[["condition_number", "legendre_condition_number", "error_increase"]].drop_attrs()
        part["mock_condition_number"] = mock_condition_number(store, ell_max, wedges)
        if wedges == "nonuniform":
            part = part.assign(increases(store, models, ell_max))
        parts.append(part.expand_dims(ell_max=[ell_max], wedges=[wedges]))
    return xr.merge(parts, join="outer", compat="no_conflicts")


def compare(result: xr.Dataset) -> Iterator[TableRow]:
    """Our figures beside the paper's."""
    for ell_max, wedges in product((4, 16), KINDS):
        part = result.sel(ell_max=ell_max, wedges=wedges)
        claim = "ill-conditioned" if ell_max == 16 and wedges == "uniform" else "well-conditioned"
        ours = f"{part.condition_number:.3g} ({part.mock_condition_number:.3g})"
        yield f"l <= {ell_max}, {WEDGES[wedges]['label']}: condition number (mocks)", ours, claim
    for ell_max, name in product((4, 16), PAPER):
        part = result.sel(ell_max=ell_max, wedges="nonuniform", parameter=name)
        label = f"l <= {ell_max}, {name}"
        noisy = f"{part.noisy_increase:.1%} ({part.mock_increase:.1%})"
        yield f"{label}: growth of the error", f"{part.error_increase:.1%}", f"{PAPER[name][ell_max]:.0%}"
        yield f"{label}: with the mocks' shot noise (from their covariance)", noisy, ""
        yield f"{label}: with nbar = 4e-4, to k = 0.2", f"{part.cmass_increase:.1%}", ""
        yield f"{label}: with beta = 0.25", f"{part.low_beta_increase:.1%}", ""


def draw(figure: Figure, result: xr.Dataset) -> None:
    """Two condition numbers and the errors' growth, against the highest pole."""
    covariance, legendre, growth = figure.subplots(1, 3)
    draw_conditions(covariance, legendre, result)
    draw_growth(growth, result.sel(wedges="nonuniform"))
    for axes in figure.axes:
        axes.set(xlabel=ELL_LABEL, xticks=result["ell_max"])
        axes.legend()


def draw_conditions(covariance: Axes, legendre: Axes, result: xr.Dataset) -> None:
    """The condition numbers of the covariance, and of the matrix that turns poles into wedges."""
    ell_max = result["ell_max"]
    for wedges in KINDS:
        part = result.sel(wedges=wedges)
        colour = WEDGES[wedges]["color"]
        line = {"color": colour, "ls": "--" if wedges == "uniform" else "-", "label": WEDGES[wedges]["label"]}
        covariance.semilogy(ell_max, part["condition_number"], **line)
        covariance.semilogy(ell_max, part["mock_condition_number"], "o", color=colour)
        legendre.semilogy(ell_max, part["legendre_condition_number"], **line)
    covariance.plot([], [], "o", color="0.4", label="periodic boxes")
    covariance.set(ylabel="condition number of the covariance")
    legendre.set(ylabel=r"condition number of $\bar{\mathcal{L}}_\ell(\mu_m)$")


def draw_growth(axes: Axes, result: xr.Dataset) -> None:
    """The growth of each parameter's error, in percent."""
    ell_max = result["ell_max"]
    for name, (colour, dashes) in LOOKS.items():
        percent = 100 * result.sel(parameter=name)
        axes.plot(ell_max, percent["error_increase"], dashes, color=colour, label=SYMBOLS[name])
        axes.plot(ell_max, percent["mock_increase"], "o", color=colour)
        axes.plot(ell_max, percent["noisy_increase"], ":", color=colour, lw=1)
        for highest, increase in PAPER[name].items():
            axes.plot(highest, 100 * increase, "kx", ms=6)
    axes.plot([], [], "o", color="0.4", label="periodic boxes")
    axes.plot([], [], ":", color="0.4", lw=1, label="theory with their shot noise")
    axes.plot([], [], "kx", ms=6, label="the paper's text")
    axes.set(ylabel="error growth without first wedge  [%]", ylim=(0, None))
