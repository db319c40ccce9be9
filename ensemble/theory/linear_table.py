"""A user's table of linear power: its columns, and whether it has the shape and the units of one.

Whatever the cosmology, P rises as k^0.96 to a peak near 0.016 h/Mpc, falls about as k^-2 beyond 0.2 h/Mpc, and
oscillates in between with a period of 2 pi / (100 Mpc/h).
"""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ensemble.errors import EnsembleWarning, InputError
from ensemble.text.columns import LOGARITHM, Quantity, read_k_and_power
from ensemble.text.tables import first_row
from ensemble.theory.linear_power import PowerTable

_TRANSFER = "a transfer function. The linear power is P = A k^n_s T(k)^2: CAMB saves it as matterpower, CLASS as pk."
_DIMENSIONLESS = "the dimensionless power. Convert it with P = 2 pi^2 Delta^2 / k^3, and call the column P."
_POWER = r"(?:p|pk|pofk|ps|power(?:spectrum|spec)?)"
LINEAR_POWER = Quantity(
    "P",
    (
        rf"(?:lin(?:ear)?(?:matter)?{_POWER}p?|{_POWER}m{{0,2}}(?:l|lin|linear)k?)(?:z=?[0-9]*)?",
        rf"(?:matter)?{_POWER}(?:p|k|h3?|m|mm|matter|tot|total|delta|dd|11)?(?:z=?[0-9]*)?",
        rf"{_POWER}(?:lin)?(?:cb|cc|cdm|nw|now|nowiggles?|nobao|smooth|w|wiggles?|eh|camb|class)",
    ),
    (
        LOGARITHM,
        (r"t(?:k|f|2|m|b|c|tot|total|cdm)?(?:k2)?|transfer.*|cdm|baryon|d(?:g|b|cdm|m|tot)", _TRANSFER),
        (r"(?:delta|del|\u0394|d)[a-z]{0,6}(?:2|\u00b2|sq)[a-z]*|k(?:3|\u00b3)p.*|dimensionless.*", _DIMENSIONLESS),
        (r"kpk?", "the power times k. Divide it by k, and call the column P."),
    ),
)
_HORIZONS = np.arange(40.0, 200.0)  # the sound horizons tried, in Mpc/h
_USUAL_HORIZONS = (72, 135)  # omega_m from about 0.14 to 0.7


def read_linear_power(path: str | Path) -> PowerTable:
    """The linear spectrum in a file, checked, with k rising."""
    table, (places, _, doubt) = read_k_and_power(path, LINEAR_POWER)
    k, power = table.values[:, places].T
    linear = sorted_power(str(path), k, power, table.where)
    judge_shape(str(path), linear)
    if doubt:
        warnings.warn(doubt, EnsembleWarning, stacklevel=1)
    return linear


def sorted_power(name: str, k: np.ndarray, power: np.ndarray, where: Callable[[int], str]) -> PowerTable:
    """Positive rows in any order, sorted and each once. In errors, `name` is the table and `where` names a row."""
    row = first_row(~(np.isfinite(k) & np.isfinite(power) & (k > 0) & (power > 0)))
    if row is not None:
        raise InputError(f"{where(row)}: k = {k[row]:g} has P = {power[row]:g}. Both must be positive, not logarithms.")
    if _is_in_order(power) and not _is_in_order(k) and k.max() > power.max():
        raise InputError(f"{name}: its second column runs in order, and its first does not. Swap them: k comes first.")
    rows, origins = np.unique([k, power], axis=1, return_index=True)
    step = first_row(np.diff(rows[0]) == 0)
    if step is not None:
        later = origins[step : step + 2].max()
        raise InputError(f"{where(later)}: k = {k[later]:g} has two values. Keep one redshift.")
    return PowerTable(*rows)


def judge_shape(name: str, linear: PowerTable) -> None:
    """Refuse numbers that are plainly something else, and warn of those that are unlike a linear spectrum."""
    k, power = linear
    if k[0] > 0.02 or k[-1] < 0.5:  # too short for any use, which its users say
        return
    start = max(k[0], 0.001)
    first_slope = _slope(linear, start, 2 * start)
    last_slope = _slope(linear, 0.25, min(k[-1], 1))
    is_power_law = abs(last_slope - first_slope) < 0.05
    lacks_peak = (start <= 0.003 and first_slope < 0.3) or (start <= 0.01 and first_slope < -0.25)
    starts_at_one = 0.2 < power[0] < 1.1 and power.max() < 1.05 * power[0]

    if starts_at_one and last_slope < -1 and (lacks_peak or first_slope < 0):
        raise InputError(f"{name} falls from {power[0]:.2g} without a peak, and so is {_TRANSFER}")
    if last_slope > 0 and first_slope > max(2, last_slope + 0.5):
        raise InputError(f"{name} rises as k^{first_slope:.1f} and never falls, and so is {_DIMENSIONLESS}")
    if 1 < power.max() < 15 and -0.9 < last_slope < -0.1 and k[0] < k[power.argmax()] < 0.05:
        raise InputError(f"{name} peaks at only {power.max():.2g} and falls slowly, and so is {LOGARITHM[1]}")

    if is_power_law:  # a scale-free spectrum, made on purpose
        return
    if lacks_peak:
        doubt = f"does not rise to a peak near k = 0.016 h/Mpc, as a linear spectrum does. It may be {_TRANSFER}"
    elif last_slope > -0.5 or first_slope > 1.5:
        doubt = (
            f"goes as k^{first_slope:.1f} at low k and as k^{last_slope:.1f} at high k, where a linear spectrum goes "
            "as k and about as k^-2. Check that it holds P(k), with k in h/Mpc."
        )
    else:
        doubt = _doubt_of_oscillations(linear, last_slope)
    if doubt:
        warnings.warn(f"{name} {doubt}", EnsembleWarning, stacklevel=1)


def _is_in_order(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _slope(linear: PowerTable, low: float, high: float) -> float:
    """d ln P / d ln k between two wavenumbers."""
    at_low, at_high = np.interp(np.log([low, high]), np.log(linear.k), np.log(linear.power))
    return float((at_high - at_low) / np.log(high / low))


def _doubt_of_oscillations(linear: PowerTable, last_slope: float) -> str:
    """A spectrum with acoustic oscillations is no toy, so it can be held to their period and to its linear fall."""
    horizon = _sound_horizon(linear)
    if horizon is None:
        return ""
    if not _USUAL_HORIZONS[0] <= horizon <= _USUAL_HORIZONS[1]:
        return (
            f"oscillates as for a sound horizon of {horizon:.0f}, which is near 100 in Mpc/h and 147 in Mpc. "
            "If its k is in 1/Mpc and its P in Mpc^3, divide k by h and multiply P by h^3."
        )
    if last_slope > -1.5:
        return (
            f"falls only as k^{last_slope:.1f} beyond k = 0.25 h/Mpc, where a linear spectrum falls about as k^-2. "
            "If it is non-linear, as from halofit, save it again without that."
        )
    return ""


def _sound_horizon(linear: PowerTable) -> float | None:
    """The r of the damped sin(k r) that fits ln P beside a smooth curve; None if the table shows no such wave."""
    within = linear.k[(linear.k > 0.03) & (linear.k < 0.2)]
    if len(within) < 15 or np.diff(within).max() > 0.021:  # too coarse to show it
        return None
    k = np.linspace(0.03, 0.2, 120)
    log_power = np.log(linear.at(k))
    smooth = np.vander(np.log(k / 0.08), 4)
    damping = np.exp(-((k / 0.2) ** 2))

    def misfit(*waves: np.ndarray) -> float:
        basis = np.column_stack([smooth, *waves])
        return float(np.std(log_power - basis @ np.linalg.lstsq(basis, log_power)[0]))

    misfits = [misfit(damping * np.sin(k * r), damping * np.cos(k * r)) for r in _HORIZONS]
    is_seen = misfit() > 0.008 and min(misfits) < 0.5 * misfit()
    return float(_HORIZONS[np.argmin(misfits)]) if is_seen else None
