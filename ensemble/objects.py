"""What passes from a catalog to the estimator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Objects:
    """Galaxies or randoms: a whole catalog, or one piece of one.

    `position` has shape (n, 3), in Mpc/h, with the observer at the origin. `weight` (completeness), `fkp` and
    `nbar` (in (h/Mpc)^3) each hold n values, or one number for all.
    """

    position: np.ndarray
    weight: ArrayLike = 1.0
    fkp: ArrayLike = 1.0
    nbar: ArrayLike | None = None
