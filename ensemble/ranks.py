"""Collective steps that work alike with an MPI communicator and without one."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
Summable = TypeVar("Summable", bound=Any)  # a number or an array


class Comm(Protocol):
    """What is asked of every communicator: mpi4py's, or SOLO."""

    @property
    def rank(self) -> int: ...

    @property
    def size(self) -> int: ...

    def allgather(self, value: T, /) -> list[T]: ...

    def alltoall(self, values: Sequence[T], /) -> list[T]: ...


class Solo:
    """Stands in for a communicator of one rank, so that a serial call starts no MPI."""

    rank = 0
    size = 1

    def allgather(self, value: T, /) -> list[T]:
        return [value]

    def alltoall(self, values: Sequence[T], /) -> list[T]:
        return list(values)


SOLO: Comm = Solo()


def as_mpi(comm: Comm) -> "MPI.Intracomm":
    """A communicator of several ranks, for the calls that only MPI has."""
    assert comm.size > 1
    return cast("MPI.Intracomm", comm)


def total(comm: Comm, value: Summable) -> Summable:
    """The sum over ranks, in rank order so that it is the same every time."""
    return cast(Summable, sum(comm.allgather(value)))


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """An error of the block on any rank is raised on all. The block itself makes no collective call."""
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    _raise_any(error, comm.allgather(error))


def in_step(comm: Comm, items: Iterable[T], blank: T) -> Iterator[T]:
    """Each rank's items, padded with `blank` to the longest run. An error on any rank is raised on all."""
    iterator = iter(items)
    while True:
        item = blank
        error = None
        try:
            item = next(iterator, blank)
        except Exception as caught:
            error = caught
        states = comm.allgather((item is blank, error))
        _raise_any(error, [their_error for _, their_error in states])
        if all(ended for ended, _ in states):
            return
        yield item


def _raise_any(own: Exception | None, everyones: list[Exception | None]) -> None:
    """Raise this rank's error, which has its traceback, or else the first of another rank."""
    for error in (own, *everyones):
        if error is not None:
            raise error
