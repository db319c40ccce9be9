"""Sums over a catalog's objects, and where they lie."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import isclose
from typing import Any

import numpy as np

from ensemble.errors import InputError
from ensemble.estimator.ranks import in_step, total
from ensemble.estimator.sweeps import inspect
from ensemble.objects import Objects

PIECE = 2**21  # objects painted at once
EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])


def union(*bounds: np.ndarray) -> np.ndarray:
    return np.array([np.min(bounds, axis=0)[0], np.max(bounds, axis=0)[1]])


@dataclass
class Totals:
    """With w = weight * fkp, over the objects where it is not zero. `name` describes the catalog in errors."""

    name: str
    box: np.ndarray = field(default_factory=EVERYWHERE.copy)
    near: float = 0.0
    bounds: np.ndarray = field(default_factory=lambda: -EVERYWHERE)
    count: int = 0
    outside: int = 0  # the box
    close: int = 0  # to the observer: within `near`
    weight: float = 0.0
    w: float = 0.0
    w2: float = 0.0
    norm: float = 0.0  # of nbar * weight * fkp^2

    def gather(self, pieces: Iterable[Objects], comm: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield positions and w, equally often on every rank. Afterwards the totals are those of all ranks."""
        yield from in_step(comm, self._add(pieces), (np.empty((0, 3)), np.empty(0)))
        names = ("count", "outside", "close", "weight", "w", "w2", "norm")
        for name, value in zip(
            names, total(comm, np.array([getattr(self, name) for name in names], object)), strict=True
        ):
            setattr(self, name, value)
        self.bounds = union(*comm.allgather(self.bounds))
        if not self.count:
            raise InputError(
                f"No object with a weight other than zero is left in {self.name}. Check the cut and the weights."
            )
        if not (self.w > 0 and self.weight > 0):
            raise InputError(
                f"The weights of {self.name} add up to {min(self.w, self.weight):g}. Check `weight` and `fkp`."
            )

    def scan(self, pieces: Iterable[Objects], comm: Any) -> "Totals":
        """Add up a catalog without painting it."""
        for _ in self.gather(pieces, comm):
            pass
        return self

    def _add(self, pieces: Iterable[Objects]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for objects in pieces:
            everything = np.asarray(objects.position)
            if everything.ndim != 2 or everything.shape[1] != 3:
                raise InputError(f"The positions of {self.name} have shape {everything.shape}; give shape (n, 3).")
            columns = [self._column(objects, key, len(everything)) for key in ("weight", "fkp", "nbar")]
            for start in range(0, len(everything), PIECE):
                position = np.require(everything[start : start + PIECE], np.float64, ["C", "W"])
                weight, fkp, nbar = (column[start : start + PIECE] for column in columns)
                w = weight * fkp
                count, broken, outside, close = inspect(position, w, self.box, self.near, self.bounds)
                if broken:
                    raise InputError(
                        f"Some positions or weights of {self.name} are NaN or infinite. Cut those objects."
                    )
                self.count, self.outside, self.close = self.count + count, self.outside + outside, self.close + close
                self.weight += float(weight.sum())
                self.w += float(w.sum())
                self.w2 += float(np.einsum("i,i", w, w))
                self.norm += float(np.einsum("i,i,i", nbar, w, fkp))
                yield position, w

    def _column(self, objects: Objects, key: str, count: int) -> np.ndarray:
        values = getattr(objects, key)
        values = np.asarray(np.nan if values is None else values, np.float64)
        if values.shape not in ((), (count,)):
            raise InputError(f"The {key} of {self.name} has shape {values.shape}; give one number or {count}.")
        return np.broadcast_to(values, count)


@dataclass(frozen=True)
class Reading:
    """A catalog that can be read more than once. A `shared` one is painted once for all mocks."""

    name: str
    pieces: Callable[[], Iterable[Objects]]
    has_nbar: bool = False
    shared: bool = False
    known: Sequence[float] | None = None  # the count and summed w that it had before

    def require_unchanged(self, now: Totals) -> None:
        if self.known and not (now.count == self.known[0] and isclose(now.w, self.known[1], rel_tol=1e-7)):
            raise InputError(
                f"The shared randoms, {self.name}, have changed since the store was made: {now.count} objects of "
                f"weight {now.w:.8g}, not {self.known[0]} of weight {self.known[1]:.8g}. Restore them, or use a new "
                "store."
            )
