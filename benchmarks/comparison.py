"""The checks of a mock's catalogs: their false alarms on clustered mocks, what they find, and what they cost.

python benchmarks/comparison.py [--mocks 1000]
"""

import argparse
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
from workload import BOX, CENTER, GALAXIES, survey_positions

from ensemble import Mesh, Objects, Spectrum
from ensemble.estimator import box_parts, comparison, shift_match
from ensemble.estimator.estimator import Estimator
from ensemble.estimator.repeated_rows import RepeatedRows
from ensemble.estimator.thinning import CellSums, Points, Thinner
from ensemble.estimator.totals import CatalogStream, Totals
from ensemble.estimator.tracers import Shifted, Tracer
from ensemble.estimator.weights import WeightCensus
from ensemble.mocks.lognormal import Lognormal
from ensemble.mocks.regions import CutSky
from ensemble.mocks.settings import Clustering
from ensemble.ranks import SOLO

# Degrees of RA and of DEC, redshifts, nbar, bias, and the generator's cell.
SURVEYS = {
    "small": (15, 15, (0.1, 0.2), 3e-3, 3.0, 8),
    "pencil": (6, 6, (0.05, 0.15), 1e-2, 2.0, 5),
    "slice": (40, 3, (0.2, 0.3), 1e-3, 3.0, 10),
    "shell": (40, 30, (0.2, 0.22), 1e-3, 2.5, 10),
}
CHECKS = [(comparison, "compare"), (Thinner, "add"), (Thinner, "points"), (WeightCensus, "add")]
CHECKS += [(RepeatedRows, "add"), (RepeatedRows, "suspect_share"), (CellSums, "add"), (CellSums, "sums")]
CHECKS += [(box_parts, "doubts"), (shift_match, "doubts"), (comparison.Footprint, "__init__")]
SEED = 1  # the thresholds were chosen on seed 0


def alarms(name: str, mocks: int) -> None:
    """Count the alarms on whole mocks, and on mocks that lack the far or the eastern quarter of the survey."""
    width, height, z, nbar, bias, cell = SURVEYS[name]
    region = CutSky((100, 100 + width), (0, height), z, nbar, padding=100)
    galaxies = Lognormal(region, Clustering(bias=bias, redshift=z[0]), cell, SEED)
    randoms = comparison.thinned(galaxies.randoms().pieces(0), comparison.RANDOMS_KEPT)
    footprint = comparison.footprint_of(randoms)
    far = np.quantile(_distance(randoms), 0.75)
    east = np.quantile(_ra(randoms), 0.75)
    counts = np.zeros(3, int)
    for mock in range(mocks):
        data = comparison.thinned(galaxies.pieces(mock), comparison.DATA_KEPT)
        for case, kept in enumerate([slice(None), _distance(data) < far, _ra(data) < east]):
            counts[case] += bool(comparison.compare(Points(data.position[kept], data.w[kept]), footprint))
    print(f"{name:8} {region.mean_count:8.0f} {counts[0]:12} {counts[1]:11} {counts[2]:12}", flush=True)


def _distance(points: Points) -> np.ndarray:
    return np.linalg.norm(points.position, axis=1)


def _ra(points: Points) -> np.ndarray:
    return np.arctan2(points.position[:, 1], points.position[:, 0])


def cost(galaxies: int, size: int, kind: str) -> None:
    """The checks' share of the CPU time of a mock to l = 4 on one rank. Reading its catalogs would lessen it."""
    rng = np.random.default_rng(0)
    catalogs = []
    for seed, count in enumerate([galaxies, 10 * galaxies]):
        catalogs.append(Objects(survey_positions(count, seed), rng.uniform(1, 2, count), rng.random(count), 1e-4))
    data = CatalogStream("data", lambda: catalogs[:1], has_nbar=True)
    randoms = CatalogStream("randoms", lambda: catalogs[1:], has_nbar=True, shared=kind != "own randoms")
    bounds = Totals("randoms").scan(randoms.pieces(), SOLO).bounds
    mesh = Mesh(BOX, CENTER, size)
    spectrum = Spectrum(mesh.nyquist, mesh.nyquist / 40)
    tracer = Tracer(data, randoms)
    if kind == "shifted randoms":
        tracer = Tracer(data, randoms, shifted=Shifted(CatalogStream("shifted", randoms.pieces)))
    if kind == "box":
        catalogs[0] = Objects(rng.uniform(0, BOX, (galaxies, 3)))
        tracer, bounds, spectrum = Tracer(data), None, Spectrum(mesh.nyquist, mesh.nyquist / 40, los="z")
    estimator = Estimator(mesh, spectrum, bounds, SOLO)
    estimator.measure([tracer], [(0, 0)])

    spent: list[float] = []
    with ExitStack() as stack:
        for owner, name in CHECKS:
            stack.enter_context(patch.object(owner, name, _timed(getattr(owner, name), spent)))
        start = time.process_time()
        for _ in range(5):
            estimator.measure([tracer], [(0, 0)])
        whole = time.process_time() - start
    added = sum(spent) / (whole - sum(spent))
    print(f"{galaxies} galaxies, {size}^3, {kind}: {whole / 5:.2f} s a mock; the checks add {added:.1%}")


def _timed(function: Callable[..., Any], spent: list[float]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        start = time.process_time()
        result = function(*arguments)
        spent.append(time.process_time() - start)
        return result

    return timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=1000)
    mocks = parser.parse_args().mocks
    for galaxies, size in ((GALAXIES, 512), (100_000, 256)):
        for kind in ("shared randoms", "own randoms", "shifted randoms", "box"):
            cost(galaxies, size, kind)
    print(f"Of {mocks} mocks:\nsurvey   galaxies false alarms far quarter east quarter")
    for name in SURVEYS:
        alarms(name, mocks)


if __name__ == "__main__":
    main()
