"""The HDF5 files of lsstypes, which desilike and jax-power read and write: trees of groups, each named for a class."""

import io
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ensemble.errors import InputError
from ensemble.exchange import odd_poles
from ensemble.exchange.spectrum import ImportedSpectrum, join_poles, make_bins
from ensemble.hdf5_files import open_unlocked
from ensemble.statistics.assessment import FITTED_FIGURES, is_fitted
from ensemble.statistics.covariance import PERCIVAL
from ensemble.statistics.curves import curves, effective_redshifts, samples_of

if TYPE_CHECKING:
    import h5py
    import xarray as xr

POLE = "mesh2_spectrum_pole"
POLES = "mesh2_spectrum_poles"
ABOUT_FIT = ("covariance", "hartlap", "usage", "assessment", *FITTED_FIGURES)
DESILIKE_NAME = "spectrum2poles"  # of its observable of multipoles
Tree = dict[str, object]  # an HDF5 group: its arrays, texts and further groups, by name


def read_lsstypes(path: Path) -> ImportedSpectrum:
    """The spectrum in a file of one pole, or of one sample's poles. Its monopole is free of shot noise."""

    try:
        with open_unlocked(path) as file:
            return _read_poles(path, file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path} is cut short, damaged or not as lsstypes writes it ({error}).") from None


def _read_poles(path: Path, file: "h5py.File") -> ImportedSpectrum:
    kind = file["name"].asstr()[()] if "name" in file else "no lsstypes object"
    if _is_class(kind, POLE):
        return _read_pole(path, file, ell=int(file["meta/ell"][()]))
    if not _is_class(kind, POLES):
        raise InputError(f"{path} holds {kind}, not one sample's multipoles ({POLES}).")
    labels = file["labels_values"].asstr()[()]
    parts = [_read_pole(path, file[label], ell=int(label)) for label in labels]
    return join_poles([path] * len(parts), parts)


def _is_class(kind: str, name: str) -> bool:
    """Whether two names of a class are the same, with or without their underscores."""
    return kind.replace("_", "") == name.replace("_", "")


def _read_pole(path: Path, group: "h5py.Group", ell: int) -> ImportedSpectrum:
    power = group["value"][()]
    k = group["k"][()]
    noise_numerator = group["num_shotnoise"][()]
    norms = group["norm"][()]
    modes = group["nmodes"][()]
    edges = group["k_edges"][()] if "k_edges" in group else None
    edges_fit = edges is None or edges.shape == (*k.shape, 2)
    if power.shape != k.shape or modes.shape != k.shape or not edges_fit:
        raise ValueError("its arrays differ in shape")
    noise_numerator = np.broadcast_to(np.real(noise_numerator), k.shape)
    norms = np.broadcast_to(np.real(norms), k.shape)

    # Where it was given no mode counts or normalisation, lsstypes writes ones.
    has_modes = not np.all(modes == 1)
    has_norm = not np.all(norms == 1)
    bins = make_bins(path, edges=edges, k_eff=k, modes=modes if has_modes else None)
    filled = modes > 0
    shot_noise = np.nan
    norm = np.nan
    if filled.any():
        shot_noise = np.average(noise_numerator[filled] / norms[filled], weights=modes[filled])
        if has_norm:
            norm = float(np.mean(norms[filled]))
    pole = ImportedSpectrum("lsstypes", bins, {ell: power}, subtracted=True, shot_noise=shot_noise, norm=norm)
    return odd_poles.with_our_sign(pole, group)


def spectrum_bytes(vector: "xr.Dataset") -> bytes:
    """The multipoles of one sample, or a tree of several."""
    return _file_bytes(_observable(vector), _remarks(vector))


def covariance_bytes(vector: "xr.Dataset") -> bytes:
    """The covariance, with the mean as its observable.

    Likelihood codes make a Hartlap factor from the attribute `nobs`, the number of mocks. So a fitted one has none.
    """
    return _covariance_bytes(vector, _observable(vector))


def likelihood_bytes(vector: "xr.Dataset") -> bytes:
    """The same, under the label `observables`, which desilike's likelihoods need and its observables refuse."""
    by_sample = _by_sample(vector)
    labels = labels_of(list(by_sample)) if len(by_sample) > 1 else [DESILIKE_NAME]
    return _covariance_bytes(vector, _branches("observables", dict(zip(labels, by_sample.values(), strict=True))))


def _covariance_bytes(vector: "xr.Dataset", observable: Tree) -> bytes:
    tree: Tree = {"name": "covariance_matrix", "value": vector["covariance"].values, "observable": observable}
    attrs = vector.attrs
    about = {name: attrs[name] for name in ABOUT_FIT} if is_fitted(vector) else {"nobs": attrs["mocks"]}
    about |= {name: attrs[name] for name in PERCIVAL if name in attrs}
    return _file_bytes(tree, about | _remarks(vector))


def window_bytes(vector: "xr.Dataset") -> bytes:
    """Each sample has its own theory, so the matrix of several is block diagonal."""
    samples = samples_of(vector)
    window = vector["window"].transpose("bin", "ell_in", "k_in").values
    rows = window.reshape(len(window), -1)
    blocks = []
    for sample in samples:
        is_own = vector["sample"].values == sample
        blocks.append(rows * is_own[:, None])
    theory = _samples(dict.fromkeys(samples, _theory_poles(vector)))
    tree: Tree = {
        "name": "window_matrix",
        "value": np.hstack(blocks),
        "observable": _observable(vector),
        "theory": theory,
    }
    return _file_bytes(tree, _remarks(vector))


def _remarks(vector: "xr.Dataset") -> dict[str, str]:
    """The warnings and notes of the reduction, each as one text with one a line."""
    return {name: vector.attrs[name] for name in ("warnings", "notes")}


def _observable(vector: "xr.Dataset") -> Tree:
    return _samples(_by_sample(vector))


def _by_sample(vector: "xr.Dataset") -> dict[str, Tree]:
    """The power of every pole or wedge, each in its own bins, with the sample's effective redshift."""
    has_poles = "ell" in vector.coords
    leaves: dict[str, dict[int, Tree]] = defaultdict(dict)
    for curve in curves(vector):
        leaf = _measured_pole(curve.number, vector, curve.bins) if has_poles else _wedge(vector, curve.bins)
        leaves[curve.sample][curve.number] = leaf
    trees = {sample: _poles(own) if has_poles else _wedges(own) for sample, own in leaves.items()}
    for sample, z_eff in effective_redshifts(vector).items():
        for node in (trees[sample], *leaves[sample].values()):  # DESI's pipeline reads that of a pole
            node["attrs"] = {"zeff": z_eff}
    return trees


def _theory_poles(vector: "xr.Dataset") -> Tree:
    """The poles that the window takes as input, with zero power."""
    k = vector["k_in"].values
    edges = None
    if "k_in_low" in vector.coords:
        edges = np.column_stack([vector["k_in_low"], vector["k_in_high"]])
    ells = vector["ell_in"].values.tolist()
    return _poles({ell: _pole(ell, k, edges, np.zeros(len(k))) for ell in ells})


def _measured_pole(ell: int, vector: "xr.Dataset", bins: np.ndarray) -> Tree:
    """The pole in the bins at these indices. What is unknown gets the default of lsstypes."""

    def column(name: str, default: float | np.ndarray = np.nan) -> np.ndarray:
        values = vector[name].values[bins] if name in vector.variables else np.full(len(bins), np.nan)
        return np.where(np.isfinite(values), values, default)

    edges = np.column_stack([column("k_low"), column("k_high")])
    k = column("k_eff", default=column("k"))
    norm = column("norm", default=1.0)
    shot_noise = column("shot_noise", default=0) if ell == 0 else np.zeros(len(k))
    pole = _pole(ell, k, edges if np.isfinite(edges).all() else None, column("power"))
    return pole | {"num_shotnoise": shot_noise * norm, "norm": norm, "nmodes": column("modes", default=1)}


def _wedge(vector: "xr.Dataset", bins: np.ndarray) -> Tree:
    """lsstypes has no class for a spectrum's wedges, so this is its plain leaf. The edges in mu may differ by bin."""
    as_pole = _measured_pole(0, vector, bins)
    values = {name: as_pole[name] for name in ("value", "nmodes")}
    values |= {name: vector[name].values[bins] for name in ("mu_low", "mu_high")}
    coordinates: Tree = {name: as_pole[name] for name in ("k", "k_edges") if name in as_pole}
    return {"name": "leaf_base", "coords_names": ["k"], "values_names": list(values), **values, **coordinates}


def _wedges(wedges: Mapping[int, Tree]) -> Tree:
    """One sample's wedges, by number."""
    groups = {str(number): wedge for number, wedge in wedges.items()}
    return {"name": "tree_base", "labels_names": "wedges", "labels_values": list(groups), **groups}


def _pole(ell: int, k: np.ndarray, edges: np.ndarray | None, power: np.ndarray) -> Tree:
    """One pole, with the defaults of lsstypes for its shot noise, normalisation and modes."""
    values = {"value": power, "num_shotnoise": np.zeros(len(k)), "norm": np.ones(len(k)), "nmodes": np.ones(len(k))}
    pole: Tree = {
        "name": POLE,
        "coords_names": ["k"],
        "values_names": list(values),
        "meta": {"ell": ell},
        **values,
        "k": k,
    }
    if edges is not None:
        pole["k_edges"] = edges
    return pole


def _poles(poles: Mapping[int, Tree]) -> Tree:
    """One sample's poles, by ell."""
    groups = {str(ell): pole for ell, pole in poles.items()}
    return {"name": POLES, "labels_names": "ells", "labels_values": list(groups), **groups}


def _samples(samples: Mapping[str, Tree]) -> Tree:
    """One sample stands alone. Several are branches."""
    if len(samples) == 1:
        return next(iter(samples.values()))
    return _branches("samples", dict(zip(labels_of(list(samples)), samples.values(), strict=True)))


def labels_of(samples: Sequence[str]) -> list[str]:
    """The samples as lsstypes can label them: without "-", "/" or other alphabets."""
    labels = [re.sub(r"[^A-Za-z0-9_+*]", "_", name) for name in samples]
    labels_collide = len(set(labels)) < len(samples)
    has_reserved_label = any(re.fullmatch("name|attrs|meta|labels_.*", label) for label in labels)
    if labels_collide or has_reserved_label:
        raise InputError(f"lsstypes cannot label the samples {', '.join(samples)}. Export one at a time with --sample.")
    return labels


def _branches(kind: str, groups: Mapping[str, Tree]) -> Tree:
    return {
        "name": "tree_base",
        "labels_names": kind,
        "labels_values": list(groups),
        "labels_reprs": [[repr(label)] for label in groups],
        **groups,
    }


def _file_bytes(tree: Tree, attrs: Mapping[str, object]) -> bytes:
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        _fill(file, tree)
        file.attrs.update({**attrs, **odd_poles.MARK})
    return buffer.getvalue()


def _fill(group: "h5py.Group", tree: Tree) -> None:
    import h5py

    for name, value in tree.items():
        if name == "attrs":
            group.attrs.update(value)
        elif isinstance(value, dict):
            _fill(group.create_group(name, track_order=True), value)
        elif isinstance(value, str | list):
            group.create_dataset(name, data=np.array(value, object), dtype=h5py.string_dtype())
        else:
            group.create_dataset(name, data=value)
