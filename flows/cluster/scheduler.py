"""A run's own Dask scheduler, and the guard that clears up after the driver however it ends."""

import logging
import os
import socket
import subprocess
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed import Client, Scheduler, SpecCluster
from distributed.utils import get_ip_interface

from ensemble.errors import EnsembleWarning, InputError
from flows.campaign.cluster import Cluster
from flows.cluster.security import WithoutHttp, read_key

CONFIG = {
    "distributed.scheduler.worker-ttl": "120s",  # a silent worker's node is taken for lost
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.diagnostics.computations.nframes": 0,
}
# Waits for the driver's end of a pipe to close, even by kill -9. $0 is the key, $1 the user, $2 the jobs' name.
GUARD = 'trap "" INT TERM HUP; read -r _; rm -f "$0"; [ -z "$2" ] || exec scancel --user="$1" --name="$2"'


class QuietScheduler(WithoutHttp, Scheduler):
    pass


def listening_host(cluster: Cluster) -> str:
    """Always explicit: Dask would find its address by aiming a socket at a public one."""
    if cluster.kind == "local":
        return "127.0.0.1"
    try:
        host = get_ip_interface(cluster.interface) if cluster.interface else socket.gethostbyname(socket.gethostname())
    except (OSError, ValueError) as error:
        raise InputError(f"cluster.interface: {error}. Name the network that this node shares with the jobs.") from None
    if not cluster.interface and host.startswith("127."):
        message = f"This host's name stands for {host}, which jobs on other nodes cannot reach. Set cluster.interface."
        warnings.warn(message, EnsembleWarning, stacklevel=1)
    return host


@contextmanager
def guarded(key: Path, job_name: str) -> Iterator[None]:
    """Remove the key and cancel the Slurm jobs of this name, if any, when the block or the process ends."""
    command, nowhere = ["sh", "-c", GUARD, str(key), str(os.getuid()), job_name], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere, start_new_session=True):
        yield


@contextmanager
def own_scheduler(cluster: Cluster, key: Path) -> Iterator[Client]:
    security, page = read_key(key), cluster.dask_port is not None
    options = {
        "host": listening_host(cluster),
        "port": 0,
        "protocol": "tls",
        "security": security,
        "dashboard": page,
        "dashboard_address": f"127.0.0.1:{cluster.dask_port}" if page else None,
    } | ({} if page else {"extensions": {}})  # some extensions remember every task
    spec = {"cls": Scheduler if page else QuietScheduler, "options": options}
    with (
        dask.config.set(CONFIG),
        SpecCluster(scheduler=spec, security=security, silence_logs=logging.CRITICAL) as scheduler,
        Client(scheduler, security=security, set_as_default=False) as client,
    ):
        yield client
