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
class ImportedBins:
    """Centres `k`, (low, high) `edges` and mean wavenumbers, in h/Mpc, and mode counts. What is unknown is NaN."""

    k: np.ndarray
    edges: np.ndarray
    k_eff: np.ndarray
    modes: np.ndarray

    def difference(self, other: "ImportedBins") -> str | None:
        """How these bins differ from the other's, in words; None if they are the same."""
        if len(self.k) != len(other.k):
            return f"{len(self.k)} k bins, not {len(other.k)}"
        for name, mine, theirs in (("centre", self.k, other.k), ("edge", self.edges, other.edges)):
            scale = np.maximum(np.abs(theirs), 1e-3 * other.k[-1])  # an edge may be zero
            differs = np.abs(mine - theirs) > TOLERANCE * scale
            if differs.any():
                return f"a k bin {name} at {mine[differs][0]:.8g}, not {theirs[differs][0]:.8g}"
        return None


@dataclass(frozen=True)
class ImportedSpectrum:
    """The `poles` of one spectrum by ell, in (Mpc/h)^3.

    `subtracted` says whether the monopole is free of shot noise; None if the format does not tell.
    `assumed` says what else the file left open. `void_lines` numbers its rows without k and power, which have no bin.
    `warnings` are about the header, or the named ones that an export of our own carries.
    """

    format: str
    bins: ImportedBins
    poles: Mapping[int, np.ndarray]
    subtracted: bool | None
    shot_noise: float = np.nan
    norm: float = np.nan
    alpha: float = np.nan
    assumed: tuple[str, ...] = ()
    void_lines: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def ells(self) -> list[int]:
        return sorted(self.poles)

    @property
    def power(self) -> np.ndarray:
        """(ell, k), real: odd poles give their imaginary part, and empty bins are NaN."""
        parts = []
        for ell in self.ells:
            values = self.poles[ell]
            parts.append(values.imag if ell % 2 and np.iscomplexobj(values) else values.real)
        return np.where(self.bins.modes == 0, np.nan, np.array(parts, float))

    def less_shot_noise(self, shot_noise: float) -> "ImportedSpectrum":
        """This spectrum, with a shot noise in (Mpc/h)^3 taken from its monopole."""
        poles = {**self.poles, 0: self.poles[0] - shot_noise}
        return replace(self, poles=poles, shot_noise=shot_noise, subtracted=True)


def make_bins(
    path: Path,
    k: ArrayLike | None = None,
    edges: ArrayLike | None = None,
    k_eff: ArrayLike | None = None,
    modes: ArrayLike | None = None,
    rows: np.ndarray | None = None,
) -> ImportedBins:
    """Bins from what a file gives. One wavenumber a bin serves both as its centre and as `k_eff`.

    A bin that holds only k = 0 is made empty. `rows` gives each bin's row in the file, from 0, for errors to name.
    """
    if k is None:
        k = k_eff if edges is None else np.round(np.mean(np.asarray(edges, float), axis=1), 14)
    centres = np.asarray(k, float)
    if centres.ndim != 1 or not len(centres):
        raise InputError(f"{path} holds no k bins.")
    row_numbers = 1 + (np.arange(len(centres)) if rows is None else rows)
    _require_rising(path, centres, row_numbers)

    unknown = np.full(len(centres), np.nan)
    limits = even_edges(centres) if edges is None else np.asarray(edges, float)
    means = unknown if k_eff is None else np.asarray(k_eff, float)
    counts = unknown if modes is None else np.asarray(modes, float)
    wrong = (counts < 0) | np.isinf(counts)
    if wrong.any():
        raise InputError(
            f"{path}: row {row_numbers[wrong][0]} has {counts[wrong][0]:g} modes. "
            "Mend it, or say with --columns which column counts the modes."
        )

    counts = np.where(_holds_only_zero(centres, limits, means, counts), 0, counts)
    means = np.where(counts == 0, np.nan, centres if k_eff is None else means)
    return ImportedBins(centres, limits, means, counts)


def even_edges(k: np.ndarray) -> np.ndarray:
    """The (low, high) edges of evenly spaced centres; NaN for any others."""
    step = (k[-1] - k[0]) / (len(k) - 1) if len(k) > 2 else np.nan
    is_even = np.allclose(np.diff(k), step, rtol=1e-3, atol=0)
    if not (is_even and k[0] > 0.499 * step):
        return np.full((len(k), 2), np.nan)
    edges = k[0] + step * (np.arange(len(k) + 1) - 0.5)
    edges = np.round(edges, 14).clip(0)
    return np.column_stack([edges[:-1], edges[1:]])


def join_poles(paths: Sequence[Path], parts: Sequence[ImportedSpectrum]) -> ImportedSpectrum:
    """One mock from files that each hold some of its multipoles."""
    homes: dict[int, Path] = {}
    poles: dict[int, np.ndarray] = {}
    for path, part in zip(paths, parts, strict=True):
        difference = part.bins.difference(parts[0].bins)
        if difference:
            raise InputError(f"{path} has {difference} as in {paths[0]}. A mock's poles must share their bins.")
        for ell, values in part.poles.items():
            if homes.setdefault(ell, path) != path:
                raise InputError(
                    f"{homes[ell]} and {path} both hold P{ell} of one mock. Put {{mock}} where the mock's number is, "
                    "and make the pattern match each multipole once."
                )
            poles[ell] = values
    lowest = min(parts, key=lambda part: part.ells[0])  # the monopole's file has the shot noise
    warnings = dict.fromkeys(text for part in parts for text in part.warnings)
    assumed = dict.fromkeys(text for part in (lowest, *parts) for text in part.assumed)
    return replace(lowest, poles=poles, assumed=tuple(assumed), warnings=tuple(warnings))


def _require_rising(path: Path, k: np.ndarray, row_numbers: np.ndarray) -> None:
    with np.errstate(invalid="ignore"):
        wrong = ~np.isfinite(k) | (k < 0) | (np.diff(k, prepend=-1) <= 0)
    if wrong.any():
        raise InputError(
            f"{path}: k must rise from row to row, but row {row_numbers[wrong][0]} has {k[wrong][0]:g}. "
            "A file holds one spectrum, with a column for each multipole; --columns says which column is k."
        )


def _holds_only_zero(centres: np.ndarray, edges: np.ndarray, means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which bins have no mode but k = 0, which measures the mean density and not clustering."""
    negligible = 1e-9  # h/Mpc
    centred_on_zero = (centres <= negligible) & ~(counts > 1)
    # Only the first bin can reach down to zero. Where its edge is unknown, a lone mode can be no other.
    lone_mode = (counts == 1) & ~(edges[:, 0] > negligible)
    lone_mode[1:] = False
    return np.where(np.isnan(means), centred_on_zero | lone_mode, np.abs(means) <= negligible)
