"""TLS for Dask's ports, which run code for whoever may connect. Each run makes its own key."""

import os
from pathlib import Path
from types import SimpleNamespace

from distributed import Security
from distributed.http.routing import RoutingApplication

from ensemble.errors import InputError


def write_key(path: Path) -> None:
    """One file with a new private key and its self-signed certificate, readable by this user alone."""
    fresh = Security.temporary()
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "w") as file:
        is_open_to_others = os.fstat(descriptor).st_mode & 0o077
        if is_open_to_others:
            raise InputError(
                f"{path.parent} cannot keep a file private. Put the store on a file system with permissions."
            )
        file.write(fresh.tls_worker_key + fresh.tls_worker_cert)


def read_key(path: Path) -> Security:
    """Dask's settings for a file of `write_key`. It serves every role, and is the only authority that they trust."""
    file = str(path)
    return Security(
        require_encryption=True,
        tls_ca_file=file,
        tls_client_cert=file,
        tls_client_key=file,
        tls_scheduler_cert=file,
        tls_scheduler_key=file,
        tls_worker_cert=file,
        tls_worker_key=file,
    )


class WithoutHttp:
    """Mixed into a scheduler or worker, which otherwise serves its logs over HTTP even with the dashboard off.

    Dask has no setting for this, so pyproject.toml bounds its version.
    """

    def start_http_server(self, *_: object, **__: object) -> None:
        self.http_application = RoutingApplication([])
        self.http_server = SimpleNamespace(port=0, stop=lambda: None)
