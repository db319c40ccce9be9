"""Transforms and time against the Cartesian estimator (section 2.1)."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

import campaigns
import estimators
import numpy as np
import xarray as xr
from figures import ELL_LABEL, TableRow
from matplotlib.figure import Figure

import ensemble
import flows
from ensemble.plots.style import BLUE, GREEN, ORANGE

BOX = 3200.0  # Mpc/h
NBAR = 5e-5  # (h/Mpc)^3
BINS = 8
PLAIN = {"cartesian": estimators.cartesian, "spherical": estimators.spherical}
LOOKS = {
    "cartesian": {"color": ORANGE, "marker": "s", "label": "Cartesian, plain"},
    "spherical": {"color": BLUE, "marker": "o", "label": "spherical harmonics, plain"},
    "ensemble": {"color": GREEN, "marker": "^", "label": "ensemble.multipoles"},
}
PAPER_COUNTS = {4: (22, 15), 16: (525, 153)}  # by ell_max: the FFTs of the Cartesian and of the spherical estimator
T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int) -> tuple[T, float]:
    """The result, and the least processor time in seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def plain_poles(
    estimator: estimators.PlainEstimator,
    prepared: estimators.FkpField,
    k: estimators.MeshVector,
    spectrum: ensemble.Spectrum,
) -> tuple[np.ndarray, int]:
    """(2l + 1) <F_l conj F_0> as (ell, k), and the FFTs made."""
    fields, ffts = estimator(prepared.field, prepared.r, k, max(spectrum.ells))
    fields[0] = prepared.monopole  # it needs no taper
    poles = []
    for ell in spectrum.ells:
        by_mode = (2 * ell + 1) * (fields[ell] * prepared.monopole.conj()).real
        poles.append(estimators.bin_means(by_mode, k, spectrum.edges))
    return np.array(poles), ffts


def survey(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The positions of one generated mock, and of its randoms."""
    generator = f"nbar = {NBAR}\nrandoms_factor = 3"
    campaign = campaigns.write(folder, "transforms", 1, generator=generator, spectrum="k_max = 0.1\ndk = 0.01")
    sample = flows.load_campaign(campaign).samples[0]
    return campaigns.objects(sample.data, 1).position, campaigns.objects(sample.randoms, 1).position


def measure(folder: Path, quick: bool) -> xr.Dataset:
    """On (ell_max, estimator): the `seconds`, the `ffts`, and the largest `difference` from ensemble's poles."""
    size = 40 if quick else 96
    ell_maxes = [4, 16] if quick else [2, 4, 8, 12, 16]
    data, randoms = survey(folder)
    center = (randoms.min(axis=0) + randoms.max(axis=0)) / 2
    mesh = ensemble.Mesh(box=BOX, center=center, size=size, interlacing=1, precision="double")
    prepared = estimators.fkp_field(data, randoms, mesh)
    k = estimators.wavevectors(BOX, size)
    dk = 0.93 * mesh.nyquist / (BINS + 1)  # no mode lies on an edge

    rows = []
    for ell_max in ell_maxes:
        spectrum = ensemble.Spectrum(k_min=dk, k_max=(BINS + 1) * dk, dk=dk, ells=tuple(range(0, ell_max + 1, 2)))
        call = partial(ensemble.multipoles, data, ensemble.Objects(randoms, nbar=NBAR), spectrum=spectrum, mesh=mesh)
        tuned, seconds = timed(call, repeats=3)
        expected = (campaigns.with_shot_noise(tuned) * tuned["norm"]).values
        row = {"ensemble": xr.Dataset({"seconds": seconds, "ffts": np.nan, "difference": np.nan})}

        repeats = 3 if ell_max < 8 else 2
        for name, estimator in PLAIN.items():
            call = partial(plain_poles, estimator, prepared, k, spectrum)
            (poles, ffts), seconds = timed(call, repeats=1 if quick else repeats)
            difference = abs((poles - expected) / expected[0]).max()
            row[name] = xr.Dataset({"seconds": seconds, "ffts": ffts, "difference": difference})
        rows.append(campaigns.stack("estimator", row).expand_dims(ell_max=[ell_max]))
    return xr.concat(rows, "ell_max").assign_attrs(size=size, objects=len(data) + len(randoms))


def compare(result: xr.Dataset) -> Iterator[TableRow]:
    """Our figures beside the paper's."""
    for ell_max, (more, fewer) in PAPER_COUNTS.items():
        cartesian = result.sel(ell_max=ell_max, estimator="cartesian")
        spherical = result.sel(ell_max=ell_max, estimator="spherical")
        tuned = result.sel(ell_max=ell_max, estimator="ensemble")
        ffts = f"{cartesian.ffts:.0f}, {spherical.ffts:.0f}"
        gain = f"{cartesian.seconds / spherical.seconds:.2f}"
        seconds = f"{cartesian.seconds:.2f}, {spherical.seconds:.2f}, {tuned.seconds:.2f}"
        differences = f"{cartesian.difference:.0e}, {spherical.difference:.0e}"
        yield f"l <= {ell_max}: FFTs, Cartesian and spherical", ffts, f"{more}, {fewer}"
        yield f"l <= {ell_max}: ratio of their times", gain, f"{more / fewer:.2f} (of FFTs)"
        yield f"l <= {ell_max}: seconds of each, and of ensemble", seconds, ""
        yield f"l <= {ell_max}: their poles less ensemble's, over P_0", differences, ""


def draw(figure: Figure, result: xr.Dataset) -> None:
    """The FFTs, the time, and the gain in both, against the highest pole."""
    count, clock, gain = figure.subplots(1, 3)
    ell_max = result["ell_max"]
    for name, look in LOOKS.items():
        count.semilogy(ell_max, result["ffts"].sel(estimator=name), **look)
        clock.semilogy(ell_max, result["seconds"].sel(estimator=name), **look)
    count.set(ylabel="FFTs made")
    clock.set(ylabel=f"processor time, mesh of ${result.attrs['size']}^3$  [s]")

    ratio = result.sel(estimator="cartesian") / result.sel(estimator="spherical")
    gain.plot(ell_max, ratio["ffts"], "k--", label="FFTs")
    gain.plot(ell_max, ratio["seconds"], "ko", label="processor time")
    gain.set(ylabel="Cartesian / spherical harmonics")
    gain.legend()

    figure.legend(*clock.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    for axes in figure.axes:
        axes.set(xlabel=ELL_LABEL, xticks=ell_max)
