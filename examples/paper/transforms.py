"""Transforms and time against the Cartesian estimator (section 2.1)."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import campaigns
import estimators
import numpy as np
import xarray as xr
from figures import BLUE, ELL_LABEL, GREEN, ORANGE
from matplotlib.figure import Figure

import ensemble
import flows

BOX, NBAR, BINS = 3200.0, 5e-5, 8
PLAIN = {"cartesian": estimators.cartesian, "spherical": estimators.spherical}
LOOKS = {
    "cartesian": {"color": ORANGE, "marker": "s", "label": "Cartesian, plain"},
    "spherical": {"color": BLUE, "marker": "o", "label": "spherical harmonics, plain"},
    "ensemble": {"color": GREEN, "marker": "^", "label": "ensemble.multipoles"},
}
PAPER_COUNTS = {4: (22, 15), 16: (525, 153)}


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """The result, and the least processor time."""
    seconds = []
    for _ in range(repeats):
        start, result = time.process_time(), work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def plain_poles(
    estimator: estimators.Estimator, prepared: tuple, k: estimators.Vector, spectrum: ensemble.Spectrum
) -> tuple[np.ndarray, int]:
    """(2l + 1) <F_l conj F_0>, and the FFTs made."""
    monopole, field, r = prepared
    poles, count = estimator(field, r, k, max(spectrum.ells))
    poles[0] = monopole  # it needs no taper
    products = ((2 * ell + 1) * (poles[ell] * monopole.conj()).real for ell in spectrum.ells)
    return np.array([estimators.bin_means(values, k, spectrum.edges) for values in products]), count


def measure(folder: Path, quick: bool) -> xr.Dataset:
    size, ell_maxes = (40, [4, 16]) if quick else (96, [2, 4, 8, 12, 16])
    campaign = campaigns.write(
        folder, "transforms", 1, generator=f"nbar = {NBAR}\nrandoms_factor = 3", spectrum="k_max = 0.1\ndk = 0.01"
    )
    sample = flows.load_campaign(campaign).samples[0]
    data, randoms = (campaigns.objects(source, 1).position for source in (sample.data, sample.randoms))
    center = (randoms.min(axis=0) + randoms.max(axis=0)) / 2
    mesh = ensemble.Mesh(box=BOX, center=center, size=size, interlacing=1, precision="double")
    prepared, k = estimators.fkp_field(data, randoms, mesh), estimators.wavevectors(BOX, size)
    dk = 0.93 * mesh.nyquist / (BINS + 1)  # no mode lies on an edge

    rows = []
    for ell_max in ell_maxes:
        spectrum = ensemble.Spectrum(k_min=dk, k_max=(BINS + 1) * dk, dk=dk, ells=tuple(range(0, ell_max + 1, 2)))
        call = partial(ensemble.multipoles, data, ensemble.Objects(randoms, nbar=NBAR), spectrum=spectrum, mesh=mesh)
        tuned, seconds = timed(call, 3)
        expected = ((tuned["power"] + tuned["shot_noise"] * (tuned["ell"] == 0)) * tuned["norm"]).values
        row = {"ensemble": xr.Dataset({"seconds": seconds, "ffts": np.nan, "difference": np.nan})}
        for name, estimator in PLAIN.items():
            work = partial(plain_poles, estimator, prepared, k, spectrum)
            (poles, count), seconds = timed(work, 1 if quick else 3 if ell_max < 8 else 2)
            difference = abs((poles - expected) / expected[0]).max()
            row[name] = xr.Dataset({"seconds": seconds, "ffts": count, "difference": difference})
        rows.append(campaigns.stack("estimator", row).expand_dims(ell_max=[ell_max]))
    return xr.concat(rows, "ell_max").assign_attrs(size=size, objects=len(data) + len(randoms))


def compare(result: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    for ell_max, (more, fewer) in PAPER_COUNTS.items():
        old, new, tuned = (result.sel(ell_max=ell_max, estimator=name) for name in LOOKS)
        at = f"l <= {ell_max}"
        yield f"{at}: FFTs, Cartesian and spherical", f"{old.ffts:.0f}, {new.ffts:.0f}", f"{more}, {fewer}"
        yield f"{at}: ratio of their times", f"{old.seconds / new.seconds:.2f}", f"{more / fewer:.2f} (of FFTs)"
        yield f"{at}: seconds of each, and of ensemble", ", ".join(f"{x.seconds:.2f}" for x in (old, new, tuned)), ""
        yield f"{at}: their poles less ensemble's, over P_0", f"{old.difference:.0e}, {new.difference:.0e}", ""


def draw(figure: Figure, result: xr.Dataset) -> None:
    ell_max, (count, clock, gain) = result["ell_max"], figure.subplots(1, 3)
    for name, look in LOOKS.items():
        count.semilogy(ell_max, result["ffts"].sel(estimator=name), **look)
        clock.semilogy(ell_max, result["seconds"].sel(estimator=name), **look)
    ratio = result.sel(estimator="cartesian") / result.sel(estimator="spherical")
    gain.plot(ell_max, ratio["ffts"], "k--", label="FFTs")
    gain.plot(ell_max, ratio["seconds"], "ko", label="processor time")
    count.set(ylabel="FFTs made")
    clock.set(ylabel=f"processor time, mesh of ${result.attrs['size']}^3$  [s]")
    gain.set(ylabel="Cartesian / spherical harmonics")
    gain.legend()
    figure.legend(*clock.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    for axes in figure.axes:
        axes.set(xlabel=ELL_LABEL, xticks=ell_max)
