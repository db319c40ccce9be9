"""A Kaiser model that is entered in the page. The page sends a table's text, and never names a file of this machine."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from math import isfinite
from numbers import Real
from pathlib import Path
from statistics import fmean
from typing import Any

import xarray as xr

from ensemble.errors import InputError
from ensemble.statistics.kaiser import (
    BUILT_IN,
    BUILT_IN_OMEGA_M,
    NAMES,
    Kaiser,
    PowerShape,
    load_linear_power,
    tracers_of,
)
from ensemble.statistics.spectra import choose_samples, unpack
from flows.dashboard.choice import ModelChoice

LARGEST_TABLE = 5_000_000  # bytes
MOST_TABLES = 8
USES_BUILT_IN = (
    f"The linear spectrum is the fit of Eisenstein & Hu for omega_m = {BUILT_IN_OMEGA_M}. "
    "Choose a table under Kaiser model for your own."
)


@dataclass(frozen=True)
class NumberBox:
    """Where one value is entered: for a `sample`, or for all if that is empty. `key` is its entry in the query."""

    key: str
    sample: str
    default: float | None  # from the command line or the store


@dataclass(frozen=True)
class Parameter:
    """One of Kaiser's parameters in the page: a box that the chosen samples share, or one for each."""

    name: str
    boxes: list[NumberBox]
    can_share: bool
    is_shared: bool
    is_altered: bool  # whether the page has changed a value, or who shares it

    def value(self, query: Mapping[str, str]) -> float | dict[str, float] | None:
        """As `Kaiser` takes it; None while every box is empty."""
        values = {}
        for box in self.boxes:
            value = _number(box.key, query[box.key]) if query.get(box.key) else box.default
            if value is not None:
                values[box.sample] = value
        return values.get("", values or None)


class PageModels:
    """Keeps the latest linear spectra that the page has sent, by their names."""

    def __init__(self, started_with: ModelChoice) -> None:
        self.started_with = started_with
        self._tables: dict[str, PowerShape] = {}

    def add_table(self, name: str, content: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table")
            path.write_bytes(content)
            try:
                shape = load_linear_power(path)
            except InputError as error:
                raise InputError(str(error).replace(os.fspath(path), name)) from None
        self._tables.pop(name, None)
        self._tables[name] = shape
        if len(self._tables) > MOST_TABLES:
            del self._tables[next(iter(self._tables))]

    def form(self, query: Mapping[str, str], spectra: xr.Dataset | None) -> list[dict[str, Any]]:
        """The boxes for the chosen samples, as JSON."""
        parameters = [] if spectra is None else self._parameters(query, spectra)
        return [asdict(parameter) for parameter in parameters]

    def chosen(self, query: Mapping[str, str], spectra: xr.Dataset) -> ModelChoice:
        """The model that the dashboard was started with, with what the page has entered in its place."""
        store_has_model = "kaiser" in spectra.attrs
        altered = [parameter for parameter in self._parameters(query, spectra) if parameter.is_altered]
        values: dict[str, Any] = {parameter.name: parameter.value(query) for parameter in altered}
        table_name = query.get("linear_power", "")
        if not values and not table_name:
            return self.started_with
        started = self.started_with
        if not isinstance(started.model, Kaiser | None):  # its priors are for other parameters
            started = ModelChoice(None, {}, ())
        model = replace(started.model if isinstance(started.model, Kaiser) else Kaiser(), **values)
        if not store_has_model and any(getattr(model, name) is None for name in NAMES):
            return replace(started, model=None)
        if table_name:
            if table_name not in self._tables:
                raise InputError(f"The dashboard no longer has the table {table_name}. Choose its file again.")
            table = self._tables[table_name]
            return replace(started, model=replace(model, linear_power=(table.k, table.shape)), table_name=table_name)
        if model.linear_power is None and not store_has_model:
            return replace(started, model=replace(model, linear_power=BUILT_IN), notes=(USES_BUILT_IN,))
        return replace(started, model=model)

    def _parameters(self, query: Mapping[str, str], dataset: xr.Dataset) -> list[Parameter]:
        """Samples share a parameter only if the model did so at the start, they are caps of one, or the page asks."""
        spectra = unpack(dataset)
        try:
            parts = choose_samples(spectra, query.get("sample") or None)
        except InputError:  # the view says so
            return []
        tracers = tracers_of([spectra.samples[cap] for caps in parts.values() for cap in caps])
        can_share = len(tracers) > 1
        are_caps = len(parts) == 1 and not any("*" in name for name in parts)
        model = self.started_with.model
        parameters = []
        for name in NAMES:
            given = getattr(model, name) if isinstance(model, Kaiser) else None
            defaults = {tracer: _default(given, tracer, spectra.kaiser.get(tracer, {}).get(name)) for tracer in tracers}
            known = [value for value in defaults.values() if value is not None]
            were_shared = not isinstance(given, Mapping) and len(set(known)) == 1 and len(known) == len(tracers)
            usually_shared = were_shared if known else are_caps
            is_shared = can_share and {"yes": True, "no": False}.get(query.get(f"share_{name}", ""), usually_shared)
            if is_shared or len(spectra.samples) == 1:
                boxes = [NumberBox(name, "", known[0] if were_shared else _rough_mean(known))]
            else:
                boxes = [NumberBox(f"{name}[{tracer}]", tracer, default) for tracer, default in defaults.items()]
            is_altered = any(query.get(box.key) for box in boxes) or (can_share and is_shared != usually_shared)
            parameters.append(Parameter(name, boxes, can_share, is_shared, is_altered))
        return parameters


def _default(given: float | Mapping[str, float] | None, tracer: str, stored: float | None) -> float | None:
    """A tracer's value from the command line, or else from the store; None if it has no finite one."""
    value = given.get(tracer) if isinstance(given, Mapping) else stored if given is None else given
    return float(value) if isinstance(value, Real) and isfinite(value) else None


def _rough_mean(values: list[float]) -> float | None:
    return round(fmean(values), 4) if values else None


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} is {text!r}; give a number, such as 1.2.") from None
