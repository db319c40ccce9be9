"""n(z) from the randoms and the sky area."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ensemble.catalogs.density import FULL_SKY, NbarFromRandoms
from ensemble.catalogs.files import Catalog
from ensemble.catalogs.source import Source
from ensemble.errors import InputError

# One pass fills thin shells, which are merged once the range and the number of randoms are known.
_THIN = 0.05  # Mpc/h
_THIN_SHELLS = 400_000


def calibrate(data: Source, randoms: Source | None, mock: int, comm: Any = None) -> dict[str, list[float]] | None:
    """The table for `Catalog.calibrated`, or None if neither catalog needs one. Every rank must call it."""
    nbars = [source.nbar for source in (randoms, data) if isinstance(source, Catalog)]
    areas = {nbar.area for nbar in nbars if isinstance(nbar, NbarFromRandoms)}
    if not areas:
        return None
    if randoms is None or len(areas) > 1:
        raise InputError("nbar: n(z) from the sky area needs randoms, and the same area for them as for the data.")
    galaxies = _count_shells(data, mock, comm)[0].sum()
    thin, count, nearest, farthest = _count_shells(randoms, mock, comm)
    for source, total in ((data, galaxies), (randoms, thin.sum() * (farthest > nearest))):
        if not total > 0:
            name = source.describe(mock) if isinstance(source, Catalog) else "the generated catalog"
            raise InputError(f"nbar: cannot measure n(z), since too few objects with weight are left in {name}.")
    first, last = int(nearest / _THIN), int(farthest / _THIN) + 1
    # Shells hold 10 sqrt(count) randoms each, so that noise and resolution improve together.
    shells = int(np.clip(min(math.sqrt(count) / 10, (last - first) / 4), 1, 200))
    cuts = np.linspace(first, last, shells + 1).astype(int)
    edges = np.concatenate([[nearest], cuts[1:-1] * _THIN, [farthest]])
    weight = np.add.reduceat(thin[:last], cuts[:-1]) * galaxies / thin.sum()
    volume = areas.pop() / FULL_SKY * 4 * math.pi / 3 * np.diff(edges**3)
    return {"distance": ((edges[1:] + edges[:-1]) / 2).tolist(), "nbar": (weight / volume).tolist()}


def _count_shells(source: Source, mock: int, comm: Any) -> tuple[np.ndarray, int, float, float]:
    """Over all ranks: the weight in each thin shell, the number of objects, and their least and greatest distance."""
    if isinstance(source, Catalog) and isinstance(source.nbar, NbarFromRandoms):
        source = replace(source, fkp="1", nbar=None)
    thin, count, nearest, farthest, failure = np.zeros(_THIN_SHELLS), 0, math.inf, 0.0, None
    try:
        for piece in source.pieces(mock, comm):
            distance = np.sqrt(np.einsum("ij,ij->i", piece.position, piece.position))
            nearest, farthest = distance.min(initial=nearest), distance.max(initial=farthest)
            if farthest >= _THIN * _THIN_SHELLS:
                raise InputError(f"nbar: an object lies {farthest:g} Mpc/h away. Are the positions in Mpc/h?")
            weight = np.broadcast_to(piece.weight, distance.shape)
            thin += np.bincount((distance / _THIN).astype(np.intp), weight, _THIN_SHELLS)
            count += len(distance)
    except (InputError, OSError) as error:  # raised below on every rank, so that none waits for this one
        failure = error
    mine = count, float(nearest), float(farthest), failure
    counts, nearests, farthests, failures = zip(*([mine] if comm is None else comm.allgather(mine)), strict=True)
    for error_of_rank in filter(None, failures):
        raise error_of_rank
    return thin if comm is None else comm.allreduce(thin), sum(counts), min(nearests), max(farthests)
