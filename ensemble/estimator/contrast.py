"""The region of a survey where data and randoms differ by the most, in units of what chance and clustering allow.

A region is a run of shells over the whole sky, or a block of patches at all distances. Its density contrast has the
variance 1 / N + P / V. The power P comes from the catalog itself: from what is left of its counts in cells once any
radial profile and any pattern on the sky are divided out, so that a mismatch cannot pass for clustering.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import xlogy

from ensemble.estimator.footprint import SHELLS, STRIPS, CellCounts, Footprint

CORRELATION_LENGTH = 15.0  # Mpc/h; a thinner region fluctuates no more than one of this size
SAFETY = 3.0  # on P, which is noisy, and whose fluctuations are far from Gaussian in a small survey
STRUCTURE = 60.0  # Mpc/h; in a narrower survey, one structure fills the width and hides in the radial profile
CELLS = ((2, 8), (4, 4), (8, 8))  # strips and shells of the cells in which P is measured; the largest P is used
FEW_TRIALS = 1.2  # on the significance of large regions where Poisson noise rules: they are few, and it has no tail
LEAST_CONTRAST = 0.03  # real surveys' imaging systematics stay below it
TINY = 1e-300


@dataclass(frozen=True)
class Contrast:
    """`members` marks the shells or the patches of a region, where the data are `ratio` times the randoms."""

    members: np.ndarray
    ratio: float
    share: float  # of the randoms' weight
    sigmas: float


def strongest_contrasts(data: CellCounts, footprint: Footprint) -> tuple[Contrast, Contrast]:
    """The most significant region along the line of sight, and that on the sky."""
    randoms = footprint.counts
    measured = max(_clustering_power(data, footprint, strips, shells) for strips, shells in CELLS)
    all_shells = np.ones((1, SHELLS))
    all_patches = np.ones((1, STRIPS**2))
    width, _ = _sizes(footprint, all_patches, all_shells)
    power = SAFETY * measured * (1 + (STRUCTURE / width.item()) ** 2)

    runs = _shell_runs()
    volume = _volumes(footprint, all_patches, runs).ravel()
    radial = _strongest(runs, data.by_shell, randoms.by_shell, power / volume, footprint.radial_repeats)

    blocks = _patch_blocks()
    volume = _volumes(footprint, blocks, all_shells).ravel()
    sky = _strongest(blocks, data.by_patch, randoms.by_patch, power / volume, footprint.sky_repeats)
    return radial, sky


def _runs(length: int, widths: tuple[int, ...]) -> np.ndarray:
    """Rows of 0 and 1 that mark runs of each width, each overlapping the last by half."""
    places = np.arange(length)
    rows = []
    for width in widths:
        for start in range(0, length - width + 1, max(1, width // 2)):
            rows.append((start <= places) & (places < start + width))
    return np.array(rows, float)


@cache
def _shell_runs() -> np.ndarray:
    return _runs(SHELLS, (1, 2, 4, 8, 16, 32))


@cache
def _patch_blocks() -> np.ndarray:
    """Squares, and stripes across the survey."""
    shapes = [(2, 2), (4, 4), (8, 8), (16, 1), (1, 16), (16, 2), (2, 16), (16, 4), (4, 16), (16, 8), (8, 16)]
    return np.concatenate([np.kron(_runs(STRIPS, (wide,)), _runs(STRIPS, (high,))) for wide, high in shapes])


@cache
def _cells(strips: int, shells: int) -> tuple[np.ndarray, np.ndarray]:
    """The patches, and the shells, of coarser cells."""
    along_one_side = np.repeat(np.eye(strips), STRIPS // strips, axis=1)
    return np.kron(along_one_side, along_one_side), np.repeat(np.eye(shells), SHELLS // shells, axis=1)


def _volumes(footprint: Footprint, patches: np.ndarray, shells: np.ndarray) -> np.ndarray:
    """The volume in (Mpc/h)^3 over which clustering averages, for each row of `patches` with each of `shells`."""
    width, depth = _sizes(footprint, patches, shells)
    return (width + CORRELATION_LENGTH) ** 2 * (depth + CORRELATION_LENGTH)


def _sizes(footprint: Footprint, patches: np.ndarray, shells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The effective width and depth of those regions, in Mpc/h."""
    by_patch = footprint.counts.by_patch.w
    by_shell = footprint.counts.by_shell.w
    area = _joined_size(patches, by_patch, footprint.patch_area)
    depth = _joined_size(shells, by_shell, footprint.shell_depth)
    volume = _joined_size(shells, by_shell, footprint.shell_volume)
    width = np.sqrt(np.outer(area, volume / np.maximum(depth, TINY)))
    return width, depth


def _joined_size(members: np.ndarray, weight: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(sum w)^2 / sum (w^2 / size) over the members of each region."""
    return (members @ weight) ** 2 / np.maximum(members @ (weight**2 / size), TINY)


def _clustering_power(data: CellCounts, footprint: Footprint, strips: int, shells: int) -> float:
    """P in (Mpc/h)^3, from the scatter of the data about the randoms times a radial and an angular factor."""
    cell_patches, cell_shells = _cells(strips, shells)

    def coarsened(counts: np.ndarray) -> np.ndarray:
        return cell_patches @ (counts @ cell_shells.T)

    found = coarsened(data.w)
    randoms = coarsened(footprint.counts.w)

    expected = randoms
    for axis in (0, 1, 0, 1):
        factor = found.sum(axis, keepdims=True) / np.maximum(expected.sum(axis, keepdims=True), TINY)
        expected = expected * factor
    rows = np.count_nonzero(expected.any(axis=1))
    columns = np.count_nonzero(expected.any(axis=0))
    if min(rows, columns) < 2:
        return 0.0

    free_share = (1 - 1 / rows) * (1 - 1 / columns)
    scatter = np.sum((found - expected) ** 2) / free_share
    alpha = expected / np.maximum(randoms, TINY)
    shot_noise = np.sum(coarsened(data.w2) + alpha**2 * coarsened(footprint.counts.w2))
    for_unit_power = np.sum(expected**2 / _volumes(footprint, cell_patches, cell_shells))
    chance = shot_noise * np.sqrt(2 / ((rows - 1) * (columns - 1)))  # by which the scatter of the noise varies
    return max(0.0, float((scatter - shot_noise - chance) / for_unit_power))


def _strongest(
    regions: np.ndarray, data: CellCounts, randoms: CellCounts, clustering: np.ndarray, repeats: float
) -> Contrast:
    """`clustering` is the variance that clustering gives each region's contrast. Each random stands `repeats` times."""
    in_data = regions @ data.w
    in_randoms = regions @ randoms.w
    share = in_randoms / randoms.w.sum()
    usable = (share > 0) & (share < 0.9)
    expected = np.maximum(share * data.w.sum(), TINY)
    ratio = in_data / expected

    # The typical weight of an object there turns summed weights into numbers.
    random_weight = regions @ randoms.w2 / np.maximum(in_randoms, TINY)
    relative_weight = random_weight * randoms.w.sum() / randoms.w2.sum()
    likely_weight = relative_weight * data.w2.sum() / data.w.sum()
    data_weight = np.maximum(likely_weight, regions @ data.w2 / np.maximum(in_data, TINY))
    alpha = data.w.sum() / randoms.w.sum()
    number = expected / np.maximum(data_weight, TINY)
    randoms_noise = repeats * alpha * random_weight / expected

    sigmas = np.zeros(len(regions))
    scatter = (clustering + randoms_noise)[usable]
    sigmas[usable] = _sigmas(ratio[usable], number[usable], scatter) / np.sqrt(1 - share[usable])
    sigmas[(share > 0.2) & (clustering * number < 1)] *= FEW_TRIALS
    sigmas[np.abs(ratio - 1) < LEAST_CONTRAST] = 0
    best = int(sigmas.argmax())
    return Contrast(regions[best] > 0, float(ratio[best]), float(share[best]), float(sigmas[best]))


def _sigmas(ratio: np.ndarray, number: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """How unlikely a count of ratio * number is, if its Poisson mean `number` has the relative variance `scatter`.

    It is the root of the negative binomial deviance. An excess is judged by the longer tail of a lognormal.
    """
    found = ratio * number
    shape = 1 / scatter
    deviance = 2 * (xlogy(found, ratio) - (found + shape) * np.log1p((found - number) / (number + shape)))
    sigmas = np.sqrt(np.maximum(deviance, 0))
    log_ratio = np.log(np.maximum(ratio, 1))
    lognormal = log_ratio / np.sqrt(np.log1p(scatter) + 1 / (number * np.maximum(ratio, 1)))
    return np.where(ratio > 1, np.minimum(sigmas, lognormal), sigmas)
