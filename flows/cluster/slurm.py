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
from contextlib import suppress
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMJob

from ensemble.errors import InputError
from flows.campaign.cluster import Cluster, parse_duration
from flows.cluster.jobs import ClusterError, Job

DRIVER_MEMORY = 2 * 2**30
KEPT = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_MPI_TYPE", "SLURM_JWT")


def _environment() -> dict[str, str]:
    """Without the variables of a job that the driver may run in, which srun would take for the new job's."""
    inside = "SLURM_JOB_ID" in os.environ
    return {
        key: value
        for key, value in os.environ.items()
        if key in KEPT
        or not (key.startswith("SQUEUE_") or (inside and key.startswith(("SLURM_", "SRUN_", "PMI_", "PMIX_"))))
    }


class Script(SLURMJob):
    """A job of `tasks` one-core tasks that runs one command. `memory` is in bytes, for all its nodes."""

    def __init__(self, cluster: Cluster, name: str, command: list[str], logs: Path, tasks: int, memory: int) -> None:
        if any(letter in str(logs) for letter in '"\\\n\r'):
            raise InputError(
                f"Slurm cannot write logs to {str(logs)!r}. Rename the folder without quotes or backslashes."
            )
        output = f'--output="{str(logs).replace("%", "%%")}/{name}-%j.log"'
        layout = [f"--nodes={cluster.nodes}", f"--ntasks={tasks}", f"--ntasks-per-node={tasks // cluster.nodes}"]
        super().__init__(
            cores=1,
            processes=1,
            memory=memory,
            job_mem=f"{math.ceil(memory / cluster.nodes / 2**20)}M",
            job_name=name,
            queue=cluster.queue,
            account=cluster.account,
            walltime=cluster.walltime,
            log_directory=None,
            job_directives_skip=["#SBATCH -n 1", "#SBATCH -e ", "#SBATCH -o "],
            job_extra_directives=[*layout, output, "--no-requeue", *cluster.directives],
        )
        self.lines = ["set -e", *cluster.prologue, f"exec {shlex.join(command)}"]

    def job_script(self) -> str:
        return "\n".join(["#!/usr/bin/env bash", self.job_header, "", *self.lines, ""])

    async def _submit_job(self, script_filename: str) -> str:
        return await self._call(["sbatch", "--parsable", script_filename], env=_environment())

    def submit(self) -> str:
        """The job's number."""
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


def _ask(*command: str) -> str | None:
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(
            command, env=_environment(), capture_output=True, text=True, check=True, timeout=60
        ).stdout
    return None


def _seconds(text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError:  # 0:00, or INVALID while clocks disagree
        return 0


class SlurmBackend:
    """All jobs of a run share a name, by which they are listed and, if the driver dies, cancelled."""

    def __init__(self, cluster: Cluster, name: str, logs: Path, ranks: int, memory: int) -> None:
        self.cluster, self.name, self.logs, self.ranks, self.memory = cluster, name, logs, ranks, memory
        self.numbers: dict[Job, str] = {}
        self.asked = -math.inf

    def script(self, command: list[str]) -> Any:
        return Script(self.cluster, self.name, command, self.logs, self.ranks, self.memory)

    def submit(self, name: str, command: list[str]) -> Job:
        number = self.script(command).submit()
        job = Job(name, f"Slurm job {number}", self.logs / f"{self.name}-{number}.log")
        self.numbers[job] = number
        return job

    def ended(self, jobs: Collection[Job]) -> list[Job]:
        """Dask tells when a connected job ends, so the queue is asked only about the others, and ever more rarely."""
        now, unknown = time.monotonic(), [job for job in jobs if not job.connected or job.started is None]
        if not unknown:
            return []
        youngest = now - max(job.submitted for job in unknown)
        if now - self.asked < (1 if any(job.connected for job in unknown) else min(30, 1 + youngest / 10)):
            return []
        self.asked = now
        listing = _ask(
            "squeue", "--noheader", "--all", f"--user={os.getuid()}", f"--name={self.name}", "--format=%i|%T|%M|%r"
        )
        if listing is None:  # the controller is busy or restarting
            return []
        rows = {row[0]: row[1:] for line in listing.splitlines() if len(row := line.strip().split("|")) == 4}
        for job in unknown:
            state, used, job.waiting_for = rows.get(self.numbers[job], ("", "", ""))
            if state == "RUNNING":
                job.started = now - _seconds(used)
                job.deadline = job.started + parse_duration(self.cluster.walltime)
        return [job for job in jobs if self.numbers[job] not in rows]

    def cancel(self, jobs: Collection[Job]) -> None:
        if numbers := [self.numbers.pop(job) for job in jobs]:
            _ask("scancel", *numbers)
