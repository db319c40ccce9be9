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
from multiprocessing.connection import Connection, wait
from typing import Any

from flows.cluster.launch import SOCKET, Launch, Reply
from flows.cluster.tether import tethered

START_SECONDS = 300
_jobs: dict[str, "MpiJob"] = {}  # by worker address, since workers may share a process
_turns: dict[str, threading.Lock] = defaultdict(threading.Lock)


class JobError(Exception):
    def __init__(self, reply: Reply) -> None:
        self.reply = reply


class MpiJob:
    def __init__(self, launch: Launch) -> None:
        self.launch, self.served = launch, 0
        self.rank0: Connection | None = None
        self.output: deque[str] = deque(maxlen=40)

    def start(self) -> None:
        """Launch the ranks. Rank 0 calls back on a Unix socket in a folder that only this user can enter."""
        short = "/tmp" if len(tempfile.gettempdir()) > 70 else None  # a socket's path has about 100 bytes
        with (
            tempfile.TemporaryDirectory(prefix="ensemble-", dir=short) as folder,
            socket.socket(socket.AF_UNIX) as door,
        ):
            door.bind(path := os.path.join(folder, "rank0"))
            door.listen()
            self.process = subprocess.Popen(
                tethered(self.launch.command()),
                env=self.launch.environment() | {SOCKET: path},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                start_new_session=True,
            )
            self.echo = threading.Thread(target=self._echo, daemon=True)
            self.echo.start()
            launcher = f"`{shlex.join(self.launch.prefix())}`"
            self._await(door, START_SECONDS, f"The MPI ranks of {launcher} did not start")
            self.rank0 = Connection(door.accept()[0].detach())
        size = self._receive(START_SECONDS)
        if size != self.launch.ranks:
            message = (
                f"{launcher} made an MPI world of {size}, not of {self.launch.ranks} ranks. A launcher that does not "
                "match the MPI library starts unconnected processes: set cluster.launcher and cluster.mpi_library to a "
                "matching pair. Under Slurm, MPICH needs `srun --mpi=pmi2` and Open MPI `srun --mpi=pmix`."
            )
            raise JobError(Reply("fatal", message))

    def call(self, request: bytes, seconds: float) -> Reply:
        assert self.rank0
        with suppress(OSError):  # then the answer tells what happened
            self.rank0.send_bytes(request)
        return self._receive(seconds)

    def stop(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        if self.rank0:
            self.rank0.close()

    def _receive(self, seconds: float) -> Any:
        assert self.rank0
        self._await(self.rank0, seconds, "The MPI job did not finish")
        try:
            return self.rank0.recv()
        except (EOFError, OSError):
            raise JobError(Reply("fault", f"The MPI job did not finish: {self._last_words()}")) from None

    def _await(self, source: Any, seconds: float, failure: str) -> None:
        deadline = time.monotonic() + seconds
        while not wait([source], 0.2):
            if self.process.poll() is not None:
                raise JobError(Reply("fault", f"{failure}: {self._last_words()}"))
            if time.monotonic() > deadline:
                remedy = "It may hang; if it is only slow, raise cluster.timeout."
                raise JobError(Reply("fault", f"{failure} within {seconds:.0f} s. {remedy}"))

    def _echo(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                self.output.append(line.strip())
                with suppress(OSError):  # a full disk must not stop the pipe
                    print(line, end="", file=sys.stderr, flush=True)

    def _last_words(self) -> str:
        self.echo.join(2)
        lines = [line for line in list(self.output) if line]
        errors = [number for number, line in enumerate(lines) if line.split(":")[0].endswith("Error")]
        words = " ".join(lines[errors[-1] :][:2] if errors else lines[-2:])[:500]
        if not words or any(hint in words.lower() for hint in ("memory", "killed", "oom")):
            return f"{words or 'a rank was killed'}. If memory ran out, see `ensemble plan` and raise cluster.memory."
        return words


def serve(launch: Launch, request: bytes, seconds: float, first_seconds: float) -> Reply:
    """The Dask task: pass a request to this worker's ranks. A job's first requests also compile and paint."""
    from distributed import get_worker

    address = get_worker().address
    with _turns[address]:
        job = _jobs.get(address)
        try:
            if job is None or job.launch != launch or job.process.poll() is not None:
                stop_job(address)
                job = MpiJob(launch)
                job.start()
                _jobs[address] = job
            job.served += 1
            return job.call(request, seconds if job.served > 3 else first_seconds)
        except JobError as error:
            assert job
            job.stop()
            _jobs.pop(address, None)
            print(error.reply.value, file=sys.stderr, flush=True)
            return error.reply


def stop_job(address: str) -> None:
    if job := _jobs.pop(address, None):
        job.stop()


def stop_own_job(dask_worker: Any) -> None:
    stop_job(dask_worker.address)
