"""The part of a plan that concerns the cluster: its workers, its memory, and the hours that will be charged."""

import shlex
from dataclasses import replace
from math import ceil
from typing import TypedDict

import psutil

from ensemble.errors import InputError
from ensemble.estimator.cost import Cost
from flows.campaign.cluster import Cluster, parse_duration
from flows.campaign.load import Campaign
from flows.cluster.jobs import ClusterError, worker_command
from flows.cluster.opening import log_folder
from flows.cluster.resources import Resources, fit_resources, require_memory
from flows.cluster.slurm.allocation import allocated_nodes
from flows.estimating import window_cost
from flows.previewing import Findings
from flows.wording import counted, duration

REFUSED = "Slurm would refuse the jobs: "
UNANSWERED = (
    "Slurm did not say what the partition is like, so it is taken to share its nodes. "
    "If it gives them whole, set cluster.workers_per_job, or each worker is charged a node."
)


class ClusterReport(TypedDict, total=False):
    """A plan has none of these keys if no mesh could be fitted."""

    kind: str  # "local", "slurm" or "allocation"
    workers: int
    workers_per_job: int
    ranks: int
    nodes: int
    partition: str | None  # if Slurm answered
    launcher: str
    memory_per_rank: int  # bytes
    memory_per_worker: int
    seconds_per_mock: float
    bytes_exchanged_per_mock: int
    core_hours: float  # that are charged, idle cores of whole nodes included
    node_hours: float | None  # where whole nodes are held
    wall_hours: float
    script: str | None  # of a Slurm job


def check_cluster(campaign: Campaign, cost: Cost, mocks: int, found: Findings) -> ClusterReport:
    """The workers, memory and time for this many mocks, given the cost of one."""
    cluster = campaign.cluster
    try:
        resources = fit_resources(cluster, cost, mocks)
    except (InputError, ClusterError) as error:
        found.problems.append(str(error))
        return {}
    try:
        require_memory(resources, cluster)
    except InputError as error:
        found.problems.append(str(error))
    found.warnings += cluster_warnings(cluster, resources)
    if resources.kind == "slurm":
        _check_queue(cluster, resources, found)
        _check_window(cluster, resources, found)

    if cost.setup_seconds > 60 * resources.ranks:
        found.advice.append(
            f"Before a new store's first mock, one worker counts the close pairs of the randoms, for about "
            f"{duration(cost.setup_seconds / resources.ranks)}. More cluster.ranks shorten that."
        )

    seconds = resources.seconds_per_mock
    workers = max(1, min(resources.workers, mocks))
    wall_hours = seconds * ceil(mocks / workers) / 3600
    nodes, cores = _held_whole(resources)
    share_that_changes_rank = 1 - 1 / resources.ranks
    return {
        "kind": resources.kind,
        "workers": workers,
        "workers_per_job": resources.workers_per_job,
        "ranks": resources.ranks,
        "nodes": resources.launch.nodes,
        "partition": resources.offer.partition,
        "launcher": shlex.join(resources.launch.prefix()),
        "memory_per_rank": round(resources.memory_needed / resources.ranks),
        "memory_per_worker": round(resources.memory_needed),
        "seconds_per_mock": seconds,
        "bytes_exchanged_per_mock": round(resources.cost.exchanged * share_that_changes_rank),
        "core_hours": cores * wall_hours if nodes else seconds * resources.ranks * mocks / 3600,
        "node_hours": nodes * wall_hours if nodes else None,
        "wall_hours": wall_hours,
        "script": _job_script(campaign, resources) if resources.kind == "slurm" else None,
    }


def cluster_warnings(cluster: Cluster, resources: Resources) -> list[str]:
    """What would waste an allocation or wait for ever. A run gives these too."""
    texts = []
    node = resources.offer.node
    if resources.kind == "local" and allocated_nodes() > 1:
        texts.append(
            f'With kind = "local" the run uses one of the {allocated_nodes()} nodes of this allocation. '
            "Leave out cluster.kind to use them all."
        )
    if node and parse_duration(cluster.walltime) > node.time_limit:
        texts.append(
            f"The partition {resources.offer.partition} allows jobs of {duration(node.time_limit)}, so one of "
            f"{cluster.walltime} may wait for ever. Lower cluster.walltime."
        )
    return texts


def _check_window(cluster: Cluster, for_mocks: Resources, found: Findings) -> None:
    """A queue ends a job that passes its memory or its time, and a window takes more of both than a mock."""
    resources = replace(for_mocks, cost=window_cost(for_mocks.cost, cluster.ranks))
    if cluster.memory_bytes:
        try:
            require_memory(resources, cluster)
        except InputError as error:
            found.warnings.append(f"The window may fail. {error}")
    if resources.seconds_per_mock > parse_duration(cluster.walltime):
        found.warnings.append(
            f"The window may fail. It takes about {duration(resources.seconds_per_mock)}, and a job has "
            f"{cluster.walltime}. Raise cluster.walltime or cluster.ranks."
        )


def _check_queue(cluster: Cluster, resources: Resources, found: Findings) -> None:
    offer = resources.offer
    if offer.refusal:
        found.warnings.append(REFUSED + "; ".join(offer.refusal.splitlines()))
    elif not offer.node:
        found.advice.append(UNANSWERED)
    if cluster.interface and cluster.interface not in psutil.net_if_addrs() and offer.node:
        found.warnings.append(
            f"This node has no network {cluster.interface}, so no driver can run here. Check cluster.interface."
        )
    if 2 * resources.seconds_per_mock + 10 > parse_duration(cluster.walltime):
        found.advice.append(
            f"A job of {cluster.walltime} may end before it finishes a mock. Raise cluster.walltime or cluster.ranks."
        )
    nodes, cores = _held_whole(resources)
    used = resources.workers * resources.ranks
    if used <= cores / 2:
        found.advice.append(
            f"The jobs hold {counted(nodes, 'whole node')} with {cores} cores, and use {used} of them. More "
            "cluster.workers or cluster.ranks cost no more an hour, while the nodes' memory lasts."
        )


def _held_whole(resources: Resources) -> tuple[int, int]:
    """The nodes that are charged whether they work or not, and their cores."""
    if resources.kind == "allocation":
        return len(resources.hosts), sum(host.cores for host in resources.hosts)
    offer = resources.offer
    if not (offer.gives_whole_nodes and offer.node):
        return 0, 0
    nodes = ceil(resources.workers / resources.workers_per_job) * resources.launch.nodes
    return nodes, nodes * offer.node.cores


def _job_script(campaign: Campaign, resources: Resources) -> str:
    """As it is submitted, but for the words in capitals, which each run chooses."""
    name = "ensemble-RUN"
    logs = log_folder(campaign.store) / "DATE-RUN"
    command = worker_command("tls://DRIVER:PORT", "worker-N", logs / f"{name}.pem")
    return resources.job_shape.script(campaign.cluster, name, command, logs).text
