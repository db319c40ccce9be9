"""Covariances of multipoles and wedges against Gaussian theory, for boxes and a cut sky (section 4.1)."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import campaigns
import numpy as np
import poisson
import xarray as xr
from campaigns import GEOMETRIES
from figures import BLUE, ELL_LABEL, GREEN, GREY, ORANGE, WEDGES
from matplotlib.figure import Figure

import ensemble
import flows

# A lognormal field nears a Gaussian one as sigma8 falls, and unclustered points test the theory's shot noise alone.
SAMPLES = """\
[samples.lognormal]

[samples.weak]
generator.sigma8 = 0.3

[samples.unclustered]
generator = { bias = 0, growth_rate = 0 }
"""
LOOKS = {
    "lognormal": {"color": ORANGE, "marker": "s", "label": r"$\sigma_8$ = 0.81"},
    "weak": {"color": BLUE, "marker": "o", "label": r"$\sigma_8$ = 0.3"},
    "unclustered": {"color": GREEN, "marker": "^", "label": "unclustered"},
}
BINS = "k_min = 0.02\nk_max = 0.1\ndk = 0.01"
REBINS, TICKS = (1, 4), (0.5, 0.7, 1, 1.5, 2, 3)
UPPER_HALF = (0.06, 0.1)  # in k: there a box has many modes for each wedge


def campaign(folder: Path, geometry: str, quick: bool) -> Path:
    if geometry == "box":
        mocks, spectrum = (100 if quick else 500), f'{BINS}\nlos = "z"'
        generator, tables = "", f"{SAMPLES}\n[mesh]\nbox = {600 if quick else 1000}"
    else:
        mocks, spectrum, tables = (20 if quick else 300), BINS, SAMPLES
        generator = "nbar = [[0.4, 2e-4], [0.5, 4e-4], [0.6, 1e-4]]"
        generator += "\nra = [165, 195]\ndec = [-15, 15]" if quick else ""
    name = f"covariance_{geometry}"
    return campaigns.write(folder, name, mocks, generator=generator, spectrum=spectrum, tables=tables)


def blocks(store: xr.Dataset, **options: object) -> np.ndarray:
    """The mocks' and the Gaussian covariance within each bin of k, with shape (2, k, pole or wedge, the same)."""
    result = ensemble.reduce(store, gaussian=True, model=False, **options)
    bins = len(np.unique(result["k"]))
    rows = result.sizes["bin"] // bins
    both = np.array([result["covariance"], result["gaussian_covariance"]])
    return np.einsum("sakbk->skab", both.reshape(2, rows, bins, rows, bins))


def scatter(store: xr.Dataset) -> xr.DataArray:
    """The scatter of each pole over that of Gaussian theory, as the root of the mean over k of the variances' ratio."""
    ratios = []
    for sample, rebin in product(LOOKS, REBINS):
        measured, theory = np.einsum("skaa->ska", blocks(store, sample=sample, rebin=rebin))
        ratios.append(np.sqrt((measured / theory).mean(axis=0)))
    coords = {"sample": list(LOOKS), "rebin": list(REBINS), "ell": store["ell"].values}
    return xr.DataArray(np.reshape(ratios, (len(LOOKS), len(REBINS), -1)), coords)


def exact_scatter(store: xr.Dataset, path: Path) -> xr.DataArray:
    """What `scatter` should be for unclustered points on the cut sky, whose window Gaussian theory leaves out."""
    sample = next(each for each in flows.load_campaign(path).samples if each.name == "unclustered")
    ells, means = store["ell"].values, store[["alpha", "norm"]].sel(sample=sample.name).mean("mock")
    alpha, edges = float(means["alpha"]), np.append(store["k_low"], store["k_high"][-1])
    sums, ratios = poisson.pair_sums(campaigns.objects(sample.randoms, 1), ells), []
    for rebin in REBINS:
        exact = poisson.variance(sums, ells, edges[::rebin], sample.data.rows(1), float(means["norm"]))
        theory = np.einsum("kaa->ka", blocks(store, sample=sample.name, rebin=rebin)[1])
        # The randoms are shared, so their pairs with galaxies add scatter and those with each other don't.
        ratios.append(np.sqrt((exact * (1 + 2 * alpha) / theory).mean(axis=0)))
    return xr.DataArray(ratios, {"rebin": list(REBINS), "ell": ells})


def correlations(store: xr.Dataset, sample: str) -> xr.DataArray:
    """Between nine wedges, from poles up to 4 and up to 16, as a mean over bins of k."""
    coords: dict[str, list] = {"ell_max": [4, 16], "wedges": ["uniform", "nonuniform"], "source": ["mocks", "theory"]}
    matrices = []
    for ell_max, wedges in product(coords["ell_max"], coords["wedges"]):
        ells, edges = range(0, ell_max + 1, 2), ensemble.wedge_edges(16, wedges)
        covariance = blocks(store, sample=sample, ells=ells, wedges=edges, k_range=UPPER_HALF)
        sigma = np.sqrt(np.einsum("skaa->ska", covariance))
        matrices.append((covariance / sigma[..., None] / sigma[..., None, :]).mean(axis=1))
    return xr.DataArray(np.reshape(matrices, (2, 2, 2, 9, 9)), coords, [*coords, "wedge", "wedge2"])


def summary(folder: Path, geometry: str, quick: bool) -> xr.Dataset:
    path = campaign(folder, geometry, quick)
    store = campaigns.spectra(path)
    ratios = scatter(store)
    matrices = xr.concat([correlations(store, sample) for sample in LOOKS], ratios["sample"])
    exact = exact_scatter(store, path) if geometry == "sky" else np.nan * ratios.sel(sample="weak", drop=True)
    return xr.Dataset({"scatter": ratios, "exact": exact, "correlation": matrices, "mocks": store.sizes["mock"]})


def measure(folder: Path, quick: bool) -> xr.Dataset:
    return campaigns.stack("geometry", {name: summary(folder, name, quick) for name in GEOMETRIES})


def off_diagonal(matrix: xr.DataArray) -> float:
    """The rms of the elements off the diagonal."""
    return float(np.sqrt((matrix.values[np.triu_indices(len(matrix), 1)] ** 2).mean()))


def compare(result: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    for geometry, title in GEOMETRIES.items():
        part = result.sel(geometry=geometry)
        ratios = {sample: part["scatter"].sel(sample=sample) for sample in LOOKS}
        for name, ratio in (ratios | ({"exact": part["exact"]} if geometry == "sky" else {})).items():
            ours = "; ".join(f"{each[0]:.2f}, {each[1]:.2f}, {each[2:].mean():.2f}" for each in ratio)
            yield f"{title}, {name}: scatter / theory for l = 0, 2 and higher; in wide bins", ours, ""
        for ell_max, wedges in product((4, 16), ("uniform", "nonuniform")):
            matrices = part["correlation"].sel(ell_max=ell_max, wedges=wedges)
            (mocks, theory), strong = matrices.sel(sample="weak"), matrices.sel(sample="lognormal", source="mocks")
            label = f"{title}, {WEDGES[wedges]['label']}, l <= {ell_max}: rms correlation"
            ours = ", ".join(f"{off_diagonal(matrix):.2f}" for matrix in (theory, mocks, mocks - theory, strong))
            claim = "excellent agreement" if geometry == "box" else "the same trends"
            yield f"{label} of theory, weak, their difference, lognormal", ours, claim


def draw(figure: Figure, result: xr.Dataset) -> None:
    figure.set_size_inches(11, 8.4)
    rows = figure.add_gridspec(2, 1, height_ratios=(3.2, 5.2))
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    for axes, (geometry, title) in zip(top.subplots(1, 2, sharey=True), GEOMETRIES.items(), strict=True):
        part = result.sel(geometry=geometry)
        for sample, look in LOOKS.items():
            narrow, wide = part["scatter"].sel(sample=sample)
            axes.plot(part["ell"], narrow, ls="none", **look)
            axes.plot(part["ell"], wide, ls="none", color=look["color"], marker=look["marker"], mfc="none", ms=7)
        for ratio, dashes in zip(part["exact"], "-:", strict=True):
            axes.plot(part["ell"], ratio, dashes, color="k", lw=0.9, zorder=0)
        axes.axhline(1, color=GREY, lw=0.8, zorder=-1)
        axes.set_yscale("log")
        axes.set_yticks(TICKS, map(str, TICKS))
        axes.minorticks_off()
        axes.set(xlabel=r"$\ell$", ylabel=r"scatter of $P_\ell$ / Gaussian", title=f"{title}, {part.mocks:d} mocks")
    for rebin, dashes in zip(REBINS, ("k-", "k:"), strict=True):
        label = rf"unclustered, exact: $\Delta k$ = {rebin / 100} $h\,\mathrm{{Mpc}}^{{-1}}$"
        axes.plot([], [], dashes, lw=0.9, label=f"{label} ({'open' if rebin > 1 else 'filled'})")
    axes.legend()

    grid = bottom.subplots(2, 4, sharex=True, sharey=True)
    cases = product(("uniform", "nonuniform"), GEOMETRIES, (4, 16))
    for axes, (wedges, geometry, ell_max) in zip(grid.flat, cases, strict=True):
        mocks, theory = result["correlation"].sel(geometry=geometry, sample="weak", ell_max=ell_max, wedges=wedges)
        image = axes.imshow(np.tril(mocks, -1) + np.triu(theory), cmap="RdBu_r", vmin=-1, vmax=1, origin="lower")
        axes.set(xlabel="wedge", ylabel=f"{WEDGES[wedges]['label']} wedge", xticks=range(0, 9, 2))
        axes.set_title(f"{GEOMETRIES[geometry]}, {ELL_LABEL} = {ell_max}" if wedges == "uniform" else "")
        axes.label_outer()
    bottom.colorbar(image, ax=grid, label=r"correlation: mocks of $\sigma_8$ = 0.3 above, theory below", aspect=30)
