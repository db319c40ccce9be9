"""A survey's radial shells, with their volume, number density and FKP weight: what Gaussian theory needs of it."""

from collections.abc import Iterable, Iterator

import numpy as np

from ensemble.objects import Objects
from ensemble.ranks import Comm, total

THIN, THIN_SHELLS = 1.0, 20_000  # Mpc/h; merged into SHELLS once the range is known
SHELLS = 24
PIXELS = (256, 512)  # of equal area, in sin(dec) and right ascension
SAMPLE = 50_000  # objects of a piece that are looked at


class Shells:
    def __init__(self) -> None:
        self.radial = np.zeros((3, THIN_SHELLS))  # sums of weight, weight / nbar and weight * fkp
        self.sky = np.zeros((2, PIXELS[0] * PIXELS[1]))  # sums of weight and weight^2

    def watch(self, randoms: Iterable[Objects]) -> Iterator[Objects]:
        """Pass the randoms on, and count an even sample of them."""
        for piece in randoms:
            step, count = len(piece.position) // SAMPLE + 1, len(piece.position)
            x, y, z = piece.position[::step].T
            values = (piece.weight, piece.fkp, np.nan if piece.nbar is None else piece.nbar)
            weight, fkp, nbar = (np.broadcast_to(np.asarray(value, float), count)[::step] for value in values)
            distance, weight = np.sqrt(x * x + y * y + z * z) + 1e-30, weight * step
            shell = np.minimum(distance / THIN, THIN_SHELLS - 1).astype(int)
            volume = weight / np.where(nbar == 0, np.inf, nbar)
            self.radial += [np.bincount(shell, value, THIN_SHELLS) for value in (weight, volume, weight * fkp)]
            row, column = (z / distance + 1) / 2 * PIXELS[0], (np.arctan2(y, x) / np.pi + 1) / 2 * PIXELS[1]
            pixel = np.ravel_multi_index((row.astype(int), column.astype(int)), PIXELS, mode="clip")
            self.sky += [np.bincount(pixel, value, self.sky.shape[1]) for value in (weight, weight**2)]
            yield piece

    def table(self, galaxies: float, comm: Comm) -> dict[str, list[float]]:
        """The shells, given the summed completeness weight of the data. Empty if the randoms are too few to tell.

        Without nbar, the sky area is found from how often two randoms share a pixel.
        """
        radial, (sky, squares) = total(comm, self.radial), total(comm, self.sky)
        first, last = np.flatnonzero(radial[0])[[0, -1]]
        cuts = np.unique(np.linspace(first, last + 1, SHELLS + 1).astype(int))
        weight, volume, fkp = np.add.reduceat(radial[:, : last + 1], cuts[:-1], axis=1)
        alpha, pairs = galaxies / weight.sum(), (sky**2 - squares).sum()
        if np.isfinite(volume).all():
            volume = alpha * volume
        elif pairs > 0:
            volume = sky.sum() ** 2 / pairs / len(sky) * 4 * np.pi / 3 * np.diff((cuts * THIN) ** 3)
        keep = (weight > 0) & (volume > 0)
        columns = {"volume": volume[keep], "nbar": alpha * weight[keep] / volume[keep], "fkp": fkp[keep] / weight[keep]}
        return {name: values.tolist() for name, values in columns.items()} if keep.any() else {}
