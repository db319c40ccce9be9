"""The error of CIC and TSC, with and without interlacing, up to Nyquist (section 2.3)."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import campaigns
import estimators
import numpy as np
import xarray as xr
from figures import TableRow
from matplotlib.figure import Figure
from scipy.special import eval_legendre

import ensemble
import flows
from ensemble.plots.style import BLACK, BLUE, GREY, K_LABEL, ORANGE


class Scheme(NamedTuple):
    """A way to paint, and how its error is drawn."""

    assignment: str
    interlacing: int  # the number of meshes
    refinement: int  # how many times finer they are
    colour: str
    dashes: str


CELL = 7.8125  # Mpc/h, which puts Nyquist at the paper's 0.4 h/Mpc
NYQUIST = np.pi / CELL
ELLS = (0, 2)
PIECE = 2000  # objects that are summed at a time
SCHEMES = {
    "CIC": Scheme("cic", 1, 1, ORANGE, "--"),
    "TSC": Scheme("tsc", 1, 1, BLUE, "--"),
    "CIC, interlaced": Scheme("cic", 2, 1, ORANGE, "-"),
    "TSC, interlaced": Scheme("tsc", 2, 1, BLUE, "-"),
    "TSC, twice as fine": Scheme("tsc", 1, 2, BLACK, ":"),
}


def direct_poles(position: np.ndarray, box: float, size: int, edges: np.ndarray) -> np.ndarray:
    """The poles (ell, k) with their shot noise, in (Mpc/h)^3, from the sum of exp(-i k.r). It needs no mesh."""
    k = estimators.wavevectors(box, size)
    k_x, k_y, k_z = k
    field = np.zeros((size * size, k_z.size), complex)
    for start in range(0, len(position), PIECE):
        x, y, z = position[start : start + PIECE].T
        waves_x = np.exp(-1j * np.outer(k_x, x))  # (mode, object)
        waves_y = np.exp(-1j * np.outer(k_y, y))
        waves_z = np.exp(-1j * np.outer(k_z, z))
        waves_xy = (waves_x[:, None] * waves_y).reshape(size * size, -1)
        field += waves_xy @ waves_z.T

    power = abs(field.reshape(size, size, -1)) ** 2 * box**3 / len(position) ** 2
    mu = k_z / estimators.length(k)
    poles = []
    for ell in ELLS:
        weighted = (2 * ell + 1) * eval_legendre(ell, mu) * power
        poles.append(estimators.bin_means(weighted, k, edges))
    return np.array(poles)


def painting_errors(position: np.ndarray, box: float, size: int) -> xr.Dataset:
    """Each scheme's poles of one mock less the exact ones, over the exact monopole with its shot noise."""
    step = 2 * np.pi / box  # edges at odd halves of it meet no mode
    spectrum = ensemble.Spectrum(k_min=1.5 * step, k_max=NYQUIST, dk=2 * step, ells=ELLS, los="z")
    exact = direct_poles(position, box, size, spectrum.edges)
    errors = {}
    for name, scheme in SCHEMES.items():
        mesh = ensemble.Mesh(
            box=box, size=size * scheme.refinement, assignment=scheme.assignment, interlacing=scheme.interlacing
        )
        power = campaigns.with_shot_noise(ensemble.multipoles(position, spectrum=spectrum, mesh=mesh))
        errors[name] = xr.Dataset({"error": (power - exact) / exact[0]})
    return campaigns.stack("scheme", errors)


def measure(folder: Path, quick: bool) -> xr.Dataset:
    """The rms `error` (scheme, ell, k) over a few periodic boxes."""
    size = 32 if quick else 64
    mocks = 2 if quick else 6
    box = size * CELL
    campaign = campaigns.write(
        folder,
        "aliasing",
        mocks,
        generator="cell = 5.6",  # out of step with the meshes, or its aliases would add coherently
        spectrum='los = "z"\nk_max = 0.4\ndk = 0.1',
        tables=f"[mesh]\nbox = {box}",
    )
    galaxies = flows.load_campaign(campaign).samples[0].data
    errors = []
    for mock in range(1, mocks + 1):
        position = campaigns.objects(galaxies, mock).position
        errors.append(painting_errors(position, box, size))
    mean_square = (xr.concat(errors, "mock") ** 2).mean("mock")
    return (mean_square**0.5).assign_attrs(nyquist=NYQUIST)


def compare(result: xr.Dataset) -> Iterator[TableRow]:
    """Our figures beside the paper's."""
    paper = {"TSC, interlaced": "1e-3 up to Nyquist", "TSC, twice as fine": "like TSC, interlaced"}
    for name in SCHEMES:
        error = result["error"].sel(scheme=name, ell=0)
        worst = [error.sel(k=slice(0, fraction * NYQUIST)).max() for fraction in (0.5, 0.75, 1)]
        ours = ", ".join(f"{value:.1e}" for value in worst)
        yield f"{name}: worst error of P_0 to 1/2, 3/4 and 1 Nyquist", ours, paper.get(name, "")


def draw(figure: Figure, result: xr.Dataset) -> None:
    """A panel for each pole, with a curve for each scheme."""
    for axes, ell in zip(figure.subplots(1, 2, sharey=True), ELLS, strict=True):
        for name, scheme in SCHEMES.items():
            error = result["error"].sel(scheme=name, ell=ell)
            axes.semilogy(result["k"], error, scheme.dashes, color=scheme.colour, label=name)
        axes.axhline(1e-3, color=GREY, lw=0.7)
        axes.axvline(NYQUIST, color=GREY, lw=0.7)
        axes.text(NYQUIST, 0.03, "Nyquist ", ha="right", transform=axes.get_xaxis_transform())
        axes.set(xlabel=K_LABEL, ylabel=rf"rms error of $P_{ell}$ / ($P_0$ + shot noise)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
