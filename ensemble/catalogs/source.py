"""The one interface of catalog files and generated mocks."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from ensemble.objects import Objects


class Source(Protocol):
    """Frozen, hashable settings that give the objects of any mock."""

    @property
    def shared(self) -> bool:
        """Whether every mock gets the same objects."""

    @property
    def has_nbar(self) -> bool:
        """Whether the objects carry a number density."""

    def paths(self, mock: int) -> tuple[Path, ...]:
        """The files behind a mock; none for a generated one."""

    def describe(self, mock: int) -> str:
        """The catalog, for messages."""

    def rows(self, mock: int) -> int:
        """About how many objects there are, before any cut."""

    def pieces(self, mock: int, comm: Any = None) -> Iterator[Objects]:
        """This rank's share of a mock, in pieces of bounded size; all of it without a communicator.

        Ranks may get different numbers of pieces, so any collective call comes before the first.
        """
