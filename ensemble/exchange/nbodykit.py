"""The JSON files of nbodykit's ConvolvedFFTPower, FFTPower and BinnedStatistic."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.errors import InputError
from ensemble.exchange.spectrum import ImportedSpectrum, make_bins

JsonObject = dict[str, Any]


def read_nbodykit(path: Path, text: str) -> ImportedSpectrum:
    """The spectrum in a file's text. Its monopole includes the shot noise."""
    try:
        state = json.loads(text, object_hook=_complex)
        return _spectrum(path, state)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not whole JSON ({error}). Is the file cut short?") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"{path} is JSON, but not a power spectrum as nbodykit saves it. Write it with `result.save(name)`."
        ) from None


def _complex(entry: JsonObject) -> complex | JsonObject:
    return complex(*entry["__complex__"]) if "__complex__" in entry else entry


def _spectrum(path: Path, state: JsonObject) -> ImportedSpectrum:
    binned = state.get("poles") or state.get("power") or state
    if "__data__" in binned:  # before version 0.3.5
        binned = {"data": binned, "edges": [state["edges"]]}
    if len(binned["edges"]) != 1:
        raise InputError(f"{path} holds wedges, not multipoles. Give nbodykit `poles=[0, 2, 4]`.")

    fields = _fields(binned["data"])
    edges = _edges(binned["edges"][0])
    if len(edges) != len(fields["k"]):
        raise ValueError("edges and rows differ in number")
    attrs = binned.get("attrs", {}) | state.get("attrs", {})
    return ImportedSpectrum(
        "nbodykit",
        make_bins(path, None, edges, fields["k"], fields["modes"]),
        _poles(fields),
        subtracted=False,
        shot_noise=_attribute(attrs, "shotnoise", "shot_noise"),
        norm=_attribute(attrs, "randoms.norm", "A_ran"),
        alpha=_attribute(attrs, "alpha"),
    )


def _fields(array: JsonObject) -> dict[str, np.ndarray]:
    """The columns of a structured array, which nbodykit saves row by row."""
    names = [field[0] for field in array["__dtype__"]]
    columns = zip(*array["__data__"], strict=True)
    return {name: np.array(column) for name, column in zip(names, columns, strict=True)}


def _poles(fields: dict[str, np.ndarray]) -> dict[int, np.ndarray]:
    """The fields power_0, power_2, ...; or `power`, of a spectrum averaged over angles."""
    poles = {}
    for name, values in fields.items():
        match = re.fullmatch(r"power_([0-9]{1,2})", name)
        if match:
            poles[int(match[1])] = values.astype(complex)
    return poles or {0: fields["power"].astype(complex)}


def _edges(saved: JsonObject | list[float]) -> np.ndarray:
    """The (low, high) edges of each bin."""
    edges = np.array(saved["__data__"] if isinstance(saved, dict) else saved, float)
    return np.column_stack([edges[:-1], edges[1:]])


def _attribute(attrs: JsonObject, *names: str) -> float:
    """The first of these attributes that is set, as versions name them differently; NaN if none is."""
    for name in names:
        if attrs.get(name) is not None:
            return float(attrs[name])
    return np.nan
