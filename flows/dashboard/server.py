"""The page, its views and its downloads over HTTP: on loopback, and only for those who hold the token."""

import errno
import gzip
import json
import secrets
import sys
import threading
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from ensemble.errors import InputError
from flows.dashboard.board import Board
from flows.dashboard.page_model import LARGEST_TABLE

HOST = "127.0.0.1"
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class DashboardServer(ThreadingTCPServer):
    """The token travels in each URL. A cookie would also go to every other user's port on this host."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, board: Board, page: str, port: int) -> None:
        self.board = board
        self.board_lock = threading.Lock()
        self.page = page.encode()
        self.token = secrets.token_hex(24)
        if not 0 <= port <= 65535:
            raise InputError(f"The port is {port}; give one from 1024 to 65535, or 0 for any that is free.")
        try:
            super().__init__((HOST, port), PageHandler)
        except OSError as error:
            why = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
            raise InputError(f"Port {port} {why}. Choose another, or --port 0 for any that is free.") from None
        self.port = self.server_address[1]
        self.url = f"http://{HOST}:{self.port}/?token={self.token}"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab was closed
            super().handle_error(request, client_address)


class PageHandler(BaseHTTPRequestHandler):
    """Answers one request."""

    server: DashboardServer
    timeout = 60

    def do_POST(self) -> None:
        self.do_GET()

    def do_GET(self) -> None:
        route, _, text = self.path.partition("?")
        query = dict(parse_qsl(text))
        token = query.pop("token", "")
        if not secrets.compare_digest(token.encode(), self.server.token.encode()):
            return self._refuse(HTTPStatus.FORBIDDEN, "Open the whole URL that `ensemble dashboard` printed.")
        # The page's own origin is whatever the browser calls this server: through a tunnel, another port.
        origin = self.headers["Origin"]
        if origin and origin.partition("://")[2] != self.headers["Host"]:
            return self._refuse(HTTPStatus.FORBIDDEN, "Only the dashboard's own page may ask.")
        try:
            self._answer(route, query)
        except InputError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except (ConnectionError, TimeoutError):
            pass
        except Exception as error:
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, f"The dashboard failed ({error!r}). Try another choice.")
            raise

    def _answer(self, route: str, query: Mapping[str, str]) -> None:
        board = self.server.board
        if self.command == "POST":
            self._take_table(route, query.get("name", ""))
        elif route == "/":
            self._send(self.server.page, "text/html; charset=utf-8")
        elif route == "/view":
            with self.server.board_lock:
                snapshot = board.snapshot()
                is_up_to_date = query.get("seen") == str(snapshot.version)
                view = None if is_up_to_date else board.view(query, snapshot)
                answer = {"view": view, "age": board.watcher.age}
            self._send(json.dumps(answer, allow_nan=False).encode(), "application/json")
        elif route == "/working":  # it waits for nothing, so the page can tell a slow answer from a lost one
            self._send(json.dumps(self.server.board_lock.locked()).encode(), "application/json")
        elif route == "/download":
            with self.server.board_lock:
                name, content = board.download(query, board.snapshot())
            self._send(content, "application/octet-stream", name=name)
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _take_table(self, route: str, name: str) -> None:
        if route != "/table":
            return self._refuse(HTTPStatus.NOT_IMPLEMENTED, "Only a table can be sent.")
        size = self.headers.get("Content-Length", "")
        if not (size.isdecimal() and len(size) < 9 and int(size) <= LARGEST_TABLE):
            raise InputError(f"{name} is too large for a table of k and P. Give one of under 5 MB.")
        content = self.rfile.read(int(size))
        with self.server.board_lock:
            self.server.board.models.add_table(name, content)
        self._send(b"", "text/plain")

    def _refuse(self, code: HTTPStatus, reason: str) -> None:
        self._send(reason.encode(errors="replace"), "text/plain; charset=utf-8", code)

    def _send(self, content: bytes, kind: str, code: HTTPStatus = HTTPStatus.OK, name: str = "") -> None:
        headers = HEADERS | {"Content-Type": kind}
        if name:
            headers["Content-Disposition"] = f'attachment; filename="{name}"'
        elif len(content) > 10_000 and "gzip" in self.headers.get("Accept-Encoding", ""):  # tunnels are slow
            content = gzip.compress(content, compresslevel=1)
            headers["Content-Encoding"] = "gzip"
        headers["Content-Length"] = str(len(content))
        self.send_response(code)
        for header, value in headers.items():
            self.send_header(header, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, format: str, *args: object) -> None:
        """Nothing is logged, since every URL holds the token."""
