"""Shared randoms are painted by the first worker that needs them, and loaded by all later ones."""

import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from hashlib import sha256
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble import doubts
from ensemble.estimator.cache_folder import index_path
from ensemble.estimator.fkp import Painted
from ensemble.estimator.saved_randoms import Painters, WarnedRandoms, load, save
from ensemble.kernels.painting import Painter
from ensemble.kernels.turns import first_turn
from ensemble.ranks import Comm

FEWEST_ROWS = 10**6  # below which painting takes no time to speak of
BYTES_A_ROW = 64  # of the meshes, that load in the time that a row takes to read and paint


class RandomsState(NamedTuple):
    """About how many rows a catalog has, and a text that changes whenever its objects may."""

    rows: int
    stamp: str


@dataclass(frozen=True)
class RandomsCache:
    """Of one sample's shared randoms. `state` looks at them as they are now, and gives None if it cannot tell."""

    folder: Path
    sample: str
    state: Callable[[], RandomsState | None]

    def painted(self, paint: Callable[[], Painted], painters: Painters, settings: str, comm: Comm) -> Painted:
        """What `paint` gives, with its warnings. `settings` spells all else that this depends on. Collective."""
        key = self._key(settings, painters.meshes, comm)
        if key is None:
            return paint()
        index = index_path(self.folder, self.sample)
        randoms = load(index, key, painters, comm)
        if randoms is None:
            with suppress(OSError):
                self.folder.mkdir(exist_ok=True)
            with first_turn(index) if comm.rank == 0 else nullcontext():
                comm.allgather(None)  # all ranks wait for the turn
                randoms = load(index, key, painters, comm)
                if randoms is None:
                    randoms = _with_warnings(paint)
                    if self._key(settings, painters.meshes, comm) == key:  # no file changed while it was read
                        save(index, key, randoms, painters, comm)
        doubts.repeat(randoms.warnings)
        return randoms.painted

    def _key(self, settings: str, painter: Painter, comm: Comm) -> str | None:
        """A digest of all that the result depends on. None unless it is worth keeping, and all ranks see the same."""
        region = painter.region
        mesh_bytes = len(painter.shifts) * prod(region.shape) * region.dtype.itemsize
        state = self.state()
        key = None
        if state and state.rows >= max(FEWEST_ROWS, mesh_bytes / BYTES_A_ROW):
            parts = (_CODE, self.sample, state.stamp, settings)
            key = sha256(ascii(parts).encode()).hexdigest()
        return key if len(set(comm.allgather(key))) == 1 else None


def _with_warnings(paint: Callable[[], Painted]) -> WarnedRandoms:
    with doubts.collected() as texts:
        painted = paint()
    return WarnedRandoms(painted, texts)


def _digest_of_code() -> str:
    """It changes with any of the package's sources, and so with the files' format. NumPy draws generated randoms."""
    digest = sha256(f"{np.__version__} {sys.byteorder}".encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


_CODE = _digest_of_code()  # as it is imported, and not as it may be later
