"""What a measurement costs in memory, time and messages, from its geometry alone. docs/performance.md has the model."""

from dataclasses import dataclass
from math import log2, pi

import numpy as np

from ensemble.estimator.settings import MARGIN, NORM_CELL, Mesh, Spectrum, is_slow

# One core of a 2022 server with AVX-512, in single precision, fitted to benchmarks/stages.py.
POINT_SECONDS = 0.95e-10  # for each complex point and factor of two of a one-dimensional transform
OBJECT_SECONDS = 7e-8  # to read and paint
NETWORK = 2e9  # bytes a second that a rank sends to other nodes; assumed, not measured
LATENCY = 2e-5  # seconds a message; assumed too


@dataclass(frozen=True)
class Cost:
    """Of one mock, summed over its ranks."""

    working: float = 0  # bytes that can be given back between samples
    kept: float = 0  # bytes of shared randoms and tables
    seconds: float = 0
    exchanges: int = 0
    exchanged: float = 0  # bytes that pass from planes to columns

    def then(self, other: "Cost") -> "Cost":
        return Cost(
            max(self.working, other.working),
            self.kept + other.kept,
            self.seconds + other.seconds,
            self.exchanges + other.exchanges,
            self.exchanged + other.exchanged,
        )

    def wall_seconds(self, ranks: int, nodes: int) -> float:
        """Compute divides among the ranks. Between nodes, the columns that change rank travel as messages."""
        travel = self.exchanged * (1 - 1 / ranks) / ranks / NETWORK + self.exchanges * (ranks - 1) * LATENCY
        return self.seconds / ranks + (travel if nodes > 1 else 0)


def _depth(size: int) -> float:
    """log2(size), with each prime above 7 at the price of the generic butterfly."""
    depth = 0.0
    for prime in range(2, size + 1):
        while size % prime == 0:
            depth, size = depth + (1.2 * prime if is_slow(prime) else log2(prime)), size // prime
    return depth


def estimate(
    mesh: Mesh, spectrum: Spectrum, bounds: np.ndarray | None, objects: float, tracers: int = 1, counted: bool = False
) -> Cost:
    """For `tracers` samples on one mesh, with `objects` read for each mock; `counted` with mesh normalisation."""
    size, word, survey = np.array(mesh.size), mesh.dtype.itemsize, bounds is not None
    extent = np.ptp(bounds, axis=0) if bounds is not None else np.array(mesh.box)
    shape = np.minimum(size, np.ceil(extent / mesh.spacing) + 2 * MARGIN)
    z, x, y = np.argsort(shape / size, kind="stable")
    reach = spectrum.edges[-1] * mesh.spacing / pi  # share of each axis inside k_max
    disc, modes = min(1.0, pi / 4 * reach[x] * reach[y] * 1.05), pi / 12 * np.prod(size * reach) * 1.1
    columns, field = float(shape[z] * size[x] * size[y] * word), float(np.prod(shape) * word)

    along_y, along_x = (shape[z] * shape[x] * size[y] * _depth(size[y]), shape[z] * size[y] * size[x] * _depth(size[x]))
    along_z = np.prod(size) / 2 * _depth(size[z])
    term = along_y + along_x * reach[y] + along_z * disc
    terms = sum(ell + 1 for ell in spectrum.ells if ell and survey)
    passes = (mesh.interlacing + survey) * (along_y + along_x / 2 + along_z) + terms * term
    seconds = tracers * POINT_SECONDS * word / 4 * (passes + 8 * modes * len(spectrum.ells)) + objects * OBJECT_SECONDS

    counts = 4 * float(np.prod(extent / NORM_CELL + 8)) if counted else 0
    painted = tracers * (mesh.interlacing * field + counts)
    working = painted + mesh.interlacing * columns + tracers * modes * word * (2 + 1 / 4)
    trades = mesh.interlacing + survey
    return Cost(
        working,
        survey * painted + modes / 2,
        seconds,
        tracers * (trades + terms),
        tracers * columns * (trades + terms * disc),
    )
