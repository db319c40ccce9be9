"""Sums over a catalog's objects, and where they lie."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import isclose

import numpy as np
from numpy.typing import ArrayLike

from ensemble.errors import InputError
from ensemble.estimator.comparison import ToRedshift
from ensemble.estimator.thinning import Points, Thinner
from ensemble.estimator.weights import WeightCensus
from ensemble.kernels.sweeps import RUN, inspect_objects, weigh
from ensemble.objects import Objects
from ensemble.ranks import Comm, in_step, total

PIECE = 2**21  # objects painted at once
EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])


def union(*bounds: np.ndarray) -> np.ndarray:
    """The least bounds that hold all the others. Each is a lowest and a highest corner."""
    lowest = np.min(bounds, axis=0)[0]
    highest = np.max(bounds, axis=0)[1]
    return np.array([lowest, highest])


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
    census: WeightCensus = field(default_factory=WeightCensus)
    repeated: float = 0.0  # the share that repeats another's position, if painting found that suspect

    def gather(self, pieces: Iterable[Objects], comm: Comm) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield positions and w, equally often on every rank. Afterwards the totals are those of all ranks."""
        nothing = (np.empty((0, 3)), np.empty(0))
        yield from in_step(comm, self._add_all(pieces), nothing)
        self._join_ranks(comm)
        self._require_weight()

    def scan(self, pieces: Iterable[Objects], comm: Comm) -> "Totals":
        """Add up a catalog without painting it."""
        for _ in self.gather(pieces, comm):
            pass
        return self

    def scan_and_thin(self, pieces: Iterable[Objects], comm: Comm, most: int) -> Points:
        """Add up a catalog, and return an even sample of at most so many of all ranks' objects."""
        thinner = Thinner(most // comm.size)
        for position, w in self.gather(pieces, comm):
            thinner.add(position, w)
        return thinner.points(comm)

    def _add_all(self, pieces: Iterable[Objects]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for objects in pieces:
            rows = len(objects.position)
            weight = _column(objects.weight, rows)
            fkp = _column(objects.fkp, rows)
            nbar = _column(objects.nbar, rows)
            for start in range(0, rows, PIECE):
                part = slice(start, start + PIECE)
                position = np.require(objects.position[part], np.float64, ["C", "W"])
                w = self._add(position, weight[part], fkp[part], nbar[part])
                yield position, w

    def _add(self, position: np.ndarray, weight: np.ndarray, fkp: np.ndarray, nbar: np.ndarray) -> np.ndarray:
        """Add some objects to the totals, and return their w."""
        w = np.empty(len(position))
        sums = weigh(_unbroadcast(weight), _unbroadcast(fkp), _unbroadcast(nbar), w)
        count, broken, outside, close = inspect_objects(position.ravel(), w, self.box, self.near, self.bounds)
        if broken:
            raise InputError(f"Some positions or weights of {self.name} are NaN or infinite. Cut those objects.")
        self.count += count
        self.outside += outside
        self.close += close
        self.weight += sums.weight
        self.w += sums.w
        self.w2 += sums.w2
        self.norm += sums.norm
        self.census.add(weight, fkp, w)
        return w

    def _join_ranks(self, comm: Comm) -> None:
        counts = total(comm, np.array([self.count, self.outside, self.close]))
        sums = total(comm, np.array([self.weight, self.w, self.w2, self.norm]))
        self.count, self.outside, self.close = counts.tolist()
        self.weight, self.w, self.w2, self.norm = sums.tolist()
        self.bounds = union(*comm.allgather(self.bounds))
        self.census = self.census.of_all_ranks(comm)

    def _require_weight(self) -> None:
        if not self.count:
            raise InputError(
                f"No object with a weight other than zero is left in {self.name}. Check the cut and the weights."
            )
        if not (self.w > 0 and self.weight > 0):
            raise InputError(
                f"The weights of {self.name} add up to {min(self.w, self.weight):g}: {self.census.negative} of "
                f"{self.count} are negative. Check `weight` and `fkp`, or cut those objects with `select`."
            )


def _column(values: ArrayLike | None, rows: int) -> np.ndarray:
    """One value for each object; NaN for a column that is absent."""
    return np.broadcast_to(np.asarray(np.nan if values is None else values, np.float64), rows)


def _unbroadcast(column: np.ndarray) -> np.ndarray:
    """As `weigh` takes it: contiguous, and no longer than a run if it is one number for all."""
    is_constant = column.strides == (0,)
    contiguous = np.require(column[:RUN] if is_constant else column, None, ["C", "A"]).view()
    contiguous.flags.writeable = False  # arrays of one kind leave one signature to compile
    return contiguous


@dataclass(frozen=True)
class CatalogStream:
    """A catalog that can be read more than once. A `shared` one is painted once for all mocks."""

    name: str
    pieces: Callable[[], Iterable[Objects]]
    has_nbar: bool = False
    shared: bool = False
    known: Sequence[float] | None = None  # its earlier count and summed w: all there is where no digest counts
    to_redshift: ToRedshift | None = None  # for messages

    def require_unchanged(self, now: Totals) -> None:
        if not self.known:
            return
        count, w = self.known
        if now.count != count or not isclose(now.w, w, rel_tol=1e-7):
            raise InputError(
                f"The shared randoms, {self.name}, have changed since the store was made: {now.count} objects of "
                f"weight {now.w:.8g}, not {count} of weight {w:.8g}. Restore them, or use a new store."
            )
