"""How many workers and ranks a campaign gets, and how much memory. Memory is in bytes throughout."""

from dataclasses import dataclass

import psutil
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

from ensemble.errors import InputError
from ensemble.estimator.cost import Cost
from flows.campaign.cluster import Cluster, parse_memory
from flows.cluster.launch import Launch

RANK_MEMORY = 450e6  # Python, numba, MPI and a piece of a catalog
WORKER_MEMORY = 150e6
SLURM_WORKERS = 8
SLURM_MARGIN = 1.3  # of a job's memory, over the estimate


@dataclass(frozen=True)
class Resources:
    """What a run gets, and what one mock is expected to `cost`."""

    workers: int
    launch: Launch
    memory: int  # that a worker and its ranks may use
    cost: Cost

    @property
    def ranks(self) -> int:
        return self.launch.ranks

    @property
    def memory_needed(self) -> float:
        return worker_memory(self.cost, self.ranks, self.launch.nodes)

    @property
    def seconds_per_mock(self) -> float:
        return self.cost.wall_seconds(self.ranks, self.launch.nodes)


def worker_memory(cost: Cost, ranks: int, nodes: int = 1) -> float:
    """What a worker and its ranks need. Between nodes, an outbox holds the columns a second time."""
    working = 1.5 * cost.working if nodes > 1 else cost.working
    return working + cost.kept + ranks * RANK_MEMORY + WORKER_MEMORY


def fit_resources(cluster: Cluster, cost: Cost, tasks: int) -> Resources:
    """Fill in what [cluster] leaves open.

    Args:
        cluster: The campaign's [cluster].
        cost: Of one task, such as a mock.
        tasks: How many there are to do.
    """
    on_slurm = cluster.kind == "slurm"
    if on_slurm:
        nodes = cluster.nodes
        workers = cluster.workers or SLURM_WORKERS
        ranks = cluster.ranks or nodes
        memory = SLURM_MARGIN * worker_memory(cost, ranks, nodes)
    else:
        nodes = 1
        workers, ranks = _fit_this_machine(cluster, cost, tasks)
        memory = MEMORY_LIMIT / min(workers, max(tasks, 1))
    if cluster.memory:
        memory = parse_memory(cluster.memory)
    launch = Launch(ranks, on_slurm, nodes, cluster.launcher, cluster.mpi_library)
    return Resources(workers, launch, int(memory), cost)


def _fit_this_machine(cluster: Cluster, cost: Cost, tasks: int) -> tuple[int, int]:
    """As many workers as cores and memory allow, and then the ranks of each on the spare cores."""
    free_memory = 0.9 * min(MEMORY_LIMIT, psutil.virtual_memory().available)

    least_ranks = cluster.ranks or 1
    workers_by_cores = CPU_COUNT // least_ranks
    workers_by_memory = int(free_memory / worker_memory(cost, least_ranks))
    workers = cluster.workers or max(1, min(workers_by_cores, workers_by_memory, tasks))

    ranks_by_cores = CPU_COUNT // workers
    ranks_by_memory = int((free_memory / workers - worker_memory(cost, ranks=0)) / RANK_MEMORY)
    ranks_by_time = int(cost.seconds)  # a rank with under a second of work is not worth it
    ranks = cluster.ranks or max(1, min(ranks_by_cores, ranks_by_memory, ranks_by_time))
    return workers, ranks


def require_memory(resources: Resources, cluster: Cluster) -> None:
    """Refuse what cannot fit. Half the allowance for Python itself is left out, since it is generous."""
    allowance = resources.ranks * RANK_MEMORY + WORKER_MEMORY
    if resources.memory_needed - allowance / 2 > resources.memory:
        remedy = "Raise cluster.memory" if cluster.memory else "Lower cluster.workers, move to Slurm"
        raise InputError(
            f"A worker needs about {resources.memory_needed / 1e9:.1f} GB of memory, but has "
            f"{resources.memory / 1e9:.1f} GB. {remedy}, or lower mesh.size."
        )
