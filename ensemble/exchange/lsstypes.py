"""The HDF5 files of lsstypes, which desilike and jax-power read and write: trees of groups, each named for a class."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.errors import InputError
from ensemble.exchange.spectrum import ImportedSpectrum, join_poles, make_bins

if TYPE_CHECKING:
    import xarray as xr

POLE, POLES = "mesh2_spectrum_pole", "mesh2_spectrum_poles"
Tree = dict[str, Any]


def read_lsstypes(path: Path) -> ImportedSpectrum:
    import h5py

    try:
        with h5py.File(path) as file:
            kind = file["name"].asstr()[()] if "name" in file else "no lsstypes object"
            if kind.replace("_", "") == POLE.replace("_", ""):
                return _read_pole(path, file, int(file["meta/ell"][()]))
            if kind.replace("_", "") != POLES.replace("_", ""):
                raise InputError(f"{path} holds {kind}, not one sample's multipoles ({POLES}).")
            parts = [_read_pole(path, file[label], int(label)) for label in file["labels_values"].asstr()[()]]
            return join_poles([path] * len(parts), parts)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path} is cut short, damaged or not as lsstypes writes it ({error}).") from None


def _read_pole(path: Path, group: Any, ell: int) -> ImportedSpectrum:
    value, k, shot, norm, modes = (group[name][()] for name in ("value", "k", "num_shotnoise", "norm", "nmodes"))
    edges = group["k_edges"][()] if "k_edges" in group else None
    if value.shape != k.shape or modes.shape != k.shape or (edges is not None and edges.shape != (*k.shape, 2)):
        raise ValueError("its arrays differ in shape")
    shot, norm, filled = *(np.broadcast_to(np.real(one), k.shape) for one in (shot, norm)), modes > 0
    # Where it was given no mode counts or normalisation, lsstypes writes ones.
    return ImportedSpectrum(
        "lsstypes",
        make_bins(path, None, edges, k, None if np.all(modes == 1) else modes),
        {ell: value},
        subtracted=True,
        shot_noise=np.average(shot[filled] / norm[filled], weights=modes[filled]) if filled.any() else np.nan,
        norm=np.nan if np.all(norm == 1) or not filled.any() else float(np.mean(norm[filled])),
    )


def write_spectrum(path: Path, vector: "xr.Dataset") -> None:
    """The multipoles of one sample, or a tree of several."""
    _write(path, _observable(vector), _remarks(vector))


def write_covariance(path: Path, vector: "xr.Dataset") -> None:
    """The covariance, with the mean as its observable and the number of mocks as `nobs`."""
    tree = {"name": "covariance_matrix", "value": vector["covariance"].values, "observable": _observable(vector)}
    _write(path, tree, {"nobs": vector.attrs["mocks"], **_remarks(vector)})


def write_window(path: Path, vector: "xr.Dataset") -> None:
    """Each sample has its own theory, so the matrix of several is block diagonal."""
    samples = _distinct(vector["sample"].values)
    window = vector["window"].transpose("bin", "ell_in", "k_in").values
    rows = window.reshape(len(window), -1)
    matrix = np.hstack([rows * (vector["sample"].values == sample)[:, None] for sample in samples])
    k = vector["k_in"].values
    edges = np.column_stack([vector["k_in_low"], vector["k_in_high"]]) if "k_in_low" in vector.coords else None
    poles = _poles({ell: _pole(ell, k, edges, np.zeros(len(k))) for ell in vector["ell_in"].values.tolist()})
    theory = _samples(dict.fromkeys(samples, poles))
    tree = {"name": "window_matrix", "value": matrix, "observable": _observable(vector), "theory": theory}
    _write(path, tree, _remarks(vector))


def _remarks(vector: "xr.Dataset") -> dict[str, str]:
    """The warnings and notes of the reduction, each as one text with one a line."""
    return {name: vector.attrs[name] for name in ("warnings", "notes")}


def _observable(vector: "xr.Dataset") -> Tree:
    """The power of every sample and pole. Each pole has its own bins."""
    sample, ell = vector["sample"].values, vector["ell"].values
    samples = {}
    for name in _distinct(sample):
        own = sample == name
        poles = {order: _measured(order, vector, own & (ell == order)) for order in _distinct(ell[own])}
        samples[name] = _poles(poles)
    return _samples(samples)


def _measured(ell: int, vector: "xr.Dataset", rows: np.ndarray) -> Tree:
    """The pole in the bins that the mask `rows` chooses. What is unknown gets the default of lsstypes."""

    def column(name: str, default: Any) -> np.ndarray:
        values = vector[name].values[rows] if name in vector.variables else np.full(rows.sum(), np.nan)
        return np.where(np.isfinite(values), values, default)

    edges = np.column_stack([column("k_low", np.nan), column("k_high", np.nan)])
    k = column("k_eff", column("k", np.nan))
    norm = column("norm", 1.0)
    shot_noise = column("shot_noise", 0) if ell == 0 else np.zeros(len(k))
    pole = _pole(ell, k, edges if np.isfinite(edges).all() else None, column("power", np.nan))
    return pole | {"num_shotnoise": shot_noise * norm, "norm": norm, "nmodes": column("modes", 1)}


def _pole(ell: int, k: np.ndarray, edges: np.ndarray | None, value: np.ndarray) -> Tree:
    values = {"value": value, "num_shotnoise": np.zeros(len(k)), "norm": np.ones(len(k)), "nmodes": np.ones(len(k))}
    names = {"name": POLE, "coords_names": ["k"], "values_names": list(values), "meta": {"ell": ell}}
    return names | values | {"k": k} | ({} if edges is None else {"k_edges": edges})


def _poles(poles: Mapping[int, Tree]) -> Tree:
    groups = {str(ell): pole for ell, pole in poles.items()}
    return {"name": POLES, "labels_names": "ells", "labels_values": list(groups), **groups}


def _samples(samples: Mapping[str, Tree]) -> Tree:
    """One sample stands alone. Several are branches, whose labels cannot hold "-", "/" or other alphabets."""
    if len(samples) == 1:
        return next(iter(samples.values()))
    groups = {re.sub(r"[^A-Za-z0-9_+*]", "_", name): tree for name, tree in samples.items()}
    if len(groups) < len(samples) or any(re.fullmatch("name|attrs|meta|labels_.*", label) for label in groups):
        raise InputError(f"lsstypes cannot label the samples {', '.join(samples)}. Export one at a time with --sample.")
    labels = {"labels_names": "samples", "labels_values": list(groups), "labels_reprs": [[repr(s)] for s in groups]}
    return {"name": "tree_base", **labels, **groups}


def _distinct(values: np.ndarray) -> list[Any]:
    return list(dict.fromkeys(values.tolist()))


def _write(path: Path, tree: Tree, attrs: Mapping[str, Any]) -> None:
    import h5py

    def fill(group: h5py.Group, tree: Tree) -> None:
        for name, value in tree.items():
            if isinstance(value, dict):
                fill(group.create_group(name, track_order=True), value)
            elif isinstance(value, str | list):
                group.create_dataset(name, data=np.array(value, object), dtype=h5py.string_dtype())
            else:
                group.create_dataset(name, data=value)

    with h5py.File(path, "w") as file:
        fill(file, tree)
        file.attrs.update(attrs)
