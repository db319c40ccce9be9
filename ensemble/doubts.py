"""Warnings about a catalog or a mock. Each has a name, by which a user who means it can silence it."""

import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ensemble.errors import EnsembleWarning, InputError

NAMES = {
    "units": "a header declares another unit than the one assumed",
    "header": "the header of a table of n(z) or distances does not name the columns that are read",
    "radians": "the angles are all small enough to be radians",
    "select-nan": "`select` drops rows because a value is NaN",
    "last-line": "a text file stops without a newline",
    "empty-file": "one of a catalog's files holds no rows",
    "repeated-file": "`files` lists a file twice",
    "several-tables": "a FITS file has further tables like the one that is read",
    "exported": "an imported file was exported with a warning",
    "repeated-rows": "many galaxies, or those of one region, repeat the position of another",
    "repeated-randoms": "randoms repeat the position of another",
    "radial": "data and randoms differ along the line of sight",
    "sky": "data and randoms differ on the sky",
    "negative-weights": "some weights are negative",
    "heavy-weights": "a few objects hold much of the summed squared weight",
    "nbar": "nbar disagrees with the density of the objects",
    "box-side": "the objects do not span the periodic box",
    "box-part": "a part of the periodic box is nearly empty, or filled twice",
    "tight-box": "the survey leaves under two cells of its box free",
    "near-observer": "much of the survey is too near the observer for the highest pole",
    "midpoint": "the survey is too near or too wide for the midpoint's series at the highest pole",
    "few-randoms": "the randoms are too sparse for a reconstruction",
    "unknown-density": "many galaxies lie where a reconstruction knows no density",
    "large-shifts": "a reconstruction's shifts are far larger than linear theory allows",
    "shift-room": "the box leaves little room for a reconstruction's shifts",
    "shifted-randoms": "the shifted randoms were not moved by the data's displacements",
    "shifted-cut": "the angular cut is applied to shifted positions",
    "shifted-cross": "a cross spectrum keeps the shot noise of galaxies that a reconstruction moved",
    "growth-rate": "a reconstruction's growth rate is far above that of any usual cosmology",
    "wide-cut": "the angular cut is far wider than fibre collisions reach",
    "cross-shot-noise": "a store's cross spectra keep the shot noise of shared objects",
    "unlike-mocks": "a mock's weight of data or of randoms, or its shot noise, lies far from the other mocks'",
    "changed-files": "a file no longer holds what a stored result was measured from",
}

# The name travels in the text, which is all that a store keeps of a warning.
_ENDING = ' If that is meant, set silence = ["{name}"].'
_NAME_AT_END = re.compile(r'silence = \["([a-z-]+)"\]\.$')
_SAMPLE_AT_START = re.compile(r"Sample .*?: ")
_NUMBER = re.compile(r"-?\d[\d,.]*(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class SharedDoubt:
    """One kind of warning, in the words of the first of the `mocks` that have it."""

    text: str
    mocks: list[int]


def doubt(name: str, message: str) -> str:
    """The text of a named warning: the message, and then how to silence it."""
    assert name in NAMES, name
    return message + _ENDING.format(name=name)


def warn(name: str, message: str) -> None:
    """Issue a named warning."""
    warnings.warn(doubt(name, message), EnsembleWarning, stacklevel=2)


def repeat(texts: Iterable[str]) -> None:
    """Issue warnings whose whole texts were kept."""
    for text in texts:
        warnings.warn(text, EnsembleWarning, stacklevel=2)


def name_of(text: str) -> str | None:
    """The name of a warning, or None if its text has none."""
    match = _NAME_AT_END.search(text)
    return match[1] if match else None


def unsilenced(texts: Iterable[str], silence: Collection[str]) -> list[str]:
    """The warnings that `silence` does not name, each once."""
    return [text for text in dict.fromkeys(texts) if name_of(text) not in silence]


def of_sample(sample: str | None, text: str) -> str:
    """A warning that says which sample it is about, if one is named."""
    return f"Sample {sample}: {text}" if sample else text


def about_cross_shot_noise(cross: str) -> str:
    """The warning for the cross spectrum of this name, in a store that leaves its shot noise in."""
    message = (
        f"The samples of {cross} have objects in common, and this store leaves their shot noise in that monopole. "
        "Its further mocks do so too, so that all agree. A new store subtracts it."
    )
    return doubt("cross-shot-noise", message)


def kind_of(text: str) -> str:
    """What a warning has in common with its like in other mocks: its sample, and its words without their numbers."""
    sample = _SAMPLE_AT_START.match(text)
    return (sample[0] if sample else "") + _NUMBER.sub("#", text)


def by_kind(texts_by_mock: Iterable[tuple[int, str]], silence: Collection[str] = ()) -> list[SharedDoubt]:
    """Group the warnings of mocks. Each mock comes with its warnings as a store holds them, one a line."""
    kinds: dict[str, SharedDoubt] = {}
    for mock, lines in texts_by_mock:
        for text in unsilenced(lines.splitlines(), silence):
            kind = kinds.setdefault(kind_of(text), SharedDoubt(text, []))
            if kind.mocks[-1:] != [mock]:
                kind.mocks.append(mock)
    return list(kinds.values())


def checked_names(silence: object) -> tuple[str, ...]:
    """The names that a user gave as `silence`: one, or a list."""
    names = [silence] if isinstance(silence, str) else silence
    if not isinstance(names, list | tuple | set | frozenset):
        raise InputError(f'silence is {silence!r}; give a list of names, such as ["radial"].')
    for name in names:
        if not isinstance(name, str) or name not in NAMES:
            raise InputError(f"silence: no warning is called {name!r}. The names are {', '.join(NAMES)}.")
    return tuple(sorted(set(names)))


@contextmanager
def silenced(silence: Collection[str]) -> Iterator[None]:
    """Drop the warnings of these names that the block issues."""
    with warnings.catch_warnings():
        for name in silence:
            ending = re.escape(_ENDING.format(name=name))
            warnings.filterwarnings("ignore", f"(?s).*{ending}$", EnsembleWarning)
        yield


@contextmanager
def collected() -> Iterator[list[str]]:
    """Catch the project's warnings, whose texts fill the list when the block ends. Other warnings are dropped."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EnsembleWarning)
        try:
            yield texts
        finally:
            texts += [str(warning.message) for warning in caught if warning.category is EnsembleWarning]
