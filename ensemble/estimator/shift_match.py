"""Were shifted randoms moved by the same displacements as the data? If not, their clustering adds to the power.

A reconstruction moves the randoms out of the data's dense regions. On large scales the two fields then obey
delta_data = t delta_shifted, with the slope t = 1 - b / S(k) for the bias b and the filter S, which is negative at some
k. Unclustered data have t = 1. With the randoms of another mock, t = 0 at every k.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from ensemble.doubts import doubt
from ensemble.estimator.fkp import Painted
from ensemble.estimator.thinning import CellSums

SIZE = 64
PERIOD = 1024.0  # Mpc/h. A larger volume is folded into a cube of this side, which keeps t
EDGES = np.array([0.01, 0.03, 0.05, 0.075, 0.1, 0.14, 0.2])  # of the bands, in h/Mpc
OPPOSED = 3.0  # sigmas by which t is negative in some run of bands, for the fields to be related
SIGMAS = 4.0  # by which it lies below LEAST_SLOPE, for them not to be
LEAST_SLOPE = 0.8
LEAST_SIGNAL = 0.3  # the share of the shifted randoms' power that is not noise, in the bands that give t
FEWEST_MODES = 150  # in those bands, less for noise. With fewer, a negative t near 0 could hide
FEWEST_RANDOMS = 4  # for each galaxy, unless the shifted randoms are the same objects


def folding_grid(box: Sequence[float] | None) -> CellSums:
    """That of a survey, or of a periodic `box`."""
    return CellSums(_periods(box), (SIZE,) * 3)


def doubts(data: Painted, randoms: Painted | None, shifted: Painted, box: Sequence[float]) -> list[str]:
    """A warning if the data would show the displacements of the `shifted` randoms, and do not."""
    if not _are_unrelated(data, randoms, shifted, box):
        return []
    message = (
        f"The clustering of {shifted.totals.name} is unrelated to that of {data.totals.name}, so it adds to the power. "
        "Check that the data and the shifted randoms come from the reconstruction of the same mock."
    )
    return [doubt("shifted-randoms", message)]


def _are_unrelated(data: Painted, randoms: Painted | None, shifted: Painted, box: Sequence[float]) -> bool:
    mean, noise, fill = np.zeros(()), _noise(shifted), 1.0
    if randoms:
        # The noise of other randoms is in both fields, and could cancel a negative t.
        if randoms.totals.count != shifted.totals.count and FEWEST_RANDOMS * _noise(randoms) > _noise(data):
            return False
        mean = _density(randoms)
        noise += _noise(randoms)
        fill = _filled_share(mean)
    band = _bands(_periods(None if randoms else box))
    of_data, of_shifted = (np.fft.rfftn((_density(one) - mean).astype(np.float32)).ravel() for one in (data, shifted))

    def summed(products: np.ndarray | None) -> np.ndarray:
        return np.bincount(band, products, len(EDGES) + 1)[1:-1]

    stored_modes = summed(None)
    modes = 2 * stored_modes * fill  # that are independent, with k and -k
    cross = summed((of_data * of_shifted.conj()).real)
    power = summed(np.abs(of_shifted) ** 2)
    variance = summed(np.abs(of_data) ** 2) * power / np.maximum(modes, 1)  # of `cross`, if they are unrelated
    sigmas = np.divide(cross, np.sqrt(variance), out=np.zeros(len(cross)), where=variance > 0)
    of_runs = [sigmas[first:end].sum() / np.sqrt(end - first) for first, end in combinations(range(len(EDGES)), 2)]
    if min(of_runs) < -OPPOSED:
        return False

    signal = power - stored_modes * noise
    clear = (signal > LEAST_SIGNAL * power) & (variance > 0)
    clear[-1] = False  # there, aliases and a survey's edges raise t
    if modes[clear] @ (signal[clear] / power[clear]) ** 2 < FEWEST_MODES:
        return False
    weight = signal[clear] / variance[clear]
    precision = weight @ signal[clear]
    slope = weight @ cross[clear] / precision
    return bool(slope < LEAST_SLOPE - SIGMAS / np.sqrt(precision))


def _density(catalog: Painted) -> np.ndarray:
    """The share of its weight in each cell."""
    assert catalog.folded is not None
    return catalog.folded / catalog.totals.w


def _noise(catalog: Painted) -> float:
    """The shot noise in each mode of that density."""
    return catalog.totals.w2 / catalog.totals.w**2


def _filled_share(density: np.ndarray) -> float:
    """The effective share of the grid that a survey fills, from blocks of 4^3 cells."""
    blocks = density.reshape((SIZE // 4, 4) * 3).sum(axis=(1, 3, 5))
    return float(np.mean(blocks**2) ** 2 / np.mean(blocks**4))


def _periods(box: Sequence[float] | None) -> tuple[float, ...]:
    """A periodic box is folded a whole number of times."""
    return tuple(side / max(1, round(side / PERIOD)) for side in box or (PERIOD,) * 3)


@cache
def _bands(periods: tuple[float, ...]) -> np.ndarray:
    """The band of each mode of a real transform. The first and the last are left out."""
    x, y, z = (2 * np.pi * np.fft.fftfreq(SIZE, period / SIZE) for period in periods)
    k = np.stack(np.meshgrid(x, y, z[: SIZE // 2 + 1], indexing="ij"))
    band = np.digitize(np.linalg.norm(k, axis=0), EDGES)
    band[:, :, 0] = 0  # this plane holds both k and -k
    band[0, 0, :] = 0  # on the axes, a shifted lattice beats against the cells
    return band.ravel()
