"""The arguments that choose a data vector and its model, checked for their types and put in one form each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.patterns import parse_mocks

KRange = Sequence[float] | Mapping[Any, Sequence[float]]
KLimits = tuple[float, float]  # the lowest and the highest k, in h/Mpc
PoleRanges = dict[int | None, KLimits]  # by pole; None stands for the poles that are not named
Covariance = Literal["sample", "fitted"]
EVERY_K = (0.0, np.inf)


def switch(name: str, value: object) -> bool:
    """A flag, where None is False."""
    return False if value is None else arguments.flag(name, value)


def covariance_kind(covariance: object) -> Covariance:
    """Which estimate of the covariance is asked for."""
    if not isinstance(covariance, str) or covariance not in ("sample", "fitted"):
        raise arguments.wrong("covariance", covariance, '"sample" or "fitted"')
    return "fitted" if covariance == "fitted" else "sample"


def real_array(name: str, values: Any, wanted: str) -> np.ndarray:
    """A number or an array of them, as float64. NumPy alone would take True for 1, and drop a mask."""
    try:
        array = np.asarray(values)
        elements = np.asarray(values, object).ravel()
        has_flags = any(isinstance(element, bool | np.bool_) for element in elements)
        if values is not None and array.dtype.kind in "fiuUO" and not has_flags and not np.ma.is_masked(values):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise arguments.wrong(name, values, wanted)


def sample_names(sample: object) -> list[str]:
    """The names in a list of samples. A sample that is called "1" may be written 1."""
    wanted = 'a name or a list of names, such as ["z1", "z2"]'
    names = arguments.items("sample", sample, wanted)
    if any(isinstance(name, bool) or not isinstance(name, str | int | float) for name in names):
        raise arguments.wrong("sample", sample, wanted)
    return [str(name) for name in names]


def pole_numbers(ells: object) -> list[int]:
    """The poles of one number, a list, or text such as "0,2,4"."""
    if not isinstance(ells, str):
        return _whole_numbers("ells", ells, "whole numbers, such as [0, 2, 4]")
    parts = ells.replace(",", " ").split()
    if not parts or not all(part.isdecimal() and len(part) < 9 for part in parts):
        raise arguments.wrong("ells", ells, "whole numbers, such as 0,2,4")
    is_padded = any(len(part) > 1 and part.startswith("0") for part in parts)
    all_padded_alike = len(parts) > 1 and all(len(part) == 2 for part in parts)  # as in "00,02,04"
    if is_padded and not all_padded_alike:
        raise arguments.wrong("ells", ells, "whole numbers with commas between them, such as 0,2")
    return [int(part) for part in parts]


def mock_numbers(mocks: object) -> list[int]:
    """The mocks of one number, a list, or text such as "1-100,205"."""
    if isinstance(mocks, str):
        return list(parse_mocks(mocks))
    return _whole_numbers("mocks", mocks, 'whole numbers that name the mocks, such as "1-100" or [1, 2, 5]')


def k_ranges(k_range: object) -> PoleRanges:
    """`k_range` by pole: it is None for every k, one pair of limits for all poles, or {ell: limits}."""
    if k_range is None:
        return {None: EVERY_K}
    if not isinstance(k_range, Mapping):
        return {None: _limits("The k range", k_range)}
    if not k_range:
        raise arguments.wrong("k_range", k_range, "a range for each pole, such as {0: (0.02, 0.2), 2: (0.02, 0.15)}")
    ranges: PoleRanges = {}
    for key, limits in k_range.items():
        if key is None:
            ranges[None] = _limits("The k range of the other poles", limits)
        else:
            ell = arguments.whole_number("A key of k_range", key, "a pole, such as 2, or None for the other poles")
            ranges[ell] = _limits(f"The k range of pole {ell}", limits)
    return ranges


def is_by_pole(ranges: PoleRanges) -> bool:
    """Whether any pole has a range of its own."""
    return any(ell is not None for ell in ranges)


def limits_of_poles(ranges: PoleRanges, ells: Iterable[int], known: Iterable[int]) -> list[KLimits]:
    """The limits of each of the poles `ells`. `ranges` may also name others, as long as they are `known`."""
    known = list(known)
    for ell in ranges:
        if ell is not None and ell not in known:
            raise InputError(f"There is a k range for pole {ell}, but the poles are {', '.join(map(str, known))}.")
    limits = []
    for ell in ells:
        if ell not in ranges and None not in ranges:
            raise InputError(
                f"Pole {ell} has no k range. Give it one, leave the pole out, or give the range of all other poles: "
                "with --k-range MIN MAX, or in Python under the key None."
            )
        limits.append(ranges[ell if ell in ranges else None])
    return limits


def prior_widths(priors: object) -> dict[str, float]:
    """The widths of Gaussian priors by the parameters' names; none for None or an empty list."""
    if priors is None or (isinstance(priors, list | tuple) and not priors):
        return {}
    if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
        raise arguments.wrong("priors", priors, 'widths by name, such as {"f_sigma8": 0.1}')
    wanted = "a positive width, or fix the parameter"
    return {name: arguments.number(f"The prior on {name}", width, wanted) for name, width in priors.items()}


def fixed_names(fixed: object) -> list[str]:
    """The names of the parameters that are held at their fiducial values."""
    if fixed is None:
        return []
    if isinstance(fixed, str):
        return [fixed] if fixed else []
    wanted = 'a name or a list of names, such as ["b1_sigma8"]; the model gives their values'
    names = arguments.items("fixed", fixed, wanted)
    if not all(isinstance(name, str) for name in names):
        raise arguments.wrong("fixed", fixed, wanted)
    return [str(name) for name in names]


def _whole_numbers(name: str, values: object, wanted: str) -> list[int]:
    """One whole number or several, but not none."""
    if not isinstance(values, Iterable) or getattr(values, "ndim", None) == 0:
        return [arguments.whole_number(name, values, wanted)]
    numbers = arguments.whole_numbers(name, values, wanted)
    if not numbers:
        raise arguments.wrong(name, values, wanted)
    return numbers


def _limits(name: str, pair: object) -> KLimits:
    wanted = "the lowest and then the highest k, such as 0.02 0.2"
    try:
        limits = real_array(name, arguments.items(name, pair, wanted), wanted)
    except InputError:
        raise arguments.wrong(name, pair, wanted) from None
    if limits.shape != (2,) or not 0 <= limits[0] <= limits[1]:
        raise arguments.wrong(name, pair, wanted)
    return float(limits[0]), float(limits[1])
