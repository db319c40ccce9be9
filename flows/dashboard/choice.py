"""What the controls have chosen, as arguments of `reduce` and as its command line."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

from ensemble.errors import InputError
from ensemble.statistics.constraints import AnyModel
from ensemble.statistics.kaiser import NAMES, Kaiser, load_linear_power
from ensemble.statistics.models import Derivatives, read_derivatives


@dataclass(frozen=True)
class Choice:
    """The fields are arguments of `reduce`."""

    sample: str | None = None
    ells: str | None = None
    k_range: tuple[float, ...] | None = None
    mocks: str | None = None
    rebin: int = 1
    wedges: str | None = None
    drop_first_wedge: bool = False

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> Self:
        try:
            k_range = tuple(map(float, query.get("k_range", "").split())) or None
            rebin = int(query.get("rebin") or 1)
        except ValueError:
            raise InputError("Give two numbers for the k range, and a whole number to rebin by.") from None
        sample, ells, mocks, wedges = (query.get(name) or None for name in ("sample", "ells", "mocks", "wedges"))
        return cls(sample, ells, k_range, mocks, rebin, wedges, bool(query.get("drop_first_wedge")))

    def query(self) -> dict[str, str]:
        return {
            name: " ".join(map(str, value)) if isinstance(value, tuple) else str(value)
            for name, value in vars(self).items()
            if value and (name, value) != ("rebin", 1)
        }

    def options(self) -> list[str]:
        words = []
        for name, text in self.query().items():
            words += [_flag(name), *{"k_range": text.split(), "drop_first_wedge": []}.get(name, [text])]
        return words


@dataclass(frozen=True)
class Fit:
    """The model behind the Fisher errors. The fields are arguments of `reduce`."""

    model: AnyModel | None
    priors: Mapping[str, float]
    fixed: tuple[str, ...]

    def check(self) -> None:
        """Refuse a table that cannot be read now, not when its view is opened."""
        if isinstance(self.model, Kaiser) and self.model.linear_power is not None:
            load_linear_power(self.model.linear_power)
        if isinstance(self.model, Derivatives):
            table = self.model.table
            for path in table.values() if isinstance(table, Mapping) else [table]:
                read_derivatives(path)

    def options(self) -> list[str] | None:
        """None for a model that only Python can give."""
        model, pairs = self.model, []
        if isinstance(model, Kaiser) and isinstance(model.linear_power, str | PathLike | None):
            pairs = [(name, ",".join(_values(getattr(model, name)))) for name in ("linear_power", *NAMES)]
        elif isinstance(model, Derivatives):
            pairs = [("derivatives", text) for text in _values(model.table)]
        elif model:
            return None
        pairs += [("prior", text) for text in _values(self.priors)] + [("fix", name) for name in self.fixed]
        return [word for name, text in pairs if text for word in (_flag(name), text)]


def reduce_command(store: str, options: list[str]) -> str:
    return shlex.join(["ensemble", "reduce", f"./{store}" if store.startswith("-") else store, *options])


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _values(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{name}={each}" for name, each in value.items()]
    return [] if value is None else [str(value)]
