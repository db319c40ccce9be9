"""Time each stage of one mock, beside a plain FFT of the same mesh and the plain twin, and report peak memory.

python benchmarks/stages.py [--size 512] [--ell-max 16] [--ranks 2] [--precision double] [--full] [--avx2] [--twin]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from workload import BOX, CENTER, GALAXIES, fft_seconds, seconds, survey_positions, write_survey

from flows.cluster.launch import Launch

STAGES = {
    "sort_into_tiles": "sorting",
    "deposit": "painting",
    "subtract": "subtracting the randoms",
    "transform_planes": "planes: weights, y and x passes",
    "_trade": "exchange, with waiting",
    "wait_for_readers": "exchange, with waiting",
    "deconvolve_columns": "columns: deconvolution",
    "restore_planes": "planes: back to the tapered field",
    "correlate_columns": "columns: z pass, products",
    "correlate_stored": "monopole products",
    "empty_into_bins": "binning",
}
spent: Counter[str] = Counter()


def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        spent[stage] += time.perf_counter() - start
        return result

    return call


def measure(options: argparse.Namespace) -> None:
    """On each rank."""
    from mpi4py import MPI

    from ensemble import Mesh, Objects, Spectrum
    from ensemble.catalogs.files import Catalog
    from ensemble.estimator import estimator
    from ensemble.estimator import mesh_power as correlator
    from ensemble.estimator.cost import estimate
    from ensemble.estimator.totals import CatalogStream, Totals
    from ensemble.kernels import painting, transposition
    from ensemble.theory.distances import Cosmology

    for home in (correlator, estimator, painting, transposition.Transposition, transposition.SharedTransposition):
        for name in STAGES.keys() & vars(home):
            setattr(home, name, timed(STAGES[name], getattr(home, name)))
    comm, k_max = MPI.COMM_WORLD, 0.4 * options.size / 512
    mesh = Mesh(BOX, CENTER, options.size, precision=options.precision)
    spectrum = Spectrum(k_max, k_max / 80, k_max / 80, tuple(range(0, options.ell_max + 1, 2)))
    position = survey_positions(3 * GALAXIES // comm.size, comm.rank)
    if options.full:
        position[:2] = np.add(CENTER, [[-0.48 * BOX], [0.48 * BOX]])
    catalog = Catalog((options.catalog,), Cosmology(0.31), sky=("RA", "DEC", "Z"), fkp="WEIGHT_FKP")
    read = timed("reading, to Cartesian positions", lambda: list(catalog.pieces(0, comm)))
    randoms = CatalogStream("randoms", lambda: [Objects(position, nbar=1.0)], has_nbar=True, shared=True)
    tracers, bounds = (
        [estimator.Tracer(CatalogStream("data", read), randoms)],
        Totals("").scan(randoms.pieces(), comm).bounds,
    )
    bounds = bounds + np.array([[-15], [15]])
    tuned = estimator.Estimator(mesh, Spectrum(k_max, k_max / 80, k_max / 80, (0, 2)), bounds, comm)
    tuned.measure(tracers, [(0, 0)])  # compiles, paints the randoms and touches the memory
    tuned.spectrum, runs = spectrum, []
    for _ in range(options.repeats):
        spent.clear()
        runs.append((seconds(partial(tuned.measure, tracers, [(0, 0)])), dict(spent)))
    peak = max(comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))
    if comm.rank == 0:
        whole, stages = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
        for stage, value in (stages | {"the rest": whole - sum(stages.values()), "one mock": whole}).items():
            print(f"{stage:36}{value:8.2f} s {value / options.unit:8.2f} FFTs")
        print(f"{'cost model':36}{estimate(mesh, spectrum, bounds, GALAXIES).wall_seconds(comm.size, 1):8.2f} s")
        print(f"{'peak memory of a rank':36}{peak / 1e9:8.2f} GB")
    if options.twin and comm.rank == 0:
        from ensemble.estimator.plain import mode_means

        twin = seconds(
            lambda: mode_means([(position[:GALAXIES], np.ones(GALAXIES))], mesh, spectrum.edges, spectrum.ells)
        )
        print(f"{'the plain twin':36}{twin:8.2f} s {twin / whole:8.0f} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--ell-max", type=int, default=16)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--precision", default="single")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--full", action="store_true", help="a survey that fills its box")
    parser.add_argument("--avx2", action="store_true", help="compile for a processor without AVX-512")
    parser.add_argument("--messages", action="store_true", help="exchange as between nodes, not through shared memory")
    parser.add_argument("--twin", action=argparse.BooleanOptionalAction, help="default: only up to a size of 256")
    parser.add_argument("--catalog", help=argparse.SUPPRESS)
    parser.add_argument("--unit", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    options.twin = options.size <= 256 if options.twin is None else options.twin
    if options.catalog:
        return measure(options)
    launch, unit = Launch(options.ranks), fft_seconds(options.size, min(options.ranks, os.cpu_count() or 1))
    environment = launch.environment() | ({"ENSEMBLE_SHARED_MEMORY": "0"} if options.messages else {})
    if options.avx2:
        environment |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}
    print(f"{'a plain FFT on as many cores':36}{unit:8.2f} s", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_survey(catalog := Path(scratch, "galaxies.fits"), GALAXIES, 0)
        again = [sys.executable, __file__, *sys.argv[1:], f"--catalog={catalog}", f"--unit={unit}"]
        sys.exit(subprocess.run([*launch.prefix(), *again], env=environment, check=False).returncode)


if __name__ == "__main__":
    main()
