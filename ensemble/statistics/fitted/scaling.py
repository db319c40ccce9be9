"""A first scaling of Gaussian theory to the mocks' scatter, from which the fit starts.

Only the roughness from bin to bin is compared, since non-Gaussian terms are smooth in k and may be far larger.
"""

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.sparse import csr_array, eye_array

from ensemble.statistics.fitted.bins import PoleBins, neighbours, scaled

SHELLS_A_DEGREE = 5  # of the polynomial in ln k


def scaled_to(residuals: np.ndarray, gaussian: np.ndarray, bins: PoleBins, degree: int) -> np.ndarray:
    """`gaussian`, times a factor whose logarithm is a polynomial in ln k of up to this degree."""
    sigma = np.sqrt(np.diag(gaussian))
    rough = _roughness(bins)
    found = np.mean((rough @ (residuals / sigma).T) ** 2, axis=1)
    expected = (rough.multiply(rough @ (gaussian / np.outer(sigma, sigma)))).sum(axis=1)
    log_ratio = np.log(found / np.maximum(expected, 1e-12))

    degree = min(degree, (bins.shell.max() + 1) // SHELLS_A_DEGREE)
    shapes = polyvander(bins.log_k, degree)
    if bins.ell[0] % 2:  # wide angles give each odd pole a size of its own
        shapes = np.column_stack([shapes, bins.ell[:, None] == np.unique(bins.ell)])
    smooth = shapes @ np.linalg.lstsq(shapes, log_ratio)[0]
    factor = np.exp(smooth / 2)
    return gaussian * np.outer(factor, factor)


def _roughness(bins: PoleBins) -> csr_array:
    """Each bin less the mean of its neighbours in k, if it has any."""
    next_bin = neighbours(bins, bins, 1)
    mean_of_neighbours = scaled(next_bin, 1 / np.maximum(next_bin.sum(axis=1), 1))
    return eye_array(len(bins), format="csr") - mean_of_neighbours
