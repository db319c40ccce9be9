"""Sets up the pool that a campaign asks for, and takes it down."""

import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from distributed import Client

from flows.campaign.cluster import Cluster
from flows.cluster.jobs import Backend
from flows.cluster.local import LocalBackend
from flows.cluster.mpi_job import stop_own_job
from flows.cluster.pool import BorrowedPool, OwnPool, Pool
from flows.cluster.scheduler import guarded, own_scheduler
from flows.cluster.security import write_key
from flows.resources import Resources


def log_folder(store: Path) -> Path:
    return store.with_suffix(".logs") if store.suffix == ".zarr" else store.with_name(f"{store.name}.logs")


@contextmanager
def open_pool(cluster: Cluster, resources: Resources, store: Path, client: Client | None) -> Iterator[Pool]:
    with ExitStack() as stack:
        if client is not None:
            stack.callback(client.run, stop_own_job, on_error="ignore")
            yield BorrowedPool(client, resources.workers)
            return
        name, slurm = f"ensemble-{secrets.token_hex(4)}", cluster.kind == "slurm"
        logs = log_folder(store) / f"{time.strftime('%Y%m%d-%H%M%S')}-{name[-8:]}"
        logs.mkdir(parents=True)
        stack.callback(_remove_if_empty, logs)
        key = (logs if slurm else Path(tempfile.gettempdir())) / f"{name}.pem"
        stack.enter_context(guarded(key, name if slurm else ""))
        write_key(key)
        client = stack.enter_context(own_scheduler(cluster, key))
        backend: Backend = LocalBackend(logs)
        if slurm:
            from flows.cluster.slurm import SlurmBackend

            backend = SlurmBackend(cluster, name, logs, resources.ranks, resources.memory)
        yield stack.enter_context(
            closing(OwnPool(client, backend, resources.workers, key, cluster.interface if slurm else None))
        )


def _remove_if_empty(logs: Path) -> None:
    with suppress(OSError):
        logs.rmdir()
        logs.parent.rmdir()
