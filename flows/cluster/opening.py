"""Sets up the pool that a campaign asks for, and takes it down."""

import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from distributed import Client

from flows.campaign.cluster import Cluster
from flows.cluster.jobs import Backend
from flows.cluster.local import LocalBackend
from flows.cluster.mpi_job import stop_own_job
from flows.cluster.pool import BorrowedPool, OwnPool
from flows.cluster.scheduler import guarded, own_scheduler
from flows.cluster.security import write_key


def log_folder(store: Path) -> Path:
    """Where the logs of all runs of a store go: spectra.logs for spectra.zarr."""
    if store.suffix == ".zarr":
        return store.with_suffix(".logs")
    return store.with_name(f"{store.name}.logs")


@contextmanager
def borrowed_pool(client: Client, workers: int) -> Iterator[BorrowedPool]:
    """The workers of a user's cluster, which are left without MPI ranks afterwards."""
    try:
        yield BorrowedPool(client, workers)
    finally:
        client.run(stop_own_job, on_error="ignore")


@contextmanager
def own_pool(cluster: Cluster, store: Path, workers: int, ranks: int, memory: int) -> Iterator[OwnPool]:
    """A scheduler and its jobs, of which nothing but logs outlives the block, or the driver.

    Args:
        cluster: The campaign's [cluster].
        store: The store, beside which the logs go.
        workers: The most jobs at a time.
        ranks: The MPI ranks of each.
        memory: The bytes of each.
    """
    run_id = secrets.token_hex(4)
    name = f"ensemble-{run_id}"
    on_slurm = cluster.kind == "slurm"
    with _run_logs(store, run_id) as logs:
        key_folder = logs if on_slurm else Path(tempfile.gettempdir())  # jobs on other nodes must see it
        key = key_folder / f"{name}.pem"
        with guarded(key, name if on_slurm else ""):  # first, so that no key is ever left behind
            write_key(key)
            with own_scheduler(cluster, key) as client:
                backend = _backend(cluster, name, logs, ranks, memory)
                interface = cluster.interface if on_slurm else None
                with closing(OwnPool(client, backend, workers, key, interface)) as pool:
                    yield pool


@contextmanager
def _run_logs(store: Path, run_id: str) -> Iterator[Path]:
    """A new folder for one run's logs, which is removed if it stays empty."""
    logs = log_folder(store) / f"{time.strftime('%Y%m%d-%H%M%S')}-{run_id}"
    logs.mkdir(parents=True)
    try:
        yield logs
    finally:
        with suppress(OSError):
            logs.rmdir()
            logs.parent.rmdir()


def _backend(cluster: Cluster, name: str, logs: Path, ranks: int, memory: int) -> Backend:
    if cluster.kind == "local":
        return LocalBackend(logs)
    from flows.cluster.slurm import SlurmBackend  # dask-jobqueue is slow to import

    return SlurmBackend(cluster, name, logs, ranks, memory)
