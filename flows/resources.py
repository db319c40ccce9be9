"""How many workers and ranks a campaign gets, and what they will need."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace

import numpy as np
import psutil
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

from ensemble.catalogs.files import Catalog
from ensemble.catalogs.source import Source
from ensemble.errors import InputError
from ensemble.estimator.common_objects import BYTES_AN_OBJECT
from ensemble.estimator.cost import Cost, estimate
from ensemble.estimator.settings import Mesh, normalization
from ensemble.mocks.regions import CutSky
from flows.campaign.cluster import parse_memory
from flows.campaign.load import Campaign
from flows.cluster.launch import Launch
from flows.tasks.geometry import Geometry, Group, calibrated, groups

RANK_MEMORY = 450e6  # Python, numba, MPI and a piece of a catalog
WORKER_MEMORY = 150e6
GLANCE_ROWS, GLANCE_SHARES, GLANCE_SECONDS = 30_000, 12, 2
SLURM_WORKERS = 8
FLAT_NBAR = {"distance": [0.0, 1e5], "nbar": [1e-4, 1e-4]}  # stands in for an n(z) that is yet to be measured


@dataclass(frozen=True)
class Resources:
    workers: int
    launch: Launch
    memory: int  # that a worker and its ranks may use
    cost: Cost

    @property
    def ranks(self) -> int:
        return self.launch.ranks

    @property
    def needed(self) -> float:
        return worker_memory(self.cost, self.ranks, self.launch.nodes)

    @property
    def seconds(self) -> float:
        return self.cost.wall_seconds(self.ranks, self.launch.nodes)


def worker_memory(cost: Cost, ranks: int, nodes: int = 1) -> float:
    """Between nodes, an outbox holds the columns a second time."""
    return cost.working * (1.5 if nodes > 1 else 1) + cost.kept + ranks * RANK_MEMORY + WORKER_MEMORY


def _weighted_positions(source: Source, mock: int, shares: int) -> Iterator[np.ndarray]:
    """Of a few of the catalog's `shares` equal parts, spread from its start to its end."""
    for rank in np.unique(np.linspace(0, shares - 1, GLANCE_SHARES).astype(int)).tolist():
        for piece in source.pieces(mock, SimpleNamespace(rank=rank, size=shares)):
            counted = np.broadcast_to(np.multiply(piece.weight, piece.fkp) != 0, len(piece.position))
            if counted.any():
                yield piece.position[counted]


def glance(source: Source, mock: int) -> np.ndarray:
    """Positions of some objects, from all through the catalog if it can be read in parts. Empty only if it is."""
    if not isinstance(source, Catalog):  # a generator's outline is known without drawing a mock
        region = getattr(source, "region", None)
        rng = np.random.default_rng(0)
        return region.unclustered(GLANCE_ROWS, rng).position if isinstance(region, CutSky) else np.zeros((1, 3))
    in_parts = not any(path.suffix == ".gz" for path in source.paths(mock))
    found, deadline = [np.empty((0, 3))], None
    for shares in dict.fromkeys([max(1, source.rows(mock) // GLANCE_ROWS) if in_parts else 1, 1]):
        for position in _weighted_positions(source, mock, shares):
            found.append(position)
            deadline = deadline or time.monotonic() + GLANCE_SECONDS
            if sum(map(len, found)) > 2 * GLANCE_ROWS * GLANCE_SHARES or time.monotonic() > deadline:
                break
        if len(found) > 1:
            break
    return np.concatenate(found)


def glance_at(group: Group, kind: str, mock: int) -> np.ndarray:
    """Positions of some "data" or "randoms" of each sample."""
    sources = [getattr(calibrated(sample, FLAT_NBAR), kind) for sample in group.samples]
    position = np.concatenate([glance(source, mock) for source in sources])
    if not len(position):
        raise InputError(
            f"No object with a weight other than zero was found in {sources[0].describe(mock)}. Check the cut."
        )
    return position


def _all_rows(group: Group, mock: int) -> int:
    rows = 0
    for sample in group.samples:
        with suppress(InputError):  # that mock will fail by itself
            rows += sample.data.rows(mock) + (sample.randoms.rows(mock) if sample.randoms else 0)
    return rows


def group_cost(campaign: Campaign, group: Group, mesh: Mesh, bounds: np.ndarray | None, mock: int) -> Cost:
    spectrum, objects, generator = campaign.spectrum, 0, 0
    for source in (source for sample in group.samples for source in (sample.data, sample.randoms) if source):
        with suppress(InputError):  # that mock will fail by itself
            objects += 0 if source.shared and source is not group.samples[0].data else source.rows(mock)
        generator = max(generator, getattr(source, "memory", int)())
    by_nbar = all(s.randoms and normalization(spectrum, s.randoms.has_nbar) == "nbar" for s in group.samples)
    crossed = len(group.pairs) > len(group.samples)
    fingerprints = BYTES_AN_OBJECT * _all_rows(group, mock) if crossed else 0
    counted = bounds is not None and (not by_nbar or crossed)
    return estimate(mesh, spectrum, bounds, objects, len(group.samples), counted).then(
        Cost(kept=generator + fingerprints)
    )


def _rough_bounds(group: Group, mocks: list[int]) -> np.ndarray:
    """From the first of the mocks whose randoms can be read. Its data help where only the randoms' start is seen."""
    errors = []
    for mock in mocks[:1] if all(sample.randoms and sample.randoms.shared for sample in group.samples) else mocks:
        try:
            position = glance_at(group, "randoms", mock)
        except InputError as error:
            errors.append(error)
            continue
        if any(path.suffix == ".gz" for one in group.samples if one.randoms for path in one.randoms.paths(mock)):
            with suppress(InputError):
                position = np.concatenate([position, glance_at(group, "data", mock)])
        return np.array([position.min(axis=0), position.max(axis=0)])
    raise errors[0]


def expected_mesh(
    campaign: Campaign, group: Group, mocks: list[int], geometry: dict[str, Geometry]
) -> tuple[Mesh, np.ndarray | None]:
    """The mesh and the survey's bounds: from the store's geometry, or else from a glance at the randoms."""
    sample = group.samples[0]
    if geometry:
        return geometry[sample.name].mesh(sample.mesh), geometry[sample.name].bounds_array
    bounds = _rough_bounds(group, mocks) if sample.randoms else None
    return sample.mesh.fitted(campaign.spectrum.edges[-1], bounds), bounds


def expected_cost(campaign: Campaign, mocks: list[int], geometry: dict[str, Geometry]) -> Cost:
    costs = (
        group_cost(campaign, one, *expected_mesh(campaign, one, mocks, geometry), mocks[0]) for one in groups(campaign)
    )
    return reduce(Cost.then, costs)


def fit_resources(campaign: Campaign, cost: Cost, mocks: int) -> Resources:
    """What [cluster] asks for. A local run otherwise gets as many workers as fit, then ranks on spare cores."""
    cluster, slurm = campaign.cluster, campaign.cluster.kind == "slurm"
    workers, ranks = cluster.workers, cluster.ranks
    if slurm:
        workers, ranks = workers or SLURM_WORKERS, ranks or cluster.nodes
        memory = 1.3 * worker_memory(cost, ranks, cluster.nodes)
    else:
        room = 0.9 * min(MEMORY_LIMIT, psutil.virtual_memory().available)
        workers = workers or max(1, min(CPU_COUNT // (ranks or 1), mocks, int(room / worker_memory(cost, ranks or 1))))
        spare = int((room / workers - worker_memory(cost, 0)) / RANK_MEMORY)
        ranks = ranks or max(1, min(CPU_COUNT // workers, spare, int(cost.seconds)))  # under a second, one is best
        memory = MEMORY_LIMIT / min(workers, max(mocks, 1))
    launch = Launch(ranks, slurm, cluster.nodes if slurm else 1, cluster.launcher, cluster.mpi_library)
    return Resources(workers, launch, parse_memory(cluster.memory) if cluster.memory else int(memory), cost)


def require_memory(resources: Resources, campaign: Campaign) -> None:
    """Refuse what cannot fit. The allowance for Python itself is left out, since it is generous."""
    if resources.needed - (resources.ranks * RANK_MEMORY + WORKER_MEMORY) / 2 > resources.memory:
        remedy = "Raise cluster.memory" if campaign.cluster.memory else "Lower cluster.workers, move to Slurm"
        raise InputError(
            f"A worker needs about {resources.needed / 1e9:.1f} GB of memory, but has {resources.memory / 1e9:.1f} GB. "
            f"{remedy}, or lower mesh.size."
        )
