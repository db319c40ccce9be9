"""What the controls have chosen, as arguments of `reduce`, as the page's query, and as a command line."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Literal, Self

from ensemble import arguments
from ensemble.errors import InputError
from ensemble.statistics import choices
from ensemble.statistics.choices import EVERY_K, Covariance, KRange, PoleRanges
from ensemble.statistics.constraints import AnyModel
from ensemble.statistics.kaiser import NAMES, Kaiser, load_linear_power
from ensemble.statistics.models import Derivatives, read_derivatives
from ensemble.statistics.opened import opened
from ensemble.statistics.simulations import Simulations
from ensemble.statistics.sky_systematic import Systematic
from ensemble.statistics.wedges import Wedges, is_survey, wedge_edges

TEXTS = ("sample", "ells", "mocks", "wedges")  # the fields that the query and the command line hold as they are


@dataclass(frozen=True)
class Choice:
    """The data vector and the covariance that the controls have chosen. The fields are arguments of `reduce`."""

    sample: str | None = None
    ells: str | None = None
    k_range: PoleRanges | None = None
    mocks: str | None = None
    rebin: int = 1
    wedges: str | None = None
    drop_first_wedge: bool = False
    covariance: Covariance = "sample"
    systematic: Systematic | None = None  # from the start alone, so that the page can name no file

    @classmethod
    def from_arguments(
        cls,
        sample: str | Sequence[str] | None,
        ells: str | Iterable[int] | None,
        k_range: KRange | None,
        mocks: str | Iterable[int] | None,
        rebin: int,
        wedges: Wedges | None,
        drop_first_wedge: bool,
        covariance: Covariance = "sample",
    ) -> Self:
        """From the arguments of `reduce`, in any form that it takes. Their types are checked without a store."""
        if sample is not None and not isinstance(sample, str):
            sample = _joined(choices.sample_names(sample))
        if sample == "":
            raise InputError("No sample is chosen. Name one, or leave the argument out for all.")
        if ells is not None:
            ells = _joined(choices.pole_numbers(ells))
        if mocks is not None:
            numbers = choices.mock_numbers(mocks)
            mocks = mocks if isinstance(mocks, str) else _joined(numbers)
        if wedges is not None and not is_survey(wedges):
            edges = wedge_edges(0, wedges)
            wedges = wedges if isinstance(wedges, str) else _joined(edges.tolist())
        return cls(
            sample=sample,
            ells=ells,
            k_range=None if k_range is None else choices.k_ranges(k_range),
            mocks=mocks,
            rebin=arguments.whole_number("rebin", rebin, "a whole number, such as 2"),
            wedges=None if wedges is None else str(wedges),
            drop_first_wedge=choices.switch("drop_first_wedge", drop_first_wedge),
            covariance=choices.covariance_kind(covariance),
        )

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> Self:
        """From the page, where `k_range` is as in "0.02 0.2" and `pole_ranges` as in "2 0.02 0.15,4 0.02 0.1"."""
        ranges: dict[int | None, Sequence[str | float]] = {}
        try:
            for part in filter(None, query.get("pole_ranges", "").split(",")):
                ell, *limits = part.split()
                ranges[int(ell)] = limits
            rebin = int(query.get("rebin") or 1)
        except ValueError:
            raise InputError("Give a pole and two numbers for its k range, and a whole number to rebin by.") from None
        if query.get("k_range"):
            ranges[None] = query["k_range"].split()
        elif ranges:
            ranges[None] = EVERY_K  # as the controls show it
        choice = cls(
            sample=query.get("sample") or None,
            ells=query.get("ells") or None,
            k_range=choices.k_ranges(ranges) if ranges else None,
            mocks=query.get("mocks") or None,
            rebin=rebin,
            wedges=query.get("wedges") or None,
            drop_first_wedge=bool(query.get("drop_first_wedge")),
            covariance=choices.covariance_kind(query.get("covariance") or "sample"),
        )
        return choice.without_idle_ranges()

    def without_idle_ranges(self) -> Self:
        """Without the k ranges of poles that are not in the data vector. The page keeps those for later."""
        if not self.k_range or not choices.is_by_pole(self.k_range):
            return self
        poles = {ell for ell in self.k_range if ell is not None}
        if self.ells:
            poles.intersection_update(choices.pole_numbers(self.ells))
        if self.wedges:
            poles = {ell for ell in poles if ell % 2 == 0}
        ranges = {ell: limits for ell, limits in self.k_range.items() if ell is None or ell in poles}
        return replace(self, k_range=None if ranges in ({}, {None: EVERY_K}) else ranges)

    def selection(self) -> dict[str, Any]:
        """The arguments of `select`: all but the covariance, and a systematic without wedges."""
        left_out = {"covariance"} if self.wedges else {"covariance", "systematic"}
        return {name: value for name, value in vars(self).items() if name not in left_out}

    def query(self) -> dict[str, str]:
        """The entries that `from_query` reads, without those at their default."""
        common, by_pole = self._ranges()
        query = {name: getattr(self, name) for name in TEXTS}
        query["k_range"] = " ".join(common)
        query["pole_ranges"] = ",".join(" ".join(words) for words in by_pole)
        query["rebin"] = "" if self.rebin == 1 else str(self.rebin)
        query["drop_first_wedge"] = "1" if self.drop_first_wedge else ""
        query["covariance"] = "" if self.covariance == "sample" else self.covariance
        return {name: text for name, text in query.items() if text}

    def options(self) -> list[str]:
        """The words of `ensemble reduce` that make this choice."""
        common, by_pole = self._ranges()
        words = []
        for name in TEXTS:
            if getattr(self, name):
                words += [_flag(name), getattr(self, name)]
        if common:
            words += ["--k-range", *common]
        for pole_range in by_pole:
            words += ["--pole-range", *pole_range]
        if self.rebin != 1:
            words += ["--rebin", str(self.rebin)]
        if self.drop_first_wedge:
            words.append("--drop-first-wedge")
        if self.wedges and isinstance(self.systematic, str | PathLike | float | int):
            words += ["--systematic", str(self.systematic)]
        if self.covariance != "sample":
            words += ["--covariance", self.covariance]
        return words

    def _ranges(self) -> tuple[list[str], list[list[str]]]:
        """As words: the limits of the common k range, and each pole that has its own with its limits."""
        ranges = self.k_range or {}
        common = [str(limit) for limit in ranges.get(None, ())]
        by_pole = [[str(ell), str(low), str(high)] for ell, (low, high) in ranges.items() if ell is not None]
        return common, by_pole


@dataclass(frozen=True)
class ModelChoice:
    """The model behind the Fisher errors. The first three fields are arguments of `reduce`."""

    model: AnyModel | Literal[False] | None
    priors: Mapping[str, float]
    fixed: tuple[str, ...]
    table_name: str = ""  # of a linear spectrum that the page sent, which the model holds as arrays
    notes: tuple[str, ...] = ()

    def arguments(self) -> dict[str, Any]:
        return {"model": self.model, "priors": self.priors, "fixed": self.fixed}

    def check(self) -> None:
        """Refuse a table that cannot be read now, not when its view is opened."""
        if isinstance(self.model, Kaiser) and self.model.linear_power is not None:
            load_linear_power(self.model.linear_power)
        if isinstance(self.model, Simulations):
            for stores in self.model.steps.values():
                for store in stores.values():
                    opened(store)
        if isinstance(self.model, Derivatives):
            table = self.model.table
            paths = table.values() if isinstance(table, Mapping) else [table]
            for path in paths:
                read_derivatives(path)

    def options(self) -> list[str] | None:
        """The words of `ensemble reduce` that give this model; None for one that only Python can give."""
        model = self.model
        if isinstance(model, Kaiser) and self.table_name:
            model = replace(model, linear_power=self.table_name)
        pairs = []
        steps: list[str] = []
        if isinstance(model, Kaiser) and isinstance(model.linear_power, str | PathLike | None):
            for name in ("linear_power", *NAMES):
                texts = _values(getattr(model, name))
                pairs.append((name, ",".join(texts)))
        elif isinstance(model, Derivatives):
            pairs = [("derivatives", text) for text in _values(model.table)]
        elif isinstance(model, Simulations) and (steps := _step_words(model)):
            pairs = [("fiducial", text) for text in _values(model.fiducial)]
        elif model:
            return None
        pairs += [("prior", text) for text in _values(self.priors)]
        pairs += [("fix", name) for name in self.fixed]
        words = []
        for name, text in pairs:
            if text:
                words += [_flag(name), text]
        return steps + words


def _step_words(model: Simulations) -> list[str]:
    """None if any store was given as a Dataset."""
    words = []
    for name, stores in model.steps.items():
        for value, store in stores.items():
            if not isinstance(store, str | PathLike):
                return []
            words += ["--step", name, str(value), str(store)]
    return words


def reduce_command(store: str, options: list[str]) -> str:
    """The command for a shell."""
    if store.startswith("-"):  # it would pass for an option
        store = f"./{store}"
    return shlex.join(["ensemble", "reduce", store, *options])


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _joined(values: Iterable[object]) -> str:
    return ",".join(map(str, values))


def _values(value: object) -> list[str]:
    """As an option takes it: one value, or NAME=VALUE for each entry of a mapping."""
    if isinstance(value, Mapping):
        return [f"{name}={each}" for name, each in value.items()]
    return [] if value is None else [str(value)]
