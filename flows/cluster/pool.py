"""The workers of a run: enough of them for the work left, renewed before their walltime, replaced when lost."""

import time
import warnings
from collections.abc import Collection, Hashable
from itertools import count
from pathlib import Path
from typing import Any, Protocol

from distributed import Client

from ensemble.errors import EnsembleWarning
from flows.cluster.jobs import Backend, ClusterError, Job, worker_command
from flows.cluster.launch import Reply

CONNECT_SECONDS = 300  # from a job's start
REFUSALS = 10  # by sbatch in a row, once it has accepted a job
FAULTS = 2  # in a row, after which a job is replaced
PAUSE = 60  # seconds before the next submission, after trouble


class Pool(Protocol):
    """Hands out slots. A slot runs one task at a time."""

    client: Client

    def tend(self, demand: int, busy: Collection[Any], seconds: float) -> list[Any]:
        """The free slots, given how many tasks are unfinished, the slots that run one, and how long one takes."""

    def placement(self, slot: Any) -> list[str] | None:
        """The workers that may run a slot's task."""

    def lost(self, slot: Any) -> Reply | None:
        """Why a slot's task will never answer, if it will not."""

    def judge(self, slot: Any, reply: Reply) -> Reply:
        """Take note of a slot's answer, and add to a fault where to read more."""

    def summary(self) -> str: ...


class OwnPool:
    """A slot is a job."""

    def __init__(self, client: Client, backend: Backend, size: int, key: Path, interface: str | None) -> None:
        self.client, self.backend, self.size, self.key, self.interface = client, backend, size, key, interface
        self.jobs: list[Job] = []
        self.numbers = count(1)
        self.stillborn = self.refusals = 0  # in a row
        self.accepted, self.retry_at = False, 0.0
        self.calm_until = 0.0  # while other jobs work, failing ones are replaced only after this time

    def tend(self, demand: int, busy: Collection[Job], seconds: float) -> list[Job]:
        self._bury()
        now = time.monotonic()
        needed = 1.5 * seconds + 2
        self._cancel([job for job in self.jobs if job not in busy and job.tasks and job.deadline - now < needed])
        spare = sorted(
            (job for job in self.jobs if job not in busy), key=lambda job: (job.connected, job.started is not None)
        )
        self._cancel(spare[: max(0, len(self.jobs) - demand)])
        calm = now < self.calm_until and any(job.connected for job in self.jobs)
        if len(self.jobs) < min(self.size, demand) and now >= self.retry_at and not calm:
            self._grow(min(self.size, demand))
        return [job for job in self.jobs if job.connected and job not in busy]

    def placement(self, slot: Job) -> list[str]:
        return [slot.name]

    def lost(self, slot: Job) -> Reply | None:
        if slot in self.jobs:
            return None
        if time.monotonic() < slot.deadline:
            return Reply("fault", f"{slot.label} was cancelled, killed or lost while it worked. See {slot.log}")
        reason = (
            f"{slot.label} reached its walltime before it finished a mock. Raise cluster.walltime or cluster.ranks."
        )
        return Reply("fault" if slot.tasks else "timeout", f"{reason} See {slot.log}")

    def judge(self, slot: Job, reply: Reply) -> Reply:
        """A job that keeps failing may sit on a bad node: it is replaced, and costs no attempts while others work."""
        if reply.outcome not in ("fault", "fatal"):
            slot.tasks, slot.faults = slot.tasks + 1, 0
            return reply
        slot.faults += 1
        blamed = reply.outcome == "fault" and not slot.tasks and any(job.tasks and not job.faults for job in self.jobs)
        if slot.faults >= FAULTS and slot in self.jobs:
            self._cancel([slot])
            self.calm_until = time.monotonic() + PAUSE
        return Reply("elsewhere" if blamed else reply.outcome, f"{reply.value.rstrip('.')}. See {slot.log}")

    def summary(self) -> str:
        working = sum(job.connected for job in self.jobs)
        queued = [job for job in self.jobs if job.started is None and not job.connected]
        parts = [f"{working} working"] if working else []
        if starting := len(self.jobs) - working - len(queued):
            parts.append(f"{starting} starting")
        if queued:
            reason = queued[0].waiting_for
            parts.append(f"{len(queued)} queued" + (f" ({reason})" if reason not in ("", "None") else ""))
        return ", ".join(parts)

    def close(self) -> None:
        self._cancel(self.jobs)

    def _bury(self) -> None:
        present = dict(self.client.cluster.scheduler.aliases)
        for job in self.jobs:
            if job.name in present and not job.connected:
                job.connected, self.stillborn = True, 0
        ended, now = self.backend.ended(self.jobs), time.monotonic()
        for job in list(self.jobs):
            silent = not job.connected and job.started is not None and now > job.started + CONNECT_SECONDS
            if job in ended or silent or now > job.deadline or (job.connected and job.name not in present):
                self._cancel([job])
                self.stillborn += not job.connected
                if self.stillborn >= max(3, 2 * self.size):
                    self._report_stillborn(job, late=now > job.deadline)

    def _report_stillborn(self, last: Job, late: bool) -> None:
        hint = " Their walltime ran out: raise cluster.walltime." if late else ""
        message = f"{self.stillborn} jobs in a row never reached the driver.{hint} The last was {last.label}. "
        if not any(job.connected for job in self.jobs):
            raise ClusterError(message + last.last_words())
        warnings.warn(f"{message}{last.last_words()}\nThe other jobs go on.", EnsembleWarning, stacklevel=1)
        self.stillborn, self.calm_until = 0, time.monotonic() + 10 * PAUSE

    def _grow(self, wanted: int) -> None:
        for _ in range(min(wanted - len(self.jobs), 8)):  # a few at a time, since results are waiting
            name = f"worker-{next(self.numbers)}"
            try:
                command = worker_command(self.client.scheduler.address, name, self.key, self.interface)
                self.jobs.append(self.backend.submit(name, command))
            except ClusterError as error:
                self.refusals, self.retry_at = 0 if self.jobs else self.refusals + 1, time.monotonic() + PAUSE
                if not self.accepted or self.refusals >= REFUSALS:
                    raise
                warnings.warn(
                    f"{error} The run goes on with fewer jobs, and will ask again.", EnsembleWarning, stacklevel=1
                )
                return
            self.accepted, self.refusals = True, 0

    def _cancel(self, jobs: Collection[Job]) -> None:
        self.jobs = [job for job in self.jobs if job not in jobs]
        self.backend.cancel(jobs)


class BorrowedPool:
    """A user's cluster, which places and renews its own workers. Slots only bound how many tasks it holds."""

    def __init__(self, client: Client, size: int) -> None:
        self.client, self.size, self.workers, self.asked = client, size, 0, -1.0

    def tend(self, demand: int, busy: Collection[Hashable], seconds: float) -> list[int]:
        if time.monotonic() > self.asked + 1:
            self.workers, self.asked = len(self.client.nthreads()), time.monotonic()
        return [slot for slot in range(max(self.size, 2 * self.workers)) if slot not in busy]

    def placement(self, slot: int) -> None:
        return None

    def lost(self, slot: int) -> None:
        return None

    def judge(self, slot: int, reply: Reply) -> Reply:
        if reply.outcome in ("fault", "fatal"):
            return reply._replace(value=f"{reply.value.rstrip('.')}. See the log of your Dask worker.")
        return reply

    def summary(self) -> str:
        return f"{self.workers} working" if self.workers else "waiting for workers"
