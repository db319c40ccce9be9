"""The error of CIC and TSC, with and without interlacing, up to Nyquist (section 2.3)."""

from collections.abc import Iterator
from pathlib import Path

import campaigns
import estimators
import numpy as np
import xarray as xr
from figures import BLUE, GREY, K_LABEL, ORANGE
from matplotlib.figure import Figure
from scipy.special import eval_legendre

import ensemble
import flows

CELL, ELLS, PIECE = 7.8125, (0, 2), 2000  # the cell puts Nyquist at the paper's 0.4 h/Mpc
# The assignment, the number of meshes, and how many times finer they are.
SCHEMES = {
    "CIC": ("cic", 1, 1),
    "TSC": ("tsc", 1, 1),
    "CIC, interlaced": ("cic", 2, 1),
    "TSC, interlaced": ("tsc", 2, 1),
    "TSC, twice as fine": ("tsc", 1, 2),
}


def direct_poles(position: np.ndarray, box: float, size: int, edges: np.ndarray) -> np.ndarray:
    """The poles with their shot noise, from the sum of exp(-i k.r) over the objects. It needs no mesh."""
    k = estimators.wavevectors(box, size)
    field = np.zeros((size * size, k[2].size), complex)
    for start in range(0, len(position), PIECE):
        piece = position[start : start + PIECE].T
        x, y, z = (np.exp(-1j * np.outer(along, at)) for along, at in zip(k, piece, strict=True))
        field += (x[:, None] * y).reshape(size * size, -1) @ z.T
    power, mu = abs(field.reshape(size, size, -1)) ** 2 * box**3 / len(position) ** 2, k[2] / estimators.length(k)
    return np.array([estimators.bin_means((2 * ell + 1) * eval_legendre(ell, mu) * power, k, edges) for ell in ELLS])


def measure(folder: Path, quick: bool) -> xr.Dataset:
    size, mocks = (32, 2) if quick else (64, 6)
    box = size * CELL
    step = 2 * np.pi / box  # edges at odd halves of it meet no mode
    spectrum = ensemble.Spectrum(k_min=1.5 * step, k_max=np.pi / CELL, dk=2 * step, ells=ELLS, los="z")
    campaign = campaigns.write(
        folder,
        "aliasing",
        mocks,
        generator="cell = 5.6",  # out of step with the meshes, or its aliases would add coherently
        spectrum='los = "z"\nk_max = 0.4\ndk = 0.1',
        tables=f"[mesh]\nbox = {box}",
    )
    galaxies, errors = flows.load_campaign(campaign).samples[0].data, []
    for mock in range(1, mocks + 1):
        position = campaigns.objects(galaxies, mock).position
        exact = direct_poles(position, box, size, spectrum.edges)
        row = {}
        for name, (assignment, interlacing, finer) in SCHEMES.items():
            mesh = ensemble.Mesh(box=box, size=size * finer, assignment=assignment, interlacing=interlacing)
            found = ensemble.multipoles(position, spectrum=spectrum, mesh=mesh)
            power = found["power"] + found["shot_noise"] * (found["ell"] == 0)
            row[name] = xr.Dataset({"error": (power - exact) / exact[0]})
        errors.append(campaigns.stack("scheme", row))
    return ((xr.concat(errors, "mock") ** 2).mean("mock") ** 0.5).assign_attrs(nyquist=np.pi / CELL)


def compare(result: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    paper = {"TSC, interlaced": "1e-3 up to Nyquist", "TSC, twice as fine": "like TSC, interlaced"}
    for name in SCHEMES:
        error = result["error"].sel(scheme=name, ell=0)
        worst = (error.sel(k=slice(0, part * result.attrs["nyquist"])).max() for part in (0.5, 0.75, 1))
        ours = ", ".join(f"{value:.1e}" for value in worst)
        yield f"{name}: worst error of P_0 to 1/2, 3/4 and 1 Nyquist", ours, paper.get(name, "")


def draw(figure: Figure, result: xr.Dataset) -> None:
    for axes, ell in zip(figure.subplots(1, 2, sharey=True), ELLS, strict=True):
        for name, (assignment, interlacing, finer) in SCHEMES.items():
            colour = "k" if finer > 1 else {"cic": ORANGE, "tsc": BLUE}[assignment]
            dashes = ":" if finer > 1 else "-" if interlacing > 1 else "--"
            axes.semilogy(result["k"], result["error"].sel(scheme=name, ell=ell), dashes, color=colour, label=name)
        axes.axhline(1e-3, color=GREY, lw=0.7)
        axes.axvline(result.attrs["nyquist"], color=GREY, lw=0.7)
        axes.text(result.attrs["nyquist"], 0.03, "Nyquist ", ha="right", transform=axes.get_xaxis_transform())
        axes.set(xlabel=K_LABEL, ylabel=rf"rms error of $P_{ell}$ / ($P_0$ + shot noise)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
