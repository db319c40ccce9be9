"""The Kaiser model, P(k, mu) = (b1 sigma8 + f sigma8 mu^2)^2 P_lin(k) / sigma8^2, and its table of linear power."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.statistics.models import Linearized, require_known_samples
from ensemble.theory.kaiser import kaiser_poles
from ensemble.theory.linear_power import PowerTable, eisenstein_hu_power
from ensemble.theory.linear_table import judge_shape, read_linear_power, sorted_power

NAMES = ("b1_sigma8", "f_sigma8")
BUILT_IN = "eisenstein-hu"
BUILT_IN_OMEGA_M = 0.31
ARRAYS = "The linear power"  # what errors call a table that has no file
TAILS = 0.005  # the share of sigma8^2 that may lie beyond a table's ends


@dataclass(frozen=True)
class Kaiser:
    """The built-in model. What is left out comes from the store of a generated campaign.

    `linear_power` is a file of k [h/Mpc] and P [(Mpc/h)^3], those two arrays, or an array with those two columns.
    "eisenstein-hu" takes that fit, for omega_m = 0.31 and the other parameters of Planck 2018. A parameter given as
    one number is shared by all samples; given as {sample: number}, each sample has its own, such as "b1_sigma8[z1]".
    """

    linear_power: str | PathLike[str] | Sequence[Any] | np.ndarray | None = None
    b1_sigma8: float | Mapping[str, float] | None = None
    f_sigma8: float | Mapping[str, float] | None = None


@dataclass(frozen=True)
class PowerShape:
    """The `shape` P_lin / sigma8^2 in (Mpc/h)^3, at rising `k` in h/Mpc. `name` stands for the table in errors."""

    name: str
    k: np.ndarray
    shape: np.ndarray

    def __call__(self, k: np.ndarray) -> np.ndarray:
        """The shape at any wavenumbers in h/Mpc; NaN beyond the table."""
        lowest, highest = self.k[[0, -1]]
        inside = (k >= lowest * (1 - 1e-9)) & (k <= highest * (1 + 1e-9))
        shape = PowerTable(self.k, self.shape).at(np.clip(k, lowest, highest))
        return np.where(inside, shape, np.nan)


def load_linear_power(table: object) -> PowerShape:
    """The shape of a linear spectrum, from a file of k [h/Mpc] and P [(Mpc/h)^3], or from those two arrays."""
    if isinstance(table, str) and table == BUILT_IN and not os.path.exists(table):
        return _normalised("The built-in linear power", eisenstein_hu_power(BUILT_IN_OMEGA_M))
    if isinstance(table, str | PathLike):
        path = arguments.path("linear_power", table)
        return _normalised(path, read_linear_power(path))
    linear = _from_arrays(table)
    judge_shape(ARRAYS, linear)
    return _normalised(ARRAYS, linear)


def _normalised(name: str, linear: PowerTable) -> PowerShape:
    k, power = linear
    variance = linear.sigma8() ** 2
    if k[0] > 0.02 or k[-1] < 0.5 or linear.variance_beyond() > TAILS * variance:
        raise InputError(
            f"{name} runs from k = {k[0]:g} to {k[-1]:g} h/Mpc, too short to integrate sigma8. "
            "Give a table from 0.001 to 2 h/Mpc or wider."
        )
    return PowerShape(name, k, power / variance)


def linearize_kaiser(
    model: Kaiser, samples: Sequence[str], own: Mapping[str, Any], known: Sequence[str] = ()
) -> Linearized:
    """The model's derivatives for these samples. "a*b" has one Kaiser factor from each of its tracers.

    Args:
        model: What the user gave.
        samples: The samples in use.
        own: What a generated campaign's store records: the fields of a `KaiserSpectrum`, by sample.
        known: All the store's samples, which the model may name too.

    Returns:
        dP_ell/dp in (Mpc/h)^3 around the fiducial values, for p = b1 sigma8 and f sigma8.
    """
    factors = {sample: _factors(sample) for sample in samples}
    tracers = tracers_of(samples)
    for key in NAMES:
        given = getattr(model, key)
        if isinstance(given, Mapping):
            require_known_samples(key, given, tracers_of([*samples, *known]))
    stored = {tracer: own.get(tracer, {}) for tracer in tracers}
    _require_complete(model, stored)

    if model.linear_power is None:
        shapes = {
            tracer: _normalised(ARRAYS, _from_arrays((each["k"], each["power"]))) for tracer, each in stored.items()
        }
    else:
        shapes = dict.fromkeys(tracers, load_linear_power(model.linear_power))
    fiducial, names = _parameters(model, stored)
    order = list(fiducial)

    def derivatives(sample: str, ells: np.ndarray, k: np.ndarray) -> np.ndarray:
        a, b = factors[sample]
        slopes = np.zeros((len(order), len(ells)))
        for varied, held in ((a, b), (b, a)):  # the product rule
            held_factor = [fiducial[name] for name in names[held]]
            bias_name, growth_name = names[varied]
            slopes[order.index(bias_name)] += kaiser_poles(ells, (1, 0), held_factor)
            slopes[order.index(growth_name)] += kaiser_poles(ells, (0, 1), held_factor)
        return np.multiply.outer(slopes, np.sqrt(shapes[a](k) * shapes[b](k)))

    notes = []
    shared = " and one ".join(name for name in NAMES if name in fiducial)
    if shared and len(tracers) > 1:
        notes.append(f"The samples share one {shared}. For one each, give values as in {tracers[0]}=1.2,...")
    return Linearized("Kaiser", shapes[tracers[0]].name, fiducial, derivatives, notes)


def _from_arrays(table: Any) -> PowerTable:
    """The spectrum in arrays of k and P. Masked values count as missing."""
    remedy = "a file, or two arrays of one length: k and P"
    try:
        # Stacking keeps the masks of the two arrays.
        columns = np.ma.stack(table) if isinstance(table, list | tuple) else np.ma.asarray(table)
    except (TypeError, ValueError):
        raise arguments.wrong("linear_power", table, remedy) from None
    if columns.dtype.kind not in "fiu" or columns.ndim != 2 or not columns.size:
        raise arguments.wrong("linear_power", table, remedy)
    if len(columns) != 2 and columns.shape[1] == 2:  # as np.loadtxt reads a file
        columns = columns.T
    if len(columns) != 2:
        raise InputError(f"{ARRAYS} needs two columns, not {min(columns.shape)}: k in h/Mpc, and P in (Mpc/h)^3.")

    k, power = np.ma.filled(columns.astype(float), np.nan)
    return sorted_power(ARRAYS, k, power, lambda row: f"{ARRAYS}, row {row + 1}")


def _require_complete(model: Kaiser, stored: Mapping[str, Mapping[str, Any]]) -> None:
    """Whatever the user left out, the store must know for each tracer."""
    options = []
    for key in ("linear_power", *NAMES):
        stored_key = "power" if key == "linear_power" else key
        is_stored = all(each.get(stored_key) is not None for each in stored.values())
        if getattr(model, key) is None and not is_stored:
            options.append("--" + key.replace("_", "-"))
    if options:
        raise InputError(f"The Kaiser model needs {' and '.join(options)}; only a generated campaign knows its own.")


def _parameters(model: Kaiser, stored: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, list[str]]]:
    """The fiducial values by name, and the names of each tracer's two parameters."""
    fiducial: dict[str, float] = {}
    names: dict[str, list[str]] = {tracer: [] for tracer in stored}
    for key in NAMES:
        given = getattr(model, key)
        values = {}
        for tracer, own in stored.items():
            if given is None:
                value = own[key]
            elif isinstance(given, Mapping):
                value = given.get(tracer)
            else:
                value = given
            values[tracer] = _checked_value(key, tracer, value)
        differ = isinstance(given, Mapping) or len(set(values.values())) > 1
        for tracer, value in values.items():
            name = f"{key}[{tracer}]" if differ and len(stored) > 1 else key
            names[tracer].append(name)
            fiducial[name] = value
    return fiducial, names


def _checked_value(key: str, tracer: str, value: object) -> float:
    if value is None:
        raise InputError(f"{key} has no value for sample {tracer}. Give one number, or one for each sample.")
    wanted = "a finite number, such as 1.2"
    number = arguments.number(key, value, wanted)
    if not abs(number) < 1e6:
        raise arguments.wrong(key, value, wanted)
    if key == "b1_sigma8" and number <= 0:
        raise InputError(f"b1_sigma8 is {number:g}; give a positive number, such as 1.2.")
    return number


def _factors(sample: str) -> tuple[str, str]:
    """The two tracers of a cross spectrum "a*b"; any other sample's own, twice."""
    first, _, second = sample.partition("*")
    return first, second or first


def tracers_of(samples: Sequence[str]) -> list[str]:
    """The samples that have a bias and a growth rate: a cross spectrum takes those of its two."""
    return list(dict.fromkeys(tracer for sample in samples for tracer in _factors(sample)))
