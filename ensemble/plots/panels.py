"""The panels that figures are made of. Each draws on the axes that it is given."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from ensemble.plots.colours import BLUE, COLOURS, GREY, ORANGE
from ensemble.statistics.covariance import scatter_noise, scatter_of
from ensemble.statistics.fisher import CONTOURS, ellipse, likelihood
from ensemble.statistics.outliers import mean_chi2
from ensemble.statistics.output import gaussian_ratio
from ensemble.statistics.variables import curves, k_span, ranges_differ
from ensemble.statistics.wedges import legendre_at

DASHES = ("-", "--", ":", "-.")
MOST_TICKS = 20  # along a side of a matrix
K_LABEL = r"$k$  [$h\,\mathrm{Mpc}^{-1}$]"
SYMBOLS = {"b1_sigma8": r"$b_1\sigma_8$", "f_sigma8": r"$f\sigma_8$"}


def spectra(axes: Axes, result: xr.Dataset) -> None:
    """k P(k) of each pole or wedge, within a band of one mock's scatter."""
    k, mean = result["k_eff"].values, result["mean"].values
    sigma, poles = scatter_of(result["covariance"].values), "ell" in result.coords
    for bins, style in _styled(result):
        faint = poles and result["ell"].values[bins[0]] > 4  # their scatter would hide the signal
        marks: dict[str, Any] = {"marker": "o", "ms": 3.5} if len(bins) <= 40 and not faint else {}
        axes.plot(k[bins], (k * mean)[bins], lw=0.9 if faint else 1.7, zorder=2 if faint else 3, **marks, **style)
        if not faint:
            low, high = (k * (mean - sigma))[bins], (k * (mean + sigma))[bins]
            axes.fill_between(k[bins], low, high, color=style["color"], alpha=0.17, lw=0)
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    symbol, n = r"P_\ell(k)" if poles else r"P(k, \mu)", result.attrs["mocks"]
    axes.set(xlabel=K_LABEL, ylabel=rf"$k\,{symbol}$  [$(h^{{-1}}\mathrm{{Mpc}})^2$]")
    axes.set_title(f"Mean and scatter of {n} mocks" if n > 1 else "One mock")
    _legend(axes)


def matrix(axes: Axes, values: np.ndarray) -> None:
    """Correlations from -1 to 1, with their colour bar."""
    colours = colormaps["RdBu_r"].with_extremes(bad="0.85")
    image = axes.imshow(values, vmin=-1, vmax=1, cmap=colours, origin="lower")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), ticks=[-1, -0.5, 0, 0.5, 1])
    axes.spines[:].set_visible(True)


def correlation(axes: Axes, result: xr.Dataset, theory: bool = False) -> None:
    """The correlation matrix in labelled blocks; with `theory`, that of Gaussian theory below the diagonal."""
    values = result["correlation"].values
    if theory:
        gaussian = result["gaussian_covariance"].values
        sigma = np.sqrt(np.diag(gaussian))
        values = np.where(np.tri(len(values), dtype=bool), values, gaussian / np.outer(sigma, sigma))
    matrix(axes, values)
    blocks = curves(result)
    for bins in list(blocks.values())[1:]:
        axes.axhline(bins[0] - 0.5, color="0.25", lw=0.5)
        axes.axvline(bins[0] - 0.5, color="0.25", lw=0.5)

    stride = math.ceil(len(blocks) / MOST_TICKS)
    shown = list(blocks)[::stride]
    centres = [blocks[label].mean() for label in shown]
    labels = [_typeset(label) for label in shown]
    axes.set_yticks(centres, labels)
    if ranges_differ(result):
        axes.set_xticks(centres, [k_span(result, blocks[label]) for label in shown], rotation=90)
        axes.set_xlabel(r"$k$ in each block  [$h\,\mathrm{Mpc}^{-1}$]")
    else:
        k = result["k"].values
        axes.set_xticks(centres, labels, rotation=90 if sum(map(len, shown)) > 40 else 0)
        axes.set_xlabel(rf"$k$ = {k.min():.3g} to {k.max():.3g} $h\,\mathrm{{Mpc}}^{{-1}}$ in each block")
    axes.tick_params(length=0, labelsize=10 if len(shown) < 10 else 8)
    axes.set_title("Correlation: mocks above, Gaussian theory below" if theory else "Correlation matrix")


def gaussian_ratios(axes: Axes, result: xr.Dataset) -> None:
    """Each bin's scatter over that of Gaussian theory."""
    ratio, noise = gaussian_ratio(result), scatter_noise(result.attrs["mocks"])
    axes.axhspan(1 - noise, 1 + noise, color="0.9", lw=0, label="sampling noise")
    axes.axhline(1, color=GREY, lw=0.6)
    for bins, style in _styled(result):
        axes.plot(result["k_eff"].values[bins], ratio[bins], marker="o", ms=3, lw=1.3, **style)
    axes.set(xlabel=K_LABEL, ylabel=r"$\sigma_\mathrm{mocks}\,/\,\sigma_\mathrm{Gaussian}$")
    axes.set_title("Scatter against Gaussian theory")
    _legend(axes)


def eigenvalues(axes: Axes, result: xr.Dataset, prefix: str) -> None:
    """The eigenvalues of the covariance, or with the prefix "correlation_" of the correlation."""
    values, condition = result[f"{prefix}eigenvalues"].values, float(result[f"{prefix}condition_number"])
    values = values[: result.attrs["mocks"] - 1]
    axes.semilogy(np.arange(len(values)) + 1, np.where(values > 0, values, np.nan), ".-", color=BLUE, lw=1)
    state = f"condition number {condition:.3g}" if np.isfinite(condition) else "singular"
    axes.set(xlabel="rank", ylabel="eigenvalue" if prefix else r"eigenvalue  [$(h^{-1}\mathrm{Mpc})^6$]")
    axes.set_title(f"{'Correlation' if prefix else 'Covariance'}: {state}")


def outliers(axes: Axes, result: xr.Dataset) -> None:
    """Each mock's chi-squared, with outliers and duplicates marked."""
    mocks, chi2, far = (result[name].values for name in ("mock", "chi2", "outlier"))
    n, d, twins = len(mocks), result.attrs["bins"], result["duplicate_of"].values
    axes.plot(mocks[~far], chi2[~far], ".", color=BLUE, ms=4)
    axes.axhline(mean_chi2(n, d), color="k", lw=1, label="Gaussian mean")
    for chosen, marker, label in ((far, "D", "outlier"), ((twins >= 0) | np.isin(mocks, twins), "x", "duplicate")):
        if chosen.any():
            axes.plot(mocks[chosen], chi2[chosen], marker, color=ORANGE, ms=5, label=label)
    for index in np.argsort(-chi2)[: min(far.sum(), 10)]:
        axes.annotate(str(mocks[index]), (mocks[index], chi2[index]), (6, -3), textcoords="offset points")
    axes.set(xlabel="mock", ylabel=r"$\chi^2$", title=f"Each mock against the others, in {d} bins")
    axes.set_yscale("log" if chi2.max() > 10 * np.median(chi2) else "linear")
    _legend(axes)


def contours(axes: Axes, result: xr.Dataset, pair: list[int]) -> None:
    """The 68% and 95% contours of two parameters, or the distribution of one."""
    fiducial = result["fiducial"].values[pair]
    centre = np.nan_to_num(fiducial)
    for name, label, colour, dashes in (
        ("parameter_covariance", "true covariance", BLUE, "-"),
        ("fit_covariance", f"fit with {result.attrs['mocks']} mocks", ORANGE, "--"),
    ):
        covariance = result[name].values[np.ix_(pair, pair)]
        if len(pair) == 1:
            x, y = likelihood(covariance[0, 0])
            axes.plot(centre + x, y, dashes, color=colour, label=label)
            continue
        for probability in CONTOURS:
            x, y = centre[:, None] + ellipse(covariance, probability)
            axes.plot(x, y, dashes, color=colour, lw=1.4, label=f"{label}, 68% and 95%" if probability < 0.9 else None)
            axes.fill(x, y, color=colour, alpha=0.2 * (colour == BLUE), lw=0)
    names = [_symbol(name) for name in result["parameter"].values[pair]]
    names = [name if np.isfinite(value) else f"change in {name}" for name, value in zip(names, fiducial, strict=True)]
    axes.set(xlabel=names[0], ylabel=names[1] if len(pair) > 1 else "relative likelihood")
    axes.locator_params(nbins=4)


def running_errors(axes: Axes, result: xr.Dataset) -> None:
    """The Fisher errors against the number of mocks, relative to those from all."""
    counts = result["count"].values
    for index, name in enumerate(result["parameter"].values):
        errors, spread, fit = (
            result[f"running_{key}"].values[:, index] / result["errors"].values[index]
            for key in ("errors", "errors_uncertainty", "fit_errors")
        )
        colour = COLOURS[index % len(COLOURS)]
        axes.errorbar(counts, errors, spread, fmt="o-", color=colour, ms=4, capsize=2, label=_symbol(name))
        axes.plot(counts, fit, "--", color=colour, lw=1)
    axes.axhline(1, color=GREY, lw=0.6)
    axes.set(xlabel="mocks", ylabel="error / error from all mocks", title="Fisher errors; dashed, a fit's scatter")
    _legend(axes)


def running_conditions(axes: Axes, result: xr.Dataset) -> None:
    """The condition numbers against the number of mocks."""
    for prefix, label, colour in (("", "covariance", BLUE), ("correlation_", "correlation", ORANGE)):
        values, spread = (result[f"running_{prefix}condition_number{end}"].values for end in ("", "_uncertainty"))
        bars = values * np.abs(np.expm1(np.outer([-1, 1], spread / values)))
        axes.errorbar(result["count"].values, values, bars, fmt="o-", color=colour, ms=4, capsize=2, label=label)
    axes.set(xlabel="mocks", ylabel="condition number", yscale="log", title="Condition numbers")
    _legend(axes)


def response(axes: Axes, result: xr.Dataset) -> None:
    """What a systematic at mu = 0 adds to each wedge of a reduction."""
    for bins, style in _styled(result):
        axes.plot(result["k_eff"].values[bins], result["response"].values[bins], **style)
    axes.set(xlabel=K_LABEL, ylabel="power added to the wedge", title=r"Response to unit power at $\mu = 0$")
    axes.set_yscale("symlog", linthresh=0.01)
    _legend(axes)


def leakage(axes: Axes, result: xr.Dataset) -> None:
    """A forecast's systematic as its poles rebuild it in mu, and its mean across each wedge."""
    mu, edges = np.linspace(0, 1, 600), result["mu_edges"].values
    for index in range(0, len(edges) - 1, 2):
        axes.axvspan(edges[index], edges[index + 1], color="0.93", lw=0)
    leak = legendre_at(result["ell"].values, mu) @ result["systematic"].values
    axes.plot(mu, leak, color=BLUE, label=rf"from poles to $\ell$ = {result.attrs['ell_max']}")
    axes.stairs(result["response"].values, edges, baseline=None, color=ORANGE, lw=2, label="mean of each wedge")
    axes.set(xlabel=r"$\mu$", ylabel=r"power added, per unit of $P_c$", xlim=(0, 1))
    axes.set_title(r"Leak of a systematic at $\mu = 0$")
    _legend(axes)


def _styled(result: xr.Dataset) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Each curve's bins and style: a colour for its pole or wedge, and dashes for its sample."""
    poles = "ell" in result.coords
    rows, samples = result["ell" if poles else "wedge"].values, result["sample"].values
    known, names = np.unique(rows).tolist(), list(dict.fromkeys(samples))
    for label, bins in curves(result).items():
        row, sample = known.index(rows[bins[0]]), names.index(samples[bins[0]])
        ordered = not poles or len(known) > len(COLOURS)
        colour = colormaps["viridis"](0.9 * row / max(len(known) - 1, 1)) if ordered else COLOURS[row]
        if not poles:
            low, high = (result[name].values[bins[0]] for name in ("mu_low", "mu_high"))
            label = _plain(label.rpartition("wedge")[0]) + rf"{low:.2f} < $\mu$ < {high:.2f}"
        text = (_typeset(label) if poles else label) if row == 0 or sample == 0 else None
        yield bins, {"color": colour, "ls": DASHES[sample % len(DASHES)], "label": text}


def _legend(axes: Axes) -> None:
    count = len(axes.get_legend_handles_labels()[1])
    if count > 3:
        axes.legend(
            loc="upper left", bbox_to_anchor=(1, 1), fontsize=8.5, ncols=math.ceil(count / 20), handlelength=1.6
        )
    else:
        axes.legend()


def _plain(text: str) -> str:
    """A user's name, safe from matplotlib, which reads $ as mathematics and hides a label that starts with _."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def _typeset(label: str) -> str:
    name, found, ell = label.rpartition("ell = ")
    return _plain(name) + rf"$\ell = {ell}$" if found and ell.isdecimal() else _plain(label)


def _symbol(name: str) -> str:
    stem, bracket, sample = name.partition("[")
    return SYMBOLS.get(stem, _plain(stem)) + _plain(f" {bracket}{sample}".rstrip())
