"""n(z) from the randoms and the sky area."""

import math

import numpy as np

from ensemble.catalogs.density import FULL_SKY
from ensemble.catalogs.radial import REACH, RadialHistogram, shell_volumes
from ensemble.catalogs.source import Source
from ensemble.errors import InputError
from ensemble.ranks import SOLO, Comm, together

_THIN = 0.05  # Mpc/h
_MOST_SHELLS = 200


def calibrate(data: Source, randoms: Source | None, mock: int, comm: Comm = SOLO) -> dict[str, list[float]] | None:
    """The table for `Source.calibrated`, or None if neither catalog needs one. Every rank must call it.

    The table holds the "distance" of each shell in Mpc/h, and its "nbar" in (h/Mpc)^3.
    """
    areas = {source.sky_area for source in (randoms, data) if source and source.sky_area}
    if not areas:
        return None
    if randoms is None or len(areas) > 1:
        raise InputError("nbar: n(z) from the sky area needs randoms, and the same area for them as for the data.")
    galaxies = _count_shells(data, mock, comm).sums.sum()
    histogram = _count_shells(randoms, mock, comm)
    if not galaxies > 0:
        raise _too_few(data, mock)
    if not (histogram.sums.sum() > 0 and histogram.farthest > histogram.nearest):
        raise _too_few(randoms, mock)

    edges, sums = histogram.merged(_shell_count(histogram))
    edges[0] = histogram.nearest
    edges[-1] = histogram.farthest
    weight = sums[0] * galaxies / sums.sum()
    volume = shell_volumes(edges, sky_share=areas.pop() / FULL_SKY)
    centers = (edges[1:] + edges[:-1]) / 2
    return {"distance": centers.tolist(), "nbar": (weight / volume).tolist()}


def _shell_count(randoms: RadialHistogram) -> int:
    """Shells hold 10 sqrt(count) randoms each, so that noise and resolution improve together."""
    occupied = randoms.occupied()
    by_number = math.sqrt(randoms.count) / 10
    by_depth = (occupied.stop - occupied.start) / 4
    return int(np.clip(min(by_number, by_depth), 1, _MOST_SHELLS))


def _too_few(source: Source, mock: int) -> InputError:
    return InputError(
        f"nbar: cannot measure n(z), since too few objects with weight are left in {source.describe(mock)}."
    )


def _count_shells(source: Source, mock: int, comm: Comm) -> RadialHistogram:
    """The weight of all ranks' objects. An error on one rank is raised on all, so that none waits for it."""
    histogram = RadialHistogram(_THIN)
    with together(comm):
        for piece in source.uncalibrated().pieces(mock, comm):
            distance = np.sqrt(np.einsum("ij,ij->i", piece.position, piece.position))
            histogram.add(distance, np.broadcast_to(piece.weight, distance.shape))
            if histogram.farthest >= REACH:
                raise InputError(f"nbar: an object lies {histogram.farthest:g} Mpc/h away. Are the positions in Mpc/h?")
    return histogram.of_all_ranks(comm)
