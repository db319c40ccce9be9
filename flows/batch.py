"""The driver as a batch job, for sites that forbid long processes on a login node."""

import os
import warnings
from collections.abc import Iterable
from typing import TypedDict

from ensemble.errors import EnsembleWarning, InputError
from ensemble.patterns import format_mocks
from flows.campaign.cluster import parse_duration
from flows.campaign.load import load_campaign
from flows.cluster.launch import python_command
from flows.cluster.opening import log_folder
from flows.cluster.slurm.partition import ask_offer
from flows.cluster.slurm.script import JobScript
from flows.planning import plan

NAME = "ensemble-driver"
DRIVER_MEMORY = 2 * 2**30  # bytes
WHOLE_NODE = (
    "This partition gives whole nodes, so the driver holds one by itself. It costs less to submit a job of "
    "several nodes that calls `ensemble run`, which then works on those nodes."
)


class DriverJob(TypedDict):
    job: str
    log: str
    store: str


def submit(
    campaign: str | os.PathLike[str], walltime: str, *, redo: str | int | Iterable[int] | None = None
) -> DriverJob:
    """Check a Slurm campaign, then submit `ensemble run` as a one-core job.

    Args:
        campaign: The path of the campaign file.
        walltime: Of the driver's job, as "HH:MM:SS".
        redo: Mocks to measure again, as for `run`.

    Returns:
        Slurm's number of the `job`, and the paths of its `log` and of the `store`.
    """
    loaded = load_campaign(campaign)
    again = loaded.chosen_to_redo(redo)
    try:
        parse_duration(walltime)
    except ValueError as error:
        raise InputError(f"The driver's walltime is {walltime!r}; {error}.") from None
    if loaded.cluster.kind != "slurm":
        raise InputError(f'{loaded.path}: a batch driver needs kind = "slurm" in [cluster].')
    report = plan(campaign)
    if not report["runnable"]:
        raise InputError("\n".join(report["problems"]))
    for problem in report["problems"]:
        warnings.warn(problem, EnsembleWarning, stacklevel=2)

    logs = log_folder(loaded.store)
    logs.mkdir(parents=True, exist_ok=True)
    cluster = loaded.cluster.model_copy(update={"walltime": walltime, "nodes": 1})
    options = ["--redo", format_mocks(again)] if again else []
    command = python_command("-m", "flows", "run", str(loaded.path.absolute()), *options)
    offer = ask_offer(cluster, tasks=1, memory=DRIVER_MEMORY)
    if offer.gives_whole_nodes:
        warnings.warn(WHOLE_NODE, EnsembleWarning, stacklevel=2)
    memory = DRIVER_MEMORY if offer.takes_memory else None
    number = JobScript(cluster, NAME, command, logs, tasks=1, memory=memory).submit().number
    return {"job": number, "log": str(logs / f"{NAME}-{number}.log"), "store": str(loaded.store)}
