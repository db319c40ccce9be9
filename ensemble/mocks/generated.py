"""What generated galaxies and randoms have in common.

Both are a `Source`, whose docstrings say what the methods that they share with catalog files do.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Self

import numpy as np

from ensemble.catalogs.source import Source
from ensemble.mocks import cuts
from ensemble.mocks.regions import CutSky, Region
from ensemble.objects import Objects
from ensemble.ranks import SOLO, Comm

PIECE = 2**18  # objects
BYTES_AN_OBJECT = 130  # while a piece is made
BYTES_TO_CUT = 90  # more for each object of a piece


@dataclass(frozen=True)
class Generated:
    """Objects in a region, with a known density and no files.

    `select` is a condition on RA, DEC and Z. It only leaves objects out: the others are the same as without it.
    """

    region: Region
    select: str | None = field(default=None, kw_only=True)

    files = ()
    has_nbar = True
    sky_area = None
    redshift_at = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "select", cuts.checked(self.region, self.select))

    def paths(self, mock: int) -> tuple[Path, ...]:
        return ()

    def describe(self, mock: int) -> str:
        whole = self._describe_uncut(mock)
        return f"{whole}, where {self.select}" if self.select else whole

    def check(self, mock: int) -> None:
        """All was checked when the settings were made."""

    def rows(self, mock: int) -> int:
        """Those that the cut leaves out count too, as they do in files."""
        return self._uncut_rows()

    def inputs(self, mock: int) -> list[Path]:
        return []

    def memory(self) -> int:
        if not self.select:
            return self._uncut_memory()
        return self._uncut_memory() + BYTES_TO_CUT * min(self._uncut_rows(), PIECE)

    def calibrated(self, table: object) -> Self:
        return self

    def uncalibrated(self) -> Self:
        return self

    def some_positions(self, mock: int) -> np.ndarray:
        """The region's outline is known without drawing a mock."""
        if not self.select:
            return self.region.outline(cuts.OUTLINE_POINTS)
        return cuts.outline(self._sky, self.select).copy()

    def pieces(self, mock: int, comm: Comm = SOLO) -> Iterator[Objects]:
        for piece in self._uncut_pieces(mock, comm):
            if self.select:
                piece = cuts.apply(self._sky, self.select, piece)
            if len(piece.position):
                yield piece

    @property
    def _sky(self) -> CutSky:
        """The region, for the steps that a box was refused."""
        assert isinstance(self.region, CutSky)
        return self.region

    def _describe_uncut(self, mock: int) -> str:
        raise NotImplementedError

    def _uncut_rows(self) -> int:
        raise NotImplementedError

    def _uncut_memory(self) -> int:
        raise NotImplementedError

    def _uncut_pieces(self, mock: int, comm: Comm) -> Iterator[Objects]:
        raise NotImplementedError


def selected(source: Source, select: str | None) -> Source:
    """Generated galaxies or randoms with this cut in place of any that they have. None or "" is no cut."""
    if not isinstance(source, Generated):
        raise TypeError(f"Only generated sources can be cut anew, and not a {type(source).__name__}.")
    return replace(source, select=select)


def stream_seed(*labels: object) -> list[int]:
    """The seed of the stream of random numbers that these labels name."""
    digest = sha256(repr(labels).encode()).digest()
    return np.frombuffer(digest[:16], "<u4").tolist()
