"""A choice of samples, poles, bins and mocks, made into the blocks of one data vector."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble.errors import InputError
from ensemble.statistics.spectra import Spectra, choose_bins, choose_ells, choose_mocks, choose_samples
from ensemble.statistics.variables import Variables
from ensemble.statistics.vector import (
    Block,
    Theory,
    angular_rows,
    cap_shares,
    filled_bins,
    merging,
    observe,
    whole_groups,
)
from ensemble.statistics.wedges import Wedges, delta_poles

MAX_BINS = 10_000  # a matrix of that side takes 800 MB


@dataclass(frozen=True)
class Selection:
    spectra: Spectra
    mocks: np.ndarray  # this and the next are indices into `spectra`
    samples: list[int]
    wanted: int  # the mocks chosen, done or not
    rows: dict[str, np.ndarray]  # the labels of each block's poles or wedges
    blocks: list[Block]
    windows: list[list[np.ndarray] | None]  # for each block, those of its caps
    notes: list[str]

    @property
    def windowed(self) -> bool:
        return all(self.windows)

    def coordinates(self) -> Variables:
        """The labels of every bin, and the mocks' numbers."""
        parts = []
        for block in self.blocks:
            rows, merged = len(block.angular), block.radial.shape[1]
            part = {name: np.repeat(labels, merged) for name, labels in self.rows.items()}
            part |= {name: np.tile(labels, rows) for name, labels in block.coordinates().items()}
            parts.append({"sample": np.full(rows * merged, block.name), **part})
        labels = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return labels | {"mock": self.spectra.mocks[self.mocks]}

    def predict(self, theory: Theory, name: str) -> np.ndarray:
        """A theory's data vectors (parameter, bin)."""
        return np.hstack([observe(*pair, theory, name) for pair in zip(self.blocks, self.windows, strict=True)])

    def window_variables(self) -> Variables:
        """The window of the data vector, and the wedges' response to a systematic of unit power at mu = 0."""
        variables: Variables = {}
        if any(self.windows):
            nodes = {name: values for name, (_, values) in self.spectra.window_coordinates.items()}
            shape = (len(nodes["ell_in"]), len(nodes["k_in"]))
            parts = [
                block.combine_windows(windows)
                if windows
                else np.full((len(block.angular) * block.radial.shape[1], *shape), np.nan)
                for block, windows in zip(self.blocks, self.windows, strict=True)
            ]
            variables = nodes | {"window": np.concatenate(parts) if len(parts) > 1 else parts[0]}
        if "wedge" in self.rows:
            windows = self.windows if _resolves(self.spectra, self.blocks[0].ells) else [None] * len(self.blocks)
            parts = [observe(*pair, _transverse, "") for pair in zip(self.blocks, windows, strict=True)]
            variables["response"] = np.hstack(parts)[0]
        return variables


def select(
    spectra: Spectra,
    sample: str | Sequence[str] | None,
    ells: str | Iterable[int] | None,
    k_range: Sequence[float] | None,
    mocks: str | Iterable[int] | None,
    rebin: int,
    wedges: Wedges | None,
    drop_first_wedge: bool,
) -> Selection:
    parts = choose_samples(spectra, sample)
    samples = list(dict.fromkeys(cap for caps in parts.values() for cap in caps))
    used, wanted = choose_mocks(spectra, mocks, samples)
    poles = choose_ells(spectra, ells, even=wedges is not None)
    angular, rows = angular_rows(spectra.ells[poles], wedges, drop_first_wedge)
    in_range = choose_bins(spectra, k_range)
    groups = whole_groups(in_range, rebin)

    notes, blocks = [], []
    if len(used) < wanted:
        notes.append(f"Used {len(used)} of {wanted} mocks; the rest are not done.")
    if sample is None and len(parts) > 1:
        notes.append(f"The samples {', '.join(parts)} form one data vector; --sample chooses among them.")
    if groups.size < len(in_range):
        notes.append(f"Left out the last {_bins(len(in_range) - groups.size)} in k, too few to merge by {rebin}.")
    for name, caps in parts.items():
        bins = filled_bins(spectra, used, caps, poles, groups.ravel())
        if len(empty := spectra.k[np.setdiff1d(groups, bins)]):
            listed = ", ".join(f"{k:g}" for k in empty[:6]) + ", ..." * (len(empty) > 6)
            notes.append(f"Left out {_bins(len(empty), 'empty ')} of sample {name}, at k = {listed}.")
        shares, radial = cap_shares(spectra, used, caps), merging(spectra, caps, groups, bins)
        blocks.append(Block(name, spectra, used, caps, poles, bins, shares, angular, radial))
    if (size := len(angular) * sum(block.radial.shape[1] for block in blocks)) > MAX_BINS:
        raise InputError(
            f"{size:,} bins pass the limit of {MAX_BINS:,}. Cut them with --k-range, --ells, --rebin or --sample."
        )
    windows = [block.windows() for block in blocks]
    if wedges is not None and any(windows) and not _resolves(spectra, poles):
        notes.append("The response to a systematic neglects the window, whose input poles stop below the wedges'.")
    return Selection(spectra, used, samples, wanted, rows, blocks, windows, notes)


def _resolves(spectra: Spectra, poles: np.ndarray) -> bool:
    """Whether the window takes every one of these poles as input."""
    nodes = spectra.window_coordinates
    return bool(nodes) and bool(np.isin(spectra.ells[poles], nodes["ell_in"][1]).all())


def _transverse(sample: str, ells: np.ndarray, k: np.ndarray) -> np.ndarray:
    return np.multiply.outer(delta_poles(ells), np.ones_like(k))[None]


def _bins(count: int, kind: str = "") -> str:
    return f"{count} {kind}bin{'s' * (count > 1)}"
