"""TLS for Dask's ports, which run code for whoever may connect. Each run makes its own key."""

import os
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from distributed import Security
from distributed.http.routing import RoutingApplication

from ensemble.errors import InputError


def write_key(path: Path) -> None:
    """One file with a new private key and its self-signed certificate, readable by this user alone."""
    fresh = Security.temporary()
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        if os.fstat(file.fileno()).st_mode & 0o077:
            raise InputError(
                f"{path.parent} cannot keep a file private. Put the store on a file system with permissions."
            )
        file.write(fresh.tls_worker_key + fresh.tls_worker_cert)


def read_key(path: Path) -> Security:
    roles = {f"tls_{role}_{part}": str(path) for role in ("client", "scheduler", "worker") for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=str(path), **roles)


class WithoutHttp:
    """Mixed into a scheduler or worker, which otherwise serves its logs over HTTP even with the dashboard off."""

    def start_http_server(self, *_: Any, **__: Any) -> None:
        self.http_application = RoutingApplication([])
        self.http_server = SimpleNamespace(port=0, stop=lambda: None)
