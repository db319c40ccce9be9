"""n(z) from the randoms and the sky area."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ensemble.catalogs.density import FULL_SKY, NbarFromRandoms
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.source import Source
from ensemble.errors import InputError

# One pass fills thin shells, which are merged once the range and the number of randoms are known.
_THIN = 0.05  # Mpc/h
_THIN_SHELLS = 400_000


class ThinShells(NamedTuple):
    """The weight in each thin shell, the number of objects, and their least and greatest distance in Mpc/h."""

    weight: np.ndarray
    objects: int
    nearest: float
    farthest: float


def calibrate(data: Source, randoms: Source | None, mock: int, comm: Any = None) -> dict[str, list[float]] | None:
    """The table for `Catalog.calibrated`, or None if neither catalog needs one. Every rank must call it.

    The table holds the "distance" of each shell in Mpc/h, and its "nbar" in (h/Mpc)^3.
    """
    nbars = [source.nbar for source in (randoms, data) if isinstance(source, Catalog)]
    areas = {nbar.area for nbar in nbars if isinstance(nbar, NbarFromRandoms)}
    if not areas:
        return None
    if randoms is None or len(areas) > 1:
        raise InputError("nbar: n(z) from the sky area needs randoms, and the same area for them as for the data.")
    galaxies = _count_shells(data, mock, comm).weight.sum()
    thin, count, nearest, farthest = _count_shells(randoms, mock, comm)
    if not galaxies > 0:
        raise _too_few(data, mock)
    if not (thin.sum() > 0 and farthest > nearest):
        raise _too_few(randoms, mock)

    first, last = int(nearest / _THIN), int(farthest / _THIN) + 1
    # Shells hold 10 sqrt(count) randoms each, so that noise and resolution improve together.
    shells = int(np.clip(min(math.sqrt(count) / 10, (last - first) / 4), 1, 200))
    cuts = np.linspace(first, last, shells + 1).astype(int)
    edges = np.concatenate([[nearest], cuts[1:-1] * _THIN, [farthest]])
    weight = np.add.reduceat(thin[:last], cuts[:-1]) * galaxies / thin.sum()
    volume = areas.pop() / FULL_SKY * 4 * math.pi / 3 * np.diff(edges**3)
    centers = (edges[1:] + edges[:-1]) / 2
    return {"distance": centers.tolist(), "nbar": (weight / volume).tolist()}


def _too_few(source: Source, mock: int) -> InputError:
    name = source.describe(mock) if isinstance(source, Catalog) else "the generated catalog"
    return InputError(f"nbar: cannot measure n(z), since too few objects with weight are left in {name}.")


def _count_shells(source: Source, mock: int, comm: Any) -> ThinShells:
    """The shells of all ranks together. An error on one rank is raised on all, so that none waits for it."""
    mine: ThinShells | InputError
    try:
        mine = _count_share(source, mock, comm)
    except InputError as error:
        mine = error
    if comm is not None:
        failures = comm.allgather(mine if isinstance(mine, InputError) else None)
        mine = next(filter(None, failures), mine)
    if isinstance(mine, InputError):
        raise mine
    if comm is None:
        return mine
    counts, nearest, farthest = zip(*comm.allgather((mine.objects, mine.nearest, mine.farthest)), strict=True)
    return ThinShells(comm.allreduce(mine.weight), sum(counts), min(nearest), max(farthest))


def _count_share(source: Source, mock: int, comm: Any) -> ThinShells:
    """The shells of this rank's objects."""
    if isinstance(source, Catalog) and isinstance(source.nbar, NbarFromRandoms):
        source = replace(source, fkp="1", nbar=None)
    thin = np.zeros(_THIN_SHELLS)
    count, nearest, farthest = 0, math.inf, 0.0
    for piece in source.pieces(mock, comm):
        distance = np.sqrt(np.einsum("ij,ij->i", piece.position, piece.position))
        nearest = float(distance.min(initial=nearest))
        farthest = float(distance.max(initial=farthest))
        if farthest >= _THIN * _THIN_SHELLS:
            raise InputError(f"nbar: an object lies {farthest:g} Mpc/h away. Are the positions in Mpc/h?")
        shell = (distance / _THIN).astype(np.intp)
        thin += np.bincount(shell, np.broadcast_to(piece.weight, distance.shape), _THIN_SHELLS)
        count += len(distance)
    return ThinShells(thin, count, nearest, farthest)
