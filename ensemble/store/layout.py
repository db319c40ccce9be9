"""What a store holds: its axes, the record of one mock, and the variables that a record fills."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble.digests import Input

FORMAT_VERSION = 3  # of a new store. An older store keeps its format for good
POWER_UNITS = "(Mpc/h)^3"
K_UNITS = "h/Mpc"
OBSERVED = "observed"  # the folder in a store that holds the survey itself, as a store of one mock
THE_SURVEY = 0  # the number of that mock
TEXT = "|O"  # zarr's type for strings of any length


@dataclass(frozen=True)
class StoreAxes:
    """The samples, poles and bins that all mocks share. Wavenumbers are in h/Mpc, and what is unknown is NaN."""

    samples: Sequence[str]
    ells: Sequence[int]
    k_edges: np.ndarray  # n + 1 edges, or n (low, high) pairs
    modes: np.ndarray  # (sample, k)
    k_eff: np.ndarray  # (sample, k)
    k: np.ndarray | None = None  # bin centres, if they are not halfway between the edges

    def arrays(self) -> dict[str, np.ndarray]:
        """The values of the variables in STATIC, but for `mock`."""
        edges = np.asarray(self.k_edges, float)
        low, high = (edges[:-1], edges[1:]) if edges.ndim == 1 else edges.T
        # Rounding makes the centres what a user types: 0.0375, not 0.037500000000000006.
        midpoints = np.round((low + high) / 2, 14)

        shape = (len(self.samples), len(low))
        modes = np.broadcast_to(np.asarray(self.modes, float), shape)
        if np.all(modes == np.round(modes)):
            modes = modes.astype(np.int64)
        return {
            "sample": np.array(self.samples, object),
            "ell": np.array(self.ells, np.int64),
            "k": midpoints if self.k is None else np.asarray(self.k, float),
            "k_low": low,
            "k_high": high,
            "modes": modes,
            "k_eff": np.broadcast_to(np.asarray(self.k_eff, float), shape),
        }


@dataclass(frozen=True)
class Record:
    """One whole mock. MEASURED gives the meaning and the units of each field."""

    mock: int
    power: np.ndarray  # (sample, ell, k)
    shot_noise: np.ndarray  # (sample,)
    norm: np.ndarray  # (sample,)
    alpha: np.ndarray  # (sample,)
    sources: tuple[str, ...]
    seconds: float
    notes: tuple[str, ...] = ()
    data_weight: np.ndarray | None = None  # (sample,); None if it is unknown, as in an import
    inputs: tuple[Input, ...] = ()


class Variable(NamedTuple):
    """The declaration of one array of a store."""

    dims: tuple[str, ...]
    long_name: str
    units: str | None = None
    dtype: str = "<f8"
    since_format: int = 1  # stores of an earlier format lack it

    @property
    def attrs(self) -> dict[str, str]:
        attrs = {"long_name": self.long_name}
        if self.units:
            attrs["units"] = self.units
        return attrs


# What no measurement changes.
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
    "data_weight": Variable(("mock", "sample"), "sum of weight * fkp over the data", "1", since_format=2),
    "seconds": Variable(("mock",), "time taken", "s"),
    "finished": Variable(("mock",), "Unix time when stored", "s"),
    "sources": Variable(("mock",), "source files, one a line", dtype=TEXT),
    "notes": Variable(("mock",), "warnings, one a line", dtype=TEXT),
    "inputs": Variable(("mock",), "name, digest, size and dates of each file, as JSON", dtype=TEXT, since_format=3),
}
# All that has a row for each mock, in the order of writing: `done` is last.
PER_MOCK = MEASURED | {
    "checksum": Variable(("mock",), "CRC-32 of the mock's number and data", dtype="<u4"),
    "failure": Variable(("mock",), "why the mock failed", dtype=TEXT),
    "done": Variable(("mock", "sample"), "the mock is stored", dtype="|b1"),
}
