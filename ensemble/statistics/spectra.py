"""A store's Dataset as plain arrays, and the choice of its samples, mocks, poles and bins."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.patterns import format_mocks, parse_mocks

DIMENSIONS = ("mock", "sample", "ell", "k")
ROUNDING = 1e-9  # a bin centre this close to a limit of the k range lies within it


@dataclass(frozen=True)
class Spectra:
    """The variables of a store, sorted along every dimension. What a store lacks is NaN, or None."""

    mocks: np.ndarray
    samples: list[str]
    ells: np.ndarray
    k: np.ndarray
    k_low: np.ndarray
    k_high: np.ndarray
    power: np.ndarray  # mock, sample, ell, k
    done: np.ndarray  # mock, sample
    norm: np.ndarray
    shot_noise: np.ndarray
    modes: np.ndarray  # sample, k
    k_eff: np.ndarray
    sources: np.ndarray | None  # mock
    window: np.ndarray | None  # sample, ell, k, ell_in, k_in
    window_coordinates: dict[str, tuple[str, np.ndarray]]
    geometry: dict[str, Any]
    kaiser: dict[str, Any]

    def window_of(self, sample: int, ells: np.ndarray, bins: np.ndarray) -> np.ndarray | None:
        """A sample's window for these indices of poles and bins, if it has one."""
        if self.window is None:
            return None
        window = self.window[sample][np.ix_(ells, bins)]
        return window if np.isfinite(window).all() else None


def unpack(store: xr.Dataset) -> Spectra:
    """Read the arrays of `open_store(path)` or `xarray.open_zarr(path)`, or of a part of either."""
    if not isinstance(store, xr.Dataset) or "power" not in store or not set(DIMENSIONS) <= set(store.coords):
        raise InputError("Give a Dataset of spectra, with power(mock, sample, ell, k), as open_store(path) returns.")
    for name in set(DIMENSIONS) - set(store.dims):  # `.sel` has left it one value
        store = store.assign_coords({name: (name, [store[name].item()])})
    for name in ("mock", "ell", "k"):
        if (np.diff(store.variables[name].values) < 0).any():
            store = store.sortby(name)

    def values(name: str, *dims: str, default: float = np.nan) -> np.ndarray:
        sizes = {dim: store.sizes[dim] for dim in dims}
        if name not in store.variables:
            return np.full(tuple(sizes.values()), default)
        variable = store.variables[name]
        return (variable if variable.dims == dims else variable.set_dims(sizes)).values

    power, k, k_eff = values("power", *DIMENSIONS), values("k", "k"), values("k_eff", "sample", "k")
    windowed = "window" in store
    nodes = {"ell_in": "ell_in", "k_in": "k_in", "k_in_low": "k_in", "k_in_high": "k_in"} if windowed else {}
    return Spectra(
        mocks=values("mock", "mock"),
        samples=[str(name) for name in values("sample", "sample")],
        ells=values("ell", "ell").astype(int),
        k=k,
        k_low=values("k_low", "k"),
        k_high=values("k_high", "k"),
        power=power.astype(float, copy=False),
        done=(values("done", "mock", "sample", default=1) == 1) & ~np.isnan(power).all(axis=(2, 3)),
        norm=values("norm", "mock", "sample"),
        shot_noise=values("shot_noise", "mock", "sample"),
        modes=values("modes", "sample", "k").astype(float),
        k_eff=np.where(np.isfinite(k_eff), k_eff, k),
        sources=values("sources", "mock") if "sources" in store else None,
        window=values("window", "sample", "ell", "k", "ell_in", "k_in") if windowed else None,
        window_coordinates={name: (dim, values(name, dim)) for name, dim in nodes.items()},
        geometry=_attribute(store, "geometry"),
        kaiser=_attribute(store, "kaiser"),
    )


def choose_samples(spectra: Spectra, sample: str | Sequence[str] | None) -> dict[str, list[int]]:
    """Each part of the data vector by name, with the indices of its samples: several for caps such as "ngc+sgc"."""
    known = spectra.samples
    if isinstance(sample, str):
        sample = [sample] if sample in known else [name.strip() for name in sample.split(",")]
    chosen: dict[str, list[int]] = {}
    for name in known if sample is None else map(str, sample):
        caps = [name] if name in known else [cap.strip() for cap in name.split("+")]
        for cap in caps:
            if cap not in known:
                raise InputError(f"The store has no sample {cap!r}. It has {', '.join(known)}.")
        chosen["+".join(caps)] = [known.index(cap) for cap in caps]
        if len(set(caps)) < len(caps):
            raise InputError(f"{name!r} joins a sample to itself. Name each cap once, as in ngc+sgc.")
    if not chosen:
        raise InputError(f"No sample is chosen. The store has {', '.join(known)}.")
    return chosen


def choose_mocks(spectra: Spectra, mocks: str | Iterable[int] | None, samples: list[int]) -> tuple[np.ndarray, int]:
    """The indices of the chosen mocks that are done in all these samples, and how many mocks were chosen."""
    wanted = np.ones(len(spectra.mocks), bool)
    if mocks is not None:
        numbers = parse_mocks(mocks) if isinstance(mocks, str) else _integers("mocks", mocks, '"1-100"')
        if unknown := set(numbers) - set(spectra.mocks.tolist()):
            raise InputError(f"The store has no mock {some_mocks(unknown)}. It has {some_mocks(spectra.mocks)}.")
        wanted = np.isin(spectra.mocks, numbers)
    used = np.flatnonzero(wanted & spectra.done[:, samples].all(axis=1))
    if not len(used):
        one = wanted.sum() == 1
        state = f"Mock {spectra.mocks[wanted][0]} is not" if one else f"None of the {wanted.sum()} mocks is"
        raise InputError(
            f"{state} done. `ensemble run` measures {'it' if one else 'them'}; `ensemble status` shows failures."
        )
    return used, int(wanted.sum())


def choose_ells(spectra: Spectra, ells: str | Iterable[int] | None, even: bool) -> np.ndarray:
    """The indices of the chosen poles; by default all, or all even ones."""
    if ells is None:
        return np.flatnonzero(spectra.ells % 2 == 0) if even else np.arange(len(spectra.ells))
    if isinstance(ells, str):
        parts = ells.replace(",", " ").split()
        if not parts or not all(part.isdecimal() and len(part) < 9 for part in parts):
            raise InputError(f"ells is {ells!r}; give whole numbers, such as 0,2,4.")
        ells = [int(part) for part in parts]
    numbers = _integers("ells", ells, "[0, 2, 4]")
    if unknown := sorted(set(numbers) - set(spectra.ells.tolist())):
        raise InputError(f"The store has no pole {unknown[0]}. It has {', '.join(map(str, spectra.ells))}.")
    return np.flatnonzero(np.isin(spectra.ells, numbers))


def choose_bins(spectra: Spectra, k_range: Sequence[float] | None) -> np.ndarray:
    """The indices of the bins whose centres lie in the range, ends included."""
    low, high = (0, np.inf) if k_range is None else k_limits(k_range)
    k = spectra.k
    bins = np.flatnonzero((k >= low * (1 - ROUNDING)) & (k <= high * (1 + ROUNDING)))
    if not len(bins):
        raise InputError(f"No bin has its centre from {low:g} to {high:g} h/Mpc. They run from {k[0]:g} to {k[-1]:g}.")
    return bins


def k_limits(k_range: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = map(float, k_range)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low <= high:
        raise InputError(f"The k range is {k_range}; give the lowest and then the highest k, such as 0.02 0.2.")
    return low, high


def some_mocks(numbers: Iterable[int], limit: int = 60) -> str:
    """Mock numbers for a message, cut short if they are many."""
    text = format_mocks(numbers)
    return text if len(text) <= limit else text[:limit].rpartition(",")[0] + ",..."


def _integers(key: str, values: Any, example: str) -> list[int]:
    numbers = np.atleast_1d(list(values) if isinstance(values, set) or hasattr(values, "__next__") else values).tolist()
    if not numbers or not all(isinstance(number, Integral) for number in numbers):
        raise InputError(f"{key} must hold whole numbers, such as {example}.")
    return numbers


def _attribute(store: xr.Dataset, name: str) -> dict[str, Any]:
    value = store.attrs.get(name)
    return (json.loads(value) if isinstance(value, str) else value) or {}
