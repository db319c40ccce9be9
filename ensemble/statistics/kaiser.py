"""The Kaiser model, P(k, mu) = (b1 sigma8 + f sigma8 mu^2)^2 P_lin(k) / sigma8^2, and its table of linear power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.statistics.models import Linearized, require_known_samples
from ensemble.text.tables import first_row, read_linear_power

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
        """The shape in (Mpc/h)^3, at wavenumbers in h/Mpc."""
        inside = (k >= self.k[0] * (1 - 1e-9)) & (k <= self.k[-1] * (1 + 1e-9))
        log_k = np.log(np.where(inside, k, self.k[0]))
        log_shape = np.interp(log_k, np.log(self.k), np.log(self.shape))
        return np.where(inside, np.exp(log_shape), np.nan)


def kaiser_poles(ells: np.ndarray, a: Sequence[float], b: Sequence[float]) -> np.ndarray:
    """The multipoles of (a0 + a1 mu^2) (b0 + b1 mu^2). Odd ones, and those above 4, are zero."""
    coefficients = np.convolve(a, b)  # of 1, mu^2 and mu^4
    return np.array([np.dot(MU_POWERS.get(ell, (0, 0, 0)), coefficients) for ell in ells])


def sigma8_squared(power: LinearPower) -> float:
    """The variance in spheres of 8 Mpc/h: the integral over ln k of k^3 P W(8 k)^2 / (2 pi^2)."""
    k = np.geomspace(power.k[0], power.k[-1], 4096)
    x = np.maximum(8 * k, 1e-3)
    top_hat = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    integrand = k**3 * power(k) * top_hat**2
    return float(np.trapezoid(integrand, np.log(k)) / (2 * np.pi**2))


def load_linear_power(table: object) -> LinearPower:
    """The shape of a linear spectrum, from a file of k [h/Mpc] and P [(Mpc/h)^3], or from those two arrays."""
    if isinstance(table, str | PathLike):
        name = arguments.path("linear_power", table)
        columns = read_linear_power(name).values.T
    else:
        name = "The linear power"
        columns = _positive_arrays(name, table)

    (k, power), origins = np.unique(columns, axis=1, return_index=True)
    step = first_row(np.diff(k) == 0)
    if step is not None:
        row = origins[step : step + 2].max() + 1
        raise InputError(f"{name}, row {row}: k = {k[step]:g} has two values. Keep one redshift, with k in column 1.")

    variance = sigma8_squared(LinearPower(name, k, power))
    if k[0] > 0.02 or k[-1] < 0.5 or _variance_beyond(k, power) > TAILS * variance:
        raise InputError(
            f"{name} runs from k = {k[0]:g} to {k[-1]:g} h/Mpc, too short to integrate sigma8. "
            "Give a table from 0.001 to 2 h/Mpc or wider, with k in column 1."
        )
    return LinearPower(name, k, power / variance)


def linearize_kaiser(
    model: Kaiser, samples: Sequence[str], own: Mapping[str, Any], known: Sequence[str] = ()
) -> Linearized:
    """The model's derivatives for these samples. "a*b" has one Kaiser factor from each of its tracers.

    `own` is the model that the store records. `known` lists all the store's samples, which the model may name too.
    """
    factors = {sample: _factors(sample) for sample in samples}
    tracers = _tracers(samples)
    for key in NAMES:
        given = getattr(model, key)
        if isinstance(given, Mapping):
            require_known_samples(key, given, _tracers([*samples, *known]))
    stored = {tracer: _own_model(own, tracer) for tracer in tracers}
    _require_complete(model, stored)

    if model.linear_power is None:
        shapes = {tracer: load_linear_power((each["k"], each["power"])) for tracer, each in stored.items()}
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


def _variance_beyond(k: np.ndarray, power: np.ndarray) -> float:
    """What a table misses of sigma8^2, were P flat beyond its low end and falling as k^-2 beyond its high end."""
    low, high = k[[0, -1]] ** 3 * power[[0, -1]] / (2 * np.pi**2)
    mean_squared_top_hat = 4.5 / (8 * k[-1]) ** 4
    return float(low + high * mean_squared_top_hat) / 3


def _positive_arrays(name: str, table: Any) -> np.ndarray:
    """The array (2, row) of k and P. Masked values count as missing."""
    remedy = "a file, or two arrays of one length: k and P"
    try:
        # Stacking keeps the masks of the two arrays.
        columns = np.ma.stack(table) if isinstance(table, list | tuple) else np.ma.asarray(table)
    except (TypeError, ValueError):
        raise arguments.wrong("linear_power", table, remedy) from None
    if columns.dtype.kind not in "fiu" or columns.ndim != 2 or not columns.size:
        raise arguments.wrong("linear_power", table, remedy)
    if len(columns) != 2:
        raise InputError(f"{name} needs two columns, not {len(columns)}: k in h/Mpc, and P in (Mpc/h)^3.")

    values = np.ma.filled(columns.astype(float), np.nan)
    row = first_row(~(np.isfinite(values) & (values > 0)).all(axis=0))
    if row is not None:
        k, power = values[:, row]
        raise InputError(f"{name}, row {row + 1}: k = {k:g} has P = {power:g}. Both must be positive, not logarithms.")
    return values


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
            value = own[key] if given is None else _of(given, tracer)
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


def _tracers(samples: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(tracer for sample in samples for tracer in _factors(sample)))


def _of(value: Any, tracer: str) -> Any:
    """A tracer's value, of one for all or of {tracer: value}."""
    return value.get(tracer) if isinstance(value, Mapping) else value


def _own_model(own: Mapping[str, Any], tracer: str) -> Mapping[str, Any]:
    """A store holds {sample: model}, or one model, any value of which may be {sample: value}."""
    if isinstance(own.get(tracer), Mapping) and "power" in own[tracer]:
        return own[tracer]
    return {key: _of(value, tracer) for key, value in own.items()}
