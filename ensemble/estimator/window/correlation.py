"""The window's correlation: q_p^n(s) = < integral W_a(r) r^-n W_b(r - s) L_p(s.r) d^3r > over directions of s.

The estimator measures them as power spectra of the randoms, on a coarse mesh whose box holds the survey twice
over and on a fine one that just holds it. Pair counts take over below a few fine cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ensemble.estimator.mesh_power import MeshPower
from ensemble.estimator.settings import MARGIN, Mesh, fast_size
from ensemble.estimator.totals import CatalogStream, Totals
from ensemble.estimator.window.pairs import KEPT, Subsample, count_pairs
from ensemble.estimator.window.special import bessels
from ensemble.ranks import Comm

COARSE_CELLS = 80  # across the survey's diagonal
HANDOVER = 4.0, 5.5  # cells of a mesh over which the next finer measurement fades out
CUTOFF = 0.55  # of Nyquist, where a smooth filter ends the sum over modes


@dataclass(frozen=True)
class Correlation:
    s: np.ndarray
    q: np.ndarray  # (n, p, s), of fields with unit integral
    sample: Subsample  # of the first


class Level:
    """A mesh whose periodic images stay clear of separations up to `reach`."""

    def __init__(self, like: Mesh, bounds: np.ndarray, cell: float, reach: float, fields: int, comm: Comm) -> None:
        size = [fast_size((side + reach) / cell + MARGIN) for side in np.ptp(bounds, axis=0)]
        mesh = replace(
            like, box=np.multiply(size, cell), center=bounds.mean(axis=0), size=size, assignment="tsc", interlacing=2
        )
        self.cell, self.reach, self.mesh = cell, reach, mesh
        edges = np.linspace(0, mesh.nyquist, int(5 * mesh.nyquist * reach) + 2)
        self.mesh_power = MeshPower(mesh, edges, comm, bounds=bounds, slots=fields)
        self.fields = [self.mesh_power.painter.blank() for _ in range(fields)]  # W_a, W_a / r, and W_b if it differs

    def multipoles(self, wanted: np.ndarray, s: np.ndarray, zero_mode: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """q_p(s) = sum over modes of i^p j_p(k s) F_p conj F_0 / V, for the `wanted` (n, p)."""
        mesh_power, partner = self.mesh_power, 2 if len(self.fields) == 3 else 0
        for slot, field in enumerate(self.fields):
            mesh_power.deconvolve(slot, field, returning=slot < 2)
        k = np.nan_to_num(mesh_power.k_eff)
        smooth, q = np.exp(-((k / (CUTOFF * self.mesh.nyquist)) ** 4)), np.zeros((*wanted.shape, len(s)))
        for p, bessel in enumerate(bessels(range(wanted.shape[1]), k, s)):
            for n in np.flatnonzero(wanted[:, p]).tolist():
                (sums,) = mesh_power.correlate(n, self.fields[n][0], p, [partner])
                if p == 0:
                    q[n, p] = zero_mode[n] - noise[n] + (smooth * (sums - noise[n] * mesh_power.modes)) @ bessel
                else:
                    q[n, p] = (-1) ** ((p + 1) // 2) * (smooth * sums) @ bessel
        mesh_power.release()
        self.fields = []
        return q / np.prod(self.mesh.box)


def _paint(
    reading: CatalogStream, rows: float, levels: list[Level], slot: int, comm: Comm
) -> tuple[np.ndarray, Subsample]:
    """One pass over a catalog. Returns the sums of w and of w / r, and a subsample that every rank holds."""
    totals, parts, over_r = Totals(reading.name), [], 0.0
    for position, w in totals.gather(reading.pieces(), comm):
        weights = {slot: w}
        if slot == 0:
            weights[1] = w / np.maximum(np.sqrt(np.einsum("ij,ij->i", position, position)), levels[-1].cell)
            over_r += float(weights[1].sum())
        for level in levels:
            for index, values in weights.items():
                level.mesh_power.painter.paint(position, values, level.fields[index])
        parts.append(Subsample.of(position, w, min(1.0, KEPT / rows)))
    reading.require_unchanged(totals)
    everyones = [part for some in comm.allgather(parts) for part in some]
    return np.array([totals.w, sum(comm.allgather(over_r))]), Subsample.joined(everyones)


def _resampled(s: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.apply_along_axis(lambda row: np.interp(s, known, row), -1, values)


def _blend(s: np.ndarray, inner: np.ndarray, outer: np.ndarray, cell: float) -> np.ndarray:
    share = np.sin(np.pi / 2 * np.interp(s / cell, HANDOVER, [0, 1])) ** 2
    return inner + share * (outer - inner)


def measure_correlation(
    randoms: Sequence[tuple[CatalogStream, float]],
    mesh: Mesh,
    bounds: np.ndarray,
    wanted: np.ndarray,
    step: float,
    comm: Comm,
) -> Correlation:
    """For one catalog or two, each with about its number of objects, at separations `step` apart."""
    diagonal = float(np.linalg.norm(np.ptp(bounds, axis=0)))
    cell, fields = diagonal / COARSE_CELLS, len(randoms) + 1
    coarse = Level(mesh, bounds, cell, diagonal, fields, comm)
    fine = Level(mesh, bounds, min(float(mesh.spacing.max()), cell / 2), HANDOVER[1] * cell, fields, comm)
    painted = [_paint(*one, [coarse, fine], 2 * number, comm) for number, one in enumerate(randoms)]
    (sums, a), (other, b) = painted[0], painted[-1]
    scale = sums[0] * other[0]
    shared = sum(comm.allgather(float(np.vdot(coarse.fields[0], coarse.fields[2 * (fields - 2)]))))
    counts = count_pairs(a, b, HANDOVER[1] * fine.cell, shared / 2 / cell**3 / scale, wanted.shape[1], comm)

    s = step * np.arange(int(diagonal / step) + 1)
    q = _resampled(s, counts.s, counts.q * wanted[..., None])
    q[:, 1:] *= np.minimum(s / counts.s[0], 1)  # anisotropy vanishes at zero separation
    for level in (fine, coarse):
        grid = np.linspace(0, level.reach, int(8 * level.reach / level.cell) + 2)
        measured = level.multipoles(wanted, grid, sums * other[0], counts.coincident * scale) / scale
        q = _blend(s, q, _resampled(s, grid, measured), level.cell)
    return Correlation(s, q, a)
