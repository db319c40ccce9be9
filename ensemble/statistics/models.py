"""The user's own models: a Python function, or a table of derivatives."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.statistics.segments import Theory
from ensemble.text.columns import K, Quantity, find_labels, listed
from ensemble.text.labels import Labels
from ensemble.text.tables import POWER, WAVENUMBER, SmallTable, first_row, read_small_table, require_h_unit

STEP = 1e-4  # of a central difference, relative to the parameter; absolute for one that is zero
ELL = Quantity("ell", ("ell|l", "pole|multipole"))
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

    k is in h/Mpc and P in (Mpc/h)^3.
    For several samples, the function takes the keyword `sample` too. `steps` overrides the steps of the central
    differences, which are 1e-4 of each value.
    """

    function: Callable[..., np.ndarray]
    fiducial: Mapping[str, float]
    steps: Mapping[str, float] | None = None


@dataclass(frozen=True)
class Derivatives:
    """A text table of dP_ell/dp, whose header names `ell`, `k` and the parameters; or {sample: table}.

    k is in h/Mpc and P in (Mpc/h)^3.
    """

    table: File | Mapping[str, File]


class DerivativeTable(NamedTuple):
    """The columns ell and k, and each parameter's dP_ell/dp by name, in rows sorted by ell and k."""

    ell: np.ndarray
    k: np.ndarray
    slopes: dict[str, np.ndarray]


def linearize_function(model: Model, samples: Sequence[str]) -> Linearized:
    """The derivatives of the user's function for these samples, by central differences."""
    if not callable(model.function):
        raise arguments.wrong("The model's function", model.function, "a function of k, ell and the parameters")
    by_sample = "sample" in inspect.signature(model.function).parameters
    if len(samples) > 1 and not by_sample:
        raise InputError(f"The model must tell {', '.join(samples)} apart: give its function the keyword `sample`.")

    fiducial = _numbers_by_name("fiducial", model.fiducial)
    steps = {name: STEP * (abs(value) or 1) for name, value in fiducial.items()}
    if model.steps is not None:
        steps |= _numbers_by_name("steps", model.steps)
    are_finite = np.isfinite([*fiducial.values(), *steps.values()]).all()
    if not fiducial or steps.keys() != fiducial.keys() or not are_finite or min(steps.values()) <= 0:
        raise InputError("A model needs finite fiducial values by name; its steps must be positive, by the same names.")

    def derivatives(sample: str, ells: np.ndarray, k: np.ndarray) -> np.ndarray:
        keywords = {**fiducial, "sample": sample} if by_sample else fiducial
        slopes = []
        for name, step in steps.items():
            above = _evaluate(model.function, ells, k, {**keywords, name: fiducial[name] + step})
            below = _evaluate(model.function, ells, k, {**keywords, name: fiducial[name] - step})
            slopes.append((above - below) / (2 * step))
        return np.array(slopes)

    return Linearized(getattr(model.function, "__name__", "function"), "The model", fiducial, derivatives)


def linearize_table(
    model: Derivatives, samples: Sequence[str], measured: np.ndarray, known: Sequence[str] = ()
) -> Linearized:
    """The derivatives in the user's tables, interpolated linearly in k. Tables share parameters of the same name.

    `measured` holds the poles in use. `known` lists all the store's samples, which the model may name too.
    """
    paths = _paths(model, samples, known)
    tables = {sample: read_derivatives(path) for sample, path in paths.items()}
    notes = []
    for sample, table in tables.items():
        lacking = [ell for ell in (0, 2, 4) if ell in measured and ell not in table.ell]
        if lacking:
            raise InputError(
                f"{paths[sample]} has no rows for ell = {lacking[0]}. Add them, or choose poles by --ells."
            )
        held = ", ".join(map(str, np.unique(table.ell)))
        notes.append(f"{paths[sample]} has ell = {held}; other poles count as constant.")
    names = list(dict.fromkeys(name for table in tables.values() for name in table.slopes))

    def derivatives(sample: str, ells: np.ndarray, k: np.ndarray) -> np.ndarray:
        table = tables[sample]
        slopes = np.zeros((len(names), len(ells), len(k)))
        for index in np.flatnonzero(np.isin(ells, table.ell)):
            rows = table.ell == ells[index]
            nodes = table.k[rows]
            inside = (k >= nodes[0] * (1 - 1e-5)) & (k <= nodes[-1] * (1 + 1e-5))
            for name, column in table.slopes.items():
                slopes[names.index(name), index] = np.where(inside, np.interp(k, nodes, column[rows]), np.nan)
        return slopes

    source = " or ".join(dict.fromkeys(paths.values()))
    return Linearized("table", source, dict.fromkeys(names, np.nan), derivatives, notes)


def read_derivatives(path: File) -> DerivativeTable:
    """A text table of derivatives, checked and sorted."""
    table = read_small_table(arguments.path("The table of derivatives", path))
    labels = _header(table)
    names = _column_names(labels)
    require_h_unit(table, names.index("k"), "k", WAVENUMBER, labels)
    for column, name in enumerate(names):
        if name not in ("ell", "k"):
            _require_h_power(table, column, labels)

    row = first_row(~np.isfinite(table.values).all(axis=1))
    if row is not None:
        raise InputError(f"{table.where(row)} holds NaN or infinite values. Remove such rows.")
    columns = dict(zip(names, table.values.T, strict=True))
    ell, k = columns.pop("ell"), columns.pop("k")
    row = first_row(~np.isin(ell, range(1001)) | (k < 0))
    if row is not None:
        raise InputError(
            f"{table.where(row)}: ell must be a pole, such as 0, 2 or 4, and k positive. Are the columns in order?"
        )

    order = np.lexsort((k, ell))
    ell, k = ell[order].astype(int), k[order]
    step = first_row((np.diff(ell) == 0) & (np.diff(k) == 0))
    if step is not None:
        raise InputError(
            f"{table.where(order[step + 1])}: the table has two rows for ell = {ell[step]}, k = {k[step]:g}. Keep one."
        )
    return DerivativeTable(ell, k, {name: column[order] for name, column in columns.items()})


def require_known_samples(key: str, given: Iterable[object], known: Sequence[str]) -> None:
    """Refuse a value for a sample that does not exist, which is most likely a misspelled one."""
    for sample in given:
        if sample not in known:
            raise InputError(f"{key} names the sample {sample!r}, but the samples are {', '.join(known)}.")


def _numbers_by_name(key: str, values: Any) -> dict[str, float]:
    """The numbers of a dictionary, or of anything else with `items`, such as a Series of pandas."""
    wanted = 'numbers by name, as in {"b1": 2.0}'
    if not callable(getattr(values, "items", None)):
        raise arguments.wrong(key, values, wanted)
    numbers = {}
    for name, value in values.items():
        if not isinstance(name, str):
            raise arguments.wrong(key, values, wanted)
        numbers[name] = arguments.number(f"{key}[{name!r}]", value)
    return numbers


def _evaluate(
    function: Callable[..., np.ndarray], ells: np.ndarray, k: np.ndarray, keywords: Mapping[str, object]
) -> np.ndarray:
    """The array (ell, k) of a function's multipoles. Masked values are NaN."""
    poles = np.empty((len(ells), len(k)))
    for index, ell in enumerate(ells):
        values = np.ma.asarray(function(k.copy(), int(ell), **keywords))
        if values.shape not in ((), k.shape) or values.dtype.kind not in "fiu":
            raise InputError("The model's function must return real numbers, one for each k, at every ell.")
        poles[index] = np.ma.filled(values.astype(float), np.nan)
    return poles


def _paths(model: Derivatives, samples: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """The file of each of the samples."""
    if not isinstance(model.table, Mapping):
        if len(samples) > 1:
            raise InputError(
                f"Each of the samples {', '.join(samples)} needs its derivatives: "
                "give --derivatives SAMPLE=FILE for each."
            )
        return {samples[0]: arguments.path("The table of derivatives", model.table)}
    for sample in samples:
        if sample not in model.table:
            raise InputError(f"Sample {sample} has no table of derivatives. Add --derivatives {sample}=FILE.")
    require_known_samples("--derivatives", model.table, list(dict.fromkeys([*samples, *known])))
    return {sample: arguments.path(f"The table of sample {sample}", model.table[sample]) for sample in samples}


def _header(table: SmallTable) -> Labels:
    """The labels in a line above the numbers that has ell, k and a parameter, each once."""

    def suffice(labels: Labels) -> bool:
        names = set(_column_names(labels))
        return {"ell", "k"} < names and len(names) == len(labels)

    labels = find_labels(table, suffice)
    if not labels:
        found = f" It names {listed(table.labels)}." if table.labels else ""
        raise InputError(
            f"{table.path} needs a header with a different name for each of its {table.values.shape[1]} columns: "
            f'ell, k and the parameters, as in "ell k b1 f".{found}'
        )
    return labels


def _column_names(labels: Labels) -> list[str]:
    """The parameters' names as they are, and "ell" and "k" however those are spelled."""
    names = [f"{label.name} {label.remark}".rstrip() for label in labels]
    for quantity in (ELL, K):
        for place in quantity.places(labels):
            names[place] = quantity.symbol
    return names


def _require_h_power(table: SmallTable, column: int, labels: Labels) -> None:
    """A parameter may have a unit of its own, as in "r_d [Mpc]", so only a volume is taken for that of P."""
    own_unit = labels[column].unit
    if not own_unit or "3" in own_unit or "\u00b3" in own_unit:
        require_h_unit(table, column, "P", POWER, labels)
