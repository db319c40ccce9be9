"""Checks of the types of public arguments. Python would let True pass for 1, and a dict for the list of its keys."""

import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real

import numpy as np

from ensemble.errors import InputError


def wrong(name: str, value: object, wanted: str) -> InputError:
    """The error for an argument that is not what is `wanted`, such as "a number"."""
    shown = " ".join(repr(value).split())
    if len(shown) > 80:
        shown = shown[:77] + "..."
    return InputError(f"{name} is {shown}; give {wanted}.")


def flag(name: str, value: object) -> bool:
    """True or False, which may be written 1 or 0."""
    value = _unwrapped(value)
    if not isinstance(value, Integral) or value not in (0, 1):
        raise wrong(name, value, "True or False")
    return bool(value)


def number(name: str, value: object, wanted: str = "a number") -> float:
    """A real number."""
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong(name, value, wanted)
    return float(value)


def whole_number(name: str, value: object, wanted: str = "a whole number") -> int:
    """An integer. A float is none, even if it is whole."""
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise wrong(name, value, wanted)
    return int(value)


def items(name: str, values: object, wanted: str) -> list[object]:
    """The items of a list, an array or any other iterable that is neither text nor a mapping."""
    values = _unwrapped(values)
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise wrong(name, values, wanted)
    return [_unwrapped(item) for item in values]


def whole_numbers(name: str, values: object, wanted: str = "a list of whole numbers") -> list[int]:
    """Integers. A mask of booleans is refused, since it would choose the numbers 0 and 1."""
    found = items(name, values, wanted)
    try:
        return [whole_number(name, item) for item in found]
    except InputError:
        raise wrong(name, values, wanted) from None


def path(name: str, value: object) -> str:
    """A path, as text."""
    if not isinstance(value, str | os.PathLike):
        raise wrong(name, value, "a path")
    return os.fsdecode(value)


def _unwrapped(value: object) -> object:
    """Python's own value for a scalar of NumPy or xarray."""
    if getattr(value, "ndim", None) == 0 and not np.ma.is_masked(value):
        return np.asarray(value).item()
    return value
