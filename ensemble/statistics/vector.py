"""The data vector: one linear map, from stored multipoles to bins, that spectra, models and windows all go through."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ensemble.errors import InputError
from ensemble.statistics.spectra import Spectra, some_mocks
from ensemble.statistics.wedges import Wedges, wedge_matrix

# theory(sample, ells, k) gives true multipoles with shape (parameter, ell, k): NaN at a k that it does not reach.
Theory = Callable[[str, np.ndarray, np.ndarray], np.ndarray]
UNCOVERED = 1e-3  # share of a bin's window that may lie beyond a theory's reach


@dataclass(frozen=True)
class Block:
    """The part of the data vector that comes from one sample, or from several caps combined."""

    name: str
    spectra: Spectra
    mocks: np.ndarray  # this and the next three are indices into `spectra`
    caps: list[int]
    ells: np.ndarray
    bins: np.ndarray
    shares: np.ndarray  # (cap, mock): each cap's part of the summed normalisation
    angular: np.ndarray  # (pole or wedge, ell)
    radial: np.ndarray  # (cap, merged bin, stored bin)

    def project(self, cap: int, poles: np.ndarray) -> np.ndarray:
        """One cap's multipoles (..., ell, k) as bins (..., bin)."""
        merged = (poles.reshape(-1, poles.shape[-1]) @ self.radial[cap].T).reshape(*poles.shape[:-1], -1)
        return (self.angular @ merged).reshape(*poles.shape[:-2], -1)

    def combine(self, poles: Sequence[np.ndarray]) -> np.ndarray:
        """Expected multipoles of each cap as bins, weighted by the caps' mean normalisations."""
        return np.sum([self.shares[cap].mean() * self.project(cap, each) for cap, each in enumerate(poles)], axis=0)

    def combine_windows(self, windows: Sequence[np.ndarray]) -> np.ndarray:
        """As `combine`, for windows (ell, k, ell_in, k_in), which are too large to transpose: (bin, ell_in, k_in)."""
        ells, bins, *nodes = windows[0].shape
        radial = self.shares.mean(axis=1)[:, None, None] * self.radial
        merged = radial[0] @ windows[0].reshape(ells, bins, -1)
        for weights, window in zip(radial[1:], windows[1:], strict=True):
            merged += weights @ window.reshape(ells, bins, -1)
        return (self.angular @ merged.reshape(ells, -1)).reshape(-1, *nodes)

    def vectors(self) -> np.ndarray:
        """The measurements (mock, bin). Caps are weighted by each mock's own normalisations."""
        power = [_cut(self.spectra, self.mocks, sample, self.ells, self.bins) for sample in self.caps]
        return np.sum([self.shares[cap, :, None] * self.project(cap, each) for cap, each in enumerate(power)], axis=0)

    def windows(self) -> list[np.ndarray] | None:
        """Each cap's window (ell, k, ell_in, k_in), if all have one."""
        found = [self.spectra.window_of(sample, self.ells, self.bins) for sample in self.caps]
        windows = [window for window in found if window is not None]
        return windows if len(windows) == len(found) else None

    def coordinates(self) -> dict[str, np.ndarray]:
        """The wavenumbers and mode counts of the merged bins."""
        spectra, members = self.spectra, self.radial[0] > 0
        cut = np.ix_(np.array(self.caps), self.bins)
        low = np.where(members, spectra.k_low[self.bins], np.inf).min(axis=1)
        high = np.where(members, spectra.k_high[self.bins], -np.inf).max(axis=1)
        centres = members @ spectra.k[self.bins] / members.sum(axis=1)
        return {
            "k": np.where(np.isfinite(low + high) & (members.sum(axis=1) > 1), (low + high) / 2, centres),
            "k_eff": np.einsum("c,cmk,ck->m", self.shares.mean(axis=1), self.radial, spectra.k_eff[cut]),
            "k_low": low,
            "k_high": high,
            "modes": members @ spectra.modes[cut].sum(axis=0),
        }


def angular_rows(ells: np.ndarray, wedges: Wedges | None, drop_first: bool) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The matrix (row, ell) that gives the poles or wedges of the data vector, and the labels of its rows."""
    if wedges is None:
        if drop_first:
            raise InputError("There is no first wedge to drop: choose wedges too, such as --wedges nonuniform.")
        return np.eye(len(ells)), {"ell": ells}
    edges, matrix = wedge_matrix(ells, wedges)
    rows = np.arange(int(bool(drop_first)), len(matrix))
    if not len(rows):
        raise InputError("Dropping the first wedge leaves none. Use more poles, or more wedges.")
    return matrix[rows], {"wedge": rows, "mu_low": edges[rows], "mu_high": edges[rows + 1]}


def whole_groups(bins: np.ndarray, rebin: int) -> np.ndarray:
    """The bins in rows of `rebin` neighbours, without those left over at high k."""
    if not isinstance(rebin, Integral) or not 1 <= rebin <= len(bins):
        raise InputError(f"rebin is {rebin}; give a whole number from 1 to {len(bins)}, the bins in the k range.")
    return bins[: len(bins) // rebin * rebin].reshape(-1, rebin)


def filled_bins(spectra: Spectra, mocks: np.ndarray, caps: list[int], ells: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The bins that are not empty in any cap. A value that only some mocks lack is refused."""
    filled = np.ones(len(bins), bool)
    for sample in caps:
        name, missing = spectra.samples[sample], ~np.isfinite(_cut(spectra, mocks, sample, ells, bins))
        absent = missing.all(axis=0)
        filled &= ~absent.any(axis=0) & (spectra.modes[sample, bins] != 0)
        if absent.all(axis=1).any() and not absent.all():
            ell = spectra.ells[ells[absent.all(axis=1).argmax()]]
            raise InputError(f"Sample {name} has no values for pole {ell}. Choose the other poles with --ells.")
        if not filled.any():
            raise InputError(f"Every chosen bin of sample {name} is empty. Widen the k range.")
        if (holes := missing.any(axis=1) & filled).any():
            raise InputError(
                f"Sample {name} is NaN or infinite at k = {spectra.k[bins[holes.any(axis=0).argmax()]]:g} in mock "
                f"{some_mocks(spectra.mocks[mocks[holes.any(axis=1)]])}, where other mocks have values. "
                "Leave out those mocks with --mocks, or that bin with --k-range."
            )
    return bins[filled]


def cap_shares(spectra: Spectra, mocks: np.ndarray, caps: list[int]) -> np.ndarray:
    """P = sum of I P over the caps, over the sum of I: the weights (cap, mock)."""
    if len(caps) == 1:
        return np.ones((1, len(mocks)))
    norms = spectra.norm[mocks][:, caps].T
    if not (np.isfinite(norms) & (norms > 0)).all():
        names = [spectra.samples[cap] for cap in caps]
        raise InputError(
            f"Caps are combined by their normalisations, which the store lacks for {'+'.join(names)}. "
            f"Use them side by side, with --sample {','.join(names)}."
        )
    return norms / norms.sum(axis=0)


def merging(spectra: Spectra, caps: list[int], groups: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The means (cap, merged bin, stored bin) over the modes of each group; by shell volume where modes are unknown."""
    members = (groups[:, :, None] == bins).any(axis=1)
    members = members[members.any(axis=1)]
    shells = (spectra.k_high**3 - spectra.k_low**3)[bins]
    shells = shells if np.isfinite(shells).all() else np.maximum(spectra.k[bins] ** 2, 1e-30)
    modes = spectra.modes[caps][:, bins]
    weights = members * np.where(np.isfinite(modes).all(axis=1, keepdims=True), modes, shells)[:, None]
    return weights / weights.sum(axis=2, keepdims=True)


def observe(block: Block, windows: list[np.ndarray] | None, theory: Theory, name: str) -> np.ndarray:
    """What a theory predicts (parameter, bin): through the caps' windows, or else at k_eff."""
    spectra, predicted = block.spectra, []
    for cap, sample in enumerate(block.caps):
        k = spectra.k_eff[sample, block.bins]
        if windows is None:
            poles = theory(spectra.samples[sample], spectra.ells[block.ells], k)
            needed = k[~np.isfinite(poles).all(axis=(0, 1))]
        else:
            ell_in, k_in = (spectra.window_coordinates[key][1] for key in ("ell_in", "k_in"))
            true = theory(spectra.samples[sample], ell_in.astype(int), k_in)
            known = np.asarray(np.isfinite(true).all(axis=(0, 1)))
            needed = _beyond(windows[cap], k_in, known)
            poles = np.tensordot(np.where(known, true, 0), windows[cap], axes=((1, 2), (2, 3)))
        if len(needed):
            raise InputError(
                f"{name} has no value at k = {needed[0]:.4g}{f' to {needed[-1]:.4g}' if len(needed) > 1 else ''} "
                f"h/Mpc, which the {'bins need' if windows is None else 'window needs'}. "
                "Extend it, or narrow the k range."
            )
        predicted.append(poles)
    return block.combine(predicted)


def _beyond(window: np.ndarray, k_in: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The nodes that lack a theory, if any bin draws much on them."""
    if known.all():
        return np.empty(0)
    weight = np.abs(window).sum(axis=(0, 2))
    share = weight[:, ~known] / weight.sum(axis=1, keepdims=True)
    return k_in[~known][share.any(axis=0)] if share.sum(axis=1).max() > UNCOVERED else np.empty(0)


def _cut(spectra: Spectra, mocks: np.ndarray, sample: int, ells: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return spectra.power[mocks, sample].take(ells, axis=1).take(bins, axis=2)
