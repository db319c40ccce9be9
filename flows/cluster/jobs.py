"""What local processes and Slurm jobs have in common."""

import math
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from flows.cluster.launch import python_module


class ClusterError(OSError):
    """The cluster cannot do the work. The message says why, and where the log is."""


@dataclass(eq=False)
class Job:
    """One Dask worker, from its submission to its end. Times are those of `time.monotonic`."""

    name: str  # of the worker
    label: str  # for people
    log: Path
    started: float | None = None
    deadline: float = math.inf
    waiting_for: str = ""  # the queue's reason
    connected: bool = False
    tasks: int = 0  # that it has finished
    faults: int = 0  # in a row
    submitted: float = field(default_factory=time.monotonic)

    def last_words(self) -> str:
        try:
            with self.log.open("rb") as file:
                file.seek(max(0, self.log.stat().st_size - 1500))
                lines = file.read().decode(errors="replace").strip().splitlines()[-8:]
        except OSError:
            return "It left no log: it was cancelled in the queue, or its node cannot write to " + str(self.log.parent)
        return f"Its log, {self.log}, " + ("ends:\n  " + "\n  ".join(lines) if lines else "is empty.")


class Backend(Protocol):
    def submit(self, name: str, command: list[str]) -> Job: ...

    def ended(self, jobs: Collection[Job]) -> list[Job]:
        """Update the jobs' times, and return those that are over."""

    def cancel(self, jobs: Collection[Job]) -> None: ...


def worker_command(scheduler: str, name: str, key: Path, interface: str | None) -> list[str]:
    network = ["--interface", interface] if interface else []
    return [*python_module("flows.cluster.worker"), scheduler, "--name", name, "--key", str(key), *network]
