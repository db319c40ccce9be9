"""What a store holds: its bins, the record of one mock, and the variables that a record fills."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

POWER_UNITS, K_UNITS = "(Mpc/h)^3", "h/Mpc"
TEXT = "|O"


@dataclass(frozen=True)
class Layout:
    """What all mocks share. `modes` and `k_eff` have shape (sample, k); what is unknown is NaN.

    `k_edges` holds n + 1 edges, or n (low, high) pairs. `k` is for bin centres that are not halfway between them.
    """

    samples: Sequence[str]
    ells: Sequence[int]
    k_edges: np.ndarray
    modes: np.ndarray
    k_eff: np.ndarray
    k: np.ndarray | None = None

    def coordinates(self) -> dict[str, np.ndarray]:
        """The static arrays of a store, by name."""
        edges = np.asarray(self.k_edges, float)
        low, high = (edges[:-1], edges[1:]) if edges.ndim == 1 else edges.T
        shape = (len(self.samples), len(low))
        modes = np.broadcast_to(np.asarray(self.modes, float), shape)
        return {
            "sample": np.array(self.samples, object),
            "ell": np.array(self.ells, np.int64),
            # Rounding makes the centres what a user types: 0.0375, not 0.037500000000000006.
            "k": np.round((low + high) / 2, 14) if self.k is None else np.asarray(self.k, float),
            "k_low": low,
            "k_high": high,
            "modes": modes.astype(np.int64) if np.all(modes == np.round(modes)) else modes,
            "k_eff": np.broadcast_to(np.asarray(self.k_eff, float), shape),
        }


@dataclass(frozen=True)
class Record:
    """One whole mock: `power` is (sample, ell, k), the next three are (sample,), and `notes` are its warnings."""

    mock: int
    power: np.ndarray
    shot_noise: np.ndarray
    norm: np.ndarray
    alpha: np.ndarray
    sources: tuple[str, ...]
    seconds: float
    notes: tuple[str, ...] = ()


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    units: str | None = None
    dtype: str = "<f8"

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name} | ({"units": self.units} if self.units else {})


STATIC = {
    "mock": Variable(("mock",), "mock number", dtype="<i8"),
    "sample": Variable(("sample",), "sample name", dtype=TEXT),
    "ell": Variable(("ell",), "multipole order", "1", "<i8"),
    "k": Variable(("k",), "bin centre", K_UNITS),
    "k_low": Variable(("k",), "lower bin edge", K_UNITS),
    "k_high": Variable(("k",), "upper bin edge", K_UNITS),
    "modes": Variable(("sample", "k"), "modes in the bin, counting k and -k", "1"),
    "k_eff": Variable(("sample", "k"), "mean wavenumber of the modes", K_UNITS),
}
# What a mock's checksum covers, in this order.
MEASURED = {
    "power": Variable(("mock", "sample", "ell", "k"), "power spectrum multipoles, less shot noise", POWER_UNITS),
    "shot_noise": Variable(("mock", "sample"), "shot noise", POWER_UNITS),
    "norm": Variable(("mock", "sample"), "normalisation", "(h/Mpc)^3"),
    "alpha": Variable(("mock", "sample"), "weight of the data over that of the randoms", "1"),
    "seconds": Variable(("mock",), "time taken", "s"),
    "finished": Variable(("mock",), "Unix time when stored", "s"),
    "sources": Variable(("mock",), "source files, one a line", dtype=TEXT),
    "notes": Variable(("mock",), "warnings, one a line", dtype=TEXT),
}
PER_MOCK = MEASURED | {
    "checksum": Variable(("mock",), "CRC-32 of the mock's number and data", dtype="<u4"),
    "failure": Variable(("mock",), "why the mock failed", dtype=TEXT),
    "done": Variable(("mock", "sample"), "the mock is stored", dtype="|b1"),
}
