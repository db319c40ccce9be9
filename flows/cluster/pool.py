"""The workers of a run: enough of them for the work left, renewed before their walltime, replaced when lost."""

import time
import warnings
from collections.abc import Collection
from itertools import count
from pathlib import Path
from typing import Protocol, TypeVar

from distributed import Client

from ensemble.errors import EnsembleWarning
from flows.cluster.jobs import Backend, ClusterError, WorkerJob, worker_command
from flows.cluster.messages import Reply

CONNECT_SECONDS = 300  # from a job's start
REFUSALS = 10  # by sbatch in a row, once it has accepted a job
FAULTS = 2  # in a row, after which a job is replaced
PAUSE = 60  # seconds before the next submission, after trouble
SUBMITTED_AT_ONCE = 8  # only a few, since results are waiting

Slot = TypeVar("Slot")


class Pool(Protocol[Slot]):
    """Hands out slots. A slot runs one task at a time."""

    client: Client

    def tend(self, demand: int, busy: Collection[Slot], seconds: float) -> list[Slot]:
        """Grow, shrink or renew the pool.

        Args:
            demand: How many tasks are unfinished.
            busy: The slots that run one.
            seconds: How long one takes.

        Returns:
            The free slots.
        """

    def placement(self, slot: Slot) -> list[str] | None:
        """The names of the workers that may run a slot's task; None for any."""

    def lost(self, slot: Slot) -> Reply | None:
        """Why a slot's task will never answer, if it will not."""

    def judge(self, slot: Slot, reply: Reply) -> Reply:
        """Take note of a slot's answer, and add to a fault where to read more."""

    def summary(self) -> str:
        """The state of the workers, for the progress line."""


class OwnPool:
    """A pool of up to `size` jobs, which the `backend` starts for the client's scheduler. A slot is a job."""

    def __init__(self, client: Client, backend: Backend, size: int, key: Path, interface: str | None) -> None:
        self.client = client
        self._backend = backend
        self._size = size
        self._key = key
        self._interface = interface
        self._jobs: list[WorkerJob] = []
        self._job_numbers = count(1)
        self._never_connected = 0  # jobs in a row
        self._refusals = 0  # in a row, while there was no job
        self._any_accepted = False
        self._resubmit_at = 0.0  # after a refusal
        self._replace_at = 0.0  # while other jobs work, failing ones are replaced only from this time

    def tend(self, demand: int, busy: Collection[WorkerJob], seconds: float) -> list[WorkerJob]:
        self._drop_ended()
        self._retire(busy, seconds)
        self._shrink(demand, busy)
        self._grow(min(self._size, demand))
        return [job for job in self._idle(busy) if job.connected]

    def placement(self, slot: WorkerJob) -> list[str]:
        return [slot.name]

    def lost(self, slot: WorkerJob) -> Reply | None:
        if slot in self._jobs:
            return None
        if time.monotonic() < slot.deadline:
            return Reply("fault", f"{slot.label} was cancelled, killed or lost while it worked. See {slot.log}")
        reason = (
            f"{slot.label} reached its walltime before it finished a mock. Raise cluster.walltime or cluster.ranks. "
            f"See {slot.log}"
        )
        return Reply("fault" if slot.tasks else "timeout", reason)

    def judge(self, slot: WorkerJob, reply: Reply) -> Reply:
        """A job that keeps failing may sit on a bad node: it is replaced, and costs no attempts while others work."""
        if reply.outcome not in ("fault", "fatal"):
            slot.tasks += 1
            slot.faults = 0
            return reply
        slot.faults += 1
        others_work = any(job.is_healthy for job in self._jobs)
        if reply.outcome == "fault" and not slot.tasks and others_work:
            reply = reply._replace(outcome="elsewhere")
        if slot.faults >= FAULTS and slot in self._jobs:
            self._cancel([slot])
            self._replace_at = time.monotonic() + PAUSE
        return reply.with_hint(f"See {slot.log}")

    def summary(self) -> str:
        working = [job for job in self._jobs if job.connected]
        starting = [job for job in self._jobs if not job.connected and job.started is not None]
        queued = [job for job in self._jobs if not job.connected and job.started is None]
        parts = []
        if working:
            parts.append(f"{len(working)} working")
        if starting:
            parts.append(f"{len(starting)} starting")
        if queued:
            reason = queued[0].waiting_for
            why = "" if reason in ("", "None") else f" ({reason})"
            parts.append(f"{len(queued)} queued{why}")
        return ", ".join(parts)

    def close(self) -> None:
        self._cancel(self._jobs)

    @property
    def _any_connected(self) -> bool:
        return any(job.connected for job in self._jobs)

    def _idle(self, busy: Collection[WorkerJob]) -> list[WorkerJob]:
        return [job for job in self._jobs if job not in busy]

    def _drop_ended(self) -> None:
        """Note the jobs that have connected, and drop those that are over, silent or out of time."""
        present = set(self.client.cluster.scheduler.aliases)  # the workers' names, without a round trip
        for job in self._jobs:
            if job.name in present and not job.connected:
                job.connected = True
                self._never_connected = 0

        ended = self._backend.ended(self._jobs)
        now = time.monotonic()
        for job in list(self._jobs):
            is_late = now > job.deadline
            has_left = job.connected and job.name not in present
            is_silent = not job.connected and job.started is not None and now > job.started + CONNECT_SECONDS
            if job in ended or is_late or has_left or is_silent:
                self._cancel([job])
                if not job.connected:
                    self._count_never_connected(job, is_late)

    def _count_never_connected(self, job: WorkerJob, is_late: bool) -> None:
        """Many such jobs in a row stop the run, unless others work."""
        self._never_connected += 1
        if self._never_connected < max(3, 2 * self._size):
            return
        hint = " Their walltime ran out: raise cluster.walltime." if is_late else ""
        message = (
            f"{self._never_connected} jobs in a row never reached the driver.{hint} "
            f"The last was {job.label}. {job.log_tail()}"
        )
        if not self._any_connected:
            raise ClusterError(message)
        warnings.warn(f"{message}\nThe other jobs go on.", EnsembleWarning, stacklevel=1)
        self._never_connected = 0
        self._replace_at = time.monotonic() + 10 * PAUSE

    def _retire(self, busy: Collection[WorkerJob], seconds: float) -> None:
        """Cancel the jobs that have worked, and have too little time left for another task."""
        safe_end = time.monotonic() + 1.5 * seconds + 2
        self._cancel([job for job in self._idle(busy) if job.tasks and job.deadline < safe_end])

    def _shrink(self, demand: int, busy: Collection[WorkerJob]) -> None:
        """Cancel the jobs that no task is left for: queued ones first, then starting ones, then idle ones."""
        surplus = max(0, len(self._jobs) - demand)
        idle = sorted(self._idle(busy), key=lambda job: (job.connected, job.started is not None))
        self._cancel(idle[:surplus])

    def _grow(self, wanted: int) -> None:
        now = time.monotonic()
        if now < self._resubmit_at or (now < self._replace_at and self._any_connected):
            return
        missing = wanted - len(self._jobs)
        for _ in range(min(missing, SUBMITTED_AT_ONCE)):
            name = f"worker-{next(self._job_numbers)}"
            command = worker_command(self.client.scheduler.address, name, self._key, self._interface)
            try:
                self._jobs.append(self._backend.submit(name, command))
            except ClusterError as refusal:
                self._bear_refusal(refusal)
                return
            self._any_accepted = True
            self._refusals = 0

    def _bear_refusal(self, refusal: ClusterError) -> None:
        """Once a job was accepted, a refusal may be a passing limit of the queue."""
        self._refusals = 0 if self._jobs else self._refusals + 1
        self._resubmit_at = time.monotonic() + PAUSE
        if not self._any_accepted or self._refusals >= REFUSALS:
            raise refusal
        warnings.warn(f"{refusal} The run goes on with fewer jobs, and will ask again.", EnsembleWarning, stacklevel=1)

    def _cancel(self, jobs: Collection[WorkerJob]) -> None:
        self._jobs = [job for job in self._jobs if job not in jobs]
        self._backend.cancel(jobs)


class BorrowedPool:
    """A user's cluster, which places and renews its own workers. Slots only bound how many tasks it holds."""

    def __init__(self, client: Client, size: int) -> None:
        self.client = client
        self._size = size
        self._workers = 0
        self._counted_at = -1.0

    def tend(self, demand: int, busy: Collection[int], seconds: float) -> list[int]:
        if time.monotonic() > self._counted_at + 1:
            self._workers = len(self.client.nthreads())
            self._counted_at = time.monotonic()
        slots = range(max(self._size, 2 * self._workers))
        return [slot for slot in slots if slot not in busy]

    def placement(self, slot: int) -> None:
        return None

    def lost(self, slot: int) -> None:
        return None

    def judge(self, slot: int, reply: Reply) -> Reply:
        if reply.outcome in ("fault", "fatal"):
            return reply.with_hint("See the log of your Dask worker.")
        return reply

    def summary(self) -> str:
        return f"{self._workers} working" if self._workers else "waiting for workers"
