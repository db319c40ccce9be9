"""Which samples share a mesh, and what the store records of each one's geometry."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ensemble.catalogs.files import Catalog
from ensemble.estimator.settings import Mesh
from flows.campaign.load import Campaign, Sample


@dataclass(frozen=True)
class Geometry:
    box: Any
    center: Any
    size: Any
    los: str | None
    volume: float | None
    bounds: list[list[float]] | None = None  # of the randoms of all samples on this mesh
    shells: dict[str, list[float]] | None = None
    nbar_table: dict[str, list[float]] | None = None
    randoms: list[float] | None = None  # their count and summed weight

    def mesh(self, given: Mesh) -> Mesh:
        return replace(given, box=self.box, center=self.center, size=self.size, cell=None)

    @property
    def bounds_array(self) -> np.ndarray | None:
        return None if self.bounds is None else np.array(self.bounds)


def recorded_geometry(extra: dict[str, Any]) -> dict[str, Geometry]:
    return {name: Geometry(**fields) for name, fields in extra["geometry"].items()}


class Setup(NamedTuple):
    geometry: dict[str, dict[str, Any]]  # a Geometry's fields, by sample
    modes: np.ndarray
    k_eff: np.ndarray


class Group(NamedTuple):
    """Samples that cross spectra tie to one mesh, and the spectra of their pairs."""

    samples: list[Sample]
    pairs: list[tuple[int, int]]
    names: list[str]


def sample_names(campaign: Campaign) -> list[str]:
    return [sample.name for sample in campaign.samples] + [f"{a}*{b}" for a, b in campaign.cross]


def groups(campaign: Campaign) -> list[Group]:
    linked = {sample.name: {sample.name} for sample in campaign.samples}
    for a, b in campaign.cross:
        linked |= dict.fromkeys(joined := linked[a] | linked[b], joined)
    found = []
    for members in dict.fromkeys(map(frozenset, linked.values())):
        samples = [sample for sample in campaign.samples if sample.name in members]
        own, crossed = [sample.name for sample in samples], [pair for pair in campaign.cross if pair[0] in members]
        pairs = [(slot, slot) for slot in range(len(own))] + [(own.index(a), own.index(b)) for a, b in crossed]
        found.append(Group(samples, pairs, own + [f"{a}*{b}" for a, b in crossed]))
    return found


def calibrated(sample: Sample, table: dict[str, list[float]] | None) -> Sample:
    """The sample with the n(z) that was measured from its randoms."""
    sources: dict[str, Any] = {"data": sample.data, "randoms": sample.randoms}
    sources |= {key: one.calibrated(table) for key, one in sources.items() if isinstance(one, Catalog)}
    return replace(sample, **sources)
