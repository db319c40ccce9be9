"""The spectrum that lognormal mocks have on average, where it departs from Kaiser's too."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.fft and scipy.ndimage on first use

from ensemble.mocks.lognormal_field import cell_power, cell_window, gaussian_field
from ensemble.mocks.regions import Region
from ensemble.mocks.settings import Clustering
from ensemble.mocks.slabs import Grid

_AZIMUTHS = 16  # around the line of sight, in an average


@dataclass(frozen=True)
class MeanSpectrum:
    """Of two samples that trace the same matter, or of one with itself. Shot noise and systematics are left out."""

    region: Region
    grid: Grid
    first: Clustering
    second: Clustering

    def power(self, k: np.ndarray, los: np.ndarray) -> np.ndarray:
        """P(k) for one line of sight: exact on the grid's modes, and interpolated between them.

        Args:
            k: Wavevectors (..., 3) in h/Mpc.
            los: A unit vector.

        Returns:
            The power (...) in (Mpc/h)^3.
        """
        # The cells' spectrum is periodic and even, and is held for k_z >= 0.
        period = 2 * np.pi / np.array(self.grid.spacing)
        folded = k - period * np.round(k / period)
        folded = np.where(folded[..., 2:] < 0, -folded, folded)
        index = np.moveaxis(folded / period * self.grid.shape, -1, 0)

        excess = scipy.ndimage.map_coordinates(self._excess(los), index, order=1, mode="grid-wrap")
        target = self._target(_components(folded), los)
        return (target + excess) * cell_window(_components(k), self.grid)

    def multipoles(self, k: np.ndarray, ells: Sequence[int]) -> np.ndarray:
        """P_l(k) = (2l + 1) / 2 int dmu P L_l, averaged over azimuth and over the region's lines of sight.

        Args:
            k: Wavenumbers in h/Mpc.
            ells: The poles wanted.

        Returns:
            The array (ell, k) in (Mpc/h)^3.
        """
        mu, weights = np.polynomial.legendre.leggauss(max(24, max(ells) + 8))
        by_line_of_sight = []
        for los in self.region.sight_lines():
            wavevectors = np.multiply.outer(k, _cones(los, mu))
            by_line_of_sight.append(self.power(wavevectors, los).mean(axis=-1))
        power = np.mean(by_line_of_sight, axis=0)  # (k, mu)

        legendre = np.polynomial.legendre.legvander(mu, max(ells))[:, list(ells)]
        projection = legendre * (np.array(ells) + 0.5)
        return ((power * weights) @ projection).T

    def _target(self, k: Sequence[np.ndarray], los: np.ndarray) -> np.ndarray:
        """The spectrum that the cells are meant to have."""
        first = cell_power(k, los, self.first, self.grid)
        second = cell_power(k, los, self.second, self.grid)
        return np.sqrt(first * second)

    def _excess(self, los: np.ndarray) -> np.ndarray:
        """The cells' spectrum, the transform of exp(xi_G) - 1, less the target; axes (k_x, k_y, k_z >= 0)."""
        grid = self.grid
        gaussian_power = self._amplitudes(self.first, los) * self._amplitudes(self.second, los)
        xi = np.expm1(scipy.fft.irfftn(gaussian_power, grid.shape))
        power = scipy.fft.rfftn(xi).real * grid.cell_volume
        target = [self._target(grid.wavevectors(plane), los) for plane in range(grid.shape[1])]
        return power - np.stack(target, axis=1)

    def _amplitudes(self, clustering: Clustering, los: np.ndarray) -> np.ndarray:
        """Of the Gaussian field that is blended for this line of sight."""
        blend = self.region.blend(los[None])[:, 0]
        field = gaussian_field(self.region, clustering, self.grid)
        return np.einsum("a,ayxz->xyz", blend, field.amplitudes)


def _components(vectors: np.ndarray) -> list[np.ndarray]:
    return list(np.moveaxis(vectors, -1, 0))


def _cones(los: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Unit vectors (mu, azimuth, 3), all around a line of sight at each cosine to it."""
    _, _, basis = np.linalg.svd(los[None])  # its last two rows are perpendicular to the line of sight
    azimuth = (np.arange(_AZIMUTHS)[:, None] + 0.25) * 2 * np.pi / _AZIMUTHS
    ring = np.cos(azimuth) * basis[1] + np.sin(azimuth) * basis[2]
    sine = np.sqrt(1 - mu**2)
    return mu[:, None, None] * los + sine[:, None, None] * ring
