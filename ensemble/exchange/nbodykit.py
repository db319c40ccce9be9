"""The JSON files of nbodykit's ConvolvedFFTPower, FFTPower and BinnedStatistic."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.errors import InputError
from ensemble.exchange.spectrum import Measurement, make_bins


def read_nbodykit(path: Path, text: str) -> Measurement:
    try:
        return _spectrum(path, json.loads(text, object_hook=_complex))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not whole JSON ({error}). Is the file cut short?") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"{path} is JSON, but not a power spectrum as nbodykit saves it. Write it with `result.save(name)`."
        ) from None


def _complex(entry: dict[str, Any]) -> Any:
    return complex(*entry["__complex__"]) if "__complex__" in entry else entry


def _spectrum(path: Path, state: dict[str, Any]) -> Measurement:
    binned = state.get("poles") or state.get("power") or state
    if "__data__" in binned:  # before version 0.3.5
        binned = {"data": binned, "edges": [state["edges"]]}
    if len(binned["edges"]) != 1:
        raise InputError(f"{path} holds wedges, not multipoles. Give nbodykit `poles=[0, 2, 4]`.")
    names = [field[0] for field in binned["data"]["__dtype__"]]
    data = dict(zip(names, map(np.array, zip(*binned["data"]["__data__"], strict=True)), strict=True))
    poles = {int(name[6:]): data[name] for name in names if re.fullmatch(r"power_[0-9]{1,2}", name)}
    poles = {ell: values.astype(complex) for ell, values in (poles or {0: data["power"]}).items()}
    edges = binned["edges"][0]
    edges = np.array(edges["__data__"] if isinstance(edges, dict) else edges, float)
    attrs = binned.get("attrs", {}) | state.get("attrs", {})
    spectrum = Measurement(
        "nbodykit",
        make_bins(path, None, np.column_stack([edges[:-1], edges[1:]]), data["k"], data["modes"]),
        poles,
        subtracted=False,
        shot_noise=_attribute(attrs, "shotnoise", "shot_noise"),
        norm=_attribute(attrs, "randoms.norm", "A_ran"),
        alpha=_attribute(attrs, "alpha"),
    )
    if len(spectrum.bins.k) != len(data["k"]):
        raise ValueError("edges and rows differ in number")
    return spectrum


def _attribute(attrs: dict[str, Any], *names: str) -> float:
    return next((float(attrs[name]) for name in names if attrs.get(name) is not None), np.nan)
