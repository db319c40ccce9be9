"""The spectrum that lognormal mocks have on average, where it departs from Kaiser's too."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates

from ensemble.mocks.lognormal_field import cell_power, cell_window, plan_for
from ensemble.mocks.regions import Region
from ensemble.mocks.slabs import Grid
from ensemble.theory.linear_power import Clustering

Pair = tuple[Clustering, Clustering]


def _aim(k: Sequence[np.ndarray], los: np.ndarray, pair: Pair, grid: Grid) -> np.ndarray:
    return np.sqrt(cell_power(k, los, pair[0], grid) * cell_power(k, los, pair[1], grid))


def _excess(los: np.ndarray, region: Region, pair: Pair, grid: Grid) -> np.ndarray:
    """The cells' spectrum, the transform of exp(xi_G) - 1, less what was aimed at; axes (k_x, k_y, k_z >= 0)."""
    blend = region.blend(los[None])[:, 0]
    a, b = (np.einsum("a,ayxz->xyz", blend, plan_for(region, one, grid).amplitudes) for one in pair)
    power = fft.rfftn(np.expm1(fft.irfftn(a * b, grid.shape))).real * grid.cell_volume
    return power - np.stack([_aim(grid.wavevectors(j), los, pair, grid) for j in range(grid.shape[1])], axis=1)


def expected_power(k: np.ndarray, los: np.ndarray, region: Region, pair: Pair, grid: Grid) -> np.ndarray:
    """At wavevectors (..., 3), for one line of sight. Exact on the grid's modes, and interpolated between them."""
    period = 2 * np.pi / np.array(grid.spacing)
    folded = k - period * np.round(k / period)
    folded = np.where(folded[..., 2:] < 0, -folded, folded)
    index = np.moveaxis(folded / period * grid.shape, -1, 0)
    excess = map_coordinates(_excess(los, region, pair, grid), index, order=1, mode="grid-wrap")
    aim = _aim(list(np.moveaxis(folded, -1, 0)), los, pair, grid)
    return (aim + excess) * cell_window(list(np.moveaxis(k, -1, 0)), grid)


def expected_multipoles(k: np.ndarray, ells: Sequence[int], region: Region, pair: Pair, grid: Grid) -> np.ndarray:
    """(2l + 1) / 2 int dmu P L_l, as (ell, k), averaged over azimuth and over the region's lines of sight."""
    mu, weights = np.polynomial.legendre.leggauss(max(24, max(ells) + 8))
    azimuth = (np.arange(16)[:, None] + 0.25) * 2 * np.pi / 16
    wedges = []
    for los in region.sight_lines():
        first, second = np.linalg.svd(los[None])[2][1:]
        ring = np.cos(azimuth) * first + np.sin(azimuth) * second
        directions = mu[:, None, None] * los + np.sqrt(1 - mu**2)[:, None, None] * ring
        wedges.append(expected_power(np.multiply.outer(k, directions), los, region, pair, grid).mean(axis=-1))
    legendre = np.polynomial.legendre.legvander(mu, max(ells))[:, list(ells)] * (np.array(ells) + 0.5)
    return ((np.mean(wedges, axis=0) * weights) @ legendre).T
