"""The one interface of catalog files and generated mocks."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from ensemble.objects import Objects
from ensemble.ranks import SOLO, Comm
from ensemble.theory.kaiser import KaiserSpectrum


class Source(Protocol):
    """Frozen, hashable settings that give the objects of any mock."""

    def __hash__(self) -> int: ...

    @property
    def files(self) -> tuple[str, ...]:
        """The patterns of its files; none if it is generated."""

    @property
    def shared(self) -> bool:
        """Whether every mock gets the same objects."""

    @property
    def has_nbar(self) -> bool:
        """Whether the objects carry a number density."""

    @property
    def sky_area(self) -> float | None:
        """In square degrees, if n(z) is to be measured from the randoms."""

    @property
    def redshift_at(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """From distances in Mpc/h to redshifts, if the user gave redshifts."""

    @property
    def matter(self) -> Hashable | None:
        """Equal for sources that trace the same matter; None if that is not known."""

    def paths(self, mock: int) -> tuple[Path, ...]:
        """The files behind a mock."""

    def describe(self, mock: int) -> str:
        """The catalog, for messages."""

    def check(self, mock: int) -> None:
        """Raise an InputError for any fault that shows without reading the objects."""

    def rows(self, mock: int) -> int:
        """About how many objects there are, before any cut."""

    def inputs(self, mock: int) -> list[Path]:
        """The `paths`, and all other files from which the objects are read. Small tables count as settings."""

    def memory(self) -> int:
        """The peak bytes that making the objects takes, on one rank alone."""

    def kaiser(self) -> KaiserSpectrum | None:
        """The model that the objects follow, if it is known."""

    def calibrated(self, table: Mapping[str, Sequence[float]] | None) -> "Source":
        """This source with the n(z) that `calibrate` measured, if it takes its n(z) from the randoms."""

    def uncalibrated(self) -> "Source":
        """This source as far as it can be read before its n(z) is measured."""

    def some_positions(self, mock: int) -> np.ndarray:
        """Positions (n, 3) in Mpc/h that show where the objects lie, found within seconds."""

    def pieces(self, mock: int, comm: Comm = SOLO) -> Iterator[Objects]:
        """This rank's share of a mock, in pieces of bounded size.

        Ranks may get different numbers of pieces, so any collective call comes before the first.
        """
