"""Covariances of multipoles and wedges against Gaussian theory, for boxes and a cut sky (section 4.1)."""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import campaigns
import numpy as np
import poisson
import xarray as xr
from campaigns import GEOMETRIES
from figures import ELL_LABEL, WEDGES, TableRow
from matplotlib.figure import Figure, SubFigure

import ensemble
import flows
from ensemble.plots.style import BLUE, GREEN, GREY, K_UNIT, ORANGE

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
REBINS = [1, 4]
ELL_MAXES = [4, 16]
KINDS = ["uniform", "nonuniform"]  # of wedges
UPPER_HALF = (0.06, 0.1)  # in k: there a box has many modes for each wedge
TICKS = (0.5, 0.7, 1, 1.5, 2, 3)


class WithinBins(NamedTuple):
    """The covariance between the poles or wedges of each bin in k, as (k, row, row), in (Mpc/h)^6."""

    mocks: np.ndarray
    theory: np.ndarray


def campaign(folder: Path, geometry: str, quick: bool) -> Path:
    """Write the campaign file of the periodic boxes or of the cut sky."""
    name = f"covariance_{geometry}"
    if geometry == "box":
        mocks = 100 if quick else 500
        side = 600 if quick else 1000
        tables = f"{SAMPLES}\n[mesh]\nbox = {side}"
        return campaigns.write(folder, name, mocks, spectrum=f'{BINS}\nlos = "z"', tables=tables)
    mocks = 20 if quick else 300
    generator = "nbar = [[0.4, 2e-4], [0.5, 4e-4], [0.6, 1e-4]]"
    if quick:
        generator += "\nra = [165, 195]\ndec = [-15, 15]"
    return campaigns.write(folder, name, mocks, generator=generator, spectrum=BINS, tables=SAMPLES)


def within_bins(store: xr.Dataset, **options: object) -> WithinBins:
    """The mocks' and the Gaussian covariance within each bin of k, for these arguments of `reduce`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Too few mocks|The covariance is singular")  # nothing is inverted here
        result = ensemble.reduce(store, gaussian=True, model=False, **options)
    bins = len(np.unique(result["k"]))
    rows = result.sizes["bin"] // bins

    def at_equal_k(name: str) -> np.ndarray:
        matrix = result[name].values.reshape(rows, bins, rows, bins)
        return np.einsum("akbk->kab", matrix)

    return WithinBins(mocks=at_equal_k("covariance"), theory=at_equal_k("gaussian_covariance"))


def variances(covariance: np.ndarray) -> np.ndarray:
    """The diagonal (k, row) of a covariance (k, row, row)."""
    return np.diagonal(covariance, axis1=1, axis2=2)


def scatter_ratio(variance: np.ndarray, theory: np.ndarray) -> np.ndarray:
    """For each pole, the root of the mean over k of a variance (k, ell) over that of the theory (k, ell, ell)."""
    return np.sqrt((variance / variances(theory)).mean(axis=0))


def mean_correlation(covariance: np.ndarray) -> np.ndarray:
    """The correlation matrix of a covariance (k, row, row), as a mean over k."""
    sigma = np.sqrt(variances(covariance))
    return (covariance / sigma[:, :, None] / sigma[:, None, :]).mean(axis=0)


def scatter(store: xr.Dataset) -> xr.DataArray:
    """The scatter of each pole over that of Gaussian theory: (sample, rebin, ell)."""
    coords = {"sample": list(LOOKS), "rebin": REBINS, "ell": store["ell"].values}
    ratios = xr.DataArray(np.nan, coords, dims=list(coords))
    for sample, rebin in product(LOOKS, REBINS):
        covariance = within_bins(store, sample=sample, rebin=rebin)
        ratios.loc[sample, rebin] = scatter_ratio(variances(covariance.mocks), covariance.theory)
    return ratios


def exact_scatter(store: xr.Dataset, path: Path) -> xr.DataArray:
    """What `scatter` should be for unclustered points on the cut sky, whose window Gaussian theory leaves out."""
    samples = {sample.name: sample for sample in flows.load_campaign(path).samples}
    sample = samples["unclustered"]
    alpha = float(store["alpha"].sel(sample=sample.name).mean())
    norm = float(store["norm"].sel(sample=sample.name).mean())
    galaxies = sample.data.rows(1)
    ells = store["ell"].values
    edges = np.append(store["k_low"], store["k_high"][-1])
    sums = poisson.pair_sums(campaigns.objects(sample.randoms, 1), ells)

    ratios = []
    for rebin in REBINS:
        of_galaxies = poisson.variance(sums, ells, edges[::rebin], galaxies, norm)
        # The randoms are shared, so their pairs with galaxies add scatter and those with each other don't.
        exact = of_galaxies * (1 + 2 * alpha)
        theory = within_bins(store, sample=sample.name, rebin=rebin).theory
        ratios.append(scatter_ratio(exact, theory))
    return xr.DataArray(ratios, {"rebin": REBINS, "ell": ells})


def correlations(store: xr.Dataset, sample: str) -> xr.DataArray:
    """Between nine wedges, from poles up to 4 and up to 16, as a mean over bins of k."""
    coords = {"ell_max": ELL_MAXES, "wedges": KINDS, "source": ["mocks", "theory"]}
    matrices = xr.DataArray(np.empty((2, 2, 2, 9, 9)), coords, dims=[*coords, "wedge", "wedge2"])
    for ell_max, wedges in product(ELL_MAXES, KINDS):
        ells = range(0, ell_max + 1, 2)
        edges = ensemble.wedge_edges(16, wedges)
        covariance = within_bins(store, sample=sample, ells=ells, wedges=edges, k_range=UPPER_HALF)
        matrices.loc[ell_max, wedges, "mocks"] = mean_correlation(covariance.mocks)
        matrices.loc[ell_max, wedges, "theory"] = mean_correlation(covariance.theory)
    return matrices


def measure_geometry(folder: Path, geometry: str, quick: bool) -> xr.Dataset:
    """What `measure` gives, for the boxes or for the cut sky."""
    path = campaign(folder, geometry, quick)
    store = campaigns.spectra(path)
    ratios = scatter(store)
    matrices = xr.concat([correlations(store, sample) for sample in LOOKS], ratios["sample"])
    if geometry == "sky":
        exact = exact_scatter(store, path)
    else:
        exact = xr.DataArray(np.nan, {"rebin": REBINS, "ell": store["ell"].values}, dims=["rebin", "ell"])
    return xr.Dataset({"scatter": ratios, "exact": exact, "correlation": matrices, "mocks": store.sizes["mock"]})


def measure(folder: Path, quick: bool) -> xr.Dataset:
    """For each geometry: the poles' `scatter`, its `exact` value without clustering, and the wedges' `correlation`."""
    parts = {geometry: measure_geometry(folder, geometry, quick) for geometry in GEOMETRIES}
    return campaigns.stack("geometry", parts)


def off_diagonal(matrix: xr.DataArray) -> float:
    """The rms of the elements off the diagonal."""
    above = matrix.values[np.triu_indices(len(matrix), 1)]
    return float(np.sqrt((above**2).mean()))


def compare(result: xr.Dataset) -> Iterator[TableRow]:
    """Our figures beside the paper's."""
    for geometry, title in GEOMETRIES.items():
        part = result.sel(geometry=geometry)
        ratios = {sample: part["scatter"].sel(sample=sample) for sample in LOOKS}
        if geometry == "sky":
            ratios["exact"] = part["exact"]
        for name, by_rebin in ratios.items():
            ours = "; ".join(f"{poles[0]:.2f}, {poles[1]:.2f}, {poles[2:].mean():.2f}" for poles in by_rebin)
            yield f"{title}, {name}: scatter / theory for l = 0, 2 and higher; in wide bins", ours, ""

        claim = "excellent agreement" if geometry == "box" else "the same trends"
        for ell_max, wedges in product(ELL_MAXES, KINDS):
            matrices = part["correlation"].sel(ell_max=ell_max, wedges=wedges)
            theory = matrices.sel(sample="weak", source="theory")
            weak = matrices.sel(sample="weak", source="mocks")
            lognormal = matrices.sel(sample="lognormal", source="mocks")
            ours = ", ".join(f"{off_diagonal(matrix):.2f}" for matrix in (theory, weak, weak - theory, lognormal))
            label = f"{title}, {WEDGES[wedges]['label']}, l <= {ell_max}: rms correlation"
            yield f"{label} of theory, weak, their difference, lognormal", ours, claim


def draw(figure: Figure, result: xr.Dataset) -> None:
    """The poles' scatter above the wedges' correlations."""
    figure.set_size_inches(11, 8.4)
    rows = figure.add_gridspec(2, 1, height_ratios=(3.2, 5.2))
    draw_scatter(figure.add_subfigure(rows[0]), result)
    draw_correlations(figure.add_subfigure(rows[1]), result)


def draw_scatter(figure: SubFigure, result: xr.Dataset) -> None:
    """A panel for each geometry. Filled markers are for narrow bins, and open ones for wide bins."""
    ells = result["ell"]
    for axes, (geometry, title) in zip(figure.subplots(1, 2, sharey=True), GEOMETRIES.items(), strict=True):
        part = result.sel(geometry=geometry)
        for sample, look in LOOKS.items():
            narrow, wide = part["scatter"].sel(sample=sample)
            axes.plot(ells, narrow, ls="none", **look)
            axes.plot(ells, wide, ls="none", color=look["color"], marker=look["marker"], mfc="none", ms=7)
        narrow, wide = part["exact"]
        exact = r"unclustered, exact: $\Delta k$"
        axes.plot(ells, narrow, "k-", lw=0.9, zorder=0, label=f"{exact} = 0.01 {K_UNIT} (filled)")
        axes.plot(ells, wide, "k:", lw=0.9, zorder=0, label=f"{exact} = 0.04 {K_UNIT} (open)")
        axes.axhline(1, color=GREY, lw=0.8, zorder=-1)
        axes.set_yscale("log")
        axes.set_yticks(TICKS, map(str, TICKS))
        axes.minorticks_off()
        axes.set(xlabel=r"$\ell$", ylabel=r"scatter of $P_\ell$ / Gaussian", title=f"{title}, {part['mocks']:d} mocks")
    axes.legend()


def draw_correlations(figure: SubFigure, result: xr.Dataset) -> None:
    """A row for each kind of wedges, and a column for each geometry and highest pole."""
    grid = figure.subplots(2, 4, sharex=True, sharey=True)
    cases = product(KINDS, GEOMETRIES, ELL_MAXES)
    for axes, (wedges, geometry, ell_max) in zip(grid.flat, cases, strict=True):
        mocks, theory = result["correlation"].sel(geometry=geometry, sample="weak", ell_max=ell_max, wedges=wedges)
        both = np.tril(mocks, -1) + np.triu(theory)
        image = axes.imshow(both, cmap="RdBu_r", vmin=-1, vmax=1, origin="lower")
        axes.set(xlabel="wedge", ylabel=f"{WEDGES[wedges]['label']} wedge", xticks=range(0, 9, 2))
        if wedges == KINDS[0]:
            axes.set_title(f"{GEOMETRIES[geometry]}, {ELL_LABEL} = {ell_max}")
        axes.label_outer()
    figure.colorbar(image, ax=grid, label=r"correlation: mocks of $\sigma_8$ = 0.3 above, theory below", aspect=30)
