"""The FKP field's scalars: alpha, normalisation and shot noise, with the checks that they make sense."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.doubts import doubt
from ensemble.errors import InputError
from ensemble.estimator.common_objects import Fingerprints
from ensemble.estimator.comparison import footprint_of
from ensemble.estimator.footprint import Footprint
from ensemble.estimator.thinning import Points
from ensemble.estimator.totals import Totals
from ensemble.kernels.painting import Painter
from ensemble.kernels.submesh import SubMesh
from ensemble.ranks import Comm, total

WIDELY = 1.5  # ratio of the two normalisations that earns a warning


@dataclass
class Painted:
    """What one pass over a catalog leaves."""

    totals: Totals
    meshes: np.ndarray
    counts: np.ndarray | None  # on the normalisation's own mesh
    fingerprints: Fingerprints | None = None  # for cross spectra
    thinned: Points | None = None  # in a survey

    @cached_property
    def footprint(self) -> Footprint | None:
        assert self.thinned
        return footprint_of(self.thinned)


def alpha(data: Totals, randoms: Totals, convention: str) -> float:
    return data.w / randoms.w if convention == "total" else data.weight / randoms.weight


def nbar_norm(randoms: Totals, alpha: float) -> float:
    """I = alpha sum nbar weight fkp^2, over the randoms."""
    if not 0 < randoms.norm < np.inf:
        raise InputError(
            f'The nbar of {randoms.name} is missing, zero or not finite. Give it, or use normalization = "mesh".'
        )
    return alpha * randoms.norm


def norm_painter(bounds: np.ndarray, cell: float, comm: Comm) -> Painter:
    """CIC on points at whole multiples of `cell`, so that the result does not depend on the bounds."""
    first, last = np.floor(bounds[0] / cell), np.ceil(bounds[1] / cell)
    shape = tuple((last - first + 4).astype(int).tolist())
    return Painter(SubMesh((0, 1, 2), first * cell, np.full(3, cell), shape, np.dtype(np.float32)), 2, 1, comm)


def mesh_norm(data: Painted, randoms: Painted, alpha: float, cell: float, comm: Comm) -> float:
    """I = alpha sum D R / V_cell. Data and randoms are independent, so it holds no shot noise."""
    assert data.counts is not None and randoms.counts is not None
    return alpha * total(comm, float(np.einsum("ijkl,ijkl", data.counts, randoms.counts, dtype=float))) / cell**3


def doubt_about_nbar(data: Totals, randoms: Totals, alpha: float, from_mesh: float, cell: float) -> list[str]:
    """A warning if nbar disagrees with the objects' own density, where they are many enough to tell."""
    from_nbar = alpha * randoms.norm
    from_one_pair = alpha * (data.w / data.count) * (randoms.w / randoms.count) / cell**3
    can_tell = from_nbar > 0 and max(from_mesh, from_nbar) >= 50 * from_one_pair
    if not can_tell or from_nbar / WIDELY < from_mesh < from_nbar * WIDELY:
        return []
    message = (
        f"The normalisation from nbar is {from_nbar:.3g}, but the density of the objects gives {from_mesh:.3g}. "
        'The power scales with it: check that nbar is in (h/Mpc)^3, or use normalization = "mesh".'
    )
    return [doubt("nbar", message)]
