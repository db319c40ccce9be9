"""Workers as Slurm jobs, written and submitted by dask-jobqueue."""

import asyncio
import math
import os
import shlex
import shutil
import subprocess
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from dask_jobqueue.slurm import SLURMJob

from ensemble.errors import InputError
from flows.campaign.cluster import Cluster, parse_duration
from flows.cluster.jobs import ClusterError, WorkerJob

# Variables that describe the site, and not the job that they are set in.
SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_MPI_TYPE", "SLURM_JWT")


class JobScript(SLURMJob):
    """A job that runs one command.

    Args:
        cluster: Gives its nodes, walltime, queue, account, directives and prologue.
        name: Its name in the queue.
        command: What it runs, once.
        logs: The folder of its log.
        tasks: How many one-core tasks it reserves.
        memory: In bytes, over all its nodes.
    """

    def __init__(self, cluster: Cluster, name: str, command: list[str], logs: Path, tasks: int, memory: int) -> None:
        if any(letter in str(logs) for letter in '"\\\n\r'):
            raise InputError(
                f"Slurm cannot write logs to {str(logs)!r}. Rename the folder without quotes or backslashes."
            )
        escaped_logs = str(logs).replace("%", "%%")
        directives = [
            f"--nodes={cluster.nodes}",
            f"--ntasks={tasks}",
            f"--ntasks-per-node={tasks // cluster.nodes}",
            f'--output="{escaped_logs}/{name}-%j.log"',
            "--no-requeue",
            *cluster.directives,
        ]
        mebibytes_a_node = math.ceil(memory / cluster.nodes / 2**20)
        super().__init__(
            cores=1,
            processes=1,
            memory=memory,
            job_mem=f"{mebibytes_a_node}M",
            job_name=name,
            queue=cluster.queue,
            account=cluster.account,
            walltime=cluster.walltime,
            log_directory=None,
            job_directives_skip=["#SBATCH -n 1", "#SBATCH -e ", "#SBATCH -o "],
            job_extra_directives=directives,
        )
        self._body = ["set -e", *cluster.prologue, f"exec {shlex.join(command)}"]

    def job_script(self) -> str:
        return "\n".join(["#!/usr/bin/env bash", self.job_header, "", *self._body, ""])

    def submit(self) -> str:
        """Submit the job, and return its number."""
        if not shutil.which("sbatch"):
            raise ClusterError('There is no `sbatch` here. Run on a login node, or set cluster.kind = "local".')
        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's thread has an event loop of its own
                thread.submit(asyncio.run, self.start()).result()
        except RuntimeError as error:
            said = str(error).split("stderr:\n")[-1].strip()
            raise ClusterError(
                f"Slurm refused the job:\n{said}\nCheck [cluster]; `ensemble plan` shows the script."
            ) from None
        return self.job_id

    async def _submit_job(self, script_filename: str) -> str:
        """dask-jobqueue has no public way to set sbatch's environment, so pyproject.toml bounds its version."""
        return await self._call(["sbatch", "--parsable", script_filename], env=_environment())


class QueueEntry(NamedTuple):
    """A job as squeue lists it."""

    state: str
    time_used: str
    reason: str

    @property
    def seconds_used(self) -> int:
        try:
            return parse_duration(self.time_used)
        except ValueError:  # 0:00, or INVALID while clocks disagree
            return 0


class SlurmBackend:
    """All jobs of a run share a name, by which they are listed and, if the driver dies, cancelled."""

    def __init__(self, cluster: Cluster, name: str, logs: Path, ranks: int, memory: int) -> None:
        self._cluster = cluster
        self._name = name
        self._logs = logs
        self._ranks = ranks
        self._memory = memory
        self._numbers: dict[WorkerJob, str] = {}  # Slurm's
        self._listed_at = -math.inf

    def submit(self, name: str, command: list[str]) -> WorkerJob:
        number = JobScript(self._cluster, self._name, command, self._logs, self._ranks, self._memory).submit()
        job = WorkerJob(name, f"Slurm job {number}", self._logs / f"{self._name}-{number}.log")
        self._numbers[job] = number
        return job

    def ended(self, jobs: Collection[WorkerJob]) -> list[WorkerJob]:
        """Dask tells when a connected job ends, so the queue is asked only for the sake of the others."""
        now = time.monotonic()
        unknown = [job for job in jobs if not job.connected or job.started is None]
        if not unknown or now - self._listed_at < _seconds_between_listings(unknown, now):
            return []
        self._listed_at = now
        queue = self._list_queue()
        if queue is None:  # the controller is busy or restarting
            return []
        for job in unknown:
            entry = queue.get(self._numbers[job], QueueEntry("", "", ""))
            job.waiting_for = entry.reason
            if entry.state == "RUNNING":
                job.started = now - entry.seconds_used
                job.deadline = job.started + parse_duration(self._cluster.walltime)
        return [job for job in jobs if self._numbers[job] not in queue]

    def cancel(self, jobs: Collection[WorkerJob]) -> None:
        numbers = [self._numbers.pop(job) for job in jobs]
        if numbers:
            _ask_slurm("scancel", *numbers)

    def _list_queue(self) -> dict[str, QueueEntry] | None:
        """This run's jobs by number, or None if Slurm does not answer."""
        ours = [f"--user={os.getuid()}", f"--name={self._name}"]
        listing = _ask_slurm("squeue", "--noheader", "--all", *ours, "--format=%i|%T|%M|%r")
        if listing is None:
            return None
        queue = {}
        for line in listing.splitlines():
            number, *fields = line.strip().split("|")
            if len(fields) == len(QueueEntry._fields):
                queue[number] = QueueEntry(*fields)
        return queue


def _seconds_between_listings(unknown: list[WorkerJob], now: float) -> float:
    """Short if a job works but its deadline is unknown, and ever longer while jobs only wait."""
    if any(job.connected for job in unknown):
        return 1
    since_last_submission = now - max(job.submitted for job in unknown)
    return min(30, 1 + since_last_submission / 10)


def _ask_slurm(*command: str) -> str | None:
    """What a command prints, or None if it fails."""
    try:
        ran = subprocess.run(command, env=_environment(), capture_output=True, text=True, check=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    return ran.stdout


def _environment() -> dict[str, str]:
    """Without squeue's defaults, or the variables of the driver's own job, which srun would take for the new job's."""
    dropped: tuple[str, ...] = ("SQUEUE_",)
    if "SLURM_JOB_ID" in os.environ:
        dropped += ("SLURM_", "SRUN_", "PMI_", "PMIX_")
    return {name: value for name, value in os.environ.items() if name in SITE_VARIABLES or not name.startswith(dropped)}
