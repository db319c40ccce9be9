"""The program of a job: one Dask worker, which ends when its scheduler does."""

import argparse
import asyncio
import logging
import os
import sys
from pathlib import Path

from distributed import Worker
from distributed.comm import get_address_host
from distributed.utils import get_ip

from flows.cluster import mpi_job
from flows.cluster.security import WithoutHttp, read_key

PATIENCE = 60  # seconds of trying to reach the scheduler


class QuietWorker(WithoutHttp, Worker):
    async def close(self, *_: object, **__: object) -> None:  # type: ignore[override]
        """Leave at once: Dask would first wait for the running mock, which no one is left to store."""
        if self.status.name not in ("init", "starting", "failed"):
            mpi_job.stop_job(self.address)
            os._exit(0)


async def work(scheduler: str, name: str, key: Path, interface: str | None) -> None:
    """Serve the scheduler at this address until it ends."""
    # Without an interface, only the one that leads to the scheduler is listened on.
    host = None if interface else get_ip(get_address_host(scheduler))
    worker = await QuietWorker(
        scheduler,
        name=name,
        interface=interface,
        host=host,
        security=read_key(key),
        nthreads=1,
        memory_limit=0,
        death_timeout=PATIENCE,
        extensions={},
    )
    await worker.finished()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler")
    parser.add_argument("--name", required=True)
    parser.add_argument("--key", type=Path, required=True)
    parser.add_argument("--interface")
    options = parser.parse_args()
    logging.getLogger("distributed").setLevel(logging.ERROR)
    if not options.key.exists():
        sys.exit(f"{options.key} is not there: the run has ended, or this node does not share its folder.")
    try:
        asyncio.run(work(options.scheduler, options.name, options.key, options.interface))
    except (OSError, RuntimeError, ValueError) as error:
        cause = error.__cause__ or error
        sys.exit(f"No connection to the driver at {options.scheduler}: {cause}. Check cluster.interface.")


if __name__ == "__main__":
    main()
