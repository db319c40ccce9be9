"""The Kaiser model, P(k, mu) = (b1 sigma8 + f sigma8 mu^2)^2 P_lin(k) / sigma8^2, and its table of linear power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ensemble.errors import InputError
from ensemble.statistics.models import Linearized
from ensemble.text import read_numbers

NAMES = ("b1_sigma8", "f_sigma8")
# The multipoles of 1, mu^2 and mu^4.
MU_POWERS = {0: (1, 1 / 3, 1 / 5), 2: (0, 2 / 3, 4 / 7), 4: (0, 0, 8 / 35)}
TAILS = 0.005  # the share of sigma8^2 that may lie beyond a table's ends


@dataclass(frozen=True)
class Kaiser:
    """The built-in model. What is left out comes from the store of a generated campaign.

    `linear_power` is a file of k [h/Mpc] and P [(Mpc/h)^3], or those two arrays. A parameter given as one number
    is shared by all samples; given as {sample: number}, each sample has its own, named as in "b1_sigma8[z1]".
    """

    linear_power: str | PathLike[str] | Sequence[Any] | np.ndarray | None = None
    b1_sigma8: float | Mapping[str, float] | None = None
    f_sigma8: float | Mapping[str, float] | None = None


@dataclass(frozen=True)
class LinearPower:
    """P_lin / sigma8^2, interpolated in the logarithms; NaN beyond the table."""

    name: str
    k: np.ndarray
    shape: np.ndarray

    def __call__(self, k: np.ndarray) -> np.ndarray:
        inside = (k >= self.k[0] * (1 - 1e-9)) & (k <= self.k[-1] * (1 + 1e-9))
        values = np.interp(np.log(np.where(inside, k, self.k[0])), np.log(self.k), np.log(self.shape))
        return np.where(inside, np.exp(values), np.nan)


def kaiser_poles(ells: np.ndarray, a: Sequence[float], b: Sequence[float]) -> np.ndarray:
    """The multipoles of (a0 + a1 mu^2) (b0 + b1 mu^2). Odd ones, and those above 4, are zero."""
    return np.array([np.dot(MU_POWERS.get(ell, (0, 0, 0)), np.convolve(a, b)) for ell in ells])


def sigma8_squared(power: LinearPower) -> float:
    """The variance in spheres of 8 Mpc/h: the integral over ln k of k^3 P W(8 k)^2 / (2 pi^2)."""
    k = np.geomspace(power.k[0], power.k[-1], 4096)
    x = np.maximum(8 * k, 1e-3)
    top_hat = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    return float(np.trapezoid(k**3 * power(k) * top_hat**2, np.log(k)) / (2 * np.pi**2))


def load_linear_power(table: Any) -> LinearPower:
    name, (k, power) = _columns(table)
    if (bad := ~(np.isfinite(k + power) & (k > 0) & (power > 0))).any():
        raise InputError(f"{name}: k = {k[bad][0]:g} has P = {power[bad][0]:g}. Both must be positive, not logarithms.")
    k, power = np.unique([k, power], axis=1)
    if (twice := np.diff(k) == 0).any():
        raise InputError(f"{name} gives k = {k[1:][twice][0]:g} two values. Keep one redshift, with k in column 1.")
    variance = sigma8_squared(LinearPower(name, k, power))
    ends = k[[0, -1]] ** 3 * power[[0, -1]] / (2 * np.pi**2)
    tails = (ends[0] + ends[1] * 4.5 / (8 * k[-1]) ** 4) / 3  # were P flat beyond the low end, and k^-2 beyond the high
    if k[0] > 0.02 or k[-1] < 0.5 or tails > TAILS * variance:
        raise InputError(
            f"{name} runs from k = {k[0]:g} to {k[-1]:g} h/Mpc, too short to integrate sigma8. "
            "Give a table from 0.001 to 2 h/Mpc or wider, with k in column 1."
        )
    return LinearPower(name, k, power / variance)


def linearize_kaiser(model: Kaiser, samples: Sequence[str], own: Mapping[str, Any]) -> Linearized:
    """The derivatives for these samples; `own` is the store's model. "a*b" has one Kaiser factor from each."""
    factors = {sample: _factors(sample) for sample in samples}
    tracers = list(dict.fromkeys(tracer for pair in factors.values() for tracer in pair))
    own = {tracer: _own_model(own, tracer) for tracer in tracers}
    missing = [
        key
        for key, stored in zip(("linear_power", *NAMES), ("power", *NAMES), strict=True)
        if getattr(model, key) is None and any(each.get(stored) is None for each in own.values())
    ]
    if missing:
        options = " and ".join("--" + key.replace("_", "-") for key in missing)
        raise InputError(f"The Kaiser model needs {options}; only a generated campaign knows its own.")
    given = None if model.linear_power is None else load_linear_power(model.linear_power)
    shapes = {tracer: given or load_linear_power((each["k"], each["power"])) for tracer, each in own.items()}
    fiducial, names = _parameters(model, own)

    def derivatives(sample: str, ells: np.ndarray, k: np.ndarray) -> np.ndarray:
        a, b = factors[sample]
        slopes = np.zeros((len(fiducial), len(ells)))
        for varied, held in ((a, b), (b, a)):  # the product rule
            for name, unit in zip(names[varied], np.eye(2).tolist(), strict=True):
                slopes[list(fiducial).index(name)] += kaiser_poles(ells, unit, [fiducial[key] for key in names[held]])
        return np.multiply.outer(slopes, np.sqrt(shapes[a](k) * shapes[b](k)))

    shared = [name for name in NAMES if name in fiducial and len(tracers) > 1]
    notes = [f"The samples share one {' and one '.join(shared)}. For one each, give values as in {tracers[0]}=1.2,..."]
    return Linearized("Kaiser", shapes[tracers[0]].name, fiducial, derivatives, notes if shared else [])


def _parameters(model: Kaiser, own: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, list[str]]]:
    """The fiducial values by name, and the names of each tracer's two parameters."""
    fiducial: dict[str, float] = {}
    names: dict[str, list[str]] = {tracer: [] for tracer in own}
    for key in NAMES:
        given = getattr(model, key)
        values = {tracer: each[key] if given is None else _of(given, tracer) for tracer, each in own.items()}
        for tracer, value in values.items():
            if value is None:
                raise InputError(f"{key} has no value for sample {tracer}. Give one number, or one for each sample.")
            if not isinstance(value, int | float | np.number) or not abs(float(value)) < 1e6:
                raise InputError(f"{key} is {value!r}; give a finite number, such as 1.2.")
            if key == "b1_sigma8" and float(value) <= 0:
                raise InputError(f"b1_sigma8 is {value:g}; give a positive number, such as 1.2.")
        separate = len(own) > 1 and (isinstance(given, Mapping) or len(set(values.values())) > 1)
        for tracer, value in values.items():
            names[tracer].append(f"{key}[{tracer}]" if separate else key)
            fiducial[names[tracer][-1]] = float(value)
    return fiducial, names


def _factors(sample: str) -> tuple[str, str]:
    first, _, second = sample.partition("*")
    return first, second or first


def _of(value: Any, tracer: str) -> Any:
    return value.get(tracer) if isinstance(value, Mapping) else value


def _own_model(own: Mapping[str, Any], tracer: str) -> Mapping[str, Any]:
    """A store holds {sample: model}, or one model, any value of which may be {sample: value}."""
    if isinstance(own.get(tracer), Mapping) and "power" in own[tracer]:
        return own[tracer]
    return {key: _of(value, tracer) for key, value in own.items()}


def _columns(table: Any) -> tuple[str, np.ndarray]:
    if isinstance(table, str | PathLike):
        name, columns = str(table), read_numbers(str(table)).T
    else:
        try:
            name, columns = "The linear power", np.atleast_2d(np.array(table, float))
        except (TypeError, ValueError):
            raise InputError("Give the linear power as a file, or as two arrays of one length: k and P.") from None
    if columns.ndim != 2 or len(columns) != 2:
        raise InputError(f"{name} needs two columns, not {len(columns)}: k in h/Mpc, and P in (Mpc/h)^3.")
    return name, columns
