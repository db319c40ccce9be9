"""Workers as processes of this machine."""

import os
import subprocess
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from flows.cluster.jobs import Job
from flows.cluster.launch import THREADS
from flows.cluster.tether import tethered


class LocalBackend:
    def __init__(self, logs: Path) -> None:
        self.logs = logs
        self.processes: dict[Job, subprocess.Popen[bytes]] = {}

    def submit(self, name: str, command: list[str]) -> Job:
        job = Job(name, f"worker {name}", self.logs / f"{name}.log", started=time.monotonic())
        with job.log.open("ab") as log:
            self.processes[job] = subprocess.Popen(
                tethered(command),
                env=os.environ | dict.fromkeys(THREADS, "1"),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the driver, which then stops the rest
            )
        return job

    def ended(self, jobs: Collection[Job]) -> list[Job]:
        return [job for job in jobs if self.processes[job].poll() is not None]

    def cancel(self, jobs: Collection[Job]) -> None:
        for job in jobs:
            process = self.processes.pop(job)
            healthy = process.poll() is None and job.tasks and not job.faults
            process.kill()
            process.wait()
            with suppress(OSError):
                if healthy and not job.log.stat().st_size:
                    job.log.unlink()
