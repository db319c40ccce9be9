"""The user's own models: a Python function, or a table of derivatives."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from ensemble.errors import InputError
from ensemble.statistics.vector import Theory
from ensemble.text import read_numbers, read_text
from ensemble.text.outline import find_outline

STEP = 1e-4  # of a central difference, relative to the parameter; absolute for one that is zero
File = str | PathLike[str]


@dataclass(frozen=True)
class Linearized:
    """Any model, as its derivatives around the fiducial values. `source` names it in errors."""

    name: str
    source: str
    fiducial: dict[str, float]
    derivatives: Theory
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Model:
    """`function(k, ell, **parameters)` gives the true P_ell on the array k; `fiducial` holds the parameters.

    For several samples, the function takes the keyword `sample` too. `steps` overrides the steps of the central
    differences, which are 1e-4 of each value.
    """

    function: Callable[..., np.ndarray]
    fiducial: Mapping[str, float]
    steps: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Derivatives:
    """A text table of dP_ell/dp, whose header names `ell`, `k` and the parameters; or {sample: table}."""

    table: File | Mapping[str, File]


def linearize_function(model: Model, samples: Sequence[str]) -> Linearized:
    by_sample = "sample" in inspect.signature(model.function).parameters
    if len(samples) > 1 and not by_sample:
        raise InputError(f"The model must tell {', '.join(samples)} apart: give its function the keyword `sample`.")
    fiducial = {name: float(value) for name, value in model.fiducial.items()}
    steps = {name: STEP * (abs(value) or 1) for name, value in fiducial.items()} | dict(model.steps or {})
    if not fiducial or steps.keys() != fiducial.keys() or not all(0 < step < np.inf for step in steps.values()):
        raise InputError("A model needs finite fiducial values by name; its steps must be positive, by the same names.")

    def derivatives(sample: str, ells: np.ndarray, k: np.ndarray) -> np.ndarray:
        def poles(name: str, step: float) -> np.ndarray:
            arguments = fiducial | {name: fiducial[name] + step} | ({"sample": sample} if by_sample else {})
            values = [np.asarray(model.function(k.copy(), int(ell), **arguments)) for ell in ells]
            if any(value.shape not in ((), k.shape) or value.dtype.kind not in "fiu" for value in values):
                raise InputError("The model's function must return real numbers, one for each k, at every ell.")
            return np.array([np.broadcast_to(value, k.shape) for value in values], float)

        return np.array([(poles(name, step) - poles(name, -step)) / (2 * step) for name, step in steps.items()])

    return Linearized(getattr(model.function, "__name__", "function"), "The model", fiducial, derivatives)


def linearize_table(model: Derivatives, samples: Sequence[str], measured: np.ndarray) -> Linearized:
    """Interpolate linearly in k. Tables share the parameters that they name alike."""
    if not isinstance(model.table, Mapping) and len(samples) > 1:
        raise InputError(
            f"Each of the samples {', '.join(samples)} needs its derivatives: give --derivatives SAMPLE=FILE for each."
        )
    paths = model.table if isinstance(model.table, Mapping) else {samples[0]: model.table}
    if missing := [sample for sample in samples if sample not in paths]:
        raise InputError(f"Sample {missing[0]} has no table of derivatives. Add --derivatives {missing[0]}=FILE.")
    tables, notes = {sample: read_derivatives(paths[sample]) for sample in samples}, []
    for sample, (ell, _, _) in tables.items():
        lacking = np.setdiff1d(measured, ell)
        if needed := np.intersect1d(lacking, (0, 2, 4)).tolist():
            raise InputError(f"{paths[sample]} has no rows for ell = {needed[0]}. Add them, or choose poles by --ells.")
        notes.append(f"{paths[sample]} has ell = {', '.join(map(str, np.unique(ell)))}; other poles count as constant.")
    names = list(dict.fromkeys(name for _, _, columns in tables.values() for name in columns))

    def derivatives(sample: str, ells: np.ndarray, k: np.ndarray) -> np.ndarray:
        row_ell, row_k, columns = tables[sample]
        slopes = np.zeros((len(names), len(ells), len(k)))
        for index in np.flatnonzero(np.isin(ells, row_ell)):
            rows = row_ell == ells[index]
            inside = (k >= row_k[rows][0] * (1 - 1e-5)) & (k <= row_k[rows][-1] * (1 + 1e-5))
            for name, column in columns.items():
                slopes[names.index(name), index] = np.where(inside, np.interp(k, row_k[rows], column[rows]), np.nan)
        return slopes

    source = " or ".join(dict.fromkeys(str(paths[sample]) for sample in samples))
    return Linearized("table", source, dict.fromkeys(names, np.nan), derivatives, notes)


def read_derivatives(path: File) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The columns ell and k, and each parameter's by name, in rows sorted by ell and k."""
    rows = read_numbers(str(path))
    columns = dict(zip(_header(path, rows.shape[1]), rows.T, strict=True))
    if not np.isfinite(rows).all():
        raise InputError(f"{path} holds NaN or infinite values. Remove those rows.")
    ell, k = columns.pop("ell"), columns.pop("k")
    if (ell != np.round(ell)).any() or ell.min() < 0 or ell.max() > 1000 or k.min() < 0:
        raise InputError(f"{path}: ell must be a pole, such as 0, 2 or 4, and k positive. Are the columns in order?")
    order = np.lexsort((k, ell))
    ell, k = ell[order].astype(int), k[order]
    if (twice := (np.diff(ell) == 0) & (np.diff(k) == 0)).any():
        raise InputError(f"{path} has two rows for ell = {ell[1:][twice][0]}, k = {k[1:][twice][0]:g}. Keep one.")
    return ell, k, {name: column[order] for name, column in columns.items()}


def _header(path: File, width: int) -> list[str]:
    """The names in the last line above the numbers that has both ell and k. Units in brackets are dropped."""
    lines = read_text(str(path)).split("\n")
    outline = find_outline(str(path), lines)
    dialect, start = outline.dialect, outline.start
    for line in reversed(lines[:start]):
        line = re.sub(r"(?<=\bk) ?(\[[^]]*\]|\([^)]*\))", "", line.lstrip("#%!/ \t"), flags=re.I)
        fields = [field for field in dialect.fields(line) if field]
        fields = fields if len(fields) == width else line.split()
        names = [{"ell": "ell", "l": "ell", "k": "k"}.get(field.lower(), field) for field in fields]
        if {"ell", "k"} < set(names) and len(set(names)) == len(names) == width:
            return names
    raise InputError(
        f"{path} needs a header with a different name for each of its {width} columns: "
        'ell, k and the parameters, as in "ell k b1 f".'
    )
