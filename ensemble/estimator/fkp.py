"""The scalars of the FKP field F(r) = w (n_data - alpha n_randoms), and the multipoles that they normalise.

Throughout, w = weight * fkp, and lengths are in Mpc/h.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.doubts import doubt
from ensemble.errors import InputError
from ensemble.estimator.angular_cut.sky_index import SkyIndex
from ensemble.estimator.common_objects import Fingerprints
from ensemble.estimator.comparison import footprint_of
from ensemble.estimator.footprint import Footprint
from ensemble.estimator.thinning import Points
from ensemble.estimator.totals import Totals
from ensemble.kernels.painting import Painter
from ensemble.kernels.submesh import SubMesh
from ensemble.ranks import Comm, total

SUSPECT_RATIO = 1.5  # of the two normalisations, which earns a warning
FEWEST_PAIRS = 50  # of a galaxy and a random in one cell, for the mesh normalisation to check nbar


@dataclass
class Painted:
    """What one pass over a catalog leaves."""

    totals: Totals
    meshes: np.ndarray  # empty if the catalog only normalises
    counts: np.ndarray | None  # on the normalisation's own mesh
    fingerprints: Fingerprints | None = None  # for cross spectra
    thinned: Points | None = None  # in a survey
    on_sky: SkyIndex | None = None  # for an angular cut
    box_counts: list[np.ndarray] | None = None  # in a periodic box, to find a part that is missing
    folded: np.ndarray | None = None  # to match shifted randoms with their data

    @cached_property
    def footprint(self) -> Footprint | None:
        assert self.thinned
        return footprint_of(self.thinned)


def power(ells: Sequence[int], mode_means: np.ndarray, norm: float, shot_noise: float) -> np.ndarray:
    """P_l = (2l + 1) <F_l conj F_0> / I, less the shot noise for l = 0. Of shape (ell, bin), in (Mpc/h)^3."""
    ell = np.array(ells)[:, None]
    return (2 * ell + 1) * mode_means / norm - shot_noise * (ell == 0)


def alpha(data: Totals, randoms: Totals, convention: str) -> float:
    """alpha = sum_data w / sum_randoms w. The convention "completeness" sums `weight` alone."""
    return data.w / randoms.w if convention == "total" else data.weight / randoms.weight


def box_norm(a: Totals, b: Totals, volume: float) -> float:
    """I = sum_a w sum_b w / V, for two tracers of a periodic box."""
    return a.w * b.w / volume


def nbar_norm(randoms: Totals, alpha: float) -> float:
    """I = alpha sum_randoms nbar weight fkp^2."""
    if not 0 < randoms.norm < np.inf:
        raise InputError(
            f'The nbar of {randoms.name} is missing, zero or not finite. Give it, or use normalization = "mesh".'
        )
    return alpha * randoms.norm


def mesh_norm(data: Painted, randoms: Painted, alpha: float, cell: float, comm: Comm) -> float:
    """I = alpha sum_cells D R / V_cell. Data and randoms are independent, so it holds no shot noise."""
    assert data.counts is not None and randoms.counts is not None
    own_overlap = float(np.einsum("ijkl,ijkl", data.counts, randoms.counts, dtype=float))
    return alpha * total(comm, own_overlap) / cell**3


def norm_painter(bounds: np.ndarray, cell: float, comm: Comm) -> Painter:
    """Paints D and R: by CIC on points at whole multiples of `cell`, so that the bounds do not change the result."""
    first = np.floor(bounds[0] / cell)
    last = np.ceil(bounds[1] / cell)
    shape = (last - first + 4).astype(int)
    size = tuple(shape.tolist())
    region = SubMesh((0, 1, 2), first * cell, np.full(3, cell), size, size, np.dtype(np.float32))
    return Painter(region, order=2, interlacing=1, comm=comm)


def doubt_about_nbar(data: Totals, randoms: Totals, alpha: float, from_mesh: float, cell: float) -> list[str]:
    """A warning if nbar disagrees with the objects' own density, where they are many enough to tell."""
    from_nbar = alpha * randoms.norm
    from_one_pair = alpha * (data.w / data.count) * (randoms.w / randoms.count) / cell**3
    can_tell = from_nbar > 0 and max(from_mesh, from_nbar) >= FEWEST_PAIRS * from_one_pair
    if not can_tell or from_nbar / SUSPECT_RATIO < from_mesh < from_nbar * SUSPECT_RATIO:
        return []
    message = (
        f"The normalisation from nbar is {from_nbar:.3g}, but the density of the objects gives {from_mesh:.3g}. "
        'The power scales with it: check that nbar is in (h/Mpc)^3, or use normalization = "mesh".'
    )
    return [doubt("nbar", message)]
