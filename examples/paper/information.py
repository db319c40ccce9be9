"""Condition numbers, and the growth of Fisher errors without the first wedge (sections 4.1 and 4.2)."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import campaigns
import covariances
import numpy as np
import xarray as xr
from figures import ELL_LABEL, GREEN, PINK, WEDGES
from matplotlib.figure import Figure

import ensemble
import flows

BETA, ELL_MAXES, SCHEMES = 0.35, [4, 6, 8, 10, 12, 14, 16], ["uniform", "nonuniform"]
SAMPLE = "weak"  # the nearly Gaussian boxes of result 5
PAPER = {"b1_sigma8": {4: 0.92, 16: 0.13}, "f_sigma8": {4: 0.54, 16: 0.07}}
LOOKS = {"b1_sigma8": (GREEN, "-", r"$b_1\sigma_8$"), "f_sigma8": (PINK, "--", r"$f\sigma_8$")}


def mock_condition_number(store: xr.Dataset, ell_max: int, wedges: str) -> float:
    """Of the wedges' covariance within a bin of k, as a mean over bins scaled to one trace."""
    options = {"sample": SAMPLE, "ells": range(0, ell_max + 1, 2), "wedges": wedges}
    covariance = covariances.blocks(store, k_range=covariances.UPPER_HALF, **options)[0]
    return np.linalg.cond((covariance / np.einsum("kaa->k", covariance)[:, None, None]).mean(axis=0))


def noisy_increase(model: ensemble.Kaiser, ell_max: int, nbar: float, k_range: tuple[float, float]) -> xr.DataArray:
    """The errors' growth in a forecast with shot noise. The volume cancels."""
    theory = ensemble.forecast(ell_max, model=model, volume=1e9, nbar=nbar, k_range=k_range)
    return theory["errors_without_first"] / theory["errors"] - 1


def increases(store: xr.Dataset, models: dict[str, ensemble.Kaiser], ell_max: int) -> dict[str, xr.DataArray]:
    """The errors' growth from the mocks' covariance and in theory for them; and two ways to the paper's figures."""
    options = {"sample": SAMPLE, "ells": range(0, ell_max + 1, 2), "wedges": "nonuniform", "rebin": 2}
    whole, rest = (ensemble.reduce(store, drop_first_wedge=drop, **options)["errors"] for drop in (False, True))
    nbar = 1 / float(store["shot_noise"].sel(sample=SAMPLE).mean())
    k_range = float(store["k_low"][0]), float(store["k_high"][-1])
    return {
        "mock_increase": rest / whole - 1,
        "noisy_increase": noisy_increase(models[SAMPLE], ell_max, nbar, k_range),
        "cmass_increase": noisy_increase(models["lognormal"], ell_max, 4e-4, (0.01, 0.2)),
        "low_beta_increase": ensemble.forecast(ell_max, 0.25)["error_increase"],
    }


def measure(folder: Path, quick: bool) -> xr.Dataset:
    campaign = covariances.campaign(folder, "box", quick)
    store, parts = campaigns.spectra(campaign), []
    known = {sample.name: sample.data.kaiser() for sample in flows.load_campaign(campaign).samples}
    models = {name: ensemble.Kaiser(known[name][:2], *known[name][2:]) for name in (SAMPLE, "lognormal")}
    for ell_max, wedges in product(ELL_MAXES, SCHEMES):
        part = ensemble.forecast(ell_max, BETA, wedges)
        part = part[["condition_number", "legendre_condition_number", "error_increase"]].drop_attrs()
        part["mock_condition_number"] = mock_condition_number(store, ell_max, wedges)
        if wedges == "nonuniform":
            part = part.assign(increases(store, models, ell_max))
        parts.append(part.expand_dims(ell_max=[ell_max], wedges=[wedges]))
    return xr.merge(parts, join="outer", compat="no_conflicts")


def compare(result: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    for ell_max, wedges in product((4, 16), SCHEMES):
        part = result.sel(ell_max=ell_max, wedges=wedges)
        claim = "ill-conditioned" if (ell_max, wedges) == (16, "uniform") else "well-conditioned"
        ours = f"{part.condition_number:.3g} ({part.mock_condition_number:.3g})"
        yield f"l <= {ell_max}, {WEDGES[wedges]['label']}: condition number (mocks)", ours, claim
    for ell_max, name in product((4, 16), PAPER):
        part = result.sel(ell_max=ell_max, wedges="nonuniform", parameter=name)
        label, noisy = f"l <= {ell_max}, {name}", f"{part.noisy_increase:.1%} ({part.mock_increase:.1%})"
        yield f"{label}: growth of the error", f"{part.error_increase:.1%}", f"{PAPER[name][ell_max]:.0%}"
        yield f"{label}: with the mocks' shot noise (from their covariance)", noisy, ""
        yield f"{label}: with nbar = 4e-4, to k = 0.2", f"{part.cmass_increase:.1%}", ""
        yield f"{label}: with beta = 0.25", f"{part.low_beta_increase:.1%}", ""


def draw(figure: Figure, result: xr.Dataset) -> None:
    ell_max, (covariance, legendre, growth) = result["ell_max"], figure.subplots(1, 3)
    for wedges in SCHEMES:
        part, look = result.sel(wedges=wedges), WEDGES[wedges]
        line = {"color": look["color"], "ls": "--" if wedges == "uniform" else "-", "label": look["label"]}
        covariance.semilogy(ell_max, part["condition_number"], **line)
        covariance.semilogy(ell_max, part["mock_condition_number"], "o", color=look["color"])
        legendre.semilogy(ell_max, part["legendre_condition_number"], **line)
    for name, (colour, dashes, symbol) in LOOKS.items():
        part = 100 * result.sel(wedges="nonuniform", parameter=name)
        growth.plot(ell_max, part["error_increase"], dashes, color=colour, label=symbol)
        growth.plot(ell_max, part["mock_increase"], "o", color=colour)
        growth.plot(ell_max, part["noisy_increase"], ":", color=colour, lw=1)
        growth.plot(list(PAPER[name]), [100 * value for value in PAPER[name].values()], "kx", ms=6)
    for axes in (covariance, growth):
        axes.plot([], [], "o", color="0.4", label="periodic boxes")
    growth.plot([], [], ":", color="0.4", lw=1, label="theory with their shot noise")
    growth.plot([], [], "kx", ms=6, label="the paper's text")
    covariance.set(ylabel="condition number of the covariance")
    legendre.set(ylabel=r"condition number of $\bar{\mathcal{L}}_\ell(\mu_m)$")
    growth.set(ylabel="error growth without first wedge  [%]", ylim=(0, None))
    for axes in figure.axes:
        axes.set(xlabel=ELL_LABEL, xticks=ell_max)
        axes.legend()
