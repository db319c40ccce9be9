"""The program of an MPI rank: it carries out its worker's requests until the worker goes away."""

import os
import pickle
import pkgutil
import queue
import re
import socket
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ensemble.errors import InputError
from flows.cluster.launch import SOCKET, Reply
from flows.cluster.tether import die_with_parent


def _listen(worker: Connection, requests: queue.Queue[bytes]) -> None:
    """In a thread, so that the worker's end is noticed in the middle of a mock too."""
    try:
        while True:
            requests.put(worker.recv_bytes())
    finally:
        os._exit(1)


def _rest(comm: Any) -> None:
    """Wait for rank 0 without burning a core, as a blocking call would."""
    arrived, start = comm.Ibarrier(), time.monotonic()
    while not arrived.Test():
        time.sleep(min(0.05, 1e-4 + (time.monotonic() - start) / 20))


def _unlink_shared_memory(comm: Any) -> None:
    """MPICH removes its file only at a clean end, which a killed job never has. All ranks have mapped it by now."""
    comm.Barrier()
    with suppress(OSError):
        for name in re.findall(r"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_text(), re.MULTILINE):
            Path(name).unlink(missing_ok=True)


def main() -> None:
    die_with_parent()
    from mpi4py import MPI

    comm, current, state = MPI.COMM_WORLD, None, None
    _unlink_shared_memory(comm)
    requests: queue.Queue[bytes] = queue.Queue()
    if comm.rank == 0:
        link = socket.socket(socket.AF_UNIX)
        link.connect(os.environ[SOCKET])
        worker = Connection(link.detach())
        worker.send(comm.size)
        threading.Thread(target=_listen, args=(worker, requests), daemon=True).start()
    while True:
        request = requests.get() if comm.rank == 0 else b""
        _rest(comm)
        recipe, method, arguments = pickle.loads(comm.bcast(request))
        try:
            if recipe != current:  # what a recipe builds is kept from request to request
                current, state = None, None
                _run, (maker, settings) = pickle.loads(recipe)
                current, state = recipe, pkgutil.resolve_name(maker)(*settings, comm)
            reply = Reply("done", getattr(state, method)(*arguments))
        except InputError as error:  # raised on all ranks alike; any other error aborts the job
            reply = Reply("refused", str(error))
        if comm.rank == 0:
            worker.send(reply)


if __name__ == "__main__":
    main()
