"""Which Fourier modes a rank holds, in what order, and in which bins they fall.

Only k_y >= 0 is kept, in blocks of one vector. A column is a block at one k_x, for all k_z. Columns come in
pairs, +k_x and -k_x, and PAIRS consecutive pairs make a group: the unit that ranks own and exchange. Groups
that reach inside k_max come first and are dealt to the ranks in turn, so every rank has a like share.
"""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import kernel
from ensemble.kernels.lanes import as_reals, lane_count
from ensemble.kernels.rounding import ROUNDING

PAIRS = 4
COLUMNS = 2 * PAIRS


class Pairs(NamedTuple):
    """A rank's pairs of columns, and the wavenumbers along each axis."""

    block: np.ndarray
    kx: np.ndarray  # as a frequency
    height: np.ndarray  # how many k_z >= 0 are inside k_max
    first: np.ndarray  # the sum of the heights before
    unit: np.ndarray  # fundamental wavenumbers along z, y and x
    ky: np.ndarray  # wavenumbers, [block, lane]


class ModeLayout:
    def __init__(
        self, size: tuple[int, ...], box: np.ndarray, k_max: float, dtype: np.dtype, rank: int, ranks: int
    ) -> None:
        self.lanes, self.half = lane_count(dtype), tuple(n // 2 + 1 for n in size)
        unit = 2 * np.pi / box
        self.blocks, self.groups = -(-self.half[1] // self.lanes), -(-self.half[2] // PAIRS)
        self.ky = np.arange(self.blocks * self.lanes).reshape(-1, self.lanes)
        self.kx = np.arange(self.groups * PAIRS).reshape(-1, PAIRS)
        room = (k_max / (1 + ROUNDING / 2)) ** 2 - (unit[1] * self.ky[:, :1, None]) ** 2 - (unit[2] * self.kx) ** 2
        height = np.minimum(np.sqrt(np.abs(room)) // unit[0] + 1, self.half[0]).astype(np.int64)
        height *= (room > 0) & (self.kx < self.half[2])
        inside = height[:, :, 0] > 0
        self.inside = inside.sum(axis=1)  # groups of each block that reach inside k_max
        self.order = np.argsort(~inside.ravel(), kind="stable")  # of all groups, numbered block * groups + group
        block, group = np.divmod(self.order[rank::ranks], self.groups)
        height = height[block, group].ravel()
        first = np.r_[0, np.cumsum(height)]
        self.pairs = Pairs(
            np.repeat(block, PAIRS), self.kx[group].ravel(), height, first, unit, as_reals(unit[1] * self.ky, dtype)
        )

    @property
    def folded(self) -> int:
        """This rank's count of (k_y, |k_x|, |k_z|), in whole vectors."""
        return int(self.pairs.first[-1]) * self.lanes


@kernel
def assign_bins(
    pairs: Pairs, half_y: int, k_min: float, dk: float, bins: np.ndarray, counts: np.ndarray, k_sums: np.ndarray
) -> None:
    """Find each folded mode's bin, in double precision, and count the modes. The last bin takes what has none."""
    lanes, none = pairs.ky.shape[1], len(counts) - 1
    for p in range(len(pairs.kx)):
        for kz in range(pairs.height[p]):
            for lane in range(lanes):
                ky = pairs.block[p] * lanes + lane
                k = np.sqrt((kz * pairs.unit[0]) ** 2 + (ky * pairs.unit[1]) ** 2 + (pairs.kx[p] * pairs.unit[2]) ** 2)
                index = (k * (1 + ROUNDING) - k_min) / dk
                found = int(index) if 0 <= index < none and k > 0 and ky < half_y else none
                copies = (2 if kz else 1) * (2 if ky else 1) * (2 if pairs.kx[p] else 1)
                bins[(pairs.first[p] + kz) * lanes + lane] = found
                counts[found] += copies
                k_sums[found] += copies * k


@kernel
def empty_into_bins(pairs: Pairs, bins: np.ndarray, sums: np.ndarray, totals: np.ndarray) -> None:
    """Move the folded sums to `totals[bin, lane]`, counting every mode of the whole box once.

    A sum holds all four signs of k_x and k_z even where those are zero, and stands for -k_y as well.
    """
    lanes = pairs.ky.shape[1]
    for p in range(len(pairs.kx)):
        for kz in range(pairs.height[p]):
            share, at = (2.0 if kz else 1.0) * (1.0 if pairs.kx[p] else 0.5), (pairs.first[p] + kz) * lanes
            if pairs.block[p] == 0:
                sums[at] *= 0.5
            for lane in range(lanes):
                mode = np.uint64(at + lane)
                totals[bins[mode], lane] += share * sums[mode]
                sums[mode] = 0
