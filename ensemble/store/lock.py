"""One writer at a time.

The kernel's flock decides among the processes that it can see, and ends with its holder. Cluster file systems may
lack it or confine it to a node, so the holder also names itself in a file that it touches every second.
"""

import errno
import fcntl
import json
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ensemble.errors import InputError
from ensemble.store import disk

LOCK, OWNER = f"{disk.PRIVATE}/lock", f"{disk.PRIVATE}/owner"
BEAT = 1.0  # seconds between touches
PATIENCE = 15.0  # how long a new writer watches for a touch from another host
SILENCE = 120.0  # the age of a last touch that means death, allowing for clocks that differ
_descriptors: set[int] = set()


def _close_in_child() -> None:
    while _descriptors:
        os.close(_descriptors.pop())


os.register_at_fork(after_in_child=_close_in_child)  # a forked child would keep its dead parent's flock


def read_owner(root: Path) -> dict[str, Any] | None:
    """Who last took the lock: host, pid, token, and the times `started` and `touched`."""
    try:
        with (root / OWNER).open("rb") as file:  # opening makes NFS refresh the file's times
            content, touched = disk.unseal(file.read()), os.fstat(file.fileno()).st_mtime
    except OSError:
        return None
    return json.loads(content) | {"touched": touched} if content else None


def live_owner(root: Path) -> dict[str, Any] | None:
    """The writer, if it seems alive. This takes no lock."""
    owner = read_owner(root)
    if owner is None or time.time() - owner["touched"] > SILENCE:
        return None
    return owner if owner["host"] != socket.gethostname() or _is_running(owner["pid"]) else None


def _is_running(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


class Lock:
    def __init__(self, root: Path) -> None:
        self.root, self._token, self._stop = root, secrets.token_hex(8), threading.Event()
        self._descriptor = -1

    def acquire(self) -> None:
        try:
            flocked = self._flock()
            owner = live_owner(self.root)
            if owner and not (flocked and owner["host"] == socket.gethostname()) and self._is_touched(owner):
                raise self._refusal()
            claim = {"host": socket.gethostname(), "pid": os.getpid(), "token": self._token, "started": time.time()}
            disk.replace(self.root, {OWNER: disk.seal(json.dumps(claim).encode())})
        except BaseException:
            self._close()
            raise
        threading.Thread(target=self._beat, name="store heartbeat", daemon=True).start()

    def confirm(self) -> None:
        """Called before each write: a writer that was silent for long may have been replaced."""
        if self._descriptor not in _descriptors:
            raise RuntimeError("a Writer works only inside its `with` block, in the process that entered it")
        owner = read_owner(self.root)
        if owner is None or owner["token"] != self._token:
            self._stop.set()
            raise InputError(
                f"This run lost its lock on {self.root}{_holder(owner)}, so it writes no more. "
                "The mocks already stored are safe. Run again once no other run is live."
            )

    def release(self, remove: bool = False) -> None:
        self._stop.set()
        owner = read_owner(self.root)
        if self._descriptor in _descriptors and (owner is None or owner["token"] == self._token):
            with suppress(OSError):
                (self.root / OWNER).unlink(missing_ok=True)
                if remove:
                    (self.root / LOCK).unlink()
        self._close()

    def _flock(self) -> bool:
        """Take the kernel's lock; False if this file system has none."""
        path = self.root / LOCK
        while True:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            _descriptors.add(self._descriptor)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise self._refusal() from None
                return False
            with suppress(FileNotFoundError):  # its last holder may have removed the file meanwhile
                if os.path.samestat(os.fstat(self._descriptor), path.stat()):
                    return True
            self._close()

    def _is_touched(self, owner: dict[str, Any]) -> bool:
        """Watch for a sign of life, which needs no agreement between clocks."""
        deadline = time.monotonic() + PATIENCE
        while (now := read_owner(self.root)) == owner and time.monotonic() < deadline:
            time.sleep(BEAT / 5)
        return now not in (None, owner)

    def _beat(self) -> None:
        while not self._stop.wait(BEAT):
            with suppress(OSError):
                os.utime(self.root / OWNER)

    def _close(self) -> None:
        if self._descriptor in _descriptors:
            _descriptors.remove(self._descriptor)
            os.close(self._descriptor)
        self._descriptor = -1

    def _refusal(self) -> InputError:
        holder = _holder(read_owner(self.root))
        return InputError(f"{self.root} is in use by another run{holder}. Wait for that run to end, or stop it.")


def _holder(owner: dict[str, Any] | None) -> str:
    return f" (locked by pid {owner['pid']} on {owner['host']})" if owner else ""
