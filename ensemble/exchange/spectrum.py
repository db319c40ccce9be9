"""One file's multipoles, in the same terms whatever code wrote them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ensemble.errors import InputError

TOLERANCE = 1e-5  # relative, between wavenumbers that count as the same
SUBTRACTED = "The shot noise is subtracted from the monopole."  # in the header of a text export


@dataclass(frozen=True)
class Bins:
    """Centres `k`, (low, high) `edges`, mean wavenumbers and mode counts. What is unknown is NaN."""

    k: np.ndarray
    edges: np.ndarray
    k_eff: np.ndarray
    modes: np.ndarray

    def difference(self, other: "Bins") -> str | None:
        """How these bins differ from the other's, in words; None if they are the same."""
        if len(self.k) != len(other.k):
            return f"{len(self.k)} k bins, not {len(other.k)}"
        for name, mine, theirs in (("centre", self.k, other.k), ("edge", self.edges, other.edges)):
            differs = np.abs(mine - theirs) > TOLERANCE * np.maximum(np.abs(theirs), 1e-3 * other.k[-1])
            if differs.any():
                return f"a k bin {name} at {mine[differs][0]:.8g}, not {theirs[differs][0]:.8g}"
        return None


@dataclass(frozen=True)
class Measurement:
    """`subtracted` says whether the monopole is free of shot noise; None if the format does not tell."""

    format: str
    bins: Bins
    poles: Mapping[int, np.ndarray]
    subtracted: bool | None
    shot_noise: float = np.nan
    norm: float = np.nan
    alpha: float = np.nan
    assumed: tuple[str, ...] = ()

    @property
    def ells(self) -> list[int]:
        return sorted(self.poles)

    @property
    def power(self) -> np.ndarray:
        """(ell, k), real: odd poles give their imaginary part, and empty bins are NaN."""
        parts = [np.imag(p) if ell % 2 and np.iscomplexobj(p) else np.real(p) for ell, p in sorted(self.poles.items())]
        return np.where(self.bins.modes == 0, np.nan, np.array(parts, float))

    def less_shot_noise(self, shot_noise: float) -> "Measurement":
        poles = {ell: values - shot_noise * (ell == 0) for ell, values in self.poles.items()}
        return replace(self, poles=poles, shot_noise=shot_noise, subtracted=True)


def make_bins(
    path: Path,
    k: ArrayLike | None = None,
    edges: ArrayLike | None = None,
    k_eff: ArrayLike | None = None,
    modes: ArrayLike | None = None,
) -> Bins:
    """Bins from what a file gives. One wavenumber a bin serves both as its centre and as `k_eff`."""
    if k is None:
        k = k_eff if edges is None else np.round(np.mean(np.asarray(edges, float), axis=1), 14)
    centres = np.asarray(k, float)
    if centres.ndim != 1 or not len(centres):
        raise InputError(f"{path} holds no k bins.")
    wrong = ~np.isfinite(centres) | (centres < 0) | (np.diff(centres, prepend=-1) <= 0)
    if wrong.any():
        raise InputError(
            f"{path}: k must rise from row to row, but row {wrong.argmax() + 1} has {centres[wrong][0]:g}. "
            "A file holds one spectrum, with a column for each multipole; --columns says which column is k."
        )
    counts = np.full(len(centres), np.nan) if modes is None else np.asarray(modes, float)
    means = np.where(counts == 0, np.nan, centres if k_eff is None else np.asarray(k_eff, float))
    return Bins(centres, even_edges(centres) if edges is None else np.asarray(edges, float), means, counts)


def even_edges(k: np.ndarray) -> np.ndarray:
    """The edges of evenly spaced centres; NaN for any others."""
    step = (k[-1] - k[0]) / (len(k) - 1) if len(k) > 2 else np.nan
    if not (np.allclose(np.diff(k), step, rtol=1e-3, atol=0) and k[0] > 0.499 * step):
        return np.full((len(k), 2), np.nan)
    edges = np.round(k[0] + step * (np.arange(len(k) + 1) - 0.5), 14).clip(0)
    return np.column_stack([edges[:-1], edges[1:]])


def join_poles(paths: Sequence[Path], parts: Sequence[Measurement]) -> Measurement:
    """One mock from files that each hold some of its multipoles."""
    homes: dict[int, Path] = {}
    for path, part in zip(paths, parts, strict=True):
        if difference := part.bins.difference(parts[0].bins):
            raise InputError(f"{path} has {difference} as in {paths[0]}. A mock's poles must share their bins.")
        for ell in part.poles:
            if homes.setdefault(ell, path) != path:
                raise InputError(
                    f"{homes[ell]} and {path} both hold P{ell} of one mock. Put {{mock}} where the mock's number is, "
                    "and make the pattern match each multipole once."
                )
    lowest = min(parts, key=lambda part: part.ells[0])
    return replace(lowest, poles={ell: values for part in parts for ell, values in part.poles.items()})
