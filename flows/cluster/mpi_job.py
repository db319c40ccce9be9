"""A Dask worker's MPI job: started at the first request, kept for the next, and replaced after a fault."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait

from distributed import Worker, get_worker

from flows.cluster.launch import SOCKET, Launch
from flows.cluster.messages import Reply
from flows.cluster.tether import tethered

START_SECONDS = 300
FIRST_REQUESTS = 3  # of a job, which may also compile the kernels and paint the shared randoms
LONGEST_TEMPDIR = 70  # characters, since a socket's path has about 100 bytes

# By worker address, since workers may share a process.
_jobs: dict[str, "MpiJob"] = {}
_turns: dict[str, threading.Lock] = defaultdict(threading.Lock)


@dataclass(frozen=True)
class TimeLimits:
    """The seconds that a request may take: usually, and if it is among a job's first."""

    usual: float
    first: float


class JobError(Exception):
    """The MPI job is of no more use. `reply` tells the driver why."""

    def __init__(self, reply: Reply) -> None:
        self.reply = reply


class MpiJob:
    """The ranks of one launch, and the connection to rank 0."""

    def __init__(self, launch: Launch) -> None:
        self.launch = launch
        self._requests = 0
        self._rank0: Connection | None = None
        self._output: deque[str] = deque(maxlen=40)  # the ranks' last lines

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def start(self) -> None:
        """Launch the ranks. Rank 0 calls back on a Unix socket in a folder that only this user can enter."""
        launcher = f"`{shlex.join(self.launch.prefix())}`"
        parent = "/tmp" if len(tempfile.gettempdir()) > LONGEST_TEMPDIR else None
        with (
            tempfile.TemporaryDirectory(prefix="ensemble-", dir=parent) as folder,
            socket.socket(socket.AF_UNIX) as listener,
        ):
            path = os.path.join(folder, "rank0")
            listener.bind(path)
            listener.listen()
            self._spawn(path)
            self._await(listener, START_SECONDS, f"The MPI ranks of {launcher} did not start")
            link, _ = listener.accept()
            self._rank0 = Connection(link.detach())

        world_size = self._receive(START_SECONDS)
        if world_size != self.launch.ranks:
            reason = (
                f"{launcher} made an MPI world of {world_size}, not of {self.launch.ranks} ranks. A launcher that does "
                "not match the MPI library starts unconnected processes: set cluster.launcher and cluster.mpi_library "
                "to a matching pair. Under Slurm, MPICH needs `srun --mpi=pmi2` and Open MPI `srun --mpi=pmix`."
            )
            raise JobError(Reply("fatal", reason))

    def call(self, request: bytes, limits: TimeLimits) -> Reply:
        """Pass the pickle of a RankCall to the ranks, and wait for their reply."""
        assert self._rank0
        self._requests += 1
        with suppress(OSError):  # then the wait for the reply tells what happened
            self._rank0.send_bytes(request)
        reply = self._receive(limits.usual if self._requests > FIRST_REQUESTS else limits.first)
        assert isinstance(reply, Reply)
        return reply

    def stop(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        if self._rank0:
            self._rank0.close()

    def _spawn(self, socket_path: str) -> None:
        self._process = subprocess.Popen(
            tethered(self.launch.command()),
            env=self.launch.environment() | {SOCKET: socket_path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        self._echoing = threading.Thread(target=self._echo, daemon=True)
        self._echoing.start()

    def _receive(self, seconds: float) -> object:
        assert self._rank0
        failure = "The MPI job did not finish"
        self._await(self._rank0, seconds, failure)
        try:
            return self._rank0.recv()
        except (EOFError, OSError):
            raise JobError(Reply("fault", f"{failure}: {self._cause_of_death()}")) from None

    def _await(self, source: Connection | socket.socket, seconds: float, failure: str) -> None:
        """Wait until there is something to read. `failure` starts the message if the job dies or takes too long."""
        deadline = time.monotonic() + seconds
        while not wait([source], 0.2):
            if not self.is_alive:
                raise JobError(Reply("fault", f"{failure}: {self._cause_of_death()}"))
            if time.monotonic() > deadline:
                remedy = "It may hang; if it is only slow, raise cluster.timeout."
                raise JobError(Reply("fault", f"{failure} within {seconds:.0f} s. {remedy}"))

    def _echo(self) -> None:
        """Copy the ranks' output to the worker's log."""
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                self._output.append(line.strip())
                with suppress(OSError):  # a full disk must not stop the pipe
                    print(line, end="", file=sys.stderr, flush=True)

    def _cause_of_death(self) -> str:
        """Two lines of the ranks' output: from their last Python exception, or else their very last."""
        self._echoing.join(2)
        lines = [line for line in list(self._output) if line]
        exceptions = [number for number, line in enumerate(lines) if line.split(":")[0].endswith("Error")]
        start = exceptions[-1] if exceptions else max(0, len(lines) - 2)
        cause = " ".join(lines[start : start + 2])[:500] or "a rank was killed"
        if any(hint in cause.lower() for hint in ("memory", "killed", "oom")):
            return f"{cause}. If memory ran out, see `ensemble plan` and raise cluster.memory."
        return cause


def serve(launch: Launch, request: bytes, limits: TimeLimits) -> Reply:
    """The Dask task: pass the pickle of a RankCall to this worker's ranks, which are started if need be."""
    address = get_worker().address
    with _turns[address]:
        job = _jobs.get(address)
        try:
            if job is None or job.launch != launch or not job.is_alive:
                stop_job(address)
                job = MpiJob(launch)
                job.start()
                _jobs[address] = job
            return job.call(request, limits)
        except JobError as error:
            assert job
            job.stop()
            _jobs.pop(address, None)
            print(error.reply.reason, file=sys.stderr, flush=True)
            return error.reply


def stop_job(address: str) -> None:
    """End the ranks of the worker at this address, if it has any."""
    job = _jobs.pop(address, None)
    if job:
        job.stop()


def stop_own_job(dask_worker: Worker) -> None:
    """For `Client.run`, which passes the worker to an argument of this name."""
    stop_job(dask_worker.address)
